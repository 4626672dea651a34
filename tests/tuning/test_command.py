"""The real command, from an empty folder to a table."""

import csv
import re
import shlex

import numpy as np
import pytest

from tests.commands import command, runs, says
from tests.reporting.test_latex import compiled
from tests.support import ROOT
from tests.test_docs import blocks, run_commands, write_files
from triga_lab.datasets import gaussian

PAGE = ROOT / "docs/tuning.md"
SMALL = ("problem=synthetic", "rank=2", "n=4,5,6,7", "overlays=0")


def rows(folder, name):
    (path,) = sorted(folder.glob(f"outputs/tuning/*/{name}"))[-1:]
    return list(csv.DictReader(path.read_text().splitlines()))


def errors_of_pulled(seed, momentum=0.5, pull=1.0):
    """The page's method on the page's problem, as a plain loop."""
    A, rng = gaussian(20, 30, seed, rank=8), np.random.default_rng(seed)
    b, x = rng.standard_normal(20), rng.standard_normal(30)
    best, L, previous, errors = np.linalg.pinv(A) @ b, np.linalg.norm(A, 2) ** 2, x, []
    for k in range(1, 2001):
        previous, x = x, x + momentum * (x - previous) - (A.T @ (A @ x - b) + pull * L / k * x) / (1.1 * L)
        errors.append(np.linalg.norm(x - best) / np.linalg.norm(best))
    return np.array(errors)


def test_a_newcomer_gets_from_a_method_to_a_held_out_table(tmp_path):
    write_files(PAGE, tmp_path)
    (said,) = run_commands(PAGE, tmp_path)
    assert blocks(PAGE, "text")[0] in said
    parts = {int(row["problem"].removeprefix("seed=")): row["part"] for row in rows(tmp_path, "split.csv")}
    tuning = [seed for seed in parts if parts[seed] == "tuning"]
    held_out = [seed for seed in parts if parts[seed] == "held out"]
    for algo in ("pulled", "triga"):
        seeds = [int(run.data.params["seed"]) for run in runs(tmp_path) if run.data.params["algo"] == algo]
        assert [seeds.count(seed) for seed in tuning] == [6, 6] and all(seeds.count(s) <= 2 for s in held_out)

    def merit(setting, seeds):
        values = {key: float(value) for key, value in re.findall(r"(\w+)=(\S+)", setting)}
        curves = [errors_of_pulled(seed, **values) for seed in seeds]
        costs = [np.flatnonzero(curve > 0.01)[-1] + 2 for curve in curves if curve[-1] <= 0.01]
        return -len(costs), np.median(costs or [np.inf])

    tried = [row["setting"] for row in rows(tmp_path, "trials.csv") if row["method"] == "pulled"]
    (row,) = (row for row in rows(tmp_path, "tuned.csv") if row["method"] == "pulled")
    assert "momentum=0.5 pull=1.0 (default)" in tried
    assert row["tuned setting"] == min(tried, key=lambda s: merit(s, tuning))
    solved, cost = merit(row["tuned setting"], held_out)
    assert int(row["solved tuned"]) == -solved and cost <= float(row["median gradients tuned"]) <= 1.11 * cost
    assert int(row["solved untuned"]) == -merit("", held_out)[0]

    again = shlex.split(re.search("python -m triga_lab.run (.*)", said)[1])
    closing = command(tmp_path, *again).stdout
    assert says(closing, "0 solved, 8 skipped") and "schedule.c=4.03" in closing and "delta=2.34" in closing
    assert re.search(r"pulled algo.momentum=0.909 .*\(tuned\)", said)
    assert re.search(r"pulled algo.momentum=0.5 .*\(default\)", said)
    assert row["tuned setting"] in next(tmp_path.glob("outputs/tuning/*/index.html")).read_text()
    table = re.search(r"\S+tuned\.tex", said)[0]
    assert "have the key: schedule=scaled." in (tmp_path / table).read_text()
    assert "Overfull" not in compiled(tmp_path, rf"\input{{{table}}}", "booktabs")


def test_the_nearest_wins_if_none_solves_and_more_trials_resume(tmp_path):
    # In so few updates, the weaker BiG-SAM's pull is, the nearer it ends.
    words = ("algos=[big_sam]", *SMALL, "max_iter=20", "+search.big_sam.gamma={low:0.5,high:0.9}")
    said = command(tmp_path, *words, "trials=3", module="tune").stdout
    gammas = {float(run.data.params["algo.gamma"]) for run in runs(tmp_path)}
    assert rows(tmp_path, "tuned.csv")[0]["tuned setting"] == f"gamma={min(gammas)}" and len(gammas) == 3
    assert "No trial of big_sam solved a problem, so the nearest wins" in said
    assert f"algo.gamma={min(gammas)} is at the lower edge of its range, 0.5 to 0.9" in said
    assert says(command(tmp_path, *words, "trials=4", module="tune").stdout, "2 solved, 6 skipped")


def test_trials_that_raise_an_error_are_counted_and_show_no_edge(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Inner:\n    def __init__(self, steps):\n        self.steps = steps\n"
        "    def iterate(self, oracle, x):\n        while True:\n            for _ in range(self.steps):\n"
        "                x = x - oracle.step * oracle.gradient(x)\n            yield x\n"
    )
    (file := tmp_path / "conf/algo/inner.yaml").parent.mkdir(parents=True)
    text = "_target_: mine.Inner\nsteps: 2\n_search_:\n  steps: {low: 2, high: 32}\n"
    words = ("--config-dir", "conf", "algos=[inner]", *SMALL, "max_iter=20", "trials=2")
    file.write_text(text.replace("_search_", "search"))
    assert "Did you mean `_search_:`?" in command(tmp_path, *words, module="tune", code=1).stderr
    file.write_text(text)
    said = command(tmp_path, *words, module="tune", code=1).stdout
    assert "1 of the 2 trials of inner failed" in said and "`integer: true`" in said and "edge" not in said


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["algos=[big_sam,trigga]", *SMALL], "unknown algo 'trigga'"),
        (["algos=[big_sam]", "trails=4", *SMALL], "unknown key 'trails'. Did you mean trials?"),
        (["algos=[big_sam]", "against=time", *SMALL], "needs timing=true"),
        (["algos=[big_sam]", "problem=ill_posed", "data=shaw,heat"], "needs x*"),
    ],
)
def test_a_refused_command_writes_nothing(tmp_path, words, said):
    assert said in command(tmp_path, *words, module="tune", code=1).stderr
    assert not (tmp_path / "outputs").exists()


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_both_sweeps_go_through_a_launcher(tmp_path, launcher):
    words = ("algos=[big_sam]", *SMALL, "max_iter=20", "trials=2", "jobs=1", f"hydra/launcher={launcher}")
    names = re.findall(r"Sweep (\S+): \d solved", command(tmp_path, *words, module="tune").stdout)
    sizes = [
        {run.data.params["n"] for run in runs(tmp_path) if run.data.tags["sweep"] == one} for one in names
    ]
    assert len(sizes) == 2 and len(sizes[0]) == len(sizes[1]) == 2 and not sizes[0] & sizes[1]
