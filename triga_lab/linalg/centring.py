"""What centring leaves of a mean is rounding, not rank.

Subtracting means of 1e7 from data that vary by 1 leaves means of 1e-9. That is far above the rounding errors
of the centred numbers, so an SVD would take it for a singular value, and divide by it.
"""

from typing import Any

import numpy as np

from triga_lab.arrays import DOUBLE, Rows, Vector, norm, norms

CENTRED = 1e-6  # the largest mean, beside the spread, that centring can have left
_EXACT = 1e-10  # the same, for a b that was centred too


def recentred(A: Rows, b: Vector) -> Rows | None:
    """A without what centring has left of the means of its columns or its rows. None if there is nothing."""
    offset = abs(b.mean()) * np.sqrt(len(b)) / (norm(b) or 1.0)
    columns, rows = _leftovers(A, offset), _leftovers(A.T, np.inf)
    if not (columns or rows):
        return None
    if columns:
        A = np.where(np.ptp(A, axis=0) > 0, A - A.mean(axis=0), 0.0)
    if rows:
        A = A - A.mean(axis=1, keepdims=True)
    return A


def _leftovers(A: Rows, offset_of_b: float) -> bool:
    """Whether the columns' means are what centring leaves. Small means can be real, so there must be a
    second sign: they are as small as the entries' last digits, or b is centred too."""
    means, spreads = np.abs(A.mean(axis=0)), norms(A.T) / np.sqrt(len(A))
    varying = np.ptp(A, axis=0) > 0
    if len(A) < 3 or varying.sum() < 2:
        return False
    offset = (means[varying] / spreads[varying]).max()
    constant = means[~varying].max(initial=0)  # an intercept, unless it is tiny
    if offset > CENTRED or constant > CENTRED / 10 * min(spreads[varying].min(), 1):
        return False
    if offset < 4 * DOUBLE and not constant:
        return False
    if offset_of_b <= max(_EXACT, 1e-3 * offset) or offset < 4 * DOUBLE:
        return True
    # Data are dense and have many digits, unlike a matrix of small integers with a tiny shift.
    A = A[:, varying]
    digits = _last_digits(A)
    finest = digits.min(axis=0)
    measured = np.mean(digits <= CENTRED * spreads[varying]) > 0.6
    return bool(
        measured and (means[varying] <= 4 * np.sqrt(len(A)) * finest + DOUBLE * spreads[varying]).all()
    )


def _last_digits(A: Rows) -> Any:
    """The largest power of two that divides each entry. A difference keeps that of its larger terms."""
    fractions, exponents = np.frexp(A)
    whole = np.ldexp(fractions, 53).astype(np.int64)
    return np.where(A == 0, np.inf, np.ldexp((whole & -whole).astype(float), exponents - 53))
