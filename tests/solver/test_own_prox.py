import numpy as np
import pylops
import pyproximal
import pytest
from pyproximal.optimization.primal import ProximalGradient

from tests.support import deficient, plain_triga, relative
from triga_lab import (
    L1,
    AdaptiveGradient,
    LeastSquares,
    Nag,
    NonNegative,
    Power,
    RestartedNag,
    Triga,
    min_norm,
    solve,
)

A, B, X0 = deficient(40, 12, 12)
PROBLEM = LeastSquares(A, B)
OPERATORS = {
    "simplex": (pyproximal.Simplex(12, 1), lambda x: 0),
    "ball": (pyproximal.EuclideanBall(np.zeros(12), 0.7), lambda x: 0),
    "l1": (pyproximal.L1(0.05), lambda x: 0.05 * np.abs(x).sum()),
    "l21": (pyproximal.L21(3, 0.05), lambda x: 0.05 * np.linalg.norm(x.reshape(3, -1), axis=0).sum()),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_pyproximals_operators(name):
    operator, g = OPERATORS[name]
    expected = plain_triga(
        lambda x: A.T @ (A @ x - B), X0, 0.9, 1.5, 60, prox=lambda v: operator.prox(v, 0.9)
    )
    result = solve(
        PROBLEM, Triga(Power(1.5)), x0=X0, step=0.9, prox=operator, max_iter=60, tol=0, trace="all"
    )
    assert relative(result.x, expected[-1]) < 1e-6 and result.prox is operator and result.prox_calls == 60
    values = [np.sum((A @ x - B) ** 2) / 2 + g(x) for x in expected]
    np.testing.assert_allclose(result.trace.value[1:], values[1:], rtol=1e-7)
    assert np.isinf(result.trace.value[0]) == (name in ("simplex", "ball"))

    smooth = pyproximal.L2(pylops.MatrixMult(A), B)
    theirs = ProximalGradient(smooth, operator, X0, tau=0.9, niter=1000, acceleration="fista")
    ours = solve(PROBLEM, RestartedNag(), x0=X0, prox=operator, reference=theirs)
    assert ours.status == "converged" and ours.relative_error < 1e-3 and abs(ours.trace.gap[-1]) < 1e-5


def test_a_function_is_the_mapping_itself():
    def shrink(x, step):
        x -= np.clip(x, -0.05 * step, 0.05 * step)
        return x

    mine, ours = (solve(PROBLEM, Nag(), x0=X0, prox=prox, reference=X0) for prox in (shrink, L1(0.05)))
    assert mine.iterations == ours.iterations and relative(mine.x, ours.x) < 1e-12
    assert mine.trace.value[-1] == pytest.approx(PROBLEM.value(mine.x)) and "f alone" in mine.message
    assert mine.trace.gap is None and mine.relative_error == pytest.approx(ours.relative_error)


def test_min_norm_takes_an_own_prox():
    twins = LeastSquares([[1.0, 1.0, 0.0]], [3.0])
    for prox, expected in [
        (pyproximal.L1(1.0), [1, 1, 0]),
        (lambda x, step: np.clip(x, 0, [1, 5, 5]), [1, 2, 0]),
    ]:
        result = min_norm(twins, prox)
        assert result.status == "converged" and np.allclose(result.x, expected, atol=3e-6)


@pytest.mark.parametrize("name", ["__call__", "prox"])
def test_an_overridden_mapping_is_used(name):
    def quadrant(self, x, step=1.0):
        return np.maximum(x, 0) / max(1, np.linalg.norm(np.maximum(x, 0)))

    prox, problem = type("Quadrant", (NonNegative,), {name: quadrant})(), LeastSquares(np.eye(2), [3, 4])
    for result in (solve(problem, Nag(), prox=prox), min_norm(problem, prox)):
        np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-5)


@pytest.mark.parametrize(
    "prox", [NonNegative, "l1", lambda x: x, lambda x, step: x[1:], lambda x, step: None]
)
def test_a_bad_prox_is_named(prox):
    with pytest.raises((TypeError, ValueError), match="prox must"):
        solve(PROBLEM, Nag(), prox=prox)


def test_a_prox_that_gives_nan_is_divergence():
    result = solve(PROBLEM, Nag(), prox=lambda x, step: x * np.nan)
    assert result.status == "diverged" and np.isfinite(result.x).all()


@pytest.mark.parametrize(("dim", "radius"), [(20, 1), (300, 1), (20, 0.01)])
def test_an_inexact_projection_onto_a_face_with_many_entries(dim, radius):
    rng = np.random.default_rng(1)
    M, inside = rng.standard_normal((3 * dim, dim)) / np.sqrt(3 * dim), radius * rng.dirichlet(np.ones(dim))
    problem, simplex = LeastSquares(M, M @ inside), pyproximal.Simplex(dim, radius)
    result = solve(problem, AdaptiveGradient(), prox=simplex, max_iter=300, reference=False)
    assert result.status == "converged" and np.isfinite(result.trace.value[1:]).all()
    np.testing.assert_allclose(result.x, inside, atol=1e-4)
    outside = solve(problem, Nag(), prox=simplex, x0=inside + 1e-5, max_iter=0, reference=False)
    assert outside.trace.value[0] == np.inf
