"""Arrange any set of runs so that like is compared with like."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from triga_lab.analysis.profiles import DataProfile, Profile, data_profile, performance_profile
from triga_lab.engine.advice import FAR
from triga_lab.reporting.judging import Judge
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
    timed = {run.own("identity"): run for run in ended if run.timed}  # an untimed twin does not displace one
    ended = [timed.get(run.own("identity"), run) if run.state == FINISHED else run for run in ended]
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

    def _costs(self, judge: Judge, metric: str) -> dict[str, list[float]]:
        return {
            solver: [judge.cost(row[solver], metric) for row in self.grid.values()] for solver in self.solvers
        }

    def table(self, judge: Judge) -> Table:
        header = ["solver", "runs", "converged", "x* known", f"within {FAR:.0%} of x*", "median rel. error"]
        rows, costs = [], self._costs(judge, "gradients")
        least = [min(column) for column in zip(*costs.values(), strict=True)]
        for solver in self.solvers:
            runs = [row[solver] for row in self.grid.values()]
            errors = [run.metrics["relative_error"] for run in runs if "relative_error" in run.metrics]
            converged = sum(run.status == "converged" for run in runs)
            near = sum(error <= FAR for error in errors) if errors else None
            median = statistics.median(errors) if errors else None
            rows.append([solver, len(runs), converged, len(errors), near, median])
            if judge.ranking.criterion != "gradient":
                wins = sum(cost == best < math.inf for cost, best in zip(costs[solver], least, strict=True))
                middle = statistics.median(costs[solver])
                rows[-1] += [sum(map(judge.solved, runs)), wins, round(middle) if middle < math.inf else None]
        if judge.ranking.criterion != "gradient":
            header += ["solved", "fewest gradients", "median gradients"]
        return Table(header, rows)


def comparisons(grid: Grid) -> list[Comparison]:
    """A problem or a solver with no finished run at all, such as a mistyped one, is left out."""
    finished = [(p, s) for p, row in grid.items() for s, run in row.items() if run.state == FINISHED]
    solvers = {solver for _, solver in finished}
    groups: dict[frozenset[str], Comparison] = {}
    for problem in dict.fromkeys(problem for problem, _ in finished):
        row = {solver: run for solver, run in grid[problem].items() if solver in solvers}
        groups.setdefault(frozenset(row), Comparison(list(row), {})).grid[problem] = row
    return sorted(groups.values(), key=lambda group: -len(group.grid))
