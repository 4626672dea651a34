"""The proximal map of a weighted ℓ1 norm over a box."""

from typing import Any

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.kernels.compiler import inlined, kernel
from triga_lab.kernels.routine import ROUTINE, Routine, slot

_LONG = 128  # entries, from which it pays to find out that four numbers can stand for four vectors
_ZERO = np.zeros(1)


class _Entrywise(Routine):
    entrywise = True


def shrink_and_clip(
    weight: Vector, lower: Vector, upper: Vector, step: Vector, outer: tuple[Vector, Vector] | None = None
) -> Routine:
    """With the thresholds s · `weight`, where s is what `step[0]` holds at each call.

    An `outer` objective's ℓ1 term is a pair (eps, more), which adds `eps[0]` · `more` to the weights.
    """
    eps, more = outer or (_ZERO, weight)
    parts = weight, lower, upper, more
    alike = len(weight) >= _LONG and all((part == part[0]).all() for part in parts)
    return _Entrywise(_shrink_and_clip_alike if alike else _shrink_and_clip, len(weight), step, eps, *parts)


@kernel(ROUTINE)
def _shrink_and_clip(frame: Any, x: Any, out: Any) -> None:
    step, eps, weight, lower, upper, more = _parts(frame)
    for i in range(len(x)):
        out[i] = _image(x[i], step * (weight[i] + eps * more[i]), lower[i], upper[i])


@kernel(ROUTINE)
def _shrink_and_clip_alike(frame: Any, x: Any, out: Any) -> None:
    step, eps, weight, lower, upper, more = _parts(frame)
    threshold, least, greatest = step * (weight[0] + eps * more[0]), lower[0], upper[0]
    for i in range(len(x)):
        out[i] = _image(x[i], threshold, least, greatest)


@inlined()
def _parts(frame: Any) -> Any:
    step, eps = slot(frame, 0, np.float64)[0], max(slot(frame, 1, np.float64)[0], 0.0)
    weight, more = slot(frame, 2, np.float64), slot(frame, 5, np.float64)
    return step, eps, weight, slot(frame, 3, np.float64), slot(frame, 4, np.float64), more


@inlined()
def _image(x: float, threshold: float, lower: float, upper: float) -> float:
    shrunk = x - min(max(x, -threshold), threshold)
    return min(max(shrunk, lower), upper)
