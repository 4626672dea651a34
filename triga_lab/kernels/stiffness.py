"""A bound on the Hessian that knows its few stiff directions.

Data matrices tend to have a few large singular values, which set L, while an accelerated method
spends its last iterations moving along the others. Knowing that spares most stopping tests.
"""

from typing import Any, NamedTuple

import numpy as np

from triga_lab.arrays import Rows, Vector
from triga_lab.kernels.compiler import inlined, kernel
from triga_lab.kernels.routine import ROUTINE, Routine, call, slot
from triga_lab.kernels.vectors import dot, update


class Stiffness(NamedTuple):
    """∇²f ⪯ lipschitz · I, and ∇²f ⪯ rest · I + WᵀW for the rows W of `directions`.

    A gradient may write to `shares` the loss's curvature on each block of rows, as a share of its maximum.
    Within a distance r of its point, both bounds then hold with the factor max(shares) · exp(growth · r).
    """

    lipschitz: float
    rest: float
    directions: Rows
    shares: Vector = np.ones(1)
    growth: float = 0.0

    @staticmethod
    def plain(lipschitz: float, dim: int) -> "Stiffness":
        return Stiffness(lipschitz, lipschitz, np.empty((0, dim)))


def remainder(bound: Routine, directions: Rows, shift: float) -> Routine:
    """Multiplication by `bound` + shift · I − WᵀW."""
    return Routine(_remainder, bound.size, bound, directions, np.array([shift]))


@kernel(ROUTINE)
def _remainder(frame: Any, x: Any, out: Any) -> None:
    call(slot(frame, 0, np.int64), x, out)
    update(out, 1.0, x, slot(frame, 2, np.float64)[0])
    directions = slot(frame, 1, np.float64)
    for start in range(0, len(directions), len(x)):
        row = directions[start : start + len(x)]
        update(out, 1.0, row, -dot(row, x))


@inlined()
def curvature_along(bound: Any, v: Any) -> float:
    """An upper bound on ⟨v, ∇²f v⟩."""
    total, directions = bound.rest * dot(v, v), bound.directions
    for i in range(len(directions)):
        total += dot(directions[i], v) ** 2
    return total


@inlined()
def factor_within(bound: Any, distance: float) -> float:
    """With which the bounds hold up to this distance from the last gradient's point."""
    largest, shares = 0.0, bound.shares
    for i in range(len(shares)):
        largest = max(largest, shares[i])
    return 1.0 if largest >= 1 else min(1.0, largest * np.exp(bound.growth * distance))
