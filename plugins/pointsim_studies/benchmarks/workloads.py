"""Catalogue models at a chosen size."""

from collections.abc import Callable
from typing import Any

from pointsim import Process, load, simulate

DEGREE = 10


def sparse_hawkes(nodes: int) -> Process:
    """`hawkes_graph` with a mean degree of 10, so that the work is in proportion to the nodes."""
    return load("hawkes_graph").with_parameters({"V": nodes, "probability": min(DEGREE / (nodes - 1), 1.0)})


def walkers(reactions: int) -> Process:
    """`diffusion`, with about 200,000 events at any size."""
    return load("diffusion").with_parameters({"sites": reactions // 2 + 1, "hop": 2e4 / reactions}).replace(until=1)


def people(individuals: int) -> Process:
    return load("human").with_parameters({"size": individuals})


def particles(count: int, particle_years: float = 1e5) -> Process:
    """`branching_chain`. If its size is held at `count`, it has about as many events at any size."""
    return load("branching_chain").with_parameters({"N": count}).replace(until=particle_years / count)


def queue(events: int) -> Process:
    """`mm_infinity`, for about that many events."""
    process = load("mm_infinity")
    return process.replace(until=events / (2 * process.parameters["lambda"]))


def epidemic(individuals: int) -> Process:
    """`sir` with the same course at any size: one in a hundred starts infected."""
    process = load("sir").with_parameters({"p": 0.3 / individuals}).replace(until=50)
    return process.with_initial({"S": individuals, "I": individuals // 100})


def short_range(individuals: int, events: float = 4e5) -> Process:
    """Births, and competition within a distance of 1, on a square with about 4 individuals to a unit of area."""
    place = dict.fromkeys("xy", "uniform(0, side)")
    return Process(
        until=events / (2 * individuals),
        parameters={"size": individuals, "side": "sqrt(size / 4)"},
        population={"traits": dict.fromkeys("xy", "float"), "initial": {"count": "size", **place}},
        events={
            "birth": {
                "kind": "birth",
                "per": "individual",
                "rate": "1",
                "effect": "new.x = normal(self.x, 1) % side; new.y = normal(self.y, 1) % side",
            },
            "competition": {
                "kind": "death",
                "per": "pair",
                "rate": "0.073 * ((self.x - other.x)^2 + (self.y - other.y)^2 < 1)",
            },
        },
    )


def long_memory(span: int) -> Process:
    """A power-law memory with marks under a nonlinear link, with about 5 events to a unit of time."""
    return Process(
        until=span,
        memories={"past": {"source": "spike", "kernel": "(1 + lag)^-1.5", "scale": "size"}},
        events={"spike": {"rate": "10 * sigmoid(past / 5 - 2)", "marks": {"size": "exponential(1)"}}},
    )


def transcription(rate: float, transcripts: float, delay: str | None) -> Process:
    """Transcription, a delay or none, and decay. With a delay of mean 2, about twice `rate` are pending."""
    making = {"reaction": "0 -> M"}
    events = {"start": {"rate": "k"}, "finish": {"after": "start", "delay": delay, **making}}
    return Process(
        until=transcripts / rate,
        parameters={"k": rate},
        counts={"M": 0},
        events={
            **(events if delay else {"start": {"rate": "k", **making}}),
            "decay": {"reaction": "M -> 0", "constant": 1},
        },
    )


SIZED: dict[str, Callable[[int], Process]] = {
    "nodes": sparse_hawkes,
    "reactions": walkers,
    "individuals": people,
    "particles": particles,
    "events": queue,
}


def run_once(process: Process | str, population: bool = False, **arguments: Any) -> tuple[str, float]:
    """For a fresh process: run, build the tables, and give the sampler and the time spent compiling."""
    result = simulate(load(process), seed=1, workers=1, progress=False, **arguments)
    _ = result.states, population and result.population
    return result.sampler, result.compile_seconds
