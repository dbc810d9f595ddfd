"""Why a kernel cannot be compiled, in one plain message that points at its author's line."""

import dis
import linecache
import re
import traceback
from collections.abc import Sequence
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from pointsim._errors import InputError

_CORE = str(Path(__file__).parents[1]) + "/"
_ALLOCATES = "A kernel cannot allocate. Make each array in `workspace`, and keep it in the Struct."
_RAISES = "A kernel cannot `assert` or `raise`. Call `sdk.fail` with one of the sampler's `errors`."
_MAKERS = {"array", "arange", "empty", "full", "linspace", "ones", "zeros", "list", "dict", "set", "sorted"}
_BUILDS = ("BUILD_LIST", "BUILD_MAP", "BUILD_SET", "BUILD_CONST_KEY_MAP", "BUILD_STRING", "FORMAT_VALUE")


class Place(NamedTuple):
    kernel: str
    file: str
    line: int

    @property
    def is_own(self) -> bool:
        """Whether it is in pointsim's core or in generated code, and so not a line that an author can mend."""
        return Path(self.file).is_relative_to(_CORE) or self.file == "<generated model>"


def located(complaint: str, places: Sequence[Place]) -> str:
    """`places` lead outward from the fault. The first that is an author's is shown, with the call that it made."""
    if not places:
        return complaint
    depth = next((k for k, each in enumerate(places) if not each.is_own), 0)
    (kernel, file, line), through = places[depth], f", in its call of {places[depth - 1].kernel}" * bool(depth)
    source = linecache.getline(file, line).strip()
    return f"{complaint} It is in the kernel {kernel}{through}, at line {line} of {file}" + (
        f":\n    {source}" if source else "."
    )


class KernelError(InputError):
    """It passes out through the kernels that call the one at fault, and each adds its place."""

    def __init__(self, complaint: str, places: Sequence[Place] = ()) -> None:
        super().__init__(located(complaint, places))
        self.complaint, self.places = complaint, tuple(places)

    def __reduce__(self) -> tuple[Any, ...]:
        return KernelError, (self.complaint, self.places)


def _place(function: FunctionType, line: int | None) -> Place:
    return Place(function.__name__, function.__code__.co_filename, line or function.__code__.co_firstlineno)


def _named(function: FunctionType) -> list[tuple[int | None, Any, str]]:
    """Each global that a function reads, followed through modules: its line, its value and its name."""
    found: list[tuple[int | None, Any, str]] = []
    is_chained = False
    for each in dis.get_instructions(function):
        line = each.positions.lineno if each.positions else None
        if each.opname == "LOAD_GLOBAL":
            found.append((line, function.__globals__.get(each.argval), each.argval))
        elif is_chained and each.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            found.append((line, getattr(found[-1][1], each.argval, None), f"{found[-1][2]}.{each.argval}"))
        else:
            is_chained = False
            continue
        is_chained = isinstance(found[-1][1], ModuleType)
    return found


def check_draws(function: FunctionType) -> None:
    """numba compiles a call of a global generator, whose draws no seed of a run governs."""
    for line, value, name in _named(function):
        if isinstance(value, ModuleType) and value.__name__ in ("random", "numpy.random"):
            complaint = f"A kernel must not draw from {name}. Draw from `model.stream`, as with `sdk.uniform`."
            raise KernelError(complaint, [_place(function, line)])


def _line_of(error: BaseException, function: FunctionType) -> int | None:
    """From numba's error, or else from the instruction that numba was typing or lowering when it came."""
    held = [frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__)]
    places = [getattr(each, "loc", None) for each in (*held, error)]
    lines = {line for _, _, line in function.__code__.co_lines()}
    own = [each for each in places if getattr(each, "filename", None) == function.__code__.co_filename]
    return next((each.line for each in reversed(own) if each.line in lines), None)


def _complaint(error: Exception, function: FunctionType, line: int | None) -> str:
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    used = [(value, name) for at, value, name in _named(function) if at == line and not isinstance(value, ModuleType)]
    codes = {each.opname for each in dis.get_instructions(function) if each.positions and each.positions.lineno == line}
    if found := re.search(r"Unknown attribute '(\w+)' of type (\w+)", text):
        if found[2].startswith("Struct"):
            return f"The model or the Struct has no field '{found[1]}'."
        return f"In a kernel, a number or an array has no attribute '{found[1]}'."
    if any(name.rpartition(".")[2] in _MAKERS for _, name in used) or codes & {*_BUILDS} or "NRT required" in text:
        return _ALLOCATES
    for value, name in used:
        is_numpy = getattr(value, "__module__", "").partition(".")[0] == "numpy" or type(value).__module__ == "numpy"
        if is_numpy and name.rpartition(".")[2] in text:
            return f"A kernel cannot call {name} here: numpy works only on single numbers. Write a loop."
        if isinstance(value, FunctionType):
            return f"{name} is a plain Python function. A kernel can call it only if it is marked `@sdk.kernel` too."
    if "function len>" in text or "getiter" in text or "slice" in text:
        return "In a kernel an array has no length and no slices. Loop over `range(size)`, or use `sdk.shifted`."
    if found := re.search(r">>> (.*)", text):
        return f"A kernel cannot work out {found[1].strip()}."
    if isinstance(error, TypeError):
        return text
    said = [each for each in text.splitlines() if each.strip() and not each.startswith("Failed in")]
    return f"numba cannot compile this: {said[0].strip().rstrip('.') if said else type(error).__name__}."


def explained(error: Exception, function: FunctionType, lacks_individuals: bool) -> KernelError:
    """`error` is what compiling the function raised."""
    line = _line_of(error, function)
    if isinstance(error, KernelError):
        return KernelError(error.complaint, [*error.places, _place(function, line)])
    for each in dis.get_instructions(function):
        if each.opname == "RAISE_VARARGS":
            return KernelError(_RAISES, [_place(function, each.positions and each.positions.lineno)])
    place = _place(function, line)
    if lacks_individuals and (place.is_own or "getitem(int64" in str(error)):
        return KernelError(
            "This needs individuals, and the model has none. Decline it, or use `sdk.as_individuals`.", [place]
        )
    return KernelError(str(error) if isinstance(error, InputError) else _complaint(error, function, line), [place])
