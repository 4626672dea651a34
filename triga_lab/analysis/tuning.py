"""Which setting of a grid is the best."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.analysis.spread import median_and_spread


def by_setting(runs: Any, keys: str | Sequence[str], cost: str = "iterations") -> Any:
    """A row for each setting of the `keys`, over the runs that have it, such as its seeds.

    `runs` is a frame as `load_runs` gives it. A run fails if its cost is not finite, or if its column
    `solved` is false. Without that column, any status but `converged` is a failure. The result has `runs`,
    `failed`, and the median and quartiles of the cost (`cost`, `cost_low`, `cost_high`) and of the `error`.
    """
    import pandas as pd

    keys = [keys] if isinstance(keys, str) else list(keys)
    for key in (*keys, cost):
        arguments.choice("a key or the cost", key, tuple(runs.columns))
    solved = (
        runs["solved"] if "solved" in runs else runs["status"] == "converged" if "status" in runs else True
    )
    costs = runs[cost].astype(float)
    if (solved & costs.isna()).any():
        raise ValueError(f"cost: some runs that were solved have no {cost}")
    errors = runs["relative_error"].astype(float) if "relative_error" in runs else np.nan
    table = runs[keys].assign(_cost=costs.where(solved & np.isfinite(costs), np.inf), _error=errors)
    rows = []
    for values, group in table.groupby(keys, dropna=False, sort=True):
        row = dict(zip(keys, values, strict=True)) | {
            "runs": len(group),
            "failed": int(np.isinf(group["_cost"]).sum()),
        }
        for name in ("cost", "error"):
            found = median_and_spread(known) if len(known := group[f"_{name}"].dropna()) else (np.nan,) * 3
            row |= dict(zip((name, f"{name}_low", f"{name}_high"), found, strict=True))
        rows.append(row)
    return pd.DataFrame(rows)


def best_setting(runs: Any, keys: str | Sequence[str], cost: str = "iterations") -> dict[str, Any] | None:
    """The row of `by_setting` with the least median cost, and of those the least error. None if all fail."""
    table = by_setting(runs, keys, cost)
    if table.empty or np.isinf(table["cost"].min()):
        return None
    return table.sort_values(["cost", "failed", "error"]).to_dict("records")[0]
