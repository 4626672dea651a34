"""`solve_many`: a grid of runs on one problem, which may share a change of basis, or each pass over A."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, norm
from triga_lab.engine.budget import budget_of
from triga_lab.engine.compiled import CompiledStepper
from triga_lab.engine.driver import Run, paused
from triga_lab.engine.kinds import runs_compiled
from triga_lab.engine.metrics import metrics_of, with_problem
from triga_lab.engine.progress import Moment, Progress, Watcher, reporter
from triga_lab.engine.recorder import check_memory, check_sampling
from triga_lab.engine.result import Result, Status, without_time
from triga_lab.engine.state import Origin
from triga_lab.engine.stopping import Discrepancy, descriptions, rules_of
from triga_lab.engine.together import Entry, Together, has_lanes
from triga_lab.errors import warn
from triga_lab.methods import Method
from triga_lab.problems.base import Problem, Reference, check_problem
from triga_lab.problems.bases import Change, change_for
from triga_lab.problems.least_squares import Diagonal
from triga_lab.problems.linear import LinearModel
from triga_lab.problems.nonsmooth import nonsmooth_of
from triga_lab.problems.outer_objective import outer_of
from triga_lab.selection.reference import reference_for
from triga_lab.solver.solve import conclude, prepare, solve

_EACH = ("step", "step_factor", "resume")
_MEASURED = ("metrics", "truth", "reference", "min_value")
_NOTICEABLE = 0.02  # a share of the gradient norm, from which its rounding errors can change a status
_GROWTH = 1e5  # of the velocity, beyond which rounding errors decide where a run ends


def solve_many(
    problem: Problem, methods: Iterable[Method], *, progress: bool | Progress = True, **options: Any
) -> list[Result]:
    """What `solve` gives for each method, to rounding, and often many times sooner.

    Parameters
    ----------
    problem : Problem
        The convex function f, which all runs share.
    methods : list of Method
        One for each run, such as a method with each setting of a grid.
    progress : bool or callable, default True
        As for `solve`, but it counts runs.
    **options
        The keywords of `solve`. `step`, `step_factor` and `resume` may be lists, with an entry for each
        method.

    Returns
    -------
    list of Result
        The work is not each method's own, so all times are NaN.

    Examples
    --------
    >>> from triga_lab import Quadratic, Scaled, Triga, solve_many
    >>> grid = [Triga(Scaled(p)) for p in (1, 1.5, 1.95)]
    >>> results = solve_many(Quadratic(1), grid, x0=[3, 0], max_iter=2000)
    >>> [str(result.status) for result in results]
    ['max_iter', 'max_iter', 'converged']
    """
    check_problem(problem)
    if not isinstance(methods, Iterable) or isinstance(methods, str | dict):
        raise TypeError(f"methods must be a list of methods, got {methods!r:.60}")
    listed = list(methods)
    with reporter(progress, "solve_many") as report:
        found = grid_runs(problem, listed, options, report)
    for category, message in dict.fromkeys(warning for _, caught in found for warning in caught):
        warnings.warn(message, category, stacklevel=2)
    return [result for result, _ in found]


Warnings = list[tuple[type[Warning], str]]


class GridWatcher(Protocol):
    """Is told of the runs of a grid, each by its index, while the grid is solved."""

    def running(self, index: int, moment: Moment) -> None: ...

    def ended(self, index: int, result: Result, warned: Warnings) -> None:
        """Called once another run has made a block of updates, and so not for the last to end."""


class _RunWatcher(Watcher):
    def __init__(self, grid: "_Grid", index: int):
        self._grid, self._index = grid, index

    def __call__(self, done: int, total: int, moment: Moment | None = None) -> None:
        self._grid.between_blocks(self._index, moment)


def grid_runs(
    problem: Problem,
    methods: Sequence[Method],
    options: dict[str, Any],
    report: Progress,
    watcher: GridWatcher | None = None,
) -> list[tuple[Result, Warnings]]:
    """Each result, with its warnings."""
    grid = _Grid(problem, methods, options, report, watcher)
    compiled = [i for i in range(len(methods)) if grid.may_share(i)]
    if grid.may_change_basis and (change := change_for(problem)):
        grid.change_basis_if_it_pays(change, compiled)
    if isinstance(problem, LinearModel) and has_lanes(problem):
        grid.solve_together(problem, [i for i in compiled if i not in grid.ended])
    for i in range(len(methods)):
        if i not in grid.ended:
            grid.finish(i, grid.run(i, **grid.going_on(i)))
    return [(without_time(grid.ended[i]), list(dict.fromkeys(grid.warnings[i]))) for i in range(len(methods))]


def saving(problem: Problem, change: Change) -> float:
    """The multiplications that an update saves in the other basis."""
    speed = 2.5 if getattr(problem, "layout", "") == "dense" else 1  # of its multiplications
    return problem.gradient_work / speed - change.gradient_work


class _Grid:
    def __init__(
        self,
        problem: Problem,
        methods: Sequence[Method],
        options: dict[str, Any],
        report: Progress,
        watcher: GridWatcher | None,
    ):
        bound = inspect.signature(solve).bind(problem, None, **options)
        bound.apply_defaults()
        self._options: dict[str, Any] = bound.kwargs | {"progress": self.between_blocks}
        self._watcher, self._untold = watcher, list[int]()
        self._problem, self._methods, self._report = problem, methods, report
        limits = budget_of(self._options["max_iter"], self._options["max_epochs"])
        self._budget = limits.planned(1)
        self._own: list[dict[str, Any]] = [{"progress": _RunWatcher(self, i)} for i in range(len(methods))]
        for key in _EACH:
            each = self._options[key]
            if isinstance(each, list | tuple) or np.ndim(each):
                if len(each) != len(methods):
                    raise ValueError(
                        f"{key} must have one entry for each of {len(methods)} methods, got {len(each)}"
                    )
                for own, value in zip(self._own, each, strict=True):
                    own[key] = value
        given = self._options
        sampling, kept = check_sampling(given["trace"]), problem.dim if given["keep_iterates"] else 0
        may_end_early = any(given[key] for key in ("tol", "stop", "callback"))
        warn(check_memory(sampling, self._budget, kept, len(methods), certain=not may_end_early))
        if given["resume"] is None and given["reference"] is True:  # a resumed run may bring its own prox
            nonsmooth, outer = nonsmooth_of(given["prox"], problem), outer_of(given["outer"], problem)
            given["reference"] = reference_for(problem, nonsmooth, True, self._budget, outer)
        self.may_change_basis = all(
            given[key] is None for key in ("prox", "outer", "stop", "callback", "resume")
        )
        start = arguments.start("x0", given["x0"], problem.dim)
        stop, measured = descriptions(rules_of(given["stop"])), (given[key] for key in _MEASURED)
        self._origin = Origin(
            problem, start, given["tol"], self._budget, stop=stop, outer=given["outer"]
        ).measuring(problem.dim, *measured)
        self.ended: dict[int, Result] = {}
        self.warnings: list[Warnings] = [[] for _ in methods]
        self._begun: dict[int, Result] = {}
        self._admitted: dict[tuple[int, int], bool] = {}

    def may_share(self, i: int) -> bool:
        return runs_compiled(self._methods[i]) and self._options["max_epochs"] is None

    @contextmanager
    def _listening(self, i: int) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        self.warnings[i] += [(warning.category, str(warning.message)) for warning in caught]

    def run(self, i: int, problem: Problem | None = None, **changes: Any) -> Result:
        with self._listening(i):
            return solve(problem or self._problem, self._methods[i], **self._options | self._own[i] | changes)

    def going_on(self, i: int) -> dict[str, Any]:
        """The options that continue a run, if it has been begun."""
        if (begun := self._begun.pop(i, None)) is None:
            return {}
        left = self._budget - begun.iterations
        return {"resume": paused(begun, self._options["trace"]), "x0": None, "x1": None, "max_iter": left}

    def solve_together(self, problem: LinearModel, runs: list[int]) -> None:
        """Those of the runs whose updates call none of the user's functions, which may keep a state."""
        given = self._options
        if not all(isinstance(rule, Discrepancy) for rule in rules_of(given["stop"], given["callback"])):
            return
        entries = [
            Entry(
                partial(self._prepare, i),
                partial(self._conclude, i),
                partial(self._listening, i),
                _RunWatcher(self, i),
            )
            for i in runs
            if self._built_in(i)
        ]
        Together(problem, entries, given["progress"]).carry_out()

    def _built_in(self, i: int) -> bool:
        """Whether its prox and its outer objective are."""
        given = self._options | self._own[i]
        prox, outer = (
            getattr(given["resume"], key, None) if given[key] is None else given[key]
            for key in ("prox", "outer")
        )
        key = id(prox), id(outer)  # admitting a user's prox calls it, so that is done once
        if key not in self._admitted:
            self._admitted[key] = _need_no_python(self._problem, prox, outer)
        return self._admitted[key]

    def _prepare(self, i: int) -> Run:
        options = self._options | self._own[i] | self.going_on(i)
        del options["progress"]
        run, cautions = prepare(CompiledStepper, self._problem, self._methods[i], **options)
        warn(cautions)
        return run

    def _conclude(self, i: int, run: Run) -> None:
        result, cautions = conclude(run)
        warn(cautions)
        self.finish(i, result)

    def finish(self, i: int, result: Result) -> None:
        if self._options["resume"] is None and self.may_share(i):
            result = replace(result, _origin=replace(self._origin, method=self._methods[i]))
        self.ended[i] = result
        self._untold.append(i)
        self._report(len(self.ended), len(self._methods))

    def between_blocks(self, running: int = 0, moment: Moment | None = None) -> None:
        """By now, a run that has ended has given all its warnings."""
        self._report(len(self.ended), len(self._methods))
        if self._watcher is None:
            return
        while self._untold:
            i = self._untold.pop(0)
            self._watcher.ended(i, without_time(self.ended[i]), list(dict.fromkeys(self.warnings[i])))
        if moment:
            self._watcher.running(running, moment)

    def change_basis_if_it_pays(self, change: Change, runs: list[int]) -> None:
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
                self._solve_in_basis(change, [i for i in runs if i not in self.ended])
                return

    def _solve_in_basis(self, change: Change, runs: list[int]) -> None:
        options, dim, known = self._options, self._problem.dim, self._options["reference"]
        vectors = {
            key: arguments.vector(key, options[key], dim)
            for key in ("x0", "x1", "truth", "reference")
            if not isinstance(options[key], bool | Reference | None)
        }
        found = [known.x] if isinstance(known, Reference) and known.x is not None else []
        changed, basis = change.make([*vectors.values(), *found])
        changes: dict[str, Any] = {key: basis @ vector for key, vector in vectors.items()}
        if found:
            changes["reference"] = replace(known, x=basis @ known.x)
        changes["metrics"] = {
            name: replace(metric, function=_through(basis, with_problem(metric.function, self._problem)))
            for name, metric in metrics_of(options["metrics"]).items()
        }
        ends = options["trace"] == "ends"  # but the checks below need to see more of the run
        changes["trace"] = "geometric" if ends else options["trace"]
        size = max((norm(vectors[key]) for key in ("x0", "x1") if key in vectors), default=0.0)
        for i in runs:
            result = self.run(i, changed, **changes)
            # A run that blows up carries its rounding errors into every direction. Only `solve` has the same.
            calm = result.trace.velocity.max() <= _GROWTH * (size + norm(result.x))
            if result.status is Status.DIVERGED or not calm:
                continue
            errors = norm(self._problem.gradient(result.x @ basis) - changed.gradient(result.x) @ basis)
            noticeable = _NOTICEABLE * max(options["tol"], result.trace.gradient_norm.min())
            if options["tol"] and errors > noticeable:
                continue
            trace = result.trace.taken(np.unique([0, len(result.trace) - 1])) if ends else result.trace
            trace = replace(trace, iterates=None if trace.iterates is None else trace.iterates @ basis)
            self._begun.pop(i, None)
            self.finish(i, replace(result, x=result.x @ basis, previous=result.previous @ basis, trace=trace))


def _need_no_python(problem: Problem, prox: Any, outer: Any) -> bool:
    """Whether kernels alone compute this prox and this outer objective."""
    omega = outer_of(outer, problem)
    smooth, psi = (omega.smooth, omega.nonsmooth) if omega else (None, None)
    if not all(part.separable for part in (nonsmooth_of(prox, problem), psi) if part):
        return False
    if isinstance(smooth, LinearModel):
        return not smooth.matrix_free
    return smooth is None or isinstance(smooth, Diagonal)


def _through(basis: Rows, function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda z: function(z @ basis)
