"""Outer objectives ω, given as `outer=`. Among the minimisers of f + g, x* is the one with the least ω."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from triga_lab import arguments
from triga_lab.problems.base import Problem
from triga_lab.problems.least_squares import Diagonal, LeastSquares
from triga_lab.problems.operator import LinearMap
from triga_lab.proxes import L1, Prox


class Preference:
    """A built-in outer objective."""

    def _parts(self, dim: int) -> tuple[Problem | None, Prox | None]:
        """ω = h + ψ on ℝ^dim: the smooth h, and the ψ that has a prox."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Distance(Preference):
    """ω(x) = ‖x − anchor‖²/2, which prefers the minimiser nearest to a prior.

    Parameters
    ----------
    anchor : array_like or float, default 0
        The prior. A number stands for each coordinate.
    """

    anchor: Any = 0.0

    def __post_init__(self) -> None:
        _each("anchor", self.anchor, None)

    def _parts(self, dim: int) -> tuple[Problem, None]:
        return Diagonal(np.ones(dim), _each("outer: anchor", self.anchor, dim)), None


@dataclass(frozen=True, eq=False)
class Seminorm(Preference):
    """ω(x) = ‖Dx‖²/2, which prefers the smoothest minimiser if D takes differences.

    x* is unique unless some direction that D maps to 0 leads from one minimiser to another.

    Parameters
    ----------
    D : array_like, sparse matrix or linear operator
        It has a column for each unknown. A vector is the diagonal of D: a weight for each unknown.
    """

    D: Any

    def __post_init__(self) -> None:
        _ = self._smooth

    @cached_property
    def _smooth(self) -> Problem:
        D = self.D
        if not isinstance(D, LinearMap):
            D = D if sparse.issparse(D) else arguments.real_array("D", D)
            if D.ndim == 1:
                return Diagonal(np.abs(arguments.vector("D", D, None)), np.zeros(D.shape[0]))
            D = arguments.matrix("D", D)
        return LeastSquares(D, np.zeros(D.shape[0]))

    def _parts(self, dim: int) -> tuple[Problem, None]:
        if self._smooth.dim != dim:
            raise ValueError(f"outer: D is for {self._smooth.dim} unknowns, but the problem has {dim}")
        return self._smooth, None


@dataclass(frozen=True, eq=False)
class ElasticNet(Preference):
    """ω(x) = l1 ‖x‖₁ + l2 ‖x‖²/2, which prefers a sparse minimiser. With l2 > 0 there is only one.

    Parameters
    ----------
    l1, l2 : float or array_like, default 1
        The two weights, each at least 0. A vector has one for each unknown.
    """

    l1: Any = 1.0
    l2: Any = 1.0

    def __post_init__(self) -> None:
        for name in ("l1", "l2"):
            if (least := _each(name, getattr(self, name), None).min()) < 0:
                raise ValueError(f"{name} must be at least 0, got {least:g}")

    def _parts(self, dim: int) -> tuple[Problem | None, Prox | None]:
        l1, l2 = (_each(f"outer: {name}", getattr(self, name), dim) for name in ("l1", "l2"))
        return Diagonal(np.sqrt(l2), np.zeros(dim)) if l2.any() else None, L1(l1) if l1.any() else None


Outer: TypeAlias = Preference | Problem | Prox
"""What `outer=` takes: `Distance`, `Seminorm`, `ElasticNet`, any problem, or a prox that gives its value."""


def _each(name: str, value: Any, dim: int | None) -> Any:
    """A number or a vector, as a finite vector."""
    if np.ndim(value) == 0 and not sparse.issparse(value):
        return np.full(dim or 1, arguments.number(name, value))
    return arguments.vector(name, value, dim)
