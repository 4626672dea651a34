"""Users' metrics, stopping rules and params: in the store, in frames and in reports."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import triga_lab as lab
from tests.commands import artifact, client, command, runs, says
from tests.reporting.test_latex import compiled
from tests.support import deficient
from triga_lab.analysis import best_setting, by_setting, cost_to_reach
from triga_lab.tracking import load_runs, load_traces, track
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.store import connect
from triga_lab.tracking.view import save_view

A, B, X0 = deficient()
PROBLEM = lab.LeastSquares(A, B)
# For each p, a score after 0 to 4 updates. The best at the end is neither the first nor the one that peaks.
SCORES = {1.2: [-1, 0.2, 0.99, 0.5, 0.6], 1.5: [-1, 0.7, 0.1, 0.8, 0.9], 1.8: [-1, 0.8, 0.8, 0.8, 0.8]}


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def scored(p, **metrics):
    result = lab.solve(PROBLEM, lab.Triga(lab.Power(p)), x0=X0, max_iter=4, trace="all")
    columns = {name: np.array(values, dtype=float) for name, values in metrics.items()}
    higher = frozenset({"score"} & set(metrics))
    return replace(result, trace=replace(result.trace, metrics=columns, higher_is_better=higher))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("metrics")
    for p, scores in SCORES.items():
        step = [1, 0.1, 0.01, 0.001, {1.2: np.nan, 1.5: np.inf, 1.8: 1e-4}[p]]
        track(scored(p, score=scores, step=step), output_dir=folder / "outputs")
    track(scored(1.9), output_dir=folder / "outputs")
    return folder


def test_mlflow_holds_the_curve_its_end_and_its_best(folder):
    first = runs(folder)[0]
    history = client(folder).get_metric_history(first.info.run_id, "score")
    assert [point.value for point in sorted(history, key=lambda point: point.step)] == SCORES[1.2]
    assert [first.data.metrics[f"score{end}"] for end in ("", "_best", "_best_iteration")] == [0.6, 0.99, 2]
    assert math.isnan(first.data.metrics["step"])
    heights = [Image.open(artifact(run, "convergence.png")).height for run in runs(folder)]
    assert heights[0] > 1.3 * heights[3]

    place = {"output_dir": str(folder / "outputs"), "tracking": {"uri": None, "experiment": "triga_lab"}}
    save_view(connect(Destination.of(place)), None)
    tags = client(folder).get_experiment_by_name("triga_lab").tags
    charts = json.loads(tags["mlflow.sharedViewState.triga_lab"])["compareRunCharts"]
    scales = {chart["metricKey"]: chart.get("scaleType") for chart in charts}
    assert (scales["score"], scales["step"], scales["gap"]) == ("linear", "log", "log")


def test_frames_keep_a_metric_and_the_param_of_its_name(folder):
    frame = load_runs(output_dir=folder / "outputs")
    np.testing.assert_array_equal(frame.score, [0.6, 0.9, 0.8, np.nan])
    np.testing.assert_array_equal(frame["metrics.step"], [np.nan, np.inf, 1e-4, np.nan])
    np.testing.assert_allclose(frame.step, 1 / (1.1 * PROBLEM.lipschitz))
    np.testing.assert_array_equal(load_traces(frame).score, np.ravel([*SCORES.values(), [np.nan] * 5]))
    best = best_setting(frame, "p", criterion="score")
    assert (best["p"], best["last"], best["best_iteration"]) == (1.5, 0.9, 4)
    assert best_setting(frame, "p", criterion="score", higher_is_better=False)["p"] == 1.2
    assert best_setting(frame, "p", criterion="step")["p"] == 1.8
    assert list(by_setting(frame, "p", criterion="score").failed) == [0, 0, 0, 1]
    with pytest.raises(ValueError, match="no cost"):
        best_setting(frame, "p", "score")
    with pytest.raises(ValueError, match="give higher_is_better"):
        best_setting(pd.DataFrame(frame.to_dict()), "p", criterion="score")
    with pytest.raises(ValueError, match=r"no metric 'scor'.*score"):
        best_setting(frame, "p", criterion="scor")


def test_a_level_is_reached_in_the_metrics_direction():
    result = scored(1.5, score=SCORES[1.5], signed=[3, -2, np.nan, -1, -4])
    assert [cost_to_reach(result, level, "score", cost="iterations") for level in (-1, 0, 0.7, 1)] == [
        0,
        1,
        3,
        math.inf,
    ]
    assert [cost_to_reach(result, level, "signed", cost="iterations") for level in (5, -2)] == [3, 4]
    with pytest.raises(ValueError, match="score, signed"):
        cost_to_reach(result, 1, "other")


def test_a_report_ranks_by_the_metric_or_by_the_cost_of_a_level(folder):
    report = folder / "outputs/reports/triga_lab"
    said = command(folder, "criterion=score", module="report").stdout
    assert "triga p=1.5, with score 0.9 at the end" in said
    assert "Left out, because there is no score: triga p=1.9" in said
    solvers = table(report / "solvers-1.csv")
    assert [(row["solver"], row["median best score"]) for row in solvers] == [
        ("triga p=1.5", "0.9"),
        ("triga p=1.8", "0.8"),
        ("triga p=1.2", "0.99"),
    ]
    assert [row["score_best_iteration"] for row in table(report / "runs.csv")] == ["2", "4", "1", ""]
    assert [float(row["score"]) for row in table(next(report.glob("convergence*.csv")))[:5]] == SCORES[1.2]
    assert "last score" in (report / "index.html").read_text()
    assert "Overfull" not in compiled(folder, r"\input{outputs/reports/triga_lab/runs.tex}")

    said = command(folder, "criterion=score", "accuracy=0.7", "overlays=0", module="report").stdout
    assert "triga p=1.8 is the best of 3 solvers" in said and "solves it in 1 iteration," in said
    assert [row["solved"] for row in table(report / "solvers-1.csv")] == ["0", "1", "1"]
    assert "score, step: no run has" in command(folder, "criterion=scor", module="report", code=1).stderr


def test_an_unknown_criterion_costs_a_sweep_no_run(tmp_path):
    sweep = ("-m", "p=1.5,1.9", "max_iter=20")
    done = command(tmp_path, *sweep, "criterion=speed", code=1)
    assert says(done.stdout, "2 solved") and "velocity, value: no run has a metric 'speed'" in done.stderr
    said = command(tmp_path, *sweep, "criterion=velocity").stdout
    frame = load_runs(output_dir=tmp_path / "outputs")
    assert says(said, "2 skipped") and f"triga p={frame.p[frame.velocity.idxmin()]}, with velocity" in said


def test_rules_and_truths_make_problems_and_only_a_rule_is_a_success(tmp_path):
    def third(iterations, x):
        return iterations == 3

    place = {"output_dir": tmp_path / "outputs"}
    for options in (
        {"stop": third},
        {"stop": lab.TimeLimit(1e-12)},
        {"callback": lambda k, x: True},
        {"truth": X0},
        {"truth": 2 * X0},
    ):
        track(lab.solve(PROBLEM, lab.Nag(), x0=X0, max_iter=9, **options), **place)
    frame = load_runs(**place)
    assert list(by_setting(frame, "started").failed) == [0, 1, 1, 1, 1]
    said = command(tmp_path, "overlays=0", module="report").stdout
    (row,) = table(tmp_path / "outputs/reports/triga_lab/solvers-1.csv")
    assert (row["runs"], row["converged"]) == ("5", "1")
    assert "2 of 2 runs ended more than" in said  # the time limit's and the callback's


def test_a_tracked_run_meets_a_swept_one_that_has_its_rule_and_truth(tmp_path):
    np.savez(tmp_path / "d.npz", A=A, b=B)
    np.save(tmp_path / "t.npy", X0)
    keys = ("data=d.npz", "truth=t.npy", "stop=discrepancy", "stop.noise=1", "x0=zeros", "max_iter=9")
    command(tmp_path, "problem=least_squares", *keys)
    for noise in (np.float64(1), 2):
        result = lab.solve(PROBLEM, lab.Nag(), truth=X0, stop=lab.Discrepancy(noise), max_iter=9)
        track(result, output_dir=tmp_path / "outputs")
    command(tmp_path, "overlays=0", module="report")
    swept, same, other = (row["problem"] for row in table(tmp_path / "outputs/reports/triga_lab/runs.csv"))
    assert swept == same != other


def test_params_tell_problems_and_solvers_apart(tmp_path):
    place, figure = {"output_dir": tmp_path / "outputs"}, Figure(figsize=(2, 1))
    for noise in (0.01, 0.1):
        result = lab.solve(lab.LeastSquares(A, B + noise), lab.Nag(), max_iter=9)
        for variant in "ab":
            params = {"noise": np.float64(noise), "variant": variant}
            track(result, "mine", params=params, figures={"image": figure}, **place)
        track(result, **place)
    np.testing.assert_array_equal(load_runs(**place).noise, [0.01, 0.01, np.nan, 0.1, 0.1, np.nan])
    assert Image.open(artifact(runs(tmp_path)[0], "image.png")).size == (400, 200)
    command(tmp_path, "overlays=0", module="report")
    rows = table(tmp_path / "outputs/reports/triga_lab/runs.csv")
    assert [(row["problem"], row["solver"]) for row in rows] == [
        (f"least_squares noise={noise}", solver)
        for noise in (0.01, 0.1)
        for solver in ("mine variant=a", "mine variant=b", "nag")
    ]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        *(({"params": {key: 1}}, "is taken") for key in ("tol", "stop", "status", "gap", "score", "algo.x")),
        *(({"params": {key: 1}}, "no legal name") for key in ("a=b", "", 3, "a\n", "a" * 300)),
        ({"params": {"a": [1]}}, "a number or some text"),
        ({"params": ["a"]}, "must be a dict"),
        ({"figures": {"../up": Figure()}}, "no legal name"),
        ({"figures": {"Convergence": Figure()}}, "already"),
        ({"figures": {"image": np.eye(2)}}, "Matplotlib figure"),
    ],
)
def test_a_bad_key_is_refused_before_anything_is_logged(tmp_path, given, said):
    with pytest.raises((ValueError, TypeError), match=said):
        track(scored(1.5, score=SCORES[1.5]), output_dir=tmp_path, **given)
    assert not list(tmp_path.iterdir())


def test_a_scaled_schedule_is_logged_as_it_was_given(tmp_path):
    track(lab.solve(PROBLEM, lab.Triga(lab.Scaled(1.5)), max_iter=3), output_dir=tmp_path)
    row = load_runs(output_dir=tmp_path).iloc[0]
    assert (row.schedule, row["schedule.c"], row.epsilon_scale) == ("scaled", 1, PROBLEM.lipschitz)
