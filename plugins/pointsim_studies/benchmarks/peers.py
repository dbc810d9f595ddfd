"""Other simulators, each given the model of a `Process`.

Building and compiling a peer's model is never timed. A peer saves the same 101 times as we do, where it can.
"""

import os
import sysconfig
from collections.abc import Callable
from functools import partial
from importlib import import_module
from timeit import timeit
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from pointsim._errors import Unsupported
from pointsim._spec.process import Process
from pointsim._spec.types import Floats
from pointsim_studies.benchmarks import forms

_TIMES = 101
_DENSE_SPECIES = 50  # rebop's dense form is not worth a trial on more


class Peer(NamedTuple):
    run: Callable[[int, int], Any]  # from a number of runs and a seed, to the peer's own output
    ends: Callable[[Any], Floats]  # from that output, to a row of final counts for each run


def _imported(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise Unsupported(f"{name.partition('.')[0]} is not installed ({error}).") from None


def _duration(process: Process) -> float:
    assert process.until is not None
    return process.until - process.start


def _rebop(process: Process) -> Peer:
    system, network = _imported("rebop").Gillespie(), forms.network(process)
    for constant, *sides in network.reactions:
        system.add_reaction(constant, *([f"s{place}" for place in side.elements()] for side in sides))
    used = {place for _, *sides in network.reactions for side in sides for place in side}
    system.gillespie.set_init({f"s{place}": network.initial[place] for place in used})

    def run(runs: int, seed: int, *, sparse: bool, until: float = _duration(process)) -> list[Any]:
        """Its engine alone: building its xarray takes longer than a short run, and we build no table either."""
        seeds = np.random.SeedSequence(seed).generate_state(runs).tolist()
        options = {"params": {}, "sparse": sparse, "var_names": None}
        return [system.gillespie.run(until, _TIMES - 1, seed=each, **options)[1] for each in seeds]

    def trial(sparse: bool) -> float:
        return min(timeit(partial(run, 1, 1, sparse=sparse, until=_duration(process) / 5), number=1) for _ in range(3))

    def ends(paths: list[Any]) -> Floats:
        counts = list(enumerate(network.initial))
        return np.array([[float(path[f"s{k}"][-1]) if k in used else fixed for k, fixed in counts] for path in paths])

    return Peer(partial(run, sparse=len(used) > _DENSE_SPECIES or trial(True) < trial(False)), ends)


def _gillespy2(process: Process) -> Peer:
    gillespy2, network = _imported("gillespy2"), forms.network(process)
    model = gillespy2.Model(name="model")
    names = [f"s{place}_" for place in range(len(network.columns))]  # it replaces names as text: none may begin another
    for name, count in zip(names, network.initial, strict=True):
        model.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
    for number, (constant, *sides) in enumerate(network.reactions):
        if sides[0].total() > 2:
            raise Unsupported("GillesPy2 has no mass action above the second order.")
        reactants, products = ({names[place]: amount for place, amount in side.items()} for side in sides)
        model.add_parameter(gillespy2.Parameter(name=f"k{number}_", expression=repr(constant)))
        model.add_reaction(gillespy2.Reaction(f"r{number}_", reactants, products, rate=f"k{number}_"))
    model.timespan(np.linspace(0, _duration(process), _TIMES))
    # It looks for scons on the PATH, which lacks a virtual environment that has not been activated.
    with patch.dict(os.environ, PATH=os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])):
        try:
            solver = gillespy2.SSACSolver(model=model)
            solver.run(seed=1)
        except (gillespy2.SimulationError, gillespy2.BuildError) as error:
            raise Unsupported(f"GillesPy2 cannot build its C++ solver: {str(error).splitlines()[0]}") from None
    return Peer(
        lambda runs, seed: solver.run(number_of_trajectories=runs, seed=seed),
        lambda paths: np.array([[path[name][-1] for name in names] for path in paths]),
    )


def _tick(process: Process) -> Peer:
    tick, (baseline, adjacency, decay) = _imported("tick.hawkes"), forms.hawkes(process)
    simulation = tick.SimuHawkesExpKernels(adjacency, decay, baseline, end_time=_duration(process), verbose=False)
    simulation.force_simulation = True  # or it would work out the spectral radius again for each run

    def run(runs: int, seed: int) -> list[list[int]]:
        simulation.seed, counts = seed, []
        for _ in range(runs):
            simulation.reset()
            simulation.simulate()
            counts.append([len(times) for times in simulation.timestamps])
        return counts

    return Peer(run, np.array)


PEERS: dict[str, Callable[[Process], Peer]] = {"rebop": _rebop, "gillespy2": _gillespy2, "tick": _tick}
