"""Hashes of the code and the data that a run's result depends on."""

import ast
import re
import sys
import sysconfig
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import ModuleType

from triga_lab.runs.building import locate, targets
from triga_lab.runs.setting import Setting
from triga_lab.tracking.record import digest

_PACKAGE = Path(__file__).parents[1]
NUMERICS: tuple[str, ...] = (
    "arguments.py",
    "arrays.py",
    "schedules.py",
    "proxes.py",
    "kernels",
    "methods",
    "problems",
)
NUMERICS += ("linalg", "engine", "selection", "solver")
# A docstring, which is a triple-quoted string on lines of its own; any other string; or a comment.
_PROSE = re.compile(
    r'''^ *r?""".*?"""$|(?P<text>""".*?"""|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|#[^\n]*''', re.M | re.S
)
_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib", "purelib", "platlib")]


@cache
def numerics_version() -> str:
    """A hash of the package's numerical source, so that no change to it can be forgotten."""
    return code_hash([_PACKAGE / name for name in NUMERICS])


def code_hash(places: Iterable[Path]) -> str:
    """Of files and of whole folders, without their comments, docstrings and empty lines."""
    files = []
    for place in places:
        if not (found := sorted(place.rglob("*.py")) if place.is_dir() else [place] * place.exists()):
            raise FileNotFoundError(f"{place} is listed as numerical source, but holds no Python")
        files += found
    return digest([_code(file) for file in files])[:12]


def _code(path: Path) -> str:
    """By a pattern, since parsing all of it would add a quarter of a second to every command."""
    kept = _PROSE.sub(lambda found: found["text"] or "", _source(path))
    return "\n".join(filter(None, map(str.rstrip, kept.splitlines())))


def user_code(setting: Setting) -> str:
    """A hash of the modules that the setting names, and of the user's modules that those import."""
    files: set[Path] = set()
    for name in targets(setting.stored()):
        if not name.startswith("triga_lab."):
            home = getattr(locate(name), "__module__", None)
            for module in (home, *_parents(name)):
                _collect(sys.modules.get(module or ""), files, name.partition(".")[0])
    return digest(sorted(_source(file) for file in files))[:12] if files else ""


def installed(path: Path) -> bool:
    """Whether a file belongs to Python or to a package that pip put there."""
    return any(map(path.is_relative_to, _INSTALLED)) or bool(
        {"site-packages", "dist-packages"} & set(path.parts)
    )


def _parents(name: str) -> list[str]:
    pieces = name.split(".")
    return [".".join(pieces[:count]) for count in range(1, len(pieces) + 1)]


def _collect(module: ModuleType | None, files: set[Path], package: str) -> None:
    path = Path(getattr(module, "__file__", None) or "")
    if module is None or path.suffix != ".py" or path in files or path.is_relative_to(_PACKAGE):
        return
    if module.__name__.partition(".")[0] != package and installed(path):
        return
    files.add(path)
    for node in ast.walk(ast.parse(_source(path))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = getattr(node, "module", None) or ""
            if level := getattr(node, "level", 0):
                base = f"{(module.__package__ or '').rsplit('.', level - 1)[0]}.{base}"
            for alias in node.names:
                for name in _parents(".".join(filter(None, [*base.split("."), alias.name]))):
                    _collect(sys.modules.get(name), files, package)


@cache
def _source(path: Path) -> str:
    """Read once, as it was imported once: an edit in mid-sweep does not relabel the old code."""
    return path.read_text(encoding="utf-8-sig", errors="replace")
