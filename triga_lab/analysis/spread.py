"""The median and the spread of runs that differ in their seeds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector

_POINTS = 400


def median_and_spread(values: Any) -> tuple[Any, Any, Any]:
    """The median, and the lower and the upper quartile, along the first axis.

    They are interpolated as NumPy's and pandas' are, but infinity counts as a value.
    """
    values = arguments.real_array("values", values)
    ordered = np.sort(values, axis=0)

    def at(quarters: int) -> Any:
        place, rest = divmod(quarters * (len(values) - 1), 4)
        return (1 - rest / 4) * ordered[place] + rest / 4 * ordered[place + 1] if rest else ordered[place]

    return at(2), at(1), at(3)


def quartiles(curves: Sequence[tuple[Any, Any]]) -> tuple[Vector, Vector, Vector, Vector]:
    """Places, and the lower quartile, the median and the upper quartile there.

    A curve keeps its last value beyond its end. Leaving it out would tilt the median towards the slow runs.
    """
    places = np.unique(np.concatenate([own for own, _ in curves])).astype(float)
    if len(places) > _POINTS:
        places = places[np.unique(np.searchsorted(places, np.geomspace(places[0], places[-1], _POINTS)))]
    heights = [
        np.interp(np.log(places), np.log(own), np.log(np.clip(values, 1e-300, 1e300)))
        for own, values in curves
    ]
    middle, low, high = median_and_spread(np.exp(heights))
    return places, low, middle, high
