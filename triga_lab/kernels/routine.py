"""The one interface between compiled parts: a routine maps a vector to a vector.

Matrix layouts, losses, gradients and proximal maps are all routines, joined at run time through
their addresses. So the loop is compiled once, whatever it is given to run.

A routine's kernel is `f(frame, x, out)`. The frame holds the kernel's address, then the address and
length of each array that it works with.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import types

from triga_lab.arrays import Rows, Vector
from triga_lab.kernels.compiler import INDICES, ROUTINE, ROWS, Kernel, kernel
from triga_lab.kernels.intrinsics import call, slot

_NO_BYTES = ctypes.c_char * 0


def _address(array: Any) -> int:
    """`array.ctypes.data` takes five times as long, which a short run feels."""
    return ctypes.addressof(_NO_BYTES.from_buffer(array)) if array.flags.carray else array.ctypes.data


class Routine:
    """A kernel bound to its arrays and inner routines, which it keeps alive."""

    entrywise = False  # whether it maps each entry by itself, and may be given only the first few

    def __init__(self, code: Kernel | Any, size: int, *slots: "np.ndarray | Routine", keep: Any = None):
        self.size = size  # of the output
        self._alive = (code, slots, keep)
        cells = [code.address]
        for content in slots:
            array = content.frame if isinstance(content, Routine) else content
            cells += [_address(array), array.size]
        self.frame: np.ndarray = np.array(cells, dtype=np.int64)

    def __call__(self, x: Vector) -> Vector:
        return self.each(x[np.newaxis])[0]

    def bound(self) -> Callable[[Vector, Vector], None]:
        """The quickest call, as a function of (x, out). Both must be plain writable float64 vectors."""
        return partial(_once.compiled, self.frame)

    def each(self, rows: Rows) -> Rows:
        """Apply the routine to every row."""
        out = np.empty((len(rows), self.size))
        plain = rows.flags.carray and rows.dtype == np.float64
        _each(self.frame, rows if plain else np.array(rows, np.float64, order="C"), out)
        return out

    def __reduce__(self) -> Any:
        raise TypeError("a Routine holds addresses of this process and cannot be copied or pickled")


@kernel(ROUTINE)
def _once(frame: Any, x: Any, out: Any) -> None:
    call(frame, x, out)


@kernel(types.none(INDICES, ROWS, ROWS))
def _each(frame: Any, rows: Any, out: Any) -> None:
    for i in range(len(rows)):
        call(frame, rows[i], out[i])


@kernel(ROUTINE)
def _chain(frame: Any, x: Any, out: Any) -> None:
    between = slot(frame, 2, np.float64)
    call(slot(frame, 0, np.int64), x, between)
    call(slot(frame, 1, np.int64), between, out)


def chain(first: Routine, *others: Routine) -> Routine:
    """The routines applied one after the other."""
    for second in others:
        first = Routine(_chain, second.size, first, second, aligned(first.size))
    return first


def in_place(first: Routine, second: Routine) -> Routine:
    """As `chain`, for a second routine that may write over its input."""
    return Routine(_in_place, second.size, first, second)


@kernel(ROUTINE)
def _in_place(frame: Any, x: Any, out: Any) -> None:
    call(slot(frame, 0, np.int64), x, out)
    call(slot(frame, 1, np.int64), out, out)


@kernel(ROUTINE)
def _joined(frame: Any, x: Any, out: Any) -> None:
    edges = slot(frame, 0, np.int64)
    for i in range(len(edges) - 1):
        call(slot(frame, 1 + i, np.int64), x, out[edges[i] : edges[i + 1]])


def joined(routines: Sequence[Routine]) -> Routine:
    """The outputs of the routines, end to end."""
    edges = np.cumsum([0, *(routine.size for routine in routines)], dtype=np.int64)
    return Routine(_joined, int(edges[-1]), edges, *routines)


def bundle(slots: Sequence["np.ndarray | Routine"]) -> Routine:
    """A frame with a slot for each of them, for code that picks one. It cannot be called itself."""
    return Routine(SimpleNamespace(address=0), 0, *slots)


@kernel(ROUTINE)
def _window(frame: Any, x: Any, out: Any) -> None:
    edges = slot(frame, 0, np.int64)
    call(slot(frame, 1, np.int64), x[edges[0] : edges[1]], out)


def window(routine: Routine, part: slice) -> Routine:
    """The routine applied to a part of the input."""
    return Routine(_window, routine.size, np.array([part.start, part.stop], dtype=np.int64), routine)


def aligned(*shape: int) -> Any:
    """Zeros that start on a cache line, with their pages already touched."""
    size = math.prod(shape)
    memory = np.empty(size + 7)
    memory.fill(0.0)
    start = -_address(memory) % 64 // 8
    return memory[start : start + size].reshape(shape)


def padded(n: int) -> int:
    """The length of a row that holds n numbers in whole cache lines."""
    return -(-n // 8) * 8
