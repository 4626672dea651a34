"""Blocks of updates under the clock."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, cast

import numpy as np

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.kernels.compiler import clocks
from triga_lab.kernels.loop import Loop, Outcome
from triga_lab.kernels.routine import aligned, padded
from triga_lab.kernels.team import Sum
from triga_lab.solver.table import coefficient_table

_BLOCK_SECONDS = 0.1  # how long Ctrl-C may have to wait
_LONGEST_BLOCK = 8192  # its coefficients stay in the cache
_FIRST_BLOCK_WORK = 10_000_000  # multiplications
_TURNS = np.arange(_LONGEST_BLOCK + 2) % 3
_TEAM_WORK = 4_000_000  # from which a block repays starting threads


class Clock:
    """CPU and wall seconds of the calling thread. Time that a BLAS pool spends spinning is not ours."""

    def __init__(self) -> None:
        self.cpu = self.wall = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = clocks()
        yield
        cpu, wall = clocks()
        self.cpu += cpu - start[0]
        self.wall += wall - start[1]

    def add(self, other: "Clock", share: float = 1.0) -> None:
        self.cpu += share * other.cpu
        self.wall += share * other.wall


class Stepper(ABC):
    """Makes the updates of one run. `block` of them take about a tenth of a second at most."""

    outcome = Outcome.RUNNING
    gradients = 0
    threads = 1
    memory: Any = None  # with the two iterates, all that it takes to go on

    def __init__(self, previous: Vector, x: Vector):
        self.previous, self.x = previous, x
        self.clock, self.block = Clock(), 1

    @abstractmethod
    def advance(self, count: int, keep: Indices) -> tuple[int, Rows, Rows]:
        """Make up to `count` updates. Return how many were made, and the iterates before and after
        those of the updates `keep` (counted from 1) that were."""

    def _pace(self, done: int, seconds: float) -> None:
        affordable = int(_BLOCK_SECONDS * max(done, 1) / max(seconds, 1e-9))
        self.block = max(1, min(4 * self.block, affordable, _LONGEST_BLOCK))


class CompiledStepper(Stepper):
    """Feeds a method's coefficients to the compiled loop."""

    def __init__(
        self,
        loop: Loop,
        method: Any,
        step: float,
        previous: Vector,
        x: Vector,
        *,
        work: int,
        keep: int = 0,
        threads: int = 1,
    ):
        super().__init__(previous, x)
        self.block = max(1, min(2048, _FIRST_BLOCK_WORK // work))
        self._loop, self._method, self._step = loop, method, step
        self._work = work
        self.threads = min(threads, loop.gradient.parts) if isinstance(loop.gradient, Sum) else 1
        self._iterates = aligned(3 + 2 * keep, padded(len(x)))
        self.gradients, self.memory = loop.gradients, loop.age

    def advance(self, count: int, keep: Indices) -> tuple[int, Rows, Rows]:
        tabulating, looping, loop = Clock(), Clock(), self._loop
        with tabulating.running():
            table, fresh = coefficient_table(self._method, loop.age + 1, count, self._step), None
            if getattr(self._method, "restart", False):
                fresh = coefficient_table(self._method, 1, count, self._step)
                table = np.ascontiguousarray(table[:, : fresh.shape[1]])

        # Three rows take turns, and every iterate to keep gets one of its own.
        rows = _TURNS[: count + 2].copy()
        rows[keep] = 3 + np.arange(len(keep))
        rows[keep + 1] = 3 + len(keep) + np.arange(len(keep))
        iterates = self._iterates[:, : len(self.x)]
        iterates[rows[0]], iterates[rows[1]] = self.previous, self.x
        del self.previous, self.x  # to make room for the next two

        team: Any = nullcontext([])
        if self.threads > 1 and count * self._work >= _TEAM_WORK:
            team = cast(Sum, loop.gradient).shared(self.threads)
        with looping.running(), team as helpers:
            done = loop.advance(self._iterates, rows, table, fresh)
        looping.cpu += sum(helpers)
        self.clock.add(looping)
        self.clock.add(tabulating, share=done / count)  # unused coefficients are no part of the run

        self.previous, self.x = iterates[rows[done]].copy(), iterates[rows[done + 1]].copy()
        self.outcome, self.gradients, self.memory = loop.outcome, loop.gradients, loop.age
        self._pace(done, looping.wall + tabulating.wall)
        keep = keep[keep <= done]
        return done, iterates[rows[keep]], iterates[rows[keep + 1]]
