"""`integrate`: the trajectory of a continuous system."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector
from triga_lab.engine.flows import ATOL, RTOL, System
from triga_lab.engine.steps import rule_for
from triga_lab.methods.flows import Flow
from triga_lab.problems.base import Problem, check_problem
from triga_lab.problems.outer_objective import outer_of


@dataclass(frozen=True, eq=False)
class Trajectory:
    """x(t) and ẋ(t), with a row for each t, and the gradients that the integrator used."""

    t: Vector
    x: Rows
    velocity: Rows
    gradients: int


def integrate(
    problem: Problem,
    flow: Flow,
    times: Any,
    *,
    x0: Any = None,
    v0: Any = None,
    integrator: str = "DOP853",
    rtol: float = RTOL,
    atol: float = ATOL,
) -> Trajectory:
    """The trajectory of a continuous system.

    Parameters
    ----------
    problem : Problem
        The convex function f.
    flow : Flow
        The system, such as `Flow.trigs(Power(p=1))`.
    times : array_like
        At least two increasing positive times. The trajectory starts at the first.
    x0, v0 : array_like, optional
        The position and the velocity there. Both are zero by default.
    integrator : str, default "DOP853"
        A `method` of SciPy's `solve_ivp`. Take "LSODA" or "Radau" if β L is large.
    rtol, atol : float, optional
        The relative and the absolute tolerance of `solve_ivp`.

    Returns
    -------
    Trajectory
        Its `x` and `velocity` have a row for each time in `t`. `gradients` counts those that the integrator
        used.

    Examples
    --------
    >>> from triga_lab import Flow, Power, Quadratic, integrate
    >>> path = integrate(Quadratic(1), Flow.trigs(Power(p=1)), [1, 200], x0=[2, 0])
    >>> path.x.round(2)
    array([[2. , 0. ],
           [0.5, 0.5]])
    """
    from scipy.integrate import solve_ivp

    check_problem(problem)
    if not isinstance(flow, Flow):
        raise TypeError(f"flow must be a Flow, such as Flow.trigs(Power(p=1)); got {flow!r}")
    times = arguments.vector("times", times, None)
    if len(times) < 2 or times[0] <= 0 or (np.diff(times) <= 0).any():
        raise ValueError("times must be at least two increasing positive numbers")
    start = arguments.start("x0", x0, problem.dim), arguments.start("v0", v0, problem.dim)
    rule = rule_for(problem, start[0])
    system = System(problem, flow.resolved(rule.step, rule.lipschitz), outer_of(None, problem))
    found = solve_ivp(system, times[[0, -1]], system.state(*start), integrator, times, rtol=rtol, atol=atol)
    if not found.success:
        raise RuntimeError(f"the integration failed: {found.message}")
    used, (x, u) = system.gradients, np.split(found.y.T, 2, axis=1)
    return Trajectory(times, x, u - flow.beta * problem.gradient_routine().each(x), used)
