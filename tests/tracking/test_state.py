"""Whatever a crash, a copy, an upgrade or a click does to the files, the next command works."""

import csv
import os
import shutil
import sqlite3
import sys
from pathlib import Path

import pytest

from tests.commands import artifact, client, command, runs, says
from tests.support import python
from triga_lab import Nag, Quadratic, solve
from triga_lab.errors import UsageError
from triga_lab.tracking import database, load_runs, load_traces, track
from triga_lab.tracking.destination import Destination, sqlite_uri
from triga_lab.tracking.store import Store


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    command(folder, "-m", "seed=0,1,2", "max_iter=10")
    return folder


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original, tmp_path / "a copy")


def opened(folder):
    return Store(Destination.of({"output_dir": folder / "outputs"}), create=False)


def test_a_copy_with_damage_and_clicks_stands_alone(original, copy):
    before = {path: path.stat().st_mtime_ns for path in original.rglob("*")}
    first, second, third = runs(copy)
    damaged = bytearray(artifact(first, "trace.npz").read_bytes())
    damaged[200:600] = bytes(400)
    (copy / "outputs/artifacts" / first.info.run_id / "artifacts/trace.npz").write_bytes(damaged)
    client(copy).delete_run(second.info.run_id)
    for tag in ("message", "reference", "machine.cpu", "sweep"):
        client(copy).delete_tag(third.info.run_id, tag)
    (pending,) = (path for path in copy.glob("outputs/pending/*") if path.name != "locks")
    (pending / ("ab" * 12)).mkdir()
    (pending / ("ab" * 12) / "record.json").write_text("")
    (copy / "outputs/pending/locks/left").touch()

    done = command(copy, "-m", "seed=0,1,2", "max_iter=10")
    assert says(done.stdout, "2 solved, 1 skipped") and "is damaged" in done.stderr
    assert len(list(copy.glob("outputs/pending/damaged/abab*"))) == 1
    assert not [*copy.glob("outputs/pending/locks/*"), *copy.glob("outputs/.*.lock")]
    assert all(artifact(run, "solution.npy").is_relative_to(copy) for run in runs(copy))
    assert before == {path: path.stat().st_mtime_ns for path in original.rglob("*")}


@pytest.mark.parametrize("experiment", ["mine", "Default"])
def test_a_copy_of_an_experiment_that_we_did_not_make(tmp_path, experiment):
    one, other, result = tmp_path / "one", tmp_path / "other", solve(Quadratic(), Nag(), max_iter=2)
    track(result, output_dir=one / "outputs")
    client(one).create_experiment("mine", "mlflow-artifacts:/2")
    track(result, output_dir=one / "outputs", experiment=experiment)
    shutil.copytree(one, other)
    before = set(one.rglob("*"))
    track(result, output_dir=other / "outputs", experiment=experiment)
    assert set(one.rglob("*")) == before
    files = [artifact(run, "trace.npz") for run in runs(other, experiment)]
    assert len(files) == 2 and all(path.is_relative_to(other) and path.exists() for path in files)


@pytest.mark.slow
def test_an_experiment_from_the_ui_and_data_that_was_undone(copy):
    client(copy).create_experiment("mine", "mlflow-artifacts:/2")
    job = ("problem=least_squares", "data=m.txt", "target=-1", "header=false", "tracking.experiment=mine")
    for cell in ("1", "7", "1"):
        (copy / "m.txt").write_text(f"1 0 1\n0 {cell} 2\n1 1 4\n")
        shown = command(copy, *job).stdout
    assert says(shown, "1 skipped") and shown.count("3 rows, 2 columns; the target is column 2") == 1
    command(copy, "tracking.experiment=mine", "overlays=0", module="report")
    (row,) = csv.DictReader((copy / "outputs/reports/mine/runs.csv").read_text().splitlines())
    first, second = (run.data.metrics["iterations"] for run in runs(copy, "mine"))
    assert int(row["iterations"]) == first != second


@pytest.mark.parametrize("interrupted", [pytest.param(False, marks=pytest.mark.slow), True])
def test_an_older_store_is_migrated_on_a_copy(copy, interrupted, capsys):
    import sqlalchemy
    from alembic import command as alembic
    from mlflow.store.db.utils import _get_alembic_config
    from mlflow.store.tracking.dbmodels.initial_models import Base

    path, old, revision = copy / "outputs/mlflow.db", copy / "old.db", "1bd49d398cd23"  # MLflow 3.8's
    if interrupted:  # the tables are new, but the version is not
        with database.connected(path) as connection:
            connection.execute("UPDATE alembic_version SET version_num = ?", [revision])
    else:
        engine, config = sqlalchemy.create_engine(sqlite_uri(old)), _get_alembic_config("sqlite://")
        Base.metadata.create_all(engine)
        with engine.begin() as connection:
            config.attributes["connection"] = connection
            alembic.upgrade(config, revision)
        engine.dispose()
        database._refill(old, path)
        old.replace(path)
    before = path.read_bytes()
    assert len(load_traces(load_runs(output_dir=copy / "outputs")).run_id.unique()) == 3
    assert path.read_bytes() == before
    track(solve(Quadratic(), Nag(), max_iter=2), output_dir=copy / "outputs")
    assert len(opened(copy).search("format")) == 4 and database.outdated(path) is None
    kept = Path(f"{path}.before-{revision}")
    assert str(kept) in capsys.readouterr().err and database.outdated(kept) == revision


def test_a_later_or_damaged_store_is_left_alone(copy):
    path = copy / "outputs/mlflow.db"
    with sqlite3.connect(path) as connection:
        connection.execute("UPDATE alembic_version SET version_num = 'future'")
    with pytest.raises(UsageError, match="upgrade mlflow"):
        opened(copy)
    path.write_bytes(b"noise" * 999)
    with pytest.raises(UsageError, match=r"is damaged.*move it aside"):
        opened(copy)
    assert path.read_bytes() == b"noise" * 999


@pytest.mark.slow
def test_compiled_code_that_is_damaged_or_for_another_processor(tmp_path):
    def gradient(**variables):
        code = "import triga_lab; print(triga_lab.Quadratic(1).gradient([1, 2]).tolist())"
        done = python("-c", code, env=os.environ | variables | {"NUMBA_CACHE_DIR": str(tmp_path)})
        assert done.stdout == "[2.0, 2.0]\n", done.stderr
        return "compiling" in done.stderr

    gradient()
    files = sorted(tmp_path.rglob("*.nb?"))
    for path, share in zip(files[::3], (0, 0.5, 0, 0.5), strict=False):
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert gradient() and not gradient()
    gradient(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert len(list(tmp_path.rglob("*.nb?"))) == 2 * len(files)


def test_tables_that_mlflow_has_changed_are_left_to_its_client(copy):
    path, direct = copy / "outputs/mlflow.db", opened(copy).search("format")
    assert database.Tables.of(path) and len(direct) == 3
    with database.connected(path) as connection:
        connection.execute("ALTER TABLE metrics ADD COLUMN unit TEXT")
    assert database.Tables.of(path) is None
    store = opened(copy)
    assert store.search("format") == direct
    store.begin("another")
    assert store.last_sweep == "another"
    track(solve(Quadratic(), Nag(), max_iter=2), output_dir=copy / "outputs")
    assert store.search("format")[0].metrics["iterations"] == 2


@pytest.mark.slow
def test_a_store_is_built_without_mlflows_private_class(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mlflow.store.tracking.sqlalchemy_store", None)  # its import now fails
    database.prepare(path := tmp_path / "mlflow.db")
    assert database.Tables.of(path) and database.outdated(path) is None
