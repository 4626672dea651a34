"""Damped Newton's method for smooth convex functions, and the line search."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from triga_lab.arrays import Vector, norm
from triga_lab.kernels.routine import Routine
from triga_lab.linalg.krylov import LeastNorm, LinearSystem, conjugate_gradients
from triga_lab.linalg.least_norm import by_lsqr, by_svd

_FORCING = 1e-3  # by which CG reduces the residual in one Newton step
_HALVINGS, _STEPS = 40, 40


def line_search(
    derivative: Callable[[float], float],
    low: float,
    high: float,
    overshoot: float,
    share: float = 0.01,
    steps: int = 30,
) -> float:
    """A step length in (0, 1] for a convex function whose derivative is `low` at 0 and `high` at 1.

    It is 1 if `high` is at most `overshoot` · |low|. Else the Illinois method finds where the derivative is
    within `share` · |low| of zero. Values are not used: they lose their digits long before derivatives do.
    """
    if not (low < 0 and high > -overshoot * low):
        return 1.0
    a, b, t, enough = 0.0, 1.0, 1.0, -share * low
    moved = None  # the end of [a, b] that moved last. If it moves again, the other's value is halved.
    for _ in range(steps):
        t = a + (b - a) * (low / (low - high) if math.isfinite(high) else 0.1)
        value = derivative(t)
        if abs(value) <= enough:
            break
        if value < 0:
            if moved == "a":
                high /= 2
            a, low, moved = t, value, "a"
        else:
            if moved == "b":
                low /= 2
            b, high, moved = t, value, "b"
    return t


def least_norm_newton(
    system: LinearSystem,
    model: Callable[[Vector], tuple[Vector, Vector]],
    budget: int,
    direct: bool,
    give_up: Callable[[Vector], bool] = lambda _: False,
) -> LeastNorm:
    """A minimiser of Σ loss_i((Ax)_i), from 0, unless `give_up(Ax)` holds on the way.

    `model` gives √loss″ and −loss′/√loss″ at Ax. With them a step is a least-squares problem, for an SVD
    if `direct` and else for LSQR. Each step is the shortest, so x stays in the row space of A.
    """

    def derivative(t: float) -> float:
        roots, residual = model(image + t * change)
        return -float((roots * residual) @ change)

    x, used, drift = np.zeros(system.shape[1]), 0, 0.0
    for _ in range(_STEPS):
        image = system.forward(x)
        if give_up(image):
            break
        roots, residual = model(image)
        weighted = replace(system.with_rows_scaled(roots), b=residual)
        step = by_svd(weighted.dense(), residual) if direct else by_lsqr(weighted, budget - used)
        used += step.iterations
        if not step.finished or step.doubt:
            return replace(step, x=x, iterations=used)
        drift, change = max(drift, step.error * norm(step.x)), system.forward(step.x)
        if np.abs(change).max() < 1e-8:
            return LeastNorm(x + step.x, used, True, drift / (norm(x + step.x) or 1.0))
        x = x + line_search(derivative, derivative(0.0), derivative(1.0), overshoot=0.1) * step.x
    return LeastNorm(x, used, False, np.inf)


@dataclass(frozen=True)
class ProximalPoint:
    x: Vector
    gradient: Vector  # ∇f(x)
    gradients: int  # a product with the Hessian counts as one, and so does setting it up
    reached: bool


@dataclass(frozen=True)
class NewtonCg:
    """Minimises t f(x) + ‖x − v‖²/2. That is 1-strongly convex, so its gradient bounds the error."""

    gradient: Routine
    hessian_at: Callable[[Vector], Routine]
    constant_hessian: Routine | None
    work: int  # multiplications in a gradient

    def __call__(self, v: Vector, t: float, start: Vector, tolerance: float, budget: int) -> ProximalPoint:
        x, gradient, used = start, self.gradient(start), 1
        while True:
            residual = t * gradient + x - v
            size, affordable = np.linalg.norm(residual), budget - used - 2
            if size <= tolerance or affordable < 1 or not np.isfinite(size):
                break
            hessian = self.constant_hessian or self.hessian_at(x)
            target = max(tolerance / 2, 0.0 if self.constant_hessian else _FORCING * float(size))
            step, products = conjugate_gradients(
                hessian, -residual, target, affordable, self.work, shift=1.0, weight=t
            )
            used += products if self.constant_hessian else products + 1
            for _ in range(min(_HALVINGS, budget - used)):
                trial, used = self.gradient(x + step), used + 1
                after = t * trial + x + step - v
                # Short of the lowest point on the line, or beyond it with a much smaller gradient.
                if after @ step <= 0 or np.linalg.norm(after) <= size / 2:
                    break
                step = step / 2
            else:
                break
            if np.array_equal(x + step, x):
                break
            x, gradient = x + step, trial
        return ProximalPoint(x, gradient, used, bool(size <= tolerance))
