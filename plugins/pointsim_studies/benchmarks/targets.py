"""The figures that pointsim is held to, and the table that sets each beside its measured value."""

import platform
import re
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

from pointsim import InputError, Unsupported
from pointsim.commands import suggest
from pointsim_studies.benchmarks import figures as f
from pointsim_studies.benchmarks import measuring


class Target(NamedTuple):
    name: str
    what: str
    goal: str  # such as "at most 1.4 x"; a unit alone for a figure that is reported with no target
    measure: Callable[[f.Bench], f.Figure]
    one_core: bool = True

    @property
    def unit(self) -> str:
        return self.goal.rpartition(" ")[2]

    def is_met(self, value: float) -> bool | None:
        *relation, _ = self.goal.split()
        if not relation:
            return None
        return value >= float(relation[-1]) if relation[1] == "least" else value <= float(relation[-1])


def _by(measure: Callable[..., f.Figure], *args: Any, **more: Any) -> Callable[[f.Bench], f.Figure]:
    return lambda bench: measure(bench, *args, **more)


def _yardstick(name: str, goal: str, model: str, what: str = "", **more: Any) -> Target:
    what = f"{model} on {more.get('sampler', 'auto')}{what}: our time over C's"
    return Target(f"yardstick.{name}", what, goal, _by(f.against_yardstick, model, name.partition("_")[0], **more))


def _native(model: str, goal: str, runs: int) -> Target:
    return Target(f"chv.{model}", f"{model}: chv on scipy over chv:method=native", goal, _by(f.native_chv, model, runs))


def _peer(name: str, goal: str, model: str, what: str = "", **more: Any) -> Target:
    peer = name.partition(".")[0]
    return Target(name, f"{model}{what}: {peer}'s time over ours", goal, _by(f.against_peer, peer, model, **more))


_HAWKES: dict[str, Any] = {"parameters": {"V": 90}, "runs": 200}

TARGETS = (
    _yardstick("gene2", "at most 1.4 x", "gene2", sampler="direct"),
    _yardstick("gene2_ensemble", "at most 0.4 x", "gene2", ", each of 32 runs", runs=32),
    _yardstick("hawkes", "x", "hawkes_graph", **_HAWKES),
    _yardstick("traits", "at most 1.2 x", "traits"),
    _yardstick("portfolio", "at most 0.6 x", "portfolio"),
    _peer("rebop.gene2", "at least 2.5 x", "gene2"),
    _peer("rebop.multistate", "at least 4 x", "multistate"),
    _peer("rebop.multistate_ensemble", "at least 7 x", "multistate", ", 64 runs", runs=64, peer_runs=8),
    _peer("rebop.diffusion", "at least 20 x", "diffusion", " until 0.001", until=0.001),
    _peer("rebop.egfr", "at least 50 x", "egfr.xml", " until 12", until=12),
    _peer("gillespy2.gene1", "at least 8 x", "gene1", ", one run"),
    _peer("gillespy2.gene1_ensemble", "at least 8 x", "gene1", ", 1,000 runs", runs=1000),
    _peer("gillespy2.sir", "at least 5 x", "sir", ", 10,000 runs", runs=10_000),
    _peer("tick.coevolve", "at least 50 x", "hawkes_graph", ", 90 nodes", sampler="coevolve", peer_runs=10, **_HAWKES),
    _peer("tick.auto", "at least 300 x", "hawkes_graph", ", 90 nodes", peer_runs=10, **_HAWKES),
    _native("tcp", "at least 50 x", 100),
    _native("hodgkin_huxley", "at least 10 x", 2),
    _native("hawkes_graph", "at least 10 x", 30),
    Target(
        "delays.fixed", "an event after a fixed delay over a plain one", "at most 4 x", _by(f.delayed_over_plain, "2")
    ),
    Target("delays.drawn", "the same with a drawn delay", "at most 4 x", _by(f.delayed_over_plain, "uniform(1, 3)")),
    Target("per_run", "50,000 rows of per_run over plain runs of sir", "at most 2 x", f.rows_over_runs),
    Target("moran.event", "branching_chain, 100 particles: an event", "at most 100 ns", f.moran_event),
    Target("growth.particles", "an event at 100,000 particles over one at 100", "at most 3 x", f.moran_by_size),
    Target("growth.leaping", "leaping a billion individuals over a thousand", "at most 2 x", f.leaping_by_size),
    Target("growth.individuals", "cost per head at 10 million over 1 million", "at most 2 x", f.cost_per_individual),
    Target("growth.events", "20 million events over 2 million", "at most 12 x", _by(f.tenfold, "events", 2e7)),
    Target("growth.runs", "100,000 runs of sir over 10,000", "at most 12 x", _by(f.tenfold, "runs", 1e5)),
    Target("growth.nodes", "100,000 Hawkes nodes over 10,000", "at most 18 x", _by(f.tenfold, "nodes", 1e5)),
    Target("growth.neighbours", "a short-range event among 30,000 over 3,000", "at most 2 x", f.short_range_by_size),
    Target("growth.span", "an event under a power law, at ten times the span", "at most 1.5 x", f.long_memory_by_span),
    Target("growth.delays", "an event with a million pending over a thousand", "at most 3 x", f.delays_by_number),
    Target("threads.two", "5,000 runs of gene1: one thread over two", "at least 1.8 x", f.two_threads, one_core=False),
    Target("start.call", "a warm simulate call on decay", "at most 1 ms", f.warm_call),
    Target("start.help", "pointsim --help", "at most 0.5 s", _by(f.cached_command, "--help")),
    Target("start.cached", "pointsim simulate sir, cached", "at most 2 s", _by(f.cached_command, "simulate", "sir")),
    Target("start.compile", "the first compile of sir", "at most 6 s", _by(f.first_compile, "sir")),
    Target(
        "start.compare", "pointsim compare two_type, from cold", "at most 24.5 s", f.cold_comparison, one_core=False
    ),
    Target("start.egfr", "loading and compiling egfr.xml from cold", "at most 15 s", _by(f.cold_start, "egfr.xml")),
    Target("cache.parameters", "new parameters, new process", "at most 0 compiles", f.compiled_for_new_parameters),
    Target("cache.nodes", "100,000 Hawkes nodes after 10", "at most 0 compiles", f.compiled_for_more_nodes),
    Target("interrupt", "from Ctrl-C to the end of the command", "at most 1 s", f.interrupt),
    Target("memory.nodes", "100,000 Hawkes nodes of degree 10", "at most 1000 MB", f.memory_of_nodes),
    Target("memory.individuals", "human from 10 million, with its table", "at most 2000 MB", f.memory_of_individuals),
    Target("memory.neighbours", "a million in short-range competition", "at most 1000 MB", f.memory_of_neighbours),
    Target("memory.events", "100 million events over 10 million", "at most 1.05 x", f.memory_by_events),
    Target("memory.summary", "summarising 10 million runs of sir", "at most 500 MB", f.memory_of_summary),
)


def chosen(names: Iterable[str]) -> list[Target]:
    """The targets that have one of these names, whole or as a part: `rebop.gene2`, `rebop` or `gene2`."""
    answers_to = {target.name: {target.name, *target.name.split(".")} for target in TARGETS}
    known, wanted = set().union(*answers_to.values()), set(names)
    for name in sorted(wanted - known):
        raise InputError(f"There is no benchmark '{name}'.{suggest(name, sorted(known))} `--list` names them all.")
    return [target for target in TARGETS if not wanted or wanted & answers_to[target.name]]


class Row(NamedTuple):
    name: str
    what: str
    target: str
    measured: float | None
    unit: str
    outcome: str  # "met", "MISSED", "skipped" or "FAILED"; empty where there is no target, or the size was too small
    detail: str


def measure(target: Target, bench: f.Bench) -> Row:
    row = Row(target.name, target.what, "" if target.goal == target.unit else target.goal, None, target.unit, "", "")
    try:
        with measuring.one_core() if target.one_core else nullcontext():
            value, detail = target.measure(bench)
    except Unsupported as reason:
        return row._replace(outcome="skipped", detail=str(reason))
    except Exception as error:  # a peer's too: the other rows go on
        return row._replace(outcome="FAILED", detail=f"{type(error).__name__}: {error}")
    outcome = {True: "met", False: "MISSED", None: ""}[None if bench.quick else target.is_met(value)]
    return row._replace(measured=value, outcome=outcome, detail=detail)


def setting() -> str:
    """The hardware and the versions that a table was measured on."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        processor = found[1] if found else processor
    versions = [f"Python {platform.python_version()}"]
    for name in ("pointsim", "numba", "numpy", *f.PEERS):
        with suppress(PackageNotFoundError):
            versions.append(f"{name} {version(name)}")
    return f"{processor}, {measuring.cores()} cores, {platform.system()}; {', '.join(versions)}"
