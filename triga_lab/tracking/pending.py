"""Results on their way to the store.

A result is written here, whole or not at all, before MLflow hears of it, and removed only when its
run is complete. So whatever is killed, or goes away, the next command can finish the job.
"""

import contextlib
import json
import math
import re
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path

from filelock import Timeout

from triga_lab.engine.trace import Trace
from triga_lab.errors import UsageError, reason
from triga_lab.locks import locked
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.record import FAILED, FINISHED, PREFIX, SWEEP, TRACE, Record, digest
from triga_lab.tracking.results import curves
from triga_lab.tracking.store import Store

FORMAT = 1


class PendingResult:
    """The folder in which one run's result waits. Use it only while it is `locked`."""

    def __init__(self, destination: Destination, identity: str):
        self._folder, self._root = destination.pending / identity, destination.pending.parent
        self._draft, self.live = self._folder.with_suffix(".draft"), self._folder.with_suffix(".live")
        self.identity = identity
        self.interrupted = False  # whether an earlier command left an attempt unfinished
        self._lock = self._root / "locks" / digest(destination.uri, destination.experiment, identity)

    @contextlib.contextmanager
    def locked(self, blocking: bool = True) -> Iterator[None]:
        with locked(self._lock, blocking):
            self._discard_draft()
            if self.waiting:
                self._set_aside_if_damaged()
            self.interrupted = bool(self.attempt)
            yield

    def _set_aside_if_damaged(self) -> None:
        try:
            if self.read()[0].state == FINISHED:
                Trace.load(self._folder / "files" / TRACE)
        except (UsageError, PermissionError):
            raise
        except Exception as error:
            (aside := self._root / "damaged").mkdir(exist_ok=True)
            aside = self._folder.rename(aside / f"{self._folder.name}-{uuid.uuid4().hex[:6]}")
            said = f"A pending result is damaged ({reason(error):.100}), and was moved to {aside}."
            print(f"{said} Its command will solve it again.", file=sys.stderr)

    @property
    def waiting(self) -> bool:
        return self._folder.is_dir()

    def write(self, make: Callable[[Path], Record], sweep: str | None, force: bool) -> None:
        """Keep the files that `make` writes into a folder, and the record that it returns.

        If that fails, as on a full disk, nothing is left of them, and the checkpoint stays.
        """
        self._discard_draft()
        try:
            (self._draft / "files").mkdir(parents=True)
            record = make(self._draft / "files")
            record.notes |= membership(sweep) | {f"{PREFIX}attempt": self.attempt or uuid.uuid4().hex}
            content = {"format": FORMAT, "force": force, "record": asdict(record)}
            (self._draft / "record.json").write_text(json.dumps(content))
            self._draft.rename(self._folder)
        finally:
            self._discard_draft()
        shutil.rmtree(self.live, ignore_errors=True)

    @property
    def attempt(self) -> str:
        """Names the MLflow run of a long solve. `live` holds that name, and the solve's checkpoint."""
        return next((path.suffix[1:] for path in self.live.glob("attempt.*")), "")

    def begin_attempt(self) -> str:
        self.live.mkdir(parents=True, exist_ok=True)
        (self.live / f"attempt.{self.attempt or uuid.uuid4().hex}").touch()
        return self.attempt

    def read(self) -> tuple[Record, bool]:
        """The record, with its files here, and whether it is to be logged beside an earlier run."""
        content = json.loads((self._folder / "record.json").read_text())
        if content["format"] > FORMAT:
            raise UsageError(f"{self._folder} was written by a later triga_lab: upgrade to log it")
        record = Record(**content["record"] | {"artifacts": (self._folder / "files").as_uri()})
        return record, content["force"]

    def deliver(self, store: Store) -> Record:
        """Log the result, unless the store has it, and remove its folder."""
        record, force = self.read()
        earlier = store.search("identity", record.own("identity"))
        begun = next((run for run in earlier if run.own("attempt") == record.own("attempt")), None)
        files = self._folder / "files"
        if begun and store.last_step(begun) > record.metrics.get("iterations", math.inf):
            # It started again and ended sooner, and MLflow takes a curve's last point for the result.
            store.abandon(self.identity, record.own("attempt"))
            store.tag(begun, {f"{PREFIX}attempt": ""})
            begun = None
        if begun and begun.state == record.state:
            logged = begun
        elif not begun and (twin := _twin(record, force, earlier, store)):
            store.join(logged := twin, record.notes["sweep"])
            if record.state == FAILED:  # it shows the newest message and traceback
                store.tag(logged, {"message": record.message[:4000]})
                store.add_files(logged, files)
                logged.notes["message"] = record.message
        else:
            if begun:
                record.run_id, record.started = begun.run_id, begun.started
            history = curves(Trace.load(files / TRACE)) if record.state == FINISHED else {}
            logged = store.log(record, history, files)
        self._folder.rename(self._draft)  # gone in one step
        self._discard_draft()
        return logged

    def _discard_draft(self) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)


def _twin(record: Record, force: bool, earlier: list[Record], store: Store) -> Record | None:
    """An earlier run of which this one would be a copy.

    It failed in the same way. Or it finished, and was solved again because the store could not be asked.
    """
    if record.state == FAILED:
        return next((run for run in earlier if run.state == FAILED and _cause(run) == _cause(record)), None)
    same = (run for run in earlier if run.origin == record.origin and run.timed >= record.timed)
    return None if force else next(filter(store.finished, same), None)


def _cause(failed: Record) -> str:
    """Its message, without numbers such as times and addresses, which differ from one attempt to the next."""
    return re.sub(r"0x[0-9a-f]+|\d+", "0", failed.message[:4000])[:1000]


def membership(sweep: str | None) -> dict[str, str]:
    return {"sweep": sweep, SWEEP + sweep: "solved"} if sweep else {}


def flush(store: Store) -> list[Record]:
    """Log what earlier commands left for this store. A result that a live process holds is left to it."""
    logged, folder = [], store.destination.pending
    for identity in sorted({path.stem for path in folder.glob("*") if re.fullmatch("[0-9a-f]+", path.stem)}):
        result = PendingResult(store.destination, identity)
        try:
            with contextlib.suppress(Timeout), result.locked(blocking=False):
                if result.waiting:
                    logged.append(result.deliver(store))
                if result.attempt:  # its process was killed
                    store.abandon(identity, result.attempt)
        except Exception as error:
            print(f"Cannot log {folder / identity}, so it is kept: {reason(error):.200}", file=sys.stderr)
            if store.destination.remote:  # the server is away, and each attempt would wait for it
                break
    for left in (folder.parent / "locks").glob("*"):  # by a process that was killed
        with contextlib.suppress(OSError), locked(left, blocking=False):
            pass
    return logged
