"""Metrics, the truth, a known minimum and what a method logs, against plain NumPy on the kept iterates."""

import pickle
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import triga_lab as lab
from tests.support import OgmInPython, deficient
from triga_lab import Metric, SettingWarning, Trace, solve, solve_many

A, B, X0 = deficient()
PROBLEM, TRIGA = lab.LeastSquares(A, B), lab.Triga(lab.Scaled(1.5))
TRUTH = np.linspace(1, 2, 40)
METHODS = [TRIGA, lab.Ogm(), OgmInPython(), lab.Ipatre(), lab.Flow.trigs(lab.Power(1))]


def signs(x, problem):
    return np.mean(np.sign(A @ x) == np.sign(problem.b))


METRICS = {"l1": lambda x: np.abs(x).sum(), "train/accuracy": Metric(signs, higher_is_better=True)}


def assert_measured(trace):
    x = trace.iterates
    np.testing.assert_allclose(trace["l1"], np.abs(x).sum(axis=1), rtol=1e-12)
    np.testing.assert_array_equal(trace["train/accuracy"], [signs(row, PROBLEM) for row in x])
    np.testing.assert_allclose(trace["error"], np.linalg.norm(x - TRUTH, axis=1) / np.linalg.norm(TRUTH))
    assert trace.best("l1") == (trace["l1"].min(), trace.iteration[trace["l1"].argmin()])
    accuracy = trace["train/accuracy"]
    assert trace.best("train/accuracy") == (accuracy.max(), trace.iteration[accuracy.argmax()])


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_every_kind_of_method_is_measured(method, tmp_path):
    result = solve(PROBLEM, method, x0=X0, max_iter=60, metrics=METRICS, truth=TRUTH, keep_iterates=True)
    result.trace.save(tmp_path / "trace.npz")
    assert_measured(Trace.load(tmp_path / "trace.npz"))
    assert result.trace.names[-3:] == ("error", "l1", "train/accuracy")
    assert "truth" in result.message and "min_norm" not in result.message
    assert result.relative_error == solve(PROBLEM, method, x0=X0, max_iter=60).relative_error


@pytest.mark.parametrize("prox", [None, lab.NonNegative()])
def test_min_norm_is_measured(prox):
    assert_measured(lab.min_norm(PROBLEM, prox, metrics=METRICS, truth=TRUTH, keep_iterates=True).trace)


def test_a_grid_in_another_basis_is_measured_in_the_original(monkeypatch):
    monkeypatch.setattr("triga_lab.solver.many.saving", lambda *_: 1e9)
    grid = [lab.Triga(lab.Scaled(p)) for p in (1.2, 1.5, 1.8)]
    options = {"x0": X0, "tol": 0, "max_iter": 90, "metrics": METRICS, "truth": TRUTH, "keep_iterates": True}
    for method, result in zip(grid, solve_many(PROBLEM, grid, **options), strict=True):
        assert_measured(result.trace)
        alone = solve(PROBLEM, method, **options)
        assert 0 < np.abs(result.x - alone.x).max() < 1e-10


def test_a_resumed_run_keeps_its_metrics_and_its_reference():
    options = {"tol": 0, "trace": "all", "keep_iterates": True}
    other = lab.min_norm(PROBLEM, anchor=TRUTH).x
    first = solve(PROBLEM, TRIGA, x0=X0, max_iter=9, metrics=METRICS, truth=TRUTH, reference=other, **options)
    trace = solve(PROBLEM, TRIGA, resume=first, max_iter=9, **options).trace
    assert_measured(trace)
    np.testing.assert_allclose(trace.distance, np.linalg.norm(trace.iterates - other, axis=1))
    trace = solve(PROBLEM, TRIGA, resume=pickle.loads(pickle.dumps(first)), max_iter=9, **options).trace
    assert np.isnan(trace["l1"]).tolist() == [False] * 10 + [True] * 9 and not np.isnan(trace["error"]).any()


def test_a_metric_runs_off_the_clock_and_on_its_own_copy():
    def rude(x):
        time.sleep(0.01)
        x[:] = 0
        return 1

    result = solve(
        PROBLEM, TRIGA, x0=X0, max_iter=30, trace="all", metrics={"rude": rude}, keep_iterates=True
    )
    plain = solve(PROBLEM, TRIGA, x0=X0, max_iter=30, trace="all", keep_iterates=True)
    assert (result.trace.iterates == plain.trace.iterates).all() and result.wall_time < 0.3


def test_a_metric_that_fails_later_costs_no_run():
    def fragile(x):
        return 1 // int(np.linalg.norm(x - X0) < 1)

    with pytest.warns(SettingWarning, match="'fragile' failed .* ZeroDivisionError"):
        result = solve(PROBLEM, TRIGA, x0=X0, max_iter=500, metrics={"fragile": fragile})
    assert (result.x == solve(PROBLEM, TRIGA, x0=X0, max_iter=500).x).all()
    assert np.isnan(result.trace["fragile"][-1]) and result.trace.best("fragile") == (1, 0)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        *(
            ({"metrics": {name: np.sum}}, "is taken")
            for name in ("gap", "iterations", "status", "a_best", "k")
        ),
        *(({"metrics": {name: np.sum}}, "must be at most") for name in ("", "a(b)", "../a", 3)),
        ({"metrics": {"error": np.sum}, "truth": TRUTH}, "'error' is taken"),
        ({"metrics": {"m": lambda x: x}}, "'m' failed at the start.*one real number"),
        ({"metrics": {"m": lambda x: None}}, "'m' failed at the start.*one real number"),
        ({"metrics": {"m": lambda x: x[99]}}, "'m' failed at the start: IndexError"),
        ({"metrics": {"m": lambda x, y: 0}}, "'m' must be a function of x"),
        ({"metrics": {"m": 3}}, "'m' must be a function of x"),
        ({"metrics": [np.sum]}, "metrics must be a dict"),
        ({"truth": [1, 2]}, "truth must be a vector of length 40"),
        ({"min_value": np.nan}, "min_value must be finite"),
        ({"min_value": 0, "prox": lambda x, step: x}, "min_value cannot be used"),
        *(({"trace": trace}, "trace must be") for trace in (0, 2.5, True, "some")),
    ],
)
def test_what_is_refused_before_any_update(options, said):
    for call in (partial(solve, PROBLEM, TRIGA), partial(solve_many, PROBLEM, [TRIGA])):
        with pytest.raises((TypeError, ValueError), match=said):
            call(callback=lambda *_: pytest.fail("it made an update"), **options)


def test_a_missing_column_says_why():
    trace = solve(PROBLEM, TRIGA, max_iter=3, reference=False).trace
    assert "gap" not in trace and trace["k"].tolist() == [1, 2, 3, 4]
    with pytest.raises(KeyError, match="was not asked for"):
        trace["gap"]
    with pytest.raises(KeyError, match="it holds gradient_norm, velocity, value"):
        trace["acuracy"]


@pytest.mark.parametrize("method", METHODS[:3], ids=lambda method: type(method).__name__)
@pytest.mark.parametrize(("every", "budget"), [(7, 30), (100, 300), (50, 20)])
def test_one_iterate_in_so_many(method, every, budget):
    options = {"x0": X0, "tol": 0, "max_iter": budget, "keep_iterates": True}
    some, whole = (solve(PROBLEM, method, trace=trace, **options).trace for trace in (every, "all"))
    assert some.iteration.tolist() == sorted({*range(0, budget, every), budget})
    assert (some.iterates == whole.iterates[some.iteration]).all()


@dataclass(frozen=True)
class Logging:
    name: str = "eps"

    def iterate(self, oracle, x):
        for k in range(1, 9):
            oracle.log(**{self.name: 1 / k}, **({"step": np.float32(k)} if k % 3 == 0 else {}))
            yield (x := x - oracle.step * oracle.gradient(x))
        oracle.log(**{self.name: -1})  # which belongs to no iterate


def test_what_a_method_logs_is_traced():
    first = solve(PROBLEM, Logging(), max_iter=4, trace=2)
    trace = solve(PROBLEM, Logging(), resume=first, trace=2).trace
    np.testing.assert_array_equal(trace["eps"], [np.nan, 1 / 2, 1 / 4, 1 / 6, 1 / 8])
    np.testing.assert_array_equal(trace["step"], [np.nan, np.nan, 3, 6, 6])
    for name in ("gap", "l1"):
        with pytest.raises(ValueError, match=f"oracle.log: the name '{name}' is taken"):
            solve(PROBLEM, Logging(name), metrics=METRICS)


def test_a_known_minimum_gives_separable_data_a_gap():
    problem = lab.Logistic(A, A @ X0 > 0)
    assert solve(problem, lab.Nag(), max_iter=50).trace.gap is None
    trace = solve(problem, lab.Nag(), max_iter=50, min_value=0).trace
    assert trace.gap[0] == pytest.approx(np.log(2)) and (trace.gap == trace.value).all()
    assert trace.distance is None
    with pytest.warns(SettingWarning, match="below min_value"):
        solve(problem, lab.Nag(), max_iter=500, min_value=0.6)


@pytest.mark.parametrize("prox", [None, lab.NonNegative()])
def test_a_reference_that_is_no_minimiser_serves_the_distance_only(prox):
    with pytest.warns(SettingWarning, match="reference is no minimiser"):
        result = solve(PROBLEM, TRIGA, prox=prox, reference=TRUTH, max_iter=50)
    assert (result.trace.gap == solve(PROBLEM, TRIGA, prox=prox, max_iter=50).trace.gap).all()
    assert result.trace.distance[-1] == pytest.approx(np.linalg.norm(result.x - TRUTH))
    with pytest.warns(SettingWarning, match="It gives no gap"):
        own = lab.Smooth(PROBLEM.value, PROBLEM.gradient, 40, 1.0, minimiser=TRUTH)
        assert solve(own, TRIGA, max_iter=5).trace.gap is None


def test_a_reference_whose_gradient_is_hidden_by_a_long_column_is_found_out():
    with pytest.warns(SettingWarning, match="The gap is wrong"):
        solve(lab.LeastSquares(np.diag([1e3, 1]), [0, 1]), lab.Lbfgs(), reference=[0, 2])


def test_advice_fits_the_run():
    def message(method, **options):
        return solve(PROBLEM, method, x0=X0, max_iter=5, **options).message

    assert "Scaled(p) usually" in message(lab.Triga(lab.Power(1.5)))
    assert "Scaled" not in message(TRIGA) + message(lab.Nag()) and "min_norm" in message(TRIGA)
    said = message(TRIGA, reference=lab.min_norm(PROBLEM, anchor=TRUTH).x)
    assert "given reference" in said and "minimum-norm" not in said


def test_scaled_takes_a_multiplier():
    problem = lab.LeastSquares(3 * A, B)
    scaled, power = (lab.Triga(one) for one in (lab.Scaled(1.5, c=0.1), lab.Power(1.5, 0.9)))
    np.testing.assert_allclose(*(solve(problem, one, x0=X0, max_iter=50).x for one in (scaled, power)))


def test_a_sampling_beyond_any_run_traces_its_ends():
    assert solve(PROBLEM, TRIGA, max_iter=20, trace=1e30).trace.iteration.tolist() == [0, 20]


def test_min_value_is_not_advised_to_one_who_gave_it():
    with pytest.warns(SettingWarning, match="the distance is not to x"):
        solve(PROBLEM, TRIGA, max_iter=3, reference=TRUTH, min_value=0)
