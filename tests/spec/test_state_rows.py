"""Starting from rows of `result.states`."""

import pandas as pd
import pytest

import pointsim as ps

DECAY = ps.Process(
    counts={"X": [1000, 500]},
    events={"decay": {"for": "i in range(2)", "reaction": "X[i] -> 0", "constant": 0.5}},
    outputs={"both": "X[0] + X[1]"},
)


def test_each_run_goes_on_from_its_own_row():
    last = ps.simulate(DECAY, until=2, runs=4, seed=1, save_at=[2]).states.xs(2, level="time")
    later = {"start": 2, "until": 4, "seed": 2, "save_at": [2, 4]}
    second = ps.simulate(DECAY, runs=4, initial=last, **later)
    pd.testing.assert_frame_equal(second.states.xs(2, level="time"), last)
    alone = ps.simulate(DECAY, first_run=3, initial=last.iloc[3], **later)
    pd.testing.assert_frame_equal(alone.states, second.states.loc[[3]])
    with pytest.raises(ps.InputError, match="4 rows.*runs is 1"):
        ps.simulate(DECAY, initial=last, **later)
    with pytest.raises(ps.ModelError, match="row 2 of initial"):
        ps.simulate(DECAY, runs=2, initial=pd.DataFrame({"X[0]": [1, -1]}), **later)


def test_elements_may_be_set_alone_but_outputs_may_not():
    assert DECAY.with_initial({"X[1]": 7})._values.initial["X"].tolist() == [1000, 7]
    for name in ("both", "X[2]"):
        with pytest.raises(ps.InputError, match="has no count or variable"):
            DECAY.with_initial({name: 7})


def test_a_row_does_not_lose_memories_in_silence():
    with pytest.warns(ps.PointsimWarning, match="does not hold excitation"):
        ps.hawkes(baseline=1, adjacency=0.5, decay=1).with_initial(pd.Series({"N[0]": 3}))


def test_a_number_replaces_a_matrix_of_one_entry():
    built = [ps.hawkes(baseline=1.0, adjacency=each, decay=2.0) for each in (0.5, 0.2)]
    assert built[0].with_parameters({"adjacency": 0.2}) == built[1]
