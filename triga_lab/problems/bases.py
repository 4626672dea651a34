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
from triga_lab.linalg.least_norm import MOST_DENSE
from triga_lab.problems.base import Problem
from triga_lab.problems.hinge import SquaredHinge
from triga_lab.problems.least_squares import Diagonal, LeastSquares, Quadratic
from triga_lab.problems.logistic import Logistic


@dataclass(frozen=True)
class Change:
    """Costs are in multiplications of a gradient. `make` takes the vectors that the basis must span too,
    and returns the new problem and the basis, as rows."""

    setup: float
    gradient_work: float
    make: Callable[[list[Vector]], tuple[Problem, Rows]]


def change_for(problem: Any) -> Change | None:
    if type(problem) not in (LeastSquares, Quadratic, Logistic, SquaredHinge) or problem.matrix_free:
        return None
    if problem.intercept:  # which ω leaves alone, so the iterates do not follow a change of basis
        return None
    rows, columns = problem.shape
    short, long = sorted(problem.shape)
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
    """So that it spans these too, and is not empty."""
    if len(basis) == 0:
        vectors = [*vectors, np.ones(basis.shape[1])]
    for vector in vectors:
        rest = vector - basis @ vector @ basis
        rest -= basis @ rest @ basis
        if norm(rest) > 1e-14 * norm(vector):
            basis = np.vstack([basis, rest / norm(rest)])
    return basis
