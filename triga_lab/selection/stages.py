"""What the continuation and its stages share: the task with its budget, a stage's interface, the answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from triga_lab.arrays import Rows, Vector, norm
from triga_lab.engine.result import Status
from triga_lab.engine.steps import StepRule
from triga_lab.kernels.routine import Routine, chain
from triga_lab.kernels.team import Sum
from triga_lab.kernels.vectors import diagonal, regularised
from triga_lab.linalg.krylov import Watch
from triga_lab.problems.base import Problem
from triga_lab.problems.nonsmooth import Nonsmooth, SeparableNonsmooth
from triga_lab.problems.outer_objective import OuterObjective
from triga_lab.proxes import Box, parts_of

FLOPS_A_PRODUCT = 12  # that LAPACK does in the time of one multiplication of a gradient
NOT_ATTAINED = "ω has no least value on the minimisers"  # how such an answer's remark begins


@dataclass(frozen=True)
class Answer:
    x: Vector
    status: Status
    gradients: int
    error: float  # estimated, and relative
    route: str
    remark: str = ""  # what stood in the way, and what would help
    unique: bool = True  # False if ω is known to be as small at other minimisers


class EarlyStopError(Exception):
    """Ends a continuation from within a stage."""

    def __init__(self, status: Status):
        self.status = status


@dataclass
class SelectionTask:
    """Find the minimiser of f + g with the least `outer` objective ω = h + ψ.

    Factorisations are no part of the `budget` of gradients, unless it is `strict`.
    """

    problem: Problem
    nonsmooth: Nonsmooth | None
    rule: StepRule
    outer: OuterObjective
    rtol: float
    budget: int
    watch: Watch = lambda gradients, x: None
    strict: bool = False
    used: int = 0
    prox_error: float = 0.0  # relative, the largest that was seen of a user's prox
    x: Vector = field(init=False)  # the latest iterate

    def __post_init__(self) -> None:
        self.x = self.feasible(self.outer.anchor)
        self.routine, self._outer_routine = self.problem.gradient_routine(), self.outer.gradient_routine()
        self._snapshots = [(0, self.x)] * 2  # two earlier iterates with their counts, for `drift`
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

    @cached_property
    def outer_weight(self) -> Vector:
        """Of the ℓ1 term of a built-in ψ, or else zeros."""
        separable = self.outer.nonsmooth.separable if self.outer.nonsmooth else None
        return separable.weight if separable else np.zeros(self.problem.dim)

    @property
    def quadratic(self) -> bool:
        """Whether f and h are."""
        return self.problem.affine_gradient and self.outer.affine_gradient

    @property
    def has_user_prox(self) -> bool:
        """Whether g or ψ is a user's prox."""
        return any(part and not part.separable for part in (self.nonsmooth, self.outer.nonsmooth))

    @property
    def drift(self) -> Vector:
        """How x has moved lately: over the last third to half of the gradients."""
        return self.x - self._snapshots[0][1]

    def nonsmooth_with(self, eps: float) -> Nonsmooth | None:
        """g + εψ."""
        psi, g = self.outer.nonsmooth, self.separable
        if psi is None or eps == 0:
            return self.nonsmooth
        if psi.separable:
            return SeparableNonsmooth(g.weight + eps * self.outer_weight, g.lower, g.upper)
        return Multiple(psi, eps)  # and there is no g, which would be an `obstacle`

    def routine_with(self, eps: float) -> Routine:
        """A routine for ∇f + ε∇h."""
        if self.outer.is_distance:
            return regularised(self.routine, eps * self.outer.lipschitz, self.outer.anchor)
        return plus(self.routine, eps, self._outer_routine) if self.outer.smooth else self.routine

    def spend(self, gradients: int) -> None:
        """Before the work is done."""
        if gradients > self.remaining:
            raise EarlyStopError(Status.MAX_ITER)
        self.used += gradients
        if self.used >= 1.5 * self._snapshots[1][0]:
            self._snapshots = [self._snapshots[1], (self.used, self.x.copy())]
        self.watch(self.used, self.x)

    def spend_flops(self, flops: float) -> None:
        self.spend(int(flops / FLOPS_A_PRODUCT / (self.work + 1000)) if self.strict else 0)

    def gradient(self, x: Vector) -> Vector:
        self.spend(1)
        return self.routine(x)

    def differences(self, gradient: Callable[[Vector], Vector], x: Vector, steps: Vector) -> Rows:
        """A Hessian by central differences, with a step for each coordinate. It is not made symmetric."""
        self.spend_flops(10 * len(x) ** 3)  # for its decomposition
        M = np.array([gradient(x + e) - gradient(x - e) for e in np.diag(steps)])
        return np.nan_to_num(M / (2 * steps[:, np.newaxis]), posinf=0, neginf=0)

    def outer_gradient(self, x: Vector) -> Vector:
        """∇h(x). It is no part of the budget."""
        outer = self.outer
        return self._outer_routine(x) if outer.diagonal is None else outer.diagonal * (x - outer.anchor)

    def outer_curvature(self, x: Vector) -> float:
        """The size of ω's curvature near x, so that ε times this compares with the curvature of f."""
        if self.outer_weight.any() and x.any():
            return self.outer.lipschitz + float(self.outer_weight.max() / np.abs(x).max())
        return self.outer.curvature

    def feasible(self, x: Vector) -> Vector:
        return x if self.nonsmooth is None else self.nonsmooth.project(x)

    def scale(self, x: Vector) -> float:
        return error_scale(x, self.outer.anchor)


class Multiple(Nonsmooth):
    """A positive multiple of a nonsmooth part."""

    def __init__(self, part: Nonsmooth, factor: float):
        self._part, self._factor = part, factor

    def routine(self, step: float) -> Routine:
        return self._part.routine(self._factor * step)

    def values_at(self, points: Rows) -> Vector:
        return self._factor * self._part.values_at(points)

    def project(self, x: Vector) -> Vector:
        return self._part.project(x)

    def admits(self, x: Vector) -> bool:
        return self._part.admits(x)


class StageSolver(ABC):
    """Finds x_ε, the minimiser of f + g + εω, for one ε after another. Errors are relative."""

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
    def solve_near(self, eps: float, x: Vector, shift: Vector, accuracy: float) -> Vector:
        """A minimiser of the stage that is near x + shift, given that x is one."""

    @abstractmethod
    def confirm(self, eps: float, limit: Vector) -> tuple[Vector, float]:
        """The answer, and the error that is due to directions whose curvature is below ε."""


def plus(first: Routine, weight: float, second: Routine) -> Routine:
    """x ↦ first(x) + weight · second(x)."""
    return Sum([first, chain(second, diagonal(np.full(second.size, weight)))])


def error_scale(x: Vector, anchor: Vector) -> float:
    """What an error is relative to: ‖x‖, unless that vanishes beside the anchor."""
    return max(norm(x), 1e-3 * norm(anchor)) or float(np.finfo(float).tiny)
