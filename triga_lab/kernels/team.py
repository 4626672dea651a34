"""A sum of routines, whose terms several threads can share.

Each term has an output of its own, and the outputs are added in order, so the bits do not depend on
the number of threads. Helpers are ordinary threads that spin while a block of updates lasts: a term
takes tens of microseconds, too few to wake a sleeping thread for. None outlives its block, so a
fork is safe. A thread that is done with its own terms takes those that others have not begun.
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
from triga_lab.kernels.intrinsics import acquire, exchange, give_way, prefetch, release
from triga_lab.kernels.routine import ROUTINE, Routine, aligned, call, padded, slot
from triga_lab.kernels.vectors import update

_INPUT, _TOTAL, _BOARD, _OUTPUTS, _TERMS = range(5)  # slots
_THREADS, _LINE = 0, 16  # the board's first cell, and the distance between the terms' cells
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
    def __init__(self, terms: Sequence[Routine], shareable: bool = False):
        self.parts = len(terms) if shareable else 1  # the most threads that it pays to use
        self._board = aligned(_LINE * (len(terms) + 1)).view(np.int64)
        self._board[_THREADS] = 1
        outputs = aligned(len(terms) - 1, padded(terms[0].size))  # the first term writes the total itself
        super().__init__(_sum, terms[0].size, np.empty(0), np.empty(0), self._board, outputs, *terms)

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
    outputs, out = slot(frame, _OUTPUTS, np.float64), slot(frame, _TOTAL, np.float64)
    if term:
        start = (term - 1) * (len(outputs) // (_count(frame) - 1))
        out = outputs[start : start + len(out)]
    return slot(frame, _TERMS + term, np.int64), slot(frame, _INPUT, np.float64), out


@inlined()
def _fetch(x: Any, out: Any) -> None:
    """Bring both vectors from the caller's core in order, not at random as a product meets them."""
    for j in range(0, len(x), 8):
        prefetch(x, j)
    for j in range(len(out)):
        out[j] = 0.0


@inlined()
def _work(frame: Any, number: int, threads: int) -> None:
    """Compute the posted terms that no other thread takes first: this thread's own, whose data is in
    its cache, and then the others from their far end."""
    board, terms = slot(frame, _BOARD, np.int64), _count(frame)
    first, stop = terms * number // threads, terms * (number + 1) // threads
    for turn in range(terms):
        term = first + turn if first + turn < stop else (stop - 1 - turn + terms) % terms
        cell = _LINE * (term + 1)
        if acquire(board, cell) == _POSTED and exchange(board, cell, _POSTED, _TAKEN):
            routine, x, out = _operands(frame, term)
            if number:
                _fetch(x, out)
            call(routine, x, out)
            release(board, cell, _IDLE)


@inlined()
def _spin(spins: int) -> int:
    if spins % _PATIENCE == _PATIENCE - 1:
        give_way()
    return spins + 1


@kernel(ROUTINE)
def _sum(frame: Any, x: Any, out: Any) -> None:
    board, terms = slot(frame, _BOARD, np.int64), _count(frame)
    frame[1 + 2 * _INPUT], frame[2 + 2 * _INPUT] = x.ctypes.data, len(x)
    frame[1 + 2 * _TOTAL], frame[2 + 2 * _TOTAL] = out.ctypes.data, len(out)
    for term in range(terms):
        release(board, _LINE * (term + 1), _POSTED)
    _work(frame, 0, board[_THREADS])

    for term in range(terms):
        spins = 0
        while acquire(board, _LINE * (term + 1)) != _IDLE:
            spins = _spin(spins)
        if term:
            update(out, 1.0, _operands(frame, term)[2], 1.0)


@kernel(types.none(INDICES, INT, INT))
def _help(frame: Any, number: int, threads: int) -> None:
    board, spins = slot(frame, _BOARD, np.int64), 0
    own = _LINE * (_count(frame) * (number + 1) // threads)  # its last term, posted after its others
    while acquire(board, _THREADS) > 1:
        if acquire(board, own) == _POSTED:
            _work(frame, number, threads)
        spins = _spin(spins)
