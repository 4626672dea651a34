"""What a run returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from triga_lab.arrays import Vector
from triga_lab.engine.steps import StepRule
from triga_lab.engine.trace import Trace
from triga_lab.problems.base import Problem
from triga_lab.problems.facts import Facts, facts_of

COSTS = ("gradients", "value_calls", "prox_calls", "cpu_time", "wall_time")


class Status(StrEnum):
    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    DIVERGED = "diverged"
    STOPPED = "stopped"  # by the callback, or by a generator that ended
    NO_MINIMISER = "no_minimiser"  # from min_norm only
    STALLED = "stalled"  # rounding errors keep the tolerance out of reach


@dataclass(frozen=True)
class Origin:
    """A pickled or copied result takes along the facts about its problem, and not the problem."""

    problem: Problem | Facts
    start: Vector
    tol: float | None
    max_iter: int

    @property
    def facts(self) -> Facts:
        return self.problem if isinstance(self.problem, Facts) else facts_of(self.problem)

    def __reduce__(self) -> Any:
        return Origin, (self.facts, self.start, self.tol, self.max_iter)


@dataclass(frozen=True, eq=False)
class Result:
    """The end of a run of `solve` or `min_norm`.

    Attributes:
        x: The last iterate. After divergence, the last finite one.
        previous: The iterate before it.
        iterations: The number of updates. For `min_norm`, of gradients.
        status: Why the run ended.
        message: The status in words, with what to do next.
        cpu_time: CPU seconds in the updates and their coefficients, and in nothing else. Threads add up.
        wall_time: The same work by the clock on the wall.
        gradients: Gradient evaluations, the stopping rule's included. For a generator, those it asked for.
        gradient_norm: ‖∇f(x)‖, or with a prox the norm of the gradient mapping.
        relative_error: ‖x − x*‖/‖x*‖ (‖x‖ if x* = 0), or None where x* is unknown.
        step: The step size, or None if the method has none.
        method: The method that ran, with its schedule resolved. None for `min_norm`.
        trace: The criteria along the run.
        prox: The nonsmooth term, or None.
        threads: The threads that shared the gradients.
        route: How `min_norm` got there: "lsqr", "svd" or "continuation".
        error_estimate: `min_norm`'s own estimate of the relative error.
        lipschitz: The L that the run used. If it was estimated, its last value.
        value_calls: Evaluations of f that the method asked for.
        prox_calls: Evaluations of the prox by the updates of `solve`.
        compiled: Whether the compiled loop made the updates. If not, `cpu_time` includes Python's share.
    """

    x: Vector = field(repr=False)
    previous: Vector = field(repr=False)
    iterations: int
    status: Status
    message: str
    cpu_time: float
    wall_time: float
    gradients: int
    gradient_norm: float
    relative_error: float | None
    step: float | None
    method: Any
    trace: Trace = field(repr=False)
    prox: Any = None
    threads: int = 1
    route: str | None = None
    error_estimate: float | None = None
    lipschitz: float | None = None
    value_calls: int = 0
    prox_calls: int = 0
    compiled: bool = False
    _memory: Any = field(default=None, repr=False)  # what `resume` needs beyond the last two iterates
    _rule: StepRule | None = field(default=None, repr=False)
    _paused: bool = field(default=False, repr=False)  # an unbroken run would not have traced its last iterate
    _origin: Origin | None = field(default=None, repr=False)


def origin_of(result: Result) -> Origin | None:
    return result._origin


def step_keys(result: Result) -> dict[str, float]:
    """The argument of `solve` that set the step."""
    rule = result._rule
    return {} if rule is None else {"step": rule.given} if rule.given else {"step_factor": rule.factor}


def state_of(result: Result) -> tuple[StepRule | None, Any]:
    return result._rule, result._memory
