"""The module that the entry point names. It holds the plugin's hooks."""

from pointsim import sdk
from pointsim_example.tree_direct import TreeDirect

__all__ = ["TreeDirect"]


@sdk.hookimpl
def pointsim_samplers() -> list[type[sdk.Sampler]]:
    return [TreeDirect]
