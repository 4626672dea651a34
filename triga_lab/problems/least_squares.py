"""Linear least squares, the paper's Problems 1 and 2."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector, norm
from triga_lab.kernels import losses
from triga_lab.kernels.layout import Stack
from triga_lab.kernels.routine import Routine, chain
from triga_lab.kernels.together import Lanes
from triga_lab.kernels.vectors import affine, diagonal
from triga_lab.linalg import centring
from triga_lab.linalg.krylov import LinearSystem
from triga_lab.problems.base import Problem, Reference, squared_norms
from triga_lab.problems.linear import LinearModel
from triga_lab.problems.operator import LinearMap, Operator, WithOnes


class LeastSquares(LinearModel):
    """Linear least squares, f(x) = ½‖Ax − b‖².

    L is ‖A‖². If A has a null space, f has many minimisers.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (m, n)
        A matrix is copied. An operator needs `matvec` and `rmatvec`.
    b : array_like, shape (m,)
        The right-hand side.
    intercept : bool, default False
        Adds a column of ones to A. Its unknown is the last entry of x, and neither the prox nor the outer
        objective touches it. A sparse A stays sparse.
    lipschitz : float, optional
        Overrides the computed L.

    Examples
    --------
    >>> from triga_lab import LeastSquares
    >>> problem = LeastSquares([[3, 4]], [5])
    >>> problem.value([0, 0]), round(problem.lipschitz, 6)
    (12.5, 25.0)
    >>> problem.reference().x
    array([0.6, 0.8])
    """

    affine_gradient = True

    def __init__(self, A: Any, b: Any, *, intercept: bool = False, lipschitz: float | None = None):
        super().__init__(A, intercept, lipschitz)
        arguments.check_row_order(A, "b", b)
        self.b = arguments.vector("b", b, self.shape[0])
        self.b.flags.writeable = False

    def _lay_out(self, A: Any) -> Stack:
        if not isinstance(A, LinearMap):
            return super()._lay_out(A)
        operator = Operator(WithOnes(A) if self.intercept else A)
        self.precision = operator.precision
        return Stack([operator])

    @property
    def targets(self) -> Vector:
        return self.b

    def loss_for(self, targets: Vector) -> Routine:
        return losses.squares(targets)

    def lanes(self) -> Lanes:
        return Lanes(
            self.row_blocks.around_in_lanes(lambda rows, first: losses.squares_in_lanes(self.b[rows], first))
        )

    def residual_routine(self) -> Routine:
        return chain(self.product_routine(), losses.squares(self.b))

    def value_routine(self) -> Routine:
        return chain(self.residual_routine(), losses.half_square())

    def loss_curvatures(self, image: Vector) -> Vector:
        return np.ones_like(image)

    def divergences_at(self, points: Rows, bases: Rows) -> Vector:
        return squared_norms(self._images(points - bases)) / 2

    def linear_system(self) -> LinearSystem:
        return self._system(self.b)

    def recentred(self) -> "LeastSquares":
        return self._recentred or self

    @cached_property
    def _recentred(self) -> "LeastSquares | None":
        rows, columns = self.shape[0], self.dim - self.intercept
        features = np.arange(self.dim) < columns
        if self.matrix_free or 4 * self.row_blocks.entries < rows * columns:  # centring fills A
            return None
        of_columns = norm(self.product_routine(transpose=True)(np.ones(rows))[features]) / np.sqrt(rows)
        of_rows = norm(self.product_routine()(features.astype(float))) / np.sqrt(columns)
        if not min(of_columns, of_rows) <= centring.CENTRED * norm(self.column_lengths[features]):
            return None
        if (A := centring.recentred(self.matrix().toarray()[:, :columns], self.b)) is None:
            return None
        problem = LeastSquares(A, self.b, intercept=self.intercept, lipschitz=self._given_lipschitz)
        problem._recentred = None
        return problem

    def _find_reference(self, budget: int) -> Reference:
        if self._recentred:
            return self._recentred.reference(budget)
        return self._freeing_intercept(self._least_norm(self.b, budget), budget)


class Quadratic(LeastSquares):
    """The paper's first test problem, f(x) = ½ Σ (x₂ᵢ₋₁ + x₂ᵢ − 1)².

    It has 2n unknowns. L = 2, min f = 0 and x* = (½, …, ½).

    Parameters
    ----------
    n : int, default 10
        The number of pairs of unknowns.
    lipschitz : float, optional
        Overrides L.
    """

    def __init__(self, n: int = 10, *, lipschitz: float | None = None):
        n = arguments.integer("n", n, least=1)
        pairs = sparse.csr_array((np.ones(2 * n), np.arange(2 * n), np.arange(0, 2 * n + 1, 2)))
        super().__init__(pairs, np.ones(n), lipschitz=lipschitz)
        self._computed_lipschitz = 2.0

    def _find_reference(self, budget: int) -> Reference:
        return Reference(np.full(self.dim, 0.5), 0.0, "closed form")


class Diagonal(Problem):
    """f(x) = ½‖weights · x − targets‖² + floor, entry by entry, for weights ≥ 0."""

    affine_gradient = True

    def __init__(self, weights: Vector, targets: Vector, floor: float = 0.0, lipschitz: float | None = None):
        self.weights, self.targets, self._floor, self._lipschitz = weights, targets, floor, lipschitz
        self.dim, self.gradient_work = len(weights), 2 * len(weights)

    @property
    def lipschitz(self) -> float:
        return float(self.weights.max()) ** 2 if self._lipschitz is None else self._lipschitz

    def gradient_routine(self) -> Routine:
        return affine(self.weights**2, self.weights * self.targets)

    def hessian_routine(self, x: Vector) -> Routine:
        return diagonal(self.weights**2)

    def value_routine(self) -> Routine:
        return chain(affine(self.weights, self.targets), losses.half_square(self._floor))

    def values_at(self, points: Rows) -> Vector:
        return self.value_routine().each(points)[:, 0]

    def divergences_at(self, points: Rows, bases: Rows) -> Vector:
        return squared_norms(self.weights * (points - bases)) / 2

    def _find_reference(self, budget: int) -> Reference:
        x = np.divide(self.targets, self.weights, out=np.zeros(self.dim), where=self.weights > 0)
        return Reference(x, self._floor, "SVD")
