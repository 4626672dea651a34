"""Tikhonov schedules. A schedule is any function from an array of k ≥ 1 to ε_k."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector

Schedule = Callable[[Vector], Any]


@dataclass(frozen=True)
class Power:
    """ε_k = c / k^p, the paper's schedule.

    For 0 < p < 2 TRIGA converges to the minimiser of least norm. p = 2 keeps the fast rates but
    not that guarantee. ε has the units of L, so with c = 1 the iterates depend on the data's scale.
    """

    p: float
    c: float = 1.0

    def __post_init__(self) -> None:
        arguments.number("p", self.p, above=0, most=2)
        arguments.number("c", self.c, above=0)

    def __call__(self, k: Vector) -> Vector:
        return self.c / k**self.p


def check_schedule(schedule: Any) -> None:
    if isinstance(schedule, type) or not callable(schedule):
        raise TypeError(f"schedule must be a function of k, such as Power(p=1.95); got {schedule!r}")


def epsilon(schedule: Any, k: Vector | float) -> Any:
    """ε at each k. A schedule written for one k at a time works too, more slowly."""
    if np.ndim(k) == 0:
        return float(epsilon(schedule, np.array([k], dtype=float))[0])
    try:
        values = schedule(k)
    except (TypeError, ValueError):
        values = [schedule(one) for one in np.asarray(k).tolist()]
    values = arguments.real_array("schedule(k)", values)
    return (
        np.full(np.shape(k), values)
        if values.ndim == 0
        else arguments.flat("schedule(k)", values, np.size(k))
    )
