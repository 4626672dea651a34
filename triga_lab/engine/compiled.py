"""Feed a recurrence's coefficients to the compiled loop."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any, cast

import numpy as np

from triga_lab.arrays import Indices, Vector
from triga_lab.engine.advice import cautions
from triga_lab.engine.stepper import BLOCK_SECONDS, LONGEST_BLOCK, Block, Clock, Stepper, Task
from triga_lab.engine.table import Tabulator, coefficient_table
from triga_lab.kernels.loop import Loop
from triga_lab.kernels.routine import aligned, padded
from triga_lab.kernels.rules import Outcome
from triga_lab.kernels.team import Sum
from triga_lab.methods.base import Recurrence
from triga_lab.schedules import resolved

_FIRST_BLOCK_WORK = 10_000_000  # multiplications
_TRIAL = 64  # updates
_TURNS = np.arange(LONGEST_BLOCK + 2) % 3
_TEAM_WORK = 4_000_000  # from which a block repays starting threads


class CompiledStepper(Stepper):
    """`memory` is k − 1. A step that refutes L is taken again, shorter and without its momentum."""

    compiled = True

    def __init__(self, method: Recurrence, task: Task, previous: Vector, x: Vector, restarts: bool = False):
        super().__init__(method, task, previous, x)
        if task.rule.adaptive and not task.rule.given and not task.resumed:
            self._steady()
        self._work, self.memory = task.problem.gradient_work, task.memory or 0
        self._restarts = restarts
        self.block = max(1, min(2048, _FIRST_BLOCK_WORK // self._work))
        self.threads = min(task.threads, task.gradient.parts) if isinstance(task.gradient, Sum) else 1
        self._start_loop()
        if task.resumed:  # an unbroken run would not have taken the loop's first gradients again
            self._spent, self.gradients = -self.gradients, 0
        self._iterates = aligned(3 + 2 * task.keep, padded(len(x)))

    def _steady(self) -> None:
        """Where f is nearly linear, L is estimated low. The step is then so long that s ε_k, or a coefficient
        that depends on s, can blow the iterates up unnoticed. So L is lifted until f = 0 is stable."""
        rule = self._task.rule

        def stable(lipschitz: float) -> bool:
            step, previous, x = 1 / (rule.factor * lipschitz), 1.0, 1.0
            table = coefficient_table(resolved(self._given, step, lipschitz), 1, _TRIAL, step)
            for momentum, shrink, tikhonov in table[:3].T.tolist():
                previous, x = x, (1 - step * tikhonov) * (x + momentum * (x - previous) - shrink * x)
                if not (abs(x) < 1e3 and tikhonov <= lipschitz):
                    return False
            return True

        if not stable(rule.lipschitz) and stable(2**80 * rule.lipschitz):
            rule.lift(next(2**i * rule.lipschitz for i in range(81) if stable(2**i * rule.lipschitz)))

    def _start_loop(self) -> None:
        task, step = self._task, self._task.rule.step
        self.method, self._spent = self._resolved(), self.gradients
        self._table = Tabulator(self.method, step, task.budget)
        self._loop = Loop(
            task.gradient,
            task.nonsmooth.routine(step) if task.nonsmooth else None,
            self.previous,
            self.x,
            step=step,
            tol=task.tol,
            stiffness=task.stiffness,
            age=self.memory,
            guard=task.rule.guard,
            wide=self._table.wide,
        )
        self.gradients += self._loop.gradients

    def cautions(self) -> Iterator[str]:
        rule = self._task.rule
        return cautions(self.method, rule.step, rule.lipschitz, self._table.first_column[2, 0])

    def advance(self, count: int, keep: Indices) -> Block:
        tabulating, looping, loop = Clock(), Clock(), self._loop
        with tabulating.running():
            table, fresh = self._table(loop.age + 1, count), None
            if self._restarts:
                fresh = self._table(1, count)
                table = np.ascontiguousarray(table[:, : fresh.shape[1]])

        # Three rows take turns, and every iterate to keep gets one of its own.
        rows, counts = _TURNS[: count + 2].copy(), np.empty(count + 1, dtype=np.int64)
        rows[keep] = 3 + np.arange(len(keep))
        rows[keep + 1] = 3 + len(keep) + np.arange(len(keep))
        iterates = self._iterates[:, : len(self.x)]
        iterates[rows[0]], iterates[rows[1]] = self.previous, self.x
        del self.previous, self.x  # to make room for the next two

        team: Any = nullcontext([])
        if self.threads > 1 and count * self._work >= _TEAM_WORK:
            team = cast(Sum, loop.gradient).shared(self.threads)
        with looping.running(), team as helpers:
            done = loop.advance(self._iterates, rows, counts, table, fresh)
        looping.cpu += sum(helpers)
        earlier = self.clock.cpu
        self.clock.add(looping)
        self.clock.add(tabulating, share=done / count)  # unused coefficients are no part of the run
        affordable = int(BLOCK_SECONDS * max(done, 1) / max(looping.wall + tabulating.wall, 1e-9))
        self.block = max(1, min(4 * self.block, affordable, LONGEST_BLOCK))

        self.previous, self.x = iterates[rows[done]].copy(), iterates[rows[done + 1]].copy()
        self.outcome, self.gradients, self.memory = loop.outcome, self._spent + loop.gradients, loop.age
        self.prox_calls += (done + (self.outcome is Outcome.TOO_LONG)) * bool(self._task.nonsmooth)
        keep = keep[keep <= done]
        # The loop reads no clock, so a block's time is shared out by its gradients.
        pace = (self.clock.cpu - earlier) / max(counts[done] - counts[0], 1)
        costs = self._spent + counts[keep], earlier + pace * (counts[keep] - counts[0])
        if self.outcome is Outcome.TOO_LONG or self._left_the_domain():
            self._shorten()
        return Block(done, iterates[rows[keep]], iterates[rows[keep + 1]], *costs)

    def _left_the_domain(self) -> bool:
        """Whether the momentum, under an estimate of L, carried y to where ∇f is not finite."""
        rule = self._task.rule
        if self.outcome is not Outcome.OVERFLOW or not rule.adaptive or rule.given:
            return False
        return bool((self.previous != self.x).any() and np.abs(self.x).max() < 1e100)

    def _shorten(self) -> None:
        if not self._task.rule.raise_lipschitz():
            self.outcome = Outcome.OVERFLOW
            return
        if not self._task.rule.given:
            self.previous = self.x
        self.outcome = Outcome.RUNNING
        self._start_loop()
