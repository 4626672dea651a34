"""What a run cost, and how good it is, by the ranking's criterion."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from triga_lab.analysis.costs import cost_to_reach, lacking
from triga_lab.analysis.ranking import (
    AUTO,
    COSTS,
    OUTER,
    RELATIVE,
    STOPPING_RULE,
    Ranking,
    summary_keys,
    summary_of,
)
from triga_lab.arrays import norm
from triga_lab.engine.trace import CRITERIA, Trace
from triga_lab.errors import UsageError, reason
from triga_lab.reporting.tables import HEADINGS, Table, marked, run_table
from triga_lab.tracking.naming import problem_labels
from triga_lab.tracking.record import FINISHED, Record, metrics_of
from triga_lab.tracking.store import Store

_DETAILED = 2  # a table of runs with more metrics shows only the criterion's best value


class Judge:
    """Ranks some runs. `judged` are those that it can, and `notes` say what it left out or assumed."""

    def __init__(self, store: Store, ranking: Ranking, records: Sequence[Record]):
        self.notes: list[str] = []
        if ranking.criterion == AUTO:
            truths = {run.has_truth for run in records if run.state == FINISHED}
            ranking = replace(ranking, criterion="error" if truths == {True} else STOPPING_RULE)
            self.notes += ["Only some runs have a truth. criterion=error ranks those by it."] * (
                len(truths) > 1
            )
        self.store, self.ranking = store, ranking
        self._costs: dict[str, dict[str, float]] = {}
        self._directions = metrics_of(records)
        outer = OUTER * any(run.has_outer for run in records)
        known = (STOPPING_RULE, *CRITERIA, "value", *outer, *self._directions)
        if ranking.criterion not in known and any(run.state == FINISHED for run in records):
            raise UsageError(
                f"criterion must be one of {', '.join(known)}: no run has a metric {ranking.criterion!r}"
            )
        self.higher_is_better = self._directions.get(ranking.criterion, False)
        self.goal = ranking.goal(self.higher_is_better)
        self.judged = list(records) if ranking.criterion == STOPPING_RULE else self._admit(records)
        self._ids = {run.run_id for run in self.judged}
        if ranking.by_value:
            first = "highest" if self.higher_is_better else "lowest"
            self.notes.insert(0, f"Runs are ranked by their last {ranking.criterion}, the {first} first.")
        if ranking.criterion == "outer_value":
            self.notes.append(
                "outer_value can be low far from any minimiser. criterion=outer_gap heeds that."
            )

    def admits(self, run: Record) -> bool:
        return run.run_id in self._ids

    def cost(self, run: Record, cost: str) -> float:
        """Infinite for a failure, and NaN for the time of a run that was solved without one."""
        if self.ranking.accuracy is None:
            return run.cost(cost)
        return self._costs.get(run.run_id, {}).get(cost, math.inf)

    def solved(self, run: Record) -> bool:
        return self.cost(run, "iterations") < math.inf

    def last(self, run: Record, metric: str) -> float:
        """A metric's last value. It is the worst possible if there is none, or if the run diverged."""
        value = run.metric(metric)
        if value is None or run.status == "diverged":
            return -math.inf if self._directions.get(metric) else math.inf
        return value

    def loss(self, run: Record, cost: str) -> float:
        """What the run is ranked by: the less, the better."""
        if not self.ranking.by_value:
            return self.cost(run, cost)
        return self.last(run, self.ranking.criterion) * (-1 if self.higher_is_better else 1)

    def labels(self, solvers: Sequence[str], records: Sequence[Record]) -> list[str]:
        """The solvers' labels, with the mark of Python's updates if times are compared."""
        return marked(solvers, records) if self.ranking.against == "time" else list(solvers)

    @property
    def metrics(self) -> list[str]:
        """Those that tables show: the criterion, if its values decide, and then the runs' own."""
        return list(dict.fromkeys([*[self.ranking.criterion] * self.ranking.by_value, *self._directions]))

    def run_table(self, records: Sequence[Record], columns: Sequence[str]) -> Table:
        """With the runs' own metrics. Under a metric as criterion, each problem's best run comes first."""
        ranking = self.ranking
        deciding: dict[str, list[float | None]] = {}
        others: dict[str, list[float | None]] = {}

        def place(run: Record) -> tuple[bool, float]:
            loss = self.loss(run, ranking.cost)
            return not self.admits(run), math.inf if math.isnan(loss) else loss

        if ranking.criterion != STOPPING_RULE:
            problems = problem_labels(records)
            order = {problem: i for i, problem in enumerate(dict.fromkeys(problems))}
            pairs = sorted(zip(problems, records, strict=True), key=lambda p: (order[p[0]], place(p[1])))
            records = [run for _, run in pairs]
        if ranking.accuracy is not None:
            costs = [self._costs.get(run.run_id, {}).get(ranking.cost) for run in records]
            deciding[f"{HEADINGS[ranking.cost]} to solve"] = [whole(cost, ranking.cost) for cost in costs]
        for metric in self.metrics:
            detailed = metric == ranking.criterion or len(self.metrics) <= _DETAILED
            headings = [f"last {metric}", f"best {metric}", f"best {metric} at"] if detailed else [metric]
            for heading, key in zip(headings, summary_keys(metric), strict=False):
                (deciding if metric == ranking.criterion else others)[heading] = [
                    run.metric(key) for run in records
                ]
        if any("rule" in run.params and "eps" in run.metrics for run in records):
            others["eps"] = [run.metric("eps") for run in records]
        if without_minimiser(records):
            columns = [key for key in columns if key != "relative_error"]
            columns = [key for key in columns if key != "gap" or any(key in run.metrics for run in records)]
        return run_table(records, columns, first=deciding, last=others)

    def trace(self, run: Record) -> Trace:
        """One that can be drawn against the ranking's axis."""
        trace = self.store.trace(run)
        if self.ranking.against == "time" and not run.timed:
            raise ValueError("it has no time, because of timing=false")
        return trace if self.ranking.against == "iterations" else self._with_costs(trace, run)

    def _admit(self, records: Sequence[Record]) -> list[Record]:
        """The runs that have the metric, and those that failed on the same problems."""
        labelled = list(zip(problem_labels(records), records, strict=True))
        obstacles = {run.run_id: self._measure(run) for run in records if run.state == FINISHED}
        known = {label for label, run in labelled if obstacles.get(run.run_id) == ""}
        left: dict[str, dict[str, None]] = {}
        for label, run in labelled:
            if why := obstacles.get(run.run_id):
                left.setdefault(why, {})[run.name if label in known else label] = None
        self.notes += [f"Left out, because {why}: {'; '.join(names)}." for why, names in left.items()]
        return [run for label, run in labelled if label in known and not obstacles.get(run.run_id)]

    def _measure(self, run: Record) -> str:
        """Read from the trace what the run is ranked by. Returns what stands in the way."""
        criterion, accuracy = self.ranking.criterion, self.ranking.accuracy
        try:
            trace = self._with_costs(self.store.trace(run), run)
            scale = self._norm_of_minimiser(trace, run) if criterion == "distance" else None
        except Exception as error:
            return f"the trace cannot be read ({reason(error):.100})"
        if criterion in RELATIVE and (lack := lacking(trace, criterion)):
            return f"there is no {lack[0]} ({lack[1]})"
        if criterion not in trace:
            return f"there is no {criterion}"
        if (criterion in trace.higher_is_better) != self.higher_is_better:
            return f"{criterion} has the opposite direction in a newer run"
        if accuracy is None:
            run.metrics |= summary_of(trace, criterion)  # which is stored only of a run's own metrics
            return ""
        if len(trace) == 2 and trace.iteration[-1] > 2 and "route" not in run.params:
            return "trace=ends does not show when a run came within the accuracy"
        costs = {
            cost: cost_to_reach(trace, accuracy, criterion, cost=cost, scale=scale)
            for cost in COSTS.values()
            if cost != "cpu_time" or run.timed
        }
        self._costs[run.run_id] = {
            "cpu_time": math.nan if costs["iterations"] < math.inf else math.inf
        } | costs
        return ""

    def _norm_of_minimiser(self, trace: Trace, run: Record) -> float | None:
        if trace.distance is None:
            return None
        if 0 < (error := run.metric("relative_error") or 0) < math.inf:
            return trace.distance[-1] / error
        with self.store.file(run, "solution.npy") as path:
            return 0.0 if error else norm(np.load(path)) or 1.0

    def _with_costs(self, trace: Trace, run: Record) -> Trace:
        if trace.gradients is not None:
            return trace
        said = "Traces of format 1 hold no costs, so their runs' totals are spread over the iterations."
        self.notes += [said] * (said not in self.notes)
        share = trace.iteration / max(trace.iteration[-1], 1)
        gradients = (share * run.metrics["gradients"]).round().astype(np.int64)
        return replace(trace, gradients=gradients, cpu_time=share * run.metrics["cpu_time"])


def without_minimiser(records: Sequence[Record]) -> bool:
    """Whether the runs neither aim at x* nor know it, so that a table needs no column about it."""
    finished = [run for run in records if run.state == FINISHED]
    return bool(finished) and all(run.noisy and "relative_error" not in run.metrics for run in finished)


def whole(value: float | None, key: str) -> float | None:
    """A count as a whole number, and a time as it is. None for NaN."""
    if value is None or math.isnan(value):
        return None
    return float(value) if key == "cpu_time" or math.isinf(value) else round(value)
