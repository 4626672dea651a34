"""min_norm on data as people have it. A planted x* is a projection of some Aᵀy, which makes it optimal."""

import numpy as np
import pytest
from benchmarks import ordinary
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator

import triga_lab as lab
from tests.support import deficient, need, relative
from triga_lab import LeastSquares, min_norm
from triga_lab.linalg import gram


def planted(seed, scale):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal(rng.integers(5, 60, 2))
    A[:, -1], A[:, 0] = A[:, -2], scale * A[:, 0]
    y = rng.standard_normal(len(A))
    return A, A.T @ (y - A[:, 0] * (A[:, 0] @ y - 1) / (A[:, 0] @ A[:, 0]))


@pytest.mark.parametrize("scale", [1, 1e2, 1e6])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 29])
def test_one_long_column(seed, scale):
    A, v = planted(seed, scale)
    for prox in (None, lab.NonNegative(), lab.Box(-1, 1)):
        best = prox(v) if prox else v
        result = min_norm(LeastSquares(A, A @ best), prox)
        assert result.status == "converged" and relative(result.x, best) < 1e-6


@pytest.mark.parametrize("kind", [lab.Logistic, lab.SquaredHinge])
def test_a_classifier_does_not_depend_on_a_columns_units(kind):
    rng = np.random.default_rng(0)
    A, labels, units = rng.standard_normal((90, 5))[:, [0, 1, 2, 3, 4, 4]], rng.random(90) < 0.5, np.ones(6)
    units[0] = 1e6
    for plain, scaled in ((None, None), (lab.L1(0.01), lab.L1(0.01 * units))):
        expected, result = min_norm(kind(A, labels), plain).x, min_norm(kind(A * units, labels), scaled)
        assert result.status == "converged" and relative(result.x * units, expected) < 1e-6
    assert relative(kind(A * units, labels).reference().x * units, kind(A, labels).reference().x) < 1e-8


@pytest.mark.parametrize("rows", [100, 700_000])
def test_a_line_through_unix_times(rows):
    k = np.arange(rows) * (100 / rows)
    A, best = (
        np.column_stack([1.7e12 + 6e4 * k, np.ones(rows)]),
        np.array([0.5 / 6e4, 3 - 0.5 * 1.7e12 / 6e4]),
    )
    padding = sparse.csr_array((rows, 0 if rows == 100 else 99))  # too large for an SVD
    problem = LeastSquares(sparse.hstack([sparse.csr_array(A), padding]), 3 + 0.5 * k)
    for prox in (None, lab.Box()) if rows == 100 else (None,):
        result = min_norm(problem, prox)
        assert result.status == "converged" and relative(result.x[:2], best) < 1e-6
        assert problem.value(result.x) < 1e-6
    assert relative(problem.reference().x[:2], best) < 1e-6


def dated():
    """Unix times beside two ordinary columns, and labels that no hyperplane separates."""
    rng = np.random.default_rng(0)
    table = np.column_stack([1.7e12 + 6e4 * np.arange(200), rng.standard_normal((200, 2))])
    return table, rng.random(200) < 0.5


def test_a_saturated_loss_is_no_minimiser():
    table, labels = dated()
    A = np.column_stack([np.ones(200), table[:, 0]])
    mean, spread = A[:, 1].mean(), A[:, 1].std()
    a, b = lab.Logistic((A - [0, mean]) / [1, spread], labels).reference().x
    best = np.array([a - b * mean / spread, b / spread])
    result = min_norm(lab.Logistic(A, labels), anchor=[1, 1])
    assert result.status == "converged" and relative(result.x, best) < 1e-6


def test_gradients_alone_admit_that_they_miss_short_columns_beside_unix_times():
    A, _ = dated()
    best = np.array([1e-3, 2, 3])
    b = A @ best
    own = lab.Smooth(lambda x: np.sum((A @ x - b) ** 2) / 2, lambda x: A.T @ (A @ x - b), 3)
    result = min_norm(own, max_iter=5000)
    assert result.status == "stalled" and relative(result.x, best) / 10 < result.error_estimate < 0.1
    result = min_norm(LeastSquares(A, b), lambda x, step: np.maximum(x, 0), max_iter=5000)
    assert (result.status, result.error_estimate) == ("stalled", np.inf)
    assert "rescale the columns" in result.message


def test_a_logistic_reference_with_a_long_column_twice_is_right_until_rounding_hides_it():
    A, labels = dated()
    A /= [1e12, 1, 1]
    once = lab.Logistic(A, labels).reference().x

    def twice(unit):
        return lab.Logistic((A * [unit, 1, 1])[:, [0, 0, 1, 2]], labels).reference()

    assert relative(twice(1e6).x * [2e6, 2e6, 1, 1], once[[0, 0, 1, 2]]) < 1e-3
    assert relative(twice(1e6).x, once[[0, 0, 1, 2]] / [2e6, 2e6, 1, 1]) < 1e-6
    assert twice(1e12).x is None and "rounding moves x*" in twice(1e12).source


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("twins", [[], [0], [1]])
def test_a_large_tall_matrix_with_one_column_in_other_units(scale, twins):
    rng = np.random.default_rng(0)
    A, units = sparse.random_array((6000, 1000), density=0.01, rng=rng, format="csr"), np.ones(1000)
    b, units[0] = rng.standard_normal(6000), scale
    best = np.linalg.solve((A.T @ A).toarray(), A.T @ b) / units
    best[twins] /= 2
    columns = [*range(1000), *twins]
    result = min_norm(LeastSquares((A @ sparse.diags_array(units))[:, columns], b))
    assert (result.status, result.route) == ("converged", "lsqr") and relative(result.x, best[columns]) < 1e-6


@pytest.mark.parametrize("prox", [None, lab.NonNegative()])
def test_the_budget_that_the_advice_names_is_enough(prox):
    rng = np.random.default_rng(0)
    A, best = rng.standard_normal((100, 40)) * np.geomspace(1, 1e4, 40), rng.random(40)
    own = lab.Smooth(lambda x: np.sum((A @ (x - best)) ** 2) / 2, lambda x: A.T @ (A @ (x - best)), 40)
    assert "Raise max_iter to 4,000 or more" in min_norm(own, prox, max_iter=2500).message
    result = min_norm(own, prox, max_iter=4000)
    assert result.status == "converged" and relative(result.x, best) < 1e-6


@pytest.mark.parametrize("limit", [20_000, 100], ids=["factored", "iterative"])
def test_a_large_wide_matrix_with_one_long_column(limit, monkeypatch):
    monkeypatch.setattr(gram, "MOST_NUMBERS", limit)
    rng = np.random.default_rng(0)
    A, y = rng.standard_normal((100, 600)) * (rng.random((100, 600)) < 0.1), rng.standard_normal(100)
    A[:, 0] = 1e6 * rng.standard_normal(100)
    best = np.maximum(A.T @ (y - A[:, 0] * (A[:, 0] @ y - 1) / (A[:, 0] @ A[:, 0])), 0)
    result = min_norm(LeastSquares(sparse.csr_array(A), A @ best), lab.NonNegative())
    assert result.status == "converged" and relative(result.x, best) < 1e-6


@pytest.mark.parametrize(
    ("weak", "status"), [(1e-5, "converged"), (1e-8, "converged"), (1e-11, "stalled"), (1e-12, "stalled")]
)
@pytest.mark.parametrize("prox", [None, lab.Box()])
def test_a_weak_direction_is_found_or_admitted(weak, status, prox):
    left, _, right = np.linalg.svd(np.random.default_rng(0).standard_normal((300, 12)), full_matrices=False)
    A, best = left[:, :9] * ([1] * 8 + [weak]) @ right[:9], right[:9].sum(axis=0)
    result = min_norm(LeastSquares(A, A @ best), prox)
    assert result.status == status and result.error_estimate < 0.1
    assert relative(result.x, best) < (1e-6 if status == "converged" else 10 * result.error_estimate)


@pytest.mark.parametrize("padding", [0, 400_000], ids=["small", "too large for an SVD"])
@pytest.mark.parametrize(("weak", "misfit"), [(1e-9, 1e-3), (1e-11, 1e-3), (1e-11, 0)])
def test_a_weak_direction_in_which_b_has_next_to_no_part_is_admitted(weak, misfit, padding):
    rng = np.random.default_rng(0)
    left, _, right = np.linalg.svd(rng.standard_normal((60, 12)), full_matrices=False)
    A, best = left[:, :9] * [*rng.uniform(0.3, 1, 8), weak] @ right[:9], ([1] * 8 + [1e-4]) @ right[:9]
    problem = LeastSquares(
        sparse.hstack([A, sparse.csr_array((60, padding))]), A @ best + misfit * left[:, 9]
    )
    result, known = min_norm(problem), problem.reference()
    assert result.status == "stalled" and relative(result.x[:12], best) < 10 * result.error_estimate
    assert (result.error_estimate == np.inf) == (misfit > 0)  # which rounding amplifies by 1/weak²
    assert known.x is None and "rounding moves x*" in known.source


@pytest.mark.filterwarnings("ignore:The gradient is computed")
@pytest.mark.parametrize("kind", ["operator", "large operator", "gradient"])
def test_single_precision(kind):
    n = 1500 if kind == "large operator" else 50
    ring = sparse.csr_array(np.eye(50) - np.roll(np.eye(50), 1, axis=1))
    A = sparse.block_diag([ring] * (n // 50), "csr", np.float32)
    b = np.random.default_rng(1).standard_normal(n)
    forward, back = (lambda x: A @ x.astype(np.float32)), (lambda y: A.T @ y.astype(np.float32))
    if kind == "gradient":
        problem = lab.Smooth(lambda x: 0.0, lambda x: back(forward(x) - b), n)
    else:
        problem = LeastSquares(LinearOperator(A.shape, forward, back, dtype=np.float32), b)
    best = (b.reshape(-1, 50) @ np.linalg.pinv(A[:50, :50].toarray().astype(float), rcond=1e-10).T).ravel()
    for prox in (None, lab.Box()):
        result = min_norm(problem, prox)
        error = relative(result.x, best)
        assert error < 1e-2 and error / 10 < result.error_estimate < 1 and result.error_estimate > 1e-7


@pytest.mark.parametrize("limit", [16_000_000, 300_000, 100])
def test_dense_sparse_and_iterative_solves_agree(limit, monkeypatch):
    monkeypatch.setattr(gram, "MOST_NUMBERS", limit)
    rng = np.random.default_rng(0)
    A = sparse.diags_array([1.0, -3, 1.3], offsets=[0, 1, 2], shape=(900, 1000), format="csr")
    A = A if limit < 10**6 else sparse.csr_array(A + 0.01 * rng.standard_normal(A.shape))
    best = np.maximum(A.T @ rng.standard_normal(900) + A.T @ -np.ones(900), 0)
    result = min_norm(LeastSquares(A, A @ best), lab.NonNegative())
    assert result.status == "converged" and relative(result.x, best) < 1e-6


def test_an_objective_too_large_for_a_hessian():
    A, b, anchor = deficient(30, 1200, 20)
    problem = lab.Smooth(lambda x: 0.0, lambda x: A.T @ np.tanh(A @ x - b), 1200)
    basis = np.linalg.svd(A, full_matrices=False)[2][:20].T
    root = optimize.root(lambda z: basis.T @ problem.gradient(anchor + basis @ z), -anchor @ basis, tol=1e-13)
    result = min_norm(problem, anchor=anchor)
    assert result.status == "converged" and relative(result.x, anchor + basis @ root.x) < 1e-6
    assert result.iterations < 2 * 1200


def test_a_composite_run_gets_its_own_x_star():
    twins = LeastSquares([[1.0, 1.0, 0.0]], [3.0])
    for prox, best in ((lab.L1(1.0), [1, 1, 0]), (lambda x, step: np.clip(x, 0, [1, 5, 5]), [1, 2, 0])):
        result = lab.solve(twins, lab.Fista(), x0=[1, 0, 2], prox=prox)
        assert result.relative_error == pytest.approx(relative(result.x, np.array(best)), abs=1e-7)
        assert "min_norm" in result.trace.reference
        assert min_norm(twins, prox, reference=True).relative_error is None
    assert lab.solve(twins, lab.Fista(), prox=lab.L1(1.0)).trace.gap[0] == pytest.approx(4.5 - 2.5)
    assert lab.solve(twins, lab.Fista(), prox=lab.L1(2.0)).trace.gap[0] == pytest.approx(4.5 - 4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ordinary.SPECS)
def test_ordinary_problems(name):
    need("heart_scale")
    result = min_norm(*ordinary.build(ordinary.SPECS[name]()))
    assert result.status == "converged" and relative(result.x, np.load(ordinary.SOLUTIONS)[name]) <= 1e-6
