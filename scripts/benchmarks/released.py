"""The released commit beside the checkout, each in a process of its own, so that they can take turns."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

COMMIT = "449862e"  # the last release. The option --release sets another.
ROOT = Path(__file__).parents[2]
_SERVER = """
import json, sys, time, warnings
warnings.simplefilter("ignore")
for line in sys.stdin:
    start = time.perf_counter()
    exec(eval(line))
    print(time.perf_counter() - start, flush=True)
"""


class Session:
    def __init__(self, server: "subprocess.Popen[str]"):
        self._server = server

    def __call__(self, code: str) -> float:
        """Run code, and return its wall seconds."""
        return float(self._ask(code))

    def value(self, expression: str) -> Any:
        found = self._ask(f"print(json.dumps({expression}))")
        self._ask(None)
        return json.loads(found)

    def _ask(self, code: str | None) -> str:
        assert self._server.stdin and self._server.stdout
        if code:
            print(repr(code), file=self._server.stdin, flush=True)
        if not (answer := self._server.stdout.readline()):
            raise SystemExit(f"the benchmark's process ended on: {code}")
        return answer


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
        yield Session(server)
