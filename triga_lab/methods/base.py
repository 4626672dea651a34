"""What a method is: the coefficients of one recurrence."""

from dataclasses import dataclass
from typing import Protocol

from triga_lab.arrays import Vector


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of some updates, each a number or an array with one entry for each k:

    y      = x + momentum (x − x_prev) − shrink x
    x_next = y − s (∇f(y) + tikhonov y)
    """

    momentum: Vector | float
    shrink: Vector | float = 0.0
    tikhonov: Vector | float = 0.0


class Method(Protocol):
    def coefficients(self, k: Vector, step: float) -> Coefficients:
        """The coefficients of updates k (an array of floats, from 1) with step size `step`."""
