"""A slice of the search, and under `-m study` the whole of it."""

import pytest
from hypothesis import HealthCheck, given, settings

from generated.checks import findings
from generated.models import PER_STRUCTURE, model_of, models


@settings(max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(models())
def test_every_generated_model_is_valid_and_survives_its_file(model):
    assert model.process.replace(**model.process.to_dict()) == model.process


@pytest.mark.parametrize("structure", [2, *(pytest.param(each, marks=pytest.mark.study) for each in (0, 1))])
def test_a_few_models_on_a_few_samplers(structure):
    for seed in range(structure * PER_STRUCTURE, structure * PER_STRUCTURE + 3):
        assert findings(model_of(seed), among=["ogata", "tau_leap"], compiling=0) == []


@pytest.mark.study
@pytest.mark.parametrize("structure", range(2000 // PER_STRUCTURE))
def test_two_thousand_models_on_every_sampler(structure, lanes):
    seeds = range(structure * PER_STRUCTURE, (structure + 1) * PER_STRUCTURE)
    assert {seed: found for seed in seeds if (found := findings(model_of(seed)))} == {}
