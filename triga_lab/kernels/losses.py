"""Losses, as routines from z = Ax to their value or to their derivative in z. Aᵀ then gives the gradient."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab.arrays import Indices, Vector
from triga_lab.kernels.compiler import REORDERED, inlined, kernel
from triga_lab.kernels.intrinsics import power_of_two
from triga_lab.kernels.lanes import RUNS, in_lanes, least_magnitude
from triga_lab.kernels.routine import ROUTINE, Routine, aligned, call, slot
from triga_lab.kernels.vectors import dot

_LOG2_E = 1 / math.log(2)
# ln 2 in two pieces; the first has so few bits that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_PADE = tuple(math.comb(6, i) / math.perm(12, i) for i in range(7))  # exp(r) = p(r)/p(−r), to 1e-18
# exp(-600) is 1e-261: nothing beside any other term, and far enough from the slow subnormal numbers.
_FLUSH = -600.0
_PIECE = 512  # rows, whose numbers stay in L1 from one pass to the next
_UNROLLED = 32


def squares(b: Vector) -> Routine:
    """The derivative of ½‖z − b‖²."""
    return Routine(_squares, len(b), b)


def logistic(labels: Vector, weight: float, share: Vector) -> Routine:
    """The derivative of weight · Σ log(1 + exp(−y z)), for labels y = ±1.

    Unless `share` is empty, each call leaves in it a bound on the second derivative at z, as a share of
    its maximum.
    """
    return Routine(_logistic, len(labels), labels, np.array([weight]), share, aligned(_PIECE))


def squared_hinge(labels: Vector) -> Routine:
    """The derivative of ½‖(1 − y z)₊‖², for labels y = ±1."""
    return Routine(_squared_hinge, len(labels), labels)


def half_square(floor: float = 0.0) -> Routine:
    """½‖r‖² + floor. Of the derivative r of `squares` or `squared_hinge`, that is their value."""
    return Routine(_half_square, 1, np.array([floor], dtype=float))


def logistic_value(labels: Vector) -> Routine:
    """The mean of log(1 + exp(−y z))."""
    return Routine(_logistic_value, 1, labels, aligned(_PIECE))


@kernel(ROUTINE)
def _half_square(frame: Any, r: Any, out: Any) -> None:
    total = 0.0
    for start in range(0, len(r), _PIECE):  # short sums have small rounding errors
        total += dot(r[start : start + _PIECE], r[start : start + _PIECE])
    out[0] = total / 2 + slot(frame, 0, np.float64)[0]


@kernel(ROUTINE)
def _logistic_value(frame: Any, z: Any, out: Any) -> None:
    labels, small, total = slot(frame, 0, np.float64), slot(frame, 1, np.float64), 0.0
    for start in range(0, len(z), _PIECE):
        images, y, wrong = z[start : start + _PIECE], labels[start:], 0.0
        for i in range(len(images)):
            above, below = _exp(*_reduced(-abs(images[i])))
            small[i], wrong = above / below, _plus(wrong, max(-y[i] * images[i], 0.0))
        # One logarithm serves a piece. It is folded to Π (1 + small) − 1, which keeps tiny terms' digits.
        length = len(images)
        while length > 1:
            half = length // 2
            length -= half
            low, high = small[:half], small[length:]
            for i in range(half):
                low[i] = low[i] * (1 + high[i]) + high[i]
        total += math.log1p(small[0]) + wrong
    out[0] = total / len(z)


@inlined(REORDERED)
def _plus(total: float, term: float) -> float:
    return total + term


def squares_in_lanes(b: Vector, first: Indices) -> Routine:
    """A loss in lanes is given the rows from `first[0]` on, and may write over them. If it gets them in
    several parts, the last comes first."""
    return Routine(_squares_in_lanes, RUNS * len(b), b, first)


def margins_in_lanes(
    loss: Callable[[Vector], Routine], labels: Vector, first: Indices, shares: Vector
) -> Routine:
    """A classifier's `loss`, given as a function of the labels, for a vector in lanes.
    Each pass leaves in `shares` what `logistic` would leave in each run's `share`."""
    repeated = aligned(_PIECE)
    slots = labels, repeated, aligned(_PIECE), shares, first
    return Routine(_margins_in_lanes, RUNS * len(labels), loss(repeated), *slots)


@kernel(ROUTINE)
def _squares_in_lanes(frame: Any, given: Any, result: Any) -> None:
    b, z, out = slot(frame, 0, np.float64)[slot(frame, 1, np.int64)[0] :], in_lanes(given), in_lanes(result)
    for i in range(len(z)):
        out[i] = z[i] - b[i]


@kernel(ROUTINE)
def _margins_in_lanes(frame: Any, z: Any, out: Any) -> None:
    first = slot(frame, 5, np.int64)[0]
    labels, repeated = slot(frame, 1, np.float64)[first:], in_lanes(slot(frame, 2, np.float64))
    piece, shares = slot(frame, 3, np.float64), slot(frame, 4, np.float64)
    closest, copies = np.inf if len(z) == RUNS * len(labels) else in_lanes(shares)[0], in_lanes(piece)
    for start in range(0, len(z), _PIECE):
        images, y = in_lanes(z[start : start + _PIECE]), labels[start // RUNS :]
        for i in range(len(images)):
            closest = least_magnitude(closest, images[i])
            copies[i], repeated[i] = images[i], y[i]
        call(slot(frame, 0, np.int64), piece[: RUNS * len(images)], out[start : start + _PIECE])
    in_lanes(shares)[0] = closest  # for the next part
    for lane in range(0 if first else RUNS):
        shares[lane] = _share(shares[lane])


@inlined()
def _share(closest: float) -> float:
    return 4 * np.exp(-min(closest, -_FLUSH))


@kernel(ROUTINE)
def _squares(frame: Any, z: Any, out: Any) -> None:
    b = slot(frame, 0, np.float64)
    for i in range(len(z)):
        out[i] = z[i] - b[i]


@kernel(ROUTINE)
def _logistic(frame: Any, z: Any, out: Any) -> None:
    weight = -slot(frame, 1, np.float64)[0]
    labels, powers = slot(frame, 0, np.float64), slot(frame, 3, np.float64)
    closest = _bits(np.inf)  # nonnegative floats compare as integers, and that vectorises
    start = 0
    while start < len(z):
        # Rows that do not fill LLVM's unrolled loop would go one by one, so earlier ones are done again.
        length = min(_PIECE, (len(z) - start) // _UNROLLED * _UNROLLED) or min(len(z), _UNROLLED)
        start = min(start, len(z) - length)
        images, y, derivatives = z[start : start + length], labels[start:], out[start:]
        start += length
        # In one pass, each row's chain of operations is too long for the processor to overlap with the next.
        for i in range(len(images)):
            closest = min(closest, _bits(abs(images[i])))
            powers[i], derivatives[i] = _reduced(-abs(images[i]))
        for i in range(len(images)):
            above, below = _exp(powers[i], derivatives[i])
            derivatives[i] = weight * y[i] * (above if y[i] * images[i] > 0 else below) / (above + below)
    share = slot(frame, 2, np.float64)
    if len(share):
        share[0] = _share(np.int64(closest).view(np.float64))


@kernel(ROUTINE)
def _squared_hinge(frame: Any, z: Any, out: Any) -> None:
    y = slot(frame, 0, np.float64)
    for i in range(len(z)):
        out[i] = 0.0 if y[i] * z[i] >= 1 else z[i] - y[i]


@inlined()
def _bits(value: float) -> Any:
    return np.float64(value).view(np.int64)


@inlined()
def _reduced(t: float) -> tuple[float, float]:
    """For t ≤ 0, the power of two and the r near 0 with exp(t) = power · exp(r)."""
    rounded = t * _LOG2_E + _ROUNDER
    n, flushed = rounded - _ROUNDER, t < _FLUSH
    return 0.0 if flushed else power_of_two(rounded), 0.0 if flushed else t - n * _LN2_HIGH - n * _LN2_LOW


@inlined()
def _exp(power: float, r: float) -> tuple[float, float]:
    """power · exp(r) as a fraction, to rounding. Unlike the C library's, LLVM can vectorise it."""
    c, square = _PADE, r * r
    even = c[0] + square * (c[2] + square * (c[4] + square * c[6]))
    odd = r * (c[1] + square * (c[3] + square * c[5]))
    return (even + odd) * power, even - odd
