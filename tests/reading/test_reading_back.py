"""Tables that a run gives, saved or not, can start another."""

import numpy as np
import pytest

import pointsim as ps


def forms(result, table, folder):
    result.to_csv(folder / "t.csv", table=table)
    result.to_parquet(folder / "t.parquet", table=table)
    return [getattr(result, table), folder / "t.csv", folder / "t.parquet"]


def test_a_population_reads_back(tmp_path):
    process = ps.load("traits")
    result = ps.simulate(process, sampler="ibm", until=1, seed=1, workers=1)
    people = result.population
    for source in forms(result, "population", tmp_path):
        later = ps.simulate(process, sampler="ibm", start=1, until=1, initial={"population": source}, seed=1)
        for name in ("birth", "death", "birth_size"):
            np.testing.assert_array_equal(later.population[name], people[name])
        assert later.states["alive"].iloc[0] == result.states["alive"].iloc[-1]


def test_an_event_log_reads_back(tmp_path):
    process = ps.load("hawkes_graph").with_parameters({"V": 4})
    result = ps.simulate(process, sampler="coevolve", until=5, seed=1, log_events=True, workers=1)
    for source in forms(result, "events", tmp_path):
        ((times, members, _),) = process.replace(start=5, history=source)._history.events.values()
        assert len(times) > 0
        assert (times.tolist(), members.tolist()) == (result.events["time"].tolist(), result.events["index"].tolist())
    both = ps.simulate(process, sampler="coevolve", until=5, runs=2, seed=1, log_events=True, workers=1)
    with pytest.raises(ps.InputError, match="one run only"):
        process.replace(start=5, history=both.events)
