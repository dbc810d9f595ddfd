"""Macro models: Poisson Simulation, and the deterministic model embedded in it."""

from pointsim import sdk
from pointsim_leaping.ode import Ode
from pointsim_leaping.tau_leap import TauLeap

__all__ = ["Ode", "TauLeap"]


@sdk.hookimpl
def pointsim_samplers() -> list[type[sdk.Sampler]]:
    return [TauLeap, Ode]
