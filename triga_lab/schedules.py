"""Tikhonov schedules. A schedule is any function from an array of k ≥ 1 to ε_k."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector

Schedule: TypeAlias = Callable[[Vector], Any]
"""A function from an array of k to ε_k, which must be positive and must not rise."""

_Method = TypeVar("_Method")
RISE = 1 + 1e-14  # the most that rounding can add to a schedule that does not rise
_MARGIN = 1.1  # by which `Critical` clears the theorem's strict inequalities


@dataclass(frozen=True)
class Power:
    """The paper's schedule, ε_k = c/k^p.

    ε has the units of L, so with c = 1 the iterates depend on the data's scale. `Scaled` avoids that.

    Parameters
    ----------
    p : float
        The exponent, in (0, 2]. For p < 2 TRIGA converges to the minimiser of least norm. p = 2 keeps the
        fast rates but not that guarantee.
    c : float, default 1
        The first value, ε_1.

    Examples
    --------
    >>> import numpy as np
    >>> from triga_lab import Power
    >>> Power(p=1, c=6)(np.array([1, 2, 3]))
    array([6., 3., 2.])
    """

    p: float
    c: float = 1.0

    def __post_init__(self) -> None:
        arguments.number("p", self.p, above=0, most=2)
        arguments.number("c", self.c, above=0)

    def __call__(self, k: Vector) -> Vector:
        return self.c / k**self.p


@dataclass(frozen=True)
class Scaled:
    """The schedule ε_k = cL/k^p, with which TRIGA's iterates do not depend on the units of the data.

    `solve` takes L from the problem, and turns this into `Power(p, c * L)`. With an outer objective it also
    divides by that one's Lipschitz constant, so that the units of ω do not matter either.

    Parameters
    ----------
    p : float
        The exponent, in (0, 2].
    c : float, default 1
        A multiplier without units.
    """

    p: float
    c: float = 1.0

    def __post_init__(self) -> None:
        Power(self.p, self.c)

    def __call__(self, k: Vector) -> Vector:
        raise RuntimeError("Scaled needs L: give it to solve, or call its resolve(step, lipschitz)")

    def resolve(self, step: float, lipschitz: float, delta: float | None = None) -> Power:
        if type(self).__call__ is not Scaled.__call__ and type(self).resolve is Scaled.resolve:
            raise TypeError(
                f"schedule: {type(self).__name__} overrides __call__, which would be ignored, because Scaled "
                "turns into Power. Override resolve(step, lipschitz, delta) to return your schedule."
            )
        return Power(self.p, self.c * (lipschitz or 1.0))


@dataclass(frozen=True)
class Critical:
    """The schedule ε_k = c/(k + shift)², for which the gap is O(1/k²).

    The minimum-norm solution is not guaranteed. The paper's theorem asks that α = δ√(sc) > 3 + 2q, with
    q > sL/(1 − sL). So TRIGA's δ is chosen together with c: `solve` fills in what is not given, from s and L,
    and `result.method.schedule` holds the values.

    Parameters
    ----------
    c : float, optional
        The factor.
    shift : float, optional
        By default k starts late enough for the momentum 1 − α/(k + shift) not to be negative.
    delta : float, optional
        TRIGA's damping δ.
    """

    c: float | None = None
    shift: float | None = None
    delta: float | None = None
    p: ClassVar[float] = 2

    def __post_init__(self) -> None:
        for name, value in (("c", self.c), ("delta", self.delta)):
            if value is not None:
                arguments.number(name, value, above=0)
        arguments.number("shift", self.shift or 0, least=0)

    def __call__(self, k: Vector) -> Vector:
        if self.c is None:
            raise RuntimeError(
                "Critical needs s and L: give it to solve, or call its resolve(step, lipschitz)"
            )
        return self.c / (k + (self.shift or 0)) ** 2

    def resolve(self, step: float, lipschitz: float, delta: float | None = None) -> "Critical":
        c, delta = self.c, delta or self.delta
        if c is None or delta is None:
            if step * lipschitz >= 1:
                raise ValueError(
                    f"step must be below 1/L for Critical to be admissible, got {step * lipschitz:.3g}/L"
                )
            alpha = _MARGIN**2 * (3 + 2 * least_q(step, lipschitz))
            # (δ − λ)√(sc) > 1 and λ(δ − λ) < 1 leave room for λ once sc > α − 1.
            root = math.sqrt(_MARGIN**2 * alpha) if delta is None else max(alpha / delta, _MARGIN**2 * delta)
            c = root**2 / step if c is None else c
            delta = delta or alpha / math.sqrt(step * c)
        shift = math.ceil(max(delta, math.sqrt(3)) * math.sqrt(step * c)) - 1  # and s ε_1 ≤ 1/3
        return replace(self, c=c, shift=shift if self.shift is None else self.shift, delta=delta)

    def admissible(self, step: float, lipschitz: float) -> bool:
        """Whether some (q, a, b, λ) makes the theorem for p = 2 apply to this c and δ.

        Parameters
        ----------
        step, lipschitz : float
            The step size s, and L.

        Returns
        -------
        bool
        """
        if self.c is None or self.delta is None or step * lipschitz >= 1:
            return False
        alpha = self.delta * math.sqrt(step * self.c)
        return alpha > 3 + 2 * least_q(step, lipschitz) and step * self.c > alpha - 1


def least_q(step: float, lipschitz: float) -> float:
    """The bound on q in condition K1 (iv)."""
    return step * lipschitz / (1 - step * lipschitz)


def resolve_schedule(
    schedule: Schedule, step: float, lipschitz: float, delta: float | None = None, curvature: float = 1.0
) -> Schedule:
    """With s and L filled in, if it needs them. `curvature` is that of the outer objective."""
    if isinstance(schedule, Scaled):
        lipschitz = (lipschitz or 1.0) / curvature
    resolve = getattr(schedule, "resolve", None)
    return resolve(step, lipschitz, delta) if resolve else schedule


def schedule_of(method: object) -> Schedule | None:
    """Any method may keep one in the attribute `schedule`."""
    schedule = getattr(method, "schedule", None)
    return schedule if callable(schedule) else None


def delta_of(owner: object) -> float | None:
    """The δ that a method or a schedule brings."""
    return getattr(owner, "delta", None)


def resolved(
    method: _Method, step: float, lipschitz: float, curvature: float = 1.0, outer_lipschitz: float = 1.0
) -> _Method:
    """The method, with a schedule that needs s or L given them. If it has an attribute `outer_lipschitz`,
    that is set too."""
    changes: dict[str, Any] = {}
    if (schedule := schedule_of(method)) is not None:
        filled = resolve_schedule(schedule, step, lipschitz, delta_of(method), curvature)
        if filled is not schedule:
            changes["schedule"] = filled
    if getattr(method, "outer_lipschitz", outer_lipschitz) != outer_lipschitz:
        changes["outer_lipschitz"] = outer_lipschitz
    if not changes:
        return method
    twin = copy.copy(method)
    for name, value in changes.items():
        object.__setattr__(twin, name, value)
    return twin


def check_schedule(schedule: Any) -> None:
    if schedule is None:
        raise TypeError("schedule cannot be none for this method: give one, such as Power(p=1.95)")
    if isinstance(schedule, type) or not callable(schedule):
        raise TypeError(f"schedule must be a function of k, such as Power(p=1.95); got {schedule!r}")


def epsilon(schedule: Any, k: Vector | float) -> Any:
    """ε at each k. A schedule written for one k at a time works too, more slowly."""
    if type(schedule) is Power and type(k) is np.ndarray and k.ndim:
        return schedule(k)
    if np.ndim(k) == 0:
        return float(epsilon(schedule, np.array([k], dtype=float))[0])
    try:
        values = schedule(np.array(k))  # a copy, which it may change
    except (TypeError, ValueError):
        values = [schedule(one) for one in np.asarray(k).tolist()]
    values = arguments.real_array("schedule(k)", values)
    if values.ndim == 0:
        return np.full(np.shape(k), values)
    return arguments.flat("schedule(k)", values, np.size(k))


def epsilons(schedule: Schedule) -> Iterator[float]:
    """ε_1, ε_2, …, for a generator. Each is computed twice, to catch a schedule that counts for itself."""
    before = math.inf
    for k in itertools.count(1):
        *again, eps = epsilon(schedule, np.arange(max(k - 1.0, 1.0), k + 1))
        if again and not math.isclose(again[0], before):
            raise ValueError(
                f"schedule depends on how k is cut into blocks: at k = {k - 1} it gave {before:.6g} in one "
                f"block and {again[0]:.6g} in another. Each value must follow from its own k."
            )
        check_epsilon(eps, before, k)
        before = float(eps)
        yield before


def check_epsilon(eps: float, before: float, k: int) -> None:
    if not eps > 0:
        raise ValueError(f"schedule must be positive, but gives {eps:g} at k = {k}")
    if not eps <= before * RISE:
        raise ValueError(f"schedule must be nonincreasing, but rises from {before:g} to {eps:g} at k = {k}")
