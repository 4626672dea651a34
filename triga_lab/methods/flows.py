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
    """`gamma` is γ and `schedule` is ε, both functions of t. The class methods are the paper's presets.

    Give it to `integrate`, or to `solve`, whose x_k is then x(t) at t = 1 + (k − 1)√s. With a smooth
    outer objective ω, ε x becomes ε ∇ω(x).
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
        """TRIGS, of which TRIGA is the discretisation: γ = δ√ε."""
        return cls.trish(schedule, delta, beta=0.0)

    @classmethod
    def trish(cls, schedule: Schedule, delta: float = 2.0, beta: float = 1.0) -> Self:
        """TRISH: TRIGS with damping by the Hessian."""
        return cls(_RootOf(schedule, arguments.number("delta", delta, above=0)), schedule, beta)

    @classmethod
    def fixed_damping(cls, schedule: Schedule, gamma: float = 1.0) -> Self:
        """The heavy ball: γ is constant."""
        return cls(_PowerOf(arguments.number("gamma", gamma, above=0), 0.0), schedule)

    @classmethod
    def vanishing_damping(
        cls, schedule: Schedule, alpha: float = 3.0, q: float = 1.0, beta: float = 0.0
    ) -> Self:
        """γ = alpha/t^q. With q = 1 it is NAG's continuous counterpart."""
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
        """TRIGA for this TRIGS: run with this step, its x_k approximates x(1 + (k − 1)√step)."""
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
