import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pointsim as ps
from pointsim._models import names
from support import ERRORS, assert_mean

SMALL = {"human": {"until": 2030}, "portfolio": {"until": 2}}


def assert_same_means(ours, theirs):
    error = np.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
    assert (abs(ours.mean() - theirs.mean()) <= ERRORS * error + 1e-5 * theirs.mean().abs()).all()


def cut_in_two(process, cut, folder, **arguments):
    ps.simulate(process, until=cut, seed=1, resumable=True, save_at=[], **arguments).save(folder / "first.pointsim")
    return ps.load_result(folder / "first.pointsim").resume(until=process.until, save_at=[])


@pytest.mark.study
@pytest.mark.parametrize("name", names())
def test_a_catalogue_model_that_is_cut_in_two_has_the_law_of_a_whole_one(name, tmp_path):
    process = ps.load(name)
    pilot = ps.simulate(process, seed=3, save_at=[], keep_population="none")
    runs = int(np.clip(3e6 / (pilot.runs["events"].item() + pilot.final.get("alive", [0])[0] + 1), 30, 4000))
    cut = process.start + 0.37 * (process.until - process.start)
    rest = cut_in_two(process, cut, tmp_path, runs=runs, keep_population="none")
    whole = ps.simulate(process, runs=runs, seed=2, save_at=[], keep_population="none")
    assert_same_means(rest.final.iloc[:, :40], whole.final.iloc[:, :40])


def everything():
    events = {
        "spike": {"rate": "0.5 + h + min(g, 2) * k", "marks": {"z": "uniform(0.5, 1)"}, "effect": "X += 1"},
        "echo": {"after": "spike", "delay": "1 + z", "kind": "entry", "effect": "new.size = z"},
        "leave": {"after": "echo", "delay": 1.5, "kind": "exit"},
        "grown": {"per": "individual", "when": "self.size >= 1.5", "effect": "Y += 1"},
        "lock": {"when": "X >= 2", "effect": "k = k / 2"},
        "dose": {"at": {"every": 1}, "effect": "v += 1"},
    }
    memories = {
        "h": {"source": "spike", "kernel": "0.5 * z * exp(-lag)"},
        "g": {"source": "spike", "kernel": "(1 + lag)^(-2 * z)"},
    }
    return ps.Process(
        until=5,
        stop="X >= 25",
        parameters={"k": 1},
        counts={"X": 0, "Y": 0},
        variables={"v": {"flow": "-v^2"}},
        memories=memories,
        population={"traits": {"size": {"flow": 1}}},
        events=events,
        outputs={"locks": "fired(lock)", "K": "k", "H": "h + g", "ids": "sum(other.id for other in population)"},
    )


def test_all_that_the_future_depends_on_is_carried(tmp_path):
    rest = cut_in_two(everything(), 3, tmp_path, runs=3000)
    assert_same_means(rest.final, ps.simulate(everything(), runs=3000, seed=2, resumable=True).final)
    first = ps.load_result(tmp_path / "first.pointsim")
    assert np.allclose(first.resume(until=3).final, first.final)
    stopped = first.runs["stop_reason"] == "stop"
    assert rest.runs[stopped]["end_time"].equals(first.runs[stopped]["end_time"])
    living = first.population[first.population["death"].isna()]
    again = living.merge(rest.population, on=["run", "id"])
    assert len(again) == len(living) > 0 and again["birth_x"].equals(again["birth_y"])


@pytest.mark.parametrize("cut", [0, 0.3, 7.999, 8, 10])
def test_each_scheduled_event_comes_once(cut):
    process = ps.load("dosing").to_dict()
    process["events"]["dose"] = {"at": {"every": 0.1}, "effect": "X += 1"}

    def planned(result):
        return result.events.query("event in ('dose', 'switch_off')")["time"].tolist()

    whole = ps.simulate(ps.Process(**process), seed=1, resumable=True, log_events=True)
    first = ps.simulate(whole.process, until=cut, seed=1, resumable=True, log_events=True)
    assert planned(first) + planned(rest := first.resume(until=10)) == planned(whole)
    assert rest.events.query("event == 'make' and time > 8").empty


def test_resuming_twice_gives_the_same_runs_and_a_new_seed_gives_others():
    first = ps.simulate("two_type", until=1, runs=40, first_run=5, seed=1, resumable=True)
    assert first.states.equals(ps.simulate("two_type", until=1, runs=40, first_run=5, seed=1).states)
    rest = first.resume(until=3)
    assert rest.save_at[0] > 1 and (rest.process.start, rest.process.until) == (1, 3)
    with ThreadPoolExecutor(2) as executor:
        for again in (first.resume(until=3, executor=executor), pickle.loads(pickle.dumps(first)).resume(until=3)):
            assert again.states.equals(rest.states)
            assert again.resume(until=4).final.equals(rest.resume(until=4).final)
    assert not first.resume(until=3, seed=2).states.equals(rest.states)


def test_new_parameters_hold_from_the_cut_and_the_parts_are_independent():
    process = ps.Process(until=1, parameters={"r": 5}, counts={"N": 0}, events={"e": {"rate": "r", "effect": "N += 1"}})
    first = ps.simulate(process, runs=5000, seed=1, resumable=True)
    assert_mean(first.resume(until=2, parameters={"r": 1}).final["N"], 6)
    assert_mean((first.resume(until=2).final["N"] - first.final["N"] - 5) * (first.final["N"] - 5), 0)
    rows = ps.simulate(process, per_run={"r": [0, 1000]}, seed=1, resumable=True)
    assert rows.resume(until=2).final["N"].tolist() == pytest.approx([0, 2000], abs=200)


def test_the_weights_of_particles_are_carried(tmp_path):
    process, sampler = ps.load("branching_chain").replace(until=2), "many_to_one"
    rest, whole = (
        cut_in_two(process, 1, tmp_path, runs=4000, sampler=sampler),
        ps.simulate(process, sampler=sampler, runs=4000, seed=2),
    )
    assert_same_means(*(pd.DataFrame(each.final["alive"] * np.exp(each.final["log_weight"])) for each in (rest, whole)))


def test_separate_lives_keep_their_ids_across_shards():
    events = {
        "bear": {"kind": "birth", "per": "individual", "rate": 0.5},
        "die": {"kind": "death", "per": "individual", "rate": 0.5},
    }
    process = ps.Process(until=1, population={"initial": {"count": 20_000}}, events=events)
    first = ps.simulate(process, sampler="lifelines", runs=2, seed=1, resumable=True)
    rest = first.resume(until=2, save_at=[1, 2])
    assert rest.states.xs(1, level="time").equals(first.final)
    lives = pd.concat([first.population.dropna(subset="death"), rest.population]).sort_values(["run", "id"])
    assert all(np.array_equal(each["id"], np.arange(len(each))) for _, each in lives.groupby("run"))
    families = lives.merge(lives, left_on=["run", "parent"], right_on=["run", "id"])
    assert (families["birth_y"] < families["birth_x"]).all() and not (families["death_y"] < families["birth_x"]).any()
    assert (
        rest.final["alive"].tolist() == rest.population[rest.population["death"].isna()].groupby("run").size().tolist()
    )


def test_what_cannot_be_resumed_says_why():
    with pytest.raises(ps.InputError, match="resumable=True"):
        ps.simulate("two_type", until=1).resume(until=2)
    first = ps.simulate("two_type", until=1, resumable=True, log_events=True)
    with pytest.raises(ps.InputError, match="have reached 1 already"):
        first.resume(until=0.5)
    with pytest.raises(ps.InputError, match="lacks the start of its runs"):
        ps.validate_events("two_type", first.resume(until=2))
    with pytest.raises(ps.Unsupported, match="keeps the state of a run to itself"):
        ps.simulate("self_exciting", sampler="cluster", resumable=True)
    with pytest.raises(ps.InputError, match="needs whole counts"):
        ps.simulate("decay", sampler="ode", until=1, resumable=True).resume(until=2, sampler="direct")
    with pytest.raises(ps.InputError, match="change the size of X"):
        process = ps.Process(until=1, parameters={"n": 2}, counts={"X": {"size": "n"}})
        ps.simulate(process, resumable=True).resume(until=2, parameters={"n": 3})


def test_the_state_at_a_stop_is_kept():
    result = ps.simulate(ps.load("sir").replace(stop="R >= 7"), runs=50, seed=1, save_at=[0])
    assert list(result.final.columns) == result.columns and result.final.index.equals(result.runs.index)
    assert ((result.final["R"] == 7) == (result.runs["stop_reason"] == "stop")).all()


def test_the_command_line_resumes(pointsim):
    pointsim("simulate two_type --until 1 --runs 3 --seed 1 --resumable -o first.pointsim")
    written = pointsim("resume first.pointsim --until 2 --table final").stdout
    assert written == ps.load_result("first.pointsim").resume(until=2).final.to_csv()
    assert "needs a file" in pointsim("simulate two_type --resumable", 2).stderr
