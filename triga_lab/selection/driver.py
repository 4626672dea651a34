"""`select` and `min_norm` check their arguments, trace a route, and say how it ended."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector, norm
from triga_lab.engine.metrics import Meter, Metric, metrics_of
from triga_lab.engine.progress import Progress, reporter
from triga_lab.engine.recorder import Recorder, next_due
from triga_lab.engine.result import Result, Status
from triga_lab.engine.state import Origin
from triga_lab.engine.steps import rule_for
from triga_lab.errors import warn
from triga_lab.kernels.clocks import Clock, clocks
from triga_lab.linalg.least_norm import PATIENT_SVD, by_svd, suits_svd
from triga_lab.problems.base import Problem, Reference, check_problem
from triga_lab.problems.nonsmooth import Nonsmooth, nonsmooth_of
from triga_lab.problems.outer_objective import OuterObjective, norm_of, outer_of
from triga_lab.problems.outers import Distance, Outer
from triga_lab.proxes import Prox
from triga_lab.selection.reference import reference_for
from triga_lab.selection.routes import answer_to, is_direct
from triga_lab.selection.stages import Answer, error_scale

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
    rtol : float
        The relative error ‖x − x*‖/‖x*‖ to reach.
    anchor : array_like, optional
        The point to which x* is the nearest minimiser. By default 0.
    max_iter : int
        The budget, in gradients. Factorisations do not count.
    metrics, truth, min_value, trace, keep_iterates, reference, progress
        As for `solve`. An iteration is a gradient here, and not each has an iterate: the trace takes the
        first one from each iteration that is due. "all" traces as "geometric" does.

    Returns
    -------
    Result
        With the `route` that was taken, and the `error_estimate`.
    """
    check_problem(problem)
    dim = problem.dim - problem.intercept
    return select(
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
    rtol : float
        The relative error ‖x − x*‖/‖x*‖ to reach.
    max_iter : int
        The budget, in gradients of f. Factorisations do not count.
    metrics, truth, min_value, trace, keep_iterates, reference, progress
        As for `solve`. An iteration is a gradient here, and not each has an iterate: the trace takes the
        first one from each iteration that is due. "all" traces as "geometric" does.

    Returns
    -------
    Result
        With the `route` that was taken, and the `error_estimate`.
    """
    check_problem(problem)
    nonsmooth = nonsmooth_of(prox, problem)
    rtol = arguments.number("rtol", rtol, above=0, most=1)
    budget = arguments.integer("max_iter", max_iter, least=1)
    omega = outer_of(outer, problem) or norm_of(problem)
    if obstacle := omega.obstacle(nonsmooth):
        raise ValueError(obstacle)
    centre, direct = omega.anchor, is_direct(problem, nonsmooth, omega)

    known = _reference(problem, nonsmooth, omega, reference, budget)
    origin = Origin(problem, centre, None, budget, outer=outer).measuring(
        problem.dim, metrics, truth, reference, min_value
    )
    own, start = metrics_of(metrics, origin.truth), nonsmooth.project(centre) if nonsmooth else centre

    def recording(known: Reference) -> Recorder:
        meter = Meter(problem, problem.gradient_routine(), nonsmooth, known, own, origin.min_value, omega)
        return Recorder(meter, "geometric" if trace == "all" else trace, keep_iterates)

    recorder = recording(known)
    recorder.meter.try_at(start)
    rule = None if direct else rule_for(problem, start)
    if rule:
        _check_scale(problem, start, rule.step)
    recorder.use_step(rule.step if rule else 1.0)
    clock = Clock()
    with reporter(progress, "min_norm" if outer is None else "select") as report:
        tracer = _Tracer(recorder, centre, lambda gradients: report(gradients, budget))
        with clock.running():
            tracer.begin()
            answer = answer_to(problem, nonsmooth, omega, rule, rtol, budget, tracer)
    clock.add(tracer.clock, share=-1)
    if answer.route == "svd" and reference is True:
        known = Reference.unknown("x* comes from an SVD, which cannot be its own judge")
        tracer = _Tracer(recorder := recording(known), centre, lambda _: None)
    tracer.end(answer.gradients, answer.x)
    if answer.status is Status.STALLED and known.x is not None:
        error = max(norm(answer.x - known.x) / error_scale(known.x, centre), np.finfo(float).eps)
        answer = replace(answer, status=Status.CONVERGED, error=error) if error <= rtol else answer
    traced = recorder.trace(answer.gradients, clock.cpu)
    traced = traced if answer.unique else replace(traced, distance=None)
    warn(recorder.meter.cautions(traced))
    return Result(
        x=answer.x.copy(),
        previous=answer.x.copy(),
        iterations=answer.gradients,
        status=answer.status,
        message=_explain(answer, rtol),
        cpu_time=clock.cpu,
        wall_time=clock.wall,
        gradients=answer.gradients,
        gradient_norm=traced.gradient_norm[-1].item(),
        relative_error=recorder.relative_error(traced) if answer.unique else None,
        step=None,
        method=None,
        trace=traced,
        prox=prox,
        outer=outer,
        route=answer.route,
        error_estimate=answer.error,
        lipschitz=rule.lipschitz if rule else None,
        _origin=origin,
    )


def _check_scale(problem: Problem, start: Vector, step: float) -> None:
    length = norm(problem.gradient(start))
    for size in (length, step * length):
        if 0 < size < 1e-120 or 1e120 < size < math.inf:
            raise ValueError(f"problem is too badly scaled for float64 (‖∇f‖ is {length:.3g}): rescale it")


def _reference(
    problem: Problem, nonsmooth: Nonsmooth | None, outer: OuterObjective, wanted: Any, budget: int
) -> Reference:
    if wanted is True and outer.is_distance and outer.anchor.any():
        return Reference.unknown(
            "the minimiser nearest to an anchor is unknown, unless it is given as reference"
        )
    if wanted is True and outer.given is not None and not outer.is_distance:
        return Reference.unknown(
            "with an outer objective x* comes from select, which cannot be its own judge"
        )
    if wanted is True and nonsmooth is not None:
        return Reference.unknown("with a prox x* comes from min_norm, which cannot be its own judge")
    if wanted is True and (system := problem.recentred().linear_system()):
        if problem.intercept:
            return problem.reference(budget)
        if suits_svd(system.shape, PATIENT_SVD):
            return problem.reference_from(by_svd(system.dense(), system.b, system.precision), "SVD")
        return Reference.unknown("A is too large for an SVD, and LSQR cannot be its own judge")
    return reference_for(problem, nonsmooth, wanted, budget, None if wanted is True else outer)


def _explain(answer: Answer, rtol: float) -> str:
    route, used = _NAMES[answer.route], f"{answer.gradients:,} gradients"
    error = (
        f"an estimated relative error of {answer.error:.1g}"
        if answer.error < math.inf
        else "an unknown error"
    )
    if answer.status is Status.CONVERGED:
        many = " x is one of many minimisers with the least ω." * (not answer.unique)
        return f"{route} reached {error}" + (f" with {used}." if answer.gradients else ".") + many
    said = {
        Status.NO_MINIMISER: "",
        Status.DIVERGED: f"{route} overflowed after {used}. ",
        Status.STALLED: f"{route} stopped at {error} after {used}, short of {rtol:g}. ",
        Status.MAX_ITER: f"{route} ran out of its budget, after {used}, before it could confirm {rtol:g}. ",
    }
    return said[answer.status] + answer.remark.removesuffix(".") + "."


class _Tracer:
    """Records iterates as the gradients mount up. They are not consecutive, so the velocity is NaN."""

    def __init__(self, recorder: Recorder, start: Vector, report: Callable[[int], None]):
        self._recorder, self._report, self._due = recorder, report, next_due(recorder.sampling, 0)
        self._held = 0, start, 0.0  # recorded late, because the answer may come at the same count
        self.clock, self._began = Clock(), 0.0

    def begin(self) -> None:
        self._began = clocks()[0]

    def __call__(self, gradients: int, x: Vector) -> None:
        spent = clocks()[0] - self._began - self.clock.cpu
        with self.clock.running():
            if gradients >= self._due:
                self._due = next_due(self._recorder.sampling, gradients)
                self._record(*self._held)
                self._held = gradients, x.copy(), spent
            self._report(gradients)

    def end(self, gradients: int, x: Vector) -> None:
        if self._held[0] < gradients:
            self._record(*self._held)
        self._record(gradients, x, 0.0)

    def _record(self, gradients: int, x: Vector, cpu_time: float) -> None:
        self._recorder.record_one(gradients, np.full_like(x, np.nan), x, gradients, cpu_time)
