"""Blocks of updates under the clock."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.kernels.loop import Loop
from triga_lab.kernels.routine import aligned, padded
from triga_lab.solver.table import coefficient_table

_BLOCK_SECONDS = 0.1  # how long Ctrl-C may have to wait
_LONGEST_BLOCK = 8192  # its coefficients stay in the cache
_FIRST_BLOCK_WORK = 10_000_000  # multiplications


class Clock:
    """CPU and wall seconds of the calling thread. Time that a BLAS pool spends spinning is not ours."""

    def __init__(self) -> None:
        self.cpu = self.wall = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.thread_time()
        yield
        self.cpu += time.thread_time() - cpu
        self.wall += time.perf_counter() - wall

    def add(self, other: "Clock", share: float = 1.0) -> None:
        self.cpu += share * other.cpu
        self.wall += share * other.wall


class Stepper:
    """Feeds a method's coefficients to a loop, in blocks that grow until they last a tenth of a second."""

    def __init__(
        self, loop: Loop, method: Any, step: float, previous: Vector, x: Vector, *, work: int, keep: int
    ):
        self.loop, self.clock = loop, Clock()
        self.previous, self.x = previous, x
        self.block = max(1, min(1024, _FIRST_BLOCK_WORK // work))
        self._method, self._step = method, step
        self._iterates = aligned(3 + 2 * keep, padded(len(x)))

    def advance(self, count: int, keep: Indices) -> tuple[int, Rows, Rows]:
        """Make up to `count` updates. Return how many were made, and the iterates before and after
        those of the updates `keep` (counted from 1) that were."""
        tabulating, looping = Clock(), Clock()
        with tabulating.running():
            table = coefficient_table(self._method, self.loop.age + 1, count, self._step)

        # Three rows take turns, and every iterate to keep gets one of its own.
        rows = np.arange(count + 2) % 3
        rows[keep] = 3 + np.arange(len(keep))
        rows[keep + 1] = 3 + len(keep) + np.arange(len(keep))
        iterates = self._iterates[:, : len(self.x)]
        iterates[rows[0]], iterates[rows[1]] = self.previous, self.x

        with looping.running():
            done = self.loop.advance(self._iterates, rows, table)
        self.clock.add(looping)
        self.clock.add(
            tabulating, share=done / count
        )  # coefficients computed ahead in vain are no part of the run

        self.previous, self.x = iterates[rows[done]].copy(), iterates[rows[done + 1]].copy()
        affordable = int(_BLOCK_SECONDS * max(done, 1) / max(looping.wall + tabulating.wall, 1e-9))
        self.block = max(1, min(4 * self.block, affordable, _LONGEST_BLOCK))
        keep = keep[keep <= done]
        return done, iterates[rows[keep]], iterates[rows[keep + 1]]
