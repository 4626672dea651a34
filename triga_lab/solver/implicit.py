"""Recurrences whose update is the prox of f."""

from collections.abc import Iterator

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.methods.base import Implicit
from triga_lab.problems.proximal import Proximal
from triga_lab.solver.interpreted import SlopedStepper
from triga_lab.solver.stepper import Task
from triga_lab.solver.table import Tabulator, check_blocks

_ACCURACY, _ROUNDINGS = 1e-12, 8
_INNER_BUDGET = 1_000_000
_TABLE = 256  # updates


class ImplicitStepper(SlopedStepper):
    """x_next = prox_{t f}(y), to 1e-12 or to rounding. `memory` is k − 1 and the last x_next − y."""

    def __init__(self, method: Implicit, task: Task, previous: Vector, x: Vector):
        super().__init__(method, task, previous, x)
        check_blocks(
            self.method.proximal_steps, f"method: {type(method).__name__}.proximal_steps", task.budget
        )
        self._table, self._proximal = (
            Tabulator(self.method, task.rule.step, task.budget),
            Proximal(task.problem),
        )
        self._pull = np.linalg.norm(task.gradient(np.zeros(len(x))))
        self.memory = task.memory or (0, np.zeros(len(x)))
        self._updates = self._solve_each()

    @property
    def step(self) -> None:
        return None

    def _solve_each(self) -> Iterator[tuple[Vector, Vector]]:
        (age, move), rule = self.memory, self._task.rule
        last = age + self._task.budget
        while True:
            momenta, shrinks, _ = self._table(age + 1, min(_TABLE, last - age))
            steps = self.method.proximal_steps(np.arange(age + 1.0, age + len(momenta) + 1))
            for momentum, shrink, t in zip(momenta, shrinks, steps, strict=True):
                y = self.x + momentum * (self.x - self.previous) - shrink * self.x
                size = max(np.linalg.norm(y), np.linalg.norm(y + move))
                noise = _ROUNDINGS * rule.precision * t * (rule.lipschitz * size + self._pull)
                found = self._proximal(y, t, y + move, float(_ACCURACY * size + noise), _INNER_BUDGET)
                self.gradients += found.gradients
                if found.gradients >= _INNER_BUDGET - 2:
                    raise RuntimeError(
                        f"the prox of f at k = {age + 1} is too ill-conditioned: lower its step"
                    )
                self.memory = age, move = age + 1, found.x - y
                yield found.x, found.slope
