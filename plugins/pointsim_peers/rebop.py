"""rebop: Gillespie's direct method in Rust."""

from typing import Any, NamedTuple

import numpy as np

from pointsim import sdk
from pointsim.sdk.reactions import mass_action
from pointsim_peers._peer import Peer


class _System(NamedTuple):
    engine: Any
    start: float
    initial: dict[str, int]  # of the species that take part in a reaction, which are all that rebop knows
    idle: dict[str, int]


class Rebop(Peer):
    """It gives states and no events. `sparse` chooses how it stores reactions, and by default is left to rebop.

    rebop draws afresh at each save time, so a run's path depends on the save times, though its law does not.
    """

    name = "rebop"
    wins = "Setting rebop beside other samplers, on networks of mass action."
    citation = "Andreani, rebop, https://github.com/Armavica/rebop; Gillespie (1977)"

    sparse: bool | None = None

    def declines(self, process: sdk.Process) -> str | None:
        return None if mass_action(process).reactions else "it has no reaction"

    def build(self, process: sdk.Process) -> _System:
        system, (species, counts, reactions) = self._imported("rebop").Gillespie(), mass_action(process)
        for each in reactions:
            sides = (
                [species[k] for k, n in side.items() for _ in range(n)] for side in (each.reactants, each.products)
            )
            system.add_reaction(each.coefficient, *sides)
        used = {place for each in reactions for place in (*each.reactants, *each.products)}
        initial, idle = ({species[k]: n for k, n in enumerate(counts) if (k in used) == is_used} for is_used in (1, 0))
        # Its engine alone: wrapping the counts in an xarray takes longer than a short run.
        return _System(system.gillespie, process.start, initial, idle)

    def _paths(self, built: _System, state: dict[str, int], length: float, steps: int, seed: int) -> dict[str, Any]:
        built.engine.set_init(state)
        return built.engine.run(length, steps, params={}, seed=seed, sparse=self.sparse, var_names=None)[1]

    def run(self, built: _System, save_at: sdk.Floats, seed: int) -> dict[str, Any]:
        """rebop saves at even times from the start, so other times are reached one after another."""
        elapsed = [time - built.start for time in save_at.tolist()]
        skipped = int(elapsed[0] > 0)
        steps, idle = len(elapsed) - 1 + skipped, {name: [count] * len(elapsed) for name, count in built.idle.items()}
        if steps and all(
            abs(time * steps - k * elapsed[-1]) <= 1e-12 * time * steps for k, time in enumerate(elapsed, skipped)
        ):
            paths = self._paths(built, built.initial, elapsed[-1], steps, seed)
            return idle | ({name: path[1:] for name, path in paths.items()} if skipped else paths)
        states = [built.initial]
        for number, length in enumerate(np.diff(elapsed, prepend=0).tolist()):
            paths = self._paths(built, states[-1], length, 1, seed | (number + 1) << 32) if length else {}
            states.append(states[-1] | {name: int(path[-1]) for name, path in paths.items()})
        return idle | {name: [state[name] for state in states[1:]] for name in built.initial}
