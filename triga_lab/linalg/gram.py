"""Solve with H + εM on some coordinates, for H = BᵀB and a diagonal M, in the cheapest way that fits.

In order: a dense factor on the shorter side of B, a sparse factor, and preconditioned conjugate gradients.
A few full rows in a sparse B are eliminated apart.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from triga_lab.arrays import DOUBLE, Vector, norm, probes
from triga_lab.kernels.routine import Routine, chain
from triga_lab.kernels.vectors import diagonal, regularised
from triga_lab.linalg.krylov import conjugate_gradients
from triga_lab.linalg.least_norm import suits_dense

MOST_NUMBERS = 16_000_000  # in any one matrix that is made here: 128 MB
_MOST_FLOPS = 3e10  # of one factorisation, for which Ctrl-C waits: a second or two
_SWAMPED = 1e-12  # of the largest diagonal entry. A smaller ε is lost in the rounding errors of BᵀB.
_LONG, _FEW = 1e6, 50  # the squared length of a long column over the median, and how many are few
_FULL = 0.05  # the share of non-zeros from which a row counts as full
# The dense flops that take as long as one multiplication of a sparse product, and with reordering its result.
_SPARSE, _REORDERED = 100, 600
Solver = Callable[[Vector], Vector]

blas: Callable[[], ThreadpoolController] = cache(ThreadpoolController)  # here SciPy's BLAS is loaded too


class Budget(Protocol):
    """It is told of work before that is done, and may raise an exception to prevent it."""

    work: int  # multiplications in one product with H

    @property
    def remaining(self) -> int: ...

    def spend(self, products: int, /) -> None: ...

    def spend_flops(self, flops: float, /) -> None: ...


class Gram:
    """H = BᵀB, for an array or a CSC matrix B.

    `product` makes a compiled product with H, for conjugate gradients. Without it B must be small enough
    to factor, and its products cost nothing. If H is `reused` for many ε, it pays to form it whole.

    `metric` is the positive diagonal of M, by default ones. It is absorbed in the columns of B, so that
    `B`, `diagonal` and the private methods are those of a system with M = I.
    """

    def __init__(
        self,
        B: Any,
        budget: Budget,
        product: Callable[[], Routine] | None = None,
        reused: bool = False,
        metric: Vector | None = None,
    ):
        self._roots = np.ones(B.shape[1]) if metric is None else np.sqrt(metric)
        if (self._roots != 1).any():
            B = (B @ sparse.diags_array(1 / self._roots)).tocsc() if sparse.issparse(B) else B / self._roots
        self.B, self._transposed, self._budget, self._product = B, B.T, budget, product
        self.diagonal = np.asarray((B * B).sum(axis=0)) if sparse.issparse(B) else np.einsum("ij,ij->j", B, B)
        rows, columns = B.shape
        self._whole = columns <= rows and (columns <= 300 or (reused and columns**2 <= MOST_NUMBERS))
        self._key: Any = None
        self.iterative, self.tolerance = False, 0.0  # of a residual, if the last solve was iterative

    def times(self, v: Vector) -> Vector:
        self._budget.spend(1 if self._product else 0)
        return self._roots * (self._transposed @ (self.B @ (self._roots * v)))

    def swamps(self, eps: float) -> bool:
        """Whether ε is lost in the rounding errors of H."""
        return bool(eps < _SWAMPED * self.diagonal.max(initial=0))

    def solve(self, free: Any, eps: float, rhs: Vector) -> Vector:
        """On the coordinates that the mask `free` marks. The last factorisation is kept."""
        roots = self._roots[free]
        if not (len(rhs) and self.B.shape[0]):
            return rhs / (eps * roots**2)
        key = eps, free.tobytes()
        if key != self._key:
            self._key, self._solver = None, None  # to make room
            self._solver, self._key = self._factor(free, eps), key
        return self._solver(rhs / roots) / roots  # type: ignore[misc]

    def has_curvature_below(self, free: Any, eps: float, precision: float) -> bool:
        """Whether some direction has a curvature that is positive, but not above ε. For M = I.

        ε (H + ε)⁻¹ removes from a random vector all but such directions and flat ones. B tells these apart,
        down to the rounding errors of each column's own scale.
        """
        v = np.where(free, probes().standard_normal(len(free)), 0.0)
        lengths, last = np.sqrt(self.diagonal), math.inf
        least = lengths[free & (lengths > 0)].min(initial=np.inf)
        noise = 20 * max(DOUBLE, precision / 10)
        while (image := norm(self.B @ v)) > noise * max(norm(lengths * v), least):
            if not image < last / 2:
                return True
            rhs, last = self.times(v)[free], image
            self.tolerance = 1e-6 * norm(rhs)
            v[free] -= self.solve(free, eps, rhs)
        return False

    @cached_property
    def _gram(self) -> Any:
        return self._outer(self._transposed)

    @cached_property
    def _compressed(self) -> Any:
        """A matrix with B's Gram matrix and no more rows than columns, where that pays. Else B."""
        rows, columns = self.B.shape
        if rows > 1.5 * columns and 2 * rows * columns**2 <= _MOST_FLOPS and columns**2 <= MOST_NUMBERS // 4:
            self._budget.spend_flops(2 * rows * columns**2)
            top, step, B = np.empty((0, columns)), MOST_NUMBERS // 2 // columns, self.B
            for start in range(0, rows, step):
                top = np.asarray(np.linalg.qr(np.vstack([top, _dense(B[start : start + step])]), mode="r"))
            return top
        return self.B

    def _factor(self, free: Any, eps: float) -> Solver:
        self.iterative, count = False, int(free.sum())
        if sparse.issparse(self.B) and (solver := self._apart_from_full_rows(free, eps)):
            return solver
        if eps < _SWAMPED * self.diagonal[free].max():
            side, length = sorted((self._compressed.shape[0], count))
            if side * (length + side) <= MOST_NUMBERS and 4 * (length + side) * side**2 <= _MOST_FLOPS:
                self._budget.spend_flops(4 * (length + side) * side**2)
                return _orthogonal(_dense(self._compressed[:, free]), eps)
        if self._whole:
            solver = self._direct(self._gram[free].compress(free, axis=1), eps, is_gram=True)
        elif self.B.shape[0] < count:
            solver = self._woodbury(self.B[:, free], self.diagonal[free], eps)
        else:
            solver = self._direct(self.B[:, free].T, eps)
        self.iterative = solver is None
        return solver or partial(self._iterate, free, eps)

    def _apart_from_full_rows(self, free: Any, eps: float) -> Solver | None:
        """A sparse factor for the other rows, and Woodbury's formula for these. It suits wide dense data
        on top of a sparse seminorm."""
        rows, count = self.B.shape[0], int(free.sum())
        full = np.bincount(self.B.indices, minlength=rows) > _FULL * len(free)
        height = int(full.sum())
        pays = 0 < height < min(rows, count) / 5 and count >= 500
        fits = height * count <= MOST_NUMBERS and height**2 * count <= _MOST_FLOPS
        if not (pays and fits):
            return None
        C = self.B[:, free].tocsr()
        top, rest = C[full].toarray(), C[~full]
        solve = self._sparse(rest.T @ rest, eps) if _sparse_products(rest.T) <= MOST_NUMBERS else None
        if solve is None:
            return None
        self._budget.spend_flops((2 * height + _REORDERED) * height * count)
        solved = solve(top.T)
        schur = linalg.cho_factor(np.eye(height) + top @ solved, check_finite=False)

        def once(rhs: Vector) -> Vector:
            d = solve(rhs)
            return d - solved @ linalg.cho_solve(schur, top @ d, check_finite=False)

        return _refined(once, lambda d: eps * d + (top @ d) @ top + rest.T @ (rest @ d))

    def _woodbury(self, C: Any, squares: Vector, eps: float) -> Solver | None:
        """By Woodbury's formula. A few long columns would swamp C Cᵀ, so they are eliminated apart."""
        long = squares > _LONG * np.median(squares[squares > 0] if squares.any() else 0)
        long &= long.sum() <= _FEW
        short, long_columns = (C[:, ~long], _dense(C[:, long])) if long.any() else (C, None)
        if (solve := self._direct(short, eps)) is None:
            return None
        if long_columns is not None:
            solved_long = solve(long_columns)
            schur = linalg.cho_factor(np.eye(long.sum()) + long_columns.T @ solved_long, check_finite=False)
        transposed, short_transposed = C.T, short.T

        def once(rhs: Vector) -> Vector:
            if long_columns is None:
                return (rhs - transposed @ solve(C @ rhs)) / eps
            image, d = solve(short @ rhs[~long]), np.empty(len(rhs))
            d[long] = linalg.cho_solve(schur, rhs[long] - image @ long_columns, check_finite=False)
            d[~long] = rhs[~long] - short_transposed @ (image + solved_long @ d[long])
            return d / eps

        return _refined(once, lambda d: eps * d + transposed @ (C @ d))

    def _direct(self, M: Any, eps: float, is_gram: bool = False) -> Solver | None:
        """For M Mᵀ + ε, or for M + ε if it `is_gram`."""
        side = M.shape[0]
        if sparse.issparse(M):
            products = _sparse_products(M)
            if side > 400 and products <= min(MOST_NUMBERS, side**2 / 4):
                self._budget.spend_flops(_REORDERED * products)
                if solve := self._sparse(M @ M.T, eps):
                    return solve
            if min(_SPARSE * products, side**2 * M.shape[1]) > _MOST_FLOPS:
                return None
        if side**2 > MOST_NUMBERS:
            return None
        self._budget.spend_flops(side**3 / 3)
        gram = M if is_gram else self._outer(M)
        gram.flat[:: side + 1] += eps
        factor = linalg.cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
        return partial(linalg.cho_solve, factor, check_finite=False)

    def _outer(self, M: Any) -> Any:
        """M Mᵀ as an array, by sparse or dense products, whichever cost less. In pieces, for Ctrl-C."""
        side, length = M.shape
        dense_flops = side**2 * length
        flops = min(dense_flops, _SPARSE * _sparse_products(M)) if sparse.issparse(M) else dense_flops
        self._budget.spend_flops(flops)
        pieces = max(3 * flops / _MOST_FLOPS, side * length / MOST_NUMBERS if flops == dense_flops else 0)
        step, total = math.ceil(length / max(pieces, 1)) or 1, np.zeros((side, side))
        for start in range(0, length, step):
            piece = M if step >= length else M[:, start : start + step]
            piece = _dense(piece) if flops == dense_flops else piece
            total += _dense(piece @ piece.T)
        return total

    def _sparse(self, gram: Any, eps: float) -> Solver | None:
        """The envelope of a banded order bounds the fill before any of it is made."""
        side = gram.shape[0]
        gram = sparse.csr_array(gram + eps * sparse.eye_array(side))
        order = csgraph.reverse_cuthill_mckee(gram, symmetric_mode=True)
        inverse = np.argsort(order).astype(order.dtype)
        widths = inverse + 1.0 - np.minimum.reduceat(inverse[gram.indices], gram.indptr[:-1])
        if 3 * widths.sum() > MOST_NUMBERS or 30 * widths @ widths > min(_MOST_FLOPS, side**3 / 3):
            return None
        self._budget.spend_flops(float(30 * widths @ widths))
        gram = gram[order][:, order]
        try:
            factor = splu(gram.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise linalg.LinAlgError from error
        return lambda rhs: factor.solve(rhs[order])[inverse]

    def _iterate(self, free: Any, eps: float, rhs: Vector) -> Vector:
        """Only columns that stand out are scaled down. Scaling all would spread the eigenvalue ε, which the
        flat directions share, over a range."""
        assert self._product
        budget, whole = self._budget, np.zeros(len(free))
        usual = 10 * np.median(self.diagonal[free]) + eps
        scales = free / np.sqrt(np.maximum(self.diagonal / usual, 1))
        whole[free] = rhs
        product, unscale = self._product(), 1 / self._roots
        if (unscale != 1).any():
            product = chain(diagonal(unscale), product, diagonal(unscale))
        operator = chain(diagonal(scales), regularised(product, eps, 0 * whole), diagonal(scales))
        tolerance = max(self.tolerance, 4 * DOUBLE * norm(scales * whole))
        found, _ = conjugate_gradients(
            operator, scales * whole, tolerance, budget.remaining + 1, budget.work, budget.spend
        )
        return (scales * found)[free]


def stacked(top: Any, bottom: Any) -> Any:
    """One factor for the sum of two Gram matrices. It is dense unless that would waste memory or time."""
    entries = (top.shape[0] + bottom.shape[0]) * top.shape[1]
    stored = sum(part.nnz if sparse.issparse(part) else np.count_nonzero(part) for part in (top, bottom))
    if suits_dense(entries, int(stored)):
        return np.vstack([_dense(top), _dense(bottom)])
    return sparse.vstack([sparse.csc_array(top), sparse.csc_array(bottom)], format="csc")


def _refined(once: Solver, times: Callable[[Vector], Vector]) -> Solver:
    """With iterative refinement, because Woodbury's formula cancels."""

    def solve(rhs: Vector) -> Vector:
        d = once(rhs)
        for _ in range(2):
            d += once(rhs - times(d))
        return d

    return solve


def _sparse_products(M: Any) -> float:
    """The multiplications in M Mᵀ."""
    counts = np.diff(M.indptr) if M.format == "csc" else np.bincount(M.indices)
    return float(np.square(counts.astype(float)).sum())


def _dense(M: Any) -> Any:
    return M.toarray() if sparse.issparse(M) else M


def _orthogonal(C: Any, eps: float) -> Solver:
    """By a QR of C over √ε I, which does not square C. A wide C is first reduced to the span of its rows."""
    rows, columns = C.shape
    if columns <= 2 * rows or columns <= 100:
        tall = np.asfortranarray(np.vstack([C, math.sqrt(eps) * np.eye(columns)]))
        # LAPACK's recursive QR, which is faster than the one behind `qr`. R is its upper triangle.
        factor = np.asfortranarray(linalg.lapack.dgeqrt(min(32, columns), tall, True)[0][:columns]), False
        return partial(linalg.cho_solve, factor, check_finite=False)
    order = np.argsort(-np.einsum("ij,ij->j", C, C))  # longest first, so that short ones keep their digits
    basis, triangle, _ = linalg.qr(C.T[order], mode="economic", pivoting=True, check_finite=False)
    basis, within = basis[np.argsort(order)], _orthogonal(triangle.T, eps)

    def solve(rhs: Vector) -> Vector:
        inside = rhs @ basis
        outside = rhs - basis @ inside
        return basis @ within(inside) + (outside - basis @ (outside @ basis)) / eps

    return solve
