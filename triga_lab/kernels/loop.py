"""The one loop that runs every explicit method:

    y      = x + β (x − x_prev) − γ x
    x_next = prox(y − s (∇f(y) + ε y))

It stops at the first iterate with ‖∇f‖ < tol, yet takes about one gradient an update:

- An affine gradient (least squares) is evaluated at x_next only. ∇f(y) is a combination of the
  last two gradients and ∇f(0).
- Any other is evaluated at y. For convex f, ∇f(x_next) then lies in the ball of radius L‖d‖/2
  about ∇f(y) + Ld/2, where d = x_next − y. It is computed only if that ball comes within tol of 0,
  and if a bound on the curvature along d and along ∇f(y) does not rule that out either.

With a prox, the gradient mapping takes the gradient's place in the rule. The prox is nonexpansive,
so the same ball bounds it.

A *wide* table adds −h (∇f(x) − ∇f(x_prev)) to y, and may take ∇f + ε· at x instead of y. The gradient is
then evaluated at x_next, and at y too if the step is taken there.

Where L is only an estimate no bound holds. ∇f(x_next) is then always computed, and also tests the step.
"""

from typing import Any

import numpy as np
from numba import types

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.kernels.compiler import FLOAT, INDICES, INT, REORDERED, ROWS, VECTOR, inlined, kernel
from triga_lab.kernels.routine import Routine, aligned, call, padded
from triga_lab.kernels.rules import (
    NO_GUARD,
    NO_PROX,
    OVERFLOW,
    STATIONARY,
    TOO_LONG,
    Outcome,
    stationarity,
    too_long,
)
from triga_lab.kernels.stiffness import Stiffness, energy, softening
from triga_lab.kernels.vectors import norm

_OUTCOME, _GRADIENTS, _AGE, _SWAPPED = range(4)  # cells of the loop's state
_NO_RESTART = np.empty((3, 0))


class Loop:
    """The compiled loop with its work space, started from two iterates.

    `stiffness` bounds the Hessian, or is None if the gradient is affine. `age` is the number of
    updates since the start, or since the last restart. With a `guard`, a step that is too long
    is not taken. `wide` says that the tables have five rows.
    """

    def __init__(
        self,
        gradient: Routine,
        prox: Routine | None,
        previous: Vector,
        x: Vector,
        *,
        step: float,
        tol: float,
        stiffness: Stiffness | None,
        age: int = 0,
        guard: Vector = NO_GUARD,
        wide: bool = False,
    ):
        self.gradient, self._prox = gradient, prox
        n = gradient.size
        work = aligned(6 if wide or (stiffness is None and prox) else 4, padded(n))
        points = [x, previous] if wide else [x] if stiffness else [x, previous, np.zeros(n)]
        for row, point in zip(work[1:], points, strict=False):
            row[:n] = gradient(point)
        self._state = np.array([Outcome.RUNNING, len(points), age, 0], dtype=np.int64)
        frames = (gradient.frame, NO_PROX if prox is None else prox.frame)
        # The kernel's signature takes no read-only array, and joblib's workers are given such.
        bound = [
            part.copy() if isinstance(part, np.ndarray) and not part.flags.writeable else part
            for part in stiffness or Stiffness.plain(0.0, n)
        ]
        self._fixed = (*frames, work, self._state, n, step, tol, stiffness is None, guard, *bound)
        self._advance = _advance.compiled

    def advance(
        self, iterates: Rows, rows: Indices, counts: Indices, table: Rows, fresh: Rows | None = None
    ) -> int:
        """Make one update for each column (β, γ, ε), or (β, γ, ε, h, at x), of `table`.
        Returns how many were made.

        Update i reads rows `rows[i]` and `rows[i + 1]` of `iterates` and writes row `rows[i + 2]`.
        The caller keeps an iterate by giving it a row of its own, so tracing costs the loop nothing.
        `counts[i]` receives the number of gradients after i updates.
        Given `fresh`, the loop restarts at its first column whenever a step goes against the momentum.
        """
        fresh = _NO_RESTART if fresh is None else fresh
        done = self._advance(*self._fixed, iterates, rows, counts, table, fresh)
        counts[done] = self.gradients
        return done

    @property
    def outcome(self) -> Outcome:
        return Outcome(self._state[_OUTCOME])

    @property
    def gradients(self) -> int:
        return int(self._state[_GRADIENTS])

    @property
    def age(self) -> int:
        return int(self._state[_AGE])


@inlined()
def _far_from_stationary(
    prox: Any, y: Any, x: Any, g: Any, step: float, tol: float, bound: Any, spare: Any, image: Any
) -> bool:
    """Whether g = ∇f(y) proves that x does not meet the stopping rule. ∇f(x) = g + Hd, with d = x − y."""
    lipschitz, rest, stiff, gauges, growth = bound
    for j in range(len(x)):
        image[j] = x[j] - y[j]
    distance = norm(image)
    factor = softening(gauges, growth, distance) * (1 + 1e-9)  # rounding must not hide a stop
    for j in range(len(x)):
        spare[j] = g[j] + 0.5 * factor * lipschitz * image[j]
    if stationarity(prox, x, spare, step, spare, image) - 0.5 * factor * lipschitz * distance >= tol:
        return True
    if len(prox) or len(stiff) == 0:
        return False
    # ‖g + Hd‖ ‖g‖ ≥ ‖g‖² − |⟨g, Hd⟩|, and Cauchy–Schwarz in the inner product of H bounds the last term.
    size = norm(g)
    return size * (size - tol) > factor * np.sqrt(energy(stiff, rest, g) * energy(stiff, rest, image))


@inlined(REORDERED)
def _plus_square(total: float, value: float) -> float:
    """Only this sum may be reordered, so that the loop around it vectorises and keeps its bits."""
    return total + value * value


@inlined(REORDERED)
def _uphill(y: Any, x_next: Any, x: Any) -> bool:
    """The gradient test of O'Donoghue and Candès for a restart."""
    total = 0.0
    for j in range(len(x)):
        total += (y[j] - x_next[j]) * (x_next[j] - x[j])
    return total > 0


_BOUND = (FLOAT, FLOAT, ROWS, VECTOR, FLOAT)
_BLOCK = (ROWS, INDICES, INDICES, ROWS, ROWS)


@kernel(INT(INDICES, INDICES, ROWS, INDICES, INT, FLOAT, FLOAT, types.boolean, VECTOR, *_BOUND, *_BLOCK))
def _advance(
    gradient: Any,
    prox: Any,
    work: Any,
    state: Any,
    n: int,
    step: float,
    tol: float,
    affine: bool,
    guard: Any,
    curvature: float,
    rest: float,
    stiff: Any,
    gauges: Any,
    growth: float,
    iterates: Any,
    rows: Any,
    counts: Any,
    table: Any,
    fresh: Any,
) -> int:
    # Not every run needs all six vectors, so the last two may be stand-ins.
    y, g_zero, spare, image = work[0][:n], work[3][:n], work[len(work) - 2][:n], work[len(work) - 1][:n]
    bound = curvature, rest, stiff, gauges, growth
    updates, column, wide = table.shape[1], 0, len(table) > 3
    for i in range(updates):
        counts[i] = state[_GRADIENTS]
        x_prev, x, x_next = iterates[rows[i]][:n], iterates[rows[i + 1]][:n], iterates[rows[i + 2]][:n]
        g, g_prev = work[1 + state[_SWAPPED]][:n], work[2 - state[_SWAPPED]][:n]
        momentum, shrink, tikhonov = table[0, column], table[1, column], table[2, column]
        forward = spare if len(prox) else x_next

        square, restarting = 0.0, fresh.shape[1] > 0
        if wide:
            for j in range(n):
                y[j] = (
                    x[j]
                    + momentum * (x[j] - x_prev[j])
                    - shrink * x[j]
                    - table[3, column] * (g[j] - g_prev[j])
                )
            base, slopes = x, g
            if not table[4, column]:
                base, slopes = y, g_prev
                call(gradient, y, slopes)
                state[_GRADIENTS] += 1
            for j in range(n):
                forward[j] = value = y[j] - step * (slopes[j] + tikhonov * base[j])
                square = _plus_square(square, value)
        elif affine:
            for j in range(n):
                point = x[j] + momentum * (x[j] - x_prev[j]) - shrink * x[j]
                slope = g[j] + momentum * (g[j] - g_prev[j]) - shrink * (g[j] - g_zero[j])
                forward[j] = value = point - step * (slope + tikhonov * point)
                square = _plus_square(square, value)
            for j in range(n if restarting else 0):
                y[j] = x[j] + momentum * (x[j] - x_prev[j]) - shrink * x[j]
        else:
            for j in range(n):
                y[j] = x[j] + momentum * (x[j] - x_prev[j]) - shrink * x[j]
            call(gradient, y, g)
            for j in range(n):
                forward[j] = value = y[j] - step * (g[j] + tikhonov * y[j])
                square = _plus_square(square, value)
        state[_GRADIENTS] += 1
        if not np.isfinite(square):
            state[_OUTCOME] = OVERFLOW
            return i
        if len(prox):
            call(prox, forward, x_next)
            if not np.isfinite(norm(x_next)):
                state[_OUTCOME] = OVERFLOW
                return i
        if wide or affine:
            call(gradient, x_next, g_prev)
            if len(guard) and too_long(guard, x, g, x_next, g_prev):
                state[_OUTCOME] = TOO_LONG
                return i
        elif len(guard):
            call(gradient, x_next, spare)
            state[_GRADIENTS] += 1
            if too_long(guard, y, g, x_next, spare):
                state[_OUTCOME] = TOO_LONG
                return i

        column += 1
        state[_AGE] += 1
        if restarting and _uphill(y, x_next, x):
            table, column, state[_AGE] = fresh, 0, 0

        if wide or affine:
            g = g_prev
            state[_SWAPPED] ^= 1
        elif len(guard):
            g = spare
        elif tol > 0:
            if _far_from_stationary(prox, y, x_next, g, step, tol, bound, spare, image):
                continue
            call(gradient, x_next, g)
            state[_GRADIENTS] += 1
        if tol > 0 and stationarity(prox, x_next, g, step, spare, image) < tol:
            state[_OUTCOME] = STATIONARY
            return i + 1
    return updates
