"""A linear operator in the place of a matrix."""

from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from triga_lab.arrays import probes
from triga_lab.kernels.foreign import python_routine
from triga_lab.kernels.routine import Routine
from triga_lab.problems.estimates import precision_of

_NO_TRANSPOSE = "A must have an rmatvec: the gradient needs the transpose"


@runtime_checkable
class LinearMap(Protocol):
    def matvec(self, x: Any, /) -> Any: ...


class Operator:
    """The layout of anything with `shape`, `matvec` and `rmatvec`, as SciPy's and PyLops' operators have."""

    name = "operator"
    bytes_read = 0

    def __init__(self, operator: Any):
        self.shape: tuple[int, int] = (int(operator.shape[0]), int(operator.shape[1]))
        if 0 in self.shape:
            raise ValueError(f"A is empty: its shape is {self.shape}")
        if not hasattr(operator, "rmatvec"):
            raise TypeError(_NO_TRANSPOSE)
        self.products: tuple[Any, Any] = operator.matvec, operator.rmatvec
        if np.dtype(getattr(operator, "dtype", None)).kind == "c":  # as PyLops marks a filter made of FFTs
            self.products = partial(_real_part, self.products[0]), partial(_real_part, self.products[1])
        self.entries = 50_000 + 20 * sum(self.shape)  # a guess, which sizes the first block and x*'s budget
        self._check_adjoint()
        sides = zip(self.products, self.shape[::-1], strict=True)
        self.precision = max(precision_of(product, probes().standard_normal(size)) for product, size in sides)

    def _check_adjoint(self) -> None:
        rng = probes()
        x, y = rng.standard_normal(self.shape[1]), rng.standard_normal(self.shape[0])
        try:
            image, preimage = self.product()(x), self.product(True)(y)
        except NotImplementedError as error:
            raise TypeError(_NO_TRANSPOSE) from error
        if not (np.isfinite(image).all() and np.isfinite(preimage).all()):
            raise ValueError("A must be finite, but its products hold NaN or infinity")
        # For Gaussian x and y these norms are the typical size of the two inner products.
        if abs(image @ y - x @ preimage) > 1e-5 * (np.linalg.norm(image) + np.linalg.norm(preimage)):
            raise ValueError("A's rmatvec is not the transpose of its matvec: ⟨Ax, y⟩ differs from ⟨x, Aᵀy⟩")

    def product(self, transpose: bool = False) -> Routine:
        name = "rmatvec" if transpose else "matvec"
        sizes = self.shape[not transpose], self.shape[transpose]
        return python_routine(self.products[transpose], *sizes, f"A.{name}")

    def tocsr(self) -> sparse.csr_array:
        """By one product for each row or each column, whichever are fewer."""
        wide = self.shape[0] < self.shape[1]
        lines = self.product(wide).each(np.eye(min(self.shape)))
        return sparse.csr_array(lines if wide else lines.T)


class WithOnes:
    """An operator with a column of ones after its own."""

    def __init__(self, operator: Any):
        self._inner = Operator(operator)  # which checks it
        self.shape = self._inner.shape[0], self._inner.shape[1] + 1

    def matvec(self, x: Any) -> Any:
        return np.ravel(self._inner.products[0](x[:-1])) + x[-1]

    def rmatvec(self, y: Any) -> Any:
        image = np.ravel(self._inner.products[1](y))
        return np.append(image, y.sum().astype(image.dtype))


def _real_part(product: Any, x: Any) -> Any:
    image = np.asarray(product(x))
    if image.dtype.kind != "c":
        return image
    # What the operator nearly cancels may be all rounding, so x is a measure too.
    if np.linalg.norm(image.imag) > 1e4 * np.finfo(image.dtype).eps * max(map(np.linalg.norm, (image, x))):
        raise TypeError(
            "A has a complex dtype, and its products are complex; only real problems are supported"
        )
    return image.real
