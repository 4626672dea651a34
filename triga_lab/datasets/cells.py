"""From the text of a table's cells to numbers, with no digit lost or reinterpreted in silence."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from triga_lab.arrays import Vector
from triga_lab.datasets.content import NUMBER, Content

_MISSING = {"", "na", "n/a", "nan", "null", "?", "#n/a", "<na>"}
_TRUTHS = {"true": "1", "false": "0"}
_SPELLINGS = str.maketrans("−dD", "-ee")  # the typographic minus, and Fortran's exponent
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?:[^{mark}0-9][0-9]+)?")
    for mark in ".,"
}
_SPACED = re.compile(r"[-+−]?[1-9][0-9]{0,2}(?:[ \u00a0\u2009\u202f'’][0-9]{3})+(?:[.,][0-9]+)?")
_PLAIN = re.compile(rf"(?:{NUMBER}\n)*+")
_NUMERIC = re.compile(rf"(?i){NUMBER}|[-+]?(inf|infinity)|true|false|[-+]?[0-9][0-9.,]*[0-9]")
# A cell whose mark cannot be grouping thousands.
_PROOF = {
    mark: re.compile(rf"(?m)^(?![-+]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$).*[{mark}].*") for mark in ".,"
}
_FRAGILE = re.compile(r"(?m)^[-+]?[0-9]{16,}$|^.*[1-9].*[eE]-[0-9]{3,}$")
# From a cell's place in its batch to its column's name and its line.
Locate = Callable[[int], tuple[str, int]]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether it is meant as one, under some decimal mark."""
    plain = cell.translate(_SPELLINGS)
    return bool(
        _NUMERIC.fullmatch(cell.replace("−", "-"))
        or _SPACED.fullmatch(cell)
        or re.fullmatch(NUMBER, plain.replace(",", "."))
    )


def plain_number(cell: str) -> float | None:
    """The value of a number with a decimal point, or of true or false. None for anything else."""
    cell = cell.strip()
    cell = _TRUTHS.get(cell.lower(), cell)
    return float(cell) if re.fullmatch(NUMBER, cell) else None


class GroupedThousandsError(Exception):
    """A cell such as 2,400.75 shows the decimal mark, so the table must be read again with that mark."""

    def __init__(self, decimal: str):
        self.decimal = decimal


class Converter:
    """Converts batch after batch. Unless `decimal` is given, the mark is judged at the end."""

    def __init__(self, content: Content, decimal: str | None, separator: str, *, named: bool):
        self._content, self._decimal, self._separator = content, decimal, separator
        # Without a header to count the columns, the blank in "1 200,5" may part two of them.
        self._blanks_group = named or separator in ";|"
        self._seen: dict[str, str] = {}  # a cell with each mark
        self._proven: set[str] = set()
        self._marked: set[int] = set()  # while no mark is proven: the columns that have one,
        self._whole: set[int] = set()  # and those that have a whole number
        self._lossy = False

    def __call__(self, cells: Sequence[str], width: int, locate: Locate) -> Vector:
        """`cells` are rows of `width`, end to end."""
        text = "\n".join(cells) + "\n"
        if self._decimal is None:
            self._watch_marks(text, cells, width)
        points_group = self._decimal == "," and "." in text
        if self._decimal != "." and not points_group:
            text = text.replace(",", ".")
        if points_group or not _PLAIN.fullmatch(text) or text.count("\n") != len(cells):
            text = "\n".join([self._spelled(cell, place, locate) for place, cell in enumerate(cells)]) + "\n"
        values = np.array(text.split(), dtype=float)
        if not (finite := np.isfinite(values)).all():
            column, line = locate(int(np.argmin(finite)))
            raise self._content.error(f"{column} holds infinity", line)
        if not self._lossy and (np.abs(values).max() >= 2**53 or re.search("[eE]-[0-9]{3}", text)):
            self._check_digits(text, values, locate)
        return values

    def _spelled(self, cell: str, place: int, locate: Locate) -> str:
        """A cell as Python reads numbers."""
        if truth := _TRUTHS.get(cell.lower()):
            return truth
        plain = cell.strip().translate(_SPELLINGS)
        other = {".": ",", ",": ".", None: ""}[self._decimal]  # the mark that may group thousands
        if _SPACED.fullmatch(plain) and (self._blanks_group or " " not in plain):
            plain = re.sub("[^-+0-9.,]", "", plain)
        if self._decimal is None and plain.count(".") + plain.count(",") > 1:
            for grouping, decimal in (".,", ",."):
                if _GROUPED[grouping].fullmatch(plain):
                    raise GroupedThousandsError(decimal)
        if other and other in plain:
            plain = plain.replace(other, "") if _GROUPED[other].fullmatch(plain) else ""
        plain = plain.replace(",", ".")
        if re.fullmatch(NUMBER, plain):
            return plain
        column, line = locate(place)
        raise self._content.error(f"{column} {self._fault_of(cell)}", line)

    def _fault_of(self, cell: str) -> str:
        """Why it cannot be read as a number."""
        holds = f"holds {cell!r:.60}"
        if is_missing(cell) or cell.lower() == "none":
            return f"has a missing value or NaN ({cell!r}). Fill it in, or leave the column out with drop="
        if re.fullmatch(r"(?i)[-+]?inf(inity)?", cell):
            return "holds infinity"
        if not is_number(cell):
            if re.search(r"[0-9][ij]\)?$", cell):
                return f"{holds}, which is a complex value"
            return f"{holds}, which is not a number. See drop=, target= and header="
        if " " in cell and not self._blanks_group:
            return f"{holds}, which may be one number or several. Add a header, or remove the blank"
        if self._decimal:
            return f"{holds}, which is no number with decimal={self._decimal!r}"
        return f"{holds}, whose marks are ambiguous. Give decimal=',' or '.', or use drop="

    def _watch_marks(self, text: str, cells: Sequence[str], width: int) -> None:
        for mark in {".", ","} - self._proven:
            if mark in text:
                self._seen.setdefault(mark, next(cell for cell in cells if mark in cell))
                if _PROOF[mark].search(text):
                    self._proven.add(mark)
        if self._seen and not self._proven:
            for place, cell in enumerate(cells):
                if "." in cell or "," in cell:
                    self._marked.add(place % width)
                else:
                    self._whole.add(place % width)

    def _check_digits(self, text: str, values: Vector, locate: Locate) -> None:
        for place, cell in enumerate(text.split()):
            if not _FRAGILE.fullmatch(cell):
                continue
            rounded = (
                abs(values[place]) < 2.3e-308 if "e" in cell.lower() else int(cell) != int(values[place])
            )
            if rounded:
                column, line = locate(place)
                cause = f"{column} holds {cell:.40}, which float64 rounds to {values[place]:.17g}"
                self._content.doubt(f"{cause}. If it is an id, leave it out with drop=.", line)
                self._lossy = True
                return

    def conclude(self) -> None:
        content, seen, options = self._content, self._seen, "Give decimal=',' or decimal='.'."
        if len(seen) == 2:
            raise content.error(
                f"the decimal mark is ambiguous: the file has {seen[',']} and {seen['.']}. {options}"
            )
        for mark in set(seen) - self._proven:
            cause = f"{seen[mark]} is ambiguous: its {mark!r} may mark decimals or thousands"
            if mark == "," and self._separator != ";":
                raise content.error(f"{cause}. {options}")
            if self._marked & self._whole or (mark == "." and self._separator == ";"):
                content.doubt(f"{cause}. It was read as decimals. {options}")
        if "," in seen or self._decimal == ",":
            content.decisions.append("decimal comma")
