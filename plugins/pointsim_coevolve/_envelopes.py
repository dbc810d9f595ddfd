"""For each kernel that is not exponential, a step function above it, whose integral is easily inverted."""

import math

import numpy as np

from pointsim import sdk
from pointsim.sdk.linear import Families

ERRORS = (
    "A kernel is negative or undefined at lag {value}. Another sampler can clip the rate.",
    "A kernel has no finite bound near lag {value}.",
)
_CELLS = 4096
_LOOSE, _WASTE = 0.2, 1e-3  # a cell may waste this share of its proposals, or this many for each parent
_NEGLIGIBLE = 1e-6  # children of one parent, lost in the shortest cell around a singularity


def new_envelopes(found: Families, longest_lag: float) -> sdk.Struct:
    count = int(found.kernels.max(initial=-1)) + 1
    heaviest = np.zeros(count + 1)
    np.maximum.at(heaviest, found.kernels, found.running[found.first_link[1:] - 1])
    tables = {name: sdk.zeros(count * _CELLS) for name in ("edges", "heights", "areas")}
    return sdk.Struct(
        count=count, heaviest=heaviest, longest_lag=longest_lag, cells=np.zeros(count, np.int64), **tables
    )


@sdk.kernel
def search_evenly(running: sdk.Floats, size: int, level: float) -> int:
    """As `sdk.search`, with a first guess that is right if the terms are equal."""
    low = min(int(level / running[size - 1] * size), size - 1)
    if level < running[low] and (low == 0 or running[low - 1] <= level):
        return low
    return sdk.search(running, size, level)


@sdk.kernel
def _tabulate(model: sdk.Struct, table: sdk.Struct, memory: int, laxity: float) -> bool:
    """Fill in each cell's far edge, height, and the area up to that edge. False if there are too many cells."""
    a, length, area, first, weight = 0.0, table.longest_lag, 0.0, memory * _CELLS, table.heaviest[memory]
    for cell in range(_CELLS):
        while True:
            b = min(a + length, table.longest_lag)
            low, high = sdk.memory_kernel_range(model, memory, a, b)
            tight = high < math.inf and high - max(low, 0.0) <= laxity * max(_LOOSE * high, _WASTE / (weight * length))
            if tight or length <= 1e-15 * max(a, 1e-200):
                break
            length *= 0.5
        if not high < math.inf:
            high = sdk.memory_kernel(model, memory, b)
            if not high * length * weight <= _NEGLIGIBLE:
                sdk.fail(model, 1, a)
        area += max(high, 0.0) * (b - a)
        table.edges[first + cell], table.heights[first + cell], table.areas[first + cell] = b, high, area
        if b == table.longest_lag or model.paused:
            table.cells[memory] = cell + 1
            return True
        a, length = b, 2.0 * length
    return False


@sdk.kernel(inline=False)
def tabulate_all(model: sdk.Struct, table: sdk.Struct) -> None:
    for memory in range(table.count):
        laxity = 1.0
        while table.cells[memory] == 0 and table.heaviest[memory] > 0.0 and not _tabulate(model, table, memory, laxity):
            laxity *= 2.0
            if laxity > 1e30:
                sdk.fail(model, 1, table.edges[(memory + 1) * _CELLS - 1])


@sdk.kernel
def area_before(table: sdk.Struct, memory: int, lag: float) -> float:
    cell = memory * _CELLS + search_evenly(sdk.shifted(table.edges, memory * _CELLS), table.cells[memory], lag)
    return table.areas[cell] - max(table.heights[cell], 0.0) * (table.edges[cell] - lag)


@sdk.kernel(inline=False)
def next_lag(model: sdk.Struct, table: sdk.Struct, memory: int, area: float, weight: float) -> tuple[float, float]:
    """The next lag after `area` in a Poisson process of rate weight * kernel(lag), and the area there."""
    first, size = memory * _CELLS, table.cells[memory]
    while model.fault == 0:
        area += sdk.exponential(model.stream) / weight
        if not area < table.areas[first + size - 1]:
            break
        cell = first + search_evenly(sdk.shifted(table.areas, first), size, area)
        edge, before = (table.edges[cell - 1], table.areas[cell - 1]) if cell > first else (0.0, 0.0)
        lag = min(edge + (area - before) / table.heights[cell], table.edges[cell])
        value = sdk.memory_kernel(model, memory, lag)
        if not value >= 0.0:
            sdk.fail(model, 0, lag)
        elif value > table.heights[cell] * (1.0 + 1e-9):
            sdk.fail(model, 1, lag)
        elif sdk.uniform(model.stream) * table.heights[cell] < value:
            return lag, area
        model.proposals += 1
    return math.inf, area
