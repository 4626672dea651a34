"""What the continuation and its stages share: the task with its budget, a stage's interface, the answer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from triga_lab.arrays import Rows, Vector, norm
from triga_lab.engine.result import Status
from triga_lab.engine.steps import StepRule
from triga_lab.linalg.krylov import Watch
from triga_lab.problems.base import Problem
from triga_lab.problems.nonsmooth import Nonsmooth, SeparableNonsmooth
from triga_lab.proxes import Box, parts_of

FLOPS_A_PRODUCT = 12  # that LAPACK does in the time of one multiplication of a gradient


@dataclass(frozen=True)
class Answer:
    x: Vector
    status: Status
    gradients: int
    error: float  # estimated, and relative
    route: str
    remark: str = ""  # what stood in the way, and what would help


class EarlyStopError(Exception):
    """Ends a continuation from within a stage."""

    def __init__(self, status: Status):
        self.status = status


@dataclass
class SelectionTask:
    """Find the minimiser of f + g that is nearest to `anchor`: the outer objective is ‖x − anchor‖²/2.

    Factorisations are no part of the `budget` of gradients, unless it is `strict`.
    """

    problem: Problem
    nonsmooth: Nonsmooth | None
    rule: StepRule
    anchor: Vector
    rtol: float
    budget: int
    watch: Watch = lambda gradients, x: None
    strict: bool = False
    used: int = 0
    prox_error: float = 0.0  # relative, the largest that was seen of a user's prox
    x: Vector = field(init=False)  # the latest iterate

    def __post_init__(self) -> None:
        self.x, self.routine = self.feasible(self.anchor), self.problem.gradient_routine()
        self.work = self.problem.gradient_work
        self.lipschitz = (self.rule.lipschitz if self.rule.adaptive else self.problem.lipschitz_bound) or 1.0

    @property
    def remaining(self) -> int:
        return self.budget - self.used

    @cached_property
    def separable(self) -> SeparableNonsmooth:
        """A built-in g, or else g = 0."""
        separable = self.nonsmooth.separable if self.nonsmooth else None
        return separable or SeparableNonsmooth(*parts_of(Box(), self.problem.dim))

    def spend(self, gradients: int) -> None:
        """Before the work is done."""
        if gradients > self.remaining:
            raise EarlyStopError(Status.MAX_ITER)
        self.used += gradients
        self.watch(self.used, self.x)

    def spend_flops(self, flops: float) -> None:
        self.spend(int(flops / FLOPS_A_PRODUCT / (self.work + 1000)) if self.strict else 0)

    def gradient(self, x: Vector) -> Vector:
        self.spend(1)
        return self.routine(x)

    def differences(self, x: Vector, steps: Vector) -> Rows:
        """∇²f(x) by central differences, with a step for each coordinate. It is not made symmetric."""
        self.spend_flops(10 * len(x) ** 3)  # for its decomposition
        M = np.array([self.gradient(x + e) - self.gradient(x - e) for e in np.diag(steps)])
        return np.nan_to_num(M / (2 * steps[:, np.newaxis]), posinf=0, neginf=0)

    def outer_gradient(self, x: Vector) -> Vector:
        return x - self.anchor

    def feasible(self, x: Vector) -> Vector:
        return x if self.nonsmooth is None else self.nonsmooth.project(x)

    def scale(self, x: Vector) -> float:
        return error_scale(x, self.anchor)


class StageSolver(ABC):
    """Finds x_ε, the minimiser of f + g + ε‖x − anchor‖²/2, for one ε after another. Errors are relative."""

    margin = 1.0  # the share of rtol within which x_ε itself must come of the limit
    inexact = True  # a stage stops at the accuracy that it is asked for
    exact_hessian = False  # so that it sees coordinates whose curvature is far below L
    held_back = False  # the last stage or confirmation ended on the errors of a user's prox

    def __init__(self, task: SelectionTask):
        self._task = task

    @abstractmethod
    def solve(self, eps: float, last: Vector, guess: Vector, accuracy: float) -> tuple[Vector, float]:
        """x_ε, and its error where rounding keeps that above `accuracy`. `last` is the x_ε before."""

    @abstractmethod
    def confirm(self, eps: float, limit: Vector) -> tuple[Vector, float]:
        """The answer, and the error that is due to directions whose curvature is below ε."""


def error_scale(x: Vector, anchor: Vector) -> float:
    """What an error is relative to: ‖x‖, unless that vanishes beside the anchor."""
    return max(norm(x), 1e-3 * norm(anchor)) or float(np.finfo(float).tiny)
