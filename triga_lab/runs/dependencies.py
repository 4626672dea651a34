"""The files that users' code reads. They are known only once it has run, so they are no part of a run's
identity: they are stored with the run, which stands for its setting only while they are unchanged.

An audit hook sees what Python opens. It does not see what a library opens in C, so a file also counts
if a config or a module merely names it.
"""

import contextlib
import hashlib
import importlib.util
import inspect
import json
import os
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from triga_lab.tracking.record import digest

FILE = "dependencies.json"
PACKAGE = Path(__file__).parents[1]
_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
_SYSTEM = ("/proc/", "/sys/", "/dev/")
_WRITING = os.O_WRONLY | os.O_APPEND | os.O_TRUNC | os.O_EXCL
_NUMBA_CACHE = (".nbi", ".nbc")
# The audit events that tell of a path, and its position among their arguments.
_EVENTS = {"open": 0, "os.listdir": 0, "os.scandir": 0, "sqlite3.connect": 0, "ctypes.dlopen": 0, "import": 1}


class _Seen:
    """What users' code has touched in this process."""

    def __init__(self) -> None:
        self.hashes: dict[Path, str] = {}  # as each was first met: a later edit does not relabel old data
        self.written: set[Path] = set()
        self.recent: set[Path] = set()  # read since a run last asked
        self.shared: set[Path] = set()  # read for some run, and perhaps kept in memory for the later ones

    def meet(self, path: Path) -> None:
        if path not in self.hashes:
            self.hashes[path] = ""  # hashing opens it, which comes back here
            self.hashes[path] = _content(path)


_seen = _Seen()


class Dependencies:
    """Those of one run with code of the user's.

    Parameters
    ----------
    modules : iterable of Path
        The source files that the run's identity covers already.
    named : iterable of Path
        Files that the run may read, since its config or its modules name them.
    """

    def __init__(self, modules: Iterable[Path], named: Iterable[Path]):
        self._modules, self._named, self._read = set(modules), set(named), set[Path]()
        for path in self._named:
            _seen.meet(path)
        self._claim()

    def _claim(self) -> None:
        recent, _seen.recent = _seen.recent, set()
        self._read |= recent - self._modules
        _seen.shared |= self._read - self._named

    def hashes(self) -> dict[str, str]:
        """The hash of each file so far. One in the current folder is named from there, which may move."""
        self._claim()
        temporary = {path for path in _seen.written if not path.exists()}
        paths = (self._read | _seen.shared | (self._named - _seen.written)) - self._modules - temporary
        here = Path.cwd()
        return {
            str(path.relative_to(here) if path.is_relative_to(here) else path): _seen.hashes[path]
            for path in sorted(paths)
        }


def changed(hashes: Mapping[str, str]) -> list[str]:
    """The files that no longer have these hashes."""
    return [name for name, known in hashes.items() if _content(Path(name).absolute()) != known]


def read(path: Path) -> dict[str, str]:
    """The hashes in a file that `write` made."""
    return json.loads(path.read_text())


def write(hashes: Mapping[str, str], path: Path) -> None:
    """Whole or not at all."""
    draft = path.with_suffix(".draft")
    with draft.open("w") as file:
        json.dump(hashes, file, indent=1)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def installed(path: Path) -> bool:
    """Whether a file belongs to Python or to a package that pip put there."""
    in_packages = "site-packages" in path.parts or "dist-packages" in path.parts
    return in_packages or any(map(path.is_relative_to, _INSTALLED))


@cache
def watch() -> None:
    """From now on, note the files that users' code opens when we call it."""
    sys.addaudithook(_hear)


def _hear(event: str, details: tuple[Any, ...]) -> None:
    if event not in _EVENTS:
        return
    name = details[_EVENTS[event]] or ("." if event in ("os.listdir", "os.scandir") else None)
    if not isinstance(name, str | bytes | os.PathLike):
        return
    caller = inspect.currentframe().f_back  # type: ignore[union-attr]
    importing = caller and "importlib" in caller.f_code.co_filename
    if (importing and event == "os.listdir") or not _in_users_code(caller):
        return
    with contextlib.suppress(OSError, ValueError):  # the call itself will say what is wrong with the name
        name = os.fsdecode(name)
        path = Path(importlib.util.source_from_cache(name) if "__pycache__" in name else name).absolute()
        if _owner(str(path)) != "user" or str(path).startswith(_SYSTEM):
            return
        if event == "open" and details[2] & _WRITING:
            _seen.written.add(path)
        elif path.suffix not in _NUMBA_CACHE and not (event == "open" and path.is_dir()):
            _seen.meet(path)
            _seen.recent.add(path)


def _in_users_code(frame: FrameType | None) -> bool:
    """Whether the stack has a function of the user's that one of ours called, or that a thread runs."""
    inside = False
    while frame:
        owner = _owner(frame.f_code.co_filename)
        if inside and (owner == "triga_lab" or frame.f_globals.get("__name__") == "threading"):
            return True
        inside, frame = inside or owner == "user", frame.f_back
    return False


@cache
def _owner(file: str) -> str:
    if Path(file).is_relative_to(PACKAGE):
        return "triga_lab"
    # Compiled and generated code has a relative name, or one such as <string>.
    return "user" if Path(file).is_absolute() and not installed(Path(file)) else "library"


def _content(path: Path) -> str:
    """A hash of a file's bytes or of a folder's names. It is empty if there is nothing to read."""
    try:
        if path.is_dir():
            return digest(sorted(item.name for item in path.iterdir() if item.name != "__pycache__"))
        status = path.stat()
        return _bytes_hash(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return ""


@cache
def _bytes_hash(path: Path, *version: int) -> str:
    if not path.is_file():  # a pipe can be read only once, so it never counts as unchanged
        return os.urandom(12).hex()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24] if file.peek(1) else ""
