"""GillesPy2: Gillespie's direct method in C++, compiled for each network."""

import os
import sysconfig
from functools import lru_cache
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from pointsim import sdk
from pointsim.sdk.reactions import mass_action
from pointsim_peers._peer import Peer

Side = tuple[tuple[int, int], ...]
_LARGEST_COUNT = 2**31 - 1


class _Model(NamedTuple):
    solver: Any
    start: float
    initial: list[int]
    values: dict[str, float]


def _species(place: int) -> str:
    """GillesPy2 replaces names as text, so none may begin another."""
    return f"s{place}_"


@lru_cache(maxsize=16)
def _solver(gillespy2: Any, species: int, reactions: tuple[tuple[Side, Side], ...]) -> Any:
    """Constants and counts are given at each call, so one program serves a network whatever its numbers."""
    model = gillespy2.Model(name="model")
    for place in range(species):
        model.add_species(gillespy2.Species(name=_species(place), initial_value=0, mode="discrete"))
    for number, sides in enumerate(reactions):
        reactants, products = ({_species(place): amount for place, amount in side} for side in sides)
        model.add_parameter(gillespy2.Parameter(name=f"k{number}_", expression="0"))
        model.add_reaction(gillespy2.Reaction(f"r{number}_", reactants, products, rate=f"k{number}_"))
    # It looks for scons on the PATH, which lacks a virtual environment that has not been activated.
    with patch.dict(os.environ, PATH=os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])):
        try:
            solver = gillespy2.SSACSolver(model=model, variable=True)
            model.timespan(np.linspace(0, 1, 2))
            solver.model.timespan(model.tspan)
            solver.run(seed=1)
        except (gillespy2.SimulationError, gillespy2.BuildError) as error:
            raise sdk.Unsupported(f"it cannot build its C++ solver: {str(error).splitlines()[0]}") from None
    return solver


class GillesPy2(Peer):
    """Its `SSACSolver`, which needs a C++ compiler. It gives states and no events."""

    name = "gillespy2"
    wins = "Setting GillesPy2 beside other samplers, on networks of mass action up to the second order."
    citation = "Matthew and others (2023), GillesPy2; Gillespie (1977)"
    batch = 10_000
    even_saves = True

    def declines(self, process: sdk.Process) -> str | None:
        network = mass_action(process)
        for each in network.reactions:
            if sum(each.reactants.values()) > 2:
                return f"'{each.label}' is above the second order"
            if not (each.reactants or each.products):
                return f"'{each.label}' has no reactant and no product"
        if max(network.initial, default=0) > _LARGEST_COUNT:
            return "a count is too large for 32 bits"
        return None if network.reactions else "it has no reaction"

    def build(self, process: sdk.Process) -> _Model:
        species, initial, reactions = mass_action(process)
        sides = tuple((tuple(each.reactants.items()), tuple(each.products.items())) for each in reactions)
        values: dict[str, float] = {_species(place): count for place, count in enumerate(initial)}
        values |= {f"k{number}_": each.coefficient for number, each in enumerate(reactions)}
        return _Model(_solver(self._imported("gillespy2"), len(species), sides), process.start, initial, values)

    def run_many(self, built: _Model, save_at: sdk.Floats, seed: int, runs: int) -> list[Any]:
        if len(save_at) == 1:
            return [[built.initial]] * runs
        built.solver.model.timespan(np.linspace(0, save_at[-1] - built.start, len(save_at)))
        paths = built.solver.run(number_of_trajectories=runs, seed=seed, variables=built.values)
        names = [_species(place) for place in range(len(built.initial))]
        return list(np.array([[path.data[name] for name in names] for path in paths.data]).transpose(0, 2, 1))
