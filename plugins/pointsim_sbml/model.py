"""Reading SBML: Levels 2 and 3, and Level 1 by conversion. docs/reference/sbml.md says what each construct becomes."""

import math
import numbers
import warnings
from collections.abc import Container, Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from pointsim import InputError, ModelError, PointsimWarning, Process
from pointsim.sdk.reading import ONE, Expr, Number, exceeded, is_whole, op, product, suggest, to_text
from pointsim_sbml.document import library, read_document
from pointsim_sbml.events import event_definitions
from pointsim_sbml.reactions import Channel, channel_definitions, read_reactions, with_rates
from pointsim_sbml.symbols import Symbols, is_static

_ATOL = 1e-12  # the solver's absolute tolerance, as a share of the smallest amount that the model shows


def read_sbml(path: Path, molecules_per_unit: Any = None, **others: Any) -> Process:
    """The process that an SBML file describes. SBML has no horizon, so `until` is left unset."""
    for name in others:
        raise InputError(f"The reader of SBML has no option '{name}'.{suggest(name, ['molecules_per_unit'])}")
    if molecules_per_unit is not None:
        is_number = isinstance(molecules_per_unit, numbers.Real) and not isinstance(molecules_per_unit, bool)
        if not (is_number and 0 < molecules_per_unit < 1e300):
            raise InputError(f"molecules_per_unit must be a positive number, not {molecules_per_unit!r:.60}.")
    try:
        document = read_document(path)
        return Process(
            **_definition(Symbols(document.getModel(), molecules_per_unit and float(molecules_per_unit)), path)
        )
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    except RecursionError:
        raise exceeded("expression_depth", f"{path}: a formula is nested too deeply for Python's stack") from None


def _word(expr: Expr) -> float | str:
    return expr.value if isinstance(expr, Number) else to_text(expr)


def _is_count(amount: float) -> bool:
    return bool(is_whole(amount)) and 0 <= amount <= 2**53 and not 0 < amount < 0.5


def _counts(symbols: Symbols, reactions: list[Channel]) -> tuple[list[str], bool]:
    """The species that are counts, and whether the reactions can be sampled.

    Counts are those that reactions change by whole numbers, and those fixed at one. If any of the former starts at a
    fraction, the amounts are not numbers of molecules.
    """
    whole: dict[str, bool] = {}
    for reaction in reactions:
        for sid, change in reaction.changes.items():
            whole[sid] = whole.get(sid, True) and is_static(change) and is_whole(symbols.number(change))
    species = [sid for sid in symbols.of_kind("species") if symbols.is_state(sid)]
    changed = [sid for sid in species if whole.get(sid)]
    if symbols.unit != ONE:
        return changed, True
    known = {sid: symbols.number(symbols.initial(sid)) for sid in species if sid not in symbols.drawn}
    if not all(_is_count(known.get(sid, 0.0)) for sid in changed):
        return [], False
    fixed = known.keys() - {*whole, *symbols.rate_rules, *symbols.set_by_events}
    fixed = {sid for sid in fixed if isinstance(symbols.initial(sid), Number) and _is_count(known[sid])}
    return [sid for sid in species if whole.get(sid) or sid in fixed], True


def _warn_of_units(symbols: Symbols, counts: list[str], path: Path) -> None:
    """One firing changes an amount by one unit, so the noise is only right if that unit is a molecule."""
    model, libsbml = symbols.model, library()
    default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
    for sid in counts:
        unit = symbols.elements[sid].getSubstanceUnits() or default
        declared = model.getUnitDefinition(unit)
        parts = [] if declared is None else declared.getListOfUnits()
        kinds = {unit, *(libsbml.UnitKind_toString(part.getKind()) for part in parts)}
        if kinds & {"mole", "gram", "kilogram", "avogadro"}:
            message = (
                f"{path}: '{sid}' is measured in '{unit}', not in items. Exact samplers take a unit as one molecule, "
                "unless the model is loaded with molecules_per_unit."
            )
            warnings.warn(message, PointsimWarning, stacklevel=6)
            return


def _check_molecules(symbols: Symbols, counts: list[str], path: Path) -> None:
    amounts = {sid: symbols.number(symbols.initial(sid)) for sid in counts if sid not in symbols.drawn}
    for sid in (sid for sid, amount in amounts.items() if not 0 <= amount <= 2**53):
        raise ModelError(f"With this molecules_per_unit '{sid}' starts at {amounts[sid]:g}, outside 0 to 2^53.")
    if lost := [sid for sid, amount in amounts.items() if 0 < amount <= 0.5]:
        message = (
            f"{path}: with this molecules_per_unit, {', '.join(lost[:8])} start(s) at under half a molecule: at 0."
        )
        warnings.warn(message, PointsimWarning, stacklevel=6)


def _setup(symbols: Symbols, rounded: Container[str]) -> Iterator[str]:
    """Initial assignments that draw, each after those that it reads."""
    drawn = {symbols.names[sid]: sid for sid in symbols.kinds if sid in symbols.drawn}
    reads = {name: sorted(symbols.read_by(symbols.initial(sid)) & drawn.keys()) for name, sid in drawn.items()}
    try:
        order = list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        raise ModelError(f"These are defined in terms of each other: {' -> '.join(error.args[1])}.") from None
    for name in order:
        value = symbols.initial(drawn[name])
        yield from symbols.draws_in(value)
        yield f"{name} = {to_text(op('round', value) if drawn[name] in rounded else value)}"


def _solver(symbols: Symbols, sampled: bool) -> dict[str, float]:
    """Amounts in moles may be far below the solver's usual tolerance."""
    known = [sid for sid in symbols.kinds if symbols.is_state(sid) and sid not in symbols.drawn]
    sizes = [abs(symbols.number(symbols.initial(sid))) for sid in known]
    if not (sampled and any(sizes)):
        volumes = [symbols.size(sid) for sid in known]
        sizes += [symbols.number(each) for each in volumes if is_static(each)]
    least = min((size for size in sizes if 0 < size < math.inf), default=1.0)
    return {"atol": max(_ATOL * min(least, 1.0), 1e-60)} if least < 1e-2 or not sampled else {}


def _definition(symbols: Symbols, path: Path) -> dict[str, Any]:
    channels = read_reactions(symbols)
    counted, sampled = _counts(symbols, channels)
    channels = list(with_rates(channels, symbols)) if sampled else channels
    rounded = set(counted if symbols.unit != ONE else ())
    (_check_molecules if rounded else _warn_of_units)(symbols, counted, path)

    def initial(sid: str) -> float | str:
        value = Number(0.0) if sid in symbols.drawn else symbols.initial(sid)
        return _word(op("round", value) if sid in rounded and not isinstance(value, Number) else value)

    counts = {symbols.names[sid]: initial(sid) for sid in counted}
    events, queue = event_definitions(symbols, rounded)
    parameters, variables, outputs = {}, {}, {}  # type: dict[str, Any], dict[str, Any], dict[str, str]
    for sid in symbols.of_kind("species", "compartment", "parameter", "species reference"):
        name = symbols.names[sid]
        if sid in symbols.assignment_rules:
            outputs[name] = to_text(product([symbols.value(sid, "The model"), symbols.size(sid)]))
        elif sid in symbols.rate_rules:
            variables[name] = {"initial": initial(sid), "flow": to_text(symbols.flow(sid))}
        elif symbols.is_state(sid):
            if name not in counts:
                variables[name] = initial(sid)
        elif symbols.kinds[sid] != "species reference" and symbols.has_value(sid):
            parameters[name] = initial(sid)
    return {
        "name": symbols.model.getId() or path.stem,
        "description": symbols.model.getName(),
        "setup": "\n".join(_setup(symbols, rounded)) or None,
        "solver": _solver(symbols, sampled) or None,
        "parameters": parameters | symbols.added_parameters | queue,
        "counts": counts,
        "variables": variables,
        "events": channel_definitions(channels, counts, symbols) | events,
        "outputs": outputs,
    }
