"""Several loops that share each pass over the matrix.

Each goes on by itself until it needs its update's gradient, and waits there. One evaluation in lanes then
serves them all. So a loop keeps its own coefficients, prox, stopping rule and place in its block.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from triga_lab.arrays import Rows
from triga_lab.kernels.compiler import INDICES, INT, ROWS, kernel
from triga_lab.kernels.lanes import RUNS, interleave, separate
from triga_lab.kernels.loop import BLOCK, POINT, RESULT, WAITING, Loop, updates
from triga_lab.kernels.routine import Routine, aligned, call, padded
from triga_lab.kernels.team import Sum

_BLOCK = types.Tuple(BLOCK)
_NO_SHARES = np.empty((0, RUNS))
_CELLS = 256  # of eight bytes, which hold the arguments of a block


class Lanes:
    """`gradient` is ∇f in lanes. It leaves in the columns of `shares` each run's `Stiffness.shares`."""

    def __init__(self, gradient: Routine, shares: Rows = _NO_SHARES):
        self.gradient, self._shares, self._size = gradient, shares, gradient.size // RUNS
        # One block of rows has read x before it writes the gradient, so the two can share their memory.
        self._work = aligned(2 if isinstance(gradient, Sum) else 1, RUNS * padded(self._size))
        self._idle = aligned(2, padded(self._size))  # the point and the result of a lane without a run
        self._vacant = np.repeat([row.ctypes.data for row in self._idle], RUNS)
        self._blocks = np.zeros(RUNS * _CELLS, np.int64)
        self._held: list[Any] = [None] * RUNS
        self._serve, self._hold = _serve.compiled, _hold.compiled

    def advance(self, loops: Sequence[Loop], most: int) -> int:
        """Go on with the loops' blocks until one of them ends, or for `most` gradients in lanes.
        Returns how many were taken."""
        for lane, loop in enumerate(loops):
            if self._held[lane] is not loop.block:
                self._held[lane] = loop.block
                self._hold(self._blocks[lane * _CELLS :], *loop.block)
        vectors = self._work, self._shares, self._vacant.copy()
        return self._serve(self.gradient.frame, self._blocks, *vectors, self._size, len(loops), most)


def _place(context: Any, builder: Any, cells: Any) -> Any:
    kind = context.get_value_type(_BLOCK)
    assert context.get_abi_sizeof(kind) <= 8 * _CELLS
    return builder.bitcast(context.make_array(INDICES)(context, builder, cells).data, kind.as_pointer())


@intrinsic
def _write(_: Any, cells: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], _place(context, builder, arguments[0]))
        return context.get_dummy_value()

    return types.none(INDICES, _BLOCK), generate


@intrinsic
def _read(_: Any, cells: Any) -> Any:
    return _BLOCK(INDICES), lambda context, builder, _, given: builder.load(_place(context, builder, *given))


@kernel(types.none(INDICES, *BLOCK))
def _hold(cells: Any, loop: Any, outer: Any, bound: Any, tables: Any, x: Any, rows: Any, counts: Any) -> None:
    _write(cells, (loop, outer, bound, tables, x, rows, counts))


@kernel(INT(INDICES, INDICES, ROWS, ROWS, INDICES, INT, INT, INT))
def _serve(
    gradient: Any, blocks: Any, work: Any, shares: Any, addresses: Any, n: int, count: int, most: int
) -> int:
    points, results, taken = addresses[:RUNS], addresses[RUNS:], 0
    x, g = work[0], work[len(work) - 1]
    scratch = x, x[len(x) // RUNS :]  # one for all loops, so that it stays in the cache
    while True:
        ended = False
        for lane in range(count):
            loop, outer, bound, tables, iterates, rows, counts = _read(blocks[lane * _CELLS :])
            for i in range(len(shares) if taken else 0):
                bound.shares[i] = shares[i, lane]
            if taken or not loop.state[WAITING]:
                updates(loop, outer, bound, tables, iterates, rows, counts, scratch, True)
            points[lane], results[lane] = loop.state[POINT], loop.state[RESULT]
            ended |= not loop.state[WAITING]
        if ended or taken == most:
            return taken
        for j in range(0, n, RUNS):
            interleave(points, x, j)
        call(gradient, x[: RUNS * n], g[: RUNS * n])
        for j in range(0, n, RUNS):
            separate(results, g, j)
        taken += 1
