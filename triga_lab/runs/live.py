"""A run that lasts: it tells the progress bar, shows in the UI, and keeps a checkpoint."""

import math
import shutil
import time
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from triga_lab.engine import checkpoint
from triga_lab.engine.progress import Moment, Watcher
from triga_lab.engine.result import Result
from triga_lab.errors import reason
from triga_lab.runs import dependencies
from triga_lab.runs.run import Run
from triga_lab.tracking.naming import params_of, run_name
from triga_lab.tracking.pending import PendingResult, membership
from triga_lab.tracking.record import PREFIX, RUNNING
from triga_lab.tracking.results import curves, new_record
from triga_lab.tracking.store import Store

if TYPE_CHECKING:
    from triga_lab.runs.worker import Worker

_SHORT, _SHOWN = 0.5, 3.0  # seconds in which nothing is done here, and after which the UI shows a run


class Interrupts:
    """How a run hears that it should stop. This one never does; the commands have one for signals."""

    def __init__(self, journal: Path):
        self.journal = journal

    @property
    def asked(self) -> bool:
        return False

    def defer(self) -> None:
        """Until `release`, an interrupt only sets `asked`, so that there is time for a checkpoint."""

    def release(self) -> None:
        """An interrupt that came in between now takes its usual course."""


class LiveRun(Watcher):
    """The caller has locked the pending result."""

    def __init__(self, run: Run, pending: PendingResult, worker: "Worker", started: int):
        self._run, self._pending, self._worker, self._started = run, pending, worker, started
        self._interrupts, self._file = worker.interrupts(worker.journal), pending.live / "checkpoint.npz"
        self._dependencies, self._unsaved = pending.live / dependencies.FILE, False
        self._every, self._began = run.job.checkpoint_every or math.inf, time.monotonic()
        self._due = {"tell": 1.0, "show": _SHOWN, "save": self._every}
        self._first: tuple[float, int] | None = None
        self._shown = -1  # the last iteration that the UI has

    def solve(self) -> None:
        try:
            self._run.solve(self, self._earlier() if self._pending.attempt else None)
        except BaseException as error:
            if attempt := self._pending.attempt:
                # A lack of disk or of memory passes, and the run can then be continued.
                failed = isinstance(error, Exception) and not isinstance(error, OSError | MemoryError)
                self._worker.ask(lambda store: store.abandon(self._pending.identity, attempt, delete=failed))
                if failed:  # which is logged as a run of its own
                    shutil.rmtree(self._pending.live, ignore_errors=True)
            raise
        finally:
            self._interrupts.release()

    def __call__(self, done: int, total: int, moment: Moment | None = None) -> None:
        age = time.monotonic() - self._began
        self._first = self._first or (age, done)
        if age < min(_SHORT, self._every):
            return
        if moment:
            self._interrupts.defer()
        if moment and ((asked := self._interrupts.asked) or age >= self._due["save"]):
            self._save(moment)
            self._due["save"] = time.monotonic() - self._began + self._every
            if asked:
                raise KeyboardInterrupt
        if age >= self._due["tell"]:
            self._due["tell"], said = age + 1, f"{self._name}: {done:,}/{total:,}"
            said += f", gradient {moment.gradient_norm():.1e}" if moment else ""
            if done > self._first[1]:
                left = (total - done) * (age - self._first[0]) / (done - self._first[1])
                said += f", at most {tqdm.format_interval(left)} left"
            self._worker.tell(doing=said)
        if age >= self._due["show"]:
            self._due["show"] = age + max(_SHOWN, age / 50)
            self._worker.ask(lambda store: self._show(store, moment.result() if moment else None))

    def _save(self, moment: Moment) -> None:
        """If it cannot be written, the run goes on, and the checkpoint before it stays."""
        try:
            self._begin_attempt()
            if not math.isinf(self._every) and self._run.resumable:
                checkpoint.save(moment.result(), self._file)
            self._unsaved = False
        except OSError as error:
            if not self._unsaved:
                said = f"cannot save a checkpoint ({reason(error):.100}). Any earlier one is kept."
                self._worker.tell(said=f"{self._name} {said}")
            self._unsaved = True

    def _begin_attempt(self) -> str:
        attempt = self._pending.begin_attempt()
        if hashes := self._run.dependencies():
            dependencies.write(hashes, self._dependencies)
        return attempt

    @property
    def _name(self) -> str:
        return run_name(params_of(self._run.setting.stored()))

    def _earlier(self) -> Result | None:
        earlier, said = None, "was interrupted, cannot be continued, and starts again"
        hashes = dependencies.read(self._dependencies) if self._dependencies.exists() else {}
        if edited := dependencies.changed(hashes):
            said = f"starts again, because {edited[0]} has changed"
            shutil.rmtree(self._pending.live)  # so it is another MLflow run, with curves of its own
        elif self._file.exists():
            try:
                earlier, self._run.inherited = checkpoint.load(self._file, self._run.method), hashes
                said = f"continues from iteration {earlier.iterations:,}"
            except Exception as error:
                said = f"starts again, because its checkpoint cannot be read ({reason(error):.100})"
        elif self._run.grid_key():
            said = "was interrupted before its first checkpoint, and starts again"
        self._worker.tell(said=f"{self._name} {said}.")
        return earlier

    def _show(self, store: Store, result: Result | None) -> None:
        attempt = self._begin_attempt()
        record = new_record(params_of(self._run.setting.stored()), RUNNING, self._run.hashes, self._started)
        record.notes |= membership(self._worker.sweep) | {f"{PREFIX}attempt": attempt, "status": "running"}
        begun = [
            run for run in store.search("identity", self._pending.identity) if run.own("attempt") == attempt
        ]
        record.run_id, record.started = (begun[0].run_id, begun[0].started) if begun else ("", record.started)
        points = curves(result.trace) if result else {}
        store.log(
            record, {key: [p for p in curve if p[0] > self._shown] for key, curve in points.items()}, None
        )
        self._shown = result.iterations if result else -1
