"""Run `Sgd`, `Saga` and `StochasticTriga`. Python draws an epoch's batches, and a kernel updates."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.engine.advice import schedule_cautions
from triga_lab.engine.interpreted import TAKEN
from triga_lab.engine.oracle import random_numbers
from triga_lab.engine.stepper import Kept, Stepper, Task
from triga_lab.engine.stopping import EpochJudge
from triga_lab.kernels.batches import Eager, Lazy, Separable, Update
from triga_lab.kernels.rules import Outcome
from triga_lab.kernels.shuffle import permutation
from triga_lab.methods.stochastic import Stochastic
from triga_lab.problems.outer_objective import norm_of
from triga_lab.problems.rows import RowSum
from triga_lab.schedules import check_epsilon, epsilon

_LAZY_FROM = 50  # unknowns for each non-zero of a batch
_BLOCK_WORK = 3 * 10**7  # non-zeros and unknowns, which take up to a tenth of a second


class BatchStepper(Stepper):
    """The stopping rule's gradients are neither counted nor timed."""

    compiled = batched = True
    method: Stochastic

    def __init__(self, method: Stochastic, task: Task, previous: Vector, x: Vector):
        super().__init__(method, task, previous, x)
        self._name, self._rows = type(method).__name__, RowSum(task.problem, type(method).__name__)
        if not task.resumed and not np.array_equal(previous, x):
            raise ValueError(f"x1 cannot be used with {self._name}, which starts from one point")
        self._batch = min(int(method.batch), self._rows.count)
        selects = method.schedule is not None  # or the run is only measured against ω
        self._outer = task.outer if selects and task.outer else norm_of(task.problem)
        if obstacle := self._outer.obstacle(task.nonsmooth):
            raise ValueError(obstacle)
        self._first_step = task.step_rule.given or self._default_step()
        self._table = np.zeros(self._rows.count if method.reduces_variance else 0)
        self._kernel = self._new_kernel()
        self._judge = EpochJudge(task.gradient, task.prox(), task.stopping, task.step_rule.step)
        self._seed, self._made = task.seed or 0, 0
        self._rng, self._order = random_numbers(self._seed), np.empty(0, dtype=np.int64)
        self._draws = np.empty(0, dtype=np.uint32)
        self._iterates = np.array([previous, x, np.zeros(len(x))])
        self._epoch = self._epoch_start = self._epoch_end = 0
        if task.resumed:
            self._take_over(task.resumed)
        self._made_before = self._made

    def _default_step(self) -> float:
        curvature = self._rows.lipschitz(self._batch) / self.method.step_share
        return 1 / (self._task.step_rule.factor * (curvature + self._eps(1) * self._outer.lipschitz or 1.0))

    def _eps(self, epoch: int) -> float:
        if self.method.schedule is None:
            return 0.0
        *before, eps = epsilon(self.method.schedule, np.arange(max(epoch - 1.0, 1.0), epoch + 1)).tolist()
        check_epsilon(eps, min(before, default=math.inf), epoch)
        return eps

    def _new_kernel(self) -> Eager | Lazy:
        """The choice depends on the data and the method alone, and so do the bits."""
        dim, outer = self._task.problem.dim, self._outer
        given = self._rows.routine(self._batch), self._batch, self._table
        parts = [part for part in (self._task.nonsmooth, outer.nonsmooth) if part]
        built_in = all(part.separable for part in parts)
        all_move = bool(parts or self.method.schedule or self.method.reduces_variance)
        entries = self._batch * self._rows.entries / self._rows.count
        # An intercept is in each row, so it is never idle, and may have a curvature of its own.
        curvature, features = outer.diagonal, dim - self._task.problem.intercept
        if (
            all_move
            and dim > _LAZY_FROM * entries
            and built_in
            and not (parts and self.method.inertial)
            and curvature is not None
            and (curvature[:features] == curvature[0]).all()
        ):
            self.block = max(1, int(_BLOCK_WORK / (4 * entries + 20 * self._batch)))
            return Lazy(*given, curvature, -outer.gradient_routine()(np.zeros(dim)), self._separable())
        pull = outer.gradient_routine() if outer is self._task.outer else None
        work = entries + 20 * self._batch + (dim if all_move else 0) + (0 if built_in else 10**4)
        work += outer.smooth.gradient_work if pull and outer.smooth else 0
        self.block = max(1, int(_BLOCK_WORK / work))
        return Eager(*given, dim, pull)

    def _separable(self) -> Separable | None:
        g, psi = (part.separable if part else None for part in (self._task.nonsmooth, self._outer.nonsmooth))
        if (box := g or psi) is None:
            return None
        none = np.zeros(len(self.x))
        return Separable(g.weight if g else none, psi.weight if psi else none, box.lower, box.upper)

    def _begin(self, epoch: int, made: int = 0) -> None:
        """Sets the kernel to an epoch, of which so many updates are made."""
        start, end = (-(-e * self._rows.count // self._batch) for e in (epoch - 1, epoch))
        self._epoch, self._epoch_start, self._epoch_end = epoch, start, end
        while len(self._order) < (end - start - made) * self._batch:
            shuffled, self._draws = permutation(self._rows.count, self._rng, self._draws)
            self._order = np.concatenate([self._order, shuffled]) if len(self._order) else shuffled
        step, eps = self.method.step_in(epoch, self._first_step), self._eps(epoch)
        update = Update(step, float(self.method.momentum_in(epoch, self._first_step, start + 1)), float(eps))
        self._kernel.begin(
            update, self._outer.joint_prox(self._task.nonsmooth, step, np.array([eps])), end - start
        )
        self._kernel.place(self._iterates, made)

    def _iterates_after(self, until: int) -> Rows:
        """Makes the updates up to this one, or to the end of the epoch."""
        if self._made == self._epoch_end:
            self._begin(self._epoch + 1)
        until = min(until, self._epoch_end)
        count = (until - self._made) * self._batch
        order, self._order = self._order[:count], self._order[count:]
        self._kernel.advance(order, self._made - self._epoch_start)
        self._made = until
        return self._kernel.iterates(until - self._epoch_start)

    def advance(self, count: int, keep: Indices) -> tuple[int, Kept]:
        stopping, first = self._task.stopping, self._made
        at_horizon = self.horizon * self._rows.count / self._batch
        taken, last = first, max(first + 1, math.ceil(min(first + count, at_horizon)))
        wanted = [*(first + keep).tolist(), math.inf]
        kept: list[tuple[Any, ...]] = []
        while taken < last and not self.outcome:
            before, until = self.epochs, min(last, wanted[len(kept)], stopping.next_callback(taken))
            with self.clock.running():
                self._iterates = self._iterates_after(int(until))
            self._count()
            previous, x, _ = self._iterates
            code = self._judge(x, self._made, before, self.epochs)
            self.outcome = stopping.outcome(code, x, self._task.nonsmooth)
            if self.outcome in TAKEN:
                self.previous, self.x, taken = previous, x, self._made
            if taken == wanted[len(kept)]:
                kept.append((previous, x, self.gradients, self.clock.cpu))
        columns = map(np.array, zip(*kept, strict=True)) if kept else [np.empty(0)] * 4
        return taken - first, Kept(*columns)

    def _count(self) -> None:
        made, outer = self._made - self._made_before, self._outer
        self.gradients = made * self._batch / self._rows.count
        self.prox_calls = made if self._task.nonsmooth or outer.nonsmooth else 0
        parts = [part for part in (outer.smooth, outer.nonsmooth) if part]
        self.outer_calls = made * len(parts) if outer is self._task.outer else 0

    @property
    def epochs(self) -> float:
        return self._made * self._batch / self._rows.count

    def longest_block(self) -> float:
        return math.inf

    def _fixed(self) -> dict[str, Any]:
        """What a run that goes on cannot change. A problem is known by its rows and one gradient."""
        problem = np.append(self._task.gradient(np.ones(len(self.x))), self._rows.count)
        return {"problem": problem, "batch": self._batch, "seed": self._seed}

    def state(self) -> dict[str, Any]:
        return self._fixed() | {
            "made": self._made,
            "epoch": self._epoch,
            "diverged": int(self.outcome is Outcome.OVERFLOW),
            "rng": np.array(json.dumps(self._rng.bit_generator.state)),
            "order": self._order.copy(),  # the rows that are drawn and not yet taken
            "draws": self._draws.copy(),
            "table": self._table.copy(),
            "known": self._iterates[2].copy(),
            "memory": self._kernel.memory.copy(),
        }

    def _take_over(self, state: Any) -> None:
        if state["diverged"]:
            raise ValueError(f"resume cannot continue {self._name}: it has diverged. Start from x0=result.x.")
        self._seed = state["seed"] if self._task.seed is None else self._seed
        for name, value in self._fixed().items():
            if np.shape(value) != np.shape(state[name]) or not np.allclose(value, state[name], 1e-9, 0):
                raise ValueError(f"resume cannot change the {name} of {self._name}. Start from x0=result.x.")
        self._rng.bit_generator.state = json.loads(str(state["rng"]))
        self._made, self._order, self._draws = state["made"], state["order"].copy(), state["draws"].copy()
        self._table[:], self._iterates[2] = state["table"], state["known"]
        if not self._made:
            return
        made = self._made + (1 - state["epoch"]) * self._rows.count // self._batch
        self._begin(state["epoch"], made)
        self._kernel.restore(state["memory"], self._iterates, made)

    @property
    def step(self) -> float:
        return self._first_step

    @property
    def hint(self) -> str:
        return f"Take a larger batch, or a smaller step than {self._first_step:.3g}."

    def cautions(self) -> Iterator[str]:
        if self.method.batch > self._batch:
            yield f"batch is {self.method.batch}, but the problem has {self._batch} rows: a batch takes all."
        if (relative := self._first_step * self._rows.lipschitz(self._batch)) > 2:
            yield f"The step is {relative:.3g}/L for the L of a batch. Above 2/L the updates can be unstable."
        yield from schedule_cautions(
            self.method.schedule, self._task.step_rule.step, self._task.step_rule.lipschitz
        )
