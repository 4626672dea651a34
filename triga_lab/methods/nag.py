"""NAG, Nesterov's accelerated gradient method, and its variants. None has a Tikhonov term."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients, Oracle, compiled

_TABULATED = 2048


@dataclass(frozen=True)
class Nag:
    """NAG, Nesterov's accelerated gradient method.

    It has no Tikhonov term, and converges to some minimiser, in general not the one of least norm::

        y_k     = x_k + (1 − alpha/k) (x_k − x_{k−1})
        x_{k+1} = y_k − s ∇f(y_k)

    Parameters
    ----------
    alpha : float, default 3
        The damping. The rate f − min f = O(1/k²) needs alpha ≥ 3 and s ≤ 1/L.

    References
    ----------
    Nesterov (1983), in the form that the TRIGA paper prints.
    """

    alpha: float = 3.0

    def __post_init__(self) -> None:
        arguments.number("alpha", self.alpha, above=0)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=1 - self.alpha / k)


@dataclass(frozen=True)
class RestartedNag:
    """NAG with the adaptive gradient restart.

    It is usually the fastest way to some minimiser, and selects none::

        y_k     = x_k + (j − 1)/(j + alpha − 1) (x_k − x_{k−1})
        x_{k+1} = y_k − s ∇f(y_k)

    j counts the updates from 1, and returns to 1 whenever ⟨y_k − x_{k+1}, x_{k+1} − x_k⟩ > 0. So a restart
    sets the momentum to zero.

    Parameters
    ----------
    alpha : float, default 3
        The damping.

    References
    ----------
    O'Donoghue and Candès (2015).
    """

    alpha: float = 3.0
    restart: ClassVar[bool] = True

    def __post_init__(self) -> None:
        arguments.number("alpha", self.alpha, above=0)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=(k - 1) / (k + self.alpha - 1))


@dataclass(frozen=True)
class Fista:
    """FISTA, the fast iterative shrinkage-thresholding algorithm.

    With t_1 = 1 and t_{k+1} = (1 + √(1 + 4 t_k²))/2::

        y_k     = x_k + (t_{k−1} − 1)/t_k (x_k − x_{k−1})
        x_{k+1} = prox_{sg}(y_k − s ∇f(y_k))

    The first two updates have no momentum. For s ≤ 1/L, the gap after k updates is at most
    2‖x_0 − x*‖²/(s (k + 1)²). It selects no minimiser.

    References
    ----------
    Beck and Teboulle (2009).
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
    table = [1.0]
    while len(table) < _TABULATED:
        table.append(0.5 + math.sqrt(0.25 + table[-1] * table[-1]))
    return np.array(table)


@dataclass(frozen=True)
class Ogm:
    """OGM, the optimised gradient method.

    With the t_k of `Fista`, and y_1 = x_1::

        x_{k+1} = y_k − s ∇f(y_k)
        y_{k+1} = x_{k+1} + (t_k − 1)/t_{k+1} (x_{k+1} − x_k) + t_k/t_{k+1} (x_{k+1} − y_k)

    For s ≤ 1/L, the gap after k updates is at most ‖x_1 − x*‖²/(s (k + 1)²), half of FISTA's bound.
    It takes no prox.

    References
    ----------
    Kim and Fessler (2016).
    """

    @compiled
    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        if oracle.has_prox:
            raise ValueError("prox cannot be used with Ogm, which minimises f alone")
        y, t = x, 1.0
        for _ in itertools.count():
            previous, x = x, y - oracle.step * oracle.gradient(y)
            yield x
            before, t = t, 0.5 + math.sqrt(0.25 + t * t)
            y = x + (before - 1) / t * (x - previous) + before / t * (x - y)
