"""tick: Ogata's thinning for Hawkes processes, in C++."""

from typing import Any

from pointsim import sdk
from pointsim.sdk.linear import exponential_hawkes
from pointsim_peers._peer import Peer

_MOST_NODES = 2000  # its matrix of kernels is dense


class Tick(Peer):
    """Its `SimuHawkesExpKernels`. It gives events, from which the states are worked out."""

    name = "tick"
    wins = "Setting tick beside other samplers, on linear Hawkes processes with one exponential kernel."
    citation = "Bacry, Bompaire, Deegan, Gaiffas and Poulsen (2018), J. Mach. Learn. Res. 18; Ogata (1981)"

    def declines(self, process: sdk.Process) -> str | None:
        if not 0 < sdk.facts(process).channels <= _MOST_NODES:
            return f"it has no random event, or more than {_MOST_NODES:,}"
        exponential_hawkes(process)
        return None

    def build(self, process: sdk.Process) -> tuple[Any, float]:
        (baseline, adjacency, decay), length = exponential_hawkes(process), (process.until or 0.0) - process.start
        if not (length > 0 and baseline.any()):  # tick refuses these, and nothing happens in them
            return None, process.start
        simulation = self._imported("tick.hawkes").SimuHawkesExpKernels(
            adjacency, decay, baseline, end_time=length, verbose=False
        )
        simulation.force_simulation = True  # or it would work out the spectral radius again for each run
        return simulation, process.start

    def run(self, built: tuple[Any, float], save_at: sdk.Floats, seed: int) -> tuple[None, list[Any]]:
        simulation, start = built
        if simulation is None:
            return None, []
        simulation.reset()
        simulation.seed = seed
        simulation.simulate()
        return None, [start + times for times in simulation.timestamps]
