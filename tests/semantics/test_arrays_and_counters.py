import numpy as np
import pytest

import pointsim as ps
from support import assert_mean, run


def test_whole_arrays_are_added_up_and_shown_element_by_element():
    outputs = {
        "total": "sum(X)",
        "weighted": "sum(w * X) + sum(A)",
        "share": "X / sum(X)",
        "twice": "2 * A",
        "back": {"size": "len(X)", "value": "X[len(X) - 1 - i]"},
    }
    parameters = {"w": [1, 0, 2], "A": [[1, 2], [3, 4]], "n": "sum(w)"}
    process = ps.Process(until=1, parameters=parameters, counts={"X": [1, 2, 5]}, outputs=outputs)
    result = ps.simulate(process, log_events=True)
    assert result.final.iloc[0, 3:].tolist() == [8, 21, 1 / 8, 2 / 8, 5 / 8, 2, 4, 6, 8, 5, 2, 1]
    assert result.columns[5:10] == ["share[0]", "share[1]", "share[2]", "twice[0,0]", "twice[0,1]"]
    assert process.parameters["n"] == 3 and result.to_xarray()["twice"].shape[2:] == (2, 2)
    assert ps.validate_events(process, result).verdict != "failed"
    with pytest.raises(ps.ModelError, match="one length, but w has 2, X has 3"):
        process.with_parameters({"w": [1, 2]})


@pytest.mark.parametrize("sampler", ["direct", "ibm", "tau_leap", "ode"])
def test_fired_counts_an_event(sampler):
    process = ps.load("sir").replace(outputs={"cases": "fired(infection)"})
    final = run(process, sampler, runs=20).final
    assert np.allclose(final["cases"] + final["S"], ps.simulate(process, until=0).final["S"].item())


def test_fired_counts_all_the_parts_of_an_event_that_is_split_by_type():
    population = {"traits": {"big": "bool"}, "initial": {"count": 40, "big": "i % 2"}}
    events = {"a death": {"kind": "death", "per": "individual", "rate": "1 + self.big"}}
    process = ps.Process(until=1, population=population, events=events, outputs={"gone": "fired('a death')"})
    final = run(process, "direct", runs=10).final
    assert (final["gone"] + final["alive"] == 40).all()


def test_the_names_of_a_model_win_over_those_built_in():
    parameters = {"fired": {"kind": "step", "breaks": [1], "values": [3, 4]}, "len": 2, "row": [1, 2]}
    process = ps.Process(until=1, parameters=parameters, outputs={"y": "fired(len) + sum(row)"})
    assert ps.simulate(process).final["y"].item() == 7


@pytest.mark.parametrize(("kernel", "mean"), [("z * exp(-lag)", 1.5 * (1 - np.exp(-3))), ("lag < z", 1.5)])
def test_a_kernel_reads_the_marks_of_its_source(kernel, mean):
    events = {"storm": {"rate": 2, "marks": {"z": "uniform(1, 2)"}}, "leak": {"rate": "h"}}
    process = ps.Process(
        until=3, memories={"h": {"source": "storm", "kernel": kernel}}, events=events, outputs={"H": "h"}
    )
    result = ps.simulate(process, runs=2000, seed=1, log_events=True, save_at=[3])
    assert_mean(result.final["H"], 2 * mean)
    assert ps.validate_events(process, result).verdict == "passed"
