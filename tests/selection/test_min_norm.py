import numpy as np
import pytest
from scipy import optimize

from tests.support import deficient, each_matrix, hard_problem, real, real_least_squares, relative
from triga_lab import L1, Box, LeastSquares, Logistic, NonNegative, SquaredHinge, min_norm

HARD = ["gaussian_60_100", "gaussian_200_40", "colon-cancer", "LPnetlib/lp_afiro", "Meszaros/gams10a"]


@pytest.mark.parametrize("name", HARD)
def test_the_five_hard_problems(name):
    problem, prox, best = hard_problem(name)
    result = min_norm(problem, prox)
    assert (result.status, result.route) == ("converged", "continuation")
    assert relative(result.x, best) <= 1e-6 and result.error_estimate <= 1e-6 and result.iterations <= 100_000


@pytest.mark.parametrize("row", list(each_matrix()))
def test_real_matrices(row):
    problem, _ = real_least_squares(row["matrix"])
    result = min_norm(problem)
    assert result.status == "converged" and result.route in ("lsqr", "svd") and result.iterations <= 100_000
    A = problem.matrix()
    if min(A.shape) < 1200:  # `scripts/benchmark selection` takes the SVD of the larger ones too
        assert relative(result.x, np.linalg.lstsq(A.toarray(), problem.b, rcond=None)[0]) <= 1e-6
    assert np.linalg.norm(A.T @ (A @ result.x - problem.b)) < 1e-12 * problem.lipschitz * np.linalg.norm(
        result.x
    )


@pytest.mark.parametrize("name", ["Pajek/GD97_b", "Rommes/M40PI_n1"])
def test_ill_conditioning_is_admitted(name):
    problem, _ = real_least_squares(name)
    result = min_norm(problem, lambda x, step: x, rtol=1e-2, max_iter=10_000)
    assert result.status == "max_iter" and "ran out of its budget" in result.message
    assert result.error_estimate == np.inf and "Raise max_iter" not in result.message


@pytest.mark.parametrize("rtol", [1e-2, 1e-6, 1e-9])
def test_converged_is_never_far_off(rtol):
    converged = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        m, n = rng.integers(5, 30, 2)
        A = 10.0 ** rng.integers(-4, 5) * rng.standard_normal((m, n)) * np.logspace(0, -rng.uniform(0, 3), n)
        positive = np.maximum(A.T @ rng.standard_normal(m), 0)
        cases = [(LeastSquares(A, A @ positive), NonNegative(), positive)] * bool(positive.any())
        if len(set(labels := np.sign(A @ rng.standard_normal(n)))) == 2:
            hinge = SquaredHinge(A, labels)
            cases += [(hinge, prox, hinge.reference().x) for prox in (None, Box())]
        for problem, prox, best in cases:
            if (result := min_norm(problem, prox, rtol)).status == "converged":
                converged += 1
                assert relative(result.x, best) <= 10 * rtol
    assert converged > 30


def test_a_weak_direction_is_not_overlooked():
    problem = LeastSquares(np.diag([1, 1e-5, 0]), [1, 1e-5, 0])  # x* = (1, 1, 0)
    assert min_norm(problem, lambda x, step: x, 1e-2, max_iter=20_000).status == "max_iter"
    np.testing.assert_allclose(min_norm(problem, Box()).x, [1, 1, 0], atol=1e-6)


@pytest.mark.parametrize("prox", [None, Box()])
def test_an_anchor(prox):
    A, b, anchor = deficient()
    result = min_norm(LeastSquares(A, b), prox, anchor=anchor, reference=True)
    assert result.status == "converged" and result.relative_error is None
    assert relative(result.x, anchor + np.linalg.pinv(A) @ (b - A @ anchor)) < 1e-6


def test_closed_forms():
    twins = LeastSquares([[1.0, 1.0, 0.0]], [3.0])
    for prox, anchor, expected in [
        (L1(1.0), None, [1, 1, 0]),  # the lasso splits its weight evenly between equal columns
        (Box(0, [1, 5, 5]), None, [1, 2, 0]),
        (NonNegative(), [9, 0, -4], [3, 0, 0]),
        (L1(4.0), None, [0, 0, 0]),
        (L1(4.0), [1, 2, 3], [0, 0, 0]),
    ]:
        result = min_norm(twins, prox, anchor=anchor)
        assert result.status == "converged"
        np.testing.assert_allclose(result.x, expected, atol=3e-6)
    assert min_norm(LeastSquares(np.zeros((2, 2)), [1, 1])).x.tolist() == [0, 0]


def test_the_hard_margin_reference_is_a_qp_solvers_answer():
    problem, _, best = hard_problem("gaussian_20_8")
    margins = optimize.LinearConstraint(problem.matrix().toarray() * problem.labels[:, None], lb=1)
    found = optimize.minimize(
        lambda x: x @ x, np.zeros(8), jac=lambda x: 2 * x, constraints=margins, tol=1e-12
    )
    assert relative(found.x, best) < 1e-6


@pytest.mark.parametrize("kind", [Logistic, SquaredHinge])
def test_overlapping_classes_with_a_repeated_feature(kind):
    rng = np.random.default_rng(0)
    problem = kind(rng.standard_normal((80, 5))[:, [0, 1, 2, 3, 4, 0]], rng.integers(0, 2, 80))
    result = min_norm(problem, reference=True)
    assert result.status == "converged" and result.relative_error < 1e-6
    assert result.trace.iteration[-1] == result.iterations and (np.diff(result.trace.iteration) > 0).all()


def test_no_minimiser():
    separable = Logistic([[1.0, 0], [-1, 0], [0, 1], [0, 1]], [0, 1, 0, 1])  # f falls as x₁ → −∞
    statuses = [min_norm(separable, prox).status for prox in (None, Box(upper=0), NonNegative(), L1(0.01))]
    assert statuses == ["no_minimiser", "no_minimiser", "converged", "converged"]
    for name in ("a9a", "colon-cancer", "mushrooms"):
        assert "no minimiser" in min_norm(Logistic(*real(name))).message


@pytest.mark.parametrize("budget", [1, 2, 7, 50])
def test_the_budget_holds(budget):
    problem, _, _ = hard_problem("gaussian_200_40")
    for prox in (None, Box()):
        result = min_norm(problem, prox, max_iter=budget)
        assert result.status == "max_iter" and result.iterations <= budget


def test_an_impossible_tolerance_stalls():
    assert min_norm(LeastSquares(*deficient()[:2]), rtol=1e-18).status == "stalled"
    assert min_norm(LeastSquares(*deficient()[:2]), Box(), rtol=1e-18).status == "stalled"
