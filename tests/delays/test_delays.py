import math

import numpy as np
import pytest

import pointsim as ps
from support import ALL, EXACT, assert_mean, assert_poisson, run, sized


def transcription(delay=2, **more):
    events = {
        "transcribe": {"rate": 10},
        "mature": {"after": "transcribe", "delay": delay, "reaction": "0 -> M"},
        "decay": {"reaction": "M -> 0", "constant": 1},
    }
    return ps.Process(until=5, counts={"M": 0}, events=events, **more)


@pytest.mark.parametrize("sampler", [*EXACT, "tau_leap"])
def test_delayed_transcription_has_its_poisson_law(sampler):
    result = run(transcription(), sampler, runs=sized(sampler, 8000), save_at=[1.9])
    assert_poisson(result.final["M"], 10 * (1 - math.exp(-3)))
    assert not result.states["M"].any()


@pytest.mark.parametrize("sampler", sorted({*ALL} - {*EXACT, "tau_leap"}))
def test_the_other_samplers_decline_a_delay_by_name(sampler):
    with pytest.raises(ps.Unsupported, match="'transcribe' is followed by a delay|'mature' is delayed"):
        ps.simulate(transcription(), sampler=sampler)


@pytest.mark.parametrize("rate", [3, 20_000])
def test_each_firing_is_followed_once_with_its_marks_and_member(rate):
    order = {"for": "i in range(3)", "rate": "r", "marks": {"wait": "pareto(1.5, 0.1)"}}
    arrive = {"after": "order", "delay": "wait + i", "effect": "X[i] += 1"}
    process = ps.Process(
        until=4, parameters={"r": rate}, counts={"X": {"size": 3}}, events={"order": order, "arrive": arrive}
    )
    log = ps.simulate(process, seed=1, log_events=True).events
    orders, arrivals = (log[log["event"].str.startswith(name)] for name in ("order", "arrive"))
    due = orders.assign(time=orders["time"] + (orders["wait"] + orders["index"])).sort_values("time").query("time <= 4")
    assert len(due) > rate
    assert np.array_equal(arrivals[["time", "index", "wait"]], due[["time", "index", "wait"]])


@pytest.mark.parametrize("sampler", ["ibm", "coevolve"])
def test_an_inherited_mark_is_added_to_a_count_and_scales_a_memory(sampler):
    events = {
        "order": {"rate": 2, "marks": {"n": "1 + poisson(2)"}},
        "arrive": {"after": "order", "delay": 1, "effect": "X += n"},
        "echo": {"rate": "h", "effect": "Y += 1"},
    }
    memories = {"h": {"source": "arrive", "kernel": "exp(-lag)", "scale": "n"}}
    process = ps.Process(until=3, counts={"X": 0, "Y": 0}, events=events, memories=memories)
    final = run(process, sampler, runs=2000).final
    assert_mean(final["X"], 12)
    assert_mean(final["Y"], 6 * (1 + math.exp(-2)))
    with pytest.raises(ps.Unsupported):
        ps.simulate(process, sampler="cluster")


def test_a_chain_after_a_schedule_lands_on_the_times_that_were_meant():
    events = {
        "dose": {"at": [0.1, 0.1]},
        "absorb": {"after": "dose", "delay": 0.2, "reaction": "0 -> A"},
        "clear": {"after": "absorb", "delay": 0.4, "reaction": "2 A -> B"},
        "report": {"after": "clear", "delay": 0, "for": "k in range(3)", "effect": "R += k"},
    }
    process = ps.Process(until=0.7, counts={"A": 0, "B": 0, "R": 0}, events=events, outputs={"n": "fired(clear)"})
    for sampler in ("direct", "ode"):
        states = ps.simulate(process, sampler=sampler, save_at=[0.3, 0.7]).states
        assert states.to_numpy().tolist() == [[2, 0, 0, 0], [0, 1, 3, 1]]  # the second clearing lacks its reactants


def infectious_for_a_time():
    population = {"traits": {"state": ["S", "I", "R"]}, "census": "state", "initial": {"count": 50, "state": "S"}}
    events = {
        "infect": {"per": "individual", "rate": "0.7 * (self.state == 'S')", "effect": "self.state = 'I'"},
        "recover": {"after": "infect", "delay": 1, "effect": "self.state = 'R'"},
        "die": {"per": "individual", "kind": "death", "rate": 0.3},
        "arrive": {"kind": "entry", "rate": 5, "effect": "new.state = 'R'"},
        "leave": {"after": "arrive", "delay": "uniform(0, 1)", "kind": "exit"},
    }
    return ps.Process(until=3, population=population, events=events)


@pytest.mark.parametrize("sampler", ["ibm", "coevolve"])
def test_a_delayed_event_follows_its_individual_and_goes_with_it(sampler):
    final = run(infectious_for_a_time(), sampler, runs=2000, save_at=[]).final
    assert_mean(final["I"], 50 * math.exp(-0.9) * (math.exp(-1.4) - math.exp(-2.1)))
    visitors = 5 * (math.exp(-0.3) - 1 + 0.3) / 0.3**2
    assert_mean(final["R"], 50 * math.exp(-0.9) * (1 - math.exp(-1.4)) + visitors)


def feedback():
    events = {
        "transcribe": {"rate": "40 / (1 + (P / 10)^2)"},
        "fold": {"after": "transcribe", "delay": "gamma(8, 0.25)", "reaction": "0 -> P"},
        "decay": {"reaction": "P -> 0", "constant": 0.8},
    }
    return ps.Process(until=20, counts={"P": 0}, events=events)


@pytest.mark.parametrize("process", [feedback, infectious_for_a_time])
def test_validation_replays_delays(process):
    report = ps.validate(process(), seed=1, bias=0.1)
    assert report.verdict == "passed", report.reason
    assert "delayed events" in set(report.table["test"])


def test_a_sampler_that_keeps_its_rates_through_a_delayed_event_fails():
    class Stale(ps.sdk.Sampler):
        name = "stale"

        def workspace(self, plan):
            return np.zeros(plan.channels + 1)

        def start(self, model, rates):
            if model.t == model.start:
                ps.sdk.rates(model, rates)

        def step(self, model, rates):
            if ps.sdk.advance(model, model.t + ps.sdk.exponential(model.stream) / rates.sum()):
                channel = ps.sdk.choose(rates, model.channels, ps.sdk.uniform(model.stream) * rates.sum())
                if ps.sdk.rate(model, channel) > 0:
                    ps.sdk.fire(model, channel)
                ps.sdk.rates(model, rates)

    assert ps.validate(feedback(), sampler=Stale(), seed=1, bias=0.05).verdict == "failed"


@pytest.mark.parametrize("delay", [2.001, 1.999])
def test_a_log_with_another_delay_fails(delay):
    result = ps.simulate(transcription(), runs=20, seed=1, log_events=True)
    report = ps.validate_events(transcription(delay), result)
    assert report.verdict == "failed"
    assert report.table.set_index("test").loc["delayed events", "p_value"] == 0


@pytest.mark.parametrize(("delay", "why"), [("-1", "negative"), ("log(M - 1)", "not a number")])
def test_a_bad_delay_is_an_error_that_names_the_event(delay, why):
    with pytest.raises(ps.SimulationError, match=f"the delay of 'mature' is {why}"):
        ps.simulate(transcription(delay), seed=1)


def test_an_endless_chain_of_zero_delays_is_an_error_that_names_the_event():
    events = {
        "empty": {"when": "X > 0", "effect": "X = 0"},
        "refill": {"after": "empty", "delay": 0, "effect": "X = 1"},
    }
    with pytest.raises(ps.SimulationError, match="'refill' has no delay, so it and 'empty' set each other off"):
        ps.simulate(ps.Process(until=1, counts={"X": 1}, events=events))
    with pytest.raises(ps.ModelError, match="events.a is in an endless chain"):
        ps.Process(events={"a": {"after": "b", "delay": 0}, "b": {"after": "a", "delay": 0}})


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        ({"after": "b", "delay": 1}, "after cannot be 'b'"),
        ({"after": "a"}, "both after and delay"),
        ({"rate": 1, "delay": 1}, "both after and delay"),
        ({"after": "a", "delay": 1, "rate": 1}, "exactly one of"),
    ],
)
def test_a_delay_that_is_written_wrongly_is_refused(event, complaint):
    with pytest.raises(ps.ModelError, match=complaint):
        ps.Process(events={"a": {"rate": 1}, "c": event})


def test_what_follows_a_death_never_fires_unless_it_is_detached():
    events = {
        "die": {"kind": "death", "per": "individual", "rate": 9},
        "bury": {"after": "die", "delay": 1, "effect": "G += 1"},
    }
    model = {"until": 9, "population": {"initial": {"count": 4}}, "counts": {"G": 0}}
    with pytest.warns(ps.PointsimWarning, match="'bury' never fires"):
        ps.Process(**model, events=events)
    events["bury"]["per"] = "process"
    assert ps.simulate(ps.Process(**model, events=events), seed=1).final["G"].item() == 4


@pytest.mark.parametrize(("kind", "warning"), [("birth", "not to those that spawn"), (None, "never fires")])
def test_a_delay_after_a_division_says_whom_it_misses(kind, warning):
    divide = {"per": "individual", "rate": 1, "effect": "spawn(); remove(self)", **({"kind": kind} if kind else {})}
    with pytest.warns(ps.PointsimWarning, match=warning):
        ps.Process(population={}, events={"divide": divide, "mature": {"after": "divide", "delay": 1}})


@pytest.mark.parametrize("delay", [0.5 + 1e-7, 0.5 + 1e-6, 0.5 + 1e-5, 0.5 + 1e-4])
def test_a_save_just_before_a_delayed_event_on_a_late_clock_replays(delay):
    events = {"send": {"at": 1.7e9}, "arrive": {"after": "send", "delay": "d", "effect": "X += 1"}, "tick": {"rate": 1}}
    process = ps.Process(start=1.7e9, until=1.7e9 + 1, parameters={"d": delay}, counts={"X": 0}, events=events)
    result = ps.simulate(process, runs=20, seed=1, save_at=[1.7e9 + 0.5], log_events=True)
    assert ps.validate_events(process, result).verdict != "failed"
