"""The same problem in an orthonormal basis in which its gradient is cheaper.

Without a prox, the iterates of a recurrence stay in the span of A's rows and of the starts, and an
orthogonal change of basis maps them to the iterates of the new problem. It leaves the criteria as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from triga_lab.arrays import DOUBLE, Rows, Vector, norm
from triga_lab.kernels.routine import Routine
from triga_lab.kernels.vectors import affine, diagonal
from triga_lab.problems.base import Problem, Reference, squared_norms
from triga_lab.problems.hinge import SquaredHinge
from triga_lab.problems.least_squares import LeastSquares, Quadratic
from triga_lab.problems.linear import MOST_DENSE
from triga_lab.problems.logistic import Logistic


@dataclass(frozen=True)
class Change:
    """Costs are in multiplications of a gradient. `make` takes the vectors that the basis must span too,
    and returns the new problem and the basis, as rows."""

    setup: float
    gradient_work: float
    make: Callable[[list[Vector]], tuple[Problem, Rows]]


def change_for(problem: Any) -> Change | None:
    if type(problem) not in (LeastSquares, Quadratic, Logistic, SquaredHinge) or problem.layout == "operator":
        return None
    (rows, columns), (short, long) = problem.shape, sorted(problem.shape)
    if rows * columns > MOST_DENSE or (problem.uneven and _extreme(problem)):
        return None
    if isinstance(problem, LeastSquares):
        return Change(short**2 * (long + short) + 10**6, 1.5 * short, partial(_singular, problem))
    if rows + 3 < columns:
        return Change(rows**2 * columns + 10**7, rows**2 + 10 * rows, partial(_row_space, problem))
    return None


def _extreme(problem: Any) -> bool:
    """A rotation makes errors of 1e-16 ‖A‖ in every column, which would swamp the shortest."""
    lengths = problem.column_lengths
    return bool(lengths.max() > 1e7 * lengths[lengths > 0].min())


class Diagonal(Problem):
    """f(z) = ½‖σ z − c‖² + floor."""

    affine_gradient = True

    def __init__(self, sigma: Vector, c: Vector, floor: float, lipschitz: float):
        self._sigma, self._c, self._floor, self._lipschitz = sigma, c, floor, lipschitz
        self.dim, self.gradient_work = len(sigma), 2 * len(sigma)

    @property
    def lipschitz(self) -> float:
        return self._lipschitz

    def gradient_routine(self) -> Routine:
        return affine(self._sigma**2, self._sigma * self._c)

    def hessian_routine(self, x: Vector) -> Routine:
        return diagonal(self._sigma**2)

    def values_at(self, points: Rows) -> Vector:
        return squared_norms(self._sigma * points - self._c) / 2 + self._floor

    def divergences_at(self, points: Rows, bases: Rows) -> Vector:
        return squared_norms(self._sigma * (points - bases)) / 2

    def _find_reference(self, budget: int) -> Reference:
        x = np.divide(self._c, self._sigma, out=np.zeros(self.dim), where=self._sigma > 0)
        return Reference(x, self._floor, "SVD")


def _singular(problem: LeastSquares, vectors: list[Vector]) -> tuple[Problem, Rows]:
    A = problem.matrix().toarray()
    if A.shape[0] == A.shape[1] and np.array_equal(A, A.T):  # three times faster, with as many digits
        values, left = np.linalg.eigh(A)
        sigma, right = np.abs(values), (left * np.sign(values)).T
    else:
        left, sigma, right = np.linalg.svd(A, full_matrices=False)
    kept = sigma > sigma.max() * DOUBLE * max(8, np.sqrt(max(A.shape)))
    c = problem.b @ left[:, kept]
    floor, basis = norm(problem.b - left[:, kept] @ c) ** 2 / 2, _extended(right[kept], vectors)
    flat = np.zeros(len(basis) - len(c))
    return Diagonal(np.append(sigma[kept], flat), np.append(c, flat), floor, problem.lipschitz), basis


def _row_space(problem: Any, vectors: list[Vector]) -> tuple[Problem, Rows]:
    A = problem.matrix().toarray()
    basis = np.linalg.qr(np.vstack([A, *vectors]).T)[0].T
    return type(problem)(A @ basis.T, problem.labels, lipschitz=problem.lipschitz or None), basis


def _extended(basis: Rows, vectors: list[Vector]) -> Rows:
    for vector in [*vectors, *([] if len(basis) else [np.ones(basis.shape[1])])]:
        rest = vector - basis @ vector @ basis
        rest -= basis @ rest @ basis
        if norm(rest) > 1e-14 * norm(vector):
            basis = np.vstack([basis, rest / norm(rest)])
    return basis
