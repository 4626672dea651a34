"""Methods that take the gradient of a few rows at each update."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

from triga_lab import arguments
from triga_lab.schedules import Schedule, check_schedule, delta_of, epsilon


@dataclass(frozen=True)
class Stochastic:
    """The recurrence that they share. With v the estimate of ∇f(y) from one batch, in epoch e = 1, 2, …:

        y      = x + momentum (x − x_prev)
        x_next = prox(y − s_e (v + ε_e y)),    s_e = s_1/e^decay

    The batches are consecutive pieces of one shuffle of the rows after another.
    """

    schedule: Schedule | None = None
    batch: int = 16
    _: KW_ONLY
    decay: float = 0.0

    reduces_variance: ClassVar[bool] = False
    inertial: ClassVar[bool] = False
    step_share: ClassVar[float] = 1.0  # of the default first step

    def __post_init__(self) -> None:
        if self.schedule is not None:
            check_schedule(self.schedule)
        arguments.integer("batch", self.batch, least=1)
        arguments.number("decay", self.decay, least=0)

    def step_in(self, epoch: int, first_step: float) -> float:
        return first_step * epoch ** -float(self.decay)

    def momentum_in(self, epoch: int, first_step: float, k: int) -> float:
        """k is the number of the epoch's first update."""
        return 0.0


@dataclass(frozen=True)
class Sgd(Stochastic):
    """Stochastic gradient descent, with or without a vanishing Tikhonov term.

    With v the estimate of ∇f(x) from one batch, in epoch e = 1, 2, …::

        x_next = prox(x − s_e (v + ε_e x)),    s_e = s_1/e^decay

    Parameters
    ----------
    schedule : Schedule, optional
        ε as a function of the epoch e. Without one, ε = 0 and no minimiser is selected.
    batch : int, default 16
        The rows of one update.
    decay : float, default 0.5
        With 0 the step is constant, and the noise does not die out.

    References
    ----------
    Robbins and Monro (1951).

    Examples
    --------
    >>> from triga_lab import LeastSquares, Sgd, solve
    >>> from triga_lab.datasets import gaussian
    >>> A = gaussian(200, 3)
    >>> solve(LeastSquares(A, A @ [1, 2, 3]), Sgd(batch=10), max_epochs=20).x.round(2)
    array([1., 2., 3.])
    """

    _: KW_ONLY
    decay: float = 0.5


@dataclass(frozen=True)
class Saga(Stochastic):
    """SAGA, stochastic descent with a memory of the gradients, with or without a vanishing Tikhonov term.

    It remembers the last gradient g_i of each of the m rows, which takes one number a row. In epoch e::

        v      = Σ_i g_i + (m/batch) Σ_{i in the batch} (∇f_i(x) − g_i)
        x_next = prox(x − s (v + ε_e x))

    The noise in v vanishes at a minimiser, so the step can stay constant. The g_i start at 0.

    Parameters
    ----------
    schedule : Schedule, optional
        ε as a function of the epoch e. Without one, ε = 0 and no minimiser is selected.
    batch : int, default 1
        The rows of one update.
    decay : float, default 0
        The step of epoch e is s_1/e^decay.

    References
    ----------
    Defazio, Bach and Lacoste-Julien (2014).
    """

    batch: int = 1

    reduces_variance: ClassVar[bool] = True
    step_share: ClassVar[float] = 1 / 3


@dataclass(frozen=True)
class StochasticTriga(Stochastic):
    """TRIGA with mini-batches and a falling step.

    With v the estimate of ∇f(y) from one batch, in epoch e = 1, 2, …::

        y      = x + (1 − δ √(s_e ε_e)) (x − x_prev)
        x_next = prox(y − s_e (v + ε_e y)),    s_e = s_1/e^decay

    The momentum is kept between 0 and 1 − 2/k, where k is the epoch's first update. Without that ceiling, a
    schedule that falls fast would leave too little friction to damp the noise.

    Parameters
    ----------
    schedule : Schedule
        ε as a function of the epoch e.
    batch : int, default 16
        The rows of one update.
    decay : float, default 1.5
        Momentum adds up the noise of many updates, so the step must fall faster than that of `Sgd`.
    delta : float, optional
        δ. By default it is 1/√(s_2 ε_2), as for `Triga`, so the momentum sets in after two epochs.

    References
    ----------
    The TRIGA paper leaves a stochastic TRIGA as an open question. This one is our construction, and has no
    proof of convergence.
    """

    schedule: Schedule = field()
    _: KW_ONLY
    decay: float = 1.5
    delta: float | None = None

    inertial: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_schedule(self.schedule)
        super().__post_init__()
        if self.delta is not None:
            arguments.number("delta", self.delta, above=0)

    def damping(self, step: float) -> float:
        """The δ that is used with this first step."""
        if delta := self.delta or delta_of(self.schedule):
            return delta
        second = arguments.number("schedule(2)", epsilon(self.schedule, 2), above=0)
        return 1 / math.sqrt(self.step_in(2, step) * second)

    def momentum_in(self, epoch: int, first_step: float, k: int) -> float:
        root = math.sqrt(self.step_in(epoch, first_step) * epsilon(self.schedule, epoch))
        return max(0.0, 1 - max(self.damping(first_step) * root, 2 / k))
