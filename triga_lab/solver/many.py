"""`solve_many`: a grid of runs on one problem, which may share a change of basis."""

import inspect
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import norm
from triga_lab.engine.kinds import runs_compiled
from triga_lab.engine.progress import Progress, reporter
from triga_lab.engine.recorder import paused
from triga_lab.engine.result import Origin, Result, Status
from triga_lab.methods import Method
from triga_lab.problems.base import Problem, check_problem
from triga_lab.problems.bases import Change, change_for
from triga_lab.problems.nonsmooth import nonsmooth_of
from triga_lab.selection.reference import reference_for
from triga_lab.solver.solve import solve

_EACH = ("step", "step_factor", "resume")
_FELT = 0.02  # a share of the gradient norm, from which its rounding errors can change a status
_GROWTH = 1e5  # of the velocity, beyond which rounding errors decide where a run ends


def solve_many(
    problem: Problem, methods: Iterable[Method], *, progress: bool | Progress = True, **options: Any
) -> list[Result]:
    """What `solve` gives for each method, to rounding, and often many times sooner.

    It takes `solve`'s keywords. `step`, `step_factor` and `resume` may be lists, with an entry for each
    method. `progress` counts runs. The work is not each method's own, so all times are NaN.
    """
    check_problem(problem)
    if not isinstance(methods, Iterable) or isinstance(methods, str | dict):
        raise TypeError(f"methods must be a list of methods, got {methods!r:.60}")
    listed = list(methods)
    with reporter(progress, "solve_many") as report:
        found = grid_runs(problem, listed, options, report)
    for category, message in dict.fromkeys(warning for _, heard in found for warning in heard):
        warnings.warn(message, category, stacklevel=2)
    return [result for result, _ in found]


Heard = list[tuple[type[Warning], str]]


def grid_runs(
    problem: Problem, methods: Sequence[Method], options: dict[str, Any], report: Progress
) -> list[tuple[Result, Heard]]:
    """Each result, with its warnings."""
    grid = _Grid(problem, methods, options, report)
    turning = [i for i, method in enumerate(methods) if runs_compiled(method)]
    if grid.may_turn and (change := change_for(problem)):
        grid.turn_if_it_pays(change, turning)
    for i in range(len(methods)):
        if i not in grid.ended:
            grid.finish(i, grid.go_on(i))
    return [(without_time(grid.ended[i]), list(dict.fromkeys(grid.heard[i]))) for i in range(len(methods))]


def saving(problem: Problem, change: Change) -> float:
    """The multiplications that an update saves in the other basis."""
    return (
        problem.gradient_work / (2.5 if getattr(problem, "layout", "") == "dense" else 1)
        - change.gradient_work
    )


class _Grid:
    def __init__(
        self, problem: Problem, methods: Sequence[Method], options: dict[str, Any], report: Progress
    ):
        bound = inspect.signature(solve).bind(problem, None, **options)
        bound.apply_defaults()
        self._options: dict[str, Any] = bound.kwargs | {
            "progress": lambda *_: report(len(self.ended), len(methods))
        }
        self._problem, self._methods, self._report = problem, methods, report
        self._budget = arguments.integer("max_iter", self._options["max_iter"])
        self._own: list[dict[str, Any]] = [{} for _ in methods]
        for key in _EACH:
            if isinstance(given := self._options[key], list | tuple) or np.ndim(given):
                if len(given) != len(methods):
                    raise ValueError(
                        f"{key} must have one entry for each of {len(methods)} methods, got {len(given)}"
                    )
                for own, value in zip(self._own, given, strict=True):
                    own[key] = value
        nonsmooth = nonsmooth_of(self._options["prox"], problem.dim)
        if self._options["resume"] is None:  # else each run may bring its own prox
            self._options["reference"] = reference_for(
                problem, nonsmooth, self._options["reference"], self._budget
            )
        self.may_turn = all(self._options[key] is None for key in ("prox", "callback", "resume"))
        self.ended: dict[int, Result] = {}
        self.heard: list[Heard] = [[] for _ in methods]
        self._begun: dict[int, Result] = {}

    def run(self, i: int, problem: Problem | None = None, **changes: Any) -> Result:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = solve(
                problem or self._problem, self._methods[i], **self._options | self._own[i] | changes
            )
        self.heard[i] += [(warning.category, str(warning.message)) for warning in caught]
        return result

    def go_on(self, i: int) -> Result:
        if (begun := self._begun.pop(i, None)) is None:
            return self.run(i)
        left = self._budget - begun.iterations
        return self.run(i, resume=paused(begun, self._options["trace"]), x0=None, x1=None, max_iter=left)

    def finish(self, i: int, result: Result) -> None:
        if self._options["resume"] is None:
            start = arguments.vector(
                "x0", np.zeros(len(result.x)) if self._options["x0"] is None else self._options["x0"], None
            )
            result = replace(result, _origin=Origin(self._problem, start, self._options["tol"], self._budget))
        self.ended[i] = result
        self._report(len(self.ended), len(self._methods))

    def turn_if_it_pays(self, change: Change, runs: list[int]) -> None:
        """How long the runs are is not known beforehand. So they are begun as they are, in a scattered
        order, until enough of them have shown that the rest would repay the set-up twice over."""
        if (gain := saving(self._problem, change)) <= 0:
            return
        runs = [runs[i] for i in np.argsort(np.arange(len(runs)) * 0.618 % 1)]
        needed = max(1, len(runs) // 16)
        for tried, i in enumerate(runs):
            waiting = len(self._begun) + len(runs) - tried
            enough = math.ceil(2 * change.setup / gain / waiting * (tried + 1) / (len(self._begun) + 1))
            if enough >= self._budget:
                return
            result = self.run(i, max_iter=enough)
            if result.status is Status.MAX_ITER:
                self._begun[i] = result
            else:
                self.finish(i, result)
            if len(self._begun) >= needed:
                self._turn(change, [i for i in runs if i not in self.ended])
                return

    def _turn(self, change: Change, runs: list[int]) -> None:
        options, dim, known = self._options, self._problem.dim, self._options["reference"]
        starts = {
            key: arguments.vector(key, options[key], dim) for key in ("x0", "x1") if options[key] is not None
        }
        turned, basis = change.make([*starts.values(), *([] if known.x is None else [known.x])])
        changes: dict[str, Any] = {key: basis @ start for key, start in starts.items()}
        changes["reference"] = known if known.x is None else replace(known, x=basis @ known.x)
        changes["trace"] = "geometric" if (ends := options["trace"] == "ends") else options["trace"]
        size = max(map(norm, starts.values()), default=0.0)
        for i in runs:
            result = self.run(i, turned, **changes)
            # A run that blows up carries its rounding errors into every direction. Only `solve` has the same.
            if result.status is Status.DIVERGED or not result.trace.velocity.max() <= _GROWTH * (
                size + norm(result.x)
            ):
                continue
            errors = norm(self._problem.gradient(result.x @ basis) - turned.gradient(result.x) @ basis)
            if options["tol"] and errors > _FELT * max(options["tol"], result.trace.gradient_norm.min()):
                continue
            trace = result.trace.taken(np.unique([0, len(result.trace) - 1])) if ends else result.trace
            trace = replace(trace, iterates=None if trace.iterates is None else trace.iterates @ basis)
            self._begun.pop(i, None)
            self.finish(i, replace(result, x=result.x @ basis, previous=result.previous @ basis, trace=trace))


def without_time(result: Result) -> Result:
    trace = replace(result.trace, cpu_time=np.full(len(result.trace), np.nan))
    return replace(result, cpu_time=math.nan, wall_time=math.nan, trace=trace)
