import json
from math import inf, nan

import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT
from triga_lab.analysis import performance_profile


def test_it_agrees_with_perprof():
    expected = json.loads((ROOT / "tests/reference/perprof.json").read_text())
    profile = performance_profile(expected["costs"])
    for solver, rho in zip(profile.solvers, expected["rho"], strict=True):
        np.testing.assert_allclose(profile.rho(solver, np.log2(expected["ratios"]) + 1e-12), rho)


@pytest.mark.parametrize(
    ("a", "b", "at_zero", "at_one", "ever"),
    [
        ([1, 4], [2, 2], [0.5, 0.5], [1, 1], [1, 1]),
        ([3, 3], [3, 3], [1, 1], [1, 1], [1, 1]),  # ties
        ([1, inf], [nan, 1], [0.5, 0.5], [0.5, 0.5], [0.5, 0.5]),  # failures
        ([1, None], [4, None], [0.5, 0], [0.5, 0], [0.5, 0.5]),  # nobody solves the second
        ([0, 0], [0, 1], [1, 0.5], [1, 0.5], [1, 0.5]),  # zero costs
        ([inf], [inf], [0, 0], [0, 0], [0, 0]),
    ],
)
def test_awkward_tables(a, b, at_zero, at_one, ever):
    for table in ({"a": a, "b": b}, pd.DataFrame({"a": a, "b": b}), list(zip(a, b, strict=True))):
        profile = performance_profile(table, ["a", "b"])
        assert [[profile.rho(s, t) for s in "ab"] for t in (0, 1, inf)] == [at_zero, at_one, ever]


def test_reach():
    profile = performance_profile({"a": [1, 1, 1, 1], "b": [1, 2, 8, inf]})
    assert [profile.reach("b", share) for share in (0.25, 0.5, 0.6, 0.9)] == [0, 1, 3, inf]


@pytest.mark.parametrize("costs", [[], [1, 2], [[1, -1]], {"a": [1], "b": [1, 2]}, [["x"]]])
def test_bad_tables(costs):
    with pytest.raises((ValueError, TypeError), match="costs"):
        performance_profile(costs)
