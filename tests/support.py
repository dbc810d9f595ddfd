"""What tests of samplers share: the registry to loop over, and comparisons in standard errors."""

import numpy as np
import pytest

import pointsim as ps
from pointsim._registry import registry

ERRORS = 4.5  # standard errors. A right answer is that far off once in 150,000 comparisons

KINDS = registry.registered()
OUTSIDE = [name for name, cls in KINDS.items() if issubclass(cls, ps.sdk.Simulator)]  # each has tests of its own
ALL = [name for name in KINDS if name not in OUTSIDE]
EXACT = [name for name in ALL if KINDS[name].exact and not KINDS[name].weighted]


def is_compiled(sampler):
    return isinstance(registry.resolve(sampler).kernels()[2], ps.sdk.Kernel)


def run(process, sampler, **arguments):
    """Simulate with a fixed seed, or skip the test with the sampler's reason for declining."""
    try:
        return ps.simulate(process, sampler=sampler, **{"seed": 1, **arguments})
    except ps.Unsupported as error:
        pytest.skip(str(error))


def final(result, column):
    """A column at the last save time, for each run."""
    return result.to_array()[:, -1, result.columns.index(column)]


def assert_mean(sample, expected, error=0.0):
    """`error` is the standard error of `expected`, where that is simulated or rounded."""
    sample = np.asarray(sample, float)
    spread = np.hypot(sample.std(ddof=1) / np.sqrt(len(sample)), error)
    assert abs(sample.mean() - expected) <= ERRORS * spread, f"{sample.mean()} is not {expected} +- {spread}"


def assert_share(happened, probability):
    spread = np.sqrt(probability * (1 - probability) / len(happened))
    assert abs(np.mean(happened) - probability) <= ERRORS * spread, (
        f"{np.mean(happened)} is not {probability} +- {spread}"
    )


def assert_poisson(sample, mean):
    assert_mean(sample, mean)
    assert_mean((np.asarray(sample) - mean) ** 2, mean)


def sized(sampler, runs):
    """Fewer runs for a sampler in plain Python."""
    return runs if is_compiled(sampler) else max(runs // 40, 2)


# Adaptive leaping is exact at low counts, and an unconstrained Moran system is plain branching.
FAITHFUL = [*EXACT, "tau_leap", "moran"]
RANDOM = [name for name in ALL if not registry.registered()[name].continuous]
