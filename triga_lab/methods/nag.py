"""NAG, Nesterov's accelerated gradient method."""

from dataclasses import dataclass
from typing import ClassVar

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients


@dataclass(frozen=True)
class Nag:
    """Nesterov's accelerated gradient: momentum 1 − alpha/k, no Tikhonov term.

    Converges to some minimiser, in general not the one of least norm. The rate f − min f = O(1/k²)
    needs alpha ≥ 3 and s ≤ 1/L.
    """

    alpha: float = 3.0

    def __post_init__(self) -> None:
        arguments.number("alpha", self.alpha, above=0)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=1 - self.alpha / k)


@dataclass(frozen=True)
class RestartedNag:
    """NAG with the adaptive gradient restart of O'Donoghue and Candès (2015).

    k returns to 1 whenever ⟨y_k − x_{k+1}, x_{k+1} − x_k⟩ > 0. The momentum is (k − 1)/(k + alpha − 1),
    so that a restart sets it to zero. Usually the fastest way to some minimiser; it selects none.
    """

    alpha: float = 3.0
    restart: ClassVar[bool] = True

    def __post_init__(self) -> None:
        arguments.number("alpha", self.alpha, above=0)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=(k - 1) / (k + self.alpha - 1))
