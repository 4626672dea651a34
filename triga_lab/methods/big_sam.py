"""BiG-SAM, the bilevel gradient sequential averaging method (Sabach and Shtern, 2017)."""

from dataclasses import dataclass

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients


@dataclass(frozen=True)
class BigSam:
    """For the outer objective ‖x‖²/2, with α_k = min(1, 2 gamma/k):

        y_k     = (1 − α_k) x_k
        x_{k+1} = prox_{sg}(y_k − s ∇f(y_k))

    For s ≤ 1/L, x_k tends to the minimiser of least norm, and the gap is O(1/k). With gamma ≥ 1/2 the
    first update starts from 0, whatever x_1 is.
    """

    gamma: float = 1.0

    def __post_init__(self) -> None:
        arguments.number("gamma", self.gamma, above=0)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=0.0, shrink=np.minimum(1, 2 * self.gamma / k))
