"""Whether runs are independent of each other: none repeats another, and none leans on its neighbours."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from pointsim._spec.types import Floats, Ints
from pointsim._validation.criteria.rescaling import Rescaling, exponential_to_uniform
from pointsim._validation.criteria.statistics import FEWEST, FEWEST_PAIRS, Outcome, uniformity, worst

_SEEDS = 2.0**31  # an outside simulator may have no more, so that two of its runs are alike by that chance
_WINDOW, _GRAIN = 4, 1e5  # gaps in a row that must agree, and the values that each is rounded to
_MOST_CELLS = 2**17  # runs times places in a run, in a test of correlation
_MOST_SERIES = 3  # times and columns of saved states, each
MOST_COMPARED = 4096  # runs whose saved states are searched for repeats
_EXCESS = 4  # times the repeats of an exact sampler's states that another may have


def _tail(count: float, expected: float) -> float:
    return float(special.gammainc(count, expected)) if count else 1.0


def _correlation(subject: str, u: Floats) -> list[Outcome]:
    """`u` is by run and place, uniform, and NaN where a run has ended. Each run is set beside each later one."""
    runs, size = len(u), fft.next_fast_len(2 * len(u), real=True)

    def lagged(values: Floats) -> Floats:
        spectrum = fft.rfft(values, size, axis=0)
        sums: Floats = fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=1), size)[1:runs]
        return sums

    known = ~np.isnan(u)
    pairs = np.rint(lagged(known.astype(np.float64)))
    lags = np.flatnonzero(pairs >= FEWEST_PAIRS)
    if not len(lags):
        return []
    products = 12 * lagged(np.where(known, u - 0.5, 0))[lags]
    z, weights = products / np.sqrt(pairs[lags]), 1 / (lags + 1)  # a near neighbour is the likeliest partner
    p_values = 2 * special.ndtr(-np.abs(z)) * weights.sum() / weights
    k = int(np.argmin(p_values))
    n, detail = int(pairs[lags[k]]), f"runs {lags[k] + 1:,} apart"
    return [Outcome("independence of runs", subject, n, float(products[k] / n), min(float(p_values[k]), 1), detail)]


class _Waits:
    """The rescaled gaps of each run apart. Its last, unfinished gap is completed by a fresh exponential draw."""

    def __init__(self, rescaling: Rescaling, rng: np.random.Generator) -> None:
        log = rescaling.path.log
        closing = np.union1d(rescaling.rows, log.first[1:] - 1)
        gaps = np.add.reduceat(rescaling.mass, np.append(0, closing[:-1] + 1))
        self.runs, self.run, self.time = log.runs, log.run[closing], log.end[closing]
        self.first = np.searchsorted(self.run, np.arange(log.runs + 1))
        self.place = np.arange(len(closing)) - self.first[self.run]
        with np.errstate(all="ignore"):
            lengths = log.end[closing] - log.begin[closing]
            self.tie = np.fmin(np.spacing(np.abs(self.time)) * rescaling.mass[closing] / lengths, 1)
        gaps[self.first[1:] - 1] += rng.exponential(size=log.runs)
        self.u = exponential_to_uniform(gaps)

    def by_place(self) -> Floats:
        places = int(min(max(_MOST_CELLS // self.runs, 1), self.place.max() + 1))
        table, kept = np.full((self.runs, places), np.nan), self.place < places
        table[self.run[kept], self.place[kept]] = self.u[kept]
        return table

    def repeated_gaps(self) -> tuple[int, float]:
        """The runs with several gaps in a row that came before, and how many chance would give."""
        codes = (self.u * _GRAIN).astype(np.uint64)
        starts = np.flatnonzero(self.place + _WINDOW < np.diff(self.first)[self.run])
        keys = np.zeros(len(starts), dtype=np.uint64)
        for step in range(_WINDOW):
            keys = keys * np.uint64(0x9E3779B97F4A7C15) + codes[starts + step]
        tie = float(((np.bincount(codes.astype(np.int64)) / len(codes)) ** 2).sum())  # more, if times are rounded
        return len(np.unique(self.run[starts[_repeats(keys)]])), len(starts) ** 2 / 2 * tie**_WINDOW

    def repeated_times(self) -> tuple[int, float]:
        """The same, of the first event's time in runs that are too short for that."""
        events = np.diff(self.first) - 1
        firsts = self.first[:-1][(events > 0) & (events < _WINDOW)]
        return len(_repeats(self.time[firsts])), float(len(firsts) * self.tie[firsts].sum())


def _repeats(keys: np.ndarray) -> Ints:
    """The places of the keys that equal another, less one of each kind."""
    order = np.argsort(keys)
    return order[1:][keys[order[1:]] == keys[order[:-1]]]


def of_paths(rescalings: Sequence[Rescaling], rng: np.random.Generator) -> list[Outcome]:
    repeats, expected, runs, correlations, firsts = 0, 0.0, 0, [], []
    for rescaling in rescalings:
        waits = _Waits(rescaling, rng)
        for count, chance in (waits.repeated_gaps(), waits.repeated_times()):
            repeats, expected = repeats + count, expected + chance
        runs, expected = runs + waits.runs, expected + waits.runs**2 / 2 / _SEEDS
        if waits.runs > 1 and not rescaling.noise:  # sampled pairs leave gaps a little off the exponential law
            table = waits.by_place()
            correlations += _correlation("gaps", table) + _correlation("first gaps", table[:, :1])
            firsts.append(table[:, 0])
    detail = "the gaps of that many runs repeat earlier ones" if repeats else ""
    found = [Outcome("repeated runs", "", runs, repeats, _tail(repeats, expected), detail)]
    if len(u := np.concatenate([[], *firsts])) >= FEWEST:
        found.append(Outcome("gaps", "the first of each run", len(u), *uniformity(u)))
    return found + worst(correlations, "cases")


def _some(count: int) -> list[int]:
    return sorted({round(each) for each in np.linspace(0, count - 1, _MOST_SERIES)})


def of_states(values: Floats, columns: Sequence[str], rng: np.random.Generator) -> list[Outcome]:
    """`values` is by run, time and column. Ranks, with ties broken at random, are uniform whatever the law."""
    values, found = values[: _MOST_CELLS // 8], []
    varying = np.flatnonzero(np.ptp(values, axis=0).any(axis=0))
    for column in varying[_some(len(varying))] if len(varying) else ():
        for time in _some(values.shape[1]):
            ranks = np.argsort(np.lexsort((rng.random(len(values)), values[:, time, column])))
            found += _correlation(columns[column], (ranks[:, None] + 0.5) / len(values))
    return worst(found, "cases")


def _signatures(values: Floats) -> tuple[Floats, Ints]:
    """For each run, a number that stands for all its saved states, and how often they change."""
    weights = np.random.default_rng(0).random(values.shape[1:])
    return (values * weights).sum(axis=(1, 2)), np.diff(values, axis=1).any(axis=2).sum(axis=1)


def has_repeats(values: Floats) -> bool:
    """Whether enough runs are alike for `repeated_states` to find fault."""
    return len(_repeats(_signatures(values)[0])) > FEWEST


def repeated_states(values: Floats, theirs: Floats) -> list[Outcome]:
    """Runs that save the very same states, beside as many of another sampler's.

    Quiet runs often agree by chance, so the count is of those that change as often as the other's distinct runs do.
    """
    runs = min(len(values), len(theirs))
    samples = _signatures(values[:runs]), _signatures(theirs[:runs])
    _, place, copies = np.unique(samples[1][0], return_index=True, return_counts=True)
    if not (copies == 1).any():
        return []
    least = np.median(samples[1][1][place[copies == 1]])
    own, other = (len(_repeats(keys[changes >= least])) for keys, changes in samples)
    p_value = float(special.bdtrc(own - 1, own + other, _EXCESS / (1 + _EXCESS))) if own else 1.0
    return [Outcome("repeated runs", "saved states", runs, own, p_value, f"against {other:,} by chance")]
