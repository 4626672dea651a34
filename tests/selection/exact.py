"""Small, badly scaled problems whose data are exact in float64, and their x* in 150-digit arithmetic."""

import mpmath
import numpy as np

import triga_lab as lab

KINDS = ["built in", "smooth", "own prox"]


def draw(seed):
    """A, b, the ℓ1 weight, the bounds, the anchor and rtol."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 7), rng.integers(2, 8)
    rank = rng.integers(1, min(m, n) + 1)
    A = (rng.integers(-4, 5, (m, rank)) @ rng.integers(-4, 5, (rank, n))).astype(float)
    shape = rng.integers(4)
    if shape in (0, 1):  # nearly dependent columns
        A = A * 2.0 ** rng.integers(4, 17) + rng.integers(-4, 5, (m, n)) * (rng.random(n) < 0.7)
    if shape in (1, 2):
        A *= 2.0 ** (rng.integers(-12, 13, n) * (rng.random(n) < 0.5))
    if shape == 3:
        A *= 2.0 ** rng.integers(-8, 9, (m, 1))
    unit = 2.0 ** rng.choice([0, 0, -10, 6])
    b = A @ rng.integers(-3, 4, n) * unit + rng.integers(-4, 5, m) * rng.choice([0, 0, 1, 64])
    lower = rng.integers(-3, 2, n) * unit
    upper = lower + rng.integers(0, 5, n) * unit
    unbounded = rng.choice([0.2, 0.5, 1])
    lower[rng.random(n) < unbounded], upper[rng.random(n) < unbounded] = -np.inf, np.inf
    weight = 0.0
    if rng.random() < 0.3:
        weight, lower, upper = 2.0 ** rng.integers(-10, 8), np.full(n, -np.inf), np.full(n, np.inf)
    anchor = rng.integers(-4, 5, n) * unit * rng.choice([0, 0, 1, 32])
    return A, b, weight, lower, upper, anchor, rng.choice([1e-2, 1e-4, 1e-6, 1e-6])


def run(kind, A, b, weight, lower, upper, anchor, rtol):
    problem, prox = lab.LeastSquares(A, b), lab.L1(weight) if weight else lab.Box(lower, upper)
    if kind == "smooth":
        problem = lab.Smooth(lambda x: np.sum((A @ x - b) ** 2) / 2, lambda x: A.T @ (A @ x - b), A.shape[1])
    if kind == "own prox":
        prox = prox.__call__
    elif not weight and np.isinf([lower, upper]).all():
        prox = None
    return lab.min_norm(problem, prox, rtol, anchor=anchor, max_iter=3000, progress=False)


@mpmath.workdps(150)
def solution(A, b, weight, lower, upper, anchor, rtol=None):
    """The minimiser of f + g + 1e-60 ‖x − anchor‖²/2, by the primal active-set method."""
    n, eps, M = A.shape[1], mpmath.mpf(10) ** -60, mpmath.matrix(A.tolist())
    H, c = (
        M.T * M + eps * mpmath.eye(n),
        M.T * mpmath.matrix(b.tolist()) + eps * mpmath.matrix(anchor.tolist()),
    )
    x, free = mpmath.matrix(np.clip(0, lower, upper).tolist()), {}  # a free coordinate's sign, at its release
    while True:
        slope = H * x - c
        if free:
            block = mpmath.matrix([[H[i, j] for j in free] for i in free])
            d = dict(
                zip(free, mpmath.lu_solve(block, [-slope[j] - weight * free[j] for j in free]), strict=True)
            )
            ends = {
                j: 0 if weight and d[j] * free[j] < 0 else float((upper if d[j] > 0 else lower)[j]) for j in d
            }
            t, blocked = min([((ends[j] - x[j]) / d[j], j) for j in d if d[j]] + [(1, -1)])
            for j in d:
                x[j] += t * d[j]
            if blocked >= 0:
                x[blocked] = ends[blocked]
                del free[blocked]
                continue
            slope = H * x - c
        moves = [(j, way) for j in range(n) if j not in free for way in (1, -1)]
        allowed = [(j, way) for j, way in moves if x[j] != float((upper if way > 0 else lower)[j])]
        rate, j, way = min(((way * slope[j] + weight, j, way) for j, way in allowed), default=(0, 0, 0))
        if rate > -(mpmath.mpf(10) ** -100):
            return np.array([float(value) if abs(value) > 1e-35 else 0.0 for value in x])
        free[j] = way


def error(x, best, anchor):
    return np.linalg.norm(x - best) / (max(np.linalg.norm(best), 1e-3 * np.linalg.norm(anchor)) or 1.0)
