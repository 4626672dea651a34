"""Krylov methods on routines: Lanczos for the largest eigenvalue, LSQR and conjugate gradients.

SciPy has all three, but steps through them in Python at several times the cost, and ARPACK waits for an
eigenvector, which on a clustered spectrum takes far longer than the eigenvalue.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numba import types

from triga_lab.arrays import Vector, probes
from triga_lab.kernels.compiler import INDICES, INT, ROWS, VECTOR, kernel
from triga_lab.kernels.routine import Routine, call, chain
from triga_lab.kernels.vectors import diagonal, dot, norm, normalise, update

_EPS = float(np.finfo(float).eps)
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
        steps = _lanczos(operator.frame, vectors, tridiagonal[-1, 1] if done else 0.0, block)
        tridiagonal = np.concatenate([tridiagonal, block[:steps]])
        if not np.isfinite(tridiagonal).all():
            return np.inf
        done += steps
        scale = tridiagonal[:, 0].max() or 1.0
        along, beside = tridiagonal.T / scale
        (value,), vector = eigh_tridiagonal(along, beside[:-1], select="i", select_range=(done - 1, done - 1))
        history[done] = value * scale
        # Among thousands of close eigenvalues the residual stays large although the value has settled.
        halfway = [old for steps, old in history.items() if 500 <= steps <= done // 2]
        settled = bool(halfway) and history[done] - halfway[-1] <= 2 * accuracy * history[done]
        if settled or steps < len(block) or beside[-1] * abs(vector[-1, 0]) <= accuracy * value:
            return float(history[done])


@kernel(INT(INDICES, ROWS, types.float64, ROWS))
def _lanczos(operator: Any, vectors: Any, beta: float, out: Any) -> int:
    v, before, image = vectors[0], vectors[1], vectors[2]
    for i in range(len(out)):
        call(operator, v, image)
        update(image, 1.0, before, -beta)
        alpha = dot(image, v)
        update(image, 1.0, v, -alpha)
        beta = normalise(image)
        out[i, 0], out[i, 1] = alpha, beta
        if not beta > 1e-12 * alpha:  # an invariant subspace
            return i + 1
        for j in range(len(v)):
            before[j], v[j] = v[j], image[j]
    return len(out)


@dataclass(frozen=True)
class LeastNorm:
    """`error` estimates ‖x − x*‖/‖x*‖. It is infinite unless `finished`, or if there is a `doubt`."""

    x: Vector
    iterations: int
    finished: bool
    error: float
    doubt: str = ""


_ALPHA, _RHO_BAR, _PHI_BAR, _FROBENIUS, _NORMAL_RESIDUAL, _FINISHED, _PRECISION = range(7)


def lsqr(
    forward: Routine,
    adjoint: Routine,
    b: Vector,
    budget: int,
    work: int,
    watch: Callable[[int, Vector], None] | None = None,
    precision: float = _EPS,
    probe: bool = False,
) -> LeastNorm:
    """The least-squares solution of least norm, by LSQR (Paige and Saunders) run to the `precision`
    of the products.

    `watch` is shown the count and the iterate at geometrically spaced iterations.

    The error rests on the least singular value, and LSQR meets only those in which b has a part. With
    `probe`, what is left of the budget goes to a second solve, for A times a random vector, which has all.
    """
    # The kernel sums squares. Powers of two bring A and b to where those are safe, and change no digit.
    image = forward(probes().standard_normal(adjoint.size))
    size, gain = _magnitude(b), _magnitude(image)
    if 1e-30 < gain < 1e30:
        gain = 1.0
    else:
        scaling = np.full(forward.size, 1 / gain)
        forward, adjoint = chain(forward, diagonal(scaling)), chain(diagonal(scaling), adjoint)
    unit, solve = size / gain, partial(_bidiagonalise, forward, adjoint, work)
    y, done, state, met = solve(b / size, budget, precision, watch and (lambda k, y: watch(k, unit * y)))
    if state[_FINISHED] and not met:  # Aᵀb = 0
        return LeastNorm(y, done, True, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        x = unit * y
    if not state[_FINISHED] or not np.isfinite(x).all():
        return LeastNorm(x, done, False, np.inf)
    if probe and done < budget:
        told = watch and (lambda k, _: watch(done + k, x))
        _, more, _, others = solve(image / gain, budget - done, _PROBED * precision, told)
        done, met = done + more, met + others
    underflow = 5e-324 / largest if (largest := np.abs(x).max()) else np.inf
    return LeastNorm(x, done, True, _lsqr_error(min(met), max(met), state, y) + underflow)


def _bidiagonalise(
    forward: Routine,
    adjoint: Routine,
    work: int,
    b: Vector,
    budget: int,
    precision: float,
    watch: Callable[[int, Vector], None] | None,
) -> tuple[Vector, int, Vector, list[float]]:
    """LSQR's iterate, count and state, and the extreme singular values that it has met, if any."""
    tall, wide = np.zeros((2, forward.size)), np.zeros((4, adjoint.size))
    beta = float(np.linalg.norm(b))
    tall[0] = b / (beta or 1.0)
    v = adjoint(tall[0])
    alpha = float(np.linalg.norm(v))
    wide[0] = wide[2] = v / (alpha or 1.0)
    state = np.array([alpha, alpha, beta, 0.0, alpha * beta, alpha == 0, precision])
    blocks, done = [], 1
    while done < budget and not state[_FINISHED]:
        block = np.zeros((min(budget - done, _block(work, 1 + done // 4 if watch else 4096)), 2))
        steps = _lsqr(forward.frame, adjoint.frame, tall, wide, state, block)
        blocks.append(block[:steps])
        done += steps
        if watch:
            watch(done, wide[3])
    return wide[3], done, state, _extremes(np.concatenate(blocks).ravel()) if blocks else []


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
    residual = state[_PHI_BAR]
    leftover = min(state[_NORMAL_RESIDUAL], smallest * residual) + state[_PRECISION] * largest * residual
    return float(state[_PRECISION] * largest / smallest + leftover / smallest**2 / np.linalg.norm(x))


@kernel(INT(INDICES, INDICES, ROWS, ROWS, VECTOR, ROWS))
def _lsqr(forward: Any, adjoint: Any, tall: Any, wide: Any, state: Any, out: Any) -> int:
    u, image, v, preimage, w, x = tall[0], tall[1], wide[0], wide[1], wide[2], wide[3]
    for i in range(len(out)):
        call(forward, v, image)
        update(u, -state[_ALPHA], image, 1.0)
        beta = normalise(u)
        out[i, 0], out[i, 1] = state[_ALPHA], beta
        state[_FROBENIUS] = np.hypot(state[_FROBENIUS], np.hypot(state[_ALPHA], beta))
        call(adjoint, u, preimage)
        update(v, -beta, preimage, 1.0)
        state[_ALPHA] = alpha = normalise(v)

        rho = np.hypot(state[_RHO_BAR], beta)
        cosine, sine = state[_RHO_BAR] / rho, beta / rho
        update(x, 1.0, w, cosine * state[_PHI_BAR] / rho)
        update(w, -sine * alpha / rho, v, 1.0)
        state[_RHO_BAR] = -cosine * alpha
        state[_PHI_BAR] = residual = sine * state[_PHI_BAR]
        state[_NORMAL_RESIDUAL] = residual * alpha * abs(cosine)

        # One step past machine precision, rounding errors in the null space start to be fitted.
        noise = 2 * state[_PRECISION] * state[_FROBENIUS]
        if not (state[_NORMAL_RESIDUAL] > noise * residual > 0 and residual > noise * norm(x)):
            state[_FINISHED] = 1.0
            return i + 1
    return len(out)


def conjugate_gradients(
    operator: Routine,
    weight: float,
    rhs: Vector,
    tolerance: float,
    budget: int,
    work: int,
    shift: float = 1.0,
    watch: Callable[[int], None] | None = None,
) -> tuple[Vector, int]:
    """Solve (shift + weight · operator) x = rhs to a residual below `tolerance`, and count the products.
    `watch` is told of those of each block."""
    vectors = np.zeros((4, len(rhs)))
    vectors[1] = vectors[2] = rhs
    done, budget = 0, min(budget, 100 + 20 * len(rhs))
    while done < budget:
        block = _block(work, budget - done)
        done += (steps := _conjugate_gradients(operator.frame, shift, weight, tolerance, vectors, block))
        if watch:
            watch(steps)
        if steps < block:
            break
    return vectors[0], done


@kernel(INT(INDICES, types.float64, types.float64, types.float64, ROWS, INT))
def _conjugate_gradients(
    operator: Any, shift: float, weight: float, tolerance: float, vectors: Any, most: int
) -> int:
    x, residual, direction, image = vectors[0], vectors[1], vectors[2], vectors[3]
    square = dot(residual, residual)
    for i in range(most):
        if not np.sqrt(square) > tolerance:
            return i
        call(operator, direction, image)
        update(image, weight, direction, shift)
        length = square / dot(direction, image)
        update(x, 1.0, direction, length)
        update(residual, 1.0, image, -length)
        before, square = square, dot(residual, residual)
        update(direction, square / before, residual, 1.0)
    return most
