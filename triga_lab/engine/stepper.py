"""What the driver asks of any kind of method: blocks of updates under the clock."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.engine.steps import StepRule
from triga_lab.kernels.compiler import clocks
from triga_lab.kernels.routine import Routine
from triga_lab.kernels.rules import Outcome
from triga_lab.kernels.stiffness import Stiffness
from triga_lab.problems.base import Problem
from triga_lab.problems.nonsmooth import Nonsmooth
from triga_lab.schedules import resolved

BLOCK_SECONDS = 0.1  # how long Ctrl-C may have to wait
LONGEST_BLOCK = 8192  # its coefficients stay in the cache


class Clock:
    """CPU and wall seconds of the calling thread. Time that a BLAS pool spends spinning is not ours."""

    def __init__(self) -> None:
        self.cpu = self.wall = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = clocks()
        yield
        cpu, wall = clocks()
        self.cpu += cpu - start[0]
        self.wall += wall - start[1]

    def add(self, other: "Clock", share: float = 1.0) -> None:
        self.cpu += share * other.cpu
        self.wall += share * other.wall


@dataclass(frozen=True)
class Task:
    """A run, but for its method and its start."""

    problem: Problem
    gradient: Routine
    stiffness: Stiffness | None  # None if the gradient is affine
    nonsmooth: Nonsmooth | None
    rule: StepRule
    tol: float
    budget: int
    keep: int = 0  # the most iterates that one block is asked to keep
    threads: int = 1
    seed: int | None = None
    resumed: bool = False
    memory: Any = None  # the stepper's, from the run that is continued


class Block(NamedTuple):
    """The number of updates made. For those that were to be kept: the iterates before and after,
    and the stepper's cost so far."""

    made: int
    before: Rows
    after: Rows
    gradients: Indices
    cpu_time: Vector


class Stepper(ABC):
    """Makes the updates of one run, at most `block` at a time. It refuses what its kind cannot honour."""

    outcome = Outcome.RUNNING
    block = LONGEST_BLOCK
    gradients = value_calls = prox_calls = 0
    threads = 1
    compiled = False
    memory: Any = None  # with the two iterates, all that it takes to go on

    def __init__(self, method: Any, task: Task, previous: Vector, x: Vector):
        self.previous, self.x = previous, x
        self.clock, self._task, self._given = Clock(), task, method
        self.method = self._resolved()

    def _resolved(self) -> Any:
        return resolved(self._given, self._task.rule.step, self._task.rule.lipschitz)

    @abstractmethod
    def advance(self, count: int, keep: Indices) -> Block:
        """Make up to `count` updates, and keep those numbered `keep`, from 1."""

    @property
    def step(self) -> float | None:
        """The step size, or None if the method has no use for one."""
        return self._task.rule.step

    @property
    def hint(self) -> str:
        """What to try if the iterates grow."""
        if (relative := self._task.rule.step * self._task.rule.lipschitz) >= 1:
            return f"The step is {relative:.3g}/L: take one below 1/L."
        return "Take a smaller step or a smaller ε, such as Scaled(p), and check L if you gave it."

    def cautions(self) -> Iterator[str]:
        """What can be said against the settings before the run."""
        return iter(())

    def conclude(self, converged: bool) -> Iterator[str]:
        """And after it."""
        return iter(())
