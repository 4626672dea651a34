"""Stages by a proximal Newton method, for a built-in prox or none.

A stage's error is the length of its last step. Unlike a gradient, it does not depend on the columns' scales.
A face of g is the set of free coordinates, with the signs of these and the values at which the rest are held.

Newton's model needs a diagonal term εM with M > 0. For the norm, M = I. Where ω has no such curvature, as a
seminorm or ℓ1, a small *damping* stands in for it. That term is centred at the last iterate, as in the
proximal point method, so it slows the steps but does not move x_ε. It is lowered whenever it slows them much.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab.arrays import DOUBLE, Rows, Vector, norm, probes
from triga_lab.engine.result import Status
from triga_lab.kernels.routine import Routine
from triga_lab.linalg.gram import Gram, stacked
from triga_lab.linalg.newton import line_search
from triga_lab.selection.first_order import Accelerated
from triga_lab.selection.stages import FLOPS_A_PRODUCT, EarlyStopError, SelectionTask, StageSolver, plus

_STEPS, _FACES = 100, 200
# A stage's first gradient steps cost at most so many side³ flops, and so many gradients.
_WARM_UP, _WARM_UP_GRADIENTS = 10, 1000
_OVERHEAD = 5000  # multiplications that take as long as the rest of a gradient step
_WHOLE = 1000  # unknowns, up to which a Hessian that serves one ε only is formed as a dense matrix
_DAMPING, _LEAST_DAMPING = 1e-2, 1e-10  # beside the curvature of ω


class Newton(StageSolver):
    margin, inexact = 0.01, False

    def __init__(self, task: SelectionTask):
        super().__init__(task)
        problem, outer = task.problem, task.outer
        self._nonsmooth = task.separable  # g + εψ, for the present ε
        self.exact_hessian = problem.hessian_source == "factors"
        self._factor_at = problem.hessian_factors() if self.exact_hessian else None
        # An h that is not diagonal joins f in the Hessian. Of a diagonal one, M holds the `_curvatures`.
        self._coupled = outer.smooth if outer.diagonal is None else None
        self._curvatures = np.zeros(problem.dim) if outer.diagonal is None else outer.diagonal
        factored = self._coupled and self._coupled.hessian_source == "factors"
        self._outer_factor_at = self._coupled.hessian_factors() if self._coupled and factored else None
        self._damping, self._metric = _DAMPING, self._curvatures
        self._factors: tuple[Vector, Any, Any] | None = None  # a point, and the Hessians of f and h there
        self._hessian: Gram | None = None
        # Of the last face: its free coordinates, and the multipliers that hold the others.
        self._face: tuple[Any, Vector] = np.ones(problem.dim, dtype=bool), np.zeros(problem.dim)

    def solve(self, eps: float, last: Vector, guess: Vector, accuracy: float) -> tuple[Vector, float]:
        task, quadratic = self._task, self._task.quadratic
        if self._gradients_are_cheaper(eps, last):
            return Accelerated(task).solve(eps, last, guess, accuracy)[0], 0.0
        x = last if quadratic or norm(guess - last) > 0.1 * norm(last) else guess
        x = self._with_likelier_face(eps, x, guess)
        gradient = self._begin(eps, x)
        before, noise = math.inf, None  # the relative lengths of the last step, and of one from rounding
        idle = 0  # steps that were no more than rounding errors
        fresh = False  # the Hessian was computed at x
        for _ in range(_STEPS):
            fresh |= self._factors is None
            H = self._hessian_at(x, gradient, eps)
            H.tolerance = eps * math.sqrt(self._metric.min()) * accuracy * task.scale(x) / 100
            d = self._model_step(H, x, gradient, eps)
            if d is None:
                if self._damps and self._damping < 1:
                    self._damping, self._hessian = 30 * self._damping, None
                    continue
                return x, math.inf
            size = norm(d) / task.scale(x + d)
            if noise is None and size < 0.01:
                noise = self._noise(H, x, gradient, eps)
            if size <= max(accuracy if H.iterative else 1e-4 * task.rtol, 2 * (noise or 0)):
                return self._nonsmooth.project(x + d), max(size, noise or 0)
            t, gradient = (1.0, task.gradient(x + d)) if quadratic else self._searched(x, gradient, d, eps)
            task.x = x = self._nonsmooth.project(x + t * d)
            if size > 0.2 * before and self._damping > _LEAST_DAMPING and self._slowed(H, d, eps):
                self._damping, self._hessian = self._damping / 10, None
                noise, size = None, math.inf
            else:  # where the model is accurate, steps that no longer shrink are rounding errors
                stagnant = size > 0.7 * before or t < 0.1
                accurate_model = quadratic or (fresh and size < self._near)
                if stagnant and accurate_model:
                    idle += 1
            if idle >= 2:
                return x, max(size, before)
            if not quadratic and (size > 0.2 * before or t < 1):
                self._factors = None
            before, fresh = size, False
        return x, min(before, 1.0)

    def solve_near(self, eps: float, x: Vector, shift: Vector, accuracy: float) -> Vector:
        """One step has its damping centred at x + shift. Unlike a start there, that keeps the face."""
        gradient, face = self._begin(eps, x), self._face
        d = self._model_step(self._hessian_at(x, gradient, eps), x, gradient, eps, shift)
        start = self._nonsmooth.project(x + (shift if d is None else d))
        found, self._face = self.solve(eps, start, start, accuracy)[0], face
        return found

    def confirm(self, eps: float, limit: Vector) -> tuple[Vector, float]:
        task = self._task
        if not self._factor_at:  # differences do not resolve such directions
            return limit, 0.0
        if self._hessian and self._factors and not self._coupled and (self._metric == 1).all():
            hessian, curvature = self._hessian, 1.0
        else:
            hessian = Gram(self._factor_at(task.x), task, lambda: task.problem.hessian_routine(task.x))
            curvature = task.outer_curvature(limit)
        # A coordinate may be held by ε alone, and come free once that is smaller.
        free, multipliers = self._face
        outer_slope = norm(task.outer_gradient(limit)) + norm(task.outer_weight)
        loose = free | (multipliers < 1e3 * eps * outer_slope)
        loose &= self._nonsmooth.lower < self._nonsmooth.upper
        weak = hessian.has_curvature_below(loose, eps * curvature, task.rule.precision)
        return limit, math.inf if weak else 0.0

    def _begin(self, eps: float, x: Vector) -> Vector:
        """Takes up this ε, and returns ∇f(x)."""
        nonsmooth = self._task.nonsmooth_with(eps)
        self._nonsmooth = (nonsmooth.separable if nonsmooth else None) or self._task.separable
        if self._coupled or self._task.outer_weight.any():
            self._hessian = None
        gradient = self._task.gradient(x)
        if not np.isfinite(gradient).all():
            raise EarlyStopError(Status.DIVERGED)
        return gradient

    @property
    def _damps(self) -> bool:
        return bool((self._metric > self._curvatures).any())

    def _slowed(self, H: Gram, d: Vector, eps: float) -> bool:
        """Whether the damping is much of the model's curvature along d."""
        if not self._damps:
            return False
        damping = eps * (self._metric - self._curvatures) @ d**2
        return bool(damping > 0.1 * (d @ H.times(d) + eps * self._metric @ d**2))

    def _noise(self, H: Gram, x: Vector, gradient: Vector, eps: float) -> float:
        """The step that the gradient's rounding errors alone would cause."""
        task, (free, _) = self._task, self._face
        ulps = task.rule.precision * probes().standard_normal(len(x))
        errors = (task.gradient(x * (1 + 4 * ulps)) - gradient + ulps * gradient / 2)[free]
        if self._coupled:
            errors += eps * (task.outer_gradient(x * (1 + 4 * ulps)) - task.outer_gradient(x))[free]
        H.tolerance = 1e-3 * eps * math.sqrt(self._metric.min()) * task.rtol * task.scale(x)
        return norm(H.solve(free, eps, errors)) / task.scale(x)

    @property
    def _near(self) -> float:
        return max(self._task.rtol, 1e-6, 1e4 * self._task.rule.precision)

    def _gradients_are_cheaper(self, eps: float, x: Vector) -> bool:
        """While ε is large, few of them do what would take several factorisations."""
        task = self._task
        convexity = eps * task.outer.convexity
        if not self.exact_hessian or convexity < 1e-4 * task.lipschitz:
            return False
        side = min(task.problem.rank_bound, int(self._nonsmooth.free_at(x).sum()) or len(x))
        gradients = 20 * math.sqrt((task.lipschitz + eps * task.outer.lipschitz - convexity) / convexity)
        cheaper = gradients * (task.work + _OVERHEAD) < 2 * side**3 / FLOPS_A_PRODUCT
        return cheaper and gradients < task.remaining / 10

    def _with_likelier_face(self, eps: float, x: Vector, guess: Vector) -> Vector:
        """With only the damping in M, a wrong face leads far astray. Gradient steps find most of the right
        one, for the cost of a few factorisations."""
        task = self._task
        early = eps * task.outer.curvature >= 1e-2 * task.lipschitz  # when the face changes most
        helps = task.outer.nonsmooth or (early and task.nonsmooth and self._coupled)
        if not (helps and self.exact_hessian):
            return x
        side = task.problem.dim if self._coupled else task.problem.rank_bound
        as_costly = _WARM_UP * side**3 / FLOPS_A_PRODUCT / (task.work + _OVERHEAD)
        gradients = int(min(as_costly, _WARM_UP_GRADIENTS, task.remaining / 20))
        return Accelerated(task).improve(eps, guess, gradients) if gradients > 20 else x

    def _searched(self, x: Vector, gradient: Vector, d: Vector, eps: float) -> tuple[float, Vector]:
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

    def _model_step(
        self, H: Gram, x: Vector, gradient: Vector, eps: float, shift: Vector | float = 0.0
    ) -> Vector | None:
        """The d that minimises ⟨gradient, d⟩ + ⟨d, H d⟩/2 + ε‖x + d − centre‖²_M/2 + (g + εψ)(x + d).

        Newton's method on its dual: a face gives a step, whose model gradient s gives the next face.
        """
        nonsmooth, anchor, stiffness = self._nonsmooth, self._task.outer.anchor, eps * self._metric
        own_share = self._curvatures / self._metric
        centre = own_share * anchor + (1 - own_share) * (x + shift)
        if self._coupled:
            gradient = gradient + eps * self._task.outer_gradient(x)

        def primal(s: Vector) -> Vector:
            target = stiffness * centre - s
            shrunk = np.sign(target) * np.maximum(np.abs(target) - nonsmooth.weight, 0)
            return nonsmooth.project(shrunk / stiffness)

        def face(point: Vector) -> tuple[Any, Vector]:
            """The free coordinates; and for these the slope of the ℓ1 term, for the others their value."""
            free = nonsmooth.free_at(point)
            return free, np.where(free, nonsmooth.weight * np.sign(point), point)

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
            for _ in range(2 if H.swamps(eps) else 1):  # the second solve refines the first
                d[free] -= H.solve(free, eps, (s + stiffness * (x + d - centre) + held)[free])
                s = gradient + H.times(d)
            s[free] = -(stiffness * (x + d - centre) + held)[free]  # so it is, but for rounding
            point = np.where(free & (np.sign(x + d) * held >= 0), nonsmooth.project(x + d), primal(s))
            # Where a coordinate is just on its bound, rounding can send it back and forth for ever.
            key = hash((free.tobytes(), held.tobytes()))
            visits[key] += 1
            wrong = (point - x - d) * np.where(free, 1, eps / (H.diagonal + eps))
            cycling = visits[key] > 3 and norm(wrong) <= 1e-3 * self._task.rtol * norm(x + d)
            if cycling:
                point = nonsmooth.project(x + d)
            if cycling or norm(point - x - d) <= 1e-13 * norm(point):
                self._face = free, self._multipliers(point, s + stiffness * (point - centre))
                return np.where(face(point)[0], d, point - x)
            if s_before is not None:
                low, high = dual_derivative(0.0), dual_derivative(1.0)
                if low < 0 < high:  # the full step overshoots
                    t = line_search(dual_derivative, low, high, overshoot=0, steps=50)
                    d, s = before + t * (d - before), s_before + t * (s - s_before)
                    point = primal(s)
            before, s_before = d, s
        return None

    def _hessian_at(self, x: Vector, gradient: Vector, eps: float) -> Gram:
        """With it comes the `_metric` M. What is still held of an earlier one is used again."""
        task, coupled = self._task, self._coupled
        if self._factors is None:
            self._factors, self._hessian = (x, self._inner_factor(x, gradient), self._outer_factor(x)), None
        if self._hessian is None:
            point, B, C = self._factors

            def product() -> Routine:
                of_f = task.problem.hessian_routine(point)
                return plus(of_f, eps, coupled.hessian_routine(point)) if coupled else of_f

            self._metric = self._metric_at(x if x.any() else gradient / task.lipschitz)
            constant = task.problem.affine_gradient and self.exact_hessian
            self._hessian = Gram(
                stacked(B, math.sqrt(eps) * C) if coupled else B,
                task,
                product if self.exact_hessian else None,
                reused=constant and (coupled is None or len(x) <= _WHOLE),
                metric=self._metric,
            )
        return self._hessian

    def _metric_at(self, x: Vector) -> Vector:
        """The diagonal curvature of h, or the damping where that is missing or small beside ψ's slope."""
        task, own = self._task, self._curvatures
        least = own[own > 0].min() if own.any() else task.outer_curvature(x)
        of_slope = task.outer_weight.max() / np.abs(x).max() if x.any() else 0.0
        return np.maximum(np.where(own > 0, own, self._damping * least), self._damping * of_slope)

    def _inner_factor(self, x: Vector, gradient: Vector) -> Any:
        task = self._task
        if self._factor_at:
            return self._factor_at(x)
        B, largest = self._differenced(task.gradient, x, norm(gradient) / task.lipschitz, task.rule.precision)
        if task.rule.adaptive:
            task.rule.lipschitz = task.lipschitz = max(task.lipschitz, largest)
        return B

    def _outer_factor(self, x: Vector) -> Any:
        if self._coupled is None:
            return None
        if self._outer_factor_at:
            return self._outer_factor_at(x)
        task = self._task
        step = norm(task.outer_gradient(x)) / task.outer.curvature
        return self._differenced(task.outer_gradient, x, step, self._coupled.precision_near(x))[0]

    def _differenced(
        self, gradient: Callable[[Vector], Vector], x: Vector, step: float, precision: float
    ) -> tuple[Rows, float]:
        """A factor of a Hessian, and its largest eigenvalue. Near a minimiser, where a gradient `step` is
        short, a kink may be close, so the differences are shorter there."""
        size, coarse = norm(x) or step or 1.0, precision / DOUBLE
        h = np.clip(1e-3 * step, 1e-9 * coarse**0.7 * size, 1e-6 * coarse**0.4 * size)
        M = self._task.differences(gradient, x, np.full(len(x), h))
        values, vectors = np.linalg.eigh((M + M.T) / 2)
        kept = values > max(-2 * values[0], 1e-15 * values[-1], 0)
        return np.sqrt(values[kept])[:, np.newaxis] * vectors[:, kept].T, values[-1]
