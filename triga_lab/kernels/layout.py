"""What every way of holding a matrix offers, and the choice among them."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from triga_lab.kernels.dense import Dense
from triga_lab.kernels.routine import Routine
from triga_lab.kernels.sliced import Sliced

# A dense entry costs 0.3 to 0.4 times as much time as a sparse one.
DENSE_FROM = 0.4


class Layout(Protocol):
    name: str
    shape: tuple[int, int]
    entries: int  # multiplications in one product
    bytes_read: int  # of matrix data, by one product with A and one with Aᵀ

    def product(self, transpose: bool = False) -> Routine:
        """A divisible routine that multiplies by A, or by Aᵀ."""

    def tocsr(self) -> sparse.csr_array:
        """A new CSR copy of the matrix."""


def choose_layout(matrix: Any) -> Layout:
    """Copy a float64 array, or canonical CSR, into the layout that multiplies fastest."""
    filled = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    if filled >= DENSE_FROM * matrix.shape[0] * matrix.shape[1]:
        return Dense(matrix)
    return Sliced(sparse.csr_array(matrix))
