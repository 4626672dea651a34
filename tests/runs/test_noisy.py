"""Noisy inverse problems in a config, in the store and in a report."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.commands import artifact, command, runs
from triga_lab import Discrepancy, LeastSquares, Nag, min_norm, regularise, select, solve
from triga_lab.datasets import ill_posed
from triga_lab.figures import plot_convergence
from triga_lab.runs.inputs import load_problem
from triga_lab.runs.run import Run
from triga_lab.tracking import load_runs, track

norm = np.linalg.norm


def solved(job):
    run = Run(job)
    run.solve(lambda *_: None)
    return run.result


def shaw(noise, seed=0):
    A, b, truth = ill_posed("shaw", 40)
    drawn = np.random.default_rng(seed).standard_normal(40)
    return A, b + noise * norm(b) / norm(drawn) * drawn, truth, noise * norm(b)


def test_the_noise_has_its_share_of_b_and_reaches_the_rule(job):
    given = job("problem=ill_posed", "n=40", "noise=0.05", "seed=3", "algo=nag", "stop=discrepancy")
    A, b, truth, noise = shaw(0.05, 3)
    np.testing.assert_allclose(load_problem(given).problem.b, b, rtol=1e-13)
    result = solved(given)
    assert norm(A @ result.x - b) <= 1.02 * noise < norm(A @ result.previous - b)
    assert result.trace["error"][[0, -1]] == pytest.approx([1, norm(result.x - truth) / norm(truth)])
    assert result.relative_error is None


@pytest.mark.parametrize(
    ("keys", "x0", "reference"),
    [
        ("problem=synthetic", "gaussian", True),
        ("problem=synthetic noise=0.1", "zeros", False),
        ("problem=synthetic stop=discrepancy stop.noise=1", "zeros", False),
        ("problem=ill_posed x0=gaussian reference=true", "gaussian", True),
    ],
)
def test_the_defaults_follow_the_data(job, keys, x0, reference):
    stored = job(*keys.split()).setting.stored()
    assert (stored["x0"], stored["reference"]) == (x0, reference) and "shape" not in stored


def test_users_interpolations_keep_their_meaning(job):
    assert job("algo=min_norm", "algo.anchor=${x0}").setting.algo["anchor"] == "gaussian"
    own = job("problem._target_=mine.made", "+problem.level=${noise}", "+noise=0.3").setting
    assert (own.problem["level"], own.noise, own.x0) == (0.3, None, "gaussian")


@pytest.mark.parametrize(
    ("keys", "rule", "tau"),
    [
        ("", "discrepancy", 1.02),
        ("algo.tau=1.5", "discrepancy", 1.5),
        ("stop=discrepancy stop.tau=1.3", "discrepancy", 1.3),
        ("algo.rule=quasi", "quasi", None),
        ("noise=null", "gcv", None),
    ],
)
def test_the_rule_of_regularise(job, keys, rule, tau):
    result = solved(job("problem=ill_posed", "n=40", "algo=regularise", *keys.split()))
    assert result.rule == rule
    if tau:
        A, b, _, noise = shaw(0.01)
        assert norm(A @ result.x - b) == pytest.approx(tau * noise)


def test_files_and_a_function_give_the_same_data(job):
    rng = np.random.default_rng(1)
    A, image = rng.standard_normal((9, 6)), rng.random((2, 3))
    np.save("A.npy", A), np.save("image.npy", image), np.save("x.npy", image.ravel())
    Path("mine.py").write_text(
        "import numpy as np, pylops\n"
        "def made(n, lipschitz): return pylops.MatrixMult(np.load('A.npy')), None, np.load('image.npy')"
    )
    files = "problem=least_squares data=A.npy target=false"
    for keys in (
        f"{files} truth=x.npy shape=[2,3]",
        f"{files} truth=image.npy",
        "problem._target_=mine.made",
    ):
        data = load_problem(job(*keys.split(), "noise=0.1"))
        exact = A @ image.ravel()
        assert norm(data.problem.b - exact) == pytest.approx(0.1 * norm(exact)) == data.noise
        assert data.shapes[0] == (2, 3) and np.array_equal(data.observing["truth"], image.ravel())


def test_measured_data_is_left_as_it_is_and_not_sent_to_min_norm(job, worker):
    keys = ("problem=synthetic", "n=3", "b=[1,2,3]", "noise_norm=0.5", "reference=true", "max_iter=1")
    assert load_problem(job(*keys)).problem.b.tolist() == [1, 2, 3]
    record = worker.execute(job(*keys))
    assert record.noisy and record.metrics["relative_error"] > 0.01 and "far from" not in record.message


def test_a_discrepancy_that_is_never_met_counts_as_noise():
    A, b, *_ = shaw(0.01)
    problem = LeastSquares(A + np.eye(40), b)
    assert "min_norm" in solve(problem, Nag(), max_iter=1).message
    assert "min_norm" not in solve(problem, Nag(), max_iter=1, stop=Discrepancy(1e-9)).message


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("noise=0.1", "problem=quadratic would ignore noise="),
        ("problem=logistic data=gaussian shape=[2,5]", "would ignore shape="),
        ("problem=synthetic shape=[3,3]", "shape must be the rows and columns of 10 pixels"),
        ("problem=synthetic noise=-1", "noise"),
        ("problem=synthetic noise=0.1 holdout=0.2", "noise= is about all of b"),
        ("problem=synthetic stop=discrepancy", "noise_norm="),
        ("problem=synthetic algo=regularise algo.rule=discrepancy", "needs noise_norm="),
        ("problem=ill_posed noise_norm=1", "give one of them"),
        ("problem=ill_posed data=shore", "data must be"),
        ("problem=ill_posed sigma=3", "no option sigma"),
        ("problem=ill_posed b=1", "would ignore b="),
        ("problem=ill_posed algo=regularise stop=time_limit stop.seconds=1", "no stop but"),
        ("problem=ill_posed algo=regularise stop=discrepancy algo.rule=gcv", "would ignore stop"),
        ("problem=ill_posed algo=regularise stop=discrepancy algo.tau=2", "set stop.tau"),
    ],
)
def test_what_cannot_be_honoured_is_refused(job, keys, said):
    with pytest.raises((ValueError, TypeError), match=re.escape(said)):
        Run(job(*keys.split()))


def test_results_without_a_method_go_by_their_function(tmp_path):
    A, b, truth, noise = shaw(0.01)
    easy, found = LeastSquares(np.eye(4), np.ones(4)), regularise(LeastSquares(A, b), noise, truth=truth)
    results, names = (
        [found, select(easy), min_norm(easy, anchor=np.ones(4))],
        ["regularise", "select", "min_norm"],
    )
    assert [text.get_text() for text in plot_convergence(results).legends[0].get_texts()] == names
    for result in results:
        track(result, output_dir=tmp_path / "outputs", shape=(5, 8) if result is found else None)
    frame = load_runs(output_dir=tmp_path / "outputs")
    assert list(frame["algo"]) == names and (frame["rule"][0], frame["eps"][0]) == ("discrepancy", found.eps)
    assert [artifact(run, "reconstruction.png").exists() for run in runs(tmp_path)] == [True, False, False]


def test_a_sweep_and_its_report(tmp_path):
    keys = ("problem=ill_posed", "data=tomography", "n=8", "angles=12", "stop=discrepancy", "timing=false")
    said = command(tmp_path, "-m", *keys, "algo=nag,regularise", "noise=0.01,0.1", "seed=0,1").stdout
    said += command(tmp_path, module="report").stdout
    assert said.count("ranked by their last error") == 2 and not re.search(r"min_norm|select|x\*", said)
    assert len(re.findall(r"(?m)^tomography noise=0.0?1 +(nag|regularise) +2 ", said)) == 8
    assert re.search(r"(?m)^regularise +4 ", said) and "Comparison" not in said
    stored = runs(tmp_path)
    assert len(stored) == 8
    for run in stored:
        pictures = {path.stem for path in artifact(run, "").glob("*.png")} - {"convergence"}
        own = {"lcurve"} if run.data.params["algo"] == "regularise" else set()
        assert pictures == {"error", "reconstruction"} | own
    page = (tmp_path / "outputs/reports/triga_lab/index.html").read_text()
    for words in ("The reconstructions", "The error to the truth", "The L-curve of regularise"):
        assert page.count(f'alt="{words} on tomography') == 2
