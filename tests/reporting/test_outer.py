"""How runs with an outer objective are judged and drawn."""

from dataclasses import replace

import numpy as np
import pytest

from triga_lab import Trace
from triga_lab.analysis import cost_to_reach
from triga_lab.figures.convergence import LABELS, plot_convergence, plot_overlay


def trace_of(gap, outer_gap, least=2.0):
    count, outer_gap = len(gap), np.array(outer_gap, dtype=float)
    ones, metrics = np.ones(count), {"outer_value": least + outer_gap, "outer_gap": outer_gap}
    return Trace(
        np.arange(count), ones, ones, ones, np.array(gap), gradients=np.arange(count), metrics=metrics
    )


@pytest.mark.parametrize(
    ("gap", "outer_gap", "cost"),
    [
        ([1, 0, 0, 0], [10, 1, 0.09, 0], 2),
        ([1, 0, 0, 0], [10, -1, -1, -0.09], 3),  # below ω* is not within it
        ([1, 0.5, 0.5, 0.5], [10, 0, 0, 0], np.inf),  # ω* far from the minimisers
        ([1, 0.5, 0.5, 0.009], [10, 0, 0, 0], 3),
        ([1, 0, 0, 0], [0, 0.03, 0.019, 0.01], 2),  # the start has ω*, which is then the scale
    ],
)
def test_the_outer_gap_counts_by_its_size_and_with_the_gap(gap, outer_gap, cost):
    assert cost_to_reach(trace_of(gap, outer_gap), 0.01, "outer_gap") == cost


def test_it_is_drawn_beside_the_gap_and_the_value_only_stands_in():
    known = trace_of([1, 0.1, 0.01], [1, -0.5, -0.25])
    unknown = replace(known, metrics={"outer_value": known["outer_value"]})
    panels = plot_convergence(known).axes
    assert len(panels) == 5 and panels[1].get_yscale() == "log"
    assert list(panels[1].lines[0].get_ydata()) == [1, 0.5, 0.25]
    rows = {"known": {"a": known}, "unknown": {"a": unknown}, "none": {"a": replace(known, metrics={})}}
    seconds = plot_overlay(rows).axes[1::5]
    assert [panel.get_ylabel() for panel in seconds[:2]] == [LABELS["outer_gap"], LABELS["outer_value"]]
    assert not seconds[2].lines
    with pytest.raises(ValueError, match="no outer objective"):
        cost_to_reach(rows["none"]["a"], 0.01, "outer_gap")
