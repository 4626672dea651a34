"""A method's search space, and quasi-random settings from it."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from triga_lab import arguments

_FORMS = "{low: 0.1, high: 10}, with log: true or integer: true if need be, or {choices: [a, b]}"
_EDGE, _NEAR_EDGE = 0.1, 0.25  # of a range, at either end
_DRAWS = 64  # for each setting that is wanted, before a space is taken to hold no more


@dataclass(frozen=True)
class Choices:
    """Values without an order."""

    choices: Sequence[Any]

    def __str__(self) -> str:
        return ", ".join(map(str, self.choices))

    @property
    def extremes(self) -> Sequence[Any]:
        return self.choices

    def at(self, share: float) -> Any:
        return self.choices[int(share * len(self.choices))]


@dataclass(frozen=True)
class Interval:
    """The numbers from `low` to `high`, on a linear or a logarithmic scale."""

    low: float
    high: float
    log: bool = False
    integer: bool = False

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}" + (" (log)" if self.log else "")

    @property
    def extremes(self) -> Sequence[Any]:
        return self.low, self.high

    def at(self, share: float) -> float:
        """The value so far along the range. It has few digits, so that a table can give it exactly."""
        low, high = self.low, self.high + self.integer
        value = low * (high / low) ** share if self.log else low + share * (high - low)
        if self.integer:
            return int(min(math.floor(value), self.high))
        digits = 3 + max(0, math.floor(math.log10(max(abs(low), abs(high)) / (high - low))))
        return min(max(float(f"{value:.{digits}g}"), low), high)

    def beyond(self, end: float) -> float:
        """The next value outside the range."""
        step = 1 if self.integer else 1e-9 * (abs(end) or 1)
        return end - step if end == self.low else end + step

    def edge(self, best: Any, tried: Sequence[float]) -> float | None:
        """The end at which a value lies: it is very near, or it is near and nothing nearer was tried."""
        if type(best) not in (int, float) or (self.log and best <= 0):
            return None  # a default may be null, or outside the range
        low, high, value = (math.log(x) if self.log else x for x in (self.low, self.high, best))
        share = (value - low) / (high - low)
        if share <= _EDGE or (share <= _NEAR_EDGE and all(best <= other for other in tried)):
            return self.low
        if share >= 1 - _EDGE or (share >= 1 - _NEAR_EDGE and all(best >= other for other in tried)):
            return self.high
        return None


Space = dict[str, Interval | Choices]


def range_of(name: str, given: Any) -> Interval | Choices:
    """A range as a config gives it."""
    keys = set(given) if isinstance(given, Mapping) else set()
    if keys == {"choices"}:
        choices = given["choices"]
        if not (isinstance(choices, list) and choices) or any(isinstance(c, list | dict) for c in choices):
            raise ValueError(f"{name}: choices must be a list of numbers or words, got {choices!r}")
        return Choices(choices)
    if not {"low", "high"} <= keys <= {"low", "high", "log", "integer"}:
        raise ValueError(f"{name} must be {_FORMS}; got {given!r}")
    log, integer = (
        arguments.choice(f"{name}: {key}", given.get(key, False), (True, False)) for key in ("log", "integer")
    )
    low = arguments.number(f"{name}: low", given["low"])
    if log and low <= 0:
        raise ValueError(f"{name}: with log: true, low must be greater than 0, got {low:g}")
    high = arguments.number(f"{name}: high", given["high"], above=low)
    if not integer:
        return Interval(low, high, log)
    if not (low.is_integer() and high.is_integer()):
        raise ValueError(f"{name}: with integer: true, low and high must be whole numbers")
    return Interval(int(low), int(high), log, integer)


def settings(space: Space, default: Mapping[str, Any], count: int, seed: int) -> list[dict[str, Any]]:
    """So many settings that differ from each other and from the default, or fewer if the space has no more.

    They follow a scrambled Halton sequence, so a greater count only adds to them.
    """
    from scipy.stats import qmc

    def fresh() -> Iterator[dict[str, Any]]:
        sequence, seen = qmc.Halton(len(space), rng=seed), [{key: default[key] for key in space}]
        for point in sequence.random(_DRAWS * count).tolist():
            values = {key: one.at(share) for (key, one), share in zip(space.items(), point, strict=True)}
            if values not in seen:
                seen.append(values)
                yield values

    return list(itertools.islice(fresh(), count)) if space else []
