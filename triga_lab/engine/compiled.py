"""Feed a recurrence's coefficients to the compiled loop."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, cast

import numpy as np

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.engine.advice import cautions
from triga_lab.engine.stepper import BLOCK_SECONDS, LONGEST_BLOCK, Kept, Stepper, Task
from triga_lab.engine.table import Tabulator, coefficient_table
from triga_lab.kernels.clocks import Clock
from triga_lab.kernels.loop import Bilevel, Loop, Tables
from triga_lab.kernels.routine import Routine, aligned, padded
from triga_lab.kernels.rules import Outcome
from triga_lab.kernels.team import Sum
from triga_lab.methods.base import Recurrence
from triga_lab.problems.estimates import estimate_lipschitz
from triga_lab.schedules import schedule_of

_FIRST_BLOCK_WORK = 10_000_000  # multiplications
_RESTARTS = ("restart", "restart_momentum")
_TRIAL = 64  # updates
_ROTATION = np.arange(LONGEST_BLOCK + 2) % 3
_TEAM_WORK = 4_000_000  # from which a block repays starting threads


class _Block(NamedTuple):
    length: int
    keep: Indices
    rows: Indices
    counts: Indices
    tables: Tables
    began: float
    tabulating: Clock
    looping: Clock


def team_for(gradient: Routine, threads: int, work: int) -> AbstractContextManager[list[float]]:
    """Shares the gradient among threads, if so many multiplications repay that. See `Sum.shared`."""
    return cast(Sum, gradient).shared(threads) if threads > 1 and work >= _TEAM_WORK else nullcontext([])


class CompiledStepper(Stepper):
    """A step that refutes L is taken again, shorter and without its momentum."""

    compiled = True

    def __init__(self, method: Recurrence, task: Task, previous: Vector, x: Vector):
        super().__init__(method, task, previous, x)
        self._work, state = task.problem.gradient_work, task.resumed or {"age": 0}
        self._age, self._updates = state["age"], state.get("updates", state["age"])
        self._last = state.get("y", x) if task.outer and getattr(method, "averages", False) else None
        self._rewinds, self._keeps_schedule = (bool(getattr(method, name, False)) for name in _RESTARTS)
        if self._rewinds and self._keeps_schedule:
            raise ValueError(
                f"method: {type(method).__name__} has both {' and '.join(_RESTARTS)}: choose one"
            )
        if task.step_rule.adaptive and not task.step_rule.given and not task.resumed:
            task.step_rule.lift(self._stable(task.step_rule.lipschitz))
        self.block = max(1, min(2048, _FIRST_BLOCK_WORK // self._work))
        self.threads = min(task.threads, task.gradient.parts) if isinstance(task.gradient, Sum) else 1
        self._start_loop()
        if task.resumed:  # an unbroken run would not have taken the loop's first gradients again
            self._spent, self.gradients = -self.gradients, 0
        self._iterates = aligned(3 + 2 * task.keep, padded(len(x)))

    def _stable(self, lipschitz: float) -> float:
        """Where f is nearly linear, L is estimated low. The step is then so long that s ε_k, or a coefficient
        that depends on s, can blow the iterates up unnoticed. So L is doubled until f = 0 is stable."""
        first = 1 + (self._age if self._rewinds else self._updates)

        def stable(lipschitz: float) -> bool:
            step, previous, x = 1 / (self._task.step_rule.factor * lipschitz), 1.0, 1.0
            table = coefficient_table(self._task.resolved(self._given, lipschitz), first, _TRIAL, step)
            for momentum, shrink, tikhonov in table[:3].T.tolist():
                tikhonov *= self._task.outer_lipschitz
                previous, x = x, (1 - step * tikhonov) * (x + momentum * (x - previous) - shrink * x)
                if not (abs(x) < 1e3 and tikhonov <= lipschitz):
                    return False
            return True

        if stable(lipschitz) or not stable(2**80 * lipschitz):
            return lipschitz
        return next(2**i * lipschitz for i in range(81) if stable(2**i * lipschitz))

    def review(self, done: int) -> None:
        def gradient(x: Vector) -> Vector:
            self.gradients += 1
            self._spent += 1
            return self._task.gradient(x)

        def estimate(enough: float) -> float:
            found = estimate_lipschitz(gradient, self.x, enough)
            return self._stable(found) if found < enough else found

        with self.clock.running():
            lowered = self._task.step_rule.review(done, estimate)
        if lowered:
            self._start_loop()

    def _start_loop(self) -> None:
        task, step = self._task, self._task.step_rule.step
        self.method, self._spent = task.resolved(self._given), self.gradients
        self._table = Tabulator(self.method, step, task.budget)
        outer, stiffness, self._outer_spent = None, task.stiffness, self.outer_calls
        if task.outer:
            eps = np.zeros(1)
            joint = task.outer.joint_prox(task.nonsmooth, step, eps)
            outer = Bilevel(task.outer.gradient_routine(), task.outer.lipschitz, joint, eps, self._last)
            if not stiffness and coefficient_table(self.method, 1, _TRIAL, step)[1].any():
                # y then leaves the line through the last two iterates, so ∇f(y) must be evaluated.
                stiffness = task.problem.gradient_with_bound()[1]
        self.loop = Loop(
            task.gradient,
            task.prox(),
            self.previous,
            self.x,
            step=step,
            tol=task.stopping.tol,
            test=task.stopping.test,
            stiffness=stiffness,
            affine=task.stiffness is None,
            outer=outer,
            age=self._age,
            guard=task.step_rule.guard,
            damped=self._table.damped,
        )
        self.gradients += self.loop.gradients

    def cautions(self) -> Iterator[str]:
        rule = self._task.step_rule
        first = self._table.first_column[2, 0]
        yield from cautions(self.method, rule.step, rule.lipschitz, first, self._task.outer_lipschitz)
        if self._rewinds and np.ptp(coefficient_table(self.method, 1, _TRIAL, rule.step)[1:3], axis=1).any():
            yield (
                "restart returns k to 1, and so the Tikhonov term to its first value: the run may never near "
                "x*. Set restart_momentum in its place, which leaves the schedule alone."
            )

    def state(self) -> dict[str, Any]:
        """The updates since the last restart, and in all; and the last y, if the method averages with it."""
        state = {"age": self._age, "updates": self._updates}
        return state if self._last is None else state | {"y": self._last}

    def _check_outer(self, table: Rows) -> None:
        """A method without a Tikhonov term is only measured against ω, whatever that is."""
        task = self._task
        if task.outer and table[2].any() and (obstacle := task.outer.obstacle(task.nonsmooth)):
            raise ValueError(obstacle)
        if task.outer and table[1].any() and not (table[2].any() or schedule_of(self.method)):
            task.need_smooth_outer(self.method)

    def _tables(self, count: int) -> Tables:
        by_age = self._table(self._age + 1, count)
        if not (self._rewinds or self._keeps_schedule):
            return Tables(by_age, by_age)
        fresh = self._table(1, count)
        by_k = self._table(self._updates + 1, count) if self._keeps_schedule else by_age
        length = min(table.shape[1] for table in (by_k, by_age, fresh))
        by_k, by_age, fresh = (table[:, :length].copy() for table in (by_k, by_age, fresh))
        if self._keeps_schedule:  # like the start of a run, a restart has no velocity to go on with
            fresh[0, 0] = 0.0
            if self._updates and not self._age:  # the last block has ended with one
                by_age[0, 0] = 0.0
        return Tables(by_k, by_age, fresh, int(self._keeps_schedule))

    def advance(self, count: int, keep: Indices) -> tuple[int, Kept]:
        self.begin_block(count, keep)
        self.run_block()
        return self.end_block()

    def begin_block(self, count: int, keep: Indices) -> None:
        tabulating, began = Clock(), time.perf_counter()
        with tabulating.running():
            tables = self._tables(count)
        self._check_outer(tables.by_k)

        # Three rows take turns, and every iterate to keep gets one of its own.
        rows, counts = _ROTATION[: count + 2].copy(), np.empty(count + 1, dtype=np.int64)
        rows[keep] = 3 + np.arange(len(keep))
        rows[keep + 1] = 3 + len(keep) + np.arange(len(keep))
        iterates = self._iterates[:, : len(self.x)]
        iterates[rows[0]], iterates[rows[1]] = self.previous, self.x
        del self.previous, self.x  # to make room for the next two
        self.loop.begin(self._iterates, rows, counts, tables)
        self._begun = _Block(count, keep, rows, counts, tables, began, tabulating, Clock())

    def run_block(self) -> None:
        """Alone. `together` has the loops of several steppers run their blocks at once."""
        looping, work = self._begun.looping, self._begun.length * self._work
        with looping.running(), team_for(self.loop.gradient, self.threads, work) as helpers:
            self.loop.advance()
        looping.cpu += sum(min(cpu, looping.wall) for cpu in helpers)  # they spin while a rule is asked

    def end_block(self) -> tuple[int, Kept]:
        count, keep, rows, counts, tables, began, tabulating, looping = self._begun
        loop, iterates = self.loop, self._iterates[:, : self._task.problem.dim]
        done, earlier = loop.done, self.clock.cpu
        counts[done] = loop.gradients
        self.clock.add(looping)
        self.clock.add(tabulating, share=done / count)  # unused coefficients are no part of the run
        affordable = int(BLOCK_SECONDS * max(done, 1) / max(time.perf_counter() - began, 1e-9))
        self.block = max(1, min(4 * self.block, affordable, LONGEST_BLOCK))

        self.previous, self.x = iterates[rows[done]].copy(), iterates[rows[done + 1]].copy()
        self.outcome, self.gradients = loop.outcome, self._spent + loop.gradients
        self._age, self._updates = loop.age, self._updates + done
        if self._task.nonsmooth:  # a step that was too long has taken one too
            self.prox_calls += done + 1 if self.outcome is Outcome.TOO_LONG else done
        if outer := self._task.outer:
            if outer.nonsmooth:
                self._outer_spent += int(np.count_nonzero(tables.by_k[2, :done]))
            self.outer_calls = self._outer_spent + (loop.outer_gradients if outer.smooth else 0)
            if self._last is not None:
                self._last = loop.y
        keep = keep[keep <= done]
        # The loop reads no clock, so a block's time is shared out by its gradients.
        pace = (self.clock.cpu - earlier) / max(counts[done] - counts[0], 1)
        costs = self._spent + counts[keep], earlier + pace * (counts[keep] - counts[0])
        if self.outcome is Outcome.TOO_LONG or self._left_the_domain():
            self._shorten()
        return done, Kept(iterates[rows[keep]], iterates[rows[keep + 1]], *costs)

    def _left_the_domain(self) -> bool:
        """Whether the momentum, under an estimate of L, carried y to where ∇f is not finite."""
        rule = self._task.step_rule
        if self.outcome is not Outcome.OVERFLOW or not rule.adaptive or rule.given:
            return False
        return bool((self.previous != self.x).any() and np.abs(self.x).max() < 1e100)

    def _shorten(self) -> None:
        if not self._task.step_rule.raise_lipschitz():
            self.outcome = Outcome.OVERFLOW
            return
        if not self._task.step_rule.given:
            self.previous = self.x
        self.outcome = Outcome.RUNNING
        self._start_loop()
