"""The shortest least-squares solution, whatever the units of the columns.

Beside Unix times, a column of ones is below the rounding error of ‖A‖, and would be taken for a flat
direction. So the rank is decided on columns of equal length.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.arrays import Rows, Vector, norm, norms, probes
from triga_lab.kernels.krylov import LeastNorm, lsqr
from triga_lab.kernels.routine import Routine, chain
from triga_lab.kernels.vectors import diagonal
from triga_lab.problems.precision import DOUBLE

FLAT = "a direction had to be treated as flat although it may not be, and that could change the answer"
_TRUSTED = 1e-6  # the largest estimated error of a reference solution
_PASSES = 3
_SPREAD = 1e3  # of the columns' lengths, beyond which they count as uneven


def objection(error: float, doubt: str = "") -> str:
    """Why a solution with this estimated error and doubt cannot be a reference, if it cannot."""
    if doubt:
        return f"x* is in doubt: {doubt}"
    return "" if error <= _TRUSTED else f"A is so ill-conditioned that rounding moves x* by about {error:.0e}"


def column_lengths(A: sparse.csr_array | Rows) -> Vector:
    """In pieces, so that no second copy of a large matrix is made."""
    values = A if isinstance(A, np.ndarray) else A.data
    largest = max(values.max(initial=0.0), -values.min(initial=0.0)) or 1.0
    squares, stride = np.zeros(A.shape[1]), len(values) // 16 + 1000
    for start in range(0, len(values), stride):
        piece = (values[start : start + stride] / largest) ** 2
        if isinstance(A, np.ndarray):
            squares += piece.sum(axis=0)
        else:
            squares += np.bincount(A.indices[start : start + stride], piece, len(squares))
    with np.errstate(over="ignore"):
        return largest * np.sqrt(squares)


def uneven(lengths: Vector) -> bool:
    return bool(lengths.max() > _SPREAD * lengths[lengths > 0].min(initial=np.inf))


def suits_svd(shape: tuple[int, int], work: int) -> bool:
    """`work` bounds m · n · min(m, n)."""
    entries = shape[0] * shape[1]
    return entries * min(shape) <= work and entries <= min(max(work // 30, 10**6), 20_000_000)


def rank_of(A: Rows) -> int:
    lengths = norms(A.T)
    return int(np.linalg.matrix_rank(A / np.where(lengths > 0, lengths, 1))) if A.size else 0


def by_svd(A: Rows, b: Vector, precision: float = DOUBLE) -> LeastNorm:
    """The error is what perturbations of the size of rounding errors do to the answer."""
    from scipy import linalg

    lengths, x = norms(A.T), np.zeros(A.shape[1])
    if not (lengths.any() and b.any()):
        return LeastNorm(x, 0, True, 0.0)
    used = np.argsort(-lengths)[: np.count_nonzero(lengths)]  # longest first, as the QR below needs
    scales, size = lengths[used] / lengths.max(), norm(b)
    left, sigma, right = np.linalg.svd(A[:, used] / lengths[used], full_matrices=False)
    noise = sigma[0] * max(precision, DOUBLE * max(16, 2 * np.sqrt(max(A.shape))))
    rank = int((sigma > max(noise, sigma[0] * DOUBLE * max(A.shape))).sum())
    fitted = (b / size) @ left[:, :rank]
    misfit = norm(b / size - left[:, :rank] @ fitted)

    def shortest(rows: Rows, values: Vector) -> Vector:
        """The shortest x with rows (scales · x) = values."""
        if rank == len(used):
            return values @ rows / scales
        q, r, order = linalg.qr((rows * scales).T, mode="economic", pivoting=True, check_finite=False)
        return q @ linalg.solve_triangular(r, values[order], trans="T", check_finite=False)

    rng, values, turn = probes(), fitted / sigma[:rank], 4 * precision * sigma[0] / sigma[:rank]
    best = shortest(right[:rank], values)
    shift = turn * (norm(values) + misfit / sigma[:rank]) * rng.choice([-1, 1], rank)
    tilt = turn[:, np.newaxis] * rng.standard_normal((rank, len(used))) / np.sqrt(len(used))
    error = norm(shortest(right[:rank] + tilt, values + shift) - best) / (norm(best) or 1.0) + precision
    with np.errstate(over="ignore", invalid="ignore"):
        x[used] = best * (size / lengths.max())
    if best.any() and not 1e-300 < norm(x) < np.inf:
        return LeastNorm(x, 0, True, np.inf, "x* is beyond the range of float64")
    if (sigma[rank:] > noise).any():
        return LeastNorm(x, 0, True, np.inf, FLAT)
    return LeastNorm(x, 0, True, error)


def by_lsqr(
    forward: Routine,
    adjoint: Routine,
    lengths: Vector,
    b: Vector,
    budget: int,
    work: int,
    **options: Any,
) -> LeastNorm:
    """With uneven columns, a first pass on equal ones finds Ax. If they are independent, that decides x.
    Else further passes find the shortest x that gives it."""
    done, watch, probe = 0, options.pop("watch", None), options.pop("probe", False)

    def solve(products: tuple[Routine, Routine], b: Vector, shown: Callable[[Vector], Vector]) -> LeastNorm:
        nonlocal done
        told = watch and (lambda count, y: watch(done + count, shown(y)))
        found = lsqr(*products, b, budget - done, work, watch=told, probe=probe and not done, **options)
        done += found.iterations
        return replace(found, iterations=done)

    if not uneven(lengths):
        return solve((forward, adjoint), b, lambda x: x)
    scales, precision = 1 / np.where(lengths > 0, lengths, np.inf), options.get("precision", DOUBLE)
    scaled = chain(diagonal(scales), forward), chain(adjoint, diagonal(scales))
    first = solve(scaled, b, lambda y: scales * y)
    some = replace(first, x=scales * first.x, error=np.inf)

    def affordable() -> bool:
        """Another pass, with the product that gives its right-hand side."""
        nonlocal done
        done += (room := budget - done >= 3)
        return room

    if first.finished and len(b) >= np.count_nonzero(lengths) and affordable():
        known = probes().standard_normal(len(lengths)) * (lengths > 0)
        recovered = solve(scaled, scaled[0](known), lambda _: some.x).x
        if norm(recovered - known) < 1e8 * DOUBLE * np.sqrt(len(known)):
            error = first.error * norm(first.x) * scales.max() / (norm(some.x) or 1.0)
            return replace(some, iterations=done, error=error)
    x, fitted, error, finished = 0 * some.x, forward(some.x), np.inf, first.finished
    residual = fitted
    for _ in range(_PASSES):  # each stays in the row space, and fits what the last one missed
        if not (finished := finished and affordable()):
            break
        step = solve((forward, adjoint), residual, partial(np.add, x))
        x, finished = x + step.x, step.finished
        error = min(error, step.error) + (step.error * norm(step.x) / norm(x) if error < np.inf else 0)
        residual = fitted - forward(x)
        if finished and (missed := norm(residual) / (norm(fitted) or 1.0)) <= 1e6 * precision:
            return replace(step, x=x, error=error + first.error * (1 + missed / DOUBLE / 100))
    return replace(some, iterations=done, finished=finished, doubt=FLAT * finished)
