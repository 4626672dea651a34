"""The proximal map of f itself, by Newton's method with conjugate gradients."""

from dataclasses import dataclass

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.kernels.krylov import conjugate_gradients
from triga_lab.problems.base import Problem

_FORCING = 1e-3  # by which CG reduces the residual in one Newton step
_HALVINGS = 40
_ACCURACY, _ROUNDINGS, _INNER_BUDGET = 1e-12, 8, 1_000_000


@dataclass(frozen=True)
class ProximalPoint:
    x: Vector
    slope: Vector  # ∇f(x)
    gradients: int  # a product with the Hessian counts as one, and so does setting it up
    reached: bool


class Proximal:
    """Minimises t f(x) + ‖x − v‖²/2. That is 1-strongly convex, so its gradient bounds the error."""

    def __init__(self, problem: Problem):
        self._problem, self._gradient = problem, problem.gradient_routine()
        self._fixed_hessian = (
            problem.hessian_routine(np.zeros(problem.dim)) if problem.affine_gradient else None
        )

    def __call__(self, v: Vector, t: float, start: Vector, tolerance: float, budget: int) -> ProximalPoint:
        x, slope, used = start, self._gradient(start), 1
        while (size := np.linalg.norm(residual := t * slope + x - v)) > tolerance:
            if (affordable := budget - used - 2) < 1 or not np.isfinite(size):
                break
            hessian = self._fixed_hessian or self._problem.hessian_routine(x)
            used += not self._fixed_hessian
            target = max(tolerance / 2, 0.0 if self._fixed_hessian else _FORCING * float(size))
            step, products = conjugate_gradients(
                hessian, t, -residual, target, affordable, self._problem.gradient_work
            )
            used += products
            for _ in range(min(_HALVINGS, budget - used)):
                trial, used = self._gradient(x + step), used + 1
                after = t * trial + x + step - v
                # Short of the lowest point on the line, or beyond it with a much smaller gradient.
                if after @ step <= 0 or np.linalg.norm(after) <= size / 2:
                    break
                step = step / 2
            else:
                break
            if np.array_equal(x + step, x):
                break
            x, slope = x + step, trial
        return ProximalPoint(x, slope, used, bool(size <= tolerance))


class Resolvent:
    """prox_{t f}, to 1e-12 or to rounding. Each call starts from the `move` that the last one made."""

    def __init__(self, problem: Problem, move: Vector | None = None):
        self._proximal, origin = Proximal(problem), np.zeros(problem.dim)
        self._pull, self.move = np.linalg.norm(problem.gradient(origin)), origin if move is None else move

    def __call__(self, y: Vector, t: float, lipschitz: float, precision: float) -> ProximalPoint:
        size = max(np.linalg.norm(y), np.linalg.norm(y + self.move))
        noise = _ROUNDINGS * precision * t * (lipschitz * size + self._pull)
        found = self._proximal(y, t, y + self.move, float(_ACCURACY * size + noise), _INNER_BUDGET)
        if found.gradients >= _INNER_BUDGET - 2:
            raise RuntimeError(f"the prox of f is too ill-conditioned with the step {t:.3g}: lower it")
        self.move = found.x - y
        return found
