import jax
import numpy as np
import pytest
from scipy import optimize

from tests.solver.test_generators import Polyak
from tests.support import deficient, relative
from triga_lab import (
    Nadtr,
    Nag,
    NonNegative,
    Power,
    RestartedNag,
    Scaled,
    SettingWarning,
    Smooth,
    Triga,
    check_gradient,
    min_norm,
    minimize_triga,
    solve,
)

A, B, X0 = deficient()
BEST = np.linalg.pinv(A) @ B
METHODS = [Triga(Power(1.95)), Triga(Scaled(1.95)), Nadtr(Scaled(1.5)), RestartedNag(), Polyak(0.9)]


def squares(scale=1.0, lipschitz=None):
    return Smooth(
        lambda x: scale * np.sum((A @ x - B) ** 2) / 2, lambda x: scale * A.T @ (A @ x - B), 40, lipschitz
    )


def huber(width=0.1):
    """Its minimum is 0, and L = 25."""
    M, b = 5 * A, 5 * A @ BEST

    def value(x):
        r = np.abs(M @ x - b)
        return np.where(r < width, r * r / 2, width * (r - width / 2)).sum()

    return Smooth(value, lambda x: M.T @ np.clip(M @ x - b, -width, width), 40)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_a_quadratic_runs_as_with_the_l_that_the_result_names(scale):
    options = {"x0": X0, "tol": 0, "max_iter": 3000}
    result = solve(squares(scale), Triga(Scaled(1.95)), **options)
    assert result.lipschitz == pytest.approx(scale, rel=0.02) and f"{result.lipschitz:.3g}" in result.message
    known = solve(squares(scale, result.lipschitz), Triga(Scaled(1.95)), **options)
    np.testing.assert_array_equal(result.x, known.x)
    assert check_gradient(squares(scale))


@pytest.mark.parametrize("distance", [1e2, 1e5])
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_huber_loss_from_far_out(method, distance):
    problem = huber()
    first = solve(problem, method, x0=distance * X0, max_iter=0).lipschitz
    result = solve(problem, method, x0=distance * X0, tol=1e-3, trace="ends")
    assert result.status == "converged" and problem.value(result.x) < 1e-5
    assert first < 5 < result.lipschitz <= 1.25 * 25
    assert result.step == pytest.approx(1 / (1.1 * result.lipschitz))


@pytest.mark.parametrize("method", [Triga(Scaled(1.5)), Polyak(0.9)], ids=str)
def test_raising_l_survives_resume_and_callbacks(method):
    problem, options = huber(), {"tol": 0, "trace": "ends"}
    whole = solve(problem, method, x0=100 * X0, max_iter=600, **options)
    result = first = solve(problem, method, x0=100 * X0, max_iter=1, **options)
    for count in (2, 7, 90, 500):
        result = solve(problem, method, resume=result, max_iter=count, callback=lambda k, x: False, **options)
    assert first.lipschitz < result.lipschitz == whole.lipschitz and (result.x == whole.x).all()


def test_a_step_that_leaves_the_domain_or_overflows_is_taken_again():
    steep = Smooth(lambda x: np.sum(np.exp(x) - 3 * x), lambda x: np.exp(x) - 3, 2)
    barrier = Smooth(lambda x: np.sum(x - np.log(x)), lambda x: np.where(x > 0, 1 - 1 / x, np.nan), 2)
    with np.errstate(all="ignore"):
        for problem, start, best in [(steep, [-900, -20], np.log(3)), (barrier, [500, 3], 1)]:
            result = solve(problem, RestartedNag(), x0=start)
            assert result.status == "converged" and np.allclose(result.x, best, atol=1e-5)


def test_rounding_does_not_raise_l_and_a_given_step_is_kept():
    assert solve(squares(), RestartedNag(), x0=X0, tol=0, max_iter=3000).lipschitz < 1.01
    assert solve(huber(), Nag(), x0=100 * X0, step=0.03, max_iter=3000).step == 0.03
    assert solve(squares(), Nag(), x0=X0, step=9).status == "diverged"


def test_min_norm_and_scipy_need_no_l():
    assert relative(min_norm(huber()).x, BEST) < 1e-6
    known, unknown = (min_norm(squares(3, lipschitz), NonNegative()) for lipschitz in (3, None))
    assert unknown.status == "converged" and relative(unknown.x, known.x) < 2e-6
    problem = huber()
    found = optimize.minimize(problem.value, 1e3 * X0, jac=problem.gradient, method=minimize_triga, tol=1e-4)
    assert found.success and found.fun < 1e-7 and 5 < found.lipschitz < 32


def test_a_gradient_from_jax(recwarn):
    def value(x):
        return jax.numpy.sum((A.copy() @ x - B.copy()) ** 2) / 2  # JAX remembers an array's precision

    gradient = jax.jit(jax.grad(value))
    for slope in (gradient, lambda x: np.asarray(gradient(x), dtype=float)):
        with pytest.warns(SettingWarning, match="float32"):
            result = solve(Smooth(value, slope, 40), RestartedNag(), tol=0, max_iter=1000)
        assert relative(result.x, BEST) < 1e-3 and result.lipschitz < 1.3
    with jax.enable_x64():
        assert relative(solve(Smooth(value, jax.grad(value), 40), RestartedNag(), tol=1e-10).x, BEST) < 1e-8
    assert not [warning for warning in recwarn if warning.category is SettingWarning]


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("height", [12, 200])
def test_a_steep_start_does_not_set_the_step_for_good(method, height):
    problem = Smooth(lambda x: np.sum(np.exp(x) - 3 * x), lambda x: np.exp(x) - 3, 3)
    with np.errstate(over="ignore"):
        whole = solve(problem, method, x0=[height, 2, -1], tol=1e-3, max_iter=3000)
        first = solve(problem, method, x0=[height, 2, -1], tol=1e-3, max_iter=16)
        rest = solve(problem, method, resume=first, tol=1e-3, max_iter=3000)
    assert whole.status == "converged" and np.allclose(whole.x, np.log(3), atol=1e-3)
    assert (rest.x == whole.x).all() and rest.gradients == whole.gradients and whole.lipschitz < 100
