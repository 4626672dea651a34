"""`regularise` against normal equations, pytikhonov and SciPy."""

import numpy as np
import pyproximal
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import triga_lab as lab
from tests.support import relative
from triga_lab import LeastSquares, SettingWarning, regularise
from triga_lab.datasets import ill_posed
from triga_lab.figures import plot_error, plot_lcurve, plot_reconstruction
from triga_lab.linalg import tikhonov

SEVEN = ["shaw", "phillips", "baart", "foxgood", "gravity", "heat", "deriv2"]
RULES = ["discrepancy", "gcv", "lcurve", "quasi"]
N = 60
D, WEIGHTS = np.diff(np.eye(N), axis=0), np.append(np.linspace(0.5, 2, N - 1), 0)


def noisy(name, n=N, level=0.01, seed=0, **options):
    A, b, truth = ill_posed(name, n, **options)
    noise = np.random.default_rng(seed).standard_normal(len(b))
    delta = level * np.linalg.norm(b)
    return A, b + delta * noise / np.linalg.norm(noise), truth, delta


def by(rule, problem, delta, **options):
    return regularise(problem, delta if rule == "discrepancy" else None, rule, **options)


def stacked(A, b, eps, M, d=0):
    return np.vstack([A, np.sqrt(eps) * M]), np.append(b, np.sqrt(eps) * (d + np.zeros(len(M))))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize(
    ("outer", "M", "d"),
    [
        (None, np.eye(N), 0),
        (lab.Distance(0.3), np.eye(N), 0.3),
        (lab.Seminorm(WEIGHTS), np.diag(WEIGHTS), 0),
        (lab.Seminorm(sparse.csr_array(D)), D, 0),
        (
            LeastSquares(np.vstack([D, D]), np.linspace(0, 0.02, 118)),
            np.vstack([D, D]),
            np.linspace(0, 0.02, 118),
        ),
    ],
)
def test_x_is_the_regularised_solution_for_the_chosen_eps(outer, M, d, form, rule):
    A, b, _, delta = noisy("gravity")
    found = by(rule, LeastSquares(form(A), b), delta, outer=outer)
    assert found.rule == rule and (
        found.status == "converged" or (rule == "gcv" and "safer" in found.message)
    )
    assert relative(found.x, np.linalg.lstsq(*stacked(A, b, found.eps, M, d))[0]) < 1e-6
    (row,) = np.flatnonzero(found.path.eps == found.eps)
    assert found.path.residual[row] == pytest.approx(np.linalg.norm(A @ found.x - b))
    assert found.path.norm[row] == pytest.approx(np.linalg.norm(M @ found.x - d))
    if rule == "discrepancy":
        assert found.path.residual[row] == pytest.approx(1.02 * delta)
    elif not (rule == "gcv" and form is aslinearoperator):  # whose trace is an estimate
        assert found.eps == pytest.approx(
            regularise(LeastSquares(A, b), rule=rule, outer=outer).eps, rel=1e-4
        )


@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["shaw", "phillips", "gravity"])
@pytest.mark.parametrize("M", [np.eye(N), D])
def test_against_pytikhonov(name, M):
    import pytikhonov

    A, b, _, delta = noisy(name)
    family, problem, outer = pytikhonov.TikhonovFamily(A, M, b), LeastSquares(A, b), lab.Seminorm(M)
    theirs = pytikhonov.discrepancy_principle(family, delta=delta, tau=1.02)
    assert relative(regularise(problem, delta, outer=outer).x, theirs["x_lambdah"]) < 1e-4
    # Its search for the least GCV is local, so the functions are compared.
    gcv = regularise(problem, rule="gcv", outer=outer)
    shown = gcv.path.eps > 1e-8
    np.testing.assert_allclose(gcv.path.objective[shown], family.gcv(gcv.path.eps[shown]), rtol=1e-4)
    assert gcv.path.objective.min() <= pytikhonov.gcvmin(family)["opt_lambdah_val"] * (1 + 1e-4)
    corner = pytikhonov.lcorner(family)["opt_lambdah"]  # from a grid
    assert regularise(problem, rule="lcurve", outer=outer).eps == pytest.approx(corner, rel=0.06)


def test_quasi_optimality_against_differences():
    A, b, _, _ = noisy("shaw")
    found = regularise(LeastSquares(A, b), rule="quasi")
    grid = np.geomspace(1e-9, 0.9, 900)
    moves = np.diff([np.linalg.lstsq(*stacked(A, b, eps, np.eye(N)))[0] for eps in grid], axis=0)
    assert found.eps == pytest.approx(grid[np.linalg.norm(moves, axis=1).argmin()], rel=0.04)


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_is_near_the_best_eps_in_the_median(rule):
    ratios = []
    for name in SEVEN:
        for seed, level in enumerate([1e-3, 1e-2, 5e-2]):
            A, b, truth, delta = noisy(name, 100, level, seed)
            left, sigma, right = np.linalg.svd(A)
            every = sigma * (b @ left) / (sigma**2 + np.geomspace(1e-14, 10, 150)[:, np.newaxis]) @ right
            best = np.linalg.norm(every - truth, axis=1).min()
            ratios.append(np.linalg.norm(by(rule, LeastSquares(A, b), delta).x - truth) / best)
    assert np.median(ratios) < 1.7


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("name", ["phillips", "heat"])
def test_a_smooth_non_negative_solution(name, form):
    A, b, _, delta = noisy(name)
    found = regularise(LeastSquares(form(A), b), delta, outer=lab.Seminorm(D), prox=lab.NonNegative())
    assert found.status == "converged" and found.x.min() == 0
    assert np.linalg.norm(A @ found.x - b) == pytest.approx(1.02 * delta, rel=1e-5)
    assert relative(found.x, optimize.nnls(*stacked(A, b, found.eps, D), maxiter=10**4)[0]) < 1e-4


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("outer", [lab.L1(), pyproximal.L1()])
def test_spikes_under_an_l1_norm(outer, form):
    A, truth = np.exp(-(np.subtract.outer(range(N), range(N)) ** 2) / 4), 1.0 * (np.arange(N) % 13 == 5)
    noise = 0.01 * np.random.default_rng(0).standard_normal(N)
    found = regularise(LeastSquares(form(A), b := A @ truth + noise), np.linalg.norm(noise), outer=outer)
    gradient, support = A.T @ (A @ found.x - b) / found.eps, found.x != 0
    assert found.status == "converged" and relative(found.x, truth) < 0.05
    assert np.abs(gradient).max() < 1 + 1e-4 and np.allclose(
        gradient[support], -np.sign(found.x[support]), 1e-4
    )


@pytest.mark.parametrize("rule", ["discrepancy", "gcv"])
def test_an_intercept_is_left_alone(rule):
    A, b, _, delta = noisy("phillips")
    found = by(rule, LeastSquares(A, b + 9, intercept=True), delta)
    system = stacked(np.column_stack([A, np.ones(N)]), b + 9, found.eps, np.eye(N, N + 1))
    assert relative(found.x, np.linalg.lstsq(*system)[0]) < 1e-8


@pytest.mark.parametrize("stored", [10**7, 10**4])
def test_an_image_takes_few_products_whether_or_not_the_basis_is_kept(monkeypatch, stored):
    monkeypatch.setattr(tikhonov, "_STORED", stored)
    (A, b, truth, delta), products, seen = noisy("blur", 40, sigma=1), [], []
    counting = LinearOperator(A.shape, lambda x: products.append(0) or A @ x, A.rmatvec, dtype=float)
    found = regularise(
        LeastSquares(counting, b), delta, truth=truth, progress=lambda *done: seen.append(done)
    )
    assert len(products) < found.gradients + 20 < 1600 / 3 and len(seen) > 3
    normal = A.rmatvec(A @ found.x - b) + found.eps * found.x
    assert np.linalg.norm(normal) < 1e-6 * found.eps * np.linalg.norm(found.x)
    assert found.trace["error"][-1] == pytest.approx(relative(found.x, truth)) and "truth" in found.message


@pytest.mark.parametrize("options", [{}, {"prox": lab.Box(-9, 9)}])
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_noise_level_that_cannot_be(form, options):
    A, b, _, _ = noisy("phillips")
    A = A[:, ::6]
    problem, least = LeastSquares(form(A), b), np.sqrt(np.linalg.lstsq(A, b)[1][0])
    with pytest.warns(SettingWarning, match="cannot be told from noise"):
        found = regularise(problem, np.linalg.norm(b), **options)
    assert found.status == "stalled" and np.linalg.norm(found.x) < 1e-9
    with pytest.warns(SettingWarning, match="no x fits the data that well") as heard:
        assert regularise(problem, least / 2, **options).status == "stalled"
    assert options or f"the least residual is {least:.4g}" in str(heard[0].message)


@pytest.mark.parametrize("rule", RULES[1:])
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_rule_without_a_clear_answer_says_so(rule, form):
    A = np.random.default_rng(0).standard_normal((80, 10))
    for matrix, b in [(A, A @ np.ones(10)), (0 * A, np.ones(80)), (A, np.zeros(80))]:
        with pytest.warns(SettingWarning, match="has no clear answer"):
            found = regularise(LeastSquares(form(matrix), b), rule=rule)
        assert found.status == "stalled" and np.isfinite(found.x).all()
        assert any("has no clear answer" in text.get_text() for text in plot_lcurve(found).texts)


@pytest.mark.parametrize("options", [{}, {"prox": lab.NonNegative()}])
def test_the_budget(options):
    A, b, _, delta = noisy("blur", 20)
    with pytest.warns(SettingWarning, match="budget ran out"):
        found = regularise(LeastSquares(A, b), delta, max_iter=12, **options)
    assert found.status == "max_iter" and found.gradients <= 12


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"rule": "gcv", "prox": lab.NonNegative()}, "rule='gcv' cannot be used with prox"),
        ({"rule": "lcurve", "outer": lab.L1()}, "rule='lcurve' cannot be used with this outer"),
        ({"rule": "quasi", "outer": lab.Seminorm(aslinearoperator(D))}, "rule='quasi' cannot be used"),
        ({"rule": "gcv", "noise": 1}, "would ignore noise"),
        ({"tau": 2}, "would ignore tau"),
        ({"rule": "discrepancy"}, "needs noise="),
        ({"rule": "best"}, "rule must be one of"),
        ({"noise": -1}, "noise must be at least 0"),
        ({"problem": lab.Logistic(D, np.arange(N - 1) % 2)}, "problem must be least squares"),
    ],
)
def test_what_is_refused(options, said):
    with pytest.raises((TypeError, ValueError), match=said):
        regularise(**{"problem": LeastSquares(*noisy("shaw")[:2])} | options)


def test_the_pictures_hold_the_numbers():
    A, b, truth, delta = noisy("shaw")
    found = regularise(problem := LeastSquares(A, b), delta)
    chosen = plot_lcurve(found).axes[0].lines[1].get_xydata()
    np.testing.assert_allclose(chosen, [[1.02 * delta, np.linalg.norm(found.x)]])
    run = lab.solve(problem, lab.Nag(), truth=truth, tol=0, reference=False)
    least, stop = (line.get_xydata()[0] for line in plot_error(run).axes[0].lines[1:])
    assert [*least, *stop] == [
        run.trace.best("error")[1] + 1,
        run.trace["error"].min(),
        100_001,
        run.trace["error"][-1],
    ]
    curves = plot_reconstruction(found, truth=truth, data=b).axes
    assert [line.get_ydata().tolist() for axes in curves for line in axes.lines] == [
        [*b],
        [*truth],
        [*found.x],
    ]
    images = plot_reconstruction({"a": found, "b": truth}, truth=truth.reshape(6, 10), data=b).axes
    assert (images[2].images[0].get_array() == found.x.reshape(6, 10)).all()
    assert [axes.get_title() for axes in images] == [
        "truth",
        "data",
        f"a, error {relative(found.x, truth):.3g}",
        "b, error 0",
    ]
    with pytest.raises(ValueError, match="shape must be the rows and columns of 60 pixels"):
        plot_reconstruction(found, shape=(7, 7))
    with pytest.raises(ValueError, match="solve it with truth="):
        plot_error(lab.solve(problem, lab.Nag(), max_iter=3))
