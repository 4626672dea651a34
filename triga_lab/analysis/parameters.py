"""The constants of the paper's Lyapunov analysis: conditions K1, and the choices of its Table 1."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from triga_lab import arguments
from triga_lab.schedules import least_q


@dataclass(frozen=True)
class Parameters:
    """The constants of the paper's proof, which do not appear in the algorithm.

    Parameters
    ----------
    q : float
        The weight of the energy's kinetic part.
    a, b : float
        Two weights in the estimate of the energy's change.
    lam : float
        λ, the weight of the distance to the viscosity curve in the energy's mixed part.
    """

    q: float
    a: float
    b: float
    lam: float

    def __post_init__(self) -> None:
        for name in ("q", "a", "b", "lam"):
            arguments.number(name, getattr(self, name), above=0)


class Conditions(NamedTuple):
    """Which of four conditions hold.

    As a whole it is true only if all do.

    Attributes
    ----------
    i, ii, iii, iv : bool
        The conditions (i) to (iv) of K0 or K1.
    """

    i: bool
    ii: bool
    iii: bool
    iv: bool

    def __bool__(self) -> bool:
        return all(self)


def check_k1(parameters: Parameters, delta: float, step: float, lipschitz: float) -> Conditions:
    """Which of the paper's conditions K1 hold.

    They concern the constants alone, and K0 needs them whatever the schedule.

    Parameters
    ----------
    parameters : Parameters
        The constants of the proof.
    delta, step, lipschitz : float
        TRIGA's δ, the step size s, and L.

    Returns
    -------
    Conditions
        True only if all four hold.
    """
    q, a, b, lam = parameters.q, parameters.a, parameters.b, parameters.lam
    check_constants(delta, step, lipschitz)
    return Conditions(
        (1 + q) / (2 + q) * delta < lam < delta,
        (1 + a * (1 - q)) * lam - a * delta < 0,
        lam**2 / b + lam * (delta - lam) - 1 < 0,
        lipschitz * step < q / (q + 1),
    )


def choose_parameters(
    delta: float, step: float, lipschitz: float, *, q: float | None = None, c: float | None = None
) -> Parameters:
    """Constants for the proof that satisfy the conditions K1, from the paper's Table 1.

    Parameters
    ----------
    delta, step, lipschitz : float
        TRIGA's δ, the step size s, and L. s must be below 1/L.
    q : float, optional
        By default half as much again as K1 (iv) asks.
    c : float, optional
        For ε_k = c/k², whose theorem narrows the choice. It is an error if it leaves none.

    Returns
    -------
    Parameters
        Admissible q, a, b and λ. They do not minimise k0.
    """
    check_constants(delta, step, lipschitz)
    if step * lipschitz >= 1:
        raise ValueError(f"step must be below 1/L for K1 to hold, got {step * lipschitz:.3g}/L")
    least = least_q(step, lipschitz)
    if c is not None:
        root = math.sqrt(step * arguments.number("c", c, above=0))
        if delta * root <= 3 + 2 * least or root**2 <= delta * root - 1:
            raise ValueError(
                "c is outside the theorem for p = 2, which needs δ√(sc) > 3 + 2q and sc > δ√(sc) − 1"
            )
        q = least + ((delta * root - 3) / 2 - least) / 4 if q is None else q
    q = arguments.number("q", (1.5 * least or 0.5) if q is None else q, above=least)
    a = 2 * (1 / q if q <= 1 else 1 / (q - 1))
    if c is None:
        b = 4 * least_b(delta, q, a)
        low, high = lambda_range(delta, q, a, b)
        return Parameters(q, a, b, high - (high - low) / 2)

    low = max((1 + q) / (2 + q) * (delta + 1 / root), _larger_root(delta, math.inf) if delta >= 2 else 0)
    lam = (low + delta - 1 / root) / 2
    room = delta - (1 - q) * lam - (1 + q) / root
    if not (low < lam and room > 0):
        raise ValueError(f"q = {q:g} is too large for the theorem for p = 2 with this c")
    return Parameters(q, max(a, 2 * lam / room), 2 * lam**2 / (1 - lam * (delta - lam)), lam)


def check_constants(delta: float, step: float, lipschitz: float) -> None:
    arguments.number("delta", delta, above=0)
    arguments.number("step", step, above=0)
    arguments.number("lipschitz", lipschitz, least=0)


# Table 1, column by column.


def least_a(delta: float, q: float) -> float:
    if q > 1:
        return 1 / (q - 1)
    a = (q + 1) / (q**2 + q + 1)
    if delta < 2:
        return a
    root = 1 + math.sqrt(1 - 4 / delta**2)
    return max(a, root / (2 - root * (1 - q)))


def least_b(delta: float, q: float, a: float, printed: bool = False) -> float:
    """Row 5 (δ ≥ 2, q ≤ 1, a > 1/q) is printed with b > b̂, which can leave no λ. It needs b > δ²."""
    if delta < 2:
        return 4 / (4 - delta**2)
    if q > 1 or (a > 1 / q and not printed):
        return delta**2
    return (a * delta) ** 2 / (delta**2 * a * (a * q - 1) + (1 + a * (1 - q)) ** 2)


def lambda_range(delta: float, q: float, a: float, b: float) -> tuple[float, float]:
    low = (1 + q) / (2 + q) * delta
    high = a / (1 + a * (1 - q)) * delta if q <= 1 and a <= 1 / q else delta
    return (low if delta < 2 else max(low, _larger_root(delta, b))), high


def _larger_root(delta: float, b: float) -> float:
    """λ₊, of K1 (iii)."""
    share = 1 - 1 / b
    return (delta + math.sqrt(delta**2 - 4 * share)) / (2 * share)
