"""Two threads against one. Small problems must not slow down, and the bits must not change."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks import cases
from benchmarks.timing import interleaved, show, spread


def _side_by_side(run: Callable[[], object]) -> None:
    """Two runs that share nothing show what the machine's second core is worth at this moment."""
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(run)
        run()
        other.result()


def main() -> None:
    rows = []
    names = ["HB/abb313", "colon-cancer", "mushrooms", "Mycielski/mycielskian12", "a9a", "w8a"]
    for case in itertools.chain(cases.real(names), [cases.ten_million()]):
        updates = 200 if case.A.nnz > 10**6 else 3000
        one, two = (partial(case.solve, updates, threads=count) for count in (1, 2))
        result = one()
        if not np.array_equal(result.x, two().x):
            raise SystemExit(f"{case.name}: two threads gave other bits than one")
        times = interleaved({"one": one, "two": two, "pair": partial(_side_by_side, one)}, rounds=9)
        pace = 1e6 * float(np.median(times["one"])) / result.iterations
        used = two().threads
        ceiling = spread(2 * times["one"] / times["pair"]) if used > 1 else ""
        rows.append([case.name, case.A.nnz, pace, used, spread(times["one"] / times["two"]), ceiling])
    show(["data", "non-zeros", "µs on one thread", "threads used", "gain", "ceiling"], rows)
