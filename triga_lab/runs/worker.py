"""Jobs from start to end: skip them, or solve them and log them."""

import contextlib
import json
import os
import socket
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from triga_lab.errors import printable, reason
from triga_lab.runs import dependencies
from triga_lab.runs.artifacts import write_failure, write_result
from triga_lab.runs.live import Interrupts, LiveGrid, LiveRun
from triga_lab.runs.run import Run, check
from triga_lab.runs.setting import Job
from triga_lab.tracking.destination import Destination, local_path
from triga_lab.tracking.pending import PendingResult
from triga_lab.tracking.record import FAILED, Record, now
from triga_lab.tracking.store import Store, open_store

_RETRY_SECONDS = 30  # for which a store that failed is left alone
_GRID, _GRID_NUMBERS = 128, 30_000_000  # the most runs, and numbers in their results, of one `solve_many`


def _up_to_date(record: Record, file: Callable[[Record, str], AbstractContextManager[Path]]) -> bool:
    """Whether the files that a run read are as they were. `file` gives a path to one of the run's own."""
    if not record.own("dependencies"):
        return True
    try:
        with file(record, dependencies.FILE) as path:
            return not dependencies.changed(dependencies.read(path))
    except Exception:  # the list is lost or damaged
        return False


def _in_pending(record: Record, name: str) -> AbstractContextManager[Path]:
    return contextlib.nullcontext(Path(str(local_path(record.artifacts)), name))


@dataclass(frozen=True)
class Worker:
    """What a process needs to take part in a sweep."""

    destination: Destination
    sweep: str
    interrupts: type[Interrupts] = Interrupts
    _trouble: ClassVar[dict[Destination, tuple[float, str]]] = {}

    @property
    def folder(self) -> Path:
        return self.destination.output_dir / "sweeps" / self.sweep

    @property
    def journal(self) -> Path:
        return self.folder / "journal"

    def tell(self, **event: Any) -> None:
        """Add a line to this process's file in the journal, which `Sweep` reads.

        On a full disk only a record is worth an error: without it, the sweep would miss a run.
        """
        try:
            self.journal.mkdir(parents=True, exist_ok=True)
            with (self.journal / f"{socket.gethostname()}-{os.getpid()}.jsonl").open("a") as file:
                file.write(f"\n{json.dumps(event)}\n")  # the line before it may have been cut
        except OSError:
            if "record" in event:
                raise
            if "said" in event:
                print(printable(event["said"]), file=sys.stderr)

    def ask(self, question: Callable[[Store], Any]) -> Any:
        """The store's answer, or None if it is out of reach."""
        if time.monotonic() >= self._trouble.get(self.destination, (0.0, ""))[0]:
            try:
                return question(open_store(self.destination))
            except Exception as error:
                self._trouble[self.destination] = time.monotonic() + _RETRY_SECONDS, reason(error)[:200]
        return None

    def begin(self, store: Store) -> None:
        """The first run that has not failed makes a sweep the last one. So a refused command never is."""
        if not (marker := self.journal / "begun").exists():
            store.begin(self.sweep)
            with contextlib.suppress(OSError):  # on a full disk it is merely said again
                self.journal.mkdir(parents=True, exist_ok=True)
                marker.touch()

    def execute_all(self, jobs: Iterable[Job]) -> None:
        """Jobs on one problem should be next to each other. Untimed ones are solved together."""
        grids: dict[str, list[Run]] = {}
        problem = None
        for job in jobs:
            if job.setting.problem != problem or len(grids) > _GRID:
                self._solve_grids(grids)
            problem = job.setting.problem
            if job.timing is True or not self._add_to_grid(job, grids):
                self.execute(job)
        self._solve_grids(grids)

    def execute(self, job: Job, run: Run | None = None, locked: PendingResult | None = None) -> Record:
        """Whatever goes wrong becomes the job's record, so that the sweep goes on.

        A record without a run id still waits to be logged. `locked` is the run's pending result, if the
        caller holds its lock.
        """
        started, remarks = now(), dict[str, Any](refused=True)
        self._heed_interrupts()
        try:
            check(job)
            remarks.clear()
            run = run or Run(job)
            pending = locked or PendingResult(self.destination, run.identity)
            with contextlib.nullcontext() if locked else pending.locked():
                record, remarks = self._settle(run, pending, started)
        except Exception as error:
            pending = PendingResult(self.destination, job.setting.digest)
            with pending.locked():
                if not pending.waiting:
                    pending.write(partial(write_failure, job.setting, error, started), self.sweep, job.force)
                record = self.ask(pending.deliver) or pending.read()[0]
        if record.run_id and record.state != FAILED:
            self.ask(self.begin)
        if not record.run_id:
            remarks["trouble"] = self._trouble[self.destination][1]
        self.tell(number=job.number, record=asdict(record), **remarks)
        return record

    def _heed_interrupts(self) -> None:
        if self.interrupts(self.journal).asked:
            raise KeyboardInterrupt

    def _settle(self, run: Run, pending: PendingResult, started: int) -> tuple[Record, dict[str, Any]]:
        """The run's record, and what the sweep should know beside it."""
        if pending.waiting and not self.ask(pending.deliver):
            waiting = pending.read()[0]
            if _up_to_date(waiting, _in_pending):
                return waiting, {}
            raise OSError("an outdated result of this run still waits for the store: try again later")
        if earlier := self.ask(partial(self._reuse, run)):
            return earlier, {"reused": earlier.notes.get("sweep") != self.sweep}
        if run.result is None:
            LiveRun(run, pending, self, started).solve()
        try:
            pending.write(partial(write_result, run, started), self.sweep, run.job.force)
        except OSError as error:
            self.ask(lambda store: store.abandon(run.identity, pending.attempt))
            raise OSError(f"cannot write the result, but any checkpoint is kept: {error}") from error
        record = self.ask(pending.deliver) or pending.read()[0]
        return record, {"saving": run.grid_saving()} if run.job.timing is True else {}

    def _earlier(self, run: Run, store: Store) -> Record | None:
        """A finished run that can stand for this one. A sweep over p holds the same NAG run many times."""
        timing, force = run.job.timing, run.job.force
        for record in filter(store.finished, store.search("identity", run.identity)):
            enough = record.timed or not timing or (timing == "converged" and record.status == "max_iter")
            recent = not force or record.notes.get("sweep") == self.sweep
            if enough and recent and _up_to_date(record, store.file):
                return record
        return None

    def _reuse(self, run: Run, store: Store) -> Record | None:
        if (record := self._earlier(run, store)) and record.notes.get("sweep") != self.sweep:
            store.join(record, self.sweep)
        return record

    def _add_to_grid(self, job: Job, grids: dict[str, list[Run]]) -> bool:
        """Keep a job for `solve_many`, if it needs solving and can go there."""
        with contextlib.suppress(Exception):  # `execute` will meet it again, and log it
            run = Run(job)
            if job.timing == "converged" and run.grid_saving()[0] < 0.6:
                return False  # it may have to be solved twice
            if (key := run.grid_key()) and not self.ask(partial(self._earlier, run)):
                grids.setdefault(key, []).append(run)
                return True
        return False

    def _solve_grids(self, grids: dict[str, list[Run]]) -> None:
        while grids:
            runs = grids.pop(next(iter(grids)))
            setting, dim = runs[0].setting, runs[0].problem.dim
            every = 1 if setting.trace == "all" else setting.trace
            points = 200 if isinstance(every, str) else 2 + (setting.max_iter or 0) // every
            numbers = 4 * dim + points * (8 + dim * setting.keep_iterates)
            size = max(1, min(_GRID, int(_GRID_NUMBERS // numbers)))
            while runs:
                self._heed_interrupts()
                LiveGrid(runs[:size], self).solve()
                del runs[:size]  # with their results
