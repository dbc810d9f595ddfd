"""Intensities and compensators of given events, against closed forms and scipy. No sampler runs here."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import pointsim as ps

TIMES = [0.4, 1.1, 1.15, 2.9, 4.0, 7.3]


def counter(rate, effect="N += 1", **words):
    return ps.Process(until=10, counts={"N": 0}, events={"tick": {"rate": rate, "effect": effect}}, **words)


def total(report, time):
    return report.compensator(time).to_numpy().sum()


def by_quadrature(rate, cuts):
    return sum(integrate.quad(rate, a, b, epsabs=1e-12, epsrel=1e-12)[0] for a, b in itertools.pairwise(sorted(cuts)))


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("2", 20),
        ("2 * t", 100),
        ("1 + N", 10 + sum(10 - time for time in TIMES)),
        ("1 + sin(40 * t)", 10 + (1 - math.cos(400)) / 40),
        ("4 * (t >= 5.5)", 18),
        ("floor(t)", 45),
        ("floor(t^2) % 2", sum(math.sqrt(k + 1) - math.sqrt(k) for k in range(1, 100, 2))),
        ("1000 * (6 < t < 6.0001)", 0.1),
        ("1000 * (t % 1 < 0.0001)", 1),
        ("sin(t) > 0.9999", 4 * math.acos(0.9999)),
        ("exp(-(t - 6)^2 / 1e-8)", math.sqrt(math.pi) * 1e-4),
        ("abs(t - pi)", (math.pi**2 + (10 - math.pi) ** 2) / 2),
        ("max(0, sin(t))", 4),
        ("min(t, 3) + 1", 35.5),
        ("1 / sqrt(t)", 2 * math.sqrt(10)),
        ("sum(k * (t > k) for k in range(4))", 9 + 16 + 21),
        ("sum(1 for k in range(floor(t)))", 45),
        ("steps(t)", 2.5 * 1 + 0.001 * 700 + 7.499 * 2),
        ("lines(t)", 3 * 1.5 + 7 * 1.5),
        ("levels[floor(t / 5)]", 40),
        ("cells(t, 10 - t)", 1 * 2 + 2 * 1 + 7 * 3),
    ],
)
def test_a_rate_is_integrated_across_steps_kinks_and_pulses(rate, integral):
    parameters = {
        "steps": {"kind": "step", "breaks": [2.5, 2.501], "values": [1, 700, 2]},
        "lines": {"kind": "linear", "breaks": [0, 3, 10], "values": [0, 3, 0]},
        "levels": [3, 5, 0],
        "cells": {"kind": "table", "rows": [0, 3], "columns": [0, 9], "values": [[1, 2], [3, 4]]},
    }
    report = ps.validate_events(counter(rate, parameters=parameters), TIMES)
    assert total(report, 10) == pytest.approx(integral, rel=1e-6)
    assert report.residuals["compensator"].to_numpy() == pytest.approx(report.compensator(TIMES)["tick"], 1e-5, 1e-9)


def hawkes_likelihood(times, baseline, kernel, primitive, until, past=()):
    every = np.concatenate([past, times])
    rates = [baseline + kernel(time - every[every < time]).sum() for time in times]
    spent = primitive(until - every) - primitive(np.maximum(-every, 0))
    return np.log(rates).sum() - baseline * until - spent.sum()


EXPONENTIAL = (lambda lag: 0.5 * np.exp(-2 * lag), lambda lag: -0.25 * np.exp(-2 * lag))


@pytest.mark.parametrize(
    "words",
    [
        {"variables": {"x": {"flow": "-2 * x"}}, "effect": "x += 0.5"},
        {"variables": {"x": {"flow": "-2 * abs(x)"}}, "effect": "x += 0.5"},
        {"memories": {"x": {"source": "tick", "kernel": "0.5 * exp(-2 * lag)"}}},
        {"memories": {"x": {"source": "tick", "kernel": "0.5 * exp(-2 * abs(lag))"}}},
    ],
    ids=["closed flow", "solved flow", "recursive memory", "summed memory"],
)
def test_every_way_to_write_a_hawkes_process_has_one_likelihood(words):
    runs = [np.array(TIMES), np.array([]), np.array([9.0, 9.5])]
    report = ps.validate_events(counter("0.25 + x", **words), [[times] for times in runs])
    expected = sum(hawkes_likelihood(times, 0.25, *EXPONENTIAL, 10) for times in runs)
    assert report.log_likelihood == pytest.approx(expected, rel=1e-8)
    assert report.intensity([0.4, 0.9])["tick"].tolist() == pytest.approx([0.25, 0.25 + 0.5 / math.e])


@pytest.mark.parametrize(
    ("text", "kernel", "primitive"),
    [
        ("0.5 * exp(-2 * lag)", *EXPONENTIAL),
        ("0.01 / (lag + 0.01)^1.5", lambda lag: 0.01 / (lag + 0.01) ** 1.5, lambda lag: -0.02 / np.sqrt(lag + 0.01)),
        ("0.3 * (1 < lag <= 2)", lambda lag: 0.3 * (lag > 1) * (lag <= 2), lambda lag: 0.3 * np.clip(lag, 1, 2)),
    ],
)
def test_a_history_stands_behind_every_run(text, kernel, primitive):
    past = [-3.0, -1.2, -0.1]
    process = counter("0.25 + x", memories={"x": {"source": "tick", "kernel": text}}, history=past)
    expected = hawkes_likelihood(np.array(TIMES), 0.25, kernel, primitive, 10, past)
    assert ps.validate_events(process, [[TIMES], [TIMES]]).log_likelihood == pytest.approx(2 * expected, rel=1e-7)


def test_weights_run_from_column_to_row_and_marks_scale_and_count():
    weights, rng = np.array([[0.1, 0.0, 0.4], [0.3, 0.0, 0.0], [0.0, 0.2, 0.0]]), np.random.default_rng(1)
    process = ps.Process(
        until=10,
        parameters={"A": weights},
        memories={"x": {"source": "spike", "kernel": "exp(-lag)", "weights": "A", "scale": "size"}},
        events={"spike": {"for": "i in range(3)", "rate": "0.5 + x[i]", "marks": {"size": "exponential(2)"}}},
    )
    time, node, size = np.sort(rng.uniform(0, 10, 40)), rng.integers(3, size=40), rng.exponential(2, 40)
    report = ps.validate_events(process, {"time": time, "index": node, "size": size})

    def compensators(until):
        return 0.5 * until + weights[:, node] @ (size * -np.expm1(-np.maximum(until - time, 0)))

    rates = [0.5 + weights[i, node] @ (size * np.exp(time - t) * (time < t)) for t, i in zip(time, node, strict=True)]
    marks = (-math.log(2) - size / 2).sum()
    assert report.log_likelihood == pytest.approx(np.log(rates).sum() - compensators(10).sum() + marks, rel=1e-8)
    assert report.compensator(6.5, members=True).iloc[0].tolist() == pytest.approx(compensators(6.5), rel=1e-6)
    own = [compensators(t)[2] for t in time[node == 2]]
    assert report.member_gaps["spike[2]"] == pytest.approx(np.diff(own, prepend=0), rel=1e-6)


@pytest.mark.parametrize(("stiffness", "size"), [(1, 1), (1e6, 1), (1e5, 5)])
def test_coupled_flows_match_scipy_however_stiff(stiffness, size):
    process = counter(
        "x^2 + y[0]",
        "N += 1; x += 1",
        parameters={"k": stiffness},
        variables={
            "x": {"initial": 1, "flow": "y[0] - x^2 + (t > 5) - 0.1 * N"},
            "y": {"size": size, "initial": 1, "flow": "-k * (y[i] - 2 - cos(x))"},
        },
    )

    def slopes(t, v, count, on):
        return [v[1] - v[0] ** 2 + on - 0.1 * count, -stiffness * (v[1] - 2 - math.cos(v[0])), v[0] ** 2 + v[1]]

    state, count = np.array([1.0, 1.0, 0.0]), 0
    for a, b in itertools.pairwise(sorted([0, 5, *TIMES, 10])):
        state = integrate.solve_ivp(slopes, (a, b), state, "LSODA", args=(count, a >= 5), rtol=1e-11, atol=1e-12).y[
            :, -1
        ]
        state[0], count = state[0] + (b in TIMES), count + (b in TIMES)
    assert total(ps.validate_events(process, TIMES), 10) == pytest.approx(state[2], rel=1e-6)


def test_scheduled_events_are_filled_in_and_set_parameters_for_one_run():
    process = ps.Process(
        until=10,
        parameters={"k": 2},
        events={"tick": {"rate": "k"}, "halve": {"at": {"first": 4, "every": 4}, "effect": "k /= 2"}},
    )
    report = ps.validate_events(process, [[[1.0]], [[9.0]]])
    assert report.log_likelihood == pytest.approx(math.log(2) + math.log(0.5) - 2 * (8 + 4 + 1))


def test_loops_branches_and_arrays_in_effects():
    process = ps.Process(
        until=4,
        parameters={"G": {"kind": "lattice", "size": [3]}},
        counts={"X": [4, 0, 0]},
        events={
            "share": {
                "for": "i in range(3)",
                "rate": "X[i] + sum(X[j] for j in neighbors(G, i)) / 10",
                "effect": "for j in neighbors(G, i):\n if X[i] > 1:\n  half = X[i] // 2; X[j] += half; X[i] -= half",
            }
        },
    )
    report = ps.validate_events(process, {"time": [1, 2], "event": ["share[0]", "share[1]"]})
    expected = [[4, 0.4, 0], [2.2, 2.2, 0.2], [3.1, 1.3, 0.1]]
    assert report.intensity([1, 2, 3], members=True).to_numpy() == pytest.approx(np.array(expected))


LIFE = pd.DataFrame(
    {
        "time": [1.0, 2.0, 2.5, 3.0],
        "event": ["birth", "grow", "fight", "birth"],
        "id": [0, 2, 1, 2],
        "other": [-1, -1, 0, -1],
    }
)


@pytest.mark.parametrize(
    ("flow", "size"),
    [
        ("0.5", lambda x, s: x + 0.5 * s),
        ("3 - self.x", lambda x, s: 3 + (x - 3) * math.exp(-s)),
        ("self.x * (1 - self.x / 4)", lambda x, s: 4 / (1 + (4 / x - 1) * math.exp(-s))),
    ],
)
def test_individuals_and_pairs_with_moving_traits(flow, size):
    process = ps.Process(
        until=4,
        population={"traits": {"x": {"flow": flow}}, "initial": {"count": 2, "age": "i + 0.25", "x": "1 + i"}},
        events={
            "birth": {
                "kind": "birth",
                "per": "individual",
                "rate": "self.x * floor(1 + self.age)",
                "effect": "new.x /= 2",
            },
            "grow": {"kind": "swap", "rate": "sum(other.x for other in population)", "effect": "self.x += 1"},
            "fight": {"kind": "death", "per": "pair", "rate": "max(other.x - self.x, 0) + 0.1"},
        },
    )
    child = size(size(1, 1) / 2, 1) + 1
    spells = [
        (0, 4, 1, -0.25),
        (0, 2.5, 2, -1.25),
        (1, 2, size(1, 1) / 2, 1),
        (2, 4, child, 1),
        (3, 4, size(child, 1) / 2, 3),
    ]

    def rates(t):
        living = [(size(x, t - since), t - birth) for since, to, x, birth in spells if since < t <= to]
        fights = sum(max(y - x, 0) + 0.1 for x, _ in living for y, _ in living)
        return [sum(x * math.floor(1 + age) for x, age in living), sum(x for x, _ in living), fights]

    report, cuts = ps.validate_events(process, LIFE), np.arange(0, 4.1, 0.25)
    expected = [by_quadrature(lambda t, k=k: rates(t)[k], cuts) for k in range(3)]
    assert report.compensator(4).iloc[0].tolist() == pytest.approx(expected, rel=1e-6)
    assert report.intensity(2.7).iloc[0].tolist() == pytest.approx(rates(2.7), rel=1e-6)
    assert report.residuals["intensity"][1] == pytest.approx(rates(2)[1] / 3, rel=1e-6)


def test_like_individuals_are_counted_by_class_and_feed_a_flow():
    process = ps.Process(
        until=3,
        variables={"spores": {"flow": "sum(other.age for other in population if other.state == 'I')"}},
        population={
            "traits": {"state": ["S", "I"]},
            "census": "state",
            "initial": [{"count": 1, "state": "I"}, {"count": 9, "state": "S"}],
        },
        events={
            "infect": {
                "kind": "swap",
                "per": "pair",
                "rate": "self.state == 'S' and other.state == 'I'",
                "effect": "self.state = 'I'",
            },
            "die": {"kind": "death", "per": "individual", "rate": "S * (self.state == 'I')"},
            "shed": {"rate": "spores"},
        },
    )
    events = {"time": [1, 2], "event": ["infect", "die"], "id": [4, 0], "other": [0, -1]}
    report = ps.validate_events(process, events)
    assert report.compensator(3).iloc[0].tolist()[:2] == pytest.approx([9 + 16 + 8] * 2)
    assert report.intensity(3)["shed"].item() == pytest.approx(0.5 + 3 + 2.5)


def test_a_hazard_that_is_infinite_at_birth():
    process = ps.Process(
        until=4,
        parameters={"hazard": {"kind": "weibull", "shape": 0.5, "scale": 4}},
        population={"initial": {"count": 3}},
        events={"die": {"kind": "death", "per": "individual", "rate": "hazard(self.age)"}},
    )
    assert total(ps.validate_events(process, {"time": [1.0], "id": [1]}), 4) == pytest.approx(2.5, rel=1e-6)


def test_a_large_sparse_model_costs_what_changes():
    size, rng = 50_000, np.random.default_rng(3)
    process = ps.Process(
        until=1,
        counts={"X": {"size": size}},
        events={"hit": {"for": f"i in range({size})", "rate": "(1 + X[i]) * trend(t)", "effect": "X[i] += 1"}},
        parameters={"trend": {"kind": "gompertz", "alpha": 0.2, "beta": 1}},
    )
    time, index = np.sort(rng.random(10_000)), rng.integers(size, size=10_000)
    report = ps.validate_events(process, {"time": time, "index": index})
    expected = 0.2 * (size * np.expm1(time) + np.arange(len(time)) * np.exp(time))
    expected -= 0.2 * np.append(0, np.cumsum(np.exp(time))[:-1])
    assert report.residuals["compensator"].to_numpy()[100:] == pytest.approx(expected[100:], rel=2e-3)
    assert total(report, 1) == pytest.approx(0.2 * (size * math.expm1(1) + (math.e - np.exp(time)).sum()), rel=1e-8)
