"""How each figure is measured. A measure that cannot be made here raises `Unsupported`."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pointsim import Process, Unsupported, load, samplers, simulate, summarize
from pointsim_studies.benchmarks import measuring, workloads
from pointsim_studies.benchmarks.measuring import Trial, in_fresh_process, side_by_side, timed
from pointsim_studies.benchmarks.workloads import run_once

PEERS = {"rebop": ("rebop:sparse=false", "rebop:sparse=true"), "gillespy2": ("gillespy2",), "tick": ("tick",)}
_DENSE_SPECIES = 50  # rebop's dense form is not worth a trial on more
_QUICK_SHRINK = 100
_MEGA = 1e6


@dataclass(frozen=True)
class Bench:
    quick: bool = False  # a hundredth of each size, and one round
    yardstick: Path | None = None
    data: Path | None = None

    def size(self, full: float, least: int = 1) -> int:
        return max(round(full / _QUICK_SHRINK), least) if self.quick else round(full)

    def race(self, *trials: Trial, seconds: float = 5.0) -> list[float]:
        return side_by_side(*trials, seconds=0.0 if self.quick else seconds)

    def source(self, model: str) -> str:
        """What `load` takes for a catalogue name, or for the name of a file among the published data."""
        if not model.endswith(".xml"):
            return model
        if self.data is None or not (self.data / model).is_file():
            raise Unsupported(f"It needs --data, a folder that holds {model}.")
        return str(self.data / model)


class Figure(NamedTuple):
    value: float
    detail: str = ""


def _time(seconds: float) -> str:
    scale, unit = next((each for each in ((1, "s"), (1e-3, "ms"), (1e-6, "us")) if seconds >= each[0]), (1e-9, "ns"))
    return f"{seconds / scale:.3g} {unit}"


class _Call:
    """A whole, warm `simulate` call, with the building of its array of states or its population table."""

    def __init__(self, process: Process, population: bool = False, **arguments: Any) -> None:
        self._process, self._population, self._arguments = process, population, {"workers": 1, **arguments}
        result = self(0)
        self.sampler, self.events, self.trial = result.sampler, int(result.runs["events"].sum()), timed(self)

    def __call__(self, seed: int) -> Any:
        result = simulate(self._process, seed=seed, progress=False, **self._arguments)
        _ = result.population if self._population else result.to_array()
        return result


def against_yardstick(
    bench: Bench, model: str, workload: str, sampler: str = "auto", runs: int = 1, parameters: Any = None
) -> Figure:
    if bench.yardstick is None:
        raise Unsupported("It needs --yardstick.")
    process = load(model).with_parameters(parameters or {})
    ours = _Call(process, "population" in process.to_dict(), sampler=sampler, runs=runs)
    mine, theirs = bench.race(ours.trial, measuring.yardstick(bench.yardstick, workload), seconds=10)
    return Figure(mine / runs / theirs, f"{ours.sampler} {_time(mine / runs)}, C {_time(theirs)} a run")


def against_peer(
    bench: Bench,
    peer: str,
    model: str,
    sampler: str = "auto",
    runs: int = 1,
    parameters: Any = None,
    until: float | None = None,
    peer_runs: int | None = None,
) -> Figure:
    """`peer_runs` spares the time of a peer that makes its runs one at a time, at the same cost for each.

    tick keeps every event and no states, so beside it we do the same.
    """
    if peer not in samplers().index:
        raise Unsupported(f"{peer} is not installed.")
    process = load(bench.source(model)).with_parameters(parameters or {})
    process = process.replace(until=until or process.until)
    if bench.quick and runs == 1 and process.until:
        process = process.replace(until=process.until / _QUICK_SHRINK)
    runs, peer_runs = bench.size(runs), bench.size(peer_runs or runs)
    kept: dict[str, Any] = {"log_events": True, "save_at": [process.until]} if peer == "tick" else {}
    ours = _Call(process, sampler=sampler, runs=runs, **kept)
    forms = PEERS[peer][-1:] if len(ours(0).columns) > _DENSE_SPECIES else PEERS[peer]

    def trial(form: str, seed: int) -> float:
        """The peer's own time, with neither the building of its model nor the checking of its output."""
        return simulate(process, sampler=form, runs=peer_runs, seed=seed, progress=False, **kept).run_seconds

    mine, *others = bench.race(ours.trial, *(partial(trial, form) for form in forms))
    mine, theirs = mine / runs, min(others) / peer_runs
    return Figure(theirs / mine, f"{ours.sampler} {_time(mine)}, {peer} {_time(theirs)} a run")


def _ratio(bench: Bench, small: _Call, large: _Call) -> Figure:
    first, second = bench.race(small.trial, large.trial)
    names = " then ".join(dict.fromkeys([small.sampler, large.sampler]))
    return Figure(second / first, f"{names}: {_time(first)}, then {_time(second)}")


def tenfold(bench: Bench, what: str, larger: float) -> Figure:
    sizes = bench.size(larger) // 10, bench.size(larger)
    if what == "runs":
        return _ratio(bench, *(_Call(load("sir"), runs=size) for size in sizes))
    return _ratio(bench, *(_Call(workloads.SIZED[what](size), what == "individuals") for size in sizes))


def _event_ratio(bench: Bench, first: _Call, second: _Call) -> Figure:
    one, other = (
        each / call.events for each, call in zip(bench.race(first.trial, second.trial), (first, second), strict=True)
    )
    return Figure(other / one, f"{second.sampler}: {_time(one)}, then {_time(other)} an event")


def short_range_by_size(bench: Bench) -> Figure:
    processes = (workloads.short_range(bench.size(size), bench.size(4e5)) for size in (3000, 30_000))
    return _event_ratio(bench, *(_Call(each, keep_population="none") for each in processes))


def long_memory_by_span(bench: Bench) -> Figure:
    return _event_ratio(bench, *(_Call(workloads.long_memory(bench.size(span))) for span in (1000, 10_000)))


def delays_by_number(bench: Bench) -> Figure:
    processes = (workloads.transcription(bench.size(size) / 2, bench.size(8e6), "uniform(1, 3)") for size in (1e3, 1e6))
    return _event_ratio(bench, *map(_Call, processes))


def delayed_over_plain(bench: Bench, delay: str) -> Figure:
    """What a delay adds to each transcript, which has two plain events."""
    calls = [_Call(workloads.transcription(10, bench.size(1e6), each)) for each in (None, delay)]
    plain, delayed = (each / bench.size(1e6) for each in bench.race(*(call.trial for call in calls)))
    return Figure((delayed - plain) / (plain / 2), f"{_time(delayed - plain)} against {_time(plain / 2)}")


def rows_over_runs(bench: Bench) -> Figure:
    process, runs = load("sir"), bench.size(50_000)
    rows = pd.DataFrame({"p": process.parameters["p"] * np.linspace(0.999, 1.001, runs)})
    return _ratio(bench, _Call(process, runs=runs), _Call(process, per_run=rows))


def native_chv(bench: Bench, model: str, runs: int) -> Figure:
    return _ratio(bench, *(_Call(load(model), sampler=each, runs=runs) for each in ("chv:method=native", "chv")))


def cold_comparison(bench: Bench) -> Figure:
    with measuring.empty_cache() as cache, tempfile.TemporaryDirectory() as folder:
        plot = str(Path(folder, "qq.png"))
        return Figure(measuring.command("compare", "two_type", "--seed", "1", "--out", plot, cache=cache)(0))


def cost_per_individual(bench: Bench) -> Figure:
    ratio, detail = tenfold(bench, "individuals", 1e7)
    return Figure(ratio / 10, detail)


def leaping_by_size(bench: Bench) -> Figure:
    calls = (
        _Call(workloads.epidemic(size), sampler="tau_leap:step=0.1", runs=bench.size(1000)) for size in (10**3, 10**9)
    )
    return _ratio(bench, *calls)


def _moran_event(bench: Bench, *sizes: int) -> list[float]:
    calls = [
        _Call(
            workloads.particles(size, bench.size(1e6)),
            sampler=f"moran:n_min={size},n_max={size}",
            keep_population="none",
        )
        for size in sizes
    ]
    seconds = bench.race(*(call.trial for call in calls))
    return [each / call.events for each, call in zip(seconds, calls, strict=True)]


def moran_event(bench: Bench) -> Figure:
    return Figure(_moran_event(bench, 100)[0] * 1e9)


def moran_by_size(bench: Bench) -> Figure:
    small, large = _moran_event(bench, 100, bench.size(100_000))
    return Figure(large / small, f"{_time(small)}, then {_time(large)} an event")


def two_threads(bench: Bench) -> Figure:
    if measuring.cores() < 2:
        raise Unsupported("It needs two cores.")
    calls = [_Call(load("gene1"), runs=bench.size(5000), workers=workers) for workers in (1, 2)]
    one, two = bench.race(*(call.trial for call in calls), seconds=10)
    return Figure(one / two, f"{_time(one)}, then {_time(two)}")


def warm_call(bench: Bench) -> Figure:
    process = load("decay")
    bare, with_table = bench.race(
        _Call(process).trial, timed(lambda seed: simulate(process, seed=seed, workers=1).states), seconds=2
    )
    return Figure(bare * 1e3, f"{_time(with_table)} with the table of states")


def cached_command(bench: Bench, *arguments: str) -> Figure:
    trial = measuring.command(*arguments)
    trial(0)
    return Figure(bench.race(trial)[0])


def first_compile(bench: Bench, model: str) -> Figure:
    with measuring.empty_cache() as cache:
        fresh = in_fresh_process(partial(run_once, model), cache)
    return Figure(
        fresh.value[1], f"{fresh.value[0]}; {_time(fresh.seconds)} from starting Python to the end of the run"
    )


def cold_start(bench: Bench, model: str) -> Figure:
    with measuring.empty_cache() as cache:
        fresh = in_fresh_process(partial(run_once, bench.source(model), until=1, max_events=1), cache)
    return Figure(fresh.seconds, f"{fresh.value[0]}; {_time(fresh.value[1])} of it compiling")


def _compiled_again(first: Process, second: Process, **arguments: Any) -> Figure:
    with measuring.empty_cache() as cache:
        cold, cached = (in_fresh_process(partial(run_once, each, **arguments), cache) for each in (first, second))
    return Figure(cached.compiled, f"{cold.compiled} in {_time(cold.value[1])} the first time")


def compiled_for_new_parameters(bench: Bench) -> Figure:
    return _compiled_again(load("sir"), load("sir").with_parameters({"p": 4e-4, "T": 5}))


def compiled_for_more_nodes(bench: Bench) -> Figure:
    small, large = workloads.sparse_hawkes(10), workloads.sparse_hawkes(bench.size(100_000))
    return _compiled_again(small, large, sampler="coevolve")


def interrupt(bench: Bench) -> Figure:
    measuring.command("simulate", "gene2")(0)
    started = measuring.command("simulate", "gene2")(0)
    return Figure(measuring.seconds_to_interrupt("simulate", "gene2", "--runs", "10000", after=started + 1))


def _peak(process: Process, **arguments: Any) -> Figure:
    fresh = in_fresh_process(partial(run_once, process, **arguments))
    return Figure(fresh.peak / _MEGA, f"{fresh.value[0]}, {_time(fresh.seconds)}")


def memory_of_nodes(bench: Bench) -> Figure:
    return _peak(workloads.sparse_hawkes(bench.size(100_000)))


def memory_of_individuals(bench: Bench) -> Figure:
    return _peak(workloads.people(bench.size(1e7)), population=True)


def memory_of_neighbours(bench: Bench) -> Figure:
    size = bench.size(1e6)
    return _peak(workloads.short_range(size, size), population=True)


def memory_by_events(bench: Bench) -> Figure:
    run_once(workloads.queue(10))  # compiling takes memory too
    small, large = (_peak(workloads.queue(bench.size(events))).value for events in (1e7, 1e8))
    return Figure(large / small, f"{small:.0f} MB, then {large:.0f} MB")


def _summary(runs: int) -> str:
    return summarize(load("sir"), runs=runs, seed=1, workers=1, progress=False).sampler


def memory_of_summary(bench: Bench) -> Figure:
    fresh = in_fresh_process(partial(_summary, bench.size(1e7)))
    return Figure(fresh.peak / _MEGA, f"{fresh.value}, {_time(fresh.seconds)}")
