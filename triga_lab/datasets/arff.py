"""Weka's ARFF files, dense or sparse. SciPy's reader takes neither the sparse form nor text attributes."""

import re
from collections.abc import Iterator
from typing import Any

from triga_lab.datasets.cells import is_missing, is_number
from triga_lab.datasets.content import Content
from triga_lab.datasets.dialect import Dialect, Row
from triga_lab.datasets.options import Options, position
from triga_lab.datasets.tables import read_body

START = re.compile(r"(?im)^[ \t]*@relation\b")
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_UNCOMMENTED = re.compile(rf"(?:{_QUOTED}|[^%]|(?<=\w)%)*+")
_ATTRIBUTE = re.compile(r"""(?i)@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(.+)""")


def read(content: Content, options: Options) -> tuple[Any, Any]:
    options.refuse(content, "an ARFF file", "header", "decimal")
    lines = (
        (number, line, chunk.cut)
        for chunk in content.chunks()
        if not chunk.text.isspace()
        for number, text in enumerate(chunk.text.split("\n"), chunk.line)
        if (line := (_UNCOMMENTED.findall(text)[0] if "%" in text else text).strip())
    )
    names: list[str] = []
    defaults, declared = [], []
    for number, line, _ in lines:
        if attribute := _ATTRIBUTE.fullmatch(line):
            values = _fields(attribute[2].strip("{} \t")) if attribute[2][0] == "{" else []
            declared.append(values)
            names.append(_unquoted(attribute[1]))
            defaults.append(values[0] if values else "0")  # which a sparse row leaves out
            content.allow_matrix(1, len(names), len(names))
        elif line.lower() == "@data" and names:
            break
        elif not START.match(line):
            raise content.error(f"expected @attribute or @data, found {line!r:.60}", number)

    target = (
        None if options.wanted is None else position(content, "target", options.wanted, names, len(names))
    )
    classes = set() if target is None else set(declared[target])

    def body() -> Iterator[Row]:
        for count, (number, line, cut) in enumerate(lines, 1):
            content.allow_matrix(count, len(names), count * len(names))
            cells = _spread(content, number, line, defaults) if line[0] == "{" else _fields(line)
            if target is not None and classes and len(cells) == len(names):
                _check_label(content, Row(number, cells, cut), target, classes)
            yield Row(number, cells, cut)

    return read_body(
        content, Options(options.target, drop=options.drop), Dialect(",", len(names), names, 1), body()
    )


def _check_label(content: Content, row: Row, target: int, classes: set[str]) -> None:
    if not ((label := row.cells[target]) in classes or is_number(label) or is_missing(label)):
        cut = ": the file looks truncated" * (row.cut and target == len(row.cells) - 1)
        raise content.error(f"{label!r:.60} is no declared value of the target{cut}", row.line)


def _fields(line: str) -> list[str]:
    """They are parted by commas if there are any, else by tabs, else by blanks."""
    bare = re.sub(_QUOTED, "", line)
    mark = "," if "," in bare else "\t" if "\t" in bare else " "
    fields = re.findall(rf"(?:^|{mark}) *+(\s*(?:{_QUOTED})\s*(?={mark}|$)|[^{mark}]*)", line)
    return [_unquoted(field.strip()) for field in fields]


def _unquoted(field: str) -> str:
    quoted = field[:1] in ("'", '"') and re.fullmatch(_QUOTED, field)
    return re.sub(r"\\(.)", r"\1", field[1:-1]).strip() if quoted else field


def _spread(content: Content, number: int, line: str, defaults: list[str]) -> list[str]:
    cells, last = defaults.copy(), -1
    for pair in filter(str.strip, line[1:].removesuffix("}").split(",")):
        found = re.fullmatch(r"\s*([0-9]{1,10})\s+(.*?)\s*", pair)
        if not (found and line.endswith("}") and last < (last := int(found[1])) < len(cells)):
            raise content.error(f"expected rising indices with values, in braces; found {pair!r:.60}", number)
        cells[last] = _unquoted(found[2])
    return cells
