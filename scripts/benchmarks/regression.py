"""`solve` now, beside the released commit."""

import numpy as np

from benchmarks import cases, released
from benchmarks.timing import one_core, show, spread
from triga_lab.datasets.loading import missing

_CALLS = {  # and their rounds
    "case.solve(2000, threads=1)": 21,
    "cases.Case('', case.A, case.labels).solve(500, threads=1, reference=False)": 7,
}


def main() -> None:
    rows, names = [], [*cases.NINE, "phishing", "w8a", "splice"]
    absent = missing(names)
    with one_core(), released.sessions() as sessions:
        for name in (name for name in names if name not in absent):
            for run in sessions.values():
                run(f"from benchmarks import cases; (case,) = cases.real([{name!r}]); case.solve(2000)")
            warm, new = (
                np.array([[run(call) for run in sessions.values()] for _ in range(rounds)])
                for call, rounds in _CALLS.items()
            )
            gains = [spread(times[:, 0] / times[:, 1]) for times in (warm, new)]
            rows.append([name.rpartition("/")[2], 1e3 * float(np.median(warm[:, 1])), *gains])
    show(["data", "ms for 2,000 iterations", f"× {released.COMMIT}", "× with set-up, 500 iterations"], rows)
