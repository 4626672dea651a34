"""In which precision does a user's function compute?"""

from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab.arrays import Vector

DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)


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
