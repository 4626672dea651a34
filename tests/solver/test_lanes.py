"""Runs that share each pass over the matrix, against `solve`."""

import time
import warnings

import numpy as np
import pytest
from scipy import sparse

import triga_lab as lab
from triga_lab import Power, solve, solve_many
from triga_lab.engine import together
from triga_lab.kernels.together import Lanes
from triga_lab.solver import many

RNG = np.random.default_rng(0)
A = sparse.random_array((150, 37), density=0.15, rng=RNG).toarray()
A[3], A[:, 5] = RNG.standard_normal(37), RNG.standard_normal(150) / 4
DUMMIES = np.hstack([np.eye(3)[RNG.integers(0, 3, 900)] for _ in range(8)])[RNG.integers(0, 60, 900)]
BLOCKS = sparse.random_array((4001, 300), density=0.1, rng=RNG)
PROBLEMS = {
    "squares": lab.LeastSquares(A, RNG.standard_normal(150)),
    "pattern": lab.LeastSquares(1.0 * (A > 0), RNG.standard_normal(150), intercept=True),
    "logistic": lab.Logistic(A, RNG.random(150) < 0.5),
    "hinge": lab.SquaredHinge(A, RNG.random(150) < 0.5),
    "categorical": lab.Logistic(DUMMIES, RNG.random(900) < 0.5),
}
GRID = [kind(Power(p, c)) for kind in (lab.Triga, lab.Nadtr) for p in (1, 1.95) for c in (1e-4, 0.01)]
GRID += [
    lab.Nag(),
    lab.RestartedNag(),
    lab.Igath2(lab.Scaled(1.5)),
    lab.HeavyBall(0.9),
    lab.Triga(Power(0.1, 1e5)),
]
OPTIONS = {
    "plain": {"keep_iterates": True, "metrics": {"first": lambda x: x[0]}},
    "prox": {"prox": lab.NonNegative(), "trace": 7},
    "outer": {"prox": lab.Box(-1, 0.5), "outer": lab.ElasticNet(0.1), "trace": "ends"},
}


@pytest.fixture
def shared(monkeypatch):
    """Lanes are taken whatever the clock says, until three runs are left. Lists their gradients."""
    taken, real = [], Lanes.advance
    monkeypatch.setattr(Lanes, "advance", lambda *given: taken.append(real(*given)))
    monkeypatch.setattr(many, "change_for", lambda _: None)
    monkeypatch.setattr(together, "_TRIAL", 1e-9)
    monkeypatch.setattr(together, "_LEAST_WORK", 0)
    monkeypatch.setattr(together.Together, "_worthwhile", lambda _, lead, runs: runs > 3)
    return taken


def check(ours, theirs):
    for name in ("status", "message", "iterations", "gradients", "prox_calls", "outer_calls", "stopped_by"):
        assert getattr(ours, name) == getattr(theirs, name), name
    np.testing.assert_array_equal([ours.x, ours.previous], [theirs.x, theirs.previous])
    for name in ("iteration", "gradients", "value", "gradient_norm", "velocity", "iterates"):
        np.testing.assert_array_equal(getattr(ours.trace, name), getattr(theirs.trace, name), name)
    np.testing.assert_equal(dict(ours.trace.metrics), dict(theirs.trace.metrics))


def compare(problem, grid, **options):
    options = {"x0": np.cos(np.arange(problem.dim)), "reference": False} | options
    results = solve_many(problem, grid, **options)
    for result, method in zip(results, grid, strict=True):
        check(result, solve(problem, method, **options))
    return results


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_runs_in_lanes_have_the_bits_of_solve(name, options, shared):
    grid = GRID[:4] * 2 + GRID[8:10] if options == "outer" else GRID
    results = compare(PROBLEMS[name], grid, max_iter=500, tol=1e-3, **OPTIONS[options])
    assert sum(shared) > 20
    assert len({result.iterations for result in results}) > 1


def test_every_layout_with_lanes_is_tried():
    assert {problem.layout for problem in PROBLEMS.values()} == {"sliced", "sliced pattern", "shared sums"}


@pytest.mark.parametrize("name", ["squares", "logistic"])
def test_a_smooth_outer_objective(name, shared):
    grid = [*GRID, lab.BigSam()]
    compare(PROBLEMS[name], grid, max_iter=300, outer=lab.Distance(np.ones(37)))
    assert sum(shared) > 20


def test_blocks_of_rows_on_two_threads(shared, monkeypatch):
    monkeypatch.setattr("triga_lab.engine.compiled._TEAM_WORK", 0)
    problem = lab.Logistic(BLOCKS, np.arange(4001) % 3 == 0)
    results = compare(problem, GRID[:6], max_iter=60, threads=2)
    assert sum(shared) > 20
    assert results[0].threads == 2


def test_the_discrepancy_principle(shared):
    problem = PROBLEMS["squares"]
    residual = np.linalg.norm(A @ np.linalg.lstsq(A, problem.b, rcond=None)[0] - problem.b)
    results = compare(problem, GRID, max_iter=300, stop=lab.Discrepancy(residual, 1.001))
    assert shared
    assert any(result.stopped_by for result in results)


def test_runs_are_continued_in_lanes(shared):
    problem, options = PROBLEMS["squares"], {"tol": 0, "reference": False}
    first = solve_many(problem, GRID[:10], max_iter=70, prox=lab.L1(0.1), **options)
    shared.clear()
    for result, method in zip(
        solve_many(problem, GRID[:10], resume=first, max_iter=90, **options), GRID, strict=False
    ):
        whole = solve(problem, method, max_iter=160, prox=lab.L1(0.1), **options)
        np.testing.assert_array_equal(result.x, whole.x)
    assert shared


def test_each_run_keeps_its_warnings(shared):
    options = {"max_iter": 50, "step_factor": [1.1] * 5 + [0.3] + [1.1] * 2}
    found = many.grid_runs(PROBLEMS["squares"], GRID[:8], options, lambda *_: None)
    for (_, heard), method, factor in zip(found, GRID, options["step_factor"], strict=False):
        with warnings.catch_warnings(record=True, action="always") as caught:
            solve(PROBLEMS["squares"], method, max_iter=50, step_factor=factor)
        assert [text for _, text in heard] == [str(one.message) for one in caught]
    assert found[5][1]
    assert shared


@pytest.mark.parametrize(
    "options",
    [
        {"prox": lambda x, step: np.maximum(x, 0)},
        {"callback": lambda k, x: k == 9},
        {"stop": lambda x: False},
    ],
)
def test_a_users_function_sees_one_run_after_another(options, shared):
    compare(PROBLEMS["squares"], GRID[:5], max_iter=20, **options)
    assert not shared


def test_lanes_that_are_slower_than_single_runs_are_given_up(monkeypatch):
    calls, real = [], Lanes.advance

    def slow(*given):
        calls.append(until := time.thread_time() + 0.05)
        while time.thread_time() < until:
            pass
        return real(*given)

    monkeypatch.setattr(Lanes, "advance", slow)
    monkeypatch.setattr(together, "_LEAST_WORK", 0)
    compare(PROBLEMS["squares"], GRID[:8] * 3, max_iter=2000, tol=0, prox=lab.NonNegative())
    assert len(calls) == 1


class Steady:
    def coefficients(self, k, step):
        return lab.Coefficients(momentum=0.1)


@pytest.mark.parametrize("prox", [lab.NonNegative(), lab.L1(0.05), lab.Box(-np.linspace(0, 1, 800), 1)])
@pytest.mark.parametrize("slow", [slice(0, 5), slice(100, 105), slice(795, 800)])
def test_a_long_vector_stops_at_its_first_small_gradient_mapping(prox, slow):
    """The loop looks at the first entries of the mapping before the others. The slow ones lie anywhere."""
    scales, b = np.ones(800), np.cos(np.arange(800))
    scales[slow], b[slow] = 0.3, 0.25
    result = solve(lab.LeastSquares(sparse.diags_array(scales), b), Steady(), prox=prox, tol=1e-8)
    step, previous, x, count = result.step, np.zeros(800), np.zeros(800), 0

    def descend(y):
        forward = y - step * scales * (scales * y - b)
        shrunk = np.sign(forward) * np.maximum(np.abs(forward) - step * prox.weight, 0)
        return np.clip(shrunk, prox.lower, prox.upper)

    while np.linalg.norm(descend(x) - x) / step >= 1e-8:
        y = x + 0.1 * (x - previous)
        previous, x, count = x, descend(y), count + 1
    assert result.iterations == count > 50
    np.testing.assert_allclose(result.x, x, atol=1e-13)


@pytest.mark.parametrize("outer", [None, lab.Distance(0.1)])
@pytest.mark.parametrize("method", [lab.RestartedNag(), lab.HeavyBall(0.8), lab.Igath2(lab.Scaled(1.95))])
@pytest.mark.parametrize("loss", [lab.LeastSquares, lab.Logistic, lab.SquaredHinge])
def test_every_kind_of_update_stops_a_long_vector_where_its_trace_says(loss, method, outer):
    """The trace's gradient mappings are computed outside the loop."""
    problem = loss(BLOCKS, np.where(np.arange(4001) % 3, 1.0, -1.0))
    scale = np.abs(problem.gradient(np.zeros(300))).max()
    options = {"prox": lab.L1(0.3 * scale), "outer": outer, "tol": 1e-3 * scale, "reference": False}
    result = solve(problem, method, trace="all", max_iter=2000, **options)
    assert result.status == "converged" and result.x[:32].any()
    assert np.flatnonzero(result.trace.gradient_norm < options["tol"]).tolist() == [result.iterations]
