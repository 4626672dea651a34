"""What the solvers need from the nonsmooth part g, and the one place that admits a user's prox."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector, norm, probes
from triga_lab.kernels.foreign import python_routine
from triga_lab.kernels.prox import shrink_and_clip
from triga_lab.kernels.routine import Routine, joined, window
from triga_lab.kernels.vectors import diagonal
from triga_lab.problems.base import Problem
from triga_lab.proxes import Prox, ProxOperator, Separable, parts_of

_VANISHING_STEP = 1e-30  # as the step vanishes, a prox becomes the projection onto the domain of g
_INEXACT, _NEAR = 1e-7, 1e-2  # relative misses of a set: one that always passes, and one that never does


class Nonsmooth(ABC):
    valued = True  # is g itself known, and not only its prox?

    @property
    def separable(self) -> "SeparableNonsmooth | None":
        """g as a weight and two bounds for each coordinate, if it is known in that form."""
        return None

    @abstractmethod
    def routine(self, step: float) -> Routine:
        """The prox of step · g."""

    @abstractmethod
    def values_at(self, points: Rows) -> Vector:
        """g at each point, or zeros if it is not `valued`."""

    @abstractmethod
    def project(self, x: Vector) -> Vector:
        """The nearest point at which g is finite."""

    @abstractmethod
    def admits(self, x: Vector) -> bool:
        """Whether g is finite at x."""


class SeparableNonsmooth(Nonsmooth):
    """A built-in prox. It runs compiled."""

    def __init__(self, weight: Vector, lower: Vector, upper: Vector):
        self.weight, self.lower, self.upper = weight, lower, upper
        self._last: dict[float, Routine] = {}  # it has no work space, so a run's parts can share it

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": {}}

    @property
    def separable(self) -> "SeparableNonsmooth":
        return self

    def routine(self, step: float) -> Routine:
        if (routine := self._last.get(step)) is None:
            routine = shrink_and_clip(self.weight, self.lower, self.upper, np.array([step], dtype=float))
            self._last = {step: routine}
        return routine

    def values_at(self, points: Rows) -> Vector:
        outside = ((points < self.lower) | (points > self.upper)).any(axis=1)
        return np.where(outside, np.inf, np.einsum("ij,j->i", np.abs(points), self.weight))

    def project(self, x: Vector) -> Vector:
        return np.clip(x, self.lower, self.upper)

    def admits(self, x: Vector) -> bool:
        return bool(((self.lower <= x) & (x <= self.upper)).all())

    def free_at(self, x: Vector) -> Any:
        """The coordinates that are neither at a bound nor at the kink of their ℓ1 term."""
        return (x > self.lower) & (x < self.upper) & ((x != 0) | (self.weight == 0))

    def free_directions(self) -> tuple[Vector, Vector]:
        """Bounds on the directions along which g stays bounded."""
        down, up = ((self.weight == 0) & np.isinf(bound) for bound in (self.lower, self.upper))
        return np.where(down, -np.inf, 0.0), np.where(up, np.inf, 0.0)


class ForeignNonsmooth(Nonsmooth):
    """A user's mapping, and g if that is known. The loop calls them through the interpreter."""

    def __init__(
        self,
        mapping: Callable[..., Any],
        value: Callable[[Vector], Any] | None,
        dim: int,
        intercept: bool = False,
    ):
        self._mapping, self._dim, self._touched = mapping, dim, dim - intercept
        self._value = _without_sets(value) if _parts(value) else value
        self._composite = self._value is not value
        try:
            self.valued = (
                self._value is not None
                and np.size(self._value(self.project(np.ones(dim))[: self._touched])) == 1
            )
        except NotImplementedError:
            self.valued = False

    def routine(self, step: float) -> Routine:
        touched = self._touched
        prox = python_routine(lambda x: self._mapping(x, step), touched, touched, "prox")
        if touched == self._dim:
            return prox
        return joined(
            [window(prox, slice(0, touched)), window(diagonal(np.ones(1)), slice(touched, self._dim))]
        )

    def values_at(self, points: Rows) -> Vector:
        return np.array([self._value_at(x) for x in points])

    def _value_at(self, x: Vector) -> float:
        if not (self.valued and self._value):
            return 0.0
        found = np.asarray(self._value(x[: self._touched].copy()))
        if found.dtype.kind == "b":  # of a set, which may disown its own projections by rounding
            return 0.0 if found or self.admits(x) else np.inf
        if self._composite and not self.admits(x):  # its value leaves its sets out
            return np.inf
        return float(found.item())

    def project(self, x: Vector) -> Vector:
        return self.routine(_VANISHING_STEP)(x)

    def admits(self, x: Vector) -> bool:
        """A projection may be inexact, as PyProximal's bisection for the simplex is. So x may miss the set
        by as much as the projections of its neighbours do."""
        miss, size = self._miss(x), norm(x)
        if miss <= _INEXACT * size + _VANISHING_STEP**0.5:
            return True
        shifts = size / np.sqrt(len(x)) * probes().standard_normal((4, len(x)))
        return miss < _NEAR * size and any(miss <= 4 * self._miss(self.project(x + d)) for d in shifts)

    def _miss(self, x: Vector) -> float:
        return norm(self.project(x) - x)


def _parts(operator: Any) -> dict[str, Any]:
    """The attributes in which one of PyProximal's operators holds others."""
    if not any(kind.__module__.startswith("pyproximal.") for kind in type(operator).__mro__):
        return {}
    listed = {name: one if isinstance(one, list | tuple) else [one] for name, one in vars(operator).items()}
    return {
        name: ones
        for name, ones in listed.items()
        if ones and all(isinstance(one, ProxOperator) for one in ones)
    }


def _without_sets(operator: Any) -> Callable[[Vector], Any]:
    """g on its domain. PyProximal stacks, shifts and scales a set's True as if it were the number 1."""
    twin = copy.copy(operator)
    for name, parts in _parts(operator).items():
        values = [_without_sets(part) for part in parts]
        setattr(twin, name, values if isinstance(getattr(operator, name), list | tuple) else values[0])

    def value(x: Vector) -> Any:
        if type(operator).__name__ in ("_AdjointOperator", "_ChainOperator"):
            raise NotImplementedError  # they return a number, but not the g whose prox they take
        found = twin(x)
        return 0.0 if np.asarray(found).dtype.kind == "b" else found

    return value


def nonsmooth_of(prox: Prox | None, problem: Problem, name: str = "prox") -> Nonsmooth | None:
    """It leaves the problem's intercept alone. `name` is the argument's."""
    if prox is None:
        return None
    if isinstance(prox, type):
        raise TypeError(
            f"{name} must be an object, not the class {prox.__name__}: add (), with its arguments"
        )
    if not (callable(prox) or isinstance(prox, ProxOperator)):
        raise TypeError(
            f"{name} must be a function of (x, step), or an object such as L1(0.1) or PyProximal's; "
            f"got {prox!r:.80}"
        )
    dim, mapping, value = problem.dim - problem.intercept, prox, None
    if hasattr(prox, "prox"):
        mapping = prox.prox
        if callable(prox) and not isinstance(prox, Separable):  # whose call is its prox, and not g
            value = prox
    elif isinstance(prox, Separable) and type(prox).__call__ is Separable.__call__:
        weight, lower, upper = parts_of(prox, dim, name)
        if problem.intercept:
            weight, lower, upper = np.append(weight, 0), np.append(lower, -np.inf), np.append(upper, np.inf)
        return SeparableNonsmooth(weight, lower, upper)
    if not arguments.takes(mapping, 2):
        raise TypeError(
            f"{name} must take (x, step), but {mapping!r:.80} takes {arguments.signature(mapping)}"
        )
    return ForeignNonsmooth(mapping, value, problem.dim, problem.intercept)  # type: ignore[arg-type]
