"""The loop that follows a compiled generator: it asks for each iterate, judges it, and keeps some."""

import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import types

from triga_lab.arrays import Indices, Rows, Vector
from triga_lab.kernels.compiler import FLOAT, INDICES, INT, ROWS, VECTOR, inlined, kernel
from triga_lab.kernels.intrinsics import ticks
from triga_lab.kernels.routine import Routine, call
from triga_lab.kernels.rules import JUDGE, RUNNING, Outcome, judged

# The cells in which a compiled oracle counts its calls and notes what was used, and its generator its end.
GRADIENTS, VALUES, PROXES, OUTERS, STEP, LIPSCHITZ, BOUNDS, OUTER_GRADIENT, OUTER_PROX, ENDED = range(10)
ROWS_TAKEN, BATCHES, ROW_COUNT, LOADED, CELLS = range(10, 15)
UNJUDGED, _ENDED = -1, Outcome.ENDED.value


class Block(NamedTuple):
    """`plain` updates that passed, and then one with the verdict `code`, unless that is RUNNING.

    `iterates` are the last two that passed, and the one after. `pairs` and `records` have a row for each
    update that was to be kept. One has its two iterates, end to end. The other has the gradients, the
    generator's share of `seconds`, and the logs up to then. `passed` is the last plain update's record.
    """

    plain: int
    code: int
    iterates: Rows
    pairs: Rows
    records: Rows
    passed: Vector
    seconds: float
    share: float  # of these, that the generator took


def follow(
    update: Routine,
    judge: partial[int],
    guard: Vector,
    pause: bool,
    horizon: float,
    cells: Indices,
    logs: Vector,
    start: tuple[Vector, Vector],
    count: int,
    keep: Indices,
) -> Block:
    """Make up to `count` updates. With `pause`, one that has read the step or L is left `UNJUDGED`.

    So is one that brings the epochs to the `horizon`. Once the method has taken a batch, the updates before
    that are only tested for overflow, and the block's last is left unjudged too.
    """
    n = len(start[0])
    iterates, pairs = np.array([*start, start[1]]), np.empty((len(keep), 2 * n))
    records = np.zeros((len(keep) + 1, 2 + len(logs)))
    numbers = (
        update.frame,
        cells,
        logs,
        count,
        int(pause),
        horizon,
        np.append(keep, 0),
        iterates,
        pairs,
        records,
    )
    loop, begun = _follow.compiled, time.perf_counter()
    plain, code, own, whole = loop(*judge.args, guard, *numbers)
    seconds, share = time.perf_counter() - begun, own / whole if whole else 1.0
    records[:, 1] = records[:, 1] / whole if whole else np.append(keep, count) / count
    iterates = iterates[(plain + np.arange(3)) % 3]
    return Block(plain, code, iterates, pairs, records[:-1], records[-1], seconds, share)


@inlined()
def epochs_in(cells: Any) -> float:
    return cells[GRADIENTS] + cells[ROWS_TAKEN] / cells[ROW_COUNT]


@inlined()
def _note(record: Any, gradients: float, own: int, logs: Any) -> None:
    record[0], record[1] = gradients, own
    for j in range(len(logs)):
        record[2 + j] = logs[j]


@kernel(
    types.UniTuple(INT, 4)(
        *JUDGE, VECTOR, INDICES, INDICES, VECTOR, INT, INT, FLOAT, INDICES, ROWS, ROWS, ROWS
    )
)
def _follow(
    gradient: Any,
    prox: Any,
    test: Any,
    work: Any,
    step: float,
    tol: float,
    guard: Any,
    update: Any,
    cells: Any,
    logs: Any,
    count: int,
    pause: int,
    horizon: float,
    keep: Any,
    iterates: Any,
    pairs: Any,
    records: Any,
) -> tuple[int, int, int, int]:
    n, kept, own, begun = iterates.shape[1], 0, 0, ticks()
    batched = cells[ROWS_TAKEN] > 0
    for i in range(count):
        x, x_next = iterates[(i + 1) % 3], iterates[(i + 2) % 3]
        start = ticks()
        call(update, x, x_next)
        own += ticks() - start
        if keep[kept] == i + 1:
            for j in range(n):
                pairs[kept, j], pairs[kept, n + j] = x[j], x_next[j]
            _note(records[kept], epochs_in(cells), own, logs)
            kept += 1
        if cells[ENDED]:
            return i, _ENDED, own, ticks() - begun
        relied_on_step = pause and (cells[STEP] or cells[LIPSCHITZ])
        ends_batches = i + 1 == count if batched else cells[ROWS_TAKEN] > 0  # or is the first to take one
        if relied_on_step or ends_batches or epochs_in(cells) >= horizon:
            return i, UNJUDGED, own, ticks() - begun
        if batched:
            code = judged(gradient, prox, test[:0], work, step, 0.0, guard, x, x_next)
        else:
            code = judged(gradient, prox, test, work, step, tol, guard, x, x_next)
        if code != RUNNING:
            return i, code, own, ticks() - begun
        _note(records[len(records) - 1], epochs_in(cells), own, logs)
    return count, RUNNING, own, ticks() - begun
