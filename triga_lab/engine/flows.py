"""The continuous system through SciPy's integrators.

With u = ẋ + β∇f(x) it is of first order and needs no Hessian:

    ẋ = u − β∇f(x),    u̇ = −γ ẋ − ∇f(x) − ε x
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.engine.interpreted import SmoothStepper
from triga_lab.engine.stepper import Task
from triga_lab.engine.table import check_blocks
from triga_lab.methods.flows import Flow
from triga_lab.problems.base import Problem
from triga_lab.problems.outer_objective import OuterObjective
from triga_lab.schedules import epsilon

RTOL, ATOL = 1e-9, 1e-12


class System:
    def __init__(self, problem: Problem, flow: Flow, outer: OuterObjective | None = None):
        check_blocks(lambda t: epsilon(flow.schedule, t), "schedule", 8)
        self._flow, self._gradient, self.gradients = flow, problem.gradient_routine(), 0
        self._outer = outer.gradient_routine() if outer else None
        self.outer_gradients = 0

    def gradient(self, x: Vector) -> Vector:
        self.gradients += 1
        return self._gradient(x)

    def state(self, x: Vector, velocity: Vector) -> Vector:
        return np.concatenate([x, velocity + self._flow.beta * self.gradient(x)])

    def __call__(self, t: float, state: Vector) -> Vector:
        x, u = state.reshape(2, -1)
        gradient, eps, damping = self.gradient(x), epsilon(self._flow.schedule, t), self._flow.gamma(t)
        if not (0 <= eps < math.inf and math.isfinite(damping)):
            raise ValueError(f"schedule must not be negative, and it and gamma must be finite, at t = {t:g}")
        velocity = u - self._flow.beta * gradient
        self.outer_gradients += self._outer is not None
        preference = eps * (self._outer(x) if self._outer else x)
        return np.concatenate([velocity, -damping * velocity - gradient - preference])


class FlowStepper(SmoothStepper):
    """Samples the trajectory every √s from t = 1, where the velocity is (x_1 − x_0)/√s."""

    def __init__(self, flow: Flow, task: Task, previous: Vector, x: Vector):
        from scipy.integrate import DOP853

        if task.resumed:
            raise ValueError(
                "resume cannot continue a Flow: call integrate with the last x and velocity instead"
            )
        task.need_smooth_outer(flow)
        super().__init__(flow, task, previous, x)
        self._system = System(task.problem, self.method, task.outer)
        self._interval = math.sqrt(task.step_rule.step)
        start = self._system.state(x, (x - previous) / self._interval)
        integrator = DOP853(self._system, 1.0, start, math.inf, rtol=RTOL, atol=ATOL)
        self._follow(self._sample(integrator))

    def state(self) -> dict[str, Any]:
        return {"integrator": None}  # which cannot be stored

    def _sample(self, integrator: Any) -> Iterator[Vector]:
        between = None
        for sample in itertools.count(1):
            t = 1 + sample * self._interval
            while integrator.t < t:
                if (failure := integrator.step()) is not None:
                    raise RuntimeError(f"the integration failed: {failure}")
                between = None
            between = between or integrator.dense_output()
            self.gradients = self._system.gradients + sample  # with those of the stopping rule
            self.outer_calls = self._system.outer_gradients
            yield between(t)[: len(self.x)].copy()
