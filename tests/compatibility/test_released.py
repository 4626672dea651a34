"""What each release stored opens whole, and the programs of its manual still run."""

import csv
import importlib
import inspect
import itertools
import json
import pkgutil
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.commands import artifact, command, runs
from tests.support import ROOT
from tests.test_docs import run_commands, run_examples
from triga_lab import Ipatre, Nag, Quadratic, RestartedNag, Scaled, Smooth, Trace, Triga, solve
from triga_lab.engine import checkpoint
from triga_lab.figures import plot_convergence
from triga_lab.tracking import load_runs, load_traces

FIRST, SECOND = RELEASES = ("c927627", "449862e")
COLUMNS = ("iteration", "value", "gradient_norm", "velocity", "gap", "distance")
only_second = pytest.mark.parametrize("commit", [SECOND])


@pytest.fixture(params=RELEASES)
def commit(request):
    return request.param


@pytest.fixture
def release(commit, tmp_path):
    with tarfile.open(Path(__file__).with_name(f"{commit}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_trace_opens_with_the_columns_that_it_has(commit, release):
    old = Trace.load(release / "trace.npz")
    new = solve(Quadratic(), Nag(), x0=range(20), keep_iterates=True).trace
    assert old.reference == new.reference
    for name in (*COLUMNS, "iterates"):
        np.testing.assert_allclose(getattr(old, name), getattr(new, name), atol=1e-12)
    assert len(plot_convergence({"old": old, "new": new}).axes[0].lines) == 2
    if commit == FIRST:
        assert old.gradients is None and old.cpu_time is None
        with pytest.raises(ValueError, match="the trace of old does not hold"):
            plot_convergence({"old": old}, against="time")
    else:
        assert old.gradients.tolist() == new.gradients.tolist() and old.cpu_time[-1] > 0


@only_second
@pytest.mark.parametrize(
    ("name", "problem", "method"),
    [
        ("triga", Quadratic(), Triga(Scaled(1.5))),
        ("restarted", Smooth(lambda x: 0.0, lambda x: np.tanh(x - x.mean() / 2 - 1), 20), RestartedNag()),
        ("ipatre", Quadratic(), Ipatre()),
    ],
)
def test_a_checkpoint_continues_to_the_end_of_an_unbroken_run(release, name, problem, method):
    earlier = checkpoint.load(release / f"checkpoint-{name}.npz", method)
    rest = solve(problem, method, resume=earlier, tol=0, max_iter=23)
    whole = solve(problem, method, x0=range(20), tol=0, max_iter=100)
    assert earlier.iterations == 77 and rest.iterations == 100
    np.testing.assert_allclose(rest.x, whole.x, rtol=1e-12)
    assert set(rest.trace.iteration) == {*whole.trace.iteration, 77}


@only_second
@pytest.mark.parametrize(
    ("experiment", "algos"), [("python", ["mine"]), ("others", ["triga", "min_norm", "ogm"])]
)
def test_runs_and_their_traces_load_in_python(release, experiment, algos):
    found = load_runs(experiment=experiment, output_dir=release / "outputs")
    assert found.algo.tolist() == algos
    last = load_traces(found).groupby("run_id").last()
    assert last.iteration[found.run_id].tolist() == found.iterations.tolist()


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
    ("commit", "page"),
    [
        *itertools.product(RELEASES, ["../README", "methods", "minimum-norm", "theory", "data", "extending"]),
        (FIRST, "sweeps"),
        (SECOND, "results"),
    ],
)
def test_the_documented_programs(release, page, tmp_path_factory):
    path, folder = release / f"docs/{page}.md", tmp_path_factory.mktemp("programs")
    printed = run_examples(path, folder)
    if page in ("data", "extending"):
        assert re.search(r"\b[1-9]\d* solved", run_commands(path, folder)[0])
    else:
        assert printed


def released(commit, part):
    names = json.loads(Path(__file__).with_name(f"{commit}.json").read_text())
    found = {name: entry for name, entry in names.items() if name.startswith(part)}
    assert found
    return found


def test_every_released_name_and_argument_is_there(commit):
    for name, then in released(commit, "triga_lab").items():
        module, _, last = name.rpartition(".")
        assert last in importlib.import_module(module).__all__
        thing = pkgutil.resolve_name(name)
        members = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
        assert {*then.get("members", ())} <= members, name
        if "positional" in then:
            found = inspect.signature(thing).parameters.values()
            positional = [p.name for p in found if p.kind is p.POSITIONAL_OR_KEYWORD]
            assert positional[: len(then["positional"])] == then["positional"], name
            assert {*then["keywords"]} <= {p.name for p in found}, name
            required = {p.name for p in found if p.default is p.empty and p.kind is not p.VAR_KEYWORD}
            assert required <= {*then["required"]}, name


@only_second
def test_every_released_config_and_key_is_there(commit):
    for name, then in released(commit, "conf/").items():
        assert {*then["keys"]} <= {*(yaml.safe_load((ROOT / name).read_text()) or {})}, name
