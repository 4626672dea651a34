"""The body of a table, a batch of rows at a time, straight into CSR."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.arrays import Rows
from triga_lab.datasets.cells import Converter, GroupedThousandsError, is_missing, is_number
from triga_lab.datasets.content import Content
from triga_lab.datasets.dialect import Dialect, Row, find_dialect, is_comment, rows
from triga_lab.datasets.options import Options, position

_BATCH = 2**14  # cells
_ROW_NAMES = re.compile(r"|Unnamed: 0(\.\d+)?")  # what pandas writes above its index, and reads back
_ID = re.compile(r"(?i:(.*[ _.-])?(id|index|idx|row|nr|no\.?|key|#))|.*[a-z](Id|ID)")
_AMOUNT = re.compile(r"[-+]?([$€£¥] ?[-+]?\d[\d.,]*|\d[\d.,]*( ?[%$€£¥]|\s[^\d\s]+)|\d+[.,]\d+[^\d\s]+)")


def read(content: Content, options: Options) -> tuple[sparse.csr_array, Any]:
    return _read_delimited(content, options, find_dialect(content, options))


def read_from(content: Content, options: Options, start: int, width: int) -> tuple[sparse.csr_array, Any]:
    """Blank-separated rows without a header, from this line on."""
    options.refuse(content, "a matrix without names", "header")
    return _read_delimited(content, options, Dialect(" ", width, None, start))


def _read_delimited(content: Content, options: Options, dialect: Dialect) -> tuple[sparse.csr_array, Any]:
    before = content.decisions.copy(), content.doubts.copy()
    try:
        return read_body(content, options, dialect, rows(content, dialect.separator, dialect.start))
    except GroupedThousandsError as shown:
        options = replace(options, decimal=shown.decimal)
    content.decisions, content.doubts = before
    content.decisions.append("thousands are grouped")
    return _read_delimited(content, options, dialect)


def read_body(
    content: Content, options: Options, dialect: Dialect, source: Iterator[Row]
) -> tuple[sparse.csr_array, Any]:
    """The features, and the target or None."""
    batches = _batches(content, dialect, source)
    if (first := next(batches, None)) is None:
        raise content.error("the table is empty: it has a header and no rows")
    target, features = _columns(content, options, dialect, first[1])
    guessed = dialect.declared_text is None
    if dialect.declared_text is None:
        textual = target is not None and not any(map(is_number, first[1][:, target]))
    else:
        textual = target in dialect.declared_text
    numeric = features + ([] if target is None or textual else [target])
    convert = Converter(content, options.decimal, dialect.separator, named=dialect.names is not None)
    matrix = _Growing(len(features))
    labels: list[Any] = []
    classes: dict[str, int] = {}

    for count, (lines, cells) in enumerate(chain([first], batches)):
        if count == 1:
            content.survey(lambda text: min(text.count("\n") * len(features), len(text) // 2))

        def locate(place: int, lines: list[int] = lines) -> tuple[str, int]:
            return called(dialect, numeric[place % len(numeric)]), lines[place // len(numeric)]

        values = convert(cells[:, numeric].ravel().tolist(), len(numeric), locate).reshape(len(cells), -1)
        if count == 0 and options.drop is None:
            _doubt_ids(content, dialect, features, values)
        matrix.append(values[:, : len(features)])
        if target is not None and textual:
            if guessed:
                _check_classes(content, called(dialect, target), cells[:, target], lines)
            codes = [classes.setdefault(name, len(classes)) for name in cells[:, target]]
            labels.append(np.array(codes, dtype=np.int32))
        elif target is not None:
            labels.append(values[:, -1].copy())
    convert.conclude()
    if content.read_as_cp1252:
        content.decisions.append("text read as cp1252")
        if textual and not "".join(classes).isascii():
            content.doubt("it is not UTF-8, so its labels were read as cp1252. Give its encoding=.")
    if textual:
        if guessed and all(map(_AMOUNT.fullmatch, classes)):
            content.doubt(
                f"the target holds amounts such as {next(iter(classes))!r}, which were kept as names of "
                "classes. For numbers, remove the unit from the cells, or choose another target=."
            )
        names, count = np.array(list(classes)), sum(map(len, labels))
        content.allow(
            names.itemsize * count, f"{count:,} labels of up to {names.itemsize // 4:,} letters need"
        )
        return matrix.csr(), names[np.concatenate(labels)]
    return matrix.csr(), np.concatenate(labels) if labels else None


def _batches(content: Content, dialect: Dialect, source: Iterator[Row]) -> Iterator[tuple[list[int], Any]]:
    """Rows of the table's width, as their line numbers and an array of their cells."""
    width, comments, empty = dialect.width, 0, 0
    doubts: dict[str, int] = {}
    while batch := list(islice(source, max(1, _BATCH // width))):
        lines, cells = [], []
        for line, row, cut in batch:
            if not any(row):
                empty += 1
                continue
            starts_with_text = len(row) == width and 0 in (dialect.declared_text or ())
            if is_comment(row, width) and not starts_with_text:
                comments += 1
                if len(row) == width and any(map(is_number, row)) and not is_number(row[0].lstrip("#% ")):
                    doubts.setdefault("it was skipped as a comment, but has the fields of a row.", line)
                continue
            if empty:
                doubts.setdefault("a row above it was skipped, because all its values are missing.", line)
            if len(row) < width or any(row[width:]) or any(row[i] for i in dialect.blank):
                cause = f"expected {width - len(dialect.blank)} fields, found {len(row) - len(dialect.blank)}"
                if len(row) == width:
                    cause = "it has a value in a column that is empty above, where values are missing"
                raise content.error(cause, line, cut and len(row) < width)
            lines.append(line)
            cells.append(row[:width])
        if cells:
            yield lines, np.array(cells, dtype=object)
        elif comments + empty > _BATCH:
            content.allow(64 * (comments + empty), f"its first {comments + empty:,} skipped lines count as")
    for kind, count in (("comment", comments), ("empty row", empty)):
        if count:
            content.decisions.append(f"skipped {count:,} {kind}{'s' if count > 1 else ''} below the header")
    for cause, line in doubts.items():
        content.doubt(cause, line)


def _columns(
    content: Content, options: Options, dialect: Dialect, cells: Any
) -> tuple[int | None, list[int]]:
    """The positions of the target and of the features."""
    names, width, wanted = dialect.names, dialect.width, options.wanted
    target = None if wanted is None else position(content, "target", wanted, names, width)
    dropped = {position(content, "drop", column, names, width) for column in options.drop or ()}
    if target in dropped:
        raise content.error(f"drop names the target, {called(dialect, target or 0)}")
    if names and options.drop != []:
        unnamed = [i for i, name in enumerate(names) if _ROW_NAMES.fullmatch(name) and i not in dialect.blank]
        leading = [i for place, i in enumerate(unnamed) if i == place]
        for i in sorted(set(leading) - dropped - {target}):
            dropped.add(i)
            if any(is_number(cell) and not cell.lstrip("-").isdigit() for cell in cells[:, i]):
                content.doubt(
                    f"{called(dialect, i)} has no name, and was left out as row names. drop=[] keeps it."
                )
    text = {i: f"is declared as {kind}" for i, kind in (dialect.declared_text or {}).items()}
    if dialect.declared_text is None and names and options.drop is None and target is not None:
        text = {i: "holds text" for i in range(width) if len(cells) > 1 and _words(cells[:, i])}
    unusable = set() if options.target is None else set(text) - dropped - {target}
    for i in sorted(unusable):
        cause, advice = f"{called(dialect, i)} {text[i]}", "Encode it as numbers, or name it in drop=."
        if options.drop is not None:
            raise content.error(f"{cause}, so it is no feature. {advice}")
        dropped.add(i)
        content.doubt(f"{cause}, and was left out. {advice}")
    features = [i for i in range(width) if i != target and i not in dropped and i not in dialect.blank]
    if not features:
        raise content.error("the table is empty: it has no column of features")
    if names and options.target is None and (len(features) > 1 or features[0] in text):
        raise content.error(
            f"it is not said which column is the target. The columns are {', '.join(names):.300}. "
            "Give target=NAME, its position from 0, or false for none."
        )
    content.decisions.insert(0, "no target" if target is None else f"the target is {called(dialect, target)}")
    if dropped:
        content.decisions.append(f"left out {', '.join(called(dialect, i) for i in sorted(dropped)):.200}")
    return target, features


def _words(cells: Any) -> bool:
    """Whether a column is text, and not numbers in a spelling that we lack, such as 5 % or $12."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return bool(filled) and all(cell[0].isalpha() and not is_number(cell) for cell in filled)


def called(dialect: Dialect, column: int) -> str:
    """A column as messages name it."""
    name = dialect.names[column] if dialect.names else ""
    return f"column {name!r:.60}" if name else f"column {column} (from 0)"


def _doubt_ids(content: Content, dialect: Dialect, features: list[int], values: Rows) -> None:
    """Among columns of whole numbers: any that is named so, and a first one that looks like a row's key."""
    if len(features) < 2:
        return
    for place, column in enumerate(features if dialect.names else features[:1]):
        named = dialect.names is not None and _ID.fullmatch(dialect.names[column])
        cells = values[:, place]
        if not (named or place == 0) or (cells % 1).any():
            continue
        running = len(cells) >= 3 and (np.diff(cells) == 1).all()
        large = len(cells) >= 5 and cells.min() >= 10_000 and len(np.unique(cells)) > 0.8 * len(cells)
        if named or running or large:
            key = repr(dialect.names[column]) if dialect.names else column
            cause = f"{called(dialect, column)} looks like an id, but was read as a feature"
            content.doubt(f"{cause}. drop=[{key}] leaves it out, and drop=[] keeps it without this warning.")


def _check_classes(content: Content, column: str, cells: Any, lines: list[int]) -> None:
    """A target that was taken for text must be text throughout."""
    for name in dict.fromkeys(cells):
        if is_missing(name):
            cause = f"a missing value or NaN ({name!r})"
        elif is_number(name):
            cause = f"both text and the number {name}"
        else:
            continue
        raise content.error(f"{column} has {cause}", lines[cells.tolist().index(name)])


class _Growing:
    """CSR arrays that grow in place, so that the matrix is never held twice."""

    def __init__(self, columns: int):
        self._columns = columns
        self._data, self._indices, self._counts = np.empty(0), np.empty(0, np.int32), np.zeros(1, np.int32)

    def append(self, values: Rows) -> None:
        filled = values != 0
        parts = values[filled], np.nonzero(filled)[1], filled.sum(axis=1)
        arrays: list[Any] = [self._data, self._indices, self._counts]
        for array, part in zip(arrays, parts, strict=True):
            start = len(array)
            array.resize(start + len(part), refcheck=False)
            array[start:] = part

    def csr(self) -> sparse.csr_array:
        starts = np.cumsum(self._counts, dtype=np.int32 if len(self._data) < 2**31 else np.int64)
        return sparse.csr_array((self._data, self._indices, starts), shape=(len(starts) - 1, self._columns))
