"""`python -m triga_lab.ui`: MLflow's server on this store."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import webbrowser
from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from typing import Any

from triga_lab import arguments
from triga_lab.errors import UsageError
from triga_lab.tracking import pending, supervisor
from triga_lab.tracking.destination import Destination
from triga_lab.tracking.store import open_store
from triga_lab.tracking.view import addresses, save_view

_HOST = "127.0.0.1"
OPENED = "TRIGA_LAB_UI"  # the variable that tells our front of the store, and of the sweep to open


def serve(config: Mapping[str, Any]) -> None:
    try:
        port = None if config["port"] is None else arguments.integer("port", config["port"], least=1)
        arguments.number("port", port or 0, most=65535)
        browser = arguments.choice("browser", config["browser"], (True, False))
    except (TypeError, ValueError) as error:
        raise UsageError(str(error)) from error
    destination = Destination.of(config)
    if destination.remote and port:
        raise UsageError(f"port would be ignored: {destination.shown} has its own UI")
    store = open_store(destination, create=False)
    store.prepare()  # MLflow's server would migrate it in place, and miss files that were moved
    pending.flush(store)
    everything = config["sweep"] is None or (config["sweep"] == "last" and not store.sweeps())
    sweep = None if everything else store.sweep_named(config["sweep"])
    if destination.remote or not _has_front():
        pages = save_view(store, sweep)
        print('To keep the view when you reload, click "Override saved view".', file=sys.stderr)
    else:
        pages = [f"?sweep={sweep or 'all'}{page}" for page in addresses(store)]

    def announce(base: str) -> None:
        charts, table = (base + page for page in pages)
        print(f"Charts: {charts}\nTable:  {table}", flush=True)
        if browser:  # a browser in the terminal would block
            threading.Thread(target=webbrowser.open, args=[charts], daemon=not destination.remote).start()

    if destination.remote:
        announce(destination.shown.rstrip("/") + "/")
        return
    port = _free_port(port)
    with contextlib.suppress(KeyboardInterrupt), _server(destination, sweep, port) as server:
        announce(f"http://{_HOST}:{port}/")
        print("Ctrl-C ends the UI.", flush=True)
        server.wait()


def _has_front() -> bool:
    """A checkout that is not installed has no entry points."""
    return bool(entry_points(group="mlflow.app", name="triga_lab"))


def _free_port(port: int | None) -> int:
    try:
        with socket.create_server((_HOST, port or 0)) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        raise UsageError(
            f"port {port} cannot be used ({error.strerror}): leave it out for a free one"
        ) from error


@contextlib.contextmanager
def _server(destination: Destination, sweep: str | None, port: int) -> Iterator["subprocess.Popen[bytes]"]:
    """With MLflow's defaults it would take three times as long to start, and seven times the memory."""
    words = [sys.executable, "-m", "mlflow", "ui", "--workers", "1", "--host", _HOST, "--port", str(port)]
    if _has_front():
        words += ["--app-name", "triga_lab"]
    tracking = {"uri": destination.uri, "experiment": destination.experiment}
    opened = {"output_dir": str(destination.output_dir), "tracking": tracking, "sweep": sweep or "all"}
    variables = os.environ | {
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_BACKEND_STORE_URI": destination.uri,
        OPENED: json.dumps(opened),
    }
    print("Starting MLflow, which takes some seconds.", file=sys.stderr, flush=True)
    # Not every MLflow passes a signal on to its server. Leaving the block closes the supervisor's input.
    words = [sys.executable, "-I", supervisor.__file__, *words]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            words, env=variables, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
        ) as server,
    ):
        while server.poll() is None and not _answers(port):
            time.sleep(0.1)
        if server.poll() is None:
            with contextlib.suppress(KeyboardInterrupt):  # after which Popen would not wait for the end
                yield server
        if server.poll() is not None:
            log.seek(0)
            raise UsageError(f"MLflow's server ended: {log.read().decode(errors='replace')[-600:]}")


def _answers(port: int) -> bool:
    from http.client import HTTPConnection, HTTPException  # which, unlike requests, asks no proxy

    with (
        contextlib.suppress(OSError, HTTPException),
        contextlib.closing(HTTPConnection(_HOST, port, timeout=5)) as connection,
    ):
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    return False
