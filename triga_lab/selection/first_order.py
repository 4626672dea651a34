"""Stages from gradients alone. Each goes on until ‖∇φ‖/ε, which bounds its error, is small."""

import math
from abc import abstractmethod
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from triga_lab.arrays import Vector, norm, probes
from triga_lab.engine.compiled import CompiledStepper
from triga_lab.engine.result import Status
from triga_lab.engine.stepper import Task
from triga_lab.kernels.rules import Outcome
from triga_lab.kernels.stiffness import Stiffness
from triga_lab.kernels.vectors import regularised
from triga_lab.methods.base import Coefficients
from triga_lab.problems.precision import DOUBLE
from triga_lab.selection.stages import InterruptionError, Search, Stages, line_search

_SLACK = 30  # by which the bound overstates the error of a stage that was started close by
_NOTHING = np.empty(0, dtype=np.int64)
_PAIRS, _PAIR_NUMBERS = 30, 30_000_000


class FirstOrder(Stages):
    def solve(self, eps: float, last: Vector, guess: Vector, accuracy: float) -> tuple[Vector, float]:
        search = self._search
        noise, dust = self._noise(guess), 4 * DOUBLE * norm(search.anchor)  # the rounding error in x − anchor
        size = (
            search.scale(guess)
            if guess.any()
            else 0.01 * norm(search.gradient(guess)) / (search.lipschitz + eps)
        )
        x = self._settle(eps, guess, max(eps * accuracy * size, noise, eps * dust))
        return x, max(accuracy, noise / (eps * search.scale(x)) / _SLACK)

    def confirm(self, eps: float, limit: Vector) -> tuple[Vector, float]:
        """A stage with ε = 0 must bring the gradient down to rounding level without moving x."""
        x = self._settle(0.0, limit, self._noise(limit))
        return x, norm(x - limit) / self._search.scale(limit)

    @abstractmethod
    def _settle(self, eps: float, start: Vector, tol: float) -> Vector:
        """Minimise with this ε until the gradient is below `tol`."""

    def _noise(self, x: Vector) -> float:
        """The smallest gradient that can be told from rounding errors near x."""
        search, precision = self._search, self._search.rule.precision
        slope, nudged = (
            search.gradient(x),
            search.gradient(x * (1 + precision * probes().choice([-1, 1], len(x)))),
        )
        size = search.lipschitz * norm(x) + (norm(slope) if search.nonsmooth else 0)
        return precision * size + 2 * norm(nudged - slope) or float(np.finfo(float).tiny)


@dataclass(frozen=True)
class _Capped:
    """Restarted NAG, with the momentum capped at the best one for the known strong convexity."""

    convexity: float

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        root = math.sqrt(self.convexity * step)
        return Coefficients(momentum=np.minimum((k - 1) / (k + 2), (1 - root) / (1 + root)))


class Accelerated(FirstOrder):
    """Compiled, and for any prox."""

    def _settle(self, eps: float, start: Vector, tol: float) -> Vector:
        search = self._search
        before, curvature, affine = search.used, search.lipschitz + eps, search.problem.affine_gradient
        search.spend(3)
        rule = replace(search.rule, lipschitz=curvature, factor=1.0)
        stiffness = None if affine else Stiffness.plain(curvature, len(start))
        gradient = regularised(search.routine, eps, search.anchor)
        task = Task(search.problem, gradient, stiffness, search.nonsmooth, rule, tol, budget=0)
        stepper = CompiledStepper(_Capped(eps), task, start, start, restarts=True)
        while stepper.outcome is Outcome.RUNNING:
            if (affordable := (search.budget - search.used - 1) // (1 if affine else 2)) < 1:
                raise InterruptionError(Status.MAX_ITER)
            stepper.advance(min(stepper.block, affordable), _NOTHING)
            if rule.lipschitz > curvature:
                search.lipschitz = search.rule.lipschitz = rule.lipschitz - eps
            search.x, search.used = stepper.x, before + stepper.gradients
            search.spend(0)
        if stepper.outcome is Outcome.OVERFLOW:
            raise InterruptionError(Status.DIVERGED)
        return stepper.x


class QuasiNewton(FirstOrder):
    """L-BFGS, without a prox. Its pairs describe f alone, so they serve every ε. Its line search looks at
    slopes only: values lose their digits long before gradients do."""

    def __init__(self, search: Search):
        super().__init__(search)
        self._pairs: deque[tuple[Vector, Vector]] = deque(
            maxlen=max(3, min(_PAIRS, _PAIR_NUMBERS // len(search.x) // 2))
        )

    def _settle(self, eps: float, start: Vector, tol: float) -> Vector:
        search, x, slope = self._search, start, self._search.gradient(start)
        seen: dict[float, Vector] = {}
        least, idle = math.inf, 0

        def along(t: float) -> float:
            seen.clear()
            seen[t] = search.gradient(x + t * d)
            return float(np.nan_to_num((seen[t] + eps * (x + t * d - search.anchor)) @ d, nan=np.inf))

        while (size := norm(pull := slope + eps * (x - search.anchor))) >= tol:
            least, idle = (size, 0) if size < least else (least, idle + 1)
            if idle > _PAIRS and size < _SLACK * tol:  # the noise is somewhat more than was measured
                break
            d = self._direction(pull, eps)
            if not (low := float(pull @ d)) < 0:
                if not self._pairs:
                    break
                self._pairs.clear()
                continue
            while (high := along(1.0)) < 0.9 * low and norm(d) < 1e100:
                d, low = 4 * d, 4 * low
            t = 1.0 if high <= -0.5 * low else line_search(along, low, high, 30, share=0.5)
            if t * norm(d) <= search.rule.precision * norm(x):
                break
            self._pairs.append((t * d, seen[t] - slope))
            search.x, x, slope = x + t * d, x + t * d, seen[t]
        if not math.isfinite(size):
            raise InterruptionError(Status.DIVERGED)
        return x

    def _direction(self, pull: Vector, eps: float) -> Vector:
        pairs = [(s, y, product) for s, change in self._pairs if (product := s @ (y := change + eps * s)) > 0]
        d, weights = -pull, []
        for s, y, product in reversed(pairs):
            weights.append(s @ d / product)
            d -= weights[-1] * y
        d *= pairs[-1][2] / (pairs[-1][1] @ pairs[-1][1]) if pairs else 1 / (self._search.lipschitz + eps)
        for (s, y, product), weight in zip(pairs, reversed(weights), strict=True):
            d += (weight - y @ d / product) * s
        return d
