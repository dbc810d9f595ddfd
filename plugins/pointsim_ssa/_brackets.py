"""Brackets round the state, and bounds on each rate that hold while the state stays inside them."""

import math
from typing import Any

import numpy as np

from pointsim import sdk
from pointsim_ssa._family import ConstantRates

_FEW = 3.0  # a small count's bracket reaches this far each way, or half the count if that is less
_LOOSEST = 16.0  # the ratio of the bounds past which proposals would be wasted, as for exp(X - Y) or a switch


class Bracketing(ConstantRates):
    width: float = 0.1  # how far a bracket reaches each way, as a share of its value

    def check(self) -> None:
        if not 0 < self.width < 1:
            raise sdk.InputError(f"{self.name}: width must lie between 0 and 1, not {self.width:g}.")

    def declines(self, process: sdk.Process) -> str | None:
        return super().declines(process) or sdk.facts(process).opaque_rate

    def _brackets(self, plan: sdk.Plan) -> sdk.Struct:
        reads, writes = plan.reads, plan.all_writes
        readers = reads.transposed(plan.cells)
        matters = np.diff(readers.starts)[writes.columns] > 0
        return sdk.Struct(
            width=self.width,
            loosest=max(_LOOSEST, ((1 + self.width) / (1 - self.width)) ** 3),
            is_count=plan.is_count,
            low=sdk.zeros(plan.cells + 1),
            high=sdk.zeros(plan.cells + 1),
            lower=sdk.zeros(plan.channels + 1),
            read_starts=reads.starts,
            read=reads.columns,
            reader_starts=readers.starts,
            readers=readers.columns,
            written_starts=np.append(0, np.cumsum(matters))[writes.starts],
            written=writes.columns[matters],
        )


@sdk.kernel
def _centre(model: sdk.Struct, box: sdk.Struct, cell: int) -> None:
    value = model.x[cell]
    reach = box.width * abs(value) if abs(value) < math.inf else 0.0
    if box.is_count[cell]:
        reach = np.floor(max(reach, min(0.5 * value, _FEW)))
    box.low[cell], box.high[cell] = value - reach, value + reach


@sdk.kernel(inline=False)
def _pinned(model: sdk.Struct, box: sdk.Struct, channel: int) -> float:
    """Close the brackets round a rate whose bounds are negative, infinite or loose, and give its checked value."""
    for k in range(box.read_starts[channel], box.read_starts[channel + 1]):
        cell = box.read[k]
        if box.low[cell] <= model.x[cell] <= box.high[cell]:  # one that has left its bracket must still be seen to
            box.low[cell] = box.high[cell] = model.x[cell]
    return sdk.rate(model, channel)


@sdk.kernel
def _upper(model: sdk.Struct, box: sdk.Struct, channel: int) -> float:
    """Work out both bounds of a rate. The lower is kept here."""
    lower, upper = sdk.state_range(model, channel, box.low, box.high)
    if sdk.unlikely(not 0.0 <= lower <= upper <= box.loosest * lower < math.inf):
        lower = upper = _pinned(model, box, channel)
    box.lower[channel] = lower
    return upper


@sdk.kernel
def bracket_all(model: sdk.Struct, box: sdk.Struct, upper: sdk.Floats) -> None:
    for cell in range(model.cells):
        box.low[cell] = box.high[cell] = model.x[cell]
        if box.reader_starts[cell] < box.reader_starts[cell + 1]:
            _centre(model, box, cell)
    for channel in range(sdk.channel_count(model)):
        sdk.rate(model, channel)  # for its check: bounds leave out the states where a rate is undefined
        upper[channel] = _upper(model, box, channel)


@sdk.kernel
def bracket_after(model: sdk.Struct, box: sdk.Struct, fired: int, set_upper: Any, table: sdk.Struct) -> None:
    """Move the brackets that an event has left, and call `set_upper(table, channel, bound)` for their readers."""
    for k in range(box.written_starts[fired], box.written_starts[fired + 1]):
        cell = box.written[k]
        if sdk.unlikely((model.x[cell] < box.low[cell]) | (model.x[cell] > box.high[cell])):
            _centre(model, box, cell)
            for n in range(box.reader_starts[cell], box.reader_starts[cell + 1]):
                set_upper(table, box.readers[n], _upper(model, box, box.readers[n]))
