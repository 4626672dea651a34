"""The heavy ball (Polyak, 1964), and with a prox iPiano (Ochs, Chen, Brox and Pock, 2014)."""

from dataclasses import dataclass

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients


@dataclass(frozen=True)
class HeavyBall:
    """x_{k+1} = x_k + momentum (x_k − x_{k−1}) − s ∇f(x_k).

    On a quadratic it converges for momentum < 1 and s < 2(1 + momentum)/L. For any convex f the known
    guarantee needs s < 2(1 − momentum)/L, which the defaults do not meet.
    """

    momentum: float = 0.9

    def __post_init__(self) -> None:
        arguments.number("momentum", self.momentum, least=0, most=1)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=self.momentum, at_x=True)
