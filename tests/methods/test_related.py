"""The other methods of the paper's introduction, against plain loops and closed forms."""

import numpy as np
import pytest
from scipy import linalg, optimize

from tests.support import deficient, relative
from triga_lab import (
    Flow,
    Ifb,
    Ipatre,
    LeastSquares,
    Logistic,
    Nag,
    NonNegative,
    Piatr,
    Power,
    RestartedNag,
    Scaled,
    Smooth,
    SquaredHinge,
    integrate,
    solve,
)

A, B, X0 = deficient()
PROBLEM = LeastSquares(A, B)


def gradient(x):
    return A.T @ (A @ x - B)


@pytest.mark.parametrize("momentum", [None, lambda k: (k - 1) / (k + 4)])
def test_ifb(momentum):
    previous = x = X0
    for k in range(1, 301):
        y = x + (momentum(k) if momentum else 1 - 3 / k) * (x - previous)
        previous, x = x, np.maximum(y - 0.9 * gradient(y) - 0.9 * y / k**1.5, 0)
    result = solve(PROBLEM, Ifb(Power(1.5), momentum), x0=X0, step=0.9, max_iter=300, prox=NonNegative())
    assert relative(result.x, x) < 1e-10


@pytest.mark.parametrize("problem", [PROBLEM, Smooth(PROBLEM.value, gradient, 40, 1.0)])
def test_restarted_nag(problem):
    previous, x, k, updates, restarts = X0, X0, 1, 0, 0
    while np.linalg.norm(gradient(x)) >= 1e-9:
        y = x + (k - 1) / (k + 2) * (x - previous)
        previous, x, updates = x, y - 0.9 * gradient(y), updates + 1
        k = 1 if (y - x) @ (x - previous) > 0 else k + 1
        restarts += k == 1
    result, plain = (solve(problem, kind(), x0=X0, step=0.9, tol=1e-9) for kind in (RestartedNag, Nag))
    assert restarts > 1 and result.iterations == updates < plain.iterations and relative(result.x, x) < 1e-10


@pytest.mark.parametrize("kind", ["logistic", "hinge", "smooth"])
def test_implicit_steps_against_a_root_finder(kind):
    model = (SquaredHinge if kind == "hinge" else Logistic)(8 * A, B > 0)
    calls = []
    counting = Smooth(model.value, lambda x: calls.append(1) or model.gradient(x), 40, model.lipschitz)
    previous = x = X0
    for k in range(1, 16):
        y = x + (1 - 2 / k**0.8) * (x - previous) - x / k**1.5
        previous, x = (
            x,
            optimize.root(lambda z, y=y, t=0.5 * k**-0.1: t * model.gradient(z) + z - y, y, tol=1e-13).x,
        )
    method = Piatr(alpha=2, q=0.8, c=1, p=1.5, lam=0.5, delta=-0.1)
    result = solve(counting if kind == "smooth" else model, method, x0=X0, max_iter=15, tol=0, trace="ends")
    assert relative(result.x, x) < 1e-8 and result.gradients > 3 * 15
    if kind == "smooth":  # all inner work is counted. Two calls trace, and two set the tolerance.
        assert result.gradients == len(calls) - 4


def test_implicit_methods_stop_by_the_rule_and_refuse_a_prox():
    result = solve(PROBLEM, Ipatre(4, 1), x0=X0, tol=1e-4, trace="all")
    assert (
        result.status == "converged"
        and (result.trace.gradient_norm < 1e-4).tolist().index(True) == result.iterations
    )
    with pytest.raises(ValueError, match="prox"):
        solve(PROBLEM, Ipatre(4, 1), prox=NonNegative())


@pytest.mark.parametrize("beta", [0.0, 0.7])
def test_constant_coefficients_give_the_matrix_exponential(beta):
    H, eye, times = A.T @ A, np.eye(40), np.array([1.0, 2.5, 9.0])
    rest = np.linalg.solve(H + 0.3 * eye, A.T @ B)
    system = np.block([[0 * eye, eye], [-H - 0.3 * eye, -0.5 * eye - beta * H]])
    expected = np.array([linalg.expm(system * (t - 1)) @ np.append(X0 - rest, X0[::-1]) for t in times])
    found = integrate(PROBLEM, Flow(lambda t: 0.5, lambda t: 0.3, beta), times, x0=X0, v0=X0[::-1])
    np.testing.assert_allclose(np.hstack([found.x - rest, found.velocity]), expected, atol=1e-7)


def test_the_presets():
    schedule = Power(1.0, 4.0)
    flows = [
        Flow.trigs(schedule, 3),
        Flow.trish(schedule, 3, 0.5),
        Flow.fixed_damping(schedule, 2),
        Flow.vanishing_damping(schedule, 4, 0.5, 1),
    ]
    assert [(flow.gamma(16.0), flow.beta) for flow in flows] == [(1.5, 0), (1.5, 0.5), (2, 0), (1, 1)]


def test_triga_approaches_trigs_at_first_order():
    flow, errors = Flow.trigs(Power(1.0), delta=2), []
    for h in (0.1, 0.01, 0.001):
        count = round(10 / h)
        run = solve(
            PROBLEM, flow.discretised(h**2), x0=X0, step=h**2, max_iter=count, tol=0, keep_iterates=True
        )
        path = integrate(PROBLEM, flow, 1 + h * run.trace.iteration, x0=X0)
        errors.append(np.linalg.norm(run.trace.iterates - path.x, axis=1).max())
    assert errors[2] < 0.005 and np.divide(errors[:2], errors[1:]) == pytest.approx([10, 10], rel=0.2)


def test_solve_samples_a_flow():
    flow = Flow.trish(Scaled(1.0))
    result = solve(PROBLEM, flow, x0=X0, step=0.25, max_iter=40, trace="all", keep_iterates=True)
    path = integrate(PROBLEM, flow, 1 + 0.5 * np.arange(41), x0=X0, integrator="LSODA")
    np.testing.assert_allclose(result.trace.iterates, path.x, atol=1e-7)
    assert result.gradients > 40
