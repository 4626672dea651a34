"""The ways to write a method."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from triga_lab.arrays import Vector

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of some updates, which a method's `coefficients(k, step)` returns.

    Each is a number, or an array with one entry for each k. The compiled loop then runs::

        y      = x + momentum (x − x_prev) − shrink x − hessian (∇f(x) − ∇f(x_prev))
        x_next = y − s (∇f(y) + tikhonov y)

    With an outer objective h + ψ, `tikhonov` multiplies ∇h in the place of y and weighs ψ in the prox, and
    `shrink` multiplies ∇h(x)/L_h in the place of x.

    Parameters
    ----------
    momentum : float or ndarray
        The share of the last step that is repeated.
    shrink : float or ndarray, default 0
        A second Tikhonov term, which acts before the gradient step, as in `Nadtr`.
    tikhonov : float or ndarray, default 0
        ε_k.
    hessian : float or ndarray, optional
        The weight of the Hessian damping. Without `at_x` it costs a second gradient an update.
    at_x : bool, default False
        Take the last bracket at x, as the heavy ball does.

    Examples
    --------
    >>> from triga_lab import Coefficients, Quadratic, solve
    >>> class Damped:
    ...     def coefficients(self, k, step):
    ...         return Coefficients(momentum=0.8, tikhonov=1 / k)
    >>> solve(Quadratic(1), Damped(), x0=[3, 0], max_iter=1000).x.round(2)
    array([0.5, 0.5])
    """

    momentum: Vector | float
    shrink: Vector | float = 0.0
    tikhonov: Vector | float = 0.0
    hessian: Vector | float | None = None
    at_x: bool = False


class Recurrence(Protocol):
    """A method that the compiled loop runs. k is any block of consecutive updates, counted from 1.

    It can restart whenever a step goes against the momentum. With a true attribute `restart_momentum`, the
    next update then has no momentum, and the momentum's k counts from 1 again, while the other coefficients
    keep theirs. With a true attribute `restart`, k returns to 1 for all of them.
    """

    def coefficients(self, k: Vector, step: float, /) -> Coefficients: ...


class Implicit(Recurrence, Protocol):
    """A recurrence that takes x_next = prox_{t_k f}(y) in the place of the gradient step."""

    def proximal_steps(self, k: Vector, /) -> Vector: ...


@runtime_checkable
class Damped(Protocol):
    """A method with TRIGA's δ."""

    def damping(self, step: float, /) -> float: ...


class Oracle(Protocol):
    """What a generator may ask of its problem. Every evaluation is counted, and returns a new array."""

    def gradient(self, x: Vector, rows: Any = None) -> Vector:
        """∇f(x), or an estimate of it from some rows of the data.

        Parameters
        ----------
        x : ndarray
            The point.
        rows : array_like of int, optional
            Indices from 0 to m − 1, which may repeat. The call counts as len(rows)/m gradients.

        Returns
        -------
        ndarray
            With `rows`, the sum of their terms' gradients times m/len(rows). If each index is uniform, its
            mean is ∇f(x).
        """

    def value(self, x: Vector) -> float:
        """f(x), without the nonsmooth term."""

    def prox(self, x: Vector, step: float, eps: float = 0.0) -> Vector:
        """The prox of step · (g + eps · ψ) at x. If the run has neither, that is x."""

    def outer_value(self, x: Vector) -> float:
        """The outer objective ω(x) = h(x) + ψ(x), where h is smooth. Without `outer` it is ‖x‖²/2."""

    def outer_gradient(self, x: Vector) -> Vector:
        """∇h(x)."""

    def outer_prox(self, x: Vector, step: float) -> Vector:
        """The prox of step · ψ at x. If ω is smooth, that is x."""

    @property
    def outer_lipschitz(self) -> float:
        """The Lipschitz constant of ∇h, which is 0 if ω has no smooth part."""

    @property
    def outer_curvature(self) -> float:
        """The number by which `Scaled` divides, so that ω's units do not matter. It is L_h if ω has an h."""

    @property
    def outer_convexity(self) -> float:
        """The modulus of strong convexity of ω, or 0 if none is known."""

    @property
    def has_outer_prox(self) -> bool:
        """Whether ω has a nonsmooth part ψ."""

    def resolvent(self, x: Vector, step: float) -> Vector:
        """The prox of step · f at x, for an implicit step. Its products count as gradients."""

    def log(self, /, **values: float) -> None:
        """Trace numbers of the method's own, from its next iterate on, until they are logged again."""

    @property
    def bounds(self) -> tuple[Vector, Vector] | None:
        """The lower and upper bounds, if g is a built-in constraint that consists of them."""

    @property
    def has_prox(self) -> bool:
        """Whether the run has a nonsmooth term g."""

    @property
    def step(self) -> float:
        """The run's step size s."""

    @property
    def lipschitz(self) -> float:
        """L, the Lipschitz constant of ∇f."""

    @property
    def rows(self) -> int:
        """m, the number of rows over which f is a sum. A problem without rows is refused."""

    @property
    def row_lipschitz(self) -> float:
        """The largest Lipschitz constant of the estimate of ∇f from one row. It is at least L."""

    @property
    def epochs(self) -> float:
        """The gradients counted so far. An epoch, a pass over all rows, is one gradient."""

    @property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend on the run's seed alone."""


class Iterating(Protocol):
    """A method in plain NumPy: a generator that starts from x and yields each next iterate."""

    def iterate(self, oracle: Oracle, x: Vector, /) -> Iterator[Any]: ...


class Stateful(Protocol):
    """A generator that keeps all that it remembers in the arrays of `state`, and changes them in place.

    A new generator can then go on from any iterate, so the run can be checkpointed, pickled and resumed.
    `initial_state` runs in Python, and gives the arrays by name. A number becomes an array with one entry.
    """

    def initial_state(self, oracle: Oracle, x: Vector, /) -> dict[str, Any]: ...

    def iterate(self, oracle: Oracle, x: Vector, state: Any, /) -> Iterator[Any]: ...


def compiled(iterate: _Function) -> _Function:
    """Have Numba run a method's generator, so that its time compares with the built-in methods'.

    The first run in a process compiles it, which takes some seconds and is not timed. Other values of its
    fields need no new compiling. With the environment variable ``NUMBA_DISABLE_JIT=1``, Python runs it.

    Parameters
    ----------
    iterate : generator function
        The method's ``iterate(self, oracle, x)``, in the part of Python and NumPy that Numba supports.
        The functions, methods and schedules that it calls are compiled with it.

    Returns
    -------
    generator function
        The same function, marked. Called directly, it is still plain Python.

    Examples
    --------
    >>> from triga_lab import compiled
    >>> class Descent:
    ...     @compiled
    ...     def iterate(self, oracle, x):
    ...         while True:
    ...             x = x - oracle.step * oracle.gradient(x)
    ...             yield x
    """
    if not inspect.isgeneratorfunction(iterate):
        raise TypeError(
            f"@compiled belongs on a method's iterate(self, oracle, x), which yields; got {iterate!r:.80}"
        )
    iterate.compiled = iterate  # type: ignore[attr-defined]  # a wrapper copies this, but is not it
    return iterate


def refuse_prox(method: object, oracle: Oracle, reason: str = "which minimises f alone") -> None:
    if oracle.has_prox:
        raise ValueError(f"prox cannot be used with {type(method).__name__}, {reason}")


def refuse_outer_prox(method: object, oracle: Oracle) -> None:
    if oracle.has_outer_prox:
        raise ValueError(f"outer cannot be used with {type(method).__name__}, which needs a smooth ω")
