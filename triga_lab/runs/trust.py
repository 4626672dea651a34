"""What a stored config may call without `trust=true`."""

import functools
import importlib.util
import inspect
import json
import re
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

import triga_lab
from triga_lab import datasets
from triga_lab.engine.metrics import Metric
from triga_lab.engine.stopping import Rule
from triga_lab.runs.building import locate, search_here, targets
from triga_lab.runs.dependencies import installed

_ADVICE = "A config is code: read it, and add trust=true if you trust it."


def check_resolvers(stored: Any) -> None:
    """Of a config whose interpolations are not resolved yet. One can read the environment."""
    if found := re.search(r"(?<!\\)(?:\\{4})*\$\{([^{}:\"]*(?:\$\{|:))", json.dumps(stored, default=str)):
        raise ValueError(f"rerun: the config uses the resolver {found[1].rstrip(':')}. {_ADVICE}")


def check_targets(stored: Mapping[str, Any]) -> None:
    for name in targets(stored):
        if not (isinstance(name, str) and _admitted(name)):
            raise ValueError(
                f"rerun: the config would call {name}, which is neither ours nor yours. {_ADVICE}"
            )


def _is_users_file(spec: ModuleSpec | None) -> bool:
    return spec is not None and spec.has_location and not installed(Path(str(spec.origin)))


def _admitted(name: str) -> bool:
    """Our public names, what users' own modules define, and other packages' methods, problems and proxes."""
    package, *inner = name.split(".")
    if any(part.startswith("__") for part in inner):
        return False
    search_here()
    spec = importlib.util.find_spec(package) if package.isidentifier() else None
    if package in sys.stdlib_module_names and not _is_users_file(spec):
        return False
    found = locate(name)
    while isinstance(found, functools.partial | Metric):
        found = found.function if isinstance(found, Metric) else found.func
    found = type(found) if isinstance(found, Rule) else found
    owner = found.__self__ if inspect.ismethod(found) else found
    home = sys.modules.get(getattr(owner, "__module__", None) or "")
    if not (home and (file := getattr(home, "__file__", None))):
        return False
    if home.__name__.partition(".")[0] == "triga_lab":
        return any(
            owner is getattr(module, key) for module in (triga_lab, datasets) for key in module.__all__
        )
    if not installed(Path(file)) or b"triga_lab" in Path(file).read_bytes():
        return True
    if home.__name__.startswith("pyproximal.proximal."):  # some of its operators are made by functions
        return True
    return isinstance(found, type) and any(
        inspect.isfunction(method := getattr(found, key, None))
        and len(inspect.signature(method).parameters) >= 3
        for key in ("iterate", "coefficients", "prox")
    )
