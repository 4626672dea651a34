"""TRIGA as a `method=` for `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.methods.triga import Triga
from triga_lab.problems.smooth import Smooth
from triga_lab.proxes import Box
from triga_lab.schedules import Power
from triga_lab.solver.driver import solve
from triga_lab.solver.result import Status

_CODES = {Status.CONVERGED: 0, Status.MAX_ITER: 1, Status.DIVERGED: 2, Status.STOPPED: 99}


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
    p: float = 1.95,
    schedule: Any = None,
    delta: float | None = None,
    step: float | None = None,
    maxiter: int = 100_000,
    tol: float = 1e-6,
    disp: bool = False,
) -> Any:
    """`minimize(f, x0, jac=gradient, method=minimize_triga)`.

    The arguments from `lipschitz` on are its options. Without it, L is estimated.
    `schedule` takes the place of `Power(p)`.
    Bounds become a `Box`. The Hessian is not used. The returned `result` is `solve`'s.
    """
    from scipy.optimize import OptimizeResult

    if not callable(jac):
        raise ValueError("jac must be given: TRIGA needs the gradient")
    if constraints:
        raise ValueError("constraints are not supported, except as bounds")
    values = 0

    def value(x: Vector) -> Any:
        nonlocal values
        values += 1
        return fun(x, *args)

    def watch(iterations: int, x: Vector) -> bool:
        assert callback
        try:
            callback(OptimizeResult(x=x, fun=value(x), nit=iterations) if wants_result else x)
        except StopIteration:
            return True
        return False

    wants_result = callback is not None and set(inspect.signature(callback).parameters) == {
        "intermediate_result"
    }
    problem = Smooth(value, (lambda x: jac(x, *args)) if args else jac, np.size(x0), lipschitz)
    options: Any = {"step": step, "max_iter": maxiter, "tol": tol, "trace": "ends", "progress": bool(disp)}
    method = Triga(schedule or Power(p), delta)
    result = solve(problem, method, x0=x0, prox=_box(bounds), callback=watch if callback else None, **options)
    return OptimizeResult(
        x=result.x,
        fun=problem.value(result.x),
        jac=problem.gradient(result.x),
        success=result.status is Status.CONVERGED,
        status=_CODES[result.status],
        message=result.message,
        nit=result.iterations,
        nfev=values,
        njev=result.gradients,
        lipschitz=result.lipschitz,
        result=result,
    )


def _box(bounds: Any) -> Box | None:
    from scipy.optimize import Bounds

    if bounds is None:
        return None
    if isinstance(bounds, Bounds):
        return Box(np.squeeze(bounds.lb), np.squeeze(bounds.ub))
    lower = [-np.inf if low is None else low for low, _ in bounds]
    return Box(lower, [np.inf if high is None else high for _, high in bounds])
