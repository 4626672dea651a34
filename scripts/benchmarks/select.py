"""`select` beside two-stage Clarabel on 30 bilevel problems."""

import time
import warnings
from typing import Any

import numpy as np

from benchmarks import select_cases
from benchmarks.selectors import two_stages
from benchmarks.timing import show
from triga_lab import select
from triga_lab.arrays import norm

_ROUNDS = 3  # of which the fastest counts, for each solver


def main() -> None:
    exact, rows = np.load(select_cases.SOLUTIONS), list[Any]()
    for name, make in select_cases.CASES.items():
        seconds, peer_seconds = [], []
        for _ in range(_ROUNDS):
            spec, omega = make()  # anew, so that nothing is cached
            arguments, start = select_cases.arguments(spec, omega), time.perf_counter()
            result = select(*arguments, progress=False)
            seconds.append(time.perf_counter() - start)
            with warnings.catch_warnings(action="ignore"):
                x, spent = two_stages(spec, omega)
            peer_seconds.append(spent)
        best, done = exact[name], result.status == "converged"
        ours, theirs = (np.inf if y is None else norm(y - best) / norm(best) for y in (result.x, x))
        rows.append([name.partition("/")[0], done, ours, min(seconds), theirs, min(peer_seconds)])

    table = []
    for kind in (*dict.fromkeys(row[0] for row in rows), "all"):
        columns = np.array([row[1:] for row in rows if kind in (row[0], "all")]).T
        done, ours, seconds, theirs, peer_seconds = columns
        solved, peer_solved = int(sum(done * (ours <= 1e-6))), int(sum(theirs <= 1e-6))
        table.append([kind, len(done), solved, max(ours), sum(seconds), peer_solved, sum(peer_seconds)])
    header = ["ω", "problems", "select within 1e-6", "its worst error", "select's s"]
    show([*header, "Clarabel within 1e-6", "Clarabel's s"], table)
