"""The right-hand sides of the flows, with the total rate, for a sampler that has a solver of its own."""

from typing import Any

from pointsim._engine.rates import summed
from pointsim._engine.state.primitives import cell_value, full_flows, full_rate, simple_flows, simple_rate
from pointsim._jit.kernels import Floats, Struct, kernel, shifted


@kernel
def _simple(m: Struct, c: int, i: int, j: int, t: float, z: Floats) -> tuple[float, float]:
    m.evaluations += 1
    return simple_rate(m, c, i, j, t, z), 0.0


@kernel
def _full(m: Struct, c: int, i: int, j: int, t: float, z: Floats) -> tuple[float, float]:
    m.evaluations += 1
    return full_rate(m, c, i, j, t, z), 0.0


@kernel
def _field(m: Struct, flows: Any, term: Any, first: int, t: float, y: Floats, out: Floats) -> float:
    flows(m, t, shifted(y, -first), shifted(out, -first))
    total = 0.0
    for c in range(m.channels):
        total += summed(m, term, c, t, shifted(y, -first))[0]
    return total


@kernel
def simple_field(model: Struct, t: float, y: Floats, out: Floats) -> float:
    """The total rate, unchecked, if at time `t` the cells from `model.first_integrated` on were `y`.

    Their derivatives go to `out`. The model does not change.

    Args:
        model: The run.
        t: The time.
        y: The values of those cells.
        out: Room for their derivatives.

    Returns:
        The total rate.

    Example:
        total = sdk.full_field(model, t, y, out) if state.full else sdk.simple_field(model, t, y, out)
    """
    return _field(model, simple_flows, _simple, model.first_integrated, t, y, out)


@kernel
def full_field(model: Struct, t: float, y: Floats, out: Floats) -> float:
    """As `simple_field`, for the cells from `model.first_flowing` on: closed forms and recursive memories too.

    Args:
        model: The run.
        t: The time.
        y: The values of those cells.
        out: Room for their derivatives.

    Returns:
        The total rate.

    Example:
        total = sdk.full_field(model, t, y, out) if state.full else sdk.simple_field(model, t, y, out)
    """
    return _field(model, full_flows, _full, model.first_flowing, t, y, out)


@kernel
def read_cells(model: Struct, first: int, out: Floats) -> None:
    """Write the present values of the cells from `first` on into `out`.

    Args:
        model: The run.
        first: The first cell to read.
        out: Room for those cells.

    Example:
        sdk.read_cells(model, 0, work.x)
    """
    for cell in range(first, model.cells):
        out[cell - first] = cell_value(model, cell, model.t)
