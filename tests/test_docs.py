"""The examples in the docs run as they are printed, in a folder of their own."""

import re
import shlex

import numpy as np
import pytest

from tests.commands import artifact, command, runs, says
from tests.support import ROOT, need, python, real

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "docs/reference/index.md"]


def blocks(page, language):
    return re.findall(rf"(?ms)^```(?:{language})\n(.*?)^```", page.read_text())


def write_files(page, folder):
    """A block that starts with a file name in a comment is that file. The other Python is one script."""
    script = ""
    for block in blocks(page, "python|yaml"):
        if named := re.match(r"# (\S+\.(py|yaml))\n", block):
            (folder / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / named[1]).write_text(block)
        else:
            script += block
    return script


def run_examples(page, folder):
    done = python("-c", write_files(page, folder), cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_commands(page, folder):
    lines = [shlex.split(line) for block in blocks(page, "sh") for line in block.splitlines()]
    return [command(folder, *words[3:], module=words[2].partition(".")[2]).stdout for words in lines]


@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        "docs/methods.md",
        "docs/minimum-norm.md",
        "docs/theory.md",
        "docs/results.md",
    ],
)
def test_python_examples(name, tmp_path):
    assert run_examples(ROOT / name, tmp_path)


def test_the_tutorial(tmp_path):
    page = ROOT / "docs/tutorial.md"
    script = write_files(page, tmp_path)
    tuning, _, report = run_commands(page, tmp_path)
    assert says(tuning, "9 solved") and "triga p=1.95" in re.search("Best on.*", tuning)[0]
    solved = dict(re.findall(r"(?m)^gaussian  +(\w+).*? +3 +(\d) ", report))
    assert solved == {"pulled": "3", "triga": "1", "fista": "0", "lbfgs": "0", "big_sam": "3"}
    assert "big_sam" in python("-c", script, cwd=tmp_path).stdout
    assert (tmp_path / "figure1.pdf").exists() and "pulled" in (tmp_path / "table1.tex").read_text()


def test_a_users_metric_and_rule_go_from_one_file_to_a_report(tmp_path):
    need("heart_scale", "splice")
    page = ROOT / "docs/metrics.md"
    assert "stopped Discrepancy" in run_examples(page, tmp_path)
    sweep, report = run_commands(page, tmp_path)
    assert says(sweep, "4 solved")
    last = {}
    for run in runs(tmp_path):
        params, metrics, x = run.data.params, run.data.metrics, np.load(artifact(run, "solution.npy"))
        A, labels = real(params["data"])
        assert run.data.tags["status"] == "stopped" and "good_enough" in run.data.tags["message"]
        assert metrics["accuracy"] == np.mean(np.sign(A @ x) == labels) <= metrics["accuracy_best"]
        last.setdefault(params["algo"], []).append(metrics["accuracy"])
    ranked = re.findall(r"(?m)^(\w+) p=1.95 +2 +([\d.]+) ", report)
    assert ranked == [
        (algo, f"{np.median(last[algo]):.3g}")
        for algo in sorted(last, key=lambda algo: -np.median(last[algo]))
    ]


def test_the_page_on_outer_objectives(tmp_path):
    need("heart_scale")
    run_examples(ROOT / "docs/outer.md", tmp_path)
    *_, selected, classified = run_commands(ROOT / "docs/outer.md", tmp_path)
    assert len(re.findall("select[ †]+converged", selected)) == 3 and "holdout_loss" in selected
    assert "last holdout_accuracy, the highest first" in classified


@pytest.mark.slow
def test_the_bilevel_study_with_a_small_budget(tmp_path):
    need("sonar_scale", "phishing", "HB/abb313", "LPnetlib/lp_afiro")
    small = ("max_iter=100", "timing=false")
    said = command(tmp_path, "experiment=bilevel", *small).stdout
    assert says(said, "74 solved, 0 skipped as finished, 0 failed") and "Left out" not in said
    assert "min_norm" not in said and "minimum-norm" not in said
    said = command(tmp_path, "experiment=bilevel_second", "+bilevel=validation_gaussian", *small).stdout
    assert says(said, "10 solved, 0 skipped as finished, 0 failed")
    keys = ("tracking.experiment=bilevel", "criterion=outer_gap", "overlays=1")
    assert "Report on 84 runs" in command(tmp_path, *keys, module="report").stdout
    run_examples(ROOT / "docs/bilevel.md", tmp_path)
    assert (tmp_path / "bilevel-validation.png").exists()


@pytest.mark.slow
def test_the_page_on_noisy_data(tmp_path):
    page = ROOT / "docs/noisy.md"
    assert len([line for line in blocks(page, "python")[0].splitlines() if line]) <= 10
    assert "The discrepancy principle chose" in run_examples(page, tmp_path)
    assert (tmp_path / "deblurred.png").exists()
    sweep, report, *others = run_commands(page, tmp_path)
    rows = re.findall(r"(?m)^\| (0\.\d+) \| (.*) \|$", page.read_text())
    assert len(rows) == 3 and says(sweep, "12 solved") and "Report on 12 runs" in report
    for noise, cells in rows:
        for algo, cell in zip(("regularise", "triga", "nag", "gd"), cells.split(" | "), strict=True):
            error = re.search(rf"(?m)^blur noise={noise} +{algo} .*?(?:stopped|converged) +(\S+)", sweep)[1]
            assert float(error) == pytest.approx(float(cell.split()[0]), abs=2e-3)
    assert others and all(says(said, "0 failed") and "min_norm" not in said for said in others)


def test_the_data_page(tmp_path):
    run_examples(ROOT / "docs/data.md", tmp_path)
    assert says(run_commands(ROOT / "docs/data.md", tmp_path)[0], "1 solved")


@pytest.mark.slow
def test_the_extending_page_and_an_edit(tmp_path):
    need("heart_scale", "splice")
    page = ROOT / "docs/extending.md"
    lines = run_examples(page, tmp_path).splitlines()
    status, gradients, values, _ = lines[0].split()
    assert status == "converged" and int(values) > 2 * int(gradients)
    errors = [float(line.split()[-1]) for line in lines[-3:]]
    assert errors[0] > 1 and errors[1] < 0.1 and errors[2] < 1e-6
    sweep, report, compiled, proxes, objective = run_commands(page, tmp_path)
    assert len(re.findall(r"armijo † +converged", sweep)) == 2 and re.search(r"armijo[ †]+2 +2", report)
    assert says(compiled, "4 solved") and says(proxes, "2 solved") and "converged" in objective
    (in_ball,) = (run for run in runs(tmp_path) if run.data.params.get("prox") == "ball")
    assert np.linalg.norm(np.load(artifact(in_ball, "solution.npy"))) == pytest.approx(1)

    source = tmp_path / "armijo.py"
    source.write_text(source.read_text().replace("step /= 2", "step /= 3"))
    again = ("--config-dir", "conf", "-m", "algo=triga,armijo", "problem=logistic", "data=heart_scale")
    assert says(command(tmp_path, *again).stdout, "1 solved, 1 skipped")
    before, after = (
        run.data.metrics for run in runs(tmp_path) if run.info.run_name == "armijo · heart_scale"
    )
    assert before["value_calls"] != after["value_calls"] and before["gradients"] == before["iterations"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
