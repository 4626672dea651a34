"""Logistic regression, the paper's Problem 3."""

import threading
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.arrays import Rows, Vector
from triga_lab.kernels import losses
from triga_lab.kernels.lanes import RUNS
from triga_lab.kernels.routine import Routine, aligned, chain
from triga_lab.kernels.stiffness import Stiffness
from triga_lab.kernels.together import Lanes
from triga_lab.linalg.least_norm import suits_svd
from triga_lab.linalg.newton import least_norm_newton
from triga_lab.problems.base import Reference
from triga_lab.problems.linear import Classifier

_SVD_WORK = 10**8
_LARGEST_PROGRAM, _SECONDS = 1_000_000, 10.0  # non-zeros and time of the linear program
# A sample with a larger margin weighs so little that Newton's method can stop short of noticing it.
_VISIBLE_MARGIN = 20.0


class Logistic(Classifier):
    """Logistic regression, f(x) = (1/m) Σ log(1 + exp(−y_i ⟨a_i, x⟩)).

    L is ‖A‖²/(4m). If some direction lowers no margin y_i ⟨a_i, x⟩ and raises one, f has no minimiser, and
    `reference()` says so.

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

    def __init__(self, A: Any, labels: Any, *, intercept: bool = False, lipschitz: float | None = None):
        super().__init__(A, labels, intercept=intercept, lipschitz=lipschitz)
        self._loss_curvature = 1 / (4 * self.shape[0])

    def loss_for(self, targets: Vector, share: Vector | None = None) -> Routine:
        return losses.logistic(targets, 1 / self.shape[0], np.empty(0) if share is None else share)

    def gradient_with_bound(self) -> tuple[Routine, Stiffness]:
        shares = np.ones((self.row_blocks.count, 1))
        unused = iter(shares)
        gradient = self.row_blocks.around(lambda rows: self.loss_for(self.labels[rows], next(unused)))
        growth = np.sqrt(self.lipschitz_bound / self._loss_curvature)  # ‖A‖ bounds how fast a margin moves
        return gradient, self._stiffness._replace(shares=shares.reshape(-1), growth=float(growth))

    def lanes(self) -> Lanes:
        shares = aligned(self.row_blocks.count, RUNS)
        unused = iter(shares)
        gradient = self.row_blocks.around_in_lanes(
            lambda rows, first: losses.margins_in_lanes(self.loss_for, self.labels[rows], first, next(unused))
        )
        return Lanes(gradient, shares)

    def loss_curvatures(self, image: Vector) -> Vector:
        small = np.exp(-np.abs(image))
        return small / (1 + small) ** 2 / len(image)

    def value_routine(self) -> Routine:
        return chain(self.product_routine(), losses.logistic_value(self.labels))

    def divergences_at(self, points: Rows, bases: Rows) -> Vector:
        best, change = self._margins(bases), self._margins(points - bases)
        weight = np.exp(-_softplus(best))
        near = np.log1p(weight * np.expm1(-np.clip(change, -1, 1)))
        far = _softplus(-best - change) - _softplus(-best)
        return (np.where(np.abs(change) < 1, near, far) + weight * change).mean(axis=1)

    def _find_reference(self, budget: int) -> Reference:
        def none(proof: str) -> Reference:
            return Reference.unknown(
                f"f has no minimiser: {proof}, so f keeps falling as ‖x‖ grows", exists=False
            )

        if (feature := _separating_feature(self._signed_rows())) is not None:
            return none(f"the feature in column {feature} (from 0) speaks for one class only")
        direct = self.uneven and suits_svd(self.shape, _SVD_WORK)
        found = least_norm_newton(
            self._system(self.labels),
            self._newton_model,
            budget,
            direct,
            lambda image: (self.labels * image).min() > 0,
        )
        costly = f"x* is too costly: Newton's method needs more than {budget:,} gradients"
        reference = self.reference_from(found, "Newton") if found.finished else Reference.unknown(costly)
        margins = self._margins(found.x[np.newaxis])
        if margins.min() > 0:
            return none("a hyperplane separates the classes")
        if reference.x is None or margins.max() >= _VISIBLE_MARGIN:
            separable = _separable(self._signed_rows())
            if separable:
                return none("a linear program found a direction that lowers no margin and raises one")
            if separable is None:
                return Reference.unknown("it is too costly to decide whether f has a minimiser", exists=None)
        return self._freeing_intercept(reference, budget)

    def no_minimiser(self, directions: tuple[Vector, Vector] | None, budget: int) -> str | None:
        if not budget:
            feature = _separating_feature(self._signed_rows()) if directions is None else None
            return None if feature is None else self.reference().source
        if directions is None:
            known = self.reference(budget)
            return known.source if known.exists is False else None
        if np.any(directions) and _separable(self._signed_rows(), *directions):
            return "f + g has no minimiser: a feasible direction lowers no margin and raises one"
        return None

    def falls_within(self, rows: Any, directions: tuple[Vector, Vector]) -> bool:
        margins, rows = self._signed_rows(), sparse.csr_array(rows)
        margins.resize((margins.shape[0], rows.shape[1]))
        # No row may fall along the direction, so one that comes with both signs stays at zero.
        return bool(_separable(sparse.vstack([margins, rows, -rows], format="csr"), *directions))

    def _newton_model(self, image: Vector) -> tuple[Vector, Vector]:
        half = np.clip(self.labels * image / 2, -300, 300)
        return 0.5 / np.cosh(half), self.labels * np.exp(-half)


def _softplus(t: Any) -> Any:
    """log(1 + exp(t)), several times faster than `np.logaddexp`."""
    tail = np.copysign(t, -1)
    np.log1p(np.exp(tail, out=tail), out=tail)
    tail += np.maximum(t, 0)
    return tail


def _separating_feature(rows: sparse.csr_array) -> int | None:
    """A column of one sign: the cheapest proof that f has no minimiser, and a common one."""
    positive, negative = np.zeros((2, rows.shape[1]), dtype=bool)
    positive[rows.indices[rows.data > 0]] = True
    negative[rows.indices[rows.data < 0]] = True
    found = np.flatnonzero(positive != negative)
    return int(found[0]) if len(found) else None


def _separable(rows: sparse.csr_array, lower: Any = -np.inf, upper: Any = np.inf) -> bool | None:
    """Whether a direction within the bounds lowers no margin and raises one, by a linear program.
    None if that is too large or slow."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    if rows.nnz > _LARGEST_PROGRAM:
        return None
    # Scaling rows and columns keeps the answer, and keeps the solver's tolerances from deciding it.
    for axis in (0, 1):
        largest = abs(rows).max(axis=axis).toarray()
        scale = sparse.diags_array(1 / np.where(largest > 0, largest, 1.0))
        rows = rows @ scale if axis == 0 else scale @ rows

    # The largest sum of margins that all lie in [0, 1] is either 0 or at least 1.
    answers = []
    program = {
        "c": -rows.sum(axis=0),
        "constraints": LinearConstraint(rows, 0, 1),
        "bounds": Bounds(lower, upper),
        "options": {"time_limit": _SECONDS},
    }
    # In a thread of its own, so that this one can hear Ctrl-C.
    solver = threading.Thread(target=lambda: answers.append(milp(**program)), daemon=True)
    solver.start()
    solver.join()
    return bool(-answers[0].fun > 0.5) if answers and answers[0].success else None
