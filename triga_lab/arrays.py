"""Names for the array types used throughout the package, and a few things that every layer needs."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Rows = NDArray[np.float64]  # two-dimensional: one vector a row
Indices = NDArray[np.int64]
DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)


def norms(rows: Rows) -> Vector:
    """The length of each row, also where its square would overflow or underflow."""
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        for i in np.flatnonzero((lengths < 1e-140) | (lengths == np.inf)):
            if 0 < (largest := np.abs(rows[i]).max(initial=0)) < np.inf:
                lengths[i] = largest * np.linalg.norm(rows[i] / largest)
    return lengths


def norm(x: Vector) -> float:
    length = float(np.einsum("i,i", x, x)) ** 0.5
    return length if 1e-140 < length < np.inf else float(norms(x[np.newaxis])[0])


def probes() -> np.random.Generator:
    """Random numbers that repeat, but that no user's data was built from, as it may be from seed 0."""
    return np.random.default_rng(0x5D1F_93B7_C2A4_E861_07F3)
