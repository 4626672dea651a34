"""The baselines and the paper's remaining methods, each against something independent."""

import gc
import math

import numpy as np
import pyproximal
import pytest
from scipy import optimize

import triga_lab as lab
from tests.support import deficient, relative
from triga_lab import Power, solve

A, B, X0 = deficient()
SQUARES, LOGISTIC = lab.LeastSquares(A, B), lab.Logistic(6 * A, B > 0)
BEST = np.linalg.pinv(A) @ B
S, EPS = 0.7, Power(1.5, 0.5)
EVERY = {"trace": "all", "keep_iterates": True, "tol": 0}


def inertial(g, x, previous, k, beta=S**0.5):
    return x + (1 - (2 / k) ** 0.75) * (x - previous) - beta * S**0.5 * (g(x) - g(previous))


FORMULAS = {
    lab.GradientDescent(): lambda g, x, previous, k: x - S * g(x),
    lab.HeavyBall(0.8): lambda g, x, previous, k: x + 0.8 * (x - previous) - S * g(x),
    lab.BigSam(0.3): lambda g, x, previous, k: (y := (1 - min(1, 0.6 / k)) * x) - S * g(y),
    lab.Igath1(EPS, 0.3): lambda g, x, previous, k: (
        inertial(g, x, previous, k, 0.3) - S * (g(x) + EPS(k) * x)
    ),
    lab.Igath2(EPS): lambda g, x, previous, k: (y := inertial(g, x, previous, k)) - S * (g(y) + EPS(k) * y),
}


@pytest.mark.parametrize("prox", [None, lab.L1(0.01)])
@pytest.mark.parametrize("problem", [SQUARES, LOGISTIC], ids=["squares", "logistic"])
@pytest.mark.parametrize("method", FORMULAS, ids=lambda method: type(method).__name__)
def test_compiled_methods_follow_their_formulas(method, problem, prox):
    previous, x = 0.9 * X0, X0
    for k in range(1, 201):
        step = FORMULAS[method](problem.gradient, x, previous, k)
        previous, x = x, np.sign(step) * np.maximum(np.abs(step) - S * 0.01, 0) if prox else step
    options = {"step": S, "tol": 0, "prox": prox, "reference": False}
    whole = solve(problem, method, x0=0.9 * X0, x1=X0, max_iter=200, **options)
    assert whole.compiled and np.linalg.norm(whole.x - x) < 1e-10
    assert whole.gradients // 200 == 1 + isinstance(method, lab.Igath2)
    first = solve(problem, method, x0=0.9 * X0, x1=X0, max_iter=77, **options)
    rest = solve(problem, method, resume=first, max_iter=123, **options)
    assert rest.x.tobytes() == whole.x.tobytes() and rest.gradients == whole.gradients


@pytest.mark.parametrize(
    "method", [*FORMULAS, lab.Ogm(), lab.AdaptiveGradient(), lab.Lbfgs(), lab.Ipath(EPS)], ids=str
)
def test_each_stops_at_the_first_small_gradient_and_needs_no_l(method):
    result = solve(SQUARES, method, x0=X0, tol=1e-3, trace="all")
    assert result.status == "converged" and (result.trace.gradient_norm[:-1] >= 1e-3).all()
    assert (
        solve(lab.Smooth(SQUARES.value, SQUARES.gradient, 40), method, x0=X0, tol=1e-3).status == "converged"
    )


def test_fista_is_pyproximals():
    import pylops

    f = pyproximal.L2(pylops.MatrixMult(A), B)
    theirs = pyproximal.optimization.primal.ProximalGradient(
        f, pyproximal.L1(0.01), X0, tau=0.5, niter=60, acceleration="fista"
    )
    assert (
        relative(solve(SQUARES, lab.Fista(), x0=X0, step=0.5, prox=lab.L1(0.01), max_iter=60).x, theirs)
        < 1e-12
    )


def test_fistas_momentum_far_out():
    t = [1.0, 1.0]
    for _ in range(200_000):
        t.append((1 + math.sqrt(1 + 4 * t[-1] ** 2)) / 2)
    expected = (np.array(t[:-1]) - 1) / t[1:]
    np.testing.assert_allclose(
        lab.Fista().coefficients(np.arange(1.0, len(t)), 1).momentum, expected, atol=1e-14, rtol=0
    )


@pytest.mark.parametrize("updates", [1, 5, 30])
def test_ogm_attains_its_published_worst_case(updates):
    """On Kim and Fessler's Huber function the gap is L R²/(4 t² + 2), of at most L R²/(4 t²)."""
    t = 1.0
    for _ in range(updates - 1):
        t = (1 + math.sqrt(1 + 4 * t * t)) / 2
    width = 1 / (2 * t * t + 1)
    huber = lab.Smooth(
        lambda x: width * abs(x[0]) - width**2 / 2, lambda x: np.clip(x, -width, width), 1, 1.0
    )
    result = solve(huber, lab.Ogm(), x0=[1], step=1, max_iter=updates)
    assert huber.value(result.x) == pytest.approx(1 / (4 * t * t + 2))


def test_adaptive_gradient_against_a_plain_loop():
    iterates = solve(SQUARES, lab.AdaptiveGradient(), x0=X0, max_iter=25, **EVERY).trace.iterates
    g, (previous, x), theta = SQUARES.gradient, iterates[:2], np.inf
    step = np.linalg.norm(x - previous) / np.linalg.norm(g(previous))
    for _ in range(24):
        new = min(
            np.sqrt(1 + theta) * step, np.linalg.norm(x - previous) / np.linalg.norm(g(x) - g(previous)) / 2
        )
        previous, x, theta, step = x, x - new * g(x), new / step, new
    assert relative(iterates[-1], x) < 1e-8
    assert solve(SQUARES, lab.AdaptiveGradient(), x0=X0, tol=0, max_iter=3000).gradient_norm < 1e-13


@pytest.mark.parametrize("method", [lab.AdaptiveGradient(), lab.Lbfgs(), lab.HeavyBall()], ids=str)
def test_bounds_against_scipy(method):
    result = solve(SQUARES, method, x0=X0, prox=lab.Box(-0.2, 0.3), reference=False)
    best = optimize.lsq_linear(A, B, (-0.2, 0.3), "bvls")
    assert result.status == "converged" and SQUARES.value(result.x) == pytest.approx(best.cost)


def test_lbfgs_is_scipys():
    seen = [X0]
    theirs = optimize.minimize(
        SQUARES.value,
        X0,
        jac=SQUARES.gradient,
        method="L-BFGS-B",
        callback=seen.append,
        options={"maxiter": 8},
    )
    first = solve(SQUARES, lab.Lbfgs(), x0=X0, max_iter=3, **EVERY)
    ours = solve(SQUARES, lab.Lbfgs(), resume=first, max_iter=5, **EVERY)
    np.testing.assert_array_equal(ours.trace.iterates, seen)
    assert (ours.gradients, ours.value_calls, ours.compiled) == (theirs.njev, theirs.nfev, False)
    assert solve(SQUARES, lab.Lbfgs(), x0=X0, tol=0).status == "stopped"
    del first, ours
    gc.collect()
    assert not [one for one in gc.get_objects() if type(one).__name__ == "greenlet" and one and one.parent]


@pytest.mark.parametrize("method", [lab.Ogm(), lab.Lbfgs(), lab.Ipath(EPS)], ids=str)
def test_a_prox_is_refused_by_name(method):
    with pytest.raises(ValueError, match=f"prox cannot be used with {type(method).__name__}"):
        solve(SQUARES, method, prox=lab.L1(0.1), reference=False)


def test_big_sam_selects():
    assert relative(solve(SQUARES, lab.BigSam(0.4), x0=X0, tol=0).x, BEST) < 1e-3


def test_igath2_without_damping_is_triga():
    ours, triga = (solve(LOGISTIC, m, x0=X0, max_iter=500) for m in (lab.Igath2(EPS, 0), lab.Triga(EPS)))
    assert ours.x.tobytes() == triga.x.tobytes()


@pytest.mark.parametrize("kind", [lab.Igath1, lab.Igath2, lab.Ipath])
def test_first_order_approach_to_trish(kind):
    end = lab.integrate(LOGISTIC, lab.Flow.trish(Power(1), delta=1, beta=2), [1, 5], x0=X0).x[-1]
    errors = []
    for h in (0.02, 0.01, 0.005):
        method = kind(lambda k, h=h: 1 / (1 + (k - 1) * h), beta=2, delta=1)
        result = solve(LOGISTIC, method, x0=X0, step=h * h, max_iter=round(4 / h), tol=0, reference=False)
        errors.append(np.linalg.norm(result.x - end))
    assert np.array(errors[:-1]) / errors[1:] == pytest.approx(2, rel=0.05)


def test_ipath_solves_its_equation():
    previous, x, after = solve(
        LOGISTIC, lab.Ipath(EPS, 0.4, 3), x0=X0, step=S, max_iter=9, **EVERY
    ).trace.iterates[-3:]
    g, eps = LOGISTIC.gradient, EPS(9)
    friction = 3 * np.sqrt(S * eps) * (after - x) + 0.4 * S**0.5 * (g(after) - g(x))
    assert np.abs(after - 2 * x + previous + friction + S * (g(after) + eps * after)).max() < 1e-11


def test_tireprog_does_not_depend_on_the_units_and_nadtr_does():
    def end(kind, t):
        method, problem = kind(Power(1.5, 0.5 * t), a=1 / t), lab.LeastSquares(t**0.5 * A, t**0.5 * B)
        return solve(problem, method, x0=X0, prox=lab.L1(0.01 * t), max_iter=30, tol=0, reference=False).x

    assert relative(end(lab.Tireprog, 50), end(lab.Tireprog, 1)) < 1e-12
    assert relative(end(lab.Nadtr, 50), end(lab.Nadtr, 1)) > 0.01


@pytest.mark.parametrize("kind", [lab.Igath1, lab.Igath2, lab.Ipath])
def test_an_overridden_damping_is_used(kind):
    own = type("Own", (kind,), {"damping": lambda self, step: 0.3})
    ours, theirs = (solve(SQUARES, method, x0=X0, max_iter=20) for method in (own(EPS), kind(EPS, delta=0.3)))
    np.testing.assert_array_equal(ours.x, theirs.x)


@pytest.mark.parametrize("kind", [lab.Igath2, lab.Ipath])
@pytest.mark.parametrize(
    ("schedule", "cause"), [(lambda k: 1 / np.cumsum(np.ones_like(k)), "blocks"), (lambda k: k, "rises")]
)
def test_a_faulty_schedule_is_refused(kind, schedule, cause):
    with pytest.raises(ValueError, match=cause):
        solve(SQUARES, kind(schedule), x0=X0, max_iter=20)


@pytest.mark.parametrize("method", [lab.Ipatre(), lab.Piatr(), lab.Lbfgs()])
@pytest.mark.parametrize("key", ["step", "step_factor"])
def test_a_step_that_is_not_used_is_named(method, key):
    with pytest.warns(lab.SettingWarning, match=f"^{key} was given"):
        solve(SQUARES, method, max_iter=3, **{key: 0.5})


def test_adaptive_proximal_gradient_against_a_plain_loop():
    prox, g = lab.L1(0.01), SQUARES.gradient
    trace = solve(SQUARES, lab.AdaptiveGradient(), prox=prox, x0=X0, max_iter=25, **EVERY).trace
    previous, x = trace.iterates[:2]
    step, theta = np.linalg.norm(x - previous) / np.linalg.norm(g(x) - g(previous)) / 2, 1 / 3
    for _ in range(24):
        previous, x = x, prox(x - step * g(x), step)
        curvature = np.linalg.norm(g(x) - g(previous)) / np.linalg.norm(x - previous)
        excess = 2 * (step * curvature) ** 2 - 1
        theta = min(np.sqrt(2 / 3 + theta), excess**-0.5 if excess > 0 else np.inf)
        step *= theta
    assert relative(trace.iterates[-1], x) < 1e-8 and trace.value.max() == trace.value[0]
