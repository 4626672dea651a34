"""An intercept that neither the outer objective nor the prox touches, against scikit-learn."""

import numpy as np
import pyproximal
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model, svm

import triga_lab as lab
from tests.support import relative
from triga_lab import solve

RNG = np.random.default_rng(0)
A = (RNG.standard_normal((25, 60)) + 0.5) * (RNG.random((25, 60)) < 0.3)
B = A[:, :3].sum(axis=1) + 7 + RNG.standard_normal(25)
LABELS = np.where(np.quantile(B, 0.3) < B, 1, -1)
FORMS = {"dense": np.asarray, "sparse": sparse.csr_array, "operator": aslinearoperator}
LONG = {"tol": 0, "max_iter": 5000, "reference": False}


def fitted(model, A, y):
    model.fit(A, y)
    return np.append(model.coef_, model.intercept_)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "A", [A, A - A.mean(axis=0), 1e3 * A, np.column_stack([A, np.full(25, 40)]), A[:, [0, 1, 2, 2]]]
)
def test_the_minimiser_of_least_norm(A, form):
    problem = lab.LeastSquares(FORMS[form](A), B, intercept=True)
    assert relative(problem.reference().x, fitted(linear_model.LinearRegression(), A, B)) < 1e-8


def test_triga_heads_for_it():
    problem, best = lab.LeastSquares(A, B, intercept=True), fitted(linear_model.LinearRegression(), A, B)
    grid = [lab.Triga(lab.Scaled(1.5)), lab.Ifb(lab.Scaled(1.5))]
    for result in lab.solve_many(problem, grid, x0=np.ones(61), **LONG | {"max_iter": 30_000}):
        assert relative(result.x, best) < 1e-3
    assert relative(np.linalg.pinv(np.column_stack([A, np.ones(25)])) @ B, best) > 0.5


@pytest.mark.parametrize(
    ("problem", "y", "model"),
    [
        (lab.LeastSquares, B, linear_model.Ridge(0.1)),
        (lab.Logistic, LABELS, linear_model.LogisticRegression(C=1 / 2.5, tol=1e-12, max_iter=9999)),
        (lab.SquaredHinge, LABELS, svm.LinearSVC(C=5, intercept_scaling=1e3, dual=False, tol=1e-14)),
    ],
)
@pytest.mark.parametrize("outer", [None, lab.Seminorm(sparse.eye_array(60)), pyproximal.L2(sigma=1.0)])
def test_a_fixed_tikhonov_term_is_ridge(problem, y, model, outer):
    method = lab.Ifb(lambda k: 0.1, momentum=0.9)
    result = solve(problem(A, y, intercept=True), method, outer=outer, **LONG)
    assert relative(result.x, fitted(model, A, y)) < 1e-4


@pytest.mark.parametrize(
    ("prox", "model"),
    [
        (lab.L1(2.5), linear_model.Lasso(0.1, tol=1e-14)),
        (pyproximal.L1(2.5), linear_model.Lasso(0.1, tol=1e-14)),
        (lab.NonNegative(), linear_model.LinearRegression(positive=True)),
    ],
)
def test_the_prox_leaves_it_alone(prox, model):
    result = solve(lab.LeastSquares(A[:, :9], B - 20, intercept=True), lab.RestartedNag(), prox=prox, **LONG)
    assert relative(result.x, fitted(model, A[:, :9], B - 20)) < 1e-8 and result.x[-1] < 0
    penalty = 0 if isinstance(prox, lab.NonNegative) else 2.5 * np.abs(result.x[:-1]).sum()
    residual = A[:, :9] @ result.x[:-1] + result.x[-1] - B + 20
    assert result.trace.value[-1] == pytest.approx(residual @ residual / 2 + penalty)


def test_logistic_regression_on_one_hot_columns():
    groups = np.arange(60) % 3
    labels = np.arange(60) % 7 < groups + 1
    logits = np.array([np.log(labels[groups == g].sum() / (~labels[groups == g]).sum()) for g in range(3)])
    found = lab.Logistic(np.eye(3)[groups], labels, intercept=True).reference().x
    np.testing.assert_allclose(found, [*(logits - logits.mean()), logits.mean()], atol=1e-9)


def test_a_large_sparse_matrix_stays_sparse():
    matrix = sparse.random_array((20_000, 30_000), density=1e-4, rng=0)
    problem = lab.LeastSquares(matrix, np.ones(20_000), intercept=True)
    assert problem.matrix().nnz == matrix.nnz + 20_000 and problem.gradient_work < 10 * problem.matrix().nnz
    assert problem.value(np.eye(1, 30_001, 30_000)[0]) == 0


def test_what_is_refused():
    class Penalising:
        schedule = lab.Power(1)

        def iterate(self, oracle, x):
            while True:
                yield (x := x - oracle.step * (oracle.gradient(x) + 0.1 * x))

    problem = lab.LeastSquares(A, B, intercept=True)
    with pytest.raises(ValueError, match="the intercept would be penalised"):
        solve(problem, Penalising(), **LONG)
    with pytest.raises(ValueError, match="anchor must be a vector of length 60"):
        solve(problem, lab.Nag(), outer=lab.Distance(np.ones(61)))
    with pytest.raises(ValueError, match="intercept must be one of"):
        lab.LeastSquares(A, B, intercept="yes")
