"""Looping over the exact samplers, when each new pair of model and sampler takes seconds to compile."""

import pytest

from support import EXACT, is_compiled


def samplers(*quick, among=EXACT):
    """Run a test on every sampler: those named always, and the rest as studies."""
    return pytest.mark.parametrize(
        "sampler", [name if name in quick else pytest.param(name, marks=pytest.mark.study) for name in among]
    )


def many(sampler, runs=20_000):
    """A number of runs: fewer where scipy is called for each event."""
    return runs if is_compiled(sampler) else runs // 40
