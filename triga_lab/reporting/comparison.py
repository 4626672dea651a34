"""Arrange any set of runs so that like is compared with like."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from triga_lab.analysis.profiles import DataProfile, Profile, data_profile, performance_profile
from triga_lab.analysis.ranking import summary_keys
from triga_lab.engine.advice import FAR
from triga_lab.reporting.judging import Judge, whole, without_minimiser
from triga_lab.reporting.tables import Table
from triga_lab.tracking.naming import problem_labels, solver_labels
from triga_lab.tracking.record import FAILED, FINISHED, Record

Grid = dict[str, dict[str, Record]]  # by problem, then by solver
_COSTS = {"CPU time": "cpu_time", "iterations": "iterations", "gradients": "gradients"}


def current(records: Sequence[Record]) -> list[Record]:
    """The ended run that a sweep named last: of each setting, and then of each solver on each problem."""
    ended = sorted(
        (run for run in records if run.state in (FINISHED, FAILED) and "algo" in run.params),
        key=lambda run: run.named,
    )
    timed = {run.origin: run for run in ended if run.timed}  # an untimed twin does not displace one
    ended = [timed.get(run.origin, run) if run.state == FINISHED else run for run in ended]
    latest = list({run.own("setting") or run.run_id: run for run in ended}.values())
    return [run for row in grid_of(latest).values() for run in row.values()]


def grid_of(records: Sequence[Record]) -> Grid:
    grid: Grid = {}
    for problem, solver, run in zip(problem_labels(records), solver_labels(records), records, strict=True):
        row = grid.setdefault(problem, {})
        if solver not in row or row[solver].named <= run.named:
            row[solver] = run
    return grid


@dataclass(frozen=True)
class Comparison:
    """Problems on each of which exactly these solvers ran. A run that was never made is no failure."""

    solvers: list[str]
    grid: Grid

    def profiles(self, judge: Judge) -> dict[str, Profile]:
        """There is none of time if a run that was solved has no time."""
        tables = {title: self._costs(judge, key) for title, key in _COSTS.items()}
        return {
            title: performance_profile(costs)
            for title, costs in tables.items()
            if not any(math.isnan(cost) for column in costs.values() for cost in column)
        }

    def data_profile(self, judge: Judge) -> DataProfile:
        return data_profile(self._costs(judge, "gradients"))

    def _costs(self, judge: Judge, cost: str) -> dict[str, list[float]]:
        return {
            solver: [judge.cost(row[solver], cost) for row in self.grid.values()] for solver in self.solvers
        }

    def table(self, judge: Judge) -> Table:
        """A row for each solver. If a metric's values decide, the one that wins most often comes first."""
        ranking = judge.ranking
        runs = {solver: [row[solver] for row in self.grid.values()] for solver in self.solvers}
        losses = {solver: [judge.loss(run, "gradients") for run in runs[solver]] for solver in runs}
        least = [min(column) for column in zip(*losses.values(), strict=True)]
        wins = {
            s: sum(loss == best < math.inf for loss, best in zip(losses[s], least, strict=True)) for s in runs
        }

        noisy = without_minimiser([run for own in runs.values() for run in own])

        def row(solver: str) -> dict[str, Any]:
            own = runs[solver]
            errors = _known(own, "relative_error")
            cells: dict[str, Any] = {"solver": solver, "runs": len(own)}
            if ranking.by_value:
                name, best, when = summary_keys(ranking.criterion)
                cells["wins"] = wins[solver]
                cells[f"median last {name}"] = _median([judge.last(run, name) for run in own])
                cells[f"median best {name}"] = _median(_known(own, best))
                cells["median best at"] = whole(_median(_known(own, when)), when)
            cells["converged"] = sum(run.converged for run in own)
            about_minimiser = {
                "x* known": len(errors),
                f"within {FAR:.0%} of x*": sum(error <= FAR for error in errors) if errors else None,
                "median rel. error": _median(errors),
            }
            cells |= {} if noisy else about_minimiser
            if ranking.accuracy is not None:
                middle = statistics.median(losses[solver])
                cells["solved"], cells["fewest gradients"] = sum(map(judge.solved, own)), wins[solver]
                cells["median gradients"] = round(middle) if middle < math.inf else None
            return cells

        order = self.solvers
        if ranking.by_value:
            order = sorted(order, key=lambda solver: (-wins[solver], statistics.median(losses[solver])))
        return Table.of_dicts([row(solver) for solver in order])


def _known(runs: Sequence[Record], key: str) -> list[float]:
    return [value for run in runs if (value := run.metric(key)) is not None]


def _median(values: Sequence[float]) -> float | None:
    return statistics.median(values) if values else None


def comparisons(grid: Grid) -> list[Comparison]:
    """A problem or a solver with no finished run at all, such as a mistyped one, is left out."""
    finished = [(p, s) for p, row in grid.items() for s, run in row.items() if run.state == FINISHED]
    solvers = {solver for _, solver in finished}
    groups: dict[frozenset[str], Comparison] = {}
    for problem in dict.fromkeys(problem for problem, _ in finished):
        row = {solver: run for solver, run in grid[problem].items() if solver in solvers}
        groups.setdefault(frozenset(row), Comparison(list(row), {})).grid[problem] = row
    return sorted(groups.values(), key=lambda group: -len(group.grid))
