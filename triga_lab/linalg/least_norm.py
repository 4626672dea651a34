"""The shortest least-squares solution, whatever the units of the columns.

If the columns' scales differ greatly, as with timestamps and an intercept, a short column is below the
rounding error of ‖A‖, and would be taken for part of the null space. So the rank is decided on columns of
equal length.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from triga_lab.arrays import DOUBLE, Rows, Vector, norm, norms, probes
from triga_lab.kernels.routine import chain
from triga_lab.kernels.vectors import diagonal
from triga_lab.linalg.krylov import LeastNorm, LinearSystem, Watch, lsqr

FLAT = "a direction had to be treated as flat although it may not be, and that could change the answer"
_PASSES = 3
QUICK_SVD, PATIENT_SVD = 30_000_000, 2 * 10**9  # m · n · min(m, n): hundredths of a second, and a second
_SPREAD = 1e3  # of the columns' lengths, beyond which they count as uneven
MOST_DENSE = 16_000_000  # entries of a dense copy of a matrix: 128 MB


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


def suits_dense(entries: int, nonzeros: int) -> bool:
    """Whether a factor of a Hessian is better kept dense. From a share of 0.4 on, that even saves memory."""
    return entries < 50_000 or nonzeros > (0.05 if entries <= MOST_DENSE else 0.4) * entries


def rank_of(A: Rows) -> int:
    lengths = norms(A.T)
    return int(np.linalg.matrix_rank(A / np.where(lengths > 0, lengths, 1))) if A.size else 0


class Solutions(NamedTuple):
    """All least-squares solutions: the shortest, plus anything that is orthogonal to the rows of A."""

    shortest: Vector
    row_space: Rows  # its columns are an orthonormal basis


def by_svd(A: Rows, b: Vector, precision: float = DOUBLE) -> LeastNorm:
    """The error is what perturbations of the size of rounding errors do to the answer."""
    return _by_svd(A, b, precision)[0]


def solutions_by_svd(A: Rows, b: Vector, precision: float) -> tuple[Solutions, ...]:
    """The solutions, and the same with such perturbations. Nothing in case of doubt, or if A or b is 0."""
    solutions = _by_svd(A, b, precision)[1]
    return solutions() if solutions else ()


def _by_svd(
    A: Rows, b: Vector, precision: float
) -> tuple[LeastNorm, Callable[[], tuple[Solutions, ...]] | None]:
    from scipy import linalg

    lengths, x = norms(A.T), np.zeros(A.shape[1])
    if not (lengths.any() and b.any()):
        return LeastNorm(x, 0, True, 0.0), None
    used = np.argsort(-lengths)[: np.count_nonzero(lengths)]  # longest first, as the QR below needs
    scales, size = lengths[used] / lengths.max(), norm(b)
    left, sigma, right = np.linalg.svd(A[:, used] / lengths[used], full_matrices=False)
    noise = sigma[0] * max(precision, DOUBLE * max(16, 2 * np.sqrt(max(A.shape))))
    rank = int((sigma > max(noise, sigma[0] * DOUBLE * max(A.shape))).sum())
    fitted = (b / size) @ left[:, :rank]
    misfit = norm(b / size - left[:, :rank] @ fitted)

    def shortest(rows: Rows, values: Vector) -> tuple[Vector, Rows | None]:
        """The shortest x with rows (scales · x) = values, and a basis of these rows unless they span all."""
        if rank == len(used):
            return values @ rows / scales, None
        q, r, order = linalg.qr((rows * scales).T, mode="economic", pivoting=True, check_finite=False)
        return q @ linalg.solve_triangular(r, values[order], trans="T", check_finite=False), q

    def whole(point: Vector, basis: Rows | None) -> Solutions:
        solutions = Solutions(np.zeros(len(x)), np.zeros((len(x), rank)))
        solutions.shortest[used] = point * (size / lengths.max())
        solutions.row_space[used] = np.eye(rank) if basis is None else basis
        return solutions

    rng, values, angles = probes(), fitted / sigma[:rank], 4 * precision * sigma[0] / sigma[:rank]
    best, basis = shortest(right[:rank], values)
    shift = angles * (norm(values) + misfit / sigma[:rank]) * rng.choice([-1, 1], rank)
    tilt = angles[:, np.newaxis] * rng.standard_normal((rank, len(used))) / np.sqrt(len(used))
    perturbed = shortest(right[:rank] + tilt, values + shift)
    error = norm(perturbed[0] - best) / (norm(best) or 1.0) + precision
    with np.errstate(over="ignore", invalid="ignore"):
        x[used] = best * (size / lengths.max())
    if best.any() and not 1e-300 < norm(x) < np.inf:
        return LeastNorm(x, 0, True, np.inf, "x* is beyond the range of float64"), None
    if (sigma[rank:] > noise).any():
        return LeastNorm(x, 0, True, np.inf, FLAT), None
    return LeastNorm(x, 0, True, error), lambda: (whole(best, basis), whole(*perturbed))


def by_lsqr(system: LinearSystem, budget: int, watch: Watch | None = None, probe: bool = False) -> LeastNorm:
    """With uneven columns, a first pass on equal ones finds Ax. If they are independent, that decides x.
    Else further passes find the shortest x that gives it."""
    lengths = system.column_lengths
    if not uneven(lengths):
        return lsqr(system, budget, watch, probe)
    done, scales = 0, 1 / np.where(lengths > 0, lengths, np.inf)

    def solve(part: LinearSystem, shown: Callable[[Vector], Vector]) -> LeastNorm:
        nonlocal done
        watch_part = (lambda count, y: watch(done + count, shown(y))) if watch else None
        found = lsqr(part, budget - done, watch_part, probe and not done)
        done += found.iterations
        return replace(found, iterations=done)

    def begin_pass() -> bool:
        """Whether another is affordable. If so, the product that gives its right-hand side is counted."""
        nonlocal done
        if budget - done < 3:
            return False
        done += 1
        return True

    forward, adjoint = chain(diagonal(scales), system.forward), chain(system.adjoint, diagonal(scales))
    scaled = replace(system, forward=forward, adjoint=adjoint)
    first = solve(scaled, lambda y: scales * y)
    some = replace(first, x=scales * first.x, error=np.inf)  # a solution, but perhaps not the shortest
    may_be_independent = len(system.b) >= np.count_nonzero(lengths)
    if first.finished and may_be_independent and begin_pass():  # they are, if a random x can be recovered
        known = probes().standard_normal(len(lengths)) * (lengths > 0)
        recovered = solve(replace(scaled, b=scaled.forward(known)), lambda _: some.x).x
        if norm(recovered - known) < 1e8 * DOUBLE * np.sqrt(len(known)):
            error = first.error * norm(first.x) * scales.max() / (norm(some.x) or 1.0)
            return replace(some, iterations=done, error=error)
    x, error, finished = 0 * some.x, np.inf, first.finished
    residual = fitted = system.forward(some.x)
    for _ in range(_PASSES):  # each stays in the row space, and fits what the last one missed
        finished = finished and begin_pass()
        if not finished:
            break
        step = solve(replace(system, b=residual), partial(np.add, x))
        x, finished = x + step.x, step.finished
        error = min(error, step.error) + (step.error * norm(step.x) / norm(x) if error < np.inf else 0)
        residual = fitted - system.forward(x)
        missed = norm(residual) / (norm(fitted) or 1.0)
        if finished and missed <= 1e6 * system.precision:
            return replace(step, x=x, error=error + first.error * (1 + missed / DOUBLE / 100))
    return replace(some, iterations=done, finished=finished, doubt=FLAT if finished else "")
