"""The suites of `pointsim study`: for each family of processes, models and sizes that take a few minutes."""

from collections.abc import Callable
from typing import Any

from pointsim import Process, load, sdk


def reactions() -> dict[str, Any]:
    """Reaction networks of 4 to 2,000 reactions."""
    walkers = load("diffusion").with_parameters({"hop": "2e6 / sites"}).replace(until=0.001)
    return {
        "models": {"two_type": "two_type", "gene1": "gene1", "multistate": "multistate", "diffusion": walkers},
        "over": {"sites": [10, 100, 1000]},
        "samplers": ["direct", "next_reaction", "direct_cr", "rssa_cr", "coevolve"],
    }


def hawkes() -> dict[str, Any]:
    """Hawkes processes: one node, and sparse graphs of 20 to 500."""
    graph = load("hawkes_graph").with_parameters({"V": 20, "probability": "10 / (V - 1)"})
    return {
        "models": ["self_exciting", graph],
        "over": {"V": [20, 100, 500]},
        "samplers": ["ogata", "coevolve", "cluster"],
    }


def hybrid() -> dict[str, Any]:
    """Flows with jumps, by thinning and by inversion."""
    return {
        "models": ["tcp", "stress_release", "dosing", "hodgkin_huxley"],
        "over": {"area": [1, 4]},
        "samplers": ["ogata", "coevolve", "chv:method=native"],
    }


def competition() -> Process:
    """`traits`, at a density that does not depend on its size."""
    model = load("traits").to_dict()
    model["parameters"] |= {"size": 300, "beta": "2 / size"}
    model["population"]["initial"]["count"] = "size"
    return Process(**model | {"name": "competition", "until": 2})


def populations() -> dict[str, Any]:
    """Individuals who live on their own, and who compete in pairs."""
    return {
        "models": ["human", competition()],
        "over": {"size": [200, 800, 3200]},
        "samplers": ["ibm", "ibm:interaction=full", "lifelines"],
    }


def branching() -> dict[str, Any]:
    """Branching processes, in full and by weighted particles."""
    return {
        "models": [{"model": "branching_chain", "until": 1}, "growth_fragmentation", "neutron_rod"],
        "samplers": ["ibm", "many_to_one", "moran:n_min=5,n_max=20|80"],
    }


SUITES: dict[str, Callable[[], dict[str, Any]]] = {
    each.__name__: each for each in (reactions, hawkes, hybrid, populations, branching)
}


@sdk.hookimpl
def pointsim_suites() -> dict[str, Callable[[], dict[str, Any]]]:
    return SUITES
