import numpy as np
import pytest
from scipy import optimize, special
from sklearn.linear_model import Lasso

from tests.support import deficient, plain_triga, relative
from triga_lab import (
    L1,
    Box,
    LeastSquares,
    Logistic,
    NonNegative,
    Power,
    RestartedNag,
    SquaredHinge,
    Triga,
    solve,
)

STEP = 0.9
PROXES = [
    (NonNegative(), lambda v: np.maximum(v, 0)),
    (Box(-0.1, np.linspace(0, 1, 40)), lambda v: np.clip(v, -0.1, np.linspace(0, 1, 40))),
    (L1(0.01), lambda v: np.sign(v) * np.maximum(np.abs(v) - 0.01 * STEP, 0)),
]


@pytest.mark.parametrize(("prox", "plain"), PROXES)
def test_iterates_and_the_stop_are_a_plain_loops(prox, plain):
    A, b, x0 = deficient()
    y = np.sign(b)
    for problem, gradient in [
        (LeastSquares(A, b), lambda x: A.T @ (A @ x - b)),
        (SquaredHinge(A, y), lambda x: -A.T @ (y * np.maximum(1 - y * (A @ x), 0))),
        (Logistic(10 * A, y), lambda x: -10 * A.T @ (y * special.expit(-10 * y * (A @ x))) / 30),
    ]:
        expected = plain_triga(gradient, x0, STEP, 1.95, 20_000, 1e-4, plain)
        result = solve(problem, Triga(Power(1.95)), x0=x0, step=STEP, tol=1e-4, prox=prox)
        assert result.iterations == len(expected) - 1 and result.status == "converged"
        assert relative(result.x, expected[-1]) < 1e-9
    np.testing.assert_allclose(prox(x0, STEP), plain(x0))


def test_other_libraries_reach_the_same_minimum():
    A, b, x0 = deficient(40, 10, 10)
    problem = LeastSquares(A, b)
    lasso = Lasso(0.05 / 40, fit_intercept=False, tol=1e-14, max_iter=10**6).fit(A, b).coef_
    for prox, expected in [(L1(0.05), lasso), (NonNegative(), optimize.nnls(A, b)[0])]:
        result = solve(problem, RestartedNag(), x0=np.abs(x0), prox=prox, tol=1e-12, reference=expected)
        assert result.relative_error < 1e-8
        np.testing.assert_allclose(result.trace.gap, result.trace.value - result.trace.value[-1], atol=1e-11)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Box(1, 0), "lower must be at most upper"),
        (lambda: L1(-1), "weight must be finite and at least 0"),
        (lambda: Box([0, 0]), "lower must be a vector of length 40"),
        (lambda: abs, "prox must"),
    ],
)
def test_bad_proxes(make, name):
    with pytest.raises((ValueError, TypeError), match=name):
        solve(LeastSquares(*deficient()[:2]), RestartedNag(), prox=make())
