"""Jobs from start to end: skip them, or solve them and log them."""

import contextlib
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from triga_lab.engine.result import Status
from triga_lab.errors import reason
from triga_lab.runs import solving, stopping
from triga_lab.runs.artifacts import write_failure, write_result
from triga_lab.runs.journal import Outcome, report_outcome, tell
from triga_lab.runs.live import LiveRun
from triga_lab.runs.setting import Job
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.pending import PendingResult
from triga_lab.tracking.record import Record, now
from triga_lab.tracking.store import Store, open_store

_RETRY_SECONDS = 30  # for which a store that failed is left alone
_GRID, _GRID_NUMBERS = 128, 30_000_000  # the most runs, and numbers in their results, of one `solve_many`
_Planned = tuple[int, Job, solving.Plan]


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

    def execute_all(self, jobs: Iterable[tuple[int, Job]]) -> None:
        """Numbered jobs, with those on one problem next to each other. Untimed ones are solved together."""
        grids: dict[str, list[_Planned]] = {}
        problem = None
        for number, job in jobs:
            if problem != (problem := job.setting.problem) or len(grids) > _GRID:
                self._solve_grids(grids)
            if job.timing is True or not self._put_off(job, number, grids):
                self.execute(job, number)
        self._solve_grids(grids)

    def execute(self, job: Job, number: int, solution: solving.Solution | None = None) -> None:
        """Whatever goes wrong becomes the job's outcome, so that the sweep goes on."""
        started, invalid = now(), True
        stopping.end_with_the_command()
        if stopping.told_to_stop(self.journal):
            raise KeyboardInterrupt
        try:
            solving.components(job)
            invalid = False
            outcome = self._settle(solving.plan(job), job, number, started, solution)
        except Exception as error:
            pending = PendingResult(self.destination, job.setting.digest)
            with pending.locked():
                if not pending.waiting:
                    write = partial(write_failure, setting=job.setting, error=error, started=started)
                    pending.write(write, self.sweep, job.force)
                outcome = self._deliver(pending, number)
            outcome.invalid = invalid
        report_outcome(self.journal, outcome)

    def _put_off(self, job: Job, number: int, grids: dict[str, list[_Planned]]) -> bool:
        """Keep a job for `solve_many`, if it needs solving and can go there."""
        with contextlib.suppress(Exception):  # `execute` will meet it again, and log it
            plan = solving.plan(job)
            if (
                job.timing == "converged" and solving.shortcut(plan)[0] < 0.6
            ):  # it may have to be solved twice
                return False
            if (key := solving.grid_key(plan)) and not self._ask(
                lambda store: self._earlier(store, plan, job)
            ):
                grids.setdefault(key, []).append((number, job, plan))
                return True
        return False

    def _solve_grids(self, grids: dict[str, list[_Planned]]) -> None:
        while grids:
            planned = grids.pop(next(iter(grids)))
            setting, dim = planned[0][2].setting, planned[0][2].instance.problem.dim
            points = setting.max_iter if setting.trace == "all" else 200
            size = max(
                1, min(_GRID, int(_GRID_NUMBERS // (4 * dim + points * (8 + dim * setting.keep_iterates))))
            )
            for start in range(0, len(planned), size):
                self._solve_grid(planned[start : start + size])

    def _solve_grid(self, planned: Sequence[_Planned]) -> None:
        told = time.monotonic()

        def progress(done: int, total: int) -> None:
            nonlocal told
            if time.monotonic() > told + 1:
                told = time.monotonic()
                tell(self.journal, "doing", f"solving {total} runs together: {done} done")

        stopping.end_with_the_command()
        plans = {plan.hashes["identity"]: plan for _, _, plan in planned}
        try:
            solutions = dict(zip(plans, solving.run_together(list(plans.values()), progress), strict=True))
        except Exception:
            solutions = {}  # one by one, so that only the job at fault fails
        for number, job, plan in planned:
            solution = solutions.get(plan.hashes["identity"])
            enough = solution and (not job.timing or solution.result.status is Status.MAX_ITER)
            self.execute(job, number, solution if enough else None)

    def _settle(
        self, plan: solving.Plan, job: Job, number: int, started: int, solution: solving.Solution | None
    ) -> Outcome:
        pending = PendingResult(self.destination, plan.hashes["identity"])
        with pending.locked():
            if pending.waiting and (left := self._deliver(pending, number)).trouble:
                return left
            if earlier := self._ask(lambda store: self._reuse(store, plan, job)):
                return Outcome(number, earlier, reused=earlier.notes.get("sweep") != self.sweep)
            if solution is None:
                live = LiveRun(plan, pending, self.journal, self.sweep, job.checkpoint_every, self._ask)
                solution = live.solve(started) if job.timing else solving.untimed(live.solve(started))
            pending.write(
                partial(write_result, plan=plan, solution=solution, started=started), self.sweep, job.force
            )
            outcome = self._deliver(pending, number)
        outcome.shortcut = solving.shortcut(plan) if job.timing is True else (0.0, 0.0)
        return outcome

    def _earlier(self, store: Store, plan: solving.Plan, job: Job) -> Record | None:
        """A finished run that can stand for the job. A sweep over p holds the same NAG run many times."""
        for run in filter(store.finished, store.search("identity", plan.hashes["identity"])):
            enough = run.timed or not job.timing or (job.timing == "converged" and run.status == "max_iter")
            if enough and (not job.force or run.notes.get("sweep") == self.sweep):
                return run
        return None

    def _reuse(self, store: Store, plan: solving.Plan, job: Job) -> Record | None:
        if (run := self._earlier(store, plan, job)) and run.notes.get("sweep") != self.sweep:
            store.join(run, self.sweep)
        return run

    def _deliver(self, pending: PendingResult, number: int) -> Outcome:
        if logged := self._ask(pending.deliver):
            return Outcome(number, logged)
        return Outcome(number, pending.read()[0], trouble=self._trouble[self.destination][1])

    def _ask(self, question: Callable[[Store], Any]) -> Any:
        """The store's answer, or None if it is out of reach."""
        if time.monotonic() >= self._trouble.get(self.destination, (0.0, ""))[0]:
            try:
                return question(open_store(self.destination))
            except Exception as error:
                self._trouble[self.destination] = time.monotonic() + _RETRY_SECONDS, reason(error)[:200]
        return None
