"""The one frame of runs from which every table, sentence and best setting is made."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from triga_lab.analysis.costs import cost_to_reach, lacking
from triga_lab.analysis.ranking import (
    AUTO,
    COSTS,
    OUTER,
    RELATIVE,
    STOPPING_RULE,
    Ranking,
    summary_of,
    to_solve,
)
from triga_lab.analysis.tuning import DIRECTIONS, RANKING
from triga_lab.arrays import norm
from triga_lab.engine.trace import CRITERIA, Trace
from triga_lab.errors import UsageError, reason
from triga_lab.tracking.frames import frame_of
from triga_lab.tracking.naming import problem_labels, solver_labels
from triga_lab.tracking.record import FAILED, FINISHED, Record, metrics_of
from triga_lab.tracking.store import Store

_COSTS = tuple(dict.fromkeys(COSTS.values()))
_FACTORISING = ("svd", "continuation")  # routes of `select` whose counts leave out their factorisations


def current(records: Sequence[Record]) -> list[Record]:
    """The ended run that a sweep named last: of each setting, and then of each solver on each problem."""
    ended = sorted(
        (run for run in records if run.state in (FINISHED, FAILED) and "algo" in run.params),
        key=lambda run: run.named,
    )
    timed = {run.origin: run for run in ended if run.timed}  # an untimed twin does not displace one
    ended = [timed.get(run.origin, run) if run.state == FINISHED else run for run in ended]
    latest = list({run.own("setting") or run.run_id: run for run in ended}.values())
    grid: dict[str, dict[str, Record]] = {}
    for problem, solver, run in zip(problem_labels(latest), solver_labels(latest), latest, strict=True):
        row = grid.setdefault(problem, {})
        if solver not in row or row[solver].named <= run.named:
            row[solver] = run
    return [run for row in grid.values() for run in row.values()]


def why_uncounted(run: Record, cost: str) -> str:
    """Why the run's number for this cost does not measure its work. Empty if it does."""
    if cost == "cpu_time":
        return "" if run.timed else "timing=false logs no time"
    if run.params.get("route") in _FACTORISING:
        return "the count leaves out factorisations"
    # An update that goes through the oracle takes at least the gradient of one row.
    gradients, iterations = run.metrics.get("gradients", 0), run.metrics.get("iterations", 0)
    rows = int(run.params.get("rows", 0))
    too_few = gradients * rows < iterations / 2 if rows else gradients == 0 < iterations
    return "the method does not get its gradients from the oracle" * (cost == "gradients" and too_few)


class Judge:
    """Judges some runs by a ranking.

    Attributes
    ----------
    frame : DataFrame
        Row i is `records[i]`, with the columns that `load_runs` describes for judged runs.
    ranking : Ranking
        With the criterion and the cost that `auto` stands for.
    goal : str
        What it takes to solve a problem.
    notes : list of str
        What was assumed.
    """

    def __init__(self, store: Store, ranking: Ranking, records: Sequence[Record]):
        self.store, self.records, self.notes = store, list(records), list[str]()
        self._directions = metrics_of(records)
        self.ranking = self._resolved(ranking)
        self.higher_is_better = self._directions.get(self.ranking.criterion, False)
        self.goal = self.ranking.goal(self.higher_is_better)
        self.frame = self._frame()

    @property
    def ranked(self) -> Any:
        """The rows that are not left out."""
        return self.frame[self.frame["left_out"] == ""]

    @property
    def metrics(self) -> list[str]:
        """Those that tables show: the criterion, if its values decide, and then the runs' own."""
        return list(dict.fromkeys([*[self.ranking.criterion] * self.ranking.by_value, *self._directions]))

    def records_of(self, rows: Any) -> list[Record]:
        """Of some rows of the frame."""
        return [self.records[i] for i in rows.index]

    def last(self, run: Record, metric: str) -> float:
        """A metric's last value. It is the worst possible if the run diverged, or ended without one."""
        value = run.metric(metric)
        if value is None or run.status == "diverged":
            return -math.inf if self._directions.get(metric) else math.inf
        return value

    def trace(self, run: Record) -> Trace:
        """One that can be drawn against the ranking's axis."""
        if self.ranking.against == "iterations":
            return self.store.trace(run)
        if why := why_uncounted(run, self.ranking.cost):
            raise ValueError(why)
        return self._with_costs(self.store.trace(run), run)

    def _resolved(self, ranking: Ranking) -> Ranking:
        finished = [run for run in self.records if run.state == FINISHED]
        batches = any(run.own("batches") for run in finished)
        if ranking.against == AUTO:
            ranking = replace(ranking, against="epochs" if batches else "iterations")
        elif batches and ranking.against == "iterations":
            self.notes.append(
                "An iteration on a mini-batch costs only a part of a gradient, so iterations do not compare "
                "the work of these runs. against=epochs does."
            )
        if ranking.criterion == AUTO:
            truths = {run.has_truth for run in finished}
            if len(truths) > 1:
                self.notes.append("Only some runs have a truth. criterion=error ranks those by it.")
            return replace(ranking, criterion="error" if truths == {True} else STOPPING_RULE)
        outer = OUTER * any(run.has_outer for run in finished)
        known = (STOPPING_RULE, *CRITERIA, "value", *outer, *self._directions)
        if finished and ranking.criterion not in known:
            raise UsageError(
                f"criterion must be one of {', '.join(known)}: no run has a metric {ranking.criterion!r}"
            )
        if ranking.criterion == "outer_value":
            self.notes.append(
                "outer_value can be low far from any minimiser. criterion=outer_gap heeds that."
            )
        return ranking

    def _frame(self) -> Any:
        ranking, records = self.ranking, self.records
        instances = problem_labels(records)
        costs, obstacles = self._verdicts(instances)
        solved = [found["iterations"] < math.inf for found in costs]
        for run, found, success in zip(records, costs, solved, strict=True):
            found |= {cost: math.nan for cost in _COSTS if success and why_uncounted(run, cost)}
        deciding = [found[ranking.cost] for found in costs]
        sign = -1 if self.higher_is_better else 1
        values = np.where(
            list(map(bool, obstacles)), np.nan, [sign * self.last(run, ranking.criterion) for run in records]
        )
        columns = {
            "problem_name": np.array(problem_labels(records, ["seed"]), dtype=object),
            "instance": np.array(instances, dtype=object),
            "solver": np.array(solver_labels(records), dtype=object),
            "left_out": np.array(obstacles, dtype=object),
            "solved": np.array(solved, dtype=bool),
            "cost": np.array(deciding, dtype=float),
            "rank_value": np.array(values if ranking.by_value else deciding, dtype=float),
        } | {to_solve(cost): np.array([found[cost] for found in costs], dtype=float) for cost in _COSTS}
        frame = frame_of(records, columns)
        frame["engine"] = ["python" if run.interpreted else "compiled" for run in records]
        frame.attrs[RANKING] = asdict(ranking)
        if ranking.by_value:
            frame.attrs[DIRECTIONS][ranking.criterion] = self.higher_is_better
        return frame

    def _verdicts(self, instances: Sequence[str]) -> tuple[list[dict[str, float]], list[str]]:
        """For each run its costs, and why it is left out, if it is."""
        costs, obstacles = {}, {}
        for i, run in enumerate(self.records):
            try:
                costs[i] = self._costs(run)
            except _NotJudgedError as error:
                obstacles[i] = str(error)
        # A run that raised an error is a failure, unless no other on its problem can be judged.
        judged = {instances[i] for i in costs if self.records[i].state == FINISHED}
        unjudged = {instances[i]: why for i, why in obstacles.items() if instances[i] not in judged}
        reasons = [obstacles.get(i) or unjudged.get(instance, "") for i, instance in enumerate(instances)]
        return [
            dict.fromkeys(_COSTS, math.nan) if why else costs[i] for i, why in enumerate(reasons)
        ], reasons

    def _costs(self, run: Record) -> dict[str, float]:
        """What it took the run to solve its problem, or infinity."""
        criterion, accuracy = self.ranking.criterion, self.ranking.accuracy
        totals = {cost: run.cost(cost) for cost in _COSTS}
        if criterion == STOPPING_RULE or run.state != FINISHED:
            return totals
        trace, scale = self._measured(run)
        if accuracy is None:
            run.metrics |= summary_of(trace, criterion)  # which is stored only of a run's own metrics
            return totals
        if run.status == "diverged":  # wherever its last finite iterate was
            return totals
        if len(trace) == 2 and trace.iteration[-1] > 2 and "route" not in run.params:
            raise _NotJudgedError("trace=ends does not show when a run came within the accuracy")
        return dict.fromkeys(_COSTS, math.inf) | {
            cost: cost_to_reach(trace, accuracy, criterion, cost=cost, scale=scale)
            for cost in _COSTS
            if cost != "cpu_time" or run.timed
        }

    def _measured(self, run: Record) -> tuple[Trace, float | None]:
        """The trace, if it holds the criterion, and for the distance the norm of x*."""
        criterion = self.ranking.criterion
        if not run.run_id:
            raise _NotJudgedError("the run is not logged yet")
        try:
            trace = self._with_costs(self.store.trace(run), run)
            scale = self._norm_of_minimiser(trace, run) if criterion == "distance" else None
        except Exception as error:
            raise _NotJudgedError(f"the trace cannot be read ({reason(error):.100})") from error
        if criterion in RELATIVE and (lack := lacking(trace, criterion)):
            raise _NotJudgedError(f"there is no {lack[0]} ({lack[1]})")
        if criterion not in trace:
            raise _NotJudgedError(f"there is no {criterion}")
        if (criterion in trace.higher_is_better) != self.higher_is_better:
            raise _NotJudgedError(f"{criterion} has the opposite direction in a newer run")
        return trace, scale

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


class _NotJudgedError(Exception):
    """Says why a run is left out."""
