"""Any text as LaTeX that compiles, with any engine and no package."""

import unicodedata

from triga_lab.errors import printable

_GREEK = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma
sigma tau upsilon varphi chi psi omega"""
_SIGNS = "geq leq infty pm times cdot approx neq to nabla | mu"
_LETTERS = "ss ae AE oe OE o O l L i dots"
_MATH = dict(zip(map(chr, range(0x3B1, 0x3CA)), _GREEK.split(), strict=True))
_MATH |= {letter: _MATH[letter.lower()].removeprefix("var").title() for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}
_MATH |= dict(
    zip(
        "≥≤∞±×·≈≠→∇‖µ",
        ["geq", "leq", "infty", "pm", "times", "cdot", "approx", "neq", "to", "nabla", "|", "mu"],
        strict=True,
    )
)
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
    | {"ο": "o", "−": "$-$", "–": "--", "—": "---", "’": "'", "‘": "`", "“": "``", "”": "''"}
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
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
