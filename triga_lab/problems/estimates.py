"""What calls alone can tell of a user's function: its L, and the precision in which it computes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab.arrays import DOUBLE, SINGLE, Vector, probes

_POWER_STEPS, _STRIDES = 50, 40


def estimate_lipschitz(gradient: Callable[[Vector], Vector], x: Vector, enough: float = np.inf) -> float:
    """The largest ‖∇f(z) − ∇f(x)‖/‖z − x‖ that a search finds, so never more than L. 1 if it finds only 0.

    Power iteration finds the stiffest direction at x. Where f is linear, as a Huber loss is far out,
    that finds nothing, so the search also strides downhill until the gradient has changed. It ends early
    once it has found `enough`.
    """
    at_x, reach = gradient(x), 1e-4 * (float(np.linalg.norm(x)) or 1.0)
    size, largest = float(np.linalg.norm(at_x)), 0.0
    if not np.isfinite(size):
        return 1.0 if enough == np.inf else enough

    def change_along(direction: Vector, length: float) -> tuple[Vector, float]:
        change = gradient(x + length / np.linalg.norm(direction) * direction) - at_x
        return change, float(np.linalg.norm(change))

    with np.errstate(all="ignore"):  # a point may lie outside the domain of f
        for length in reach * 4.0 ** np.arange(_STRIDES if size else 0):
            _, moved = change_along(-at_x, length)
            if not moved < np.inf:
                break
            largest = max(largest, min(moved, 2 * size) / length)  # no run needs to go so far uphill
            if moved > size / 4 or largest >= enough:
                break
            if moved < 1e-3 * size and largest:  # so short a reach would measure rounding errors
                reach = length

        direction, last = probes().standard_normal(len(x)), 0.0
        for _ in range(_POWER_STEPS):
            direction, moved = change_along(direction, reach)
            if not last * (1 + 1e-4) < moved < np.inf or max(largest, last / reach) >= enough:
                break
            last = moved
    return float(max(largest, last / reach)) or 1.0


def precision_of(function: Callable[[Vector], Any], x: Vector) -> float:
    """The machine epsilon of what it returns near x. float32 results that were made float64 count too."""
    found = np.asarray(function(x.copy()))
    if found.dtype.kind == "f" and found.dtype.itemsize < 8:
        return float(np.finfo(found.dtype).eps)
    # Data that was stored in float32 can show through at one point, but not also right beside it.
    nearby = x + np.pi * 1e-7 * (np.abs(x) + 1e-3)
    return SINGLE if _fills_single(found) and _fills_single(np.asarray(function(nearby))) else DOUBLE


def _fills_single(values: Any) -> bool:
    """Whether all of them fit into 24 bits, though some need more than 16."""
    if values.dtype.kind != "f" or not np.isfinite(values).all():
        return False
    mantissas = np.frexp(values)[0]
    return bool((mantissas * 2**24 % 1 == 0).all() and (mantissas * 2**16 % 1 != 0).any())
