"""Solvers compared on the problems that all of them ran: the answer, its tables and its profiles."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from triga_lab.analysis.ranking import to_solve
from triga_lab.analysis.spread import median_and_spread
from triga_lab.analysis.tuning import final_errors, in_order
from triga_lab.engine.advice import FAR
from triga_lab.reporting.run_tables import without_minimiser
from triga_lab.reporting.tables import HEADINGS, Table, amount, rounded, whole
from triga_lab.reporting.variation import shown_solvers
from triga_lab.tracking.judging import Judge

UNITS = HEADINGS | {"cpu_time": "CPU seconds"}
TRACED = (
    "A cost is read from the trace. The default trace overstates it by up to 10%, which can make or hide a "
    "tie; trace=all is exact."
)
_MOST_COLUMNS = 8  # solvers side by side, unless the problems are even more


@dataclass(frozen=True)
class Comparison:
    """Problems on each of which exactly the same solvers ran. A run that was never made is no failure."""

    number: int
    runs: Any  # rows of the judge's frame
    judge: Judge

    @cached_property
    def problems(self) -> list[str]:
        return list(self.runs["instance"].unique())

    @cached_property
    def solvers(self) -> list[str]:
        return list(self.runs["solver"].unique())

    def grid(self, column: str) -> Any:
        """A column of the frame, with a row for each problem and a column for each solver."""
        table = self.runs.pivot(index="instance", columns="solver", values=column)
        return table.loc[self.problems, self.solvers]

    def _won(self, column: str) -> Any:
        """Where in `grid` a solver has the least value. Each of several that tie has it."""
        values = self.grid(column)
        return values.eq(values.min(axis=1), axis=0) & (values < math.inf)

    @cached_property
    def order(self) -> Any:
        """`by_setting` for each solver, the best first, with its `label`, `solved` and `wins`."""
        table = in_order(self.runs, "solver").set_index("solver")
        labels = dict(zip(self.runs["solver"], shown_solvers(self.runs, self.judge), strict=True))
        wins = self._won("rank_value").sum()
        return table.assign(label=table.index.map(labels), solved=table["runs"] - table["failed"], wins=wins)

    def answer(self) -> str:
        """One sentence."""
        ranking, count, rows = self.judge.ranking, len(self.problems), self.order.to_dict("records")
        first, where = rows[0], self.problems[0] if count == 1 else f"{count:,} problems"
        if not first["placed"]:
            return self._no_winner(where)

        def merit(row: dict[str, Any]) -> str:
            if ranking.by_value:
                return f"ends with {ranking.criterion} {rounded(row['last'])}{' in the median' * (count > 1)}"
            if not row["solved"]:
                return "does not solve it" if count == 1 else "solves none"
            cost = amount(row["cost_where_solved"], ranking.cost, UNITS[ranking.unit])
            share = f"all {count:,}" if row["solved"] == count else f"{row['solved']:,}"
            return f"solves {'it' if count == 1 else share} in {'a median of ' * (row['solved'] > 1)}{cost}"

        deciding = ["last"] if ranking.by_value else ["solved", "cost_where_solved"]
        ranked = [row for row in rows if ranking.by_value or not math.isnan(row["cost"])]
        tied = [row["label"] for row in ranked if all(row[key] == first[key] for key in deciding)]
        if len(ranked) == 1:
            return f"On {where}, {first['label']} {merit(first)}."
        among = f"the best of {len(ranked):,} {'ranked ' * (len(ranked) < len(rows))}solvers on {where}"
        if len(tied) > 1:
            others = tied[1] if len(tied) == 2 else f"{len(tied) - 1:,} others"
            return f"{tied[0]} and {others} tie as {among}: each {merit(first)}."
        second = f"the next, {ranked[1]['label']}, {merit(ranked[1])}"
        both = self.grid("solved")[self.order.index[:2]]
        as_many = not ranking.by_value and first["solved"] == ranked[1]["solved"]
        if as_many and (both.sum(axis="columns") == 1).any():
            second += ", though they do not solve the same problems"
        return f"{tied[0]} is {among}: it {merit(first)}, and {second}."

    def _no_winner(self, where: str) -> str:
        ranking, order, several = self.judge.ranking, self.order, len(self.problems) > 1
        if ranking.by_value:
            return f"No solver ends with a finite {'median ' * several}{ranking.criterion} on {where}."
        if order["solved"].any():
            most = order.loc[order["solved"].idxmax()]
            return (
                f"No solver can be ranked by {UNITS[ranking.unit]} on {where}: {most['label']} solves "
                f"{most['solved'] if several else 'it'}, but that cost was not counted."
            )
        said = f"No solver solves {'any of the ' * several}{where}"
        if not order["error"].min() < math.inf:
            return f"{said}."
        nearest = order.loc[order["error"].idxmin()]
        error = f"{'median ' * several}relative error of {nearest['error']:.2g}"
        return f"{said}; {nearest['label']} ends nearest to x*, with a {error}."

    def standings(self, settings: dict[str, str] | None = None) -> Table:
        """A row for each solver, the best first. `settings` are the solvers' keys that no label shows."""
        ranking, order = self.judge.ranking, self.order
        columns = {"solver": order["label"], "problems": order["runs"].tolist()}
        if ranking.by_value:
            columns[f"median last {ranking.criterion}"] = order["last"].tolist()
            columns["wins"] = order["wins"].tolist()
            columns[f"median best {ranking.criterion}"] = order["best"].tolist()
            columns["median best at"] = [whole(when, "iterations") for when in order["best_iteration"]]
        else:
            columns["solved"] = order["solved"].tolist()
            costs = [whole(cost, ranking.cost) for cost in order["cost_where_solved"]]
            columns[f"median {HEADINGS[ranking.unit]} to solve"] = costs
            columns["wins"] = [
                None if math.isnan(c) else w
                for c, w in zip(order["cost"], order["wins"].tolist(), strict=True)
            ]
        if order["error"].notna().any():
            columns["median rel. error"] = order["error"].tolist()
        if settings and any(settings[solver] for solver in order.index):
            columns["settings"] = [settings[solver] for solver in order.index]
        return Table.of_columns(columns)

    @property
    def cells(self) -> str:
        """What `by_problem` holds."""
        ranking = self.judge.ranking
        if ranking.by_value:
            return f"The last {ranking.criterion} on each problem"
        return f"The {UNITS[ranking.unit]} to solve each problem"

    @cached_property
    def by_problem(self) -> Table:
        """What each run is ranked by: a row for each problem, or for each solver if those are many."""
        ranking, labels = self.judge.ranking, self.order["label"]
        values = self.grid("rank_value")[labels.index].rename(columns=labels)
        won = self._won("rank_value")[labels.index]
        turned = len(labels) > max(_MOST_COLUMNS, len(self.problems))
        if turned:
            values, won = values.T, won.T

        def cell(value: float) -> float | None:
            if ranking.by_value:
                return -value if self.judge.higher_is_better else value
            return whole(value, ranking.cost)

        rows = [
            [name, *map(cell, row)]
            for name, row in zip(values.index, values.to_numpy().tolist(), strict=True)
        ]
        best = frozenset((i, j + 1) for i, j in zip(*won.to_numpy().nonzero(), strict=True))
        return Table(["solver" if turned else "problem", *values.columns], rows, best=best)

    def costs(self, cost: str) -> Any:
        """For a profile, the `grid` of the solvers whose cost was counted on every problem, in order."""
        return self.grid(to_solve(cost))[self.order.index].dropna(axis="columns")

    def stored_table(self) -> Table:
        """For a CSV file, whose columns programs know: new ones come last."""
        ranking, order = self.judge.ranking, self.order
        order = order.assign(rank=range(1, len(order) + 1))
        if not ranking.by_value:
            order = order.loc[self.solvers]
        records, solvers = self.judge.records_of(self.runs), self.runs["solver"]

        def total(values: Any) -> list[int]:
            return self.runs.assign(_value=values).groupby(solvers)["_value"].sum()[order.index].tolist()

        columns = {"solver": order.index, "runs": order["runs"].tolist()}
        columns["converged"] = total([run.converged for run in records])
        if not without_minimiser(records):
            errors = final_errors(self.runs)
            columns["x* known"] = known = total(errors.notna())
            columns[f"within {FAR:.0%} of x*"] = [
                n if k else None for n, k in zip(total(errors <= FAR), known, strict=True)
            ]
            columns["median rel. error"] = order["error"].tolist()
        if ranking.accuracy is not None:
            gradients = self.costs("gradients").apply(lambda costs: median_and_spread(costs)[0])
            columns["solved"] = order["solved"].tolist()
            columns["fewest gradients"] = self._won(to_solve("gradients")).sum()[order.index].tolist()
            columns["median gradients"] = [
                whole(gradients[s], "gradients") if gradients.get(s, math.inf) < math.inf else None
                for s in order.index
            ]
        shown = self.standings()
        for heading, cells in zip(shown.header[2:], list(zip(*shown.rows, strict=True))[2:], strict=True):
            columns.setdefault(heading, [cells[rank - 1] for rank in order["rank"]])
        return Table.of_columns(columns | {"rank": order["rank"].tolist()})


def comparisons(judge: Judge) -> list[Comparison]:
    """Numbered from the one with most problems. One that has a single solver is listed after the others.

    A problem or a solver with no finished run at all, such as a mistyped one, is left out.
    """
    runs = judge.ranked
    finished = runs[runs["status"] != "failed"]
    runs = runs[runs["instance"].isin(finished["instance"]) & runs["solver"].isin(finished["solver"])]
    groups: dict[frozenset[str], list[int]] = {}
    for _, solvers in runs["solver"].groupby(runs["instance"], sort=False):
        # A sweep can hold runs that differ only in what is recorded, such as `trace`.
        groups.setdefault(frozenset(solvers), []).extend(solvers.drop_duplicates(keep="last").index)
    largest = sorted(groups, key=lambda solvers: -len(groups[solvers]) / len(solvers))
    found = [Comparison(number, runs.loc[groups[key]], judge) for number, key in enumerate(largest, 1)]
    return sorted(found, key=lambda group: len(group.solvers) == 1)


def unranked(judge: Judge) -> str:
    """The answer if there is no comparison."""
    if (judge.frame["left_out"] == "").all():
        return "No run finished."
    return f"No run can be judged by {judge.ranking.criterion}: the notes say why."


def definitions(judge: Judge) -> list[str]:
    """What success means, and then how the solvers are put in order."""
    ranking = judge.ranking
    if ranking.by_value:
        first = "highest" if judge.higher_is_better else "lowest"
        return [
            f"Runs are ranked by their last {ranking.criterion}, the {first} first.",
            "Solvers are ordered by the median over the problems, in which a run that diverged is the worst. "
            f"A solver wins a problem if no other ends with a better {ranking.criterion}.",
        ]
    return [
        f"To solve a problem is to {judge.goal}.",
        "Solvers are ordered by how many problems they solve, and then by their median "
        f"{UNITS[ranking.unit]} on those. A solver wins a problem if no other solves it with fewer."
        + f" {TRACED}"
        * (ranking.accuracy is not None),
    ]
