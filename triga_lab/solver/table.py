"""A method's coefficients as a table for the loop, checked on the way."""

import math
from typing import Any

import numpy as np

from triga_lab.arrays import Rows, Vector
from triga_lab.methods.base import Coefficients
from triga_lab.schedules import epsilon

_NAMES = ("momentum", "shrink", "tikhonov")


def check_method(method: Any) -> None:
    if isinstance(method, type) or not callable(getattr(method, "coefficients", None)):
        raise TypeError(
            f"method must have coefficients(k, step), as Triga(Power(p=1.95)) does; got {method!r}"
        )


def coefficient_table(method: Any, first: int, count: int, step: float) -> Rows:
    """One row for each coefficient and one column for each update, from update `first` on.

    The table ends before the first update that cannot be made. If that is update `first`, it is an
    error: so a fault is reported only by a run that gets there.
    """
    k = np.arange(first, first + count, dtype=np.float64)
    with np.errstate(all="ignore"):
        coefficients = method.coefficients(k, step)
    name = type(method).__name__
    if not isinstance(coefficients, Coefficients):
        raise TypeError(
            f"method: {name}.coefficients must return Coefficients, got {type(coefficients).__name__}"
        )
    table = np.empty((len(_NAMES), count))
    for row, field in zip(table, _NAMES, strict=True):
        try:
            np.copyto(row, getattr(coefficients, field))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"method: {name}'s {field} must be a real number, or one for each k: {error}"
            ) from None

    sound: Any = np.isfinite(table).all(axis=0)
    if (schedule := getattr(method, "schedule", None)) is not None:
        sound &= _check_schedule(schedule, k, table[2])
    if not sound[0]:
        field = _NAMES[np.argmin(np.isfinite(table[:, 0]))]
        raise ValueError(f"method: {name}'s {field} is not finite at k = {first}")
    return table if sound.all() else np.ascontiguousarray(table[:, : np.argmin(sound)])


def _check_schedule(schedule: Any, k: Vector, tikhonov: Vector) -> Any:
    """At which k the schedule is positive and no larger than before."""
    first = int(k[0])
    with np.errstate(all="ignore"):
        earlier, *ends = epsilon(schedule, np.array([max(first - 1, 1), first, k[-1]]))
        same = all(math.isclose(*pair) for pair in zip(ends, tikhonov[[0, -1]], strict=True))
        eps = tikhonov if same else epsilon(schedule, k)  # most methods have just computed it
    before = np.concatenate([[earlier if first > 1 else np.inf], eps[:-1]])
    sound = (eps > 0) & (eps <= before * (1 + 1e-14))
    if not eps[0] > 0:
        raise ValueError(f"schedule must be positive, but gives {eps[0]:g} at k = {first}")
    if not sound[0]:
        raise ValueError(
            f"schedule must be nonincreasing, but rises from {before[0]:g} to {eps[0]:g} at k = {first}"
        )
    return sound
