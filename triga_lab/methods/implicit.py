"""IPATRE and PIATR, which take the proximal map of f in the place of a gradient step.

A method with `proximal_steps` is run as x_next = prox_{t_k f}(y), where y is built from its
momentum and shrink as for any other. It has no use for the step size s.
"""

from dataclasses import dataclass

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients


@dataclass(frozen=True)
class Ipatre:
    """IPATRE, the inertial proximal algorithm with Tikhonov regularisation.

    It takes the proximal map of f in the place of a gradient step, and so uses no step size::

        y_k     = x_k + (1 − alpha/k) (x_k − x_{k−1})
        x_{k+1} = prox_f(y_k − (c/k²) x_k)

    Parameters
    ----------
    alpha : float, default 4
        The damping. The theory needs alpha > 3.
    c : float, default 1
        The weight of the Tikhonov term.

    References
    ----------
    Attouch et al. (2024), as the TRIGA paper prints it.
    """

    alpha: float = 4.0
    c: float = 1.0

    def __post_init__(self) -> None:
        arguments.number("alpha", self.alpha, above=0)
        arguments.number("c", self.c, above=0)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=1 - self.alpha / k, shrink=self.c / k**2)

    def proximal_steps(self, k: Vector) -> Vector:
        return np.ones_like(k)


@dataclass(frozen=True)
class Piatr:
    """PIATR, the proximal inertial algorithm with Tikhonov regularisation.

    It is `Ipatre` with more freedom in the powers of k::

        y_k     = x_k + (1 − alpha/k^q) (x_k − x_{k−1})
        x_{k+1} = prox_{lam k^delta f}(y_k − (c/k^p) x_k)

    The iterates tend to x* if 1 < p < q + 1 < 2, delta = 0 and lam = 1, as with the defaults.

    Parameters
    ----------
    alpha : float, default 2
        The damping at k = 1.
    q : float, default 0.8
        How fast it vanishes, in (0, 1].
    c : float, default 1
        The weight of the Tikhonov term at k = 1.
    p : float, default 1.5
        How fast it vanishes. It must be above 1.
    lam : float, default 1
        The proximal step at k = 1.
    delta : float, default 0
        How fast that grows.

    References
    ----------
    László (2025), as the TRIGA paper prints it.
    """

    alpha: float = 2.0
    q: float = 0.8
    c: float = 1.0
    p: float = 1.5
    lam: float = 1.0
    delta: float = 0.0

    def __post_init__(self) -> None:
        for name, value in (("alpha", self.alpha), ("c", self.c), ("lam", self.lam)):
            arguments.number(name, value, above=0)
        arguments.number("q", self.q, above=0, most=1)
        arguments.number("p", self.p, above=1)
        arguments.number("delta", self.delta)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=1 - self.alpha / k**self.q, shrink=self.c / k**self.p)

    def proximal_steps(self, k: Vector) -> Vector:
        return self.lam * k**self.delta
