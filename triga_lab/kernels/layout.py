"""What every way of holding a matrix offers, and the choice among them."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from triga_lab.arrays import Indices
from triga_lab.kernels.dense import Dense
from triga_lab.kernels.routine import Routine, chain, joined, window
from triga_lab.kernels.shared import Shared, TooVariedError
from triga_lab.kernels.sliced import Sliced
from triga_lab.kernels.team import Sum

DENSE_FROM = 0.4  # the share of non-zeros from which the dense layout is the faster
_BLOCK_ENTRIES, _MOST_BLOCKS = 50_000, 64
_THREADS_FROM = 100_000  # sparse entries, each of which costs as much as three dense ones
_ROW_COST = 4  # in entries
_NODE_COST, _SHARING_ROWS = (
    3,
    12_000,
)  # a node of shared sums, in sparse entries; the fewest rows of its block
_STREAMING_FROM = 1_000_000  # entries


class Layout(Protocol):
    name: str
    shape: tuple[int, int]
    entries: int  # multiplications in one product
    bytes_read: int  # of matrix data, by one product with A and one with Aᵀ

    def product(self, transpose: bool = False) -> Routine:
        """A routine that multiplies by A, or by Aᵀ."""

    def tocsr(self) -> sparse.csr_array:
        """A new CSR copy of the matrix."""


class Stack:
    """A matrix as blocks of rows, one layout each. A block is one thread's share of a gradient."""

    def __init__(self, blocks: Sequence[Layout]):
        edges = [0, *itertools.accumulate(block.shape[0] for block in blocks)]
        self._blocks = list(zip(map(slice, edges, edges[1:]), blocks, strict=True))
        self.name = " + ".join(dict.fromkeys(block.name for block in blocks))
        self.count = len(blocks)
        self.shape = edges[-1], blocks[0].shape[1]
        self.entries = sum(block.entries for block in blocks)
        self._cost = sum(block.entries / (3 if isinstance(block, Dense) else 1) for block in blocks)
        self.bytes_read = sum(block.bytes_read for block in blocks)

    def product(self, transpose: bool = False) -> Routine:
        if len(self._blocks) == 1:
            return self._blocks[0][1].product(transpose)
        if transpose:
            return Sum([window(block.product(True), rows) for rows, block in self._blocks])
        return joined([block.product() for _, block in self._blocks])

    def around(self, middle: Callable[[slice], Routine]) -> Routine:
        """x ↦ Aᵀ h(Ax), for an h that acts on each entry alone. `middle` gives h on some rows."""
        terms = [chain(block.product(), middle(rows), block.product(True)) for rows, block in self._blocks]
        return self._sum(terms)

    @property
    def has_lanes(self) -> bool:
        """A dense product fills the processor's lanes with one run, and an operator is the user's code."""
        return all(isinstance(block, Sliced | Shared) for _, block in self._blocks)

    def around_in_lanes(self, middle: Callable[[slice, Indices], Routine]) -> Routine:
        """The same for vectors in lanes. `middle` gives a loss such as `losses.squares_in_lanes`."""
        blocks: Any = self._blocks
        return self._sum([block.around_in_lanes(partial(middle, rows)) for rows, block in blocks])

    def _sum(self, terms: Sequence[Routine]) -> Routine:
        return terms[0] if len(terms) == 1 else Sum(terms, self._cost >= _THREADS_FROM)

    def tocsr(self) -> sparse.csr_array:
        return sparse.vstack([block.tocsr() for _, block in self._blocks], format="csr")


def choose_layout(matrix: Any) -> Stack:
    """Copy a float64 array, or canonical CSR, into the layout that multiplies fastest.

    The blocks depend on the matrix alone, never on the machine or the threads, and so do the bits.
    """
    rows, columns = matrix.shape
    filled = int(matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix))
    dense = filled >= DENSE_FROM * rows * columns
    if _categorical(matrix, filled):
        with contextlib.suppress(TooVariedError):
            return _shared(sparse.csr_array(matrix), min(filled, rows * columns // 3) // _NODE_COST)
    if not dense:
        matrix = sparse.csr_array(matrix)
    # Each block adds a vector of n numbers to the work. Two are worth more of that than many.
    count = min(filled // _BLOCK_ENTRIES, max(filled // (32 * columns), min(2, filled // (2 * columns))))
    count = 2 ** (max(1, min(int(count), rows, _MOST_BLOCKS)).bit_length() - 1)
    work = _ROW_COST * np.arange(rows + 1) + (0 if dense else matrix.indptr)
    edges = np.unique(np.searchsorted(work, np.arange(count + 1) * int(work[-1]) // count))
    parts = (_rows(matrix, *pair) for pair in itertools.pairwise(edges.tolist()))
    return Stack([Dense(part) if dense else Sliced(part, filled >= _STREAMING_FROM) for part in parts])


def _categorical(matrix: Any, filled: int) -> bool:
    """Whether it is worth a try: many rows, with values that repeat."""
    rows, columns = matrix.shape
    if rows < max(500, 4 * columns) or filled < 4 * rows:
        return False
    sample = matrix[:: rows // 100]
    values = sample.data if sparse.issparse(sample) else sample[sample != 0]
    return len(np.unique(values)) <= len(values) / 4


def _shared(matrix: sparse.csr_array, most: int) -> Stack:
    rows = matrix.shape[0]
    count = 2 ** (max(1, min(rows // _SHARING_ROWS, _MOST_BLOCKS)).bit_length() - 1)
    edges = (np.arange(count + 1) * rows // count).tolist()
    return Stack([Shared(_rows(matrix, *pair), most // count) for pair in itertools.pairwise(edges)])


def _rows(matrix: Any, start: int, stop: int) -> Any:
    return matrix if stop - start == matrix.shape[0] else matrix[start:stop]
