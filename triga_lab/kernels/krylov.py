"""Blocks of steps of the Krylov methods in `linalg/krylov.py`. Each returns how many it has taken."""

from typing import Any

import numpy as np
from numba import types

from triga_lab.kernels.compiler import INDICES, INT, ROWS, VECTOR, kernel
from triga_lab.kernels.routine import call
from triga_lab.kernels.vectors import dot, norm, normalise, update

ALPHA, RHO_BAR, PHI_BAR, FROBENIUS, NORMAL_RESIDUAL, FINISHED, PRECISION = range(7)  # LSQR's state


@kernel(INT(INDICES, ROWS, types.float64, ROWS))
def lanczos_steps(operator: Any, vectors: Any, beta: float, out: Any) -> int:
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


@kernel(INT(INDICES, INDICES, ROWS, ROWS, VECTOR, ROWS))
def lsqr_steps(forward: Any, adjoint: Any, in_range: Any, in_domain: Any, state: Any, out: Any) -> int:
    u, image = in_range[0], in_range[1]
    v, preimage, w, x = in_domain[0], in_domain[1], in_domain[2], in_domain[3]
    for i in range(len(out)):
        call(forward, v, image)
        update(u, -state[ALPHA], image, 1.0)
        beta = normalise(u)
        out[i, 0], out[i, 1] = state[ALPHA], beta
        state[FROBENIUS] = np.hypot(state[FROBENIUS], np.hypot(state[ALPHA], beta))
        call(adjoint, u, preimage)
        update(v, -beta, preimage, 1.0)
        state[ALPHA] = alpha = normalise(v)

        rho = np.hypot(state[RHO_BAR], beta)
        cosine, sine = state[RHO_BAR] / rho, beta / rho
        update(x, 1.0, w, cosine * state[PHI_BAR] / rho)
        update(w, -sine * alpha / rho, v, 1.0)
        state[RHO_BAR] = -cosine * alpha
        state[PHI_BAR] = residual = sine * state[PHI_BAR]
        state[NORMAL_RESIDUAL] = residual * alpha * abs(cosine)

        # One step past machine precision, rounding errors in the null space start to be fitted.
        noise = 2 * state[PRECISION] * state[FROBENIUS]
        if not (state[NORMAL_RESIDUAL] > noise * residual > 0 and residual > noise * norm(x)):
            state[FINISHED] = 1.0
            return i + 1
    return len(out)


@kernel(INT(INDICES, types.float64, types.float64, types.float64, ROWS, INT))
def cg_steps(operator: Any, shift: float, weight: float, tolerance: float, vectors: Any, most: int) -> int:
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
