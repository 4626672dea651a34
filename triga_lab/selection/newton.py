"""Stages by a proximal Newton method, for a built-in prox or none.

A stage's error is the length of its last step. Unlike a gradient, it does not depend on the columns' scales.
A face of g is the set of free coordinates, with the signs of these and the values at which the rest are held.
"""

import math
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from triga_lab.arrays import DOUBLE, Vector, norm, probes
from triga_lab.engine.result import Status
from triga_lab.linalg.gram import Gram
from triga_lab.linalg.newton import line_search
from triga_lab.selection.first_order import Accelerated
from triga_lab.selection.stages import FLOPS_A_PRODUCT, EarlyStopError, SelectionTask, StageSolver

_STEPS, _FACES = 100, 200


class Newton(StageSolver):
    margin, inexact = 0.01, False

    def __init__(self, task: SelectionTask):
        super().__init__(task)
        problem = task.problem
        self._nonsmooth = task.separable
        self.exact_hessian = problem.hessian_source == "factors"
        self._factor_at = problem.hessian_factors() if self.exact_hessian else None
        self._hessian: Gram | None = None
        # Of the last face: its free coordinates, and the multipliers that hold the others.
        self._face: tuple[Any, Vector] = np.ones(problem.dim, dtype=bool), np.zeros(problem.dim)

    def solve(self, eps: float, last: Vector, guess: Vector, accuracy: float) -> tuple[Vector, float]:
        task, affine = self._task, self._task.problem.affine_gradient
        if self._gradients_are_cheaper(eps, last):
            return Accelerated(task).solve(eps, last, guess, accuracy)[0], 0.0
        x = last if affine or norm(guess - last) > 0.1 * norm(last) else guess
        gradient, before, idle, fresh = task.gradient(x), math.inf, 0, False
        if not np.isfinite(gradient).all():
            raise EarlyStopError(Status.DIVERGED)
        noise = None
        for _ in range(_STEPS):
            if self._hessian is None:
                self._hessian, fresh = self._hessian_at(x, gradient), True
            self._hessian.tolerance = eps * accuracy * task.scale(x) / 100
            if (d := self._model_step(self._hessian, x, gradient, eps)) is None:
                return x, math.inf
            size = norm(d) / task.scale(x + d)
            if noise is None and size < 0.01:
                noise = self._noise(self._hessian, x, gradient, eps)
            if size <= max(accuracy if self._hessian.iterative else 1e-4 * task.rtol, 2 * (noise or 0)):
                return self._nonsmooth.project(x + d), max(size, noise or 0)
            t, gradient = (1.0, task.gradient(x + d)) if affine else self._damped(x, gradient, d, eps)
            task.x = x = self._nonsmooth.project(x + t * d)
            # Steps that no longer shrink are rounding errors.
            idle += (size > 0.7 * before or t < 0.1) and (affine or (fresh and size < self._near))
            if idle >= 2:
                return x, max(size, before)
            if not affine and (size > 0.2 * before or t < 1):
                self._hessian = None
            before, fresh = size, False
        return x, before

    def confirm(self, eps: float, limit: Vector) -> tuple[Vector, float]:
        task = self._task
        if not self.exact_hessian:  # differences do not resolve such directions
            return limit, 0.0
        hessian = self._hessian or self._hessian_at(task.x, task.gradient(task.x))
        # A coordinate may be held by ε alone, and come free once that is smaller.
        free, multipliers = self._face
        loose = free | (multipliers < 1e3 * eps * norm(task.outer_gradient(limit)))
        loose &= self._nonsmooth.lower < self._nonsmooth.upper
        return limit, math.inf if hessian.has_curvature_below(loose, eps, task.rule.precision) else 0.0

    def _noise(self, H: Gram, x: Vector, gradient: Vector, eps: float) -> float:
        """The step that the gradient's rounding errors alone would cause."""
        task, (free, _) = self._task, self._face
        ulps = task.rule.precision * probes().standard_normal(len(x))
        errors = (task.gradient(x * (1 + 4 * ulps)) - gradient + ulps * gradient / 2)[free]
        H.tolerance = 1e-3 * eps * task.rtol * task.scale(x)
        return norm(H.solve(free, eps, errors)) / task.scale(x)

    @property
    def _near(self) -> float:
        return max(self._task.rtol, 1e-6, 1e4 * self._task.rule.precision)

    def _gradients_are_cheaper(self, eps: float, x: Vector) -> bool:
        """While ε is large, few of them do what would take several factorisations."""
        task = self._task
        if not self.exact_hessian or eps < 1e-4 * task.lipschitz:
            return False
        side = min(task.problem.rank_bound, int(self._nonsmooth.free_at(x).sum()) or len(x))
        gradients = 20 * math.sqrt(task.lipschitz / eps)
        cheaper = gradients * (task.work + 5000) < 2 * side**3 / FLOPS_A_PRODUCT
        return cheaper and gradients < task.remaining / 10

    def _damped(self, x: Vector, gradient: Vector, d: Vector, eps: float) -> tuple[float, Vector]:
        """The length of the step, and ∇f at its end."""
        task, seen = self._task, {0.0: gradient}

        def derivative(t: float) -> float:
            if t not in seen:
                seen[t] = task.gradient(x + t * d)
            penalty = self._nonsmooth.weight * np.sign(x + min(max(t, 1e-9), 1 - 1e-9) * d)
            rise = (seen[t] + eps * task.outer_gradient(x + t * d) + penalty) @ d
            return float(rise) if np.isfinite(rise) else math.inf

        t = line_search(derivative, derivative(0.0), derivative(1.0), overshoot=0.1)
        if not np.isfinite(seen[t]).all():
            raise EarlyStopError(Status.DIVERGED)
        return t, seen[t]

    def _multipliers(self, x: Vector, gradient: Vector) -> Vector:
        """By how much each held coordinate's gradient may change before the coordinate comes free."""
        weight = self._nonsmooth.weight
        return np.abs(np.where(x, gradient + weight * np.sign(x), np.abs(gradient) - weight))

    def _model_step(self, H: Gram, x: Vector, gradient: Vector, eps: float) -> Vector | None:
        """The d that minimises ⟨gradient, d⟩ + ⟨d, H d⟩/2 + ε‖x + d − anchor‖²/2 + g(x + d).

        Newton's method on its dual: a face gives a step, whose model gradient s gives the next face.
        """
        nonsmooth, anchor = self._nonsmooth, self._task.anchor

        def primal(s: Vector) -> Vector:
            target = eps * anchor - s
            return nonsmooth.project(np.sign(target) * np.maximum(np.abs(target) - nonsmooth.weight, 0) / eps)

        def face(point: Vector) -> tuple[Any, Vector]:
            return (free := nonsmooth.free_at(point)), np.where(
                free, nonsmooth.weight * np.sign(point), point
            )

        def dual_derivative(t: float) -> float:
            change = s - s_before
            return float(change @ (x + before + t * (d - before) - primal(s_before + t * change)))

        point, before = x, 0 * x
        s_before: Any = None
        visits: Counter[int] = Counter()
        for _ in range(_FACES):
            free, held = face(point)
            d = np.where(free, before if H.iterative else 0.0, point - x)
            s = gradient + H.times(d) if d.any() else gradient
            for _ in range(1 + H.swamps(eps)):
                d[free] -= H.solve(free, eps, (s + eps * (x + d - anchor) + held)[free])
                s = gradient + H.times(d)
            s[free] = -(eps * (x + d - anchor) + held)[free]  # true by construction, and free of rounding
            point = np.where(free & (np.sign(x + d) * held >= 0), nonsmooth.project(x + d), primal(s))
            # Where a coordinate is just on its bound, rounding can send it back and forth for ever.
            visits[key := hash((free.tobytes(), held.tobytes()))] += 1
            wrong = (point - x - d) * np.where(free, 1, eps / (H.diagonal + eps))
            if cycling := visits[key] > 3 and norm(wrong) <= 1e-3 * self._task.rtol * norm(x + d):
                point = nonsmooth.project(x + d)
            if cycling or norm(point - x - d) <= 1e-13 * norm(point):
                self._face = free, self._multipliers(point, s + eps * (point - anchor))
                return np.where(face(point)[0], d, point - x)
            if s_before is not None and (low := dual_derivative(0.0)) < 0 < (high := dual_derivative(1.0)):
                t = line_search(dual_derivative, low, high, overshoot=0, steps=50)
                d, s = before + t * (d - before), s_before + t * (s - s_before)
                point = primal(s)
            before, s_before = d, s
        return None

    def _hessian_at(self, x: Vector, gradient: Vector) -> Gram:
        task = self._task
        if self._factor_at:
            product = partial(task.problem.hessian_routine, x)
            return Gram(self._factor_at(x), task, product, reused=task.problem.affine_gradient)

        # Central differences. Near a minimiser a kink may be close, so they are shorter there.
        size, coarse = norm(x) or norm(gradient) / task.lipschitz or 1.0, task.rule.precision / DOUBLE
        shortest, longest = 1e-9 * coarse**0.7 * size, 1e-6 * coarse**0.4 * size
        h = np.clip(1e-3 * norm(gradient) / task.lipschitz, shortest, longest)
        M = task.differences(x, np.full(len(x), h))
        values, vectors = np.linalg.eigh((M + M.T) / 2)
        if task.rule.adaptive:
            task.rule.lipschitz = task.lipschitz = max(task.lipschitz, values[-1])
        kept = values > max(-2 * values[0], 1e-15 * values[-1], 0)
        return Gram(np.sqrt(values[kept])[:, np.newaxis] * vectors[:, kept].T, task)
