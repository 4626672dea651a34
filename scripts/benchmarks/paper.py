"""The whole reproduction on all cores, beside the released commit. The two must agree on every count."""

import csv
import shutil
import tempfile
from pathlib import Path

from benchmarks import released
from benchmarks.sweeps import command
from benchmarks.timing import show


def main() -> None:
    times, counts = [], []
    with released.trees() as trees:
        for tree in trees.values():
            with tempfile.TemporaryDirectory() as folder:
                command(tree, folder, "paper", "preset=quick", "figures=8", "output_dir=compiling")
                times.append(command(tree, folder, "paper"))
                rows = csv.DictReader(Path(folder, "outputs/paper/runs.csv").read_text().splitlines())
                counts.append([(row["status"], row["iterations"]) for row in rows])
                if tree == released.ROOT:
                    shutil.copytree(
                        Path(folder, "outputs/paper"), "outputs/benchmarks/paper", dirs_exist_ok=True
                    )
    same = sum(old == new for old, new in zip(*counts, strict=True))
    header = ["runs", "with the same status and iterations", "s", f"× {released.COMMIT}"]
    show(header, [[len(counts[1]), same, times[1], times[0] / times[1]]])
