"""Results on their way to the store.

A result is written here, whole or not at all, before MLflow hears of it, and removed only when its
run is complete. So whatever is killed, or goes away, the next command can finish the job.
"""

import contextlib
import json
import shutil
import uuid
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock, Timeout

from triga_lab.solver.trace import Trace
from triga_lab.tracking.curves import curves
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.hashes import digest
from triga_lab.tracking.record import FINISHED, PREFIX, TRACE, Record
from triga_lab.tracking.store import Store

FORMAT = 1


class Entry:
    """The place of one run. Whoever holds `lock` may use it."""

    def __init__(self, destination: Destination, identity: str):
        self._folder = _shelf(destination) / identity
        self._draft = self._folder.with_suffix(".draft")
        locks = destination.output_dir / "pending" / "locks"
        locks.mkdir(parents=True, exist_ok=True)
        self.lock = FileLock(locks / digest(destination.uri, destination.experiment, identity))

    @property
    def waiting(self) -> bool:
        return self._folder.is_dir()

    def write(self, make: Callable[[Path], Record], sweep: str, force: bool) -> None:
        """Keep the files that `make` writes into a folder, and the record that it returns."""
        self.discard_draft()
        (self._draft / "files").mkdir(parents=True)
        record = make(self._draft / "files")
        record.notes |= {
            "sweep": sweep,
            f"{PREFIX}sweep.{sweep}": "solved",
            f"{PREFIX}attempt": uuid.uuid4().hex,
        }
        content = {"format": FORMAT, "force": force, "record": asdict(record)}
        (self._draft / "record.json").write_text(json.dumps(content))
        self._draft.rename(self._folder)

    def read(self) -> tuple[Record, bool]:
        """The record, with its files here, and whether it is to be logged beside an earlier run."""
        content = json.loads((self._folder / "record.json").read_text())
        if content["format"] > FORMAT:
            raise ValueError(f"{self._folder} was written by a later triga_lab: upgrade to log it")
        return Record(**content["record"] | {"artifacts": (self._folder / "files").as_uri()}), content[
            "force"
        ]

    def deliver(self, store: Store) -> Record:
        """Log the result, unless the store has it, and clear the place."""
        record, force = self.read()
        earlier = store.search("identity", record.own("identity"))
        begun = next((run for run in earlier if run.own("attempt") == record.own("attempt")), None)
        twin = (
            None
            if force or record.state != FINISHED
            else next((r for r in earlier if r.state == FINISHED), None)
        )
        if begun and begun.state == record.state:
            logged = begun
        elif twin and not begun:  # it was solved again because the store could not be asked
            store.join(logged := twin, record.notes["sweep"])
        else:
            record.run_id = begun.run_id if begun else ""
            files = self._folder / "files"
            logged = store.log(
                record, curves(Trace.load(files / TRACE)) if record.state == FINISHED else {}, files
            )
        self.discard_draft()
        self._folder.rename(self._draft)  # gone in one step
        self.discard_draft()
        return logged

    def discard_draft(self) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)


def flush(store: Store) -> list[Record]:
    """Log what earlier commands left for this store. A result that a live process holds is left to it."""
    logged = []
    for identity in sorted({path.stem for path in _shelf(store.destination).glob("[0-9a-f]*")}):
        entry = Entry(store.destination, identity)
        with contextlib.suppress(Timeout), entry.lock.acquire(blocking=False):
            entry.discard_draft()
            if entry.waiting:
                logged.append(entry.deliver(store))
    return logged


def _shelf(destination: Destination) -> Path:
    return destination.output_dir / "pending" / digest(destination.uri, destination.experiment)
