"""What a curve or a table from a file is beyond its first and last bands."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from pointsim._errors import ModelError, PointsimWarning
from pointsim._reading.bands import Band, band
from pointsim._spec import fields
from pointsim._spec.types import Floats

_HOLD = {"before": "first value", "after": "last value"}
_OLD_AGE = 80  # a table by single years that reaches it is a life table, whose last age is open by custom


class Axis(NamedTuple):
    """The starts of the bands in order, with their spellings."""

    starts: Floats
    texts: list[str]
    is_age: bool
    dates: list[str] | None = None  # in place of the starts, which then only give their order

    def band(self, place: int) -> Band:
        return band(self.texts[place]) or Band(self.starts[place], math.nan)

    @property
    def stops_young(self) -> bool:
        """Whether it runs by single years of age, and ends as a fertility table does."""
        yearly = len(self.starts) > 4 and (np.diff(self.starts) == 1).all()
        return bool(self.is_age and yearly and self.starts[-1] < _OLD_AGE)

    def end(self, place: int = -1) -> float:
        """Where a band ends: `40-44` at 45, unless each band starts at the number that ends the one before."""
        own = self.band(place)
        if math.isnan(own.high):
            return own.low + (float(own.low - self.starts[place - 1]) if len(self.starts) > 1 else 1.0)
        shared = any(
            self.band(k).high == self.starts[k + 1] and not self.band(k).excludes_high
            for k in range(len(self.starts) - 1)
        )
        return own.high + (not (own.excludes_high or shared or own.high % 1))


def _warn(where: str, message: str) -> None:
    warnings.warn(f"{where}: {message}", PointsimWarning, stacklevel=3)


def _is_closed(axis: Axis, key: str) -> bool:
    edge = axis.band(0 if key == "before" else -1)
    stated = math.isfinite(edge.high) or (math.isnan(edge.high) and axis.stops_young)
    return stated and (key == "after" or (axis.is_age and edge.low > 0 and not edge.open_below))


def _warn_of_gaps(axis: Axis, where: str) -> None:
    closed = [k for k in range(len(axis.starts) - 1) if not axis.dates and math.isfinite(axis.band(k).high)]
    for k in [k for k in closed if axis.starts[k + 1] > axis.band(k).high + 1][:1]:
        _warn(
            where, f"no band lies between {axis.texts[k]} and {axis.texts[k + 1]}, so the first holds until the second."
        )


def extended(axis: Axis, values: Floats, given: dict[str, Any], where: str, form: str = "{}") -> tuple[Floats, Floats]:
    """The starts and the values along their first axis, with what `given` puts `before` and `after` the bands.

    It has None where the user has not said. `form` shows how a value is written for this axis.
    """
    _warn_of_gaps(axis, where)
    starts = axis.starts
    for key, value in given.items():
        edge = 0 if key == "before" else -1
        if value is None and _is_closed(axis, key) and np.nan_to_num(values[edge]).any():
            choices = [f"{key} = {form.format(each)}" for each in (0, f'"{_HOLD[key]}"')]
            _warn(
                where,
                f"the {_HOLD[key].split()[0]} band, {axis.texts[edge]}, is closed, but its value holds for ever {key} "
                f"it. Say what comes {key}, as in {choices[0]}, or {choices[1]} if that is meant.",
            )
        if value is None or value == _HOLD[key]:
            continue
        if not fields.is_number(value):
            raise ModelError(f'{where}.{key} must be a number, nan for a missing value, or "{_HOLD[key]}".')
        if axis.dates:
            raise ModelError(f"{where}.{key} is for bands of numbers. With dates, give the file a row for it.")
        beyond = np.full((1, *values.shape[1:]), float(value))
        if key == "before":
            starts, values = np.append(starts[0] - 1, starts), np.concatenate([beyond, values])
        elif math.isinf(axis.end()):
            raise ModelError(f"{where}: the last band, {axis.texts[-1]}, is open, so nothing comes after it.")
        else:
            starts, values = np.append(starts, axis.end()), np.concatenate([values, beyond])
    return starts, values
