"""The user's own objective or operator."""

import pickle

import numba
import numpy as np
import pylops
import pytest
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from tests.support import deficient, plain_triga, relative
from triga_lab import (
    LeastSquares,
    Nag,
    Power,
    Smooth,
    SquaredHinge,
    Triga,
    check_gradient,
    min_norm,
    minimize_triga,
    solve,
)

A, B, X0 = deficient()
BEST = np.linalg.pinv(A) @ B


def value(x):
    return np.sum((A @ x - B) ** 2) / 2


def gradient(x):
    x *= 2  # what a function does to its argument must not matter
    return A.T @ (A @ x / 2 - B)


def own(kind):
    if kind == "operator":
        return LeastSquares(aslinearoperator(A), B)
    if kind == "pylops":
        return LeastSquares(pylops.MatrixMult(A), B)
    return Smooth(value, numba.njit(gradient) if kind == "numba" else gradient, dim=40, lipschitz=1.0)


@pytest.mark.parametrize("kind", ["python", "numba", "operator", "pylops"])
def test_solve_and_min_norm(kind):
    problem = own(kind)
    expected = plain_triga(lambda x: gradient(x.copy()), X0, 1 / 1.1, 1.95, 10**4, 1e-5)
    result = solve(problem, Triga(Power(1.95)), x0=X0, tol=1e-5)
    assert result.iterations == len(expected) - 1 and relative(result.x, expected[-1]) < 1e-9
    assert result.trace.value[-1] == pytest.approx(value(result.x)) and check_gradient(problem)
    best = min_norm(problem, anchor=X0)
    assert best.status == "converged" and relative(best.x, X0 + np.linalg.pinv(A) @ (B - A @ X0)) < 1e-6
    assert pickle.loads(pickle.dumps(problem)).value(X0) == pytest.approx(value(X0))


def test_a_large_operator_is_never_made_a_matrix():
    n = 200_000
    problem = LeastSquares(pylops.Restriction(n, np.arange(0, n, 2)) * 3.0, np.ones(n // 2))
    assert problem.lipschitz == pytest.approx(9) and problem.reference().source == "LSQR"
    np.testing.assert_allclose(min_norm(problem).x, np.tile([1 / 3, 0], n // 2), atol=1e-12)


def test_an_objective_without_a_minimiser_is_never_converged():
    result = min_norm(Smooth(lambda x: np.logaddexp(0, -x[0]), lambda x: -1 / (1 + np.exp(x)), 1, 0.25))
    assert result.status != "converged" and "no minimiser" in result.message


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_faults_in_a_gradient_reach_the_caller(wrap):
    def failing(x):
        if x[0] < 0.5:
            raise ZeroDivisionError("mine")
        return x

    with pytest.raises(ZeroDivisionError, match="mine"):
        solve(Smooth(np.sum, wrap(failing), 2, 1.0), Nag(), x0=[1, 1], step=0.01, trace="ends")
    with pytest.raises(ValueError, match="gradient must return 2"):
        solve(Smooth(np.sum, wrap(lambda x: x[:1]), 2, 1.0), Nag())
    assert solve(Smooth(np.sum, wrap(lambda x: x * np.nan), 2, 1.0), Nag()).status == "diverged"


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (LinearOperator(A.shape, A.dot, dtype=float), "rmatvec"),
        (LinearOperator(A.shape, A.dot, (1.01 * A.T).dot, dtype=float), "not the transpose"),
        (aslinearoperator(1j * A), "complex"),
    ],
)
def test_bad_operators(operator, message):
    with pytest.raises((TypeError, ValueError), match=message):
        LeastSquares(operator, B)


def test_the_checker_finds_each_fault():
    for problem, word in [
        (Smooth(value, lambda x: gradient(x) + 1e-3 * (np.arange(40) == 7), 40, 1.0), "differs"),
        (Smooth(value, gradient, 40, 0.9), "above lipschitz"),
        (Smooth(lambda x: -value(x), lambda x: -gradient(x), 40, 1.0), "not convex"),
        (Smooth(lambda x: np.nan, gradient, 40, 1.0), "differs"),
    ]:
        (fault,) = check_gradient(problem).faults
        assert word in fault
    assert check_gradient(own("python"), BEST) and check_gradient(SquaredHinge(A, B > 0))


def test_scipy_minimize():
    expected = plain_triga(lambda x: gradient(x.copy()), X0, 1 / 1.1, 1.5, 10**5, 1e-4)
    common = {"method": minimize_triga, "options": {"lipschitz": 1.0, "p": 1.5}, "tol": 1e-4}
    found = optimize.minimize(
        lambda x, c: (c * value(x), c * gradient(x)), X0, args=(1.0,), jac=True, **common
    )
    assert found.success and found.nit == len(expected) - 1 and relative(found.x, expected[-1]) < 1e-9
    assert found.fun == pytest.approx(value(found.x))

    for bounds in ([(0, None)] * 40, optimize.Bounds(0, np.inf)):
        found = optimize.minimize(value, X0, jac=gradient, bounds=bounds, **common)
        assert found.x.min() == 0 and found.fun == pytest.approx(optimize.nnls(A, B)[1] ** 2 / 2, rel=1e-5)

    def stop(intermediate_result):
        if intermediate_result.nit == 5:
            raise StopIteration

    found = optimize.minimize(value, X0, jac=gradient, callback=stop, **common)
    assert (found.status, found.nit) == (99, 5)


@pytest.mark.parametrize("name", ["value", "gradient"])
def test_an_overridden_objective_is_refused(name):
    problem = type("Mine", (LeastSquares,), {name: lambda self, x: 0})(A, B)
    for call in (lambda: solve(problem, Nag()), lambda: min_norm(problem)):
        with pytest.raises(TypeError, match=f"overrides {name}"):
            call()
