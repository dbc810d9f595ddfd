"""Many events share their code by shape, and the derived graph misses no dependency."""

import numpy as np
import pytest

import pointsim as ps
from pointsim._codegen.plan import Plan
from pointsim._codegen.program import Mode, program
from support import EXACT, assert_mean, assert_poisson, final, run, sized


def chain(size):
    """Independent queues, whose rates and effects fit no table."""
    events = {}
    for k in range(size):
        events[f"in{k}"] = {"rate": f"sqrt(a{k}) + {k + 2.5}", "effect": f"X{k} = X{k} + 1"}
        events[f"out{k}"] = {"rate": f"abs(X{k})", "reaction": f"X{k} -> 0"}
    parameters = {f"a{k}": k**2 for k in range(size)}
    return ps.Process(until=1, parameters=parameters, counts={f"X{k}": 0 for k in range(size)}, events=events)


def test_code_does_not_grow_with_the_number_of_events():
    small, large = (program(chain(size)._structure, Mode()).code for size in (20, 200))
    assert small is large


@pytest.mark.parametrize("sampler", ["direct", "coevolve", "rssa", "ibm"])
def test_events_of_one_shape_keep_their_own_cells_and_numbers(sampler):
    result = run(chain(20), sampler, runs=2000, save_at=[1])
    for k in (0, 7, 19):
        assert_poisson(final(result, f"X{k}"), (2 * k + 2.5) * (1 - np.exp(-1)))


def edges(process):
    plan = Plan(process, Mode(), True)
    spans, items = plan._tables.dependencies(True).graph
    labels = plan.labels
    return {
        label: {labels[k] for k in items[spans[2 * c] : spans[2 * c + 1]]} - {label} for c, label in enumerate(labels)
    }


def test_the_graph_follows_indices_flows_and_parameters():
    process = ps.Process(
        parameters={"k": 1},
        counts={"X": [1, 1, 1], "N": 0, "M": 0},
        variables={"v": {"flow": "N - v"}},
        events={
            "hop": {"for": "i in range(2)", "reaction": "X[i] -> X[i + 1]", "constant": 1},
            "anywhere": {"rate": "k", "effect": "X[integer(0, 2)] += 1"},
            "chosen": {"rate": "X[M]", "effect": "N += 1"},
            "driven": {"rate": "v", "effect": "k = 2"},
        },
    )
    assert edges(process) == {
        "hop[0]": {"hop[1]", "chosen"},
        "hop[1]": {"chosen"},
        "anywhere": {"hop[0]", "hop[1]", "chosen"},
        "chosen": {"driven"},
        "driven": {"anywhere"},
    }


@pytest.mark.parametrize("sampler", EXACT)
@pytest.mark.study
def test_a_count_that_every_event_reads(sampler):
    """A Yule process spread over many channels, so that each is a dependent of all."""
    events = {"grow": {"for": "i in range(100)", "rate": "N / 100", "effect": "N += 1"}}
    result = run(ps.Process(until=1.5, counts={"N": 1}, events=events), sampler, runs=sized(sampler, 4000))
    assert_mean(final(result, "N"), np.exp(1.5))
