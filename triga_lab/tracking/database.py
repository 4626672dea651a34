"""Create MLflow's SQLite file so that no crash or race can leave half of one."""

import contextlib
import os
import sqlite3
from pathlib import Path
from urllib.parse import quote, unquote

from filelock import FileLock

_SCHEME = "sqlite:///"
# Without it, finding a run by its identity reads every run of the store.
_INDEX = "CREATE INDEX IF NOT EXISTS index_triga_lab_tags ON tags (key, value, run_uuid)"


def sqlite_uri(path: Path) -> str:
    return _SCHEME + quote(path.absolute().as_posix(), safe="/:")


def sqlite_path(uri: str) -> Path | None:
    return Path(unquote(uri.removeprefix(_SCHEME).partition("?")[0])) if uri.startswith(_SCHEME) else None


def guard(path: Path) -> FileLock:
    """The lock to hold while the store or an experiment in it is created."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path.with_name(f".{path.name}.lock"))


def prepare(path: Path) -> None:
    """Build the store under another name if it is missing, and index it. The caller holds the guard."""
    if not path.exists() or path.stat().st_size == 0:
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        for leftover in path.parent.glob(".building-*"):
            if leftover.name.removesuffix("-journal").endswith(f"-{path.name}"):
                leftover.unlink()
        draft = path.with_name(f".building-{os.getpid()}-{path.name}")
        SqlAlchemyStore(sqlite_uri(draft), artifact_folder(path).as_uri()).engine.dispose()
        draft.replace(path)
    with contextlib.closing(sqlite3.connect(path, timeout=60)) as connection:
        connection.execute(_INDEX)


def artifact_folder(path: Path) -> Path:
    return path.absolute().with_name("artifacts")
