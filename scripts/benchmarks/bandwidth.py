"""How near the loop comes to the rate at which one core can read memory."""

import numpy as np

from benchmarks import cases
from benchmarks.timing import seconds, show, spread

_UPDATES, _PASSES = 100, 10


def main() -> None:
    case = cases.ten_million()
    moved = case.problem.row_blocks.bytes_read
    left, right = np.ones((2, 50_000_000))  # far more than any cache holds

    def stream() -> None:
        for _ in range(_PASSES):
            np.dot(left, right)

    rates = []
    for _ in range(7):
        loop = case.solve(_UPDATES, threads=1, trace="ends", reference=False).wall_time
        rates.append([_UPDATES * moved / loop, _PASSES * 2 * left.nbytes / seconds(stream)])
    ours, limit = np.transpose(rates) / 1e9
    header = ["matrix MB an iteration", "our GB/s", "streaming GB/s (BLAS dot)", "share"]
    show(header, [[moved / 1e6, spread(ours), spread(limit), spread(ours / limit)]])
