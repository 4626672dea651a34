"""Interleaved timing. Machines drift, so only ratios within a round mean anything."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from triga_lab.reporting.tables import Table


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def interleaved(rivals: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, Any]:
    """Each rival's wall seconds in each round. The caller has warmed them up."""
    times = np.array([[seconds(work) for work in rivals.values()] for _ in range(rounds)])
    return dict(zip(rivals, times.T, strict=True))


def spread(ratios: Any) -> str:
    """The median, with the least and the greatest."""
    form = ".2f" if np.median(ratios) < 3 else ".1f"
    return f"{np.median(ratios):{form}} ({min(ratios):{form}}–{max(ratios):{form}})"


def show(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    print(Table(header, rows).markdown(), flush=True)


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread, and those that it starts, on one core. XLA has no dependable switch for that."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)
