"""TRIGA as a `method=` for `scipy.optimize.minimize`."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import DOUBLE, Vector, norm
from triga_lab.engine.result import Result, Status
from triga_lab.kernels.foreign import is_jitted
from triga_lab.methods.triga import Triga
from triga_lab.problems.smooth import Smooth
from triga_lab.proxes import Box, parts_of
from triga_lab.schedules import Power
from triga_lab.solver.solve import solve

_CODES = {Status.CONVERGED: 0, Status.MAX_ITER: 1, Status.DIVERGED: 2, Status.STALLED: 2, Status.STOPPED: 99}


def minimize_triga(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    hess: Any = None,
    hessp: Any = None,
    lipschitz: float | None = None,
    p: float | None = None,
    schedule: Any = None,
    delta: float | None = None,
    step: float | None = None,
    maxiter: int = 100_000,
    tol: float = 1e-6,
    gtol: float | None = None,
    disp: bool = False,
    **others: Any,
) -> Any:
    """TRIGA as a `method=` for SciPy's `minimize`.

    The arguments from `lipschitz` on, but for `tol`, go in the `options` of `minimize`.

    Parameters
    ----------
    fun : callable
        The convex objective, `fun(x, *args)`.
    x0 : array_like
        The start.
    args : tuple, optional
        Further arguments of `fun` and `jac`.
    jac : callable or bool, optional
        The gradient; or True if `fun` returns it beside the value. Without it, central differences are taken.
    bounds : Bounds or list of pairs, optional
        They become a `Box`. `keep_feasible` is refused, because the momentum leaves the bounds.
    constraints : optional
        They are refused.
    callback : callable, optional
        Called after each update, with x or with `intermediate_result`. `StopIteration` ends the run.
    hess, hessp : optional
        Not used. They get a warning.
    lipschitz : float, optional
        L. Without it, L is estimated.
    p : float, default 1.95
        The exponent of the schedule `Power(p)`.
    schedule : Schedule, optional
        It takes the place of `Power(p)`.
    delta : float, optional
        As for `Triga`.
    step : float, optional
        As for `solve`.
    maxiter : int, default 100_000
        The most updates.
    tol : float, default 1e-6
        The run ends at so small a gradient.
    gtol : float, optional
        It takes the place of `tol`.
    disp : bool, default False
        Show a progress bar.
    **others
        Not used. Each gets a warning.

    Returns
    -------
    OptimizeResult
        With SciPy's usual fields, `lipschitz`, and in `result` the `Result` of `solve`.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from triga_lab import Scaled, minimize_triga
    >>> def fun(x):
    ...     return (x.sum() - 1) ** 2
    >>> options = {"schedule": Scaled(p=1.8), "maxiter": 2000}
    >>> minimize(fun, [3, 0], method=minimize_triga, options=options).x.round(2)
    array([0.5, 0.5])
    """
    from scipy.optimize import OptimizeResult

    if constraints:
        raise ValueError("constraints are not supported, except as bounds")
    others |= {"hess": hess, "hessp": hessp, "p, beside a schedule": p if schedule else None}
    for name, unused in others.items():
        if unused is not None:
            warnings.warn(f"minimize_triga does not use {name}.", RuntimeWarning, stacklevel=3)
    x0 = arguments.vector("x0", np.atleast_1d(x0), None)
    box, values, gradients = _box(bounds, len(x0)), 0, 0

    def value(x: Vector) -> Any:
        nonlocal values
        values += 1
        return fun(x, *args)[0] if jac is True else fun(x, *args)

    def gradient(x: Vector) -> Any:
        nonlocal gradients
        gradients += 1
        return jac(x, *args) if callable(jac) else fun(x, *args)[1]

    def watch(iterations: int, x: Vector) -> bool:
        assert callback
        try:
            if wants_result:
                callback(intermediate_result=OptimizeResult(x=x, fun=problem.value(x), nit=iterations))
            else:
                callback(x)
        except StopIteration:
            return True
        return False

    parameters = set(arguments.signature(callback).parameters) if callback is not None else set()
    wants_result = parameters == {"intermediate_result"}
    x0 = box(x0) if box else x0
    tol = tol if gtol is None else gtol
    if callable(jac) or jac is True:
        problem = Smooth(value, jac if is_jitted(jac) and not args else gradient, len(x0), lipschitz)
    else:
        problem = _Differenced(value, x0, lipschitz)
    result = solve(
        problem,
        Triga(schedule or Power(1.95 if p is None else p), delta),
        x0=x0,
        prox=box,
        step=step,
        max_iter=maxiter,
        tol=tol,
        trace="ends",
        reference=False,
        progress=bool(disp),
        callback=watch if callback else None,
    )
    if isinstance(problem, _Differenced):
        result, gradients = problem.confirmed(result, tol), problem.calls
    return OptimizeResult(
        x=result.x,
        fun=problem.value(result.x),
        jac=problem.gradient(result.x),
        success=result.status is Status.CONVERGED,
        status=_CODES[result.status],
        message=result.message,
        nit=result.iterations,
        nfev=values,
        njev=gradients or result.gradients,
        lipschitz=result.lipschitz,
        result=result,
    )


class _Differenced(Smooth):
    """Central differences. Their spacing suits the type of f's values, and their precision is its square."""

    def __init__(self, value: Callable[[Vector], Any], x0: Vector, lipschitz: float | None):
        kind = np.asarray(value(x0.copy())).dtype
        self._rounding = max(float(np.finfo(kind if kind.kind == "f" else float).eps), DOUBLE)
        self._spacing, self._function, self.calls = self._rounding ** (1 / 3), value, 0
        super().__init__(value, self._differences, len(x0), lipschitz)

    def precision_near(self, x: Vector) -> float:
        return self._spacing**2

    def _differences(self, x: Vector) -> Vector:
        self.calls += 1
        found = np.empty(len(x))
        for i, h in enumerate(self._spacing * np.maximum(np.abs(x), 1)):
            above, below = x.copy(), x.copy()
            above[i], below[i] = x[i] + h, x[i] - h
            width = above[i] - below[i]
            found[i] = np.asarray(self._function(above) - self._function(below)).item() / width
        return found

    def confirmed(self, result: Result, tol: float) -> Result:
        """Differences vanish also where a gradient is lost in the rounding of f."""
        if result.status is not Status.CONVERGED:
            return result
        widths = 2 * self._spacing * np.maximum(np.abs(result.x), 1)
        hidden = self._rounding / 4 * abs(self.value(result.x)) * norm(1 / widths)
        if hidden <= tol:
            return result
        said = f"Differences of f cannot see a gradient below {hidden:.1g} here. Give jac, or a larger tol."
        return replace(result, status=Status.STALLED, message=said)


def _box(bounds: Any, dim: int) -> Box | None:
    from scipy.optimize import Bounds

    if bounds is None:
        return None
    if not isinstance(bounds, Bounds):
        if not (pairs := [tuple(pair) for pair in bounds]):
            return None
        if {len(pair) for pair in pairs} != {2} or len(pairs) not in (1, dim):
            raise ValueError(f"bounds must be one pair (lower, upper), or one for each of {dim} variables")
        lower, upper = (
            arguments.real_array(
                "bounds", [end if pair[i] is None else np.squeeze(pair[i]) for pair in pairs]
            )
            for i, end in enumerate((-np.inf, np.inf))
        )
        return Box(np.squeeze(lower), np.squeeze(upper))
    box = Box(np.squeeze(bounds.lb), np.squeeze(bounds.ub))
    if (bounds.keep_feasible & np.isfinite(parts_of(box, dim)[1:])).any():
        raise ValueError(
            "keep_feasible cannot be honoured: the momentum takes the gradient outside the bounds"
        )
    return box
