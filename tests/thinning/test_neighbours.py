"""Partners from neighbouring cells: no pair that can interact is left out, and the work does not grow with size."""

import numpy as np
import pytest

import pointsim as ps
from support import assert_mean

DX, DY, DZ = (f"(self.{name} - other.{name})" for name in "xyz")


def around(gap):
    return np.minimum(abs(gap), 40 - abs(gap))


# Each rate, with the same in numpy for the differences of x, y and z and the traits of self.
RATES = {
    "line": (f"abs{DX} < 1", lambda x, y, z, own: abs(x) < 1),
    "disc": (f"2 if sqrt({DX}^2 + {DY}^2) < 3 else 0", lambda x, y, z, own: 2 * (x**2 + y**2 < 9)),
    "ball": (
        f"max(0, 64 - {DX}^2 - {DY}^2 - {DZ}^2) / 64",
        lambda x, y, z, own: np.maximum(0, 1 - (x**2 + y**2 + z**2) / 64),
    ),
    "torus": (
        f"min(abs{DX}, 40 - abs{DX})^2 + min(abs{DY}, 40 - abs{DY})^2 < 9",
        lambda x, y, z, own: around(x) ** 2 + around(y) ** 2 < 9,
    ),
    "ring by rounding": (f"abs({DX} - 40 * round({DX} / 40)) < 1", lambda x, y, z, own: around(x) < 1),
    "one side": ("other.x > self.x + 1 and other.x < self.x + 3", lambda x, y, z, own: (x < -1) & (x > -3)),
    "reach by place": (
        f"abs{DX} < 0.5 + 6 * (abs(self.x - 13) < 0.3)",
        lambda x, y, z, own: abs(x) < 0.5 + 6 * (abs(own["x"] - 13) < 0.3),
    ),
    "reach by trait": (f"abs{DX} < self.z / 20", lambda x, y, z, own: abs(x) < own["z"] / 20),
    "any state": (f"(1 + 0 * t) * 400 * (abs{DX} < 1) / alive", lambda x, y, z, own: abs(x) < 1),
    "far apart": (f"abs{DX} > 30", lambda x, y, z, own: abs(x) > 30),
}


def meeting(rate, people, **more):
    traits = {name: "int" if column.dtype == int else "float" for name, column in people.items()}
    return ps.Process(
        until=1,
        counts={"met": 0},
        population={
            "traits": {**traits, "meetings": "int"},
            "initial": {**people, "meetings": 0 * people["x"], "birth": 0 * people["x"]},
        },
        events={"meet": {"per": "pair", "rate": rate, "effect": "met += 1; self.meetings += 1"}, **more},
    )


QUICK = ("torus", "reach by place", "any state")


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[] if each in QUICK else pytest.mark.study) for each in RATES]
)
def test_everyone_meets_at_the_sum_of_its_pair_rates(name):
    text, rate = RATES[name]
    people = dict(zip("xyz", np.random.default_rng(1).uniform(0, 40, (3, 400)), strict=True))
    expected = rate(*(each[:, None] - each for each in people.values()), {k: v[:, None] for k, v in people.items()})
    result = ps.simulate(meeting(text, people), sampler="neighbours", runs=40, seed=1)
    seen, expected = result.population.groupby("id")["meetings"].sum().to_numpy(), 40.0 * expected.sum(axis=1)
    assert not seen[expected == 0].any()
    scores = (seen - expected)[expected > 0] / np.sqrt(expected[expected > 0])
    assert_mean(scores, 0.0)
    assert abs(scores).max() < 5.5


def spatial(size, until=5):
    side = size**0.5 / 2
    place = dict.fromkeys("xy", f"uniform(0, {side})")
    return ps.Process(
        until=until,
        parameters={"side": side},
        population={"traits": {"x": "float", "y": "float"}, "initial": {"count": size, **place}},
        events={
            "birth": {
                "kind": "birth",
                "per": "individual",
                "rate": "1",
                "effect": "new.x = normal(self.x, 1) % side; new.y = normal(self.y, 1) % side",
            },
            "compete": {"kind": "death", "per": "pair", "rate": f"0.075 * ({DX}^2 + {DY}^2 < 1)"},
        },
    )


def test_proposals_for_each_event_do_not_grow_with_the_population():
    small, large = (ps.simulate(spatial(size), seed=1) for size in (1000, 20_000))
    assert small.sampler == large.sampler == "neighbours"
    costs = [each.runs["proposals"].sum() / each.runs["events"].sum() for each in (small, large)]
    assert costs[1] < 1.5 * costs[0] < 10


@pytest.mark.study
def test_a_population_that_spreads_ages_and_jumps_has_the_law_of_ibm():
    process = ps.Process(
        until=5,
        population={"traits": {"site": "int"}, "max_age": 3, "initial": {"count": 30, "site": 0}},
        outputs={"spread": "sum(other.site^2 for other in population)"},
        events={
            "birth": {"kind": "birth", "per": "individual", "rate": "1.5"},
            "hop": {"per": "individual", "rate": "1", "effect": "self.site += integer(-4, 5)"},
            "return": {"after": "hop", "delay": "0.5", "effect": "self.site -= 1"},
            "crowd": {"kind": "death", "per": "pair", "rate": "0.15 * (self.site == other.site)"},
        },
    )
    ours, theirs = (ps.simulate(process, sampler=each, runs=400, seed=2) for each in ("neighbours", "ibm"))
    assert 2 * ours.runs["proposals"].sum() < theirs.runs["proposals"].sum()
    for column in ("alive", "spread"):
        assert_mean(ours.final[column], theirs.final[column].mean(), theirs.final[column].sem())


def test_a_run_does_not_depend_on_those_before_it():
    process = spatial(300)
    few, many = (ps.simulate(process, sampler="neighbours", runs=n, seed=3, workers=w) for n, w in ((3, 2), (6, 1)))
    assert few.final.equals(many.final.head(3))


def test_a_fault_among_distant_pairs_is_still_found():
    people = {"x": np.linspace(0, 40, 200)}
    with pytest.raises(ps.SimulationError, match="meet"):
        ps.simulate(meeting(f"sqrt(1 - max(abs{DX} - 30, 0)) * (abs{DX} < 1)", people), sampler="neighbours", seed=1)


def test_it_declines_rates_that_never_end():
    with pytest.raises(ps.Unsupported, match="cut off"):
        ps.simulate("traits", sampler="neighbours")
