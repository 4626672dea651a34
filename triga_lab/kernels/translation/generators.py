"""Compile a method's generator, and make a routine that resumes it."""

import functools
import keyword
import sys
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from triga_lab.kernels.clocks import untimed
from triga_lab.kernels.compiler import ROUTINE, VECTOR, address_of
from triga_lab.kernels.following import ENDED
from triga_lab.kernels.routine import Routine, slot
from triga_lab.kernels.translation.objects import codes_in, jitted, typed_object
from triga_lab.kernels.translation.oracle import Parts, oracle_type
from triga_lab.kernels.translation.refusals import check_functions, check_operations, explanation


class Translation(NamedTuple):
    """From the oracle's parts, its cells and x, `start` makes the routine that writes each next iterate."""

    start: Callable[[Parts, Any, Any], Routine]
    logged: tuple[str, ...]
    random: bool


def translate(method: Any, function: FunctionType, name: str, *state: Any) -> Translation:
    """Compiles, unless this process has done so for fields, and a `state`, of the same types."""
    functions: list[FunctionType] = []
    fields = typed_object(method, function, functions)
    more = [typed_object(one, function, []) for one in state]
    codes = [code for one in functions for code in codes_in(one.__code__)]
    named = {word for code in codes for word in code.co_names}
    # The names of a call's keywords are a tuple among the code's constants.
    words = [word for code in codes for one in code.co_consts if isinstance(one, tuple) for word in one]
    keywords = [
        one for one in words if isinstance(one, str) and one.isidentifier() and not keyword.iskeyword(one)
    ]
    logged, random = tuple(dict.fromkeys(keywords)) if "log" in named else (), "rng" in named
    signature = fields.type, oracle_type(logged, random), VECTOR, *(one.type for one in more)
    begin, resume = _compiled(tuple(map(jitted, functions)), signature, name)

    def start(oracle: Parts, cells: Any, x: Any) -> Routine:
        generator = begin(fields.value, oracle, x, *(one.value for one in more))
        address = np.array([id(generator)], dtype=np.int64)
        return Routine(resume, len(x), address, cells, keep=generator)

    return Translation(start, logged, random)


@functools.cache
def _compiled(dispatchers: tuple[Any, ...], signature: tuple[Any, ...], name: str) -> tuple[Any, Any]:
    """The first of the `dispatchers` is the generator, and the others are what it may call."""
    dispatcher = dispatchers[0]
    check_functions(name, dispatcher.py_func, [other.py_func for other in dispatchers[1:]])

    def compile_both() -> tuple[Any, Any]:
        print(
            f"triga_lab: compiling {name}. It takes some seconds, and is not timed.",
            file=sys.stderr,
            flush=True,
        )
        try:
            begin = dispatcher.compile(signature)
        except Exception as error:  # not all of Numba's refusals are NumbaErrors
            raise TypeError(explanation(name, dispatcher.py_func, error)) from None
        for result in (result for one in dispatchers for result in one.overloads.values()):
            check_operations(name, result)
        return begin, _resumer(dispatcher.overloads[signature].signature.return_type, name)

    return untimed(compile_both)


def _resumer(generator: Any, name: str) -> Any:
    """The kernel of a routine. It calls what Python's `next` would, on the state in Python's own object."""
    yielded = generator.yield_type
    if not (isinstance(yielded, types.Array) and yielded.ndim == 1) or isinstance(
        yielded.dtype, types.Complex
    ):
        raise TypeError(f"method: what {name} yields must be a real vector, but is {yielded}")
    complaint = f"method: what {name} yields must have the problem's length"

    @intrinsic
    def advance(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            holder = builder.inttoptr(arguments[0], cgutils.voidptr_t)
            state = context.get_generator_state(builder, holder, context.get_value_type(generator))
            resume = context.get_generator_impl(generator)
            status, value = resume(context, builder, yielded(generator), [state])
            context.add_linking_libs(resume.libs)
            with builder.if_then(
                builder.and_(status.is_error, builder.not_(status.is_stop_iteration)), False
            ):
                context.call_conv.return_status_propagate(builder, status)
            value = builder.select(status.is_ok, value, value.type(None))
            return context.make_tuple(builder, signature.return_type, [status.is_ok, value])

        return types.Tuple([types.boolean, yielded])(address), generate

    @numba.njit(ROUTINE)
    def kernel(frame: Any, x: Any, out: Any) -> None:
        running, iterate = advance(slot(frame, 0, np.int64)[0])
        if not running:
            slot(frame, 1, np.int64)[ENDED] = 1
        elif len(iterate) != len(out):
            raise ValueError(complaint)
        for i in range(len(iterate)):
            out[i] = iterate[i]

    return SimpleNamespace(address=address_of(kernel), dispatcher=kernel)
