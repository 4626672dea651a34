"""The oracle as compiled code sees it: a frame of routines, with the methods of `Oracle`."""

import functools
import keyword
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic, overload, overload_attribute, overload_method, register_jitable

from triga_lab.kernels.compiler import INT, VECTOR
from triga_lab.kernels.following import (
    BATCHES,
    BOUNDS,
    GRADIENTS,
    LIPSCHITZ,
    LOADED,
    OUTER_GRADIENT,
    OUTER_PROX,
    OUTERS,
    PROXES,
    ROW_COUNT,
    ROWS_TAKEN,
    STEP,
    VALUES,
    epochs_in,
)
from triga_lab.kernels.intrinsics import call, slot
from triga_lab.kernels.translation.objects import record_class, record_type

# The slots of its frame: routines, and then arrays.
# - A prox reads its step and ε from `given`. `constants` are s, L, the three of ω, and the L of one row.
# - `estimate` works once `load_rows` has run. It reads the address and the count of its rows from `batch`.
# - `pause` returns to Python for a moment, so that Ctrl-C can end even a loop that never yields.
# - `logs` has each logged value, and then the order in which each was first set, from 1.
# - `box` has the two bounds, or is empty.
ROUTINES: tuple[str, ...] = (
    "gradient",
    "value",
    "prox",
    "outer_gradient",
    "outer_value",
    "outer_prox",
    "resolvent",
    "pause",
)
ROUTINES += "estimate", "load_rows"
_GRADIENT, _VALUE, _PROX, _OUTER_GRADIENT, _OUTER_VALUE, _OUTER_PROX, _RESOLVENT, _PAUSE = range(8)
_ESTIMATE, _LOAD_ROWS, _CELLS, _GIVEN, _CONSTANTS, _LOGS, _BOX, _BATCH = range(8, 16)
_FRAME = 1 + 2 * (_BATCH + 1)  # its length


class Parts(NamedTuple):
    """The frame is given by its address. Numba would count references to an array at every call."""

    address: int
    size: int
    period: int  # the calls from one pause to the next
    has_prox: bool
    has_outer_prox: bool
    rng: Any


_Oracle = record_class("Oracle")
_TYPES = INT, INT, INT, types.boolean, types.boolean


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    return types.voidptr(INT), lambda _, builder, __, given: builder.inttoptr(given[0], cgutils.voidptr_t)


@register_jitable
def _integers(oracle: Any, position: int) -> Any:
    return slot(carray(_pointer(oracle.address), _FRAME, np.int64), position, np.int64)


@register_jitable
def _floats(oracle: Any, position: int) -> Any:
    return slot(carray(_pointer(oracle.address), _FRAME, np.int64), position, np.float64)


@functools.cache
def oracle_type(logged: tuple[str, ...], random: bool) -> Any:
    """Numba has no **keywords, so `log` is written out for the names that the generator may use."""
    assert all(name.isidentifier() and not keyword.iskeyword(name) for name in logged)
    lines = [f"def log(_oracle, {', '.join(f'{name}=None' for name in logged)}):", "    pass"]
    for i, name in enumerate(logged):
        lines += [f"    if {name} is not None:", f"        _log(_oracle, np.int64({i}), np.float64({name}))"]
    lines += [lines[0].replace("def log", "def typing"), "    return log"]
    exec("\n".join(lines), written := dict(globals()))
    kind = record_class("Oracle", _Oracle)
    overload_method(kind, "log")(written["typing"])
    rng = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType") if random else types.none
    return record_type(kind, dict(zip(Parts._fields, (*_TYPES, rng), strict=True)))


def _plain(x: Any) -> Any:
    """x as a writable, contiguous float64 vector."""


@overload(_plain, strict=False)
def _plain_typed(x: Any) -> Any:
    if not (isinstance(x, types.Array) and x.ndim == 1 and not isinstance(x.dtype, types.Complex)):
        raise TypingError(f"The oracle takes a real vector, not {x}.")
    return (lambda x: x) if x == VECTOR else (lambda x: x.astype(np.float64))


@register_jitable
def _apply(oracle: Any, routine: int, cell: int, x: Any, size: int) -> Any:
    if len(x) != oracle.size:
        raise ValueError("the x that the oracle was given does not have the problem's length")
    out = np.empty(size)
    call(_integers(oracle, routine), x, out)
    _integers(oracle, _CELLS)[cell] += 1
    if _integers(oracle, _CELLS)[cell] % oracle.period == 0:
        call(_integers(oracle, _PAUSE), x[:0], out[:0])
    return out


def _gradient(oracle: Any, x: Any, rows: Any) -> Any:
    """∇f(x), or its estimate from these rows."""


@overload(_gradient, strict=False)
def _gradient_typed(oracle: Any, x: Any, rows: Any) -> Any:
    def whole(oracle: Any, x: Any, rows: Any) -> Any:
        return _apply(oracle, np.int64(_GRADIENT), np.int64(GRADIENTS), x, oracle.size)

    def estimated(oracle: Any, x: Any, rows: Any) -> Any:
        _load_rows(oracle)
        indices, batch = np.empty(len(rows), np.int64), _integers(oracle, _BATCH)
        for i in range(len(indices)):
            indices[i] = rows[i]
        batch[1], batch[2] = indices.ctypes.data, len(indices)
        found = _apply(oracle, np.int64(_ESTIMATE), np.int64(BATCHES), x, oracle.size)
        _integers(oracle, _CELLS)[ROWS_TAKEN] += len(indices)  # which has kept them alive
        return found

    if isinstance(rows, types.NoneType | types.Omitted):
        return whole
    vector = isinstance(rows, types.List | types.UniTuple) or (
        isinstance(rows, types.Array) and rows.ndim == 1
    )
    if not (vector and isinstance(rows.dtype, types.Integer)):
        raise TypingError(f"The rows of oracle.gradient(x, rows) must be a vector of integers, not {rows}.")
    return estimated


@register_jitable
def _load_rows(oracle: Any) -> None:
    if _integers(oracle, _CELLS)[LOADED] == 0:
        nothing = _floats(oracle, _GIVEN)[:0]
        call(_integers(oracle, _LOAD_ROWS), nothing, nothing)


@register_jitable
def _give(oracle: Any, step: float, eps: float) -> None:
    if not 0 < step < np.inf:
        raise ValueError("the step that the oracle was given must be positive and finite")
    given = _floats(oracle, _GIVEN)
    given[0], given[1] = step, eps


@register_jitable
def _log(oracle: Any, position: int, value: float) -> None:
    logs = _floats(oracle, _LOGS)
    logs[position], ranks = value, logs[len(logs) // 2 :]
    if ranks[position] == 0:
        for rank in ranks:
            ranks[position] = max(ranks[position], rank)
        ranks[position] += 1


def _method(implementation: Callable[..., Any]) -> None:
    typing = functools.wraps(implementation)(lambda *given, **named: implementation)  # with its signature
    overload_method(_Oracle, implementation.__name__, strict=False)(typing)


def _attribute(implementation: Callable[..., Any]) -> None:
    overload_attribute(_Oracle, implementation.__name__, strict=False)(lambda _: implementation)


@_method
def gradient(oracle: Any, x: Any, rows: Any = None) -> Any:
    return _gradient(oracle, _plain(x), rows)


@_method
def value(oracle: Any, x: Any) -> Any:
    return _apply(oracle, np.int64(_VALUE), np.int64(VALUES), _plain(x), np.int64(1))[0]


@_method
def prox(oracle: Any, x: Any, step: Any, eps: Any = 0.0) -> Any:
    if not 0 <= eps < np.inf:
        raise ValueError("the eps of oracle.prox(x, step, eps) must be finite and at least 0")
    joint = eps > 0 and oracle.has_outer_prox
    if joint:
        _integers(oracle, _CELLS)[OUTERS] += 1
        _integers(oracle, _CELLS)[OUTER_PROX] = 1
    _give(oracle, step if joint or oracle.has_prox else 1.0, eps)
    return _apply(oracle, np.int64(_PROX), np.int64(PROXES), _plain(x), oracle.size)


@_method
def outer_value(oracle: Any, x: Any) -> Any:
    return _apply(oracle, np.int64(_OUTER_VALUE), np.int64(OUTERS), _plain(x), np.int64(1))[0]


@_method
def outer_gradient(oracle: Any, x: Any) -> Any:
    _integers(oracle, _CELLS)[OUTER_GRADIENT] = 1
    return _apply(oracle, np.int64(_OUTER_GRADIENT), np.int64(OUTERS), _plain(x), oracle.size)


@_method
def outer_prox(oracle: Any, x: Any, step: Any) -> Any:
    _integers(oracle, _CELLS)[OUTER_PROX] = 1
    _give(oracle, step, 0.0)
    return _apply(oracle, np.int64(_OUTER_PROX), np.int64(OUTERS), _plain(x), oracle.size)


@_method
def resolvent(oracle: Any, x: Any, step: Any) -> Any:
    _give(oracle, step, 0.0)
    found = _apply(oracle, np.int64(_RESOLVENT), np.int64(GRADIENTS), _plain(x), oracle.size)
    _integers(oracle, _CELLS)[GRADIENTS] -= 1  # the routine has counted its products
    return found


@_attribute
def step(oracle: Any) -> Any:
    _integers(oracle, _CELLS)[STEP] = 1
    return _floats(oracle, _CONSTANTS)[0]


@_attribute
def lipschitz(oracle: Any) -> Any:
    _integers(oracle, _CELLS)[LIPSCHITZ] = 1
    return _floats(oracle, _CONSTANTS)[1]


@_attribute
def outer_lipschitz(oracle: Any) -> Any:
    return _floats(oracle, _CONSTANTS)[2]


@_attribute
def outer_curvature(oracle: Any) -> Any:
    return _floats(oracle, _CONSTANTS)[3]


@_attribute
def outer_convexity(oracle: Any) -> Any:
    return _floats(oracle, _CONSTANTS)[4]


@_attribute
def rows(oracle: Any) -> Any:
    _load_rows(oracle)
    return _integers(oracle, _CELLS)[ROW_COUNT]


@_attribute
def row_lipschitz(oracle: Any) -> Any:
    _load_rows(oracle)
    return _floats(oracle, _CONSTANTS)[5]


@_attribute
def epochs(oracle: Any) -> Any:
    return epochs_in(_integers(oracle, _CELLS))


@_attribute
def bounds(oracle: Any) -> Any:
    box = _floats(oracle, _BOX)
    if len(box) == 0:
        return None
    _integers(oracle, _CELLS)[BOUNDS] = 1
    return box[: oracle.size].copy(), box[oracle.size :].copy()
