"""`min_norm` chooses a route, traces it, and says what its ending means."""

import importlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector, norm
from triga_lab.kernels.compiler import clocks
from triga_lab.problems.base import Problem, Reference, check_problem
from triga_lab.problems.least_squares import LeastSquares
from triga_lab.problems.terms import SeparableTerm, Term, term_of
from triga_lab.proxes import Prox
from triga_lab.selection.continuation import Continuation, Ending, Watch, error_scale
from triga_lab.solver.progress import Progress, reporter
from triga_lab.solver.recorder import Recorder, reference_for
from triga_lab.solver.result import Result, Status
from triga_lab.solver.stepper import Clock
from triga_lab.solver.steps import rule_for

_PATIENT_SVD = 2 * 10**9  # m · n · min(m, n): a second or so


def min_norm(
    problem: Problem,
    prox: Prox | None = None,
    rtol: float = 1e-6,
    *,
    anchor: Any = None,
    max_iter: int = 100_000,
    trace: str = "geometric",
    keep_iterates: bool = False,
    reference: Any = False,
    progress: bool | Progress = True,
) -> Result:
    """The minimiser of f + g that is nearest to `anchor`, by default the one of least norm.

    Plain least squares goes to LSQR, and every other problem to a continuation in ε. The status is
    `converged` only if `error_estimate` ≤ `rtol`. That is an estimate, not a proven bound.

    Args:
        prox: The nonsmooth term g.
        rtol: The relative error ‖x − x*‖/‖x*‖ to reach.
        max_iter: The budget, in gradients.
        trace, keep_iterates, reference, progress: As for `solve`. "all" traces as "geometric" does.
    """
    check_problem(problem)
    term = term_of(prox, problem.dim)
    rtol = arguments.number("rtol", rtol, above=0, most=1)
    budget = arguments.integer("max_iter", max_iter, least=1)
    centre = np.zeros(problem.dim) if anchor is None else arguments.vector("anchor", anchor, problem.dim)
    squares = problem if isinstance(problem, LeastSquares) and prox is None else None

    known = _reference(problem, term, reference, budget, anchored=bool(centre.any()))
    recorder = Recorder(problem, problem.gradient_routine(), term, known, trace, keep_iterates)
    rule = None if squares else rule_for(problem, term.project(centre) if term else centre)
    if rule:
        _check_scale(problem, term.project(centre) if term else centre, rule.step)
    recorder.use_step(rule.step if rule else 1.0)
    clock = Clock()
    with reporter(progress, "min_norm") as report:
        tracer = _Tracer(recorder, centre, trace != "ends", lambda gradients: report(gradients, budget))
        if proof := _no_minimiser(problem, term, budget):
            ending = Ending(centre, Status.NO_MINIMISER, 0, math.inf)
        elif rule is None:
            assert squares
            importlib.import_module("scipy.linalg")  # for the error estimate, and not under the clock
            with clock.running():
                tracer.begin()
                ending = _by_lsqr(squares, centre, rtol, budget, tracer)
        else:
            continuation = Continuation(problem, term, rule, centre, budget, tracer)
            with clock.running():
                tracer.begin()
                ending = continuation.run(rtol)
    clock.add(tracer.clock, share=-1)
    tracer.end(ending.gradients, ending.x)
    return Result(
        x=ending.x.copy(),
        previous=ending.x.copy(),
        iterations=ending.gradients,
        status=ending.status,
        message=f"{proof}." if proof else _explain(ending, "LSQR" if squares else "Continuation", rtol),
        cpu_time=clock.cpu,
        wall_time=clock.wall,
        gradients=ending.gradients,
        gradient_norm=recorder.last("gradient_norm"),
        relative_error=recorder.relative_error,
        step=None,
        method=None,
        trace=recorder.trace(ending.gradients, clock.cpu),
        prox=prox,
        route="lsqr" if squares else "continuation",
        error_estimate=ending.error,
        lipschitz=rule.lipschitz if rule else None,
    )


def _check_scale(problem: Problem, start: Vector, step: float) -> None:
    slope = norm(problem.gradient(start))
    for size in (slope, step * slope):
        if 0 < size < 1e-120 or 1e120 < size < math.inf:
            raise ValueError(f"problem is too badly scaled for float64 (‖∇f‖ is {slope:.3g}): rescale it")


def _no_minimiser(problem: Problem, term: Term | None, budget: int) -> str | None:
    if term is None:
        return problem.no_minimiser(None, budget)
    return problem.no_minimiser(term.free_directions(), budget) if isinstance(term, SeparableTerm) else None


def _by_lsqr(problem: LeastSquares, anchor: Vector, rtol: float, budget: int, watch: Watch) -> Ending:
    residual = problem.b - problem.product_routine()(anchor)
    found = problem.by_lsqr(residual, budget, lambda gradients, x: watch(gradients, anchor + x))
    x = anchor + found.x
    if not found.finished:
        return Ending(
            x, Status.MAX_ITER if np.isfinite(x).all() else Status.DIVERGED, found.iterations, math.inf
        )
    error = found.error * (norm(found.x) / error_scale(x, anchor)) if found.error < math.inf else math.inf
    return Ending(x, Status.CONVERGED if error <= rtol else Status.STALLED, found.iterations, error)


def _reference(problem: Problem, term: Term | None, wanted: Any, budget: int, anchored: bool) -> Reference:
    if wanted is True and anchored:
        return Reference.unknown(
            "the minimiser nearest to an anchor is unknown, unless it is given as reference"
        )
    if wanted is True and isinstance(problem, LeastSquares) and term is None:
        if problem.suits_svd(_PATIENT_SVD):
            return problem.reference_by_svd()
        return Reference.unknown("A is too large for an SVD, and LSQR cannot be its own judge")
    return reference_for(problem, term, wanted, budget)


def _explain(ending: Ending, route: str, rtol: float) -> str:
    used, error = f"{ending.gradients:,} gradients", f"an estimated relative error of {ending.error:.1g}"
    if ending.status is Status.CONVERGED:
        return f"{route} reached {error} with {used}."
    if ending.status is Status.DIVERGED:
        return f"{route} overflowed after {used}. Check the gradient and L."
    if ending.growing:
        hint = "‖x‖ keeps growing as ε falls: the problem has no minimiser, or is very ill-conditioned."
    elif ending.status is Status.STALLED:
        hint = "Rescale the columns, or ask for less."
    else:
        hint = "Raise max_iter."
    if ending.status is Status.STALLED:
        return f"{route} stopped at {error} after {used}: rounding keeps {rtol:g} out of reach. {hint}"
    return f"{route} ran out of its budget of {used} before it could confirm an error below {rtol:g}. {hint}"


class _Tracer:
    """Records iterates as the gradients mount up. They are not consecutive, so the velocity is NaN."""

    def __init__(self, recorder: Recorder, start: Vector, sample: bool, report: Callable[[int], None]):
        self._recorder, self._sample, self._report = recorder, sample, report
        self._held = 0, start, 0.0  # recorded late, because the answer may come at the same count
        self.clock, self._began = Clock(), 0.0

    def begin(self) -> None:
        self._began = clocks()[0]

    def __call__(self, gradients: int, x: Vector) -> None:
        spent = clocks()[0] - self._began - self.clock.cpu
        with self.clock.running():
            if self._sample and gradients > 1.1 * self._held[0]:
                self._record(*self._held)
                self._held = gradients, x.copy(), spent
            self._report(gradients)

    def end(self, gradients: int, x: Vector) -> None:
        if self._held[0] < gradients:
            self._record(*self._held)
        self._record(gradients, x, 0.0)

    def _record(self, gradients: int, x: Vector, cpu_time: float) -> None:
        self._recorder.record_one(gradients, np.full_like(x, np.nan), x, gradients, cpu_time)
