"""Fortran's formatted input: where a format such as (1P,4E20.12) puts each number, and what it means."""

import re
from collections.abc import Iterator
from itertools import chain, cycle
from typing import NamedTuple

_MOST_DESCRIPTORS = 10**6
_DESCRIPTOR = re.compile(
    r"""(?x)
      (?P<repeat>\d*) (?: (?P<group>\() | (?P<slash>/)
        | (?P<letter>E[SN]?|[IDFG]) (?P<width>\d*) (?:\.(?P<decimals>\d+)(?:E\d+)?)? )
    | (?P<scale>[-+]?\d+)P | (?P<move>\d*X|T[LR]?\d+)
    | S[PS]? | BN | [,:)]  # which change no number that is read
    """
)
_NUMBER = re.compile(r"(?i)([-+]? *(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:(?:[EDQ]|(?=[-+]))([-+ ]? *[0-9]+))?")


class Field(NamedTuple):
    """The columns of one number in its line, and the rules for reading it."""

    start: int
    end: int
    letter: str
    decimals: int  # the digits after the point, in a number that is written without one
    scale: int  # the power of ten that divides a number without an exponent

    def value(self, text: str, *, implied_point: bool) -> float | None:
        """The number that `text` stands for, or None if it is no number."""
        if not (found := _NUMBER.fullmatch(text)):
            return None
        exponent = int(found[2].replace(" ", "")) if found[2] else -self.scale
        if implied_point and "." not in text:
            exponent -= self.decimals
        return float(f"{found[1].replace(' ', '')}e{exponent}")


def formats(line: str) -> list[str]:
    """The formats that stand side by side in a line, each in its brackets."""
    found, depth = [], 0
    for character in "".join(line.upper().split()):
        if character == "(" and depth == 0:
            found.append("")
        depth += character == "("
        if depth:
            found[-1] += character
            depth -= character == ")"
    return found


def records(form: str) -> Iterator[list[Field]]:
    """The fields of line after line, without end. A format that is not understood is a ValueError."""
    descriptors, restart = _expanded(form)
    first, scale = _lay_out(descriptors, 0)
    second, scale = _lay_out(descriptors[restart:], scale)
    later, _ = _lay_out(descriptors[restart:], scale)
    if not any(later):
        raise ValueError("it has no field for a number")
    return chain(first, second, cycle(later))


def _expanded(form: str) -> tuple[list[re.Match[str]], int]:
    """The descriptors with their repeats written out, and where later lines start: at the last group."""
    descriptors: list[re.Match[str]] = []
    groups: list[tuple[int, int]] = []  # the start and the repeat count of each that is open
    position = restart = 0
    while position < len(form):
        if not (found := _DESCRIPTOR.match(form, position)):
            raise ValueError(f"{form[position:]!r:.40} starts with no descriptor that is supported")
        position, start, repeat = found.end(), len(descriptors), int(found["repeat"] or 1)
        if found["group"]:
            restart = start if len(groups) == 1 else restart
            groups.append((start, repeat))
            continue
        if found[0] == ")":
            start, repeat = groups.pop()
        else:
            descriptors.append(found)
        if max(len(descriptors) - start, 1) * repeat + start > _MOST_DESCRIPTORS:
            raise ValueError("a repeat count is too large")
        descriptors[start:] *= repeat
    if groups:
        raise ValueError("a bracket is not closed")
    return descriptors, restart


def _lay_out(descriptors: list[re.Match[str]], scale: int) -> tuple[list[list[Field]], int]:
    """The lines of one pass through a format, and the scale factor, which lasts into the next."""
    lines: list[list[Field]] = [[]]
    column = 0
    for found in descriptors:
        if letter := found["letter"]:
            start, column = column, column + int(found["width"] or 0)
            rules = (0, 0) if letter == "I" else (int(found["decimals"] or 0), scale)
            lines[-1].append(Field(start, column, letter, *rules))
        elif found["slash"]:
            lines.append([])
            column = 0
        elif found["scale"]:
            scale = int(found["scale"])
        elif move := found["move"]:
            steps = int(move.strip("TLRX") or 1)
            places = {"T": steps - 1, "TL": column - steps, "TR": column + steps, "X": column + steps}
            column = max(places[move.strip("0123456789")], 0)
    return lines, scale
