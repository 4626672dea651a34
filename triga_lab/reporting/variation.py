"""What varied among some runs, and the tables and figures that answer that question."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from triga_lab.analysis.ranking import column_for, summary_keys
from triga_lab.analysis.spread import median_and_spread
from triga_lab.analysis.tuning import best_setting, by_setting
from triga_lab.engine.trace import Trace
from triga_lab.errors import reason
from triga_lab.reporting.judging import Judge, whole, without_minimiser
from triga_lab.reporting.tables import HEADINGS, Table, rounded
from triga_lab.tracking.frames import typed
from triga_lab.tracking.naming import problem_labels, settable, solver_labels, with_defaults
from triga_lab.tracking.record import FINISHED, Record

Grouped = dict[str, dict[str, list[Record]]]  # by problem but for its seed, then by solver
_OPTIONS = ("algo", "schedule", "problem", "prox", "outer", "data", "stop")
_MOST_CURVES = 8  # curves, beyond which a grid's figure shows only each method's best


@dataclass(frozen=True)
class Tuning:
    """The runs on one problem over some numeric keys. `solver` is the label without those keys."""

    problem: str
    keys: list[str]
    runs: Any  # a data frame
    judge: Judge
    comparable: bool  # the keys belong to the solver, so that the runs solve the same problem

    @property
    def _options(self) -> dict[str, Any]:
        """For `by_setting` and its kin."""
        ranking = self.judge.ranking
        by_value = {"criterion": ranking.criterion, "higher_is_better": self.judge.higher_is_better}
        return {"cost": ranking.cost, **(by_value if ranking.by_value else {})}

    def best(self) -> str:
        """If a solver that lacks a key wins, the best setting is named too."""
        by = ["solver", *self.keys]
        if (row := best_setting(self.runs, by, **self._options)) is None:
            return f"On {self.problem}, every setting fails."
        said = f"Best on {self.problem}: {self._described(row)}."
        if self.drawable and any(math.isnan(row[key]) for key in self.keys):
            tuned = best_setting(self.runs.dropna(subset=self.keys), by, **self._options)
            over = f"setting of {' and '.join(self.keys)}"
            said += f" Best {over}: {self._described(tuned)}." if tuned else f" Every {over} fails."
        return said

    def _described(self, row: dict[str, Any]) -> str:
        values = "".join(f" {key}={row[key]:g}" for key in self.keys if not math.isnan(row[key]))
        ranking = self.judge.ranking
        if ranking.by_value:
            when = rounded(whole(row["best_iteration"], "iterations"))
            merit = f"{ranking.criterion} {rounded(row['last'])} at the end"
            merit += f" (at best {rounded(row['best'])}, after {when} iterations)"
        else:
            merit = f"{rounded(whole(row['cost'], ranking.cost))} {HEADINGS[ranking.cost]}"
            merit += "" if math.isnan(row["error"]) else f", relative error {row['error']:.2g}"
        median = f", in the median of {row['runs']} seeds" * (row["runs"] > 1)
        return f"{row['solver']}{values}, with {merit}{median}"

    @property
    def drawable(self) -> bool:
        return len(self.keys) <= 2 and bool(self.runs[self.keys].notna().all(axis=1).any())

    def table(self) -> Table:
        return Table.of(by_setting(self.runs, ["solver", *self.keys], **self._options))

    def figure(self, solvers: Sequence[str]) -> Any:
        from triga_lab.figures import plot_tuning

        return plot_tuning(
            self.runs,
            self.keys,
            by="solver",
            title=self.problem,
            note="" if self.judge.ranking.by_value else f"The cost is that to {self.judge.goal}.",
            solvers=solvers,
            mark_best=self.comparable,
            **self._options,
        )


def numeric_keys(records: Sequence[Record]) -> tuple[list[str], list[str]]:
    """The numeric keys that varied within one choice of options: of the solver, and of the problem."""
    found: tuple[list[str], list[str]] = [], []
    for keys, rows in zip(found, settable(records), strict=True):
        seen: dict[tuple[Any, ...], set[str]] = {}
        for run, row in zip(records, rows, strict=True):
            for key in (key for key in row if key in run.params and key not in ("seed", "threads")):
                seen.setdefault((key, *map(run.params.get, _OPTIONS)), set()).add(run.params[key])
        for key in dict.fromkeys(scope[0] for scope, texts in seen.items() if len(texts) > 1):
            values = [value for value in _values(records, key) if value is not None]
            if all(type(value) in (int, float) and math.isfinite(value) for value in values):
                keys.append(key)
    square = all(run.params.get("m") == run.params.get("n") for run in records)
    return found[0], [key for key in found[1] if not (key == "m" and square)]


def _values(records: Sequence[Record], key: str) -> list[Any]:
    return typed(key, [run.params.get(key) for run in records])


def tunings(judge: Judge) -> Iterator[Tuning]:
    """One for each problem. A problem's key, such as a prox's weight, counts only if no solver's varied."""
    records = [replace(run, params=with_defaults(run.params)) for run in judge.judged]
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

    ranking, solvers = judge.ranking, [labels[run.run_id] for run in runs]
    costs = [judge.cost(run, ranking.cost) for run in runs]
    if any(map(math.isnan, costs)) and not ranking.by_value:
        judge.notes.append(f"On {problem}, settings are not ranked by time: some runs had timing=false.")
        return
    frame = pd.DataFrame({key: _values(runs, key) for key in keys}, dtype=float)
    frame["solver"] = judge.labels(solvers, runs)
    frame["solved"], frame[ranking.cost] = [judge.solved(run) for run in runs], costs
    frame["status"] = [run.status for run in runs]
    for key in ("relative_error", *summary_keys(ranking.criterion) * ranking.by_value):
        frame[column_for(key, frame)] = pd.Series([run.metric(key) for run in runs], dtype=float)
    yield Tuning(problem, keys, frame, judge, comparable)


def by_problem_and_solver(records: Sequence[Record], judge: Judge) -> Grouped:
    grid: Grouped = {}
    solvers = judge.labels(solver_labels(records), records)
    for problem, solver, run in zip(problem_labels(records, ["seed"]), solvers, records, strict=True):
        grid.setdefault(problem, {}).setdefault(solver, []).append(run)
    return grid


def seed_table(judge: Judge) -> Table | None:
    """The median and the quartiles over the seeds, if those varied. A failure's cost is infinite."""
    ranking, rows, noisy = judge.ranking, [], without_minimiser(judge.judged)
    grid = by_problem_and_solver(judge.judged, judge)
    if all(len(runs) == 1 for row in grid.values() for runs in row.values()):
        return None
    for problem, row in grid.items():
        solvers = sorted(row, key=lambda solver: _merit(row[solver], judge)) if ranking.by_value else row
        rows += [
            {"problem": problem, "solver": solver} | _over_seeds(row[solver], judge, noisy)
            for solver in solvers
        ]
    return Table.of_dicts(rows, grouped=True)


def _over_seeds(runs: list[Record], judge: Judge, noisy: bool) -> dict[str, Any]:
    def spread(values: list[Any]) -> list[float | None]:
        known = [value for value in values if value is not None and not math.isnan(value)]
        return [*map(float, median_and_spread(known))] if known else [None] * 3

    def ends(name: str) -> list[float | None]:
        return spread([judge.last(run, name) for run in runs if name in run.metrics or run.state != FINISHED])

    ranking = judge.ranking
    cells: dict[str, Any] = {"seeds": len(runs)}
    if ranking.by_value:
        headings = (f"{part} last {ranking.criterion}" for part in ("median", "Q1", "Q3"))
        cells |= zip(headings, ends(ranking.criterion), strict=True)
    cells["solved"] = sum(map(judge.solved, runs))
    costs = [whole(cost, ranking.cost) for cost in spread([judge.cost(run, ranking.cost) for run in runs])]
    cells |= zip((f"median {HEADINGS[ranking.cost]}", "Q1", "Q3"), costs, strict=True)
    if not noisy:
        errors = spread([run.metric("relative_error") for run in runs])
        cells |= zip(("median rel. error", "Q1 error", "Q3 error"), errors, strict=True)
    return cells | {f"median last {name}": ends(name)[0] for name in judge.metrics}


def _merit(runs: list[Record], judge: Judge) -> tuple[float, ...]:
    """Of one solver's runs, the medians by which it is ranked: the less, the better."""
    untimed = judge.ranking.against == "time" and not all(run.timed for run in runs)
    cost = "gradients" if untimed else judge.ranking.cost
    errors = [run.metrics.get("relative_error", run.metrics.get("gradient_norm", math.inf)) for run in runs]
    return median_and_spread([judge.loss(run, cost) for run in runs])[0], median_and_spread(errors)[0]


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

    methods = dict(zip(row, solver_labels([runs[0] for runs in row.values()], keys), strict=True))
    merits = {solver: _merit(runs, judge) for solver, runs in row.items()}
    best = {
        min((s for s in row if methods[s] == method), key=merits.__getitem__) for method in methods.values()
    }
    return {solver: runs for solver, runs in row.items() if solver in best}
