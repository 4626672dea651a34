"""Rates of convergence, as exponents r of k^r: those that the paper proves, and those that a run shows."""

import math
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.analysis.viscosity import viscosity_curve
from triga_lab.engine.result import Result
from triga_lab.methods.triga import Triga
from triga_lab.problems.base import Problem, squared_norms
from triga_lab.schedules import Critical, Power, epsilon, schedule_of

_BANDS = 8


def proven_rates(p: float) -> dict[str, float]:
    """The rates that the paper proves for TRIGA with ε_k = c/k^p.

    Parameters
    ----------
    p : float
        The schedule's exponent, in (0, 2].

    Returns
    -------
    dict
        The exponent r of the bound O(k^r) on the `gap`, on the `viscosity_distance` ‖x_k − x_{ε_k}‖, and on
        the `velocity`. For p = 2 the paper proves none for the second.

    Examples
    --------
    >>> from triga_lab.analysis import proven_rates
    >>> proven_rates(1)
    {'gap': -1, 'viscosity_distance': -0.25, 'velocity': -0.75}
    """
    arguments.number("p", p, above=0, most=2)
    rates = {"gap": -p, "viscosity_distance": -(2 - p) / 4, "velocity": -(2 + p) / 4}
    return rates if p < 2 else {"gap": -2.0, "velocity": -1.0}


def selects_by_norm(problem: Problem, result: Result) -> bool:
    """Whether the run's Tikhonov term is the paper's: ‖x‖²/2, of every unknown."""
    return result.outer is None and not problem.intercept


def proven_rates_of(problem: Problem, result: Result) -> dict[str, float]:
    """The proven rates, or none if no theorem covers this run."""
    method, step, lipschitz = result.method, result.step, result.lipschitz or problem.lipschitz
    if type(method) is not Triga or result.prox is not None or not step or step * lipschitz >= 1:
        return {}
    if not selects_by_norm(problem, result):
        return {}
    if isinstance(schedule := method.schedule, Critical):
        return proven_rates(2) if schedule.admissible(step, lipschitz) else {}
    return proven_rates(schedule.p) if type(schedule) is Power and schedule.p < 2 else {}


def fit_rate(k: Any, values: Any, start: float | None = None) -> float:
    """The slope of a curve on logarithmic axes.

    The line is fitted to the highest value in each of eight bands of log k, so that the dips of an
    oscillation do not tilt it.

    Parameters
    ----------
    k, values : array_like
        The curve.
    start : float, optional
        The first k that counts. By default the root of the last, which leaves the second half of the axis.

    Returns
    -------
    float
        The r for which the values fall like k^r. NaN if fewer than three bands hold a positive value.

    Examples
    --------
    >>> import numpy as np
    >>> from triga_lab.analysis import fit_rate
    >>> k = np.arange(1, 10_000)
    >>> round(fit_rate(k, np.cos(k) ** 2 / k**2), 1)
    -2.0
    """
    k = arguments.vector("k", k, None)
    values = arguments.flat("values", arguments.real_array("values", values), len(k))
    first = math.sqrt(k.max()) if start is None else arguments.number("start", start, above=0)
    late = (k >= first) & (values > 0) & np.isfinite(values)
    if late.sum() < 3:
        return math.nan
    x, y = np.log(k[late]), np.log(values[late])
    bands = np.digitize(x, np.linspace(x.min(), x.max(), _BANDS + 1)[1:-1])
    peaks = [np.argmax(np.where(bands == band, y, -np.inf)) for band in np.unique(bands)]
    return float(np.polyfit(x[peaks], y[peaks], 1)[0]) if len(peaks) >= 3 else math.nan


def observed_rates(problem: Problem, result: Result, start: float | None = None) -> dict[str, float]:
    """The rates that a run shows, to set beside `proven_rates`.

    Parameters
    ----------
    problem : Problem
        The problem that was solved.
    result : Result
        The run.
    start : float, optional
        As for `fit_rate`.

    Returns
    -------
    dict
        The fitted exponent of the `velocity`; of the `gap`, if it is known; and of the `viscosity_distance`
        ‖x_k − x_{ε_k}‖, if the run kept its iterates and has a schedule.
    """
    trace = result.trace
    curves = {"gap": trace.gap, "viscosity_distance": None, "velocity": trace.velocity}
    plain = result.prox is None and selects_by_norm(problem, result)
    if trace.iterates is not None and plain and (schedule := schedule_of(result.method)):
        curve = viscosity_curve(problem, epsilon(schedule, trace.k.astype(float)))
        curves["viscosity_distance"] = np.sqrt(squared_norms(trace.iterates - curve))
    return {name: fit_rate(trace.k, values, start) for name, values in curves.items() if values is not None}
