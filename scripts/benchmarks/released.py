"""The released commit beside the checkout, each in a process of its own, so that they can take turns."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

COMMIT = "c927627"
ROOT = Path(__file__).parents[2]
_SERVER = """
import sys, time, warnings
warnings.simplefilter("ignore")
for line in sys.stdin:
    start = time.perf_counter()
    exec(eval(line))
    print(time.perf_counter() - start, flush=True)
"""
Session = Callable[[str], float]  # runs code, and returns its wall seconds


@contextlib.contextmanager
def trees() -> Iterator[dict[str, Path]]:
    """The folders to put on PYTHONPATH."""
    packed = subprocess.run(["git", "archive", COMMIT, "triga_lab", "conf"], cwd=ROOT, capture_output=True)
    if packed.returncode:
        raise SystemExit(f"this benchmark needs the git history, with commit {COMMIT}")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
            archive.extractall(folder, filter="data")
        yield {"released": Path(folder), "now": ROOT}


@contextlib.contextmanager
def sessions() -> Iterator[dict[str, Session]]:
    with trees() as folders, contextlib.ExitStack() as stack:
        yield {name: stack.enter_context(_session(folder)) for name, folder in folders.items()}


@contextlib.contextmanager
def _session(folder: Path) -> Iterator[Session]:
    variables = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT / 'scripts'}"}
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, "-c", _SERVER], stdin=pipe, stdout=pipe, cwd=folder, env=variables, text=True
    ) as server:

        def run(code: str) -> float:
            assert server.stdin and server.stdout
            print(repr(code), file=server.stdin, flush=True)
            return float(server.stdout.readline())

        yield run
