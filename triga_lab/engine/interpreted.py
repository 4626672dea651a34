"""Methods that Python steps through, one update at a time."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from triga_lab.arrays import Indices, Vector
from triga_lab.engine.stepper import BLOCK_SECONDS, Kept, Stepper, Task
from triga_lab.engine.table import Tabulator, check_blocks, raw_table
from triga_lab.kernels.clocks import Clock, wall_clock
from triga_lab.kernels.rules import NO_GUARD, Outcome, judge
from triga_lab.methods.base import Implicit
from triga_lab.problems.proximal import Resolvent

_TABLE = 256  # updates
TAKEN = (Outcome.RUNNING, Outcome.STATIONARY, Outcome.STOPPED)


class InterpretedStepper(Stepper):
    """The clock runs while `_updates` makes an iterate, and stands while `_take` judges it."""

    def _follow(self, updates: Iterator[Any], guarded: bool = False) -> None:
        """If `guarded`, each step from the present iterate on is tested against L."""
        task, stopping = self._task, self._task.stopping
        self._updates, self._prox, start = updates, task.prox(), self.x if guarded else None
        self._judge = judge(
            task.gradient, self._prox, stopping.test, start, task.step_rule.step, stopping.tol
        )

    def _take(self, update: Any) -> tuple[Outcome, Vector]:
        """What an update, or the `StopIteration` in its place, means for the run; and its iterate, as an
        array that nothing else holds."""
        return Outcome(self._judge(NO_GUARD, self.x, update)), update

    def longest_block(self) -> float:
        return math.inf

    def _counts(self, gradients: Any) -> Any:
        return np.array(gradients, dtype=np.float64 if self.batched else np.int64)

    def advance(self, count: int, keep: Indices) -> tuple[int, Kept]:
        done, wanted, whole, own = 0, set(keep.tolist()), Clock(), 0.0
        pairs, gradients, times, logged = [], [], [], []
        deadline, batched = time.perf_counter() + BLOCK_SECONDS, self.batched
        with whole.running(), np.errstate(over="ignore", invalid="ignore"):
            while done < count:
                start = wall_clock()
                try:
                    update = next(self._updates)
                except StopIteration as ending:
                    update = ending
                own += wall_clock() - start
                outcome, x = self._take(update)
                if outcome in TAKEN:
                    self.previous, self.x, done = self.x, x, done + 1
                    if done in wanted:
                        pairs.append((self.previous, x))
                        gradients.append(self.gradients)
                        times.append(own)
                        logged.append(self.logged)
                reached = self.epochs >= self.horizon or self.batched != batched
                if outcome or reached or time.perf_counter() > deadline:
                    self.outcome = Outcome.RUNNING if outcome is Outcome.TOO_LONG else outcome
                    break
        # Reading the CPU clock costs as much as a small update, so the block's is shared out by the wall's.
        cpu_times = self.clock.cpu + whole.cpu * (np.array(times) / whole.wall)
        self.clock.add(whole, share=own / whole.wall)
        kept = np.array(pairs).reshape(len(pairs), 2, len(self.x))
        return done, Kept(kept[:, 0], kept[:, 1], self._counts(gradients), cpu_times, logged)


class SmoothStepper(InterpretedStepper):
    """For a method that minimises f alone."""

    def __init__(self, method: Any, task: Task, previous: Vector, x: Vector):
        if task.nonsmooth:
            raise ValueError(f"prox cannot be used with {type(method).__name__}, which minimises f alone")
        super().__init__(method, task, previous, x)

    @property
    def hint(self) -> str:
        return "Take a smaller ε."


class ImplicitStepper(SmoothStepper):
    """x_next = prox_{t f}(y), to 1e-12 or to rounding."""

    def __init__(self, method: Implicit, task: Task, previous: Vector, x: Vector):
        super().__init__(method, task, previous, x)
        check_blocks(
            self.method.proximal_steps, f"method: {type(method).__name__}.proximal_steps", task.budget
        )
        self._table = Tabulator(self.method, task.step_rule.step, task.budget)
        if self._table.damped:
            raise ValueError("method: hessian and at_x cannot be used with proximal_steps")
        if getattr(method, "restart_momentum", False):
            raise ValueError("method: restart_momentum cannot be used with proximal_steps")
        task.need_smooth_outer(method)
        self._outer = task.outer.gradient_routine() if task.outer else None
        state = task.resumed or {}
        self._age: int = state.get("age", 0)
        self._resolvent = Resolvent(task.problem, state.get("move"))
        self._follow(self._solve_each())

    def state(self) -> dict[str, Any]:
        """k − 1, and the last x_next − y."""
        return {"age": self._age, "move": self._resolvent.move}

    @property
    def step(self) -> None:
        return None

    def cautions(self) -> Iterator[str]:
        rule, k = self._task.step_rule, np.arange(1.0, min(self._task.budget, 4) + 1)
        if rule.argument and np.array_equal(
            raw_table(self.method, k, rule.step), raw_table(self.method, k, rule.step / 2)
        ):
            yield f"{rule.argument} was given, but {type(self.method).__name__} has no use for a step size."
        if getattr(self.method, "restart", False):
            yield "restart is not used, since the method has proximal_steps."

    def _shrinking(self, x: Vector) -> Vector:
        """∇ω(x)/L_ω."""
        if self._outer is None:
            return x
        self.outer_calls += 1
        return self._outer(x) / (self._task.outer_lipschitz or 1.0)

    def _solve_each(self) -> Iterator[Vector]:
        age, rule = self._age, self._task.step_rule
        last = age + self._task.budget
        while True:
            momenta, shrinks, _ = self._table(age + 1, min(_TABLE, last - age))
            steps = self.method.proximal_steps(np.arange(age + 1.0, age + len(momenta) + 1))
            for momentum, shrink, t in zip(momenta, shrinks, steps, strict=True):
                y = self.x + momentum * (self.x - self.previous) - shrink * self._shrinking(self.x)
                found = self._resolvent(y, t, rule.lipschitz, rule.precision)
                self.gradients += found.gradients
                self._age = age = age + 1
                yield found.x
