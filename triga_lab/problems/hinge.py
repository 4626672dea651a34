"""The squared hinge loss, whose minimisers form a polyhedron: a hard case for selection."""

from typing import Any

import numpy as np

from triga_lab.arrays import Rows, Vector
from triga_lab.kernels import losses
from triga_lab.kernels.routine import Routine
from triga_lab.problems.base import Reference, squared_norms
from triga_lab.problems.least_norm import by_svd, rank_of
from triga_lab.problems.linear import Classifier

_DENSE_WORK = 10**9  # m · n · min(m, n): about a second for each of the two methods


class SquaredHinge(Classifier):
    """f(x) = ½‖(1 − y·Ax)₊‖², with L = ‖A‖² and no intercept.

    On separable data the minimiser of least norm is the hard-margin support vector machine.
    Any two label values are accepted; the smaller becomes −1.
    """

    def _loss(self, rows: slice) -> Routine:
        return losses.squared_hinge(self.labels[rows])

    def loss_curvatures(self, image: Vector) -> Vector:
        return (self.labels * image < 1).astype(float)

    def values_at(self, points: Rows) -> Vector:
        return squared_norms(np.maximum(1 - self._margins(points), 0)) / 2

    def divergences_at(self, points: Rows, bases: Rows) -> Vector:
        slack, base = 1 - self._margins(points), np.maximum(1 - self._margins(bases), 0)
        return squared_norms(np.maximum(slack, 0) - base) / 2 + (base * np.maximum(-slack, 0)).sum(axis=1)

    def _find_reference(self, budget: int) -> Reference:
        rows, columns = self.shape
        if rows * columns * min(self.shape) > _DENSE_WORK or rows * columns > 5_000_000:
            return Reference.unknown("x* is too costly: it takes a dense quadratic program")
        signed = self._signed_rows().toarray()
        if (x := _hard_margin(signed)) is not None:
            return Reference(x, 0.0, "least-distance programming")
        if (x := _soft_margin(signed)) is not None:
            return Reference(x, self.value(x), "Newton")
        return Reference.unknown(
            "x* is unknown: the classes overlap, and no exact method here singles it out"
        )


def _hard_margin(signed: Rows) -> Vector | None:
    """min ‖x‖ with all margins ≥ 1, through its dual (Lawson and Hanson). None if there is no such x."""
    from scipy.optimize import nnls

    system = np.vstack([signed.T / (np.abs(signed).max() or 1.0), np.ones(len(signed))])
    try:
        weights, residual = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=30 * len(signed))
    except RuntimeError:
        return None
    x = _through(signed[weights > 0])
    # With uneven columns NNLS may end on wrong rows. x* is a combination of its rows with weights ≥ 0.
    pull = by_svd(signed[weights > 0].T, x).x if weights.any() else weights
    if pull.min() < -1e-6 * pull.max() and nnls(signed[weights > 0].T, x)[1] > 1e-6 * np.linalg.norm(x):
        return None
    least = (signed @ x).min()
    return (
        x * (1 + 1e-13) / least if residual > 1e-12 and least > 1 - 1e-9 else None
    )  # so that f is exactly 0


def _soft_margin(signed: Rows) -> Vector | None:
    """The finite Newton method. Its answer is x* if the violated margins span all the samples."""
    x: Any = np.zeros(signed.shape[1])
    for _ in range(50):
        slack = 1 - signed @ x
        target = _through(signed[slack > 0])
        if ((reached := 1 - signed @ target) > 0).tolist() == (slack > 0).tolist():
            spanning = rank_of(signed[reached > 1e-9]) == rank_of(signed)
            return (
                target
                if spanning and by_svd(signed[slack > 0], np.ones((slack > 0).sum())).error < 1e-6
                else None
            )
        lengths = 0.5 ** np.arange(20)
        values = [np.linalg.norm(np.maximum(slack + length * (reached - slack), 0)) for length in lengths]
        x = x + lengths[np.argmin(values)] * (target - x)
    return None


def _through(rows: Rows) -> Any:
    """The shortest x whose margins on these rows are nearest to 1."""
    return by_svd(rows, np.ones(len(rows))).x
