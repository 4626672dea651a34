"""Recurrences whose update is the prox of f."""

from collections.abc import Iterator

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.methods.base import Implicit
from triga_lab.problems.proximal import Resolvent
from triga_lab.solver.interpreted import SlopedStepper
from triga_lab.solver.stepper import Task
from triga_lab.solver.table import Tabulator, check_blocks, raw_table

_TABLE = 256  # updates


class ImplicitStepper(SlopedStepper):
    """x_next = prox_{t f}(y), to 1e-12 or to rounding. `memory` is k − 1 and the last x_next − y."""

    def __init__(self, method: Implicit, task: Task, previous: Vector, x: Vector):
        super().__init__(method, task, previous, x)
        check_blocks(
            self.method.proximal_steps, f"method: {type(method).__name__}.proximal_steps", task.budget
        )
        self._table = Tabulator(self.method, task.rule.step, task.budget)
        if self._table.wide:
            raise ValueError("method: hessian and at_x cannot be used with proximal_steps")
        self.memory = task.memory or (0, np.zeros(len(x)))
        self._resolvent = Resolvent(task.problem, self.memory[1])
        self._updates = self._solve_each()

    @property
    def step(self) -> None:
        return None

    def cautions(self) -> Iterator[str]:
        rule, k = self._task.rule, np.arange(1.0, min(self._task.budget, 4) + 1)
        if rule.argument and np.array_equal(
            raw_table(self.method, k, rule.step), raw_table(self.method, k, rule.step / 2)
        ):
            yield f"{rule.argument} was given, but {type(self.method).__name__} has no use for a step size."

    def _solve_each(self) -> Iterator[tuple[Vector, Vector]]:
        age, rule = self.memory[0], self._task.rule
        last = age + self._task.budget
        while True:
            momenta, shrinks, _ = self._table(age + 1, min(_TABLE, last - age))
            steps = self.method.proximal_steps(np.arange(age + 1.0, age + len(momenta) + 1))
            for momentum, shrink, t in zip(momenta, shrinks, steps, strict=True):
                y = self.x + momentum * (self.x - self.previous) - shrink * self.x
                found = self._resolvent(y, t, rule.lipschitz, rule.precision)
                self.gradients += found.gradients
                age += 1
                self.memory = age, self._resolvent.move
                yield found.x, found.slope
