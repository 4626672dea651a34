"""TRIGA as a `method=` for `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.kernels.foreign import is_jitted
from triga_lab.methods.triga import Triga
from triga_lab.problems.smooth import Smooth
from triga_lab.proxes import Box, parts_of
from triga_lab.schedules import Power
from triga_lab.solver.driver import solve
from triga_lab.solver.result import Status

_CODES = {Status.CONVERGED: 0, Status.MAX_ITER: 1, Status.DIVERGED: 2, Status.STALLED: 2, Status.STOPPED: 99}
_SPACING = float(np.finfo(float).eps) ** (1 / 3)  # of central differences, whose precision is its square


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
) -> Any:
    """`minimize(f, x0, jac=gradient, method=minimize_triga)`.

    The arguments from `lipschitz` on are its options. Without it, L is estimated. `schedule` takes the
    place of `Power(p)`, whose p is 1.95 by default, and `gtol` that of `tol`. Without `jac`, the gradient
    comes from central differences. Bounds become a `Box`. The returned `result` is `solve`'s.
    """
    from scipy.optimize import OptimizeResult

    if constraints:
        raise ValueError("constraints are not supported, except as bounds")
    for name, unused in {
        "hess": hess,
        "hessp": hessp,
        "p, beside a schedule": p if schedule else None,
    }.items():
        if unused is not None:
            warnings.warn(f"minimize_triga does not use {name}.", RuntimeWarning, stacklevel=3)
    x0 = arguments.vector("x0", np.atleast_1d(x0), None)
    box, values, slopes = _box(bounds, len(x0)), 0, 0

    def value(x: Vector) -> Any:
        nonlocal values
        values += 1
        return fun(x, *args)[0] if jac is True else fun(x, *args)

    def gradient(x: Vector) -> Any:
        nonlocal slopes
        slopes += 1
        return jac(x, *args) if callable(jac) else fun(x, *args)[1] if jac is True else _differences(value, x)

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

    wants_result = callback is not None and _parameters(callback) == {"intermediate_result"}
    kind = Smooth if callable(jac) or jac is True else _Differenced
    problem = kind(value, jac if is_jitted(jac) and not args else gradient, len(x0), lipschitz)
    result = solve(
        problem,
        Triga(schedule or Power(1.95 if p is None else p), delta),
        x0=box(x0) if box else x0,
        prox=box,
        step=step,
        max_iter=maxiter,
        tol=tol if gtol is None else gtol,
        trace="ends",
        reference=False,
        progress=bool(disp),
        callback=watch if callback else None,
    )
    return OptimizeResult(
        x=result.x,
        fun=problem.value(result.x),
        jac=problem.gradient(result.x),
        success=result.status is Status.CONVERGED,
        status=_CODES[result.status],
        message=result.message,
        nit=result.iterations,
        nfev=values,
        njev=slopes or result.gradients,
        lipschitz=result.lipschitz,
        result=result,
    )


class _Differenced(Smooth):
    def precision_near(self, x: Vector) -> float:
        return _SPACING**2


def _differences(value: Callable[[Vector], Any], x: Vector) -> Vector:
    slope = np.empty(len(x))
    for i, h in enumerate(_SPACING * np.maximum(np.abs(x), 1)):
        above, below = x.copy(), x.copy()
        above[i], below[i] = x[i] + h, x[i] - h
        width = above[i] - below[i]
        slope[i] = np.asarray(value(above) - value(below)).item() / width
    return slope


def _parameters(function: Callable[..., Any]) -> set[str]:
    try:
        return set(inspect.signature(function).parameters)
    except ValueError:  # a function written in C may have no signature
        return set()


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
