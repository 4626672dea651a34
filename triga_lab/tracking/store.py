"""The MLflow store: find runs, and log them."""

import contextlib
import gc
import itertools
import os
import re
import shlex
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from triga_lab.engine.trace import Trace
from triga_lab.errors import UsageError, reason
from triga_lab.tracking import database
from triga_lab.tracking.destination import (
    Destination,
    artifact_folder,
    local_path,
    moved_with,
    sqlite_path,
    sqlite_uri,
)
from triga_lab.tracking.process import configure_command
from triga_lab.tracking.record import FINISHED, FORMAT, PREFIX, RUNNING, TRACE, Curves, Record, now

_LOOKUP_TAGS = [
    PREFIX + key for key in ("identity", "attempt", "format")
]  # by which a half-logged run is found
_FIRST_TIMEOUT = 4  # seconds for a server to answer its first request
_SERVED = "mlflow-artifacts:"  # what an experiment from the UI has: a place that only a server can reach


def connect(destination: Destination, create: bool = True, lasting: bool = False) -> "Store":
    """Without `create`, a missing store or experiment is an error, and opening the store writes nothing."""
    if destination.remote:
        _check_reachable(destination)
    try:
        return Store(destination, create, lasting)
    except UsageError:
        raise
    except Exception as error:
        if "Invalid Host header" in str(error):
            host = urlsplit(destination.shown).netloc
            raise UsageError(
                f"the tracking server refuses the name {host} (403). Start it with --allowed-hosts {host}"
            ) from error
        raise UsageError(f"cannot open the store {destination.shown}: {reason(error):.400}") from error


@cache
def open_store(destination: Destination, create: bool = True) -> "Store":
    """A command's connection, one for each process."""
    configure_command()
    return connect(destination, create, lasting=True)


def _check_reachable(destination: Destination) -> None:
    import requests

    try:
        requests.get(f"{destination.uri.rstrip('/')}/health", timeout=_FIRST_TIMEOUT)
    except requests.exceptions.SSLError:
        pass  # it answers, and MLflow has TLS settings of its own
    except requests.RequestException as error:
        raise UsageError(
            f"the tracking server {destination.shown} is unreachable ({type(error).__name__}). "
            "Start it, or unset MLFLOW_TRACKING_URI and tracking.uri to track locally."
        ) from error


def _has_workspaces() -> bool:
    return os.environ.get("MLFLOW_ENABLE_WORKSPACES", "").lower() in ("true", "1")


class Store:
    def __init__(self, destination: Destination, create: bool, lasting: bool = False):
        self.destination, self.lasting = destination, lasting
        path = self._path = sqlite_path(destination.uri)
        self._tables: database.Tables | None = None  # without them, the client does everything
        self._prepared = False
        if path and not database.is_missing(path):
            database.outdated(path)  # which refuses a damaged or a later store
            self._tables = database.Tables.of(path)
            self._collect_pending()
        elif path and not create:
            raise UsageError(f"there is no store at {path}: run a sweep first, or set tracking.uri")
        if create:
            self.prepare()
        with database.lock(path) if path and create else contextlib.nullcontext():
            self.experiment_id = self._experiment(create)

    def prepare(self) -> None:
        """Make a SQLite file ready for writing. Each method that writes begins with this."""
        if self._path and not self._prepared:
            with database.lock(self._path):
                database.prepare(self._path)
            self._tables, self._prepared = database.Tables.of(self._path), True

    def _collect_pending(self) -> None:
        """Results that waited for the store at a former path now wait for it here."""
        if not self._tables:
            return
        for former, name in itertools.product(self._tables.former_paths(), self._tables.experiments()):
            here = replace(self.destination, experiment=name)
            for result in replace(here, uri=sqlite_uri(former)).pending.glob("*"):
                with contextlib.suppress(OSError):  # the folder is read-only, or a rival was first
                    here.pending.mkdir(exist_ok=True)
                    result.rename(here.pending / result.name)

    @cached_property
    def _client(self) -> Any:
        from mlflow import MlflowClient

        if self._path and database.outdated(self._path):
            self.prepare()  # or the client would migrate it in place, whoever's it is
        client = MlflowClient(self.destination.uri)
        if self._path:
            database.reconnect(client)
        if self.lasting:
            gc.freeze()  # or the collector walks MLflow's modules again and again, at a tenth of a run's cost
        return client

    def _experiment(self, create: bool) -> str:
        name = self.destination.experiment
        if (found := self._find_experiment(name)) is None:
            if not create:
                names = ", ".join(self._experiment_names())
                raise UsageError(
                    f"the store has no experiment {name!r}. Set tracking.experiment to one of: {names}"
                )
            found = self._create_experiment(name)
        experiment_id, stage = found
        if stage != "active":
            raise UsageError(
                f"the experiment {name!r} was deleted. Choose another with tracking.experiment=NAME, or run "
                f"`mlflow experiments restore --experiment-id {experiment_id}` on this store."
            )
        return experiment_id

    def _find_experiment(self, name: str) -> tuple[str, str] | None:
        """Its id and its lifecycle stage. Only MLflow knows which workspace is active."""
        if self._tables and not _has_workspaces():
            return self._tables.experiments().get(name)
        found = self._client.get_experiment_by_name(name)
        return found and (found.experiment_id, found.lifecycle_stage)

    def _experiment_names(self) -> list[str]:
        if self._tables and not _has_workspaces():
            return [name for name, (_, stage) in self._tables.experiments().items() if stage == "active"]
        return [experiment.name for experiment in self._client.search_experiments()]

    def _create_experiment(self, name: str) -> tuple[str, str]:
        from mlflow.exceptions import MlflowException

        tags = {"mlflow.experimentKind": "custom_model_development"}  # or the UI opens its GenAI view
        files = None
        if self._path and not _has_workspaces():  # a workspace has its own place for files
            files, tags[database.BESIDE] = artifact_folder(self._path).as_uri(), "1"
        try:
            return self._client.create_experiment(name, files, tags), "active"
        except MlflowException:
            if (found := self._find_experiment(name)) is None:
                raise
            return found  # a rival was first

    def search(self, key: str, value: str | None = None) -> list[Record]:
        """The runs with one of our tags, or with this value of it, newest first."""
        if self._tables:
            return [_checked(run) for run in self._tables.search(self.experiment_id, PREFIX + key, value)]
        condition = f"tags.`{PREFIX}{key}` " + ("LIKE '%'" if value is None else f"= '{value}'")
        runs, token = [], None
        while True:
            page = self._client.search_runs([self.experiment_id], condition, page_token=token)
            runs += [_record(run) for run in page]
            if not (token := page.token):
                return runs

    def get(self, run_id: str) -> Record:
        return _record(self._client.get_run(run_id))

    def log(self, record: Record, curves: Curves, files: Path | None) -> Record:
        """Log a run, or go on with it if `record.run_id` is set. Doing so twice doubles nothing."""
        self.prepare()
        notes = {key: value[:4000] for key, value in record.notes.items()}
        notes["mlflow.note.content"] = _plain_markdown(record.message[:800])
        points = {key: [(0, value)] for key, value in record.metrics.items()} | curves
        if run_id := record.run_id:
            artifacts = self.get(run_id).artifacts
            for key in curves:
                known = {point.step for point in self._client.get_metric_history(run_id, key)}
                points[key] = [point for point in points[key] if point[0] not in known]
        else:
            first = {key: notes[key] for key in _LOOKUP_TAGS if key in notes}
            info = self._client.create_run(self.experiment_id, record.started, first, record.name).info
            run_id, artifacts = info.run_id, info.artifact_uri
        if self._tables and artifacts.startswith(_SERVED):
            artifacts = self._tables.keep_beside(run_id)
        # The UI's default axis is time. Updates cost alike, so a point's time follows from its step.
        last = max((step for curve in curves.values() for step, _ in curve), default=0)
        seconds = record.metrics.get("wall_time", (record.ended - record.started) / 1000)
        pace = 1000 * seconds / (last or 1)
        metrics = [
            (key, value, record.started + round(pace * step), step)
            for key in points
            for step, value in points[key]
        ]
        params = {re.sub(r"[^\w.\- /]", "_", key): value for key, value in record.params.items()}
        self._add(run_id, metrics, params, notes)
        if files and self._path and (folder := local_path(artifacts)):
            shutil.copytree(files, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
        elif files:
            self._client.log_artifacts(run_id, str(files))
        if record.state != RUNNING:
            self._client.set_terminated(run_id, record.state, record.ended)
        elif record.run_id:
            self._client.update_run(run_id, RUNNING)
        return replace(record, params=params, run_id=run_id, artifacts=artifacts)

    def abandon(self, identity: str, attempt: str, delete: bool = False) -> None:
        """A run that was shown while it was being solved is so no longer."""
        for run in self.search("identity", identity):
            if run.own("attempt") == attempt and run.state == RUNNING:
                self.tag(run, {"status": "interrupted"})
                self._client.set_terminated(run.run_id, "KILLED")
                if delete:
                    self._client.delete_run(run.run_id)

    def join(self, record: Record, sweep: str) -> None:
        """Count an earlier run as part of this sweep too."""
        self.tag(record, {f"{PREFIX}sweep.{sweep}": "reused", f"{PREFIX}named": str(now())})

    def tag(self, record: Record, notes: dict[str, str]) -> None:
        self._add(record.run_id, [], {}, notes)

    def _add(
        self, run_id: str, points: list[database.Point], params: dict[str, str], tags: dict[str, str]
    ) -> None:
        self.prepare()
        if self._tables:
            self._tables.add(run_id, points, params, tags)
            return
        from mlflow.entities import Metric, Param, RunTag

        kinds: Any = (Metric, points), (Param, params.items()), (RunTag, tags.items())
        self._client.log_batch(
            run_id, *([kind(*item) for item in items] for kind, items in kinds), synchronous=True
        )

    def finished(self, record: Record) -> bool:
        """Whether the run can stand for its setting: its files or its status may be gone, or damaged."""
        if record.state != FINISHED or "status" not in record.notes:
            return False
        if not local_path(record.artifacts):
            return True
        with self.file(record, TRACE) as path:
            try:
                with zipfile.ZipFile(path) as archive:
                    return archive.testzip() is None
            except Exception:  # of many kinds, by where the damage is
                return False

    @property
    def last_sweep(self) -> str | None:
        if self._tables:
            return self._tables.experiment_tags(self.experiment_id).get(f"{PREFIX}last_sweep")
        return self._client.get_experiment(self.experiment_id).tags.get(f"{PREFIX}last_sweep")

    def runs_of(self, sweep: str | None) -> list[Record]:
        """Of a sweep by its name, of the "last", or with None of the whole experiment."""
        if sweep is None:
            return self.search("format")
        return self.search(f"sweep.{self.sweep_named(sweep)}")

    def sweep_named(self, sweep: str) -> str:
        if sweep == "last" and not self.last_sweep:
            raise UsageError("the store does not say which sweep was the last: name one, or leave sweep out")
        name = str(self.last_sweep if sweep == "last" else sweep)
        if not re.fullmatch(r"\d{8}-\d{6}-[0-9a-f]+", name):
            raise UsageError(f"sweep must be last, or a name that a sweep printed; got {name!r}")
        return name

    def begin(self, sweep: str) -> None:
        self.mark(f"{PREFIX}last_sweep", sweep)

    def mark(self, key: str, value: str) -> None:
        """Set a tag of the experiment."""
        self.prepare()
        if self._tables:
            self._tables.set_experiment_tag(self.experiment_id, key, value)
            return
        with contextlib.suppress(Exception):  # a rival may set it at once
            self._client.set_experiment_tag(self.experiment_id, key, value)

    @contextlib.contextmanager
    def file(self, record: Record, name: str) -> Iterator[Path]:
        """A local path to one of a run's files."""
        if folder := local_path(record.artifacts):
            move = moved_with(self._path, record.artifacts) if self._path else None
            yield (move[1] if move and move[1].is_dir() else folder) / name
        else:
            with tempfile.TemporaryDirectory() as scratch:
                yield Path(self._client.download_artifacts(record.run_id, name, scratch))

    def trace(self, record: Record) -> Trace:
        with self.file(record, TRACE) as path:
            return Trace.load(path)

    def directions(self) -> str:
        """How to see the experiment in the MLflow UI."""
        inside = Path(sys.executable).is_relative_to(Path.cwd())
        python = os.path.relpath(sys.executable) if inside else sys.executable
        words = [python, "-m", "triga_lab.ui", *self.destination.overrides()]
        return f"See the runs in the MLflow UI: {shlex.join(words)}"


def _plain_markdown(text: str) -> str:
    """With its ASCII punctuation as entities, so that the UI shows it as it is."""
    return re.sub(r"[^\w\s]|_", lambda found: f"&#{ord(found[0])};" if found[0].isascii() else found[0], text)


def _record(run: Any) -> Record:
    info, data = run.info, run.data
    times = info.start_time, info.end_time or 0
    contents = dict(data.params), dict(data.metrics), dict(data.tags)
    return _checked(Record(info.run_name, info.status, *contents, *times, info.run_id, info.artifact_uri))


def _checked(record: Record) -> Record:
    if record.own("format").isdecimal() and int(record.own("format")) > FORMAT:
        raise UsageError(f"run {record.run_id} was stored by a later triga_lab: upgrade to read it")
    return record
