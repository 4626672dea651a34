"""The layout for categorical data: a sum that many rows share is computed once.

Columns of which no row uses two form a *group*, as the dummies of one variable do, and the groups
are the leaves of a balanced tree. A row's entries are added up along that tree. Each distinct entry
and each distinct partial sum is a *node*, so a product takes one addition a node and one a row.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from scipy import sparse

from triga_lab.arrays import Indices
from triga_lab.kernels.compiler import INDICES, INT, inlined, kernel
from triga_lab.kernels.lanes import RUNS, in_lanes
from triga_lab.kernels.routine import ROUTINE, Routine, aligned, call, slot

_NODES = types.uint32[::1]
_U = np.uint64
_PART = 64  # rows, whose images in lanes stay in L1


class TooVariedError(Exception):
    """The rows share too little."""


class Shared:
    """Node 0 is zero. The entries come next, and then the sums, each after its two terms.

    Loads limit a product, so the two terms have 16 bits each and are fetched as one.
    """

    name = "shared sums"

    def __init__(self, matrix: sparse.csr_array, most: int):
        """`most` bounds the nodes and the rows together."""
        self._matrix, self.shape = matrix.copy(), matrix.shape
        if (room := min(most - self.shape[0], 2**16)) < 2:
            raise TooVariedError
        starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        keys, rows = np.zeros((room, 2), np.int64), np.zeros(2 * self.shape[0], np.uint32)
        table, stack = np.zeros(2 ** (2 * room).bit_length(), np.uint32), np.zeros(2 * 66, np.int64)
        values = self._matrix.data.view(np.int64)
        count = _find_nodes(starts, columns, values, _places(matrix), keys.reshape(-1), table, stack, rows)
        if count < 0:
            raise TooVariedError

        keys = keys[:count]
        entry = keys[:, 0] < 0
        # In order of height, a node is not needed right after it is written.
        sums, heights = np.flatnonzero(~entry)[1:], entry.astype(np.int8)
        left, right = keys[sums].T
        while (heights[sums] != (found := 1 + np.maximum(heights[left], heights[right]))).any():
            heights[sums] = found
        order = np.argsort(heights, kind="stable")
        renamed = np.argsort(order).astype(np.uint16)
        self._arrays = (
            (-1 - keys[entry, 0]).astype(np.uint32),
            keys[entry, 1].view(np.float64),
            renamed[keys[order[1 + entry.sum() :]].ravel()].view(np.uint32),
            renamed[rows].view(np.uint32),
        )
        self._count, self.entries = count, 2 * (count + self.shape[0])
        self.bytes_read = 2 * sum(array.nbytes for array in self._arrays)

    def product(self, transpose: bool = False) -> Routine:
        return Routine(
            _spread if transpose else _add, self.shape[transpose], *self._arrays, aligned(self._count)
        )

    def around_in_lanes(self, middle: Callable[[Indices], Routine]) -> Routine:
        """Ax in lanes would not fit the cache, so it is made and used a few rows at a time."""
        first = np.zeros(1, np.int64)
        work = [aligned(RUNS * size) for size in (self._count, self._count, _PART)]
        return Routine(_around_in_lanes, RUNS * self.shape[1], *self._arrays, *work, first, middle(first))

    def tocsr(self) -> sparse.csr_array:
        return self._matrix.copy()


def _places(matrix: sparse.csr_array) -> Any:
    """For each column, its group's place among the tree's leaves, as a binary fraction."""
    before = np.concatenate([[-1], matrix.indices[:-1]]).astype(np.int64)
    before[matrix.indptr[:-1][np.diff(matrix.indptr) > 0]] = -1
    nearest = np.full(matrix.shape[1], -1)
    np.maximum.at(nearest, matrix.indices, before)
    groups, first, group = [], 0, 0
    for column, neighbour in enumerate(nearest.tolist()):
        if neighbour >= first:
            first, group = column, group + 1
        groups.append(group)
    return np.array(groups, dtype=np.int64) * 2**31 // (group + 1)


@inlined()
def _node(keys: Any, table: Any, count: int, a: int, b: int) -> tuple[Any, int]:
    """The node with this key, and the new count of nodes. That is −1 once there is no room."""
    mixed = (_U(a) * _U(0x9E3779B97F4A7C15) + _U(b) + (_U(b) >> _U(32))) * _U(0xD6E8FEB86659FD93)
    cell = np.int64(mixed >> _U(32)) & (len(table) - 1)
    while table[cell]:
        node = np.int64(table[cell])
        if keys[2 * node] == a and keys[2 * node + 1] == b:
            return node, count
        cell = (cell + 1) & (len(table) - 1)
    if count < 0 or 2 * count == len(keys):
        return 0, -1
    table[cell], keys[2 * count], keys[2 * count + 1] = count, a, b
    return count, count + 1


@kernel(INT(INDICES, INDICES, INDICES, INDICES, INDICES, _NODES, INDICES, _NODES))
def _find_nodes(
    starts: Any, columns: Any, values: Any, places: Any, keys: Any, table: Any, stack: Any, rows: Any
) -> int:
    """An entry's key is (−1 − column, the value's bits), and a sum's its two terms. The stack holds partial
    sums, each with the bits in which its first place differs from the one before: high bits join late."""
    count = 1
    for row in range(len(starts) - 1):
        depth = 0
        for entry in range(starts[row], starts[row + 1]):
            gap = places[columns[entry]] ^ places[columns[entry - 1]] if depth else 0
            while depth > 1 and stack[2 * depth - 1] <= gap:
                depth -= 1
                stack[2 * depth - 2], count = _node(
                    keys, table, count, stack[2 * depth - 2], stack[2 * depth]
                )
            stack[2 * depth], count = _node(keys, table, count, -1 - columns[entry], values[entry])
            stack[2 * depth + 1] = gap
            depth += 1
        while depth > 2:
            depth -= 1
            stack[2 * depth - 2], count = _node(keys, table, count, stack[2 * depth - 2], stack[2 * depth])
        for side in range(depth):
            rows[2 * row + side] = stack[2 * side]
        if count < 0:
            break
    return count


@inlined()
def _add_pairs(pairs: Any, nodes: Any, out: Any) -> None:
    for i in range(len(out)):
        pair = _U(pairs[i])
        out[i] = nodes[pair & _U(0xFFFF)] + nodes[pair >> _U(16)]


@inlined()
def _spread_pairs(pairs: Any, weights: Any, nodes: Any) -> None:
    for i in range(len(weights) - 1, -1, -1):
        weight, pair = weights[_U(i)], _U(pairs[_U(i)])
        nodes[pair & _U(0xFFFF)] += weight
        nodes[pair >> _U(16)] += weight


@inlined()
def _add_nodes(frame: Any, x: Any, nodes: Any) -> None:
    columns, values = slot(frame, 0, np.uint32), slot(frame, 1, np.float64)
    for i in range(len(columns)):
        nodes[1 + i] = values[i] * x[columns[i]]
    _add_pairs(slot(frame, 2, np.uint32), nodes, nodes[1 + len(columns) :])


@inlined()
def _spread_nodes(frame: Any, nodes: Any, out: Any) -> None:
    columns, values = slot(frame, 0, np.uint32), slot(frame, 1, np.float64)
    _spread_pairs(slot(frame, 2, np.uint32), nodes[1 + len(columns) :], nodes)
    _clear(out)
    for i in range(len(columns)):
        out[columns[i]] += values[i] * nodes[1 + i]


@inlined()
def _clear(vector: Any) -> None:
    for i in range(len(vector)):
        vector[i] = 0.0


@kernel(ROUTINE)
def _add(frame: Any, x: Any, out: Any) -> None:
    nodes = slot(frame, 4, np.float64)
    _add_nodes(frame, x, nodes)
    _add_pairs(slot(frame, 3, np.uint32), nodes, out)


@kernel(ROUTINE)
def _spread(frame: Any, weights: Any, out: Any) -> None:
    nodes = slot(frame, 4, np.float64)
    _clear(nodes)
    _spread_pairs(slot(frame, 3, np.uint32), weights, nodes)
    _spread_nodes(frame, nodes, out)


@kernel(ROUTINE)
def _around_in_lanes(frame: Any, x: Any, out: Any) -> None:
    rows, images = slot(frame, 3, np.uint32), slot(frame, 6, np.float64)
    sums, weights = in_lanes(slot(frame, 4, np.float64)), in_lanes(slot(frame, 5, np.float64))
    _add_nodes(frame, in_lanes(x), sums)
    _clear(weights)
    for first in range((len(rows) - 1) // _PART * _PART, -1, -_PART):  # in the order of `_spread`
        pairs = rows[first : first + _PART]
        z = images[: RUNS * len(pairs)]
        _add_pairs(pairs, sums, in_lanes(z))
        slot(frame, 7, np.int64)[0] = first
        call(slot(frame, 8, np.int64), z, z)
        _spread_pairs(pairs, in_lanes(z), weights)
    _spread_nodes(frame, weights, in_lanes(out))
