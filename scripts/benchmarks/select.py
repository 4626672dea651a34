"""`select` beside two-stage Clarabel on 30 bilevel problems."""

import time
import warnings
from typing import Any

import numpy as np

from benchmarks import select_cases
from benchmarks.selectors import clarabel
from benchmarks.timing import show
from triga_lab import select


def main() -> None:
    exact, rows = np.load(select_cases.SOLUTIONS), list[Any]()
    for name, make in select_cases.CASES.items():
        spec, omega = make()
        select(*select_cases.arguments(spec, omega), max_iter=50, progress=False)  # compiles
        spec, omega = make()
        arguments, start = select_cases.arguments(spec, omega), time.perf_counter()
        result = select(*arguments, progress=False)
        seconds = time.perf_counter() - start
        with warnings.catch_warnings(action="ignore"):
            x, peer_seconds = clarabel(spec, 0.0, omega) or (np.nan * exact[name], np.nan)
        ours, theirs = (np.linalg.norm(y - exact[name]) / np.linalg.norm(exact[name]) for y in (result.x, x))
        rows.append(
            [name.partition("/")[0], result.status == "converged", ours, seconds, theirs, peer_seconds]
        )

    unanswered = sum(np.isnan(row[-1]) for row in rows)
    print(f"Clarabel gave no answer on {unanswered}, and its time on those is left out.\n")
    table = []
    for kind in (*dict.fromkeys(row[0] for row in rows), "all"):
        columns = np.array([row[1:] for row in rows if kind in (row[0], "all")]).T
        done, ours, seconds, theirs, peer_seconds = columns
        solved, peer_solved = int(sum(done * (ours <= 1e-6))), int(sum(theirs <= 1e-6))
        table.append([kind, len(done), solved, max(ours), sum(seconds), peer_solved, np.nansum(peer_seconds)])
    header = ["ω", "problems", "select within 1e-6", "its worst error", "select's s"]
    show([*header, "Clarabel within 1e-6", "Clarabel's s"], table)
