"""The viscosity curve: x_ε minimises f(x) + ε‖x‖²/2, and tends to x* as ε → 0."""

from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows
from triga_lab.problems.base import Problem, check_problem
from triga_lab.problems.least_squares import LeastSquares
from triga_lab.problems.proximal import Proximal

_SVD_WORK, _BUDGET = 2 * 10**9, 100_000


def viscosity_curve(problem: Problem, eps: Any) -> Rows:
    """x_ε for each ε, one a row: from an SVD for small least squares, and else by Newton-CG."""
    check_problem(problem)
    eps = arguments.vector("eps", np.atleast_1d(eps), None)
    if not (eps > 0).all():
        raise ValueError(f"eps must be positive, got {eps.min():g}")
    if isinstance(problem, LeastSquares) and problem.suits_svd(_SVD_WORK):
        left, sigma, right = np.linalg.svd(problem.matrix().toarray(), full_matrices=False)
        sigma[sigma <= sigma[0] * np.finfo(float).eps * max(problem.shape)] = 0
        return (sigma * (problem.b @ left) / (sigma**2 + eps[:, np.newaxis])) @ right

    proximal, origin = Proximal(problem), np.zeros(problem.dim)
    curve, x, pull = np.empty((len(eps), problem.dim)), origin, np.linalg.norm(problem.gradient(origin))
    for row, weight in zip(curve, eps, strict=True):
        size = max(np.linalg.norm(x), pull / (problem.lipschitz + weight))
        tolerance = 1e-12 * size + 1e-13 * (problem.lipschitz * size + pull) / weight
        found = proximal(origin, 1 / weight, x, tolerance, _BUDGET)
        if not found.reached:
            raise ValueError(f"eps = {weight:.3g} is too small: x_ε takes more than {_BUDGET:,} gradients")
        row[:] = x = found.x
    return curve
