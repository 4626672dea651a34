"""A user's own method with mini-batches, in Python and compiled."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from tests.methods.test_stochastic import DERIVATIVES, QUICK, M, data, problem_on
from triga_lab import LeastSquares, Saga, Scaled, Sgd, Smooth, compiled, solve


def shuffled(self, oracle, x):
    for epoch in itertools.count(1):
        order = oracle.rng.permutation(oracle.rows) + self.shift
        for start in range(0, oracle.rows, 5):
            oracle.log(epochs=oracle.epochs)
            gradient = oracle.gradient(x, rows=order[start : start + self.length])
            x = x - (gradient + self.schedule(float(epoch)) * x) / (oracle.row_lipschitz * epoch)
            yield x


@dataclass(frozen=True)
class InPython:
    schedule: object = Scaled(1)
    shift: int = 0
    length: int = 5

    def iterate(self, oracle, x):
        yield from shuffled(self, oracle, x)


class Compiled(InPython):
    iterate = compiled(shuffled)


both = pytest.mark.parametrize("kind", [InPython, pytest.param(Compiled, marks=pytest.mark.slow)])


def estimate(problem, x, rows):
    class Probe:
        def iterate(self, oracle, _):
            yield oracle.gradient(x, rows=rows)

    return solve(problem, Probe(), **QUICK)


@pytest.mark.parametrize("loss", DERIVATIVES)
@pytest.mark.parametrize("shape", ["dense", "sparse"])
def test_the_estimate_is_unbiased_and_counts_its_share(loss, shape):
    (A, y), problem = data(shape), problem_on(shape, loss, intercept=True)
    A, x = np.c_[A, np.ones(M)], np.linspace(-1, 1, problem.dim)
    for rows in ([3], [9, 0, 9], range(M), np.arange(M, dtype=np.uint8)[::-2], [*range(M)] * 3):
        found, chosen = estimate(problem, x, rows), A[list(rows)]
        expected = M / len(rows) * DERIVATIVES[loss](chosen @ x, y[list(rows)]) @ chosen
        np.testing.assert_allclose(found.x, expected, atol=1e-12)
        assert found.gradients == len(rows) / M
    np.testing.assert_allclose(estimate(problem, x, range(M)).x, problem.gradient(x))


@pytest.mark.parametrize(
    "rows", [[], [M], [-1], [0.0], [True, False], [[0]], 3, "1", slice(2), [2**63], [2**70]]
)
def test_bad_rows_are_refused(rows):
    with pytest.raises((TypeError, ValueError), match=r"the rows of oracle\.gradient"):
        estimate(problem_on("dense"), np.zeros(7), rows)


@both
def test_bad_rows_and_a_problem_without_rows_are_refused(kind):
    for method in (kind(shift=1), kind(shift=-1), kind(shift=2**40), kind(length=0)):
        with pytest.raises(ValueError, match=r"the rows of oracle\.gradient"):
            solve(problem_on("dense"), method)
    A, b = data("dense")
    with pytest.raises(ValueError, match="needs a problem with rows, but A is a linear operator"):
        solve(LeastSquares(aslinearoperator(A), b), kind())
    with pytest.raises(ValueError, match="needs a problem with rows, but Smooth has none"):
        solve(Smooth(lambda x: x @ x / 2, lambda x: x, 3, 1.0), kind(), x0=np.ones(3))


@both
def test_it_runs_as_the_built_in_method_does(kind):
    problem = problem_on("dense")
    step = 1 / (M * (data("dense")[0] ** 2).sum(axis=1).max())
    ours = solve(problem, Sgd(Scaled(1), 5, decay=1), step=step, seed=3, **QUICK)
    theirs = solve(problem, kind(), seed=3, **QUICK)
    assert (theirs.iterations, theirs.gradients, theirs.status) == (10_000, 1000, "max_iter")
    assert theirs.trace.iteration.tolist() == [0, 1, *ours.trace.iteration[1:]]
    np.testing.assert_allclose(theirs.trace.gradients, theirs.trace.iteration / 10)
    np.testing.assert_allclose(theirs.trace["epochs"][1:], theirs.trace.gradients[1:] - 0.1, atol=1e-12)
    np.testing.assert_allclose(theirs.x, ours.x)
    begun = solve(problem, kind(), seed=3, max_epochs=2.25, **QUICK)
    assert begun.iterations == 23
    assert np.array_equal(solve(problem, kind(), resume=begun, max_epochs=997.7, **QUICK).x, theirs.x)


@both
def test_the_rules_look_once_an_epoch_and_the_callback_keeps_its_period(kind):
    problem, seen, called = problem_on("dense"), [], []
    watching = {"stop": lambda k, x: seen.append(k), "callback": lambda k, x: called.append(k) or k == 35}
    result = solve(problem, kind(), callback_every=7, **watching)
    assert (seen, called, result.iterations) == ([0, 10, 20, 30], [7, 14, 21, 28, 35], 35)
    norms = solve(problem, kind(), max_iter=100, trace="all", **QUICK).trace.gradient_norm
    tol = norms[23] * 1.0001
    assert solve(problem, kind(), tol=tol).iterations == 10 * np.argmax(norms[::10] < tol) > 0


def test_a_budget_of_epochs_ends_a_method_that_takes_no_more_gradients():
    class Idle:
        def iterate(self, oracle, x):
            oracle.gradient(x, rows=[0])
            yield from itertools.repeat(x)

    assert solve(problem_on("dense"), Idle(), **QUICK).iterations == 100_000
    assert solve(problem_on("dense"), Saga(), max_epochs=0).iterations == 0


def test_a_method_with_state_goes_on_counting_epochs():
    class Keeping:
        def initial_state(self, oracle, x):
            return {}

        def iterate(self, oracle, x, state):
            while True:
                rows = oracle.rng.integers(oracle.rows, size=4)
                x = x - oracle.gradient(x, rows=rows) / (oracle.row_lipschitz * (1 + oracle.epochs))
                yield x

    problem, seen = problem_on("dense"), []
    begun = solve(problem, Keeping(), max_iter=20)
    rest = solve(problem, Keeping(), resume=begun, max_iter=30, stop=lambda k, x: seen.append(k))
    assert np.array_equal(rest.x, solve(problem, Keeping(), max_iter=50).x)
    assert (seen, rest.gradients) == ([25, 38, 50], pytest.approx(4))
