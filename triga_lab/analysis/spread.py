"""How values spread: over seeds, and over decades."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.engine.trace import CRITERIA, Trace

_POINTS = 400


def median_and_spread(values: Any) -> tuple[Any, Any, Any]:
    """The median, and the lower and the upper quartile, along the first axis.

    They are interpolated as NumPy's and pandas' are, but infinity counts as a value. NaN of no values.
    """
    values = arguments.real_array("values", values)
    if not len(values):
        return np.nan, np.nan, np.nan
    ordered = np.sort(values, axis=0)

    def at(quarters: int) -> Any:
        place, rest = divmod(quarters * (len(values) - 1), 4)
        if rest == 0:
            return ordered[place]
        return (1 - rest / 4) * ordered[place] + rest / 4 * ordered[place + 1]

    return at(2), at(1), at(3)


def quartiles(curves: Sequence[tuple[Any, Any]], in_logs: bool) -> tuple[Vector, Vector, Vector, Vector]:
    """Places, and the lower quartile, the median and the upper quartile there.

    A curve keeps its last value beyond its end. Leaving it out would tilt the median towards the slow runs.
    Between its points a curve is straight, in the values or `in_logs`.
    """
    places = np.unique(np.concatenate([own for own, _ in curves])).astype(float)
    if len(places) > _POINTS:
        places = places[np.unique(np.searchsorted(places, np.geomspace(places[0], places[-1], _POINTS)))]

    def height(own: Vector, values: Vector) -> Vector:
        values = np.clip(values, 1e-300 if in_logs else -1e300, 1e300)
        found = np.interp(np.log(places), np.log(own), np.log(values) if in_logs else values)
        return np.exp(found) if in_logs else found

    middle, low, high = median_and_spread([height(*curve) for curve in curves])
    return places, low, middle, high


def spans_decades(curves: Sequence[Any]) -> bool:
    """Whether a logarithmic axis suits these values: none is negative, and they differ by a large factor.

    Such an axis cannot show zero, so with a zero among them the factor must be far larger.
    """
    values = np.concatenate([[], *curves])
    values = values[np.isfinite(values)]
    if not (values > 0).any() or (values < 0).any():
        return False
    return bool(values.max() / (30 if values.all() else 1e4) >= values[values > 0].min())


def logarithmic(metric: str, traces: Sequence[Trace]) -> bool:
    """Whether a metric of these traces is drawn on a logarithmic axis. That would hide the differences
    between good values if higher is better."""
    if metric in (*CRITERIA, "outer_gap"):
        return True
    higher = any(metric in trace.higher_is_better for trace in traces)
    return not higher and spans_decades([trace[metric] for trace in traces])
