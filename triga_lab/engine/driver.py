"""A run under way: blocks of updates, the trace, and the result at any moment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from triga_lab.arrays import Vector, norm
from triga_lab.engine.advice import explain, selection
from triga_lab.engine.progress import Moment, Watcher
from triga_lab.engine.recorder import Recorder
from triga_lab.engine.result import COSTS, Origin, Result, Status
from triga_lab.engine.stepper import Stepper, Task
from triga_lab.engine.trace import joined
from triga_lab.kernels.rules import Outcome
from triga_lab.problems.base import Reference
from triga_lab.proxes import Prox

Callback = Callable[[int, Vector], Any]
_ENDINGS = {
    Outcome.STATIONARY: Status.CONVERGED,
    Outcome.OVERFLOW: Status.DIVERGED,
    Outcome.ENDED: Status.STOPPED,
}


@dataclass
class Run:
    stepper: Stepper
    task: Task
    recorder: Recorder
    reference: Reference
    earlier: Result | None  # the result that it continues
    prox: Prox | None
    origin: Origin | None
    done: int = 0

    def iterate(self, report: Watcher, callback: Callback | None, every: int) -> Status:
        stepper, task, recorder = self.stepper, self.task, self.recorder
        done = self.done = self.earlier.iterations if self.earlier else 0
        budget, status = done + task.budget, None
        moment = Moment(self._stationarity, lambda: self.result(None))
        recorder.use_step(task.rule.step)
        recorder.record_one(done, stepper.previous, stepper.x, 0, 0.0)
        if task.tol and self._stationarity() < task.tol:
            # With a long step the gradient mapping is small also outside the constraints.
            status = Status.CONVERGED if task.nonsmooth is None or task.nonsmooth.admits(stepper.x) else None
        while status is None and done < budget:
            until = min(budget, done + stepper.block, done + every - done % every if callback else budget)
            due = recorder.due(done, until)
            if len(due) == recorder.capacity:
                until = int(due[-1])
            block = stepper.advance(until - done, due - done)
            if count := len(block.after):
                recorder.record(due[:count], *block[1:], threads=stepper.threads)
            made = block.made
            del block  # on a wide problem its iterates weigh as much as the matrix
            recorder.use_step(task.rule.step)
            done = self.done = done + made
            status = _ENDINGS.get(stepper.outcome)
            if callback and made and done % every == 0 and callback(done, stepper.x.copy()):
                status = status or Status.STOPPED
            report(done, budget, moment if status is None and done < budget else None)
        return self._confirmed() if status is Status.CONVERGED else status or Status.MAX_ITER

    def result(self, status: Status | None) -> Result:
        """Without a status the run goes on, and continuing the result gives the trace of an unbroken run."""
        stepper, earlier, rule = self.stepper, self.earlier, self.task.rule
        recorder = self.recorder if status else self.recorder.copy()
        added = recorder.record_one(
            self.done, stepper.previous, stepper.x, stepper.gradients, stepper.clock.cpu
        )
        trace = recorder.trace(stepper.gradients, stepper.clock.cpu)
        if earlier:
            trace, joint = joined(earlier.trace, trace), len(earlier.trace) - 1
            if earlier._paused and len(trace) > joint + 1:
                trace = trace.taken(np.arange(len(trace)) != joint)
        paused, status = added and status is None, status or Status.STOPPED
        message = explain(status, trace, self.task, stepper.hint, stepper.outcome is Outcome.ENDED)
        result = Result(
            x=stepper.x.copy(),
            previous=stepper.previous.copy(),
            iterations=self.done,
            status=status,
            message=message + selection(status, recorder.relative_error, self.reference),
            cpu_time=stepper.clock.cpu,
            wall_time=stepper.clock.wall,
            gradients=stepper.gradients,
            gradient_norm=recorder.last("gradient_norm"),
            relative_error=recorder.relative_error,
            step=stepper.step,
            method=stepper.method,
            trace=trace,
            prox=self.prox,
            threads=stepper.threads,
            lipschitz=rule.lipschitz,
            value_calls=stepper.value_calls,
            prox_calls=stepper.prox_calls,
            compiled=stepper.compiled,
            _memory=stepper.memory,
            _rule=rule,
            _paused=paused,
            _origin=self.origin,
        )
        if earlier is None:
            return result
        return replace(result, **{cost: getattr(result, cost) + getattr(earlier, cost) for cost in COSTS})

    def _stationarity(self, least_step: float = 0.0) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self.recorder.stationarity(self.stepper.x[np.newaxis], least_step)[0])

    def _confirmed(self) -> Status:
        """The rule can be met by rounding alone: if a square underflows, or a step is too short to move x.
        The gradient mapping does not grow with the step, so it is taken again with one that would."""
        task, x = self.task, self.stepper.x
        with np.errstate(all="ignore"):
            if not np.isfinite(task.problem.values_at(x[np.newaxis])[0]):
                return Status.DIVERGED
            felt = min(100 * np.finfo(float).eps * norm(x) / task.tol, 1e100)
        doubtful = (task.nonsmooth and felt > task.rule.step) or task.tol < 1e-140
        return (
            Status.STALLED if doubtful and not self._stationarity(felt) < 2 * task.tol else Status.CONVERGED
        )
