"""46 ordinary convex problems with many minimisers. `tests/reference/min_norm.npz` has their x*, which
Clarabel found and the optimality conditions verify to 4e-14."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from triga_lab import L1, Box, LeastSquares, Logistic, NonNegative, Smooth, SquaredHinge
from triga_lab.datasets import load


@dataclass
class Spec:
    """loss(Ax; b) + weight ‖x‖₁ on lower ≤ x ≤ upper. For `balls`, A holds the centres and b the radii."""

    loss: str
    A: np.ndarray
    b: np.ndarray
    weight: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf
    width: float = 1.0  # Huber's threshold, or the temperature of log-sum-exp
    exact: np.ndarray | None = None  # a feasible x with Ax = b, if the data were made from one


def build(s: Any) -> Any:
    A, b, n = s.A, s.b, s.A.shape[1]
    prox: Any = L1(s.weight) if s.weight else Box(s.lower, s.upper) if s.upper < np.inf else None
    prox = prox or (NonNegative() if s.lower == 0 else None)
    kinds: Any = {"squares": LeastSquares, "logistic": Logistic, "hinge": SquaredHinge}
    if own := kinds.get(s.loss):
        return own(sparse.csr_array(A), b), prox
    L, w = np.linalg.norm(A, 2) ** 2, s.width
    if s.loss == "huber":

        def value(x: Any) -> Any:
            r = np.abs(A @ x - b)
            return np.where(r < w, r * r / 2, w * (r - w / 2)).sum()

        return Smooth(value, lambda x: A.T @ np.clip(A @ x - b, -w, w), n, L), prox
    if s.loss == "lse":
        L = min(L / 2, (A * A).sum(axis=1).max()) / w
        return Smooth(
            lambda x: w * logsumexp((A @ x - b) / w), lambda x: A.T @ softmax((A @ x - b) / w), n, L
        ), prox
    if s.loss == "halfspaces":  # Ax ≤ b, with unit rows

        def over(x: Any) -> Any:
            return np.maximum(A @ x - b, 0)

        return Smooth(lambda x: over(x) @ over(x) / 2, lambda x: A.T @ over(x), n, L), prox
    if s.loss == "quartic":  # L holds wherever f(x) ≤ f(0)
        L *= 3 * np.sqrt((b**4).sum())
        return Smooth(lambda x: ((A @ x - b) ** 4).sum() / 4, lambda x: A.T @ (A @ x - b) ** 3, n, L), prox
    assert s.loss == "balls"

    def gradient(x: Any) -> Any:
        far = np.linalg.norm(x - A, axis=1)
        return (1 - b / np.maximum(far, b)) @ (x - A)

    return Smooth(
        lambda x: (np.maximum(np.linalg.norm(x - A, axis=1) - b, 0) ** 2).sum() / 2, gradient, n, len(b)
    ), prox


def rng(seed: Any = 0) -> Any:
    return np.random.default_rng(seed)


def matrix(name: Any) -> Any:
    return load(name)[0].toarray()


def table(name: Any, rows: Any = None) -> Any:
    A, y = load(name)
    return A[:rows].toarray(), np.where(y[:rows] == y.max(), 1.0, -1.0)


def intercept(A: Any) -> Any:
    return np.column_stack([A, np.ones(len(A))])


def one_hot(A: Any, levels: Any = 5) -> Any:
    """Each column with 3 to `levels` values becomes a full set of dummies; and an intercept is added."""
    parts = [c[:, None] == u if 2 < len(u := np.unique(c)) <= levels else c[:, None] for c in A.T]
    return intercept(np.hstack(parts).astype(float))


def repeated(A: Any, every: Any = 3) -> Any:
    return np.hstack([A, A[:, ::every]])


def standard(A: Any) -> Any:
    return (A - A.mean(axis=0)) / A.std(axis=0)


def gaussian(m: Any, n: Any, rank: Any = None) -> Any:
    g = rng(1).standard_normal
    return g((m, n)) if rank is None else g((m, rank)) @ g((rank, n)) / np.sqrt(rank)


def blur(m: Any = 60, n: Any = 240, sigma: Any = 3.0) -> Any:
    """A Gaussian blur, sampled at every fourth point."""
    return np.exp(-0.5 * ((np.linspace(0, n - 1, m)[:, None] - np.arange(n)) / sigma) ** 2)


def tomography(side: Any = 24, angles: Any = 6) -> tuple[Any, Any]:
    """Parallel beams from a few angles, and a phantom with values in [0, 1]."""
    u, v = (c.ravel() for c in np.meshgrid(*[np.arange(side) - (side - 1) / 2] * 2))
    bins = np.arange(-0.75 * side, 0.75 * side)[:, None]
    turns = np.pi * (np.arange(angles) + 0.3) / angles
    A = np.vstack([np.maximum(1 - np.abs(u * np.cos(t) + v * np.sin(t) - bins), 0) for t in turns])
    x = 0.05 + 0.35 * (np.hypot(u, 1.2 * v) < 0.45 * side) + 0.6 * (np.hypot(u - 3, v + 2) < 0.15 * side)
    return A[A.any(axis=1)], x


def bounded(A: Any, x: Any = None, noise: Any = 0.0, upper: Any = np.inf) -> Any:
    """Least squares on 0 ≤ x ≤ upper, with data from a signal that has about 30% zeros."""
    A, g = matrix(A) if isinstance(A, str) else A, rng()
    if x is None:
        x = np.clip(0.5 + g.standard_normal(A.shape[1]), 0, upper)
    b = A @ x
    b = b + noise * np.sqrt(np.mean(b**2)) * g.standard_normal(len(b))
    return Spec("squares", A, b, lower=0.0, upper=upper, exact=None if noise else x)


def response(A: Any, outliers: Any = 0.0) -> Any:
    g = rng(2)
    spread = np.where(A.std(axis=0) > 0, A.std(axis=0), 1)
    b = A @ (g.standard_normal(A.shape[1]) * (g.random(A.shape[1]) < 0.3) / spread)
    return b + g.standard_normal(len(b)) * np.where(g.random(len(b)) < outliers, 20, 0.5)


def lasso(A: Any, b: Any = None, share: Any = 0.05) -> Any:
    b = response(A) if b is None else b
    return Spec("squares", A, b, weight=share * np.abs(A.T @ b).max())


def on(name: Any, features: Any = lambda A: A, rows: Any = None) -> tuple[Any, Any]:
    A, y = table(name, rows)
    return features(A), y


def averaged(A: Any) -> Any:
    """With the means of neighbouring columns as further columns."""
    return np.hstack([A, (A[:, 0:-1:2] + A[:, 1::2]) / 2])


def common(A: Any) -> Any:
    """Without the rare dummies, which separate the classes."""
    return A[:, A.sum(axis=0) >= 150]


def quadratic(A: Any) -> Any:
    i, j = np.triu_indices(A.shape[1])
    return intercept(np.hstack([A, A[:, i] * A[:, j]]))


def huber(A: Any, **bounds: Any) -> Any:
    return Spec("huber", A, response(A, outliers=0.1), width=1.345, **bounds)


def soft_chebyshev(A: Any, b: Any, width: Any) -> Any:
    return Spec("lse", np.vstack([A, -A]), np.concatenate([b, -b]), width=width)


def halfspaces(A: Any) -> Any:
    A, g = A / np.linalg.norm(A, axis=1, keepdims=True), rng(3)
    return Spec("halfspaces", A, A @ g.standard_normal(A.shape[1]) + 0.3 * g.random(len(A)))


def balls(count: Any, n: Any, slack: Any) -> Any:
    g = rng(4)
    inside = g.standard_normal(n)
    centres = inside + 2 * g.standard_normal((count, n))
    return Spec("balls", centres, np.linalg.norm(centres - inside, axis=1) * (1 + slack))


def quartic(A: Any, noise: Any) -> Any:
    x = rng(5).standard_normal(A.shape[1]) / np.sqrt(A.shape[1])
    return Spec("quartic", A, A @ x + noise * rng(6).standard_normal(len(A)), exact=None if noise else x)


SPECS: dict[str, Callable[[], Spec]] = {
    "nnls/lp_afiro": lambda: bounded("LPnetlib/lp_afiro"),
    "nnls/lpi_itest6": lambda: bounded("LPnetlib/lpi_itest6"),
    "nnls/lp_e226": lambda: bounded("LPnetlib/lp_e226"),
    "nnls/lp_modszk1": lambda: bounded("LPnetlib/lp_modszk1"),
    "nnls/gams10a_noisy": lambda: bounded("Meszaros/gams10a", noise=0.05),
    "nnls/D_10": lambda: bounded("JGD_SL6/D_10"),
    "nnls/Maragal_3_noisy": lambda: bounded("NYPA/Maragal_3", noise=0.01),
    "nnls/gaussian": lambda: bounded(gaussian(100, 300)),
    "nnls/deblur": lambda: bounded(blur()),
    "box/lp_afiro_noisy": lambda: bounded("LPnetlib/lp_afiro", noise=0.05, upper=1.0),
    "box/lp_e226": lambda: bounded("LPnetlib/lp_e226", upper=1.0),
    "box/abb313_noisy": lambda: bounded("HB/abb313", noise=0.01, upper=1.0),
    "box/dwt_193": lambda: bounded("HB/dwt_193", upper=1.0),
    "box/Erdos971": lambda: bounded("Pajek/Erdos971", upper=1.0),
    "box/tomography": lambda: bounded(*tomography(), upper=1.0),
    "lasso/gaussian_repeated": lambda: lasso(repeated(gaussian(100, 300))),
    "lasso/sonar_averaged": lambda: lasso(*on("sonar_scale", averaged), share=0.01),
    "lasso/colon_repeated": lambda: lasso(*on("colon-cancer", lambda A: repeated(A[:, :750]))),
    "lasso/mushrooms": lambda: lasso(*on("mushrooms"), share=0.001),
    "lasso/diabetes_raw_repeated": lambda: lasso(
        *on("diabetes", lambda A: intercept(repeated(A))), share=0.001
    ),
    "lasso/german_raw_repeated": lambda: lasso(
        *on("german.numer", lambda A: one_hot(repeated(A))), share=0.001
    ),
    "logistic/heart_one_hot": lambda: Spec("logistic", *on("heart_scale", one_hot)),
    "logistic/a9a_common": lambda: Spec("logistic", *on("a9a", common, 5000)),
    "logistic/german_raw_one_hot": lambda: Spec("logistic", *on("german.numer", one_hot)),
    "logistic/svmguide3_repeated": lambda: Spec(
        "logistic", *on("svmguide3", lambda A: intercept(repeated(A)))
    ),
    "logistic/diabetes_raw_averaged": lambda: Spec(
        "logistic", *on("diabetes", lambda A: intercept(averaged(A)))
    ),
    "l1logistic/a9a": lambda: Spec("logistic", *on("a9a", rows=3000), weight=1e-3),
    "l1logistic/mushrooms_repeated": lambda: Spec("logistic", *on("mushrooms", repeated), weight=1e-3),
    "l1logistic/german_raw_repeated": lambda: Spec(
        "logistic", *on("german.numer", lambda A: one_hot(repeated(A))), weight=1e-3
    ),
    "l1logistic/heart_repeated": lambda: Spec("logistic", *on("heart_scale", repeated), weight=1e-2),
    "hinge/colon": lambda: Spec("hinge", *on("colon-cancer")),
    "hinge/mushrooms": lambda: Spec("hinge", *on("mushrooms")),
    "hinge/sonar": lambda: Spec("hinge", *on("sonar_scale", intercept)),
    "hinge/splice_one_hot": lambda: Spec("hinge", *on("splice", one_hot)),
    "hinge/heart_quadratic": lambda: Spec("hinge", *on("heart_scale", quadratic)),
    "huber/heart_one_hot": lambda: huber(on("heart_scale", one_hot)[0]),
    "huber/german_raw_one_hot": lambda: huber(on("german.numer", one_hot)[0]),
    "huber/low_rank_nonnegative": lambda: huber(gaussian(200, 80, rank=30), lower=0.0),
    "lse/low_rank": lambda: Spec("lse", gaussian(300, 100, rank=40), rng(7).standard_normal(300)),
    "lse/heart_chebyshev": lambda: soft_chebyshev(A := on("heart_scale", one_hot)[0], response(A), 0.1),
    "feasibility/gaussian_halfspaces": lambda: halfspaces(gaussian(200, 50)),
    "feasibility/lp_e226_halfspaces": lambda: halfspaces(matrix("LPnetlib/lp_e226")),
    "feasibility/balls_20x50": lambda: balls(20, 50, 0.02),
    "feasibility/balls_3x2": lambda: balls(3, 2, 0.1),
    "quartic/consistent": lambda: quartic(gaussian(20, 50), 0.0),
    "quartic/l4_regression": lambda: quartic(gaussian(200, 60, rank=30), 0.5),
}
SOLUTIONS = Path(__file__).parents[2] / "tests/reference/min_norm.npz"
