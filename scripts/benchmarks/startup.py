"""From a new process to a solved problem, with an empty cache of compiled code and with a full one."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

from benchmarks.timing import interleaved, seconds, show, spread

_FLOOR = "import numba, scipy.sparse"
_SMALL = """
import scipy.sparse
from triga_lab import LeastSquares, Power, Triga, solve
A = scipy.sparse.random_array((60, 40), density=0.1, rng=0)
solve(LeastSquares(A, [1] * 60), Triga(Power(1.95)))
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:

        def python(code: str) -> None:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True)

        first = seconds(partial(python, _SMALL))
        times = interleaved({"floor": partial(python, _FLOOR), "ours": partial(python, _SMALL)}, rounds=9)
    medians = [float(np.median(times[name])) for name in ("ours", "floor")]
    show(
        ["first ever s", "second s", f"{_FLOOR} s", "ratio"],
        [[first, *medians, spread(times["ours"] / times["floor"])]],
    )
