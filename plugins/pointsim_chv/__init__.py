"""Samplers that invert the compensator with an ODE solver."""

from pointsim import sdk
from pointsim_chv.chv import Chv
from pointsim_chv.inverse import Inverse

__all__ = ["Chv", "Inverse"]


@sdk.hookimpl
def pointsim_samplers() -> list[type[sdk.Sampler]]:
    return [Chv, Inverse]
