"""What a run returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from triga_lab.arrays import Vector
from triga_lab.solver.trace import Trace


class Status(StrEnum):
    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    DIVERGED = "diverged"


@dataclass(frozen=True, eq=False)
class Result:
    """The end of a run of `solve`.

    Attributes:
        x: The last iterate. After divergence, the last finite one.
        previous: The iterate before it.
        iterations: The number of updates.
        status: Why the run ended.
        message: The status in words, with what to do next.
        cpu_time: CPU seconds in the updates and their coefficients, and in nothing else.
        wall_time: The same work by the clock on the wall.
        gradients: Gradient evaluations, the stopping rule's included.
        gradient_norm: ‖∇f(x)‖.
        relative_error: ‖x − x*‖/‖x*‖ (‖x‖ if x* = 0), or None where x* is unknown.
        step: The step size.
        method: The method that ran.
        trace: The criteria along the run.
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
    step: float
    method: Any
    trace: Trace = field(repr=False)
    _age: int = field(default=0, repr=False)
