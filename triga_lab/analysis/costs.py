"""What a run cost, and tables of costs in the forms that people have them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.analysis.ranking import COSTS, RELATIVE, checked_accuracy
from triga_lab.arrays import Rows, Vector, norm
from triga_lab.engine.result import Result
from triga_lab.engine.trace import Trace


def cost_table(costs: Any, solvers: Sequence[str] | None) -> tuple[tuple[str, ...], Rows]:
    """The solvers' names, and a row for each problem. A failure is infinite."""
    import pandas as pd

    rows = costs if isinstance(costs, list | tuple) else []
    if rows and all(isinstance(row, Mapping | pd.Series) for row in rows):
        costs = {name: list(row.values()) for name, row in _by_label(dict(enumerate(rows)), "solver").items()}
    if isinstance(costs, np.ndarray) and costs.dtype.names:
        costs = {name: costs[name] for name in costs.dtype.names}
    if isinstance(costs, Mapping) or hasattr(costs, "columns"):
        known = tuple(costs if isinstance(costs, Mapping) else costs.columns)
        solvers = known if solvers is None else solvers
        columns = {name: costs[arguments.choice("solvers", name, known)] for name in solvers}
        costs = _rows_of(columns, aligned=not isinstance(costs, Mapping))

    def marked(item: Any) -> Any:
        if np.iterable(item) and not isinstance(item, str):
            return [marked(inner) for inner in (np.asarray(item) if isinstance(item, np.matrix) else item)]
        return np.nan if item is None or item is pd.NA or np.ma.is_masked(item) else item

    table = arguments.real_array("costs", marked(costs))
    if table.ndim != 2 or 0 in table.shape:
        raise ValueError(f"costs must be a table of problems by solvers, got shape {table.shape}")
    if (table < 0).any():
        raise ValueError(f"costs must not be negative, got {np.nanmin(table):g}")
    names = tuple(map(str, range(table.shape[1]) if solvers is None else solvers))
    if not len(set(names)) == len(names) == table.shape[1]:
        raise ValueError(f"solvers must be {table.shape[1]} different names, got {names}")
    return names, np.where(np.isnan(table), np.inf, table)


def _rows_of(columns: Mapping[str, Any], aligned: bool) -> list[tuple[Any, ...]]:
    """From each solver's costs to each problem's. Unless they are `aligned` already, labels pair them."""
    import pandas as pd

    for name, column in columns.items():
        if isinstance(column, pd.DataFrame):
            raise TypeError(f"costs: {name!r} must be one column of costs, not a data frame")
    labelled = {name: column for name, column in columns.items() if isinstance(column, Mapping | pd.Series)}
    if not aligned and len(labelled) > 1:
        rows = _by_label(labelled, "problem")
        if len(labelled) == len(columns):
            return [tuple(row.values()) for row in rows.values()]
        if len({tuple(column.keys()) for column in labelled.values()}) > 1:
            raise ValueError("costs has labels in different orders for some solvers, and none for others")
    lists = [list(column.values() if isinstance(column, Mapping) else column) for column in columns.values()]
    if len(set(map(len, lists))) > 1:
        raise ValueError("costs must have one entry for each problem, but the solvers' counts differ")
    return list(zip(*lists, strict=True))


def _by_label(lines: Mapping[Any, Any], kind: str) -> dict[Any, dict[Any, Any]]:
    """From labelled lines to their entries for each label."""
    orders = [list(line.keys()) for line in lines.values()]
    if all(order == orders[0] for order in orders):  # then a label may also repeat
        listed = {name: [cost for _, cost in line.items()] for name, line in lines.items()}
        labels = orders[0] if len(set(orders[0])) == len(orders[0]) else range(len(orders[0]))
        return {label: {name: listed[name][i] for name in lines} for i, label in enumerate(labels)}
    for name, order in zip(lines, orders, strict=True):
        if len(set(order)) < len(order):
            raise ValueError(f"costs: {name!r} names a {kind} twice, so it cannot be paired by label")
        if absent := {label for other in orders for label in other} - set(order):
            raise ValueError(
                f"costs: {name!r} has no entry for the {kind} {absent.pop()!r}. Give None for a failure."
            )
    return {label: {name: dict(line.items())[label] for name, line in lines.items()} for label in orders[0]}


def cost_to_reach(
    run: Result | Trace,
    accuracy: float,
    criterion: str = "distance",
    *,
    cost: str = "gradients",
    scale: float | None = None,
) -> float:
    """The cost of the first traced point from which a run stays within an accuracy.

    Parameters
    ----------
    run : Result or Trace
        The run, with enough traced points to show when it came within the accuracy.
    accuracy : float
        Of "distance" it is relative to ‖x*‖, and of "gap" to the run's first finite gap. Of "outer_gap" it
        bounds the absolute value, relative to the larger of its first and `|ω(x*)|`; and the gap must be
        within it too, since ω can equal ω(x*) far from any minimiser. Of any other metric it is a level:
        the metric must be at most that, or at least that if higher is better.
    criterion : str
        One of the trace's `names`. A NaN is not within any accuracy.
    cost : {"gradients", "iterations", "cpu_time"}
        The unit of the cost.
    scale : float, optional
        What the accuracy is relative to. A trace does not hold ‖x*‖, so its distance needs this.

    Returns
    -------
    float
        The cost, or infinity if the run does not end within the accuracy.
    """
    trace = run.trace if isinstance(run, Result) else run
    if criterion in RELATIVE and (lack := lacking(trace, criterion)):
        raise ValueError(f"the run has no {lack[0]}: {lack[1]}")
    arguments.choice("criterion", criterion, trace.names)
    accuracy = checked_accuracy(accuracy, criterion)
    arguments.choice("cost", cost, tuple(dict.fromkeys(COSTS.values())))
    costs = getattr(trace, "iteration" if cost == "iterations" else cost)
    if costs is None or np.isnan(costs[-1]):
        raise ValueError(f"the run's trace does not hold its {cost}")
    outside = np.flatnonzero(~_within(run, trace, criterion, accuracy, scale))
    first = outside[-1] + 1 if len(outside) else 0
    return float(costs[first]) if first < len(costs) else np.inf


def lacking(trace: Trace, criterion: str) -> tuple[str, str] | None:
    """For a criterion with a relative accuracy: a column that it needs and the trace has not, and why."""
    if criterion == "outer_gap" and "outer_value" not in trace:
        return criterion, "it has no outer objective"
    if criterion not in trace and (criterion != "gap" or trace.distance is None):
        return criterion, trace.reference
    if criterion != "distance" and trace.gap is None:
        return "gap", "the prox does not give g"
    return None


def _within(run: Result | Trace, trace: Trace, criterion: str, accuracy: float, scale: float | None) -> Any:
    values = trace[criterion]
    level = accuracy * max(_scale(run, trace, criterion) if scale is None else scale, 0)
    if criterion == "outer_gap":
        return (np.abs(values) <= level) & _within(run, trace, "gap", accuracy, None)
    return values >= level if criterion in trace.higher_is_better else values <= level


def _scale(run: Result | Trace, trace: Trace, criterion: str) -> float:
    if criterion not in RELATIVE:
        return 1.0
    values = trace[criterion]
    if criterion == "gap":
        return _first_finite(values)
    if criterion == "outer_gap":  # a start can have the ω of x* by chance
        return max(abs(_first_finite(values)), abs(_first_finite(trace["outer_value"] - values)))
    if not isinstance(run, Result):
        raise ValueError("scale must be given with a trace: it is the norm of x*")
    return values[-1] / run.relative_error if run.relative_error else norm(run.x) or 1.0


def _first_finite(values: Vector) -> float:
    return next(iter(values[np.isfinite(values)]), 0.0)
