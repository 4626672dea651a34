"""A method's coefficients as a table for the loop, checked on the way."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab.arrays import Rows, Vector
from triga_lab.methods.base import Coefficients, Recurrence
from triga_lab.schedules import RISE, Power, check_epsilon, epsilon, schedule_of

_NAMES = ("momentum", "shrink", "tikhonov", "hessian", "at_x")  # most tables have the first three
_FLOORS = np.array([[1e-13], [1e-13], [0.0], [0.0], [0.0]])  # the first two are added to 1
_TRIAL = 16  # updates


class Tabulator:
    """The tables of one run. It refuses a method whose coefficients depend on how k is cut into blocks:
    by a trial at the start, and by computing each block's last column again with the next block."""

    def __init__(self, method: Recurrence, step: float, budget: int):
        self._method, self._step = method, step
        with np.errstate(all="ignore"):
            self.first_column = raw_table(method, np.ones(1), step)
        self._first, self._last = 1, self.first_column[:, :0]
        self.damped = len(self._last) == len(_NAMES)
        if not _ours(method):
            check_blocks(lambda k: raw_table(method, k, step), self._subject, budget, _FLOORS)

    @property
    def _subject(self) -> str:
        subject = f"method: {type(self._method).__name__}.coefficients"
        return f"{subject}, or its schedule," if schedule_of(self._method) else subject

    def __call__(self, first: int, count: int) -> Rows:
        if 0 < first - self._first <= self._last.shape[1]:
            table = coefficient_table(self._method, first, count, self._step, overlap=True)
            column = first - 1 - self._first
            _compare(self._last[:, column : column + 1], table[:, :1], first - 1, self._subject, _FLOORS)
            table = np.ascontiguousarray(table[:, 1:])
        else:
            table = coefficient_table(self._method, first, count, self._step)
        if len(table) != len(self._last):
            _compare(self._last, table, first, self._subject, _FLOORS)
        self._first, self._last = first, table
        return table


def _ours(method: object) -> bool:
    """Built-in methods on built-in schedules are spared the trial, which costs a hundred updates."""
    if not type(method).__module__.startswith("triga_lab."):
        return False
    return all(_ours(part) for part in vars(method).values() if callable(part))


def check_blocks(function: Callable[[Vector], Any], subject: str, budget: int, floor: Any = 0.0) -> None:
    """Refuse a function of k whose value at one k depends on the others in the array, or on earlier calls."""
    last = min(budget, _TRIAL)
    first, stop = 1 + (last + 2) // 4, last - last // 4
    if last > 1:
        with np.errstate(all="ignore"):
            whole, part = (
                np.atleast_2d(function(np.arange(a, b + 1.0))) for a, b in ((1, last), (first, stop))
            )
        _compare(whole[:, first - 1 : stop], part, first, subject, floor)


def _compare(one: Rows, other: Rows, first: int, subject: str, floor: Any) -> None:
    if len(one) != len(other):
        raise ValueError(f"{subject} must give hessian or at_x in every block of k, or in none")
    floor = floor[: len(one)] if np.ndim(floor) else floor
    with np.errstate(invalid="ignore"):
        differs = np.abs(one - other) > 1e-9 * np.abs(one) + floor  # NumPy's own last digit may differ
    if differs.any():
        column, row = np.argwhere(differs.T)[0]
        raise ValueError(
            f"{subject} depends on how k is cut into blocks: at k = {first + column} it gave "
            f"{one[row, column]:.6g} in one block and {other[row, column]:.6g} in another. k need not start "
            "at 1, so each value must follow from its own k. For a state, write iterate(oracle, x)."
        )


def coefficient_table(method: Recurrence, first: int, count: int, step: float, overlap: bool = False) -> Rows:
    """One row for each coefficient and one column for each update, from update `first` on.
    `overlap` adds a column for the update before.

    The table ends before the first update that cannot be made. If that is update `first`, it is an
    error: so a fault is reported only by a run that gets there.
    """
    k = np.arange(first - overlap, first + count, dtype=np.float64)
    with np.errstate(all="ignore"):
        table = raw_table(method, k, step)
    new = table[:, int(overlap) :]
    sound: Any = np.isfinite(new).all(axis=0)
    if (schedule := schedule_of(method)) is not None and type(schedule) is not Power:  # which is sound
        sound &= _check_schedule(schedule, k[int(overlap) :], new[2])
    if not sound[0]:
        field = _NAMES[np.argmin(np.isfinite(new[:, 0]))]
        raise ValueError(f"method: {type(method).__name__}'s {field} is not finite at k = {first}")
    return table if sound.all() else np.ascontiguousarray(table[:, : overlap + np.argmin(sound)])


def raw_table(method: Recurrence, k: Vector, step: float) -> Rows:
    """Without the checks of its values."""
    found, name = method.coefficients(k.copy(), step), type(method).__name__
    if not isinstance(found, Coefficients):
        raise TypeError(f"method: {name}.coefficients must return Coefficients, got {type(found).__name__}")
    given: list[Any] = [found.momentum, found.shrink, found.tikhonov]
    if found.hessian is not None or (found.at_x is not False and np.any(found.at_x)):
        given += [0.0 if found.hessian is None else found.hessian, found.at_x]
    table = np.empty((len(given), len(k)))
    for row, field, values in zip(table, _NAMES, given, strict=False):
        try:
            if np.ma.is_masked(values):
                raise ValueError("it has masked entries")
            np.copyto(row, values)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"method: {name}'s {field} must be a real number, or one for each k of the block: {error}"
            ) from None
    return table


def _check_schedule(schedule: Any, k: Vector, tikhonov: Vector) -> Any:
    """At which k the schedule is positive and no larger than before."""
    first = int(k[0])
    with np.errstate(all="ignore"):
        earlier, *ends = epsilon(schedule, np.array([max(first - 1, 1), first, k[-1]]))
        same = all(math.isclose(*pair) for pair in zip(ends, tikhonov[[0, -1]], strict=True))
        eps = tikhonov if same else epsilon(schedule, k)  # most methods have just computed it
    before = np.concatenate([[earlier if first > 1 else np.inf], eps[:-1]])
    check_epsilon(eps[0], before[0], first)
    return (eps > 0) & (eps <= before * RISE)
