import pickle

import numpy as np
import pytest

from tests.support import deficient
from triga_lab import (
    L1,
    Critical,
    Ipatre,
    LeastSquares,
    Logistic,
    Nadtr,
    Nag,
    Power,
    Quadratic,
    RestartedNag,
    Scaled,
    Triga,
    solve,
)

A, B, X0 = deficient()


@pytest.mark.parametrize("problem", [LeastSquares(A, B), Logistic(9 * A, B > 0)])
@pytest.mark.parametrize(
    ("method", "prox"),
    [(Triga(Critical()), None), (Nadtr(Scaled(1.5)), L1(0.01)), (RestartedNag(), None), (Ipatre(4, 1), None)],
)
def test_a_continued_run_is_an_unbroken_one(problem, method, prox):
    common = {"tol": 0, "trace": "all", "keep_iterates": True}
    start = {"x0": X0, "step": 0.7 / problem.lipschitz, "prox": prox}
    whole, result = (solve(problem, method, max_iter=count, **start, **common) for count in (200, 1))
    for count in (70, 0, 129):
        earlier, result = (
            result,
            solve(problem, method, resume=pickle.loads(pickle.dumps(result)), max_iter=count, **common),
        )
        assert result.cpu_time >= earlier.cpu_time
    assert result.iterations == 200
    np.testing.assert_array_equal(result.trace.iterates, whole.trace.iterates)
    np.testing.assert_array_equal(result.trace.iteration, np.arange(201))


def test_a_callback_sees_the_iterates_and_can_stop():
    problem, method, seen = LeastSquares(A, B), Triga(Power(1.5)), {}

    def callback(iterations, x):
        seen[iterations] = x.copy()
        x[:] = 0  # its own copy
        return iterations == 21

    stopped = solve(problem, method, x0=X0, callback=callback, callback_every=7)
    whole = solve(problem, method, x0=X0, max_iter=30, trace="all", keep_iterates=True)
    assert (stopped.status, stopped.iterations, list(seen)) == ("stopped", 21, [7, 14, 21])
    np.testing.assert_array_equal(list(seen.values()), whole.trace.iterates[7:22:7])
    np.testing.assert_array_equal(solve(problem, method, resume=stopped, max_iter=9).x, whole.x)


def test_what_cannot_be_continued():
    problem = LeastSquares(A, B)
    result = solve(problem, Nag(), max_iter=3)
    for call in (
        lambda: solve(problem, Triga(Power(1)), resume=result),
        lambda: solve(problem, Nag(), resume=result, x0=X0),
        lambda: solve(Quadratic(), Nag(), resume=result),
    ):
        with pytest.raises((TypeError, ValueError), match="resume"):
            call()
