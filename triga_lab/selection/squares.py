"""Least squares without a prox, which needs no continuation."""

import math

import numpy as np

from triga_lab.arrays import Vector, norm
from triga_lab.engine.result import Status
from triga_lab.problems.least_squares import PATIENT_SVD, LeastSquares
from triga_lab.problems.precision import DOUBLE
from triga_lab.selection.continuation import blas
from triga_lab.selection.stages import Ending, Watch, error_scale


def shortest(problem: LeastSquares, anchor: Vector, rtol: float, budget: int, watch: Watch) -> Ending:
    """By LSQR. An SVD takes over where that is affordable, and LSQR is in doubt or has cost as much."""
    residual = problem.b - problem.product_routine()(anchor)
    affordable, route, used = problem.suits_svd(PATIENT_SVD), "lsqr", 0
    if direct := affordable and (problem.uneven or problem.precision > DOUBLE):
        found = None
    else:
        found = problem.by_lsqr(residual, budget, lambda gradients, x: watch(gradients, anchor + x))
        used = found.iterations
        spent = used * problem.gradient_work > math.prod(problem.shape) * min(problem.shape)
        direct = (
            affordable and found.error > rtol and (found.finished or (spent and used > min(problem.shape)))
        )
    if direct or found is None:
        with blas().limit(limits=1):
            found, route = problem.by_svd(residual), "svd"

    x = anchor + found.x
    if not np.isfinite(x).all():
        return Ending(anchor, Status.DIVERGED, used, math.inf, route, "Rescale the problem.")
    if not found.finished:
        return Ending(x, Status.MAX_ITER, used, math.inf, route, "Raise max_iter.")
    error = found.error * (norm(found.x) / error_scale(x, anchor)) if found.error < math.inf else math.inf
    if error <= rtol:
        return Ending(x, Status.CONVERGED, used, error, route)
    advice = "Compute in float64" if problem.precision > DOUBLE else "Centre and rescale the columns"
    remark = (
        f"Here {found.doubt}. {advice}."
        if found.doubt
        else f"Rounding is in the way. {advice}, or ask for less."
    )
    return Ending(x, Status.STALLED, used, error if error < 0.1 else math.inf, route, remark)
