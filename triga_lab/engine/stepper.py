"""What the driver asks of any kind of method: blocks of updates under the clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.engine.budget import DEFAULT_BUDGET, Budget
from triga_lab.engine.steps import StepRule
from triga_lab.engine.stopping import Stopping
from triga_lab.kernels.clocks import Clock
from triga_lab.kernels.routine import Routine
from triga_lab.kernels.rules import Outcome
from triga_lab.kernels.stiffness import Stiffness
from triga_lab.methods.flows import Flow
from triga_lab.problems.base import Problem
from triga_lab.problems.nonsmooth import Nonsmooth
from triga_lab.problems.outer_objective import OuterObjective
from triga_lab.schedules import resolved

BLOCK_SECONDS = 0.1  # how long Ctrl-C may have to wait
LONGEST_BLOCK = 8192  # its coefficients stay in the cache


@dataclass(frozen=True)
class Task:
    """What a stepper needs: the problem, the prox, the step rule, the stopping rules and the budget."""

    problem: Problem
    gradient: Routine
    stiffness: Stiffness | None  # None if the gradient is affine
    nonsmooth: Nonsmooth | None
    step_rule: StepRule
    stopping: Stopping
    budget: int
    keep: int = 0  # the most iterates that one block is asked to keep
    threads: int = 1
    seed: int | None = None
    resumed: Mapping[str, Any] | None = None  # the stepper's state at the end of the run that is continued
    metrics: Collection[str] = ()  # the names that a method cannot log under
    outer: OuterObjective | None = None  # None is ‖x‖²/2
    limits: Budget = DEFAULT_BUDGET  # as given. `budget` is their limit on the updates without batches.

    @property
    def outer_lipschitz(self) -> float:
        return self.outer.lipschitz if self.outer else 1.0

    def resolved(self, method: Any, lipschitz: float | None = None) -> Any:
        """The method with all that it needs of s, L and ω; or with another L, and the step from that."""
        rule = self.step_rule if lipschitz is None else replace(self.step_rule, lipschitz=lipschitz)
        curvature = self.outer.curvature if self.outer else 1.0
        if isinstance(method, Flow):
            return method.resolved(rule.step, rule.lipschitz, curvature)
        return resolved(method, rule.step, rule.lipschitz, curvature, self.outer_lipschitz)

    def need_smooth_outer(self, method: Any) -> None:
        if self.outer and self.outer.nonsmooth:
            raise ValueError(
                f"outer cannot be used with {type(method).__name__}, which follows the gradient of ω alone, "
                "and this ω has a nonsmooth part"
            )

    def prox(self) -> Routine | None:
        """For the present step size."""
        return self.nonsmooth.routine(self.step_rule.step) if self.nonsmooth else None


class Kept(NamedTuple):
    """For some updates: the iterates before and after, the stepper's cost so far, and what it has logged."""

    previous: Rows
    x: Rows
    gradients: Any  # integers, or with batches floats
    cpu_time: Vector
    logged: Sequence[Mapping[str, float]] = ()


class Stepper(ABC):
    """Makes the updates of one run, at most `block` at a time. It refuses what its kind cannot honour."""

    outcome = Outcome.RUNNING
    block = LONGEST_BLOCK
    gradients: float = 0  # a whole number, unless it is `batched`
    value_calls = prox_calls = outer_calls = 0
    threads = 1
    compiled = False
    batched = False  # whether the method has taken a batch of rows
    horizon = math.inf  # a block ends with the update that brings `epochs` to this

    def __init__(self, method: Any, task: Task, previous: Vector, x: Vector):
        self.previous, self.x = previous, x
        self.clock, self._task, self._given = Clock(), task, method
        self.logged: Mapping[str, float] = {}  # up to the last update
        self.method = task.resolved(method)

    @abstractmethod
    def advance(self, count: int, keep: Indices) -> tuple[int, Kept]:
        """Make up to `count` updates, and keep those numbered `keep`, from 1. Returns how many were made."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What it needs to go on, beside the two iterates. A checkpoint can hold numbers and arrays."""

    @property
    def epochs(self) -> float:
        """The gradients so far. If it is `batched`, with those of the run that it continues."""
        return self.gradients

    def longest_block(self) -> float:
        """For a stepper that does not watch the `horizon` itself. An update takes at most three gradients."""
        return max(1, (self.horizon - self.epochs) / 3)

    def review(self, done: int) -> None:
        """Estimate L anew, so that a steep start does not set the step for good."""
        self._task.step_rule.review(done, lambda enough: enough)  # which leaves it as it is

    @property
    def step(self) -> float | None:
        """The step size, or None if the method has no use for one."""
        return self._task.step_rule.step

    @property
    def hint(self) -> str:
        """What to try if the iterates grow."""
        if (relative := self._task.step_rule.step * self._task.step_rule.lipschitz) >= 1:
            return f"The step is {relative:.3g}/L: take one below 1/L."
        return "Take a smaller step or a smaller ε, such as Scaled(p), and check L if you gave it."

    def cautions(self) -> Iterator[str]:
        """What can be said against the settings before the run."""
        return iter(())

    def conclude(self, converged: bool) -> Iterator[str]:
        """And after it."""
        return iter(())
