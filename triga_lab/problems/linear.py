"""Objectives of the form loss(Ax)."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector
from triga_lab.kernels.krylov import largest_eigenvalue
from triga_lab.kernels.layout import Layout, choose_layout
from triga_lab.kernels.routine import Routine, chain
from triga_lab.kernels.vectors import diagonal
from triga_lab.problems.base import Problem

_SMALL = 100_000  # entries, up to which a dense copy is cheaper than any iteration


class LinearModel(Problem):
    """f(x) = loss(Ax). It holds its own copy of A, in the layout that multiplies fastest."""

    _loss_curvature = 1.0  # the largest second derivative of the loss

    def __init__(self, A: Any, lipschitz: float | None):
        self._given_lipschitz = (
            None if lipschitz is None else arguments.number("lipschitz", lipschitz, above=0)
        )
        self._layout = self._lay_out(A)
        self.shape = self._layout.shape
        self.dim = self.shape[1]
        self._work = 2 * self._layout.entries + sum(self.shape)

    def _lay_out(self, A: Any) -> Layout:
        return choose_layout(arguments.matrix("A", A))

    @property
    def layout(self) -> str:
        """The name of the layout that was chosen for A."""
        return self._layout.name

    def matrix(self) -> sparse.csr_array:
        """A new copy of A."""
        return self._layout.tocsr()

    @property
    def lipschitz(self) -> float:
        return self._given_lipschitz or self._computed_lipschitz

    @property
    def _curvature(self) -> float:
        # Never the user's L, which may be too small.
        return self._computed_lipschitz * (1 + 1e-6)

    @cached_property
    def _computed_lipschitz(self) -> float:
        rows, columns = self.shape
        if rows * columns <= _SMALL:
            with np.errstate(over="ignore"):
                square = float(np.linalg.norm(self.matrix().toarray(), 2) ** 2)
        else:
            wide = rows < columns
            square = largest_eigenvalue(chain(self._product(wide), self._product(not wide)), self._work)
        if not square < 1e150 or 0 < square < 1e-150:
            raise ValueError(f"A is too badly scaled for float64 (‖A‖² is {square:.3g}): rescale it")
        return self._loss_curvature * square

    def _product(self, transpose: bool = False) -> Routine:
        return self._layout.product(transpose)

    def _images(self, points: Rows) -> Rows:
        """Ax for each row x."""
        return self._product().each(points)

    def _gradient(self) -> Routine:
        return chain(self._product(), self._loss(), self._product(transpose=True))

    @abstractmethod
    def _loss(self) -> Routine:
        """The derivative of the loss."""

    def _hessian(self, x: Vector) -> Routine:
        weights = diagonal(self._loss_curvatures(self._product()(x)))
        return chain(self._product(), weights, self._product(transpose=True))

    @abstractmethod
    def _loss_curvatures(self, image: Vector) -> Vector:
        """The second derivative of the loss at Ax."""


class Classifier(LinearModel):
    """A loss of the margins y_i ⟨a_i, x⟩."""

    def __init__(self, A: Any, labels: Any, *, lipschitz: float | None = None):
        super().__init__(A, lipschitz)
        self.labels = arguments.signs("labels", labels, self.shape[0])
        self.labels.flags.writeable = False

    def _margins(self, points: Rows) -> Rows:
        return self._images(points) * self.labels

    def _signed_rows(self) -> sparse.csr_array:
        """The matrix that maps x to the margins."""
        rows = self.matrix()
        rows.data *= np.repeat(self.labels, np.diff(rows.indptr))
        return rows
