"""Numba's compiler, with what generators need of it: a sound `yield`, `itertools.count`, and `x or y`."""

import itertools
import operator
from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numba.core.errors import TypingError
from numba.extending import lower_builtin, overload

_NEVER = 2**62


@overload(itertools.count, strict=False)
def _count(start: Any = 0, step: Any = 1) -> Any:
    if not all(isinstance(one, int | types.Integer | types.Omitted) for one in (start, step)):
        raise TypingError("itertools.count takes integers here. Write float(k) where you need a float.")
    return lambda start=0, step=1: range(start, _NEVER if step > 0 else -_NEVER, step)


@overload(operator.truth, strict=False)
def _truth(value: Any) -> Any:
    """For `self.field or default`, where the field is a float or None."""
    if isinstance(value, types.Optional) and isinstance(value.type, types.Number):
        return lambda value: value is not None and value != 0
    return None


@lower_builtin(bool, types.Optional)
def _bool(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.compile_internal(builder, lambda value: operator.truth(value), signature, arguments)


class _Lower(lowering.Lower):
    """Numba's `yield` hands the caller a reference to the array, but has one to give only if the variable is
    not used again. Otherwise the array would be freed while the generator still holds it."""

    def lower_yield(self, retty: Any, inst: Any) -> Any:
        name = inst.value.name
        if name in self.generator_info.yield_points[inst.index].live_vars:
            self.incref(self.typeof(name), self.loadvar(name))
        return super().lower_yield(retty, inst)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "triga_lab_lowering"

    @property
    def lowering_class(self) -> type:
        return _Lower


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        position = [kind for kind, _ in manager.passes].index(typed_passes.NativeLowering)
        manager.passes[position] = _Lowering, "lowering, with a reference for each yield"
        manager.finalize()
        return [manager]
