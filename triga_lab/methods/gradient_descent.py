"""Gradient descent: plain, with Polyak's momentum, and with an adaptive step."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients, Oracle, compiled

_PROBE = 1e-6  # the length of the first step, relative to x


@dataclass(frozen=True)
class GradientDescent:
    """Gradient descent, and with a prox the proximal gradient method.

    For s ≤ 1/L, f − min f = O(1/k). It selects no minimiser::

        x_{k+1} = prox_{sg}(x_k − s ∇f(x_k))

    References
    ----------
    Cauchy (1847).
    """

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=0.0)


@dataclass(frozen=True)
class HeavyBall:
    """The heavy ball, and with a prox iPiano.

    The momentum is constant, and the gradient is taken at x_k::

        x_{k+1} = prox_{sg}(x_k + momentum (x_k − x_{k−1}) − s ∇f(x_k))

    On a quadratic it converges for momentum < 1 and s < 2(1 + momentum)/L. For any convex f the known
    guarantee needs s < 2(1 − momentum)/L, which the defaults do not meet.

    Parameters
    ----------
    momentum : float, default 0.9
        The share of the last step that is repeated, in [0, 1].

    References
    ----------
    Polyak (1964). iPiano is due to Ochs, Chen, Brox and Pock (2014).
    """

    momentum: float = 0.9

    def __post_init__(self) -> None:
        arguments.number("momentum", self.momentum, least=0, most=1)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=self.momentum, at_x=True)


@dataclass(frozen=True)
class AdaptiveGradient:
    """Adaptive gradient descent, which needs neither L nor a step size.

    With L_k = ‖∇f(x_k) − ∇f(x_{k−1})‖/‖x_k − x_{k−1}‖ and θ_k = λ_k/λ_{k−1}::

        λ_k     = min(√(1 + θ_{k−1}) λ_{k−1}, 1/(2 L_k))
        x_{k+1} = x_k − λ_k ∇f(x_k)

    With a prox, λ_k = λ_{k−1} min(√(2/3 + θ_{k−1}), 1/√(2 λ_{k−1}² L_k² − 1)₊). The first update is a
    short one, after which λ = 1/(2 L_k), and with a prox θ = 1/3.

    References
    ----------
    Malitsky and Mishchenko (2020), and for the proximal form the same authors (2024).
    """

    @compiled
    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        gradient, growth = oracle.gradient(x), math.inf
        step = _PROBE * (_length(x) or 1.0) / (_length(gradient) or 1.0)
        while True:
            previous, x = x, x - step * gradient
            x = oracle.prox(x, step) if oracle.has_prox else x
            yield x
            earlier, gradient = gradient, oracle.gradient(x)
            moved = _length(x - previous)
            if not moved:
                continue
            stretch = step * _length(gradient - earlier) / moved  # λ L
            probing = growth == math.inf
            if oracle.has_prox and not probing:
                growth = min(math.sqrt(2 / 3 + growth), 1 / math.sqrt(max(2 * stretch**2 - 1, 1e-9)))
            else:
                growth = min(math.sqrt(1 + growth), 0.5 / stretch if stretch else 1 / _PROBE)
            step *= growth
            if oracle.has_prox and probing:
                growth = 1 / 3


def _length(v: Vector) -> float:
    return math.sqrt(v @ v)
