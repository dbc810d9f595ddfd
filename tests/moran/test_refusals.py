"""What the particle systems refuse, and the shift that Fleming-Viot derives."""

import math

import pytest

import pointsim as ps
from pointsim._registry import registry
from pointsim.sdk.particles import as_branching, growth_bound

HELD = "moran:n_min=2,n_max=9"


def particles(trait="float", **events):
    """A birth and a death, with any of their words replaced, and other events."""
    usual = {name: {"kind": name, "per": "individual", "rate": 1} for name in ("birth", "death")}
    return ps.Process(
        until=2,
        parameters={"a": 0.5, "b": 0.5, "v": [3, 1, 7, 9], "f": {"kind": "step", "breaks": [1], "values": [2, 5]}},
        counts={"C": 0},
        population={"traits": {"x": trait}, "initial": {"count": 5, "x": 1}},
        events=usual | {name: usual.get(name, {}) | words for name, words in events.items()},
    )


def refusal(sampler, process):
    return registry.refusal(registry.resolve(sampler), process)


@pytest.mark.parametrize(
    ("sampler", "reason"),
    [
        ("moran:n_min=1", "n_min cannot be 1, since the last particle has no other to copy"),
        ("moran:n_min=5,n_max=4", r"n_min \(5\) is above n_max \(4\)"),
        ("moran:n_min=-2", "cannot be negative"),
        ("moran:n_max=0", "at least 1"),
        ("moran:n_max=2.5", "whole number"),
        ("moran:p=self.y", "Unknown trait 'y'"),
        ("moran:q=uniform()", "random draw"),
        ("fleming_viot:shift=inf", "shift must be finite"),
    ],
)
def test_bad_options(sampler, reason):
    with pytest.raises(ps.InputError, match=reason):
        ps.simulate(ps.load("branching_chain"), sampler=sampler)


@pytest.mark.parametrize(
    ("sampler", "process", "reason"),
    [
        ("moran:n_min=6", particles(), "starts with 5 particles, fewer than n_min = 6"),
        ("moran:n_max=4", particles(), "starts with 5 particles, more than n_max = 4"),
        ("moran", ps.load("sir"), "'infection' depends on other particles, which breaks condition B2"),
        ("moran", ps.load("traits"), "'competition' .* B2"),
        ("moran", particles(death={"rate": "a * alive"}), "B2"),
        ("moran", particles(death={"per": "process"}), "B2"),
        ("moran", particles(birth={"rate": "a * alive"}, death={"rate": "2 * b * alive"}), "B2"),
        ("moran", particles(birth={"rate": "alive", "effect": "new.x = 0"}, death={"rate": "alive"}), "B2"),
        ("moran", particles(birth={"rate": "alive * self.age"}, death={"rate": "alive * self.age"}), "B2"),
        ("moran", particles(birth={"effect": "C += 1"}, death={"rate": "C"}), "B2"),
        ("moran", particles(birth={"effect": "new.x = alive"}), "what 'birth' does depends on other particles"),
        ("moran", ps.load("mm_infinity"), "not an event of one particle"),
        (HELD, particles(death={"effect": "C += 1"}), "changes C, which is no particle's own"),
        ("moran:q=0.5", particles(cull={"at": [1], "kind": "death"}), "'cull' reads or changes the population"),
        (HELD, particles().replace(stop="alive > 7"), "'stop' reads"),
        (HELD, particles().replace(setup="spawn(x=2)"), "'setup' reads or changes"),
        ("many_to_one", particles(birth={"rate": "alive"}, death={"rate": "alive"}), "depend on other particles"),
        ("fleming_viot", ps.load("growth_fragmentation"), "there is no shift"),
        ("fleming_viot", ps.load("branching_chain").with_parameters({"M": math.inf}), "there is no shift"),
        ("fleming_viot", ps.load("branching_chain").with_parameters({"N": 1}), "needs another to copy"),
        ("fleming_viot", particles(birth={"effect": "for k in range(poisson(2)): spawn()"}), "offspring has no bound"),
    ],
)
def test_refusals_give_their_reason(sampler, process, reason):
    with pytest.raises(ps.Unsupported, match=reason):
        ps.simulate(process, sampler=sampler)


@pytest.mark.parametrize(
    ("birth", "death"),
    [
        ({"rate": "1 + a * alive * self.x"}, {"rate": "self.x * (2 + alive * b)"}),
        ({"per": "pair", "rate": "abs(self.x - other.x) / 2"}, {"per": "pair", "rate": "a * abs(self.x - other.x)"}),
        ({"per": "process"}, {"rate": "3 + 1 / alive"}),
    ],
)
def test_interactions_that_cancel_keep_condition_b2(birth, death):
    process = particles(birth=birth, death=death)
    assert refusal(HELD, process) is None
    assert {event.per for event in as_branching(process).conversion.process._structure.events.values()} == {
        "individual"
    }


def test_without_weights_tallies_and_interventions_are_allowed():
    assert refusal("moran", particles(death={"effect": "C += 1"}, cull={"at": [1], "kind": "death"})) is None


INTERVAL = {"kill_below": -1, "kill_above": 3}


@pytest.mark.parametrize(
    ("process", "largest", "slack"),
    [
        (ps.load("branching_chain").with_parameters({"M": 1000}), 1000, 0),
        (ps.load("two_type"), 1, 0),
        (ps.load("neutron_rod"), 1.2, 0),
        (particles(birth={"rate": 0}, death={"rate": "2 + self.x^2"}), -2, 0),
        (particles(INTERVAL, birth={"rate": "4 * abs(self.x)"}, death={"rate": "self.x^2"}), 4, 0.1),
        (particles({"type": "int", "min": 0, "max": 2}, birth={"rate": "v[self.x]"}), 6, 0),
        (particles(birth={"rate": "f(t) + C", "effect": "for k in range(3): spawn()"}), 19, 0),
        (particles(birth={"rate": "a"}, boom={"at": [1], "effect": "a = 9"}), math.inf, 0),
    ],
)
def test_the_shift_bounds_birth_less_death_closely(process, largest, slack):
    assert largest <= growth_bound(process) <= largest + slack


def test_a_shift_that_is_too_low_is_an_error():
    with pytest.raises(ps.SimulationError, match="shift is below the birth rate less the death rate of a particle, 2"):
        ps.simulate(ps.load("branching_chain"), sampler="fleming_viot:shift=1.5", until=20, seed=1)


@pytest.mark.study
def test_a_probability_out_of_range_is_an_error():
    with pytest.raises(ps.SimulationError, match="q must lie between 0 and 1, not 2"):
        ps.simulate(ps.load("branching_chain"), sampler="moran:q=min(self.x, 2)", until=20, seed=1)
