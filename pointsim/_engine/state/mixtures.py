"""A power law as a mixture of exponentials, so that its sum over the past can be carried from event to event.

(1 + lag / c) ^ -p is the mean of exp(-rate * lag) when c * rate has the gamma law of shape p. The trapezoid rule in
the logarithm of the rate converges exponentially (Beylkin and Monzon 2010). With four nodes to an octave, and p up to
`MOST_POWER`, its relative error is that of rounding, below 1e-13, at every lag up to the mixture's span.

A mixture is an array: four numbers that describe it, and then three for each node.
"""

import math

from pointsim._jit.kernels import Floats, kernel, shifted

MOST_POWER = 12.0
_SLOWEST, _GROWTH, _OCTAVES, _SIZE, _FIRST_NODE = range(5)
_WEIGHT, _POSITIVE, _NEGATIVE, _NODE = range(4)  # events that add and that subtract are summed apart, to give bounds
_PHASES = 4  # nodes to an octave. Those of one phase lie together, slowest first
_NEXT_PHASE = 2.0 ** (1.0 / _PHASES)
_FASTEST = 7  # the octave of c * rate, beyond which the gamma law has no mass
_PRECISION = 50.0  # bits. Slower rates are lumped with the slowest, at an error of (its rate * span) ^ (p + 1)
_NOTHING = 1e-100  # a factor below this is taken as 0, since subnormal numbers are slow


@kernel
def _octaves(offset: float, power: float, span: float) -> int:
    return int(_FASTEST + 2 + max(math.log2(span / offset), 0.0) + _PRECISION / (power + 1.0)) if power else 1


@kernel
def size_needed(offset: float, power: float, span: float) -> int:
    return _FIRST_NODE + _NODE * _PHASES * _octaves(offset, power, span)


@kernel
def size_of(mixture: Floats) -> int:
    return int(mixture[_SIZE])


@kernel(inline=False)
def begin_mixture(mixture: Floats, offset: float, power: float, growth: float, span: float) -> None:
    octaves, step = _octaves(offset, power, span), math.log(_NEXT_PHASE)
    slowest = 2.0 ** float(_FASTEST + 1 - octaves) if power else 0.0  # times the offset
    mixture[_SLOWEST], mixture[_GROWTH], mixture[_OCTAVES] = slowest / offset, growth, octaves
    mixture[_SIZE] = size_needed(offset, power, span)
    density = step / math.gamma(power) if power else 0.0
    for k in range(_PHASES * octaves):
        node, rate = shifted(mixture, _FIRST_NODE + _NODE * k), slowest * 2.0 ** (k % octaves + k // octaves / _PHASES)
        node[_WEIGHT], node[_POSITIVE], node[_NEGATIVE] = density * rate**power * math.exp(-rate), 0.0, 0.0
    mixture[_FIRST_NODE + _WEIGHT] += density * slowest**power / math.expm1(power * step) if power else 1.0


@kernel
def _octave_up(change: float, factor: float) -> tuple[float, float]:
    """From exp(-x) - 1 and exp(-x) to the same at 2x, with no loss of precision at either end."""
    change *= change + 2.0
    return change, 1.0 + change if change > -0.5 else factor * factor if factor > _NOTHING else 0.0


@kernel(inline=False)
def mixture_sums(mixture: Floats, elapsed: float) -> tuple[float, float]:
    """What the events add and what they subtract, some time after the latest."""
    positive, negative, octaves, x = 0.0, 0.0, int(mixture[_OCTAVES]), mixture[_SLOWEST] * elapsed
    for phase in range(_PHASES):
        node, change = shifted(mixture, _FIRST_NODE + _NODE * phase * octaves), math.expm1(-x)
        factor, x = 1.0 + change, x * _NEXT_PHASE
        for k in range(octaves):
            positive += factor * node[_NODE * k + _POSITIVE]
            negative += factor * node[_NODE * k + _NEGATIVE]
            change, factor = _octave_up(change, factor)
    common = math.exp(mixture[_GROWTH] * elapsed) if mixture[_GROWTH] else 1.0
    return common * positive, common * negative


@kernel(inline=False)
def add_to_mixture(mixture: Floats, elapsed: float, height: float, is_latest: bool) -> None:
    """Add an event that came `elapsed` after the latest so far, or else that long before it."""
    octaves, x, common = int(mixture[_OCTAVES]), mixture[_SLOWEST] * elapsed, math.exp(mixture[_GROWTH] * elapsed)
    rise, fall = max(height, 0.0), max(-height, 0.0)
    for phase in range(_PHASES):
        change = math.expm1(-x)
        factor, x = 1.0 + change, x * _NEXT_PHASE
        for k in range(phase * octaves, (phase + 1) * octaves):
            node = shifted(mixture, _FIRST_NODE + _NODE * k)
            old, new = (common * factor, node[_WEIGHT]) if is_latest else (1.0, common * factor * node[_WEIGHT])
            for column, added in ((_POSITIVE, rise), (_NEGATIVE, fall)):
                value = old * node[column] + new * added
                node[column] = value if value > _NOTHING * _NOTHING else 0.0
            change, factor = _octave_up(change, factor)
