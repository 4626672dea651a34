"""How a table is laid out: its separator, its header, and where its data starts. Guesses are written down."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import filterfalse, islice, pairwise
from typing import NamedTuple

from triga_lab.datasets.cells import is_missing, is_number
from triga_lab.datasets.content import NUMBER, Content
from triga_lab.datasets.options import Options

_TOP, _TOP_CELLS = 100, 200_000  # the rows, and the cells, in which the dialect is looked for
_SWALLOWED = 5  # lines with numbers in one quoted field, which no address or note has
_QUOTED = re.compile('"[^"]*"')


class Row(NamedTuple):
    line: int
    cells: list[str]
    cut: bool  # the file ends within it


@dataclass(frozen=True)
class Dialect:
    separator: str
    width: int  # without the empty fields that separators at the ends of the lines leave
    names: list[str] | None
    start: int  # the first line that may hold data
    blank: tuple[int, ...] = ()  # columns that have neither a name nor a value so far
    # Where the file declares its columns' types: those that are not numbers, each with its type.
    declared_text: dict[int, str] | None = None


def rows(content: Content, separator: str, start: int = 1) -> Iterator[Row]:
    """The rows of the lines that are not blank, from this line on."""
    number, before, cut = 0, 0, False

    def lines() -> Iterator[str]:
        nonlocal number, cut
        for chunk in content.chunks():
            if chunk.text.isspace():
                continue
            text, cut = chunk.text.replace("\t", " ") if separator == " " else chunk.text, chunk.cut
            for number, line in enumerate(text.split("\n")[:-1], chunk.line):
                if line and number >= start:
                    yield line.strip(" ") + "\n"

    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            if number > before + 1:
                _check_quotes(content, separator, cells, number)
            if cells:
                yield Row(number, list(map(str.strip, cells)), cut)
            before = number
    except csv.Error as error:
        raise content.error(
            f"a field is too long, or a quotation mark is not closed ({error})", number
        ) from None


def _check_quotes(content: Content, separator: str, cells: list[str], line: int) -> None:
    """A quoted field may span lines. But between two stray quotation marks it would swallow rows."""
    for cell in cells:
        breaks, numbers = cell.count("\n"), sum(map(is_number, re.split(f"[\n{separator}]", cell)))
        has_numbers = numbers >= max(breaks, 2 if len(cells) == 1 else 1)
        has_separators = cell.count(separator) >= breaks * (len(cells) - 1)
        if breaks and has_numbers and has_separators:
            if breaks >= _SWALLOWED:
                cause = f"a quoted field of {breaks + 1:,} lines ends here, and they look like rows"
                raise content.error(f"{cause}. Remove the stray quotation marks, or double them.", line)
            content.doubt("a quoted field spans lines that may be rows. Check its quotation marks.")


def is_comment(cells: list[str], width: int) -> bool:
    """A row of data may start with #N/A, or with #17 as its name."""
    return cells[0][:1] in ("#", "%") and (len(cells) != width or cells[0][1:2] in ("", " ", "#"))


def find_dialect(content: Content, options: Options) -> Dialect:
    sample = _sample(content)
    separator = _separator(sample, options.decimal)
    top = _top_rows(content, separator, int(options.header or 0))
    body = _typical_rows(content, top)
    guess = _Guess(content, options, top, body, quoted=sample[-1].startswith('"'))
    header, start = guess.header_and_start()
    names = None if header is None else guess.names_in(header)
    width = guess.width if names is None else len(names)

    skipped = [row for row in top if row.line < start and row is not header]
    doubtful = [row for row in skipped if guess.may_be_no_title(row)]
    if doubtful and isinstance(options.header, bool | None):
        cause = "it was skipped as a title. header= takes the header's position, from 0."
        content.doubt(cause, doubtful[0].line)
    content.decisions.append("no header" if header is None else f"header in line {header.line}")
    for row in skipped[:3]:
        content.decisions.append(f"skipped line {row.line} ({separator.join(row.cells)!r:.40})")
    if len(skipped) > 3:
        content.decisions.append(f"skipped {len(skipped) - 3} more lines above the data")
    if separator == "," and width == 2 and names is None and options.decimal is None:
        pairs = all(re.fullmatch(r"[-+]?\d+,\d+", ",".join(row.cells)) for row in body)
        if pairs and (skipped or any(re.match(r"0\d", row.cells[1]) for row in body)):
            content.doubt("it is ambiguous whether this is two columns, as read, or one: give decimal=','.")

    empty = [i for i in range(width) if not any(i < len(row.cells) and row.cells[i] for row in body)]
    if names:
        blank = [i for i in empty if not names[i]]
    else:  # only those at the left edge
        blank = [i for place, i in enumerate(empty) if i == place]
    return Dialect(separator, width, names, start, tuple(blank))


def _top_rows(content: Content, separator: str, above_header: int) -> list[Row]:
    """The first rows that are not empty."""
    top, cells = [], 0
    filled = (row for row in rows(content, separator) if any(row.cells))
    for row in islice(filled, _TOP + above_header):
        top.append(row)
        cells += len(row.cells)
        if cells > _TOP_CELLS and len(top) > 3 + above_header:
            break
    return top


def _typical_rows(content: Content, top: list[Row]) -> list[Row]:
    """Of the rows that hold numbers, those of the most common length."""
    body = [row for row in top if not is_comment(row.cells, 0) and any(map(is_number, row.cells))]
    if not body:
        cause = "this text has no rows of numbers: an empty table, or an unknown format."
        if any(is_comment(row.cells, 0) for row in top):
            cause += " Lines that start with # or % are comments."
        raise content.error(cause)
    ((length, _),) = Counter(len(row.cells) for row in reversed(body)).most_common(1)
    return [row for row in body if len(row.cells) == length]


class _Guess:
    """A header is a row above the data that has text where the data has numbers."""

    def __init__(self, content: Content, options: Options, top: list[Row], body: list[Row], quoted: bool):
        self._content, self._options, self._top, self._body = content, options, top, body
        self._length = len(body[0].cells)  # of each row of the body, with the empty cells at its end
        self.width = max(len(_trimmed(row.cells)) for row in body)
        late = body[len(body) // 2 :]
        self._numeric = [
            2 * sum(is_number(row.cells[i]) for row in late) >= len(late) for i in range(self.width)
        ]
        # R writes row names, and no heading above them.
        firsts = [row.cells[0] for row in body]
        self._named_rows = len(set(firsts)) == len(firsts) and (quoted or not self._numeric[0])
        self._surely_row_names = self._named_rows or firsts == [str(i + 1) for i in range(len(firsts))]
        self._row_names = self._surely_row_names or (_rising(firsts) and all(map(str.isdecimal, firsts)))

    def header_and_start(self) -> tuple[Row | None, int]:
        top, given = self._top, self._options.header
        if not isinstance(given, bool | None):
            if given >= len(top):
                raise self._content.error(f"header={given} is out of range: there are {len(top)} rows")
            return top[given], top[given].line + 1
        first = next((i for i, row in enumerate(top) if self._is_data(row)), len(top) - 1)
        # A row that is mostly empty may be a title that is a number, if a header follows.
        filled = (i for i, row in enumerate(top) if 2 * sum(map(bool, row.cells)) > self.width)
        full = next((i for i in filled if self._is_data(top[i])), first)
        if given is not False:
            header = self._named(first) or self._titled(first) or self._named(full) or self._titled(full)
            if header is None and (given or self._numbered(top[first])):
                header = top[first]
            if header is not None:
                return header, header.line + 1
        if given is None and self._stands_out(top[first]):
            cause = "it may be a header, but was read as data. Give header=true or header=false."
            self._content.doubt(cause, top[first].line)
        # Above the data, only comments and titles are skipped. Anything else is data, to be read or refused.
        for row in top[:first]:
            if not is_comment(row.cells, 0) and (_mostly(map(is_number, row.cells)) or self._fits(row)):
                return None, row.line
        return None, top[first].line

    def names_in(self, header: Row) -> list[str]:
        """A name for each column. It is empty where the header has none."""
        names = _names(header.cells, self._length)
        if len(names) == self.width - 1 and self._row_names:
            names = ["", *names]
            if not self._surely_row_names and 0 not in (self._options.drop or ()):
                cause = "the header is one name short, so the first column was taken for row names"
                self._content.doubt(
                    f"{cause}. drop=[0] confirms that; else add the missing name.", header.line
                )
        if len(header.cells) >= self.width:
            names += [""] * (self.width - len(names))
        return names

    def may_be_no_title(self, row: Row) -> bool:
        full = len(row.cells) == self.width and all(row.cells)
        return not is_comment(row.cells, 0) and (full or _numbers_only(row))

    def _fits(self, row: Row) -> bool:
        """Whether it has the shape of a header: as wide as the data, and mostly filled."""
        names = _names(row.cells, self._length)
        return self.width <= len(names) <= self._length and 2 * sum(map(bool, names)) > sum(self._numeric)

    def _is_data(self, row: Row) -> bool:
        if len(row.cells) < self.width or is_comment(row.cells, self._length):
            return False
        cells = [cell for cell, numeric in zip(row.cells, self._numeric, strict=False) if numeric]
        text = sum(not (is_number(cell) or is_missing(cell) or cell in ("-", ".")) for cell in cells)
        return text <= sum(map(is_number, cells))

    def _named(self, first: int) -> Row | None:
        """The row that holds the target's name, even if its other names are numbers."""
        if not isinstance(name := self._options.wanted, str):
            return None
        least = self.width - 1 if self._row_names else self.width
        named = [row for row in self._top[: first + 1] if name in _names(row.cells, self._length)]
        whole = [row for row in named if len(_names(row.cells, self._length)) >= least]
        if not whole:
            return None
        row = next(filterfalse(self._is_data, reversed(whole)), whole[0])
        if self._is_data(row) and self._options.header is None:
            place = _names(row.cells, self._length).index(name)
            below = (later for later in self._body if later.line > row.line and place < self._length)
            if _numbers_only(row):
                self._doubt_numbers(row)
            elif any(later.cells[place] == name for later in below):
                cause = f"{name!r} is a label, and no header names it: give target by position"
                raise self._content.error(cause)
        return row

    def _titled(self, first: int) -> Row | None:
        """The nearest row above the data that has a name for each column."""
        for row in filterfalse(self._is_data, reversed(self._top[:first])):
            comment = is_comment(row.cells, 0)
            names = _names(row.cells, self._length)
            if comment and (not all(names[1:]) or 2 * sum(map(is_number, names)) >= len(names)):
                continue  # but NumPy writes its header as a comment
            if self._fits(row) or (not comment and self._named_rows and len(names) == self.width - 1):
                return row
        return None

    def _numbered(self, row: Row) -> bool:
        """Whether a row of numbers is a header, as pandas writes one for columns without names."""
        target, cells = self._options.wanted, row.cells
        if self.width > 1 and cells[1:] == [str(i) for i in range(self.width - 1)] and not cells[0]:
            return True
        counting = self.width > 1 and cells == [str(i) for i in range(self.width)]
        named = isinstance(target, int) and str(target) in cells
        if named and (counting or not -self.width <= int(target or 0) < self.width):
            self._doubt_numbers(row)
            return True
        if counting and any("." in cell for later in self._body for cell in later.cells):
            raise self._content.error(
                "0, 1, … may be a header or data: give header=true or header=false", row.line
            )
        return False

    def _stands_out(self, row: Row) -> bool:
        """Whether it is unlike the rows below, as years above fractions are, or a name above classes."""
        below = zip(*(later.cells for later in self._body if later.line > row.line), strict=True)
        columns = list(zip(row.cells, below, self._numeric, strict=False))
        numbers = [cell for cell, _, numeric in columns if numeric]
        if not _rising(numbers):
            return False
        if len(numbers) == 1:  # a series from pandas, unless it is a grid that starts at 0
            return row.cells == ["0"] and _fractions(columns[0][1]) and not _rising(columns[0][1])
        whole = all(map(str.isdecimal, numbers)) and (len(numbers) > 2 or len(numbers[0]) > 2)
        counting = numbers == [*map(str, range(len(numbers)))]
        above_fractions = whole and all(_fractions(cells) for _, cells, numeric in columns if numeric)
        above_classes = any(
            not numeric and cell not in cells and min(Counter(cells).values()) > 1 and len(cells) > 4
            for cell, cells, numeric in columns
        )
        return counting or above_fractions or above_classes

    def _doubt_numbers(self, row: Row) -> None:
        cause = "it holds only numbers, but was taken as the header, because the target is among them"
        self._content.doubt(
            f"{cause}. Give header=true, or header=false and the target's position.", row.line
        )


def _mostly(flags: Iterable[bool]) -> bool:
    listed = list(flags)
    return 2 * sum(listed) > len(listed)


def _numbers_only(row: Row) -> bool:
    return all(is_number(cell) for cell in row.cells if cell)


def _fractions(cells: Sequence[str]) -> bool:
    return _mostly(not cell.lstrip("-").isdigit() for cell in cells)


def _rising(cells: Sequence[str]) -> bool:
    """Whether they are numbers that rise."""
    plain = all(re.fullmatch(NUMBER, cell) for cell in cells)
    return plain and bool(cells) and all(float(a) < float(b) for a, b in pairwise(cells))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _names(cells: list[str], length: int) -> list[str]:
    """Without the # that makes a header a comment. Alone in a row of the data's `length`, it is a name."""
    if cells[0].startswith("#"):
        if first := cells[0].lstrip("# "):
            cells = [first, *cells[1:]]
        elif len(cells) != length:
            cells = cells[1:]
    return _trimmed(cells)


def _sample(content: Content) -> list[str]:
    """Lines from well below any title, those with digits if there are any."""
    lines: list[str] = []
    for chunk in content.chunks():
        lines += islice((found[0] for found in re.finditer(r"(?m)^[ \t]*+[^#%\s].*", chunk.text)), _TOP)
        if len(lines) >= _TOP or sum(map(len, lines)) > 20 * _TOP_CELLS:
            break
    if not lines:
        raise content.error("the file is empty")
    return ([line for line in lines if re.search("[0-9]", line)] or lines)[-20:]


def _separator(lines: list[str], decimal: str | None) -> str:
    """The first of tab, semicolon, bar and comma that most lines have, best beside a number. Else blanks."""
    bare = [_QUOTED.sub("0", line).strip(" ") for line in lines]
    quoted_commas = any("," in cell for line in lines for cell in _QUOTED.findall(line))
    possible = "\t;|," if decimal != "," or quoted_commas else "\t;|"
    marks = [mark for mark in possible if _mostly(mark in line for line in bare)]

    def parts_numbers(mark: str) -> bool:
        return _mostly(any(is_number(cell.strip()) for cell in line.split(mark)) for line in bare)

    mark, last = max(marks, key=parts_numbers, default=" "), bare[-1]
    # Blanks also part the numbers of "0.5 2<tab>1" and of "0,5 1,5", but not of "1 250<tab>3".
    spaced = any(re.search(r"[0-9] +[-+.0-9]", cell) for cell in last.split(mark))
    grouped = any(re.search(r"(?<![0-9.,])[0-9]{1,3} [0-9]{3}\b", line) for line in bare)
    return " " if mark in "\t," and spaced and not grouped and all(map(is_number, last.split())) else mark
