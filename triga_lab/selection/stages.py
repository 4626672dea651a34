"""What the continuation asks of a way to find x_ε, and the account that they all keep."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from triga_lab.arrays import Vector, norm
from triga_lab.engine.result import Status
from triga_lab.engine.steps import StepRule
from triga_lab.problems.base import Problem
from triga_lab.problems.nonsmooth import Nonsmooth

Watch = Callable[[int, Vector], None]  # takes the gradients used and an iterate
FLOPS_A_PRODUCT = 12  # that LAPACK does in the time of one multiplication of a gradient


@dataclass(frozen=True)
class Ending:
    x: Vector
    status: Status
    gradients: int
    error: float
    route: str
    remark: str = ""  # what stood in the way, and what would help


class InterruptionError(Exception):
    def __init__(self, status: Status):
        self.status = status


@dataclass
class Search:
    """For the minimiser of f + g that is nearest to `anchor`.

    Factorisations are no part of the `budget` of gradients, unless it is `strict`.
    """

    problem: Problem
    nonsmooth: Nonsmooth | None
    rule: StepRule
    anchor: Vector
    rtol: float
    budget: int
    watch: Watch
    strict: bool = False
    used: int = 0
    x: Vector = field(init=False)  # the latest iterate

    def __post_init__(self) -> None:
        self.x, self.routine = self.feasible(self.anchor), self.problem.gradient_routine()
        self.lipschitz = (self.rule.lipschitz if self.rule.adaptive else self.problem.lipschitz_bound) or 1.0

    def spend(self, gradients: int) -> None:
        """Before the work is done."""
        if self.used + gradients > self.budget:
            raise InterruptionError(Status.MAX_ITER)
        self.used += gradients
        self.watch(self.used, self.x)

    def factoring(self, flops: float) -> None:
        self.spend(int(flops / FLOPS_A_PRODUCT / (self.problem.gradient_work + 1000)) if self.strict else 0)

    def gradient(self, x: Vector) -> Vector:
        self.spend(1)
        return self.routine(x)

    def feasible(self, x: Vector) -> Vector:
        return x if self.nonsmooth is None else self.nonsmooth.project(x)

    def scale(self, x: Vector) -> float:
        return error_scale(x, self.anchor)


class Stages(ABC):
    """x_ε is the minimiser of f + g + ε‖x − anchor‖²/2. Errors are relative."""

    margin = 1.0  # the share of rtol within which x_ε itself must come of the limit
    inexact = True  # a stage stops at the accuracy that it is asked for

    def __init__(self, search: Search):
        self._search = search

    @abstractmethod
    def solve(self, eps: float, last: Vector, guess: Vector, accuracy: float) -> tuple[Vector, float]:
        """x_ε, and its error where rounding keeps that above `accuracy`. `last` is the x_ε before."""

    @abstractmethod
    def confirm(self, eps: float, limit: Vector) -> tuple[Vector, float]:
        """The answer, and the error that is due to directions which ε has hidden so far."""


def error_scale(x: Vector, anchor: Vector) -> float:
    """What an error is relative to: ‖x‖, unless that vanishes beside the anchor."""
    return max(norm(x), 1e-3 * norm(anchor)) or float(np.finfo(float).tiny)


def line_search(
    slope: Callable[[float], float], low: float, high: float, steps: int, share: float = 0.01
) -> float:
    """Where a rising function from `low` at 0 to `high` at 1 is near 0, by the Illinois method."""
    a, b, side, enough, t = 0.0, 1.0, 0, -share * low, 1.0
    for _ in range(steps):
        t = a + (b - a) * (low / (low - high) if math.isfinite(high) else 0.1)
        if abs(value := slope(t)) <= enough:
            break
        if value < 0:
            a, low, high, side = t, value, high / 2 if side < 0 else high, -1
        else:
            b, high, low, side = t, value, low / 2 if side > 0 else low, 1
    return t
