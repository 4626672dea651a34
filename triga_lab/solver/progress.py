"""A progress bar for runs that last."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Progress = Callable[[int, int], None]  # takes the iterations done and the budget
_PATIENCE = 2.0  # seconds before a bar appears


@contextmanager
def reporter(progress: bool | Progress, name: str) -> Iterator[Progress]:
    """The user's function, a bar on standard error, or silence."""
    if callable(progress):
        yield progress
        return
    start = time.monotonic()
    bar: Any = None

    def report(done: int, total: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(done - bar.n)
        elif progress and time.monotonic() - start > _PATIENCE:
            from tqdm import tqdm

            live = sys.stderr.isatty()  # a log file gets a line now and then
            bar = tqdm(desc=name, initial=done, total=total, leave=not live, mininterval=0.2 if live else 30)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()
