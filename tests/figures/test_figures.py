import numpy as np
import pytest

from triga_lab import Ipatre, LeastSquares, Logistic, Nag, Power, Quadratic, Triga, solve
from triga_lab.analysis import performance_profile
from triga_lab.figures import plot_convergence, plot_profiles, save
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
