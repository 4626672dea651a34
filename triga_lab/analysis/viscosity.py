"""The viscosity curve: x_ε minimises f(x) + ε‖x‖²/2, and tends to x* as ε → 0."""

from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import DOUBLE, Rows
from triga_lab.linalg.least_norm import PATIENT_SVD, suits_svd
from triga_lab.problems.base import Problem, check_problem
from triga_lab.problems.proximal import Resolvent

_BUDGET = 100_000


def viscosity_curve(problem: Problem, eps: Any) -> Rows:
    """The minimisers x_ε of f(x) + ε‖x‖²/2, which tend to x* as ε → 0.

    They come from an SVD for small least squares, and else from Newton's method with conjugate gradients.

    Parameters
    ----------
    problem : Problem
        The objective f.
    eps : float or array_like
        Positive values of ε. Each solve starts from the one before, so falling values are the quickest.

    Returns
    -------
    ndarray
        x_ε for each ε, one a row.
    """
    check_problem(problem)
    eps = arguments.vector("eps", np.atleast_1d(eps), None)
    if not (eps > 0).all():
        raise ValueError(f"eps must be positive, got {eps.min():g}")
    if (system := problem.linear_system()) and suits_svd(system.shape, PATIENT_SVD):
        left, sigma, right = np.linalg.svd(system.dense(), full_matrices=False)
        sigma[sigma <= sigma[0] * DOUBLE * max(system.shape)] = 0
        return (sigma * (system.b @ left) / (sigma**2 + eps[:, np.newaxis])) @ right

    resolvent, origin = Resolvent(problem), np.zeros(problem.dim)
    curve, x, first_gradient = np.empty((len(eps), problem.dim)), origin, resolvent.gradient_at_origin
    for row, weight in zip(curve, eps, strict=True):
        size = max(np.linalg.norm(x), first_gradient / (problem.lipschitz + weight))
        tolerance = 1e-12 * size + 1e-13 * (problem.lipschitz * size + first_gradient) / weight
        found = resolvent.newton(origin, 1 / weight, x, tolerance, _BUDGET)
        if not found.reached:
            raise ValueError(f"eps = {weight:.3g} is too small: x_ε takes more than {_BUDGET:,} gradients")
        row[:] = x = found.x
    return curve
