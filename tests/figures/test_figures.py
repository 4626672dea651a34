import numpy as np
import pandas as pd
import pytest

from triga_lab import Ipatre, LeastSquares, Logistic, Nag, Power, Quadratic, Trace, Triga, solve
from triga_lab.analysis import performance_profile
from triga_lab.figures import plot_convergence, plot_profiles, plot_tuning, save
from triga_lab.figures.style import line_styles, styled


@pytest.mark.parametrize("count", [2, 7, 20])
def test_legends_cover_no_data_and_fit(count):
    trace = solve(Quadratic(), Triga(Power(1.5)), max_iter=50).trace
    labels = [f"a rather long label {i}" for i in range(count)]
    profile = performance_profile(np.random.default_rng(0).random((9, count)), labels)
    for figure in (
        plot_convergence(dict.fromkeys(labels, trace)),
        plot_profiles({"a": profile, "b": profile}),
    ):
        with styled():
            figure.canvas.draw()
            box = figure.legends[0].get_window_extent()
            assert not any(box.overlaps(axes.get_tightbbox()) for axes in figure.axes)
        assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y0 >= 0


def test_methods_keep_their_colours_in_a_large_grid():
    labels = ["fista", "lbfgs", *(f"{a} p={p}" for a in ("triga", "nadtr") for p in range(9))]
    drawn = line_styles([*labels, "triga", "nadtr", "lbfgs †"])
    colours = {label.split()[0]: style["color"] for label, style in drawn.items()}
    assert len(set(colours.values())) == 4 and drawn["lbfgs †"] == drawn["lbfgs"]
    assert all(style["color"] == colours[label.split()[0]] for label, style in drawn.items())


def test_a_curve_that_explodes_does_not_flatten_the_others():
    calm, wild = (solve(Quadratic(), Nag(), x0=range(20), step_factor=factor) for factor in (1.1, 0.3))
    assert wild.status == "diverged"
    assert plot_convergence([calm, wild]).axes[1].get_ylim()[1] < 1e3 * calm.trace.gradient_norm.max()
    assert plot_convergence(wild).axes[1].get_ylim()[1] > 1e100


def test_curves_differ_without_colour():
    for labels in ([f"{a} p={p}" for a in ("triga", "nadtr") for p in range(7)], list("abcdefghijklmnop")):
        assert len(
            {(str(style["linestyle"]), style["marker"]) for style in line_styles(labels).values()}
        ) == len(labels)


def test_panels_show_the_trace():
    trace = solve(Quadratic(), Triga(Power(1.5)), max_iter=50).trace
    gap, _, distance, _ = plot_convergence({"run": trace}).axes
    np.testing.assert_array_equal(gap.lines[0].get_xydata().T, [trace.k, trace.gap])
    np.testing.assert_array_equal(distance.lines[0].get_ydata(), trace.distance)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_odd_runs_and_odd_names_are_drawn(tmp_path):
    traces = [
        solve(Quadratic(), Nag(), step=50).trace,  # overflows
        solve(LeastSquares([[0.0]], [0.0]), Nag()).trace,  # all zeros
        solve(Logistic([[1.0], [-1.0]], [1, 0]), Nag(), max_iter=9).trace,  # no minimiser
    ]
    for trace in traces:
        figure = plot_convergence({r"$\oops{$": trace, "_hidden": trace}, title=r"$\bad$")
        save(figure, tmp_path / "figure")
        assert [text.get_text() for text in figure.legends[0].texts] == [r"$\oops{$", "_hidden"]
    assert "no minimiser" in figure.axes[2].texts[0].get_text().replace("\n", " ")


def test_results_are_drawn_against_their_cost():
    results = [solve(Quadratic(), method, x0=range(20), max_iter=50) for method in (Nag(), Ipatre(), Nag(4))]
    for against, column in (("iterations", "k"), ("gradients", "gradients"), ("time", "cpu_time")):
        figure = plot_convergence(results, against=against)
        for line, result in zip(figure.axes[2].lines, results, strict=True):
            positions = getattr(result.trace, column)
            np.testing.assert_array_equal(line.get_xdata(), positions[positions > 0])
            np.testing.assert_array_equal(line.get_ydata(), result.trace.distance[positions > 0])
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "Nag 1",
        "Ipatre" + " †" * (against == "time"),
        "Nag 2",
    ]
    assert plot_convergence(results[0])._repr_png_().startswith(b"\x89PNG")  # what a notebook asks for
    with pytest.raises(ValueError, match="against"):
        plot_convergence(results, against="seconds")


def with_metrics(**metrics):
    columns = {name: np.array(values, dtype=float) for name, values in metrics.items()}
    ones = np.ones(3)
    return Trace(np.arange(3), *[ones] * 5, metrics=columns, higher_is_better=frozenset({"score"}))


def test_each_metric_has_an_axis_that_suits_it():
    trace = with_metrics(
        score=[0.001, 0.5, 0.9],
        loss=[9, 0.1, 1e-5],
        signed=[900, -1, 0.01],
        rate=[0.5, 0.01, 0],
        lost=[np.nan, np.inf, np.nan],
    )
    *drawn, lost = plot_convergence(trace).axes[4:]
    assert [panel.get_yscale() for panel in drawn] == ["linear", "log", "linear", "linear"]
    for panel, values in zip(drawn, trace.metrics.values(), strict=False):
        np.testing.assert_array_equal(panel.lines[0].get_ydata(), values)
        assert panel.get_ylim()[0] < values.min() and values.max() < panel.get_ylim()[1]
    assert "undefined" in lost.texts[0].get_text()
    assert [panel.get_ylabel() for panel in plot_convergence(trace, metrics="rate").axes] == ["rate"]
    with pytest.raises(ValueError, match=r"score, loss.*'los'"):
        plot_convergence(trace, metrics=["gap", "los"])


def test_a_band_over_signed_values_passes_over_missing_ones():
    group = [with_metrics(signed=values) for values in ([-4, -2, 0], [-1, np.nan, -1], [3, 5, 7])]
    (panel,) = plot_convergence({"a": [*group, with_metrics()]}, metrics=["signed"]).axes
    assert list(panel.lines[0].get_ydata()) == [-1, -1, 0]
    assert {*panel.collections[0].get_paths()[0].vertices[:, 1]} == {-2.5, -1.5, -0.5, 1, 2, 3.5}


def test_tuning_by_a_signed_metric_whose_higher_values_are_better():
    frame = pd.DataFrame({"p": [1, 2, 3], "c": 1, "iterations": 5, "score": [-3, -1, -2]})
    options = {"criterion": "score", "higher_is_better": True}
    curve, *_, ring = plot_tuning(frame, "p", **options).axes[0].lines
    assert list(curve.get_ydata()) == [-3, -1, -2] and list(ring.get_xydata()[0]) == [2, -1]
    assert plot_tuning(frame, ["p", "c"], **options).axes[0].images[0].get_array().tolist() == [[-3, -1, -2]]
