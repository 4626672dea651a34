"""Reports that choose by what varied, and runs in Python."""

import csv
import io
import itertools
import math
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import triga_lab as lab
from tests.commands import artifact, command, runs
from tests.reporting.test_latex import compiled
from tests.support import OgmInPython, deficient
from triga_lab.analysis import best_setting, by_setting, cost_to_reach, data_profile
from triga_lab.datasets import load
from triga_lab.figures import plot_convergence, plot_tuning
from triga_lab.figures.picture import _canvas_for, _png, run_picture
from triga_lab.tracking import load_runs, load_traces, traces_by, track

A, B, X0 = deficient()


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    np.savez(folder / "d.npz", A=A, b=B)
    sweep = ("-m", "problem=least_squares", "data=d.npz", "p=1,1.5,1.95", "schedule.c=0.01,1", "seed=0,1,2")
    return (
        folder,
        command(folder, *sweep, "max_iter=20000").stdout,
        load_runs("last", output_dir=folder / "outputs"),
    )


def test_runs_and_traces_as_frames(grid):
    folder, _, frame = grid
    assert list(frame.run_id) == [run.info.run_id for run in runs(folder)]
    assert [frame[key].dtype.kind for key in ("p", "seed", "schedule.c", "iterations", "theory")] == list(
        "fifib"
    )
    for run, (_, row) in zip(runs(folder), frame.iterrows(), strict=True):
        assert all(row[key] == value for key, value in run.data.metrics.items())
    curves = load_traces(frame[frame.seed == 1])
    assert list(curves.groupby("run_id", sort=False).gradients.max()) == list(
        frame[frame.seed == 1].gradients
    )


def test_the_best_setting_depends_on_the_criterion(grid):
    folder, output, frame = grid
    medians = (
        frame.assign(cost=frame.iterations.where(frame.status == "converged", np.inf))
        .groupby(["p", "schedule.c"])
        .cost.median()
    )
    assert "Best on d.npz: triga p={:g} schedule.c={:g},".format(*medians.idxmin()) in output
    assert list(folder.glob("outputs/sweeps/*/tuning-d_npz.png"))

    def arrival(run):
        trace = lab.Trace.load(artifact(run, "trace.npz"))
        near = trace.distance <= 0.01 * np.linalg.norm(np.linalg.pinv(A) @ B)
        return next((trace.gradients[i] for i in range(len(near)) if near[i:].all()), math.inf)

    costs = frame.assign(cost=list(map(arrival, runs(folder)))).groupby(["p", "schedule.c"]).cost.median()
    said = command(folder, "criterion=distance", "accuracy=0.01", "against=gradients", module="report").stdout
    assert "p={:g} schedule.c={:g}, with {:,.0f} gradients".format(*costs.idxmin(), costs.min()) in said
    assert costs.idxmin() != medians.idxmin()
    report = folder / "outputs/reports/triga_lab"
    assert [float(row["median gradients"]) for row in table(report / "seeds.csv")] == list(costs)
    assert {row["run_id"]: float(row["p"]) for row in table(report / "runs.csv")} == dict(
        zip(frame.run_id, frame.p, strict=True)
    )
    assert len(list(report.glob("convergence-*.png"))) == 1 and (report / "data-profiles-1.pdf").exists()
    assert "Overfull" not in compiled(
        folder, "".join(rf"\input{{{p.relative_to(folder)}}}" for p in report.glob("*.tex"))
    )


@pytest.mark.slow
def test_a_tracked_result_meets_swept_runs_and_an_unknown_x_star_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("both.npz", A=np.vstack([A, A]), y=np.append(B > 0, B > 0.5) + 1)
    np.savez("apart.npz", A=np.eye(40), y=np.arange(40) % 2)
    command(
        tmp_path,
        "-m",
        "problem=squared_hinge,logistic",
        "data=both.npz,apart.npz",
        "x0=zeros",
        "max_iter=300",
    )
    result = lab.solve(lab.Logistic(*load("both.npz")), OgmInPython(), max_iter=300)
    run_id = track(pickle.loads(pickle.dumps(result)), name="my_idea")
    row = load_runs("last").set_index("run_id").loc[run_id]
    assert (row.gradient_norm, row.data) == (result.gradient_norm, "both.npz")
    said = command(tmp_path, "overlays=0", module="report").stdout
    rows = table(tmp_path / "outputs/reports/triga_lab/runs.csv")
    assert [row["solver"] for row in rows if row["problem"] == "both.npz problem=logistic"] == [
        "triga p=1.95",
        "my_idea",
    ]
    said = command(tmp_path, "overlays=0", "criterion=gap", module="report").stdout
    assert re.search(r"Left out, because there is no gap .*no minimiser.*apart.npz problem=logistic", said)
    assert "accuracy needs" in command(tmp_path, "accuracy=0.1", module="report", code=1).stderr


def test_a_run_must_stay_within_the_accuracy():
    errors = np.array([1, 0.05, 0.3, 0.1, 0.01])
    trace = lab.Trace(np.arange(5), errors, errors, errors, 4 * errors, errors, gradients=2 * np.arange(5))
    assert [cost_to_reach(trace, accuracy, "gap") for accuracy in (1, 0.1, 0.02, 0.001)] == [
        0,
        6,
        8,
        math.inf,
    ]
    assert cost_to_reach(trace, 0.1, scale=3, cost="iterations") == 1


def test_a_data_profile():
    profile = data_profile({"a": [10, 40, None], "b": [20, 10, 7]})
    assert [list(3 * profile.share(name, [9, 10, 1e9])) for name in "ab"] == [[0, 1, 2], [1, 2, 3]]


def test_a_failure_is_marked_and_cannot_be_the_best():
    frame = pd.DataFrame(
        {"p": [1, 2, 3], "iterations": [5, 70, 90], "status": ["diverged", "converged", "converged"]}
    )
    assert best_setting(frame, "p")["p"] == 2
    lines = {line.get_marker(): list(line.get_xdata()) for line in plot_tuning(frame, "p").axes[0].lines}
    assert lines["x"] == [1] and lines["o"] == [2]


def test_each_solver_has_its_own_row_of_failures():
    rows = [
        {"algo": algo, "p": p, "iterations": 9 if p == 1 else np.inf} for algo in "abcdefg" for p in (1, 2)
    ]
    figure = plot_tuning(pd.DataFrame(rows), "p", title="A title")
    figure.canvas.draw()
    boxes = [line.get_window_extent() for line in figure.axes[0].lines if line.get_marker() == "x"]
    boxes.append(figure.texts[0].get_window_extent())
    assert len(boxes) == 8 and all(low.y1 <= high.y0 for low, high in itertools.pairwise(boxes))


@pytest.mark.parametrize("errors", [np.geomspace(1e-7, 0.02, 18), np.linspace(0.3, 0.301, 18)])
def test_the_scale_of_a_large_heat_map_can_be_read(errors):
    frame = pd.DataFrame(itertools.product(np.linspace(1.1, 1.9, 9), [0.1, 1]), columns=["p", "c"])
    figure = plot_tuning(frame.assign(iterations=12_000 + np.arange(18), relative_error=errors), ["p", "c"])
    figure.canvas.draw()
    left, right = figure.axes
    for panel, edge in ((left, right.yaxis.label.get_window_extent().x0), (right, figure.bbox.x1)):
        labels = panel.images[0].colorbar.ax.get_yticklabels()
        assert len({label.get_text() for label in labels}) == 4
        assert max(label.get_window_extent().x1 for label in labels) < edge
    assert float(labels[0].get_text()) == pytest.approx(errors[0], rel=0.01)


def test_a_band_keeps_the_runs_that_have_stopped_and_a_solver_its_style():
    def trace(values):
        return lab.Trace(np.arange(len(values)), *[np.array(values, dtype=float)] * 3)

    group = [trace([9, 1]), trace([9, 2]), trace([9, 8, 7])]
    panel = plot_convergence({"b": group}, solvers=["a", "b"]).axes[1]
    assert list(panel.lines[0].get_ydata()) == pytest.approx([9, 2, 2]) and len(panel.collections) == 1
    assert (
        panel.lines[0].get_color()
        == plot_convergence({"a": group[0], "b": group[1]}).axes[1].lines[1].get_color()
    )


def test_a_runs_picture_does_not_depend_on_the_runs_before():
    known, unknown = (
        lab.solve(lab.LeastSquares(A, B), lab.Nag(), x0=X0, reference=r).trace for r in (True, False)
    )
    _canvas_for.cache_clear()
    first = run_picture("one", known, "note", {"gap": -2})
    assert (
        run_picture("other", unknown, "more", {}) != first == run_picture("one", known, "note", {"gap": -2})
    )


def test_pillow_reads_a_runs_picture_pixel_for_pixel():
    pixels = np.random.default_rng(0).integers(0, 256, (7, 5, 4), dtype=np.uint8)
    Image.open(io.BytesIO(_png(pixels))).verify()
    picture = Image.open(io.BytesIO(_png(pixels)))
    assert np.array_equal(picture, pixels) and picture.info["dpi"] == pytest.approx((110, 110), abs=0.02)


@pytest.mark.parametrize("count", range(1, 7))
def test_the_quartiles_are_those_of_pandas(count):
    costs = pd.Series([254, 401, 278, 290, 7, 900][:count])
    row = by_setting(pd.DataFrame({"p": 1, "iterations": costs}), "p").iloc[0]
    assert [row.cost_low, row.cost, row.cost_high] == list(costs.quantile([0.25, 0.5, 0.75]))


def test_an_error_that_exploded_is_off_the_scale():
    frame = pd.DataFrame({"p": [1, 2, 3], "iterations": [np.inf, 7, 9], "relative_error": [1e150, 0.1, 0.5]})
    assert plot_tuning(frame, "p").axes[1].get_ylim()[1] < 10


def test_each_problem_is_tuned_over_its_own_keys(tmp_path):
    place = {"output_dir": tmp_path / "outputs"}
    problems = [lab.LeastSquares(scale * A, B) for scale in (1, 2)]
    grids = [lab.Power(p) for p in (1.5, 1.9)], [lab.Power(1.9, c) for c in (0.1, 1)]
    for problem, grid in zip(problems, grids, strict=True):
        for method in [*map(lab.Triga, grid), lab.Lbfgs()]:
            track(lab.solve(problem, method, x0=X0, tol=1e-3), **place)
        step = 0.9e-9 / problem.lipschitz  # so short that it never gets near
        own = lab.solve(problem, lab.Nag(), x0=X0, tol=1e-3, step=step, trace="ends")
        track(own, "mine", **place)
    assert set(traces_by(load_runs(**place), "p")) == {"p=1.5", "p=1.9", "lbfgs", "mine"}
    said = command(tmp_path, "overlays=0", module="report").stdout
    assert "Best setting of p: triga" in said and "Best setting of schedule.c: triga" in said
    solvers = [row["solver"] for row in table(tmp_path / "outputs/reports/triga_lab/runs.csv")]
    assert solvers.count("mine") == 2
    said = command(tmp_path, "overlays=0", "criterion=gap", module="report").stdout
    assert re.search("Left out, because trace=ends .*: mine", said)
