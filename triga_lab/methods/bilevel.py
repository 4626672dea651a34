"""The baselines of simple bilevel optimisation, which minimises ω = h + ψ over the minimisers of f + g.

Each recursion was checked against the public code that its docstring names, and not against its paper.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Coefficients, Oracle, compiled, refuse_outer_prox, refuse_prox
from triga_lab.schedules import Schedule, check_schedule, epsilon

_VANISHING = 1e-30  # a step with which a prox is the projection onto the domain of g


@dataclass(frozen=True)
class IrPg:
    """IR-PG, the iteratively regularised proximal gradient method.

    It has a Tikhonov term and no momentum. For the outer objective h + ψ, where h is smooth::

        x_{k+1} = prox_{s(g + ε_k ψ)}(x_k − s (∇f(x_k) + ε_k ∇h(x_k)))

    Parameters
    ----------
    schedule : Schedule
        The ε_k must have an infinite sum, so take p < 1, as in `Scaled(0.95)`.

    References
    ----------
    It was checked against `Bi_PG` in the repository echnen/fast-bilevel-methods, which takes a step twice
    as long.
    """

    schedule: Schedule

    def __post_init__(self) -> None:
        check_schedule(self.schedule)

    def coefficients(self, k: Vector, step: float) -> Coefficients:
        return Coefficients(momentum=0.0, tikhonov=epsilon(self.schedule, k))


@dataclass(frozen=True)
class BiSg:
    """Bi-SG, the bi-sub-gradient method.

    For the outer objective h + ψ, where h is smooth, and with η_k = c/(k + 1)^alpha::

        y_k     = prox_{sg}(x_k − s ∇f(x_k))
        x_{k+1} = prox_{η_k ψ}(y_k − η_k ∇h(y_k))

    It yields y_k, which meets the constraints. It needs no prox of g + ψ together.

    Parameters
    ----------
    alpha : float, default 0.95
        How fast η_k falls, in (0, 1].
    c : float, optional
        The factor in η_k. By default min(1, 1/L_h), so that the step on h is stable.

    References
    ----------
    Merchav and Sabach (2023). It was checked against `Bi_SG.m` in the repository XuShi22/PB-APG, which
    has c = 1.
    """

    alpha: float = 0.95
    c: float | None = None

    def __post_init__(self) -> None:
        arguments.number("alpha", self.alpha, above=0, most=1)
        if self.c is not None:
            arguments.number("c", self.c, above=0)

    @compiled
    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        c = self.c or 1 / max(1.0, oracle.outer_lipschitz)
        for k in itertools.count(1):
            y, eta = x - oracle.step * oracle.gradient(x), c / (k + 1) ** self.alpha
            y = oracle.prox(y, oracle.step) if oracle.has_prox else y
            x = y - eta * oracle.outer_gradient(y) if oracle.outer_lipschitz else y
            x = oracle.outer_prox(x, eta) if oracle.has_outer_prox else x
            yield y


@dataclass(frozen=True)
class PbApg:
    """PB-APG, the penalty-based accelerated proximal gradient method.

    It is `Fista` on ω + gamma (f + g), for the outer objective ω = h + ψ. That is a fixed Tikhonov term
    ε = 1/gamma, so the iterates come near x* and do not reach it::

        x_{k+1} = prox_{t(g + εψ)}(y_k − t (∇f(y_k) + ε ∇h(y_k)))
        t       = 1/(1/s + ε L_h)

    Parameters
    ----------
    gamma : float, default 1e5
        The penalty. It depends on the units of f and ω.
    stages : int, default 1
        With more, the penalty starts lower, and grows twentyfold from one stage to the next, up to `gamma`.
        FISTA starts afresh in each, from the last iterate. The source takes 5.
    stage_updates : int, default 1000
        The length of each stage but the last.

    References
    ----------
    It was checked against `main_LeastSquare.m` in the repository XuShi22/PB-APG. That ends a stage when the
    iterates stand still, and ours after a fixed number of updates.
    """

    gamma: float = 1e5
    stages: int = 1
    stage_updates: int = 1000

    def __post_init__(self) -> None:
        arguments.number("gamma", self.gamma, above=0)
        arguments.integer("stages", self.stages, least=1)
        arguments.integer("stage_updates", self.stage_updates, least=1)

    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        for later in reversed(range(int(self.stages))):
            stage = _fista(oracle, x, 20.0**later / self.gamma)
            for x in itertools.islice(stage, int(self.stage_updates) if later else None):
                yield x


@dataclass(frozen=True)
class Dbgd:
    """DBGD, dynamic barrier gradient descent.

    For a smooth outer objective ω, with all functions taken at x_k::

        φ       = min(alpha (f − lower_bound), beta ‖∇f‖²)
        λ       = max(0, φ − ⟨∇ω, ∇f⟩)/‖∇f‖²
        x_{k+1} = prox_{tλg}(x_k − t (∇ω + λ ∇f))

    The step is t = s L/(L + L_ω). λ grows as ∇f vanishes, so with a fixed step the iterates end up
    circling x*; a larger `step_factor` brings them nearer. φ looks at f alone, so under a
    constraint it nears a minimiser only if ∇f vanishes there.

    Parameters
    ----------
    alpha, beta : float, default 1
        How fast f must fall.
    lower_bound : float, default 0
        A number that f does not fall below.

    References
    ----------
    Gong, Liu and Liu (2021). It was checked against `DBGD.m` in the repository Raymond30/CG-BiO, which
    leaves t to the user.
    """

    alpha: float = 1.0
    beta: float = 1.0
    lower_bound: float = 0.0

    def __post_init__(self) -> None:
        arguments.number("alpha", self.alpha, above=0)
        arguments.number("beta", self.beta, above=0)
        arguments.number("lower_bound", self.lower_bound)

    @compiled
    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        if oracle.has_outer_prox:
            raise ValueError("outer cannot be used with Dbgd, which needs a smooth ω")
        t = oracle.step / (1 + oracle.outer_lipschitz / (oracle.lipschitz or 1.0))
        while True:
            excess = oracle.value(x) - self.lower_bound
            if excess < -1e-9 * abs(self.lower_bound):
                raise ValueError("lower_bound must be at most min f, but f has fallen below it")
            inner, outer = oracle.gradient(x), oracle.outer_gradient(x)
            square = float(inner @ inner)
            barrier = min(self.alpha * excess, self.beta * square)
            weight = max(0.0, barrier - float(outer @ inner)) / (square or 1.0)
            x = x - t * (outer + weight * inner)
            x = oracle.prox(x, max(_VANISHING, t * weight)) if oracle.has_prox else x
            yield x


@dataclass(frozen=True)
class AgmBio:
    """AGM-BiO, the accelerated gradient method for bilevel optimisation.

    For a smooth outer objective ω, with a_k = gamma k/(4 L_ω), A_1 = 0 and z_1 = x_1::

        y_k     = (A_k x_k + a_k z_k)/(A_k + a_k)
        H_k     = {u : f(y_k) + ⟨∇f(y_k), u − y_k⟩ ≤ f_k}
        z_{k+1} = the projection of z_k − a_k ∇ω(y_k) onto H_k
        x_{k+1} = (A_k x_k + a_k z_{k+1})/(A_k + a_k)
        A_{k+1} = A_k + a_k

    f_k falls to min f. It is the least value so far of FISTA on f, which costs a second gradient an update.
    Bounds, as `Box` or `NonNegative`, join the half-space H_k.

    Parameters
    ----------
    gamma : float, default 1
        In (0, 1]. Unless a box bounds z, the iterates come to rest at a distance from x* that shrinks with
        gamma, so a long run needs a small one, such as 1e-3.
    min_value : float, optional
        min f, if you know it. It then stands for f_k, and saves FISTA's gradient.

    References
    ----------
    Cao, Jiang, Yazdandoost Hamedani and Mokhtari (2024). It was checked against a third party's
    implementation of their Algorithm 1, which is given min f.
    """

    gamma: float = 1.0
    min_value: float | None = None

    def __post_init__(self) -> None:
        arguments.number("gamma", self.gamma, above=0, most=1)
        if self.min_value is not None:
            arguments.number("min_value", self.min_value)

    def iterate(self, oracle: Oracle, x: Vector) -> Iterator[Vector]:
        refuse_outer_prox(self, oracle)
        if (bounds := oracle.bounds) is None:
            refuse_prox(self, oracle, "unless it is Box or NonNegative")
        levels: Iterator[float] = itertools.accumulate(map(oracle.value, _fista(oracle, x, 0.0)), min)
        if self.min_value is not None:
            levels = itertools.repeat(self.min_value)
        z, total = np.clip(x, *bounds) if bounds else x, 0.0
        for k, level in enumerate(levels, 1):
            a = self.gamma * k / (4 * (oracle.outer_lipschitz or 1.0))
            y = (total * x + a * z) / (total + a)
            normal = oracle.gradient(y)
            offset = float(normal @ y) + level - oracle.value(y)
            z = _project(z - a * oracle.outer_gradient(y), normal, offset, bounds)
            x, total = (total * x + a * z) / (total + a), total + a
            yield np.clip(x, *bounds) if bounds else x  # which rounding may have left


def _fista(oracle: Oracle, x: Vector, eps: float) -> Iterator[Vector]:
    """On f + g + εω."""
    y, t, step = x, 1.0, 1 / (1 / oracle.step + eps * oracle.outer_lipschitz)
    smooth = eps > 0 and oracle.outer_lipschitz > 0
    proximal = oracle.has_prox or (eps > 0 and oracle.has_outer_prox)
    while True:
        previous, x = x, y - step * (oracle.gradient(y) + (eps * oracle.outer_gradient(y) if smooth else 0))
        x = oracle.prox(x, step, eps) if proximal else x
        yield x
        before, t = t, 0.5 + math.sqrt(0.25 + t * t)
        y = x + (before - 1) / t * (x - previous)


def _project(point: Vector, normal: Vector, level: float, bounds: tuple[Vector, Vector] | None) -> Vector:
    """Onto {u : ⟨normal, u⟩ ≤ level} within the bounds, or if that is empty as near to it as they allow."""
    if bounds is None:
        return point - max(0.0, float(normal @ point) - level) / (float(normal @ normal) or 1.0) * normal
    # The answer is clip(point − t normal), along which ⟨normal, u⟩ falls piecewise linearly in t.
    nearest, moving = np.clip(point, *bounds), normal != 0
    if (excess := normal @ nearest - level) <= 0 or not moving.any():
        return nearest
    rates = normal[moving] ** 2
    ends = np.maximum([(point - bound)[moving] / normal[moving] for bound in bounds], 0)
    times, changes = np.concatenate([ends.min(axis=0), ends.max(axis=0)]), np.concatenate([rates, -rates])
    order = np.argsort(times)[: np.isfinite(times).sum()]
    times, speeds = times[order], np.maximum(np.cumsum(changes[order]), 0)
    fallen = np.concatenate([[0.0], np.cumsum(speeds[:-1] * np.diff(times))])
    i = np.searchsorted(fallen, excess) - 1
    t = times[i] + (excess - fallen[i]) / speeds[i] if speeds[i] > 1e-14 * rates.sum() else times[i]
    return np.clip(point - t * normal, *bounds)
