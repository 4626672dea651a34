"""Carry out compiled runs on one problem, so that they share each pass over the matrix where that pays.

A run has the same bits in a lane as alone. So the clock may decide where it goes, and no model of the
processor is needed: the first updates are made alone, and lanes are kept while they beat that pace.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, cast

from triga_lab.engine.compiled import CompiledStepper, team_for
from triga_lab.engine.driver import Run
from triga_lab.engine.progress import Watcher
from triga_lab.kernels.clocks import Clock
from triga_lab.kernels.lanes import RUNS
from triga_lab.kernels.together import Lanes
from triga_lab.problems.linear import LinearModel

_LONGEST_VECTOR = 2**18  # each run in a lane has a dozen of its own
# In CPU seconds:
_TRIAL = 0.005  # over which a pace is taken
_LEAST_WORK = 0.05  # that must be left, to repay loading the kernels
_MOST_LEAD = 0.03  # of the time that lanes have saved, what they may lose again before they are given up


def has_lanes(problem: object) -> bool:
    """A user's subclass may have another gradient than the one that it inherits in lanes."""
    return (
        isinstance(problem, LinearModel)
        and type(problem).__module__.startswith("triga_lab.")
        and problem.row_blocks.has_lanes
        and problem.longest_vector <= _LONGEST_VECTOR
    )


class Entry(NamedTuple):
    """A run that is yet to be made. All that may warn of it happens inside `listening`."""

    prepare: Callable[[], Run]
    conclude: Callable[[Run], None]
    listening: Callable[[], AbstractContextManager[None]]
    report: Watcher


class _Member:
    """A run with a block under way, unless it has ended."""

    def __init__(self, entry: Entry):
        self._entry = entry
        with entry.listening():
            self.run = entry.prepare()
            self.stepper = cast(CompiledStepper, self.run.stepper)
            self.run.start()
            self._go_on()

    def end_block(self) -> None:
        with self._entry.listening():
            self.run.end_block(*self.stepper.end_block())
            self.run.tell(self._entry.report)
            self._go_on()

    def _go_on(self) -> None:
        if self.run.status is None:
            self.stepper.begin_block(*self.run.next_block())
        else:
            self._entry.conclude(self.run)


class Together:
    """`report` is called between blocks."""

    def __init__(self, problem: LinearModel, entries: Iterable[Entry], report: Callable[[], None]):
        self._problem, self._queue, self._report = problem, deque(entries), report
        self._members: list[_Member] = []

    def carry_out(self) -> None:
        clock, gradients = Clock(), 0
        while clock.cpu < _TRIAL and self._fill(1):
            gradients += self._block_alone(clock)
        if self._fill(1):
            pace, runs = clock.cpu / gradients, 1 + len(self._queue)
            if runs > 2 and pace * runs * self._members[0].run.task.budget >= _LEAST_WORK:
                self._share(self._problem.lanes(), pace)
        while self._fill(1):
            self._block_alone(clock)

    def _fill(self, count: int) -> int:
        """Replace the runs that have ended, up to this many. Returns how many are under way."""
        self._members = [member for member in self._members if member.run.status is None]
        while self._queue and len(self._members) < count:
            if (member := _Member(self._queue.popleft())).run.status is None:
                self._members.append(member)
        self._report()
        return len(self._members)

    def _block_alone(self, clock: Clock) -> int:
        """Returns the gradients that it took."""
        member = self._members[0]
        before = _gradients([member])
        with clock.running():
            member.stepper.run_block()
        taken = _gradients([member]) - before
        member.end_block()
        return taken

    def _share(self, lanes: Lanes, pace: float) -> None:
        """`pace` is the seconds that a run takes alone, for each gradient."""
        lead = _TRIAL / 2 + RUNS * pace  # a call may end with a gradient that its run has not yet counted
        while self._worthwhile(lead, count := self._fill(RUNS)):
            members, clock = self._members, Clock()
            before, most = _gradients(members), 1 + int(2 * _TRIAL / (pace * count))
            work = most * self._problem.gradient_work
            with clock.running(), team_for(lanes.gradient, members[0].stepper.threads, RUNS * work):
                lanes.advance([member.stepper.loop for member in members], most)
            lead = min(lead + pace * (_gradients(members) - before) - clock.cpu, _MOST_LEAD)
            for member in members:
                if not member.stepper.loop.waiting:
                    member.end_block()

    @staticmethod
    def _worthwhile(lead: float, runs: int) -> bool:
        return lead > 0 and runs > 1


def _gradients(members: Sequence[_Member]) -> int:
    return sum(member.stepper.loop.gradients for member in members)
