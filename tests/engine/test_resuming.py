"""What is measured when a run is continued with other arguments."""

import pickle

import numpy as np
import pytest

import triga_lab as lab
from triga_lab import SettingWarning, solve

A, B = np.random.default_rng(0).standard_normal((2, 5, 8))
PROBLEM, NAG = lab.LeastSquares(A, B[:, 0]), lab.Nag()
EACH = {"max_iter": 3, "trace": 1, "keep_iterates": True}


@pytest.mark.parametrize("before", [None, -1.0])
def test_a_new_min_value_gives_the_gap_of_the_whole_run(before):
    separable = lab.Logistic(A, [1, -1, 1, 1, -1])
    first = solve(separable, NAG, min_value=before, **EACH)
    trace = solve(separable, NAG, resume=first, min_value=0, **EACH).trace
    np.testing.assert_allclose(trace["gap"], [separable.value(x) for x in trace.iterates])


def test_errors_to_two_truths_are_not_mixed():
    first = solve(PROBLEM, NAG, truth=B[0], **EACH)
    trace = solve(PROBLEM, NAG, resume=first, truth=B[1], **EACH).trace
    errors = np.linalg.norm(trace.iterates - B[1], axis=1) / np.linalg.norm(B[1])
    np.testing.assert_allclose(trace["error"], np.where(trace.iteration < 3, np.nan, errors))
    assert np.isfinite(first.trace["error"]).all()


def test_a_new_metric_is_tried_and_measured_where_the_run_stands():
    first = solve(PROBLEM, NAG, **EACH)
    assert (
        solve(PROBLEM, NAG, resume=first, max_iter=0, metrics={"m": np.sum}).trace["m"][-1] == first.x.sum()
    )
    with pytest.raises(ValueError, match="'m' failed at the start"):
        solve(PROBLEM, NAG, resume=first, metrics={"m": np.abs})


def test_metrics_are_kept_or_their_loss_is_said():
    metrics = {"m": np.sum}
    first = solve(PROBLEM, NAG, metrics=metrics, **EACH)
    metrics.clear()
    trace = solve(PROBLEM, NAG, resume=first, **EACH).trace
    np.testing.assert_allclose(trace["m"], trace.iterates.sum(axis=1))
    with pytest.warns(SettingWarning, match="'m' is NaN from here on"):
        solve(PROBLEM, NAG, resume=pickle.loads(pickle.dumps(first)), **EACH)
