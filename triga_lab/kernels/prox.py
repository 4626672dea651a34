"""The proximal map of a weighted ℓ1 norm over a box."""

from typing import Any

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.kernels.compiler import kernel
from triga_lab.kernels.routine import ROUTINE, Routine, slot


def shrink_and_clip(threshold: Vector, lower: Vector, upper: Vector) -> Routine:
    return Routine(_shrink_and_clip, len(threshold), threshold, lower, upper)


@kernel(ROUTINE)
def _shrink_and_clip(frame: Any, x: Any, out: Any) -> None:
    threshold, lower, upper = (
        slot(frame, 0, np.float64),
        slot(frame, 1, np.float64),
        slot(frame, 2, np.float64),
    )
    for i in range(len(x)):
        shrunk = x[i] - min(max(x[i], -threshold[i]), threshold[i])
        out[i] = min(max(shrunk, lower[i]), upper[i])
