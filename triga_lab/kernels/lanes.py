"""A number for each of eight runs, as one LLVM vector. LLVM splits it into whatever the processor has.

A vector *in lanes* holds eight runs' vectors, interleaved. Seen through `in_lanes`, its items add and
scale like numbers, so the source of a product serves for one run and for eight, with the same bits.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from triga_lab.kernels.compiler import FLOAT, INDICES, INT, VECTOR

RUNS = 8
_VECTOR = ir.VectorType(ir.DoubleType(), RUNS)


class _Lanes(types.Type):
    """A number converts to it, by standing in every lane."""

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if other == FLOAT else None

    def unify(self, _: Any, other: Any) -> Any:
        return self if other == FLOAT else None


_LANES = _Lanes("lanes")
_ARRAY = types.Array(_LANES, 1, "C")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffled(builder: Any, a: Any, b: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), RUNS), places))


@lower_cast(types.Float, _Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return _shuffled(builder, first, first, [0] * RUNS)


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typing(_: Any) -> Any:
        return lambda a, b: _LANES if {a, b} in ({_LANES}, {_LANES, FLOAT}) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        a, b = (context.cast(builder, value, kind, _LANES) for value, kind in pairs)
        return getattr(builder, instruction)(a, b, flags=("contract",))

    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes)):
        lower_builtin(operation, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def in_lanes(_: Any, vector: Any) -> Any:
    """The same memory, with one item for every eight numbers. It must start on a cache line."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = context.make_array(VECTOR)(context, builder, arguments[0])
        array, integer = context.make_array(_ARRAY)(context, builder), given.nitems.type
        data, width = builder.bitcast(given.data, _VECTOR.as_pointer()), integer(8 * RUNS)
        length = builder.udiv(given.nitems, integer(RUNS))
        populate_array(array, data=data, shape=[length], strides=[width], itemsize=width, meminfo=None)
        return array._getvalue()

    return _ARRAY(VECTOR), generate


@intrinsic
def least_magnitude(_: Any, least: Any, value: Any) -> Any:
    """In each lane, |value| if that is below `least`, and else `least`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        magnitude = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{RUNS}f64")
        size = builder.call(magnitude, arguments[1:])
        return builder.select(builder.fcmp_ordered("<", size, arguments[0]), size, arguments[0])

    return _LANES(_LANES, _LANES), generate


def _transposition(inward: bool) -> Any:
    """Copies entries j to j + 7 between the eight vectors at `addresses` and a vector in lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = context.make_array(INDICES)(context, builder, arguments[0]).data
        data = context.make_array(VECTOR)(context, builder, arguments[1]).data
        j, pointer = arguments[2], _VECTOR.as_pointer()
        starts = [builder.load(builder.gep(addresses, [j.type(i)])) for i in range(RUNS)]
        apart = [builder.inttoptr(builder.add(at, builder.mul(j, j.type(8))), pointer) for at in starts]
        first = builder.gep(builder.bitcast(data, pointer), [j])
        together = [builder.gep(first, [j.type(i)]) for i in range(RUNS)]
        sources, targets = (apart, together) if inward else (together, apart)
        rows = [builder.load(source) for source in sources]
        for bit in (1, 2, 4):  # each exchanges one bit of the row's number with that of the column's
            low = [RUNS + column - bit if column & bit else column for column in range(RUNS)]
            high = [place + bit for place in low]
            rows = [
                _shuffled(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(RUNS)
            ]
        for row, target in zip(rows, targets, strict=True):
            builder.store(row, target)
        return context.get_dummy_value()

    return intrinsic(lambda _, addresses, lanes, j: (types.none(INDICES, VECTOR, INT), generate))


interleave, separate = _transposition(True), _transposition(False)
