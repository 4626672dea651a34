"""Locks between processes, which leave no file behind."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock


@contextlib.contextmanager
def locked(path: Path, blocking: bool = True) -> Iterator[None]:
    """Without `blocking`, a lock that is held raises `TimeoutError`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path).acquire(blocking=blocking):
        try:
            yield
        finally:
            # While it is held: filelock starts again if the file that it has locked has lost its name.
            with contextlib.suppress(OSError):
                path.unlink()
