"""Logistic regression, the paper's Problem 3."""

from typing import Any

import numpy as np

from triga_lab.arrays import Rows, Vector, norm
from triga_lab.kernels import losses
from triga_lab.kernels.routine import Routine, chain
from triga_lab.kernels.stiffness import Stiffness
from triga_lab.kernels.vectors import diagonal
from triga_lab.problems import least_norm
from triga_lab.problems.base import Reference
from triga_lab.problems.linear import Classifier
from triga_lab.problems.separation import separating_feature, separating_program

_NEWTON_STEPS, _SVD_WORK = 40, 10**8
# A sample with a larger margin weighs so little that Newton's method can stop short of noticing it.
_VISIBLE_MARGIN = 20.0


class Logistic(Classifier):
    """f(x) = (1/m) Σ log(1 + exp(−y_i ⟨a_i, x⟩)), with L = ‖A‖²/(4m) and no intercept.

    Any two label values are accepted; the smaller becomes −1. If some direction lowers no margin
    and raises one, f has no minimiser, and `reference()` says so.
    """

    def __init__(self, A: Any, labels: Any, *, lipschitz: float | None = None):
        super().__init__(A, labels, lipschitz=lipschitz)
        self._loss_curvature = 1 / (4 * self.shape[0])

    def _loss(self, rows: slice, gauge: Vector | None = None) -> Routine:
        return losses.logistic(self.labels[rows], 1 / self.shape[0], np.ones(1) if gauge is None else gauge)

    def gauged_gradient(self) -> tuple[Routine, Stiffness]:
        gauges = np.ones((self.row_blocks.count, 1))
        unused = iter(gauges)
        gradient = self.row_blocks.around(lambda rows: self._loss(rows, next(unused)))
        growth = np.sqrt(self.lipschitz_bound / self._loss_curvature)  # ‖A‖ bounds how fast a margin moves
        return gradient, self._stiffness._replace(gauges=gauges.reshape(-1), growth=float(growth))

    def loss_curvatures(self, image: Vector) -> Vector:
        small = np.exp(-np.abs(image))
        return small / (1 + small) ** 2 / len(image)

    def values_at(self, points: Rows) -> Vector:
        return _softplus(-self._margins(points)).mean(axis=1)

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

        if (feature := separating_feature(self._signed_rows())) is not None:
            return none(f"the feature in column {feature} (from 0) speaks for one class only")
        x, obstacle = self._newton(budget)
        margins = self._margins(x[np.newaxis])
        if margins.min() > 0:
            return none("a hyperplane separates the classes")
        if obstacle or margins.max() >= _VISIBLE_MARGIN:
            separable = separating_program(self._signed_rows())
            if separable:
                return none("a linear program found a direction that lowers no margin and raises one")
            if separable is None:
                return Reference.unknown("it is too costly to decide whether f has a minimiser", exists=None)
        return Reference.unknown(obstacle) if obstacle else Reference(x, self.value(x), "Newton")

    def no_minimiser(self, directions: tuple[Vector, Vector] | None, budget: int) -> str | None:
        if not budget:
            feature = separating_feature(self._signed_rows()) if directions is None else None
            return None if feature is None else self.reference().source
        if directions is None:
            known = self.reference(budget)
            return known.source if known.exists is False else None
        if np.any(directions) and separating_program(self._signed_rows(), *directions):
            return "f + g has no minimiser: a feasible direction lowers no margin and raises one"
        return None

    def _newton(self, budget: int) -> tuple[Vector, str]:
        """Damped Newton steps from 0, and why their end is not x*, if it is not.

        Each is the shortest, so they stay in the row space of A, as x* is, but for their rounding errors.
        """
        costly, drift = f"x* is too costly: Newton's method needs more than {budget:,} gradients", 0.0
        x, direct = np.zeros(self.dim), self.uneven and least_norm.suits_svd(self.shape, _SVD_WORK)
        dense = self.matrix().toarray() if direct else None
        for _ in range(_NEWTON_STEPS):
            (margins,) = self._margins(x[np.newaxis])
            if margins.min() > 0:
                break
            half = np.clip(margins / 2, -300, 300)
            root = diagonal(0.5 / np.cosh(half))  # of the loss's second derivative
            forward, adjoint = (
                chain(self.product_routine(), root),
                chain(root, self.product_routine(transpose=True)),
            )
            pull = self.labels * np.exp(-half)
            if dense is None:
                step = least_norm.by_lsqr(
                    forward, adjoint, self.column_lengths, pull, budget, self.gradient_work
                )
            else:
                step = least_norm.by_svd(dense * (0.5 / np.cosh(half))[:, np.newaxis], pull)
            budget -= step.iterations
            if not step.finished or step.doubt:
                return x, least_norm.objection(step.error, step.doubt) if step.doubt else costly
            drift = max(drift, step.error * norm(step.x))
            (change,) = self._margins(step.x[np.newaxis])
            if np.abs(change).max() < 1e-8:
                if objection := least_norm.objection(drift / (norm(x + step.x) or 1.0)):
                    return x, objection
                return x + step.x, ""
            # A step that moves no margin by more than 1 always lowers f.
            length, value = 1.0, _softplus(-margins).mean()
            while length * np.abs(change).max() > 1 and _softplus(-margins - length * change).mean() > value:
                length /= 2
            x = x + length * step.x
        return x, costly


def _softplus(t: Any) -> Any:
    """log(1 + exp(t)), several times faster than `np.logaddexp`."""
    tail = np.copysign(t, -1)
    np.log1p(np.exp(tail, out=tail), out=tail)
    tail += np.maximum(t, 0)
    return tail
