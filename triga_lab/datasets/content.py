"""A data file's bytes and text, whatever its compression and encoding, within a size limit."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from triga_lab import arguments

DEFAULT_LIMIT = 2 * 10**9
NUMBER = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+"
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_CHUNK = 2**18  # characters
_LINE_COST = 64  # bytes: a row or a column counts as eight numbers, for the vectors that a run needs
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


class DataError(ValueError):
    """A file cannot be read as data. The message names the file, the line if there is one, and the cause."""


class DataWarning(UserWarning):
    """A file was read in a way that may not be what was meant. The message names the option that decides."""


def size_limit(max_bytes: float | None) -> int:
    if max_bytes is not None:
        return int(arguments.number("max_bytes", max_bytes, above=0))
    given = os.environ.get("TRIGA_LAB_MAX_BYTES") or str(DEFAULT_LIMIT)
    if not re.fullmatch(NUMBER, given):
        raise ValueError(f"TRIGA_LAB_MAX_BYTES must be a number of bytes, got {given!r}")
    return int(arguments.number("TRIGA_LAB_MAX_BYTES", float(given), above=0))


class Chunk(NamedTuple):
    """Whole lines, each with its newline. `cut` marks a last line that had none in the file."""

    line: int
    text: str
    cut: bool = False

    def line_at(self, position: int) -> int:
        return self.line + self.text.count("\n", 0, position)

    def after(self, position: int) -> "Chunk":
        return Chunk(self.line_at(position), self.text[position:], self.cut)


class Content:
    """One file, called `name` in messages. A reader leaves its `decisions` and its `doubts` here."""

    def __init__(self, path: Path, limit: int, name: str | None = None, encoding: str | None = None):
        self.path, self.limit, self.name, self._encoding = path, limit, name or str(path), encoding
        with path.open("rb") as file:
            magic = file.read(6)
        opener = next((opener for mark, opener in _OPENERS.items() if magic.startswith(mark)), open)
        self.open: Callable[[], IO[bytes]] = lambda: opener(path, "rb")
        self.decisions: list[str] = []
        self.doubts: list[str] = []
        self.title: str | None = None  # the Group/Name that a SuiteSparse file gives itself
        self.indexed = False  # its features carry their indices
        self.read_as_cp1252 = False  # it has bytes that are not UTF-8

    def head(self) -> bytes:
        with self.open() as file:
            return file.read(2**16)

    def read(self) -> bytes:
        """All of it. It is measured before any of it is kept, so refusing it costs no memory."""
        with self.open() as file:
            while file.read(2**22):
                self.allow(file.tell(), "it unpacks to at least")
        with self.open() as file:
            return file.read()

    def encoding(self) -> str:
        start = self.head()[:64]
        unmarked = None
        if start.count(0) > len(start) // 3:
            unmarked = "utf-16-be" if start[0] == 0 else "utf-16-le"
        marked = next((name for mark, name in _MARKS if start.startswith(mark)), unmarked)
        return self._encoding or marked or "utf-8"

    def chunks(self) -> Iterator[Chunk]:
        """The text, a piece at a time, without byte-order marks."""
        encoding, line = self.encoding(), 1
        guessing = encoding == "utf-8" and not self._encoding
        longest = max(self.limit // _LINE_COST, _CHUNK)
        with io.TextIOWrapper(self.open(), encoding, "surrogateescape" if guessing else "strict", "") as file:
            while True:
                try:
                    text = file.read(_CHUNK)
                    rest = file.readline(longest)  # of the line that this ends in
                    text += rest
                except UnicodeError as error:
                    raise self.error(f"it is not {encoding} text ({error}). Give its encoding=.") from None
                if not text:
                    return
                self.allow(file.buffer.tell(), "it unpacks to at least")
                if not text.isascii():
                    text = text.replace("\ufeff", "")
                    if _UNDECODED.search(text):
                        text, self.read_as_cp1252 = text.translate(_CP1252), True
                if "\r" in text:
                    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
                end = text.rfind("\n") + 1
                whole, last = text[:end], text[end:]
                if whole:
                    yield Chunk(line, whole)
                line += whole.count("\n")
                if len(rest) == longest:
                    self.allow(_LINE_COST * (longest + 1), f"line {line} is so long that it needs")
                if last.strip("\x1a"):  # which ends a file under DOS
                    yield Chunk(line, last + "\n", cut=True)

    def survey(self, entries_in: Callable[[str], int]) -> None:
        """Refuse a text whose matrix would pass the limit. Counting is far quicker than parsing."""
        lines = entries = 0
        for chunk in self.chunks():
            lines, entries = lines + chunk.text.count("\n"), entries + entries_in(chunk.text)
            claim = f"its first {lines:,} lines, with {entries:,} entries, need"
            self.allow(12 * entries + _LINE_COST * lines, claim)

    def error(self, cause: str, line: int | None = None, cut: bool = False) -> DataError:
        """`cut` says that the file ends within the faulty line."""
        place = f"{self.name}, line {line}" if line else self.name
        if cut:
            return DataError(f"{place}: the file looks truncated: {cause}")
        return DataError(f"{place}: {cause}")

    def doubt(self, cause: str, line: int | None = None) -> None:
        doubt = str(self.error(cause, line))
        if doubt not in self.doubts:
            self.doubts.append(doubt)

    def allow(self, size: int, claim: str) -> None:
        if size > self.limit:
            raise self.error(
                f"{claim} {size:,} bytes, over the limit of {self.limit:,}. "
                "If that is meant, raise TRIGA_LAB_MAX_BYTES or max_bytes."
            )

    def allow_matrix(self, rows: int, columns: int, entries: int) -> None:
        claim = f"a {rows:,} × {columns:,} matrix with {entries:,} entries needs"
        self.allow(12 * entries + _LINE_COST * (rows + columns), claim)


def check_lines(content: Content, chunk: Chunk, line: str, expected: str) -> None:
    """Refuse the first line that is not of the pattern `line`.

    The libraries' fast readers stop at the first character they do not know: they take 1,5 for 1.
    """
    text = chunk.text
    sound = re.compile(rf"(?:[ \t]*+(?:{line})?+[ \t]*+\n++)*+").match(text)
    assert sound is not None
    end = sound.end()
    if end == len(text):
        return
    found, number = text[end : text.index("\n", end)].strip(), chunk.line_at(end)
    if re.search(r"(?i)(?<![a-z])(nan|inf|infinity)\b", found):
        raise content.error(f"NaN or infinity in {found!r:.80}", number)
    raise content.error(f"expected {expected}, found {found!r:.80}", number, chunk.cut)
