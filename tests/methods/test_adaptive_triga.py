"""AdaptiveTriga, against a plain loop, closed forms and SciPy."""

import pickle

import numpy as np
import pytest
from scipy.optimize import linprog, nnls

import triga_lab as lab
from tests.support import deficient, real_least_squares, relative
from triga_lab import AdaptiveTriga, solve
from triga_lab.engine import checkpoint

A, B, X0 = deficient()
PROBLEM, BEST, D = lab.LeastSquares(A, B), np.linalg.pinv(A) @ B, np.diff(np.eye(40), axis=0)
ALL = {"x0": X0, "tol": 0, "trace": "all", "keep_iterates": True, "reference": False}
UNKNOWN_L = lab.Smooth(lambda x: np.sum(np.cosh(A @ x - B)), lambda x: A.T @ np.sinh(A @ x - B), 40)


def radius(x, last_end, accuracy):
    size, move = np.linalg.norm(x), 0 if last_end is None else np.linalg.norm(x - last_end)
    return max(accuracy * size, np.sqrt(accuracy) * move * (move > size / 10))


def plain(updates, factor, accuracy, prox, outer_gradient, l_h, mu, curvature):
    """The recursion of docs/methods.md, with L = 1. Returns each iterate and its ε."""
    x, y, last_end = X0, X0, None
    eps, iterates, epsilons = 1 / curvature, [x], [1 / curvature]
    for _ in range(updates):
        t = 1 / (1.1 + eps * l_h)
        previous, x = x, prox(y - t * (A.T @ (A @ y - B) + eps * outer_gradient(y)), t, eps)
        iterates.append(x)
        epsilons.append(eps)
        momentum = 1 - np.sqrt(t * eps * mu) if (x - y) @ (x - previous) > 0 else 0
        if np.linalg.norm(x - y) <= t * eps * curvature * radius(x, last_end, accuracy):
            eps, last_end = factor * eps, x
        y = x + momentum * (x - previous + 0.9 * (x - y))
    return np.array(iterates), np.array(epsilons)


def shrunk(v, t, eps):
    return np.sign(v) * np.maximum(np.abs(v) - t * eps, 0)


FIRST_STEP = A.T @ B
CASES = {
    "plain": ({}, (lambda v, *_: v, lambda y: y, 1, 1, 1)),
    "box": ({"prox": lab.Box(-1, 1)}, (lambda v, *_: v.clip(-1, 1), lambda y: y, 1, 1, 1)),
    "smooth": (
        {"outer": lab.Seminorm(D)},
        (lambda v, *_: v, lambda y: D.T @ (D @ y), l_h := np.linalg.norm(D, 2) ** 2, 0, l_h),
    ),
    "nonsmooth": (
        {"outer": lab.L1()},
        (shrunk, np.zeros_like, 0, 0, 2 * np.abs(FIRST_STEP).sum() / (FIRST_STEP @ FIRST_STEP)),
    ),
    "all": (
        {"outer": lab.ElasticNet(1, 3), "prox": lab.NonNegative()},
        (lambda *given: shrunk(*given).clip(0), lambda y: 3 * y, 3, 3, 3),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_iterates_are_those_of_a_plain_loop(case):
    options, parts = CASES[case]
    result = solve(PROBLEM, AdaptiveTriga(0.2, 1e-2), max_iter=150, **ALL, **options)
    iterates, epsilons = plain(150, 0.2, 1e-2, *parts)
    np.testing.assert_allclose(result.trace.iterates, iterates, atol=1e-6)
    np.testing.assert_allclose(result.trace["eps"], epsilons, rtol=1e-6)
    assert len(set(epsilons)) > 2 and result.compiled and result.gradients == 150


def test_each_gradient_is_counted():
    calls = []
    problem = lab.Smooth(PROBLEM.value, lambda x: calls.append(1) or PROBLEM.gradient(x), 40, 1.0)
    counts = []
    for budget in (100, 300):
        calls.clear()
        result = solve(problem, AdaptiveTriga(), max_iter=budget, tol=0, trace="ends", reference=False)
        counts.append(len(calls) - result.gradients)
    assert counts[0] == counts[1] < 10  # those of the trace


@pytest.mark.parametrize("accuracy", [1e-2, 1e-7])
@pytest.mark.parametrize("constrained", [False, True])
def test_a_stage_ends_within_its_radius_of_the_viscosity_curve(accuracy, constrained):
    prox = lab.NonNegative() if constrained else None
    trace = solve(PROBLEM, AdaptiveTriga(0.1, accuracy), prox=prox, max_iter=6000, **ALL).trace
    ends = np.flatnonzero(np.diff(trace["eps"]))[:5]
    np.testing.assert_allclose(trace["eps"][ends], 0.1 ** np.arange(5))
    points = trace.iterates[ends]
    for x, last_end, eps in zip(points, [None, *points[:-1]], trace["eps"][ends], strict=True):
        system = np.vstack([A, np.sqrt(eps) * np.eye(40)]), np.append(B, np.zeros(40))
        on_curve = nnls(*system)[0] if constrained else np.linalg.lstsq(*system)[0]
        assert np.linalg.norm(x - on_curve) <= radius(x, last_end, accuracy)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("of_a", "of_b"), [(2.0**-30, 2.0**-30), (2.0**20, 2.0**-10), (1e3, 7e5)])
def test_the_units_do_not_matter(case, of_a, of_b):
    unit, options = of_b / of_a, dict(CASES[case][0])
    expected = solve(PROBLEM, AdaptiveTriga(0.2, 1e-2), max_iter=150, **ALL, **options).trace.iterates
    options |= {"box": {"prox": lab.Box(-unit, unit)}, "all": {"outer": lab.ElasticNet(unit, 3)}}.get(
        case, {}
    )
    problem, options["x0"] = lab.LeastSquares(of_a * A, of_b * B), unit * X0
    found = solve(problem, AdaptiveTriga(0.2, 1e-2), max_iter=150, **ALL | options).trace.iterates
    np.testing.assert_allclose(found / unit, expected, atol=1e-6)


@pytest.mark.parametrize("x0", [0 * X0, X0, 1e12 * X0])
def test_it_reaches_the_minimum_norm_solution_and_stays(x0):
    assert relative(solve(PROBLEM, AdaptiveTriga(), x0=x0).x, BEST) < 1e-5
    result = solve(PROBLEM, AdaptiveTriga(), x0=x0, tol=0, max_iter=20_000)
    assert relative(result.x, BEST) < 1e-8 and 0 < result.trace["eps"][-1] < 1e-18


def test_tol_stops_it_at_the_first_small_gradient_and_the_message_says_how_to_go_on():
    norms = solve(PROBLEM, AdaptiveTriga(), max_iter=1000, **ALL).trace.gradient_norm
    assert solve(PROBLEM, AdaptiveTriga(), x0=X0).iterations == np.argmax(norms < 1e-6) > 0
    early = solve(PROBLEM, AdaptiveTriga(), x0=BEST + np.linalg.svd(A)[2][-1])
    assert early.iterations == 0 and "With tol=0" in early.message
    assert relative(solve(PROBLEM, AdaptiveTriga(), resume=early, tol=0, max_iter=1000).x, BEST) < 1e-8


@pytest.mark.parametrize("matrix", [A, 0 * A])
def test_a_solution_at_zero(matrix):
    result = solve(lab.LeastSquares(matrix, 0 * B), AdaptiveTriga(), x0=X0, tol=0, max_iter=200)
    assert np.abs(result.x).max() < 1e-20


def test_it_reaches_what_an_outer_objective_prefers():
    rows = np.linalg.svd(A)[2]
    null, options = rows[12:].T, {"x0": X0, "tol": 0, "max_iter": 20_000, "reference": False}
    smoothest = BEST - null @ np.linalg.lstsq(D @ null, D @ BEST)[0]
    assert relative(solve(PROBLEM, AdaptiveTriga(), outer=lab.Seminorm(D), **options).x, smoothest) < 1e-4
    split = linprog(np.ones(80), A_eq=np.hstack([rows[:12], -rows[:12]]), b_eq=rows[:12] @ BEST).x
    assert (
        relative(solve(PROBLEM, AdaptiveTriga(), outer=lab.L1(), **options).x, split[:40] - split[40:]) < 1e-6
    )


def test_a_stage_ends_where_noise_hides_its_accuracy():
    single = A.astype(np.float32)
    problem = lab.Smooth(
        PROBLEM.value, lambda x: single.T @ (single @ x.astype("f") - B.astype("f")), 40, 1.0
    )
    with pytest.warns(lab.SettingWarning, match="float32"):
        result = solve(problem, AdaptiveTriga(), x0=X0, tol=1e-4, max_iter=2000, reference=False)
    assert relative(result.x, BEST) < 1e-3


def test_a_new_estimate_of_l_does_not_rewind_the_schedule():
    result = solve(UNKNOWN_L, AdaptiveTriga(), max_iter=2000, **ALL | {"x0": 10 * X0})
    assert (np.diff(result.trace["eps"]) <= 0).all()
    assert relative(result.x, lab.min_norm(UNKNOWN_L).x) < 1e-5


@pytest.mark.parametrize(
    ("problem", "options"), [*((PROBLEM, options) for options, _ in CASES.values()), (UNKNOWN_L, {})]
)
def test_a_run_goes_on_from_a_pickle_and_a_checkpoint_with_the_same_bits(problem, options, tmp_path):
    method, options = AdaptiveTriga(accuracy=1e-3), ALL | options | {"x0": None}
    whole = solve(problem, method, max_iter=600, **options | {"x0": 10 * X0})
    result = solve(problem, method, max_iter=0, **options | {"x0": 10 * X0})
    for updates in (1, 7, 8, 0, 48, 236, 300):
        assert checkpoint.save(result, tmp_path / "saved.npz")
        copies = checkpoint.load(tmp_path / "saved.npz", method), pickle.loads(pickle.dumps(result)), result
        for earlier in copies:
            result = solve(problem, method, resume=earlier, max_iter=updates, **options)
            np.testing.assert_array_equal(result.x, whole.trace.iterates[result.iterations])
    np.testing.assert_array_equal(result.trace["eps"], whole.trace["eps"])
    for name in ("iterations", "gradients", "prox_calls", "outer_calls", "step"):
        assert getattr(result, name) == getattr(whole, name)


def test_solve_many_gives_what_solve_gives():
    methods = [AdaptiveTriga(), lab.Nag(), AdaptiveTriga(0.1)]
    for method, result in zip(methods, lab.solve_many(PROBLEM, methods, x0=X0), strict=True):
        assert relative(result.x, solve(PROBLEM, method, x0=X0).x) < 1e-9


@pytest.mark.parametrize("name", ["factor", "accuracy"])
@pytest.mark.parametrize("value", [0, -0.1, 1, 2, np.nan, "0.1", None, True])
def test_bad_arguments_are_refused_by_name(name, value):
    with pytest.raises((ValueError, TypeError), match=f"^{name} must be"):
        AdaptiveTriga(**{name: value})


@pytest.mark.parametrize("name", ["HB/abb313", "Newman/karate"])
def test_it_needs_fewer_gradients_than_a_prescribed_schedule(name):
    problem, x0 = real_least_squares(name)
    ours = solve(problem, AdaptiveTriga(), x0=x0, tol=0, max_iter=3000)
    theirs = solve(problem, lab.Ifb(lab.Scaled(1.95)), x0=x0, tol=0, max_iter=12_000)
    assert ours.relative_error < 1e-6 < theirs.relative_error
