"""
Tune your own method against TRIGA
==================================

You have an idea for a method, and a referee will ask whether its rivals were tuned as well as it was.
``python -m triga_lab.tune`` gives each method the same number of trials on some problems, and compares the
winners on others. :doc:`/tuning` has the details.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

# %%
# Write the method
# ----------------
# A method is a class with a generator that yields its iterates. This one is the heavy ball with a Tikhonov
# term. You would write these two files in your editor.

Path("mine.py").write_text("""
import itertools
from dataclasses import dataclass

@dataclass(frozen=True)
class Pulled:
    momentum: float
    pull: float

    def iterate(self, oracle, x):
        previous = x
        for k in itertools.count(1):
            gradient = oracle.gradient(x) + self.pull * oracle.lipschitz / k * x
            previous, x = x, x + self.momentum * (x - previous) - oracle.step * gradient
            yield x
""")

# %%
# The second file gives its defaults, and the ranges in which to tune them.

Path("conf/algo").mkdir(parents=True, exist_ok=True)
Path("conf/algo/pulled.yaml").write_text("""
_target_: mine.Pulled
momentum: 0.5
pull: 1.0
_search_:
  momentum: {low: 0, high: 0.95}
  pull: {low: 0.1, high: 10, log: true}
""")

# %%
# Tune and compare
# ----------------
# Each seed is another random matrix of rank 8. The goal is to come within 1% of x* in the fewest gradients.

keys = "algos=[pulled,triga] trials=6 problem=synthetic m=20 n=30 rank=8 seed=0,1,2,3"
keys += " accuracy=0.01 max_iter=2000 overlays=1"
command = [sys.executable, "-m", "triga_lab.tune", "--config-dir", "conf", *keys.split()]
subprocess.run(command, check=True, capture_output=True)

folder = max(Path("outputs/tuning").iterdir())  # the newest
table = pd.read_csv(folder / "tuned.csv", index_col="method")
print(table.pop("tuned setting").to_string(), table.round(2).T, sep="\n\n")

# %%
# The table is of the two problems that were held out, and `tuned.tex` beside it holds the same for a paper.
# The folder also has a report, with curves of each method at its defaults and at its tuned setting. A real
# study needs more problems and more trials.

shutil.copy(min(folder.glob("convergence-*.png")), "curves.png")
