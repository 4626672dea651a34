"""What the solvers need from an outer objective ω = h + ψ, and the one place that admits a user's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.arrays import Rows, Vector, norm
from triga_lab.kernels.foreign import python_routine
from triga_lab.kernels.prox import shrink_and_clip
from triga_lab.kernels.routine import Routine, joined, window
from triga_lab.kernels.vectors import diagonal
from triga_lab.problems.base import Problem, Reference, check_problem
from triga_lab.problems.least_squares import Diagonal
from triga_lab.problems.nonsmooth import Nonsmooth, nonsmooth_of
from triga_lab.problems.outers import Distance, Outer, Preference
from triga_lab.proxes import ProxOperator

_FORMS = "Distance, Seminorm, ElasticNet, a problem, or a prox that gives its value, such as L1()"


@dataclass(frozen=True, eq=False)
class OuterObjective:
    """ω = h + ψ on the unknowns of `problem`, where h is `smooth` and ψ is `nonsmooth`. One may be missing.

    `given` is the user's argument. It is None for the norm of all unknowns but an intercept.
    """

    problem: Problem
    smooth: Problem | None
    nonsmooth: Nonsmooth | None
    given: Any = None

    @property
    def lipschitz(self) -> float:
        """Of ∇h."""
        return self.smooth.lipschitz if self.smooth else 0.0

    @cached_property
    def curvature(self) -> float:
        """By which `Scaled` divides, so that ε ω is as large as f whatever the units of either.

        It is the Lipschitz constant of ∇h. Without an h, it is the curvature of the quadratic that rises as
        much as ψ does along the first gradient step from 0.
        """
        if self.lipschitz:
            return self.lipschitz
        origin = np.zeros(self.problem.dim)
        with np.errstate(all="ignore"):
            reached = -self.problem.gradient(origin) / (self.problem.lipschitz or 1.0)
            before, after = self.values_at(np.array([origin, reached]))
            curvature = float(2 * abs(after - before) / np.float64(norm(reached)) ** 2)
        return curvature if 0 < curvature < np.inf else 1.0

    @cached_property
    def diagonal(self) -> Vector | None:
        """∇²h, if it is a constant diagonal matrix."""
        if self.smooth is None:
            return np.zeros(self.problem.dim)
        return self.smooth.weights**2 if isinstance(self.smooth, Diagonal) else None

    @cached_property
    def anchor(self) -> Vector:
        """The shortest minimiser of h if that has a `diagonal`, and else a gradient step on h from 0."""
        h, origin = self.smooth, np.zeros(self.problem.dim)
        if isinstance(h, Diagonal):
            return np.divide(h.targets, h.weights, out=origin, where=h.weights > 0)
        return -h.gradient(origin) / (h.lipschitz or 1.0) if h else origin

    @cached_property
    def convexity(self) -> float:
        """The modulus of strong convexity, as far as it is known. If it is positive, x* is unique."""
        return 0.0 if self.diagonal is None else float(self.diagonal.min())

    @cached_property
    def is_distance(self) -> bool:
        """Whether ω is a multiple of ‖x − anchor‖²."""
        return self.nonsmooth is None and self.convexity == self.lipschitz > 0

    @property
    def affine_gradient(self) -> bool:
        return self.smooth is None or self.smooth.affine_gradient

    def value(self, x: Vector) -> float:
        return float(self.values_at(x[np.newaxis])[0])

    def values_at(self, points: Rows) -> Vector:
        parts = [part.values_at(points) for part in (self.smooth, self.nonsmooth) if part]
        return np.sum(parts, axis=0)

    def gradient_routine(self) -> Routine:
        """A new routine for ∇h."""
        return self.smooth.gradient_routine() if self.smooth else diagonal(np.zeros(self.problem.dim))

    def obstacle(self, g: Nonsmooth | None) -> str | None:
        """Why the prox of g + ε ψ is unknown, if it is."""
        if g and self.nonsmooth and not (g.separable and self.nonsmooth.separable):
            return (
                "outer and prox cannot be used together here: the prox of their sum is known only if each "
                "is one of NonNegative, Box, L1 and ElasticNet"
            )
        return None

    def joint_prox(self, g: Nonsmooth | None, step: float, eps: Vector) -> Routine | None:
        """The prox of step · (g + ε ψ), where ε is what `eps[0]` holds at each call. Where an `obstacle`
        stands, ε is taken as 0."""
        psi, dim = self.nonsmooth, self.problem.dim
        if psi is None or self.obstacle(g):
            return g.routine(step) if g else None
        if (l1 := psi.separable) is None:
            return python_routine(
                lambda x: psi.routine(step * eps.item())(x) if eps[0] > 0 else x, dim, dim, "outer"
            )
        box = g.separable if g else None
        weight, lower, upper = (
            (box.weight, box.lower, box.upper) if box else (np.zeros(dim), l1.lower, l1.upper)
        )
        return shrink_and_clip(weight, lower, upper, np.array([step], dtype=float), (eps, l1.weight))


def outer_of(outer: Outer | None, problem: Problem) -> OuterObjective | None:
    """None stands for ‖x‖²/2, which the solvers have built in. ω leaves an intercept alone, unless it is a
    problem with an intercept of its own, such as the loss on other rows."""
    if outer is None and not problem.intercept:
        return None
    dim, prox = problem.dim - problem.intercept, None
    if isinstance(outer, Preference | None):
        smooth, prox = (outer or Distance())._parts(dim)
    elif isinstance(outer, Problem):
        check_problem(outer)
        smooth = outer
        if smooth.dim not in (dim, problem.dim):
            raise ValueError(f"outer is a problem in {smooth.dim} unknowns, but problem has {problem.dim}")
    elif isinstance(outer, type) or not (callable(outer) or isinstance(outer, ProxOperator)):
        raise TypeError(f"outer must be {_FORMS}; got {outer!r:.80}")
    else:
        smooth, prox = None, outer
    nonsmooth = nonsmooth_of(prox, problem, "outer")
    if nonsmooth and not nonsmooth.valued:
        raise TypeError(f"outer must be {_FORMS}; {outer!r:.80} gives no value. For a function, use Smooth.")
    if nonsmooth and (box := nonsmooth.separable) and np.isfinite([box.lower, box.upper]).any():
        raise ValueError(
            "outer must prefer some minimisers, not forbid points: a constraint belongs in prox="
        )
    if smooth is None and nonsmooth is None:
        raise ValueError("outer is zero, so it prefers no minimiser to another")
    return OuterObjective(problem, _extended(smooth, problem.dim) if smooth else None, nonsmooth, outer)


def norm_of(problem: Problem) -> OuterObjective:
    """‖x‖²/2, for code that takes it as it takes any other."""
    return OuterObjective(problem, Diagonal(np.ones(problem.dim), np.zeros(problem.dim)), None)


def _extended(smooth: Problem, dim: int) -> Problem:
    if smooth.dim == dim:
        return smooth
    if isinstance(smooth, Diagonal):
        return Diagonal(np.append(smooth.weights, 0), np.append(smooth.targets, 0))
    return IgnoringLast(smooth)


class IgnoringLast(Problem):
    """x ↦ inner(x[:-1])."""

    def __init__(self, inner: Problem):
        self.inner, self.dim, self.gradient_work = inner, inner.dim + 1, inner.gradient_work
        self.affine_gradient, self.lipschitz_known = inner.affine_gradient, inner.lipschitz_known
        self.hessian_source = inner.hessian_source

    @property
    def lipschitz(self) -> float:
        return self.inner.lipschitz

    def values_at(self, points: Rows) -> Vector:
        return self.inner.values_at(points[:, :-1])

    def gradient_routine(self) -> Routine:
        return self._around(self.inner.gradient_routine())

    def hessian_routine(self, x: Vector) -> Routine:
        return self._around(self.inner.hessian_routine(x[:-1]))

    def hessian_factors(self) -> Callable[[Vector], Any]:
        factor_at = self.inner.hessian_factors()

        def factor(x: Vector) -> Any:
            B = factor_at(x[:-1])
            zeros = np.zeros((B.shape[0], 1))
            return (
                sparse.hstack([B, sparse.csc_array(zeros)], "csc") if sparse.issparse(B) else np.c_[B, zeros]
            )

        return factor

    def falls_within(self, rows: Any, directions: tuple[Vector, Vector]) -> bool:
        return self.inner.falls_within(rows, directions)

    def _around(self, routine: Routine) -> Routine:
        zero = window(diagonal(np.zeros(1)), slice(0, 1))
        return joined([window(routine, slice(0, self.inner.dim)), zero])

    def _find_reference(self, budget: int) -> Reference:
        return Reference.unknown("it is an outer objective")
