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
from triga_lab.engine.interpreted import SlopedStepper
from triga_lab.engine.stepper import Task
from triga_lab.engine.table import check_blocks
from triga_lab.methods.flows import Flow
from triga_lab.problems.base import Problem
from triga_lab.schedules import epsilon

RTOL, ATOL = 1e-9, 1e-12


class System:
    def __init__(self, problem: Problem, flow: Flow):
        check_blocks(lambda t: epsilon(flow.schedule, t), "schedule", 8)
        self._flow, self._gradient, self.gradients = flow, problem.gradient_routine(), 0

    def slope(self, x: Vector) -> Vector:
        self.gradients += 1
        return self._gradient(x)

    def state(self, x: Vector, velocity: Vector) -> Vector:
        return np.concatenate([x, velocity + self._flow.beta * self.slope(x)])

    def __call__(self, t: float, state: Vector) -> Vector:
        x, u = state.reshape(2, -1)
        slope, eps, damping = self.slope(x), epsilon(self._flow.schedule, t), self._flow.gamma(t)
        if not (0 <= eps < math.inf and math.isfinite(damping)):
            raise ValueError(f"schedule must not be negative, and it and gamma must be finite, at t = {t:g}")
        velocity = u - self._flow.beta * slope
        return np.concatenate([velocity, -damping * velocity - slope - eps * x])


class FlowStepper(SlopedStepper):
    """Samples the trajectory every √s from t = 1, where the velocity is (x_1 − x_0)/√s."""

    def __init__(self, flow: Flow, task: Task, previous: Vector, x: Vector):
        from scipy.integrate import DOP853

        if task.resumed:
            raise ValueError(
                "resume cannot continue a Flow: call integrate with the last x and velocity instead"
            )
        super().__init__(flow, task, previous, x)
        self._system, self._interval = System(task.problem, self.method), math.sqrt(task.rule.step)
        start = self._system.state(x, (x - previous) / self._interval)
        self._updates = self._sample(DOP853(self._system, 1.0, start, math.inf, rtol=RTOL, atol=ATOL))

    def _resolved(self) -> Flow:
        return self._given.resolved(self._task.rule.step, self._task.rule.lipschitz)

    def _sample(self, integrator: Any) -> Iterator[tuple[Vector, Vector]]:
        between = None
        for sample in itertools.count(1):
            t = 1 + sample * self._interval
            while integrator.t < t:
                if (failure := integrator.step()) is not None:
                    raise RuntimeError(f"the integration failed: {failure}")
                between = None
            between = between or integrator.dense_output()
            x = between(t)[: len(self.x)]
            slope, self.gradients = self._system.slope(x), self._system.gradients
            yield x, slope
