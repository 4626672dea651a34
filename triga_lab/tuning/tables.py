"""The tables of a tuning: the split, every trial, and tuned beside untuned on the held-out problems."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from triga_lab.analysis.tuning import in_order
from triga_lab.reporting.comparison import TRACED
from triga_lab.reporting.tables import HEADINGS, Table, counted, whole
from triga_lab.tracking.judging import Judge
from triga_lab.tuning.plan import Method, Plan, Values, spelled
from triga_lab.tuning.winners import Search

_SPEED_UP = "median speed-up"


def split_table(plan: Plan) -> Table:
    """A problem is named by the overrides that tell it from the others."""
    parts = {"tuning": plan.tuning, "held out": plan.held_out}
    shared = set.intersection(*map(set, (*plan.tuning, *plan.held_out)))
    rows = [
        [" ".join(word for word in problem if word not in shared), part]
        for part, problems in parts.items()
        for problem in problems
    ]
    return Table(["problem", "part"], rows)


def trial_table(searches: Sequence[Search], judge: Judge) -> Table:
    """Each method's winner comes first. Trial 0 is its default."""
    import pandas as pd

    rows = pd.concat([search.standings for search in searches])
    trials = [(search.method, trial) for search in searches for trial in search.standings["trial"]]
    columns = {
        "method": [method.name for method, _ in trials],
        "trial": rows["trial"].tolist(),
        "setting": [_setting(method, method.trials[trial]) for method, trial in trials],
        "problems": rows["runs"].tolist(),
    }
    return Table.of_columns(columns | _merits(rows, judge) | {"median rel. error": rows["error"].tolist()})


def comparison(searches: Sequence[Search], runs: Any, judge: Judge) -> Table:
    """A row for each method, in the order of the tuned ones. `runs` have the columns `method` and `tuned`."""
    tuned, untuned = runs[runs["tuned"]], runs[~runs["tuned"]]
    after = in_order(tuned, "method")
    before = in_order(untuned, "method").set_index("method").loc[after["method"]]
    winners = {search.method.name: _setting(search.method, search.winner) for search in searches}
    columns = {"method": after["method"].tolist()}
    columns["tuned setting"] = [winners[name] for name in after["method"]]
    for heading, cells in _merits(after, judge).items():
        columns |= {f"{heading} tuned": cells, f"{heading} untuned": _merits(before, judge)[heading]}
    if not (after["placed"].all() and before["placed"].all()) and after["error"].notna().any():
        columns["median rel. error tuned"] = after["error"].tolist()
        columns["median rel. error untuned"] = before["error"].tolist()
    if not judge.ranking.by_value and (after["placed"].any() or after["error"].isna().all()):
        costs = [tuned.groupby("method")["cost"], untuned.groupby("method")["cost"]]
        columns[_SPEED_UP] = [
            _speed_up(*(side.get_group(name).to_numpy() for side in costs)) for name in after["method"]
        ]
    return Table.of_columns(columns)


def caption(
    table: Table, plan: Plan, searches: Sequence[Search], trials: Judge, held_out: Judge
) -> list[str]:
    """How the comparison was made, what was not tuned, and what the columns mean."""
    tuning, others = (counted(judge.ranked["instance"].nunique(), "problem") for judge in (trials, held_out))
    equal = all(len(method.trials) == plan.count for method in plan.methods)
    said = [
        f"Each method had {'' if equal else 'at most '}{plan.count} trials on {tuning}, "
        f"and is compared on {others} with other data (tuning_seed={plan.seed})."
    ]
    if failed := [f"{len(one.failed)} of {one.method.name}" for one in searches if one.failed]:
        said[0] += f" Trials that failed with an error: {', '.join(failed)}."
    fixed = {
        word: None
        for method in plan.methods
        for word in (*method.choices, *method.fixed)
        if word.partition("=")[0] not in ("algo", *method.space)
    }
    if fixed:
        said.append(f"Fixed for the methods that have the key: {' '.join(fixed)}.")
    if _SPEED_UP in table.header:
        said.append(
            "A median cost is over the problems that the setting solves. "
            "The speed-up is the untuned cost divided by the tuned, where both solve a problem."
        )
    return said + [TRACED] * (held_out.ranking.accuracy is not None)


def _speed_up(tuned: Any, untuned: Any) -> float | None:
    """Over the problems that both solve."""
    both = np.isfinite(tuned) & np.isfinite(untuned) & (tuned > 0)
    return float(np.median(untuned[both] / tuned[both])) if both.any() else None


def _merits(rows: Any, judge: Judge) -> dict[str, list[Any]]:
    """What rows of `in_order` are ranked by."""
    ranking = judge.ranking
    if ranking.by_value:
        return {f"median last {ranking.criterion}": rows["last"].tolist()}
    return {
        "solved": (rows["runs"] - rows["failed"]).tolist(),
        f"median {HEADINGS[ranking.unit]}": [whole(cost, ranking.cost) for cost in rows["cost_where_solved"]],
    }


def _setting(method: Method, values: Values) -> str:
    """Its arguments have the short names of the method's file, so that a column of a paper can hold them."""
    shown = values or {key: value for key, value in method.default.items() if value is not None}
    words = [f"{key.removeprefix('algo.')}={spelled(value)}" for key, value in shown.items()]
    return " ".join(words if values else [*words, "(default)"])
