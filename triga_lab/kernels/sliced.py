"""The sparse layout: CSR's entries reordered so that eight sums are always in flight.

A plain CSR product waits on one chain of additions and mispredicts the end of every row. Here rows
are sorted by length. Eight short rows of equal length form a *slice*, whose entries are interleaved.
Any other row stands alone, and its eight sums run along it. Nothing is padded.

The transpose is stored in the same way, so both products only gather, and each output has one
writer: the bits do not depend on the number of threads.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from scipy import sparse

from triga_lab.arrays import Indices
from triga_lab.kernels.compiler import INDICES, INT, Kernel, inlined, kernel
from triga_lab.kernels.routine import ROUTINE, Routine, slot

LANES = 8
LONG_ROW = 64  # from this length a row fills the lanes by itself
_U = np.uint64  # an unsigned index spares Numba's test for a negative one


class Sliced:
    """A sparse matrix and its transpose. Indices take 16 bits if they fit; values of 1 are not stored."""

    def __init__(self, matrix: sparse.csr_array):
        self.shape = matrix.shape
        self.entries = matrix.nnz
        weighted = bool((matrix.data != 1).any())
        self.name = "sliced" if weighted else "sliced pattern"
        self._sides = (_Side(matrix, False, weighted), _Side(matrix, True, weighted))
        self.bytes_read = sum(array.nbytes for side in self._sides for array in side.arrays)

    def product(self, transpose: bool = False) -> Routine:
        side = self._sides[transpose]
        code = _product(side.columns.dtype.name, side.values.size > 0)
        return Routine(code, self.shape[transpose], *side.arrays)

    def tocsr(self) -> sparse.csr_array:
        side = self._sides[0]
        lengths, first, stride = side.placement()
        indptr = np.concatenate([[0], np.cumsum(lengths)])
        position = np.repeat(first - indptr[:-1] * stride, lengths)
        position += np.arange(self.entries) * np.repeat(stride, lengths)
        values = side.values[position] if side.values.size else np.ones(self.entries)
        return sparse.csr_array((values, side.columns[position], indptr), shape=self.shape)


class _Side:
    """The rows of a matrix, or of its transpose, in *runs*: stretches of slices, or of lone rows,
    that have one length. A run is (length, lanes, its first place in `rows`, its first entry)."""

    def __init__(self, matrix: sparse.csr_array, transpose: bool, weighted: bool):
        height, width = matrix.shape[::-1] if transpose else matrix.shape
        lengths = np.zeros(height, dtype=np.int64) if transpose else np.diff(matrix.indptr)
        if transpose:
            np.add.at(lengths, matrix.indices, 1)  # bincount would copy the indices as int64
        self.rows = np.argsort(lengths, kind="stable").astype(np.uint32)
        self.runs = _runs(lengths)
        self.columns = np.empty(matrix.nnz, dtype=np.uint16 if width <= 2**16 else np.uint32)
        self.values = np.empty(matrix.nnz if weighted else 0)
        self.arrays = (self.runs, self.rows, self.columns, self.values)
        _, first, stride = self.placement()
        indices = matrix.indices.astype(np.int32, copy=False)
        fill = _fill(self.columns.dtype.name)
        fill(matrix.indptr.astype(np.int64), indices, matrix.data, transpose, first, stride, *self.arrays[2:])

    def placement(self) -> tuple[Indices, Indices, Indices]:
        """For each row: its length, the position of its first entry, and the distance between entries."""
        lengths, first, stride = (np.empty(len(self.rows), dtype=np.int64) for _ in range(3))
        for (length, lanes, start, entry), stop in zip(self.runs[:-1], self.runs[1:, 2], strict=True):
            rows = self.rows[start:stop]
            group, lane = np.divmod(np.arange(stop - start), lanes)
            lengths[rows], first[rows], stride[rows] = length, entry + group * lanes * length + lane, lanes
        return lengths, first, stride


def _runs(lengths: Indices) -> Indices:
    runs, row, entry = [], 0, 0
    for length, count in zip(*(a.tolist() for a in np.unique(lengths, return_counts=True)), strict=True):
        sliced = count // LANES * LANES if length < LONG_ROW else 0
        for lanes, rows in ((LANES, sliced), (1, count - sliced)):
            if rows:
                runs.append((length, lanes, row, entry))
                row, entry = row + rows, entry + rows * length
    return np.array([*runs, (0, 0, row, entry)], dtype=np.int64)


@cache
def _fill(index: str) -> Kernel:
    """The kernel that copies CSR entries to their places. `place` advances as rows fill up."""
    given = (INDICES, *(types.Array(t, 1, "C", readonly=True) for t in (types.int32, types.float64)))
    made = (getattr(types, index)[::1], types.float64[::1])

    @kernel(types.none(*given, types.boolean, INDICES, INDICES, *made), variant=f"_{index}")
    def fill(
        indptr: Any,
        indices: Any,
        data: Any,
        transpose: bool,
        place: Any,
        stride: Any,
        columns: Any,
        values: Any,
    ) -> None:
        for i in range(len(indptr) - 1):
            for entry in range(indptr[i], indptr[i + 1]):
                j = INT(indices[entry])
                row, column = (j, i) if transpose else (i, j)
                columns[place[row]] = column
                if len(values):
                    values[place[row]] = data[entry]
                place[row] += stride[row]

    return fill


@inlined()
def _term(columns: Any, values: Any, weighted: bool, x: Any, entry: int) -> float:
    value = x[columns[_U(entry)]]
    return values[_U(entry)] * value if weighted else value


@inlined()
def _lane_sums(columns: Any, values: Any, weighted: bool, x: Any, entry: int, steps: int) -> Any:
    a = b = c = d = e = f = g = h = 0.0
    for _ in range(steps):
        a += _term(columns, values, weighted, x, entry)
        b += _term(columns, values, weighted, x, entry + 1)
        c += _term(columns, values, weighted, x, entry + 2)
        d += _term(columns, values, weighted, x, entry + 3)
        e += _term(columns, values, weighted, x, entry + 4)
        f += _term(columns, values, weighted, x, entry + 5)
        g += _term(columns, values, weighted, x, entry + 6)
        h += _term(columns, values, weighted, x, entry + 7)
        entry += LANES
    return a, b, c, d, e, f, g, h


@inlined()
def _groups_before(work: int, done: int, cost: int, groups: int) -> int:
    """How many groups of a run start before the mark `work`, if the run starts at `done`."""
    return min(groups, max(0, -(-(work - done) // cost)))


@cache
def _product(index: str, weighted: bool) -> Kernel:
    index_type = np.dtype(index).type

    @kernel(ROUTINE, variant=f"_{index}_{weighted}")
    def product(frame: Any, x: Any, out: Any, part: int, parts: int) -> None:
        runs, rows = slot(frame, 0, np.int64), slot(frame, 1, np.uint32)
        columns, values = slot(frame, 2, index_type), slot(frame, 3, np.float64)
        work = len(columns) + len(rows)  # parts get equal numbers of entries plus rows
        for run in range(0, len(runs) - 4, 4):
            length, lanes, row, entry = runs[run], runs[run + 1], runs[run + 2], runs[run + 3]
            end = runs[run + 6]
            if parts > 1:
                groups, cost = (end - row) // lanes, lanes * (length + 1)
                first = _groups_before(work * part // parts, entry + row, cost, groups)
                last = _groups_before(work * (part + 1) // parts, entry + row, cost, groups)
                row, end, entry = row + first * lanes, row + last * lanes, entry + first * lanes * length
            if lanes == LANES:
                for i in range(row, end, LANES):
                    sums = _lane_sums(columns, values, weighted, x, entry, length)
                    for lane in range(LANES):
                        out[rows[_U(i + lane)]] = sums[lane]
                    entry += LANES * length
            else:
                steps = length // LANES
                for i in range(row, end):
                    a, b, c, d, e, f, g, h = _lane_sums(columns, values, weighted, x, entry, steps)
                    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
                    for rest in range(entry + steps * LANES, entry + length):
                        total += _term(columns, values, weighted, x, rest)
                    out[rows[_U(i)]] = total
                    entry += length

    return product
