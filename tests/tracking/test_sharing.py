"""What is not ours stays as it was: others' rows in a store, and the caller's process."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys

import pytest

from tests.commands import artifact, client, command, runs
from tests.support import python
from triga_lab import Nag, Quadratic, solve
from triga_lab.errors import UsageError
from triga_lab.tracking import database, load_runs, load_traces, supervisor, traces_by, track
from triga_lab.tracking.destination import Destination, sqlite_uri
from triga_lab.tracking.store import connect
from triga_lab.tracking.view import save_view

KIND = {"mlflow.experimentKind": "custom_model_development"}


@pytest.fixture(scope="module")
def result():
    return solve(Quadratic(), Nag(), max_iter=3)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """An empty store as MLflow builds it, whose files go to a folder `artifacts` on another disk."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    folder = tmp_path_factory.mktemp("built")
    SqlAlchemyStore(sqlite_uri(folder / "mlflow.db"), (folder / "disk/artifacts").as_uri())
    return folder


@pytest.fixture
def shared(built, tmp_path):
    """The `outputs` folder of a store in which others have experiments, each with a run."""
    (folder := tmp_path / "team/outputs").mkdir(parents=True)
    shutil.copy(built / "mlflow.db", folder)
    theirs = client(folder.parent)
    places = {"disk": (built / "disk/artifacts").as_uri(), "served": "mlflow-artifacts:/2"}
    places["plain"] = (tmp_path / "mlruns/3").as_uri()
    for name, place in places.items():
        theirs.create_run(theirs.create_experiment(name, place, KIND))
    return folder


def dump(folder):
    with database.connected(folder / "mlflow.db") as connection:
        return {*connection.iterdump(), connection.execute("PRAGMA user_version").fetchone()}


def files(folder):
    return {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}


@pytest.mark.parametrize("experiment", ["triga_lab", "Default", "disk", "served", "plain"])
def test_tracking_only_adds_rows(shared, result, experiment):
    before = dump(shared)
    (shared / "artifacts").mkdir()
    track(result, output_dir=shared, experiment=experiment)
    between = dump(shared)
    track(result, output_dir=shared, experiment=experiment)
    after = dump(shared)
    assert before < between < after and all(line.startswith("INSERT") for line in after - before)
    assert load_traces(load_runs(output_dir=shared, experiment=experiment)).run_id.nunique() == 2


def test_a_copy_is_read_without_a_write_and_only_our_part_is_relocated(shared, result, tmp_path):
    track(result, output_dir=shared)
    theirs = client(shared.parent)
    guest = theirs.create_run(theirs.get_experiment_by_name("triga_lab").experiment_id).info.run_id
    theirs.log_text(guest, "theirs", "note.txt")
    copy = shutil.copytree(shared, tmp_path / "copy/outputs")
    artifact(runs(shared.parent)[0], "trace.npz").write_text("the original goes its own way")

    before = files(copy)
    assert len(traces_by(load_runs(output_dir=copy))["nag"]) == 1
    with pytest.raises(UsageError, match=r"one of: Default, .*served"):
        load_runs(output_dir=copy, experiment="absent")
    assert files(copy) == before

    track(result, output_dir=copy)
    changed = dump(shared) - dump(copy)
    assert len(changed) == 2 and not any(guest in line for line in changed)  # our experiment and our run
    assert artifact(runs(copy.parent)[0], "trace.npz").is_relative_to(copy)


def test_a_link_to_a_store_is_no_move(shared, result, tmp_path):
    track(result, output_dir=shared)
    before = dump(shared)
    (tmp_path / "mlflow.db").symlink_to(shared / "mlflow.db")
    track(result, output_dir=tmp_path)
    assert before < dump(shared)


def test_an_old_store_that_others_use_is_read_but_not_migrated(shared, result):
    track(result, output_dir=shared)
    with database.connected(shared / "mlflow.db") as connection:
        connection.execute("UPDATE alembic_version SET version_num = '1bd49d398cd23'")
    before = dump(shared)
    assert len(load_runs(output_dir=shared)) == 1
    with pytest.raises(UsageError, match=r"not ours alone.*mlflow db upgrade"):
        track(result, output_dir=shared)
    assert "not ours alone" in command(shared.parent, "browser=false", module="ui", code=1).stderr
    assert dump(shared) == before


def test_a_database_of_another_program_is_refused(tmp_path, result):
    with sqlite3.connect(tmp_path / "mlflow.db") as connection:
        connection.execute("CREATE TABLE addresses (name)")
    before = dump(tmp_path)
    for call in (load_runs, lambda **place: track(result, **place)):
        with pytest.raises(UsageError, match="not ours alone"):
            call(output_dir=tmp_path)
    assert dump(tmp_path) == before


def test_a_colour_that_a_user_chose_is_kept(shared, result):
    chosen, other = (track(result, output_dir=shared) for _ in range(2))
    client(shared.parent).set_tag(chosen, "mlflow.runColor", "#123456")
    save_view(connect(Destination.of({"output_dir": shared})), None)
    colours = {run.info.run_id: run.data.tags["mlflow.runColor"] for run in runs(shared.parent)}
    assert colours == {chosen: "#123456", other: "#0072B2"}


CALLER = """
import logging, os, signal, sys, warnings
import matplotlib, numba, pandas, scipy.io, scipy.sparse.linalg, scipy.special

logging.basicConfig(level=logging.INFO)
logging.getLogger("sqlalchemy.engine").addHandler(logging.NullHandler())
loggers = [logging.getLogger(name) for name in ("", "mine", "alembic", "sqlalchemy.engine")]

def state():
    return (
        dict(os.environ), warnings.filters[:], logging.root.manager.disable,
        dict(dict.items(matplotlib.rcParams)),
        [(log.level, log.handlers[:], log.propagate, log.disabled) for log in loggers],
        [signal.getsignal(number) for number in signal.valid_signals()],
    )

def use():
    import triga_lab.analysis, triga_lab.datasets, triga_lab.figures, triga_lab.reporting
    from triga_lab import Nag, Quadratic, solve
    from triga_lab.tracking import load_runs, traces_by, track

    track(solve(Quadratic(), Nag(), max_iter=3))
    return len(traces_by(load_runs())["nag"])

def check(count):
    before = state()
    assert use() == count
    for old, new in zip(before, state()):
        assert old == new, (old, new)

check(1)
import mlflow
assert logging.getLogger("mlflow").level == logging.INFO  # as after an import of the caller's own
mlflow.set_tracking_uri(uri := "sqlite:///" + os.path.abspath("outputs/mlflow.db"))
experiment = mlflow.set_experiment("the caller's").experiment_id
with mlflow.start_run() as run:
    check(2)
    assert mlflow.active_run() is run and mlflow.get_tracking_uri() == uri
    assert mlflow.get_run(run.info.run_id).info.status == "RUNNING"
assert mlflow.start_run().info.experiment_id == experiment
"""


def test_the_callers_process_is_as_it_was(tmp_path):
    variables = {name: value for name, value in os.environ.items() if "MLFLOW" not in name}
    done = python("-c", CALLER, cwd=tmp_path, env=variables | {"DO_NOT_TRACK": "true"})
    assert done.returncode == 0, done.stderr


WORKSPACES = """
import mlflow, os
from triga_lab import Nag, Quadratic, solve
from triga_lab.tracking import load_runs, track

mlflow.set_tracking_uri("sqlite:///" + os.path.abspath("mlflow.db"))
mlflow.create_workspace("other", default_artifact_root="file://" + os.path.abspath("other"))
for workspace in ("other", "default"):
    mlflow.set_workspace(workspace)
    track(solve(Quadratic(), Nag(), max_iter=3), workspace)
    print(load_runs().algo.tolist(), os.environ["MLFLOW_WORKSPACE"])
"""


def test_each_workspace_has_its_own_runs(shared, result):
    if not hasattr(pytest.importorskip("mlflow"), "set_workspace"):
        pytest.skip("this MLflow has no workspaces")
    track(result, "first", output_dir=shared)
    done = python("-c", WORKSPACES, cwd=shared, env=os.environ | {"MLFLOW_ENABLE_WORKSPACES": "true"})
    assert done.stdout.splitlines() == ["['other'] other", "['first', 'default'] default"], done.stderr


def test_a_command_closes_mlflows_ways_to_the_internet(tmp_path):
    code = (
        "from triga_lab.tracking.process import configure_command; configure_command(); import os; "
        "print([os.environ[f'MLFLOW_{name}'] for name in ('DISABLE_TELEMETRY', 'MODEL_CATALOG_URI')])"
    )
    variables = {name: value for name, value in os.environ.items() if "MLFLOW" not in name}
    assert python("-c", code, env=variables).stdout == "['true', '']\n"


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_server_whose_launcher_passes_no_signal_on_ends_with_us(how):
    server = (
        "import socket, sys, time; s = socket.create_connection(('127.0.0.1', sys.argv[1])); time.sleep(60)"
    )
    launch = "import subprocess as s, sys; s.Popen(sys.argv[1:], {}).wait()"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        us = subprocess.Popen(
            [
                *(sys.executable, "-c", launch.format("stdin=s.PIPE, start_new_session=True")),
                *(sys.executable, "-I", supervisor.__file__),
                *(sys.executable, "-c", launch.format("")),
                *(sys.executable, "-c", server, str(listener.getsockname()[1])),
            ]
        )
        with listener.accept()[0] as connection:
            us.send_signal(how)
            us.wait()
            connection.settimeout(30)
            assert connection.recv(1) == b""
