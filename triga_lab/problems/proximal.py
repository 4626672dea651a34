"""The proximal map of f itself, by Newton's method with conjugate gradients."""

from dataclasses import dataclass

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.kernels.krylov import conjugate_gradients
from triga_lab.problems.base import Problem

_FORCING = 1e-3  # by which CG reduces the residual in one Newton step
_HALVINGS = 40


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
