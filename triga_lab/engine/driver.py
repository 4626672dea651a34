"""A run under way: blocks of updates, the trace, and the result at any moment."""

import math
from dataclasses import dataclass, replace

import numpy as np

from triga_lab.arrays import DOUBLE, Indices, norm
from triga_lab.engine import advice
from triga_lab.engine.progress import Moment, Watcher
from triga_lab.engine.recorder import Recorder, check_sampling, due, next_due
from triga_lab.engine.result import COSTS, Result, Status
from triga_lab.engine.state import Origin, State
from triga_lab.engine.stepper import Kept, Stepper, Task
from triga_lab.engine.stopping import Rule
from triga_lab.engine.trace import Trace, joined
from triga_lab.kernels.rules import NO_GUARD, Outcome, judge
from triga_lab.proxes import Prox

_STATUS = {
    Outcome.STATIONARY: Status.CONVERGED,
    Outcome.OVERFLOW: Status.DIVERGED,
    Outcome.ENDED: Status.STOPPED,
    Outcome.STOPPED: Status.STOPPED,
}


@dataclass
class Run:
    stepper: Stepper
    task: Task
    recorder: Recorder
    earlier: Result | None  # the result that it continues
    prox: Prox | None
    origin: Origin
    done: int = 0
    status: Status | None = None  # until it has ended

    def iterate(self, report: Watcher) -> Status:
        self.start()
        while self.status is None:
            self.end_block(*self.stepper.advance(*self.next_block()))
            self.tell(report)
        return self.status

    def tell(self, report: Watcher) -> None:
        """Between two blocks."""
        moment = None if self.status else Moment(self._gradient_norm, lambda: self.result(None))
        report(self.done, self._expected_updates(), moment)

    def start(self) -> None:
        stepper, self.done = self.stepper, self._first
        self._first_epoch = stepper.epochs - stepper.gradients
        self.recorder.use_step(self.task.step_rule.step)
        self.recorder.record_one(self.done, stepper.previous, stepper.x, 0, 0.0, stepper.logged)
        self.status = self._status(self._judge_start())

    def next_block(self) -> tuple[int, Indices]:
        """The arguments of the stepper's `advance`."""
        stepper, task, recorder, done = self.stepper, self.task, self.recorder, self.done
        longest = task.stopping.longest_block(done - self._first, stepper.clock.wall, self._seconds)
        if done >= task.step_rule.next_review:
            stepper.review(done)
            recorder.use_step(task.step_rule.step)
        by_epochs = self._traces_epochs
        # A generator's first batch is traced if it completes an epoch.
        self._traced_epoch = (
            next_due("geometric", int(stepper.epochs)) if by_epochs else stepper.epochs // 1 + 1
        )
        stepper.horizon = min(self._last_epoch, self._traced_epoch if by_epochs else math.inf)
        longest = min(longest, stepper.block, stepper.longest_block())
        until = int(min(self._last_update, done + longest, task.step_rule.next_review))
        self._traced = due("ends" if by_epochs else recorder.sampling, done, until, recorder.capacity)
        if len(self._traced) == recorder.capacity:
            until = int(self._traced[-1])
        return until - done, self._traced - done

    def end_block(self, made: int, kept: Kept) -> None:
        if count := len(kept.x):
            self.recorder.record(self._traced[:count], kept, self.stepper.threads)
        self.recorder.use_step(self.task.step_rule.step)
        self.done, stepper = self.done + made, self.stepper
        if self._traces_epochs and made and stepper.epochs >= self._traced_epoch:
            costs = stepper.gradients, stepper.clock.cpu
            self.recorder.record_one(self.done, stepper.previous, stepper.x, *costs, stepper.logged)
        self.status = self._status(stepper.outcome)

    @property
    def _traces_epochs(self) -> bool:
        """With batches the default trace is geometric in the epochs, since an entry costs about one."""
        return self.stepper.batched and self.recorder.sampling == "geometric"

    @property
    def _last_update(self) -> int:
        return self._first + self.task.limits.updates(self.stepper.batched, self.task.problem.row_count)

    @property
    def _last_epoch(self) -> float:
        return self.task.limits.last_epoch(self.stepper.batched, self._first_epoch)

    def _expected_updates(self) -> int:
        """By the end of the budget."""
        spent, epochs = self.stepper.epochs - self._first_epoch, self._last_epoch - self._first_epoch
        expected = self._first + (self.done - self._first) * epochs / spent if spent else math.inf
        return max(self.done, round(min(self._last_update, expected)))

    def result(self, status: Status | None) -> Result:
        """Without a status the run goes on, and continuing the result gives the trace of an unbroken run."""
        stepper, earlier, step_rule = self.stepper, self.earlier, self.task.step_rule
        recorder = self.recorder if status else self.recorder.copy()
        costs = stepper.gradients, stepper.clock.cpu
        added = recorder.record_one(self.done, stepper.previous, stepper.x, *costs, stepper.logged)
        trace = recorder.trace(*costs)
        error = recorder.relative_error(trace)
        if earlier:
            trace, joint = joined(earlier.trace, trace), len(earlier.trace) - 1
            if earlier._state and earlier._state.paused and len(trace) > joint + 1:
                trace = trace.taken(np.arange(len(trace)) != joint)
        state = State(step_rule, stepper.state(), paused=added and status is None)
        status = self._confirmed(trace) if status is Status.CONVERGED else (status or Status.STOPPED)
        rule = self._rule if status is Status.STOPPED and stepper.outcome is not Outcome.ENDED else None
        by_default_epochs = stepper.batched and self.task.limits.max_iter is None and not earlier
        result = Result(
            x=stepper.x.copy(),
            previous=stepper.previous.copy(),
            iterations=self.done,
            status=status,
            message=advice.ending(status, trace, self.task, stepper.hint, rule)
            + advice.nearness(status, trace, error, recorder.meter.reference, self.origin),
            cpu_time=stepper.clock.cpu,
            wall_time=stepper.clock.wall,
            gradients=stepper.gradients,
            gradient_norm=trace.gradient_norm[-1].item(),
            relative_error=error,
            step=stepper.step,
            method=stepper.method,
            trace=trace,
            prox=self.prox,
            threads=stepper.threads,
            lipschitz=step_rule.lipschitz,
            value_calls=stepper.value_calls,
            prox_calls=stepper.prox_calls,
            compiled=stepper.compiled,
            outer=self.origin.outer,
            outer_calls=stepper.outer_calls,
            stopped_by=rule._name if rule else None,
            _state=state,
            _origin=replace(self.origin, max_iter=None) if by_default_epochs else self.origin,
        )
        if earlier is None:
            return result
        return replace(result, **{cost: getattr(result, cost) + getattr(earlier, cost) for cost in COSTS})

    @property
    def _first(self) -> int:
        return self.earlier.iterations if self.earlier else 0

    @property
    def _seconds(self) -> float:
        """A result of `solve_many` has no time to add."""
        before = self.earlier.wall_time if self.earlier else 0.0
        return self.stepper.clock.wall + (before if before > 0 else 0.0)

    @property
    def _rule(self) -> Rule | None:
        return self.task.stopping.met(self._seconds)

    def _status(self, outcome: Outcome) -> Status | None:
        if outcome in _STATUS:
            return _STATUS[outcome]
        if self._rule:
            return Status.STOPPED
        spent = self.done >= self._last_update or self.stepper.epochs >= self._last_epoch
        return Status.MAX_ITER if spent else None

    def _judge_start(self) -> Outcome:
        """If it overflows, the stepper will find that, or a prox will mend it."""
        task, stopping, x, prox = self.task, self.task.stopping, self.stepper.x, self.task.prox()
        test = stopping.test_of_start(x, task.nonsmooth)
        code = judge(task.gradient, prox, test, None, task.step_rule.step, stopping.tol)(NO_GUARD, x, x)
        if code != Outcome.OVERFLOW:
            return stopping.outcome(code, x, task.nonsmooth)
        if test:  # which counts the iterates
            test.bound()(x, np.full(len(x), np.nan))
        return Outcome.RUNNING

    def _gradient_norm(self, least_step: float = 0.0) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self.recorder.meter.gradient_norms(self.stepper.x[np.newaxis], least_step)[0])

    def _confirmed(self, trace: Trace) -> Status:
        """`tol` can be met by rounding alone: if a square underflows, or a step is too short to move x.
        The gradient mapping does not grow with the step, so it is taken again with one that would."""
        task, x, tol = self.task, self.stepper.x, self.task.stopping.tol
        if not math.isfinite(trace.value[-1]):  # which may be due to g alone
            with np.errstate(all="ignore"):
                if not math.isfinite(task.problem.value(x)):
                    return Status.DIVERGED
        moving_step = min(100 * DOUBLE * norm(x) / tol, 1e100)
        doubtful = (task.nonsmooth and moving_step > task.step_rule.step) or tol < 1e-140
        if doubtful and not self._gradient_norm(moving_step) < 2 * tol:
            return Status.STALLED
        return Status.CONVERGED


def remeasured(earlier: Result, origin: Origin) -> Result:
    """For a run that continues it with these arguments, so that no column changes its meaning halfway."""
    trace, truth = earlier.trace, earlier._origin.truth if earlier._origin else None
    if origin.min_value is not None:
        trace = replace(trace, gap=trace.value - origin.min_value)
    if truth is not None and not np.array_equal(truth, np.asarray(origin.truth)):
        trace = replace(trace, metrics=trace.metrics | {"error": np.full(len(trace), np.nan)})
    return replace(earlier, trace=trace)


def paused(result: Result, trace: str | int) -> Result:
    """For `resume`, so that the whole trace is that of an unbroken run."""
    assert result._state
    done = result.iterations
    traced = done == 0 or len(due(check_sampling(trace), done - 1, done)) > 0
    return replace(result, _state=replace(result._state, paused=not traced))
