"""A data file's bytes and text, whatever its compression and encoding, within a size limit."""

import bz2
import codecs
import gzip
import lzma
import os
import re
from pathlib import Path
from typing import IO, Any

from triga_lab import arguments

DEFAULT_LIMIT = 2 * 10**9
NUMBER = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+"
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_CHUNK = 2**24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class DataError(ValueError):
    """A file cannot be read as data. The message names the file, the line if there is one, and the cause."""


def size_limit(max_bytes: float | None) -> int:
    if max_bytes is not None:
        return int(arguments.number("max_bytes", max_bytes, above=0))
    given = os.environ.get("TRIGA_LAB_MAX_BYTES") or str(DEFAULT_LIMIT)
    if not re.fullmatch(NUMBER, given):
        raise ValueError(f"TRIGA_LAB_MAX_BYTES must be a number of bytes, got {given!r}")
    return int(arguments.number("TRIGA_LAB_MAX_BYTES", float(given), above=0))


class Content:
    """One file, called `name` in messages."""

    def __init__(self, path: Path, limit: int, name: str | None = None):
        self.path, self.limit, self.name = path, limit, name or str(path)
        with path.open("rb") as file:
            magic = file.read(6)
        self._opener = next((opener for mark, opener in _OPENERS.items() if magic.startswith(mark)), open)

    def open(self) -> IO[bytes]:
        return self._opener(self.path, "rb")

    def head(self) -> bytes:
        with self.open() as file:
            return file.read(2**16)

    def read(self) -> bytes:
        """All of it. A long stream is measured before any of it is kept, so refusing it costs no memory."""
        self.allow(self.path.stat().st_size, "it holds")
        with self.open() as file:
            first = file.read(_CHUNK)
            size = len(first)
            while size <= self.limit and (chunk := file.read(_CHUNK)):
                size += len(chunk)
            self.allow(size, "it unpacks to at least")
            if size == len(first):
                return first
            file.seek(0)
            return file.read()

    def error(self, cause: str, line: int | None = None) -> DataError:
        return DataError(f"{self.name}{f', line {line}' if line else ''}: {cause}")

    def allow(self, size: int, claim: str) -> None:
        if size > self.limit:
            raise self.error(
                f"{claim} {size:,} bytes, over the limit of {self.limit:,}. "
                "If that is meant, raise TRIGA_LAB_MAX_BYTES or max_bytes."
            )

    def allow_matrix(self, rows: int, columns: int, entries: int) -> None:
        """A row or a column counts as eight numbers, for the vectors that a run needs."""
        claim = f"a {rows:,} × {columns:,} matrix with {entries:,} entries needs"
        self.allow(12 * entries + 64 * (rows + columns), claim)


def decode(data: bytes) -> str:
    """Text without a byte-order mark, every line ending in a newline."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:64].count(0) > len(data[:64]) // 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.endswith("\n") else text + "\n"


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def check_lines(content: Content, text: str, start: int, line: str, expected: str) -> None:
    """Refuse the first line from `start` on that is not of the pattern `line`.

    The libraries' fast readers stop at the first character they do not know: they take 1,5 for 1.
    """
    sound = re.compile(rf"(?:[ \t]*+(?:{line})?+[ \t]*+\n)*+").match(text, start)
    assert sound is not None
    if (end := sound.end()) < len(text):
        found = text[end : text.index("\n", end)].strip()
        if re.search(r"(?i)(?<![a-z])(nan|inf|infinity)\b", found):
            cause = "NaN or infinity in"
        else:
            last = not text[end + len(found) + 1 :].strip()
            cause = f"{'the file looks truncated: ' if last else ''}expected {expected}, found"
        raise content.error(f"{cause} {found!r:.80}", line_at(text, end))
