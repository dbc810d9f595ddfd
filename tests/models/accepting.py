"""For tests that work out an exact law once, and hold every sampler to it."""

from pointsim._runtime import registry
from support import EXACT


def exact_samplers(process):
    """The exact samplers that accept the process."""
    return [name for name in EXACT if registry.refusal(registry.resolve(name), process) is None]
