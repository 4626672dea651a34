"""Two threads against one. Small problems must not slow down, and the bits must not change."""

import itertools
from functools import partial

import numpy as np

from benchmarks import cases
from benchmarks.timing import interleaved, show, spread


def main() -> None:
    rows = []
    names = ["HB/abb313", "colon-cancer", "mushrooms", "Mycielski/mycielskian12", "a9a", "w8a"]
    for case in itertools.chain(cases.real(names), [cases.ten_million()]):
        updates = 400 if case.A.nnz > 10**6 else 5000
        one, two = (partial(case.solve, updates, threads=count) for count in (1, 2))
        result = one()
        if not np.array_equal(result.x, two().x):
            raise SystemExit(f"{case.name}: two threads gave other bits than one")
        times = interleaved({"one": one, "two": two})
        pace = 1e6 * float(np.median(times["one"])) / result.iterations
        rows.append([case.name, case.A.nnz, result.iterations, pace, spread(times["one"] / times["two"])])
    show(["data", "non-zeros", "iterations", "µs an iteration, one thread", "gain from two"], rows)
