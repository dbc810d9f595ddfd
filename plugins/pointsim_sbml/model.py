"""Reading SBML: Levels 2 and 3, and Level 1 by conversion. docs/sbml.md says what each construct becomes."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

from pointsim._errors import ModelError, PointsimWarning
from pointsim._limits import exceeded
from pointsim._spec.fields import is_whole
from pointsim._spec.printer import to_text
from pointsim._spec.process import Process
from pointsim._spec.tree import Expr, Number, product
from pointsim_sbml.document import library, read_document
from pointsim_sbml.events import event_definitions
from pointsim_sbml.reactions import Channel, channel_definition, read_channels
from pointsim_sbml.symbols import Symbols, is_static


def read_sbml(path: str | PathLike[str]) -> Process:
    """The process that an SBML file describes. SBML has no horizon, so `until` is left unset."""
    path = Path(path)
    try:
        document = read_document(path)
        definition = _definition(Symbols(document.getModel()), path)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    except RecursionError:
        raise exceeded("expression_depth", f"{path}: a formula is nested too deeply for Python's stack") from None
    return Process._from_file(definition, path)


def _word(expr: Expr) -> float | str:
    return expr.value if isinstance(expr, Number) else to_text(expr)


def _counts(symbols: Symbols, channels: list[Channel]) -> dict[str, float | str]:
    """The species that are counts: those that reactions change by whole numbers, and those fixed at one."""
    whole: dict[str, bool] = {}
    for channel in channels:
        for sid, change in channel.changes.items():
            whole[sid] = whole.get(sid, True) and is_static(change) and is_whole(symbols.number(change))
    counts = {}
    for sid in filter(symbols.is_state, symbols.of_kind("species")):
        initial = symbols.initial(sid)
        amount = symbols.number(initial)
        countable = is_whole(amount) and 0 <= amount <= 2**53
        fixed = isinstance(initial, Number) and sid not in symbols.rate_rules and sid not in symbols.set_by_events
        if not whole.get(sid, fixed and countable):
            continue
        if not countable or 0 < amount < 0.5:
            if sid not in whole:
                continue
            raise ModelError(
                f"The species '{sid}' starts at the amount {amount!r}, but reactions need a whole number of "
                "molecules from 0 to 2^53. Rescale the model so that its substance unit is the item."
            )
        counts[symbols.names[sid]] = _word(initial)
    return counts


def _warn_of_units(symbols: Symbols, counts: dict[str, Any], path: Path) -> None:
    """One firing changes an amount by one unit, so the noise is only right if that unit is a molecule."""
    model, libsbml = symbols.model, library()
    default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
    for sid in symbols.of_kind("species"):
        unit = symbols.elements[sid].getSubstanceUnits() or default
        declared = model.getUnitDefinition(unit)
        parts = [] if declared is None else declared.getListOfUnits()
        kinds = {unit, *(libsbml.UnitKind_toString(part.getKind()) for part in parts)}
        if symbols.names[sid] in counts and kinds & {"mole", "gram", "kilogram", "avogadro"}:
            message = f"{path}: '{sid}' is measured in '{unit}', not in items. Each unit is simulated as one molecule."
            warnings.warn(message, PointsimWarning, stacklevel=5)
            return


def _definition(symbols: Symbols, path: Path) -> dict[str, Any]:
    channels = list(read_channels(symbols))
    counts = _counts(symbols, channels)
    _warn_of_units(symbols, counts, path)
    events, queue = event_definitions(symbols)
    parameters, variables, outputs = {}, {}, {}  # type: dict[str, Any], dict[str, Any], dict[str, str]
    for sid in symbols.of_kind("species", "compartment", "parameter", "species reference"):
        name = symbols.names[sid]
        if sid in symbols.assignment_rules:
            outputs[name] = to_text(product([symbols.value(sid, "The model"), symbols.size(sid)]))
        elif sid in symbols.rate_rules:
            variables[name] = {"initial": _word(symbols.initial(sid)), "flow": to_text(symbols.flow(sid))}
        elif symbols.is_state(sid):
            if name not in counts:
                variables[name] = _word(symbols.initial(sid))
        elif symbols.kinds[sid] != "species reference" and symbols.has_value(sid):
            parameters[name] = _word(symbols.initial(sid))
    return {
        "name": symbols.model.getId() or path.stem,
        "description": symbols.model.getName(),
        "parameters": parameters | symbols.local_parameters | queue,
        "counts": counts,
        "variables": variables,
        "events": {channel.name: channel_definition(channel, counts, symbols) for channel in channels} | events,
        "outputs": outputs,
    }
