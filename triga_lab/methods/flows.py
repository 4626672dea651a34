"""The continuous system ẍ + γ(t) ẋ + β ∇²f(x) ẋ + ∇f(x) + ε(t) x = 0, from t = 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from triga_lab import arguments
from triga_lab.methods.triga import Triga
from triga_lab.schedules import Schedule, check_schedule, epsilon, resolve_schedule


@dataclass(frozen=True)
class Flow:
    """A continuous system, the limit of an inertial method as its step shrinks.

    It starts at t = 1::

        ẍ + γ(t) ẋ + β ∇²f(x) ẋ + ∇f(x) + ε(t) x = 0

    Give it to `integrate`, or to `solve`, whose x_k is then x(t) at t = 1 + (k − 1)√s. With a smooth
    outer objective ω, ε x becomes ε ∇ω(x). The class methods make the systems that the TRIGA paper discusses.

    Parameters
    ----------
    gamma : callable
        The damping γ, as a function of t.
    schedule : Schedule
        ε, as a function of t.
    beta : float, default 0
        The weight β of the damping by the Hessian.

    References
    ----------
    The introduction of the TRIGA paper, which credits TRIGS to Attouch et al. (2022), and TRISH to Attouch,
    Balhag, Chbani and Riahi (2023).
    """

    gamma: Callable[[float], float]
    schedule: Schedule
    beta: float = 0.0

    def __post_init__(self) -> None:
        check_schedule(self.schedule)
        arguments.number("beta", self.beta, least=0)
        if not callable(self.gamma):
            raise TypeError(f"gamma must be a function of t, got {self.gamma!r}")

    @classmethod
    def trigs(cls, schedule: Schedule, delta: float = 2.0) -> Self:
        """TRIGS, the Tikhonov regularised inertial gradient system, of which TRIGA is the discretisation.

        Parameters
        ----------
        schedule : Schedule
            ε(t).
        delta : float, default 2
            The δ in γ = δ√ε.

        Returns
        -------
        Flow
        """
        return cls.trish(schedule, delta, beta=0.0)

    @classmethod
    def trish(cls, schedule: Schedule, delta: float = 2.0, beta: float = 1.0) -> Self:
        """TRISH, which is TRIGS with damping by the Hessian.

        Parameters
        ----------
        schedule : Schedule
            ε(t).
        delta : float, default 2
            The δ in γ = δ√ε.
        beta : float, default 1
            The weight of the Hessian term.

        Returns
        -------
        Flow
        """
        return cls(_RootOf(schedule, arguments.number("delta", delta, above=0)), schedule, beta)

    @classmethod
    def fixed_damping(cls, schedule: Schedule, gamma: float = 1.0) -> Self:
        """The heavy ball, whose damping is constant.

        Parameters
        ----------
        schedule : Schedule
            ε(t).
        gamma : float, default 1
            The damping.

        Returns
        -------
        Flow
        """
        return cls(_PowerOf(arguments.number("gamma", gamma, above=0), 0.0), schedule)

    @classmethod
    def vanishing_damping(
        cls, schedule: Schedule, alpha: float = 3.0, q: float = 1.0, beta: float = 0.0
    ) -> Self:
        """The system with γ = alpha/t^q. With q = 1 it is NAG's continuous counterpart.

        Parameters
        ----------
        schedule : Schedule
            ε(t).
        alpha : float, default 3
            The damping at t = 1.
        q : float, default 1
            How fast it vanishes, in (0, 1].
        beta : float, default 0
            The weight of the Hessian term.

        Returns
        -------
        Flow
        """
        power = _PowerOf(arguments.number("alpha", alpha, above=0), arguments.number("q", q, above=0, most=1))
        return cls(power, schedule, beta)

    def resolved(self, step: float, lipschitz: float, curvature: float = 1.0) -> "Flow":
        """With a schedule that needs s or L given them. `curvature` is that of the outer objective."""
        schedule, damping = resolve_schedule(self.schedule, step, lipschitz, None, curvature), self.gamma
        if schedule is self.schedule:
            return self
        return Flow(
            _RootOf(schedule, damping.delta) if isinstance(damping, _RootOf) else damping, schedule, self.beta
        )

    def discretised(self, step: float) -> Triga:
        """TRIGA for this TRIGS.

        Parameters
        ----------
        step : float
            The step size s with which the method will be run.

        Returns
        -------
        Triga
            Its x_k approximates x(1 + (k − 1)√s).
        """
        if not isinstance(self.gamma, _RootOf) or self.beta:
            raise ValueError("only Flow.trigs has TRIGA as its discretisation")
        h = math.sqrt(arguments.number("step", step, above=0))
        return Triga(lambda k: epsilon(self.schedule, 1 + (k - 1) * h), self.gamma.delta)


@dataclass(frozen=True)
class _RootOf:
    schedule: Any
    delta: float

    def __call__(self, t: float) -> float:
        return self.delta * math.sqrt(epsilon(self.schedule, t))


@dataclass(frozen=True)
class _PowerOf:
    alpha: float
    q: float

    def __call__(self, t: float) -> float:
        return self.alpha / t**self.q
