"""The rules by which an iterate ends a run, or shows that L was too small."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.kernels.compiler import FLOAT, INDICES, INT, ROWS, VECTOR, inlined, kernel
from triga_lab.kernels.routine import Routine, aligned, call, padded
from triga_lab.kernels.vectors import norm


class Outcome(IntEnum):
    RUNNING = 0
    STATIONARY = 1
    OVERFLOW = 2
    TOO_LONG = 3  # the step was not taken, because it refutes L
    ENDED = 4  # the method has no more updates


STATIONARY, OVERFLOW, TOO_LONG = Outcome.STATIONARY.value, Outcome.OVERFLOW.value, Outcome.TOO_LONG.value
NO_PROX, NO_GUARD = np.empty(0, dtype=np.int64), np.empty(0)
_LIMIT, _NOISE_OF_X, _NOISE, SEEN = range(4)  # cells of a guard


def new_guard(limit: float, noise_of_x: float, noise: float) -> Vector:
    """A step d from x is too long if the gradient changes by more than limit ‖d‖ + noise_of_x ‖x‖ + noise.
    The change over ‖d‖ is then left in the cell `SEEN`."""
    return np.array([limit, noise_of_x, noise, 0.0])


@inlined()
def too_long(guard: Any, x: Any, g: Any, x_next: Any, g_next: Any) -> bool:
    length = change = 0.0
    for j in range(len(x)):
        length += (x_next[j] - x[j]) ** 2
        change += (g_next[j] - g[j]) ** 2
    length, change = np.sqrt(length), np.sqrt(change)
    guard[SEEN] = change / length
    return not change <= guard[_LIMIT] * length + guard[_NOISE_OF_X] * norm(x) + guard[_NOISE]


@inlined()
def stationarity(prox: Any, x: Any, g: Any, step: float, spare: Any, image: Any) -> float:
    """‖g‖, or with a prox the norm of the gradient mapping at x. `spare` may be g itself."""
    if len(prox) == 0:
        return norm(g)
    for j in range(len(x)):
        spare[j] = x[j] - step * g[j]
    call(prox, spare, image)
    for j in range(len(x)):
        image[j] -= x[j]
    return norm(image) / step


def judge(gradient: Routine, prox: Routine | None, x: Vector, step: float, tol: float) -> Callable[..., int]:
    """Applies the rules to iterates that are made elsewhere, from x on. The caller keeps the routines alive.

    The function takes a guard, the last iterate that passed and the next, and returns an `Outcome`'s value.
    """
    work = aligned(4, padded(len(x)))
    work[0, : len(x)] = gradient(x)
    return partial(_judge.compiled, gradient.frame, NO_PROX if prox is None else prox.frame, work, step, tol)


@kernel(INT(INDICES, INDICES, ROWS, FLOAT, FLOAT, VECTOR, VECTOR, VECTOR))
def _judge(
    gradient: Any, prox: Any, work: Any, step: float, tol: float, guard: Any, x: Any, x_next: Any
) -> int:
    n = len(x)
    g, g_next = work[0][:n], work[1][:n]
    if not np.isfinite(norm(x_next)):
        return OVERFLOW
    if tol == 0 and len(guard) == 0:
        return 0
    call(gradient, x_next, g_next)
    if len(guard) and too_long(guard, x, g, x_next, g_next):
        return TOO_LONG
    for j in range(n if len(guard) else 0):
        g[j] = g_next[j]
    size = norm(g_next)
    if not np.isfinite(size):
        return OVERFLOW
    if len(prox):
        size = stationarity(prox, x_next, g_next, step, work[2][:n], work[3][:n])
    return STATIONARY if size < tol else 0
