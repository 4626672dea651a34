"""Performance profiles (Dolan and Moré, 2002) and data profiles (Moré and Wild, 2009)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.analysis.costs import cost_table
from triga_lab.arrays import Rows, Vector


@dataclass(frozen=True, eq=False)
class Profile:
    """A performance profile, which `performance_profile` makes.

    ρ_s(t) is the share of all problems on which solver s costs at most 2^t times the best.

    Attributes
    ----------
    solvers : tuple of str
        Their names.
    log_ratios : ndarray
        log₂ of each cost over the best, with a row for each problem and a column for each solver. A failure
        is infinite.
    """

    solvers: tuple[str, ...]
    log_ratios: Rows

    @property
    def t(self) -> Vector:
        """0 and every t at which some curve steps up."""
        return np.union1d([0.0], self.log_ratios[np.isfinite(self.log_ratios)])

    def rho(self, solver: str, t: Any) -> Any:
        """The height of a solver's curve.

        Parameters
        ----------
        solver : str
            One of `solvers`.
        t : float or array_like
            Where to read it. At 0 it is the share that the solver wins, and at ∞ the share of finite ratios.

        Returns
        -------
        float or ndarray
            ρ(t).
        """
        return _share(_sorted(self.log_ratios, self.solvers, solver), "t", t)

    def reach(self, solver: str, share: float) -> float:
        """Where a solver's curve reaches a height.

        Parameters
        ----------
        solver : str
            One of `solvers`.
        share : float
            The height, in (0, 1].

        Returns
        -------
        float
            The least t with ρ(t) ≥ share, or infinity.
        """
        ratios = _sorted(self.log_ratios, self.solvers, solver)
        needed = np.ceil(arguments.number("share", share, above=0, most=1) * len(ratios) - 1e-9)
        return float(ratios[max(int(needed), 1) - 1])


def performance_profile(costs: Any, solvers: Sequence[str] | None = None) -> Profile:
    """The performance profile of a table of costs.

    A problem stays in the denominator even if every solver fails on it. A tie counts for every tied solver.
    Zero costs tie with each other, and beside a zero a positive cost has an infinite ratio.

    Parameters
    ----------
    costs : dict, DataFrame or array_like
        The costs of each solver, or a row for each problem and a column for each solver. Labelled costs,
        such as series or dicts, are paired by label, and each solver must have the same labels. NaN, None,
        `pandas.NA`, a mask or infinity marks a failure.
    solvers : list of str, optional
        The solvers to take from a dict or a frame, or the names of an array's columns.

    Returns
    -------
    Profile

    References
    ----------
    Dolan and Moré, whose profiles the TRIGA paper uses.

    Examples
    --------
    >>> from triga_lab.analysis import performance_profile
    >>> profile = performance_profile({"mine": [10, 40, 5, None], "theirs": [20, 10, 5, 7]})
    >>> print(profile.rho("mine", 0), profile.reach("mine", 0.75))
    0.5 2.0
    """
    names, table = cost_table(costs, solvers)
    best = table.min(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(table == best, 1.0, table / best)
    return Profile(names, np.where(np.isfinite(table), np.log2(ratios), np.inf))


@dataclass(frozen=True, eq=False)
class DataProfile:
    """A data profile, which `data_profile` makes.

    d_s(κ) is the share of all problems that solver s solves within the budget κ.

    Attributes
    ----------
    solvers : tuple of str
        Their names.
    costs : ndarray
        A row for each problem and a column for each solver. A failure is infinite.
    """

    solvers: tuple[str, ...]
    costs: Rows

    @property
    def budgets(self) -> Vector:
        """Every κ at which some curve steps up."""
        return np.unique(self.costs[np.isfinite(self.costs)])

    def share(self, solver: str, budget: Any) -> Any:
        """The height of a solver's curve.

        Parameters
        ----------
        solver : str
            One of `solvers`.
        budget : float or array_like
            Where to read it.

        Returns
        -------
        float or ndarray
            The share of the problems that cost at most the budget.
        """
        return _share(_sorted(self.costs, self.solvers, solver), "budget", budget)


def data_profile(costs: Any, solvers: Sequence[str] | None = None) -> DataProfile:
    """The data profile of a table of costs.

    Unlike in a performance profile, a solver's curve does not depend on the others.

    Parameters
    ----------
    costs, solvers
        As for `performance_profile`. Give the costs in gradients.

    Returns
    -------
    DataProfile
        `plot_profiles` draws it.

    References
    ----------
    Moré and Wild. They count in units of n + 1 values, which is the price of a gradient.
    """
    return DataProfile(*cost_table(costs, solvers))


def _sorted(table: Rows, solvers: tuple[str, ...], solver: str) -> Vector:
    return np.sort(table[:, solvers.index(arguments.choice("solver", solver, solvers))])


def _share(ordered: Vector, name: str, limit: Any) -> Any:
    if np.isnan(limit := arguments.real_array(name, limit)).any():
        raise ValueError(f"{name} must not be NaN")
    return np.searchsorted(ordered[np.isfinite(ordered)], limit, side="right") / len(ordered)
