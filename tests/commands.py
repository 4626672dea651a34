"""The real commands in real processes, and the real store and browser to check them with."""

import contextlib
import logging
import multiprocessing
import os
import re
import runpy
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
import requests

from tests.support import python
from triga_lab.tracking.destination import sqlite_uri

# Importing these is most of what a short command costs. Those that are missing are passed over.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        __name__,
        "triga_lab.cli.run",
        "triga_lab.reporting.command",
        "triga_lab.reporting.summary",
        "triga_lab.tuning.command",
        "triga_lab.figures",
        "triga_lab.figures.picture",
        "matplotlib.backends.backend_agg",
        "mlflow.store.tracking.sqlalchemy_store",
        "mlflow.store.db.utils",
    ]
)


def command(folder, *arguments, module="run", code=0, fresh=False, **variables):
    """`python -m triga_lab.<module>`, forked from a process that has done the imports.

    A `fresh` command starts its own Python. So does one with a launcher or with environment variables.
    """
    if fresh or variables or module == "paper" or any("hydra/launcher" in word for word in arguments):
        done = python("-m", f"triga_lab.{module}", *arguments, cwd=folder, env=os.environ | variables)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            outputs = [Path(scratch, name) for name in ("stdout", "stderr")]
            words = [f"triga_lab.{module}", *map(str, arguments)]
            process = _FORKS.Process(target=_as_main, args=(words, folder, dict(os.environ), outputs))
            process.start()
            process.join(600)
            process.kill()
            done = subprocess.CompletedProcess(words, process.exitcode, *map(Path.read_text, outputs))
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def says(output, words):
    """As whole words: "2 solved" is not found in "12 solved"."""
    return re.search(rf"\b{re.escape(words)}\b", output) is not None


def _as_main(words, folder, environment, outputs):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    logging.getLogger("mlflow").setLevel(logging.ERROR)  # which a command sets before it imports MLflow
    sys.argv, sys.path[:0] = words, [str(folder)]
    runpy.run_module(words[0], run_name="__main__", alter_sys=True)


@contextlib.contextmanager
def background(folder, *arguments, **variables):
    """A process in a group of its own, which is killed whole at the end."""
    with (Path(folder) / f"log-{time.monotonic_ns()}").open("w+") as log:
        options = {"stdout": log, "stderr": log, "cwd": folder, "env": os.environ | variables}
        process = subprocess.Popen([sys.executable, "-m", *arguments], start_new_session=True, **options)
        process.output = Path(log.name).read_text
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def wait_for(condition, process):
    deadline = time.monotonic() + 240
    while not condition():
        assert process.poll() is None, process.output()
        assert time.monotonic() < deadline, process.output()
        time.sleep(0.002)


def client(place):
    from mlflow import MlflowClient

    return MlflowClient(place if isinstance(place, str) else sqlite_uri(place / "outputs/mlflow.db"))


def runs(place, experiment="triga_lab"):
    """Oldest first."""
    store = client(place)
    return store.search_runs([store.get_experiment_by_name(experiment).experiment_id])[::-1]


def artifact(run, name):
    return Path(requests.utils.unquote(run.info.artifact_uri.removeprefix("file://"))) / name


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def mlflow_server(folder, port, *arguments):
    uri = f"http://127.0.0.1:{port}"

    def answers():
        with contextlib.suppress(requests.RequestException):
            return requests.get(f"{uri}/health", timeout=5).ok

    place = ("--host", "127.0.0.1", "--port", str(port))
    with background(
        folder, "mlflow", *arguments, *place, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"
    ) as server:
        wait_for(answers, server)
        yield uri


@contextlib.contextmanager
def browser_page():
    """A page of headless Chromium that can reach loopback and files, and nothing else."""
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH")
    flags = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    flags += ["--no-first-run", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=[*flags, "--no-proxy-server"])
        page = browser.new_page(viewport={"width": 1500, "height": 1100})
        page.set_default_timeout(90_000)
        yield page
        browser.close()
