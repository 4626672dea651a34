"""Stages from gradients alone. Each goes on until the gradient over ε, which bounds its error, is small."""

import math
from abc import abstractmethod
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from triga_lab.arrays import DOUBLE, Vector, norm, probes
from triga_lab.engine.compiled import CompiledStepper
from triga_lab.engine.result import Status
from triga_lab.engine.stepper import Task
from triga_lab.engine.stopping import Stopping
from triga_lab.kernels.rules import Outcome
from triga_lab.kernels.stiffness import Stiffness
from triga_lab.linalg.krylov import conjugate_gradients
from triga_lab.linalg.newton import line_search
from triga_lab.methods.base import Coefficients
from triga_lab.problems.nonsmooth import Nonsmooth
from triga_lab.selection.stages import EarlyStopError, SelectionTask, StageSolver, plus

_SLACK = 30  # by which the bound overstates the error of a stage that was started close by
_PATIENCE = 100  # gradients, after which a stage asks again whether a user's prox holds it back
_SHIFTS = np.geomspace(1e-2, 1e-7, 6)[:, np.newaxis]  # relative, at which a prox is tried
_CONVEXITY = 1e-3  # of ω's curvature, where its least is unknown. `solve_near` puts that to the test.
_NOTHING = np.empty(0, dtype=np.int64)
_PAIRS, _PAIR_NUMBERS = 30, 30_000_000


class FirstOrder(StageSolver):
    def solve(self, eps: float, last: Vector, guess: Vector, accuracy: float) -> tuple[Vector, float]:
        task = self._task
        noise = self._noise(guess)
        outer, curvature = task.outer, task.outer_curvature(guess)
        convexity = eps * (outer.convexity or _CONVEXITY * curvature)
        anchor_noise = 4 * DOUBLE * outer.lipschitz * norm(outer.anchor)  # the rounding error in ∇h
        if guess.any():
            size = task.scale(guess)
        else:
            size = 0.01 * norm(task.gradient(guess)) / (task.lipschitz + eps * curvature)
        x = self._minimise(eps, guess, max(convexity * accuracy * size, noise, eps * anchor_noise))
        noise = max(noise, task.lipschitz * task.prox_error * norm(x))
        error = noise / (convexity * task.scale(x)) / _SLACK if x.any() else 0
        return x, max(accuracy, error)

    def solve_near(self, eps: float, x: Vector, shift: Vector, accuracy: float) -> Vector:
        return self.solve(eps, x, self._task.feasible(x + shift), accuracy)[0]

    def confirm(self, eps: float, limit: Vector) -> tuple[Vector, float]:
        """A stage with ε = 0 must bring the gradient down to rounding level without moving x."""
        x = self._minimise(0.0, limit, self._noise(limit))
        return x, norm(x - limit) / self._task.scale(limit)

    @abstractmethod
    def _minimise(self, eps: float, start: Vector, tol: float) -> Vector:
        """Minimise with this ε until the gradient is below `tol`."""

    def _noise(self, x: Vector) -> float:
        """The smallest gradient that can be told from rounding errors near x."""
        task, precision = self._task, self._task.rule.precision
        gradient = task.gradient(x)
        nudged = task.gradient(x * (1 + precision * probes().choice([-1, 1], len(x))))
        size = task.lipschitz * norm(x) + (norm(gradient) if task.nonsmooth else 0)
        noise = precision * size + 2 * norm(nudged - gradient)
        return noise or float(np.finfo(float).tiny)


@dataclass(frozen=True)
class _CappedNag:
    """Restarted NAG, with the momentum capped at the best one for the known strong convexity."""

    convexity: float
    restart = True

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        root = math.sqrt(self.convexity * step)
        return Coefficients(momentum=np.minimum((k - 1) / (k + 2), (1 - root) / (1 + root)))


class Accelerated(FirstOrder):
    """Compiled, and for any prox."""

    def improve(self, eps: float, start: Vector, gradients: int) -> Vector:
        """A point nearer to x_ε, for about this many gradients."""
        return self._minimise(eps, start, self._noise(start), self._task.used + gradients)

    def _minimise(self, eps: float, start: Vector, tol: float, until: float = math.inf) -> Vector:
        task = self._task
        outer, nonsmooth = task.outer, task.nonsmooth_with(eps)
        before, added = task.used, eps * outer.lipschitz
        curvature = task.lipschitz + added
        task.spend(3)
        adaptive = task.rule.adaptive or not (outer.smooth is None or outer.smooth.lipschitz_known)
        rule = replace(task.rule, lipschitz=curvature, factor=1.0, adaptive=adaptive)
        stiffness = None if task.quadratic else Stiffness.plain(curvature, len(start))
        stopping = Stopping(task.problem, rule, tol)
        inner = Task(task.problem, task.routine_with(eps), stiffness, nonsmooth, rule, stopping, budget=0)
        stepper = CompiledStepper(_CappedNag(eps * outer.convexity), inner, start, start)
        user_prox = nonsmooth is not None and not nonsmooth.separable
        patience = _PATIENCE if user_prox else task.budget
        look_again = task.used + patience
        self.held_back = False
        while stepper.outcome is Outcome.RUNNING and not self.held_back and task.used < until:
            affordable = (task.remaining - 1) // (1 if task.quadratic else 2)
            if affordable < 1:
                raise EarlyStopError(Status.MAX_ITER)
            stepper.advance(int(min(stepper.block, affordable, patience, until - task.used)), _NOTHING)
            if task.rule.adaptive and rule.lipschitz > curvature:
                task.lipschitz = task.rule.lipschitz = rule.lipschitz - added
            task.x, task.used = stepper.x, before + int(stepper.gradients)
            task.spend(0)
            if user_prox and stepper.outcome is Outcome.RUNNING and task.used > look_again:
                look_again, before = task.used + patience, before + 1
                self.held_back = self._held_back_by_prox(eps, stepper.x)
        if stepper.outcome is Outcome.OVERFLOW:
            raise EarlyStopError(Status.DIVERGED)
        return stepper.x

    def _held_back_by_prox(self, eps: float, x: Vector) -> bool:
        """Momentum adds up the errors of a prox, so the gradient may never fall to their level."""
        task, step = self._task, 1 / (self._task.lipschitz + eps * self._task.outer.lipschitz)
        nonsmooth = task.nonsmooth_with(eps)
        assert nonsmooth
        v = x - step * (task.gradient(x) + eps * task.outer_gradient(x))
        return norm(nonsmooth.routine(step)(v) - x) / step < 10 * self._prox_noise(nonsmooth, v)

    def _prox_noise(self, nonsmooth: Nonsmooth, v: Vector) -> float:
        """What a user's prox, which may be iterative, adds to the gradient's errors near v.

        If p is the exact prox of v, it is also that of p + s (v − p) with s times the step. And an exact
        prox is firmly nonexpansive: a shift d of v changes it by a c with ⟨c, c − d⟩ ≤ 0.
        """
        task, step = self._task, 1 / self._task.lipschitz
        prox = nonsmooth.routine(step)
        p = prox(v)
        size = max(norm(v), norm(p))
        error = max(norm(nonsmooth.routine(s * step)(p + s * (v - p)) - p) for s in (0.3, 1.9))
        for d in size / np.sqrt(len(v)) * _SHIFTS * probes().standard_normal((len(_SHIFTS), len(v))):
            change = prox(v + d) - p
            error = max(error, 2 * change @ (change - d) / (norm(change) + norm(d) or 1.0))
        if error > 1e3 * DOUBLE * size:
            task.prox_error = max(task.prox_error, error / size)
        return task.lipschitz * task.prox_error * size


class ConjugateGradients(FirstOrder):
    """For a quadratic f + εω. Unlike L-BFGS it runs compiled."""

    def _minimise(self, eps: float, start: Vector, tol: float) -> Vector:
        task, x, before = self._task, start, math.inf
        assert task.outer.smooth
        hessian = plus(task.problem.hessian_routine(x), eps, task.outer.smooth.hessian_routine(x))
        # Its own residual drifts from the gradient, so it starts again for as long as that helps.
        while True:
            total = task.gradient(x) + eps * task.outer_gradient(x)
            size = norm(total)
            if not tol <= size < before / 2:
                break
            d, _ = conjugate_gradients(hessian, total, tol, task.remaining + 1, task.work, task.spend)
            task.x = x = x - d
            before = size
        if not math.isfinite(size):
            raise EarlyStopError(Status.DIVERGED)
        if size > _SLACK * tol:
            raise np.linalg.LinAlgError("conjugate gradients do not converge")
        return x


class QuasiNewton(FirstOrder):
    """L-BFGS, without a prox. Its pairs describe f and h apart, so they serve every ε."""

    def __init__(self, task: SelectionTask):
        super().__init__(task)
        memory = max(3, min(_PAIRS, _PAIR_NUMBERS // len(task.x) // 2))
        self._pairs: deque[tuple[Vector, Vector, Vector]] = deque(maxlen=memory)

    def _minimise(self, eps: float, start: Vector, tol: float) -> Vector:
        task, x, gradient = self._task, start, self._task.gradient(start)
        seen: dict[float, Vector] = {}
        least, idle = math.inf, 0

        def derivative(t: float) -> float:
            seen.clear()
            seen[t] = task.gradient(x + t * d)
            return float(np.nan_to_num((seen[t] + eps * task.outer_gradient(x + t * d)) @ d, nan=np.inf))

        while True:
            total = gradient + eps * task.outer_gradient(x)
            size = norm(total)
            if not size >= tol:
                break
            least, idle = (size, 0) if size < least else (least, idle + 1)
            if idle > _PAIRS and size < _SLACK * tol:  # the noise is somewhat more than was measured
                break
            d = self._direction(total, eps)
            low = float(total @ d)
            if not low < 0:  # d is no descent direction
                if not self._pairs:
                    break
                self._pairs.clear()
                continue
            while (high := derivative(1.0)) < 0.9 * low and norm(d) < 1e100:
                d, low = 4 * d, 4 * low
            t = line_search(derivative, low, high, overshoot=0.5, share=0.5)
            if t * norm(d) <= task.rule.precision * norm(x):
                break
            step = t * d
            self._pairs.append((step, seen[t] - gradient, self._outer_change(x, step)))
            task.x = x = x + step
            gradient = seen[t]
        if not math.isfinite(size):
            raise EarlyStopError(Status.DIVERGED)
        return x

    def _outer_change(self, x: Vector, step: Vector) -> Vector:
        task, curvatures = self._task, self._task.outer.diagonal
        if curvatures is None:
            return task.outer_gradient(x + step) - task.outer_gradient(x)
        return step if (curvatures == 1).all() else curvatures * step  # which saves the norm a copy

    def _direction(self, total: Vector, eps: float) -> Vector:
        """The two-loop recursion, for the gradient `total` of f + εh."""
        changes = ((s, of_f + eps * of_h) for s, of_f, of_h in self._pairs)
        pairs = [(s, y, product) for s, y in changes if (product := s @ y) > 0]
        curvature = self._task.lipschitz + eps * self._task.outer.lipschitz
        d, weights = -total, []
        for s, y, product in reversed(pairs):
            weights.append(s @ d / product)
            d -= weights[-1] * y
        if pairs:
            _, y, product = pairs[-1]
            d *= product / (y @ y)
        else:
            d *= 1 / curvature
        for (s, y, product), weight in zip(pairs, reversed(weights), strict=True):
            d += (weight - y @ d / product) * s
        return d
