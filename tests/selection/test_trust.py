"""`converged` is true, what centring or an inexact prox leave does no harm, and costs stay in bounds."""

import numpy as np
import pytest
from scipy import linalg, sparse

import triga_lab as lab
from tests.selection import exact
from tests.support import relative
from triga_lab import LeastSquares, min_norm
from triga_lab.engine.steps import rule_at
from triga_lab.linalg import gram
from triga_lab.problems.nonsmooth import nonsmooth_of
from triga_lab.problems.outer_objective import norm_of
from triga_lab.selection import continuation
from triga_lab.selection.optimality import optimality_error
from triga_lab.selection.stages import EarlyStopError, SelectionTask

DECEPTIVE = [87, 108, 110, 121, 129, 170, 200, 219, 238, 246]  # the curve rests, far from x*


@pytest.mark.parametrize(
    ("kind", "share"),
    [("built in", 0.9), ("smooth", 0.9), pytest.param("own prox", 0.1, marks=pytest.mark.slow)],
)
def test_converged_is_true_on_badly_scaled_problems(kind, share):
    seeds, converged = [*range(10 if kind == "own prox" else 40), *DECEPTIVE], 0
    for seed in seeds:
        *_, anchor, rtol = case = exact.draw(seed)
        if (result := exact.run(kind, *case)).status == "converged":
            converged += 1
            assert exact.error(result.x, exact.solution(*case), anchor) <= 3 * rtol, seed
    assert converged >= share * len(seeds)


def test_a_loose_rtol_is_safe_where_the_conditions_are_too_costly(monkeypatch):
    monkeypatch.setattr(continuation, "can_check", lambda task: False)
    for seed in DECEPTIVE:
        *_, anchor, rtol = case = exact.draw(seed)
        result = exact.run("built in", *case)
        assert result.status == "converged" and exact.error(result.x, exact.solution(*case), anchor) <= rtol


def task_for(problem, prox, budget=1000, strict=False):
    origin = np.zeros(problem.dim)
    nonsmooth, rule = nonsmooth_of(prox, problem), rule_at(problem, origin)
    return SelectionTask(problem, nonsmooth, rule, norm_of(problem), 1e-6, budget, strict=strict)


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize(
    ("prox", "best", "others"),
    [
        (None, [1.5, 1.5], [[2, 1], [1, 1]]),
        (lab.NonNegative(), [1.5, 1.5], [[3, 0], [0, 0]]),
        (lab.Box(0, [1, 5]), [1, 2], [[0, 3], [0.5, 2.5], [1, 5]]),
        (lab.L1(1.0), [1, 1], [[2, 0], [3, -1], [1.5, 1.5]]),
    ],
)
def test_the_conditions_tell_x_star_from_other_minimisers_and_from_other_points(own, prox, best, others):
    problem = LeastSquares([[1.0, 1.0]], [3.0])
    task = task_for(lab.Smooth(problem.value, problem.gradient, 2) if own else problem, prox)
    errors = [optimality_error(task, np.array(x, dtype=float), 1e-3) for x in [best, *others]]
    assert errors[0] < 1e-9 and min(errors[1:]) > 1e-3


@pytest.mark.parametrize("level", [300, 1e5, 1e8])
@pytest.mark.parametrize("how", ["centred", "b as it was", "standardised", "a constant column", "rows"])
def test_what_centring_leaves_is_no_rank(level, how):
    rng = np.random.default_rng(1)
    X, y = level + rng.standard_normal((12, 30)), 50 + rng.standard_normal(12)
    if how == "a constant column":
        X[:, 3] = 0.1
    A, contrasts = X - X.mean(axis=0), linalg.null_space(np.ones((1, 12)))
    units = A.std(axis=0) if how == "standardised" else 1
    inverse = np.linalg.pinv(contrasts.T @ (X - X[0]) / units)
    A, b, best = A / units, y if how == "b as it was" else y - y.mean(), inverse @ (y @ contrasts)
    if how == "rows":
        A, b = A.T, rng.standard_normal(30)
        best = contrasts @ (b @ inverse)
    problem = LeastSquares(A, b)
    for result in (min_norm(problem), min_norm(problem, lab.Box(-50, 50))):
        assert result.status == "converged" and relative(result.x, best) < 1e-6
    assert relative(problem.reference().x, best) < 1e-6


@pytest.mark.parametrize("shift", [1e-7, 2.0**-24])
def test_small_means_that_are_real_count(shift):
    A = (8 + shift) * np.eye(8) - 1
    b = np.arange(8.0)
    assert relative(min_norm(LeastSquares(A, b), rtol=1e-4).x, np.linalg.solve(A, b)) < 1e-4


def test_an_intercept_beside_centred_columns_counts():
    X = 1e9 + 1e8 * np.random.default_rng(0).standard_normal((20, 3))
    A = np.column_stack([X - X.mean(axis=0), np.ones(20)])
    assert min_norm(LeastSquares(A, A @ [1e-8, 0, 0, 5])).x[3] == pytest.approx(5)


@pytest.mark.parametrize("grain", [1e-5, 1e-8])
def test_an_inexact_prox_gives_an_answer_and_is_named(grain):
    def bisected(x, step):  # onto the simplex
        low, high = x.min() - 1, x.max()
        while high - low > grain:
            middle = (low + high) / 2
            low, high = (middle, high) if np.maximum(x - middle, 0).sum() > 1 else (low, middle)
        return np.maximum(x - high, 0)

    A = np.random.default_rng(0).standard_normal((3, 8))
    best = bisected(A.T @ [0.2, -0.1, 0.1], 1)
    best[best > 0] += (1 - best.sum()) / np.count_nonzero(best)
    result = min_norm(LeastSquares(A, A @ best), bisected, rtol=1e-9, max_iter=5000)
    assert result.status == "stalled" and "The prox is only good to" in result.message
    assert relative(result.x, best) < min(result.error_estimate, 1000 * grain)


@pytest.mark.parametrize("density", [0.01, 0.5])
def test_a_gram_matrix_made_in_pieces(density, monkeypatch):
    monkeypatch.setattr(gram, "_MOST_FLOPS", 1e4)
    B = sparse.random_array((500, 40), density=density, rng=np.random.default_rng(0), format="csc")
    rhs, H = np.arange(40.0), gram.Gram(B, task_for(lab.Quadratic(), None))
    expected = np.linalg.solve((B.T @ B).toarray() + np.eye(40), rhs)
    assert relative(H.solve(np.ones(40, dtype=bool), 1.0, rhs), expected) < 1e-12


def test_a_sparse_product_is_paid_for_before_it_is_made(monkeypatch):
    monkeypatch.setattr(gram.Gram, "_sparse", lambda *_: pytest.fail("the product was made"))
    B = sparse.random_array((5000, 1000), density=0.005, rng=np.random.default_rng(0), format="csc")
    task = task_for(LeastSquares(B, np.ones(5000)), None, budget=20, strict=True)
    with pytest.raises(EarlyStopError):
        gram.Gram(B, task).solve(np.ones(1000, dtype=bool), 1.0, np.ones(1000))
