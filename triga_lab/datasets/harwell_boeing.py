"""Harwell-Boeing and Rutherford-Boeing files. SciPy's reader takes only the real unsymmetric kind."""

import math
import re
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.arrays import Vector
from triga_lab.datasets import fortran
from triga_lab.datasets.content import Content
from triga_lab.datasets.matrix_market import mirrored

# What follows the title: a matrix's header, or that of one of Rutherford-Boeing's supplementary files.
START = re.compile(
    r"""(?imx)^[ \t]*+ (?:
        (?P<lines> \d++ (?:[ \t]++\d++){3,4} ) [ \t]*\n[ \t]*
        (?P<type> [rcpiq][suhzr][ae] ) (?P<sizes> (?:[ \t]++\d++){3} )
      | (?P<supplement> ord|rhs|sln|est|evl|svl|evc|svc|sbv|sbm|sbp|ipt|icv|lvl|geo|avl )
        (?= .*\d[ ]+\d.*\n[ \t]*\([^a-z\n]*[IEDFGPX][\d,S] )
    ) .*\n (?P<formats> [ \t]*\(.* | \s*\Z )"""
)
_EXPLICIT = re.compile(r"\.[0-9]*[^0-9]")  # a point, and an exponent after it
_SYMMETRY = {"s": "symmetric", "h": "symmetric", "z": "skew-symmetric"}
_CONVERT = "Take its Matrix Market form from the collection, or convert it with SuiteSparse's RBio."


def read(content: Content, header: re.Match[str]) -> Any:
    line = header.string.count("\n", 0, header.start()) + 1
    if header["supplement"]:
        raise content.error(
            f"unsupported kind of Rutherford-Boeing file, {header['supplement']}: it holds data that goes "
            "with a matrix, such as right-hand sides or an ordering. Take its Matrix Market form.",
            line,
        )
    kind, (rows, columns, count) = header["type"].lower(), map(int, header["sizes"].split())
    if kind[0] == "c":
        raise content.error("the matrix has complex values; only real problems are supported", line + 1)
    if kind[0] == "q" or kind[2] == "e":
        raise content.error(
            f"unsupported kind of Harwell-Boeing or Rutherford-Boeing file, {header['type']}. {_CONVERT}"
        )
    if kind[1] in _SYMMETRY and rows != columns:
        raise content.error(f"a {_SYMMETRY[kind[1]]} matrix must be square, not {rows} × {columns}", line + 1)
    content.allow_matrix(rows, columns, 2 * count if kind[1] in _SYMMETRY else count)
    if right_hand_side := any(map(int, header["lines"].split()[4:])):
        content.decisions.append("its right-hand side is not used")

    sections = _Sections(content, header["formats"], line + 2, line + 2 + right_hand_side)
    starts, indices = sections.read("pointers", columns + 1) - 1, sections.read("indices", count) - 1
    values = np.ones(count) if kind[0] == "p" else sections.read("values", count)
    inside = (indices >= 0) & (indices < rows) & (indices % 1 == 0)
    rising = starts[0] == 0 and starts[-1] == count and (np.diff(starts) >= 0).all()
    if not (rising and inside.all()) or (starts % 1).any():
        raise content.error(f"an index is out of range for a {rows} × {columns} matrix with {count} entries")
    stored = sparse.csc_array(
        (values, indices.astype(np.int64), starts.astype(np.int64)), shape=(rows, columns)
    )
    return mirrored(content, stored.tocoo(), _SYMMETRY.get(kind[1], "general"))


class _Sections:
    """The pointers, the indices and the values in turn, each read by its format.

    Fields may touch. Some writers ignore the widths, and leave blanks: their numbers are taken as written.
    """

    def __init__(self, content: Content, formats: str, formats_line: int, header_lines: int):
        self._content, self._formats_line = content, formats_line
        self._formats = iter(fortran.formats(formats))
        lines = (
            (number, text, chunk.cut)
            for chunk in content.chunks()
            for number, text in enumerate(chunk.text.split("\n")[:-1], chunk.line)
        )
        self._lines = islice(lines, header_lines, None)
        self._keeps_widths = True

    def read(self, name: str, count: int) -> Vector:
        content, form = self._content, next(self._formats, "")
        numbers, done = np.empty(count), 0
        records, above = None, None
        while done < count:
            number, line, cut = next(self._lines, (0, "", True))
            if not number:
                raise content.error(f"the file is truncated: it has {done:,} of its {count:,} {name}")
            records = records or self._records(name, form)
            if not (fields := next(records)[: count - done]):
                continue
            values = self._values(number, line, fields)
            if None in values:
                cause = f"expected {len(fields)} {name} in the format {form:.40}, found {line!r:.80}"
                if re.search("(?i)nan|inf", line):
                    cause = f"NaN or infinity in {line!r:.80}"
                raise content.error(cause, number, cut)
            numbers[done : done + len(fields)] = values
            done += len(fields)
            if done == count and self._ends_early(line, fields, above):
                cause = f"the file looks truncated: its last field is narrower than {form:.40} says"
                if cut:
                    raise content.error(cause, number)
                content.doubt(cause, number)
            above = line, fields
        return numbers

    def _records(self, name: str, form: str) -> Any:
        try:
            return fortran.records(form)
        except ValueError as error:
            cause = f"the Fortran format of the Harwell-Boeing {name}, {form!r:.60}, cannot be used: {error}"
            raise self._content.error(cause, self._formats_line) from None

    def _values(self, number: int, line: str, fields: list[fortran.Field]) -> list[Any]:
        """None stands for a field that holds no number."""
        cells, words = [line[field.start : field.end].strip() for field in fields], line.split()
        if words != cells and len(words) == len(fields):
            cells, self._keeps_widths = words, False
        values = []
        for field, cell in zip(fields, cells, strict=True):
            value = field.value(cell, implied_point=self._keeps_widths)
            if value and math.isinf(value):
                raise self._content.error(f"{cell:.40} overflows to infinity", number)
            # No Fortran program writes such a number for its own format: 1P,G writes 20.5, and reads 2.05.
            if value and field.letter not in ("F", "I") and not _EXPLICIT.search(cell):
                self._doubt_moved_point(field, cell, value)
            values.append(value)
        return values

    def _doubt_moved_point(self, field: fortran.Field, cell: str, value: float) -> None:
        if value != field._replace(scale=0).value(cell, implied_point=False):
            self._content.doubt(
                "its format moves the point of numbers that lack a point or an exponent, and they were "
                "read so. If they are meant as they stand, write them with both."
            )

    def _ends_early(
        self, line: str, fields: list[fortran.Field], above: tuple[str, list[fortran.Field]] | None
    ) -> bool:
        """Whether a line stops within its last field, in a file whose other numbers fill theirs."""
        if len(words := line.split()) != len(fields):
            return len(line) < fields[-1].end
        if len(words) > 1:
            above = line.rsplit(None, 1)[0], fields[:-1]
        if above is None:
            return self._keeps_widths and len(line) < fields[-1].end
        text, earlier = above
        shortfall = (earlier[-1].end - len(text.rstrip())) / len(earlier)
        by_scipy = shortfall == 1 and "E" in text  # which writes each value one column too narrow
        regular = by_scipy or (shortfall == 0 and self._keeps_widths)
        return regular and len(line) < fields[-1].end - shortfall * len(fields)
