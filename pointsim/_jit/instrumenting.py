"""The code that a kernel gains for the sake of its author: checks on indices, their places, and `print`.

A failed check tells the host, and returns with an error. So does each caller in turn, which gives the line of its call.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler, lowering, typed_passes
from numba.core.callconv import RETCODE_EXC
from numba.core.compiler_machinery import register_pass
from numba.extending import intrinsic

from pointsim._jit import host

_WHOLE, _REAL = ir.IntType(64), ir.DoubleType()


def text_constant(context: Any, builder: Any, text: str) -> Any:
    return context.insert_const_string(builder.module, text)


def tell(builder: Any, what: int, text: Any, whole: Any = None, length: Any = None, real: Any = None) -> None:
    kind = ir.FunctionType(ir.VoidType(), [_WHOLE, cgutils.voidptr_t, _WHOLE, _WHOLE, _REAL])
    function = cgutils.get_or_insert_function(builder.module, kind, host.SYMBOL)
    builder.call(function, [_WHOLE(what), text, whole or _WHOLE(0), length or _WHOLE(0), real or _REAL(0)])


def return_with_place(context: Any, builder: Any) -> None:
    kernel, place = getattr(builder, "place", (None, None))
    if place is not None:
        tell(builder, host.PLACE, text_constant(context, builder, f"{kernel} {place.filename}"), _WHOLE(place.line))
    builder.ret(RETCODE_EXC)


class _PlacedLower(lowering.Lower):  # type: ignore[misc]
    def lower_inst(self, inst: Any) -> None:
        self.builder.place = self.func_ir.func_id.func_name, inst.loc
        super().lower_inst(inst)


@register_pass(mutates_CFG=True, analysis_only=False)
class _PlacedLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "pointsim_lowering"
    lowering_class = _PlacedLower


class PlacedCompiler(compiler.CompilerBase):  # type: ignore[misc]
    """numba's own pipeline, in which the builder knows the line that it is working on."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_PlacedLowering if each is typed_passes.NativeLowering else each, name) for each, name in manager.passes
        ]
        manager.finalize()
        return [manager]


@intrinsic(prefer_literal=True)
def kernel_print(_: Any, *given: Any) -> Any:
    """`print`, of numbers and fixed texts."""
    if not all(isinstance(each, types.StringLiteral | types.Integer | types.Float | types.Boolean) for each in given):
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for kind, value in zip(given, cgutils.unpack_tuple(builder, args[0], len(given)), strict=True):
            is_text = isinstance(kind, types.StringLiteral)
            text = text_constant(context, builder, kind.literal_value if is_text else "")
            if is_text:
                tell(builder, host.TEXT, text)
            elif isinstance(kind, types.Float):
                tell(builder, host.REAL, text, real=context.cast(builder, value, kind, types.float64))
            else:
                what = host.TRUTH if isinstance(kind, types.Boolean) else host.WHOLE
                tell(builder, what, text, context.cast(builder, value, types.unliteral(kind), types.int64))
        tell(builder, host.NEWLINE, text_constant(context, builder, ""))
        return context.get_dummy_value()

    return types.none(types.StarArgTuple.from_types(given)), lower
