"""Tables as LaTeX that compiles with any engine, whatever their text, and fits the line."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any

from triga_lab.analysis.ranking import Fractional
from triga_lab.errors import printable

_GREEK = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma
sigma tau upsilon varphi chi psi omega"""
_SIGNS = "geq leq infty pm times cdot approx neq to nabla | mu"
_LETTERS = "ss ae AE oe OE o O l L i dots"
_MATH = dict(zip(map(chr, range(0x3B1, 0x3CA)), _GREEK.split(), strict=True))
_MATH |= {letter: _MATH[letter.lower()].removeprefix("var").title() for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}
_MATH |= dict(zip("≥≤∞±×·≈≠→∇‖µ", _SIGNS.split(), strict=True))
_WORDS = dict(zip("ßæÆœŒøØłŁı…", _LETTERS.split(), strict=True))
_WORDS |= {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
}
_KNOWN = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"$\\{name}$" for character, name in _MATH.items()}
    | {character: f"\\{name}{{}}" for character, name in _WORDS.items()}
    | {character: f"{{{character}}}" for character in "[*`"}  # after a line break, [ and * are its options
    | {"ο": "o", "†": "\\dag{}", "−": "$-$", "–": "--", "—": "---", "’": "'", "‘": "`", "“": "``", "”": "''"}
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


_LINE, _GAP = 345.0, 6.0  # points: the line of the class article, and the space between two columns
_FEWEST_COLUMNS = 6  # a table that has no more is not split
_SIZES = {"footnotesize": 1.0, "scriptsize": 0.94, "tiny": 0.8}  # with the width of their letters
_OPEN = r"""\ifdefined\longtable \def\rowsopen{\longtable}\def\rowsclose{\endlongtable}
\def\rowsfollow{\endhead}
\else \def\rowsopen{\par\noindent\tabular}\def\rowsclose{\endtabular\par}\def\rowsfollow{}\fi"""


def table(
    header: Sequence[str], rows: Sequence[Sequence[Any]], numeric: Sequence[bool], grouped: bool, note: str
) -> str:
    """For booktabs. It is a longtable where that package is loaded, and else a tabular.

    One with too many columns for the line becomes two, each with the first column.
    """
    whole, first = (header, rows, numeric), int(grouped)
    columns = [[row[i] for row in rows] for i in range(first, len(header))]
    header, numeric = header[first:], numeric[first:]
    cells = [
        _numbers(column) if right else ["-" if c is None else str(c) for c in column]
        for column, right in zip(columns, numeric, strict=True)
    ]
    # A number is not broken, and neither is a word of its heading.
    wanted = [
        max(map(_width, [*(head.split() if right else [head]), *column, "0"]))
        for head, column, right in zip(header, cells, numeric, strict=True)
    ]
    fixed = sum(width for width, right in zip(wanted, numeric, strict=True) if right)
    texts = [width for width, right in zip(wanted, numeric, strict=True) if not right]
    for size, factor in _SIZES.items():  # noqa: B007
        if (room := (_LINE - _GAP * (len(header) - 1)) / factor - fixed) >= sum(
            min(width, 42) for width in texts
        ):
            break
    else:
        if len(header) > _FEWEST_COLUMNS:
            return _halves(*whole, grouped, note)
        # They all share the line.
        numeric, texts, room = [False] * len(header), wanted, room + fixed
    limit = _limit(texts, room)
    widths = [None if right else min(width, limit) for width, right in zip(wanted, numeric, strict=True)]

    def line(texts: Sequence[str], stacked: bool = False) -> str:
        made = [
            rf"\raggedright {_breakable(text, width)}"
            if width is not None
            else r"\begin{tabular}[t]{@{}r@{}}" + r"\\".join(map(escaped, text.split())) + r"\end{tabular}"
            if stacked and " " in text
            else escaped(text)
            for text, width in zip(texts, widths, strict=True)
        ]
        return " & ".join(made) + r" \tabularnewline"

    form = "".join(
        "r" if width is None else rf"p{{{max(width * factor, 1) / _LINE:.3f}\linewidth}}" for width in widths
    )
    lines = [
        rf"\begingroup\{size}\setlength{{\tabcolsep}}{{{_GAP / 2:g}pt}}",
        _OPEN,
        rf"\rowsopen{{@{{}}{form}@{{}}}}",
    ]
    lines += [r"\toprule", line(header, stacked=True), r"\midrule", r"\rowsfollow"]
    for i, row in enumerate(rows):
        if grouped and (i == 0 or rows[i - 1][0] != row[0]):
            heading = (
                r"\rlap{\parbox[t]{0.99\linewidth}{\raggedright\bfseries\strut "
                + _breakable(str(row[0]), 0.8 * _LINE)
                + r"\strut}}"
            )
            lines.append(rf"\multicolumn{{1}}{{@{{}}l}}{{{heading}}}\\*")
        lines.append(line([column[i] for column in cells]))
    return "\n".join(
        [
            *lines,
            r"\bottomrule",
            r"\rowsclose",
            *[rf"\noindent\raggedright {_breakable(note, 0.8 * _LINE)}\par"] * bool(note),
            r"\endgroup",
            "",
        ]
    )


def _halves(
    header: Sequence[str], rows: Sequence[Sequence[Any]], numeric: Sequence[bool], grouped: bool, note: str
) -> str:
    labels = 1 + grouped
    middle = (labels + len(header) + 1) // 2

    def part(start: int, end: int, note: str) -> str:
        heads, right, *cut = ([*line[:labels], *line[start:end]] for line in (header, numeric, *rows))
        return table(heads, cut, right, grouped, note)

    return part(labels, middle, "") + "\\medskip\n" + part(middle, len(header), note)


def _limit(widths: Sequence[float], room: float) -> float:
    """The width to which the widest columns are cut, so that all fit."""
    for count, width in enumerate(sorted(widths)):
        if width > (share := room / (len(widths) - count)):
            return share
        room -= width
    return math.inf


def _numbers(column: Sequence[Any]) -> list[str]:
    """In one format: to three digits, but exactly if a few more do that, as for p = 1.995."""
    sizes = [abs(cell) for cell in column if cell and math.isfinite(cell)]
    if all(isinstance(cell, int) for cell in column if cell is not None and math.isfinite(cell)):
        form = ",d"
    elif decimals := [cell.decimals for cell in column if isinstance(cell, Fractional)]:
        form = f",.{max(decimals)}f"
    else:
        wide = sizes and (min(sizes) < 0.01 or max(sizes) >= 10_000)
        least = 2 if wide else max(0, 2 - math.floor(math.log10(min(sizes, default=1))))
        forms = [f".{least + more}{'e' if wide else 'f'}" for more in range(4)]
        form = next((f for f in forms if all(math.isclose(float(format(s, f)), s) for s in sizes)), forms[0])
    return [
        "-"
        if cell is None or math.isnan(cell)
        else format(cell, form)
        if math.isfinite(cell)
        else "−∞"[cell > 0 :]
        for cell in column
    ]


def _width(text: str) -> float:
    """In points at the footnote size, and rather too much."""

    def of(character: str) -> float:
        if not character.isascii():
            return 8.6 if "Umathchar" not in _character(character) else 34.0
        narrow = {**dict.fromkeys(" .,:;'!iljI()-", 3.4), **dict.fromkeys("0123456789/aceosztrf*", 4.3)}
        return narrow.get(
            character, 8.8 if character in "MWmw%&@#+=<>" else 4.8 if character.islower() else 6.7
        )

    return sum(map(of, text))


def _breakable(text: str, width: float) -> str:
    """A word that is too long for its column may be broken anywhere."""
    words = unicodedata.normalize("NFC", printable(text)).split(" ")
    return " ".join(
        (r"\penalty900{}" if _width(word) > width + 1e-6 else "").join(map(_character, word))
        for word in words
    )


def escaped(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(character: str) -> str:
    if character in _KNOWN or character.isascii():
        return _KNOWN.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    # XeLaTeX and LuaLaTeX take any script. pdfLaTeX shows the code point.
    code = ord(character)
    return rf"\ifdefined\Umathchar\char{code}{{}}\else\allowbreak{{\scriptsize U+{code:04X}}}\fi{{}}"
