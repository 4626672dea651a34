"""The ways to x*. The continuation serves every problem. Plain least squares has shorter ways:

- With a distance as ω, x* is a minimum-norm solution.
- If A is small, an SVD gives all minimisers, as an affine set. A quadratic ω is minimised on it directly.
  Any other gets the continuation, with the squared distance to that set as f, whose curvature is 0 or 1.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from triga_lab.arrays import DOUBLE, Vector, norm, probes
from triga_lab.engine.result import Status
from triga_lab.engine.steps import StepRule, rule_at
from triga_lab.linalg.krylov import LinearSystem, Watch
from triga_lab.linalg.least_norm import (
    PATIENT_SVD,
    QUICK_SVD,
    Solutions,
    by_lsqr,
    by_svd,
    solutions_by_svd,
    suits_svd,
    uneven,
)
from triga_lab.problems.base import Problem
from triga_lab.problems.least_squares import LeastSquares
from triga_lab.problems.nonsmooth import Nonsmooth
from triga_lab.problems.outer_objective import OuterObjective
from triga_lab.selection.stages import Answer, SelectionTask, error_scale

_FLATTEST = 1e-7  # of ω's largest singular value. Below it the continuation decides whether x* is unique.
_SAFETY = 3  # times the effect of one sample of rounding errors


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
    from triga_lab.linalg.gram import blas
    from triga_lab.selection.continuation import Continuation  # which loads SciPy's linear algebra

    problem = problem.recentred()
    system = None if nonsmooth else problem.linear_system()
    if system and outer.is_distance:
        return _by_least_squares(system, outer.anchor, rtol, budget, watch)
    rounding = 0.0
    hurried = strict and system is not None and not problem.uneven
    if system and suits_svd(system.shape, QUICK_SVD if hurried else PATIENT_SVD):
        with blas().limit(limits=1):
            sets = solutions_by_svd(system.dense(), system.b, system.precision)
            answer = _on_affine_set(sets, outer) if sets else None
        if answer and answer.error <= rtol:
            return answer
        uncertainty = _SAFETY * _apart(*sets) if sets else math.inf
        if uncertainty <= rtol / 10:  # the same minimisers, from orthonormal rows
            rows = sets[0].row_space.T
            problem = LeastSquares(rows, rows @ sets[0].shortest, lipschitz=1.0)
            rule, rounding = None, uncertainty
    rule = rule or rule_at(problem, nonsmooth.project(outer.anchor) if nonsmooth else outer.anchor)
    task = SelectionTask(problem, nonsmooth, rule, outer, rtol - rounding, budget, watch, strict)
    answer = Continuation(task).run()
    return replace(answer, error=answer.error + rounding)


def _apart(exact: Solutions, perturbed: Solutions) -> float:
    """The relative distance between the shortest solutions, plus the angle between the two sets."""
    probe = perturbed.row_space @ probes().standard_normal(exact.row_space.shape[1])
    angle = norm(probe - exact.row_space @ (probe @ exact.row_space))
    return angle + norm(exact.shortest - perturbed.shortest) / (norm(exact.shortest) or 1.0)


def _on_affine_set(sets: tuple[Solutions, ...], outer: OuterObjective) -> Answer | None:
    """For a quadratic ω whose curvature on the set is clear. The error is how far a perturbed set moves x."""
    dim, rank = sets[0].row_space.shape
    if rank == dim:
        x, other, unique = sets[0].shortest, sets[1].shortest, True
    elif found := _minimise_quadratic(sets, outer):
        x, other, unique = found
    else:
        return None
    error = _SAFETY * norm(other - x) / error_scale(x, outer.anchor) + DOUBLE
    return Answer(x, Status.CONVERGED, 0, error, "svd", unique=unique)


def _minimise_quadratic(
    sets: tuple[Solutions, ...], outer: OuterObjective
) -> tuple[Vector, Vector, bool] | None:
    """Where ω is least on each of the two sets, and whether nowhere else. None if ω does not suit."""
    from scipy import linalg

    h, row_space = outer.smooth, sets[0].row_space
    if h is None or outer.nonsmooth or not h.affine_gradient:
        return None
    if outer.diagonal is not None:
        C = sparse.diags_array(np.sqrt(outer.diagonal))  # ∇²h = CᵀC
    elif h.hessian_source == "factors":
        C = h.hessian_factors()(outer.anchor)
    else:
        return None
    # The directions within the set along which ω varies. If C has few rows, they are not all.
    dim, rank = row_space.shape
    unique = C.shape[0] >= dim - rank
    if not suits_svd((dim, dim if unique else rank + C.shape[0]), PATIENT_SVD):
        return None
    spanning = row_space if unique else np.c_[row_space, C.T @ np.eye(C.shape[0])]
    flats = np.linalg.qr(spanning, mode="complete" if unique else "reduced")[0][:, rank:]
    triangle = np.linalg.qr(C @ flats, mode="r")
    least = linalg.lapack.dtrcon(triangle)[0] * np.abs(triangle).sum(axis=0).max()  # nearly σ_min
    if not least > _FLATTEST * math.sqrt(h.lipschitz):
        return None

    def minimise(one: Solutions, x: Vector) -> Vector:
        """By Newton steps. Those after the first remove its rounding errors."""
        rows = one.row_space
        for _ in range(3):
            x = x - rows @ ((x - one.shortest) @ rows)
            gradient = h.gradient(x)
            within = (gradient - rows @ (gradient @ rows)) @ flats
            x = x - flats @ linalg.cho_solve((triangle, False), within)
        return x

    x = minimise(sets[0], sets[0].shortest)
    return x, minimise(sets[1], x), unique


def _by_least_squares(system: LinearSystem, anchor: Vector, rtol: float, budget: int, watch: Watch) -> Answer:
    """By LSQR. An SVD takes over where that is affordable, and LSQR is in doubt or has cost as much."""
    from triga_lab.linalg.gram import blas  # which loads SciPy's linear algebra

    system = replace(system, b=system.b - system.forward(anchor))
    route, used, side = "lsqr", 0, min(system.shape)
    affordable = suits_svd(system.shape, PATIENT_SVD)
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
    if found.doubt:
        remark = f"Here {found.doubt}. {advice}."
    else:
        remark = f"Rounding is in the way. {advice}, or ask for less."
    return Answer(x, Status.STALLED, used, error if error < 0.1 else math.inf, route, remark)
