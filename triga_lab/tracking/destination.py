"""Where a command's results go, and the paths that URIs stand for."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit
from urllib.request import url2pathname

from triga_lab.tracking.record import digest

_SCHEME = "sqlite:///"
_OUTPUT_DIR, _EXPERIMENT = "outputs", "triga_lab"  # the defaults
_RUN = "/[0-9a-f]{32}"
# Below the root come an experiment's number and a run's own folder, which is called `artifacts` too.
_IN_ARTIFACTS = re.compile(rf"(?P<root>file:.*(?<!{_RUN})/artifacts)(?P<below>(/\d+)?({_RUN}/artifacts)?)")


@dataclass(frozen=True)
class Destination:
    output_dir: Path
    uri: str
    experiment: str

    @staticmethod
    def of(config: Mapping[str, Any]) -> "Destination":
        folder = Path(str(config.get("output_dir", _OUTPUT_DIR))).expanduser()
        tracking = config.get("tracking", {})
        uri = tracking.get("uri") or os.environ.get("MLFLOW_TRACKING_URI")
        path = sqlite_path(uri) if uri else folder / "mlflow.db"
        if path and "?" not in (uri or ""):
            uri = sqlite_uri(path)
        return Destination(folder.absolute(), str(uri), str(tracking.get("experiment", _EXPERIMENT)))

    @property
    def pending(self) -> Path:
        """Where results wait for this store and experiment."""
        return self.output_dir / "pending" / digest(self.uri, self.experiment)

    @property
    def shown(self) -> str:
        """The URI without a password."""
        return re.sub(r"//[^/]*@", "//", self.uri)

    @property
    def remote(self) -> bool:
        return self.uri.startswith(("http://", "https://"))

    def overrides(self) -> list[str]:
        """The keys by which another command finds it."""
        keys = {}
        if (folder := os.path.relpath(self.output_dir)) != _OUTPUT_DIR:
            keys["output_dir"] = folder
        if self.experiment != _EXPERIMENT:
            keys["tracking.experiment"] = self.experiment
        if Destination.of({"output_dir": self.output_dir}).uri != self.uri:
            keys["tracking.uri"] = self.shown
        return [f"{key}={quoted(value)}" for key, value in keys.items()]


def quoted(value: str) -> str:
    """So that a command line reads it as this text."""
    if re.fullmatch(r"[A-Za-z./][\w./:-]*", value, re.ASCII):
        return value
    return "'" + value.replace("'", "\\'").replace("${", "\\${") + "'"


def sqlite_uri(path: Path) -> str:
    return _SCHEME + quote(path.absolute().as_posix(), safe="/:")


def sqlite_path(uri: str) -> Path | None:
    return Path(unquote(uri.removeprefix(_SCHEME).partition("?")[0])) if uri.startswith(_SCHEME) else None


def artifact_folder(path: Path) -> Path:
    """Beside the store itself, so that all who link to it agree."""
    return (path.resolve() if path.is_symlink() else path.absolute()).with_name("artifacts")


def moved_with(path: Path, uri: str) -> tuple[Path, Path] | None:
    """Where the files of an experiment or a run would be, had they come along with the store at `path`.

    Returns the folder `artifacts` that holds `uri`, and the same place in the one beside the store.
    None if `uri` is in no such folder, or in that one.
    """
    found = _IN_ARTIFACTS.fullmatch(uri)
    if found and (root := local_path(found["root"])) and root != artifact_folder(path):
        return root, artifact_folder(path) / found["below"].lstrip("/")
    return None


def local_path(uri: str) -> Path | None:
    """Of a place for artifacts."""
    return Path(url2pathname(urlsplit(uri).path)) if uri.startswith(("file:", "/")) else None
