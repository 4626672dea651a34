"""`converged` and `success` mean finite, feasible and as accurate as stated."""

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

from triga_lab import LeastSquares, Nag, NonNegative, Scaled, Smooth, Triga, min_norm, minimize_triga, solve

A, B, BEST = np.array([[1.0, 1, 0], [0, 1, 1]]), np.array([1.0, 2]), np.array([0.0, 1, 1])
C = np.array([1.0, -2, 3, 0.5])


@pytest.mark.parametrize(
    ("of_A", "of_b"), [(1, 1e160), (1, 1e-170), (1e-170, 1), (1e-170, 1e-170), (1e200, 1)]
)
def test_data_of_extreme_scale(of_A, of_b):
    problem = LeastSquares(of_A * A, of_b * B)
    result = min_norm(problem)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x * (of_A / of_b), BEST, atol=1e-12)
    with pytest.raises(ValueError, match="badly scaled"):
        min_norm(problem, NonNegative())


@pytest.mark.parametrize(
    ("of_A", "of_b", "status", "cause"),
    [(1e-200, 1e200, "diverged", "overflowed"), (1e200, 1e-200, "stalled", "beyond the range of float64")],
)
def test_a_solution_beyond_float64(of_A, of_b, status, cause):
    result = min_norm(LeastSquares(of_A * A, of_b * B))
    assert result.status == status and cause in result.message


def test_a_tiny_error_is_not_taken_for_none():
    assert solve(LeastSquares(A, 1e-170 * B), Nag()).relative_error == pytest.approx(1)
    assert solve(LeastSquares(A, 1e-170 * B), Nag(), tol=1e-200).status == "stalled"


def test_a_step_too_short_to_move_x():
    result = solve(LeastSquares(A, B), Nag(), x0=np.full(3, 5.0), prox=NonNegative(), step=1e-20)
    assert result.status == "stalled" and "longer step" in result.message


def test_a_value_that_is_not_finite():
    result = solve(Smooth(lambda x: np.nan, lambda x: x, 2, 1), Nag(), x0=[1, 1])
    assert result.status == "diverged" and "f is not finite" in result.message


def test_a_start_outside_the_bounds_under_a_long_step():
    problem = LeastSquares(1e-4 * np.eye(3), 1e-4 * np.ones(3))
    result = solve(problem, Triga(Scaled(1.95)), x0=-np.ones(3), prox=NonNegative())
    assert result.status == "converged" and result.x.min() >= 0


@pytest.mark.parametrize("seed", [0, 1, 42])
def test_lipschitz_of_data_from_a_popular_seed(seed):
    u = np.random.default_rng(seed).standard_normal(400)
    assert LeastSquares(np.eye(400) - 0.9 * np.outer(u, u) / (u @ u), u).lipschitz == pytest.approx(1)


def value(x, c=C):
    return (x - c) @ (x - c) / 2


@pytest.mark.parametrize(
    "form",
    [
        lambda: {"bounds": [(0, 1)]},
        lambda: {"bounds": zip(np.zeros(4), np.ones(4), strict=True)},
        lambda: {"bounds": np.array([[0, np.inf]] * 4)},
        lambda: {"bounds": [(None, 0.7)] * 4, "callback": lambda *, intermediate_result: None},
        lambda: {"bounds": Bounds(0, 1), "options": {"gtol": 1e-7, "maxiter": 90_000}},
        lambda: {"fun": lambda x: (value(x), x - C), "jac": True},
        lambda: {"jac": None, "args": 2 * C},
        lambda: {"jac": "3-point", "bounds": [(0, 1)]},
    ],
)
def test_the_call_forms_of_scipy(form):
    ours, theirs = (
        minimize(**{"fun": value, "x0": np.full(4, 5.0), "jac": lambda x: x - C} | form(), method=method)
        for method in (minimize_triga, "L-BFGS-B")
    )
    assert ours.success and ours.njev >= ours.nit
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-4)


def test_what_scipy_asks_and_triga_cannot_do():
    call = {"fun": value, "x0": C, "jac": lambda x: x - C, "method": minimize_triga}
    with pytest.raises(ValueError, match="keep_feasible"):
        minimize(**call, bounds=Bounds(0, 1, keep_feasible=True))
    with pytest.warns(RuntimeWarning, match="does not use hess"):
        minimize(**call, hess=lambda x: np.eye(4))


@pytest.mark.parametrize("offset", [np.float32(1000), 1e12])
def test_differences_that_are_lost_in_rounding(offset):
    found = minimize(lambda x: type(offset)(value(x)) + offset, np.zeros(4), method=minimize_triga)
    assert not found.success and "Give jac" in found.message
    assert minimize(lambda x: value(x) + 100, np.zeros(4), method=minimize_triga).success


def test_the_options_of_lbfgsb_are_named_and_x_star_is_not_sought():
    call = {"fun": value, "x0": 9 * C, "jac": lambda x: x - C, "method": minimize_triga}
    with pytest.warns(RuntimeWarning, match="does not use ftol"):
        found = minimize(**call, bounds=[(0, 1)], options={"ftol": 1e-9, "maxiter": 3, "lipschitz": 9})
    assert found.nit == 3 and found.njev < 20
    with pytest.warns(RuntimeWarning, match="does not use maxitre"):
        minimize(**call, options={"maxitre": 3})
