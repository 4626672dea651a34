"""The one loop that runs every explicit method:

    y      = x + β (x − x_prev) − γ x − h (∇f(x) − ∇f(x_prev))
    x_next = prox(y − s (∇f(y) + ε y))

It stops at the first iterate with ‖∇f‖ < tol, yet takes about one gradient an update, of three kinds:

- *Affine.* The gradient of least squares is evaluated at x_next only. ∇f(y) is a combination of the
  last two gradients and ∇f(0).
- *General.* Any other gradient is evaluated at y. For convex f, ∇f(x_next) then lies in the ball of radius
  L‖d‖/2 about ∇f(y) + Ld/2, where d = x_next − y. It is computed only if that ball comes within tol of 0,
  and if a bound on the curvature along d and along ∇f(y) does not rule that out either.
- *Hessian-damped,* for a five-row table: only this one has h, and may take ∇f + ε· at x instead of y. The
  gradient is evaluated at x_next, and at y too if the step is taken there.

With a prox, the gradient mapping takes the gradient's place in the rule. The prox is nonexpansive,
so the same ball bounds it.

With an outer objective h + ψ, ε y becomes ε ∇h(y), γ x becomes γ ∇h(x)/L_h, and the prox is that of g + ε ψ.
One more update serves all three kinds for that, and evaluates ∇f where each of them does.

Where L is only an estimate no bound holds. ∇f(x_next) is then always computed, and also tests the step.

A loop can wait for the one gradient that every update takes, so that `together` evaluates it for several.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.kernels.compiler import (
    FLOAT,
    INDICES,
    INT,
    REORDERED,
    ROWS,
    VECTOR,
    inlined,
    kernel,
    named_tuple,
)
from triga_lab.kernels.routine import Routine, aligned, call, padded
from triga_lab.kernels.rules import (
    NO_GUARD,
    OVERFLOW,
    TOO_LONG,
    Outcome,
    frame_of,
    stationarity,
    too_long,
    verdict,
)
from triga_lab.kernels.stiffness import Stiffness, curvature_along, factor_within
from triga_lab.kernels.vectors import norm

_OUTCOME, _GRADIENTS, _AGE, _SWAPPED, _OUTER_GRADIENTS = range(5)  # cells of the loop's state
_DONE, _COLUMN, WAITING, POINT, RESULT = range(5, 10)  # its place in a block, and the addresses it waits with
_AFFINE, _GENERAL, _DAMPED = range(3)
_NO_RESTART, _NO_BOUND = np.empty((3, 0)), Stiffness.plain(0.0, 0)


class Tables(NamedTuple):
    """The coefficients of a block: a column (β, γ, ε), or (β, γ, ε, h, at x), for each update.

    A method that restarts reads `by_age`, and from each restart on `fresh`. It takes only its momentum from
    there if `keeps_schedule`, and the rest from `by_k`. For any other method `by_age` is `by_k`.
    """

    by_k: Rows
    by_age: Rows
    fresh: Rows = _NO_RESTART
    keeps_schedule: int = 0


class Bilevel(NamedTuple):
    """An outer objective h + ψ. `prox` is that of g + ε ψ, and reads ε from `eps`.

    If `last` is a vector, it holds the last y, and γ averages x with a gradient step on h from there.
    """

    gradient: Routine
    lipschitz: float
    prox: Routine | None
    eps: Vector
    last: Vector | None = None


class _Outer(NamedTuple):
    gradient: Indices  # empty without an outer objective
    prox: Indices
    eps: Vector
    reach: float  # 1/L_h
    averages: int


class _Setup(NamedTuple):
    update: int
    gradient: Indices  # the frames of three routines
    prox: Indices
    test: Indices
    step: float
    tol: float
    guard: Vector
    every_gradient: int  # whether the guard or the test needs ∇f at each iterate
    entrywise: int  # whether the prox is built in, and so maps each entry by itself
    size: int
    work: Rows
    state: Indices


class Loop:
    """The compiled loop with its work space, started from two iterates.

    `stiffness` bounds the Hessian, or is None if the gradient is affine. `age` is the number of
    updates since the start, or since the last restart. With a `guard`, a step that is too long
    is not taken. `damped` says that the tables have five rows. `affine` says that the gradient is
    so in spite of `stiffness`, and that `test` may read it.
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
        test: Routine | None = None,
        age: int = 0,
        guard: Vector = NO_GUARD,
        damped: bool = False,
        outer: Bilevel | None = None,
        affine: bool = False,
    ):
        self.gradient, self._alive = gradient, (prox, outer)
        n, update = gradient.size, _DAMPED if damped else _GENERAL if stiffness else _AFFINE
        work = aligned(6 if damped or outer or (update == _AFFINE and prox) else 4, padded(n))
        points = [x, previous, np.zeros(n)] if update == _AFFINE else [x, previous] if damped else [x]
        for row, point in zip(work[1:], points, strict=False):
            row[:n] = gradient(point)
        self._state = np.array([Outcome.RUNNING, len(points), age, *[0] * 7], dtype=np.int64)
        every = int(len(guard) > 0 or (affine and test is not None))
        entrywise = int(prox is not None and prox.entrywise)
        frames = map(frame_of, (gradient, prox, test))
        self._setup = _Setup._make(
            [update, *frames, float(step), float(tol), guard, every, entrywise, n, work, self._state]
        )
        self._outer = _Outer(frame_of(None), frame_of(prox), np.zeros(1), 0.0, 0)
        if outer:
            reach, averages = 1 / outer.lipschitz if outer.lipschitz else 0.0, outer.last is not None
            self._outer = _Outer(outer.gradient.frame, frame_of(outer.prox), outer.eps, reach, int(averages))
            work[0, :n] = outer.last if averages else 0.0
        self._bound = _writable(stiffness) if stiffness else _NO_BOUND
        self._advance = _advance.compiled

    def begin(self, iterates: Rows, rows: Indices, counts: Indices, tables: Tables) -> None:
        """Set up a block: one update for each column of the tables, unless the run ends.

        Update i reads rows `rows[i]` and `rows[i + 1]` of `iterates` and writes row `rows[i + 2]`.
        The caller keeps an iterate by giving it a row of its own, so tracing costs the loop nothing.
        `counts[i]` receives the number of gradients after i updates.
        """
        self.block = self._setup, self._outer, self._bound, tables, iterates, rows, counts
        self._state[_DONE:] = 0

    def advance(self) -> None:
        """Make what is left of the block."""
        self._advance(*self.block)

    @property
    def done(self) -> int:
        """The updates of the block so far."""
        return int(self._state[_DONE])

    @property
    def waiting(self) -> bool:
        """Whether it stands in the middle of an update, for want of a gradient."""
        return bool(self._state[WAITING])

    @property
    def outcome(self) -> Outcome:
        return Outcome(self._state[_OUTCOME])

    @property
    def gradients(self) -> int:
        return int(self._state[_GRADIENTS])

    @property
    def outer_gradients(self) -> int:
        return int(self._state[_OUTER_GRADIENTS])

    @property
    def y(self) -> Vector:
        """Of the last update with an outer objective."""
        return self._setup.work[0, : self._setup.size].copy()

    @property
    def age(self) -> int:
        return int(self._state[_AGE])


def _writable(bound: Stiffness) -> Stiffness:
    """The kernel's signature takes no read-only array, and joblib's workers are given such."""
    directions, shares = (
        one if one.flags.writeable else one.copy() for one in (bound.directions, bound.shares)
    )
    return Stiffness(float(bound.lipschitz), float(bound.rest), directions, shares, float(bound.growth))


# Each update writes its gradient step to `out`, and returns the squared norm of that, to show an overflow.


@inlined()
def _affine(
    step: float, coefficients: Any, x_prev: Any, x: Any, g_prev: Any, g: Any, g_zero: Any, out: Any
) -> float:
    (momentum, shrink, tikhonov), square = coefficients, 0.0
    for j in range(len(x)):
        y = x[j] + momentum * (x[j] - x_prev[j]) - shrink * x[j]
        g_y = g[j] + momentum * (g[j] - g_prev[j]) - shrink * (g[j] - g_zero[j])
        out[j] = value = y - step * (g_y + tikhonov * y)
        square = _plus_square(square, value)
    return square


@inlined()
def _damped(
    loop: Any, coefficients: Any, more: Any, x_prev: Any, x: Any, g_prev: Any, g: Any, y: Any, out: Any
) -> float:
    (momentum, shrink, tikhonov), (hessian, at_x) = coefficients, more
    for j in range(len(x)):
        y[j] = x[j] + momentum * (x[j] - x_prev[j]) - shrink * x[j] - hessian * (g[j] - g_prev[j])
    if at_x:
        return _descend(loop.step, tikhonov, y, x, g, out)
    call(loop.gradient, y, g_prev)
    loop.state[_GRADIENTS] += 1
    return _descend(loop.step, tikhonov, y, y, g_prev, out)


@inlined()
def _extrapolate_bilevel(
    loop: Any, outer: Any, coefficients: Any, x_prev: Any, x: Any, y: Any, v: Any
) -> None:
    momentum, shrink, _ = coefficients
    if shrink:
        point = y if outer.averages else x
        call(outer.gradient, point, v)
        loop.state[_OUTER_GRADIENTS] += 1
        for j in range(len(x)):
            y[j] = x[j] + momentum * (x[j] - x_prev[j]) - shrink * (x[j] - point[j] + outer.reach * v[j])
    else:
        _extrapolate(coefficients, x_prev, x, y)


@inlined()
def _bilevel(
    loop: Any, outer: Any, coefficients: Any, more: Any, x: Any, g_prev: Any, g: Any, work: Any
) -> float:
    (momentum, shrink, tikhonov), (hessian, at_x), (y, v, out) = coefficients, more, work
    for j in range(len(x) if hessian else 0):
        y[j] -= hessian * (g[j] - g_prev[j])

    point, gradient = y, g_prev
    if at_x:
        point, gradient = x, g
    elif loop.update == _GENERAL:
        gradient = g
    elif loop.update == _AFFINE and not shrink:
        for j in range(len(x)):
            g_prev[j] = g[j] + momentum * (g[j] - g_prev[j])
    else:
        call(loop.gradient, y, g_prev)
        loop.state[_GRADIENTS] += 1
    outer.eps[0] = tikhonov
    if not tikhonov:
        return _descend(loop.step, 0.0, y, y, gradient, out)
    call(outer.gradient, point, v)
    loop.state[_OUTER_GRADIENTS] += 1
    return _descend(loop.step, tikhonov, y, v, gradient, out)


@inlined()
def _extrapolate(coefficients: Any, x_prev: Any, x: Any, y: Any) -> None:
    momentum, shrink, _ = coefficients
    for j in range(len(x)):
        y[j] = x[j] + momentum * (x[j] - x_prev[j]) - shrink * x[j]


@inlined()
def _descend(step: float, tikhonov: float, y: Any, base: Any, g_base: Any, out: Any) -> float:
    square = 0.0
    for j in range(len(y)):
        out[j] = value = y[j] - step * (g_base[j] + tikhonov * base[j])
        square = _plus_square(square, value)
    return square


@inlined(REORDERED)
def _plus_square(total: float, value: float) -> float:
    """Only this sum may be reordered, so that the loop around it vectorises and keeps its bits."""
    return total + value * value


@inlined()
def _far_from_stationary(loop: Any, bound: Any, y: Any, x: Any, g: Any, spare: Any, image: Any) -> bool:
    """Whether g = ∇f(y) proves that x does not meet the stopping rule. ∇f(x) = g + Hd, with d = x − y."""
    for j in range(len(x)):
        image[j] = x[j] - y[j]
    distance = norm(image)
    factor = factor_within(bound, distance) * (1 + 1e-9)  # rounding must not hide a stop
    half = 0.5 * factor * bound.lipschitz
    for j in range(len(x)):
        spare[j] = g[j] + half * image[j]
    if stationarity(loop.prox, x, spare, loop.step, spare, image) - half * distance >= loop.tol:
        return True
    if len(loop.prox) or len(bound.directions) == 0:
        return False
    # ‖g + Hd‖ ‖g‖ ≥ ‖g‖² − |⟨g, Hd⟩|, and Cauchy–Schwarz in the inner product of H bounds the last term.
    size = norm(g)
    return size * (size - loop.tol) > factor * np.sqrt(
        curvature_along(bound, g) * curvature_along(bound, image)
    )


@inlined()
def _first_entries_exceed_tol(loop: Any, x: Any, g: Any, image: Any) -> bool:
    """Whether a part of the gradient mapping is already too long. For most of a run a small part is."""
    n = 32
    while loop.entrywise and 3 * n <= len(x):
        spare = image[n : 2 * n]  # not the loop's own, which may be g
        if stationarity(loop.prox, x[:n], g[:n], loop.step, spare, image[:n]) > loop.tol * (1 + 1e-9):
            return True
        n *= 8
    return False


@inlined(REORDERED)
def _uphill(y: Any, x_next: Any, x: Any) -> bool:
    """The gradient test of O'Donoghue and Candès for a restart."""
    total = 0.0
    for j in range(len(x)):
        total += (y[j] - x_next[j]) * (x_next[j] - x[j])
    return total > 0


_SETUP = named_tuple(
    _Setup, INT, INDICES, INDICES, INDICES, FLOAT, FLOAT, VECTOR, INT, INT, INT, ROWS, INDICES
)
_OUTER = named_tuple(_Outer, INDICES, INDICES, VECTOR, FLOAT, INT)
_BOUND = named_tuple(Stiffness, FLOAT, FLOAT, ROWS, VECTOR, FLOAT)
_TABLES = named_tuple(Tables, ROWS, ROWS, ROWS, INT)
BLOCK = _SETUP, _OUTER, _BOUND, _TABLES, ROWS, INDICES, INDICES


@kernel(types.none(*BLOCK))
def _advance(loop: Any, outer: Any, bound: Any, tables: Any, iterates: Any, rows: Any, counts: Any) -> None:
    # Not every run needs all six vectors, so the last two may be stand-ins.
    scratch = loop.work[len(loop.work) - 2], loop.work[len(loop.work) - 1]
    updates(loop, outer, bound, tables, iterates, rows, counts, scratch, False)


@inlined()
def _has_gradient(loop: Any, point: Any, out: Any, shared: bool) -> bool:
    """A `shared` gradient is asked for when the loop first comes here, and is in `out` when it returns."""
    state = loop.state
    if not shared:
        call(loop.gradient, point, out)
        state[WAITING] = 0
        return True
    state[POINT], state[RESULT] = point.ctypes.data, out.ctypes.data
    state[WAITING] ^= 1
    return not state[WAITING]


@inlined()
def updates(
    loop: Any,
    outer: Any,
    bound: Any,
    tables: Any,
    iterates: Any,
    rows: Any,
    counts: Any,
    scratch: Any,
    shared: bool,
) -> None:
    """To the end of the block or the run, or until it must wait. If it was waiting, it goes on from there."""
    n, work, state, guard = loop.size, loop.work, loop.state, loop.guard
    y, g_zero, spare, image = work[0][:n], work[3][:n], scratch[0][:n], scratch[1][:n]
    restarts, general = tables.fresh.shape[1] > 0, loop.update == _GENERAL
    by_age = tables.by_age if state[_COLUMN] == state[_DONE] else tables.fresh
    for i in range(state[_DONE], tables.by_k.shape[1]):
        x_prev, x, x_next = iterates[rows[i]][:n], iterates[rows[i + 1]][:n], iterates[rows[i + 2]][:n]
        g, g_prev = work[1 + state[_SWAPPED]][:n], work[2 - state[_SWAPPED]][:n]
        column, begun = state[_COLUMN], state[WAITING]
        rest, at = (tables.by_k, i) if tables.keeps_schedule else (by_age, column)
        coefficients = by_age[0, column], rest[1, at], rest[2, at]
        more = (rest[3, at], rest[4, at]) if loop.update == _DAMPED else (0.0, 0.0)

        if not begun:
            counts[i] = state[_GRADIENTS]
            if len(outer.gradient):
                _extrapolate_bilevel(loop, outer, coefficients, x_prev, x, y, image)
            elif general or (restarts and loop.update == _AFFINE):
                _extrapolate(coefficients, x_prev, x, y)
        if general and not _has_gradient(loop, y, g, shared):
            return

        if general or not begun:
            forward = spare if len(outer.prox) else x_next
            if len(outer.gradient):
                square = _bilevel(loop, outer, coefficients, more, x, g_prev, g, (y, image, forward))
            elif loop.update == _AFFINE:
                origin = g_zero if coefficients[1] else g  # spares reading what counts for nothing
                square = _affine(loop.step, coefficients, x_prev, x, g_prev, g, origin, forward)
            elif general:
                square = _descend(loop.step, coefficients[2], y, y, g, forward)
            else:
                square = _damped(loop, coefficients, more, x_prev, x, g_prev, g, y, forward)
            state[_GRADIENTS] += 1
            if len(outer.prox) and np.isfinite(square):
                call(outer.prox, forward, x_next)
                square = 0.0 if loop.entrywise else norm(x_next)  # a built-in prox keeps it finite
            if not np.isfinite(square):
                state[_OUTCOME] = OVERFLOW
                return

        g_next, tol = g_prev, loop.tol
        needed = loop.every_gradient > 0 or not general
        if tol > 0 and not needed:
            needed = not _far_from_stationary(loop, bound, y, x_next, g, spare, image)
        if needed:
            if not _has_gradient(loop, x_next, g_next, shared and not general):
                return
            state[_GRADIENTS] += general
            point = y if general else x  # at which g was taken
            if len(guard) and too_long(guard, point, g, x_next, g_next):
                state[_OUTCOME] = TOO_LONG
                return
        else:
            tol = 0.0
        if not general:
            state[_SWAPPED] ^= 1

        state[_DONE], state[_COLUMN] = i + 1, column + 1
        state[_AGE] += 1
        if restarts and _uphill(y, x_next, x):
            by_age, state[_COLUMN], state[_AGE] = tables.fresh, 0, 0
        if tol > 0 and _first_entries_exceed_tol(loop, x_next, g_next, image):
            tol = 0.0
        state[_OUTCOME] = verdict(loop.test, loop.prox, x_next, g_next, loop.step, tol, spare, image)
        if state[_OUTCOME]:
            return
