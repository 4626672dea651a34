"""Masks, missing values and labels are honoured or refused, and read-only arrays work."""

import pickle

import numpy as np
import pandas as pd
import pytest

import triga_lab as lab
from tests.support import deficient
from triga_lab.analysis import fit_rate, performance_profile, viscosity_curve
from triga_lab.figures import plot_trajectories

A, PLANE = np.array([[1.0, 2], [3, 5]]), lab.Quadratic(1)
CALLS = {
    "row": lambda v: lab.LeastSquares([v, [1, 2]], [1, 2]),
    "b": lambda v: lab.LeastSquares(A, v),
    "labels": lambda v: lab.Logistic(A, v),
    "x0": lambda v: lab.solve(PLANE, lab.Nag(), x0=v),
    "x1": lambda v: lab.solve(PLANE, lab.Nag(), x1=v),
    "reference": lambda v: lab.solve(PLANE, lab.Nag(), reference=v),
    "anchor": lambda v: lab.min_norm(PLANE, anchor=v),
    "lower": lambda v: lab.solve(PLANE, lab.Nag(), prox=lab.Box(v, 9)),
    "weight": lambda v: lab.solve(PLANE, lab.Nag(), prox=lab.L1(v)),
    "value": PLANE.value,
    "times": lambda v: lab.integrate(PLANE, lab.Flow.trigs(lab.Power(1)), v),
    "eps": lambda v: viscosity_curve(PLANE, v),
    "k": lambda v: fit_rate(v, [1, 2]),
    "t": lambda v: performance_profile([[1, 2]]).rho("0", v),
    "start": lambda v: lab.minimize_triga(PLANE.value, v, jac=PLANE.gradient),
}
MISSING = [
    np.ma.array([1.0, 2], mask=[0, 1]),
    [1.0, np.ma.masked],
    [1.0, None],
    pd.array([1, None], "Float64"),
]


@pytest.mark.parametrize("name", CALLS)
def test_every_array_argument(name):
    for vector in MISSING:
        with pytest.raises((TypeError, ValueError), match=r"has masked entries|holds None|finite|NaN"):
            CALLS[name](vector)
    frozen = np.array([1.0, 2])
    frozen.flags.writeable = False
    for vector in (frozen, np.ma.array(frozen)):
        assert CALLS[name](vector) is not None


def test_masked_numbers_paths_and_names():
    with pytest.raises(ValueError, match="tol has masked"):
        lab.solve(PLANE, lab.Nag(), tol=np.ma.array(1.0, mask=True))
    with pytest.raises(ValueError, match="masked"):
        plot_trajectories({"path": np.ma.array(A, mask=A > 4)})
    with pytest.raises(TypeError, match=r"labels\[1\] is missing"):
        lab.Logistic(A, ["cat", np.nan])


def test_rows_in_another_order_are_noticed():
    with pytest.warns(UserWarning, match=r"b.loc\[A.index\]"):
        lab.LeastSquares(pd.DataFrame(A), pd.Series([1, 2], index=[1, 0]))


def test_a_problem_whose_arrays_became_read_only():
    matrix, b, _ = deficient(200, 20)
    problem, buffers = lab.Logistic(matrix, b > 0), []
    expected = lab.solve(problem, lab.Nag(), max_iter=9, reference=False).x
    packed = pickle.dumps(problem, 5, buffer_callback=buffers.append)
    twin = pickle.loads(packed, buffers=[bytes(buffer) for buffer in buffers])
    np.testing.assert_array_equal(lab.solve(twin, lab.Nag(), max_iter=9, reference=False).x, expected)


@pytest.mark.parametrize(
    "costs",
    [
        {"a": pd.Series({"p": 1, "q": 100}), "b": pd.Series({"q": 200, "p": np.nan})},
        {"a": {10: 1, 20: 100}, "b": {20: 200, 10: None}},
        [{"a": 1, "b": None}, {"b": 200, "a": 100}],
        np.ma.array([[1, 0], [100, 200]], mask=[[0, 1], [0, 0]]),
        {"a": [1, 100], "b": np.ma.array([0, 200], mask=[1, 0])},
        pd.DataFrame({"a": [1, 100], "b": [None, 200]}).convert_dtypes(),
    ],
)
def test_costs_are_paired_by_label(costs):
    assert performance_profile(costs, ["a", "b"]).log_ratios.tolist() == [[0, np.inf], [0, 1]]


def test_a_label_that_one_solver_lacks():
    with pytest.raises(ValueError, match="'b' has no entry for the problem 'q'"):
        performance_profile({"a": {"p": 1, "q": 2}, "b": {"p": 1}})


def test_what_numpy_and_scipy_make_of_labels():
    with pytest.raises(TypeError, match=r"labels\[1\] is missing"):
        lab.Logistic(A, np.array(["a", np.nan]))
    assert list(lab.Logistic(A, pd.Series([b"yes", b"no"])).labels) == [1, -1]


def test_costs_in_records_and_in_frames():
    records = np.array([(1.0, 2.0), (1.0, 4.0)], dtype=[("a", float), ("b", float)])
    assert performance_profile(records, ["b", "a"]).rho("a", 0) == 1
    with pytest.raises(TypeError, match="one column of costs"):
        performance_profile({"a": pd.DataFrame({0: [1, 5]}), "b": pd.DataFrame({0: [9, 2]})})
