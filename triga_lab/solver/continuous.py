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
    """The trajectory at increasing `times`. It starts at the first, from `x0` with velocity `v0` (both 0).

    `integrator`, `rtol` and `atol` are `solve_ivp`'s. Take "LSODA" or "Radau" if β L is large.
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
