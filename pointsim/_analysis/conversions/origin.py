"""The same process on a clock that reads 0 at the start, where floats are dense. `t` is then that plus the origin."""

from dataclasses import replace

from pointsim._analysis.forms import is_static
from pointsim._spec.functions import INEQUALITIES
from pointsim._spec.process import Process
from pointsim._spec.structure import Structure
from pointsim._spec.tree import PERSONS, TIME, Expr, Op, Ref, op, refs, total
from pointsim._spec.values import Values

LATE = 1e7  # from here on, floats are more than 1e-9 apart
_ORIGIN = Ref("parameter", "#origin")


def origin_of(process: Process) -> float:
    return process.start if abs(process.start) >= LATE else 0.0


def _parts(node: Expr) -> tuple[Expr, tuple[Expr, ...]] | None:
    """Of a sum that counts from the origin: its fixed part, which is large, and the rest."""
    match node:
        case Op("add", (fixed, *rest)) if _ORIGIN in refs(fixed) and is_static(fixed):
            return fixed, tuple(rest)
    return None


def from_origin(node: Expr) -> Expr:
    """One node of a tree. Fixed times are taken from the origin first, so that `t - 1.7e9` loses no digits."""
    match node:
        case Ref("time"):
            return op("add", _ORIGIN, TIME)
        case Ref(kind, "birth" | "entry") if kind in PERSONS:
            return op("add", _ORIGIN, node)
        case Op("neg", (arg,)) if parts := _parts(arg):
            return op("add", op("neg", parts[0]), op("neg", total(parts[1])))
        case Op("add", args) if timed := [parts for each in args if (parts := _parts(each))]:
            fixed = total([*(large for large, _ in timed), *filter(is_static, args)])
            others = (each for each in args if not (is_static(each) or _parts(each)))
            return total([fixed, *(each for _, rest in timed for each in rest), *others])
        case Op(name, (left, right)) if name in INEQUALITIES:
            if (parts := _parts(left)) and is_static(right):
                return op(name, total(parts[1]), op("add", right, op("neg", parts[0])))
            if (parts := _parts(right)) and is_static(left):
                return op(name, op("add", left, op("neg", parts[0])), total(parts[1]))
    return node


def counted_from_start(process: Process) -> tuple[Structure, Values]:
    structure = process._structure
    if from_origin not in structure.derived:
        structure.derived[from_origin] = structure.rewritten(from_origin)
    if from_origin not in process._derived:
        parameters = {**process._values.parameters, _ORIGIN.name: process.start}
        process._derived[from_origin] = replace(process._values, parameters=parameters)
    return structure.derived[from_origin], process._derived[from_origin]
