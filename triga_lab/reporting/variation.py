"""What varied among some runs, and the tables and figures that answer that question."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from triga_lab.analysis.spread import median_and_spread
from triga_lab.analysis.tuning import best_setting, by_setting, in_order
from triga_lab.engine.trace import Trace
from triga_lab.errors import reason
from triga_lab.reporting.remarks import some
from triga_lab.reporting.run_tables import without_minimiser
from triga_lab.reporting.tables import HEADINGS, Table, amount, counted, marked, rounded, whole
from triga_lab.tracking.frames import typed
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.naming import problem_labels, settable, solver_labels, with_defaults
from triga_lab.tracking.record import FINISHED, Record

_OPTIONS = ("algo", "schedule", "problem", "prox", "outer", "data", "stop")
_MOST_CURVES = 8  # curves, beyond which a grid's figure shows only each method's best


@dataclass(frozen=True)
class Tuning:
    """The runs on one problem over some numeric keys. `solver` is the label without those keys, and
    `setting` the whole label."""

    problem: str
    keys: list[str]
    runs: Any  # rows of the judge's frame
    judge: Judge
    comparable: bool  # the keys belong to the solver, and the settings ran on the same seeds

    def best(self) -> str:
        """Empty if there is none. If a solver that lacks a key wins, the best setting is named too."""
        by = ["solver", *self.keys, "setting"]
        if not self.comparable or (row := best_setting(self.runs, by)) is None:
            return ""
        said = f"Best on {self.problem}: {self._described(row)}."
        if self.drawable and any(math.isnan(row[key]) for key in self.keys):
            tuned = best_setting(self.runs.dropna(subset=self.keys), by)
            over = f"setting of {' and '.join(self.keys)}"
            said += f" Best {over}: {self._described(tuned)}." if tuned else f" Every {over} fails."
        return said

    def _described(self, row: dict[str, Any]) -> str:
        ranking = self.judge.ranking
        if ranking.by_value:
            when = rounded(whole(row["best_iteration"], "iterations"))
            merit = f"{ranking.criterion} {rounded(row['last'])} at the end"
            merit += f" (at best {rounded(row['best'])}, after {when} iterations)"
        else:
            merit = amount(row["cost_where_solved"], ranking.cost, HEADINGS[ranking.unit])
            merit += "" if math.isnan(row["error"]) else f", relative error {row['error']:.2g}"
        if row["runs"] > 1:
            merit += f", in the median of {row['runs']} seeds"
            merit += f", of which it fails on {row['failed']}" * bool(row["failed"])
        return f"{row['setting']}, with {merit}"

    @property
    def drawable(self) -> bool:
        return len(self.keys) <= 2 and bool(self.runs[self.keys].notna().all(axis=1).any())

    def table(self) -> Table:
        return Table.of(by_setting(self.runs, ["solver", *self.keys]))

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
        )


def best_settings(varied: Sequence[Tuning], most: int | None = None) -> list[str]:
    """For at most so many problems, and then one sentence for all on which every setting fails."""
    said = [best for tuning in varied if (best := tuning.best())]
    failing = [t.problem for t in varied if t.comparable and (t.runs["rank_value"] == math.inf).all()]
    return said[:most] + [
        f"Every setting fails on {counted(len(failing), 'problem')}: {some(failing)}."
    ] * bool(failing)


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
    return typed(key, [with_defaults(run.params).get(key) for run in records])


def tunings(judge: Judge) -> Iterator[Tuning]:
    """One for each problem. A problem's key, such as a prox's weight, counts only if no solver's varied."""
    import pandas as pd

    records = [replace(run, params=with_defaults(run.params)) for run in judge.records]
    labels = functools.cache(lambda keys: pd.Series(solver_labels(records, keys)))

    def tuning(problem: str, keys: list[str], rows: Any, of_solver: bool) -> Tuning:
        values = {key: pd.Series(_values(judge.records_of(rows), key), rows.index, float) for key in keys}
        rows = rows.assign(**values, setting=shown_solvers(rows, judge))
        rows = rows.assign(solver=labels(tuple(keys) if of_solver else ()))
        # Settings are compared on the seeds that all of them ran.
        shared = rows.groupby("instance")["setting"].transform("nunique") == rows["setting"].nunique()
        comparable = of_solver and bool(shared.any())
        rows = rows.assign(solver=shown_solvers(rows, judge))
        return Tuning(problem, keys, rows[shared] if comparable else rows, judge, comparable)

    untuned: list[int] = []
    for problem, rows in judge.ranked.groupby("problem_name", sort=False):
        if (rows["status"] == "failed").all():  # such as a file that cannot be read
            continue
        if keys := numeric_keys([records[i] for i in rows.index])[0]:
            yield tuning(problem, keys, rows, of_solver=True)
        else:
            untuned += list(rows.index)
    if keys := numeric_keys(runs := [records[i] for i in untuned])[1]:
        problems = pd.Series(problem_labels(runs, ["seed", *keys, *(["m"] if "n" in keys else [])]), untuned)
        for problem, rows in judge.frame.loc[untuned].groupby(problems, sort=False):
            if varied := [k for k in keys if len(set(_values(judge.records_of(rows), k)) - {None}) > 1]:
                yield tuning(problem, varied, rows, of_solver=False)


def shown_solvers(rows: Any, judge: Judge) -> Any:
    """The solvers' labels, with the mark of Python's updates if times are compared."""
    return marked(rows) if judge.ranking.against == "time" else rows["solver"]


def by_solver(rows: Any, judge: Judge) -> dict[str, list[Record]]:
    groups = rows.groupby(shown_solvers(rows, judge), sort=False)
    return {solver: judge.records_of(own) for solver, own in groups}


def seed_table(judge: Judge) -> Table | None:
    """The median and the quartiles over the seeds, if those varied. A failure's cost is infinite."""
    ranking, keys = judge.ranking, ["problem_name", "solver"]
    runs = judge.ranked.assign(solver=shown_solvers(judge.ranked, judge))
    if not runs.duplicated(keys).any():
        return None
    order = runs[keys].drop_duplicates()
    if ranking.by_value:  # each problem's best solver comes first
        order = order[["problem_name"]].drop_duplicates().merge(in_order(runs, keys)[keys])
    table = order.merge(by_setting(runs, keys, ranking.cost))

    def spread(rows: Any, column: str, *headings: str) -> dict[str, list[Any]]:
        ends = zip(headings, ("", "_low", "_high"), strict=True)
        return {heading: rows[column + end].tolist() for heading, end in ends}

    columns = {"problem": table["problem_name"], "solver": table["solver"], "seeds": table["runs"].tolist()}
    if ranking.by_value:
        headings = (f"{part} last {ranking.criterion}" for part in ("median", "Q1", "Q3"))
        columns |= spread(order.merge(by_setting(runs, keys)), "last", *headings)
    columns["solved"] = (table["runs"] - table["failed"]).tolist()
    for heading, costs in spread(table, "cost", f"median {HEADINGS[ranking.unit]}", "Q1", "Q3").items():
        columns[heading] = [whole(cost, ranking.cost) for cost in costs]
    if not without_minimiser(judge.records_of(runs)):
        columns |= spread(table, "error", "median rel. error", "Q1 error", "Q3 error")
    groups = {key: judge.records_of(rows) for key, rows in runs.groupby(keys)}
    for name in (name for name in judge.metrics if not (ranking.by_value and name == ranking.criterion)):
        columns[f"median last {name}"] = [
            _median_last(groups[tuple(key)], name, judge) for key in order.to_numpy()
        ]
    return Table.of_columns(columns, grouped=True)


def _median_last(runs: Sequence[Record], metric: str, judge: Judge) -> float:
    values = [judge.last(run, metric) for run in runs if metric in run.metrics or run.state != FINISHED]
    return float(median_and_spread(values)[0])


def traces_of(
    row: dict[str, list[Record]], judge: Judge, lost: list[tuple[str, str]]
) -> dict[str, list[Trace]]:
    """`lost` gets a reason and the solver for each run that cannot be drawn."""
    traces: dict[str, list[Trace]] = {}
    for solver, runs in row.items():
        for run in (run for run in runs if run.state == FINISHED):
            try:
                trace = judge.trace(run)
            except Exception as error:
                lost.append((f"Not drawn ({reason(error):.200})", solver))
            else:
                traces.setdefault(solver, []).append(trace)
    return traces


def best_of_each_method(rows: Any, judge: Judge) -> Any:
    """Of the rows of a large grid over numeric keys on one problem, only each method's best setting."""
    records = judge.records_of(rows)
    if rows["solver"].nunique() <= _MOST_CURVES or not (keys := numeric_keys(records)[0]):
        return rows
    # Where x* is unknown, the gradient's norm decides among settings that fail.
    ends = rows["relative_error"].fillna(rows["gradient_norm"])
    methods = dict(zip(rows["solver"], solver_labels(records, keys), strict=True))
    best: dict[str, str] = {}
    for solver in (*in_order(rows.assign(relative_error=ends), "solver").get("solver", ()), *methods):
        best.setdefault(methods[solver], solver)
    return rows[rows["solver"].isin(best.values())]
