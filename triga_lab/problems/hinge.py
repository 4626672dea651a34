"""The squared hinge loss, whose minimisers form a polyhedron: a hard case for selection."""

import numpy as np

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.kernels import losses
from triga_lab.kernels.lanes import RUNS
from triga_lab.kernels.routine import Routine, aligned, chain
from triga_lab.kernels.together import Lanes
from triga_lab.linalg.least_norm import by_svd, rank_of
from triga_lab.linalg.newton import least_norm_newton
from triga_lab.problems.base import LEFT_TO_MIN_NORM, Reference, squared_norms
from triga_lab.problems.linear import Classifier

_DENSE_WORK = 10**9  # m · n · min(m, n): about a second for each of the two methods


class SquaredHinge(Classifier):
    """The squared hinge loss of a classifier, f(x) = ½‖(1 − y·Ax)₊‖².

    L is ‖A‖². On separable data the minimiser of least norm is the hard-margin support vector machine.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (m, n)
        The samples, one a row. It is copied.
    labels : array_like, shape (m,)
        Any two values. The smaller becomes y = −1, and the larger y = 1.
    intercept : bool, default False
        Adds a column of ones to A. Its unknown is the last entry of x, and neither the prox nor the outer
        objective touches it. A sparse A stays sparse.
    lipschitz : float, optional
        Overrides the computed L.
    """

    def loss_for(self, targets: Vector) -> Routine:
        return losses.squared_hinge(targets)

    def lanes(self) -> Lanes:
        def loss(rows: slice, first: Indices) -> Routine:
            return losses.margins_in_lanes(self.loss_for, self.labels[rows], first, aligned(RUNS))

        return Lanes(self.row_blocks.around_in_lanes(loss))

    def loss_curvatures(self, image: Vector) -> Vector:
        return (self.labels * image < 1).astype(float)

    def value_routine(self) -> Routine:
        return chain(self.product_routine(), losses.squared_hinge(self.labels), losses.half_square())

    def divergences_at(self, points: Rows, bases: Rows) -> Vector:
        slack, base = 1 - self._margins(points), np.maximum(1 - self._margins(bases), 0)
        return squared_norms(np.maximum(slack, 0) - base) / 2 + (base * np.maximum(-slack, 0)).sum(axis=1)

    def _find_reference(self, budget: int) -> Reference:
        if self.intercept:
            return Reference.unknown(LEFT_TO_MIN_NORM)
        rows, columns = self.shape
        if rows * columns * min(self.shape) > _DENSE_WORK or rows * columns > 5_000_000:
            return Reference.unknown("x* is too costly: it takes a dense quadratic program")
        signed = self._signed_rows().toarray()
        if (x := _hard_margin(signed)) is not None:
            return Reference(x, 0.0, "least-distance programming")
        near = least_norm_newton(self._system(self.labels), self._newton_model, budget, direct=True).x
        if (x := _soft_margin(signed, signed @ near < 1)) is not None:
            return Reference(x, self.value(x), "Newton")
        return Reference.unknown(
            "x* is unknown: the classes overlap, and no exact method here singles it out"
        )

    def _newton_model(self, image: Vector) -> tuple[Vector, Vector]:
        violated = self.loss_curvatures(image)
        return violated, violated * (self.labels - image)


def _hard_margin(signed: Rows) -> Vector | None:
    """min ‖x‖ with all margins ≥ 1, through its dual (Lawson and Hanson). None if there is no such x."""
    from scipy.optimize import nnls

    system = np.vstack([signed.T / (np.abs(signed).max() or 1.0), np.ones(len(signed))])
    try:
        weights, residual = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=30 * len(signed))
    except RuntimeError:
        return None
    support = signed[weights > 0]
    x = by_svd(support, np.ones(len(support))).x
    # With uneven columns NNLS may end on wrong rows. x* is a combination of its rows with weights ≥ 0.
    multipliers = by_svd(support.T, x).x if weights.any() else weights
    if multipliers.min() < -1e-6 * multipliers.max() and nnls(support.T, x)[1] > 1e-6 * np.linalg.norm(x):
        return None
    least = (signed @ x).min()
    if not (residual > 1e-12 and least > 1 - 1e-9):
        return None
    return x * (1 + 1e-13) / least  # so that f is exactly 0


def _soft_margin(signed: Rows, violated: np.ndarray) -> Vector | None:
    """The shortest fit of these margins to 1. It is x* if it violates just them, and their rows span A's."""
    fit = by_svd(signed[violated], np.ones(violated.sum()))
    slack = 1 - signed @ fit.x
    consistent = (np.where(violated, slack, -slack) > -1e-13).all()
    spanning = rank_of(signed[slack > 1e-9]) == rank_of(signed)
    return fit.x if consistent and spanning and fit.error < 1e-6 else None
