"""One job from start to end: skip it, or solve it and log it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from triga_lab.errors import reason
from triga_lab.sweeps import solving
from triga_lab.sweeps.artifacts import write_failure, write_result
from triga_lab.sweeps.journal import Outcome, progress_reporter, report_outcome
from triga_lab.sweeps.setting import Job
from triga_lab.sweeps.stopping import end_with_the_command
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.naming import params_of, run_name
from triga_lab.tracking.pending import Entry
from triga_lab.tracking.record import Record, now
from triga_lab.tracking.store import Store, open_store

_RETRY_SECONDS = 30  # for which a store that failed is left alone


@dataclass(frozen=True)
class Worker:
    """What a process needs to take part in a sweep."""

    destination: Destination
    sweep: str
    _trouble: ClassVar[dict[Destination, tuple[float, str]]] = {}

    @property
    def folder(self) -> Path:
        return self.destination.output_dir / "sweeps" / self.sweep

    @property
    def journal(self) -> Path:
        return self.folder / "journal"

    def execute(self, job: Job, number: int) -> None:
        """Whatever goes wrong becomes the job's outcome, so that the sweep goes on."""
        started, invalid = now(), True
        end_with_the_command()
        try:
            solving.components(job)
            invalid = False
            plan = solving.plan(job)
            outcome = self._settle(plan, job.force, number, started)
        except Exception as error:
            entry = Entry(self.destination, job.setting.digest)
            with entry.held():
                if not entry.waiting:
                    write = partial(write_failure, setting=job.setting, error=error, started=started)
                    entry.write(write, self.sweep, job.force)
                outcome = self._deliver(entry, number)
            outcome.invalid = invalid
        report_outcome(self.journal, outcome)

    def _settle(self, plan: solving.Plan, force: bool, number: int, started: int) -> Outcome:
        identity = plan.hashes["identity"]
        entry = Entry(self.destination, identity)
        with entry.held():
            if entry.waiting and (left := self._deliver(entry, number)).trouble:
                return left
            earlier = self._ask(lambda store: self._reuse(store, identity, force))
            if earlier:
                return Outcome(number, earlier, reused=earlier.notes.get("sweep") != self.sweep)
            solution = solving.run(
                plan, progress_reporter(self.journal, run_name(params_of(plan.setting.stored())))
            )
            entry.write(
                partial(write_result, plan=plan, solution=solution, started=started), self.sweep, force
            )
            return self._deliver(entry, number)

    def _reuse(self, store: Store, identity: str, force: bool) -> Record | None:
        for run in filter(store.finished, store.search("identity", identity)):
            if run.notes.get("sweep") == self.sweep:
                return run  # a sweep over p holds the same NAG run many times
            if not force:
                store.join(run, self.sweep)
                return run
        return None

    def _deliver(self, entry: Entry, number: int) -> Outcome:
        if logged := self._ask(entry.deliver):
            return Outcome(number, logged)
        return Outcome(number, entry.read()[0], trouble=self._trouble[self.destination][1])

    def _ask(self, question: Callable[[Store], Any]) -> Any:
        """The store's answer, or None if it is out of reach."""
        if time.monotonic() >= self._trouble.get(self.destination, (0.0, ""))[0]:
            try:
                return question(open_store(self.destination))
            except Exception as error:
                self._trouble[self.destination] = time.monotonic() + _RETRY_SECONDS, reason(error)[:200]
        return None
