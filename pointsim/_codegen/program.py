"""A structure's whole generated module, and the flags that the core's kernels are compiled for."""

import math
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

from pointsim._analysis.dynamics import Action, Dynamics, dynamics
from pointsim._analysis.forms import has_indices
from pointsim._analysis.reactions import rate_width
from pointsim._codegen.actions import Shapes, write_actions
from pointsim._codegen.module import Module
from pointsim._codegen.state import write_state
from pointsim._codegen.traits import write_traits
from pointsim._engine import rates
from pointsim._engine.state import (
    brackets,
    checked_access,
    faults,
    flows,
    histories,
    motion,
    pending,
    population,
    resolution,
    sliding,
    smoothness,
)
from pointsim._jit import intrinsics, vectors
from pointsim._jit.fingerprints import digest
from pointsim._jit.kernels import Kernel, kernel, lane_forms
from pointsim._numerics import laws, lookup
from pointsim._numerics.intervals import INTERVAL
from pointsim._numerics.ode import solver
from pointsim._numerics.scalars import SCALAR
from pointsim._spec.structure import Structure
from pointsim._spec.tree import PERSONS, Assign, Expr, refs, walk


class Mode(NamedTuple):
    """What a sampler asks of the compiled model."""

    keeps_lifetimes: bool = False
    separate_lives: bool = False
    weighted: bool = False
    expressions: tuple[Expr, ...] = ()
    resumable: bool = False
    resumed: bool = False


@cache
def _library() -> dict[str, Any]:
    modules: tuple[ModuleType, ...] = (
        brackets,
        checked_access,
        faults,
        flows,
        histories,
        laws,
        lookup,
        motion,
        pending,
        population,
        rates,
        resolution,
        sliding,
        smoothness,
        solver,
    )
    named = {name: each for module in modules for name, each in vars(module).items() if isinstance(each, Kernel)}
    named |= {f"{name}_value": each for name, each in SCALAR.items()}
    named |= {f"{name}_range": each for name, each in INTERVAL.items()}
    named |= {name: getattr(intrinsics, name) for name in ("call_address", "select", "unlikely")}
    named |= {name: getattr(vectors, name) for name in ("is_among", "lane_of", "spread", "take_lane", "where")}
    return {**named, "sqrt": math.sqrt, "kernel": kernel, "inf": math.inf, "nan": math.nan, "__name__": __name__}


class Code:
    """Generated kernels, with the flags. There is one for each distinct source, whichever models share it."""

    def __init__(self, source: str, flags: tuple[tuple[str, int], ...], role: str = "model") -> None:
        self.source, self.flags, self.role = source, dict(flags), role
        self.kernels = dict(_library())
        module = compile(source, "<generated model>", "exec")
        exec(module, self.kernels)
        used = sorted({name for each in module.co_consts for name in getattr(each, "co_names", ())} & _library().keys())
        parts = [getattr(_library()[name], "digest", name) for name in used]
        self.digest = digest([source, repr(flags), *parts, *(each.digest for each in lane_forms if role == "lanes")])


generated_code = cache(Code)


class Program(NamedTuple):
    module: Module
    shapes: Shapes
    code: Code
    features: list[int]  # of each action


def _features(found: Dynamics, action: Action) -> int:
    bits = rates.DISTURBS * found.disturbs(action) | rates.RETIMES * bool(found.timers and found.retimes(action))
    if action.rate is None or action.factors:
        return bits
    trees = action.rate_trees
    bits |= rates.VARIES * found.varies(action.rate) | rates.READS_SOLVER * found.reads(found.integrated, *trees)
    bits |= rates.BOUNDED * (action.bound is not None)
    bits |= rates.READS_POPULATION * (action.order > 0 or found.sees_population(*trees))
    moving = {ref.name if ref.kind == "state" else "" for ref in refs(action.rate) if found.moves(ref)}
    is_bracketed = bool(moving) and moving <= found.integrated and action.bound is None and not found.population
    return bits | rates.BRACKETED * is_bracketed


def _flags(module: Module, mode: Mode, shapes: Shapes, features: list[int]) -> dict[str, int]:
    found, population = module.dynamics, module.dynamics.population
    random, traits = found.random, found.traits.values()
    varying = [action for action, bits in zip(random, features, strict=False) if bits & rates.VARIES]
    statements = [statement for action in found.actions for statement in action.statements] if population else []
    assigned = (node.target.kind for node in walk(*statements, *found.setup) if isinstance(node, Assign))
    killing = any(trait.kill_below is not None or trait.kill_above is not None for trait in traits)
    lifetimes = bool(population and (population.max_age is not None or killing or found.motions or found.timers))
    integrated = [flow for name, flow in found.flows.items() if name in found.integrated]
    counts = [
        [ref.name for ref in each.factors[1]] for each in random if each.factors and each.event and each.event.constant
    ]
    return {
        "FIXED_CHANNELS": len(random) if shapes.unrolled else 0,
        "FACTORS": rate_width(random),
        "OFFSETS": any(len(set(names)) < len(names) for names in counts),
        "FLUXES": bool(found.fluxes),
        "VARYING": bool(varying),
        "VARYING_PROCESS": any(not action.order for action in varying),
        "ALL_VARYING": 0 < len(varying) == len(random),
        "USER_WINDOWS": any(action.window is not None for action in random),
        "PARTIAL": any(action.bound or (action.rate and found.is_partial(action.rate)) for action in varying),
        "CANCELS": any(action.rate and not action.factors and found.may_miss_zero(action.rate) for action in random),
        "FLOWS": bool(found.closed or found.integrated),
        "COUPLED": bool(found.coupled),
        "SOLVER": bool(found.integrated),
        "BRACKETS": any(bits & rates.BRACKETED for bits in features[: len(random)]) and len(random) > 2,
        "SWITCHES": bool(module.switches),
        "FIXED_SWITCHES": all(module.switches),
        "THRESHOLDS": module.has_thresholds,
        "FLOW_INDICES": has_indices(
            *integrated, *(each.rate for each in found.fluxes if each.rate and not each.factors)
        ),
        "FLOWS_SEE_POPULATION": found.flows_see_population,
        "HISTORIES": len(found.histories),
        "POWER_LAWS": module.has_power_laws,
        "SCHEDULED": any(action.event and action.event.at for action in found.actions),
        "TRIGGERS": any(action.when is not None for action in found.actions),
        "WATCHED": any(action.when is not None and found.varies(action.when) for action in found.actions),
        "DELAYS": bool(found.delayed),
        "PENDING_WIDTH": module.pending_width if found.delayed else 0,
        "TIMERS": len(found.timers),
        "TIMER_COLUMN": module.timer_column if found.timers else 0,
        "TIMERS_READ_SOLVER": found.reads(found.integrated, *(each.own_when for each in found.timers if each.own_when)),
        "TIMERS_SEE_POPULATION": found.timers_see_population,
        "ENTERED": module.entered,
        "KERNEL_MARKS": module.kernel_marks,
        "RESUMABLE": mode.resumable,
        "RESUMED": mode.resumed,
        "MARKS": len(module.marks),
        "OUTPUTS": bool(found.outputs),
        "SETUP": bool(found.setup),
        "POPULATION": population is not None,
        "TRAITS": len(traits),
        "WIDTH": module.width,
        "CENSUS": module.columns[population.census] if population and population.census else 0,
        "MOVING": bool(found.motions),
        "DIFFUSING": any(found.diffuses(*action.rate_trees) for action in varying),
        "CHANGES": bool(found.motions) or any(kind in PERSONS[:2] for kind in assigned),
        "PAIRS": any(action.order == 2 for action in random),
        "INDIVIDUAL_RATES": any(action.order for action in random),
        "OWN_VARYING": any(action.order == 1 for action in varying),
        "LIFETIMES": lifetimes,
        "DUES": lifetimes and not (mode.keeps_lifetimes or mode.separate_lives),
        "SEPARATE": mode.separate_lives,
        "WEIGHTED": mode.weighted,
    }


def program(structure: Structure, mode: Mode) -> Program:
    if (Program, mode) not in structure.derived:
        module = Module(dynamics(structure), mode.expressions)
        shapes = write_actions(module)
        write_state(module, mode.expressions)
        if structure.population:
            write_traits(module, structure.population)
        features = [_features(module.dynamics, action) for action in module.dynamics.actions]
        code = generated_code("\n\n".join(module.sources), tuple(_flags(module, mode, shapes, features).items()))
        structure.derived[Program, mode] = Program(module, shapes, code, features)
    return structure.derived[Program, mode]
