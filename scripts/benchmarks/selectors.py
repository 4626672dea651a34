"""Other ways to the minimum-norm solution. Each returns x and its seconds, or None if it does not apply.

Those that need a Tikhonov term take the one that is 1e-9 of L.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, sparse

from benchmarks.ordinary import Spec, build
from benchmarks.select_cases import Omega

_EPS, _SECONDS = 1e-9, 10.0
Answer = tuple[Any, float] | None


def _timed(work: Callable[[], Any]) -> Answer:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def nnls(s: Spec, lipschitz: float) -> Answer:
    n = s.A.shape[1]
    if s.loss == "squares" and s.lower == 0 and s.upper == np.inf:
        stacked = np.vstack([s.A, np.sqrt(_EPS * lipschitz) * np.eye(n)]), np.append(s.b, np.zeros(n))
        return _timed(lambda: optimize.nnls(*stacked, maxiter=30 * n)[0])
    if s.loss not in ("hinge", "halfspaces"):
        return None
    rows, floor = (s.A * s.b[:, np.newaxis], np.ones(len(s.b))) if s.loss == "hinge" else (-s.A, -s.b)

    def least_distance() -> Any:
        system, target = np.vstack([rows.T, floor]), np.append(np.zeros(n), 1)
        residual = system @ optimize.nnls(system, target, maxiter=30 * len(rows))[0] - target
        return -residual[:-1] / residual[-1]

    return _timed(least_distance)


def lbfgsb(s: Spec, lipschitz: float) -> Answer:
    """An ℓ1 term becomes bounds on the positive and the negative part of x."""
    problem, eps, n = build(s)[0], _EPS * lipschitz * bool(s.weight or s.lower == 0), s.A.shape[1]
    signs = np.array([1.0, -1] if s.weight else [1.0])

    def both(z: Any) -> Any:
        x = signs @ z.reshape(-1, n)
        slope = np.outer(signs, problem.gradient(x) + eps * x).ravel() + s.weight
        return problem.value(x) + eps * (x @ x) / 2 + s.weight * z.sum(), slope

    given = {"jac": True, "method": "L-BFGS-B", "options": {"ftol": 0, "gtol": 0, "maxiter": 5000}}
    bounds = optimize.Bounds(0 if s.weight else s.lower, s.upper)
    start = np.zeros(n * len(signs))
    return _timed(lambda: signs @ optimize.minimize(both, start, bounds=bounds, **given).x.reshape(-1, n))


def scikit_learn(s: Spec, lipschitz: float) -> Answer:
    from sklearn.linear_model import ElasticNet, LogisticRegression

    eps, m = _EPS * lipschitz, len(s.b)
    if s.loss == "squares" and s.weight:
        total = s.weight + eps
        model = ElasticNet(
            total / m, l1_ratio=s.weight / total, fit_intercept=False, tol=1e-12, max_iter=5000
        )
    elif s.loss == "logistic" and not s.weight:
        model = LogisticRegression(C=1 / (eps * m), fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    else:
        return None
    return _timed(lambda: model.fit(s.A, s.b).coef_.ravel())


def clarabel(s: Spec, lipschitz: float) -> Answer:
    x, spent = two_stages(s)
    return None if x is None else (x, spent)


def two_stages(s: Spec, omega: Omega | None = None) -> tuple[Any, float]:
    """A minimiser, and then the x with its Ax and its ℓ1 norm that is shortest, or has the least `omega`.
    It is None if Clarabel fails. The modelling is not timed, and neither is a stage that raises an error."""
    import cvxpy

    cp: Any = cvxpy
    x, spent = cp.Variable(s.A.shape[1]), 0.0

    def minimise(objective: Any, constraints: list[Any]) -> None:
        nonlocal spent
        program = cp.Problem(cp.Minimize(objective), constraints)
        program.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12, time_limit=_SECONDS)
        spent += program.solver_stats.solve_time

    def outer() -> Any:
        if omega is None:
            return cp.sum_squares(x)
        squares = 0 if omega.D is None else cp.sum_squares(omega.D @ x - omega.d) / 2
        return squares + (omega.l1 * cp.norm1(x) if omega.l1 else 0)

    z = sparse.csr_array(s.A) @ x
    limits = [x >= s.lower] * (s.lower > -np.inf) + [x <= s.upper] * (s.upper < np.inf)
    sets = {
        "hinge": lambda: [cp.multiply(s.b, z) >= 1],
        "halfspaces": lambda: [z <= s.b],
        "balls": lambda: [cp.norm(x - centre) <= radius for centre, radius in zip(s.A, s.b, strict=True)],
    }
    losses = {
        "squares": lambda: cp.sum_squares(z - s.b) / 2,
        "logistic": lambda: cp.sum(cp.logistic(-cp.multiply(s.b, z))) / len(s.b),
        "huber": lambda: cp.sum(cp.huber(z - s.b, s.width)) / 2,
        "quartic": lambda: cp.norm(z - s.b, 4),
        "lse": lambda: s.width * cp.log_sum_exp((z - s.b) / s.width),
    }
    try:
        if s.loss in sets:
            limits += sets[s.loss]()
        else:
            minimise(losses[s.loss]() + (s.weight * cp.norm1(x) if s.weight else 0), limits)
            limits += [z == s.A @ x.value] + [cp.norm1(x) <= np.abs(x.value).sum()] * bool(s.weight)
        minimise(outer(), limits)
    except (cp.SolverError, ValueError):
        return None, spent
    return x.value, spent


PEERS = {"SciPy's nnls": nnls, "L-BFGS-B": lbfgsb, "scikit-learn": scikit_learn, "Clarabel": clarabel}
