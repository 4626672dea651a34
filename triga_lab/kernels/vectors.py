"""Vector operations for use inside kernels, and elementwise routines."""

from typing import Any

import numpy as np
from numba import types

from triga_lab.arrays import Rows, Vector
from triga_lab.kernels.compiler import FLOAT, REORDERED, VECTOR, inlined, kernel
from triga_lab.kernels.routine import ROUTINE, Routine, call, slot


@inlined(REORDERED)
def dot(x: Any, y: Any) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@inlined()
def norm(x: Any) -> float:
    return np.sqrt(dot(x, x))


@inlined()
def update(y: Any, keep: float, x: Any, weight: float) -> None:
    """y ← keep · y + weight · x."""
    for i in range(len(y)):
        y[i] = keep * y[i] + weight * x[i]


@inlined()
def normalise(x: Any) -> float:
    """Scale x to length 1, unless it is zero, and return its former length."""
    length = norm(x)
    if length > 0:
        factor = 1 / length
        for i in range(len(x)):
            x[i] *= factor
    return length


def diagonal(weights: Vector) -> Routine:
    """Multiplication by a diagonal matrix."""
    return Routine(_diagonal, len(weights), weights)


@kernel(ROUTINE)
def _diagonal(frame: Any, x: Any, out: Any) -> None:
    weights = slot(frame, 0, np.float64)
    for i in range(len(x)):
        out[i] = weights[i] * x[i]


def affine(weights: Vector, offsets: Vector) -> Routine:
    """x ↦ weights · x − offsets, entry by entry."""
    return Routine(_affine, len(weights), weights, offsets)


@kernel(ROUTINE)
def _affine(frame: Any, x: Any, out: Any) -> None:
    weights, offsets = slot(frame, 0, np.float64), slot(frame, 1, np.float64)
    for i in range(len(x)):
        out[i] = weights[i] * x[i] - offsets[i]


def regularised(gradient: Routine, weight: float, anchor: Vector) -> Routine:
    """The gradient of f + weight · ‖x − anchor‖²/2."""
    return Routine(_regularised, gradient.size, gradient, np.array([weight]), anchor)


@kernel(ROUTINE)
def _regularised(frame: Any, x: Any, out: Any) -> None:
    call(slot(frame, 0, np.int64), x, out)
    weight, anchor = slot(frame, 1, np.float64)[0], slot(frame, 2, np.float64)
    for i in range(len(x)):
        out[i] += weight * (x[i] - anchor[i])


def distances(points: Rows, bases: Rows | None = None) -> Vector:
    """From each point to its base, to one base for all, or to 0. No square overflows or underflows."""
    out, others = np.empty(len(points)), np.zeros((1, points.shape[1])) if bases is None else bases
    _distances(np.ascontiguousarray(points), np.ascontiguousarray(others), out)
    return out


@inlined(REORDERED)
def _distance(x: Any, y: Any, scale: float) -> float:
    total = 0.0
    for i in range(len(x)):
        total += _scaled(x[i], y[i], scale) ** 2
    return np.sqrt(total)


@inlined()
def _scaled(a: float, b: float, scale: float) -> float:
    return (a - b) * scale  # outside the sum, which may be reordered


@kernel(types.none(*[types.Array(FLOAT, 2, "C", readonly=True)] * 2, VECTOR))
def _distances(points: Any, bases: Any, out: Any) -> None:
    for i in range(len(points)):
        base = bases[min(i, len(bases) - 1)]
        out[i] = _distance(points[i], base, 1.0)
        if not 1e-140 < out[i] < np.inf:
            scale = 2.0**600 if out[i] < 1 else 2.0**-600
            out[i] = _distance(points[i], base, scale) / scale
