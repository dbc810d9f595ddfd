"""What past events add to the intensity at each observed event of a linear Hawkes process, and to its integral.

Exponential kernels take one pass over the events (Ozaki 1979). A power law is an integral of exponentials, which the
trapezoid rule turns into a sum that is exact to rounding (Beylkin and Monzon 2010). Others are summed over pairs.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pointsim._analysis.forms import affine, exponentials, is_static
from pointsim._analysis.hawkes.quadrature import at_lags, kernel_integrals
from pointsim._jit.kernels import Struct, kernel
from pointsim._reference.arrays import batches, paired, ranges
from pointsim._spec.static import Rows, column
from pointsim._spec.tree import LAG, Expr, Op
from pointsim._spec.types import Floats, Ints

_PAIRS_AT_ONCE = 1 << 15
_DIGITS = 32.0  # as a natural logarithm: the relative error of a power law's sum of exponentials
_SHORT = 600  # events in a run, up to which the pairs are fewer than the terms of that sum


class Stream(NamedTuple):
    """Events in the order of runs and then of time. Channels number the members of all event types together."""

    first: Ints  # each run's first event, then the number of events
    starts: Floats
    ends: Floats
    time: Floats
    channel: Ints
    channels: int


class Links(NamedTuple):
    """When channel `sources[k]` fires, the rate of channel `targets[k]` gains `weights[k]` times the kernel."""

    sources: Ints
    targets: Ints
    weights: Floats

    def take(self, rows: Any) -> "Links":
        return Links(self.sources[rows], self.targets[rows], self.weights[rows])

    def by_source(self, channels: int) -> tuple[Ints, "Links"]:
        """Sorted, and where each source's links begin."""
        order = np.argsort(self.sources, kind="stable")
        return np.searchsorted(self.sources[order], np.arange(channels + 1)), self.take(order)


class Past(NamedTuple):
    """Events that come before every run."""

    time: Floats
    channel: Ints
    scale: Floats


@kernel
def _recursion(s: Struct) -> float:
    """Levels are held as at the time `origin`, so that an event takes one exponential whatever its degree."""
    total, epoch = 0.0, 0
    for run in range(s.runs):
        origin, k, last = s.starts[run], s.first[run], s.first[run + 1]
        opening = epoch = epoch + 1
        while k < last:
            now, tied = s.time[k], k
            if s.decay * (now - origin) > 30.0:
                origin, epoch = now, epoch + 1
            growth = math.exp(s.decay * (now - origin))
            while k < last and s.time[k] == now:
                target = s.channel[k]
                if s.epochs[target] != epoch:
                    _renew(s, target, run, opening, epoch, origin)
                s.rates[k] += s.height * s.levels[target] / growth
                k += 1
            left = s.decay * (s.ends[run] - now)
            share = 1.0 if left > 40.0 else -math.expm1(-left)
            for each in range(tied, k):
                source, scale = s.channel[each], s.scales[each * s.stride]
                for link in range(s.first_link[source], s.first_link[source + 1]):
                    target = s.targets[link]
                    if s.epochs[target] != epoch:
                        _renew(s, target, run, opening, epoch, origin)
                    s.levels[target] += s.weights[link] * scale * growth
                total += s.outflow[source] * scale * share
    return total / s.decay


@kernel
def _renew(s: Struct, target: int, run: int, opening: int, epoch: int, origin: float) -> None:
    if s.epochs[target] < opening:
        s.levels[target], s.since[target] = s.initial[target], s.starts[run] if s.with_each_run else s.dated
    s.levels[target] *= math.exp(-s.decay * (origin - s.since[target]))
    s.since[target], s.epochs[target] = origin, epoch


def add_exponentials(
    rates: Floats, stream: Stream, links: Links, terms: Any, scales: Floats, past: Past | None, initial: Any = None
) -> float:
    """For a kernel that is the sum of `height * exp(-decay * lag)`. Adds to the `rates`, and gives the integral.

    `scales` has one value, or one for each event. `initial` holds each channel's level at the start of every run.
    """
    channels, dated = stream.channels, float(stream.starts.min())
    first_link, links = links.by_source(channels)
    s = Struct(
        **{name: getattr(stream, name) for name in ("first", "starts", "ends", "time", "channel")},
        **{name: np.zeros(channels) for name in ("levels", "since")},
        runs=len(stream.starts),
        rates=rates,
        scales=np.array(scales),
        stride=int(len(scales) > 1),
        first_link=first_link,
        targets=links.targets,
        weights=links.weights,
        height=0.0,
        decay=0.0,
        outflow=np.bincount(links.sources, links.weights, channels).astype(np.float64),
        epochs=(epochs := np.zeros(channels, np.int64)),
        initial=(levels := np.zeros(channels) if initial is None else np.array(initial, np.float64)),
        with_each_run=initial is not None,
        dated=dated,
    )
    total = 0.0
    for height, decay in terms:
        s.height, s.decay, epochs[:] = float(height), float(decay), 0
        if past is not None:
            left = np.bincount(past.channel, past.scale * np.exp(-decay * (dated - past.time)), channels)
            levels[:] = np.bincount(links.targets, links.weights * left[links.sources], channels)
        total += height * _recursion(s)
        if opening := levels.sum():
            faded = np.exp(-decay * (stream.starts - dated)) if initial is None else 1.0
            total += height * opening / decay * np.sum(faded * -np.expm1(-decay * (stream.ends - stream.starts)))
    return float(total)


def _power_law(expr: Expr, number: Any) -> tuple[float, float, float] | None:
    """The height h, cutoff c and exponent p, if the expression is h (1 + lag / c)^-p. A constant has p = 0."""
    if is_static(expr):
        return number(expr), math.nan, 0.0
    if line := affine(expr, LAG, is_static):
        slope, intercept = map(number, line)
        return (intercept, intercept / slope, -1.0) if slope > 0 and intercept > 0 else None
    match expr:
        case Op("pow", (base, power)) if is_static(power) and (found := _power_law(base, number)) and found[0] > 0:
            return float(np.float64(found[0]) ** number(power)), found[1], found[2] * number(power)
        case Op("mul" | "div" as name, args):
            a, b = (_power_law(arg, number) for arg in args)
            if a and b and b[0] and not (a[2] and b[2] and a[1] != b[1]):
                sign = 1 if name == "mul" else -1
                return a[0] * b[0] ** sign, a[1] if a[2] else b[1], a[2] + sign * b[2]
    return None


def _as_exponentials(kernel: Expr, parameters: Mapping[str, Any], longest: float, crowded: bool) -> Any:
    """Pairs of a height and a decay, all positive, that add up to the kernel up to the `longest` lag; or None."""

    def number(expr: Expr) -> float:
        return float(column(expr, parameters, Rows.of())[0])

    if found := exponentials(kernel):
        terms = [(number(height), -number(growth)) for height, growth in found]
        return terms if all(0 <= height < math.inf and 0 < decay < math.inf for height, decay in terms) else None
    law = _power_law(kernel, number) if crowded else None
    if law is None or not (0 < law[0] < math.inf and 0.3 <= law[2] <= 20 and longest < 1e15 * law[1]):
        return None
    height, cutoff, p = law  # (1 + x)^-p is the integral of exp(p u - (1 + x) e^u) / gamma(p)
    low, step = -math.log1p(longest / cutoff) - (_DIGITS - math.lgamma(p + 1)) / p, 0.27 / math.sqrt(1 + p / 4)
    u = np.arange(low - 1, math.log(_DIGITS + 4 * p + 4) + step, step)
    return list(zip(height * step * np.exp(p * u - np.exp(u) - math.lgamma(p)), np.exp(u) / cutoff, strict=True))


def add_kernel(
    rates: Floats,
    stream: Stream,
    links: Links,
    kernel: Expr,
    parameters: Mapping[str, Any],
    scales: Floats,
    past: Past | None,
) -> float | None:
    """As `add_exponentials`, for any kernel. None if it is negative or undefined at some lag."""
    earliest = stream.starts if past is None else past.time.min(initial=stream.starts.min())
    crowded = np.diff(stream.first).max() + (0 if past is None else len(past.time)) > _SHORT
    with np.errstate(all="ignore"):
        terms = _as_exponentials(kernel, parameters, float((stream.ends - earliest).max()), crowded)
    if terms is not None:
        return add_exponentials(rates, stream, links, terms, scales, past)
    runs = len(stream.starts)
    own_run = np.repeat(np.arange(runs), np.diff(stream.first))
    run, time, channel, scales = own_run, stream.time, stream.channel, np.broadcast_to(scales, stream.time.shape)
    if past is not None:  # the past comes first, also at a time that it shares with an event
        run = np.append(np.repeat(np.arange(runs), len(past.time)), run)
        time, channel, scales = (
            np.append(np.tile(a, runs), b) for a, b in zip(past, (time, channel, scales), strict=True)
        )
    lags = np.append(stream.ends[run] - time, np.maximum(stream.starts[run] - time, 0))
    if (integrals := kernel_integrals(kernel, parameters, lags)) is None:
        return None
    first_link, links = links.by_source(stream.channels)
    outflow = np.bincount(links.sources, links.weights, stream.channels)
    total = float(np.sum(outflow[channel] * scales * (integrals[: len(time)] - integrals[len(time) :])))
    event, link = ranges(first_link[channel], np.diff(first_link)[channel])
    is_past = event < len(time) - len(stream.time)
    keys = paired(
        run[event] * stream.channels + links.targets[link],
        np.where(is_past, np.nextafter(time[event], -np.inf), time[event]),
    )
    order = np.argsort(keys, kind="stable")
    arrivals = keys[order], time[event[order]], (scales[event] * links.weights[link])[order]
    spent = lags[integrals == integrals.max(initial=0.0)]  # from the least of these lags on, the kernel adds nothing
    owners = own_run * stream.channels + stream.channel
    _add_pairs(rates, stream.time, owners, arrivals, kernel, parameters, _reach(kernel, parameters, spent))
    return total


def _reach(kernel: Expr, parameters: Mapping[str, Any], lags: Floats) -> float:
    """The least of these lags from which the kernel is 0 at them all."""
    lags = np.sort(lags)
    live = np.flatnonzero(at_lags(kernel, parameters, lags) != 0)
    place = live[-1] + 1 if len(live) else 0
    return float(lags[place]) if place < len(lags) else math.inf


@kernel
def _fill_lags(lags: Floats, now: Floats, then: Floats, low: Ints, high: Ints, events: int) -> None:
    place = 0
    for k in range(events):
        for arrival in range(low[k], high[k]):
            lags[place + arrival - low[k]] = now[k] - then[arrival]
        place += high[k] - low[k]


@kernel
def _add_weighted(rates: Floats, values: Floats, weights: Floats, low: Ints, high: Ints, events: int) -> None:
    place = 0
    for k in range(events):
        even, odd, count = 0.0, 0.0, high[k] - low[k]
        for step in range(0, count - 1, 2):  # two sums, so that neither addition waits for the other
            even += values[place + step] * weights[low[k] + step]
            odd += values[place + step + 1] * weights[low[k] + step + 1]
        if count & 1:
            even += values[place + count - 1] * weights[high[k] - 1]
        rates[k] += even + odd
        place += count


def _add_pairs(
    rates: Floats, time: Floats, owners: Ints, arrivals: Any, kernel: Expr, parameters: Mapping[str, Any], reach: float
) -> None:
    keys, then, weights = arrivals
    low, high = (np.searchsorted(keys, paired(owners, at)) for at in (time - reach, time))
    for batch in batches(high - low, _PAIRS_AT_ONCE):
        lags, spans = np.empty(int((high[batch] - low[batch]).sum())), (low[batch], high[batch], len(time[batch]))
        _fill_lags(lags, time[batch], then, *spans)
        _add_weighted(rates[batch], np.ascontiguousarray(at_lags(kernel, parameters, lags)), weights, *spans)


@kernel
def sum_of_logs(values: Floats, size: int) -> float:
    """Products are far quicker than logarithms, so one is taken only when the product nears the range of a float."""
    total, product = 0.0, 1.0
    for k in range(size):
        following = product * values[k]
        if 1e-150 < following < 1e150:
            product = following
        else:
            total, product = total + math.log(product) + math.log(values[k]), 1.0
    return total + math.log(product)
