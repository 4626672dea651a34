"""Coefficients and schedules are asked for in blocks of k."""

import itertools

import numpy as np
import pytest

from tests.support import deficient, relative
from triga_lab import Coefficients, Flow, Ifb, Ipatre, LeastSquares, Logistic, Power, Scaled, Triga, solve

A, B, X0 = deficient()
PROBLEM = LeastSquares(A, B)


def recurrence(momentum):
    return type("Mine", (), {"coefficients": lambda self, k, step: Coefficients(momentum(k))})()


def fista_momenta(count):
    t = np.array(
        list(itertools.accumulate(range(count), lambda t, _: 0.5 + (0.25 + t * t) ** 0.5, initial=1))
    )
    return (t[:-1] - 1) / t[1:]


def stateful():
    calls = itertools.count(2)
    return lambda k: np.array([1 / next(calls) for _ in k])


class Summed(Ipatre):
    def proximal_steps(self, k):
        return np.cumsum(1 / k)


@pytest.mark.parametrize("options", [{}, {"callback": lambda k, x: False}], ids=["whole", "one by one"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: recurrence(lambda k: fista_momenta(len(k))),
        lambda: recurrence(lambda k: k / k[-1]),
        lambda: recurrence(lambda k: 1 - 1 / k[0]),
        lambda: recurrence(stateful()),
        lambda: recurrence(lambda k: 0.5 - 1e-5 * np.cumsum(k > 100)),
        lambda: Triga(lambda k: 1 / np.cumsum(k)),
        lambda: Triga(stateful()),
        lambda: Ifb(Power(1), momentum=lambda k: np.linspace(0, 0.9, len(k))),
        lambda: Flow.trigs(lambda t: 1 / np.cumsum(t)),
        Summed,
    ],
)
def test_dependence_on_the_blocks_is_refused(make, options):
    with pytest.raises(ValueError, match="cut into blocks"):
        solve(PROBLEM, make(), x0=X0, max_iter=3000, tol=0, **options)


def test_a_table_that_is_looked_up_by_k_gives_fista():
    momenta, x, previous = fista_momenta(3000), X0, X0
    for momentum in momenta:
        y = x + momentum * (x - previous)
        previous, x = x, y - A.T @ (A @ y - B) / 1.1
    fista = recurrence(lambda k: momenta[k.astype(int) - 1])
    for every in (7, 5000):
        result = solve(
            PROBLEM, fista, x0=X0, max_iter=3000, tol=0, callback=lambda k, x: 0, callback_every=every
        )
        assert relative(result.x, x) < 1e-9


def test_an_overridden_schedule_is_used_or_refused():
    def halved(base):
        return type("Halved", (base,), {"__call__": lambda self, k: 0.5 / k**self.p})(1.5)

    mine, expected = (
        solve(PROBLEM, Triga(s), x0=X0, max_iter=50).x for s in (halved(Power), Power(1.5, 0.5))
    )
    np.testing.assert_array_equal(mine, expected)
    with pytest.raises(TypeError, match="overrides __call__"):
        solve(PROBLEM, Triga(halved(Scaled)))


@pytest.mark.parametrize("problem", [PROBLEM, Logistic(9 * A, B > 0)])
@pytest.mark.parametrize("method", [Triga(Power(1.95)), Ipatre(), Flow.trigs(Power(1))])
def test_the_cost_of_a_point_is_that_of_a_run_that_ends_there(problem, method):
    result = solve(problem, method, x0=X0, tol=1e-3, max_iter=2500)
    trace = result.trace
    for row in (1, 5, len(trace) // 2, -2, -1):
        shorter = solve(problem, method, x0=X0, tol=1e-3, max_iter=trace.iteration[row], reference=False)
        assert trace.gradients[row] == shorter.gradients
    assert trace.cpu_time[0] == 0 and trace.cpu_time[-1] == result.cpu_time
    assert (np.diff(trace.cpu_time) >= 0).all()
