"""Set-up time and peak memory as the matrix grows. Kernels allocate nothing, so tracemalloc sees all."""

import tracemalloc
from functools import partial
from typing import Any

from benchmarks import cases
from benchmarks.timing import seconds, show
from triga_lab import LeastSquares, Power, Triga, solve

_SHAPES = [(20_000, 5_000, 50), (60_000, 15_000, 50), (200_000, 50_000, 50), (10_000, 1_000_000, 1000)]
_UPDATES = 100


def main() -> None:
    cases.Case("warm-up", cases.random_matrix(*_SHAPES[0])).solve(2)
    show(
        [
            "shape",
            "non-zeros",
            "layout s",
            "L s",
            "x* s",
            "x* from",
            "ms an iteration",
            "peak extra memory / CSR",
        ],
        [_measure(cases.random_matrix(*shape)) for shape in _SHAPES],
    )


def _measure(A: Any) -> list[Any]:
    made = []
    building = seconds(lambda: made.append(cases.Case("", A)))
    case = made.pop()
    times = [building, seconds(partial(getattr, case.problem, "lipschitz")), seconds(case.problem.reference)]
    result = case.solve(_UPDATES, threads=1)
    b, x0 = case.b, case.x0
    del case

    tracemalloc.start()
    solve(LeastSquares(A, b), Triga(Power(cases.P)), x0=x0, max_iter=_UPDATES, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    share = peak / (A.data.nbytes + A.indices.nbytes + A.indptr.nbytes)
    pace = 1e3 * result.wall_time / result.iterations
    return [f"{A.shape[0]:,} × {A.shape[1]:,}", A.nnz, *times, result.trace.reference, pace, share]
