"""Krylov methods on routines: Lanczos for the largest eigenvalue, LSQR and conjugate gradients.

SciPy has all three, but steps through them in Python at several times the cost, and ARPACK waits for an
eigenvector, which on a clustered spectrum takes far longer than the eigenvalue.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from triga_lab.arrays import DOUBLE, Rows, Vector, probes
from triga_lab.kernels.krylov import (
    FINISHED,
    NORMAL_RESIDUAL,
    PHI_BAR,
    PRECISION,
    cg_steps,
    lanczos_steps,
    lsqr_steps,
)
from triga_lab.kernels.routine import Routine, chain
from triga_lab.kernels.stiffness import Stiffness, remainder
from triga_lab.kernels.vectors import diagonal

Watch = Callable[[int, Vector], None]  # is shown the work so far, in gradients, and an iterate
_SHIFT = 1e-3  # of L. It keeps every matrix here well away from singular.

_PROBED = 10  # times the precision: any closer, and LSQR's probe can fit rounding errors in the null space


def _block(work: int, most: int) -> int:
    """Steps to take between returns to Python, where Ctrl-C is heard."""
    return max(1, min(most, 20_000_000 // work))


def largest_eigenvalue(operator: Routine, work: int, accuracy: float = 1e-7) -> float:
    """Of a positive semidefinite operator, to a relative `accuracy`. `work` is the cost of applying it."""
    from scipy.linalg import eigh_tridiagonal

    vectors = np.zeros((3, operator.size))
    vectors[0] = probes().standard_normal(operator.size)
    vectors[0] /= np.linalg.norm(vectors[0])
    tridiagonal = np.zeros((0, 2))
    history: dict[int, float] = {}
    while True:
        done = len(tridiagonal)
        block = np.zeros((_block(work, 8 + done // 8), 2))
        steps = lanczos_steps(operator.frame, vectors, tridiagonal[-1, 1] if done else 0.0, block)
        tridiagonal = np.concatenate([tridiagonal, block[:steps]])
        if not np.isfinite(tridiagonal).all():
            return np.inf
        done += steps
        scale = tridiagonal[:, 0].max() or 1.0
        main, off = tridiagonal.T / scale
        (value,), vector = eigh_tridiagonal(main, off[:-1], select="i", select_range=(done - 1, done - 1))
        history[done] = value * scale
        # Among thousands of close eigenvalues the residual stays large although the value has settled.
        halfway = [old for steps, old in history.items() if 500 <= steps <= done // 2]
        settled = bool(halfway) and history[done] - halfway[-1] <= 2 * accuracy * history[done]
        if settled or steps < len(block) or off[-1] * abs(vector[-1, 0]) <= accuracy * value:
            return float(history[done])


def find_stiffness(bound: Routine, lipschitz: float, count: int, work: int) -> Stiffness:
    """For a matrix M ⪰ ∇²f. W comes from a Nyström approximation, and need not be accurate:
    `rest` is the largest eigenvalue of what it leaves."""
    shift = _SHIFT * lipschitz
    image = probes().standard_normal((count, bound.size))
    for _ in range(3):
        basis = np.linalg.qr(image.T)[0].T
        image = bound.each(basis) + shift * basis
    directions = np.ascontiguousarray(np.linalg.solve(np.linalg.cholesky(basis @ image.T), image))
    rest = largest_eigenvalue(remainder(bound, directions, 2 * shift), work, accuracy=1e-3)
    return Stiffness(lipschitz, 1.05 * rest, directions)


@dataclass(frozen=True)
class LinearSystem:
    """Ax = b, to be solved in the sense of least squares."""

    forward: Routine  # the product with A
    adjoint: Routine  # and with its transpose
    b: Vector
    work: int  # multiplications in one of each
    dense: Callable[[], Rows]  # makes A
    column_lengths: Vector
    precision: float = DOUBLE  # of a product

    @property
    def shape(self) -> tuple[int, int]:
        return self.forward.size, self.adjoint.size

    def with_rows_scaled(self, scales: Vector) -> "LinearSystem":
        """b stays as it is, and the columns' lengths stay as estimates."""
        forward, adjoint = chain(self.forward, diagonal(scales)), chain(diagonal(scales), self.adjoint)
        return replace(self, forward=forward, adjoint=adjoint, dense=lambda: scales[:, None] * self.dense())


@dataclass(frozen=True)
class LeastNorm:
    """`error` estimates ‖x − x*‖/‖x*‖. It is infinite unless `finished`, or if there is a `doubt`."""

    x: Vector
    iterations: int
    finished: bool
    error: float
    doubt: str = ""


def lsqr(system: LinearSystem, budget: int, watch: Watch | None = None, probe: bool = False) -> LeastNorm:
    """The least-squares solution of least norm, by LSQR (Paige and Saunders) run to full precision.

    `watch` is shown the count and the iterate at geometrically spaced iterations.

    The error rests on the least singular value, and LSQR meets only those in which b has a part. With
    `probe`, what is left of the budget goes to a second solve, for A times a random vector, which has all.
    """
    # The kernel sums squares. Powers of two bring A and b to where those are safe, and change no digit.
    image = system.forward(probes().standard_normal(system.shape[1]))
    size, gain = _magnitude(system.b), _magnitude(image)
    if 1e-30 < gain < 1e30:
        gain = 1.0
    else:
        system = system.with_rows_scaled(np.full(len(image), 1 / gain))
    unit = size / gain
    watch_scaled = (lambda k, y: watch(k, unit * y)) if watch else None
    y, done, state, extremes = _bidiagonalise(replace(system, b=system.b / size), budget, watch_scaled)
    if state[FINISHED] and not extremes:  # Aᵀb = 0
        return LeastNorm(y, done, True, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        x = unit * y
    if not state[FINISHED] or not np.isfinite(x).all():
        return LeastNorm(x, done, False, np.inf)
    if probe and done < budget:
        random = replace(system, b=image / gain, precision=_PROBED * system.precision)
        watch_probe = (lambda k, _: watch(done + k, x)) if watch else None
        _, more, _, others = _bidiagonalise(random, budget - done, watch_probe)
        done, extremes = done + more, extremes + others
    largest = np.abs(x).max()
    underflow = 5e-324 / largest if largest else np.inf
    return LeastNorm(x, done, True, _lsqr_error(min(extremes), max(extremes), state, y) + underflow)


def _bidiagonalise(
    system: LinearSystem, budget: int, watch: Watch | None
) -> tuple[Vector, int, Vector, list[float]]:
    """LSQR's iterate, count and state, and the extreme singular values that it has met, if any."""
    forward, adjoint, b = system.forward, system.adjoint, system.b
    in_range, in_domain = np.zeros((2, forward.size)), np.zeros((4, adjoint.size))
    beta = float(np.linalg.norm(b))
    in_range[0] = b / (beta or 1.0)
    v = adjoint(in_range[0])
    alpha = float(np.linalg.norm(v))
    in_domain[0] = in_domain[2] = v / (alpha or 1.0)
    state = np.array([alpha, alpha, beta, 0.0, alpha * beta, alpha == 0, system.precision])
    blocks, done = [], 1
    while done < budget and not state[FINISHED]:
        block = np.zeros((min(budget - done, _block(system.work, 1 + done // 4 if watch else 4096)), 2))
        steps = lsqr_steps(forward.frame, adjoint.frame, in_range, in_domain, state, block)
        blocks.append(block[:steps])
        done += steps
        if watch:
            watch(done, in_domain[3])
    return in_domain[3], done, state, _extremes(np.concatenate(blocks).ravel()) if blocks else []


def _magnitude(v: Vector) -> float:
    return 2.0 ** int(np.clip(np.frexp(np.abs(v).max())[1], -1000, 1000))


def _extremes(bidiagonal: Vector) -> list[float]:
    from scipy.linalg import eigvalsh_tridiagonal

    if not np.isfinite(bidiagonal).all():
        return [np.nan]
    # This tridiagonal matrix has the eigenvalues ±σ and 0.
    size, scale = len(bidiagonal), bidiagonal.max()
    return [
        scale
        * eigvalsh_tridiagonal(np.zeros(size + 1), bidiagonal / scale, select="i", select_range=(i, i))[0]
        for i in (size // 2 + 1, size)
    ]


def _lsqr_error(smallest: float, largest: float, state: Vector, x: Vector) -> float:
    """The remaining residual and the first-order effect of rounding."""
    # Both ‖Aᵀr‖/σ² and ‖r‖/σ bound the distance to x*. The second is the tighter where A x = b can be met.
    residual = state[PHI_BAR]
    leftover = min(state[NORMAL_RESIDUAL], smallest * residual) + state[PRECISION] * largest * residual
    return float(state[PRECISION] * largest / smallest + leftover / smallest**2 / np.linalg.norm(x))


def conjugate_gradients(
    operator: Routine,
    rhs: Vector,
    tolerance: float,
    budget: int,
    work: int,
    watch: Callable[[int], None] | None = None,
    *,
    shift: float = 0.0,
    weight: float = 1.0,
) -> tuple[Vector, int]:
    """Solve (shift + weight · operator) x = rhs to a residual below `tolerance`, and count the products.
    `watch` is told of those of each block."""
    vectors = np.zeros((4, len(rhs)))
    vectors[1] = vectors[2] = rhs
    done, budget = 0, min(budget, 100 + 20 * len(rhs))
    while done < budget:
        block = _block(work, budget - done)
        steps = cg_steps(operator.frame, shift, weight, tolerance, vectors, block)
        done += steps
        if watch:
            watch(steps)
        if steps < block:
            break
    return vectors[0], done
