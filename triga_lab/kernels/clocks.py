"""The clocks of a run. They stand while kernels are compiled or loaded, and while users' rules are asked."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class _Thread(threading.local):
    skipped: Any = (0.0, 0.0)


_thread = _Thread()


def clocks() -> tuple[float, float]:
    """This thread's CPU seconds and the wall's. Time that a BLAS pool spends spinning is not ours."""
    return time.thread_time() - _thread.skipped[0], wall_clock()


def wall_clock() -> float:
    return time.perf_counter() - _thread.skipped[1]


def untimed(function: Callable[[], _Value]) -> _Value:
    """Call it while the clocks stand."""
    wall, cpu, before = time.perf_counter(), time.thread_time(), _thread.skipped
    try:
        return function()
    finally:
        _thread.skipped = before[0] + time.thread_time() - cpu, before[1] + time.perf_counter() - wall


class Clock:
    """CPU and wall seconds of the calling thread, added up."""

    def __init__(self) -> None:
        self.cpu = self.wall = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = clocks()
        yield
        cpu, wall = clocks()
        self.cpu += min(cpu - start[0], wall - start[1])  # reading the CPU clock in `untimed` takes CPU time
        self.wall += wall - start[1]

    def add(self, other: "Clock", share: float = 1.0) -> None:
        self.cpu += share * other.cpu
        self.wall += share * other.wall
