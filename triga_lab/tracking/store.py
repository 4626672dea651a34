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
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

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
from triga_lab.tracking.record import FINISHED, FORMAT, PREFIX, RUNNING, SWEEP, TRACE, Curves, Record, now

# By these, a half-logged run is found.
_LOOKUP_TAGS = [PREFIX + key for key in ("identity", "attempt", "format")]
_DESCRIPTION = "mlflow.note.content"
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
        notes[_DESCRIPTION] = _plain_markdown(record.message[:800])
        points = {key: [(0, value)] for key, value in record.metrics.items()} | curves
        times: dict[int, int] = {}  # of the steps that were logged while it ran
        if run_id := record.run_id:
            begun = self.get(run_id)
            artifacts = begun.artifacts
            if begun.notes.get(_DESCRIPTION):  # which a user wrote while it ran
                del notes[_DESCRIPTION]
            for key in curves:
                known = {
                    point.step: point.timestamp for point in self._client.get_metric_history(run_id, key)
                }
                points[key] = [point for point in points[key] if point[0] not in known]
                times |= known
        else:
            first = {key: notes[key] for key in _LOOKUP_TAGS if key in notes}
            info = self._client.create_run(self.experiment_id, record.started, first, record.name).info
            run_id, artifacts = info.run_id, info.artifact_uri
        if self._tables and artifacts.startswith(_SERVED):
            artifacts = self._tables.keep_beside(run_id)
        metrics = _with_times(points, record, times)
        params = {re.sub(r"[^\w.\- /]", "_", key): value for key, value in record.params.items()}
        self._add(run_id, metrics, params, notes)
        logged = replace(record, params=params, run_id=run_id, artifacts=artifacts)
        if files:
            self.add_files(logged, files)
        if record.state != RUNNING:
            self._client.set_terminated(run_id, record.state, record.ended)
        elif record.run_id:
            self._client.update_run(run_id, RUNNING)
        return logged

    def add_files(self, record: Record, files: Path) -> None:
        if self._path and (folder := local_path(record.artifacts)):
            shutil.copytree(files, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
        else:
            self._client.log_artifacts(record.run_id, str(files))

    def last_step(self, record: Record) -> int:
        """The last iteration that its curves have."""
        history = self._client.get_metric_history(record.run_id, "gradient_norm")
        return max((point.step for point in history), default=0)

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
        self.tag(record, {SWEEP + sweep: "reused", f"{PREFIX}named": str(now())})

    def rename(self, names: Mapping[str, str]) -> None:
        """By the runs' ids. A tag keeps each name, to tell it from one that a user gives later."""
        self.prepare()
        if self._tables:
            self._tables.rename(names, also=f"{PREFIX}name")
            return
        for run_id, name in names.items():
            self._add(run_id, [], {}, {"mlflow.runName": name, f"{PREFIX}name": name})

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

    def sweeps(self) -> dict[str, int]:
        """The number of runs of each sweep that has any, newest first."""
        if self._tables:
            counts = self._tables.tag_counts(self.experiment_id, SWEEP)
        else:
            counts = Counter(
                key for run in self.search("format") for key in run.notes if key.startswith(SWEEP)
            )
        return {key.removeprefix(SWEEP): counts[key] for key in sorted(counts, reverse=True)}

    def runs_of(self, sweep: str | None) -> list[Record]:
        """Of a sweep by its name, of the "last", or with None of the whole experiment."""
        return self.search("format" if sweep is None else f"sweep.{self.sweep_named(sweep)}")

    def sweep_named(self, sweep: str) -> str:
        """The name of the "last" sweep, or else the name as it is. A sweep that has no runs is an error."""
        name = self.last_sweep if sweep == "last" else str(sweep)
        if name and self._has_sweep(name):
            return name
        known, experiment = list(self.sweeps()), self.destination.experiment
        if sweep == "last" and known:  # its runs were deleted, or an earlier release named a refused command
            return known[0]
        if not known:
            raise UsageError(f"the experiment {experiment!r} has no sweep: run one, or leave sweep out")
        raise UsageError(
            f"the experiment {experiment!r} has no sweep {sweep!r:.60}. "
            f"sweep must be last, or a name that a sweep printed, such as {', '.join(known[:3])}"
        )

    def _has_sweep(self, name: str) -> bool:
        if not re.fullmatch(r"[\w-]+", name):
            return False
        if self._tables:
            return SWEEP + name in self._tables.tag_counts(self.experiment_id, SWEEP + name)
        condition = f"tags.`{SWEEP}{name}` LIKE '%'"
        return bool(self._client.search_runs([self.experiment_id], condition, max_results=1))

    def begin(self, sweep: str) -> None:
        """Make it the last sweep."""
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

    def directions(self, sweep: str | None = None) -> str:
        """How to see the experiment, or one of its sweeps, in the MLflow UI."""
        inside = Path(sys.executable).is_relative_to(Path.cwd())
        python = os.path.relpath(sys.executable) if inside else sys.executable
        words = [python, "-m", "triga_lab.ui", *self.destination.overrides()]
        with contextlib.suppress(Exception):  # the store may be out of reach
            if sweep and sweep != self.last_sweep:
                words.append(f"sweep={sweep}")
        return f"See the runs in the MLflow UI: {shlex.join(words)}"


def _with_times(points: Curves, record: Record, known: dict[int, int]) -> list[database.Point]:
    """Each point with a time, for the UI's axis of time. `known` has the times that some steps have already.

    Updates cost alike, so the steps between two known ones are spread evenly. Later steps never come earlier.
    """
    end = record.ended
    if not known and "wall_time" in record.metrics:
        end = record.started + round(1000 * record.metrics["wall_time"])
    last = max((step for curve in points.values() for step, _ in curve), default=0)
    steps, times = zip(*sorted(({last: end} | {0: record.started} | known).items()), strict=True)
    rising = np.maximum.accumulate(times)
    return [
        (key, value, round(np.interp(step, steps, rising)), step)
        for key, curve in points.items()
        for step, value in curve
    ]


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
