"""Printing never ends a run, whatever the encoding, and whether or not anyone is left to read."""

import contextlib
import errno
import io
import sys
from collections.abc import Iterator
from typing import Any, TextIO

_NO_READER = (errno.EIO, errno.EPIPE)  # a closed terminal, a closed pipe


class _Guarded:
    """A stream that drops what has no reader, and if it is `dispensable` whatever else it cannot write."""

    def __init__(self, stream: TextIO, dispensable: bool):
        self._stream, self._dispensable = stream, dispensable

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._dropping():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._dropping():
            self._stream.flush()

    @contextlib.contextmanager
    def _dropping(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not self._dispensable and error.errno not in _NO_READER:
                raise


def guard() -> None:
    """Guard this process's stdout and stderr. A character that their encoding lacks becomes an escape."""
    for name in ("stdout", "stderr"):
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            if stream.errors == "strict" or stream.encoding != "utf-8":
                stream.reconfigure(errors="backslashreplace")
            setattr(sys, name, _Guarded(stream, dispensable=name == "stderr"))
