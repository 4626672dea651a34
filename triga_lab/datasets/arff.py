"""Weka's ARFF files, dense or sparse. SciPy's reader takes neither the sparse form nor text attributes."""

import csv
import re
from collections.abc import Iterator
from typing import Any

from triga_lab.datasets.content import Content
from triga_lab.datasets.layout import Layout, Row
from triga_lab.datasets.options import Options
from triga_lab.datasets.tables import read_body

START = re.compile(r"(?im)^[ \t]*@relation\b")
_ATTRIBUTE = re.compile(r"""(?i)@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(.+)""")


def read(content: Content, options: Options) -> tuple[Any, Any]:
    options.refuse(content, "an ARFF file", "header", "decimal")
    lines = (
        (number, line, chunk.cut)
        for chunk in content.chunks()
        if not chunk.text.isspace()
        for number, text in enumerate(chunk.text.split("\n"), chunk.line)
        if (line := text.strip()) and line[0] != "%"
    )
    names, defaults = [], []
    for number, line, _ in lines:
        if attribute := _ATTRIBUTE.fullmatch(line):
            names.append(attribute[1].strip("'\""))
            # A sparse row leaves out zeros, and the first value of a nominal attribute.
            defaults.append(_fields(attribute[2].strip("{}"))[0] if attribute[2][0] == "{" else "0")
            content.allow_matrix(1, len(names), len(names))
        elif line.lower() == "@data" and names:
            break
        elif not START.match(line):
            raise content.error(f"expected @attribute or @data, found {line!r:.60}", number)

    def body() -> Iterator[Row]:
        for count, (number, line, cut) in enumerate(lines, 1):
            content.allow_matrix(count, len(names), count * len(names))
            yield Row(
                number, _spread(content, number, line, defaults) if line[0] == "{" else _fields(line), cut
            )

    return read_body(
        content, Options(options.target, drop=options.drop), Layout(",", len(names), names, 1), body()
    )


def _fields(line: str) -> list[str]:
    quote = "'" if "'" in line else '"'
    (cells,) = csv.reader(
        [line],
        delimiter="," if "," in line else "\t",
        quotechar=quote,
        skipinitialspace=True,
        escapechar="\\",
    )
    return [cell.strip() for cell in cells]


def _spread(content: Content, number: int, line: str, defaults: list[str]) -> list[str]:
    cells, last = defaults.copy(), -1
    for pair in filter(str.strip, line[1:].removesuffix("}").split(",")):
        found = re.fullmatch(r"\s*([0-9]{1,10})\s+(.*?)\s*", pair)
        if not (found and line.endswith("}") and last < (last := int(found[1])) < len(cells)):
            raise content.error(f"expected rising indices with values, in braces; found {pair!r:.60}", number)
        cells[last] = found[2].strip("'\"")
    return cells
