"""What the solver needs from a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import DOUBLE, Rows, Vector
from triga_lab.kernels.foreign import python_routine
from triga_lab.kernels.routine import Routine
from triga_lab.kernels.stiffness import Stiffness
from triga_lab.linalg.krylov import LeastNorm, LinearSystem

# A reference solution may always use this many multiplications, about half a second's worth.
_FREE_WORK = 10**9
_KEPT = 16  # references of one problem, for different g and ω
LEFT_TO_MIN_NORM = "x* has no method here that is independent of min_norm"  # as the source of a `Reference`
_TRUSTED = 1e-6  # the largest estimated error of a reference solution


@dataclass(frozen=True, eq=False)
class Reference:
    """The minimiser of least norm and min f, or the reason why they are not given.

    `source` is the method that found `x`, or that reason. `exists` is False if f is known to have
    no minimiser, and None if that is open. `value` is None if no minimiser is known.
    """

    x: Vector | None
    value: float | None
    source: str
    exists: bool | None = True
    other: Vector | None = None  # a minimiser, where `x` is none, is unknown or is not unique
    outer_value: float | None = None  # ω(x*), for a run with an outer objective

    @property
    def minimiser(self) -> Vector | None:
        """From which the gap is measured."""
        if self.value is None:
            return None
        return self.x if self.other is None else self.other

    @staticmethod
    def unknown(reason: str, exists: bool | None = True) -> "Reference":
        return Reference(None, None, reason, exists)


class Problem(ABC):
    """A convex function f with a Lipschitz gradient, the base class of all problems.

    `Smooth` makes one of your own functions. Only the two attributes, `value`, `gradient` and `reference`
    are public. The other names are what the solvers need, and may change.

    Attributes
    ----------
    dim : int
        The number of unknowns.
    lipschitz : float
        L, the Lipschitz constant of the gradient.
    """

    dim: int
    row_count = 1  # the terms of the sum that f is
    intercept = False  # whether the last unknown is one that neither ω nor the prox touches
    affine_gradient = False
    matrix_free = False  # whether its data is an operator, which only gives products
    gradient_work: int  # multiplications in one gradient, roughly
    lipschitz_known = True  # else `lipschitz` is an estimate, which a run raises as it needs
    # How Newton's method gets a Hessian: from `hessian_factors`, from gradients, or not at all.
    hessian_source: Literal["factors", "differences"] | None = "differences"
    _references: dict[Hashable, tuple[int, Reference]] | None = None  # with their budgets, the latest last

    @property
    @abstractmethod
    def lipschitz(self) -> float:
        """L, the Lipschitz constant of the gradient."""

    @property
    def longest_vector(self) -> int:
        """The length of the longest vector that a value or a gradient needs."""
        return self.dim

    def precision_near(self, x: Vector) -> float:
        """The machine epsilon of the gradient's arithmetic."""
        return DOUBLE

    def value(self, x: Any) -> float:
        """The objective at a point.

        Parameters
        ----------
        x : array_like, shape (dim,)
            The point.

        Returns
        -------
        float
            f(x).
        """
        return float(self.values_at(arguments.vector("x", x, self.dim)[np.newaxis])[0])

    def gradient(self, x: Any) -> Vector:
        """The gradient at a point.

        Parameters
        ----------
        x : array_like, shape (dim,)
            The point.

        Returns
        -------
        ndarray
            ∇f(x).
        """
        return self.gradients_at(arguments.vector("x", x, self.dim)[np.newaxis])[0]

    def gradients_at(self, points: Rows) -> Rows:
        return self.gradient_routine().each(points)

    def reference(self, budget: int = 1_000_000) -> Reference:
        """The minimiser of least norm, an intercept aside, by a method independent of `solve`. It is kept.

        Parameters
        ----------
        budget : int, default 1_000_000
            The most effort, in gradients. Small problems may exceed it, up to about half a second.

        Returns
        -------
        Reference
            Its `x` is x*, its `value` is min f, and its `source` names the method. Where x* is unknown, `x`
            is None and `source` says why. `exists` is False if f is known to have no minimiser.
        """
        return self.cached_reference(None, arguments.integer("budget", budget), self._find_reference)

    def cached_reference(self, key: Hashable, budget: int, find: Callable[[int], Reference]) -> Reference:
        """What `find` gives for a budget. It is asked again only for another `key`, which stands for g and
        ω, or if more may help."""
        budget = max(budget, _FREE_WORK // (self.gradient_work + 1000))
        self._references = kept = self._references or {}
        tried, known = kept.pop(key, (-1, Reference.unknown("it was not sought")))
        settled = known.x is not None or known.outer_value is not None or known.exists is False
        if budget > tried and not settled:
            tried, known = budget, find(budget)
        if known.x is not None:
            known.x.flags.writeable = False
        kept[key] = tried, known
        if len(kept) > _KEPT:
            del kept[next(other for other in kept if other is not None)]
        return known

    def reference_from(self, found: LeastNorm, source: str) -> Reference:
        """A solution as the reference, if it is accurate enough."""
        if found.doubt:
            return Reference.unknown(f"x* is in doubt: {found.doubt}")
        if not found.error <= _TRUSTED:
            return Reference.unknown(
                f"A is so ill-conditioned that rounding moves x* by about {found.error:.0e}"
            )
        return Reference(found.x, self.value(found.x), source)

    @property
    def lipschitz_bound(self) -> float:
        """An upper bound on L."""
        return self.lipschitz if self.lipschitz_known else np.inf

    def gradient_with_bound(self) -> tuple[Routine, Stiffness]:
        """A new gradient, and the bound on the Hessian by which the loop skips stopping tests."""
        return self.gradient_routine(), Stiffness.plain(self.lipschitz_bound, self.dim)

    @abstractmethod
    def gradient_routine(self) -> Routine:
        """A new routine for ∇f, with work space of its own."""

    def residual_routine(self) -> Routine | None:
        """A new routine for Ax − b, if f is half its squared norm."""
        return None

    @abstractmethod
    def values_at(self, points: Rows) -> Vector: ...

    def value_routine(self) -> Routine:
        """A new routine from x to the one number f(x)."""
        return python_routine(lambda x: self.values_at(x[np.newaxis]), self.dim, 1, "value")

    @abstractmethod
    def _find_reference(self, budget: int) -> Reference: ...

    def divergences_at(self, points: Rows, bases: Rows) -> Vector:
        """f(x) − f(z) − ⟨∇f(z), x − z⟩ for each point x and its base z, or one base for all.

        At a minimiser z this is the gap. Problems override it where the cancellation can be avoided.
        """
        gradients = self.gradients_at(bases)
        return self.values_at(points) - self.values_at(bases) - ((points - bases) * gradients).sum(axis=1)

    @abstractmethod
    def hessian_routine(self, x: Vector) -> Routine:
        """Multiplication by ∇²f(x), at the cost of a gradient."""

    def hessian_factors(self) -> Callable[[Vector], Any]:
        """The map from x to a dense or CSC matrix B with ∇²f(x) = BᵀB, if that is the `hessian_source`."""
        raise NotImplementedError

    def linear_system(self) -> LinearSystem | None:
        """A and b, if f(x) = ½‖Ax − b‖²."""
        return None

    def recentred(self) -> "Problem":
        """The problem whose x* is meant: this one, without what centring has left of its data's means."""
        return self

    @property
    def uneven(self) -> bool:
        """Whether the scales of the variables are known to differ greatly."""
        return False

    @property
    def rank_bound(self) -> int:
        """An upper bound on the rank of the Hessian."""
        return self.dim

    def no_minimiser(self, directions: tuple[Vector, Vector] | None, budget: int) -> str | None:
        """The proof, if there is one, that f keeps falling along some direction within these bounds.
        With a budget of 0, only a proof that costs next to nothing."""
        return None

    def falls_within(self, rows: Any, directions: tuple[Vector, Vector]) -> bool:
        """Whether f is proven to keep falling along a direction within these bounds that `rows` maps to 0.
        Columns of `rows` beyond `dim` belong to unknowns that f ignores."""
        return False


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a problem, such as LeastSquares(A, b); got {type(problem).__name__}"
        )
    for name in ("value", "gradient"):
        if name in vars(problem) or getattr(type(problem), name) is not getattr(Problem, name):
            raise TypeError(
                f"problem: {type(problem).__name__} overrides {name}, which the compiled loop would ignore. "
                "Give your functions to Smooth(value, gradient, dim)."
            )


def squared_norms(rows: Rows) -> Vector:
    return np.einsum("ij,ij->i", rows, rows)
