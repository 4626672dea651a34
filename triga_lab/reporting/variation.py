"""What varied among some runs, and the tables and figures that answer that question."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from triga_lab.analysis.spread import median_and_spread
from triga_lab.analysis.tuning import best_setting, by_setting
from triga_lab.engine.trace import Trace
from triga_lab.errors import reason
from triga_lab.reporting.judging import Judge
from triga_lab.reporting.tables import HEADINGS, Table, marked, rounded
from triga_lab.tracking.frames import typed
from triga_lab.tracking.naming import problem_labels, settable, solver_labels, with_defaults
from triga_lab.tracking.record import FINISHED, Record

Grouped = dict[str, dict[str, list[Record]]]  # by problem but for its seed, then by solver
_OPTIONS = ("algo", "schedule", "problem", "prox", "data")
_MOST_CURVES = 8  # curves, beyond which a grid's figure shows only each method's best


@dataclass(frozen=True)
class Tuning:
    """The runs on one problem over some numeric keys. `solver` is the label without those keys."""

    problem: str
    keys: list[str]
    runs: Any  # a data frame
    metric: str
    comparable: bool  # the keys belong to the solver, so that the runs solve the same problem

    def best(self) -> str:
        """If a solver that lacks a key wins, the best setting is named too."""
        by = ["solver", *self.keys]
        if (row := best_setting(self.runs, by, self.metric)) is None:
            return f"On {self.problem}, every setting fails."
        said = f"Best on {self.problem}: {self._described(row)}."
        if self.drawable and any(math.isnan(row[key]) for key in self.keys):
            tuned = best_setting(self.runs.dropna(subset=self.keys), by, self.metric)
            over = f"setting of {' and '.join(self.keys)}"
            said += f" Best {over}: {self._described(tuned)}." if tuned else f" Every {over} fails."
        return said

    def _described(self, row: dict[str, Any]) -> str:
        values = "".join(f" {key}={row[key]:g}" for key in self.keys if not math.isnan(row[key]))
        cost = rounded(row["cost"] if self.metric == "cpu_time" else round(row["cost"]))
        error = "" if math.isnan(row["error"]) else f", relative error {row['error']:.2g}"
        median = f", in the median of {row['runs']} seeds" * (row["runs"] > 1)
        return f"{row['solver']}{values}, with {cost} {HEADINGS[self.metric]}{error}{median}"

    @property
    def drawable(self) -> bool:
        return len(self.keys) <= 2 and bool(self.runs[self.keys].notna().all(axis=1).any())

    def table(self) -> Table:
        return Table.of(by_setting(self.runs, ["solver", *self.keys], self.metric))

    def figure(self, judge: Judge, solvers: Sequence[str]) -> Any:
        from triga_lab.figures import plot_tuning

        note = f"The cost is that to {judge.ranking.goal}."
        options: Any = {
            "cost": self.metric,
            "by": "solver",
            "title": self.problem,
            "note": note,
            "solvers": solvers,
            "mark_best": self.comparable,
        }
        return plot_tuning(self.runs, self.keys, **options)


def numeric_keys(records: Sequence[Record]) -> tuple[list[str], list[str]]:
    """The numeric keys that varied within one choice of options: of the solver, and of the problem."""
    seen: dict[tuple[Any, ...], set[str]] = {}
    for run in records:
        for side, keys in enumerate(settable(run.params)):
            for key in keys:
                seen.setdefault((side, key, *map(run.params.get, _OPTIONS)), set()).add(run.params[key])
    varied = dict.fromkeys(
        scope[:2] for scope, values in seen.items() if len(values) > 1 and scope[1] not in ("seed", "threads")
    )
    found: tuple[list[str], list[str]] = [], []
    for side, key in varied:
        values = typed(key, [run.params.get(key) for run in records])
        if all(type(value) in (int, float) and math.isfinite(value) for value in values if value is not None):
            found[side].append(key)
    return found[0], [
        key for key in found[1] if key != "m" or any(r.params.get("m") != r.params.get("n") for r in records)
    ]


def tunings(records: Sequence[Record], judge: Judge) -> Iterator[Tuning]:
    """One for each problem. A problem's key, such as a prox's weight, counts only if no solver's varied."""
    records = [replace(run, params=with_defaults(run.params)) for run in records]
    untuned: list[Record] = []
    solvers = functools.cache(lambda keys: _by_id(records, solver_labels(records, keys)))
    for problem, runs in _grouped(records, problem_labels(records, ["seed"])).items():
        if keys := numeric_keys(runs)[0]:
            yield from _tuning(problem, keys, runs, solvers(tuple(keys)), judge, comparable=True)
        else:
            untuned += runs
    if keys := numeric_keys(untuned)[1]:
        problems = problem_labels(untuned, ["seed", *keys, *(["m"] if "n" in keys else [])])
        for problem, runs in _grouped(untuned, problems).items():
            if varied := [key for key in keys if len({run.params.get(key) for run in runs} - {None}) > 1]:
                yield from _tuning(problem, varied, runs, solvers(()), judge, comparable=False)


def _by_id(records: Sequence[Record], labels: Sequence[str]) -> dict[str, str]:
    return {run.run_id: label for run, label in zip(records, labels, strict=True)}


def _grouped(records: Sequence[Record], labels: Sequence[str]) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for label, run in zip(labels, records, strict=True):
        groups.setdefault(label, []).append(run)
    return groups


def _tuning(
    problem: str, keys: list[str], runs: list[Record], labels: dict[str, str], judge: Judge, comparable: bool
) -> Iterator[Tuning]:
    import pandas as pd

    metric, solvers = judge.ranking.cost, [labels[run.run_id] for run in runs]
    if any(map(math.isnan, costs := [judge.cost(run, metric) for run in runs])):
        judge.notes.append(f"On {problem}, settings are not ranked by time: some runs had timing=false.")
        return
    frame = pd.DataFrame(
        {key: pd.Series(typed(key, [run.params.get(key) for run in runs]), dtype=float) for key in keys}
    )
    frame["solver"] = marked(solvers, runs) if metric == "cpu_time" else solvers
    frame["solved"], frame[metric] = [judge.solved(run) for run in runs], costs
    frame["relative_error"] = pd.Series([run.metric("relative_error") for run in runs], dtype=float)
    yield Tuning(problem, keys, frame, metric, comparable)


def by_problem_and_solver(records: Sequence[Record], marking: bool = False) -> Grouped:
    grid: Grouped = {}
    solvers = marked(solver_labels(records), records) if marking else solver_labels(records)
    for problem, solver, run in zip(problem_labels(records, ["seed"]), solvers, records, strict=True):
        grid.setdefault(problem, {}).setdefault(solver, []).append(run)
    return grid


def seed_table(records: Sequence[Record], judge: Judge) -> Table | None:
    """The median and the quartiles over the seeds, if those varied. A failure's cost is infinite."""
    metric, rows = judge.ranking.cost, []
    for problem, row in (grid := by_problem_and_solver(records, metric == "cpu_time")).items():
        for solver, runs in row.items():
            costs = [cost for run in runs if not math.isnan(cost := judge.cost(run, metric))]
            errors = [error for run in runs if (error := run.metric("relative_error")) is not None]
            spreads = [
                list(map(float, median_and_spread(found))) if found else [None] * 3
                for found in (costs, errors)
            ]
            counts = [
                c if c is None or metric == "cpu_time" or math.isinf(c) else round(c) for c in spreads[0]
            ]
            rows.append([problem, solver, len(runs), sum(map(judge.solved, runs)), *counts, *spreads[1]])
    if all(len(runs) == 1 for row in grid.values() for runs in row.values()):
        return None
    header = [
        "problem",
        "solver",
        "seeds",
        "solved",
        f"median {HEADINGS[metric]}",
        "Q1",
        "Q3",
        "median rel. error",
        "Q1 error",
        "Q3 error",
    ]
    return Table(header, rows, grouped=True)


def traces_of(row: dict[str, list[Record]], judge: Judge, lost: list[str]) -> dict[str, list[Trace]]:
    """`lost` is told of those that cannot be drawn."""
    traces: dict[str, list[Trace]] = {}
    for solver, runs in row.items():
        for run in (run for run in runs if run.state == FINISHED):
            try:
                trace = judge.trace(run)
            except Exception as error:
                lost.append(f"The trace of {solver} cannot be read: {reason(error)}")
            else:
                traces.setdefault(solver, []).append(trace)
    return traces


def best_of_each_method(row: dict[str, list[Record]], judge: Judge) -> dict[str, list[Record]]:
    """Of a large grid over numeric keys, only each method's best setting."""
    records = [run for runs in row.values() for run in runs]
    if len(row) <= _MOST_CURVES or not (keys := numeric_keys(records)[0]):
        return row

    def merit(solver: str) -> tuple[float, float]:
        metric = (
            "gradients"
            if any(not run.timed for run in row[solver]) and judge.ranking.against == "time"
            else judge.ranking.cost
        )
        pairs = [
            (
                judge.cost(run, metric),
                run.metrics.get("relative_error", run.metrics.get("gradient_norm", math.inf)),
            )
            for run in row[solver]
        ]
        return tuple(median_and_spread(pairs)[0])

    methods = dict(zip(row, solver_labels([runs[0] for runs in row.values()], keys), strict=True))
    best = {min((s for s in row if methods[s] == method), key=merit) for method in methods.values()}
    return {solver: runs for solver, runs in row.items() if solver in best}
