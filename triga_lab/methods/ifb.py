"""(IFB)_Tikh, the inertial forward-backward method with a vanishing Tikhonov term."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients
from triga_lab.schedules import Schedule, check_schedule, epsilon


@dataclass(frozen=True)
class Ifb:
    """For min f + g, with g given to `solve` as `prox`:

        y_k     = x_k + α_k (x_k − x_{k−1})
        x_{k+1} = prox_{sg}(y_k − s ∇f(y_k) − s ε_k y_k)

    `momentum` gives α_k as a number or a function of k. The default is 1 − alpha/k.
    """

    schedule: Schedule
    momentum: Callable[[Vector], Any] | float | None = None
    alpha: float = 3.0

    def __post_init__(self) -> None:
        check_schedule(self.schedule)
        arguments.number("alpha", self.alpha, above=0)
        if not (self.momentum is None or callable(self.momentum)):
            arguments.number("momentum", self.momentum)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        given = epsilon(self.momentum, k) if callable(self.momentum) else self.momentum
        return Coefficients(
            momentum=1 - self.alpha / k if given is None else given, tikhonov=epsilon(self.schedule, k)
        )
