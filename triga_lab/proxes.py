"""Nonsmooth terms g for the problem min f + g, given as `prox=`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.kernels.prox import shrink_and_clip


@runtime_checkable
class ProxOperator(Protocol):
    """PyProximal's form. If it can also be called, that gives g(x), or for a set whether x is in it."""

    def prox(self, x: Any, tau: float, /) -> Any: ...


Prox: TypeAlias = ProxOperator | Callable[[Vector, float], Any]
"""The mapping from (x, step) to the minimiser of g(u) + ‖u − x‖²/(2 step), or an object that has it."""


class Separable:
    """g(x) = Σ weight_i |x_i| where lower ≤ x ≤ upper, and +∞ elsewhere."""

    weight: Any = 0.0
    lower: Any = -np.inf
    upper: Any = np.inf

    def __post_init__(self) -> None:
        given = (self.weight, self.lower, self.upper)
        parts_of(self, max(np.size(part) for part in given))

    def __call__(self, x: Any, step: float = 1.0) -> Vector:
        """The minimiser of g(u) + ‖u − x‖²/(2 step)."""
        x = arguments.vector("x", x, None)
        weight, lower, upper = parts_of(self, len(x))
        return shrink_and_clip(weight, lower, upper, np.array([arguments.number("step", step, above=0)]))(x)


@dataclass(frozen=True)
class NonNegative(Separable):
    """The constraint x ≥ 0.

    Examples
    --------
    >>> from triga_lab import Fista, LeastSquares, NonNegative, solve
    >>> problem = LeastSquares([[1, 0], [0, 1]], [2, -3])
    >>> solve(problem, Fista(), prox=NonNegative()).x.round(3)
    array([2., 0.])
    """

    lower = 0.0


@dataclass(frozen=True, eq=False)
class Box(Separable):
    """The constraint lower ≤ x ≤ upper.

    Parameters
    ----------
    lower, upper : float or array_like, optional
        A number, or one for each unknown. Each may be infinite, as it is by default.

    Examples
    --------
    Called with a point, it projects:

    >>> from triga_lab import Box
    >>> Box(0, 1)([-2, 0.5, 3])
    array([0. , 0.5, 1. ])
    """

    lower: Any = -np.inf
    upper: Any = np.inf


@dataclass(frozen=True, eq=False)
class L1(Separable):
    """The penalty weight · ‖x‖₁.

    As `prox=` it is added to f, as in the lasso. As `outer=` it chooses a sparse one of f's minimisers.

    Parameters
    ----------
    weight : float or array_like, default 1
        A number, or one for each unknown. It is at least 0.

    Examples
    --------
    Called with a point and a step, it gives the prox, which is soft thresholding:

    >>> from triga_lab import L1
    >>> L1(weight=2)([-3, 0.5, 4], step=0.5)
    array([-2.,  0.,  3.])
    """

    weight: Any = 1.0


def parts_of(prox: Separable, dim: int, argument: str = "prox") -> tuple[Vector, Vector, Vector]:
    """The weights and the bounds, one of each for every coordinate."""
    given = {"weight": prox.weight, "lower": prox.lower, "upper": prox.upper}
    arrays = {name: arguments.real_array(name, part) for name, part in given.items()}
    weight, lower, upper = (
        np.full(dim, array if array.ndim == 0 else arguments.flat(f"{argument}: {name}", array, dim))
        for name, array in arrays.items()
    )
    if not ((weight >= 0) & (weight < np.inf)).all():
        raise ValueError("weight must be finite and at least 0")
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError("lower must be at most upper, and neither may be NaN: the box is empty")
    return weight, lower, upper
