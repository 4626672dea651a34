"""Instructions that Numba does not offer. They are plain LLVM, so they suit any processor."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from triga_lab.kernels.compiler import FLOAT, INDICES, INT, ROUTINE

give_way = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


@intrinsic
def slot(_: Any, frame: Any, position: Any, dtype: Any) -> Any:
    """The array that was given to `Routine` at this position. An inner routine is its int64 frame."""
    array_type = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells, place = context.make_array(INDICES)(context, builder, arguments[0]).data, arguments[1]
        cells = builder.gep(cells, [builder.add(place, place)])
        address, length = (builder.load(builder.gep(cells, [place.type(i)])) for i in (1, 2))
        array = context.make_array(array_type)(context, builder)
        item = context.get_data_type(dtype.dtype)
        width = context.get_constant(types.intp, context.get_abi_sizeof(item))
        data = builder.inttoptr(address, item.as_pointer())
        populate_array(array, data=data, shape=[length], strides=[width], itemsize=width, meminfo=None)
        return array._getvalue()

    return array_type(INDICES, INT, dtype), generate


@intrinsic
def call(_: Any, frame: Any, x: Any, out: Any) -> Any:
    """Run the routine that `frame` describes. Its exceptions reach the caller."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        address = builder.load(context.make_array(INDICES)(context, builder, arguments[0]).data)
        function = builder.inttoptr(
            address, convention.get_function_type(types.none, ROUTINE.args).as_pointer()
        )
        status, _ = convention.call_function(builder, function, types.none, ROUTINE.args, arguments)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return ROUTINE, generate


@intrinsic
def call_object(_: Any, address: Any) -> Any:
    """Call the Python object at this address without arguments. Its exceptions reach the caller."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        result = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), [])
        python.decref(result)
        python.gil_release(lock)
        with builder.if_then(cgutils.is_null(builder, result), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(INT), generate


@intrinsic
def power_of_two(_: Any, rounded: Any) -> Any:
    """2ⁿ, for the integer n in the low bits of `rounded`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(INT)
        exponent = builder.add(builder.bitcast(arguments[0], integer), integer(1023))
        return builder.bitcast(builder.shl(exponent, integer(52)), arguments[0].type)

    return FLOAT(FLOAT), generate


@intrinsic
def ticks(_: Any) -> Any:
    """The processor's counter of time, in units of its own. It is 0 where there is none."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.readcyclecounter"), [])

    return INT(), generate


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
