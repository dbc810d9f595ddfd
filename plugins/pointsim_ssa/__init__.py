"""The Gillespie family: exact samplers for counts whose rates are constant between events."""

from pointsim import sdk
from pointsim_ssa.direct import Direct
from pointsim_ssa.direct_cr import DirectCR
from pointsim_ssa.first_reaction import FirstReaction
from pointsim_ssa.next_reaction import NextReaction
from pointsim_ssa.rdirect import RDirect
from pointsim_ssa.rssa import Rssa
from pointsim_ssa.rssa_cr import RssaCR
from pointsim_ssa.sorting_direct import SortingDirect

__all__ = ["Direct", "DirectCR", "FirstReaction", "NextReaction", "RDirect", "Rssa", "RssaCR", "SortingDirect"]


@sdk.hookimpl
def pointsim_samplers() -> list[type[sdk.Sampler]]:
    return [Direct, FirstReaction, SortingDirect, RDirect, NextReaction, DirectCR, Rssa, RssaCR]
