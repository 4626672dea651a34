"""Where the data of a name is: in $TRIGA_LAB_DATA, in the user's cache, or at its collection."""

import csv
import difflib
import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from triga_lab.datasets.content import Content

CACHE_FORMAT = 1
_SUITESPARSE = "https://sparse.tamu.edu"
_LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets"
_NAME = re.compile(r"(?:([A-Za-z0-9][\w+-]*)/)?([A-Za-z0-9][\w.+-]*)", re.ASCII)
_FILE = re.compile(
    r"(?i)\.(mtx|mm|mat|np[yz]|[ct]sv|txt|dat|libsvm|svm\w*|t?gz|bz2|xz|tar|zip|xlsx?|pkl|h5)$"
)
# The sets whose name on LIBSVM's pages is not their file's. Of a training and a test file, the first.
_FILES = {
    "covtype.binary": "binary/covtype.libsvm.binary.bz2",
    "duke breast-cancer": "binary/duke.bz2",
    "epsilon": "binary/epsilon_normalized.bz2",
    "gisette": "binary/gisette_scale.bz2",
    "ionosphere": "binary/ionosphere_scale",
    "kdd2010 (algebra)": "binary/kdda.bz2",
    "kdd2010 (bridge to algebra)": "binary/kddb.bz2",
    "leukemia": "binary/leu.bz2",
    "rcv1.binary": "binary/rcv1_train.binary.bz2",
    "sonar": "binary/sonar_scale",
    "url": "binary/url_combined.bz2",
    "webspam": "binary/webspam_wc_normalized_trigram.svm.bz2",
    "E2006-log1p": "regression/log1p.E2006.train.bz2",
    "E2006-tfidf": "regression/E2006.train.bz2",
    "rcv1.multiclass": "multiclass/rcv1_train.multiclass.bz2",
    "sector": "multiclass/sector/sector.bz2",
    "SensIT Vehicle (combined)": "multiclass/vehicle/combined.bz2",
} | {
    name: f"multiclass/{name}.scale"
    for name in ("dna", "glass", "iris", "letter", "satimage", "segment", "shuttle", "vehicle", "wine")
}
_IN_SEVERAL_GROUPS = (
    "football",
    "barth",
    "barth4",
    "barth5",
    "pwt",
    "shuttle_eddy",
    "skirt",
    "nasa1824",
    "nasa4704",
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
            return [f"suitesparse/{stem}{ending}" for stem in (self, self.name) for ending in endings]
        stems = dict.fromkeys([self.name, Path(_FILES.get(self.name, self.name)).name.removesuffix(".bz2")])
        return [f"libsvm/{stem}{ending}" for stem in stems for ending in ("", ".gz", ".bz2", ".xz")]

    @property
    def urls(self) -> list[str]:
        if self.group:
            return [f"{os.environ.get('TRIGA_LAB_SUITESPARSE_URL', _SUITESPARSE)}/MM/{self}.tar.gz"]
        base = os.environ.get("TRIGA_LAB_LIBSVM_URL", _LIBSVM)
        endings = (".bz2",) if self.name == "colon-cancer" else ("", ".bz2", ".xz")
        files = [f"{kind}/{self}{end}" for kind in ("binary", "regression", "multiclass") for end in endings]
        if known := _FILES.get(self.name):
            files = [known, known.replace(".bz2", ".xz"), *files]
        return [f"{base}/{file}" for file in dict.fromkeys(files)]

    @property
    def expected(self) -> tuple[int, ...] | None:
        """Rows, columns and non-zeros, for the data of the built-in suites."""
        return _catalogue().get(str(self))

    def find(self) -> Path | None:
        root = os.environ.get("TRIGA_LAB_DATA")
        places = [Path(root).expanduser() / place for place in self.local] if root else []
        found = [path for path in [*places, self.cached] if path.is_file()]
        if self.name in _IN_SEVERAL_GROUPS:
            found.sort(key=self._ungrouped)
        return next(iter(found), None)

    def _ungrouped(self, path: Path) -> bool:
        return bool(self.group) and path.parent.name != self.group

    def confirm(self, content: Content, sizes: tuple[int, ...]) -> None:
        """Groups may share a name, so a file that is not in its group's folder must show that it is ours."""
        if not self._ungrouped(content.path) or str(content.title).lower() == str(self).lower():
            return
        owner = content.title or next((name for name in _catalogue() if name.endswith(f"/{self.name}")), None)
        advice = f"Save {self} as {self.local[0]} in the folder that TRIGA_LAB_DATA names."
        if owner not in (None, str(self)):
            raise content.error(f"this is {owner}, not {self}. {advice}")
        if self.name in _IN_SEVERAL_GROUPS:
            raise content.error(
                f"several groups have a {self.name}, and this one does not name its own. {advice}"
            )
        if sizes != self.expected:
            content.doubt(f"it does not name its group, and was taken to be {self}. {advice}")

    def suggestion(self) -> str:
        known = {name.rpartition("/")[2]: name for name in (*_catalogue(), *_FILES)}
        close = [known[name] for name in difflib.get_close_matches(self.name, known, 1, 0.8)]
        return f" Did you mean {close[0]}?" if close and close != [str(self)] else ""


def identify(source: str | os.PathLike[str]) -> Path | Source:
    """An existing file, or a name. What looks like a path is never sent to a collection."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises on a name like ~old.mtx)
    if path.is_file():
        return path
    if source in _FILES and not path.is_dir():
        return Source("", str(source))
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
