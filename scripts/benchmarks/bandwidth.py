"""How near the slowest problems come to the least work that their products need."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from benchmarks import cases
from benchmarks.timing import interleaved, one_core, show, spread
from triga_lab.kernels.sliced import NARROW

_ENTRIES = 3 * 10**8  # that one timing multiplies


@numba.njit(fastmath={"contract"})
def _gather(values: Any, columns: Any, x: Any, passes: int) -> float:
    """A sparse product without its rows: the same loads, and no result to write."""
    a = b = c = d = e = f = g = h = 0.0
    for _ in range(passes):
        for i in range(len(values)):
            a, b = a + values[i, 0] * x[columns[i, 0]], b + values[i, 1] * x[columns[i, 1]]
            c, d = c + values[i, 2] * x[columns[i, 2]], d + values[i, 3] * x[columns[i, 3]]
            e, f = e + values[i, 4] * x[columns[i, 4]], f + values[i, 5] * x[columns[i, 5]]
            g, h = g + values[i, 6] * x[columns[i, 6]], h + values[i, 7] * x[columns[i, 7]]
    return a + b + c + d + e + f + g + h


def _limit(case: cases.Case, updates: int) -> tuple[str, Callable[[], Any]]:
    rng, entries = np.random.default_rng(0), case.problem.row_blocks.entries
    if case.problem.layout == "dense":
        left, right = rng.standard_normal((2, entries // 2))
        return "BLAS reads the matrix twice", lambda: [left.dot(right) for _ in range(2 * updates)]
    x, shape = rng.standard_normal(min(NARROW, case.problem.dim)), (2 * entries // 8, 8)
    values, columns = rng.standard_normal(shape), rng.integers(len(x), size=shape, dtype=np.uint16)
    return "the gathers alone", lambda: _gather(values, columns, x, updates)


def _row(case: cases.Case) -> list[Any]:
    blocks = case.problem.row_blocks
    updates = max(100, _ENTRIES // blocks.entries)
    gradient, out = case.problem.gradient_routine(), np.empty(case.problem.dim)
    call, (name, limit) = gradient.bound(), _limit(case, updates)
    rivals = {
        "loop": lambda: case.solve(updates, tol=0, threads=1, trace="ends", reference=False),
        "gradients": lambda: [call(case.x0, out) for _ in range(updates)],
        "limit": limit,
    }
    times = {key: seconds[1:] for key, seconds in interleaved(rivals, 6).items()}
    each = float(np.median(times["loop"])) / updates
    shares = spread(times["gradients"] / times["loop"]), name, spread(times["limit"] / times["loop"])
    return [case.name, blocks.bytes_read / 1e6, blocks.bytes_read / each / 1e9, *shares]


def main() -> None:
    with one_core():
        rows = [_row(case) for case in (*cases.real(["colon-cancer", "NYPA/Maragal_3"]), cases.ten_million())]
    header = ["data", "MB an iteration", "our GB/s", "gradient / iteration", "limit", "limit / iteration"]
    show(header, rows)
