"""Samplers that keep the next time of each source of events in a priority queue."""

from pointsim import sdk
from pointsim_coevolve.cluster import Cluster
from pointsim_coevolve.coevolve import Coevolve

__all__ = ["Cluster", "Coevolve"]


@sdk.hookimpl
def pointsim_samplers() -> list[type[sdk.Sampler]]:
    return [Coevolve, Cluster]
