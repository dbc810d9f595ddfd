"""Initial values given as `result.states` holds them: a name for each element, and outputs beside the state."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from pointsim._errors import InputError, PointsimWarning
from pointsim._spec import fields
from pointsim._spec.structure import Structure
from pointsim._spec.values import Values


def as_mapping(values: Any) -> Any:
    """A pandas Series, or a DataFrame of one row, as a dictionary. Anything else is left as it is."""
    if not hasattr(values, "iloc"):
        return values
    if values.ndim == 2 and len(values) != 1:
        raise InputError(
            f"One row of values is needed here, not {len(values):,}. Only simulate takes one for each run."
        )
    return (values if values.ndim == 1 else values.iloc[0]).to_dict()


def by_quantity(given: Mapping[str, Any], structure: Structure, values: Values) -> dict[str, Any]:
    """With elements such as `X[2]` gathered into their arrays. A whole row of states loses what follows from it."""
    found, arrays = dict(given), {key.partition("[")[0] for key in given if "[" in key} & values.initial.keys()
    for name in sorted(arrays):
        if name in given:
            raise InputError(f"initial gives both {name} and elements of it. Give one or the other.")
        old = zip(values.columns(name), values.initial[name].ravel().tolist(), strict=True)
        elements = [fields.number(found.pop(column, value), f"initial.{column}") for column, value in old]
        found[name] = np.reshape(elements, values.initial[name].shape)
    outputs = {column for name in structure.outputs for column in values.columns(name)}
    if not (found.keys() >= structure.quantities.keys() and found.keys() >= outputs and found):
        return found
    if structure.population is not None and "alive" in found:
        raise InputError(
            "A row of states holds no individuals. Give them as initial={'population': ...}, with the rest."
        )
    return {name: each for name, each in found.items() if name not in outputs}


def warn_of_lost_past(structure: Structure) -> None:
    """For a run that starts from a row of states."""
    if lost := [*structure.memories, *sorted(structure.set_parameters), *["pending delays"] * structure.has_delays]:
        message = (
            f"A row of states does not hold {', '.join(lost)}, so the run starts with them as the model has them. "
            "To go on with all of them, simulate with resumable=True and call resume on the result."
        )
        warnings.warn(message, PointsimWarning, stacklevel=3)
