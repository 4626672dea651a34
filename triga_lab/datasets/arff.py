"""Weka's ARFF files, dense or sparse, read by the types that their header declares.

SciPy's reader takes neither the sparse form nor strings, and liac-arff neither dates nor weights.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from triga_lab.datasets.cells import plain_number
from triga_lab.datasets.content import NUMBER, Content
from triga_lab.datasets.dialect import Dialect, Row
from triga_lab.datasets.options import Options, position
from triga_lab.datasets.tables import called, read_body

START = re.compile(r"(?im)^[ \t]*@relation\b")
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
# A % starts a comment. But files have it unquoted in names and at the ends of values, as in fat% and 5%.
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%]|(?<=\w)%(?=\s*(?:[,}}]|$)))*+")
_BEFORE_SPACED_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%]|(?<=\w)%)*+")
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]++)\s*(.+)")
_TYPE = re.compile(
    rf"(?i)\{{(?P<values>(?:{_QUOTED}|[^}}])*+)\}}|(?:numeric|real|integer)\b|(?P<text>string|date|relational)\b"
)
_WEIGHT = re.compile(rf"(?<=[,\s}}])\{{\s*({NUMBER})\s*\}}$")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|[0-3][0-7]{2}|.)")
Lines = Iterator[tuple[int, str, bool]]  # each line's number, its text, and whether the file ends within it


class _Missing(str):
    """A bare question mark. In quotes it is a value like any other."""


_MISSING = _Missing("?")


class _Attribute(NamedTuple):
    name: str
    type: str  # numeric, nominal, string, date or relational
    values: list[str]  # of a nominal one

    @property
    def numbers(self) -> set[float]:
        """The nominal values, if each is a number and no two are the same one."""
        numbers = {number for value in self.values if (number := plain_number(value)) is not None}
        return numbers if len(numbers) == len(set(self.values)) else set()

    @property
    def default(self) -> str:
        """What a sparse row leaves out."""
        return "0" if self.type == "numeric" else next(iter(self.values), _MISSING)


def read(content: Content, options: Options) -> tuple[Any, Any]:
    options.refuse(content, "an ARFF file", "header", "decimal")
    lines = (
        (number, line, chunk.cut)
        for chunk in content.chunks()
        if not chunk.text.isspace()
        for number, text in enumerate(chunk.text.split("\n"), chunk.line)
        if (line := text.strip()) and line[0] != "%"
    )
    attributes = _header(content, lines)
    names, width = [attribute.name for attribute in attributes], len(attributes)
    text = {i: a.type for i, a in enumerate(attributes) if a.type != "numeric" and not a.numbers}
    dialect = Dialect(",", width, names, 1, declared_text=text)
    target = None if options.wanted is None else position(content, "target", options.wanted, names, width)
    dropped = {position(content, "drop", column, names, width) for column in options.drop or ()}
    used = [i for i in range(width) if i not in dropped and (i == target or i not in text)]
    declared = {i: set(attributes[i].values) for i in used if attributes[i].type == "nominal"}
    numbers = {i: attributes[i].numbers for i in declared}
    coded = [names[i] for i, values in declared.items() if i != target and len(values) > 2]
    if coded and options.drop is None:
        content.doubt(
            f"the nominal values of {', '.join(map(repr, coded)):.200} were read as the numbers that name "
            "them. drop= leaves a column out, and drop=[] keeps them without this warning."
        )

    def checked(row: Row) -> Row:
        if len(row.cells) != width:  # which read_body reports
            return row
        if target in text:
            label = row.cells[target]
            if label is _MISSING or (label == "" and target not in declared):
                raise content.error(f"{called(dialect, target)} has a missing value", row.line)
        for i, values in declared.items():
            cell = row.cells[i]
            if cell not in values and cell is not _MISSING and plain_number(cell) not in numbers[i]:
                column = "the target" if i == target else called(dialect, i)
                cut = row.cut and i == width - 1
                raise content.error(f"{cell!r:.60} is no declared value of {column}", row.line, cut)
        return row

    rows = map(checked, _rows(content, lines, attributes))
    return read_body(content, Options(options.target, drop=options.drop, decimal="."), dialect, rows)


def _header(content: Content, lines: Lines) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    depth = 0  # within relational attributes, whose own attributes are no columns
    for number, text, cut in lines:
        line = _BEFORE_SPACED_COMMENT.findall(text)[0].strip()
        if found := _ATTRIBUTE.fullmatch(line):
            if not (kind := _TYPE.match(found[2])):
                cause = "expected numeric, real, integer, string, date, relational or {values}"
                raise content.error(f"{cause}, found {line!r:.80}", number, cut)
            nominal = kind["values"] is not None
            attribute = _Attribute(
                _unquoted(found[1]).strip(),
                "nominal" if nominal else (kind["text"] or "numeric").lower(),
                _fields(kind["values"].strip(" \t,")) if nominal else [],
            )
            if not depth:
                attributes.append(attribute)
            depth += attribute.type == "relational"
            content.allow_matrix(1, len(attributes), len(attributes))
        elif depth and line.lower().startswith("@end"):
            depth -= 1
        elif re.fullmatch(r"(?i)@data(%.*)?", line) and attributes and not depth:
            return attributes
        elif not START.match(line):
            raise content.error(
                f"expected @attribute or {'@end' if depth else '@data'}, found {line!r:.60}", number
            )
    raise content.error("the file is truncated: it ends before @data")


def _rows(content: Content, lines: Lines, attributes: list[_Attribute]) -> Iterator[Row]:
    defaults, width = [attribute.default for attribute in attributes], len(attributes)
    percent = any("%" in value for attribute in attributes for value in attribute.values)
    before_comment = _BEFORE_SPACED_COMMENT if percent else _BEFORE_COMMENT
    for count, (number, text, cut) in enumerate(lines, 1):
        content.allow_matrix(count, width, count * width)
        line = before_comment.findall(text)[0].strip() if "%" in text else text
        if line.endswith("}") and (weight := _WEIGHT.search(line)):
            line = line[: weight.start()].rstrip().removesuffix(",").rstrip()
            if float(weight[1]) != 1:
                content.doubt("its rows have weights, which are not used: each row counts once")
        if line.startswith("{"):
            cells = _sparse_row(content, number, line, cut, defaults)
        else:
            cells = _fields(line)
            if len(cells) < width and all(cells):  # commas and blanks may take turns
                words = re.findall(rf"{_QUOTED}|[^\s,]+", line)
                if len(words) == width:
                    cells = list(map(_unquoted, words))
        yield Row(number, cells, cut)


def _fields(line: str) -> list[str]:
    """They are parted by commas if there are any, else by tabs, else by blanks."""
    bare = re.sub(_QUOTED, "", line)
    mark = next((mark for mark in ",\t" if mark in bare), " ")
    fields = re.findall(rf"(?:^|{mark}) *+(\s*(?:{_QUOTED})\s*(?={mark}|$)|[^{mark}]*)", line)
    return [_unquoted(field.strip()) for field in fields if field or mark == ","]


def _unquoted(field: str) -> str:
    if field[:1] in ("'", '"') and re.fullmatch(_QUOTED, field):
        return _ESCAPE.sub(_unescaped, field[1:-1])
    return _MISSING if field == "?" else field


def _unescaped(escape: re.Match[str]) -> str:
    if len(code := escape[1]) > 1:
        return chr(int(code[1:], 16) if code[0] == "u" else int(code, 8))
    return {"n": "\n", "r": "\r", "t": "\t"}.get(code, code)


def _sparse_row(content: Content, number: int, line: str, cut: bool, defaults: list[str]) -> list[str]:
    """The cells of a sparse row."""
    cells, last = defaults.copy(), -1
    if not line.endswith("}"):
        raise content.error("a sparse row has no closing brace", number, cut)
    for pair in filter(str.strip, re.findall(rf"\s*[0-9]+\s+(?:{_QUOTED})[^,]*|[^,]+", line[1:-1])):
        found = re.fullmatch(r"\s*([0-9]{1,10})\s+(.*?)\s*", pair)
        if not (found and last < int(found[1]) < len(cells)):
            cause = f"expected rising indices below {len(cells)}, each with a value; found {pair!r:.60}"
            raise content.error(cause, number)
        last = int(found[1])
        cells[last] = _unquoted(found[2])
    return cells
