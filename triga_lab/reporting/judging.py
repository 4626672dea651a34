"""What a run cost, by the ranking's criterion."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from triga_lab.analysis.costs import cost_to_reach
from triga_lab.analysis.ranking import COSTS, Ranking
from triga_lab.arrays import norm
from triga_lab.engine.trace import Trace
from triga_lab.errors import reason
from triga_lab.tracking.naming import problem_labels
from triga_lab.tracking.record import FINISHED, Record
from triga_lab.tracking.store import Store


class Judge:
    """`notes` say what it had to leave out or assume."""

    def __init__(self, store: Store, ranking: Ranking):
        self.store, self.ranking = store, ranking
        self.notes: list[str] = []
        self._costs: dict[str, dict[str, float]] = {}

    def admit(self, records: Sequence[Record]) -> list[Record]:
        """The runs that can be judged. The distance and the gap need x*, and a trace."""
        if self.ranking.criterion == "gradient":
            return list(records)
        left: dict[str, dict[str, None]] = {}
        labels, finished = problem_labels(records), [run for run in records if run.state == FINISHED]
        reasons = {run.run_id: self._measure(run) for run in finished}
        known = {label for label, run in zip(labels, records, strict=True) if run.run_id in self._costs}
        for label, run in zip(labels, records, strict=True):
            if why := reasons.get(run.run_id):
                left.setdefault(why, {})[run.name if label in known else label] = None
        self.notes += [f"Left out, because {why}: {'; '.join(names)}." for why, names in left.items()]
        return [
            run
            for label, run in zip(labels, records, strict=True)
            if label in known and not reasons.get(run.run_id)
        ]

    def cost(self, run: Record, metric: str) -> float:
        """Infinite for a failure, and NaN for the time of a run that was solved without one."""
        if self.ranking.criterion != "gradient":
            return self._costs.get(run.run_id, {}).get(metric, math.inf)
        return run.metrics.get(metric, math.nan) if run.status == "converged" else math.inf

    def solved(self, run: Record) -> bool:
        return self.cost(run, "iterations") < math.inf

    def _measure(self, run: Record) -> str:
        """Returns what stands in the way."""
        criterion, scale = self.ranking.criterion, None
        try:
            trace = self._with_costs(self.store.trace(run), run)
            if getattr(trace, criterion) is None:
                why = trace.reference if trace.distance is None else "the prox does not give g"
                return f"there is no {criterion} ({why})"
            if criterion == "distance" and trace.distance is not None:
                if 0 < (error := run.metric("relative_error") or 0) < math.inf:
                    scale = trace.distance[-1] / error
                else:
                    with self.store.file(run, "solution.npy") as path:
                        scale = 0.0 if error else norm(np.load(path)) or 1.0
        except Exception as error:
            return f"the trace cannot be read ({reason(error):.100})"
        metrics = [metric for metric in COSTS.values() if metric != "cpu_time" or run.timed]
        costs = {
            key: cost_to_reach(trace, self.ranking.accuracy, criterion, cost=key, scale=scale)
            for key in metrics
        }
        if len(trace) == 2 and trace.iteration[-1] > 2 and "route" not in run.params:
            return "trace=ends does not show when a run came within the accuracy"
        self._costs[run.run_id] = {
            "cpu_time": math.nan if costs["iterations"] < math.inf else math.inf
        } | costs
        return ""

    def _with_costs(self, trace: Trace, run: Record) -> Trace:
        if trace.gradients is not None:
            return trace
        said = "Traces of format 1 hold no costs, so their runs' totals are spread over the iterations."
        self.notes += [said] * (said not in self.notes)
        share = trace.iteration / max(trace.iteration[-1], 1)
        gradients = (share * run.metrics["gradients"]).round().astype(np.int64)
        return replace(trace, gradients=gradients, cpu_time=share * run.metrics["cpu_time"])

    def trace(self, run: Record) -> Trace:
        """One that can be drawn against the ranking's axis."""
        trace = self.store.trace(run)
        if self.ranking.against == "time" and not run.timed:
            raise ValueError("it has no time, because of timing=false")
        return trace if self.ranking.against == "iterations" else self._with_costs(trace, run)
