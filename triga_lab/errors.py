"""Errors and warnings as a user sees them."""

import warnings
from collections.abc import Iterable


class UsageError(Exception):
    """Something for the user to put right. It is shown without a traceback."""


class SettingWarning(UserWarning):
    """The run goes ahead, but with settings that the theory does not cover."""


def warn(cautions: Iterable[str]) -> None:
    """At the caller's caller."""
    for caution in cautions:
        warnings.warn(caution, SettingWarning, stacklevel=3)


def reason(error: BaseException) -> str:
    """An error in one line. Our own checks raise the kinds that need no name."""
    message = " ".join(str(error).split())
    if isinstance(error, ValueError | TypeError | OSError):
        return message
    return f"{type(error).__name__}: {message}"


def printable(text: str) -> str:
    """Without the characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)
