"""The even grid of times on which steps end."""

import math

import numpy as np

from pointsim import sdk


@sdk.kernel
def next_point(model: sdk.Struct, spacing: float) -> float:
    """The first point after now. Points count from the start of the run, so that rounding does not add up."""
    point = model.start + (np.floor((model.t - model.start) / spacing + 1e-6) + 1.0) * spacing
    if abs(point - model.horizon) <= 1e-6 * spacing:
        return model.horizon
    return min(point if point > model.t else max(point + spacing, math.nextafter(model.t, math.inf)), model.horizon)
