"""Follow the viscosity curve x_ε = argmin f + g + ε‖x − anchor‖²/2 down to ε = 0.

Each *stage* holds ε fixed and finds x_ε from a start extrapolated along the curve: by Newton-CG where
the Hessian is known and there is no prox, and else by restarted accelerated steps. Then ε falls
tenfold. Extrapolating to ε = 0 gives a *limit*, and the change of the limit
from stage to stage estimates its error. Two things can fool that estimate, and each has its guard:

- The curve of a piecewise quadratic problem has kinks, and one may lie ahead. So the stages go on
  until x_ε itself is within rtol of the limit, or rounding hides the pull of ε.
- A direction whose curvature is far below ε has hardly begun to move. So the limit is handed to a
  last stage with ε = 0, which must bring the gradient down to rounding level without moving it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from triga_lab.arrays import Vector, norm
from triga_lab.kernels.rules import Outcome
from triga_lab.kernels.stiffness import Stiffness
from triga_lab.kernels.vectors import regularised
from triga_lab.methods.base import Coefficients
from triga_lab.problems.base import Problem
from triga_lab.problems.linear import LinearModel
from triga_lab.problems.proximal import Proximal
from triga_lab.problems.terms import Term
from triga_lab.solver.compiled import CompiledStepper
from triga_lab.solver.result import Status
from triga_lab.solver.stepper import Task
from triga_lab.solver.steps import StepRule

Watch = Callable[[int, Vector], None]  # takes the gradients used and an iterate
_RATIO = 10.0
_POINTS = 3  # of the curve, through which a polynomial in ε is laid
_SLACK = 30  # by which the bound ‖∇φ‖/ε overstates the error of a stage that was started close by
_ROUNDING = float(np.finfo(float).eps)
_NOTHING = np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class Ending:
    x: Vector
    status: Status
    gradients: int
    error: float
    growing: bool = False  # the curve shows no sign of a limit


@dataclass(frozen=True)
class _Accelerated:
    """Restarted NAG, with the momentum capped at the best one for the known strong convexity."""

    convexity: float

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        root = math.sqrt(self.convexity * step)
        return Coefficients(momentum=np.minimum((k - 1) / (k + 2), (1 - root) / (1 + root)))


class _InterruptedError(Exception):
    def __init__(self, status: Status):
        self.status = status


class Continuation:
    def __init__(
        self, problem: Problem, prox: Term | None, rule: StepRule, anchor: Vector, budget: int, watch: Watch
    ):
        self._problem, self._prox, self._anchor, self._budget, self._watch = (
            problem,
            prox,
            anchor,
            budget,
            watch,
        )
        self._gradient = problem.gradient_routine()
        self._rule = rule
        self._lipschitz = (rule.lipschitz if rule.adaptive else problem.lipschitz_bound) or 1.0
        self._newton = Proximal(problem) if isinstance(problem, LinearModel) and prox is None else None
        self._used = 0
        self._dust = 4 * _ROUNDING * float(np.linalg.norm(anchor))  # the rounding error in x − anchor
        self._curve: list[tuple[float, Vector]] = []
        self._best, self._error, self._moves = self._feasible(anchor), math.inf, [math.inf]

    def run(self, rtol: float) -> Ending:
        try:
            status = self._descend(rtol)
        except _InterruptedError as interruption:
            status = interruption.status
        moves = self._moves
        growing = len(moves) > 4 and moves[-1] > max(0.5 * moves[-3], 0.01)
        return Ending(self._best, status, self._used, self._error, growing)

    def _descend(self, rtol: float) -> Status:
        eps = self._lipschitz
        first, moved = self._settle(0.0, self._best, 0.0)
        if not moved:  # the anchor is a minimiser, or its projection is
            self._error = _ROUNDING
            return Status.CONVERGED
        while True:
            start = self._along(eps) if self._curve else first
            scale, noise = error_scale(start, self._anchor), self._noise(start)
            # Errors along flat directions cost ever more to remove, so the early stages are the stricter.
            accuracy = rtol * min(max((rtol / self._moves[-1]) ** 0.3, 0.02), 0.5)
            x = self._stage(eps, start, max(eps * accuracy * scale, noise, eps * self._dust))
            self._curve.append((eps, x))
            limit = self._feasible(self._along(0.0))
            scale = error_scale(limit, self._anchor)
            hidden = noise / (eps * scale)  # an error below this leaves no trace in the gradient
            if len(self._curve) > 1:
                self._moves.append(max(float(np.linalg.norm(x - self._curve[-2][1])) / scale, _ROUNDING))
                self._error = float(np.linalg.norm(limit - self._best)) / scale + max(
                    accuracy, hidden / _SLACK
                )
            self._best = limit

            arrived = np.linalg.norm(x - limit) <= rtol * scale or hidden > rtol
            if arrived and self._error <= rtol and len(self._curve) >= _POINTS:
                self._error, agreed = math.inf, self._error  # unproven until the last stage ends
                minimiser, _ = self._settle(0.0, limit, noise)
                self._error = agreed + float(np.linalg.norm(minimiser - limit)) / scale
                if self._error <= rtol:
                    self._best = minimiser
                    return Status.CONVERGED
            next_floor = _RATIO * hidden / _SLACK  # the least error that the next stage could show
            if hidden > 1 or next_floor > max(self._error, rtol):
                return Status.STALLED
            eps /= _RATIO

    def _stage(self, eps: float, start: Vector, tol: float) -> Vector:
        """x_ε, to a gradient below `tol`. Accelerated steps take over wherever Newton's method gives up."""
        if self._newton and self._used < self._budget:
            found = self._newton(self._anchor, 1 / eps, start, tol / eps, self._budget - self._used)
            self._spend(found.gradients)
            self._watch(self._used, start := found.x)
            if found.reached:
                return start
        return self._settle(eps, start, tol)[0]

    def _settle(self, eps: float, start: Vector, tol: float) -> tuple[Vector, bool]:
        """Minimise with this ε until the gradient is below `tol`. With tol = 0, take one step only.
        Also returns whether x moved."""
        self._spend(3)
        curvature = self._lipschitz + eps
        affine, rule = self._problem.affine_gradient, replace(self._rule, lipschitz=curvature, factor=1.0)
        gradient = regularised(self._gradient, eps, self._anchor)
        stiffness = None if affine else Stiffness.plain(curvature, len(start))
        task = Task(self._problem, gradient, stiffness, self._prox, rule, tol, budget=0)
        stepper = CompiledStepper(_Accelerated(eps), task, start, start, restarts=True)
        before = self._used - 3
        while stepper.outcome is Outcome.RUNNING:
            self._used = before + stepper.gradients
            if (affordable := (self._budget - self._used) // (1 if affine else 2)) < 1:
                raise _InterruptedError(Status.MAX_ITER)
            made = stepper.advance(min(stepper.block, affordable) if tol else 1, _NOTHING).made
            if rule.lipschitz > curvature:
                self._lipschitz = self._rule.lipschitz = rule.lipschitz - eps
            self._used = before + stepper.gradients
            self._watch(self._used, stepper.x)
            if made and not tol:
                break
        if stepper.outcome is Outcome.OVERFLOW:
            raise _InterruptedError(Status.DIVERGED)
        return stepper.x, bool((stepper.x != start).any())

    def _spend(self, gradients: int) -> None:
        if self._used + gradients > self._budget:
            raise _InterruptedError(Status.MAX_ITER)
        self._used += gradients

    def _along(self, eps: float) -> Vector:
        """The curve at `eps`, by the polynomial through its last points."""
        known = self._curve[-_POINTS:]
        last = known[-1][1]
        weights = [math.prod((eps - b) / (a - b) for b, _ in known if b != a) for a, _ in known]
        return last + sum(weight * (x - last) for weight, (_, x) in zip(weights, known, strict=True))

    def _feasible(self, x: Vector) -> Vector:
        return x if self._prox is None else self._prox.project(x)

    def _noise(self, x: Vector) -> float:
        """The smallest gradient that can be told from rounding errors near x."""
        self._spend(2)
        nudge = 1 + _ROUNDING * np.random.default_rng(0).choice([-1.0, 1.0], len(x))
        slope, nudged = self._gradient.each(np.array([x, x * nudge]))
        size = self._lipschitz * np.linalg.norm(x) + (np.linalg.norm(slope) if self._prox else 0)
        return float(_ROUNDING * size + 2 * np.linalg.norm(nudged - slope)) or np.finfo(float).tiny


def error_scale(x: Vector, anchor: Vector) -> float:
    """What an error is relative to: ‖x‖, unless that vanishes beside the anchor."""
    return float(max(norm(x), 1e-3 * norm(anchor))) or np.finfo(float).tiny
