"""The MLflow store: find runs, and log them."""

import contextlib
import gc
import logging
import os
import re
import shlex
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from triga_lab.errors import UsageError, reason
from triga_lab.solver.trace import Trace
from triga_lab.tracking import database
from triga_lab.tracking.curves import Curves
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.record import FINISHED, FORMAT, PREFIX, TRACE, Record, now
from triga_lab.tracking.relocation import relocate

# MLflow reports usage by default, and retries a dead server for minutes.
_MLFLOW_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
}
_PATIENCE = 4  # seconds for a server to answer its first request


@cache
def open_store(destination: Destination, create: bool = True) -> "Store":
    """The process's connection. Without `create`, a missing store or experiment is an error."""
    for name, value in _MLFLOW_DEFAULTS.items():
        os.environ.setdefault(name, value)
    if destination.remote:
        _knock(destination)
    try:
        store = Store(destination, create)
        gc.freeze()  # the collector would walk MLflow's modules again and again, at a tenth of a run's cost
        return store
    except UsageError:
        raise
    except Exception as error:
        raise UsageError(f"cannot open the store {destination.shown}: {reason(error):.400}") from error


def _knock(destination: Destination) -> None:
    import requests

    try:
        requests.get(f"{destination.uri.rstrip('/')}/health", timeout=_PATIENCE)
    except requests.exceptions.SSLError:
        pass  # it answers, and MLflow has TLS settings of its own
    except requests.RequestException as error:
        raise UsageError(
            f"the tracking server {destination.shown} is unreachable ({type(error).__name__}). "
            "Start it, or unset MLFLOW_TRACKING_URI and tracking.uri to track locally."
        ) from error


class Store:
    def __init__(self, destination: Destination, create: bool):
        self.destination = destination
        path = database.sqlite_path(destination.uri)
        if path and not create and not path.exists():
            raise UsageError(f"there is no store at {path}: run a sweep first, or set tracking.uri")
        from mlflow import MlflowClient

        logging.getLogger("alembic").setLevel(logging.ERROR)
        writable = path is not None and (
            create or (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK))
        )
        with database.guard(path) if path and writable else contextlib.nullcontext():
            if path and writable:
                database.prepare(path)
                relocate(path, destination)
            elif path and database.outdated(path):
                raise UsageError(
                    f"the store {path} needs a migration, but is read-only: copy its folder first"
                )
            self._client = MlflowClient(destination.uri)
            self.experiment_id = self._experiment(path, create)

    def _experiment(self, path: Path | None, create: bool) -> str:
        from mlflow.exceptions import MlflowException

        name = self.destination.experiment
        if (found := self._client.get_experiment_by_name(name)) is None:
            if not create:
                names = ", ".join(experiment.name for experiment in self._client.search_experiments())
                raise UsageError(
                    f"the store has no experiment {name!r}. Set tracking.experiment to one of: {names}"
                )
            files = database.artifact_folder(path).as_uri() if path else None
            try:
                kind = {"mlflow.experimentKind": "custom_model_development"}  # or the UI opens its GenAI view
                return self._client.create_experiment(name, files, kind)
            except MlflowException:
                if (found := self._client.get_experiment_by_name(name)) is None:  # else a rival was first
                    raise
        if found.lifecycle_stage != "active":
            raise UsageError(
                f"the experiment {name!r} was deleted. Choose another with tracking.experiment=NAME, or run "
                f"`mlflow experiments restore --experiment-id {found.experiment_id}` on this store."
            )
        return found.experiment_id

    def search(self, key: str, value: str | None = None) -> list[Record]:
        """The runs with one of our tags, or with this value of it, newest first."""
        condition = f"tags.`{PREFIX}{key}` " + ("LIKE '%'" if value is None else f"= '{value}'")
        runs, token = [], None
        while True:
            page = self._client.search_runs([self.experiment_id], condition, page_token=token)
            runs += [_record(run) for run in page]
            if not (token := page.token):
                return runs

    def get(self, run_id: str) -> Record:
        return _record(self._client.get_run(run_id))

    def log(self, record: Record, curves: Curves, files: Path) -> Record:
        """Log a run, or complete it if `record.run_id` is set. Doing so twice doubles nothing."""
        from mlflow.entities import Metric, Param

        run_id = record.run_id
        if not run_id:
            notes = {key: value[:4000] for key, value in record.notes.items()}
            notes["mlflow.note.content"] = "    " + notes["message"]  # Markdown leaves an indented line alone
            run_id = self._client.create_run(
                self.experiment_id, record.started, notes, record.name
            ).info.run_id
        points = {key: [(0, value)] for key, value in record.metrics.items()} | curves
        # The UI's default axis is time. Updates cost alike, so a point's time follows from its step.
        pace = 1000 * record.metrics.get("wall_time", 0) / (record.metrics.get("iterations") or 1)
        metrics = [
            Metric(key, value, record.started + round(pace * step), step)
            for key in points
            for step, value in points[key]
        ]
        params = [Param(re.sub(r"[^\w.\- /]", "_", key), value) for key, value in record.params.items()]
        self._client.log_batch(run_id, metrics, params, synchronous=True)
        self._client.log_artifacts(run_id, str(files))
        self._client.set_terminated(run_id, record.state, record.ended)
        return self.get(run_id)

    def join(self, record: Record, sweep: str) -> None:
        """Count an earlier run as part of this sweep too."""
        from mlflow.entities import RunTag

        notes = {f"{PREFIX}sweep.{sweep}": "reused", f"{PREFIX}named": str(now())}
        self._client.log_batch(
            record.run_id, tags=[RunTag(*note) for note in notes.items()], synchronous=True
        )

    def finished(self, record: Record) -> bool:
        """Whether the run can stand for its setting: its files or its status may have been deleted."""
        if record.state != FINISHED or "status" not in record.notes:
            return False
        if not database.local_path(record.artifacts):
            return True
        with self.file(record, TRACE) as path:
            return zipfile.is_zipfile(path)

    @property
    def last_sweep(self) -> str | None:
        return self._client.get_experiment(self.experiment_id).tags.get(f"{PREFIX}last_sweep")

    def begin(self, sweep: str) -> None:
        path = database.sqlite_path(self.destination.uri)
        with database.guard(path) if path else contextlib.suppress(Exception):  # a rival may set it at once
            self._client.set_experiment_tag(self.experiment_id, f"{PREFIX}last_sweep", sweep)

    @contextlib.contextmanager
    def file(self, record: Record, name: str) -> Iterator[Path]:
        """A local path to one of a run's files."""
        if folder := database.local_path(record.artifacts):
            path = folder / name
            if not path.exists() and (moved := database.sqlite_path(self.destination.uri)):
                path = database.artifact_folder(moved).joinpath(*path.parts[-3:])
            yield path
        else:
            with tempfile.TemporaryDirectory() as scratch:
                yield Path(self._client.download_artifacts(record.run_id, name, scratch))

    def trace(self, record: Record) -> Trace:
        with self.file(record, TRACE) as path:
            return Trace.load(path)

    def directions(self) -> str:
        """How to see the experiment in the MLflow UI."""
        page = f"#/experiments/{quote(self.experiment_id)}/runs?workflowType=machine_learning"
        if self.destination.remote:
            return f"Compare the runs at {self.destination.shown.rstrip('/')}/{page}"
        program = Path(sys.executable).with_name("mlflow")
        words = [str(program) if program.exists() else "mlflow", "ui", "--workers", "1"]
        words += ["--backend-store-uri", self.destination.shown]
        return (
            "Compare the runs in the MLflow UI:\n"
            f"  MLFLOW_DISABLE_TELEMETRY=true MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false {shlex.join(words)}\n"
            f"  then open http://127.0.0.1:5000/{page}"
        )


def _record(run: Any) -> Record:
    info, data = run.info, run.data
    if (stored := data.tags.get(f"{PREFIX}format", "")).isdecimal() and int(stored) > FORMAT:
        raise UsageError(f"run {info.run_id} was stored by a later triga_lab: upgrade to read it")
    times = info.start_time, info.end_time or 0
    contents = dict(data.params), dict(data.metrics), dict(data.tags)
    return Record(info.run_name, info.status, *contents, *times, info.run_id, info.artifact_uri)
