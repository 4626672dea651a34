"""`select` and `min_norm` check their arguments, trace a route, and say how it ended."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector, norm
from triga_lab.engine.metrics import Metric
from triga_lab.engine.progress import Progress
from triga_lab.engine.result import Result, Status, with_origin
from triga_lab.engine.steps import rule_for
from triga_lab.errors import warn
from triga_lab.linalg.least_norm import PATIENT_SVD, by_svd, suits_svd
from triga_lab.problems.base import Problem, Reference, check_problem
from triga_lab.problems.nonsmooth import Nonsmooth
from triga_lab.problems.outer_objective import OuterObjective
from triga_lab.problems.outers import Distance, Outer
from triga_lab.proxes import Prox
from triga_lab.selection.reference import reference_for
from triga_lab.selection.routes import answer_to, is_direct
from triga_lab.selection.stages import Answer, error_scale
from triga_lab.selection.tracing import TracedSelection

_NAMES = {"lsqr": "LSQR", "svd": "An SVD", "continuation": "Continuation"}


def min_norm(
    problem: Problem,
    prox: Prox | None = None,
    rtol: float = 1e-6,
    *,
    anchor: Any = None,
    max_iter: int = 100_000,
    metrics: Mapping[str, Metric | Callable[..., Any]] | None = None,
    truth: Any = None,
    min_value: float | None = None,
    trace: str | int = "geometric",
    keep_iterates: bool = False,
    reference: Any = False,
    progress: bool | Progress = True,
) -> Result:
    """The minimiser of f + g that is nearest to `anchor`, by default the one of least norm.

    This is `select` with `Distance(anchor)` as the outer objective.

    Parameters
    ----------
    problem : Problem
        The smooth part f.
    prox : Prox, optional
        The nonsmooth part g.
    rtol : float, default 1e-6
        The relative error ‖x − x*‖/‖x*‖ to reach.
    anchor : array_like, optional
        The point to which x* is the nearest minimiser. By default 0.
    max_iter : int, default 100_000
        The budget, in gradients. Factorisations do not count.
    metrics, truth, min_value, trace, keep_iterates, reference, progress
        As for `solve`. An iteration is a gradient here, and not each has an iterate: the trace takes the
        first one from each iteration that is due. "all" traces as "geometric" does.

    Returns
    -------
    Result
        With the `route` that was taken, and the `error_estimate`.

    Examples
    --------
    >>> from triga_lab import Box, LeastSquares, min_norm
    >>> problem = LeastSquares([[1, 2]], [5])
    >>> min_norm(problem).x
    array([1., 2.])
    >>> min_norm(problem, Box(upper=1.8)).x.round(4)
    array([1.4, 1.8])
    """
    check_problem(problem)
    dim = problem.dim - problem.intercept
    result = select(
        problem,
        None if anchor is None else Distance(arguments.vector("anchor", anchor, dim)),
        prox,
        rtol,
        max_iter=max_iter,
        metrics=metrics,
        truth=truth,
        min_value=min_value,
        trace=trace,
        keep_iterates=keep_iterates,
        reference=reference,
        progress=progress,
    )
    return with_origin(result, function="min_norm")


def select(
    problem: Problem,
    outer: Outer | None = None,
    prox: Prox | None = None,
    rtol: float = 1e-6,
    *,
    max_iter: int = 100_000,
    metrics: Mapping[str, Metric | Callable[..., Any]] | None = None,
    truth: Any = None,
    min_value: float | None = None,
    trace: str | int = "geometric",
    keep_iterates: bool = False,
    reference: Any = False,
    progress: bool | Progress = True,
) -> Result:
    """The minimiser of f + g with the least outer objective ω.

    The status is `converged` only if `error_estimate` ≤ `rtol`. That is an estimate, not a bound. If ω is
    as small at other minimisers, the message says so. If it has no least value on them, the status is
    `no_minimiser`.

    Parameters
    ----------
    problem : Problem
        The smooth part f.
    outer : Outer, optional
        ω: `Distance`, `Seminorm`, `ElasticNet`, a prox such as `L1`, or any problem. By default ‖x‖²/2.
    prox : Prox, optional
        The nonsmooth part g.
    rtol : float, default 1e-6
        The relative error ‖x − x*‖/‖x*‖ to reach.
    max_iter : int, default 100_000
        The budget, in gradients of f. Factorisations do not count.
    metrics, truth, min_value, trace, keep_iterates, reference, progress
        As for `solve`. An iteration is a gradient here, and not each has an iterate: the trace takes the
        first one from each iteration that is due. "all" traces as "geometric" does.

    Returns
    -------
    Result
        With the `route` that was taken, and the `error_estimate`.

    Examples
    --------
    Of the solutions of x₁ + 2x₂ = 6, the sparsest and the smoothest:

    >>> from triga_lab import L1, LeastSquares, Seminorm, select
    >>> problem = LeastSquares([[1, 2]], [6])
    >>> select(problem, L1()).x.round(4)
    array([0., 3.])
    >>> select(problem, Seminorm([[1, -1]])).x.round(4)
    array([2., 2.])
    """
    check_problem(problem)
    rtol = arguments.number("rtol", rtol, above=0, most=1)
    measured = {"metrics": metrics, "truth": truth, "reference": reference, "min_value": min_value}
    selection = TracedSelection(problem, outer, prox, max_iter, **measured)
    nonsmooth, omega, budget = selection.nonsmooth, selection.outer, selection.budget
    known = _reference(problem, nonsmooth, omega, reference, budget)
    rule = None if is_direct(problem, nonsmooth, omega) else rule_for(problem, selection.start)
    if rule:
        _check_scale(problem, selection.start, rule.step)
    record = partial(
        selection.record, trace=trace, keep_iterates=keep_iterates, step=rule.step if rule else 1.0
    )
    record(known)
    route = partial(answer_to, problem, nonsmooth, omega, rule, rtol, budget)
    answer = selection.run("min_norm" if outer is None else "select", progress, route)

    if answer.route == "svd" and reference is True:
        known = Reference.unknown("x* comes from an SVD, which cannot be its own judge")
        record(known)
    if answer.status is Status.STALLED and known.x is not None:
        error = max(norm(answer.x - known.x) / error_scale(known.x, omega.anchor), np.finfo(float).eps)
        if error <= rtol:
            answer = replace(answer, status=Status.CONVERGED, error=error)
    result = selection.result(
        answer, _explain(answer, rtol), Result, lipschitz=rule.lipschitz if rule else None
    )
    warn(selection.cautions(result))
    return with_origin(result, function="select")


def _check_scale(problem: Problem, start: Vector, step: float) -> None:
    length = norm(problem.gradient(start))
    for size in (length, step * length):
        if 0 < size < 1e-120 or 1e120 < size < math.inf:
            raise ValueError(f"problem is too badly scaled for float64 (‖∇f‖ is {length:.3g}): rescale it")


def _reference(
    problem: Problem, nonsmooth: Nonsmooth | None, outer: OuterObjective, wanted: Any, budget: int
) -> Reference:
    """What the `reference` argument asks for. x* must not come from the route that it is to judge."""
    if wanted is not True:
        return reference_for(problem, nonsmooth, wanted, budget, outer)
    if outer.is_distance and outer.anchor.any():
        return Reference.unknown("x* is what this run computes, so only a given reference can check it")
    if outer.given is not None and not outer.is_distance:
        return Reference.unknown(
            "with an outer objective x* comes from select, which cannot be its own judge"
        )
    if nonsmooth is not None:
        return Reference.unknown("with a prox x* comes from min_norm, which cannot be its own judge")
    system = problem.recentred().linear_system()
    if system is None:
        return reference_for(problem, None, True, budget)
    if problem.intercept:
        return problem.reference(budget)
    if suits_svd(system.shape, PATIENT_SVD):
        return problem.reference_from(by_svd(system.dense(), system.b, system.precision), "SVD")
    return Reference.unknown("A is too large for an SVD, and LSQR cannot be its own judge")


def _explain(answer: Answer, rtol: float) -> str:
    route, used = _NAMES[answer.route], f"{answer.gradients:,} gradients"
    error = (
        f"an estimated relative error of {answer.error:.1g}"
        if answer.error < math.inf
        else "an unknown error"
    )
    if answer.status is Status.CONVERGED:
        cost = f" with {used}" if answer.gradients else ""
        many = "" if answer.unique else " x is one of many minimisers with the least ω."
        return f"{route} reached {error}{cost}.{many}"
    said = {
        Status.NO_MINIMISER: "",
        Status.DIVERGED: f"{route} overflowed after {used}. ",
        Status.STALLED: f"{route} stopped at {error} after {used}, short of {rtol:g}. ",
        Status.MAX_ITER: f"{route} ran out of its budget, after {used}, before it could confirm {rtol:g}. ",
    }
    return said[answer.status] + answer.remark.removesuffix(".") + "."
