"""Macro models: explicit and implicit leaps, the Langevin equation, and the rate equations."""

from pointsim import sdk
from pointsim_leaping.implicit_tau import ImplicitTau
from pointsim_leaping.langevin import Langevin
from pointsim_leaping.ode import Ode
from pointsim_leaping.tau_leap import TauLeap

__all__ = ["ImplicitTau", "Langevin", "Ode", "TauLeap"]


@sdk.hookimpl
def pointsim_samplers() -> list[type[sdk.Sampler]]:
    return [TauLeap, ImplicitTau, Langevin, Ode]
