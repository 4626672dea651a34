"""FISTA, the fast iterative shrinkage-thresholding algorithm (Beck and Teboulle, 2009)."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients

_TABULATED = 2048


@dataclass(frozen=True)
class Fista:
    """With t_1 = 1 and t_{k+1} = (1 + √(1 + 4 t_k²))/2:

        y_k     = x_k + (t_{k−1} − 1)/t_k (x_k − x_{k−1})
        x_{k+1} = prox_{sg}(y_k − s ∇f(y_k))

    The first two updates have no momentum. For s ≤ 1/L, the gap after k updates is at most
    2‖x_0 − x*‖²/(s (k + 1)²). It selects no minimiser.
    """

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        before = _t(np.maximum(k - 1, 1))
        return Coefficients(momentum=(before - 1) / (0.5 + np.sqrt(0.25 + before**2)))


def _t(k: Vector) -> Vector:
    """t_k from k alone. Beyond the table, 2t − (ln t)/2 − 1/(192 t²) grows by 1 a step, to rounding."""
    last = _table()[-1]
    line = t = last + np.maximum(k - _TABULATED, 0) / 2
    for _ in range(3 if k.max() > _TABULATED else 0):
        t = line + np.log(t / last) / 4 + (1 / (t * t) - 1 / last**2) / 384
    return np.where(k > _TABULATED, t, _table()[np.minimum(k, _TABULATED).astype(int) - 1])


@cache
def _table() -> Vector:
    return np.array(
        [*accumulate(range(_TABULATED - 1), lambda t, _: 0.5 + math.sqrt(0.25 + t * t), initial=1.0)]
    )
