"""Objectives of the form loss(Ax)."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab import arguments
from triga_lab.arrays import DOUBLE, Rows, Vector, norms, probes
from triga_lab.kernels import batches
from triga_lab.kernels.layout import Stack, choose_layout
from triga_lab.kernels.routine import Routine, chain
from triga_lab.kernels.stiffness import Stiffness
from triga_lab.kernels.together import Lanes
from triga_lab.kernels.vectors import diagonal
from triga_lab.linalg import least_norm
from triga_lab.linalg.krylov import LinearSystem, find_stiffness, largest_eigenvalue
from triga_lab.problems.base import Problem, Reference
from triga_lab.problems.operator import LinearMap

_SMALL = 100_000  # entries, up to which a dense copy is cheaper than any iteration
_STIFF_DIRECTIONS = 8


class LinearModel(Problem):
    """f(x) = loss(Ax). It holds its own copy of A, in the layout that multiplies fastest."""

    _loss_curvature = 1.0  # the largest second derivative of the loss
    precision = DOUBLE  # of a product with A

    def __init__(self, A: Any, intercept: bool, lipschitz: float | None):
        self.intercept = bool(arguments.choice("intercept", intercept, (True, False)))
        self._given_lipschitz = (
            None if lipschitz is None else arguments.number("lipschitz", lipschitz, above=0)
        )
        self.row_blocks = self._lay_out(A)
        self.shape = self.row_blocks.shape
        self.row_count, self.dim = self.shape
        self.gradient_work = 2 * self.row_blocks.entries + sum(self.shape)
        self.matrix_free = self.layout == "operator"
        explicit = not self.matrix_free or least_norm.suits_svd(self.shape, 10**9)
        self.hessian_source = "factors" if explicit else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle_routines": {}}  # they hold addresses of this process

    @cached_property
    def _idle_routines(self) -> dict[str, list[tuple[Routine, Vector]]]:
        return {}

    def _lay_out(self, A: Any) -> Stack:
        if isinstance(A, LinearMap):
            raise TypeError("A must be a matrix here: only LeastSquares takes a linear operator")
        matrix = arguments.matrix("A", A)
        if self.intercept:
            ones = np.ones((matrix.shape[0], 1))
            matrix = (
                sparse.hstack([matrix, ones], "csr") if sparse.issparse(matrix) else np.hstack([matrix, ones])
            )
        self._lengths = least_norm.column_lengths(matrix)
        return choose_layout(matrix)

    @property
    def layout(self) -> str:
        """The name of the layout that was chosen for A."""
        return self.row_blocks.name

    @property
    def longest_vector(self) -> int:
        return max(self.shape)

    @property
    def rank_bound(self) -> int:
        return min(self.shape)

    def matrix(self) -> sparse.csr_array:
        """A new copy of A, with the column of ones if there is an intercept."""
        return self.row_blocks.tocsr()

    @cached_property
    def by_rows(self) -> tuple[batches.ByRows, float]:
        """A second copy of A, which is made when a run first takes a batch; and the largest Lipschitz
        constant of the estimate of ∇f from one row."""
        A = self.matrix()
        longest = float(
            (sparse.csr_array((A.data**2, A.indices, A.indptr), A.shape) @ np.ones(self.dim)).max()
        )
        return batches.by_rows(A), self.row_count * self._loss_curvature * longest

    def precision_near(self, x: Vector) -> float:
        return self.precision

    @cached_property
    def column_lengths(self) -> Vector:
        """For an operator, estimates from a few products."""
        if not self.matrix_free:
            return self._lengths
        images = self.product_routine(transpose=True).each(probes().standard_normal((8, self.shape[0])))
        lengths = norms(images.T) / np.sqrt(8)
        # What an operator does not see comes back from it as rounding errors, and not as zeros.
        return np.where(lengths > 1e3 * self.precision * lengths.max(), lengths, 0.0)

    @property
    def uneven(self) -> bool:
        return least_norm.uneven(self.column_lengths)

    @property
    def lipschitz(self) -> float:
        return self._given_lipschitz or self._computed_lipschitz

    @property
    def lipschitz_bound(self) -> float:
        # Never the user's L, which may be too small.
        return self._computed_lipschitz * (1 + 1e-6)

    def gradient_with_bound(self) -> tuple[Routine, Stiffness]:
        return self.gradient_routine(), self._stiffness

    @cached_property
    def _stiffness(self) -> Stiffness:
        directions = min(_STIFF_DIRECTIONS, self.row_blocks.entries // (8 * self.dim), self.dim)
        if not (directions and self.lipschitz_bound):
            return Stiffness.plain(self.lipschitz_bound, self.dim)
        bound = self.row_blocks.around(
            lambda rows: diagonal(np.full(rows.stop - rows.start, self._loss_curvature))
        )
        return find_stiffness(bound, self.lipschitz_bound, directions, self.gradient_work)

    @cached_property
    def _computed_lipschitz(self) -> float:
        rows, columns = self.shape
        if rows * columns <= _SMALL:
            with np.errstate(over="ignore"):
                square = float(np.linalg.norm(self.matrix().toarray(), 2) ** 2)
        else:
            wide = rows < columns
            square = largest_eigenvalue(
                chain(self.product_routine(wide), self.product_routine(not wide)), self.gradient_work
            )
        vanished = square == 0 and self.product_routine()(probes().standard_normal(columns)).any()
        if not square < 1e150 or 0 < square < 1e-150 or vanished:
            raise ValueError(f"A is too badly scaled for float64 (‖A‖² is {square:.3g}): rescale it")
        return self._loss_curvature * square

    def product_routine(self, transpose: bool = False) -> Routine:
        return self.row_blocks.product(transpose)

    def _system(self, b: Vector) -> LinearSystem:
        products = self.product_routine(), self.product_routine(transpose=True)
        dense = cache(lambda: self.matrix().toarray())
        return LinearSystem(*products, b, self.gradient_work, dense, self.column_lengths, self.precision)

    def _least_norm(self, b: Vector, budget: int) -> Reference:
        """The shortest x that brings Ax nearest to b, with the intercept counted as any other unknown."""
        if least_norm.suits_svd(self.shape, least_norm.PATIENT_SVD if self.uneven else least_norm.QUICK_SVD):
            return self.reference_from(least_norm.by_svd(self.matrix().toarray(), b, self.precision), "SVD")
        found = least_norm.by_lsqr(self._system(b), budget, probe=True)
        if not found.finished:
            return Reference.unknown(f"x* is too costly: LSQR needs more than {budget:,} iterations")
        return self.reference_from(found, "LSQR")

    def _freeing_intercept(self, shortest: Reference, budget: int) -> Reference:
        """From the shortest minimiser to the shortest but for its intercept, where all have one Ax.

        With q the shortest solution of Aq = 1, and e the intercept's unit vector, e − q is the direction in
        the null space of A along which the intercept changes fastest. x* lies along it.
        """
        if not self.intercept or shortest.x is None:
            return shortest
        for_ones = self._least_norm(np.ones(self.shape[0]), budget)
        if for_ones.x is None:
            return for_ones
        q = for_ones.x
        moved = shortest.x[-1] / (q @ q)
        x = shortest.x - moved * q
        x[-1] += moved
        return replace(shortest, x=x)

    def values_at(self, points: Rows) -> Vector:
        return self._each(self.value_routine, points)[:, 0]

    def gradients_at(self, points: Rows) -> Rows:
        return self._each(self.gradient_routine, points)

    def _images(self, points: Rows) -> Rows:
        """Ax for each row x."""
        return self._each(self.product_routine, points)

    def _each(self, make: Callable[[], Routine], points: Rows) -> Rows:
        """Making a routine is slow, so those that no thread is using are kept."""
        idle = self._idle_routines.setdefault(make.__name__, [])
        try:
            routine, targets = idle.pop()
        except IndexError:
            targets = None
        if targets is not self.targets:  # none is idle, or the user has replaced b or the labels
            routine = make()
        found = routine.each(points)
        idle.append((routine, self.targets))
        return found

    @abstractmethod
    def value_routine(self) -> Routine: ...

    def gradient_routine(self) -> Routine:
        return self.row_blocks.around(self._loss)

    def _loss(self, rows: slice) -> Routine:
        return self.loss_for(self.targets[rows])

    @abstractmethod
    def loss_for(self, targets: Vector) -> Routine:
        """The derivative of the loss, on rows with these targets. It reads them anew at each call."""

    @property
    @abstractmethod
    def targets(self) -> Vector:
        """b, or the labels."""

    @abstractmethod
    def lanes(self) -> Lanes:
        """The gradient for several runs at once, if `row_blocks.has_lanes`."""

    def hessian_routine(self, x: Vector) -> Routine:
        weights = self.loss_curvatures(self.product_routine()(x))
        return self.row_blocks.around(lambda rows: diagonal(weights[rows]))

    def hessian_factors(self) -> Callable[[Vector], Any]:
        A = self.matrix()
        if least_norm.suits_dense(self.shape[0] * self.shape[1], A.nnz):
            A = A.toarray()

        def factor(x: Vector) -> Any:
            roots = np.sqrt(self.loss_curvatures(A @ x))
            B = A if (roots == 1).all() else A[roots > 0] * roots[roots > 0, np.newaxis]
            return B.tocsc() if sparse.issparse(B) else B

        return factor

    @abstractmethod
    def loss_curvatures(self, image: Vector) -> Vector:
        """The second derivative of the loss at Ax."""


class Classifier(LinearModel):
    """A loss of the margins y_i ⟨a_i, x⟩."""

    def __init__(self, A: Any, labels: Any, *, intercept: bool = False, lipschitz: float | None = None):
        super().__init__(A, intercept, lipschitz)
        arguments.check_row_order(A, "labels", labels)
        self.labels, self.classes = arguments.signs("labels", labels, self.shape[0])
        self.labels.flags.writeable = False

    @property
    def targets(self) -> Vector:
        return self.labels

    def _margins(self, points: Rows) -> Rows:
        return self._images(points) * self.labels

    def _signed_rows(self) -> sparse.csr_array:
        """The matrix that maps x to the margins."""
        rows = self.matrix()
        rows.data *= np.repeat(self.labels, np.diff(rows.indptr))
        return rows
