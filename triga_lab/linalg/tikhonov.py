"""The minimiser x_ε of ‖Ax − b‖²/2 + ε‖x‖²/2 for every ε at once: by an SVD, or by one bidiagonalisation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from triga_lab.arrays import DOUBLE, Vector, norm
from triga_lab.linalg.krylov import LinearSystem

_STORED = 40_000_000  # numbers of the Krylov basis: 320 MB. A larger one is computed twice.


class Measures(NamedTuple):
    """Of x_ε, with r = b − A x_ε."""

    residual: float  # ‖r‖
    norm: float  # ‖x_ε‖
    derivative: float  # of ‖x_ε‖² in ε
    sensitivity: float  # ‖ε dx_ε/dε‖
    b_dot_r: float
    error: float  # a bound on the relative error of x_ε


class Tikhonov(ABC):
    """`lowest` and `highest` are the squares of the least and the greatest singular value seen."""

    lowest = highest = 0.0
    gradients = 0  # pairs of products with A and Aᵀ
    complete = True  # there is nothing more to find

    @abstractmethod
    def measures(self, eps: float) -> Measures: ...

    @abstractmethod
    def solution(self, eps: float) -> Vector: ...


class BySvd(Tikhonov):
    """Singular values that are mere rounding count as 0."""

    def __init__(self, system: LinearSystem):
        A, b = system.dense(), system.b
        left, sigma, right = np.linalg.svd(A, full_matrices=False)
        kept = sigma > system.precision * max(16, math.sqrt(max(A.shape))) * sigma.max(initial=0)
        self._sigma, self._right, self._c = sigma[kept], right[kept], b @ left[:, kept]
        self._floor = norm(b - left[:, kept] @ self._c) ** 2
        self.lowest, self.highest = self._sigma[[-1, 0]] ** 2 if kept.any() else (0.0, 0.0)

    def measures(self, eps: float) -> Measures:
        inverse = 1 / (self._sigma**2 + eps)
        y, r = self._sigma * self._c * inverse, eps * inverse * self._c
        residual, b_dot_r = math.sqrt(r @ r + self._floor), float(r @ self._c + self._floor)
        return Measures(residual, norm(y), -2 * float(y * y @ inverse), norm(eps * inverse * y), b_dot_r, 0.0)

    def solution(self, eps: float) -> Vector:
        return self._sigma * self._c / (self._sigma**2 + eps) @ self._right

    def fitted(self, eps: float) -> float:
        """The trace of the map from b to A x_ε: the number of directions that x_ε fits."""
        return float(np.sum(self._sigma**2 / (self._sigma**2 + eps)))


class ByBidiagonalisation(Tikhonov):
    """Golub and Kahan's AV = UB, started from b. For each ε it gives the iterate of LSQR with that damping.

    The basis loses its orthogonality, which delays x_ε and its measures as it does LSQR, but spoils neither.
    """

    complete = False

    def __init__(self, system: LinearSystem, storing: bool = True):
        self._system, self._steps = system, _steps(system)
        self._alphas: list[float] = []
        self._betas: list[float] = []
        self._basis: list[Vector] | None = [] if storing else None
        self.extend(2)

    def extend(self, count: int) -> None:
        """Take so many more steps, or fewer if that exhausts the Krylov space."""
        from scipy.linalg import eigvalsh_tridiagonal

        for _ in range(0 if self.complete else count):
            beta, alpha, v = next(self._steps)
            self._betas.append(beta)
            self._alphas.append(alpha)
            self.gradients += 1
            if self._basis is not None:
                self._basis.append(v)
                if len(self._basis) * len(v) > _STORED:
                    self._basis = None
            scale = max(self._alphas[0], *self._betas[1:2], 0.0)
            if alpha <= DOUBLE * scale or (len(self._betas) > 1 and beta <= DOUBLE * scale):
                self.complete = True
                break
        alphas, betas = np.array(self._alphas), np.array(self._betas)
        self._diagonal, self._below = alphas[:-1], betas[1:]  # of B, whose last step only bounds the error
        self._band = np.array([alphas[:-1] ** 2 + betas[1:] ** 2, alphas[1:] * betas[1:]])  # of BᵀB
        if last := len(self._diagonal):
            least, most = (
                eigvalsh_tridiagonal(self._band[0], self._band[1, :-1], "i", (i, i))[0] for i in (0, last - 1)
            )
            # BᵀB has the squares of the singular values, so it loses the small ones to rounding.
            self.lowest, self.highest = max(least, 1e3 * self._system.precision**2 * most, 1e-13 * most), most

    def measures(self, eps: float) -> Measures:
        if not self.highest:
            return Measures(self._betas[0], 0.0, 0.0, 0.0, self._betas[0] ** 2, 0.0)
        y = self._coordinates(eps)
        w = self._solve(eps, y)
        r = np.append(-self._diagonal * y, 0) - np.append(-self._betas[0], self._below * y)
        error = 0.0 if self.complete else abs(self._band[1, -1] * y[-1]) / eps / (norm(y) or 1.0)
        return Measures(norm(r), norm(y), -2 * float(y @ w), eps * norm(w), self._betas[0] * r[0], error)

    def solution(self, eps: float) -> Vector:
        x = np.zeros(self._system.shape[1])
        basis = (v for _, _, v in _steps(self._system)) if self._basis is None else self._basis
        for weight, v in zip(self._coordinates(eps) if self.highest else (), basis, strict=False):
            x += weight * v
            if self._basis is None:  # v was computed again
                self.gradients += 1
        return x

    def _coordinates(self, eps: float) -> Vector:
        return self._solve(eps, np.eye(1, len(self._diagonal))[0] * self._alphas[0] * self._betas[0])

    def _solve(self, eps: float, v: Vector) -> Vector:
        """(BᵀB + ε)⁻¹ v."""
        from scipy.linalg import solveh_banded

        band = self._band + np.array([[eps], [0.0]])
        return solveh_banded(band, v, lower=True, check_finite=False) if len(v) > 1 else v / band[0]


def _steps(system: LinearSystem) -> Iterator[tuple[float, float, Vector]]:
    """β_k, α_k and v_k."""
    u, v, beta = system.b, np.zeros(system.shape[1]), norm(system.b)
    while True:
        u = u / (beta or 1.0)
        v = system.adjoint(u) - beta * v
        alpha = norm(v)
        v = v / (alpha or 1.0)
        yield beta, alpha, v
        u = system.forward(v) - alpha * u
        beta = norm(u)
