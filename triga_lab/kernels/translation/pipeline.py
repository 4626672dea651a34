"""Numba's compiler, with one repair.

Its `yield` hands the caller a reference to the array, but takes that reference only if the variable is not
used again. Otherwise the array is freed while the generator still holds it.
"""

from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes


class _Lower(lowering.Lower):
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
