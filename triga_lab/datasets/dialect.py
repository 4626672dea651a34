"""How a table is laid out: its separator, its header, and where its data starts. Guesses are written down."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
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
        if (
            breaks
            and numbers >= max(breaks, 1 + (len(cells) == 1))
            and cell.count(separator) >= breaks * (len(cells) - 1)
        ):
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
    top, size = [], 0
    filled = (row for row in rows(content, separator) if any(row.cells))
    for row in islice(filled, _TOP + int(options.header or 0)):
        top.append(row)
        if (size := size + len(row.cells)) > _TOP_CELLS and len(top) > 3 + int(options.header or 0):
            break
    body = [row for row in top if not is_comment(row.cells, 0) and any(map(is_number, row.cells))]
    if not body:
        hint = " Lines that start with # or % are comments." * any(is_comment(row.cells, 0) for row in top)
        raise content.error(f"this text has no rows of numbers: an empty table, or an unknown format.{hint}")
    lengths = Counter(len(row.cells) for row in reversed(body))
    body = [row for row in body if len(row.cells) == lengths.most_common(1)[0][0]]
    guess = _Guess(content, options, top, body, quoted=sample[-1].startswith('"'))
    header, start = guess.header_and_start()

    names, width = None, guess.width
    if header is not None:
        names = _names(header.cells, len(body[0].cells))
        if len(names) == width - 1 and guess.row_names:
            names = ["", *names]
            if not guess.surely_row_names and 0 not in (options.drop or ()):
                cause = "the header is one name short, so the first column was taken for row names"
                content.doubt(f"{cause}. drop=[0] confirms that; else add the missing name.", header.line)
        names += [""] * (width - len(names)) * (len(header.cells) >= width)
        width = len(names)
    for row in (skipped := [row for row in top if row.line < start and row is not header]):
        full = len(row.cells) == guess.width and all(row.cells)
        if (
            not is_comment(row.cells, 0)
            and (full or guess.numbers_only(row))
            and isinstance(options.header, bool | None)
        ):
            content.doubt("it was skipped as a title. header= takes the header's position, from 0.", row.line)
            break
    content.decisions.append("no header" if header is None else f"header in line {header.line}")
    content.decisions += [
        f"skipped line {row.line} ({separator.join(row.cells)!r:.40})" for row in skipped[:3]
    ]
    content.decisions += [f"skipped {len(skipped) - 3} more lines above the data"] * (len(skipped) > 3)

    if separator == "," and width == 2 and names is None and options.decimal is None:
        pairs = all(re.fullmatch(r"[-+]?\d+,\d+", ",".join(row.cells)) for row in body)
        if pairs and (skipped or any(re.match(r"0\d", row.cells[1]) for row in body)):
            content.doubt("it is ambiguous whether this is two columns, as read, or one: give decimal=','.")
    empty = [i for i in range(width) if not any(i < len(row.cells) and row.cells[i] for row in body)]
    blank = [i for place, i in enumerate(empty) if (not names[i] if names else i == place)]
    return Dialect(separator, width, names, start, tuple(blank))


class _Guess:
    """A header is a row above the data that has text where the data has numbers."""

    def __init__(self, content: Content, options: Options, top: list[Row], body: list[Row], quoted: bool):
        self._content, self._options, self._top, self._body = content, options, top, body
        self.width = max(len(_trimmed(row.cells)) for row in body)
        late = body[len(body) // 2 :]
        self._numeric = [
            2 * sum(is_number(row.cells[i]) for row in late) >= len(late) for i in range(self.width)
        ]
        # R writes row names, and no heading above them.
        firsts = [row.cells[0] for row in body]
        self._named_rows = len(set(firsts)) == len(firsts) and (quoted or not self._numeric[0])
        self.surely_row_names = self._named_rows or firsts == [str(i + 1) for i in range(len(firsts))]
        self.row_names = self.surely_row_names or (_rising(firsts) and all(map(str.isdecimal, firsts)))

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
        headers = (self._named(end) or self._titled(end) for end in (first, full) if given is not False)
        header = next(filter(None, headers), None)
        if header is None and given is not False and (given or self._numbered(top[first])):
            header = top[first]
        if header is not None:
            return header, header.line + 1
        if given is None and self._stands_out(top[first]):
            cause = "it may be a header, but was read as data. Give header=true or header=false."
            self._content.doubt(cause, top[first].line)
        # Above the data, only comments and titles are skipped. Anything else is data, to be read or refused.
        kept = [
            row
            for row in top[:first]
            if not is_comment(row.cells, 0)
            and (2 * sum(map(is_number, row.cells)) > len(row.cells) or self._fits(row))
        ]
        return None, [*kept, top[first]][0].line

    @staticmethod
    def numbers_only(row: Row) -> bool:
        return all(is_number(cell) for cell in row.cells if cell)

    def _fits(self, row: Row) -> bool:
        names = _names(row.cells, len(self._body[0].cells))
        return (
            len(names) >= self.width
            and 2 * sum(map(bool, names)) > sum(self._numeric)
            and len(names) <= len(self._body[0].cells)
        )

    def _is_data(self, row: Row) -> bool:
        if len(row.cells) < self.width or is_comment(row.cells, len(self._body[0].cells)):
            return False
        cells = [cell for cell, numeric in zip(row.cells, self._numeric, strict=False) if numeric]
        text = sum(not (is_number(cell) or is_missing(cell) or cell in ("-", ".")) for cell in cells)
        return text <= sum(map(is_number, cells))

    def _named(self, first: int) -> Row | None:
        """The row that holds the target's name, even if its other names are numbers."""
        if not isinstance(name := self._options.wanted, str):
            return None
        length = len(self._body[0].cells)
        named = [row for row in self._top[: first + 1] if name in _names(row.cells, length)]
        whole = [row for row in named if len(_names(row.cells, length)) >= self.width - self.row_names]
        if not (found := [row for row in whole if not self._is_data(row)][-1:] or whole):
            return None
        (row,) = found
        if self._is_data(row) and self._options.header is None:
            if self.numbers_only(row):
                self._doubt_numbers(row)
            elif any(
                later.cells[row.cells.index(name)] == name for later in self._body if later.line > row.line
            ):
                raise self._content.error(
                    f"{name!r} is a label, and no header names it: give target by position"
                )
        return row

    def _titled(self, first: int) -> Row | None:
        for row in filterfalse(self._is_data, reversed(self._top[:first])):
            comment = is_comment(row.cells, 0)
            names = _names(row.cells, len(self._body[0].cells))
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
        return (
            numbers == [*map(str, range(len(numbers)))]
            or (whole and all(_fractions(cells) for _, cells, numeric in columns if numeric))
            or any(
                not numeric and cell not in cells and min(Counter(cells).values()) > 1 and len(cells) > 4
                for cell, cells, numeric in columns
            )
        )

    def _doubt_numbers(self, row: Row) -> None:
        cause = "it holds only numbers, but was taken as the header, because the target is among them"
        self._content.doubt(
            f"{cause}. Give header=true, or header=false and the target's position.", row.line
        )


def _fractions(cells: Sequence[str]) -> bool:
    return 2 * sum(not cell.lstrip("-").isdigit() for cell in cells) > len(cells)


def _rising(cells: Sequence[str]) -> bool:
    """Whether they are numbers that rise."""
    plain = all(re.fullmatch(NUMBER, cell) for cell in cells)
    return plain and bool(cells) and all(float(a) < float(b) for a, b in pairwise(cells))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _names(cells: list[str], length: int) -> list[str]:
    if cells[0].startswith("#") and ((first := cells[0].lstrip("# ")) or len(cells) != length):
        cells = [first, *cells[1:]] if first else cells[1:]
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
    commas = (
        "," if decimal != "," or any("," in cell for line in lines for cell in _QUOTED.findall(line)) else ""
    )
    marks = [mark for mark in "\t;|" + commas if 2 * sum(mark in line for line in bare) > len(bare)]
    mark = max(
        marks or " ",
        key=lambda mark: (
            2 * sum(any(is_number(c.strip()) for c in line.split(mark)) for line in bare) > len(bare)
        ),
    )
    last = bare[-1]
    # Blanks also part the numbers of "0.5 2<tab>1" and of "0,5 1,5", but not of "1 250<tab>3".
    spaced = any(re.search(r"[0-9] +[-+.0-9]", cell) for cell in last.split(mark))
    grouped = any(re.search(r"(?<![0-9.,])[0-9]{1,3} [0-9]{3}\b", line) for line in bare)
    return " " if mark in "\t," and spaced and not grouped and all(map(is_number, last.split())) else mark
