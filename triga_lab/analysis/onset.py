"""The conditions K0, and the k0 from which they hold.

They are evaluated from logarithms, because k0 can be far beyond the range of a float.
"""

import math
from dataclasses import dataclass
from decimal import MAX_EMAX, Context, Decimal
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.analysis.parameters import Conditions, Parameters, check_constants
from triga_lab.arrays import Vector
from triga_lab.schedules import check_schedule, epsilon, resolve_schedule

_EVERY = 100_000  # every k up to here is checked, and 50 a decade from there
_HORIZON = 1e6  # log10 of the last k that is looked at


@dataclass(frozen=True)
class Onset:
    """Where the conditions K0 start to hold for good.

    `find_k0` makes it.

    Attributes
    ----------
    k0 : int or None
        The first such k: exact up to 100,000, and to about six digits beyond. None if there is none.
    log10 : float
        log10 of k0, or infinity if K0 still fails at k = 10^1000000.
    binding : str
        The conditions that fail last, such as "(i), (iv)".
    """

    log10: float
    binding: str

    @property
    def k0(self) -> int | None:
        """Exact up to 100,000, and to about six digits beyond. None if there is none."""
        if math.isinf(self.log10):
            return None
        return round(Context(Emax=MAX_EMAX).power(10, Decimal(self.log10)))

    def __str__(self) -> str:
        if math.isinf(self.log10):
            return f"K0 never holds: {self.binding} fails"
        size = f"{self.k0:,}" if self.log10 < 9 else f"{10 ** (self.log10 % 1):.1f}e{math.floor(self.log10)}"
        return f"K0 holds from k0 = {size}"


def check_k0(
    schedule: Any, k: int, parameters: Parameters, delta: float, step: float, lipschitz: float
) -> Conditions:
    """Which of the paper's conditions K0 hold at one k.

    Parameters
    ----------
    schedule : Schedule
        ε_k.
    k : int
        The iteration, of any size.
    parameters : Parameters
        The constants of the proof.
    delta, step, lipschitz : float
        TRIGA's δ, the step size s, and L.

    Returns
    -------
    Conditions
        Where 1 − δ√(sε_k) or 1 − sε_k is not positive the energy is undefined, and all count as failed.
    """
    k = k if isinstance(k, int) and k > 1 else arguments.integer("k", k, least=1)
    holds = _Checker(schedule, parameters, delta, step, lipschitz)(np.array([math.log(k)]))
    return Conditions(*holds[:, 0].tolist())


def find_k0(schedule: Any, parameters: Parameters, delta: float, step: float, lipschitz: float) -> Onset:
    """The k0 from which the paper's conditions K0 hold, and so its theorem applies.

    It is a search and not a proof: it checks every k from 2 to 100,000, and samples beyond. Where k or ε_k
    leaves the range of a float, the schedule is continued as the power of k that it follows there.

    Parameters
    ----------
    schedule : Schedule
        ε_k.
    parameters : Parameters
        The constants of the proof.
    delta, step, lipschitz : float
        TRIGA's δ, the step size s, and L.

    Returns
    -------
    Onset
        The first k from which K0 holds at every k that was looked at.

    Examples
    --------
    >>> from triga_lab import Power
    >>> from triga_lab.analysis import check_k0, choose_parameters, find_k0
    >>> constants = {"delta": 1.2, "step": 0.3, "lipschitz": 1}
    >>> parameters = choose_parameters(**constants)
    >>> k0 = find_k0(Power(p=1), parameters, **constants).k0
    >>> [bool(check_k0(Power(p=1), k, parameters, **constants)) for k in (k0 - 1, k0)]
    [False, True]
    """
    holds = _Checker(schedule, parameters, delta, step, lipschitz)
    sampled = np.concatenate([np.arange(math.log10(_EVERY), 300, 0.02)[1:], np.geomspace(300, _HORIZON, 500)])
    logs = np.concatenate([np.log(np.arange(2, _EVERY + 1)), sampled * math.log(10)])
    table = holds(logs)
    if table.all():
        return Onset(math.log10(2), "")
    last = np.flatnonzero(~table.all(axis=0))[-1]
    binding = ", ".join(
        f"({name})" for name, good in zip(Conditions._fields, table[:, last], strict=True) if not good
    )
    if last == len(logs) - 1:
        return Onset(math.inf, binding)
    low, high = logs[last], logs[last + 1]
    if last + 2 >= _EVERY:  # between two samples, so bisect
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (low, middle) if holds(np.array([middle])).all() else (middle, high)
    return Onset(float(high) / math.log(10), binding)


class _Checker:
    def __init__(self, schedule: Any, parameters: Parameters, delta: float, step: float, lipschitz: float):
        check_schedule(schedule)
        check_constants(delta, step, lipschitz)
        self._schedule = resolve_schedule(schedule, step, lipschitz, delta)
        self._constants = parameters, delta, step, lipschitz
        decades = np.arange(151) * math.log(10)
        usable = self._log_epsilon(np.exp(decades)) > -600
        if not usable[:2].all():
            raise ValueError("schedule must be positive")
        self._edge = decades[np.argmin(np.append(usable, False)) - 1]  # the last log k at which ε is computed

    def _log_epsilon(self, k: Vector) -> Vector:
        with np.errstate(all="ignore"):
            return np.log(epsilon(self._schedule, k))

    def _decay(self, log_k: Vector) -> tuple[Vector, Vector]:
        """log ε_k, and log log(ε_k/ε_{k+1}), which is NaN where ε rises."""
        inside = np.minimum(log_k, self._edge)
        k = np.exp(inside).round()
        here = self._log_epsilon(k)
        # Far out the quotient of neighbours is lost in rounding, and the local power of k gives it.
        power = (self._log_epsilon(k * math.exp(-1e-3)) - self._log_epsilon(k * math.exp(1e-3))) / 2e-3
        far, edge = self._log_epsilon(np.exp([self._edge - math.log(10), self._edge]))
        power = np.where(log_k > self._edge, (far - edge) / math.log(10), power)
        near = log_k <= min(math.log(_EVERY), self._edge)
        fall = np.where(
            near, np.log(here - self._log_epsilon(k + 1)), np.log(power) - np.logaddexp(log_k, -math.log(2))
        )
        return here - power * (log_k - inside), fall

    def __call__(self, log_k: Vector) -> Any:
        """A row for each condition."""
        parameters, delta, s, lipschitz = self._constants
        q, a, b, lam = parameters.q, parameters.a, parameters.b, parameters.lam
        with np.errstate(all="ignore"):
            log_eps, log_fall = self._decay(log_k)
            log_h = (math.log(s) + log_eps) / 2
            h, half = np.exp(log_h), np.exp(log_fall) / 2  # h = √(sε_k)
            ratio, momentum = np.exp(-half), 1 - delta * h  # ratio = √(ε_{k+1}/ε_k)
            gain = np.exp(log_fall - log_h) / 2 * np.where(half > 1e-12, np.expm1(half) / half, 1)  # of 1/h
            slack = delta - lam + delta**2 * h / momentum  # δ/momentum − λ, without cancellation
            sides = [
                (1 + q) * (gain + slack) - lam * ratio,
                lam**2 / b + lam * slack - 1,
                (1 / a + 1 - q) * lam - delta + (1 + q) * gain + q * delta**2 * h * ratio / momentum,
                lipschitz * s * (1 + lam * h * ratio) + q * (lipschitz * s + h**2 - 1),
            ]
            return (np.array(sides) <= 0) & (momentum > 0) & (h < 1) & (lam < delta)
