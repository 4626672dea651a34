"""Three discretisations of TRISH, ẍ + δ√ε ẋ + β ∇²f(x) ẋ + ∇f(x) + ε x = 0.

They are due to Attouch, Balhag, Chbani and Riahi (2023). The TRIGA paper describes them in words only,
and these are reconstructions from its words.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients, Oracle, refuse_outer_prox, refuse_prox
from triga_lab.methods.triga import Triga
from triga_lab.schedules import Schedule, epsilons


@dataclass(frozen=True)
class _HessianDamped:
    schedule: Schedule
    beta: float | None = None
    delta: float | None = None

    def __post_init__(self) -> None:
        Triga(self.schedule, self.delta)
        if self.beta is not None:
            arguments.number("beta", self.beta, least=0)

    def damping(self, step: float) -> float:
        """δ, whose default is TRIGA's."""
        return Triga(self.schedule, self.delta).damping(step)

    def _hessian(self, step: float) -> float:
        """β√s, where β is √s by default."""
        return step if self.beta is None else self.beta * math.sqrt(step)


@dataclass(frozen=True)
class Igath1(_HessianDamped):
    """IGATH, the inertial gradient algorithm with Tikhonov regularisation and Hessian damping.

    This form takes its gradient at x_k, as the heavy ball does. With TRIGA's m_k = 1 − δ√(s ε_k)::

        y_k     = x_k + m_k (x_k − x_{k−1}) − β√s (∇f(x_k) − ∇f(x_{k−1}))
        x_{k+1} = y_k − s (∇f(x_k) + ε_k x_k)

    Parameters
    ----------
    schedule : Schedule
        ε_k.
    beta : float, optional
        The weight β of the Hessian damping. By default √s.
    delta : float, optional
        The damping δ, with the default of `Triga`.

    References
    ----------
    Attouch, Balhag, Chbani and Riahi (2023). We have not seen their formulas: this is a reconstruction from
    the TRIGA paper's words.
    """

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        triga = Triga(self.schedule, self.damping(step)).coefficients(k, step)
        return replace(triga, hessian=self._hessian(step), at_x=True)


@dataclass(frozen=True)
class Igath2(_HessianDamped):
    """IGATH in the form that takes its gradient at y_k, as NAG does.

    With β = 0 it is TRIGA, and with a prox it is IPGATH. It takes two gradients an update. With TRIGA's
    m_k = 1 − δ√(s ε_k)::

        y_k     = x_k + m_k (x_k − x_{k−1}) − β√s (∇f(x_k) − ∇f(x_{k−1}))
        x_{k+1} = prox_{sg}(y_k − s (∇f(y_k) + ε_k y_k))

    Parameters
    ----------
    schedule : Schedule
        ε_k.
    beta : float, optional
        The weight β of the Hessian damping. By default √s.
    delta : float, optional
        The damping δ, with the default of `Triga`.

    References
    ----------
    Attouch, Balhag, Chbani and Riahi (2023). We have not seen their formulas: this is a reconstruction from
    the TRIGA paper's words.
    """

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        triga = Triga(self.schedule, self.damping(step)).coefficients(k, step)
        return replace(triga, hessian=self._hessian(step) or None)


@dataclass(frozen=True)
class Ipath(_HessianDamped):
    """IPATH, the inertial proximal algorithm with Tikhonov regularisation and Hessian damping.

    It is implicit. With v_k = x_k − x_{k−1}, the next iterate solves::

        (1 + δ√(s ε_k)) v_{k+1} − v_k + β√s (∇f(x_{k+1}) − ∇f(x_k))
            + s (∇f(x_{k+1}) + ε_k x_{k+1}) = 0

    With a smooth outer objective ω, the last x_{k+1} becomes ∇ω(x_k) + L_ω v_{k+1}, which for `Distance` is
    ∇ω(x_{k+1}). It takes no prox.

    Parameters
    ----------
    schedule : Schedule
        ε_k.
    beta : float, optional
        The weight β of the Hessian damping. By default √s.
    delta : float, optional
        The damping δ, with the default of `Triga`.

    References
    ----------
    Attouch, Balhag, Chbani and Riahi (2023). We have not seen their formulas: this is a reconstruction from
    the TRIGA paper's words.
    """

    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        refuse_prox(self, oracle)
        refuse_outer_prox(self, oracle)
        s, previous, gradient = oracle.step, x, oracle.gradient(x)
        delta, hessian = self.damping(s), self._hessian(s)
        for eps in epsilons(self.schedule):
            weight = 1 + delta * math.sqrt(s * eps) + s * eps * oracle.outer_lipschitz
            y = x + (x - previous - s * eps * oracle.outer_gradient(x) + hessian * gradient) / weight
            t = (s + hessian) / weight
            previous, x = x, oracle.resolvent(y, t)
            gradient = (y - x) / t
            yield x
