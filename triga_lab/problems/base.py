"""What the solver needs from a problem."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector
from triga_lab.kernels.routine import Routine
from triga_lab.kernels.stiffness import Stiffness

# A reference solution may always use this many multiplications, about half a second's worth.
_FREE_WORK = 10**9


@dataclass(frozen=True, eq=False)
class Reference:
    """The minimiser of least norm and min f, or the reason why they are not given.

    `source` is the method that found `x`, or that reason. `exists` is False if f is known to have
    no minimiser, and None if that is open.
    """

    x: Vector | None
    value: float | None
    source: str
    exists: bool | None = True

    @staticmethod
    def unknown(reason: str, exists: bool | None = True) -> "Reference":
        return Reference(None, None, reason, exists)


class Problem(ABC):
    """A convex function on ℝ^dim with a Lipschitz gradient."""

    dim: int
    _affine = False  # is the gradient affine?
    _work: int  # multiplications in one gradient, roughly
    _reference: Reference | None = None
    _budget_tried = 0

    @property
    @abstractmethod
    def lipschitz(self) -> float:
        """L, the Lipschitz constant of the gradient."""

    def value(self, x: Any) -> float:
        """f(x)."""
        return float(self._values(arguments.vector("x", x, self.dim)[np.newaxis])[0])

    def gradient(self, x: Any) -> Vector:
        """∇f(x)."""
        return self._gradient()(arguments.vector("x", x, self.dim))

    def reference(self, budget: int = 1_000_000) -> Reference:
        """The minimiser of least norm, by a method independent of `solve`. It is kept once found.

        `budget` bounds the effort, in gradients. Small problems may exceed it, up to about half a second.
        """
        budget = max(arguments.integer("budget", budget), _FREE_WORK // (self._work + 1000))
        known = self._reference
        if known is None or (known.x is None and known.exists is not False and budget > self._budget_tried):
            known = self._reference = self._find_reference(budget)
            self._budget_tried = budget
            if known.x is not None:
                known.x.flags.writeable = False
        return known

    @property
    def _curvature(self) -> float:
        """An upper bound on L."""
        return self.lipschitz

    def _gauged_gradient(self) -> tuple[Routine, Stiffness]:
        """A new gradient, and the bound on the Hessian by which the loop skips stopping tests."""
        return self._gradient(), Stiffness.plain(self._curvature, self.dim)

    @abstractmethod
    def _gradient(self) -> Routine:
        """A new routine for ∇f, with work space of its own."""

    @abstractmethod
    def _values(self, points: Rows) -> Vector: ...

    @abstractmethod
    def _find_reference(self, budget: int) -> Reference: ...

    def _divergences(self, points: Rows, bases: Rows) -> Vector:
        """f(x) − f(z) − ⟨∇f(z), x − z⟩ for each point x and its base z, or one base for all.

        At a minimiser z this is the gap. Problems override it where the cancellation can be avoided.
        """
        slopes = self._gradient().each(bases)
        return self._values(points) - self._values(bases) - ((points - bases) * slopes).sum(axis=1)

    @abstractmethod
    def _hessian(self, x: Vector) -> Routine:
        """Multiplication by ∇²f(x), at the cost of a gradient."""

    def _no_minimiser(self, directions: tuple[Vector, Vector] | None, budget: int) -> str | None:
        """The proof, if there is one, that f keeps falling along some direction within these bounds."""
        return None


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a problem, such as LeastSquares(A, b); got {type(problem).__name__}"
        )


def default_step(problem: Problem, factor: float = 1.1) -> float:
    """1/(factor · L). If L = 0, f is constant and any step will do: L counts as 1."""
    return 1 / (factor * (problem.lipschitz or 1.0))


def squared_norms(rows: Rows) -> Vector:
    return np.einsum("ij,ij->i", rows, rows)
