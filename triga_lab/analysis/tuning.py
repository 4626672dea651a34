"""Which setting of a grid is the best."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.analysis.ranking import met_stopping_rule, summary_keys
from triga_lab.analysis.spread import median_and_spread
from triga_lab.engine.trace import CRITERIA

DIRECTIONS = "higher_is_better"  # in a frame's `attrs`: for each of its metrics, True or False


def by_setting(
    runs: Any,
    keys: str | Sequence[str],
    cost: str = "iterations",
    *,
    criterion: str | None = None,
    higher_is_better: bool | None = None,
) -> Any:
    """Medians and quartiles for each setting, over the runs that have it, such as its seeds.

    Parameters
    ----------
    runs : DataFrame
        As `load_runs` gives it.
    keys : str or list of str
        The columns that make a setting.
    cost : str
        The column of costs. A run fails if its cost is not finite, or if its column `solved` is false.
        Without that column, it fails unless it met its stopping rule.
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
        quartiles beside it, such as `cost_low` and `cost_high`.
    """
    import pandas as pd

    keys = [keys] if isinstance(keys, str) else list(keys)
    for key in (*keys, cost):
        arguments.choice("a key or the cost", key, tuple(runs.columns))
    if runs.attrs.get(DIRECTIONS, {}).get(cost):
        raise ValueError(f"cost: more {cost} is better, so it is no cost. Give criterion={cost!r}.")
    costs, solved = runs[cost].astype(float), _solved(runs)
    if criterion is None and (solved & costs.isna()).any():
        raise ValueError(f"cost: some runs that were solved have no {cost}")
    failed = ~solved | np.isinf(costs)
    measured = {"cost": costs.mask(failed, np.inf), "error": _numbers(runs, "relative_error")}
    worst = np.inf * sign_of(runs, criterion, higher_is_better)
    if criterion is not None:
        last, best, when = (_numbers(runs, key) for key in summary_keys(criterion))
        if f"metrics.{criterion}" in runs:  # a param has its name
            last = _numbers(runs, f"metrics.{criterion}")
        failed = last.isna() | (runs["status"] == "diverged" if "status" in runs else False)
        measured |= {"last": last.mask(failed, worst), "best": best, "best_iteration": when}

    table = runs[keys].assign(_failed=failed, **{f"_{name}": column for name, column in measured.items()})
    rows = []
    for values, group in table.groupby(keys, dropna=False, sort=True):
        row = dict(zip(keys, values, strict=True))
        row |= {"runs": len(group), "failed": int(group["_failed"].sum())}
        for name in measured:
            found = median_and_spread(group[f"_{name}"].dropna())
            row |= dict(zip((name, f"{name}_low", f"{name}_high"), found, strict=True))
        rows.append(row)
    return pd.DataFrame(rows)


def best_setting(
    runs: Any,
    keys: str | Sequence[str],
    cost: str = "iterations",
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
    """
    table = by_setting(runs, keys, cost, criterion=criterion, higher_is_better=higher_is_better)
    if table.empty:
        return None
    loss = table["cost"] if criterion is None else table["last"] * sign_of(runs, criterion, higher_is_better)
    ranked = table.loc[table.assign(_loss=loss).sort_values(["_loss", "cost", "failed", "error"]).index]
    return ranked.to_dict("records")[0] if loss.min() < np.inf else None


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
