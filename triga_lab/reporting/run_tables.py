"""Tables with a row for each run: one to read, and one that holds everything."""

from collections.abc import Mapping, Sequence
from typing import Any

from triga_lab.analysis.ranking import STOPPING_RULE, column_for, summary_keys, to_solve
from triga_lab.reporting.tables import HEADINGS, Table, marked, whole
from triga_lab.tracking.frames import typed
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.naming import problem_labels, solver_labels
from triga_lab.tracking.record import FINISHED, Record, metrics_of

_DETAILED = 2  # a table of runs with more metrics shows only the criterion's best value
_ENDINGS = {"converged": "at tol", "max_iter": "out of budget", "stopped": "by itself"}


def run_table(judge: Judge, metrics: Sequence[str], statuses: bool = False) -> Table:
    """What decides comes first, then `metrics`, then the runs' own. Under a metric as criterion, each
    problem's runs are in order.

    A run is "solved" or not, and another column says how it ended. With `statuses`, its status says both.
    """
    ranking, frame = judge.ranking, judge.frame
    order = ["_problem"] if ranking.criterion == STOPPING_RULE else ["_problem", "rank_value"]
    frame = frame.assign(_problem=frame["instance"].factorize()[0]).sort_values(order, kind="stable")
    records = judge.records_of(frame)

    timed = "cpu_time" in metrics and any(run.timed for run in records)
    columns = {"problem": frame["instance"], "solver": marked(frame) if timed else frame["solver"]}
    if statuses:
        columns["status"] = frame["status"]
    elif not ranking.by_value:
        columns["solved"] = (
            frame["solved"].map({True: "yes", False: "no"}).mask(frame["left_out"] != "", "left out")
        )
    if ranking.accuracy is not None:
        columns[f"{HEADINGS[ranking.unit]} to solve"] = [whole(cost, ranking.cost) for cost in frame["cost"]]

    def add(heading: str, key: str) -> None:
        cells = [run.metric(key) for run in records]
        if key == "gradients":
            cells = [cell and whole(cell, key) for cell in cells]
        columns[column_for(heading, columns)] = cells

    def add_own(metric: str) -> None:
        # A logged ε is a parameter, whose least value is not its best.
        detailed = metric == ranking.criterion or (len(judge.metrics) <= _DETAILED and metric != "eps")
        headings = [f"last {metric}", f"best {metric}", f"best {metric} at"] if detailed else [metric]
        for heading, key in zip(headings, summary_keys(metric), strict=False):
            add(heading, key)

    if ranking.criterion in judge.metrics:
        add_own(ranking.criterion)
    if not statuses:
        columns["ended"] = list(map(_ending, records))
    if without_minimiser(records):
        has_gap = any("gap" in run.metrics for run in records)
        metrics = [key for key in metrics if key != "relative_error" and (key != "gap" or has_gap)]
    for key in _with_outer_gap(metrics, records):
        add(HEADINGS[ranking.unit if key == ranking.cost else key], key)
    for metric in (metric for metric in judge.metrics if metric != ranking.criterion):
        add_own(metric)
    if any("rule" in run.params and "eps" in run.metrics for run in records):
        add("eps", "eps")
    return Table.of_columns(columns, grouped=True)


def _ending(run: Record) -> str:
    rule = run.notes.get("stopped_by")
    return f"by {rule}" if rule else _ENDINGS.get(run.status, run.status)


def _with_outer_gap(metrics: Sequence[str], records: Sequence[Record]) -> list[str]:
    has_outer = any("outer_gap" in run.metrics for run in records)
    return [name for key in metrics for name in ([key, "outer_gap"] if key == "gap" and has_outer else [key])]


def verdicts(judge: Judge) -> dict[str, list[Any]]:
    """The columns of the frame by which the runs are ranked, for `stored_table`."""
    frame, cost = judge.frame, judge.ranking.cost
    columns = {"solved": frame["solved"].tolist(), to_solve(cost): [whole(c, cost) for c in frame["cost"]]}
    return columns | {key: frame[key].tolist() for key in ("rank_value", "left_out")}


def stored_table(
    records: Sequence[Record], metrics: Sequence[str], more: Mapping[str, Sequence[Any]] | None = None
) -> Table:
    """For a CSV file: the `metrics`, each run's id, its params and its own metrics, and then `more`."""
    problems, more = problem_labels(records), more or {}
    columns: dict[str, Sequence[Any]] = {
        "problem": problems,
        "solver": solver_labels(records),
        "status": [run.status for run in records],
    }
    columns |= {
        HEADINGS[key]: [run.metric(key) for run in records] for key in _with_outer_gap(metrics, records)
    }
    columns["run_id"] = [run.run_id for run in records]
    columns["engine"] = ["python" if run.interpreted else "compiled" for run in records]
    for key in sorted({key for run in records for key in run.params}):
        values = typed(key, [run.params.get(key) for run in records])
        columns[f"params.{key}" if key in columns or key in more else key] = values
    outer = ("outer_value", "outer_calls") * any(run.has_outer for run in records)
    for key in (*outer, *(key for name in metrics_of(records) for key in summary_keys(name))):
        columns[column_for(key, (*columns, *more))] = [run.metric(key) for run in records]
    table = Table.of_columns({**columns, **more})
    place = {problem: position for position, problem in enumerate(dict.fromkeys(problems))}
    return Table(table.header, sorted(table.rows, key=lambda row: place[row[0]]))


def without_minimiser(records: Sequence[Record]) -> bool:
    """Whether the runs neither aim at x* nor know it, so that a table needs no column about it."""
    finished = [run for run in records if run.state == FINISHED]
    return bool(finished) and all(run.noisy and "relative_error" not in run.metrics for run in finished)
