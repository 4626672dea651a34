"""Methods whose update is itself a solver's work, and which Python therefore steps through."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.kernels.loop import Outcome
from triga_lab.problems.base import Problem
from triga_lab.problems.proximal import Proximal
from triga_lab.solver.stepper import Stepper
from triga_lab.solver.table import coefficient_table

_ACCURACY, _ROUNDING = 1e-12, 8 * np.finfo(float).eps
_INNER_BUDGET = 1_000_000


class InterpretedStepper(Stepper):
    def __init__(self, previous: Vector, x: Vector, tol: float):
        super().__init__(previous, x)
        self._tol = tol

    @abstractmethod
    def _updates(self, count: int) -> Iterator[tuple[Vector, Vector]]:
        """Up to `count` next iterates with their gradients. Each is taken up before the next is asked for."""

    def advance(self, count: int, keep: Indices) -> tuple[int, Rows, Rows]:
        done, wanted, kept, before = 0, set(keep.tolist()), [], self.clock.wall
        with self.clock.running(), np.errstate(over="ignore", invalid="ignore"):
            for x, slope in self._updates(count):
                if not np.isfinite(x @ x + slope @ slope):
                    self.outcome = Outcome.OVERFLOW
                    break
                self.previous, self.x, done = self.x, x, done + 1
                if done in wanted:
                    kept.append((self.previous, x))
                if np.linalg.norm(slope) < self._tol:
                    self.outcome = Outcome.STATIONARY
                    break
        self._pace(done, self.clock.wall - before)
        pairs = np.array(kept).reshape(len(kept), 2, len(self.x))
        return done, pairs[:, 0], pairs[:, 1]


class ImplicitStepper(InterpretedStepper):
    """x_next = prox_{t f}(y), to 1e-12 or to rounding. `memory` is k − 1 and the last x_next − y."""

    def __init__(
        self, problem: Problem, method: Any, step: float, previous: Vector, x: Vector, tol: float, memory: Any
    ):
        super().__init__(previous, x, tol)
        self._method, self._step, self._proximal = method, step, Proximal(problem)
        self._lipschitz, self._pull = problem.lipschitz, np.linalg.norm(problem.gradient(np.zeros(len(x))))
        self.memory = memory or (0, np.zeros(len(x)))

    def _updates(self, count: int) -> Iterator[tuple[Vector, Vector]]:
        age, move = self.memory
        momenta, shrinks, _ = coefficient_table(self._method, age + 1, count, self._step)
        steps = self._method.proximal_steps(np.arange(age + 1.0, age + len(momenta) + 1))
        for momentum, shrink, t in zip(momenta, shrinks, steps, strict=True):
            y = self.x + momentum * (self.x - self.previous) - shrink * self.x
            size = max(np.linalg.norm(y), np.linalg.norm(y + move))
            tolerance = _ACCURACY * size + _ROUNDING * t * (self._lipschitz * size + self._pull)
            found = self._proximal(y, t, y + move, float(tolerance), _INNER_BUDGET)
            self.gradients += found.gradients
            if found.gradients >= _INNER_BUDGET - 2:
                raise RuntimeError(f"the prox of f at k = {age + 1} is too ill-conditioned: lower its step")
            self.memory = age, move = age + 1, found.x - y
            yield found.x, found.slope
