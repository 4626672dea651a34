"""The versions and the machine, as tags of a run."""

import os
import platform
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

import triga_lab


@cache
def environment() -> dict[str, str]:
    libraries = ("numba", "numpy", "scipy", "mlflow", "hydra-core", "matplotlib")
    return {f"version.{name}": version(name) for name in libraries} | {
        "version.triga_lab": triga_lab.__version__,
        "version.python": platform.python_version(),
        "machine.system": platform.platform(),
        "machine.cpu": processor(),
        "machine.cores": str(os.cpu_count()),
    }


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()
