"""The array types that the whole package shares."""

from datetime import date

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Time = float | str | date | np.datetime64  # a number on the model's clock, or a date
