"""Each rule stops at the first iterate that meets it, as a search of all the iterates finds it."""

import time
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import triga_lab as lab
from tests.support import OgmInPython, deficient
from triga_lab import Discrepancy, SettingWarning, TimeLimit, solve, solve_many
from triga_lab.engine import checkpoint
from triga_lab.engine.progress import Watcher

A, B, X0 = deficient()
PROBLEM, TRIGA = lab.LeastSquares(A, B), lab.Triga(lab.Scaled(1.5))
ALL = {"x0": X0, "tol": 0, "max_iter": 300, "trace": "all", "keep_iterates": True}
RUNS = [
    (TRIGA, None),
    (TRIGA, lab.L1(1e-3)),
    (lab.RestartedNag(), None),
    (lab.HeavyBall(), None),
    (lab.Igath2(lab.Scaled(1.5)), None),
    (lab.Ogm(), None),
    (OgmInPython(), None),
    (lab.AdaptiveGradient(), lab.L1(1e-3)),
    (lab.Ipatre(), None),
    (lab.Flow.trigs(lab.Power(1)), None),
]


@pytest.mark.parametrize(("method", "prox"), RUNS)
@pytest.mark.parametrize("at", [0, 1, 17, 140])
def test_discrepancy(method, prox, at):
    iterates = solve(PROBLEM, method, prox=prox, reference=False, **ALL).trace.iterates
    residuals = np.linalg.norm(iterates @ A.T - B, axis=1)
    bound = residuals[at] * (1 + 1e-14)
    # Where the residuals have settled, their last bits depend on the order of a sum.
    earliest, latest = (np.flatnonzero(residuals <= bound * (1 + slack))[0] for slack in (2e-15, -2e-15))
    result = solve(PROBLEM, method, prox=prox, reference=False, stop=Discrepancy(bound / 1.02), **ALL)
    assert (result.status, result.stopped_by) == ("stopped", "Discrepancy")
    assert earliest <= result.iterations <= latest
    assert (result.x == iterates[result.iterations]).all() and "Discrepancy(noise=" in result.message


def test_discrepancy_far_below_the_rounding_of_f_and_without_more_products():
    products = []
    operator = LinearOperator(A.shape, lambda x: products.append(0) or A @ x, lambda y: A.T @ y, float)
    problem, b = lab.LeastSquares(operator, A @ X0, lipschitz=1), A @ X0
    options = ALL | {"x0": None, "max_iter": 2000, "reference": False}
    iterates = solve(problem, lab.RestartedNag(), **options).trace.iterates
    for noise in (1e-11, 1e-4):
        products.clear()
        result = solve(
            problem, lab.RestartedNag(), stop=Discrepancy(noise, tau=1), **options | {"trace": "ends"}
        )
        assert result.iterations == np.flatnonzero(np.linalg.norm(iterates @ A.T - b, axis=1) <= noise)[0]
    assert len(products) < result.iterations + 15


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        *((PROBLEM, method) for method, prox in RUNS if prox is None),
        (lab.Logistic(A, B > 0), TRIGA),
        (lab.Smooth(lambda x: 0.0, lambda x: A.T @ np.tanh(9 * A @ x - B), 40), TRIGA),
    ],
)
def test_a_function_sees_each_iterate_once(problem, method):
    seen = []

    def enough(iterations, x, problem):
        seen.append((iterations, x))
        return np.bool_(iterations == problem.dim)

    result = solve(problem, method, stop=[TimeLimit(1e3), lambda x: None, enough], **ALL | {"tol": 1e-12})
    assert (result.iterations, result.stopped_by) == (40, "enough") and "rule enough" in result.message
    rest = solve(problem, method, resume=result, stop=enough, max_iter=0) if method is TRIGA else result
    assert [k for k, _ in seen] == list(range(41)) and rest.iterations == 40
    np.testing.assert_array_equal([x for _, x in seen], solve(problem, method, **ALL).trace.iterates[:41])


def test_a_rule_counts_right_from_a_start_outside_the_domain():
    problem = lab.Smooth(lambda x: 0.0, lambda x: np.where(x < 0, np.nan, x), 2, 1.0)

    class Projecting:
        def iterate(self, oracle, x):
            while True:
                yield (x := np.abs(x) / 2)

    assert solve(problem, Projecting(), x0=[-1, 1], stop=lambda k, x: k == 3).iterations == 3


def test_the_gradient_rule_comes_first_and_an_unmet_rule_changes_nothing():
    plain = solve(PROBLEM, lab.Nag(), x0=X0)
    result = solve(PROBLEM, lab.Nag(), x0=X0, stop=[Discrepancy(0), lambda k, x: k == plain.iterations])
    assert (result.status, result.stopped_by, result.gradients) == ("converged", None, plain.gradients)


def test_each_run_of_a_grid_has_its_own_stop():
    grid, options = [lab.Triga(lab.Scaled(p)) for p in (1.2, 1.5, 1.9)], {"x0": X0, "tol": 0}
    options["stop"] = Discrepancy(np.sqrt(2 * PROBLEM.reference().value), tau=1.001)
    counts = [result.iterations for result in solve_many(PROBLEM, grid, **options)]
    assert counts == [solve(PROBLEM, method, **options).iterations for method in grid] and len({*counts}) == 3


@pytest.mark.parametrize("method", [TRIGA, lab.Ogm(), OgmInPython()])
def test_a_time_limit_covers_the_whole_run(method):
    result = solve(PROBLEM, method, tol=0, max_iter=10**12, reference=False, stop=TimeLimit(0.05))
    assert (result.status, result.stopped_by) == ("stopped", "TimeLimit") and result.wall_time >= 0.05
    again = solve(PROBLEM, method, resume=result, tol=0, reference=False, stop=TimeLimit(0.05))
    assert again.iterations == result.iterations


@pytest.mark.parametrize("method", [TRIGA, lab.Ogm(), OgmInPython()])
@pytest.mark.parametrize("key", ["stop", "callback"])
def test_the_clocks_stand_for_users_functions(method, key):
    def busy(k, x):
        end = time.thread_time() + 0.01
        while time.thread_time() < end:
            pass

    assert 0 < solve(PROBLEM, method, tol=0, max_iter=10, **{key: busy}).cpu_time < 0.05


@pytest.mark.parametrize(
    ("problem", "stop", "said"),
    [
        (lab.Logistic(A, B > 0), Discrepancy(1), "Discrepancy needs a residual"),
        (PROBLEM, Discrepancy, "stop must be a rule"),
        (PROBLEM, "discrepancy", "stop must be a rule"),
        (PROBLEM, lambda a, b, c: True, "stop must be a function of x or of"),
        (PROBLEM, lambda x: 0.3, "must return True or False"),
        (PROBLEM, lambda x: x > 0, "must return True or False"),
    ],
)
def test_what_is_refused(problem, stop, said):
    with pytest.raises((TypeError, ValueError), match=said):
        solve(problem, TRIGA, stop=stop)


@dataclass(frozen=True)
class Restarting(lab.Triga):
    restart_momentum = True


def test_a_restart_of_the_momentum_leaves_the_schedule_alone():
    step, (previous, x), age, iterates, restarts = 1 / 1.1, (X0, X0), 0, [X0], 0
    for k in range(1, 301):
        age += 1
        y = x + (1 - np.sqrt(step * 1e-3 / age**1.9)) * (x - previous)
        previous, x = x, y - step * (A.T @ (A @ y - B) + 1e-3 * y / k**1.9)
        if (y - x) @ (x - previous) > 0:
            previous, age, restarts = x, 0, restarts + 1
        iterates.append(x)
    for stop in (None, lambda x: False):  # which cuts the blocks elsewhere
        found = solve(PROBLEM, Restarting(lab.Scaled(1.9, 1e-3), delta=1), stop=stop, **ALL).trace.iterates
        np.testing.assert_allclose(found, iterates, atol=1e-9)
    result = solve(PROBLEM, Restarting(lab.Scaled(1.9, 1e-3), delta=1), **ALL | {"max_iter": 0})
    for _ in range(60):
        result = solve(PROBLEM, Restarting(lab.Scaled(1.9, 1e-3), delta=1), resume=result, tol=0, max_iter=1)
    assert (result.x == found[60]).all() and restarts > 1


def test_a_restart_that_rewinds_a_tikhonov_term_is_warned_of(recwarn):
    class Rewinding(lab.Triga):
        restart = True

    class Both(Rewinding):
        restart_momentum = True

    solve(PROBLEM, lab.RestartedNag(), max_iter=5)
    assert not recwarn
    with pytest.warns(SettingWarning, match="restart_momentum"):
        solve(PROBLEM, Rewinding(lab.Scaled(1.5)), max_iter=5)
    with pytest.raises(ValueError, match="choose one"):
        solve(PROBLEM, Both(lab.Scaled(1.5)))


@pytest.mark.parametrize(
    ("problem", "method", "prox"),
    [
        (PROBLEM, lab.Nadtr(lab.Scaled(1.5)), lab.L1(0.01)),
        (PROBLEM, Restarting(lab.Scaled(1.9, 1e-3), delta=1), None),
        (lab.Logistic(A, B > 0), lab.RestartedNag(), None),
        (
            lab.Smooth(lambda x: 0.0, lambda x: A.T @ np.tanh(A @ x - B), 40),
            lab.Igath2(lab.Scaled(1.9)),
            None,
        ),
        (PROBLEM, lab.Ipatre(), None),
    ],
)
def test_a_checkpoint_gives_the_bits_and_the_trace_of_an_unbroken_run(tmp_path, problem, method, prox):
    class Saver(Watcher):
        def __call__(self, done, total, moment=None):
            assert moment is None or checkpoint.save(moment.result(), tmp_path / f"{done}.npz")

    options = {"prox": prox, "tol": 0, "metrics": {"top": lab.Metric(np.max, higher_is_better=True)}}
    whole = solve(problem, method, x0=X0, max_iter=200, progress=Saver(), stop=lambda x: False, **options)
    saved = [checkpoint.load(path, method) for path in tmp_path.iterdir()]
    assert {one.iterations in whole.trace.iteration for one in saved} == {True, False}
    for one in saved:
        rest = solve(problem, method, resume=one, max_iter=200 - one.iterations, **options)
        assert rest.x.tobytes() == whole.x.tobytes() and rest.trace.best("top") == whole.trace.best("top")
        for name in ("iteration", "gradients", *whole.trace.names):
            np.testing.assert_array_equal(rest.trace[name], whole.trace[name])


def test_a_resumed_run_has_the_whole_budget_for_its_reference(monkeypatch):
    problem, budgets = lab.LeastSquares(A, B), []
    monkeypatch.setattr(problem, "reference", lambda budget: budgets.append(budget) or PROBLEM.reference())
    solve(problem, TRIGA, resume=solve(PROBLEM, TRIGA, max_iter=70), max_iter=30)
    assert budgets == [100]


def test_a_noise_level_that_is_never_reached_is_said():
    problem = lab.LeastSquares(np.ones((2, 1)), [1.0, 3.0])  # the least residual is √2
    assert "was never met" in solve(problem, lab.Nag(), stop=lab.Discrepancy(1.0)).message
    assert "was never met" not in solve(problem, lab.Nag(), stop=lab.Discrepancy(2.0)).message


@pytest.mark.parametrize("method", [lab.GradientDescent(), lab.AdaptiveGradient()])
def test_a_start_outside_the_constraints_is_not_chosen_for_its_fit(method):
    problem, seen = lab.LeastSquares([[1.0, 1.0]], [1.0]), []
    options = {"x0": [2.0, -1.0], "prox": lab.NonNegative()}
    result = solve(problem, method, stop=[lab.Discrepancy(0.1), lambda k, x: seen.append(k)], **options)
    assert result.x.min() >= 0
    assert abs(result.x.sum() - 1) <= 0.102
    assert seen == list(range(result.iterations + 1))
    assert solve(problem, method, stop=lambda x: True, **options).iterations == 0
