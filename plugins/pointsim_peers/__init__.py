"""Other libraries' simulators as samplers. Each is offered only where its package is installed."""

from importlib.util import find_spec

from pointsim import sdk
from pointsim_peers.gillespy2 import GillesPy2
from pointsim_peers.rebop import Rebop
from pointsim_peers.tick import Tick

__all__ = ["GillesPy2", "Rebop", "Tick"]


@sdk.hookimpl
def pointsim_samplers() -> list[type[sdk.Sampler]]:
    return [peer for peer in (Rebop, GillesPy2, Tick) if find_spec(peer.name)]
