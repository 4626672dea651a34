"""`select` finds the minimiser that ω prefers, admits to many or none, and gives runs their x*."""

import numpy as np
import pyproximal
import pytest
from benchmarks import select_cases
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import aslinearoperator, spsolve

import triga_lab as lab
from tests.support import real, relative
from triga_lab import L1, Box, Distance, ElasticNet, LeastSquares, Logistic, NonNegative, Seminorm, select
from triga_lab.selection import reference

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((12, 30)), RNG.standard_normal(12)
DIFFERENCES = np.diff(np.eye(30), axis=0)
FLATS, SOME = linalg.null_space(A), np.linalg.lstsq(A, B)[0]


def least_squares_among_minimisers(D, d=0.0):
    return SOME + FLATS @ np.linalg.lstsq(D @ FLATS, d - D @ SOME)[0]


def root_among_minimisers(gradient):
    found = optimize.root(lambda z: gradient(SOME + FLATS @ z) @ FLATS, np.zeros(18), tol=1e-13)
    return SOME + FLATS @ found.x


def least_l1(A, b, lower=-np.inf):
    n = A.shape[1]
    bounds = [(0, None)] * n + [(0, None if lower < 0 else 0)] * n
    parts = optimize.linprog(np.ones(2 * n), A_eq=np.hstack([A, -A]), b_eq=b, bounds=bounds).x
    return parts[:n] - parts[n:]


def assert_finds(result, best):
    assert result.status == "converged" and "many" not in result.message, result.message
    assert relative(result.x, best) <= 1e-6 and result.error_estimate <= 1e-6


@pytest.mark.parametrize("name", select_cases.CASES)
def test_the_thirty_problems(name):
    result = select(*select_cases.arguments(*select_cases.CASES[name]()))
    assert_finds(result, np.load(select_cases.SOLUTIONS)[name])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("prox", [None, Box(-50, 50), lambda x, step: x])
def test_a_seminorm_in_any_form_by_any_route(form, prox):
    outer = Seminorm(form(DIFFERENCES))
    result = select(LeastSquares(A, B), outer, prox)
    assert_finds(result, least_squares_among_minimisers(DIFFERENCES))
    assert result.outer is outer and result.route == ("continuation" if prox else "svd")
    assert result.trace["outer_value"][-1] == pytest.approx(np.sum(np.diff(result.x) ** 2) / 2)


@pytest.mark.parametrize(("of_A", "of_x", "of_outer"), [(1e-6, 1e5, 1e6), (1e6, 1e-5, 1), (1, 1, 1e-8)])
def test_units_do_not_matter(of_A, of_x, of_outer):
    problem = LeastSquares(of_A * A, of_A * of_x * B)
    assert_finds(select(problem, L1(of_outer), NonNegative()), of_x * least_l1(A, B, lower=0))
    smoothest = of_x * least_squares_among_minimisers(DIFFERENCES)
    assert_finds(select(problem, Seminorm(of_outer * DIFFERENCES), Box(-50 * of_x, 50 * of_x)), smoothest)


@pytest.mark.parametrize("outer", [L1(2.0), pyproximal.L1(sigma=2.0), ElasticNet(1, 1e-6)])
def test_basis_pursuit_with_ill_conditioned_rows(outer):
    mixing = np.geomspace(1, 1e-6, 12) * linalg.orth(A @ A.T)
    result, best = select(LeastSquares(mixing @ A, mixing @ B), outer), least_l1(A, B)
    assert_finds(result, best)
    assert np.count_nonzero(result.x) == 12 or isinstance(outer, pyproximal.L1)


def test_a_logistic_loss_or_your_own_function_as_outer():
    rng = np.random.default_rng(1)
    validation = Logistic(rng.standard_normal((200, 30)), rng.random(200) < 0.5)
    own = lab.Smooth(lambda x: np.hypot(1, x - 1).sum(), lambda x: (x - 1) / np.hypot(1, x - 1), 30)
    assert_finds(select(LeastSquares(A, B), validation), root_among_minimisers(validation.gradient))
    result = select(LeastSquares(A, B), own)
    assert result.status == "converged" and relative(A @ result.x, B) < 1e-8
    assert np.linalg.norm(own.gradient(result.x) @ FLATS) < 1e-7


def test_your_own_inner_objective():
    problem = lab.Smooth(lambda x: np.sum((A @ x - B) ** 2) / 2, lambda x: (A @ x - B) @ A, 30)
    assert_finds(select(problem, Seminorm(DIFFERENCES)), least_squares_among_minimisers(DIFFERENCES))
    assert_finds(select(problem, L1()), least_l1(A, B))


def test_an_intercept_is_left_alone():
    problem, centred, b = LeastSquares(A, B + 100, intercept=True), A - A.mean(axis=0), B - B.mean()
    for result, weights in (
        (lab.min_norm(problem), np.linalg.lstsq(centred, b, rcond=1e-10)[0]),
        (lab.min_norm(problem, anchor=SOME), SOME),
        (select(problem, L1()), least_l1(centred, b)),
    ):
        assert_finds(result, np.append(weights, np.mean(B + 100 - A @ weights)))
        assert relative(result.x[:-1], weights) < 1e-6


def test_min_norm_is_a_case():
    anchor = np.arange(30.0)
    for prox in (None, NonNegative()):
        nearest = lab.min_norm(LeastSquares(A, B), prox, anchor=anchor)
        assert np.array_equal(select(LeastSquares(A, B), Distance(anchor), prox).x, nearest.x)


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_large_sparse_interpolation_is_piecewise_linear(form):
    n, rng = 6000, np.random.default_rng(2)
    eye, known, values = sparse.eye_array(n, format="csr"), np.arange(3, n, 10), rng.standard_normal(600)
    result = select(LeastSquares(eye[known], values), Seminorm(form(eye[1:] - eye[:-1])))
    assert_finds(result, np.interp(np.arange(n), known, values))


def test_wide_dense_data_under_a_sparse_seminorm():
    n, rng = 3000, np.random.default_rng(3)
    wide, b, eye = rng.standard_normal((20, n)), rng.standard_normal(20), sparse.eye_array(n, format="csr")
    D = eye[1:] - eye[:-1]
    conditions = sparse.block_array([[D.T @ D, wide.T], [wide, None]], format="csc")
    best = spsolve(conditions, np.append(np.zeros(n), b), permc_spec="NATURAL")[:n]
    assert_finds(select(LeastSquares(wide, b), Seminorm(D)), best)


TWICE = np.hstack([A, A])
MANY = {
    "a seminorm's kernel": (A - A.mean(axis=1, keepdims=True), Seminorm(DIFFERENCES)),
    "a tie under l1": (TWICE, L1()),
    "a tie under your own prox": (TWICE, pyproximal.L1()),
    "few rows": (A, LeastSquares(DIFFERENCES[:5], np.ones(5))),
}


def least_roughness(matrix):
    some, flats = np.linalg.lstsq(matrix, B)[0], linalg.null_space(matrix)
    shift = np.linalg.lstsq(DIFFERENCES @ flats, DIFFERENCES @ some, rcond=1e-10)[0]
    return np.sum(np.diff(some - flats @ shift) ** 2) / 2


LEAST = {
    "a seminorm's kernel": least_roughness(MANY["a seminorm's kernel"][0]),
    "a tie under l1": np.abs(least_l1(A, B)).sum(),
    "a tie under your own prox": np.abs(least_l1(A, B)).sum(),
    "few rows": 0.0,
}


@pytest.mark.parametrize("name", MANY)
def test_one_of_many_is_called_so_and_gives_no_distance(name):
    matrix, outer = MANY[name]
    problem = LeastSquares(matrix, B)
    result = select(problem, outer)
    assert result.status == "converged" and "one of many" in result.message
    assert relative(matrix @ result.x, B) < 1e-6
    least = LEAST[name]
    assert result.trace["outer_value"][-1] == pytest.approx(least, abs=1e-8)
    assert select(problem, outer, reference=result.x).trace.distance is None

    run = lab.solve(problem, lab.Triga(lab.Scaled(1.5)), outer=outer, max_iter=50)
    assert run.trace.distance is None and run.relative_error is None
    assert run.trace.gap == pytest.approx(run.trace.value)
    assert run.trace["outer_gap"] == pytest.approx(run.trace["outer_value"] - least, abs=1e-6)


NONE = {
    "unbounded": lab.Smooth(lambda x: x.sum(), lambda x: np.ones(30), 30),
    "not attained": lab.Smooth(
        lambda x: np.logaddexp(0, x[0]), lambda x: np.eye(30)[0] * np.exp(-np.logaddexp(0, -x[0])), 30
    ),
    "separable rows": Logistic(RNG.standard_normal((10, 30)), np.arange(10) % 2),
}


@pytest.mark.parametrize("name", NONE)
def test_an_outer_objective_without_a_least_value(name):
    problem = LeastSquares(A, B)
    result = select(problem, NONE[name])
    assert result.status == "no_minimiser" and "ω has no least value on the minimisers" in result.message
    run = lab.solve(problem, lab.Triga(lab.Scaled(1.5)), outer=NONE[name], max_iter=50)
    assert run.trace.distance is None and run.trace.gap == pytest.approx(run.trace.value)


def test_a_constraint_can_bound_a_linear_outer_objective():
    best = optimize.linprog(np.ones(30), A_eq=A, b_eq=B, bounds=(-1, 1)).x
    assert_finds(select(LeastSquares(A, B), NONE["unbounded"], Box(-1, 1)), best)


def test_a_pair_without_a_joint_prox_is_refused():
    with pytest.raises(ValueError, match="outer and prox cannot be used together"):
        select(LeastSquares(A, B), pyproximal.L1(), NonNegative())


def test_runs_share_a_reference_among_equal_outer_objectives(monkeypatch):
    problem, searches, answer_to = LeastSquares(A, B), [], reference.answer_to
    monkeypatch.setattr(reference, "answer_to", lambda *a, **k: searches.append(1) or answer_to(*a, **k))
    makers = [
        (lambda: Seminorm(DIFFERENCES.copy()), least_squares_among_minimisers(DIFFERENCES)),
        (lambda: Seminorm(DIFFERENCES[1:]), least_squares_among_minimisers(DIFFERENCES[1:])),
        (lambda: Distance(np.ones(30)), least_squares_among_minimisers(np.eye(30), 1.0)),
        (lambda: L1(1.0), least_l1(A, B)),
        (lambda: pyproximal.L1(), least_l1(A, B)),
    ]
    for make, best in makers * 2:
        run = lab.solve(problem, lab.Triga(lab.Scaled(1.5)), outer=make(), max_iter=20)
        assert run.relative_error == pytest.approx(relative(run.x, best), rel=1e-6)
    assert len(searches) == len(makers)


def test_a_squared_hinge_with_an_intercept_has_a_reference():
    problem = lab.SquaredHinge([[1.0, 5], [3, 5]], [0, 1], intercept=True)
    run = lab.solve(problem, lab.Triga(lab.Scaled(1.5)), max_iter=20)
    assert run.relative_error == pytest.approx(relative(run.x, np.array([1.0, 0, -2])), rel=1e-6)


def test_tracing_all_is_geometric():
    every, usual = (select(LeastSquares(A, B), L1(), trace=trace).trace for trace in ("all", "geometric"))
    assert len(usual.value) > 2 and np.array_equal(every.value, usual.value)


def test_a_few_validation_rows_of_wide_data_are_fitted_exactly():
    A, b = real("colon-cancer")
    found = select(LeastSquares(A[:37], b[:37]), LeastSquares(A[37:], b[37:]))
    assert found.status == "converged" and "one of many" in found.message
    np.testing.assert_allclose(A @ found.x, b, atol=1e-9)
