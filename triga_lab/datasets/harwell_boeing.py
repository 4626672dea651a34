"""Harwell-Boeing and Rutherford-Boeing files. SciPy's reader takes only the real unsymmetric kind."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.datasets.content import NUMBER, Content
from triga_lab.datasets.matrix_market import mirrored

START = re.compile(
    r"(?i).*\n *\d+(?: +\d+){3,4} *\n *([rcpiq][suhzr][ae]) +(\d+) +(\d+) +(\d+).*\n( *\(.*)\n"
)
_FORMAT = re.compile(r"(?i)(?:([-+]?\d+)P,?)?\(?(\d*)\(?(?:([-+]?\d+)P)?[IEDFG](\d+)")
_SYMMETRY = {"s": "symmetric", "h": "symmetric", "z": "skew-symmetric"}
_CONVERT = "Take its Matrix Market form from the collection, or convert it with SuiteSparse's RBio."


def read(content: Content, header: re.Match[str]) -> Any:
    kind, (rows, columns, count) = header[1].lower(), map(int, header.group(2, 3, 4))
    if kind[0] == "c":
        raise content.error("the matrix has complex values; only real problems are supported", 3)
    formats = _FORMAT.findall(header[5].replace(" ", ""))
    if kind[0] == "q" or kind[2] == "e" or len(formats) < 2 + (kind[0] != "p"):
        raise content.error(
            f"unsupported kind of Harwell-Boeing or Rutherford-Boeing file, {header[1]}. {_CONVERT}"
        )
    content.allow_matrix(rows, columns, count * (1 + (kind[1] in _SYMMETRY)))
    lines = (
        pair for chunk in content.chunks() for pair in enumerate(chunk.text.split("\n")[:-1], chunk.line)
    )
    sections = [int(word) for word in list(islice(lines, 4))[1][1].split()]
    if sections[4:] > [0]:
        next(lines, None)
        content.decisions.append("its right-hand side is not used")

    starts, indices = (
        _section(content, lines, formats[i], size) - 1 for i, size in enumerate((columns + 1, count))
    )
    values = np.ones(count) if kind[0] == "p" else _section(content, lines, formats[2], count)
    inside = (indices >= 0) & (indices < rows) & (indices % 1 == 0)
    if starts[0] != 0 or starts[-1] != count or (np.diff(starts) < 0).any() or not inside.all():
        raise content.error(f"an index is out of range for a {rows} × {columns} matrix with {count} entries")
    stored = sparse.csc_array(
        (values, indices.astype(np.int64), starts.astype(np.int64)), shape=(rows, columns)
    )
    return mirrored(content, stored.tocoo(), _SYMMETRY.get(kind[1], "general"))


def _section(content: Content, lines: Iterator[tuple[int, str]], form: tuple[str, ...], count: int) -> Any:
    """Numbers in Fortran's fixed fields, which may touch. Some writers ignore the width, and leave blanks."""
    across, width, scaled = int(form[1] or 1), int(form[3]) or 1, int(form[0] or form[2] or 0)
    numbers = np.empty(count)
    for done in range(0, count, across or 1):
        number, line = next(lines, (0, ""))
        if not number:
            raise content.error(f"the file is truncated: a section has {done:,} of its {count:,} numbers")
        wanted = min(across, count - done)
        if len(fields := line.split()) != wanted:
            fields = [line[i * width : (i + 1) * width].replace(" ", "") for i in range(wanted)]
        fields = [re.sub(r"(?i)d|(?<=[0-9.])(?=[-+])", "e", field).lower() for field in fields]
        if not all(re.fullmatch(NUMBER, field) for field in fields):
            raise content.error(f"expected {wanted} numbers, found {line!r:.80}", number)
        # A scale factor applies to a field without an exponent.
        numbers[done : done + wanted] = [float(f if "e" in f else f"{f}e{-scaled}") for f in fields]
    return numbers
