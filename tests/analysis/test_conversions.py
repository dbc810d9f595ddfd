"""Counts as individuals and individuals as counts: the converted process must have the same generator."""

import itertools
import math
import pickle
from collections import Counter, defaultdict

import pandas as pd
import pytest

import pointsim as ps
from pointsim._analysis.conversions.counts import as_counts
from pointsim._analysis.conversions.individuals import as_individuals
from pointsim._spec.functions import OPERATIONS
from pointsim._spec.tree import Assign, Draw, For, If, Number, Op, Ref, Remove, Spawn, Sum, refs
from support import assert_mean, final


class Undecided(Exception):
    """A draw that the script does not cover, with the chance of each outcome."""


class Firing:
    """A plain reading of one event in one state. Its draws follow a script."""

    def __init__(self, process, counts, people, script=()):
        self.process, self.counts, self.people = process, dict(counts), [dict(each) for each in people]
        self.script, self.names, self.born, self.gone = list(script), {}, [], []
        self.population = process._structure.population
        self.census = self.tally(self.people)

    def tally(self, people):
        trait = self.population and self.population.census
        categories = self.population.traits[trait].categories if trait else ()
        return {name: sum(each[trait] == place for each in people) for place, name in enumerate(categories)}

    def value(self, expr):
        match expr:
            case Number(value):
                return value
            case Ref("parameter", name, indices):
                found = self.process._values.parameters[name]
                return found[int(self.value(indices[0]))] if indices else found
            case Ref("state", name):
                return {**self.counts, **self.census}[name]
            case Ref("alive"):
                return len(self.people)
            case Ref("local", name):
                return self.names[name]
            case Ref(who, name):
                return id(self.names[who]) if name == "id" else self.names[who][name]
            case Op("if", (test, then, otherwise)):
                return self.value(then if self.value(test) else otherwise)
            case Op(name, args):
                return float(OPERATIONS[name].apply(*map(self.value, args)))
            case Sum(loop, body):
                return sum(self.value(body) for _ in self.passes(loop))
            case Draw(law, args):
                args = [self.value(arg) for arg in args]
                if self.script:
                    return self.script.pop(0)
                weights = [1 - args[0], args[0]] if law == "bernoulli" else args
                raise Undecided({float(k): weight / sum(weights) for k, weight in enumerate(weights) if weight})

    def passes(self, loop):
        for each in self.people if loop.kind == "population" else range(*(int(self.value(x)) for x in loop.args)):
            self.names[loop.names[0] if loop.names else "other"] = each
            yield

    def run(self, block):
        for statement in block:
            match statement:
                case Assign(target, value, how):
                    home = {"state": self.counts, "local": self.names}.get(target.kind, self.names.get(target.kind))
                    home[target.name] = self.value(Op(how, (target, value)) if how else value)
                    assert target.kind != "state" or home[target.name] >= 0, f"{target.name} went below zero"
                case If(test, then, otherwise):
                    self.run(then if self.value(test) else otherwise)
                case For(loop, body):
                    for _ in self.passes(loop):
                        self.run(body)
                case Spawn(names, args):
                    self.born.append(self.names.get("self", {}) | dict(zip(names, map(self.value, args), strict=True)))
                case Remove(who):
                    self.gone.append(self.names[who])

    def fire(self, event):
        for name, law in event.marks:
            self.names[name] = self.value(law)
        if event.kind in ("birth", "entry"):
            self.names["new"] = dict(self.names.get("self", {}))
            self.born.append(self.names["new"])
        self.gone += [self.names["self"]] if event.kind in ("death", "exit") else []
        self.run(event.statements)
        left = [each for each in self.people + self.born if not any(each is other for other in self.gone)]
        return self.counts, [{name: each[name] for name in each if name != "age"} for each in left]


def generator(process, counts, people, summary, labels=None):
    """The rate of going to each next state by each event. A scheduled event has rate 1."""
    rates = defaultdict(float)
    for event in process._structure.events.values():
        picks = {"process": int(event.kind not in (None, "entry")), "individual": 1, "pair": 2}[event.per]
        for chosen in itertools.product(range(len(people)), repeat=picks):
            scripts = [((), 1 / len(people) if picks and event.per == "process" else 1)]
            while scripts:
                script, chance = scripts.pop()
                firing = Firing(process, counts, people, script)
                firing.names |= {who: firing.people[k] for who, k in zip(("self", "other"), chosen, strict=False)}
                if rate := chance * (firing.value(event.intensity) if event.is_random else 1):
                    try:
                        rates[(labels or {}).get(event.name, event.name), summary(*firing.fire(event))] += rate
                    except Undecided as draw:
                        scripts += [((*script, k), chance * p) for k, p in draw.args[0].items()]
    return dict(rates)


def counted(*events, **words):
    named = {f"event{k}": event for k, event in enumerate(events)}
    return ps.Process(counts={"X": 3, "Y": 2, "Z": 0}, parameters={"k": 1.5}, events=named, **words)


# An event, the `per` that it should get, and the counts that must stay counts.
EVENTS = [
    ({"reaction": "0 -> 2 X", "constant": "k"}, "process", ""),
    ({"reaction": "X -> 0", "constant": "k"}, "individual", ""),
    ({"reaction": "X -> 2 Y + 5 Z", "constant": "k"}, "individual", ""),
    ({"reaction": "X + Y -> 2 Y", "constant": "k"}, "pair", ""),
    ({"reaction": "X + Y -> Z", "constant": "k"}, "pair", ""),
    ({"reaction": "X + Y -> 2 X + Y", "constant": "k"}, "pair", ""),
    ({"reaction": "2 X -> Y", "constant": "k"}, "pair", ""),
    ({"reaction": "2 X -> X", "constant": "k"}, "pair", ""),
    ({"reaction": "2 X + Y -> 3 X", "constant": "k"}, "pair", ""),
    ({"reaction": "3 X -> 2 X", "constant": "k"}, "pair", ""),
    ({"reaction": "3 X -> Y", "constant": "k"}, "process", "X"),
    ({"reaction": "X + Y + Z -> 0", "constant": "k"}, "pair", "Z"),
    ({"reaction": "X -> 0", "rate": 2}, "individual", ""),
    ({"reaction": "2 X -> 0", "rate": 2}, "pair", ""),
    ({"reaction": "2 X -> Y", "rate": "X^2"}, "pair", ""),
    ({"reaction": "2 X -> X", "rate": "X^2"}, "pair", ""),
    ({"reaction": "X -> 2 X", "rate": "X^2"}, "pair", ""),
    ({"reaction": "X + Y -> Y", "rate": "k * X / (1 + X)"}, "individual", ""),
    ({"reaction": "0 -> Z", "rate": "10 * X + k * X"}, "individual", ""),
    ({"reaction": "X -> Y", "rate": "X", "bound": 100}, "process", "X"),
    ({"rate": "X / k", "effect": "X -= 1; Y += 1"}, "individual", ""),
    ({"rate": "k * X * (X - 1) / 2", "effect": "X -= 2; Y += 1"}, "pair", ""),
    ({"rate": "X if Y > 1 else 0", "effect": "X -= 1"}, "individual", ""),
    ({"rate": "min(X, 2)", "effect": "X -= 1; Y += 1"}, "process", "X"),
    ({"rate": "X", "effect": "X -= 1; Z = X + 10 * Y; Y += 1"}, "individual", "Z"),
    ({"rate": "X", "effect": "if bernoulli(0.3): X -= 1\nelse: X += 1; Y += 2"}, "individual", ""),
    ({"rate": "Y", "marks": {"n": "choice(1, 2, 3)"}, "effect": "X += 2 * n"}, "individual", ""),
    ({"rate": 1, "effect": "X += bernoulli(0.5); Z = X"}, "process", "XZ"),
    ({"rate": 1, "effect": "Y += X"}, "process", "Y"),
    ({"at": [1], "effect": "X += 4; Y *= 2"}, "process", "Y"),
]


@pytest.mark.parametrize(("event", "per", "kept"), EVENTS, ids=lambda each: str(each)[:60])
def test_individuals_have_the_generator_of_the_counts(event, per, kept):
    process = counted(event)
    derived = as_individuals(process).process
    species = derived._structure.population.traits["species"].categories
    assert set(species) == set("XYZ") - set(kept)
    assert derived._structure.events["event0"].per == per

    def summary(counts, people):
        counts = Counter(counts) + Counter(species[int(each["species"])] for each in people)
        return tuple(counts[name] for name in "XYZ")

    for sizes in itertools.product(range(4), range(3), range(2)):
        counts = dict(zip("XYZ", sizes, strict=True))
        people = [{"species": place} for place, name in enumerate(species) for _ in range(counts[name])]
        found = generator(derived, {name: counts[name] for name in kept}, people, summary)
        assert found == pytest.approx(generator(process, counts, [], summary))


def test_a_linear_model_reads_no_count():
    for event in as_individuals(ps.load("two_type")).process._structure.events.values():
        assert event.per == "individual"
        assert all(ref.kind != "state" for ref in refs(*event.nodes))


def test_arrays_stay_counts_beside_an_empty_population():
    process = ps.load("diffusion")
    derived = as_individuals(process).process
    assert derived._structure.population.recipes == ()
    assert derived.to_dict()["events"] == process.to_dict()["events"]


@pytest.mark.parametrize(
    ("convert", "name", "change"), [(as_individuals, "sir", "p"), (as_counts, "branching_chain", "N")]
)
def test_a_new_parameter_reuses_the_structure(convert, name, change):
    process = ps.load(name)
    first, second = convert(process).process, convert(process.with_parameters({change: 7}).replace(until=9)).process
    assert first._structure is second._structure
    assert (second.parameters[change], second.until) == (7, 9)
    assert pickle.loads(pickle.dumps(second)) == second
    assert convert(second).process is second


TRAITS = {"x": {"type": "int", "min": 0, "max": "top"}, "sex": ["f", "m"]}


def populated(event, traits=TRAITS, **words):
    population = {"traits": traits, **({"census": "sex"} if "sex" in traits else {}), **words}
    return ps.Process(parameters={"k": 1.5, "top": 2}, counts={"C": 0}, population=population, events={"event": event})


@pytest.mark.parametrize(
    "event",
    [
        {"kind": "death", "per": "individual", "rate": "k * self.x + m / alive"},
        {"kind": "exit", "rate": "k", "effect": "C += self.x"},
        {"kind": "entry", "rate": "k", "effect": "new.x = choice(1, 2, 3); new.sex = bernoulli(0.2); new.age = 3"},
        {"kind": "birth", "per": "individual", "rate": "self.sex == 'f'", "effect": "self.x = 0; new.sex = 'm'"},
        {"kind": "birth", "rate": 1, "effect": "if bernoulli(0.1): new.x = min(new.x + 1, top)\nelse: remove(new)"},
        {"kind": "swap", "per": "individual", "rate": "k", "effect": "C += f; self.x = floor(k) * bernoulli(0.5)"},
        {"per": "individual", "rate": 1, "effect": "for n in range(choice(1, 1, 1)):\n spawn(sex='m'); self.x = n"},
        {"per": "individual", "rate": 1, "marks": {"u": "bernoulli(self.x / 2)"}, "effect": "if u: remove(self)"},
        {"per": "individual", "rate": 1, "effect": "u = bernoulli(0.5)\nif self.x == 1 and u: self.sex = 'f'"},
        {"kind": "death", "per": "pair", "rate": "k + self.x * other.x"},
        {"kind": "swap", "per": "pair", "rate": "self.id != other.id", "effect": "self.x = other.x; other.sex = 'f'"},
        {"per": "pair", "rate": 1, "effect": "self.x = 0; C += other.x; remove(other)"},
        {"kind": "death", "per": "individual", "rate": "sum(abs(self.x - other.x) for other in population)"},
        {"reaction": "0 -> C", "constant": "k * f"},
        {"reaction": "C -> 0", "constant": "k", "kind": "death", "per": "individual"},
        {"at": [1], "kind": "birth", "effect": "new.x = 2 - self.x"},
    ],
    ids=lambda each: str(each)[:70],
)
def test_counts_have_the_generator_of_the_individuals(event):
    process = populated(event)
    derived, labels = as_counts(process)
    kinds = [{"x": x, "sex": sex} for x in range(3) for sex in range(2)]
    names = list(derived._structure.quantities)
    for sizes in [(1, 0, 0, 0, 0, 0), (0, 2, 1, 0, 0, 3), (1, 1, 2, 1, 1, 1)]:
        people = [kind for kind, size in zip(kinds, sizes, strict=True) for _ in range(size)]
        counts = dict.fromkeys(names, 0) | dict(zip(names, sizes, strict=False)) | {"C": 2}
        expected = generator(process, {"C": 2}, people, lambda now, left: (*map(left.count, kinds), now["C"]))
        found = generator(derived, counts, [], lambda now, _: tuple(now[name] for name in names[:7]), labels)
        assert found == pytest.approx(expected)
        shown = {name: Firing(derived, counts, []).value(expr) for name, expr in derived._structure.outputs.items()}
        assert shown == {"f": sum(sizes[::2]), "m": sum(sizes[1::2]), "alive": sum(sizes)}


DEATH = {"kind": "death", "per": "individual", "rate": 1}


def test_recipes_and_tables_give_the_initial_counts():
    recipes = [{"count": 5, "age": "uniform()", "x": "i % 3", "sex": "m"}, {"count": 1e9, "x": "top", "sex": "f"}]
    table = pd.DataFrame({"birth": -2.0, "death": [math.nan, -1, math.nan], "x": [0, 1, 2], "sex": ["m", "f", "f"]})
    for initial, expected in [(recipes, [0, 2, 0, 2, 1e9, 1]), (table, [0, 1, 0, 0, 1, 0])]:
        found = as_counts(populated(DEATH, initial=initial)).process._values.initial
        assert list(found.values())[:6] == expected
    with pytest.raises(ps.ModelError, match="initial.x must be a whole number from 0 to 2, not 3"):
        as_counts(populated(DEATH, initial={"count": 4, "x": "i", "sex": "f"}))


def test_leaving_a_traits_range_is_an_error_and_reaching_its_boundary_a_death():
    step = {"kind": "swap", "per": "individual", "rate": 1, "effect": "self.x += 1"}
    derived = as_counts(populated(step, {"x": TRAITS["x"]})).process
    with pytest.raises(AssertionError, match="allowed_values_of_x went below zero"):
        generator(derived, dict.fromkeys(derived._structure.quantities, 0) | {"n_x_2": 1}, [], max)
    derived = as_counts(populated(step, {"x": {"type": "int", "min": 0, "kill_above": 2}})).process
    found = generator(derived, {"n_x_0": 0, "n_x_1": 3}, [], lambda now, _: tuple(now.values()))
    assert found == {("event (x=1)", (0, 2)): 3}


@pytest.mark.parametrize(
    ("process", "reason"),
    [
        (lambda: populated(DEATH, max_age=2), "maximum age"),
        (lambda: populated({**DEATH, "rate": "self.age"}), "individual's age"),
        (lambda: populated({**DEATH, "effect": "C = self.id"}), "individual's id"),
        (lambda: populated({**DEATH, "rate": "sum(other.id != self.id for other in population)"}), "one by one"),
        (lambda: populated({**DEATH, "effect": "spawn(); C = alive"}), "while it changes it"),
        (lambda: populated(DEATH, {"x": "float"}), "trait 'x'"),
        (lambda: populated(DEATH).with_parameters({"top": 40}), "82 types"),
        (lambda: ps.load("branching_chain").with_parameters({"M": math.inf}), "trait 'x'"),
    ],
)
def test_what_counts_cannot_keep_is_declined(process, reason):
    with pytest.raises(ps.Unsupported, match=reason):
        as_counts(process())


def test_a_random_recipe_is_drawn_in_each_run():
    process = populated(DEATH, initial={"count": 12, "x": "binomial(2, 0.5)", "sex": "self.x == 2"})
    result = ps.simulate(as_counts(process).process, sampler="direct", until=1, save_at=[0, 1], runs=4000, seed=1)
    assert set(result.states.xs(0, level="time")["alive"]) == {12}
    chance = math.exp(-1) / 4
    assert_mean(final(result, "m"), 12 * chance)
    assert_mean((final(result, "m") - 12 * chance) ** 2, 12 * chance * (1 - chance))
