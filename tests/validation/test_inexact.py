"""Inexact samplers: over which horizon, at which times and against what they are judged."""

import numpy as np
import pytest

import pointsim as ps
from pointsim._registry import registry
from pointsim._validation.criteria.ensembles import Agreement, Sample
from pointsim_ssa.direct import Direct

OPTIONS = {"seed": 1, "workers": 1}


def epidemic(size):
    return (
        ps.load("sir").with_parameters({"p": 0.6 / size}).with_initial({"S": size, "I": size // 100}).replace(until=50)
    )


@pytest.mark.parametrize(
    ("sampler", "verdict"), [("tau_leap:step=0.02", "passed"), ("tau_leap:tolerance=0.9", "failed")]
)
@pytest.mark.study
def test_large_counts_are_judged_over_the_whole_horizon(sampler, verdict):
    report = ps.validate(epidemic(10**6), sampler=sampler, **OPTIONS)
    assert (report.verdict, report.process.until) == (verdict, 50), report


@pytest.mark.parametrize("sampler", ["tau_leap:step=0.1", "tau_leap:tolerance=0.9"])
def test_a_horizon_that_had_to_be_cut_gives_no_verdict(sampler):
    report = ps.validate(epidemic(10**9), sampler=sampler, bias=0.1, **OPTIONS)
    assert report.verdict == "inconclusive", report
    assert "whole horizon" in report.reason and report.process.until < 50


@pytest.mark.parametrize("step", [0.09, 0.1, 0.11])
def test_states_are_saved_at_the_ends_of_steps(step):
    report = ps.validate("two_type", sampler=f"tau_leap:step={step}", **OPTIONS)
    assert report.passed, report
    for row in report.means.query("time < 2").itertuples():
        euler = np.linalg.matrix_power(np.eye(2) + step * np.array([[0.5, 0.2], [0.5, -1]]), round(row.time / step))
        assert abs(row.observed - 20 * euler["AB".index(row.column), 0]) < 4.5 * row.se


def test_a_few_reference_runs_that_miss_a_rare_outcome_raise_no_alarm():
    rng = np.random.default_rng(1)

    def sample(runs, extinct):
        values = rng.normal(1000, 10, (runs, 1, 1)) * (rng.random((runs, 1, 1)) > extinct)
        return Sample(["X"], np.ones(1), values, False, "")

    for extinct in (0, 0.03, 0.1):
        found = [Agreement(sample(400, extinct), sample(25, extinct), 0.05) for _ in range(300)]
        assert min(outcome.p_value for each in found for outcome in each.outcomes) > 1e-4


def test_the_deterministic_limit_is_judged_though_it_has_no_events():
    report = ps.validate("branching_chain", sampler="ode", until=1, bias=0.1, **OPTIONS)
    assert set(report.table.loc[~report.table["passed"], "test"]) == {"variances"}, report
    assert ps.validate("two_type", sampler="ode", initial={"A": 0}, **OPTIONS).verdict == "inconclusive"


def test_a_shorter_horizon_for_the_second_sampler_is_reported():
    report = ps.validate(epidemic(10**4), sampler="direct", against="ogata", **OPTIONS)
    until = report.means["time"].max()
    assert until < report.process.until
    assert any(f"compared only up to t = {until:g}." in note for note in report.notes)


def test_a_faulty_plugin_is_passed_over_as_the_reference(monkeypatch):
    class Faulty(Direct):
        name = "faulty"

        def declines(self, process):
            return 1 / 0

    known = {"faulty": Faulty, **registry.registered()}
    monkeypatch.setattr(registry, "registered", lambda: known)
    assert ps.validate(epidemic(1000), sampler="tau_leap", bias=0.1, **OPTIONS).passed
