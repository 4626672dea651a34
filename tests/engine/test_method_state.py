"""A user's generator with `initial_state` can be continued from a file. An unbroken run is the reference."""

from dataclasses import dataclass

import numpy as np
import pytest

import triga_lab as lab
from tests.support import deficient
from triga_lab import compiled, solve
from triga_lab.engine import checkpoint

A, B, X0 = deficient()
PROBLEM, ALL = lab.LeastSquares(A, B), {"tol": 0, "trace": "all", "reference": False}


@dataclass(frozen=True)
class Noisy:
    def initial_state(self, oracle, x):
        oracle.log(once=oracle.rng.random())
        return {"velocity": -oracle.step * oracle.gradient(x), "k": 0}

    @compiled
    def iterate(self, oracle, x, state):
        while True:
            state.k[0] += 1
            gradient = oracle.gradient(x)
            for i in range(len(x)):
                state.velocity[i] = oracle.rng.random() * state.velocity[i] - 0.5 * gradient[i]
                x[i] += state.velocity[i]
            if state.k[0] % 7 == 0:
                oracle.log(weeks=state.k[0] // 7)
            yield x


class NoisyInPython(Noisy):
    def iterate(self, oracle, x, state):
        return super().iterate(oracle, x, state)


@pytest.mark.parametrize("method", [Noisy(), NoisyInPython()])
def test_state_logs_counts_and_random_numbers_go_on(method, tmp_path):
    whole = solve(PROBLEM, NoisyInPython(), x0=X0, seed=3, max_iter=40, **ALL)
    assert checkpoint.save(solve(PROBLEM, method, x0=X0, seed=3, max_iter=17, **ALL), tmp_path / "saved.npz")
    earlier = checkpoint.load(tmp_path / "saved.npz", method)
    for _ in range(2):  # continuing it does not change it
        result = solve(PROBLEM, method, resume=earlier, max_iter=23, **ALL)
        np.testing.assert_array_equal(result.x, whole.x)
        for name in ("once", "weeks"):
            np.testing.assert_array_equal(result.trace[name], whole.trace[name])
        assert (result.gradients, result.step) == (41, whole.step)
    with pytest.raises(ValueError, match="cannot change the seed"):
        solve(PROBLEM, method, resume=earlier, seed=4)


@pytest.mark.parametrize("state", [None, {"k": "one"}, {"k": None}, {1: 0.0}])
def test_a_state_that_is_not_numbers_is_refused(state):
    class Odd(NoisyInPython):
        def initial_state(self, oracle, x):
            return state

    with pytest.raises(TypeError, match=r"Odd\.initial_state"):
        solve(PROBLEM, Odd())
