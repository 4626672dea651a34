"""CSV, TSV and blank-separated tables, as spreadsheets and scripts write them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from triga_lab.datasets.content import NUMBER, Content

_NUMERIC = re.compile(rf"(?i){NUMBER}|[-+]?(nan|inf|infinity)")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "?", "#n/a"}
_TOP = 100  # rows in which the header and the table's width are looked for


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMERIC.fullmatch(cell.replace(",", "."))) for cell in self.cells)

    @property
    def numeric(self) -> bool:
        return self.numbers == sum(map(bool, self.cells))


def read(content: Content, text: str, target: str | bool | None) -> tuple[Any, Any]:
    """The feature columns, and the column named `target`. `target=False` says that there is none."""
    import pandas as pd

    lines = text.split("\n")
    separator = _separator(lines)
    top = list(islice(_rows(content, lines, separator), _TOP))
    if not top:
        raise content.error("the file is empty")
    width = Counter(len(row.cells) for row in reversed(top) if row.numbers).most_common(1)
    if not width:
        raise content.error("this text has no rows of numbers: an empty table, or an unsupported format")
    names, start = _header(content, top, width[0][0], target)

    records, numbers = [], []
    for row in _rows(content, lines, separator):
        if row.line >= start:
            if len(row.cells) != len(names):
                cause = f"expected {len(names)} fields, found {len(row.cells)}: is the file truncated?"
                raise content.error(cause, row.line)
            records.append("\x1f".join(row.cells).replace("\n", " "))
            numbers.append(row.line)
    if not records:
        raise content.error("the table is empty: it has a header and no rows")
    content.allow_matrix(len(records), len(names), len(records) * len(names))
    body = "\n".join(records)
    inexact = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)  # its default drops digits
    frame = pd.read_csv(
        io.StringIO(body),
        sep="\x1f",
        header=None,
        decimal=_decimal(content, body, separator),
        quoting=csv.QUOTE_NONE,
        na_filter=False,
        low_memory=False,
        **({"float_precision": "round_trip"} if inexact else {}),
    )

    features, labels = [], None
    for position, name in enumerate(names):
        column = frame[position].to_numpy()
        if name == "" and (position == 0 or all(cell == "" for cell in column)):
            continue  # row names, or what a separator at the end of each line leaves
        values = _column(content, column, name, numbers, may_be_text=name == target)
        if name == target:
            labels = values
        else:
            features.append(values)
    if not features:
        raise content.error("the table is empty: it has no column of features")
    return np.column_stack(features), labels


def _separator(lines: list[str]) -> str:
    """The first of tab, semicolon and comma that most of the last lines have. Else blanks."""
    last = list(islice((line for line in reversed(lines) if line.strip()[:1] not in "#"), 20))
    bare = [re.sub('"[^"]*"', "", line).strip(" ") for line in last]
    bare = [line for line in bare if re.search("[0-9]", line)] or bare
    return next((mark for mark in "\t;," if 2 * sum(mark in line for line in bare) > len(bare)), " ")


def _rows(content: Content, lines: list[str], separator: str) -> Iterator[_Row]:
    source = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield _Row(reader.line_num, cells)
    except csv.Error as error:
        raise content.error(f"a quotation mark is not closed ({error})", reader.line_num) from None


def _header(content: Content, top: list[_Row], width: int, target: Any) -> tuple[list[Any], int]:
    """The columns' names (numbers if they have none), and the first line of data."""
    for row in top:  # NumPy writes its header as a comment
        if row.cells[0].startswith("#") and not row.numeric:
            first = row.cells[0].lstrip("# ")
            row.cells[:1] = [first] if first or len(row.cells) == width else []
    data = [row.numeric or (len(row.cells) == width and 2 * row.numbers >= width) for row in top]
    start = data.index(True) if any(data) else len(top) - 1
    if isinstance(target, str):
        named = [i for i, row in enumerate(top[: start + 1]) if target in row.cells]
        if named:
            header = top[max(named, key=lambda i: (len(top[i].cells) == width, i < start, i))]
            if header.cells.count(target) > 1:
                raise content.error(f"more than one column is called {target!r}", header.line)
            return header.cells, header.line + 1

    titles = [row for row in top[:start] if len(row.cells) == width and all(row.cells[1:])]
    if not titles:
        if isinstance(target, str):
            raise content.error(f"no header names the column {target!r} and the {width - 1} others")
        counting = top[start].cells == [str(i) for i in range(width)]
        if counting and width > 1 and any("." in cell for row in top[start:] for cell in row.cells):
            cause = "0, 1, … may be a header or data: name the columns, or write the numbers as 0.0, 1.0, …"
            raise content.error(cause, top[start].line)
        return list(range(width)), top[start].line
    header = titles[-1]
    if target is False or (target is None and width == 1):
        return header.cells, header.line + 1
    asked = f"no column is called {target!r}" if target else "it is not said which column is the target"
    raise content.error(
        f"{asked}. The columns are {', '.join(header.cells):.300}. Give target=NAME, or false for none.",
        header.line,
    )


def _decimal(content: Content, body: str, separator: str) -> str:
    """The decimal mark. A comma counts as one only where it cannot be grouping thousands."""
    if "," not in body:
        return "."
    cells = re.findall(r"(?<![^\x1f\n])[-+]?[0-9]*[.,][0-9.,]*(?:[eE][-+]?[0-9]+)?(?![^\x1f\n])", body)
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    if commas and points:
        raise content.error(f"the decimal mark is ambiguous: the file has {commas[0]} and {points[0]}")
    if commas and separator != ";" and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", c) for c in commas):
        raise content.error(f"{commas[0]} is ambiguous: its comma may mark decimals or thousands")
    return "," if commas else "."


def _column(content: Content, column: Any, name: Any, lines: list[int], may_be_text: bool) -> Any:
    where = f"column {name!r}" if isinstance(name, str) else f"column {name + 1}"
    if column.dtype.kind not in "biuf":
        cells = [str(cell) for cell in column]
        numeric = [bool(_NUMERIC.fullmatch(cell.replace(",", "."))) for cell in cells]
        for cell, line, is_number in zip(cells, lines, numeric, strict=True):
            if cell.lower() in _MISSING:
                raise content.error(f"{where} has a missing value or NaN ({cell!r})", line)
            if not is_number and (any(numeric) if may_be_text else True):
                kind = "a complex value" if re.search(r"[0-9][ij]\)?$", cell) else "not a number"
                raise content.error(f"{where} holds {cell!r:.60}, which is {kind}", line)
        if not numeric[0]:
            return np.array(cells)
        column = np.array([float(cell.replace(",", ".")) for cell in cells])
    if not (finite := np.isfinite(column)).all():
        raise content.error(f"{where} holds infinity", lines[np.argmin(finite)])
    return column.astype(float)
