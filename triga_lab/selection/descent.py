"""A last look at an answer, which relies on neither L nor a Hessian.

The stages see nothing of a slope that is small beside L: that of a short column beside Unix times, or
that of a saturated loss. A step of a fixed length does.
"""

from typing import Any

import numpy as np

from triga_lab.arrays import Vector, norm, probes
from triga_lab.selection.stages import Search

_SHARES = (1e-2, 1e-5, 1e-8)  # of the stiffest coordinate's response, below which others are tried alone
_LONGEST = 1e8  # of a gradient step, beside ‖x‖


def still_falls(search: Search, x: Vector, distance: float, by_parts: bool) -> bool:
    """Whether a proximal gradient step can go this far from x without overshooting.

    `by_parts` also tries the soft coordinates alone, whose slopes the others' rounding errors would swamp.
    """
    slope = search.gradient(x)
    parts: list[Any] = [np.ones(len(x), dtype=bool)]
    if by_parts:
        shifts = distance / np.sqrt(len(x)) * probes().standard_normal((2, len(x)))
        response = sum(np.abs(search.gradient(search.feasible(x + d)) - slope) for d in shifts)
        for share in _SHARES:
            if 0 < (soft := response <= share * np.max(response)).sum() < parts[-1].sum():
                parts.append(soft)
    return any(_falls(search, x, slope, part, distance) for part in parts)


def _falls(search: Search, x: Vector, slope: Vector, part: Any, distance: float) -> bool:
    if not 0 < norm(slope[part]) < np.inf:
        return False
    t = distance / norm(slope[part])
    while t * norm(slope) < _LONGEST * search.scale(x):
        d = part * (search.nonsmooth.routine(t)(x - t * slope) - x if search.nonsmooth else -t * slope)
        if norm(d) > 0.9 * distance:
            return bool((search.gradient(x + d) - slope) @ d < d @ d / (2 * t))
        t *= 4
    return False
