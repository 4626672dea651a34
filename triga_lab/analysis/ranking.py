"""How runs are ranked: by a report, by a sweep's closing output, and in a frame of runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from triga_lab import arguments
from triga_lab.engine.result import Result, origin_of
from triga_lab.engine.trace import Trace

# For each `against`. An epoch is one gradient.
COSTS = {"iterations": "iterations", "gradients": "gradients", "epochs": "gradients", "time": "cpu_time"}
STOPPING_RULE = "gradient"  # the one criterion that is no metric
AUTO = "auto"  # a criterion or a cost that `Judge` chooses from the runs
OUTER = ("outer_gap", "outer_value")  # what a trace holds of an outer objective
# The metrics whose accuracy is relative, and what it means to keep it. That of any other is a level.
RELATIVE = {
    "distance": "stay within {:g} of x*, relative to its norm",
    "gap": "keep the gap at most {:g} times the first gap",
    "outer_gap": "keep both the gap and |outer_gap| within {:g}, each relative to its scale",
}
_RELATIVE_ACCURACY = 1e-3


class Fractional(float):
    """A count that is no whole number, such as a median or some epochs. Tables show its fraction."""

    @property
    def decimals(self) -> int:
        return 1 if round(self, 1) == self else max(2, 2 - math.floor(math.log10(self)))


@dataclass(frozen=True)
class Ranking:
    """Runs are ranked by the cost of meeting their stopping rule, by the cost of bringing a metric to an
    `accuracy`, or by a metric's last value. Only the runs can tell whether the metric exists."""

    criterion: str = STOPPING_RULE
    accuracy: float | None = None
    against: str = "iterations"

    @staticmethod
    def of(config: Mapping[str, Any]) -> "Ranking":
        criterion, accuracy = config["criterion"], config["accuracy"]
        if not isinstance(criterion, str):
            raise TypeError(f"criterion must be {STOPPING_RULE} or the name of a metric, got {criterion!r}")
        if accuracy is None:
            accuracy = _RELATIVE_ACCURACY if criterion in RELATIVE else None
        elif criterion in (STOPPING_RULE, AUTO):
            raise ValueError(
                "accuracy needs a metric, such as criterion=distance: a gradient is judged by its run's tol"
            )
        else:
            accuracy = checked_accuracy(accuracy, criterion)
        return Ranking(criterion, accuracy, arguments.choice("against", config["against"], (*COSTS, AUTO)))

    @property
    def cost(self) -> str:
        return COSTS[self.against]

    @property
    def unit(self) -> str:
        """The name of the cost for a reader."""
        return "epochs" if self.against == "epochs" else self.cost

    @property
    def by_value(self) -> bool:
        return self.criterion != STOPPING_RULE and self.accuracy is None

    def goal(self, higher_is_better: bool) -> str:
        """What it takes to be solved."""
        if self.accuracy is None:
            return "meet the stopping rule, which is tol unless stop adds another"
        if self.criterion in RELATIVE:
            return RELATIVE[self.criterion].format(self.accuracy)
        return f"keep {self.criterion} at {'least' if higher_is_better else 'most'} {self.accuracy:g}"


def checked_accuracy(accuracy: Any, criterion: str) -> float:
    """A relative accuracy is positive, and a level is any finite number."""
    return arguments.number("accuracy", accuracy, above=0 if criterion in RELATIVE else -math.inf)


def to_solve(cost: str) -> str:
    """In a frame of judged runs, the column of what it took to solve the problem."""
    return f"{cost}_to_solve"


def met_stopping_rule(status: str, stopped_by: Any) -> bool:
    """Whether a run converged, or a rule of its `stop` ended it. A time limit only cuts it off."""
    if status == "stopped" and isinstance(stopped_by, str):
        return stopped_by not in ("", "TimeLimit", "callback")
    return status == "converged"


def direct_name(result: Result) -> str:
    """Of the function behind a result that has no method."""
    if (origin := origin_of(result)) and origin.function:
        return origin.function
    return "min_norm" if result.outer is None else "select"


def own_metrics(trace: Trace) -> list[str]:
    """Its metrics but those of an outer objective, whose least values are not their best."""
    return [name for name in trace.metrics if name not in OUTER]


def summary_keys(metric: str) -> tuple[str, str, str]:
    """The names of a metric's last value, of its best, and of the iteration that first had the best."""
    return metric, f"{metric}_best", f"{metric}_best_iteration"


def summary_of(trace: Trace, metric: str) -> dict[str, float]:
    """The values for `summary_keys`. A metric that was never known has no best."""
    last, best = float(trace[metric][-1]), trace.best(metric)
    if math.isnan(best.value):
        return {metric: last}
    return dict(zip(summary_keys(metric), (last, *best), strict=True))


def column_for(metric: str, taken: Any) -> str:
    """A metric's column in a table that may have another of that name, such as the param `step`."""
    return f"metrics.{metric}" if metric in taken else metric
