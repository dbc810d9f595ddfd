"""Random streams for compiled code: the SFC64 generator, and the draws that every sampler's loop makes.

A stream is an array of four uint64, laid out as numpy's SFC64 state.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pointsim._jit.intrinsics import one_lane
from pointsim._jit.kernels import kernel, lane_form
from pointsim._jit.vectors import Vector, as_floats, gather, is_among, lane_of, lanes_where, take_lane, where
from pointsim._spec.types import Floats

Stream = NDArray[np.uint64]

# numba turns arithmetic between signed and unsigned integers into floats, so each constant is unsigned.
_1, _3, _11, _24, _27, _30, _31, _32, _40 = (np.uint64(n) for n in (1, 3, 11, 24, 27, 30, 31, 32, 40))
_GOLDEN, _MIX_A, _MIX_B = (np.uint64(n) for n in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_LOW_HALF = np.uint64(2**32 - 1)
_ULP = 2.0**-53


@kernel
def _mixed(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64: one to one, and each input bit reaches every output bit."""
    word = (word ^ (word >> _30)) * _MIX_A
    word = (word ^ (word >> _27)) * _MIX_B
    return word ^ (word >> _31)


@kernel(inline=False)
def seed_stream(stream: Stream, key: Stream, run: int, part: int) -> None:
    """Start sub-stream `part` of a run. Under one key, no two pairs (run, part) share a state."""
    first = _mixed(key[0] + np.uint64(run) * _GOLDEN)
    second = _mixed((key[1] + np.uint64(part) * _GOLDEN) ^ first)
    third = _mixed(key[2] + second)
    stream[0] = _mixed((key[3] + first) ^ third)
    stream[1] = second
    stream[2] = third
    stream[3] = _1


@kernel
def bits(stream: Stream) -> np.uint64:
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    word = a + b + counter
    stream[0] = b ^ (b >> _11)
    stream[1] = c + (c << _3)
    stream[2] = ((c << _24) | (c >> _40)) + word
    stream[3] = counter + _1
    return word


@kernel
def uniform(stream: Stream) -> float:
    """Uniform on [0, 1).

    Args:
        stream: `model.stream`.

    Returns:
        The draw.

    Example:
        channel = sdk.choose(work.upper, channels, sdk.uniform(model.stream) * total)
    """
    return np.int64(bits(stream) >> _11) * _ULP


@lane_form(uniform)
def _uniforms(stream: Vector) -> Vector:
    return as_floats(bits(stream) >> _11) * _ULP


@kernel(inline=False)
def _below_by_rejection(stream: Stream, n: np.uint64, product: np.uint64) -> int:
    if n <= _LOW_HALF and (product & _LOW_HALF) >= (_LOW_HALF + _1) % n:
        return int(np.int64(product >> _32))
    while True:
        word = bits(stream)
        remainder = word % n
        if word - remainder <= ~n + _1:  # the word is not in the last, incomplete block of n
            return int(np.int64(remainder))


@kernel
def below(stream: Stream, n: int) -> int:
    """An integer in [0, n), each exactly as likely as the next (Lemire 2019). `n` is at least 1.

    Args:
        stream: `model.stream`.
        n: The number of values.

    Returns:
        The draw.

    Example:
        channel = sdk.below(model.stream, model.channels)
    """
    size = np.uint64(n)
    product = (bits(stream) >> _32) * size
    if (product & _LOW_HALF) >= size:
        return int(np.int64(product >> _32))
    return _below_by_rejection(stream, size, product)


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[Floats, Floats]:
    """The widths, and heights of the floors, of 256 layers of one area under a density (Marsaglia and Tsang 2000).

    The lowest layer stands for the rectangle out to `edge` together with the tail beyond it, whose area is `tail`.
    """
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < 256:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(width) for width in widths])


# Each edge is the one at which the top layer ends at height 1.
_EXPONENTIAL_EDGE, _NORMAL_EDGE = 7.69711747013105, 3.654152885361009
_EXPONENTIAL_WIDTHS, _EXPONENTIAL_FLOORS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXPONENTIAL_EDGE, math.exp(-_EXPONENTIAL_EDGE)
)
_NORMAL_WIDTHS, _NORMAL_FLOORS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
)


@kernel(inline=False)
def _exponential_fringe(stream: Stream, layer: int, x: float) -> float:
    """Finish a draw whose point was not under the layer above its own."""
    if layer == 0:
        return _EXPONENTIAL_EDGE - math.log(1.0 - uniform(stream))
    floor = _EXPONENTIAL_FLOORS[layer]
    if floor + uniform(stream) * (_EXPONENTIAL_FLOORS[layer + 1] - floor) < math.exp(-x):
        return x
    return -math.log1p(-max(uniform(stream), _ULP / 2))  # any exact draw can stand in for a rejected one


@kernel
def exponential(stream: Stream) -> float:
    """Exponential with mean 1. It is never 0, so that dividing it by a rate of 0 gives infinity.

    Args:
        stream: `model.stream`.

    Returns:
        The draw.

    Example:
        proposal = model.t + sdk.exponential(model.stream) / total
    """
    word = bits(stream)
    layer = int(np.int64(word) & 255)
    x = np.int64((word >> _11) | _1) * _ULP * _EXPONENTIAL_WIDTHS[layer]
    if x < _EXPONENTIAL_WIDTHS[layer + 1]:
        return x
    return _exponential_fringe(stream, layer, x)


@lane_form(exponential)
def _exponentials(stream: Vector) -> Vector:
    word = bits(stream)
    layer = word & 255
    x = as_floats((word >> _11) | _1) * _ULP * gather(_EXPONENTIAL_WIDTHS, layer)
    outside = lanes_where(x >= gather(_EXPONENTIAL_WIDTHS, layer + 1))
    while outside:
        lane, outside = take_lane(outside)
        finished = _exponential_fringe(one_lane(stream, lane), int(np.int64(lane_of(layer, lane))), lane_of(x, lane))
        x = where(is_among(1 << lane, x), finished, x)
    return x


@kernel(inline=False)
def _normal_fringe(stream: Stream, layer: int, x: float) -> float:
    """Finish a draw whose point was not under the layer above its own."""
    while layer == 0:
        beyond = -math.log(1.0 - uniform(stream)) / _NORMAL_EDGE
        if -2.0 * math.log(1.0 - uniform(stream)) > beyond * beyond:
            return math.copysign(_NORMAL_EDGE + beyond, x)
    floor = _NORMAL_FLOORS[layer]
    if floor + uniform(stream) * (_NORMAL_FLOORS[layer + 1] - floor) < math.exp(-0.5 * x * x):
        return x
    return math.sqrt(-2.0 * math.log(1.0 - uniform(stream))) * math.cos(2.0 * math.pi * uniform(stream))


@kernel
def normal(stream: Stream) -> float:
    """Normal with mean 0 and variance 1.

    Args:
        stream: `model.stream`.

    Returns:
        The draw.

    Example:
        work.extents[channel] = mean + trimmed(model, work, channel, math.sqrt(mean) * sdk.normal(model.stream))
    """
    word = np.int64(bits(stream))
    layer = int(word & 255)
    x = ((word >> 10) | 1) * _ULP * _NORMAL_WIDTHS[layer]
    if abs(x) < _NORMAL_WIDTHS[layer + 1]:
        return x
    return _normal_fringe(stream, layer, x)
