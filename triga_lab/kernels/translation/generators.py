"""Compile a method's generator, and make a routine that resumes it."""

import functools
import inspect
import keyword
import linecache
import operator
import re
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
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

_INSTEAD = {
    "choice": "For rng.choice, index with rng.integers or rng.permutation.",
    "liveness info": "In the place of while True, write for k in itertools.count(1).",
    ":=": "Write that assignment as a statement of its own.",
    r"itertools\.(?!count)": "Of itertools only count is compiled. Write a loop over range.",
    "DICT_MERGE|CALL_FUNCTION_EX": "Write the keywords out, as in oracle.log(name=value).",
    "yield from|YIELD_FROM": "For yield from, write a loop that yields.",
    "setattr|set attribute": "Keep what changes in local variables, not in self.",
}


class Translation(NamedTuple):
    """From the oracle's parts, its cells and x, `start` makes the routine that writes each next iterate."""

    start: Callable[[Parts, Any, Any], Routine]
    logged: tuple[str, ...]
    random: bool


def translate(method: Any, function: FunctionType, name: str) -> Translation:
    """Compiles, unless this process has done so for fields of the same types."""
    functions: list[FunctionType] = []
    fields = typed_object(method, function, functions)
    for inner in filter(inspect.isgeneratorfunction, functions[1:]):
        reason = f"{inner.__name__} is a second generator, which is not supported. Move its loop to iterate."
        raise TypeError(_refusal(name, inner.__code__.co_filename, inner.__code__.co_firstlineno, reason))
    codes = [code for one in functions for code in codes_in(one.__code__)]
    named = {word for code in codes for word in code.co_names}
    # The names of a call's keywords are a tuple among the code's constants.
    words = [word for code in codes for one in code.co_consts if isinstance(one, tuple) for word in one]
    keywords = [
        one for one in words if isinstance(one, str) and one.isidentifier() and not keyword.iskeyword(one)
    ]
    logged, random = tuple(dict.fromkeys(keywords)) if "log" in named else (), "rng" in named
    signature = fields.type, oracle_type(logged, random), VECTOR
    begin, resume = _compiled(tuple(map(jitted, functions)), signature, name)

    def start(oracle: Parts, cells: Any, x: Any) -> Routine:
        generator = begin(fields.value, oracle, x)
        address = np.array([id(generator)], dtype=np.int64)
        return Routine(resume, len(x), address, cells, keep=generator)

    return Translation(start, logged, random)


@functools.cache
def _compiled(dispatchers: tuple[Any, ...], signature: tuple[Any, ...], name: str) -> tuple[Any, Any]:
    """The first of the `dispatchers` is the generator, and the others are what it may call."""
    dispatcher = dispatchers[0]

    def compile_both() -> tuple[Any, Any]:
        print(
            f"triga_lab: compiling {name}. It takes some seconds, and is not timed.",
            file=sys.stderr,
            flush=True,
        )
        try:
            begin = dispatcher.compile(signature)
        except Exception as error:  # not all of Numba's refusals are NumbaErrors
            raise TypeError(_explanation(name, dispatcher.py_func, error)) from None
        for result in (result for one in dispatchers for result in one.overloads.values()):
            _check_powers(name, result)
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


def _check_powers(name: str, result: Any) -> None:
    """Numba's power of two integers is an integer of 64 bits. So k ** -1 would be 0, and k ** 4 overflow."""
    for step, signature in result.type_annotation.calltypes.items():
        binary = getattr(step, "op", None) in ("binop", "inplace_binop")
        power = binary and step.fn in (operator.pow, operator.ipow)
        if power and isinstance(signature.return_type, types.Integer) and step.static_rhs not in (0, 1, 2):
            reason = "Numba's power of two integers is an integer, unlike Python's. Write float(k) ** p."
            raise TypeError(_refusal(name, step.loc.filename, step.loc.line, reason))


def _explanation(name: str, function: FunctionType, error: Exception) -> str:
    """Of Numba's pages, the user's innermost line and the innermost reason."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    places = re.findall(r'File "([^"]+)", line (\d+)', text) + re.findall(r"(\S+) \((\d+)\)", text)
    libraries = sysconfig.get_path("purelib"), str(Path(__file__).parent)
    own = [(file, int(line)) for file, line in places if not str(Path(file).resolve()).startswith(libraries)]
    file, line = next(iter(own), (function.__code__.co_filename, function.__code__.co_firstlineno))
    lines = [one.strip(" >") for one in text.splitlines()]
    lines = [one for one in lines if one and "Failed in nopython" not in one]
    inner = [lines[i + 1] for i, one in enumerate(lines[:-1]) if one.endswith("specific error:")]
    reason = inner[-1].removeprefix("TypingError: ") if inner else " ".join(lines[:2]).split(" During:")[0]
    reason = reason.split(" File ")[0][:240]
    source = linecache.getline(file, line)
    hints = [hint for pattern, hint in _INSTEAD.items() if re.search(pattern, reason + source)]
    return _refusal(name, file, line, " ".join([f"Numba says: {reason.rstrip('.')}.", *hints]))


def _refusal(name: str, file: str, line: int, reason: str) -> str:
    source = linecache.getline(file, line).strip()
    return (
        f"method: {name} cannot be compiled at {file}, line {line}:\n    {source}\n{reason}\n"
        "Change that line, or remove @compiled to run it in Python."
    )
