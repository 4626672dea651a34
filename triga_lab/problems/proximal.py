"""The proximal map of f itself, which implicit methods need."""

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.linalg.newton import NewtonCg, ProximalPoint
from triga_lab.problems.base import Problem

_ACCURACY, _ROUNDINGS, _INNER_BUDGET = 1e-12, 8, 1_000_000


class Resolvent:
    """prox_{t f}, to 1e-12 or to rounding. Each call starts from the `move` that the last one made."""

    def __init__(self, problem: Problem, move: Vector | None = None):
        origin = np.zeros(problem.dim)
        constant = problem.hessian_routine(origin) if problem.affine_gradient else None
        self.newton = NewtonCg(
            problem.gradient_routine(), problem.hessian_routine, constant, problem.gradient_work
        )
        self.gradient_at_origin = float(np.linalg.norm(problem.gradient(origin)))  # its norm
        self.move = origin if move is None else move

    def __call__(self, y: Vector, t: float, lipschitz: float, precision: float) -> ProximalPoint:
        size = max(np.linalg.norm(y), np.linalg.norm(y + self.move))
        noise = _ROUNDINGS * precision * t * (lipschitz * size + self.gradient_at_origin)
        found = self.newton(y, t, y + self.move, float(_ACCURACY * size + noise), _INNER_BUDGET)
        if found.gradients >= _INNER_BUDGET - 2:
            raise RuntimeError(f"the prox of f is too ill-conditioned with the step {t:.3g}: lower it")
        self.move = found.x - y
        return found
