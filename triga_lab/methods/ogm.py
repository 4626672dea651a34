"""OGM, the optimised gradient method (Kim and Fessler, 2016)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from triga_lab.arrays import Vector
from triga_lab.methods.base import Oracle, refuse_prox


@dataclass(frozen=True)
class Ogm:
    """With FISTA's t_k and y_1 = x_1:

        x_{k+1} = y_k − s ∇f(y_k)
        y_{k+1} = x_{k+1} + (t_k − 1)/t_{k+1} (x_{k+1} − x_k) + t_k/t_{k+1} (x_{k+1} − y_k)

    For s ≤ 1/L, the gap after k updates is at most ‖x_1 − x*‖²/(s (k + 1)²), half of FISTA's bound.
    """

    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        refuse_prox(self, oracle)
        y, t = x, 1.0
        while True:
            previous, x = x, y - oracle.step * oracle.gradient(y)
            yield x
            before, t = t, 0.5 + math.sqrt(0.25 + t * t)
            y = x + (before - 1) / t * (x - previous) + before / t * (x - y)
