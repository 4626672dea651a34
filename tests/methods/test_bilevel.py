"""The bilevel baselines against plain loops, and against the minimiser that they should near."""

import numpy as np
import pytest
from scipy import optimize

import triga_lab as lab
from tests.support import deficient, relative
from triga_lab import solve
from triga_lab.methods.bilevel import _project

A, B, X0 = deficient()
PROBLEM, S, NET = lab.LeastSquares(A, B), 1 / 1.1, lab.ElasticNet(0.3, 2)
W = np.linspace(0.5, 2, 40)
WEIGHTS, BOX = lab.Seminorm(W), lab.Box(-0.4, 0.6)


def f(x):
    return np.sum((A @ x - B) ** 2) / 2


def grad(x):
    return A.T @ (A @ x - B)


def shrink(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - t, 0)


def after_40(method, outer, prox=None):
    return solve(PROBLEM, method, outer=outer, prox=prox, x0=X0, tol=0, max_iter=40, reference=False).x


def regularised_step(y, eps, step=S):
    return BOX(shrink(y - step * (grad(y) + eps * 2 * y), step * eps * 0.3))


def test_ir_pg():
    x = X0
    for k in range(1, 41):
        x = regularised_step(x, 0.1 / k**0.95)
    assert relative(after_40(lab.IrPg(lab.Power(0.95, 0.1)), NET, BOX), x) < 1e-12


def test_fbi_pg():
    previous = x = X0
    for k in range(40):
        previous, x = x, regularised_step(x + (1 - 4 / (k + 4)) * (x - previous), (k + 3) ** -1.9)
    method = lab.Ifb(lab.Power(1.9), alpha=4, momentum_shift=3, schedule_shift=2)
    assert relative(after_40(method, NET, BOX), x) < 1e-12


def test_bi_sg():
    x = X0
    for k in range(1, 41):
        y, eta = BOX(x - S * grad(x)), 0.5 * (k + 1) ** -0.95
        x = shrink(y - eta * 2 * y, eta * 0.3)
    assert relative(after_40(lab.BiSg(), NET, BOX), y) < 1e-12


@pytest.mark.parametrize("lengths", [[40], [7, 7, 7, 7, 12]])
def test_pb_apg(lengths):
    x = X0
    for stage, length in enumerate(lengths, 1):
        y, t, eps = x, 1, 1 / (1e4 * 20.0 ** (stage - len(lengths)))
        for _ in range(length):
            previous, x = x, regularised_step(y, eps, 1 / (1.1 + 2 * eps))
            before, t = t, (1 + np.sqrt(1 + 4 * t * t)) / 2
            y = x + (before - 1) / t * (x - previous)
    assert relative(after_40(lab.PbApg(1e4, len(lengths), 7), NET, BOX), x) < 1e-12


def test_dbgd():
    x = X0
    for _ in range(40):
        inner, outer = grad(x), W**2 * x
        weight = max((min(f(x), inner @ inner) - outer @ inner) / (inner @ inner), 0)
        x = BOX(x - S / 5 * (outer + weight * inner))
    assert relative(after_40(lab.Dbgd(), WEIGHTS, BOX), x) < 1e-9
    with pytest.raises(ValueError, match="lower_bound must be at most"):
        after_40(lab.Dbgd(lower_bound=1e3), WEIGHTS)


def projected(point, normal, level, clip):
    """By bisection on the multiplier."""
    if normal @ clip(point) <= level:
        return clip(point)
    t = optimize.brentq(lambda t: normal @ clip(point - t * normal) - level, 0, 1e9, xtol=1e-15, maxiter=999)
    return clip(point - t * normal)


@pytest.mark.parametrize("prox", [None, BOX, lab.NonNegative()])
def test_agm_bio(prox):
    clip, options = prox or np.asarray, {"x0": X0, "tol": 0, "max_iter": 40, "trace": "all"}
    levels = np.minimum.accumulate(solve(PROBLEM, lab.Fista(), prox=prox, **options).trace.value[1:])
    x, z, total = X0, clip(X0), 0
    for k in range(40):
        a = (k + 1) / (4 * 4)
        y = (total * x + a * z) / (total + a)
        z = projected(z - a * W**2 * y, grad(y), levels[k] - f(y) + grad(y) @ y, clip)
        x, total = (total * x + a * z) / (total + a), total + a
    assert relative(after_40(lab.AgmBio(), WEIGHTS, prox), x) < 1e-7


def test_a_half_space_that_misses_the_box():
    bounds = np.zeros(3), np.ones(3)
    assert _project(np.full(3, 0.5), np.array([1.0, -2, 0]), -9, bounds).tolist() == [0, 1, 0.5]


@pytest.mark.parametrize(
    "method", [lab.IrPg(lab.Scaled(0.95)), lab.BiSg(), lab.PbApg(1e4), lab.Dbgd(), lab.AgmBio(1e-3)], ids=str
)
def test_each_nears_the_weighted_pseudoinverse_solution(method):
    best = np.linalg.pinv(A / W**0.25) @ B / W**0.25
    options = {"x0": X0, "tol": 0, "max_iter": 10_000, "reference": best, "outer": lab.Seminorm(W**0.25)}
    step, error = ({"step_factor": 30}, 0.2) if isinstance(method, lab.Dbgd) else ({}, 0.05)  # DBGD is slow
    assert solve(PROBLEM, method, **options, **step).relative_error < error
    assert solve(PROBLEM, lab.Nag(), **options).relative_error > 0.3


@pytest.mark.parametrize("method", [lab.Dbgd(), lab.AgmBio()], ids=str)
def test_what_needs_a_smooth_outer_objective(method):
    with pytest.raises(ValueError, match=f"outer cannot be used with {type(method).__name__}"):
        after_40(method, NET)
