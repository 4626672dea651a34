"""What `select` and `regularise` share: their arguments checked, a route timed and traced, and its result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.engine.metrics import Meter, metrics_of
from triga_lab.engine.progress import Progress, reporter
from triga_lab.engine.recorder import Recorder, next_due
from triga_lab.engine.result import Result
from triga_lab.engine.state import Origin
from triga_lab.kernels.clocks import Clock, clocks, untimed
from triga_lab.linalg.krylov import Watch
from triga_lab.problems.base import Problem, Reference
from triga_lab.problems.nonsmooth import nonsmooth_of
from triga_lab.problems.outer_objective import norm_of, outer_of
from triga_lab.selection.stages import Answer

_Result = TypeVar("_Result", bound=Result)


class TracedSelection:
    """Call `record`, `run` and `result`, in that order.

    Iterates are recorded as the gradients mount up. They are not consecutive, so the velocity is NaN.
    """

    def __init__(self, problem: Problem, outer: Any, prox: Any, max_iter: Any, **measured: Any):
        """`measured` are `metrics`, `truth`, `reference` and `min_value`."""
        self.problem, self._prox, self.nonsmooth = problem, prox, nonsmooth_of(prox, problem)
        self.budget = arguments.integer("max_iter", max_iter, least=1)
        self.outer = outer_of(outer, problem) or norm_of(problem)
        if obstacle := self.outer.obstacle(self.nonsmooth):
            raise ValueError(obstacle)
        anchor = self.outer.anchor
        self.start = self.nonsmooth.project(anchor) if self.nonsmooth else anchor
        self._origin = Origin(problem, anchor, None, self.budget, outer=outer).measuring(
            problem.dim, **measured
        )
        self._clock = Clock()

    def record(self, known: Reference, trace: str | int, keep_iterates: bool, step: float = 1.0) -> None:
        """Begin the trace, or begin it again. `step` is that of the gradient mapping."""
        problem, origin = self.problem, self._origin
        own, gradient = metrics_of(origin.metrics, origin.truth), problem.gradient_routine()
        meter = Meter(problem, gradient, self.nonsmooth, known, own, origin.min_value, self.outer)
        meter.try_at(self.start)
        self._recorder = Recorder(meter, "geometric" if trace == "all" else trace, keep_iterates)
        self._recorder.use_step(step)
        self._due = next_due(self._recorder.sampling, 0)
        self._held = 0, self.outer.anchor, 0.0  # recorded late, because the answer may come at the same count

    def run(self, name: str, progress: bool | Progress, route: Callable[[Watch], Answer]) -> Answer:
        with reporter(progress, name) as self._report, self._clock.running():
            self._began = clocks()[0]
            return route(self._watch)

    def report(self, gradients: int) -> None:
        """For a route that has no iterate to show."""
        untimed(lambda: self._report(gradients, self.budget))

    def result(self, answer: Answer, message: str, kind: type[_Result], **more: Any) -> _Result:
        if self._held[0] < answer.gradients:
            self._record(*self._held)
        self._record(answer.gradients, answer.x, 0.0)
        trace = self._recorder.trace(answer.gradients, self._clock.cpu)
        trace = trace if answer.unique else replace(trace, distance=None)
        if self._origin.truth is not None:
            message += f" The relative error to the truth is {trace['error'][-1]:.2g}."
        return kind(
            x=answer.x.copy(),
            previous=answer.x.copy(),
            iterations=answer.gradients,
            status=answer.status,
            message=message,
            cpu_time=self._clock.cpu,
            wall_time=self._clock.wall,
            gradients=answer.gradients,
            gradient_norm=trace.gradient_norm[-1].item(),
            relative_error=self._recorder.relative_error(trace) if answer.unique else None,
            step=None,
            method=None,
            trace=trace,
            prox=self._prox,
            outer=self._origin.outer,
            route=answer.route,
            error_estimate=answer.error,
            _origin=self._origin,
            **more,
        )

    def cautions(self, result: Result) -> Iterator[str]:
        return self._recorder.meter.cautions(result.trace)

    def _watch(self, gradients: int, x: Vector) -> None:
        if gradients >= self._due:
            held, self._held = self._held, (gradients, x.copy(), clocks()[0] - self._began)
            self._due = next_due(self._recorder.sampling, gradients)
            untimed(lambda: self._record(*held))
        self.report(gradients)

    def _record(self, gradients: int, x: Vector, cpu_time: float) -> None:
        self._recorder.record_one(gradients, np.full_like(x, np.nan), x, gradients, cpu_time)
