"""NADTR (Karapetyants and László, 2024), as the TRIGA paper prints it, and TIREPROG (László, 2025)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients
from triga_lab.schedules import Schedule, check_schedule, epsilon

_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Nadtr:
    """Nesterov's method with two Tikhonov terms:

        y_k     = x_k + b_{k−1} (x_k − x_{k−1}) − c_k x_k
        x_{k+1} = y_k − s (∇f(y_k) + ε_k y_k)

    b and c are the printed fractions for ε_k = c/k^p, with the powers of k divided out so that
    nothing overflows. As printed, y_k = x_k at k = 1 and wherever 1 − s ε_k or 1 − s ε_{k−1}, which
    they divide by, vanishes. The paper uses a = 1, q = 0.99 and s < 1/L.

    With an outer objective h + ψ, b and c take ε_k L_h for ε_k, and c_k multiplies ∇h(x_k)/L_h.
    """

    schedule: Schedule
    a: float = 1.0
    q: float = 0.99
    outer_lipschitz: ClassVar[float] = 1.0  # `solve` sets it

    def __post_init__(self) -> None:
        check_schedule(self.schedule)
        arguments.number("a", self.a, above=0)
        arguments.number("q", self.q, above=0, most=1)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        s, before = step, np.maximum(k - 1, 1)
        tikhonov = epsilon(self.schedule, k)
        eps, eps_before = (self.outer_lipschitz * one for one in (tikhonov, epsilon(self.schedule, before)))
        growth, growth_before = self.a * k**self.q, self.a * before**self.q
        u, u_before = 1 - s * eps, 1 - s * eps_before

        plain = (k == 1) | (np.abs(u) <= _ROUNDING) | (np.abs(u_before) <= _ROUNDING)
        u = np.where(plain, np.inf, u)  # makes both fractions zero
        denominator = growth * growth_before * np.where(plain, 1.0, u_before) * u
        return Coefficients(
            momentum=(growth_before - s) * (u_before**2 * growth_before - 2 * s) / denominator,
            shrink=2
            * s**2
            * (1 - self._unit(s) * eps - growth_before * (eps_before - eps))
            / (denominator * u),
            tikhonov=tikhonov,
        )

    def _unit(self, step: float) -> float:
        return 1.0  # as printed, although ε has the units of 1/s


@dataclass(frozen=True)
class Tireprog(Nadtr):
    """The Tikhonov regularised inertial proximal-gradient algorithm: NADTR's two terms, for f + g.

    A reconstruction from the TRIGA paper's words. c_k has 1 − s ε_k where NADTR's is printed with
    1 − ε_k. So scaling f, g and ε by t, and a by 1/t, leaves the iterates as they are.
    """

    def _unit(self, step: float) -> float:
        return step
