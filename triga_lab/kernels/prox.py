"""The proximal map of a weighted ℓ1 norm over a box."""

from typing import Any

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.kernels.compiler import inlined, kernel
from triga_lab.kernels.routine import ROUTINE, Routine, slot

_LONG = 128  # entries, from which it pays to find out that three numbers can stand for three vectors


class _Entrywise(Routine):
    entrywise = True


def shrink_and_clip(threshold: Vector, lower: Vector, upper: Vector) -> Routine:
    parts = threshold, lower, upper
    if len(threshold) >= _LONG and all((part == part[0]).all() for part in parts):
        return _Entrywise(_shrink_and_clip_alike, len(threshold), np.array([part[0] for part in parts]))
    return _Entrywise(_shrink_and_clip, len(threshold), *parts)


@kernel(ROUTINE)
def _shrink_and_clip_alike(frame: Any, x: Any, out: Any) -> None:
    threshold, lower, upper = slot(frame, 0, np.float64)
    for i in range(len(x)):
        out[i] = _image(x[i], threshold, lower, upper)


@kernel(ROUTINE)
def _shrink_and_clip(frame: Any, x: Any, out: Any) -> None:
    threshold, lower, upper = _parts(frame)
    for i in range(len(x)):
        out[i] = _image(x[i], threshold[i], lower[i], upper[i])


def shrink_and_clip_with(
    threshold: Vector, lower: Vector, upper: Vector, eps: Vector, more: Vector
) -> Routine:
    """With the thresholds `threshold` + ε · `more`, where ε is what `eps[0]` holds at each call."""
    return Routine(_shrink_and_clip_with, len(threshold), threshold, lower, upper, eps, more)


@kernel(ROUTINE)
def _shrink_and_clip_with(frame: Any, x: Any, out: Any) -> None:
    threshold, lower, upper = _parts(frame)
    eps, more = max(slot(frame, 3, np.float64)[0], 0.0), slot(frame, 4, np.float64)
    for i in range(len(x)):
        out[i] = _image(x[i], threshold[i] + eps * more[i], lower[i], upper[i])


def shrink_and_clip_by(weight: Vector, lower: Vector, upper: Vector, given: Vector, more: Vector) -> Routine:
    """With the thresholds s · (`weight` + ε · `more`), where (s, ε) is what `given` holds at each call."""
    return Routine(_shrink_and_clip_by, len(weight), weight, lower, upper, given, more)


@kernel(ROUTINE)
def _shrink_and_clip_by(frame: Any, x: Any, out: Any) -> None:
    weight, lower, upper = _parts(frame)
    (step, eps), more = slot(frame, 3, np.float64), slot(frame, 4, np.float64)
    for i in range(len(x)):
        out[i] = _image(x[i], step * (weight[i] + eps * more[i]), lower[i], upper[i])


@inlined()
def _parts(frame: Any) -> Any:
    return slot(frame, 0, np.float64), slot(frame, 1, np.float64), slot(frame, 2, np.float64)


@inlined()
def _image(x: float, threshold: float, lower: float, upper: float) -> float:
    shrunk = x - min(max(x, -threshold), threshold)
    return min(max(shrunk, lower), upper)
