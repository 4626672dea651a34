"""Each piece of the layouts beside what would be used without it: one product with A and one with Aᵀ."""

from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import cases
from benchmarks.timing import interleaved, show, spread
from triga_lab.kernels import layout, sliced
from triga_lab.kernels.routine import chain


def _pairs() -> Iterator[tuple[str, cases.Case, Any]]:
    """A piece, a problem, and the layout without that piece. None stands for SciPy's CSR."""
    for case in cases.real(["NYPA/Maragal_3", "HB/dwt_2680"]):
        yield "slices, against SciPy's CSR", case, None
    for case in cases.real(["colon-cancer"]):
        yield "dense, against slices", case, sliced.Sliced(case.A)
    for case in cases.real(["mushrooms"]):
        yield "shared sums, against slices", case, sliced.Sliced(case.A)
    for case in cases.real(["HB/dwt_2680"]):
        yield "no values for a pattern", case, layout.choose_layout(2 * case.A)
    large = cases.ten_million()
    with patch.object(sliced, "NARROW", 10**9):
        yield "narrow panels", large, layout.choose_layout(large.A)
    with patch.object(layout, "_STREAMING_FROM", 10**18):
        yield "prefetching", large, layout.choose_layout(large.A)


def _products(held: Any, points: Any) -> Any:
    return partial(chain(held.product(), held.product(True)).each, points)


def _scipy(forward: Any, adjoint: Any, points: Any) -> None:
    for x in points:
        adjoint @ (forward @ x)


def main() -> None:
    rows = []
    for piece, case, without in _pairs():
        points = np.tile(case.x0, (min(1000, 2 * 10**8 // case.A.nnz), 1))
        other = _products(without, points) if without else partial(_scipy, case.A, case.A.T.tocsr(), points)
        times = interleaved({"with": _products(case.problem.row_blocks, points), "without": other}, rounds=7)
        rows.append([piece, case.name, spread(times["without"] / times["with"])])
    show(["piece", "data", "gain"], rows)
