"""From Python functions to one piece of machine code.

numba optimises and assembles every function on its own, and again inside each caller. Here it only types and
lowers each one; the pieces are then linked and optimised once. This module, `structs`, `intrinsics`, `vectors`,
`instrumenting` and `linking` hold all that pointsim needs of numba's internals.
"""

import ctypes
import json
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import cgutils, compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from pointsim._errors import InputError, PointsimError
from pointsim._jit import host, messages
from pointsim._jit.instrumenting import PlacedCompiler, kernel_print, return_with_place
from pointsim._jit.structs import CheckedPointer, StructType, has_checks

ENTRY = "entry"
# numba binds these to glibc's old versions, whose wrappers take a third of the time. Symbols are shared by the whole
# process, so pointsim's code calls the current versions under names of its own.
_OWN_MATH = {symbol: name for name in ("exp", "log", "pow") for symbol in (name, f"llvm.{name}.f64")}
_C_TYPES: dict[str, Any] = {
    "bool": ctypes.c_bool,
    "float32": ctypes.c_float,
    "float64": ctypes.c_double,
    **{f"{sign}int{bits}": getattr(ctypes, f"c_{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)},
}


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    inline = True

    def add_ir_module(self, module: Any) -> None:
        if not self.inline:  # set here, since llvmlite before 0.48 misplaces an attribute once the module is parsed
            next(each for each in module.functions if not each.is_declaration).attributes.add("noinline")
        parsed = llvm.parse_assembly(cgutils.normalize_ir_text(str(module)))
        parsed.name = module.name
        _verify(parsed, self.name)
        self.add_llvm_module(parsed)

    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True


class Lowered(NamedTuple):
    """One function as LLVM bitcode, in which it is called `ENTRY`, and the kernels that it calls are only declared."""

    bitcode: bytes
    returns: Any
    portable: bool  # whether another process could use it


def lower(function: FunctionType, arguments: tuple[Any, ...], inline: bool) -> Lowered:
    flags, context = compiler.Flags(), cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
    library = _Unoptimised(context.codegen(), function.__name__)
    library.inline = inline
    if has_checks(arguments):
        messages.check_draws(function)
    if "print" in function.__code__.co_names and "print" not in function.__globals__:
        names = function.__globals__ | {"print": kernel_print}
        function = FunctionType(function.__code__, names, function.__name__, None, function.__closure__)
    try:
        result = compiler.compile_extra(
            cpu_target.typing_context, context, function, arguments, None, flags, {}, library, PlacedCompiler
        )
    except Exception as error:  # ours passes through the callers, which would each wrap numba's
        if isinstance(error, PointsimError) and not isinstance(error, InputError):
            raise
        models = [each.code for each in arguments if isinstance(each, StructType) and each.code]
        raise messages.explained(error, function, any(not each.flags["POPULATION"] for each in models)) from None
    module = library._final_module
    for linked in dict.fromkeys(library._linking_libraries):
        module.link_in(linked._get_module_for_linking(), preserve=True)
    module.get_function(result.fndesc.llvm_func_name).name = ENTRY
    _hide(module, ENTRY)
    manager, builder = llvm.create_new_module_pass_manager(), context.codegen()._pass_builder()
    for name in ("sroa", "simplify_cfg", "instruction_combine", "global_dead_code_eliminate"):
        getattr(manager, f"add_{name}_pass")()  # quick, and it leaves less to read and optimise in every later link
    manager.run(module, builder)
    portable = not any(value.name.startswith("numba.dynamic.globals") for value in module.global_variables)
    return Lowered(module.as_bitcode(), _plain(result.signature.return_type), portable)


def _plain(kind: Any) -> Any:
    """A type with no constant in it, which a caller would otherwise fold into its own code."""
    return types.Tuple([_plain(part) for part in kind]) if isinstance(kind, types.BaseTuple) else types.unliteral(kind)


def _verify(module: Any, name: str) -> None:
    """LLVM's passes take a module on trust, and abort the interpreter on a malformed one."""
    try:
        module.verify()
    except RuntimeError as error:
        raise InputError(f"numba {numba.__version__} has made invalid code of the kernel {name}. {error}") from None


def _hide(module: Any, exported: str) -> None:
    for value in (*module.functions, *module.global_variables):
        if value.name != exported and not value.is_declaration:
            value.linkage = "internal"


@cache
def declare(symbol: str, may_raise: bool) -> None:
    """Let functions that are being lowered call a symbol, which is defined only when they are linked."""

    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.call_conv.get_function_type(signature.return_type, signature.args)
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        status, result = context.call_conv.call_function(builder, function, signature.return_type, signature.args, args)
        if may_raise or has_checks(signature.args):
            with cgutils.if_unlikely(builder, status.is_error):
                return_with_place(context, builder)
        return result

    cpu_target.target_context.insert_func_defn([(call, symbol, (types.VarArg(types.Any),))])


def assemble(pieces: dict[str, Lowered]) -> bytes:
    """Machine code from functions by their symbols. The first is exported."""
    codegen, (name, first) = cpu_target.target_context.codegen(), next(iter(pieces.items()))
    modules = [llvm.parse_bitcode(piece.bitcode) for piece in pieces.values()]
    for symbol, each in zip(pieces, modules, strict=True):
        each.get_function(ENTRY).name = symbol
    module = modules[0]
    for each in modules[1:]:
        module.link_in(each)
    _hide(module, name)
    _verify(module, name)
    # Packing scalars into vectors slows an event loop: a wide load must wait for the narrow stores before it.
    manager, builder = codegen._module_pass_manager(slp_vectorize=False)
    manager.run(module, builder)
    for each in module.functions:
        if each.is_declaration and each.name in _OWN_MATH:
            each.name = f"pointsim.{each.name}"
    many = isinstance(first.returns, types.BaseTuple)
    parts = list(first.returns) if many else [] if first.returns == types.none else [first.returns]
    header = {
        "returns": [part.name for part in parts],
        "tuple": many,
        "runtime": any(each.is_declaration and each.name.startswith("NRT_") for each in module.functions),
    }
    return json.dumps(header).encode() + b"\n" + codegen._tm.emit_object(module)


def processor() -> str:
    """The target that code is made for."""
    return repr(cpu_target.target_context.codegen().magic_tuple())


def _math_address(name: str) -> int | None:
    try:
        return ctypes.cast(getattr(ctypes.CDLL("libm.so.6"), name), ctypes.c_void_p).value
    except OSError:
        return llvm.address_of_symbol(name)


@cache
def _engine() -> Any:
    cpu_target.target_context.codegen()  # numba names its own functions first
    for symbol, name in _OWN_MATH.items():
        llvm.add_symbol(f"pointsim.{symbol}", _math_address(name))
    llvm.add_symbol(host.SYMBOL, host.ADDRESS)
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


def load(code: bytes, name: str, arguments: list[Any]) -> Callable[..., Any]:
    """The function in `assemble`'s code, to call on numbers, addresses and checked arrays. It releases the GIL."""
    line, _, machine_code = code.partition(b"\n")
    header = json.loads(line)
    if header["runtime"]:
        cpu_target.target_context.refresh()
    _engine().add_object_file(llvm.ObjectFileRef.from_data(machine_code))
    _engine().finalize_object()
    names = [f"part{place}" for place in range(len(header["returns"]))]
    fields = [(each, _C_TYPES[kind]) for each, kind in zip(names, header["returns"], strict=True)]
    outcome = type("Outcome", (ctypes.Structure,), {"_fields_": [*fields, ("none", ctypes.c_void_p)]})
    checked = [ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_char_p]
    taken = [
        each
        for kind in arguments
        for each in (checked if isinstance(kind, CheckedPointer) else [_C_TYPES.get(kind.name, ctypes.c_void_p)])
    ]
    prototype = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(outcome), ctypes.POINTER(ctypes.c_void_p), *taken)
    function, exception, many = prototype(_engine().get_function_address(name)), ctypes.c_void_p(), header["tuple"]

    def call(*values: Any) -> Any:
        result = outcome()
        if function(result, exception, *values) not in (0, -2):  # numba's codes for a value and for None
            raise host.failure()
        return tuple([getattr(result, each) for each in names]) if many else result.part0 if names else None

    def call_with_bounds(*values: Any) -> Any:
        return call(*(part for value in values for part in (value if isinstance(value, tuple) else [value])))

    return call_with_bounds if any(isinstance(kind, CheckedPointer) for kind in arguments) else call
