"""Instructions that Numba does not offer. They are plain LLVM, so they suit any processor."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from triga_lab.kernels.compiler import INDICES, INT

give_way = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """To the item of the first argument whose index is the second."""
    return builder.gep(
        context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]]
    )


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an item to be brought to the second-level cache. The index may lie beyond the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        address = builder.bitcast(_pointer(context, builder, signature, arguments), cgutils.voidptr_t)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(2), flag(1)])
        return context.get_dummy_value()

    return types.none(array, INT), generate


@intrinsic
def acquire(_: Any, cells: Any, index: Any) -> Any:
    """Read a cell, and see all that its writer wrote before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_pointer(context, builder, signature, arguments), "acquire", 8)

    return INT(INDICES, INT), generate


@intrinsic
def release(_: Any, cells: Any, index: Any, value: Any) -> Any:
    """Write a cell after all earlier writes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store_atomic(arguments[2], _pointer(context, builder, signature, arguments), "release", 8)
        return context.get_dummy_value()

    return types.none(INDICES, INT, INT), generate


@intrinsic
def exchange(_: Any, cells: Any, index: Any, old: Any, new: Any) -> Any:
    """Replace `old` in a cell by `new`, and say whether this thread was the one that did."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(pointer, *arguments[2:], "acq_rel", "acquire"), 1)

    return types.boolean(INDICES, INT, INT, INT), generate
