"""Methods that are written as `iterate(oracle, x)`."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from tests.support import deficient, plain_triga, relative
from triga_lab import L1, Box, LeastSquares, NonNegative, Power, Scaled, SettingWarning, Triga, solve

A, B, X0 = deficient()
PROBLEM = LeastSquares(A, B)


def gradient(x):
    return A.T @ (A @ x - B)


def method(generator):
    return type(generator.__name__, (), {"iterate": staticmethod(generator)})()


@dataclass(frozen=True)
class Polyak:
    momentum: float = 0.5

    def iterate(self, oracle, x):
        previous = x
        while True:
            previous, x = x, x + self.momentum * (x - previous) - oracle.step * oracle.gradient(x)
            yield x


def in_place(oracle, x):
    velocity = np.zeros_like(x)
    while True:
        slope = oracle.gradient(x)
        slope *= oracle.step
        velocity *= 0.5
        velocity -= slope
        x += velocity
        yield x


def scribbling(oracle, x):
    buffer = x.copy()
    for point in Polyak().iterate(oracle, x):
        buffer[:] = point
        yield buffer
        buffer[:] = np.nan


def as_lists(oracle, x):
    yield from (point.tolist() for point in Polyak().iterate(oracle, x))


def noisy(oracle, x):
    while True:
        x = oracle.prox(x - oracle.step * oracle.rng.uniform() * oracle.gradient(x), oracle.step)
        yield x


@pytest.mark.parametrize("own", [Polyak(), *map(method, (in_place, scribbling, as_lists))])
def test_iterates_stop_and_trace_are_a_plain_loops(own):
    expected, start = [X0, X0], X0.copy()
    while np.linalg.norm(gradient(x := expected[-1])) >= 1e-6:
        expected.append(x + 0.5 * (x - expected[-2]) - gradient(x) / 1.1)
    result = solve(PROBLEM, own, x0=start, trace="all", keep_iterates=True)
    assert (result.status, result.iterations) == ("converged", len(expected) - 2)
    np.testing.assert_allclose(result.trace.iterates, expected[1:], atol=1e-12)
    np.testing.assert_allclose(result.previous, expected[-2], atol=1e-12)
    np.testing.assert_array_equal(result.trace.gradients, np.arange(result.iterations + 1))
    assert result.gradients == result.iterations and (start == X0).all()


def test_a_line_search_is_charged_what_it_asks_for():
    asked, totals = {"gradient": 0, "value": 0, "prox": 0}, [0]

    def backtracking(oracle, x):
        def ask(name, *arguments):
            asked[name] += 1
            return getattr(oracle, name)(*arguments)

        while True:
            slope, step = ask("gradient", x), 8.0
            while True:
                move = ask("prox", x - step * slope, step) - x
                if (ask("gradient", x + move) - slope) @ move <= move @ move / step:
                    break
                step /= 2
            x = x + move
            assert ask("value", x) == pytest.approx(np.sum((A @ x - B) ** 2) / 2)
            totals.append(asked["gradient"])
            yield x

    result = solve(PROBLEM, method(backtracking), x0=X0, prox=L1(0.05), tol=1e-5)
    assert result.status == "converged" and result.step is None
    assert [result.gradients, result.value_calls, result.prox_calls] == list(asked.values())
    np.testing.assert_array_equal(result.trace.gradients, np.array(totals)[result.trace.iteration])
    assert (np.diff(result.trace.cpu_time) >= 0).all() and result.trace.cpu_time[-1] == result.cpu_time
    with pytest.warns(SettingWarning, match="never read oracle.step"):
        solve(PROBLEM, method(backtracking), step=0.1, max_iter=3)


def test_a_subclass_that_iterates_is_run_that_way_and_gets_its_schedule_resolved():
    class Mine(Triga):
        def iterate(self, oracle, x):
            previous = x
            for k in range(1, 31):
                y = x + (1 - (2 / k) ** 0.75) * (x - previous)
                previous, x = x, y - oracle.step * (oracle.gradient(y) + self.schedule(k) * y)
                yield x

    result = solve(PROBLEM, Mine(Scaled(1.5)), x0=X0)
    assert (result.status, result.iterations) == ("stopped", 30) and "ended by itself" in result.message
    assert relative(result.x, plain_triga(gradient, X0, 1 / 1.1, 1.5, 30)[-1]) < 1e-12
    assert result.method.schedule == Power(1.5, PROBLEM.lipschitz)


def test_callbacks_and_divergence():
    seen = []
    stopped = solve(PROBLEM, Polyak(), x0=X0, callback=lambda k, x: seen.append(k) or k > 7, callback_every=4)
    assert (stopped.status, stopped.gradients, seen) == ("stopped", 8, [4, 8])
    for tol in (0, 1e-6):
        wild = solve(PROBLEM, Polyak(), x0=X0, step=9, tol=tol)
        assert wild.status == "diverged" and np.isfinite(wild.x).all() and "below 1/L" in wild.message


def test_random_numbers_follow_the_seed():
    first, again, other = (solve(PROBLEM, method(noisy), max_iter=9, seed=seed).x for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize(("own", "prox"), [(Polyak(), None), (method(noisy), NonNegative())])
def test_a_continued_generator_is_an_unbroken_one(own, prox):
    common = {"tol": 0, "trace": "all", "keep_iterates": True}
    whole, result = (solve(PROBLEM, own, x0=X0, prox=prox, seed=3, max_iter=n, **common) for n in (40, 0))
    for count in (1, 20, 0, 19):
        result = solve(LeastSquares(A, B), own, resume=result, max_iter=count, **common)
    np.testing.assert_array_equal(result.trace.iterates, whole.trace.iterates)
    np.testing.assert_array_equal(result.trace.gradients, whole.trace.gradients)
    assert (result.gradients, result.prox_calls) == (40, whole.prox_calls)


def test_resume_says_why_it_cannot():
    result = solve(PROBLEM, Polyak(), x0=X0, max_iter=5)
    for changes, word in [
        ({"method": Polyak(0.9)}, "method"),
        ({"problem": LeastSquares(A, 2 * B)}, "problem"),
        ({"step": 0.1}, "step"),
        ({"prox": L1(1)}, "prox"),
        ({"seed": 4}, "seed"),
        ({"resume": pickle.loads(pickle.dumps(result))}, "pickled"),
    ]:
        with pytest.raises(ValueError, match=f"resume cannot .*{word}"):
            solve(**{"problem": PROBLEM, "method": Polyak(), "resume": result} | changes)
    assert solve(PROBLEM, Polyak(), resume=result, max_iter=1).iterations == 6
    with pytest.raises(ValueError, match="continued already"):
        solve(PROBLEM, Polyak(), resume=result)


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        (lambda oracle, x: iter([x[:-1]]), r"yields must be a vector of shape \(40,\), got shape \(39,\)"),
        (lambda oracle, x: iter([x[:, None]]), r"got shape \(40, 1\)"),
        (lambda oracle, x: iter([1.0]), r"got shape \(\)"),
        (lambda oracle, x: iter([None]), "got None"),
        (lambda oracle, x: iter([1j * x]), "complex"),
        (lambda oracle, x: x, "must yield"),
        (lambda oracle, x: (yield x) or x, "yield it"),
        (lambda oracle, x: iter([oracle.gradient(x[1:])]), "oracle.gradient"),
    ],
)
def test_a_faulty_generator_gets_a_clear_error(generator, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(PROBLEM, method(generator), x0=X0)


@pytest.mark.parametrize(
    "argument", [{"prox": L1(1)}, {"prox": L1(1), "max_iter": 2}, {"x1": X0 + 1}], ids=lambda a: next(iter(a))
)
def test_what_the_method_would_ignore_is_refused(argument):
    with pytest.raises(ValueError, match=next(iter(argument))):
        solve(PROBLEM, Polyak(), x0=X0, **argument)


@pytest.mark.parametrize("other", [Box(-5, 0.5), Box(-5, 4000), Box(-4000, 5), lambda x, step: x.clip(-5, 4)])
def test_resume_sees_a_prox_that_differs_only_elsewhere(other):
    result = solve(PROBLEM, method(noisy), prox=Box(-5, 5), max_iter=2)
    with pytest.raises(ValueError, match="cannot change the prox"):
        solve(PROBLEM, result.method, resume=result, prox=other)
    assert solve(PROBLEM, result.method, resume=result, prox=Box(-5, 5), max_iter=1).iterations == 3


def test_the_seed_outlasts_a_resume_that_does_not_name_it():
    own = method(noisy)
    result = solve(PROBLEM, own, resume=solve(PROBLEM, own, seed=3, max_iter=2), max_iter=2)
    with pytest.raises(ValueError, match="cannot change the seed"):
        solve(PROBLEM, own, resume=result, seed=0)
    result = solve(PROBLEM, own, resume=result, seed=3, max_iter=2)
    np.testing.assert_array_equal(result.x, solve(PROBLEM, own, seed=3, max_iter=6).x)


def test_a_class_with_both_ways_to_run():
    class Helped:
        def coefficients(self, k):
            return 0.5

        def iterate(self, oracle, x):
            return Polyak(self.coefficients(1)).iterate(oracle, x)

    class Both(Helped):
        coefficients, iterate = Triga(Power(1.5)).coefficients, Helped.iterate

    np.testing.assert_array_equal(solve(PROBLEM, Helped()).x, solve(PROBLEM, Polyak()).x)
    with pytest.warns(SettingWarning, match="its iterate is not used"):
        assert solve(PROBLEM, Both()).compiled
