"""What the benchmarks share: who takes part, and how much work each model is given."""

import math
import sys
from functools import partial

import pointsim as ps
from pointsim import _models
from pointsim._errors import TimedOut

SAMPLERS = ["auto", *ps.samplers().index]
MODELS = _models.names()
EVENTS = 50_000  # in one timed call
PATIENCE = 10  # seconds that a call may take before its sampler is left out


def skip(reason):
    print(f"skipped: {reason}", file=sys.stderr)  # `asv run --show-stderr` shows it
    raise NotImplementedError(reason)  # asv's way to say "n/a"


def _round(number):
    """To one figure, so that a change of random stream seldom changes the work."""
    return float(f"{number:.0e}")


def workload(name):
    """A catalogue model and a number of runs that make about EVENTS events, the same for every sampler."""
    process = ps.load(name)
    if process.until is None:
        skip(f"{name} has no end time")
    pilot = partial(ps.simulate, process, seed=1, workers=1, max_events=EVENTS, keep_population="none")
    first = pilot().runs.iloc[0]
    if first["stop_reason"] == "max_events":
        return process.replace(until=process.start + _round(first["end_time"] - process.start)), 1
    return process, math.ceil(_round(EVENTS / max(pilot(runs=20).runs["events"].mean(), 10)))


def warm(process, sampler, **arguments):
    """A call of `simulate` that has been compiled. It skips a sampler that declines, or that is too slow."""
    call = partial(ps.simulate, process, sampler=sampler, seed=1, workers=1, progress=False, **arguments)
    try:
        call(timeout=PATIENCE)
    except ps.Unsupported as reason:
        skip(str(reason))
    except TimedOut:
        skip(f"{sampler} timed out: it needs more than {PATIENCE} s")
    return call


class Timed:
    """A few rounds of one call each: a call is long enough, and there are hundreds of them."""

    number, repeat, rounds, warmup_time = 1, (3, 20, 2.0), 1, 0
