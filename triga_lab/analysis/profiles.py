"""Performance profiles (Dolan and Moré, 2002)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector


@dataclass(frozen=True, eq=False)
class Profile:
    """ρ_s(t) is the share of all problems on which solver s costs at most 2^t times the best.

    `log_ratios` has a row for each problem and a column for each solver. A failure is infinite.
    """

    solvers: tuple[str, ...]
    log_ratios: Rows

    @property
    def t(self) -> Vector:
        """0 and every t at which some curve steps up."""
        return np.union1d([0.0], self.log_ratios[np.isfinite(self.log_ratios)])

    def rho(self, solver: str, t: Any) -> Any:
        """ρ at a number, or at each of an array. At t = ∞ it is the share of finite ratios."""
        ratios = self._sorted(solver)
        return np.searchsorted(ratios[np.isfinite(ratios)], t, side="right") / len(ratios)

    def reach(self, solver: str, share: float) -> float:
        """The least t with ρ(t) ≥ share, or infinity."""
        ratios = self._sorted(solver)
        needed = np.ceil(arguments.number("share", share, above=0, most=1) * len(ratios) - 1e-9)
        return float(ratios[max(int(needed), 1) - 1])

    def _sorted(self, solver: str) -> Vector:
        column = self.solvers.index(arguments.choice("solver", solver, self.solvers))
        return np.sort(self.log_ratios[:, column])


def performance_profile(costs: Any, solvers: Sequence[str] | None = None) -> Profile:
    """The profile of a cost table: a mapping from solver to costs, a data frame, or an array with a
    row for each problem and a column for each solver.

    - NaN, None or infinity marks a failure. The problem stays in the denominator, also if all fail.
    - A tie counts for every tied solver.
    - Zero costs tie with each other. Beside a zero, a positive cost has an infinite ratio.
    """
    if isinstance(costs, Mapping) or hasattr(costs, "columns"):
        solvers = list(costs) if solvers is None else solvers
        columns = [list(costs[arguments.choice("solvers", name, tuple(costs))]) for name in solvers]
        if len({len(column) for column in columns}) > 1:
            raise ValueError("costs must have one entry for each problem, but the solvers' counts differ")
        costs = list(zip(*columns, strict=True))
    cells = np.array(costs, dtype=object)
    table = arguments.real_array("costs", np.where(np.equal(cells, np.array(None)), np.nan, cells))
    if table.ndim != 2 or 0 in table.shape:
        raise ValueError(f"costs must be a table of problems by solvers, got shape {table.shape}")
    if (table < 0).any():
        raise ValueError(f"costs must not be negative, got {np.nanmin(table):g}")
    names = tuple(map(str, range(table.shape[1]) if solvers is None else solvers))
    if not len(set(names)) == len(names) == table.shape[1]:
        raise ValueError(f"solvers must be {table.shape[1]} different names, got {names}")

    table = np.where(np.isnan(table), np.inf, table)
    best = table.min(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(table == best, 1.0, table / best)
    return Profile(names, np.where(np.isfinite(table), np.log2(ratios), np.inf))
