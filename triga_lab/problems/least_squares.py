"""Linear least squares, the paper's Problem 2."""

from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector
from triga_lab.kernels import losses
from triga_lab.kernels.krylov import LeastNorm, lsqr
from triga_lab.kernels.layout import Stack
from triga_lab.kernels.routine import Routine
from triga_lab.problems.base import Reference, squared_norms
from triga_lab.problems.linear import LinearModel
from triga_lab.problems.operator import LinearMap, Operator

_QUICK_SVD = 30_000_000  # m · n · min(m, n): some hundredths of a second
_TRUSTED = 1e-6  # the largest estimated error of a reference solution


class LeastSquares(LinearModel):
    """f(x) = ½‖Ax − b‖², with L = ‖A‖².

    A is any SciPy sparse matrix, array-like or `LinearOperator`. `lipschitz` overrides the computed L.
    """

    affine_gradient = True

    def __init__(self, A: Any, b: Any, *, lipschitz: float | None = None):
        super().__init__(A, lipschitz)
        arguments.aligned(A, "b", b)
        self.b = arguments.vector("b", b, self.shape[0])
        self.b.flags.writeable = False

    def _lay_out(self, A: Any) -> Stack:
        return Stack([Operator(A)]) if isinstance(A, LinearMap) else super()._lay_out(A)

    def _loss(self, rows: slice) -> Routine:
        return losses.squares(self.b[rows])

    def values_at(self, points: Rows) -> Vector:
        return squared_norms(self._images(points) - self.b) / 2

    def loss_curvatures(self, image: Vector) -> Vector:
        return np.ones_like(image)

    def divergences_at(self, points: Rows, bases: Rows) -> Vector:
        return squared_norms(self._images(points - bases)) / 2

    def _find_reference(self, budget: int) -> Reference:
        if self.suits_svd(_QUICK_SVD):
            return self.reference_by_svd()
        found = self.by_lsqr(self.b, budget)
        if not found.finished:
            return Reference.unknown(f"x* is too costly: LSQR needs more than {budget:,} iterations")
        if found.error > _TRUSTED:
            return Reference.unknown(
                f"A is so ill-conditioned that rounding moves x* by about {found.error:.0e}"
            )
        return Reference(found.x, self.value(found.x), "LSQR")

    def suits_svd(self, work: int) -> bool:
        entries = self.shape[0] * self.shape[1]
        return entries * min(self.shape) <= work and entries <= work // 30 and entries <= 5_000_000

    def reference_by_svd(self) -> Reference:
        x = np.linalg.lstsq(self.matrix().toarray(), self.b, rcond=None)[0]
        return Reference(x, self.value(x), "SVD")

    def by_lsqr(
        self, b: Vector, budget: int, watch: Callable[[int, Vector], None] | None = None
    ) -> LeastNorm:
        return lsqr(
            self.product_routine(), self.product_routine(transpose=True), b, budget, self.gradient_work, watch
        )
