"""The ways to x*. Plain least squares with a distance as ω is linear algebra. All else is a continuation."""

import math
from dataclasses import replace

import numpy as np

from triga_lab.arrays import DOUBLE, Vector, norm
from triga_lab.engine.result import Status
from triga_lab.engine.steps import StepRule, rule_at
from triga_lab.linalg.krylov import LinearSystem, Watch
from triga_lab.linalg.least_norm import PATIENT_SVD, by_lsqr, by_svd, suits_svd, uneven
from triga_lab.problems.base import Problem
from triga_lab.problems.nonsmooth import Nonsmooth
from triga_lab.problems.outer_objective import OuterObjective
from triga_lab.selection.stages import Answer, SelectionTask, error_scale


def is_direct(problem: Problem, nonsmooth: Nonsmooth | None, outer: OuterObjective) -> bool:
    """Whether LSQR or an SVD gives x*, so that no step size is needed."""
    return nonsmooth is None and outer.is_distance and problem.recentred().linear_system() is not None


def answer_to(
    problem: Problem,
    nonsmooth: Nonsmooth | None,
    outer: OuterObjective,
    rule: StepRule | None,
    rtol: float,
    budget: int,
    watch: Watch = lambda gradients, x: None,
    strict: bool = False,
) -> Answer:
    """x*, by the route that suits. The arguments are those of a `SelectionTask`."""
    from triga_lab.selection.continuation import Continuation  # which loads SciPy's linear algebra

    problem = problem.recentred()
    system = None if nonsmooth else problem.linear_system()
    if system and outer.is_distance:
        return _by_least_squares(system, outer.anchor, rtol, budget, watch)
    rule = rule or rule_at(problem, nonsmooth.project(outer.anchor) if nonsmooth else outer.anchor)
    return Continuation(SelectionTask(problem, nonsmooth, rule, outer, rtol, budget, watch, strict)).run()


def _by_least_squares(system: LinearSystem, anchor: Vector, rtol: float, budget: int, watch: Watch) -> Answer:
    """By LSQR. An SVD takes over where that is affordable, and LSQR is in doubt or has cost as much."""
    from triga_lab.linalg.gram import blas  # which loads SciPy's linear algebra

    system = replace(system, b=system.b - system.forward(anchor))
    affordable, route, used, side = suits_svd(system.shape, PATIENT_SVD), "lsqr", 0, min(system.shape)
    direct = affordable and (uneven(system.column_lengths) or system.precision > DOUBLE)
    if not direct:
        found = by_lsqr(system, budget, lambda gradients, x: watch(gradients, anchor + x), probe=True)
        used = found.iterations
        as_costly = used > side and used * system.work > math.prod(system.shape) * side
        direct = affordable and found.error > rtol and (found.finished or as_costly)
    if direct:
        with blas().limit(limits=1):
            found, route = by_svd(system.dense(), system.b, system.precision), "svd"

    x = anchor + found.x
    if not np.isfinite(x).all():
        return Answer(anchor, Status.DIVERGED, used, math.inf, route, "Rescale the problem.")
    if not found.finished:
        return Answer(x, Status.MAX_ITER, used, math.inf, route, "Raise max_iter.")
    error = found.error * (norm(found.x) / error_scale(x, anchor)) if found.error < math.inf else math.inf
    if error <= rtol:
        return Answer(x, Status.CONVERGED, used, error, route)
    advice = "Compute in float64" if system.precision > DOUBLE else "Centre and rescale the columns"
    remark = f"Here {found.doubt}. {advice}."
    if not found.doubt:
        remark = f"Rounding is in the way. {advice}, or ask for less."
    return Answer(x, Status.STALLED, used, error if error < 0.1 else math.inf, route, remark)
