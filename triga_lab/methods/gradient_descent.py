"""Gradient descent (Cauchy, 1847), and with a prox the proximal gradient method."""

from dataclasses import dataclass

from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients


@dataclass(frozen=True)
class GradientDescent:
    """x_{k+1} = x_k − s ∇f(x_k). For s ≤ 1/L, f − min f = O(1/k). It selects no minimiser."""

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=0.0)
