"""Stages in parallel and on arrays, against the laws that they stand for and against drawn sojourns."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import pointsim as ps
from pointsim_studies.reproductions import _sojourns
from pointsim_studies.reproductions.poisson_simulation import outcomes
from support import ERRORS, assert_mean, assert_share

TIMES = np.array([0.2, 1, 3, 8])
MIXTURE = {"stages": [1, 3, 2], "weights": ["w", 5, 3], "relative_means": [1, 6, "m"]}
LEVEL = 2 * stats.norm.sf(ERRORS)


def survival(t, mean, w=2.0, m=0.5):
    weights, means, stages = np.array([w, 5, 3]) / (w + 8), np.array([1, 6, m]), MIXTURE["stages"]
    means = mean * means / (weights @ means)
    return sum(p * stats.gamma.sf(t, n, scale=mu / n) for p, mu, n in zip(weights, means, stages, strict=True))


def means(process, **options):
    """Every rate here is linear in the counts, so the rate equations give the means."""
    return ps.simulate(process, sampler="ode", save_at=TIMES, **options).states.loc[0]


def close_to(expected):
    return pytest.approx(expected, rel=1e-5, abs=1e-6)


WARD = ps.Process(
    until=8,
    parameters={"w": 2, "m": 0.5, "T": 2, "inflow": 0, "mortality": 0},
    counts={"I": 100, "R": 0},
    events={
        "admit": {"reaction": "0 -> 2 I", "constant": "inflow"},
        "recover": {"reaction": "I -> R", "constant": "1 / T"},
        "die": {"reaction": "I -> 0", "constant": "mortality"},
    },
)


@pytest.mark.parametrize("shape", [{}, {"w": 0}, {"w": 30, "m": 9}, {"m": 2}])
def test_the_stay_is_the_mixture_whichever_branch_is_quickest(shape):
    staged = ps.erlang(WARD, count="I", exits="recover", **MIXTURE)
    assert means(staged, parameters=shape)["I"].tolist() == close_to(100 * survival(TIMES, 2, **shape))


def test_arrivals_start_afresh_and_deaths_reach_every_branch():
    def there(t):
        return survival(t, 2) * np.exp(-0.3 * t)

    staged = ps.erlang(WARD, count="I", exits="recover", **MIXTURE)
    expected = [100 * there(t) + 10 * integrate.quad(there, 0, t)[0] for t in TIMES]
    assert means(staged, parameters={"inflow": 5, "mortality": 0.3})["I"].tolist() == close_to(expected)


def test_the_firings_of_a_split_event_are_still_counted():
    counted = WARD.replace(outputs={"gone": "fired(recover) + fired('die')"}).with_parameters({"mortality": 0.3})
    final = ps.simulate(ps.erlang(counted, count="I", exits="recover", **MIXTURE), runs=5, until=1, seed=1).final
    assert (final["gone"] == 100 - final["I"]).all() and (final["gone"] > final["R"]).all()


def test_a_flux_is_shared_among_the_stages_as_a_rate_is():
    events = WARD.to_dict()["events"]
    events["recover"]["flux"], events["die"]["flux"] = "I / 3", "0.1 * max(I, 0)"
    staged = ps.erlang(WARD.replace(events=events), count="I", exits="recover", **MIXTURE)
    assert means(staged)["I"].tolist() == close_to(100 * survival(TIMES, 3) * np.exp(-0.1 * TIMES))


@pytest.mark.parametrize("name", _sojourns.LAWS)
@pytest.mark.study
def test_the_macro_epidemic_has_the_law_of_a_micro_one_whose_sojourns_are_drawn(name):
    law, runs = _sojourns.LAWS[name], 4000
    micro = outcomes(_sojourns.micro(law), "ibm", runs, 0, seed=1)
    macro = outcomes(_sojourns.macro(law), "direct", runs, runs, seed=1)
    unsplit = outcomes(ps.load("sir"), "direct", runs, 2 * runs, seed=1)
    for outcome, values in micro.items():
        assert_mean(macro[outcome], values.mean(), stats.sem(values))
        assert stats.ks_2samp(macro[outcome], values, method="asymp").pvalue > LEVEL
    for each in (micro, macro):
        assert_share(each["infected"] == 0, _sojourns.chance_of_no_spread(law, ps.load("sir")))
    assert stats.ks_2samp(unsplit["length"], micro["length"], method="asymp").pvalue < LEVEL


def towns(**events):
    recover = {"for": "i in range(2)", "reaction": "I[i] -> R[i]", "constant": "1 / T[i]"}
    return ps.Process(
        until=8,
        parameters={"w": 2, "m": 0.5, "T": [2, 2]},
        counts={"I": [100, 20], "R": {"size": 2}, "seen": 0},
        events={"recover": recover, **events},
    )


def test_each_element_has_its_own_mean(tmp_path):
    staged = ps.erlang(towns().with_parameters({"T": [2, 5]}), count="I", **MIXTURE)
    found = means(staged)
    assert found["I[0]"].tolist() == close_to(100 * survival(TIMES, 2))
    assert found["R[1]"].tolist() == close_to(20 * (1 - survival(TIMES, 5)))
    staged.to_toml(tmp_path / "staged.toml")
    assert ps.load(tmp_path / "staged.toml") == staged


@pytest.mark.parametrize(
    "words", [{"reaction": "I[i] -> I[1 - i]"}, {"effect": "I[i] -= 1; I[1 - i] += 1"}], ids=["reaction", "effect"]
)
def test_a_move_keeps_the_stage(words):
    process = towns(travel={"for": "i in range(2)", "rate": "0.4 * I[i]", **words})
    found = means(ps.erlang(process, count="I", exits="recover", **MIXTURE))
    expected = [survival(t, 2) * linalg.expm(0.4 * t * np.array([[-1, 1], [1, -1]])) @ [100, 20] for t in TIMES]
    assert found[["I[0]", "I[1]"]].to_numpy() == close_to(np.array(expected))


def test_an_exit_to_another_element_starts_afresh_and_exits_may_have_other_members():
    events = {
        "age": {"for": "a in range(2) for b in range(2)", "reaction": "X[a, b] -> X[a + 1, b]", "constant": 1},
        "leave": {"reaction": "X[2, 0] -> 0", "constant": 1},
    }
    process = ps.Process(until=8, counts={"X": {"size": [3, 2], "initial": "10 * (i == 0)"}}, events=events)
    found = means(ps.erlang(process, count="X", stages=2, exits=["age", "leave"]))
    for b, left in enumerate([stats.gamma.sf(TIMES, 6, scale=0.5), np.ones(4)]):
        assert found[[f"X[{a},{b}]" for a in range(3)]].sum(axis=1).tolist() == close_to(10 * left)


def test_whatever_read_the_array_reads_the_sum_of_its_stages():
    process = towns(
        meet={"for": "i in range(2)", "reaction": "R[i] + I[1 - i] -> I[i] + I[1 - i]", "constant": 0.001},
        look={"at": 1, "marks": {"z": "I[0]"}, "effect": "seen = z + I[(I[0] < 0) + 1]  # I[0]"},
    ).replace(
        definitions={"here": "I[k]"},
        outputs={
            "a": "sum(here for k in range(len(I)))",
            "b": "sum(I)",
            "c": "I + R",
            "d": {"size": 2, "value": "I[i]"},
        },
        setup="I[1] = I[0] / 2",
        stop="I[0] + I[1] < 0",
    )
    states = ps.simulate(ps.erlang(process, count="I", stages=2), sampler="direct", seed=1, save_at=[0, 1]).states
    first, last = states.iloc[0], states.iloc[1]
    assert (first["I_1[1]"], first["I[1]"]) == (50, 50) and last["I_2[0]"] > 0
    assert last["seen"] == last["a"] == last["b"] == last["d[0]"] + last["d[1]"] == last["I[0]"] + last["I[1]"]
    assert last["c[0]"] == 100


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"reaction": "I[0] -> 2 I[1]", "constant": 1}, "who keeps the stage"),
        ({"reaction": "I[0] + I[1] -> 0", "constant": 1}, "which stage"),
        ({"rate": 1, "effect": "I[integer(0, 1)] -= 1"}, "which stage"),
        ({"rate": 1, "marks": {"k": "integer(0, 1)"}, "effect": "I[k] -= 1"}, "which stage"),
        ({"rate": 1, "effect": "R[0] += I[integer(0, 1)]"}, "Give the draw a name"),
    ],
)
def test_what_an_array_cannot_do_is_refused(words, message):
    with pytest.raises(ps.InputError, match=message):
        ps.erlang(towns(extra=words), count="I", stages=2, exits="recover")
