"""What commit c927627 stored opens whole, and the programs of its manual still run."""

import csv
import inspect
import json
import pkgutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

from tests.commands import artifact, command, runs
from tests.test_docs import run_commands, run_examples
from triga_lab import Nag, Quadratic, Trace, solve
from triga_lab.figures import plot_convergence


@pytest.fixture
def release(tmp_path):
    with tarfile.open(Path(__file__).with_name("c927627.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_trace_opens_without_the_new_columns(release):
    old, new = (
        Trace.load(release / "trace.npz"),
        solve(Quadratic(), Nag(), x0=range(20), keep_iterates=True).trace,
    )
    assert old.gradients is None and old.cpu_time is None and old.reference == new.reference
    for name in ("iteration", "value", "gradient_norm", "velocity", "gap", "distance", "iterates"):
        np.testing.assert_allclose(getattr(old, name), getattr(new, name), atol=1e-12)
    assert len(plot_convergence({"old": old, "new": new}).axes[0].lines) == 2
    with pytest.raises(ValueError, match="the trace of old does not hold"):
        plot_convergence({"old": old}, against="time")


def test_the_store_and_the_pending_result(release):
    (record,) = release.glob("outputs/pending/*/*/record.json")
    pending = json.loads(record.read_text())["record"]
    triga, _ = runs(release)

    assert "Logged 1 kept" in command(release, f"rerun={triga.info.run_id}").stderr
    stored = runs(release)
    assert [run.data.params["algo"] for run in stored] == ["triga", "nadtr", "nag", "triga"]
    assert stored[2].data.metrics == pending["metrics"] and stored[2].data.params == pending["params"]
    assert stored[3].data.params == triga.data.params
    assert stored[3].data.tags["triga_lab.setting"] == triga.data.tags["triga_lab.setting"]
    then = np.load(release / "outputs/artifacts" / triga.info.run_id / "artifacts/solution.npy")
    np.testing.assert_allclose(np.load(artifact(stored[3], "solution.npy")), then, atol=1e-12)

    command(release, module="report")
    (curves,) = release.glob("outputs/reports/triga_lab/convergence-*.csv")
    assert len({row["solver"] for row in csv.DictReader(curves.open())}) == 3


@pytest.mark.slow
def test_the_papers_runs_are_redrawn(release):
    command(release, "preset=quick", "figures=1", "p.triga=[1.95]", "redraw=true", module="paper")
    assert list(release.glob("outputs/*/figure1.png"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["../README", "methods", "minimum-norm", "theory", "sweeps", "data", "extending"]
)
@pytest.mark.slow
def test_the_documented_programs(release, page, tmp_path_factory):
    path, folder = release / f"docs/{page}.md", tmp_path_factory.mktemp("programs")
    printed = run_examples(path, folder)
    if page in ("data", "extending"):
        printed = run_commands(path, folder)[0]
    assert "solved" in printed if page in ("data", "extending") else printed


def test_every_released_name_and_argument_is_there():
    for name, released in json.loads(Path(__file__).with_name("c927627.json").read_text()).items():
        found = inspect.signature(pkgutil.resolve_name(name)).parameters.values()
        positional = [p.name for p in found if p.kind is p.POSITIONAL_OR_KEYWORD]
        assert positional[: len(released["positional"])] == released["positional"], name
        assert {*released["keywords"]} <= {p.name for p in found}, name
        required = {p.name for p in found if p.default is p.empty and p.kind is not p.VAR_KEYWORD}
        assert required <= {*released["required"]}, name
