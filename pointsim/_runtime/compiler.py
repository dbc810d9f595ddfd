"""From Python functions to one piece of machine code.

numba optimises and assembles every function on its own, and again inside each caller. Here it only types and
lowers each one; the pieces are then linked and optimised once. This module and `structs` hold all that pointsim
needs of numba's internals.
"""

import ctypes
import json
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from pointsim._errors import InputError

_C_TYPES: dict[str, Any] = {
    "bool": ctypes.c_bool,
    "float32": ctypes.c_float,
    "float64": ctypes.c_double,
    **{f"{sign}int{bits}": getattr(ctypes, f"c_{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)},
}


class _Piece(JITCodeLibrary):  # type: ignore[misc]
    """The unoptimised LLVM form of one function."""

    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module


class Lowered(NamedTuple):
    signature: Any
    symbol: str
    piece: _Piece


def lower(function: Callable[..., Any], arguments: tuple[Any, ...], inline: bool) -> Lowered:
    """Type and lower a function. Other functions can then call it under the key `Lowered.symbol`."""
    flags, context = compiler.Flags(), cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
    piece = _Piece(context.codegen(), function.__name__)
    try:
        result = compiler.compile_extra(cpu_target.typing_context, context, function, arguments, None, flags, {}, piece)
    except numba.core.errors.NumbaError as error:  # ours passes through the callers, which would each wrap numba's
        raise InputError(f"numba cannot compile the kernel {function.__name__}. {error}") from None
    symbol = result.fndesc.llvm_func_name
    if not inline:
        piece.get_function(symbol).add_function_attribute("noinline")
    context.insert_user_function(symbol, result.fndesc, [piece])
    return Lowered(result.signature, symbol, piece)


def _linked(root: _Piece) -> Any:
    module, seen, waiting = root._final_module.clone(), {root}, list(root._linking_libraries)
    while waiting:
        library = waiting.pop(0)
        if library not in seen:
            seen.add(library)
            module.link_in(library._get_module_for_linking(), preserve=True)
            waiting += library._linking_libraries if isinstance(library, _Piece) else []
    return module


def assemble(lowered: Lowered, name: str) -> tuple[bytes, bool]:
    """Machine code that exports the function as `name`, and whether another process could use it."""
    codegen, module = cpu_target.target_context.codegen(), _linked(lowered.piece)
    for value in (*module.functions, *module.global_variables):
        if value.name == lowered.symbol:
            value.name = name
        elif not value.is_declaration:
            value.linkage = "internal"
    manager, builder = codegen._module_pass_manager(slp_vectorize=True)
    manager.run(module, builder)
    returned = lowered.signature.return_type
    parts = list(returned) if isinstance(returned, types.BaseTuple) else [] if returned == types.none else [returned]
    header = {
        "returns": [types.unliteral(part).name for part in parts],
        "tuple": isinstance(returned, types.BaseTuple),
        "runtime": any(each.is_declaration and each.name.startswith("NRT_") for each in module.functions),
    }
    portable = not any(value.name.startswith("numba.dynamic.globals") for value in module.global_variables)
    return json.dumps(header).encode() + b"\n" + codegen._tm.emit_object(module), portable


@cache
def toolchain() -> str:
    """All that machine code depends on, beside its source."""
    return repr((numba.__version__, llvmlite.__version__, cpu_target.target_context.codegen().magic_tuple()))


@cache
def _engine() -> Any:
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


def load(code: bytes, name: str, arguments: list[Any]) -> Callable[..., Any]:
    """The function in `assemble`'s code, to call on numbers and addresses. It releases the GIL."""
    line, _, machine_code = code.partition(b"\n")
    header = json.loads(line)
    if header["runtime"]:
        cpu_target.target_context.refresh()
    _engine().add_object_file(llvm.ObjectFileRef.from_data(machine_code))
    _engine().finalize_object()
    names = [f"part{place}" for place in range(len(header["returns"]))]
    fields = [(each, _C_TYPES[kind]) for each, kind in zip(names, header["returns"], strict=True)]
    outcome = type("Outcome", (ctypes.Structure,), {"_fields_": [*fields, ("none", ctypes.c_void_p)]})
    taken = [_C_TYPES.get(kind.name, ctypes.c_void_p) for kind in arguments]
    prototype = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(outcome), ctypes.POINTER(ctypes.c_void_p), *taken)
    function, exception, many = prototype(_engine().get_function_address(name)), ctypes.c_void_p(), header["tuple"]

    def call(*values: Any) -> Any:
        result = outcome()
        if function(result, exception, *values) not in (0, -2):  # numba's codes for a value and for None
            raise RuntimeError("A kernel raised an exception, which compiled code cannot carry.")
        return tuple([getattr(result, each) for each in names]) if many else result.part0 if names else None

    return call
