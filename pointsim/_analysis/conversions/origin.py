"""The same process on a clock that reads 0 at the start, where floats are dense. `t` is then that plus the origin."""

from dataclasses import replace

from pointsim._analysis.forms import is_static
from pointsim._spec.process import Process
from pointsim._spec.structure import Structure
from pointsim._spec.tree import PERSONS, TIME, Expr, Op, Ref, op, total
from pointsim._spec.values import Values

LATE = 1e7  # from here on, floats are more than 1e-9 apart
_ORIGIN = Ref("parameter", "#origin")
_ABSOLUTE = op("add", _ORIGIN, TIME)


def origin_of(process: Process) -> float:
    return process.start if abs(process.start) >= LATE else 0.0


def from_origin(node: Expr) -> Expr:
    """One node of a tree. Fixed times are taken from the origin first, so that `t - 1.7e9` loses no digits."""
    match node:
        case Ref("time"):
            return _ABSOLUTE
        case Ref(kind, "birth" | "entry") if kind in PERSONS:
            return op("add", _ORIGIN, node)
        case Op("add", args) if args.count(_ABSOLUTE) == 1 and (fixed := list(filter(is_static, args))):
            return total([total([_ORIGIN, *fixed]), TIME, *(each for each in args if each not in (*fixed, _ABSOLUTE))])
        case Op("lt" | "le" | "gt" | "ge" as name, args) if _ABSOLUTE in args and any(map(is_static, args)):
            return op(name, *(TIME if each == _ABSOLUTE else op("add", each, op("neg", _ORIGIN)) for each in args))
    return node


def counted_from_start(process: Process) -> tuple[Structure, Values]:
    structure = process._structure
    if from_origin not in structure.derived:
        structure.derived[from_origin] = structure.rewritten(from_origin)
    if from_origin not in process._derived:
        parameters = {**process._values.parameters, _ORIGIN.name: process.start}
        process._derived[from_origin] = replace(process._values, parameters=parameters)
    return structure.derived[from_origin], process._derived[from_origin]
