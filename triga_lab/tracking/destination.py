"""Where a command's results go."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from triga_lab.tracking import database
from triga_lab.tracking.hashes import digest


@dataclass(frozen=True)
class Destination:
    output_dir: Path
    uri: str
    experiment: str

    @staticmethod
    def of(config: Mapping[str, Any]) -> "Destination":
        folder, tracking = (
            Path(str(config.get("output_dir", "outputs"))).expanduser(),
            config.get("tracking", {}),
        )
        uri = tracking.get("uri") or os.environ.get("MLFLOW_TRACKING_URI")
        path = database.sqlite_path(uri) if uri else folder / "mlflow.db"
        if path and "?" not in (uri or ""):
            uri = database.sqlite_uri(path)
        return Destination(folder.absolute(), str(uri), str(tracking.get("experiment", "triga_lab")))

    @property
    def shelf(self) -> Path:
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
        keys = {"output_dir": os.path.relpath(self.output_dir), "tracking.experiment": self.experiment}
        keys = {
            key: value
            for key, value in keys.items()
            if value != ("outputs" if key == "output_dir" else "triga_lab")
        }
        if Destination.of({"output_dir": self.output_dir}).uri != self.uri:
            keys["tracking.uri"] = self.shown
        plain = {key: re.fullmatch(r"[A-Za-z./][\w./:-]*", value, re.ASCII) for key, value in keys.items()}
        quoted = {key: value.replace("'", "\\'").replace("${", "\\${") for key, value in keys.items()}
        return [f"{key}={value}" if plain[key] else f"{key}='{quoted[key]}'" for key, value in keys.items()]
