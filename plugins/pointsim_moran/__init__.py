"""Weighted particle systems that follow a branching process with a bounded number of particles."""

from pointsim import sdk
from pointsim_moran.fleming_viot import FlemingViot
from pointsim_moran.many_to_one import ManyToOne
from pointsim_moran.moran import Moran

__all__ = ["FlemingViot", "ManyToOne", "Moran"]


@sdk.hookimpl
def pointsim_samplers() -> list[type[sdk.Sampler]]:
    return [Moran, FlemingViot, ManyToOne]
