"""Where the data of a name is: in $TRIGA_LAB_DATA, in the user's cache, or at its collection."""

import csv
import difflib
import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

CACHE_FORMAT = 1
_SUITESPARSE = "https://sparse.tamu.edu"
_LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets"
_NAME = re.compile(r"(?:([A-Za-z0-9][\w+-]*)/)?([A-Za-z0-9][\w.+-]*)", re.ASCII)
_FILE = re.compile(
    r"(?i)\.(mtx|mm|mat|np[yz]|[ct]sv|txt|dat|libsvm|svm\w*|t?gz|bz2|xz|tar|zip|xlsx?|pkl|h5)$"
)


@dataclass(frozen=True)
class Source:
    """A SuiteSparse matrix `group/name`, or a LIBSVM set, whose group is empty."""

    group: str
    name: str

    def __str__(self) -> str:
        return f"{self.group}/{self.name}" if self.group else self.name

    @property
    def cached(self) -> Path:
        """The download is kept as it came."""
        root = Path(os.environ.get("TRIGA_LAB_CACHE") or user_cache_path("triga_lab")) / f"v{CACHE_FORMAT}"
        return root / (f"suitesparse/{self}.tar.gz" if self.group else f"libsvm/{self}")

    @property
    def local(self) -> list[str]:
        """The places in $TRIGA_LAB_DATA. The first is where a download may be put by hand."""
        if self.group:
            endings = (".tar.gz", ".mtx.gz", ".mtx", ".mtx.bz2", ".mtx.xz", ".mat")
            return [f"suitesparse/{self.name}{ending}" for ending in endings]
        return [f"libsvm/{self.name}{ending}" for ending in ("", ".gz", ".bz2", ".xz")]

    @property
    def urls(self) -> list[str]:
        if self.group:
            return [f"{os.environ.get('TRIGA_LAB_SUITESPARSE_URL', _SUITESPARSE)}/MM/{self}.tar.gz"]
        base = os.environ.get("TRIGA_LAB_LIBSVM_URL", _LIBSVM)
        endings = (".bz2",) if self.name == "colon-cancer" else ("", ".bz2", ".xz")
        return [
            f"{base}/{kind}/{self}{end}" for kind in ("binary", "regression", "multiclass") for end in endings
        ]

    @property
    def expected(self) -> tuple[int, ...] | None:
        """Rows, columns and non-zeros, for the data of the built-in suites."""
        return _catalogue().get(str(self))

    def find(self) -> Path | None:
        root = os.environ.get("TRIGA_LAB_DATA")
        places = [Path(root).expanduser() / place for place in self.local] if root else []
        return next((path for path in [*places, self.cached] if path.is_file()), None)

    def suggestion(self) -> str:
        known = {name.rpartition("/")[2]: name for name in _catalogue()}
        close = [known[name] for name in difflib.get_close_matches(self.name, known, 1, 0.8)]
        return f" Did you mean {close[0]}?" if close and not self.expected else ""


def identify(source: str | os.PathLike[str]) -> Path | Source:
    """An existing file, or a name. What looks like a path is never sent to a collection."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises on a name like ~old.mtx)
    if path.is_file():
        return path
    name = _NAME.fullmatch(source) if isinstance(source, str) and not _FILE.search(source) else None
    if name and str(source) in _catalogue():
        return Source(name[1] or "", name[2])
    if path.is_dir():
        raise IsADirectoryError(f"{source!r} is a folder, not a data file")
    if name is None or (name[1] and Path(name[1]).is_dir()):
        raise FileNotFoundError(f"no such data file: {path.absolute()}")
    return Source(name[1] or "", name[2])


@cache
def _catalogue() -> dict[str, tuple[int, ...]]:
    lines = Path(__file__).with_name("catalogue.tsv").read_text().splitlines()[1:]
    return {name: tuple(map(int, sizes)) for name, *sizes in csv.reader(lines, delimiter="\t")}
