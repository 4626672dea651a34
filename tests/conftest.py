import os
import socket
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.offline import sitecustomize as guard  # its import guards this process

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before any test is deselected
def pytest_collection_modifyitems(items):
    """Files with a slow test take longest. They go first, so that the workers finish together."""
    long = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in long)


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """No test or child of one reaches beyond loopback, the user's cache or the user's tracking server."""
    with pytest.MonkeyPatch.context() as patch, socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        nowhere = f"http://127.0.0.1:{refusing.getsockname()[1]}"
        for collection in ("SUITESPARSE", "LIBSVM"):
            patch.setenv(f"TRIGA_LAB_{collection}_URL", nowhere)
        patch.setenv("PYTHONPATH", str(Path(guard.__file__).parent), prepend=os.pathsep)
        # For programs other than Python. And a real proxy on loopback would lead past the guard.
        proxies = dict.fromkeys(("http_proxy", "https_proxy", "ftp_proxy", "all_proxy"), nowhere)
        for name, value in (proxies | {"no_proxy": "127.0.0.1,localhost"}).items():
            patch.setenv(name, value)
            patch.setenv(name.upper(), value)
        patch.setenv("TRIGA_LAB_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        patch.setenv("MLFLOW_MODEL_CATALOG_URI", "")
        if data := os.environ.get("TRIGA_LAB_DATA"):
            patch.setenv("TRIGA_LAB_DATA", os.path.realpath(data))
        for name in (
            "MLFLOW_TRACKING_URI",
            "MLFLOW_ENABLE_WORKSPACES",
            "MLFLOW_WORKSPACE",
            "TRIGA_LAB_OFFLINE",
            "TRIGA_LAB_MAX_BYTES",
        ):
            patch.delenv(name, raising=False)
        yield
