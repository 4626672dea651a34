"""Create and migrate MLflow's SQLite file so that no crash or race can leave half of one."""

import contextlib
import os
import sqlite3
import sys
import zlib
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from urllib.request import url2pathname

from triga_lab.errors import UsageError
from triga_lab.locks import locked

_SCHEME = "sqlite:///"
# Without it, finding a run by its identity reads every run of the store.
_INDEX = "CREATE INDEX IF NOT EXISTS index_triga_lab_tags ON tags (key, value, run_uuid)"


def sqlite_uri(path: Path) -> str:
    return _SCHEME + quote(path.absolute().as_posix(), safe="/:")


def sqlite_path(uri: str) -> Path | None:
    return Path(unquote(uri.removeprefix(_SCHEME).partition("?")[0])) if uri.startswith(_SCHEME) else None


def guard(path: Path) -> contextlib.AbstractContextManager[None]:
    """The lock to hold while the store is prepared, or an experiment in it is created."""
    return locked(path.with_name(f".{path.name}.lock"))


@contextlib.contextmanager
def connected(path: Path) -> Iterator[sqlite3.Connection]:
    """For one transaction."""
    with contextlib.closing(sqlite3.connect(path, timeout=60)) as connection, connection:
        yield connection


def prepare(path: Path) -> None:
    """Build the store if it is missing, and migrate it if it is old. The caller holds the guard.

    Both happen under another name: MLflow's own way survives neither a race nor a kill.
    """
    for leftover in path.parent.glob(".building-*"):
        if leftover.name.removesuffix("-journal").endswith(f"-{path.name}"):
            leftover.unlink()
    draft = path.with_name(f".building-{os.getpid()}-{path.name}")
    if not path.exists() or path.stat().st_size == 0:
        _build(draft, path)
        draft.replace(path)
    elif old := outdated(path):
        _migrate(path, draft, path.with_name(f"{path.name}.before-{old}"))
    with connected(path) as connection:
        connection.execute(_INDEX)
        if connection.execute("PRAGMA user_version").fetchone()[0] != (stamp := _stamp(connection)):
            connection.execute(f"PRAGMA user_version = {stamp}")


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
    from mlflow.store.db.utils import _get_alembic_config

    known = [
        script.revision
        for script in ScriptDirectory.from_config(_get_alembic_config(_SCHEME)).walk_revisions()
    ]
    if found and found not in known:
        raise UsageError(f"the store {path} was written by a later MLflow: run pip install --upgrade mlflow")
    return None if found == known[0] else found or "unversioned"


def _build(draft: Path, path: Path) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    SqlAlchemyStore(sqlite_uri(draft), artifact_folder(path).as_uri()).engine.dispose()


def _migrate(path: Path, draft: Path, original: Path) -> None:
    import sqlalchemy
    from mlflow.store.db.utils import _upgrade_db

    _copy(path, draft)
    draft.replace(original)
    _copy(original, draft)
    try:
        _upgrade_db(sqlalchemy.create_engine(sqlite_uri(draft), poolclass=sqlalchemy.NullPool))
    except Exception:  # an earlier migration in place was interrupted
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
        for (table,) in connection.execute(
            "SELECT name FROM main.sqlite_master WHERE type = 'table'"
        ).fetchall():
            ours, theirs = (
                {row[1] for row in connection.execute(f'PRAGMA {side}.table_info("{table}")')}
                for side in ("main", "old")
            )
            if table != "alembic_version" and (columns := ", ".join(f'"{name}"' for name in ours & theirs)):
                connection.execute(
                    f'REPLACE INTO main."{table}" ({columns}) SELECT {columns} FROM old."{table}"'
                )


def artifact_folder(path: Path) -> Path:
    return path.absolute().with_name("artifacts")


def local_path(uri: str) -> Path | None:
    """Of a place for artifacts."""
    return Path(url2pathname(urlsplit(uri).path)) if uri.startswith(("file:", "/")) else None
