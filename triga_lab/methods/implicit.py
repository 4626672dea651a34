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
    """The inertial proximal algorithm with Tikhonov regularisation. Its theory needs alpha > 3.

    y_k     = x_k + (1 − alpha/k) (x_k − x_{k−1})
    x_{k+1} = prox_f(y_k − (c/k²) x_k)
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
    """László's proximal inertial algorithm with Tikhonov regularisation:

        y_k     = x_k + (1 − alpha/k^q) (x_k − x_{k−1})
        x_{k+1} = prox_{lam k^delta f}(y_k − (c/k^p) x_k)

    The iterates tend to x* if 1 < p < q + 1 < 2, delta = 0 and lam = 1, as with the defaults.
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
