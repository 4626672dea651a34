"""Warnings that can be given before a run starts."""

import math
from collections.abc import Iterator

import numpy as np

from triga_lab.methods.base import Recurrence
from triga_lab.schedules import Critical, Power, Schedule, schedule_of
from triga_lab.solver.table import coefficient_table

_LOOKAHEAD = 10_000


class SettingWarning(UserWarning):
    """The run goes ahead, but with settings that the theory does not cover."""


def cautions(method: Recurrence, step: float, lipschitz: float, first: float) -> Iterator[str]:
    """`first` is the Tikhonov coefficient of the first update."""
    if step * lipschitz >= 1 - 1e-12:
        yield f"The step is {step * lipschitz:.3g}/L, but the theory needs s < 1/L."
    if step * (lipschitz + first) > 2 + 1e-9:
        # The factor by which each gradient step overshoots along the steepest direction.
        stretch = step * (lipschitz + coefficient_table(method, 1, _LOOKAHEAD, step)[2]) - 1
        if step * lipschitz < 2:  # or the step alone is at fault
            count = int(np.argmin(np.append(stretch, 0) > 1))
            growth = np.log10(stretch[:count]).sum()
            yield (
                f"The first iterations are unstable: s(L + ε_k) is {stretch[0] + 1:.3g} at k = 1 and "
                f"exceeds 2 up to k = {count:,}{' at least' * (count == _LOOKAHEAD)}, so errors can grow "
                f"by a factor of {_power(growth)}. Scaled(p), or schedule=scaled, fits ε to L."
            )
    yield from schedule_cautions(schedule_of(method), step, lipschitz)


def schedule_cautions(schedule: Schedule | None, step: float, lipschitz: float) -> Iterator[str]:
    if isinstance(schedule, Power | Critical) and schedule.p == 2:
        yield "With p = 2 nothing guarantees the minimum-norm solution. Take p < 2, or min_norm."
    if isinstance(schedule, Critical) and not schedule.admissible(step, lipschitz):
        yield f"c = {schedule.c:.3g} with δ = {schedule.delta:.3g} is outside the theorem for p = 2."


def _power(log10: float) -> str:
    return f"{10**log10:.3g}" if log10 < 3 else f"1e{math.floor(log10)}"
