"""Hashes of the code and the data that a run's result depends on."""

import ast
import contextlib
import importlib.util
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any, NamedTuple

from triga_lab.runs.building import locate, targets
from triga_lab.runs.dependencies import PACKAGE, Dependencies, installed
from triga_lab.runs.setting import Setting
from triga_lab.tracking.record import digest

NUMERICS = (
    *("arguments.py", "arrays.py", "schedules.py", "proxes.py"),
    *("kernels", "methods", "problems", "linalg", "engine", "selection", "solver"),
)
# A docstring, which is a triple-quoted string on lines of its own; any other string; or a comment.
_PROSE = re.compile(
    r'''^ *r?""".*?"""$|(?P<text>""".*?"""|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|#[^\n]*''', re.M | re.S
)
_COMPUTED_IMPORT = re.compile("import_module|__import__")
_user_modules: set[Path] = set()  # of all the settings that this process has met


@cache
def numerics_version() -> str:
    """A hash of the package's numerical source, so that no change to it can be forgotten."""
    return code_hash([PACKAGE / name for name in NUMERICS])


def code_hash(places: Iterable[Path]) -> str:
    """Of files and of whole folders, without their comments, docstrings and empty lines."""
    files = []
    for place in places:
        found = [place] if place.is_file() else sorted(place.rglob("*.py"))
        if not found:
            raise FileNotFoundError(f"{place} is listed as numerical source, but holds no Python")
        files += found
    return digest([_code(file) for file in files])[:12]


def _code(path: Path) -> str:
    """By a pattern, since parsing all of it would add a quarter of a second to every command."""
    kept = _PROSE.sub(lambda found: found["text"] or "", _source(path))
    return "\n".join(filter(None, map(str.rstrip, kept.splitlines())))


def user_code(setting: Setting) -> tuple[str, Dependencies | None]:
    """A hash of the modules that the setting names and of the user's modules that those import, anywhere
    in their source; and what else that code depends on. Both are empty for a setting that names only ours."""
    stored, modules = setting.stored(), dict[Path, _Module]()
    if not (names := [name for name in targets(stored) if not name.startswith("triga_lab.")]):
        return "", None
    for name in names:
        for dotted in (getattr(locate(name), "__module__", None) or name, name):
            _collect(_modules_along(dotted), modules, name.partition(".")[0])
    named = set(_files_among(_arguments(stored), Path.cwd()))
    own = {path: module for path, module in modules.items() if not installed(path)}
    _user_modules.update(own)
    for path, module in own.items():
        named |= _files_named_in(module)
        if _COMPUTED_IMPORT.search(_source(path)):  # no file is opened for a module that is loaded already
            named |= _user_modules
    code = digest(sorted(map(_source, modules)))[:12] if modules else ""
    return code, Dependencies(modules, named)


class _Module(NamedTuple):
    name: str
    path: Path


def _collect(found: Iterable[_Module], modules: dict[Path, _Module], package: str) -> None:
    """Of installed packages, only `package` is followed."""
    for module in found:
        foreign = module.name.partition(".")[0] != package and installed(module.path)
        if not (foreign or module.path in modules or module.path.is_relative_to(PACKAGE)):
            modules[module.path] = module
            _collect(_imported_by(module), modules, package)


@cache
def _imported_by(module: _Module) -> list[_Module]:
    package = module.name if module.path.stem == "__init__" else module.name.rpartition(".")[0]
    names = []
    for node in _nodes(module.path):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{base}.{alias.name}" for alias in node.names]
    return [found for name in names for found in _modules_along(name)]


def _modules_along(dotted: str) -> Iterator[_Module]:
    """The source of a, a.b and a.b.c, as far as they are modules. None of them is imported for this."""
    name, *parts = dotted.split(".")
    try:
        spec: ModuleSpec | None = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return
    while spec:
        if spec.origin and spec.origin.endswith(".py"):
            yield _Module(name, Path(spec.origin).absolute())
        if not parts or not spec.submodule_search_locations:
            return
        name = f"{name}.{parts.pop(0)}"
        try:
            spec = PathFinder.find_spec(name, list(spec.submodule_search_locations))
        except KeyError:  # a folder without __init__.py, in a package that is not loaded yet
            return


def _nodes(path: Path) -> Iterable[ast.AST]:
    try:
        return ast.walk(ast.parse(_source(path)))
    except (SyntaxError, ValueError):  # the run fails, if it ever imports this module
        return ()


def _arguments(node: Any, given: bool = False) -> Iterator[Any]:
    """The values that a setting gives to targets other than ours."""
    if isinstance(node, Mapping):
        given = given or not str(node.get("_target_", "triga_lab.")).startswith("triga_lab.")
        node = [value for key, value in node.items() if key != "_target_"]
    if isinstance(node, list):
        for item in node:
            yield from _arguments(item, given)
    elif given:
        yield node


@cache
def _files_named_in(module: _Module) -> set[Path]:
    texts = [node.value for node in _nodes(module.path) if isinstance(node, ast.Constant)]
    return {*_files_among(texts, Path.cwd()), *_files_among(texts, module.path.parent)}


def _files_among(values: Iterable[Any], folder: Path) -> Iterator[Path]:
    for value in values:
        # Unlike pathlib's, these functions take any text.
        if isinstance(value, str) and os.path.isfile(path := folder / os.path.expanduser(value)):  # noqa: PTH111, PTH113
            yield path


@cache
def _source(path: Path) -> str:
    """Read once, as it was imported once: an edit in mid-sweep does not relabel the old code."""
    return path.read_text(encoding="utf-8-sig", errors="replace")
