import numpy as np
import pytest
from scipy import integrate, stats

import pointsim as ps
from support import assert_mean, final

WARD = ps.Process(
    until=3,
    parameters={"T": 4.0, "mortality": 0.0, "inflow": 0.0, "infectivity": 0.0},
    counts={"I": 50, "R": 0, "Moved": 0, "Contacts": 0},
    events={
        "admit": {"reaction": "0 -> I", "constant": "inflow"},
        "recover": {"rate": "0.75 * I / T", "effect": "I -= 1; R += 1"},
        "move": {"reaction": "I -> Moved", "constant": "0.25 / T"},
        "die": {"reaction": "I -> 0", "constant": "mortality"},
        "meet": {"reaction": "I -> I + Contacts", "constant": "infectivity"},
    },
)
STAGED = ps.erlang(WARD, count="I", stages=3, exits=["recover", "move"])
STAY = stats.gamma(3, scale=4 / 3)


def run(**parameters):
    return ps.simulate(STAGED, sampler="direct", runs=4000, seed=1, save_at=[1, 2, 3], parameters=parameters)


def test_the_stay_is_erlang_and_the_exits_keep_their_shares():
    result = run()
    for time in (1, 2, 3):
        assert_mean(result.states.xs(time, level="time")["I"], 50 * STAY.sf(time))
    assert_mean(final(result, "R"), 50 * 0.75 * STAY.cdf(3))
    assert_mean(final(result, "Moved"), 50 * 0.25 * STAY.cdf(3))


def test_arrivals_start_afresh_and_other_events_see_every_stage():
    def present(t):
        return 50 * still_there(t) + 10 * integrate.quad(still_there, 0, t)[0]

    def still_there(t):
        return STAY.sf(t) * np.exp(-0.3 * t)

    result = run(mortality=0.3, inflow=10, infectivity=0.5)
    assert_mean(final(result, "I"), present(3))
    assert_mean(final(result, "Contacts"), 0.5 * integrate.quad(present, 0, 3)[0])


def test_the_result_is_an_ordinary_model(tmp_path):
    staged = ps.erlang(ps.load("sir"), count="I", stages=2)
    words = staged.to_dict()
    assert words["counts"] == {"S": 1000, "I_1": 1, "I_2": 0, "R": 0}
    assert list(words["events"]) == ["infection", "recovery", "I_1_to_I_2"]
    assert words["events"]["infection"]["reaction"] == "S -> I_1"
    staged.to_toml(tmp_path / "staged.toml")
    assert ps.load(tmp_path / "staged.toml") == staged


def with_event(**words):
    return WARD.replace(events={**WARD.to_dict()["events"], "extra": words})


@pytest.mark.parametrize(
    ("process", "arguments", "message"),
    [
        (WARD, {"count": "i"}, "Did you mean 'I'"),
        (WARD, {"stages": 0}, "whole number"),
        (WARD, {"stages": 2.5}, "whole number"),
        (WARD, {"exits": None}, "Name in `exits`"),
        (WARD, {"exits": "admit"}, "No event 'admit' takes"),
        (WARD, {"count": "R", "exits": None}, "No event takes"),
        (with_event(reaction="I -> 0", rate=2), {"exits": "extra"}, "has the factor I"),
        (with_event(reaction="2 I -> 0", constant=1), {}, "which stage"),
        (with_event(at=1, effect="I = 0"), {}, "which stage"),
        (with_event(rate=1, effect="if I > 3: I -= 1"), {}, "which stage"),
        (WARD.replace(counts={**WARD.to_dict()["counts"], "I_2": 0}), {}, "'I_2'"),
        (with_event(after="die", delay=1), {}, "'extra' comes after 'die'"),
        (with_event(after="recover", delay=1), {"stages": [2, 2]}, "'extra' comes after 'recover'"),
        (WARD.replace(memories={"h": {"source": "recover", "kernel": "exp(-lag)"}}), {"stages": [2, 2]}, "a memory"),
        (WARD, {"stages": []}, "whole number"),
        (WARD, {"stages": [2, 0]}, "whole number"),
        (WARD, {"weights": [1, 2]}, "each of the 1 in stages"),
        (WARD, {"stages": [2, 3], "weights": 0.5}, "each of the 2 in stages"),
        (WARD, {"stages": [2, 3], "weights": [1, "1 - T"]}, "0 or more"),
        (WARD, {"stages": [2, 3], "weights": [0, 0]}, "not all 0"),
        (WARD, {"stages": [2, 3], "weights": [1, "R"]}, "Only parameters"),
        (WARD, {"stages": [2, 3], "relative_means": [1, 0]}, "positive"),
        (WARD, {"stages": [2, 3], "relative_means": [1, np.inf]}, "finite"),
        (WARD.replace(parameters={**WARD.parameters, "I_pace_1": 1}), {"stages": [2, 3]}, "'I_pace_1'"),
    ],
)
def test_what_cannot_be_split_is_refused(process, arguments, message):
    with pytest.raises(ps.InputError, match=message):
        ps.erlang(process, **{"count": "I", "stages": 2, "exits": "recover", **arguments})
