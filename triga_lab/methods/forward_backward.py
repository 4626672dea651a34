"""Forward-backward methods that select a minimiser by a vanishing step on the outer objective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients
from triga_lab.schedules import Schedule, check_schedule, epsilon


@dataclass(frozen=True)
class Ifb:
    """IFB, the inertial forward-backward method with a vanishing Tikhonov term.

    For min f + g, with g given to `solve` as `prox`::

        y_k     = x_k + α_k (x_k − x_{k−1})
        x_{k+1} = prox_{sg}(y_k − s ∇f(y_k) − s ε_k y_k)

    `Ifb(Power(1.9), alpha=4, momentum_shift=3, schedule_shift=2)` is FBi-PG, the fast bilevel proximal
    gradient method.

    Parameters
    ----------
    schedule : Schedule
        ε_k.
    momentum : float or callable, optional
        α_k, as a number or a function of k. The default is 1 − alpha/k.
    alpha : float, default 3
        The damping in that default.
    momentum_shift, schedule_shift : float, optional
        They are added to the k of α_k and of ε_k.

    References
    ----------
    Attouch et al. (2018), as the TRIGA paper prints it under the name (IFB)_Tikh. FBi-PG is due to Merchav,
    Sabach and Teboulle (2024), and was checked against the repository echnen/fast-bilevel-methods.
    """

    schedule: Schedule
    momentum: Callable[[Vector], Any] | float | None = None
    alpha: float = 3.0
    momentum_shift: float | None = None
    schedule_shift: float | None = None

    def __post_init__(self) -> None:
        check_schedule(self.schedule)
        arguments.number("alpha", self.alpha, above=0)
        if not (self.momentum is None or callable(self.momentum)):
            arguments.number("momentum", self.momentum)
        for name in ("momentum_shift", "schedule_shift"):
            arguments.number(name, getattr(self, name) or 0, least=0)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        tikhonov, j = epsilon(self.schedule, k + (self.schedule_shift or 0)), k + (self.momentum_shift or 0)
        given = epsilon(self.momentum, j) if callable(self.momentum) else self.momentum
        return Coefficients(momentum=1 - self.alpha / j if given is None else given, tikhonov=tikhonov)


@dataclass(frozen=True)
class BigSam:
    """BiG-SAM, the bilevel gradient sequential averaging method.

    For a smooth outer objective ω, with α_k = min(1, 2 gamma/k) and y_0 = x_1::

        y_k     = α_k (y_{k−1} − ∇ω(y_{k−1})/L_ω) + (1 − α_k) x_k
        x_{k+1} = prox_{sg}(y_k − s ∇f(y_k))

    The authors' iterate is y_k. We report the next line's, which meets the constraints. If ω is strongly
    convex and s ≤ 1/L, it tends to x*, and the gap is O(1/k). For ‖x‖²/2 the bracket is 0, so with
    gamma ≥ 1/2 the first update starts from 0, whatever x_1 is.

    Parameters
    ----------
    gamma : float, default 1
        How long ω keeps its weight. Papers on bilevel methods often take 10.

    References
    ----------
    Sabach and Shtern (2017). It was checked against the repository Raymond30/CG-BiO.
    """

    gamma: float = 1.0
    averages: ClassVar[bool] = True  # `shrink` moves x towards that bracket

    def __post_init__(self) -> None:
        arguments.number("gamma", self.gamma, above=0)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=0.0, shrink=np.minimum(1, 2 * self.gamma / k))
