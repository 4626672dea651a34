"""The frame of judged runs: what is ranked, against what, and by which cost."""

import csv
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import triga_lab as lab
from tests.commands import command
from tests.support import deficient
from triga_lab.analysis import best_setting, by_setting
from triga_lab.analysis.ranking import Ranking
from triga_lab.reporting.comparison import comparisons
from triga_lab.reporting.remarks import notes, remarks
from triga_lab.reporting.variation import tunings
from triga_lab.tracking import load_runs, track
from triga_lab.tracking.judging import Judge, why_uncounted
from triga_lab.tracking.naming import problem_labels, solver_labels
from triga_lab.tracking.record import FINISHED, PREFIX, Record

A, B, X0 = deficient()
PROBLEM, X_STAR = lab.LeastSquares(A, B), np.linalg.pinv(A) @ B


def record(algo, status="converged", cost=10, error=None, **params):
    metrics = {"iterations": cost, "gradients": cost} | ({} if error is None else {"relative_error": error})
    params = {"algo": algo, "problem": "least_squares", "tol": "1e-06"} | params
    return Record(algo, FINISHED, params, metrics, {"status": status})


def judged(*records, against="iterations"):
    return Judge(None, Ranking(against=against), records)


class OwnGradients:
    """Gradient descent that asks the oracle for its first `asked` gradients only."""

    def __init__(self, asked):
        self.asked = asked

    def iterate(self, oracle, x):
        for k in range(10**6):
            x = x - (oracle.gradient(x) if k < self.asked else A.T @ (A @ x - B)) / PROBLEM.lipschitz
            yield x


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    folder, results = tmp_path_factory.mktemp("judged"), {}
    for p in (1.2, 1.5, 1.95):
        results[p] = lab.solve(PROBLEM, lab.Triga(lab.Scaled(p)), x0=X0, tol=1e-12, max_iter=5000)
        track(results[p], output_dir=folder / "outputs")
    return folder, results


def test_python_and_the_report_have_the_same_deciding_cost(tracked):
    folder, results = tracked
    costs = {}
    for p, result in results.items():
        near = result.trace.distance <= 0.01 * np.linalg.norm(X_STAR)
        costs[p] = next((result.trace.gradients[i] for i in range(len(near)) if near[i:].all()), math.inf)
    keys = {"criterion": "distance", "accuracy": 0.01, "against": "gradients"}
    frame = load_runs(output_dir=folder / "outputs", **keys)
    assert dict(zip(frame.p, frame.cost, strict=True)) == costs
    best = best_setting(frame, "p")
    assert best["cost"] == costs[best["p"]] == min(costs.values()) < 5000
    assert best_setting(frame, "p", criterion="distance") == best
    assert list(by_setting(frame, "p", "iterations").cost) == list(frame.iterations_to_solve)
    assert best_setting(load_runs(output_dir=folder / "outputs"), "p") is None  # none met its tol

    said = command(folder, "overlays=0", *(f"{k}={v}" for k, v in keys.items()), module="report").stdout
    assert said.startswith(f"triga p={best['p']} schedule=scaled is the best of 3 solvers")
    with (folder / "outputs/reports/triga_lab/runs.csv").open() as file:
        assert {float(row["p"]): float(row["gradients_to_solve"]) for row in csv.DictReader(file)} == costs


def test_frames_that_were_judged_differently_are_not_ranked_together(tracked):
    frames = [load_runs(output_dir=tracked[0] / "outputs", criterion=name) for name in ("gap", "distance")]
    with pytest.raises(ValueError, match="mixes two"):
        best_setting(pd.concat(frames), "p")
    with pytest.raises(ValueError, match="accuracy needs a metric"):
        load_runs(output_dir=tracked[0] / "outputs", accuracy=0.1)


def test_a_cost_that_was_not_counted_wins_nothing(tmp_path):
    place = {"output_dir": tmp_path / "outputs"}
    methods = {"never": OwnGradients(0), "always": OwnGradients(10**6), "nag": lab.Nag()}
    for name, method in methods.items():
        track(lab.solve(PROBLEM, method, x0=X0), name, **place)
    frame = load_runs(against="gradients", **place)
    assert frame.solved.all() and list(frame.cost.isna()) == [True, False, False]
    assert best_setting(frame, "algo")["cost"] == frame.gradients[1:].min()
    with pytest.raises(ValueError, match="have no gradients"):
        best_setting(load_runs(**place), "algo", "gradients")
    said = command(tmp_path, "against=gradients", "overlays=0", module="report").stdout
    assert "best of 2 ranked solvers" in said and "from the oracle: never (1 run)." in said
    profiles = pd.read_csv(tmp_path / "outputs/reports/triga_lab/profiles-1.csv").groupby("panel").solver
    assert set(profiles.get_group("iterations")) - set(profiles.get_group("gradients")) == {"never"}


@pytest.mark.parametrize(
    ("gradients", "params", "counted"),
    [
        (0, {}, False),
        (1, {"rows": "50"}, False),  # it asked once, for its step
        (20, {"rows": "50"}, True),  # a row an update
        (30, {"route": "svd"}, False),
        (30, {"route": "lsqr"}, True),
    ],
)
def test_which_gradients_were_counted(gradients, params, counted):
    run = record("mine", cost=1000, **params)
    run.metrics["gradients"] = gradients
    assert (not why_uncounted(run, "gradients")) == counted


def test_a_report_takes_a_question_and_names_the_ranking_of_its_sweep(tmp_path):
    command(tmp_path, "-m", "question=xstar", "p=1.5,1.9", "max_iter=300", "accuracy=0.1", "timing=false")
    said = command(tmp_path, "sweep=last", "overlays=0", module="report").stdout
    assert "add criterion=distance accuracy=0.1\n" in said and "Convergence is drawn" not in said
    said = command(
        tmp_path, "sweep=last", "overlays=0", "question=xstar", "accuracy=0.1", module="report"
    ).stdout
    assert "stay within 0.1 of x*" in said and "ranked otherwise. To" not in said
    assert "key of a run" in command(tmp_path, "schedule=scaled", module="report", code=1).stderr


def test_runs_with_batches_are_ranked_by_epochs(tmp_path):
    result = lab.solve(PROBLEM, lab.Sgd(batch=2), max_epochs=3)
    track(result, output_dir=tmp_path)
    assert load_runs(output_dir=tmp_path, criterion="gap").attrs["ranking"]["against"] == "epochs"

    sgd, saga = record("sgd", cost=152), record("saga", cost=1890)
    for run, epochs in ((sgd, 19.53), (saga, 1)):
        run.metrics["gradients"], run.notes[f"{PREFIX}batches"] = epochs, "true"
    answer = comparisons(judged(sgd, saga, against="auto"))[0].answer()
    assert answer.endswith("it solves it in 1 epoch, and the next, sgd, solves it in 19.53 epochs.")
    assert "against=epochs" in judged(sgd, saga).notes[0]
    assert judged(record("a"), against="auto").ranking.against == "iterations"


def test_a_median_keeps_its_fraction(tmp_path):
    (group,) = comparisons(judged(record("a", cost=1396, seed="0"), record("a", cost=1397, seed="1")))
    group.stored_table().write_csv(tmp_path / "solvers.csv")
    assert pd.read_csv(tmp_path / "solvers.csv")["median iterations to solve"][0] == 1396.5
    assert all(
        "1,396.5" in text for text in (group.answer(), group.standings().text(), group.standings().latex())
    )


def test_untimed_runs_are_solved_but_not_ranked_by_time():
    judge = judged(record("a"), record("b", "max_iter"), against="time")
    assert comparisons(judge)[0].answer().startswith("No solver can be ranked by CPU seconds")
    assert notes(judge) == ["Not ranked by CPU s, because timing=false logs no time: a (1 run)."]


def test_runs_with_different_references_are_on_different_problems(tmp_path):
    place = {"output_dir": tmp_path}
    for name, reference in {"a": True, "b": False, "c": X0, "d": X0.copy(), "e": 2 * X0}.items():
        track(lab.solve(PROBLEM, lab.Nag(), max_iter=9, reference=reference), name, **place)
    grid = [lab.Triga(lab.Power(p)) for p in np.linspace(1, 1.9, 12)]
    track(next(iter(lab.solve_many(PROBLEM, grid, max_iter=9, reference=X0))), "f", **place)
    groups = load_runs(criterion="distance", **place).groupby("instance").algo.sum()
    assert sorted(groups) == ["ab", "cdf", "e"]


def test_settings_are_compared_on_the_seeds_that_all_ran():
    costs = {("1", "0"): 10, ("1", "1"): 900, ("1", "2"): 900, ("2", "0"): 20}
    (tuning,) = tunings(judged(*(record("a", cost=c, p=p, seed=seed) for (p, seed), c in costs.items())))
    assert tuning.best() == "Best on least_squares: a p=1, with 10 iterations."


def test_a_run_that_diverged_is_far_from_x_star():
    ends = [("converged", 0.5), ("converged", 1e-4), ("diverged", None), ("diverged", 1e-9)]
    records = [record("a", status, error=error, data=f"d{i}") for i, (status, error) in enumerate(ends)]
    said = " ".join(remarks([*records, record("a", data="without x*")]))
    assert "3 of 4 runs ended more than 1% from the minimum-norm solution, 2 of them by diverging" in said
    table = comparisons(judged(*records))[0].stored_table()
    (row,) = (dict(zip(table.header, row, strict=True)) for row in table.rows)
    assert (row["x* known"], row["within 1% of x*"], row["median rel. error"]) == (4, 1, math.inf)


@pytest.mark.parametrize(
    ("key", "value"), [("problem.seed", "{}"), ("algo.random_state", "{}"), ("problem.path", "v0/{}.npy")]
)
def test_a_key_that_passes_the_seed_on_is_the_seed(key, value):
    records = [record("a", seed=str(seed), **{key: value.format(seed)}) for seed in range(3)]
    assert len(set(problem_labels(records, ["seed"]))) == len(set(solver_labels(records))) == 1
    records = [record("a", seed="0", **{key: value.format(other)}) for other in range(3)]
    assert len(set(zip(problem_labels(records), solver_labels(records), strict=True))) == 3


def test_files_of_one_name_are_told_apart_by_their_folders():
    root = "/home/someone/projects/tikhonov/data"
    paths = {f"{root}/old/raw/A.mtx": "1", f"{root}/new/raw/A.mtx": "2", f"{root}/B.mtx": "3", "B.mtx": "3"}
    records = [record("a", data=path, fingerprint=content) for path, content in paths.items()]
    records = [replace(run, notes={f"{PREFIX}instance": run.params["fingerprint"]}) for run in records]
    assert problem_labels(records) == ["old/raw/A.mtx", "new/raw/A.mtx", "B.mtx", "B.mtx"]


@pytest.mark.parametrize(
    ("costs", "answer"),
    [
        (
            {"a": [5, None, 5], "b": [70, 20, 30]},
            "b is the best of 2 solvers on 3 problems: it solves all 3 in a median of 30 iterations, and the "
            "next, a, solves 2 in a median of 5 iterations.",
        ),
        ({"a": [9], "b": [7], "c": [7]}, "b and c tie as the best of 3 solvers on d0: each solves it in 7"),
        ({"a": [None] * 2, "b": [None] * 2}, "No solver solves any of the 2 problems; b ends nearest to x*"),
        ({"a": [4, None]}, "On 2 problems, a solves 1 in 4 iterations."),
        (
            {"a": [4, None], "b": [None, 9]},
            "a is the best of 2 solvers on 2 problems: it solves 1 in 4 iterations, and the next, b, solves "
            "1 in 9 iterations, though they do not solve the same problems.",
        ),
    ],
)
def test_the_answer(costs, answer):
    records = [
        record(
            name, "converged" if cost else "max_iter", cost or 99, 0.5 if name == "a" else 0.1, data=f"d{i}"
        )
        for name, own in costs.items()
        for i, cost in enumerate(own)
    ]
    assert comparisons(judged(*records))[0].answer().startswith(answer)
