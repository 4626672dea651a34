"""An estimate of L from gradients alone."""

import numpy as np

from triga_lab.arrays import Vector, probes
from triga_lab.kernels.routine import Routine

_POWER_STEPS, _STRIDES = 50, 40


def estimate_lipschitz(gradient: Routine, x: Vector) -> float:
    """The largest ‖∇f(z) − ∇f(x)‖/‖z − x‖ that a search finds, so never more than L. 1 if it finds only 0.

    Power iteration finds the stiffest direction at x. Where f is linear, as a Huber loss is far out,
    that finds nothing, so the search also strides downhill until the gradient has changed.
    """
    slope, reach = gradient(x), 1e-4 * (float(np.linalg.norm(x)) or 1.0)
    size, largest = float(np.linalg.norm(slope)), 0.0
    if not np.isfinite(size):
        return 1.0

    def change_along(direction: Vector, length: float) -> tuple[Vector, float]:
        change = gradient(x + length / np.linalg.norm(direction) * direction) - slope
        return change, float(np.linalg.norm(change))

    with np.errstate(all="ignore"):  # a point may lie outside the domain of f
        for length in reach * 4.0 ** np.arange(_STRIDES if size else 0):
            if not (moved := change_along(-slope, length)[1]) < np.inf:
                break
            largest = max(largest, min(moved, 2 * size) / length)  # no run needs to go so far uphill
            if moved > size / 4:
                break
            if moved < 1e-3 * size < np.inf and largest:  # so short a reach would measure rounding errors
                reach = length

        direction, last = probes().standard_normal(len(x)), 0.0
        for _ in range(_POWER_STEPS):
            direction, moved = change_along(direction, reach)
            if not last * (1 + 1e-4) < moved < np.inf:
                break
            last = moved
    return float(max(largest, last / reach)) or 1.0
