"""`solve` now, beside the released commit."""

import numpy as np

from benchmarks import cases, released
from benchmarks.timing import one_core, show, spread
from triga_lab.datasets.loading import missing

_ROUNDS = 21


def main() -> None:
    rows, names = [], [*cases.NINE, "phishing", "w8a", "splice"]
    absent = missing(names)
    with one_core(), released.sessions() as sessions:
        for name in (name for name in names if name not in absent):
            for run in sessions.values():
                run(f"from benchmarks import cases; (case,) = cases.real([{name!r}]); case.solve(2000)")
            times = np.array(
                [[run("case.solve(2000, threads=1)") for run in sessions.values()] for _ in range(_ROUNDS)]
            )
            rows.append(
                [
                    name.rpartition("/")[2],
                    1e3 * float(np.median(times[:, 1])),
                    spread(times[:, 0] / times[:, 1]),
                ]
            )
    show(["data", "ms for 2,000 iterations", f"× {released.COMMIT}"], rows)
