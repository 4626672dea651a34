"""TRIGA (Adly, Ho and Nguyen, arXiv 2601.23035)."""

import math
from dataclasses import dataclass

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients
from triga_lab.schedules import Schedule, check_schedule, delta_of, epsilon


@dataclass(frozen=True)
class Triga:
    """TRIGA, the Tikhonov regularised inertial gradient algorithm.

    With the step size s::

        y_k     = x_k + (1 − δ √(s ε_k)) (x_k − x_{k−1})
        x_{k+1} = y_k − s (∇f(y_k) + ε_k y_k)

    With ε_k = c/k^p, 0 < p < 2 and s < 1/L, f(x_k) − min f = O(k^−p) and x_k tends to the minimiser
    of least norm.

    Parameters
    ----------
    schedule : Schedule
        ε_k, such as `Scaled(1.95)`, or the paper's `Power(1.95)`.
    delta : float, optional
        The damping δ. The default is 1/√(s ε_2), which for ε_k = c/k^p is 2^(p/2)/√(s c), the paper's choice.
        The momentum is then negative at k = 1, as in the paper. `Critical` brings its own δ.

    References
    ----------
    Adly, Ho and Nguyen, *Accelerated Inertial Gradient Algorithms with Vanishing Tikhonov Regularization*,
    arXiv 2601.23035 (2026). The other docstrings call it the TRIGA paper.

    Examples
    --------
    Every x with x₁ + x₂ = 1 minimises this f. NAG stops at the nearest, and TRIGA goes on to the shortest.

    >>> from triga_lab import Nag, Quadratic, Scaled, Triga, solve
    >>> solve(Quadratic(1), Nag(), x0=[3, 0]).x.round(2)
    array([ 2., -1.])
    >>> solve(Quadratic(1), Triga(Scaled(p=1.5)), x0=[3, 0]).x.round(2)
    array([0.5, 0.5])
    """

    schedule: Schedule
    delta: float | None = None

    def __post_init__(self) -> None:
        check_schedule(self.schedule)
        if self.delta is not None:
            arguments.number("delta", self.delta, above=0)

    def damping(self, step: float) -> float:
        """The δ that is used with a step size.

        Parameters
        ----------
        step : float
            The step size s.

        Returns
        -------
        float
            `delta` if it was given, else the schedule's, else 1/√(s ε_2).
        """
        if delta := self.delta or delta_of(self.schedule):
            return delta
        return 1 / math.sqrt(step * arguments.number("schedule(2)", epsilon(self.schedule, 2), above=0))

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        tikhonov = epsilon(self.schedule, k)
        return Coefficients(momentum=1 - self.damping(step) * np.sqrt(step * tikhonov), tikhonov=tikhonov)
