"""Gradients from some rows of A, and the updates of the methods that take them.

With v the estimate of ∇f(y) from one batch, an update is

    y      = x + momentum (x − x_prev)
    x_next = prox(y − step (v + eps ∇h(y)))

SAGA keeps each row's last derivative in a `table`, and the gradient that these add up to in `known`. Its v is
`known`, plus the estimate of what has changed. The other methods have an empty table, and `known` stays 0.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from scipy import sparse

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.kernels import vectors
from triga_lab.kernels.compiler import FLOAT, INDICES, INT, ROWS, VECTOR, inlined, kernel
from triga_lab.kernels.intrinsics import prefetch
from triga_lab.kernels.layout import DENSE_FROM
from triga_lab.kernels.prox import _image
from triga_lab.kernels.routine import ROUTINE, Routine, aligned, bundle, call, padded, slot
from triga_lab.kernels.rules import frame_of

_SPANS, _COLUMNS, _VALUES, _TARGETS, _LOSS, _CHOSEN, _IMAGES, _DERIVATIVES = range(8)
_CHUNK, _U = 8, np.uint64  # an unsigned index is not tested for being negative
_AHEAD = 4  # rows, by which memory is asked for early
_NEGLIGIBLE = 1e-200  # far from the slow subnormal numbers


class Update(NamedTuple):
    """The coefficients of an epoch's updates."""

    step: float
    momentum: float
    eps: float


_UPDATE = types.NamedUniTuple(FLOAT, 3, Update)


class ByRows(NamedTuple):
    """A matrix, row by row. A row of `spans` has its length, and where its columns and its values start.
    A dense matrix has every entry in `values`, and no `columns`."""

    spans: Indices
    columns: Any
    values: Vector


def by_rows(A: sparse.csr_array) -> ByRows:
    """Sparse rows are filled up with zeros to whole chunks. Loops of any length would end at places that the
    processor cannot foresee, and that costs more than the zeros."""
    (m, n), filled = A.shape, np.diff(A.indptr).astype(np.int64)
    lengths = filled + -filled % _CHUNK
    if lengths.sum() >= DENSE_FROM * m * n:
        starts = np.arange(m, dtype=np.int64) * n
        return ByRows(np.c_[np.full(m, n), starts, starts], np.empty(0, np.uint32), A.toarray().reshape(-1))
    starts = np.cumsum(lengths) - lengths
    places = np.repeat(starts - A.indptr[:-1], filled) + np.arange(A.nnz)
    chunks = max(1, lengths.sum() // _CHUNK)  # also for a zero matrix, which would else pass for dense
    columns = np.tile(np.arange(_CHUNK, dtype=np.uint32) % n, chunks)
    columns[places] = A.indices
    if (A.data == 1).all():  # each row's values are then a piece of one short array: ones, and then zeros
        values = np.append(np.ones(filled.max()), np.zeros(_CHUNK))
        return ByRows(np.c_[lengths, starts, filled.max() - filled], columns, values)
    values = np.zeros(len(columns))
    values[places] = A.data
    return ByRows(np.c_[lengths, starts, starts], columns, values)


def samples(matrix: ByRows, targets: Vector, loss: Callable[[Vector], Routine], most: int) -> Routine:
    """The rows of a problem, for kernels that take up to `most` of them at a time.

    `loss` makes the loss's derivative for some targets. It is given an array that each batch fills.
    """
    chosen, images, derivatives = (aligned(most) for _ in range(3))
    return bundle([*matrix, targets, loss(chosen), chosen, images, derivatives])


def estimate(rows: Routine, size: int, batch: Indices) -> Routine:
    """The estimate of ∇f from the rows whose indices have the address `batch[1]` and the count `batch[2]`."""
    return Routine(_estimate, size, rows, batch)


@kernel(ROUTINE)
def _estimate(frame: Any, x: Any, out: Any) -> None:
    rows, batch = slot(frame, 0, np.int64), slot(slot(frame, 1, np.int64), 0, np.int64)
    count = len(slot(rows, _TARGETS, np.float64))
    if len(batch) == 0:
        raise ValueError("the rows of oracle.gradient(x, rows) must not be empty")
    for i in batch:
        if not 0 <= i < count:
            raise ValueError("the rows of oracle.gradient(x, rows) must be from 0 to oracle.rows - 1")
    for j in range(len(out)):
        out[j] = 0.0
    first, most = 0, len(slot(rows, _IMAGES, np.float64))
    while first < len(batch):
        last = min(first + most, len(batch))
        _differentiate(rows, batch, first, last, x, out[:0])
        _add_gradients(rows, batch[first:last], count / len(batch), out, out[:0], out)
        first = last


@inlined()
def _differentiate(rows: Any, order: Any, first: int, last: int, y: Any, table: Any) -> None:
    """Leaves in `rows` the loss's derivatives at y, for the rows `order[first:last]`."""
    targets, chosen = slot(rows, _TARGETS, np.float64), slot(rows, _CHOSEN, np.float64)
    images, derivatives = slot(rows, _IMAGES, np.float64), slot(rows, _DERIVATIVES, np.float64)
    for t in range(last - first):
        _fetch_ahead(rows, order, first + t, table)
        i = order[_U(first + t)]
        images[t], chosen[t] = _row_times(rows, i, y), targets[_U(i)]
    call(slot(rows, _LOSS, np.int64), images[: last - first], derivatives[: last - first])


@inlined()
def _add_gradients(rows: Any, batch: Any, weight: float, out: Any, table: Any, known: Any) -> None:
    """Adds to `out` the gradients of the rows that were differentiated, or their changes, times `weight`."""
    derivatives = slot(rows, _DERIVATIVES, np.float64)
    for t in range(len(batch)):
        i, change = batch[t], derivatives[t]
        if len(table):
            change, table[i] = change - table[i], change
            _add_row(rows, i, change, known)
        _add_row(rows, i, weight * change, out)


@inlined()
def _fetch_ahead(rows: Any, order: Any, place: int, table: Any) -> None:
    """Rows come in a random order, which the processor cannot foresee."""
    if place + 2 * _AHEAD < len(order):
        later = order[_U(place + 2 * _AHEAD)]
        prefetch(slot(rows, _SPANS, np.uint64), 3 * later + 1)
        prefetch(slot(rows, _TARGETS, np.float64), later)
        prefetch(table, later if len(table) else 0)
        _, column, value = _span(rows, order[_U(place + _AHEAD)])
        for line in range(3):
            prefetch(slot(rows, _COLUMNS, np.uint32), np.int64(column) + 16 * line)
        for line in range(4):
            prefetch(slot(rows, _VALUES, np.float64), np.int64(value) + 8 * line)


@inlined()
def _span(rows: Any, i: int) -> tuple[Any, Any, Any]:
    spans = slot(rows, _SPANS, np.uint64)
    return spans[_U(3 * i)], spans[_U(3 * i + 1)], spans[_U(3 * i + 2)]


@inlined()
def _row_times(rows: Any, i: int, y: Any) -> float:
    columns, values = slot(rows, _COLUMNS, np.uint32), slot(rows, _VALUES, np.float64)
    length, column, value = _span(rows, i)
    if len(columns) == 0:
        return vectors.dot(values[value : value + length], y)
    total, done = 0.0, _U(0)
    while done < length:
        part = 0.0
        for p in range(_CHUNK):
            part += values[value + done + _U(p)] * y[columns[column + done + _U(p)]]
        total, done = total + part, done + _U(_CHUNK)
    return total


@inlined()
def _add_row(rows: Any, i: int, weight: float, out: Any) -> None:
    columns, values = slot(rows, _COLUMNS, np.uint32), slot(rows, _VALUES, np.float64)
    length, column, value = _span(rows, i)
    if len(columns) == 0:
        vectors.update(out, 1.0, values[value : value + length], weight)
        return
    done = _U(0)
    while done < length:
        for p in range(_CHUNK):
            out[columns[column + done + _U(p)]] += weight * values[value + done + _U(p)]
        done += _U(_CHUNK)


class Eager:
    """Makes each update of every unknown at once. `pull` is ∇h, or None for ‖x‖²/2.

    `memory` is its whole state. `begin` sets the coefficients of the next `count` updates, and `advance`
    makes some of them, from the one numbered `first` on, with one batch of `order` each.
    """

    def __init__(self, rows: Routine, batch: int, table: Vector, size: int, pull: Routine | None):
        self._fixed, self._pull, self._size = (rows.frame, batch, table), pull, size
        self._rows, self.memory = rows, aligned(4, padded(size))

    def place(self, iterates: Rows, made: int) -> None:
        self.memory[:3, : self._size] = iterates

    def restore(self, memory: Rows, iterates: Rows, made: int) -> None:
        """After `place`, with the `memory` of the run that is continued. It needs only the iterates."""

    def begin(self, update: Update, prox: Routine | None, count: int) -> None:
        self._update, self._prox = update, prox

    def advance(self, order: Indices, first: int) -> None:
        routines = frame_of(self._pull), frame_of(self._prox)
        _eager(*self._fixed, order, self._update, *routines, self.memory, self._size)

    def iterates(self, made: int) -> Rows:
        """x_prev, x and `known`, after `made` of the updates that were begun."""
        return self.memory[:3, : self._size].copy()


@kernel(types.none(INDICES, INT, VECTOR, INDICES, _UPDATE, INDICES, INDICES, ROWS, INT))
def _eager(
    rows: Any, batch: int, table: Any, order: Any, update: Any, pull: Any, prox: Any, memory: Any, n: int
) -> None:
    previous, x, known, pulled = memory[0][:n], memory[1][:n], memory[2][:n], memory[3][:n]
    step, momentum, eps = update
    weight = -step * len(slot(rows, _TARGETS, np.float64)) / batch
    for first in range(0, len(order), batch):
        if momentum or first + batch == len(
            order
        ):  # x becomes y. Without momentum only the last x_prev is read.
            for j in range(n):
                x[j], previous[j] = x[j] + momentum * (x[j] - previous[j]), x[j]
        _differentiate(rows, order, first, first + batch, x, table)
        if len(pull):
            call(pull, x, pulled)
            for j in range(n):
                x[j] -= step * (known[j] + eps * pulled[j])
        elif eps or len(table):
            for j in range(n):
                x[j] -= step * (known[j] + eps * x[j])
        _add_gradients(rows, order[first : first + batch], weight, x, table, known)
        if len(prox):
            call(prox, x, pulled)
            for j in range(n):
                x[j] = pulled[j]


# What `Lazy` holds of each unknown, in one cache line. It has had `_AGE` of the epoch's updates, and if it is
# `_PENDING` it still lacks the prox of the last. Its entry of ∇h(y) is `_CURVATURE` · y − `_OFFSET`.
_PREVIOUS, _X, _KNOWN, _Y, _AGE, _PENDING, _CURVATURE, _OFFSET = range(8)


class Separable(NamedTuple):
    """The prox of g + ε ψ shrinks by step · (`weight` + ε · `more`), and clips."""

    weight: Vector
    more: Vector
    lower: Vector
    upper: Vector


class Lazy:
    """The same updates, at a cost that does not grow with the number of unknowns.

    An unknown that a batch does not touch follows a recurrence of its own, which is solved when it is next
    needed. For that, all unknowns that a batch can miss must have the `curvature` of the first, and a prox
    must be `separable` and come without momentum.
    """

    def __init__(
        self,
        rows: Routine,
        batch: int,
        table: Vector,
        curvature: Vector,
        offset: Vector,
        separable: Separable | None,
    ):
        self._fixed, self._rows, self._separable = (rows.frame, batch, table), rows, separable
        self.memory, self._bounds = aligned(len(offset), 8), np.empty((len(offset) if separable else 0, 3))
        self.memory[:, _CURVATURE], self.memory[:, _OFFSET] = curvature, offset
        if separable:
            self._bounds[:, 1], self._bounds[:, 2] = separable.lower, separable.upper

    def place(self, iterates: Rows, made: int) -> None:
        _place(self.memory, *iterates, made)

    def restore(self, memory: Rows, iterates: Rows, made: int) -> None:
        """It serves if it still gives these iterates, which it does not if the coefficients have changed."""
        if memory.shape == self.memory.shape:
            self.memory[:, :_CURVATURE] = memory[:, :_CURVATURE]
            if not np.array_equal(self.iterates(made), iterates):
                self.place(iterates, made)

    def begin(self, update: Update, prox: Routine | None, count: int) -> None:
        responses = np.empty((count + 2, 3))
        _tabulate(responses, 1 - update.step * update.eps * self.memory[0, _CURVATURE], update.momentum)
        if self._separable:
            self._bounds[:, 0] = update.step * (self._separable.weight + update.eps * self._separable.more)
        self._state = update, responses, self._bounds, self.memory

    def advance(self, order: Indices, first: int) -> None:
        _lazy(*self._fixed, order, first, *self._state)

    def iterates(self, made: int) -> Rows:
        """It changes nothing, so the bits of a run do not depend on which iterates are traced."""
        _catch_up(*self._state, made, out := np.empty((3, len(self.memory))))
        return out


_LAZY = _UPDATE, ROWS, ROWS, ROWS


@kernel(types.none(ROWS, VECTOR, VECTOR, VECTOR, INT))
def _place(memory: Any, previous: Any, x: Any, known: Any, made: int) -> None:
    for j in range(len(x)):
        memory[j, _PREVIOUS], memory[j, _X], memory[j, _KNOWN] = previous[j], x[j], known[j]
        memory[j, _AGE], memory[j, _PENDING] = made, 0.0


@kernel(types.none(ROWS, FLOAT, FLOAT))
def _tabulate(responses: Any, shrink: float, momentum: float) -> None:
    """An idle unknown goes to shrink · y − push at each update. After l of them it is at
    a x + b (x − x_prev) − c push, and row l + 1 gets a, b and c."""
    for column, before, now, push in ((0, 1.0, 1.0, 0.0), (1, -1.0, 0.0, 0.0), (2, 0.0, 0.0, 1.0)):
        for row in range(len(responses)):
            responses[row, column] = before
            before, now = now, shrink * (now + momentum * (now - before)) + push
            if abs(before) + abs(now) < _NEGLIGIBLE:
                before = now = 0.0


@inlined()
def _after(update: Any, responses: Any, bounds: Any, memory: Any, j: int, idle: int) -> float:
    """Unknown j after so many updates that do not touch it. −1 of them give x_prev."""
    x, push = memory[j, _X], update.step * (memory[j, _KNOWN] - update.eps * memory[j, _OFFSET])
    if len(bounds) == 0:
        row = np.uint64(idle + 1)
        return (
            responses[row, 0] * x + responses[row, 1] * (x - memory[j, _PREVIOUS]) - responses[row, 2] * push
        )
    if idle < 0:
        return memory[j, _PREVIOUS]
    shrink, threshold, lower, upper = responses[2, 0], bounds[j, 0], bounds[j, 1], bounds[j, 2]
    x = _image(x, threshold, lower, upper) if memory[j, _PENDING] else x
    # With shrink ≥ 0 it moves one way. So a bound holds it for good, and while it keeps its sign the ℓ1 term
    # is one more push. Each round makes one update, and then as many at once as keep the sign.
    while idle:
        x, before, idle = _image(shrink * x - push, threshold, lower, upper), x, idle - 1
        if x == before:
            break
        jump = idle if shrink >= 0 else 0
        while jump:
            ahead = responses[jump + 1, 0] * x - responses[jump + 1, 2] * (push + np.copysign(threshold, x))
            if threshold == 0 or ahead * np.sign(x) > 0:
                x, idle = _image(ahead, 0.0, lower, upper), idle - jump
                break
            jump //= 2
    return x


@kernel(types.none(INDICES, INT, VECTOR, INDICES, INT, *_LAZY))
def _lazy(
    rows: Any,
    batch: int,
    table: Any,
    order: Any,
    made: int,
    update: Any,
    responses: Any,
    bounds: Any,
    memory: Any,
) -> None:
    step, momentum, eps = update
    weight = -step * len(slot(rows, _TARGETS, np.float64)) / batch
    columns = slot(rows, _COLUMNS, np.uint32)
    for first in range(0, len(order), batch):
        for place in range(first, first + batch):
            length, column, _ = _span(rows, order[min(place + 1, len(order) - 1)])
            for j in columns[column : column + length]:
                prefetch(memory[j], 0)
                if len(bounds):
                    prefetch(bounds[j], 0)
            length, column, _ = _span(rows, order[place])
            for j in columns[column : column + length]:
                idle = made - int(memory[j, _AGE])
                if idle < 0:  # an earlier row of this batch has it too
                    continue
                y = x = _after(update, responses, bounds, memory, j, idle)
                if momentum:
                    y += momentum * (x - _after(update, responses, bounds, memory, j, idle - 1))
                pull = memory[j, _CURVATURE] * y - memory[j, _OFFSET]
                memory[j, _X] = y - step * (memory[j, _KNOWN] + eps * pull)
                memory[j, _PREVIOUS], memory[j, _Y], memory[j, _AGE], memory[j, _PENDING] = (
                    x,
                    y,
                    made + 1,
                    1.0,
                )
        _differentiate(rows, order, first, first + batch, memory[:, _Y], table)
        _add_gradients(rows, order[first : first + batch], weight, memory[:, _X], table, memory[:, _KNOWN])
        made += 1


@kernel(types.none(*_LAZY, INT, ROWS))
def _catch_up(update: Any, responses: Any, bounds: Any, memory: Any, made: int, out: Any) -> None:
    for j in range(len(memory)):
        idle = made - int(memory[j, _AGE])
        out[0, j] = _after(update, responses, bounds, memory, j, idle - 1)
        out[1, j], out[2, j] = _after(update, responses, bounds, memory, j, idle), memory[j, _KNOWN]
