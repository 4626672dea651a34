"""A sum of routines, whose terms several threads can share.

Each term has an output of its own, and the outputs are added in order, so the bits do not depend on
the number of threads. Helpers are ordinary threads that spin while a block of updates lasts: a term
takes tens of microseconds, too few to wake a sleeping thread for. None outlives its block, so a
fork is safe. The caller takes over any term that its helper has not begun.
"""

import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba import types

from triga_lab.kernels.compiler import INDICES, INT, inlined, kernel
from triga_lab.kernels.intrinsics import acquire, exchange, give_way, release
from triga_lab.kernels.routine import ROUTINE, Routine, aligned, call, padded, slot

_INPUT, _BOARD, _OUTPUTS, _TERMS = range(4)  # slots
_THREADS, _SIZE, _LINE = 0, 1, 16  # the board's first cells, and the distance between the terms' cells
_IDLE, _POSTED, _TAKEN = range(3)
_PATIENCE = 4096  # spins, after which a thread offers its core to another


def available_threads() -> int:
    """The cores of this process, within the limits that launchers and users set for such libraries."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limits = [
        os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")
    ]
    return max(1, min([cores, *(int(limit) for limit in limits if limit.isdigit())]))


class Sum(Routine):
    def __init__(self, terms: Sequence[Routine]):
        self.parts = len(terms)
        self._board = aligned(_LINE * (len(terms) + 1)).view(np.int64)
        self._board[[_THREADS, _SIZE]] = 1, terms[0].size
        outputs = aligned(len(terms), padded(terms[0].size))
        super().__init__(_sum, terms[0].size, np.empty(0), self._board, outputs, *terms)

    @contextmanager
    def shared(self, threads: int) -> Iterator[list[float]]:
        """Use this many threads for the duration. The list then holds the CPU seconds of each helper."""
        seconds: list[float] = []
        help_out = _help.compiled

        def helper(number: int) -> None:
            help_out(self.frame, number, threads)
            seconds.append(time.thread_time())

        helpers = [threading.Thread(target=helper, args=(i,), daemon=True) for i in range(1, threads)]
        try:
            self._board[_THREADS] = threads
            for thread in helpers:
                thread.start()
            yield seconds
        finally:
            self._board[_THREADS] = 1
            for thread in helpers:
                if thread.ident:
                    thread.join()


@inlined()
def _count(frame: Any) -> int:
    return len(slot(frame, _BOARD, np.int64)) // _LINE - 1


@inlined()
def _operands(frame: Any, term: int) -> Any:
    """A term's frame, input and output."""
    outputs = slot(frame, _OUTPUTS, np.float64)
    start = term * (len(outputs) // _count(frame))
    out = outputs[start : start + slot(frame, _BOARD, np.int64)[_SIZE]]
    return slot(frame, _TERMS + term, np.int64), slot(frame, _INPUT, np.float64), out


@inlined()
def _take(frame: Any, term: int) -> bool:
    """Compute a term, if it is posted and no other thread is first."""
    board, cell = slot(frame, _BOARD, np.int64), _LINE * (term + 1)
    if acquire(board, cell) != _POSTED or not exchange(board, cell, _POSTED, _TAKEN):
        return False
    call(*_operands(frame, term))
    release(board, cell, _IDLE)
    return True


@inlined()
def _spin(spins: int) -> int:
    if spins % _PATIENCE == _PATIENCE - 1:
        give_way()
    return spins + 1


@kernel(ROUTINE)
def _sum(frame: Any, x: Any, out: Any) -> None:
    board, terms = slot(frame, _BOARD, np.int64), _count(frame)
    frame[1 + 2 * _INPUT], frame[2 + 2 * _INPUT] = x.ctypes.data, len(x)
    own = terms // board[_THREADS]
    for term in range(own, terms):
        release(board, _LINE * (term + 1), _POSTED)
    for term in range(own):
        call(*_operands(frame, term))
    for term in range(terms - 1, own - 1, -1):
        _take(frame, term)

    for term in range(terms):
        spins = 0
        while acquire(board, _LINE * (term + 1)) != _IDLE:
            spins = _spin(spins)
        part = _operands(frame, term)[2]
        for j in range(len(out)):
            out[j] = out[j] + part[j] if term else part[j]


@kernel(types.none(INDICES, INT, INT))
def _help(frame: Any, number: int, threads: int) -> None:
    board, terms, spins = slot(frame, _BOARD, np.int64), _count(frame), 0
    while acquire(board, _THREADS) > 1:
        for term in range(terms * number // threads, terms * (number + 1) // threads):
            spins = 0 if _take(frame, term) else _spin(spins)
