"""The part of a trace that MLflow holds as metrics."""

import math

import numpy as np

from triga_lab.engine.trace import CRITERIA, Trace

_CURVE_POINTS = 48  # MLflow takes 0.2 ms a point. The file has them all.
Curves = dict[str, list[tuple[int, float]]]


def curves(trace: Trace) -> Curves:
    """The criteria at geometrically spaced iterations, the last included."""
    wanted = np.geomspace(1, trace.k[-1], _CURVE_POINTS).round() if len(trace) > _CURVE_POINTS else trace.k
    rows = np.unique(np.searchsorted(trace.k, wanted))
    return {
        key: [(int(trace.iteration[row]), float(values[row])) for row in rows if math.isfinite(values[row])]
        for key in (*CRITERIA, "value")
        if (values := getattr(trace, key)) is not None
    }
