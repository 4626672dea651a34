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
    """NADTR, Nesterov's algorithm with two Tikhonov terms.

    With u_k = 1 − s ε_k and g_k = a k^q::

        y_k     = x_k + m_k (x_k − x_{k−1}) − c_k x_k
        x_{k+1} = y_k − s (∇f(y_k) + ε_k y_k)

        m_k = (g_{k−1} − s) (u_{k−1}² g_{k−1} − 2s) / (g_k g_{k−1} u_{k−1} u_k)
        c_k = 2s² (1 − ε_k − g_{k−1} (ε_{k−1} − ε_k)) / (g_k g_{k−1} u_{k−1} u_k²)

    These are the printed fractions for ε_k = c/k^p, with the powers of k divided out so that nothing
    overflows. As printed, y_k = x_k at k = 1, and wherever u_k or u_{k−1} vanishes. It needs s < 1/L.

    With an outer objective h + ψ, m_k and c_k take ε_k L_h for ε_k, and c_k multiplies ∇h(x_k)/L_h.

    Parameters
    ----------
    schedule : Schedule
        ε_k.
    a : float, default 1
        The factor in g_k. The default is the TRIGA paper's.
    q : float, default 0.99
        The exponent in g_k, in (0, 1]. The default is the TRIGA paper's.

    References
    ----------
    Karapetyants and László (2024), as the TRIGA paper prints it.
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
        momentum = (growth_before - s) * (u_before**2 * growth_before - 2 * s) / denominator
        shrink = 2 * s**2 * (1 - self._unit(s) * eps - growth_before * (eps_before - eps)) / (denominator * u)
        return Coefficients(momentum=momentum, shrink=shrink, tikhonov=tikhonov)

    def _unit(self, step: float) -> float:
        return 1.0  # as printed, although ε has the units of 1/s


@dataclass(frozen=True)
class Tireprog(Nadtr):
    """TIREPROG, the Tikhonov regularised inertial proximal gradient algorithm.

    It has the two Tikhonov terms of `Nadtr`, with the same m_k, u_k and g_k, and is meant for f + g::

        y_k     = x_k + m_k (x_k − x_{k−1}) − c_k x_k
        x_{k+1} = prox_{sg}(y_k − s (∇f(y_k) + ε_k y_k))

        c_k = 2s² (1 − s ε_k − g_{k−1} (ε_{k−1} − ε_k)) / (g_k g_{k−1} u_{k−1} u_k²)

    c_k has 1 − s ε_k where NADTR's is printed with 1 − ε_k. So scaling f, g and ε by t, and a by 1/t,
    leaves the iterates as they are.

    Parameters
    ----------
    schedule : Schedule
        ε_k.
    a : float, default 1
        The factor in g_k = a k^q.
    q : float, default 0.99
        Its exponent, in (0, 1].

    References
    ----------
    László (2025). We have not seen its formulas: this is a reconstruction from the TRIGA paper's words.
    """

    def _unit(self, step: float) -> float:
        return step
