"""What a user can say about a file."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from triga_lab import arguments
from triga_lab.datasets.content import Content

Column = str | int  # a name, or a position from 0


@dataclass(frozen=True)
class Options:
    """`load` explains them. None leaves the choice to the reader."""

    target: Column | bool | None = None
    n_features: int | None = None
    zero_based: bool | None = None
    header: bool | int | None = None
    drop: Sequence[Column] | None = None
    encoding: str | None = None
    decimal: str | None = None

    def checked(self) -> "Options":
        target, header, drop, n_features = self.target, self.header, self.drop, self.n_features
        if target is not None and target is not False:
            target = _column("target", target)
        if drop is not None:
            listed: Any = drop if isinstance(drop, Iterable) and not isinstance(drop, str) else [drop]
            drop = [_column("drop", column) for column in listed]
        if not isinstance(header, bool | None):
            if not isinstance(header, numbers.Real):
                raise TypeError(f"header must be true, false or the position of a row, got {header!r}")
            header = arguments.integer("header", header)
        if n_features is not None:
            n_features = arguments.integer("n_features", n_features, least=1)
        arguments.choice("zero_based", self.zero_based, (None, True, False))
        arguments.choice("decimal", self.decimal, (None, ".", ","))
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError):
                raise ValueError(f"encoding must name one, such as cp1251; got {self.encoding!r}") from None
        return Options(target, n_features, self.zero_based, header, drop, self.encoding, self.decimal)

    @property
    def wanted(self) -> Column | None:
        """The target, if one is named."""
        return None if self.target is False else self.target

    def refuse(self, content: Content, kind: str, *keys: str) -> None:
        """These options mean nothing for this kind of file."""
        for key in keys:
            value = self.wanted if key == "target" else getattr(self, key)
            if value is not None:
                raise content.error(f"{key}={value!r} was given, but does not apply to {kind}")


def _column(name: str, value: Any) -> Column:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise TypeError(f"{name} takes the name of a column or its position from 0, got {value!r}")
    return value if isinstance(value, str) else int(value)


def position(content: Content, key: str, column: Column, names: Sequence[str] | None, width: int) -> int:
    """Where the column is that an option names. A name in the header wins over a position."""
    if names is not None:
        for spell in (str, str.casefold):
            found = [place for place, name in enumerate(names) if spell(name) == spell(str(column).strip())]
            if len(found) > 1:
                raise content.error(f"more than one column is called {column!r}: give {key} by position")
            if found:
                return found[0]
    if isinstance(column, int):
        if not -width <= column < width:
            raise content.error(f"{key}={column} is out of range: there are {width} columns, counted from 0")
        return column % width
    if names is None:
        raise content.error(f"no header names the column {column!r}: give {key} by position, from 0")
    hint = (
        " The file is not UTF-8: if these names are garbled, give its encoding=."
        if content.read_as_cp1252
        else ""
    )
    raise content.error(f"no column is called {column!r}. The columns are {', '.join(names):.300}.{hint}")
