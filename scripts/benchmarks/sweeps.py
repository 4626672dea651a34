"""Whole commands, from start to end, beside the released commit."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import released
from benchmarks.timing import seconds, show, spread

_SWEEP = ("run", "-m", "algo=triga,nadtr", "p=1.5,1.95", "seed=range(25)")
_ROUNDS = 3


def command(tree: Path, folder: str, module: str, *words: str) -> float:
    variables = {key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"}
    options = {
        "cwd": folder,
        "env": variables | {"PYTHONPATH": str(tree)},
        "capture_output": True,
        "check": True,
    }
    return seconds(partial(subprocess.run, [sys.executable, "-m", f"triga_lab.{module}", *words], **options))


def main() -> None:
    times = np.empty((_ROUNDS, 2, 2))
    with released.trees() as trees:
        for turn in range(_ROUNDS):
            for side, tree in enumerate(trees.values()):
                with tempfile.TemporaryDirectory() as folder:
                    if not turn:
                        command(tree, folder, "run", "output_dir=compiling")
                    times[turn, side] = [command(tree, folder, *_SWEEP) for _ in range(2)]
    rows = [
        [name, float(np.median(times[:, 1, i])), spread(times[:, 0, i] / times[:, 1, i])]
        for i, name in enumerate(["100 short runs", "the same again"])
    ]
    show(["sweep", "s", f"× {released.COMMIT}"], rows)
