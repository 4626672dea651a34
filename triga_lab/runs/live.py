"""Runs that last: they tell the progress bar and show in the UI, and a single one keeps a checkpoint."""

import contextlib
import math
import shutil
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from triga_lab.engine import checkpoint
from triga_lab.engine.progress import Moment, Watcher
from triga_lab.engine.result import Result, Status
from triga_lab.errors import reason
from triga_lab.runs import dependencies
from triga_lab.runs.run import Run, solve_together
from triga_lab.solver.many import GridWatcher, Warnings
from triga_lab.tracking.naming import params_of, run_name
from triga_lab.tracking.pending import PendingResult, membership
from triga_lab.tracking.record import PREFIX, RUNNING, now
from triga_lab.tracking.results import curves, new_record, note_growth
from triga_lab.tracking.store import Store

if TYPE_CHECKING:
    from triga_lab.runs.worker import Worker

_CHECKPOINT = "checkpoint.npz"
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


class _Attempt:
    """A run while it is solved. Once it has lasted some seconds, the store has it as running.

    Its pending result must be locked while it is shown, or another command would take it for killed.
    """

    def __init__(self, run: Run, pending: PendingResult, worker: "Worker", started: int):
        self._run, self.pending, self._worker, self._started = run, pending, worker, started
        self._began, self._due = time.monotonic(), _SHOWN
        self._shown = -1  # the last iteration that the UI has

    @property
    def age(self) -> float:
        return time.monotonic() - self._began

    @property
    def due(self) -> bool:
        """Whether it is time to `show` it."""
        return self.age >= self._due

    def begin(self) -> str:
        """Leave a mark from which a later command can go on with the same MLflow run, and return its name."""
        name = self.pending.begin_attempt()
        if hashes := self._run.dependencies():
            dependencies.write(hashes, self.pending.live / dependencies.FILE)
        return name

    def show(self, moment: Moment | None) -> None:
        self._worker.ask(lambda store: self._log(store, moment.result() if moment else None))
        self._due = self.age + max(_SHOWN, self.age / 50)

    def _log(self, store: Store, result: Result | None) -> None:
        name = self.begin()
        record = new_record(params_of(self._run.setting.stored()), RUNNING, self._run.hashes, self._started)
        record.notes |= membership(self._worker.sweep) | {f"{PREFIX}attempt": name, "status": "running"}
        begun = [run for run in store.search("identity", self._run.identity) if run.own("attempt") == name]
        if begun:
            record.run_id, record.started = begun[0].run_id, begun[0].started
        fresh = {}
        if result:
            note_growth(record, result.trace)
            for key, curve in curves(result.trace).items():
                fresh[key] = [(step, value) for step, value in curve if step > self._shown]
        store.log(record, fresh, None)
        self._shown = result.iterations if result else -1
        self._worker.begin(store)

    def abandon(self, for_good: bool) -> None:
        """It shows as killed until a later command continues it; or, `for_good`, it leaves nothing behind."""
        if name := self.pending.attempt:
            self._worker.ask(lambda store: store.abandon(self._run.identity, name, delete=for_good))
            if for_good:
                shutil.rmtree(self.pending.live, ignore_errors=True)


class LiveRun(Watcher):
    """The caller has locked the pending result."""

    def __init__(self, run: Run, pending: PendingResult, worker: "Worker", started: int):
        self._run, self._pending, self._worker = run, pending, worker
        self._attempt = _Attempt(run, pending, worker, started)
        self._interrupts = worker.interrupts(worker.journal)
        self._file, self._unsaved = pending.live / _CHECKPOINT, False
        self._every = run.job.checkpoint_every or math.inf
        self._due = {"tell": 1.0, "save": self._every}
        self._first: tuple[float, int] | None = None

    def solve(self) -> None:
        try:
            self._run.solve(self, self._earlier() if self._pending.interrupted else None)
        except BaseException as error:
            # A failure is logged as a run of its own. But a lack of disk or of memory passes.
            failed = isinstance(error, Exception) and not isinstance(error, OSError | MemoryError)
            self._attempt.abandon(for_good=failed)
            raise
        finally:
            self._interrupts.release()

    def __call__(self, done: int, total: int, moment: Moment | None = None) -> None:
        age = self._attempt.age
        self._first = self._first or (age, done)
        if age < min(_SHORT, self._every):
            return
        if moment:
            self._interrupts.defer()
            asked = self._interrupts.asked
            if asked or age >= self._due["save"]:
                self._save(moment)
                self._due["save"] = self._attempt.age + self._every
            if asked:
                raise KeyboardInterrupt
        if age >= self._due["tell"]:
            self._due["tell"], said = age + 1, f"{self._name}: {done:,}/{total:,}"
            said += f", gradient {moment.gradient_norm():.1e}" if moment else ""
            if done > self._first[1]:
                left = (total - done) * (age - self._first[0]) / (done - self._first[1])
                said += f", at most {tqdm.format_interval(left)} left"
            self._worker.tell(doing=said)
        if self._attempt.due:
            self._attempt.show(moment)

    def _save(self, moment: Moment) -> None:
        """If it cannot be written, the run goes on, and the checkpoint before it stays."""
        try:
            self._attempt.begin()
            if not math.isinf(self._every) and self._run.resumable:
                checkpoint.save(moment.result(), self._file)
            self._unsaved = False
        except OSError as error:
            if not self._unsaved:
                said = f"cannot save a checkpoint ({reason(error):.100}). Any earlier one is kept."
                self._worker.tell(said=f"{self._name} {said}")
            self._unsaved = True

    @property
    def _name(self) -> str:
        return run_name(params_of(self._run.setting.stored()))

    def _earlier(self) -> Result | None:
        earlier, said = None, "was interrupted, cannot be continued, and starts again"
        listed = self._pending.live / dependencies.FILE
        hashes = dependencies.read(listed) if listed.exists() else {}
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


class LiveGrid(GridWatcher):
    """Runs that are solved together. Each is logged as it ends, and one that lasts is shown before.

    It never waits for a lock while it holds others, since two commands could then wait for each other.
    A run that another command has locked is left for the end.
    """

    def __init__(self, runs: Sequence[Run], worker: "Worker"):
        self._runs, self._worker, self._told = runs, worker, time.monotonic()
        self._distinct = list({run.identity: run for run in runs}.values())  # the others will find these
        self._attempts: dict[int, _Attempt] = {}
        self._locks: dict[int, contextlib.ExitStack] = {}
        self._executed: set[Run] = set()

    def solve(self) -> None:
        try:
            solve_together(self._distinct, self._tell, self)
            for index in list(self._locks):
                self._execute_locked(index)
        except Exception:  # they are solved one by one, so that only the job at fault fails
            for index in list(self._locks):
                self._release(index)
        finally:
            for index in list(self._locks):
                self._release(index, interrupted=True)
        for run in sorted(self._runs, key=lambda run: run not in self._distinct):
            if run not in self._executed:
                self._execute(run)

    def running(self, index: int, moment: Moment) -> None:
        if self._attempt(index).due and self._lock(index):
            with warnings.catch_warnings(action="ignore"):  # or they would be taken for the run's
                self._attempts[index].show(moment)

    def ended(self, index: int, result: Result, warned: Warnings) -> None:
        self._distinct[index].take(result, warned)
        if self._lock(index):
            with warnings.catch_warnings(action="ignore"):
                self._execute_locked(index)

    def _tell(self, done: int, total: int) -> None:
        if time.monotonic() > self._told + 1:
            self._told = time.monotonic()
            self._worker.tell(doing=f"solving {total} runs together: {done} done")

    def _attempt(self, index: int) -> _Attempt:
        if index not in self._attempts:
            run = self._distinct[index]
            pending = PendingResult(self._worker.destination, run.identity)
            self._attempts[index] = _Attempt(run, pending, self._worker, now())
        return self._attempts[index]

    def _lock(self, index: int) -> bool:
        """Whether the run's pending result is ours now."""
        if index not in self._locks:
            with contextlib.suppress(TimeoutError):
                lock = contextlib.ExitStack()
                lock.enter_context(self._attempt(index).pending.locked(blocking=False))
                self._locks[index] = lock
        return index in self._locks

    def _execute_locked(self, index: int) -> None:
        self._execute(self._distinct[index], self._attempts[index].pending)
        self._release(index)

    def _release(self, index: int, interrupted: bool = False) -> None:
        """If the run still shows as running, that is kept only for a later command to continue."""
        with self._locks.pop(index):
            attempt = self._attempts[index]
            attempt.abandon(for_good=not interrupted and not (attempt.pending.live / _CHECKPOINT).exists())

    def _execute(self, run: Run, locked: PendingResult | None = None) -> None:
        if run.job.timing and run.result and run.result.status is not Status.MAX_ITER:
            run.result = None  # it needs its time
        self._worker.execute(run.job, run, locked)
        self._executed.add(run)
