"""Turning a kernel, and all that it calls, into machine code, with as little lowering as will do.

A piece is one kernel lowered for some types. It names the kernels that it calls by symbols that leave the model out,
so the piece depends only on the flags and fields that it mentions itself. Models therefore share most of their
pieces, in memory and on disk, and a new model needs little more than its own generated kernels and the link.
"""

import ast
import gc
import inspect
import io
import pickle
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple, Protocol

from numba import types
from numba.core.datamodel import models
from numba.core.imputils import lower_constant
from numba.core.typing import signature
from numba.extending import register_model

from pointsim._errors import InputError
from pointsim._jit import cache as disk
from pointsim._jit import compiler, toolchain
from pointsim._jit.fingerprints import digest
from pointsim._jit.structs import StructType, has_checks

Types = tuple[Any, ...]
Call = tuple["KernelType", Types, Any]  # a kernel, what it is given, and what it returns

compiled_keys: list[str] = []  # what this process has had to assemble
known: dict[str, Any] = {}  # the types of kernels and records, by their layouts
_loaded: dict[str, Callable[..., Any]] = {}
_stored: dict[str, bytes] = {}
_calls: list[dict[Call, None]] = []  # of each function that is being lowered


class Source(Protocol):
    """What is needed here of a `Kernel`."""

    __name__: str
    py_func: Any
    inline: bool
    generated: bool
    lane_form: Any
    file_lines: list[str]

    @property
    def digest(self) -> str: ...

    @property
    def flags(self) -> list[str]: ...

    @property
    def reached(self) -> frozenset[Any]: ...

    def taken(self, given: Any) -> Types: ...

    def __hash__(self) -> int: ...


class Piece(NamedTuple):
    lowered: compiler.Lowered
    calls: list[Call]


class KernelType(types.Callable, types.Opaque):  # type: ignore[misc]
    def __init__(self, kernel: Source) -> None:
        self.kernel, self.layout = kernel, kernel.digest
        self.pieces: dict[Types, Piece] = {}
        super().__init__(f"{kernel.__name__}_{kernel.digest[:16]}")

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        taken = self.kernel.taken(args)
        return None if kws else signature(self.piece(taken).lowered.returns, *taken)

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], True

    def get_impl_key(self, called: Any) -> str:
        _calls[-1][self, tuple(called.args), called.return_type] = None
        compiler.declare(symbol := self.symbol(called.args), any(each.may_raise for each in self.kernel.reached))
        return symbol

    def symbol(self, taken: Types) -> str:
        return f"{self.name}_{digest(list(map(_shared_layout, taken)))[:16]}"

    def piece(self, taken: Types) -> Piece:
        if taken not in self.pieces:
            kernel, code = self.kernel, _code_of(taken)
            if kernel.lane_form and any(getattr(each, "has_lanes", False) for each in taken):
                self.pieces[taken] = kernel.lane_form.type.piece(taken)
            elif not kernel.generated:
                self.pieces[taken] = self._found(taken, code)
            elif code and kernel.__name__ in code.kernels:
                self.pieces[taken] = code.kernels[kernel.__name__].type.piece(taken)
            else:
                raise InputError(f"{kernel.__name__}() does not apply to this model.")
        return self.pieces[taken]

    def _found(self, taken: Types, code: Any) -> Piece:
        function, models = self.kernel.py_func, _models(taken)
        flags = tuple((name, code.flags[name]) for name in self.kernel.flags)
        mentioned = [
            f"{role}.{name}:{model.fields[name][0]}:{_shared_layout(model.fields[name][1])}"
            for role, model in models.items()
            for name in function.__code__.co_names
            if name in model.fields
        ]
        mentioned += [str(has_checks(taken))]
        key = digest([_own_source(), self.symbol(taken), repr(flags), *mentioned, *_places([self.kernel], taken)])
        stored = _stored.get(key) or disk.read(key)
        piece = _read(stored, models) if stored else None
        if piece and all(callee.piece(given).lowered.returns == returns for callee, given, returns in piece.calls):
            return piece
        _calls.append({})
        try:
            lowered = compiler.lower(_specialised(self.kernel, flags) if flags else function, taken, self.kernel.inline)
        finally:
            calls = _calls.pop()
        _stored[key] = _written(piece := Piece(lowered, list(calls)))
        if lowered.portable:
            _write(key, _stored[key])
        return piece


register_model(KernelType)(models.OpaqueModel)
lower_constant(KernelType)(lambda context, builder, kind, value: context.get_dummy_value())


def _code_of(taken: Types) -> Any:
    return next((kind.code for kind in taken if isinstance(kind, StructType) and kind.code), None)


def _layout(kind: Any) -> str:
    return str(getattr(kind, "layout", "")) if isinstance(kind, StructType | KernelType) else kind.name


def _shared_layout(kind: Any) -> str:
    return getattr(kind, "role", None) or _layout(kind)


def _models(taken: Iterable[Any]) -> dict[str, StructType]:
    """The records that hold generated code, among these and within them, by role."""
    found = {each.role: each for each in taken if getattr(each, "role", None)}
    inner = (kind for each in found.values() if each.has_lanes for _, kind in each.fields.values())
    return (_models(inner) if found else {}) | found


def _reached(entry: KernelType, taken: Types) -> set[Source]:
    return {part for each in (entry, *taken) if isinstance(each, KernelType) for part in each.kernel.reached}


def _places(kernels: Iterable[Source], taken: Types) -> list[str]:
    """Checked code holds the numbers of its lines, which no digest of a kernel does."""
    codes = [each.py_func.__code__ for each in kernels] if has_checks(taken) else []
    return sorted(f"{each.co_filename}:{each.co_firstlineno}:{each.co_linetable.hex()}" for each in codes)


def _written(piece: Piece) -> bytes:
    class Writer(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            return _shared_layout(value) if isinstance(value, StructType | KernelType) else None

    Writer(file := io.BytesIO()).dump(piece)
    return file.getvalue()


def _read(stored: bytes, models: dict[str, StructType]) -> Piece | None:
    class Reader(pickle.Unpickler):
        def persistent_load(self, name: str) -> Any:
            return models.get(name) or StructType.known.get(name) or known[name].type

    try:
        return Reader(io.BytesIO(stored)).load()
    except KeyError:
        return None


@cache
def _specialised(kernel: Source, flags: tuple[tuple[str, int], ...]) -> FunctionType:
    """The function with its flags written in as constants, so that Python's own compiler drops the dead branches."""
    function, values = kernel.py_func, dict(flags)
    first = function.__code__.co_firstlineno
    lines = inspect.getblock(kernel.file_lines[first - 1 :])

    class Substitute(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return ast.copy_location(ast.Constant(values[node.id]), node) if node.id in values else node

    tree = Substitute().visit(ast.increment_lineno(ast.parse("".join(lines)), first - 1))
    module = compile(tree, function.__code__.co_filename, "exec")
    code = next(each for each in module.co_consts if getattr(each, "co_name", None) == function.__name__)
    return FunctionType(code, function.__globals__)


_first_settings = cache(toolchain.settings)


def _write(key: str, payload: bytes) -> None:
    """Keys hold the settings of the first compile, so code that was made after a change stays off the disk."""
    if toolchain.settings() == _first_settings():
        disk.write(key, payload)


@cache
def _own_source() -> str:
    names = ("linking", "compiler", "structs", "intrinsics", "vectors", "instrumenting")
    files = (Path(__file__).with_name(f"{name}.py") for name in names)
    return digest([_first_settings(), compiler.processor(), *(file.read_text(encoding="utf-8") for file in files)])


def _gathered(name: str, entry: Piece) -> dict[str, compiler.Lowered]:
    pieces, waiting = {name: entry.lowered}, list(entry.calls)
    while waiting:
        callee, taken, _ = waiting.pop()
        if (symbol := callee.symbol(taken)) not in pieces:
            pieces[symbol] = callee.piece(taken).lowered
            waiting += callee.piece(taken).calls
    return pieces


def machine_code(entry: KernelType, taken: Types) -> Callable[..., Any]:
    """From memory, the disk or the compiler. The caller holds numba's lock."""
    toolchain.check_enabled()
    key = digest([_own_source(), entry.layout, *map(_layout, taken), *_places(_reached(entry, taken), taken)])
    if key not in _loaded:
        code = disk.read(key)
        if code is None:
            collecting = gc.isenabled()
            gc.disable()  # numba makes many objects that all stay alive
            try:
                pieces = _gathered(f"pointsim_{key}", entry.piece(taken))
            finally:
                if collecting:
                    gc.enable()
            code = compiler.assemble(pieces)
            compiled_keys.append(key)
            if all(piece.portable for piece in pieces.values()):
                _write(key, code)
        _loaded[key] = compiler.load(code, f"pointsim_{key}", list(taken))
    return _loaded[key]
