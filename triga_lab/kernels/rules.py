"""The rules by which an iterate ends a run, or shows that L was too small."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.kernels.clocks import untimed
from triga_lab.kernels.compiler import FLOAT, INDICES, INT, ROWS, VECTOR, Kernel, inlined, kernel
from triga_lab.kernels.foreign import exchanging
from triga_lab.kernels.routine import ROUTINE, Routine, aligned, call, padded, slot
from triga_lab.kernels.vectors import dot, norm


class Outcome(IntEnum):
    RUNNING = 0
    STATIONARY = 1
    OVERFLOW = 2
    TOO_LONG = 3  # the step was not taken, because it refutes L
    ENDED = 4  # the method has no more updates
    STOPPED = 5  # by a `Test`


RUNNING, STATIONARY, OVERFLOW, TOO_LONG, _, STOPPED = (outcome.value for outcome in Outcome)
NO_GUARD = np.empty(0)
_NO_ROUTINE = np.empty(0, dtype=np.int64)
_LIMIT, _NOISE_OF_X, _NOISE, SEEN = range(4)  # cells of a guard
_ROUNDINGS = 2000  # of ‖Ax − b‖², when it is taken from the gradient


def frame_of(routine: Routine | None) -> Any:
    """An empty one stands for no routine."""
    return _NO_ROUTINE if routine is None else routine.frame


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


@inlined()
def verdict(test: Any, prox: Any, x: Any, g: Any, step: float, tol: float, spare: Any, image: Any) -> int:
    """The stopping rule, for every iterate. g is ∇f(x), unless that is not affine and tol = 0."""
    if len(test):
        call(test, x, g)
    if tol > 0 and stationarity(prox, x, g, step, spare, image) < tol:
        return STATIONARY
    return STOPPED if len(test) and slot(test, 0, np.int64)[0] else RUNNING


def judge(
    gradient: Routine, prox: Routine | None, test: Routine | None, x: Vector | None, step: float, tol: float
) -> partial[int]:
    """Applies the rules to iterates that the loop does not make. The caller keeps the routines alive.

    The function takes a guard, the last iterate that passed and the next, and returns an `Outcome`'s value.
    A guard needs the first iterate, x.
    """
    work = aligned(4 if prox else 1 if x is None else 2, padded(gradient.size))
    if x is not None:
        work[1, : len(x)] = gradient(x)
    return partial(_judge.compiled, gradient.frame, frame_of(prox), frame_of(test), work, step, tol)


JUDGE = INDICES, INDICES, INDICES, ROWS, FLOAT, FLOAT  # the types of what `judge` binds


@kernel(INT(*JUDGE, VECTOR, VECTOR, VECTOR))
def _judge(
    gradient: Any, prox: Any, test: Any, work: Any, step: float, tol: float, guard: Any, x: Any, x_next: Any
) -> int:
    return judged(gradient, prox, test, work, step, tol, guard, x, x_next)


@inlined()
def judged(
    gradient: Any, prox: Any, test: Any, work: Any, step: float, tol: float, guard: Any, x: Any, x_next: Any
) -> int:
    n, last = len(x), len(work) - 1
    g_next, g = work[0][:n], work[min(1, last)][:n]
    if not np.isfinite(norm(x_next)):
        return OVERFLOW
    if tol == 0 and len(guard) == 0 and len(test) == 0:
        return RUNNING
    call(gradient, x_next, g_next)
    if len(guard):
        if too_long(guard, x, g, x_next, g_next):
            return TOO_LONG
        for j in range(n):
            g[j] = g_next[j]
    if not np.isfinite(norm(g_next)):
        return OVERFLOW
    return verdict(test, prox, x_next, g_next, step, tol, work[min(2, last)][:n], work[last][:n])


class Test(Routine):
    """A routine that is shown each iterate x, and in the place of its output ∇f(x) if that is affine.
    It says in its first slot whether the run is to stop there."""

    __test__ = False  # for pytest

    def __init__(self, code: Kernel, met: Any, *slots: "np.ndarray | Routine"):
        self._met = met
        super().__init__(code, 0, met, *slots)

    @property
    def met(self) -> bool:
        return bool(self._met[0])

    def skip_to(self, iterations: int) -> None:
        """The next iterate that it is shown comes after so many updates. Only a `python_test` counts them."""
        self._met[1:2] = iterations


def any_of(tests: Sequence[Test]) -> Test:
    """Each of them sees every iterate."""
    return Test(_any_of, np.zeros(1, dtype=np.int64), *tests)


@kernel(ROUTINE)
def _any_of(frame: Any, x: Any, g: Any) -> None:
    met = slot(frame, 0, np.int64)
    for i in range(1, len(frame) // 2):
        test = slot(frame, i, np.int64)
        call(test, x, g)
        met[0] |= slot(test, 0, np.int64)[0]


def python_test(function: Callable[[int, Vector], Any], size: int, first: int, every: int) -> Test:
    """Calls function(iterations, x) after every so many updates, while the clocks stand.
    The first iterate that it is shown comes after `first` updates."""
    cells, given = np.array([0, first, every], dtype=np.int64), np.zeros(size)

    def ask() -> None:
        cells[0] = bool(function(int(cells[1]), given.copy()))

    return Test(_periodic, cells, exchanging(partial(untimed, ask), given, np.empty(0)))


@kernel(ROUTINE)
def _periodic(frame: Any, x: Any, g: Any) -> None:
    cells = slot(frame, 0, np.int64)
    if cells[1] % cells[2] == 0:
        call(slot(frame, 1, np.int64), x, g[:0])
    cells[1] += 1


def residual_test(
    residual: Routine, g_zero: Vector, bound: float, lipschitz: float, precision: float
) -> Test:
    """‖Ax − b‖ ≤ bound, for f(x) = ½‖Ax − b‖² with ∇f(0) = `g_zero`.

    ‖Ax − b‖² is ⟨x, ∇f(x) + ∇f(0)⟩ + ‖b‖², which costs no product with A but loses digits. So the residual
    itself decides, and is computed only where that sum does not exclude a stop.
    """
    b = residual(np.zeros(len(g_zero)))
    noise = _ROUNDINGS * precision
    numbers = np.array([bound, bound * bound - (1 - noise) * float(b @ b), noise * lipschitz])
    return Test(_small_residual, np.zeros(1, dtype=np.int64), residual, b, g_zero, numbers)


@kernel(ROUTINE)
def _small_residual(frame: Any, x: Any, g: Any) -> None:
    residual, g_zero = slot(frame, 2, np.float64), slot(frame, 3, np.float64)
    bound, level, noise_of_x = slot(frame, 4, np.float64)
    if not dot(x, g) + dot(x, g_zero) - noise_of_x * dot(x, x) > level:
        call(slot(frame, 1, np.int64), x, residual)
        slot(frame, 0, np.int64)[0] = norm(residual) <= bound
