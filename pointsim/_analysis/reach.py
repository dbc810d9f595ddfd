"""What a rate of pairs says of who can interact, whatever the time and the state."""

from pointsim._analysis.dynamics import Action, Dynamics, dynamics
from pointsim._analysis.forms import is_static
from pointsim._spec.functions import OPERATIONS
from pointsim._spec.process import Process
from pointsim._spec.tree import Call, Expr, Op, Ref, refs, walk

UNKNOWN = Ref("local", "#unknown")
_LOGICAL = ("and", "or", "not", "if")


def _is_still(found: Dynamics, ref: Ref) -> bool:
    return ref.kind in ("self", "other") and ref.name in found.traits and not found.moves(ref)


def in_any_state(found: Dynamics, action: Action, expr: Expr) -> Expr:
    """The expression with UNKNOWN for each part that needs more than parameters and traits that do not move."""
    if is_static(expr, frozenset(action.locals)) or (isinstance(expr, Ref) and _is_still(found, expr)):
        return expr
    if not any(_is_still(found, ref) for ref in refs(expr)) or expr in found.user_calls(expr):
        return UNKNOWN
    match expr:
        case Op(name, args) | Call(name, args):
            return type(expr)(name, tuple(in_any_state(found, action, arg) for arg in args))
        case Ref("parameter", name, indices):
            indices = tuple(in_any_state(found, action, index) for index in indices)
            return UNKNOWN if UNKNOWN in refs(*indices) else Ref("parameter", name, indices)
    return UNKNOWN


def _pair_rates(found: Dynamics) -> list[Expr]:
    return [in_any_state(found, each, each.rate) for each in found.random if each.order == 2 and each.rate]


def _may_cut_off(node: Expr) -> bool:
    """Whether a function can be constant over a stretch of its argument."""
    if isinstance(node, Op):
        return node.name not in _LOGICAL and (OPERATIONS[node.name].steps or node.name in ("min", "max", "clip"))
    return isinstance(node, Call) or (isinstance(node, Ref) and bool(node.indices))


def separating_traits(process: Process) -> list[int]:
    """The traits in which two individuals may be too far apart to interact, judged by the form of the rates of pairs.

    Args:
        process: Any process.

    Returns:
        Their numbers, in the order of the model's traits. Each is a number that changes only at events. It raises
        nothing.

    >>> pairs.separating_traits(ps.load("traits"))
    []
    """
    found, names = dynamics(process._structure), set()
    for node in walk(*_pair_rates(found)):
        if isinstance(node, Expr) and _may_cut_off(node):
            read = set(refs(node))
            names |= {name for name in found.traits if {Ref("self", name), Ref("other", name)} <= read}
    return [
        place
        for place, (name, trait) in enumerate(found.traits.items())
        if name in names and trait.type not in ("bool", "category")
    ]


def traits_of_pairs(process: Process) -> list[bool]:
    """For each trait, whether `may_interact` reads its ends.

    Args:
        process: Any process.

    Returns:
        A flag for each, in the order of the model's traits. It raises nothing.

    >>> pairs.traits_of_pairs(ps.load("branching_chain"))
    [False]
    """
    found = dynamics(process._structure)
    read = {ref.name for ref in refs(*_pair_rates(found)) if ref.kind in ("self", "other")}
    return [name in read for name in found.traits]


def whole_traits(process: Process) -> list[bool]:
    """For each trait, whether it takes only whole values.

    Args:
        process: Any process.

    Returns:
        A flag for each, in the order of the model's traits. It raises nothing.

    >>> pairs.whole_traits(ps.load("branching_chain"))
    [True]
    """
    return [trait.type in ("int", "bool", "category") for trait in dynamics(process._structure).traits.values()]
