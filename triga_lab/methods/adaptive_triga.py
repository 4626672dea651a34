"""TRIGA with a schedule that follows from its own iterates. It is our construction, not the paper's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.methods.base import Oracle, compiled

_RELAXATION = 0.9  # with 1, a step of 1/L would be on the edge of stability
_LONG_MOVE = 0.1  # of ‖x‖, within a stage: x_ε is then far from x*, and need not be found accurately
_FUTILE_RESTARTS = 20  # in a row without a new least residual, which show that only noise is left
_NEGLIGIBLE = 1e-20  # s ε, below which ε is not lowered


@dataclass(frozen=True)
class AdaptiveTriga:
    """TRIGA with a schedule that follows from its own iterates.

    It keeps ε until the iterate has reached x_ε = argmin f + g + ε‖x‖²/2, and then lowers it. One ε is a
    stage. From ε = L and y = x, with t = 1/(1/s + ε)::

        x_next = prox(y − t (∇f(y) + ε y))
        y_next = x_next + (1 − √(t ε)) (x_next − x + 0.9 (x_next − y))

    If ⟨x_next − y, x_next − x⟩ ≤ 0 it restarts, with y_next = x_next. A stage ends once
    ‖x_next − y‖ ≤ t ε r, which proves that ‖x_next − x_ε‖ ≤ r, or if rounding errors keep that out of reach.
    r is accuracy · ‖x_next‖. But if x_next is farther than ‖x_next‖/10 from where the last stage ended, r is
    at least √accuracy times that distance.

    The iterates do not depend on the data's units, and the trace has the column `eps`. `tol` holds as for
    any method, so give `tol=0` to come as near to x* as the budget allows.

    Parameters
    ----------
    factor : float, default 0.01
        What multiplies ε at the end of a stage, between 0 and 1.
    accuracy : float, default 1e-7
        The relative distance from x_ε at which the first stage ends, and those in which x moves little.
        It is between 0 and 1. Take a tenth of the error that you want in x*, or less: what a stage leaves
        in the flat directions is costly to remove later.

    References
    ----------
    The TRIGA paper leaves an adaptive ε_k as an open question. This one is our construction.
    """

    factor: float = 0.01
    accuracy: float = 1e-7

    def __post_init__(self) -> None:
        for name in ("factor", "accuracy"):
            if arguments.number(name, getattr(self, name), above=0) >= 1:
                raise ValueError(f"{name} must be below 1, got {getattr(self, name)}")

    def initial_state(self, oracle: Oracle, x: Vector) -> dict[str, Any]:
        eps = (oracle.lipschitz or 1.0) / oracle.outer_curvature
        oracle.log(eps=eps)
        stage = {"eps": eps, "last_end": math.nan * x, "least_residual": math.inf, "futile_restarts": 0}
        return {"x": x, "y": x} | stage

    @compiled
    def iterate(self, oracle: Oracle, x: Vector, state: Any) -> Iterator[Vector]:
        if (state.x != x).any():  # the last step has refuted an estimate of L, and was not taken
            for i in range(len(x)):
                state.x[i] = state.y[i] = x[i]
        while True:
            eps = state.eps[0]
            step = 1 / (1 / oracle.step + eps * oracle.outer_lipschitz)
            x = _forward_backward(oracle, state.y, step, eps)
            residual, size, move, alignment = _measured(state, x)
            momentum = 1 - math.sqrt(step * eps * oracle.outer_convexity) if alignment > 0 else 0.0
            _extrapolate(state, x, momentum)

            if residual < state.least_residual[0]:
                state.least_residual[0], state.futile_restarts[0] = residual, 0
            elif not momentum:
                state.futile_restarts[0] += 1
            radius, pull = self.accuracy * size, step * eps * oracle.outer_curvature
            if move > _LONG_MOVE * size:  # NaN in the first stage, which must erase the start
                radius = max(radius, math.sqrt(self.accuracy) * move)
            ended = residual <= pull * radius or state.futile_restarts[0] >= _FUTILE_RESTARTS
            if ended and pull > _NEGLIGIBLE:
                state.eps[0], state.least_residual[0] = self.factor * eps, math.inf
                for i in range(len(x)):
                    state.last_end[i] = x[i]
            oracle.log(eps=eps)
            yield x


# These are loops because Numba would allocate an array for each expression.


def _forward_backward(oracle: Oracle, y: Vector, step: float, eps: float) -> Vector:
    x = oracle.gradient(y)
    weight, outer = (eps, oracle.outer_gradient(y)) if oracle.outer_lipschitz else (0.0, y)
    for i in range(len(y)):
        x[i] = y[i] - step * (x[i] + weight * outer[i])
    return oracle.prox(x, step, eps) if oracle.has_prox or oracle.has_outer_prox else x


def _measured(state: Any, x_next: Vector) -> tuple[float, float, float, float]:
    """The distances of x_next from y, from 0 and from the last stage's end, and ⟨x_next − y, x_next − x⟩."""
    x, y, last_end = state.x, state.y, state.last_end
    residual = size = move = alignment = 0.0
    for i in range(len(x)):
        residual += (x_next[i] - y[i]) ** 2
        size += x_next[i] ** 2
        move += (x_next[i] - last_end[i]) ** 2
        alignment += (x_next[i] - y[i]) * (x_next[i] - x[i])
    return math.sqrt(residual), math.sqrt(size), math.sqrt(move), alignment


def _extrapolate(state: Any, x_next: Vector, momentum: float) -> None:
    x, y = state.x, state.y
    for i in range(len(x)):
        y[i] = x_next[i] + momentum * (x_next[i] - x[i] + _RELAXATION * (x_next[i] - y[i]))
        x[i] = x_next[i]
