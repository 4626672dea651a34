"""Which setting of a grid is the best."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.analysis.ranking import Ranking, met_stopping_rule, summary_keys, to_solve
from triga_lab.analysis.spread import median_and_spread
from triga_lab.engine.trace import CRITERIA

DIRECTIONS = "higher_is_better"  # in a frame's `attrs`: for each of its metrics, True or False
RANKING = "ranking"  # in the `attrs` of a frame of judged runs: the fields of its `Ranking`


def by_setting(
    runs: Any,
    keys: str | Sequence[str],
    cost: str | None = None,
    *,
    criterion: str | None = None,
    higher_is_better: bool | None = None,
) -> Any:
    """Medians and quartiles for each setting, over the runs that have it, such as its seeds.

    Parameters
    ----------
    runs : DataFrame
        As `load_runs` gives it. If that has judged the runs, its ranking is the default here, and the runs
        that it left out are passed over.
    keys : str or list of str
        The columns that make a setting.
    cost : str, optional
        The column of costs, by default "iterations". A run fails if its cost is infinite, or if its column
        `solved` is false. Without that column, it fails unless it met its stopping rule. Of judged runs,
        the cost is that to solve the problem, and is NaN for a setting in which it was not counted.
    criterion : str, optional
        A metric by whose last value the runs are judged. A run then fails if it diverged or has no such
        value, and counts as the worst possible.
    higher_is_better : bool, optional
        The criterion's direction. A frame from `load_runs` knows it.

    Returns
    -------
    DataFrame
        A row for each setting: the keys, `runs`, `failed`, and the medians `cost` and `error`, the relative
        error to x*. With a criterion also `last`, `best` and `best_iteration`. Each median has its
        quartiles beside it, such as `cost_low` and `cost_high`. Judged runs add `cost_where_solved`, the
        median without the failures.
    """
    import pandas as pd

    keys = [keys] if isinstance(keys, str) else list(keys)
    cost, criterion = as_judged(runs, cost, criterion)
    if judged := RANKING in runs.attrs:
        runs = runs[runs["left_out"] == ""]
        cost = to_solve(cost) if to_solve(cost) in runs else cost
    for key in (*keys, cost):
        arguments.choice("a key or the cost", key, tuple(runs.columns))
    if runs.attrs.get(DIRECTIONS, {}).get(cost):
        raise ValueError(f"cost: more {cost} is better, so it is no cost. Give criterion={cost!r}.")
    costs, solved = runs[cost].astype(float), _solved(runs)
    if cost == "gradients":  # a method that made its updates without the oracle
        costs = costs.mask((costs == 0) & (_numbers(runs, "iterations") > 0))
    if criterion is None and not judged and (solved & costs.isna()).any():
        raise ValueError(f"cost: some runs that were solved have no {cost}")
    failed = ~solved | np.isinf(costs)
    measured = {"cost": costs.mask(failed, np.inf), "error": final_errors(runs)}
    worst = np.inf * sign_of(runs, criterion, higher_is_better)
    if criterion is not None:
        # The metric has this column if a param has its name. As text, the column names its function.
        renamed = runs.get(f"metrics.{criterion}")
        is_renamed = renamed is not None and renamed.dtype.kind in "iuf"
        last = renamed.astype(float) if is_renamed else _numbers(runs, criterion)
        best, when = (_numbers(runs, key) for key in summary_keys(criterion)[1:])
        failed = last.isna() | (runs["status"] == "diverged" if "status" in runs else False)
        measured |= {"last": last.mask(failed, worst), "best": best, "best_iteration": when}

    table = runs[keys].assign(_failed=failed, **{f"_{name}": column for name, column in measured.items()})
    rows = []
    for values, group in table.groupby(keys, dropna=False, sort=True):
        row = dict(zip(keys, values, strict=True))
        row |= {"runs": len(group), "failed": int(group["_failed"].sum())}
        for name in measured:
            known = group[f"_{name}"].dropna()
            found = median_and_spread([] if name == "cost" and len(known) < len(group) else known)
            row |= dict(zip((name, f"{name}_low", f"{name}_high"), found, strict=True))
        if judged:
            finite = group["_cost"][group["_cost"] != np.inf]
            row["cost_where_solved"] = np.nan if finite.isna().any() else median_and_spread(finite)[0]
        rows.append(row)
    return pd.DataFrame(rows)


def best_setting(
    runs: Any,
    keys: str | Sequence[str],
    cost: str | None = None,
    *,
    criterion: str | None = None,
    higher_is_better: bool | None = None,
) -> dict[str, Any] | None:
    """The best row of `by_setting`.

    Parameters
    ----------
    runs, keys, cost, criterion, higher_is_better
        As for `by_setting`.

    Returns
    -------
    dict or None
        The row with the least median cost, or with the criterion's best median last value. Ties go to
        the lesser cost, the fewer failures and then the lesser error. None if every setting fails.
        Of runs that `load_runs` has judged by a cost, it is the first in a report: the setting that solves
        the largest share of its problems, and of those the one with the least `cost_where_solved`.
    """
    table = in_order(runs, keys, cost, criterion=criterion, higher_is_better=higher_is_better)
    return (
        table.drop(columns="placed").to_dict("records")[0] if len(table) and table["placed"].iloc[0] else None
    )


def in_order(
    runs: Any,
    keys: str | Sequence[str],
    cost: str | None = None,
    *,
    criterion: str | None = None,
    higher_is_better: bool | None = None,
) -> Any:
    """The rows of `by_setting`, the best first. `placed` is false of one that fails or has no known cost."""
    table = by_setting(runs, keys, cost, criterion=criterion, higher_is_better=higher_is_better)
    if table.empty:
        return table
    criterion = as_judged(runs, cost, criterion)[1]
    ties = ["cost", "failed", "error"]
    if criterion is not None:
        loss = table["last"] * sign_of(runs, criterion, higher_is_better)
    elif RANKING in runs.attrs:
        share = table["failed"] / table["runs"]
        loss = share.mask(share == 1, np.inf).mask(table["cost"].isna())
        ties = ["cost_where_solved", "error"]
    else:
        loss = table["cost"]
    ordered = table.assign(_loss=loss, placed=loss < np.inf).sort_values(["_loss", *ties])
    return ordered.drop(columns="_loss").reset_index(drop=True)


def as_judged(runs: Any, cost: str | None, criterion: str | None) -> tuple[str, str | None]:
    """The cost and the criterion, with the defaults that the frame's ranking gives them."""
    if RANKING not in runs.attrs:
        if "rank_value" in runs and cost is None and criterion is None:
            raise ValueError(
                "runs: the frame has lost its ranking, or mixes two. "
                'If all its runs were judged alike, give cost="cost" or a criterion.'
            )
        return cost or "iterations", criterion
    ranking = Ranking(**runs.attrs[RANKING])
    if criterion == ranking.criterion or (criterion is None and cost is None):
        criterion = ranking.criterion if ranking.by_value else None
    return cost or ranking.cost, criterion


def final_errors(runs: Any) -> Any:
    """The relative errors to x*. That of a run that diverged is infinite, wherever it was seen last."""
    errors = _numbers(runs, "relative_error")
    if "status" not in runs or errors.isna().all():
        return errors
    return errors.mask(runs["status"] == "diverged", np.inf)


def _solved(runs: Any) -> Any:
    if "solved" in runs:
        return runs["solved"].astype(bool)
    statuses, rules = runs.get("status", ["converged"] * len(runs)), runs.get("stopped_by", [""] * len(runs))
    return np.array(list(map(met_stopping_rule, statuses, rules)), dtype=bool)


def _numbers(runs: Any, key: str) -> Any:
    """NaN if there is no such column."""
    return runs.reindex(columns=[key])[key].astype(float)


def sign_of(runs: Any, criterion: str | None, higher_is_better: bool | None) -> int:
    """−1 if the criterion's higher values are better, else 1."""
    if criterion is None:
        if higher_is_better is not None:
            raise ValueError("higher_is_better needs a criterion")
        return 1
    known = dict.fromkeys((*CRITERIA, "value", "relative_error"), False) | runs.attrs.get(DIRECTIONS, {})
    if criterion not in runs:
        metrics = ", ".join(name for name in known if name in runs) or "none"
        raise ValueError(f"criterion: the runs have no metric {criterion!r}. They have: {metrics}")
    if criterion == "outer_gap":
        raise ValueError(
            "criterion: outer_gap has a sign, and means little without the gap. See cost_to_reach."
        )
    if higher_is_better is None and criterion not in known:
        raise ValueError(f"the runs do not say whether more {criterion} is better: give higher_is_better")
    higher = known[criterion] if higher_is_better is None else higher_is_better
    return -1 if arguments.choice("higher_is_better", higher, (True, False)) else 1
