"""The sparse layout: CSR's entries reordered so that eight sums are always in flight.

A plain CSR product waits on one chain of additions, mispredicts the end of every row, and gathers
from all over x. Here the columns are cut into *panels*, whose part of x fits the first-level cache
where that pays, and whose indices always fit 16 bits. Within a panel rows are sorted by length.
Eight short rows of equal length form a *slice*, whose entries are interleaved. Any other row stands
alone, and its eight sums run along it.

The transpose is stored in the same way, so both products only gather.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from numba import types
from scipy import sparse

from triga_lab.arrays import Indices
from triga_lab.kernels.compiler import INDICES, INT, VECTOR, Kernel, inlined, kernel
from triga_lab.kernels.intrinsics import prefetch
from triga_lab.kernels.lanes import RUNS, in_lanes
from triga_lab.kernels.routine import ROUTINE, Routine, chain, in_place, slot

LANES = 8
LONG_ROW = 64  # from this length a row fills the lanes by itself
NARROW, WIDE = 3072, 2**16  # columns in a panel
_NARROW_FROM = 2.5  # entries that a row must have in a narrow panel, to repay visiting it again
_AHEAD = 512  # entries
_U = np.uint64  # an unsigned index spares Numba's test for a negative one


class Sliced:
    """A sparse matrix and its transpose. Values of 1 are not stored.

    `streaming` says that the matrix is too large for the caches, so that it pays to prefetch.
    """

    def __init__(self, matrix: sparse.csr_array, streaming: bool = False):
        self.shape = matrix.shape
        self.entries = matrix.nnz
        weighted = bool((matrix.data != 1).any())
        self.name = "sliced" if weighted else "sliced pattern"
        self._variant = weighted, weighted and streaming
        self._sides = (_Side(matrix.tocsc(), weighted), _Side(matrix.T, weighted))
        self.bytes_read = sum(array.nbytes for side in self._sides for array in side.arrays)

    def product(self, transpose: bool = False, runs: int = 1) -> Routine:
        arrays, code = self._sides[transpose].arrays, _product(*self._variant, runs == RUNS)
        return Routine(code, runs * self.shape[transpose], *arrays, arrays[2].view(np.uint32))

    def around_in_lanes(self, middle: Callable[[Indices], Routine]) -> Routine:
        inner = in_place(self.product(False, RUNS), middle(np.zeros(1, np.int64)))
        return chain(inner, self.product(True, RUNS))

    def tocsr(self) -> sparse.csr_array:
        runs, rows, columns, values = self._sides[0].arrays
        pieces = []
        for run, end in zip(runs[:-1], runs[1:, 2], strict=True):
            length, lanes, start, _, left = run
            places = (_first_entries(run, end)[:, np.newaxis] + lanes * np.arange(length)).ravel()
            data = values[places] if values.size else np.ones(len(places))
            pieces.append((data, np.repeat(rows[start:end], length), columns[places] + np.uint32(left)))
        data, row, column = map(np.concatenate, zip(*pieces, strict=True))
        return sparse.csr_array((data, (row, column)), shape=self.shape)


class _Side:
    """A matrix in *runs*: stretches of slices, or of lone rows, that have one length and one panel.

    A run is (length, lanes, its first place in `rows`, its first entry, the panel's first column).
    The first panel lists every row and sets it. The others list the rows that they add to.
    """

    def __init__(self, matrix: sparse.csc_array, weighted: bool):
        height, width = matrix.shape
        narrow = width > NARROW * 4 // 3 and matrix.nnz * NARROW >= _NARROW_FROM * height * width
        panels = -(-width // (NARROW if narrow else WIDE))
        edges = (np.arange(panels + 1) * width // panels).tolist()
        starts, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)

        runs: list[tuple[int, ...]] = []
        rows, first_run, row, entry = [], [0], 0, 0
        for left, right in itertools.pairwise(edges):
            listed, lengths = _row_lengths(indices[starts[left] : starts[right]], 0 if left else height)
            rows.append(listed[np.argsort(lengths, kind="stable")])
            for length, lanes, count in _groups(lengths):
                runs.append((length, lanes, row, entry, left))
                row, entry = row + count, entry + count * _room(length, lanes)
            first_run.append(len(runs))
        table, order = np.array([*runs, (0, 0, row, entry, 0)], dtype=np.int64), np.concatenate(rows)
        columns, values = np.zeros(entry, dtype=np.uint16), np.zeros(entry if weighted else 0)
        self.arrays = (table, order, columns, values)

        place, stride = np.empty(height, dtype=np.int64), np.empty(height, dtype=np.uint8)
        for panel, (left, right) in enumerate(itertools.pairwise(edges)):
            for run in range(first_run[panel], first_run[panel + 1]):
                listed = order[table[run, 2] : table[run + 1, 2]]
                place[listed], stride[listed] = _first_entries(table[run], table[run + 1, 2]), table[run, 1]
            _fill(starts[left : right + 1], indices, matrix.data, place, stride, columns, values)


def _row_lengths(indices: Any, height: int) -> tuple[Any, Any]:
    """The rows that occur and how often; with a `height`, all rows."""
    listed, counts = np.unique(indices, return_counts=True)
    if not height:
        return listed.astype(np.uint32), counts.astype(np.int32)
    lengths = np.zeros(height, dtype=np.int32)
    lengths[listed] = counts
    return np.arange(height, dtype=np.uint32), lengths


def _groups(lengths: Any) -> Iterator[tuple[int, int, int]]:
    """The runs for these rows, as (length, lanes, rows)."""
    for length, count in zip(*(a.tolist() for a in np.unique(lengths, return_counts=True)), strict=True):
        sliced = count // LANES * LANES if length < LONG_ROW else 0
        yield from ((length, lanes, rows) for lanes, rows in ((LANES, sliced), (1, count - sliced)) if rows)


def _room(length: int, lanes: int) -> int:
    """Entries set aside for a row. Indices are read in pairs, so a lone row starts at an even one."""
    return length if lanes == LANES else length + length % 2


def _first_entries(run: Indices, end: int) -> Indices:
    length, lanes, start, entry, _ = run.tolist()
    group, lane = np.divmod(np.arange(end - start), lanes)
    return entry + group * (lanes * _room(length, lanes)) + lane


_GIVEN = [types.Array(kind, 1, "C", readonly=True) for kind in (types.int32, types.float64)]


@kernel(types.none(INDICES, *_GIVEN, INDICES, types.uint8[::1], types.uint16[::1], VECTOR))
def _fill(starts: Any, indices: Any, data: Any, place: Any, stride: Any, columns: Any, values: Any) -> None:
    """Copy a panel's entries, given by column, to their places. `place` advances as rows fill up."""
    for column in range(len(starts) - 1):
        for entry in range(starts[column], starts[column + 1]):
            row = INT(indices[entry])
            columns[place[row]] = column
            if len(values):
                values[place[row]] = data[entry]
            place[row] += stride[row]


@inlined()
def _two_terms(pairs: Any, values: Any, weighted: bool, x: Any, entry: int, a: float, b: float) -> Any:
    """Loads are what limits the product, so one fetches two indices. Numba's platforms are little-endian."""
    pair = _U(pairs[_U(entry) >> _U(1)])
    first, second = x[pair & _U(0xFFFF)], x[pair >> _U(16)]
    if weighted:
        return a + values[_U(entry)] * first, b + values[_U(entry + 1)] * second
    return a + first, b + second


@inlined()
def _lane_sums(
    pairs: Any, values: Any, weighted: bool, streaming: bool, x: Any, entry: int, steps: int
) -> Any:
    a = b = c = d = e = f = g = h = 0.0
    for _ in range(steps):
        if streaming:
            prefetch(values, entry + _AHEAD)
            prefetch(pairs, (entry >> 1) + _AHEAD)
        a, b = _two_terms(pairs, values, weighted, x, entry, a, b)
        c, d = _two_terms(pairs, values, weighted, x, entry + 2, c, d)
        e, f = _two_terms(pairs, values, weighted, x, entry + 4, e, f)
        g, h = _two_terms(pairs, values, weighted, x, entry + 6, g, h)
        entry += LANES
    return a, b, c, d, e, f, g, h


@cache
def _product(weighted: bool, streaming: bool, many: bool) -> Kernel:
    @kernel(ROUTINE, variant=f"_{weighted}_{streaming}_{many}")
    def product(frame: Any, given: Any, image: Any) -> None:
        whole = in_lanes(given) if many else given
        out = in_lanes(image) if many else image
        runs, rows = slot(frame, 0, np.int64), slot(frame, 1, np.uint32)
        columns, values = slot(frame, 2, np.uint16), slot(frame, 3, np.float64)
        pairs = slot(frame, 4, np.uint32)
        for run in range(0, len(runs) - 5, 5):
            length, lanes, row, entry, left = (
                runs[run],
                runs[run + 1],
                runs[run + 2],
                runs[run + 3],
                runs[run + 4],
            )
            x, end = whole[left:], runs[run + 7]
            if lanes == LANES:
                for i in range(row, end, LANES):
                    if streaming:
                        prefetch(rows, i + _AHEAD)
                    sums = _lane_sums(pairs, values, weighted, streaming, x, entry, length)
                    if left:
                        for lane in range(LANES):
                            out[rows[_U(i + lane)]] += sums[lane]
                    else:
                        for lane in range(LANES):
                            out[rows[_U(i + lane)]] = sums[lane]
                    entry += LANES * length
            else:
                steps = length // LANES
                for i in range(row, end):
                    a, b, c, d, e, f, g, h = _lane_sums(pairs, values, weighted, streaming, x, entry, steps)
                    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
                    for rest in range(entry + steps * LANES, entry + length):
                        term = x[columns[_U(rest)]]
                        total += values[_U(rest)] * term if weighted else term
                    out[rows[_U(i)]] = total + out[rows[_U(i)]] if left else total
                    entry += length + length % 2

    return product
