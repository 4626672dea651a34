"""The keys outer, intercept and holdout, and what is tracked of them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import null_space

import triga_lab as lab
from tests.commands import client
from tests.support import deficient
from triga_lab.engine import checkpoint
from triga_lab.reporting.remarks import remarks
from triga_lab.runs import inputs, trust
from triga_lab.runs.run import Run, solve_together
from triga_lab.runs.setting import job_of
from triga_lab.tracking import load_runs, track
from triga_lab.tracking.naming import problem_labels
from triga_lab.tracking.store import open_store
from triga_lab.tracking.view import save_view

A, B, X0 = deficient()
M, N = A.shape
DATA = ("problem=least_squares", "data=A.npy", "b=b.npy", "max_iter=50", "schedule=scaled", "timing=false")
FIRST, SECOND = (np.diff(np.eye(N), order, axis=0) for order in (1, 2))
WEIGHTS = np.arange(1.0, N + 1)


@pytest.fixture(autouse=True)
def files(job):
    inputs._kept.clear()
    for name, array in (("A", A), ("b", B), ("w", WEIGHTS), ("D", SECOND)):
        np.save(name, array)
    np.savetxt("D.csv", SECOND, delimiter=",")
    Path("mine.py").write_text("import triga_lab\ndef near(to):\n    return triga_lab.Distance(to)\n")


def solved(job):
    run = Run(job)
    run.solve(lambda *_: None)
    return run


def half_square(x):
    return x @ x / 2


@pytest.mark.parametrize(
    ("overrides", "omega"),
    [
        ("outer=distance outer.anchor=w.npy", lambda x: half_square(x - WEIGHTS)),
        ("outer=distance outer.anchor=2", lambda x: half_square(x - 2)),
        ("outer=smoothness", lambda x: half_square(np.diff(x))),
        ("outer=smoothness outer.order=2", lambda x: half_square(np.diff(x, 2))),
        ("outer=smoothness outer.D=D.npy", lambda x: half_square(np.diff(x, 2))),
        ("outer=smoothness outer.D=D.csv", lambda x: half_square(np.diff(x, 2))),
        ("outer=smoothness outer.D=w.npy", lambda x: half_square(WEIGHTS * x)),
        (
            f"outer=smoothness outer.D={FIRST[:2].tolist()}".replace(", ", ","),
            lambda x: half_square(np.diff(x[:3])),
        ),
        ("outer=smoothness intercept=true", lambda x: half_square(np.diff(x[:-1]))),
        ("outer=elastic_net outer.l2=3", lambda x: abs(x).sum() + 3 * half_square(x)),
        ("outer=l1 outer.weight=w.npy", lambda x: WEIGHTS @ abs(x)),
        ("+outer._target_=mine.near +outer.to=3", lambda x: half_square(x - 3)),
    ],
)
def test_each_option_gives_its_objective_and_can_be_rerun(job, overrides, omega):
    run = solved(job(*DATA, "reference=false", *overrides.split()))
    assert run.result.trace["outer_value"][-1] == pytest.approx(omega(run.result.x))
    trust.check_targets(stored := run.setting.stored())
    assert Run(job_of(stored, {})).identity == run.identity


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ("algo=min_norm outer=l1", "min_norm takes no outer.*algo=select"),
        ("holdout=0.2", "holdout=.*problem=quadratic"),
        ("outer=validation", "outer=validation.*problem=quadratic"),
        ("intercept=true", "quadratic would ignore intercept"),
        ("problem._target_=mine.near intercept=true", "would ignore intercept"),
        ("outer=smoothness outer.order=20", "more than 20 unknowns"),
        ("outer=smoothness outer.order=0", "outer.order"),
        ("outer=smoothness outer.order=2 outer.D=D.npy", "give one"),
        ("outer=smoothness outer.D=absent", "outer.D must be"),
        ("outer=distance outer.anchor=[1,2]", "outer.anchor"),
        ("outer=validation +outer.rows=3", "outer.rows would be ignored"),
        ("problem=synthetic intercept=maybe", "intercept"),
        ("problem=synthetic holdout=0", "holdout"),
        ("problem=synthetic holdout=true", "holdout"),
        ("problem=synthetic holdout=0.8 outer=validation", "outer.share=0.2 leaves no training rows"),
        ("problem=synthetic holdout=0.01", "no held-out rows"),
        ("problem=logistic data=gaussian holdout=0.1", "only one class"),
        ("problem=synthetic holdout=0.2 +metrics.holdout_loss=mine.near", "has a metric 'holdout_loss'"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(job, overrides, said):
    with pytest.raises((ValueError, TypeError), match=said):
        Run(job(*overrides.split()))


@pytest.mark.parametrize(("anchor", "point"), [("2", 2.0), ("w.npy", WEIGHTS)])
def test_the_anchor_of_min_norm_has_no_entry_for_an_intercept(job, anchor, point):
    keys = ("algo=min_norm", f"algo.anchor={anchor}", "intercept=true", "max_iter=1000")
    centred, anchor = A - A.mean(axis=0), np.full(N, point)
    weights = anchor + np.linalg.pinv(centred, 1e-10) @ (B - centred @ anchor)
    assert solved(job(*DATA, *keys)).result.x == pytest.approx([*weights, np.mean(B - A @ weights)])


def test_keys_that_say_nothing_are_not_stored(job):
    stored = job(*DATA, "intercept=false", "outer=none", "algo=ifb").setting.stored()
    assert set(stored["algo"]) == {"_target_", "schedule", "momentum", "alpha"}
    assert not {"outer", "holdout", "intercept"} & {*stored, *stored["problem"], *stored["names"]}


def test_a_files_content_is_in_the_identity(job):
    for keys in (["outer=distance", "outer.anchor=w.npy"], ["outer=l1", "outer.weight=w.npy"]):
        before = Run(job(*DATA, *keys)).identity
        np.save("w", np.load("w.npy") + 1)
        assert Run(job(*DATA, *keys)).identity != before


def test_the_three_parts_are_apart_and_follow_the_seed(job):
    def parts(*overrides):
        np.save("rows", np.arange(20.0))
        keys = ("problem=synthetic", "m=20", "b=rows.npy", "holdout=0.2", *overrides)
        data = Run(job(*keys)).data
        held = data.observing["metrics"]["holdout_loss"].function.args[0]
        return [set(part.b) for part in (held, data.problem, data.validation) if part]

    held, training, validation = parts("outer=validation", "outer.share=0.3")
    assert (len(held), len(training), len(validation)) == (4, 10, 6)
    assert held | training | validation == set(range(20))
    assert parts("algo=nag") == [held, training | validation] != parts("seed=1")


@pytest.mark.parametrize("algo", ["triga", "min_norm"])
def test_held_out_metrics_are_those_of_the_other_rows(job, algo):
    rng = np.random.default_rng(0)
    rows, labels = rng.standard_normal((60, 3)), rng.choice([2.0, 5.0], 60)
    np.savez("set", X=rows, y=labels)
    keys = ("problem=logistic", "data=set.npz", "holdout=0.25", "intercept=true", "max_iter=50")
    run = solved(job(*keys, f"algo={algo}"))
    held, x = ~np.isin(rows[:, 0], run.problem.matrix().toarray()[:, 0]), run.result.x
    margins = (rows[held] @ x[:-1] + x[-1]) * np.where(labels[held] == 5, 1, -1)
    trace = run.result.trace
    assert held.sum() == 15 and trace.higher_is_better == {"holdout_accuracy"}
    assert trace["holdout_accuracy"][-1] == np.mean(margins > 0)
    assert trace["holdout_loss"][-1] == pytest.approx(np.log1p(np.exp(-margins)).mean())

    rows[np.argmax(held), 1] += 1
    np.savez("set", X=rows, y=labels)
    inputs._kept.clear()
    assert Run(job(*keys, f"algo={algo}")).identity != run.identity


def test_a_grid_and_a_continued_run_keep_their_outer_objective(job):
    keys = ("problem=synthetic", "m=20", "holdout=0.2", "outer=validation", "schedule=scaled", "tol=0")
    jobs = [job(*keys, "max_iter=40", f"algo={algo}") for algo in ("triga", "fbi_pg", "ir_pg", "pb_apg")]
    grid = [Run(one) for one in jobs]
    assert len({run.grid_key() for run in grid} - {None}) == 1
    assert Run(job(*keys, "outer=l1")).grid_key() != Run(job(*keys, "outer=distance")).grid_key()
    assert [run.method.schedule.p for run in grid[:3]] == [1.95, 1.9, 0.95]
    solve_together(grid, lambda *_: None)
    for one, run in zip(jobs, grid, strict=True):
        assert run.result.trace["holdout_loss"] == pytest.approx(solved(one).result.trace["holdout_loss"])
    continued = Run(jobs[0])
    checkpoint.save(solved(job(*keys, "max_iter=15")).result, Path("checkpoint.npz"))
    continued.solve(lambda *_: None, checkpoint.load(Path("checkpoint.npz"), continued.method))
    assert continued.result.outer_calls == grid[0].result.outer_calls
    assert continued.result.x == pytest.approx(grid[0].result.x)


def test_what_is_tracked_and_said(job, worker):
    shortest, null = np.linalg.pinv(A) @ B, null_space(A)
    best = shortest - null @ np.linalg.lstsq(FIRST @ null, FIRST @ shortest)[0]
    np.save("best", best)
    keys = (*DATA, "schedule=power", "theory=true", "max_iter=5")
    plain, smooth = (
        worker.execute(job(*keys)),
        worker.execute(job(*keys, "outer=smoothness", "reference=best.npy")),
    )
    assert not [key for key in (*plain.params, *plain.metrics) if "outer" in key]
    assert smooth.params["outer"] == "smoothness" and smooth.metric("outer_calls") >= 5
    gap = smooth.metrics["outer_value"] - half_square(FIRST @ best)
    assert smooth.metrics["outer_gap"] == pytest.approx(gap) and "outer_gap_best" not in smooth.metrics
    assert smooth.metrics["abs_outer_gap"] == pytest.approx(abs(gap))
    assert worker.execute(job(*keys, "outer=smoothness", "algo=select", "max_iter=999")).metrics[
        "outer_value"
    ] == pytest.approx(half_square(FIRST @ best))
    save_view(store := open_store(worker.destination), None)
    view = client(worker.destination.uri).get_experiment(store.experiment_id).tags
    charts = json.loads(view["mlflow.sharedViewState.triga_lab"])["compareRunCharts"]
    assert [chart["metricKey"] for chart in charts[:2]] == ["gap", "abs_outer_gap"]
    assert [any("proven_rate" in key for key in run.metrics) for run in (plain, smooth)] == [True, False]
    said = " ".join(remarks([smooth]))
    assert "algo=select" in said and "for the norm only" in said
    assert "min_norm" not in said and "minimum-norm" not in said


def test_a_result_from_python_meets_the_swept_runs_with_its_outer_objective(job, worker):
    place = {"experiment": worker.destination.experiment, "output_dir": worker.destination.output_dir}
    for outer in ("none", "smoothness"):
        worker.execute(job(*DATA, "x0=zeros", "intercept=true", f"outer={outer}"))
    problem = lab.LeastSquares(A, B, intercept=True)
    for name, outer in {"first": lab.Seminorm(FIRST), "second": lab.Seminorm(SECOND), "norm": None}.items():
        result = pickle.loads(pickle.dumps(lab.solve(problem, lab.Nag(), outer=outer, max_iter=50)))
        track(result, name, params={"holdout": 0.5}, **place)
    records = open_store(worker.destination).runs_of(None)[::-1]
    plain, smooth, first, second, norm = problem_labels(records)
    assert plain == norm and smooth == first and len({plain, smooth, second}) == 3
    assert load_runs(**place)["intercept"].all()
