"""Users' functions as routines, so that the compiled loop can call them."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from triga_lab.arrays import Vector
from triga_lab.kernels.compiler import address_of, kernel
from triga_lab.kernels.intrinsics import call_object
from triga_lab.kernels.routine import ROUTINE, Routine, slot

Function = Callable[[Vector], Any]


def python_routine(function: Function, inputs: int, outputs: int, name: str) -> Routine:
    """The loop takes the interpreter's lock for each call. The function's exceptions reach the caller."""
    given, made = np.zeros(inputs), np.zeros(outputs)

    def exchange() -> None:
        returned = function(given.copy())
        result = np.asarray(returned)
        if result.size != outputs or result.dtype.kind not in "biuf" or np.ma.is_masked(returned):
            found = (
                "masked entries"
                if np.ma.is_masked(returned)
                else f"shape {result.shape} and type {result.dtype}"
            )
            raise ValueError(f"{name} must return {outputs} real numbers, but returned {found}")
        made[:] = result.reshape(-1)

    return exchanging(exchange, given, made)


def exchanging(exchange: Callable[[], None], given: Vector, made: Vector) -> Routine:
    """A routine that writes its input to `given`, calls `exchange`, and takes its output from `made`."""
    return Routine(_python, len(made), np.array([id(exchange)], dtype=np.int64), given, made, keep=exchange)


def routine_maker(function: Function, size: int, name: str) -> Callable[[], Routine]:
    """Makes routines for a function from ℝ^size to itself. A Numba function runs without the interpreter."""
    if not is_jitted(function):
        return lambda: python_routine(function, size, size, name)
    complaint = f"{name} must return {size} numbers"

    @numba.njit(ROUTINE, nogil=True)
    def adapter(frame: Any, x: Any, out: Any) -> None:
        result = function(x.copy()).ravel()
        if len(result) != len(out):
            raise ValueError(complaint)
        for i in range(len(out)):
            out[i] = result[i]

    code = SimpleNamespace(address=address_of(adapter), dispatcher=adapter)
    return lambda: Routine(code, size)


@kernel(ROUTINE)
def _python(frame: Any, x: Any, out: Any) -> None:
    given, made = slot(frame, 1, np.float64), slot(frame, 2, np.float64)
    for i in range(len(x)):
        given[i] = x[i]
    call_object(slot(frame, 0, np.int64)[0])
    for i in range(len(out)):
        out[i] = made[i]
