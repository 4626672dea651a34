"""What a run returns."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, TypeVar

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.engine.state import Origin, State
from triga_lab.engine.trace import Trace

COSTS = ("gradients", "value_calls", "prox_calls", "outer_calls", "cpu_time", "wall_time")


class Status(StrEnum):
    """Why a run ended.

    Each member equals its name in lower case, so `result.status == "converged"` works.

    Attributes
    ----------
    CONVERGED
        The gradient fell below `tol`, which does not mean that x is near x*. For `select` and `min_norm`, the
        estimated error fell to `rtol`.
    MAX_ITER
        The budget ran out.
    DIVERGED
        An iterate or a gradient was not finite.
    STOPPED
        A rule or the callback stopped the run, or its generator ended.
    NO_MINIMISER
        `select` or `min_norm` found that there is no x*.
    STALLED
        Rounding errors keep the tolerance out of reach, or the rule of `regularise` has no clear answer.
    """

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    DIVERGED = "diverged"
    STOPPED = "stopped"  # by a rule, by the callback, or by a generator that ended
    NO_MINIMISER = "no_minimiser"  # from min_norm only
    STALLED = "stalled"  # rounding errors keep the tolerance out of reach


@dataclass(frozen=True, eq=False)
class Result:
    """The end of a run of `solve`, `select` or `min_norm`.

    Attributes
    ----------
    x : ndarray
        The last iterate. After divergence, the last finite one.
    previous : ndarray
        The iterate before it.
    iterations : int
        The number of updates. For `min_norm`, of gradients.
    status : Status
        Why the run ended.
    message : str
        The status in words, with what to do next.
    cpu_time : float
        CPU seconds in the updates and their coefficients, and in nothing else. Threads add up.
    wall_time : float
        The same work by the clock on the wall.
    gradients : int or float
        Gradient evaluations, the stopping rule's included. For a generator, those it asked for. With
        mini-batches, the epochs.
    gradient_norm : float
        ‖∇f(x)‖, or with a prox the norm of the gradient mapping.
    relative_error : float or None
        ‖x − x*‖/‖x*‖ (‖x‖ if x* = 0), or None where x* is unknown.
    step : float or None
        The step size, or None if the method has none.
    method : object
        The method that ran, with its schedule resolved. None for `min_norm`.
    trace : Trace
        The metrics along the run.
    prox : object
        The nonsmooth part g, or None.
    threads : int
        The threads that shared the gradients.
    route : str or None
        How `select` or `regularise` got there: "lsqr", "svd", "bidiagonalisation" or "continuation".
    error_estimate : float or None
        `min_norm`'s own estimate of the relative error.
    lipschitz : float or None
        The L that the run used. If it was estimated, its last value.
    value_calls : int
        Evaluations of f that the method asked for.
    prox_calls : int
        Evaluations of the prox by the updates of `solve`.
    compiled : bool
        Whether the compiled loop made the updates. If not, `cpu_time` includes Python's share.
    stopped_by : str or None
        The rule that stopped the run: "Discrepancy", "TimeLimit", your function's name, or "callback".
    outer : object
        The outer objective ω, or None for ‖x‖²/2.
    outer_calls : int
        Evaluations of the value, the gradient and the prox of ω by the updates.
    """

    x: Vector = field(repr=False)
    previous: Vector = field(repr=False)
    iterations: int
    status: Status
    message: str
    cpu_time: float
    wall_time: float
    gradients: float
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
    stopped_by: str | None = None
    outer: Any = None
    outer_calls: int = 0
    _state: State | None = field(default=None, repr=False)
    _origin: Origin | None = field(default=None, repr=False)


_Result = TypeVar("_Result", bound=Result)


def origin_of(result: Result) -> Origin | None:
    return result._origin


def with_origin(result: _Result, **changes: Any) -> _Result:
    return replace(result, _origin=replace(result._origin, **changes)) if result._origin else result


def state_of(result: Result) -> State | None:
    return result._state


def step_keys(result: Result) -> dict[str, float]:
    """The argument of `solve` that set the step."""
    if result._state is None:
        return {}
    rule = result._state.step_rule
    return {"step": rule.given} if rule.given else {"step_factor": rule.factor}


def without_time(result: Result) -> Result:
    trace = replace(result.trace, cpu_time=np.full(len(result.trace), np.nan))
    return replace(result, cpu_time=math.nan, wall_time=math.nan, trace=trace)
