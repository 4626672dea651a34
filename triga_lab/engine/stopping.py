"""Why a run stops: a small gradient, or one of the rules in `stop=`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from triga_lab import arguments
from triga_lab.arrays import Vector
from triga_lab.engine.metrics import name_of, parameters_of, with_problem
from triga_lab.engine.steps import StepRule
from triga_lab.kernels.routine import Routine
from triga_lab.kernels.rules import NO_GUARD, Outcome, Test, any_of, judge, python_test, residual_test
from triga_lab.problems.base import Problem
from triga_lab.problems.nonsmooth import Nonsmooth

Callback = Callable[[int, Vector], Any]


class Rule:
    """What the engine asks of a stopping rule: a test of each iterate, or a limit on the run's clock."""

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _seconds(self) -> float:
        return math.inf

    def _test(self, problem: Problem, step_rule: StepRule, done: int) -> Test | None:
        """For a run that has made `done` updates. It is shown the iterate that it starts from, too."""
        return None


@dataclass(frozen=True)
class Discrepancy(Rule):
    """Stop at the first iterate with ‖Ax − b‖ ≤ tau · noise.

    This is Morozov's discrepancy principle. It is for least squares, and costs next to nothing an update.

    Parameters
    ----------
    noise : float
        The norm of the noise in b. It is not relative to ‖b‖.
    tau : float, default 1.02
        A safety factor, usually a little above 1.
    """

    noise: float
    tau: float = 1.02

    def __post_init__(self) -> None:
        arguments.number("noise", self.noise, least=0)
        arguments.number("tau", self.tau, above=0)

    def _test(self, problem: Problem, step_rule: StepRule, done: int) -> Test:
        if (residual := problem.residual_routine()) is None:
            raise ValueError(
                f"stop: Discrepancy needs a residual Ax − b, which {type(problem).__name__} lacks"
            )
        g_zero, bound = problem.gradient(np.zeros(problem.dim)), float(self.tau) * float(self.noise)
        return residual_test(residual, g_zero, bound, step_rule.lipschitz, step_rule.precision)


@dataclass(frozen=True)
class TimeLimit(Rule):
    """Stop once the run's `wall_time` has reached a limit.

    That clock times the updates alone, so methods that are given one limit get the same time. It stands for
    compiling, x*, metrics and your rules, and goes on from where it stood if the run is resumed.

    Parameters
    ----------
    seconds : float
        The limit.
    """

    seconds: float

    def __post_init__(self) -> None:
        arguments.number("seconds", self.seconds, above=0)

    @property
    def _seconds(self) -> float:
        return self.seconds


Stop: TypeAlias = Rule | Callable[..., Any] | Sequence[Rule | Callable[..., Any]]
"""A stopping rule, a function of x or of (iterations, x) that returns True to stop, or a list of them."""


class _Function(Rule):
    """A user's rule. The iterate that a resumed run starts from is not shown to it again."""

    def __init__(self, function: Callable[..., Any]):
        self._function, self._counts = function, parameters_of(function, "stop", (1, 2)) == 2

    def __repr__(self) -> str:
        return name_of(self._function, described=True)

    @property
    def _name(self) -> str:
        return name_of(self._function)

    def _test(self, problem: Problem, step_rule: StepRule, done: int) -> Test:
        function = with_problem(self._function, problem)

        def asked(iterations: int, x: Vector) -> Any:
            if iterations == done > 0:
                return False
            answer = function(iterations, x) if self._counts else function(x)
            if type(answer) is bool or answer is None:
                return answer
            flag = np.asarray(answer)
            if flag.dtype != bool or flag.size != 1:
                raise TypeError(f"stop: {self._name} must return True or False, but returned {answer!r:.60}")
            return flag.item()

        return python_test(asked, problem.dim, done, 1)


@dataclass(frozen=True)
class _Callback(Rule):
    function: Callback
    every: int

    @property
    def _name(self) -> str:
        return "callback"

    def _test(self, problem: Problem, step_rule: StepRule, done: int) -> Test:
        return python_test(lambda k, x: k > done and self.function(k, x), problem.dim, done, self.every)


def rules_of(stop: Stop | None, callback: Callback | None = None, every: int = 1) -> list[Rule]:
    """The one place that admits a user's rule."""
    rules = []
    for rule in arguments.listed(stop):
        if isinstance(rule, type) or not (isinstance(rule, Rule) or callable(rule)):
            raise TypeError(
                "stop must be a rule such as Discrepancy(noise) or TimeLimit(seconds), a function of x or of "
                f"(iterations, x), or a list of them; got {rule!r:.60}"
            )
        rules.append(rule if isinstance(rule, Rule) else _Function(rule))
    every = arguments.integer("callback_every", every, least=1)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function of (iterations, x), got {callback!r}")
    return rules if callback is None else [*rules, _Callback(callback, every)]


def descriptions(rules: Sequence[Rule]) -> tuple[str, ...]:
    """Of those in `stop=`, the same in every process."""
    return tuple(repr(rule) for rule in rules if not isinstance(rule, _Callback))


class Stopping:
    """The rules of one run. The kernels apply `tol` and `test` to each iterate, and the driver the clock."""

    def __init__(
        self, problem: Problem, step_rule: StepRule, tol: float, rules: Sequence[Rule] = (), done: int = 0
    ):
        self.tol, self._rules, self.done = tol, rules, done
        self._tests = [(rule, test) for rule in rules if (test := rule._test(problem, step_rule, done))]
        self.test = any_of([test for _, test in self._tests]) if self._tests else None

    def test_of_start(self, x: Vector, nonsmooth: Nonsmooth | None) -> Test | None:
        """A start outside the constraints is no solution, however well it fits the data."""
        if not self._tests or nonsmooth is None or nonsmooth.admits(x):
            return self.test
        return any_of([test for rule, test in self._tests if not isinstance(rule, Discrepancy)])

    def met(self, seconds: float) -> Rule | None:
        """The first rule that ends a run whose clock shows this."""
        passed = [rule for rule, test in self._tests if test.met]
        return next(iter(passed + [rule for rule in self._rules if seconds >= rule._seconds]), None)

    def skip_to(self, iterations: int) -> None:
        for _, test in self._tests:
            test.skip_to(iterations)

    def next_callback(self, done: int) -> float:
        every = [rule.every for rule in self._rules if isinstance(rule, _Callback)]
        return done + every[0] - done % every[0] if every else math.inf

    def call_back(self, iterations: int, x: Vector) -> int:
        """Shows x to the callback alone."""
        for rule, test in self._tests:
            if isinstance(rule, _Callback):
                test.skip_to(iterations)
                test.bound()(x, x[:0])
                return Outcome.STOPPED if test.met else Outcome.RUNNING
        return Outcome.RUNNING

    def missed(self) -> list[Rule]:
        """The rules that were meant to choose the iterate, and have chosen none."""
        return [rule for rule, test in self._tests if isinstance(rule, Discrepancy) and not test.met]

    def outcome(self, code: int, x: Vector, nonsmooth: Nonsmooth | None) -> Outcome:
        """For an iterate that no prox has made. With a long step, the gradient mapping is small also outside
        the constraints."""
        if code == Outcome.STATIONARY and nonsmooth and not nonsmooth.admits(x):
            return Outcome.STOPPED if any(test.met for _, test in self._tests) else Outcome.RUNNING
        return Outcome(code)

    def longest_block(self, made: int, took: float, seconds: float) -> float:
        """After `made` updates that `took` so long, with the run's clock at `seconds`. A rule may be slow,
        and a limit near, so blocks start with one update and take at most half of the time that is left."""
        if not self._rules:
            return math.inf
        left = min(rule._seconds for rule in self._rules) - seconds
        return max(1, min(4 * made, 0.5 * left / took * made if made and took else math.inf))


class EpochJudge:
    """Judges the iterates of a method that takes batches. `tol` and the rules cost a pass over the data, so
    they see only an iterate that completes an epoch. The callback keeps its own period."""

    def __init__(self, gradient: Routine, prox: Routine | None, stopping: Stopping, step: float):
        self._stopping, self._alive = stopping, (gradient, prox)
        self._whole = judge(gradient, prox, stopping.test, None, step, stopping.tol)
        self._overflow = judge(gradient, None, None, None, step, 0.0)

    def __call__(self, x: Vector, iterations: int, before: float, after: float) -> int:
        """An `Outcome`'s value. `before` and `after` are the epochs around the update that has made x."""
        if int(after) == int(before):
            return self._overflow(NO_GUARD, x, x) or self._stopping.call_back(iterations, x)
        self._stopping.skip_to(iterations)
        return self._whole(NO_GUARD, x, x)
