"""Thinning: over the whole process, over individuals, and over one life at a time."""

from pointsim import sdk
from pointsim_thinning.ibm import Ibm
from pointsim_thinning.lifelines import Lifelines
from pointsim_thinning.neighbours import Neighbours
from pointsim_thinning.ogata import Ogata

__all__ = ["Ibm", "Lifelines", "Neighbours", "Ogata"]


@sdk.hookimpl
def pointsim_samplers() -> list[type[sdk.Sampler]]:
    return [Ogata, Ibm, Neighbours, Lifelines]
