"""Run a method that is written as a generator."""

import contextlib
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from triga_lab.arrays import Vector, probes
from triga_lab.engine import method_state
from triga_lab.engine.advice import schedule_cautions
from triga_lab.engine.interpreted import InterpretedStepper
from triga_lab.engine.oracle import CountingOracle, own_vector
from triga_lab.engine.stepper import Task
from triga_lab.engine.stopping import EpochJudge
from triga_lab.kernels.rules import NO_GUARD, Outcome
from triga_lab.methods.base import Iterating
from triga_lab.problems.estimates import estimate_lipschitz
from triga_lab.schedules import epsilon, schedule_of

_RUNNING, _REFUSED = Outcome.RUNNING, (Outcome.OVERFLOW.value, Outcome.TOO_LONG.value)
PATIENCE = 10  # updates, within which a method must have used the prox that the run has


@dataclass
class _Suspended:
    """A generator between two runs. It can go on once, and only in this process."""

    state: "GeneratorStepper | None"
    obstacle: str = ""

    def __reduce__(self) -> Any:
        return _Suspended, (None, "a generator's state is lost when its result is pickled or copied")


class GeneratorStepper(InterpretedStepper):
    """The stopping rule's gradients are neither counted nor timed.

    If an iterate refutes an estimate of L that the method has relied on, it is not taken, and the
    method starts afresh from the iterate before. It also starts afresh when that estimate is lowered.
    A method with `initial_state` keeps that state through both, and a new generator continues its run.
    """

    def __init__(self, method: Iterating, task: Task, previous: Vector, x: Vector):
        super().__init__(method, task, previous, x)
        self._name, self._made = f"{type(method).__name__}.iterate", 0
        self._before: tuple[float, int, int, int] = 0, 0, 0, 0  # the counts of the run that it continues
        self._iterations = task.stopping.done  # of the whole run, where `_made` are this generator's
        self._judged: float = 0  # the epochs up to the last iterate that was judged
        self._guarded = False  # steps are tested once the method has relied on an estimate of L
        self._yielded = f"method: what {self._name} yields"
        self._state: tuple[Any, ...] = ()  # the third argument of `iterate`, if it has one
        if task.resumed and "generator" in task.resumed:
            self._take_over(task.resumed["generator"])
            return
        if not (task.resumed or np.array_equal(previous, x)):
            raise ValueError(f"x1 cannot be used with {self._name}, which starts from one point")
        if task.step_rule.adaptive and not task.resumed:
            task.step_rule.lift(self._stable(task.step_rule.lipschitz))
        self._oracle = CountingOracle(task)
        if method_state.has_state(method):
            with self.clock.running():
                self._state = (method_state.starting(task.resolved(method), self._oracle, x, task),)
        if task.resumed:
            self._go_on_counting(self._oracle)
        self._oracle, self.logged = self._ready(self._oracle), self._oracle.logged
        with self.clock.running():  # `iterate` may do work before it returns its generator
            updates = self._start()
        self._count(0)
        self._follow(updates)

    def _ready(self, oracle: CountingOracle) -> CountingOracle:
        """The oracle for the generator, which goes on from this one."""
        return oracle

    def _stable(self, lipschitz: float) -> float:
        """At least ε_1, or the Tikhonov term alone makes the steps unstable."""
        schedule = schedule_of(self._task.resolved(self._given, lipschitz))
        return max(lipschitz, self._task.outer_lipschitz * epsilon(schedule, 1)) if schedule else lipschitz

    def review(self, done: int) -> None:
        def estimate(enough: float) -> float:
            if not self._oracle.relied_on_lipschitz:
                return enough
            return self._stable(estimate_lipschitz(self._task.gradient, self.x, enough))

        if self._task.step_rule.review(done, estimate):
            self._follow(self._start(), guarded=True)

    def _start(self) -> Iterator[Any]:
        self.method = self._task.resolved(self._given)
        updates = self.method.iterate(self._oracle, self.x.copy(), *self._state)
        if not isinstance(updates, Iterator):
            raise TypeError(f"method: {self._name} must yield its iterates, but returned {updates!r:.60}")
        return updates

    def _take_over(self, suspended: _Suspended) -> None:
        if suspended.state is None:
            raise ValueError(
                f"resume cannot continue {self._name}: {suspended.obstacle}. Start from x0=result.x."
            )
        earlier, task = suspended.state, self._task
        old, x = earlier._task, self.x
        points = x + np.outer([1e-3, 1, -1, 1e6, -1e6], probes().standard_normal(len(x)))
        images = [
            [*map(t.nonsmooth.routine(t.step_rule.step), points)] if t.nonsmooth else [] for t in (task, old)
        ]
        with np.errstate(all="ignore"):
            values: list[Any] = [t.outer.values_at(points) if t.outer else [] for t in (task, old)]
        same = {
            "method": any(_alike(self._given, method) for method in (earlier._given, earlier.method)),
            "problem": np.array_equal(task.gradient(x), old.gradient(x), equal_nan=True),
            "step": task.step_rule.step == old.step_rule.step,
            "prox": np.array_equal(images[0], images[1], equal_nan=True),
            "outer": np.array_equal(values[0], values[1], equal_nan=True),
            "seed": task.seed in (None, earlier._oracle.seed),
            "x": np.array_equal(x, earlier.x),
        }
        for name, agrees in same.items():
            if not agrees:
                raise ValueError(f"resume cannot change the {name} under the running generator {self._name}")
        suspended.state, suspended.obstacle = None, "this result has been continued already"
        oracle = self._oracle = earlier._oracle
        oracle.step_rule, oracle.taken = task.step_rule, task.metrics
        self.method, self._made, self.logged = earlier.method, earlier._made, earlier.logged
        self._go_on_counting(oracle)
        self._follow(earlier._updates)

    def _go_on_counting(self, oracle: CountingOracle) -> None:
        self._before = oracle.epochs, oracle.value_calls, oracle.prox_calls, oracle.outer_calls
        self._judged, self.batched = oracle.epochs, oracle.rows_taken > 0

    def _take(self, update: Any) -> tuple[Outcome, Vector]:
        if type(update) is StopIteration:
            if update.value is not None:
                raise ValueError(f"method: {self._name} returned a value, which would be lost: yield it")
            return Outcome.ENDED, self.x
        x = own_vector(self._yielded, update, len(self.x))
        self._count(1)
        return self._settle(self._verdict(x), x)

    def _count(self, made: int) -> None:
        self.gradients, self.batched = self._oracle.epochs - self._before[0], self._oracle.rows_taken > 0
        self._made, self._iterations = self._made + made, self._iterations + made
        if self._made == PATIENCE:
            self._check_use()

    @property
    def epochs(self) -> float:
        return self._oracle.epochs

    @cached_property
    def _epoch_judge(self) -> EpochJudge:
        task = self._task
        return EpochJudge(task.gradient, task.prox(), task.stopping, task.step_rule.step)

    def _verdict(self, x: Vector) -> int:
        rule, oracle = self._task.step_rule, self._oracle
        before, self._judged = self._judged, oracle.epochs
        if self.batched:
            return self._epoch_judge(x, self._iterations, before, self._judged)
        if rule.adaptive and not self._guarded and oracle.relied_on_lipschitz:
            self._guarded = True
            self._follow(self._updates, guarded=True)
        return self._judge(rule.guard if self._guarded else NO_GUARD, self.x, x)

    def _settle(self, code: int, x: Vector) -> tuple[Outcome, Vector]:
        """What follows from the verdict on x."""
        task, oracle = self._task, self._oracle
        if code not in _REFUSED:
            self.logged = oracle.logged
            return task.stopping.outcome(code, x, task.nonsmooth) if code else _RUNNING, x
        if code == Outcome.OVERFLOW or not task.step_rule.raise_lipschitz():
            return Outcome.OVERFLOW, x
        self._follow(self._start(), guarded=True)
        return Outcome.TOO_LONG, x

    def state(self) -> dict[str, Any]:
        diverged = self.outcome is Outcome.OVERFLOW
        if self._state and not diverged:
            return method_state.saved(self._state[0], self._oracle)
        return {"generator": _Suspended(None, "it has diverged") if diverged else _Suspended(self)}

    def _check_use(self) -> None:
        """Refuse a prox or an outer objective that the method has not asked for."""
        if self._task.nonsmooth and self._made and not (self._oracle.prox_calls or self._oracle.bounds_read):
            raise ValueError(f"prox would be ignored: {self._name} does not call oracle.prox(x, step)")
        outer, oracle = self._task.outer, self._oracle
        selects = schedule_of(self.method) or oracle.outer_gradient_used or oracle.outer_prox_used
        if not (outer and selects and self._made):  # a baseline is only measured against ω
            return
        ignored = "the intercept would be penalised" if outer.given is None else "outer would be ignored"
        if outer.lipschitz and not oracle.outer_gradient_used:
            raise ValueError(
                f"{ignored}: {self._name} does not call oracle.outer_gradient(x), in the place of x"
            )
        if outer.nonsmooth and not oracle.outer_prox_used:
            raise ValueError(
                f"{ignored}: {self._name} calls neither oracle.prox(x, step, eps) nor "
                "oracle.outer_prox(x, step) for its nonsmooth part"
            )

    @property
    def step(self) -> float | None:
        return self._task.step_rule.step if self._oracle.step_read else None

    @property
    def hint(self) -> str:
        return super().hint if self._oracle.step_read else "Check the method's step size."

    def cautions(self) -> Iterator[str]:
        return schedule_cautions(
            schedule_of(self.method), self._task.step_rule.step, self._task.step_rule.lipschitz
        )

    def conclude(self, converged: bool) -> Iterator[str]:
        oracle, rule = self._oracle, self._task.step_rule
        counts = oracle.epochs, oracle.value_calls, oracle.prox_calls, oracle.outer_calls
        own: list[Any] = [a - b for a, b in zip(counts, self._before, strict=True)]
        self.gradients, self.value_calls, self.prox_calls, self.outer_calls = own
        if not converged:
            self._check_use()
        if self._made and not oracle.step_read and rule.argument:
            yield f"{rule.argument} was given, but {self._name} never read oracle.step."


def _alike(one: object, other: object) -> bool:
    if one is other:
        return True
    with contextlib.suppress(Exception):  # arrays among the fields do not compare
        if one == other or vars(one) == vars(other):
            return True
    with contextlib.suppress(Exception):
        return pickle.dumps(one) == pickle.dumps(other)
    return False
