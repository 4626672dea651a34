"""Stages by a proximal Newton method, for a built-in prox or none.

A stage's error is the length of its last step. Unlike ‖∇φ‖/ε, that does not depend on the columns' scales.
"""

import math
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.arrays import Vector, norm, probes
from triga_lab.engine.result import Status
from triga_lab.problems.linear import LinearModel
from triga_lab.problems.nonsmooth import SeparableNonsmooth
from triga_lab.problems.precision import DOUBLE
from triga_lab.proxes import Box
from triga_lab.selection.curvature import MOST_NUMBERS, Curvature
from triga_lab.selection.first_order import Accelerated
from triga_lab.selection.stages import FLOPS_A_PRODUCT, InterruptionError, Search, Stages, line_search

_STEPS, _FACES = 100, 200


class Newton(Stages):
    margin, inexact = 0.01, False

    def __init__(self, search: Search):
        super().__init__(search)
        problem, nonsmooth = search.problem, search.nonsmooth
        self._nonsmooth = (
            nonsmooth if isinstance(nonsmooth, SeparableNonsmooth) else SeparableNonsmooth(Box(), problem.dim)
        )
        self._hessian: Curvature | None = None
        self._face: tuple[Any, Vector] = np.ones(problem.dim, dtype=bool), np.zeros(problem.dim)
        if isinstance(problem, LinearModel):
            A, size = problem.matrix(), math.prod(problem.shape)
            dense = size < 50_000 or (A.nnz > 0.05 * size and size <= MOST_NUMBERS)
            self._matrix = A.toarray() if dense else A

    def solve(self, eps: float, last: Vector, guess: Vector, accuracy: float) -> tuple[Vector, float]:
        search, affine = self._search, self._search.problem.affine_gradient
        if self._gradients_are_cheaper(eps, last):
            return Accelerated(search).solve(eps, last, guess, accuracy)[0], 0.0
        x = last if affine or norm(guess - last) > 0.1 * norm(last) else guess
        slope, before, idle, fresh = search.gradient(x), math.inf, 0, False
        if not np.isfinite(slope).all():
            raise InterruptionError(Status.DIVERGED)
        noise = None
        for _ in range(_STEPS):
            if self._hessian is None:
                self._hessian, fresh = self._hessian_at(x, slope), True
            self._hessian.tolerance = eps * accuracy * search.scale(x) / 100
            if (d := self._model_step(self._hessian, x, slope, eps)) is None:
                return x, math.inf
            size = norm(d) / search.scale(x + d)
            if noise is None and size < 0.01:
                noise = self._noise(self._hessian, x, slope, eps)
            if size <= max(accuracy if self._hessian.iterative else 1e-4 * search.rtol, 2 * (noise or 0)):
                return self._nonsmooth.project(x + d), max(size, noise or 0)
            t, slope = (1.0, search.gradient(x + d)) if affine else self._damped(x, slope, d, eps)
            search.x = x = self._nonsmooth.project(x + t * d)
            # Steps that no longer shrink are rounding errors.
            idle += (size > 0.7 * before or t < 0.1) and (affine or (fresh and size < self._near))
            if idle >= 2:
                return x, max(size, before)
            if not affine and (size > 0.2 * before or t < 1):
                self._hessian = None
            before, fresh = size, False
        return x, before

    def confirm(self, eps: float, limit: Vector) -> tuple[Vector, float]:
        search = self._search
        if not isinstance(search.problem, LinearModel):  # differences do not resolve such directions
            return limit, 0.0
        hessian = self._hessian or self._hessian_at(search.x, search.gradient(search.x))
        # A coordinate may be held by ε alone, and come free once that is smaller.
        free, margins = self._face
        loose = (free | (margins < 1e3 * eps * norm(limit - search.anchor))) & (
            self._nonsmooth.lower < self._nonsmooth.upper
        )
        return limit, math.inf if hessian.hides(loose, eps) else 0.0

    def _noise(self, H: Curvature, x: Vector, slope: Vector, eps: float) -> float:
        """The step that the gradient's rounding errors alone would cause."""
        search, (free, _) = self._search, self._face
        ulps = search.rule.precision * probes().standard_normal(len(x))
        errors = (search.gradient(x * (1 + 4 * ulps)) - slope + ulps * slope / 2)[free]
        H.tolerance = 1e-3 * eps * search.rtol * search.scale(x)
        return norm(H.solve(free, eps, errors)) / search.scale(x)

    @property
    def _near(self) -> float:
        return max(self._search.rtol, 1e-6, 1e4 * self._search.rule.precision)

    def _gradients_are_cheaper(self, eps: float, x: Vector) -> bool:
        """While ε is large, few of them do what would take several factorisations."""
        search = self._search
        if not isinstance(problem := search.problem, LinearModel) or eps < 1e-4 * search.lipschitz:
            return False
        side = min(problem.shape[0], int(self._free(x).sum()) or problem.dim)
        gradients = 20 * math.sqrt(search.lipschitz / eps)
        cheaper = gradients * (problem.gradient_work + 5000) < 2 * side**3 / FLOPS_A_PRODUCT
        return cheaper and gradients < (search.budget - search.used) / 10

    def _damped(self, x: Vector, slope: Vector, d: Vector, eps: float) -> tuple[float, Vector]:
        """The length of the step, and ∇f at its end."""
        search, seen = self._search, {0.0: slope}

        def along(t: float) -> float:
            if t not in seen:
                seen[t] = search.gradient(x + t * d)
            penalty = self._nonsmooth.weight * np.sign(x + min(max(t, 1e-9), 1 - 1e-9) * d)
            rise = (seen[t] + eps * (x + t * d - search.anchor) + penalty) @ d
            return float(rise) if np.isfinite(rise) else math.inf

        low, high = along(0.0), along(1.0)
        t = line_search(along, low, high, 30) if low < 0 and high > -0.1 * low else 1.0
        if not np.isfinite(seen[t]).all():
            raise InterruptionError(Status.DIVERGED)
        return t, seen[t]

    def _free(self, x: Vector) -> Any:
        nonsmooth = self._nonsmooth
        return (x > nonsmooth.lower) & (x < nonsmooth.upper) & ((x != 0) | (nonsmooth.weight == 0))

    def _model_step(self, H: Curvature, x: Vector, slope: Vector, eps: float) -> Vector | None:
        """The d that minimises ⟨slope, d⟩ + ⟨d, H d⟩/2 + ε‖x + d − anchor‖²/2 + g(x + d).

        Newton's method on its dual: a face gives a step, whose model gradient s gives the next face.
        """
        nonsmooth, anchor = self._nonsmooth, self._search.anchor

        def primal(s: Vector) -> Vector:
            pull = eps * anchor - s
            return nonsmooth.project(np.sign(pull) * np.maximum(np.abs(pull) - nonsmooth.weight, 0) / eps)

        def face(point: Vector) -> tuple[Any, Vector]:
            return (free := self._free(point)), np.where(free, nonsmooth.weight * np.sign(point), point)

        def dual_slope(t: float) -> float:
            return float(
                (s - s_before) @ (x + before + t * (d - before) - primal(s_before + t * (s - s_before)))
            )

        point, before = x, 0 * x
        s_before: Any = None
        visits: Counter[int] = Counter()
        for _ in range(_FACES):
            free, held = face(point)
            d = np.where(free, before if H.iterative else 0.0, point - x)
            s = slope + H.times(d) if d.any() else slope
            for _ in range(1 + H.swamps(eps)):
                d[free] -= H.solve(free, eps, (s + eps * (x + d - anchor) + held)[free])
                s = slope + H.times(d)
            s[free] = -(eps * (x + d - anchor) + held)[free]  # true by construction, and free of rounding
            point = np.where(free & (np.sign(x + d) * held >= 0), nonsmooth.project(x + d), primal(s))
            # Where a coordinate is just on its bound, rounding can send it back and forth for ever.
            visits[key := hash((free.tobytes(), held.tobytes()))] += 1
            wrong = (point - x - d) * np.where(free, 1, eps / (H.diagonal + eps))
            if cycling := visits[key] > 3 and norm(wrong) <= 1e-3 * self._search.rtol * norm(x + d):
                point = nonsmooth.project(x + d)
            if cycling or norm(point - x - d) <= 1e-13 * norm(point):
                pull = eps * (anchor - point) - s
                self._face = (
                    free,
                    np.abs(
                        np.where(
                            point, pull - nonsmooth.weight * np.sign(point), np.abs(pull) - nonsmooth.weight
                        )
                    ),
                )
                return np.where(face(point)[0], d, point - x)
            if s_before is not None and (low := dual_slope(0.0)) < 0 < (high := dual_slope(1.0)):
                t = line_search(dual_slope, low, high, 50)
                d, s = before + t * (d - before), s_before + t * (s - s_before)
                point = primal(s)
            before, s_before = d, s
        return None

    def _hessian_at(self, x: Vector, slope: Vector) -> Curvature:
        search = self._search
        if isinstance(problem := search.problem, LinearModel):
            roots = np.sqrt(problem.loss_curvatures(self._matrix @ x))
            B = self._matrix if (roots == 1).all() else self._matrix[roots > 0] * roots[roots > 0, np.newaxis]
            product = partial(problem.hessian_routine, x)
            return Curvature(B.tocsc() if sparse.issparse(B) else B, search, product, problem.affine_gradient)

        # Central differences. Near the floor of f a kink may be close, so they are shorter there.
        size, coarse = norm(x) or norm(slope) / search.lipschitz or 1.0, search.rule.precision / DOUBLE
        h = np.clip(
            1e-3 * norm(slope) / search.lipschitz, 1e-9 * coarse**0.7 * size, 1e-6 * coarse**0.4 * size
        )
        M = np.array([search.gradient(x + e) - search.gradient(x - e) for e in h * np.eye(len(x))]) / (2 * h)
        search.factoring(10 * len(x) ** 3)
        values, vectors = np.linalg.eigh(np.nan_to_num(M + M.T, posinf=0, neginf=0) / 2)
        if search.rule.adaptive:
            search.rule.lipschitz = search.lipschitz = max(search.lipschitz, values[-1])
        kept = values > max(-2 * values[0], 1e-15 * values[-1], 0)
        return Curvature(np.sqrt(values[kept])[:, np.newaxis] * vectors[:, kept].T, search)
