"""The user's own objective, and a check of its gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector, probes
from triga_lab.kernels.foreign import python_routine, routine_maker
from triga_lab.kernels.routine import Routine
from triga_lab.problems.base import Problem, Reference, check_problem
from triga_lab.problems.estimates import estimate_lipschitz, precision_of


class Smooth(Problem):
    """Your own convex objective, from its value and its gradient.

    The gradient must be Lipschitz. `check_gradient` tests what is claimed here.

    Parameters
    ----------
    value, gradient : callable
        f and ∇f, as functions of a vector. A gradient from `numba.njit` runs inside the compiled loop.
    dim : int
        The number of variables.
    lipschitz : float, optional
        L. Without it, each run estimates L at its start and raises it when a step shows that it was too
        small. The attribute is then an estimate at the origin.
    minimiser : array_like, optional
        x*, if it is known.

    Examples
    --------
    >>> import numpy as np
    >>> from triga_lab import Smooth, min_norm
    >>> def value(x):
    ...     return np.log(np.cosh(x.sum() - 1))
    >>> def gradient(x):
    ...     return np.full(4, np.tanh(x.sum() - 1))
    >>> min_norm(Smooth(value, gradient, dim=4, lipschitz=4)).x.round(4)
    array([0.25, 0.25, 0.25, 0.25])
    """

    def __init__(
        self,
        value: Callable[[Vector], Any],
        gradient: Callable[[Vector], Any],
        dim: int,
        lipschitz: float | None = None,
        *,
        minimiser: Any = None,
    ):
        for name, function in (("value", value), ("gradient", gradient)):
            if not callable(function):
                raise TypeError(f"{name} must be a function of x, got {function!r:.60}")
        self.dim = arguments.integer("dim", dim, least=1)
        self._lipschitz = None if lipschitz is None else arguments.number("lipschitz", lipschitz, above=0)
        self.lipschitz_known = lipschitz is not None
        self._minimiser = None if minimiser is None else arguments.vector("minimiser", minimiser, self.dim)
        self._value, self._gradient = value, gradient
        self._maker: Callable[[], Routine] | None = None
        self.gradient_work = 2_000_000  # unknown, so blocks start short and grow by the clock

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_maker": None}  # it holds addresses of this process

    @property
    def lipschitz(self) -> float:
        return self._lipschitz or self._estimate

    @cached_property
    def _estimate(self) -> float:
        return estimate_lipschitz(self.gradient_routine(), np.zeros(self.dim))

    def precision_near(self, x: Vector) -> float:
        return precision_of(self._gradient, x)

    def gradient_routine(self) -> Routine:
        self._maker = self._maker or routine_maker(self._gradient, self.dim, "gradient")
        return self._maker()

    def values_at(self, points: Rows) -> Vector:
        return python_routine(self._value, self.dim, 1, "value").each(points)[:, 0]

    def hessian_routine(self, x: Vector) -> Routine:
        gradient = self.gradient_routine()
        at_x, reach = gradient(x), 1e-8 * (np.linalg.norm(x) or 1.0)

        def difference(direction: Vector) -> Vector:
            h = reach / (np.linalg.norm(direction) or 1.0)
            return (gradient(x + h * direction) - at_x) / h

        return python_routine(difference, self.dim, self.dim, "gradient")

    def _find_reference(self, budget: int) -> Reference:
        if self._minimiser is None:
            return Reference.unknown("x* of your own objective is unknown, unless it is given", exists=None)
        return Reference(self._minimiser, self.value(self._minimiser), "given")


@dataclass(frozen=True)
class GradientCheck:
    """True if nothing was found wrong.

    Attributes
    ----------
    error : float
        The largest mismatch between the gradient and central differences of f, relative to ‖∇f‖.
    curvature : float
        The largest curvature that was seen. L must be at least this.
    faults : tuple of str
        What is wrong, in words.
    """

    error: float
    curvature: float
    faults: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.faults


def check_gradient(problem: Problem, x: Any = None, *, rtol: float = 1e-5) -> GradientCheck:
    """Test a problem's gradient, its L and its convexity at a few points.

    Passing proves none of them.

    Parameters
    ----------
    problem : Problem
        Usually a `Smooth`.
    x : array_like, optional
        Where to test. By default at three seeded points.
    rtol : float, default 1e-5
        The mismatch between the gradient and differences of f that is allowed, relative to ‖∇f‖.

    Returns
    -------
    GradientCheck
        True if nothing was found wrong. Its `faults` say what was, `error` is the largest mismatch, and
        `curvature` is the largest that was seen.

    Examples
    --------
    The gradient of ‖x‖² is 2x, so the second problem is wrong:

    >>> from triga_lab import Smooth, check_gradient
    >>> bool(check_gradient(Smooth(lambda x: x @ x, lambda x: 2 * x, dim=3)))
    True
    >>> check_gradient(Smooth(lambda x: x @ x, lambda x: x, dim=3)).faults
    ('the gradient differs from the slope of the value by ...',)
    """
    check_problem(problem)
    rtol, rng = arguments.number("rtol", rtol, above=0), probes()
    points = rng.standard_normal((3, problem.dim)) * [[1], [0.1], [0.001]] if x is None else [x]
    errors, curvatures = [], []
    for given in points:
        point = arguments.vector("x", given, problem.dim)
        scale, at_x = max(float(np.linalg.norm(point)), 1e-3), problem.gradient(point)
        size = np.linalg.norm(at_x) + 1e-6 * problem.lipschitz * scale  # the gradient may vanish here
        for direction in map(_unit, [*rng.standard_normal((4, problem.dim)), at_x]):
            steps = scale * np.logspace(-1, -7, 7)
            rises = [
                problem.value(point + h * direction) - problem.value(point - h * direction) for h in steps
            ]
            errors.append(np.min(np.abs(np.array(rises) / (2 * steps) - at_x @ direction)) / size)
        direction = _unit(rng.standard_normal(problem.dim))
        for _ in range(30):  # power iteration on differences of the gradient
            change = (problem.gradient(point + 1e-4 * scale * direction) - at_x) / (1e-4 * scale)
            curvatures.append(change @ direction)
            direction = _unit(np.nan_to_num(change))

    error, curvature = float(np.max(errors)), float(np.max(curvatures))
    faults = []
    if not error <= rtol:
        faults.append(f"the gradient differs from the slope of the value by {error:.1e}")
    if problem.lipschitz_known and curvature > problem.lipschitz * (1 + 1e-4):
        faults.append(f"the curvature reaches {curvature:.4g}, above lipschitz")
    if min(curvatures) < -1e-4 * problem.lipschitz:
        faults.append("f is not convex: its curvature is negative somewhere")
    return GradientCheck(error, curvature, tuple(faults))


def _unit(v: Vector) -> Vector:
    return np.nan_to_num(v / (np.linalg.norm(v) or 1.0))
