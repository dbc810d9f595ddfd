"""For tests that work out an exact law once, and hold every sampler to it."""

from pointsim._registry import registry
from support import EXACT, is_compiled


def exact_samplers(process):
    """The exact samplers that accept the process."""
    return [name for name in EXACT if registry.refusal(registry.resolve(name), process) is None]


def affordable(runs, sampler):
    """A tenth of the runs for a sampler that steps in Python."""
    return runs if sampler == "auto" or is_compiled(sampler) else runs // 10
