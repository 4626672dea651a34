"""A progress bar for runs that last, and a closer look for those who ask."""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from triga_lab.engine.result import Result

Progress = Callable[[int, int], None]  # takes the iterations done and the budget
_PATIENCE = 2.0  # seconds before a bar appears


class Moment(NamedTuple):
    """A run between two blocks of updates. Nothing is computed until it is called for, and no clock runs."""

    gradient_norm: Callable[[], float]
    result: Callable[[], Result]  # as if the run had stopped here


class Watcher(ABC):
    """A `progress` that is also shown the moment, while a run of `solve` goes on."""

    @abstractmethod
    def __call__(self, done: int, total: int, moment: Moment | None = None) -> None: ...


class _Plain(Watcher):
    def __init__(self, progress: Progress):
        self._progress = progress

    def __call__(self, done: int, total: int, moment: Moment | None = None) -> None:
        self._progress(done, total)


class _Bar(Watcher):
    def __init__(self, name: str, wanted: bool):
        self._name, self._due = name, time.monotonic() + (_PATIENCE if wanted else float("inf"))
        self.bar: Any = None

    def __call__(self, done: int, total: int, moment: Moment | None = None) -> None:
        if time.monotonic() > self._due:
            self._due = time.monotonic() + 1
            said = f"gradient {moment.gradient_norm():.1e}" if moment else ""
            if self.bar is None:
                from tqdm import tqdm

                live = sys.stderr.isatty()  # a log file gets a line now and then
                pace = {"leave": not live, "mininterval": 0.2 if live else 30}
                self.bar = tqdm(desc=self._name, initial=done, total=total, postfix=said, **pace)
            self.bar.set_postfix_str(said, refresh=False)
        if self.bar is not None:
            self.bar.update(done - self.bar.n)


@contextmanager
def reporter(progress: bool | Progress, name: str) -> Iterator[Watcher]:
    """The user's function, a bar on standard error, or silence."""
    if callable(progress):
        yield progress if isinstance(progress, Watcher) else _Plain(progress)
        return
    watcher = _Bar(name, progress)
    try:
        yield watcher
    finally:
        if watcher.bar is not None:
            watcher.bar.close()
