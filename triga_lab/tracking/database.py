"""MLflow's SQLite file. No other module goes past MLflow's public interface, or knows its tables.

The file is built and migrated here, so that no crash or race can leave half of one. Its rows are read and
added in plain SQL, since MLflow's client takes twenty times as long, and three seconds to import.
Each such shortcut checks that this version of MLflow allows it, and else leaves the work to the public way.

Others may use the same store. Reading writes nothing, and writing changes only our own runs and experiments.
"""

import contextlib
import math
import os
import re
import shlex
import sqlite3
import subprocess
import sys
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from triga_lab.errors import UsageError
from triga_lab.locks import locked
from triga_lab.tracking.destination import artifact_folder, local_path, moved_with, sqlite_uri
from triga_lab.tracking.record import Record

Point = tuple[str, float, int, int]  # a metric's key, value, time and step

# The columns that our SQL relies on. A table that we add rows to must have no others.
_WRITTEN = {
    "metrics": "key, value, timestamp, step, is_nan, run_uuid",
    "latest_metrics": "key, value, timestamp, step, is_nan, run_uuid",
    "params": "key, value, run_uuid",
    "tags": "key, value, run_uuid",
    "experiment_tags": "key, value, experiment_id",
}
_READ = {
    "runs": "run_uuid, name, status, start_time, end_time, artifact_uri, experiment_id, lifecycle_stage",
    "experiments": "experiment_id, name, artifact_location, lifecycle_stage",
}
# Without it, finding a run by its identity reads every run of the store.
_INDEX = "CREATE INDEX IF NOT EXISTS index_triga_lab_tags ON tags (key, value, run_uuid)"
BESIDE = "triga_lab.beside"  # tags an experiment whose files we chose to put beside the store
_OUR_RUNS = "SELECT run_uuid FROM tags WHERE key = 'triga_lab.format'"
_OUR_EXPERIMENTS = f"""
    SELECT experiment_id FROM experiment_tags WHERE key GLOB 'triga_lab.*'
    UNION SELECT experiment_id FROM runs WHERE run_uuid IN ({_OUR_RUNS})
"""
_OTHERS_RUNS = f"SELECT experiment_id FROM runs WHERE run_uuid NOT IN ({_OUR_RUNS})"


def lock(path: Path) -> contextlib.AbstractContextManager[None]:
    """The lock to hold while the store is prepared, or an experiment in it is created."""
    return locked(path.with_name(f".{path.name}.lock"))


@contextlib.contextmanager
def connected(path: Path) -> Iterator[sqlite3.Connection]:
    """For one transaction."""
    with contextlib.closing(sqlite3.connect(path, timeout=60)) as connection, connection:
        yield connection


def reconnect(client: Any) -> None:
    """MLflow keeps its connections, also to a file that has been replaced since."""
    with contextlib.suppress(AttributeError):
        client._tracking_client.store.engine.dispose()


def prepare(path: Path) -> None:
    """Before a write: build the store if it is missing, migrate it if it is old, relocate it if it was moved.

    The caller holds the lock. Building and migrating happen under another name: MLflow's own way survives
    neither a race nor a kill.
    """
    for leftover in path.parent.glob(".building-*"):
        if re.fullmatch(rf"\.building-\d+-{re.escape(path.name)}(-journal)?", leftover.name):
            leftover.unlink()
    draft = path.with_name(f".building-{os.getpid()}-{path.name}")
    if new := is_missing(path):
        _build(draft, path)
        draft.replace(path)
    elif old := outdated(path):
        _migrate(path, draft, path.with_name(f"{path.name}.before-{old}"))
    with connected(path) as connection:
        stamp, known = _stamp(connection), _has_known_tables(connection)
        if known:
            _relocate(connection, path)
        if connection.execute("PRAGMA user_version").fetchone()[0] != stamp and (new or _is_ours(connection)):
            if known:
                connection.execute(_INDEX)
            connection.execute(f"PRAGMA user_version = {stamp}")


def is_missing(path: Path) -> bool:
    return not path.exists() or path.stat().st_size == 0


def _is_ours(connection: sqlite3.Connection) -> bool:
    """Whether the store has an experiment of ours and no run of another program, so that we may alter it."""
    if not all(_columns(connection, table) for table in ("runs", "tags", "experiment_tags")):
        return False
    query = f"SELECT EXISTS ({_OUR_EXPERIMENTS}) AND NOT EXISTS ({_OTHERS_RUNS})"
    return bool(connection.execute(query).fetchone()[0])


def _revision(connection: sqlite3.Connection) -> str:
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
        return ""
    return (connection.execute("SELECT version_num FROM alembic_version").fetchone() or [""])[0]


def _stamp(connection: sqlite3.Connection) -> int:
    """Marks a schema that was found to suit this MLflow, so that asking again needs no import of it."""
    return zlib.crc32(f"{version('mlflow')} {_revision(connection)}".encode()) % 2**31


def outdated(path: Path) -> str | None:
    """The revision of the store's schema, if this MLflow has a later one."""
    try:
        with connected(path) as connection:
            if connection.execute("PRAGMA user_version").fetchone()[0] == _stamp(connection):
                return None
            found = _revision(connection)
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError as error:
        raise UsageError(
            f"the store {path} is damaged ({error}). Restore a copy, or try sqlite3's .recover. Or move "
            f"it aside to start a new one: the runs' files stay in {artifact_folder(path)}."
        ) from error
    from alembic.script import ScriptDirectory

    known = [s.revision for s in ScriptDirectory(str(files("mlflow.store.db_migrations"))).walk_revisions()]
    if found and found not in known:
        raise UsageError(f"the store {path} was written by a later MLflow: run pip install --upgrade mlflow")
    return None if found == known[0] else found or "unversioned"


def _build(draft: Path, path: Path) -> None:
    try:
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        SqlAlchemyStore(sqlite_uri(draft), artifact_folder(path).as_uri()).engine.dispose()
    except (ImportError, AttributeError, TypeError):
        _upgrade(draft)


def _upgrade(path: Path) -> None:
    """By MLflow's command, which also makes the tables of an empty file."""
    command = [sys.executable, "-m", "mlflow", "db", "upgrade", sqlite_uri(path)]
    subprocess.run(command, capture_output=True, check=True)


def _migrate(path: Path, draft: Path, original: Path) -> None:
    with connected(path) as connection:
        if not _is_ours(connection):
            raise UsageError(
                f"the store {path} does not suit this MLflow, and is not ours alone: a migration would lock "
                "out those with an older MLflow. Set tracking.uri to another store. Or, if all its users "
                f"agree, copy it and run: mlflow db upgrade {shlex.quote(sqlite_uri(path))}"
            )
    _copy(path, draft)
    draft.replace(original)
    _copy(original, draft)
    try:
        _upgrade(draft)
    except subprocess.CalledProcessError:  # an earlier migration in place was interrupted
        draft.unlink()
        _build(draft, path)
        _refill(draft, original)
    _copy(draft, path)
    draft.unlink()
    print(
        f"Migrated the store to this version of MLflow. The original is kept as {original}.", file=sys.stderr
    )


def _copy(source: Path, target: Path) -> None:
    """In one transaction, which a process that has the target open sees."""
    with connected(source) as old, connected(target) as new:
        old.backup(new)


def _refill(new: Path, old: Path) -> None:
    """Copy the rows of every table, in the columns that both stores have."""
    with connected(new) as connection:
        connection.execute("ATTACH ? AS old", [str(old)])
        tables = connection.execute("SELECT name FROM main.sqlite_master WHERE type = 'table'").fetchall()
        for (table,) in tables:
            shared = _columns(connection, table) & _columns(connection, table, "old")
            if shared and table != "alembic_version":
                names = ", ".join(f'"{name}"' for name in shared)
                connection.execute(f'REPLACE INTO main."{table}" ({names}) SELECT {names} FROM old."{table}"')


def _columns(connection: sqlite3.Connection, table: str, schema: str = "main") -> set[str]:
    return {row[1] for row in connection.execute(f'PRAGMA {schema}.table_info("{table}")')}


def _has_known_tables(connection: sqlite3.Connection) -> bool:
    written = (_columns(connection, table) == set(names.split(", ")) for table, names in _WRITTEN.items())
    read = (_columns(connection, table) >= set(names.split(", ")) for table, names in _READ.items())
    return all(written) and all(read)


def _insert(connection: sqlite3.Connection, verb: str, table: str, rows: list[Any], clause: str = "") -> None:
    marks = ", ".join("?" for _ in _WRITTEN[table].split())
    connection.executemany(f"{verb} INTO {table} ({_WRITTEN[table]}) VALUES ({marks}) {clause}", rows)


def _runs_elsewhere(connection: sqlite3.Connection, path: Path) -> list[tuple[str, str, Path, Path]]:
    """Our runs that name another folder `artifacts`: the id, the URI, and what `moved_with` says of it."""
    query = f"""SELECT run_uuid, artifact_uri FROM runs
        WHERE instr(artifact_uri, ?) != 1 AND run_uuid IN ({_OUR_RUNS})"""
    runs = connection.execute(query, [f"{artifact_folder(path).as_uri()}/"])
    return [(run, uri, *move) for run, uri in runs if (move := moved_with(path, uri))]


def _former_folders(connection: sqlite3.Connection, path: Path) -> set[Path]:
    """Where the folder `artifacts` was before the store was moved or copied.

    Others call their folders so too. What proves a move is our tag, or a run's files that came along.
    """
    query = (
        "SELECT artifact_location FROM experiments JOIN experiment_tags USING (experiment_id) WHERE key = ?"
    )
    tagged = {move[0] for (uri,) in connection.execute(query, [BESIDE]) if (move := moved_with(path, uri))}
    proven = {root for _, _, root, here in _runs_elsewhere(connection, path) if here.is_dir()}
    return {root for root in tagged | proven if root.resolve() != artifact_folder(path).resolve()}


def _relocate(connection: sqlite3.Connection, path: Path) -> None:
    """Point what is ours at the files beside the store. A move outdates the paths that MLflow keeps."""
    if not (former := _former_folders(connection, path)):
        return
    for run, uri, root, here in _runs_elsewhere(connection, path):
        stayed_behind = not here.exists() and (local_path(uri) or here).exists()  # the store was moved alone
        if root in former and not stayed_behind:
            _set_run_folder(connection, run, here)
    query = f"""SELECT experiment_id, artifact_location FROM experiments
        WHERE experiment_id IN ({_OUR_EXPERIMENTS})
        OR experiment_id = 0 AND 0 NOT IN ({_OTHERS_RUNS})"""  # 0 is Default, which is built with the store
    for experiment, uri in connection.execute(query).fetchall():
        if (move := moved_with(path, uri)) and move[0] in former:
            update = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
            connection.execute(update, [move[1].as_uri(), experiment])


def _set_run_folder(connection: sqlite3.Connection, run: str, folder: Path) -> None:
    connection.execute("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", [folder.as_uri(), run])


@dataclass(frozen=True)
class Tables:
    """The store's rows, in plain SQL. MLflow's client still creates each run."""

    path: Path

    @staticmethod
    def of(path: Path) -> "Tables | None":
        """None if this version of MLflow has changed the tables, so that its client must do the work."""
        with connected(path) as connection:
            return Tables(path) if _has_known_tables(connection) else None

    def search(self, experiment: str, key: str, value: str | None) -> list[Record]:
        """The runs that have a tag, or this value of it, newest first."""
        wanted = {"key": key, "value": value, "experiment": experiment}
        source = "tags AS found CROSS JOIN runs USING (run_uuid)"  # CROSS keeps SQLite to this order
        condition = "found.key = :key AND experiment_id = :experiment AND lifecycle_stage = 'active'"
        if value is not None:
            condition += " AND found.value = :value"
        with connected(self.path) as connection:
            connection.execute("BEGIN")  # one view of the store for all four queries
            heads = "run_uuid, name, status, start_time, end_time, artifact_uri"
            query = f"SELECT {heads} FROM {source} WHERE {condition} ORDER BY start_time DESC, run_uuid"
            runs = {
                run: Record(name, state, {}, {}, {}, started or 0, ended or 0, run, artifacts)
                for run, name, state, started, ended, artifacts in connection.execute(query, wanted)
            }

            def rows(table: str, columns: str = "t.key, t.value") -> sqlite3.Cursor:
                joined = f"{source} CROSS JOIN {table} AS t USING (run_uuid)"
                return connection.execute(
                    f"SELECT run_uuid, {columns} FROM {joined} WHERE {condition}", wanted
                )

            for run, name, text in rows("params"):
                runs[run].params[name] = text
            for run, name, text in rows("tags"):
                runs[run].notes[name] = text or ""
            for run, name, number, is_nan in rows("latest_metrics", "t.key, t.value, t.is_nan"):
                runs[run].metrics[name] = math.nan if is_nan else number
        return list(runs.values())

    def tag_counts(self, experiment: str, prefix: str) -> dict[str, int]:
        """How many runs have each tag whose key begins so."""
        query = """SELECT key, count(*) FROM tags CROSS JOIN runs USING (run_uuid)
            WHERE key >= :prefix AND key < :prefix || char(0x10ffff) AND experiment_id = :experiment
            AND lifecycle_stage = 'active' GROUP BY key"""
        with connected(self.path) as connection:
            return dict(connection.execute(query, {"prefix": prefix, "experiment": experiment}))

    def experiments(self) -> dict[str, tuple[str, str]]:
        """The id and the lifecycle stage for each name, in the default workspace."""
        query = "SELECT name, experiment_id, lifecycle_stage FROM experiments"
        with connected(self.path) as connection:
            if "workspace" in _columns(connection, "experiments"):
                query += " WHERE workspace = 'default'"
            return {name: (str(number), stage) for name, number, stage in connection.execute(query)}

    def former_paths(self) -> list[Path]:
        """Where the store was, if it has been moved or copied and not written to since."""
        with connected(self.path) as connection:
            return [root.with_name(self.path.name) for root in _former_folders(connection, self.path)]

    def keep_beside(self, run: str) -> str:
        """Give a run a folder beside the store, and return its URI."""
        folder = artifact_folder(self.path) / run / "artifacts"
        with connected(self.path) as connection:
            _set_run_folder(connection, run, folder)
        return folder.as_uri()

    def experiment_tags(self, experiment: str) -> dict[str, str]:
        query = "SELECT key, value FROM experiment_tags WHERE experiment_id = ?"
        with connected(self.path) as connection:
            return dict(connection.execute(query, [experiment]))

    def set_experiment_tag(self, experiment: str, key: str, value: str) -> None:
        with connected(self.path) as connection:
            _insert(connection, "REPLACE", "experiment_tags", [(key, value, experiment)])

    def rename(self, names: Mapping[str, str], also: str) -> None:
        """In one transaction. MLflow keeps a name as a tag too, and so does the tag `also`."""
        tags = [(key, name, run) for run, name in names.items() for key in ("mlflow.runName", also)]
        with connected(self.path) as connection:
            update = "UPDATE runs SET name = ? WHERE run_uuid = ?"
            connection.executemany(update, [(name, run) for run, name in names.items()])
            _insert(connection, "REPLACE", "tags", tags)

    def add(
        self, run: str, points: Sequence[Point], params: Mapping[str, str], tags: Mapping[str, str]
    ) -> None:
        """In one transaction. As MLflow does, it stores infinity as the largest float, and NaN as a flag."""
        most = sys.float_info.max
        metrics = [
            (key, 0.0 if math.isnan(x) else min(max(x, -most), most), time, step, math.isnan(x), run)
            for key, x, time, step in points
        ]
        if_later = """ON CONFLICT (key, run_uuid) DO UPDATE SET value = excluded.value, step = excluded.step,
            timestamp = excluded.timestamp, is_nan = excluded.is_nan WHERE excluded.step >= step"""
        with connected(self.path) as connection:
            _insert(connection, "INSERT OR IGNORE", "metrics", metrics)
            _insert(connection, "INSERT", "latest_metrics", metrics, if_later)
            _insert(connection, "REPLACE", "params", [(*item, run) for item in params.items()])
            _insert(connection, "REPLACE", "tags", [(*item, run) for item in tags.items()])
