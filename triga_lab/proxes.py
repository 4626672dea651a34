"""Nonsmooth terms g for the problem min f + g, given as `prox=`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector
from triga_lab.kernels.prox import shrink_and_clip
from triga_lab.kernels.routine import Routine


class Prox:
    """g(x) = Σ weight_i |x_i| where lower ≤ x ≤ upper, and +∞ elsewhere."""

    weight: Any = 0.0
    lower: Any = -np.inf
    upper: Any = np.inf

    def __post_init__(self) -> None:
        given = (self.weight, self.lower, self.upper)
        self._parts(max(np.size(part) for part in given))

    def __call__(self, x: Any, step: float = 1.0) -> Vector:
        """The minimiser of g(u) + ‖u − x‖²/(2 step)."""
        x = arguments.vector("x", x, None)
        return self._routine(len(x), arguments.number("step", step, above=0))(x)

    def _parts(self, dim: int) -> tuple[Vector, Vector, Vector]:
        """The weights and the bounds, one of each for every coordinate."""
        arrays = {
            name: arguments.real_array(name, getattr(self, name)) for name in ("weight", "lower", "upper")
        }
        weight, lower, upper = (
            np.full(dim, array if array.ndim == 0 else arguments.flat(f"prox: {name}", array, dim))
            for name, array in arrays.items()
        )
        if not ((weight >= 0) & (weight < np.inf)).all():
            raise ValueError("weight must be finite and at least 0")
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise ValueError("lower must be at most upper, and neither may be NaN: the box is empty")
        return weight, lower, upper

    def _routine(self, dim: int, step: float) -> Routine:
        weight, lower, upper = self._parts(dim)
        return shrink_and_clip(step * weight, lower, upper)

    def _project(self, x: Vector) -> Vector:
        """The nearest point at which g is finite."""
        return np.clip(x, *self._parts(len(x))[1:])

    def _values(self, points: Rows) -> Vector:
        weight, lower, upper = self._parts(points.shape[1])
        return np.where(((points < lower) | (points > upper)).any(axis=1), np.inf, np.abs(points) @ weight)

    def _free_directions(self, dim: int) -> tuple[Vector, Vector]:
        """Bounds on the directions along which g stays bounded."""
        weight, lower, upper = self._parts(dim)
        down, up = ((weight == 0) & np.isinf(bound) for bound in (lower, upper))
        return np.where(down, -np.inf, 0.0), np.where(up, np.inf, 0.0)


@dataclass(frozen=True)
class NonNegative(Prox):
    """The constraint x ≥ 0."""

    lower = 0.0


@dataclass(frozen=True, eq=False)
class Box(Prox):
    """The constraint lower ≤ x ≤ upper. Each bound is a number or a vector, and may be infinite."""

    lower: Any = -np.inf
    upper: Any = np.inf


@dataclass(frozen=True, eq=False)
class L1(Prox):
    """The penalty weight · ‖x‖₁. `weight` is a number, or one for each coordinate."""

    weight: Any = 1.0


def check_prox(prox: Any) -> None:
    if not (prox is None or isinstance(prox, Prox)):
        raise TypeError(f"prox must be NonNegative(), Box(lower, upper) or L1(weight); got {prox!r}")
