"""Linear least squares, the paper's Problem 2."""

from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector
from triga_lab.kernels import losses
from triga_lab.kernels.krylov import LeastNorm
from triga_lab.kernels.layout import Stack
from triga_lab.kernels.routine import Routine
from triga_lab.problems import least_norm
from triga_lab.problems.base import Reference, squared_norms
from triga_lab.problems.linear import LinearModel
from triga_lab.problems.operator import LinearMap, Operator

_QUICK_SVD = 30_000_000  # m · n · min(m, n): some hundredths of a second
PATIENT_SVD = 2 * 10**9  # a second or so


class LeastSquares(LinearModel):
    """f(x) = ½‖Ax − b‖², with L = ‖A‖².

    A is any SciPy sparse matrix, array-like or `LinearOperator`. `lipschitz` overrides the computed L.
    """

    affine_gradient = True

    def __init__(self, A: Any, b: Any, *, lipschitz: float | None = None):
        super().__init__(A, lipschitz)
        arguments.check_row_order(A, "b", b)
        self.b = arguments.vector("b", b, self.shape[0])
        self.b.flags.writeable = False

    def _lay_out(self, A: Any) -> Stack:
        if not isinstance(A, LinearMap):
            return super()._lay_out(A)
        operator = Operator(A)
        self.precision = operator.precision
        return Stack([operator])

    def _loss(self, rows: slice) -> Routine:
        return losses.squares(self.b[rows])

    def values_at(self, points: Rows) -> Vector:
        return squared_norms(self._images(points) - self.b) / 2

    def loss_curvatures(self, image: Vector) -> Vector:
        return np.ones_like(image)

    def divergences_at(self, points: Rows, bases: Rows) -> Vector:
        return squared_norms(self._images(points - bases)) / 2

    def _find_reference(self, budget: int) -> Reference:
        if self.suits_svd(PATIENT_SVD if self.uneven else _QUICK_SVD):
            return self.judged(self.by_svd(self.b), "SVD")
        if not (found := self.by_lsqr(self.b, budget)).finished:
            return Reference.unknown(f"x* is too costly: LSQR needs more than {budget:,} iterations")
        return self.judged(found, "LSQR")

    def judged(self, found: LeastNorm, source: str) -> Reference:
        if objection := least_norm.objection(found.error, found.doubt):
            return Reference.unknown(objection)
        return Reference(found.x, self.value(found.x), source)

    def suits_svd(self, work: int) -> bool:
        return least_norm.suits_svd(self.shape, work)

    def by_svd(self, b: Vector) -> LeastNorm:
        return least_norm.by_svd(self.matrix().toarray(), b, self.precision)

    def by_lsqr(
        self, b: Vector, budget: int, watch: Callable[[int, Vector], None] | None = None
    ) -> LeastNorm:
        products = self.product_routine(), self.product_routine(transpose=True)
        options: Any = {"watch": watch, "precision": self.precision, "probe": True}
        return least_norm.by_lsqr(*products, self.column_lengths, b, budget, self.gradient_work, **options)
