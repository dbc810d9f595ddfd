"""Models that mix features, judged by the independent evaluator."""

import math

import pytest

import pointsim as ps


def bump(x):
    return 1 + math.sin(x) ** 2


MODELS = {
    "a resource shared by a population": {
        "until": 10,
        "variables": {
            "R": {"initial": 5, "flow": "20 - R * (1 + 0.02 * R + 0.1 * sum(other.size for other in population))"}
        },
        "population": {
            "traits": {"size": "float"},
            "max_age": 2,
            "initial": {"count": 10, "age": "uniform()", "size": 1},
        },
        "events": {
            "birth": {
                "kind": "birth",
                "per": "individual",
                "rate": "0.3 * R * self.age",
                "effect": "new.size = uniform(0.5, 2)",
            },
            "starve": {"kind": "death", "per": "individual", "rate": "self.size / (1 + R)"},
            "rain": {"rate": "1 + cos(t)", "effect": "R += exponential(2)"},
        },
    },
    "growing individuals who fight": {
        "until": 6,
        "population": {
            "traits": {"x": {"flow": "self.speed * (3 - self.x)", "kill_above": 2.5}, "speed": "float"},
            "initial": {"count": 4, "x": "uniform()", "speed": "uniform(0.3, 1)"},
        },
        "events": {
            "enter": {"kind": "entry", "rate": 3, "effect": "new.x = 0; new.speed = uniform(0.3, 1)"},
            "split": {
                "kind": "birth",
                "per": "individual",
                "rate": "0.3 * self.x",
                "effect": "self.x /= 2; new.x = self.x",
            },
            "fight": {
                "per": "pair",
                "rate": "0.3 * max(self.x - other.x, 0)",
                "effect": "self.x *= 0.9; remove(other)",
            },
        },
    },
    "an epidemic with a census and a cull": {
        "until": 8,
        "parameters": {"contact": 0.2},
        "counts": {"cases": 0},
        "population": {
            "traits": {"state": ["S", "I"]},
            "census": "state",
            "initial": [{"count": 8, "state": "S"}, {"count": 2, "state": "I"}],
        },
        "events": {
            "infect": {
                "per": "pair",
                "rate": "contact / (1 + self.age) if self.state == 'I' and other.state == 'S' else 0",
                "effect": "other.state = 'I'; cases += 1",
            },
            "recover": {
                "kind": "swap",
                "per": "individual",
                "rate": "(self.state == 'I') * S / alive",
                "effect": "self.state = 'S'",
            },
            "arrive": {"kind": "entry", "rate": "2 / (1 + I)", "effect": "new.state = 'I' if uniform() < 0.3 else 'S'"},
            "leave": {"kind": "exit", "rate": 1},
            "lockdown": {"when": "I > 5", "effect": "contact /= 2"},
            "cull": {"at": [4], "effect": "for other in population:\n  if other.state == 'I': remove(other)"},
        },
    },
    "marked memories of both kinds": {
        "until": 30,
        "parameters": {"A": [[0.3, -0.4], [0.5, 0.1]]},
        "memories": {
            "slow": {"source": "spike", "kernel": "(1 + lag)^-2 * (lag < 4)", "weights": "A", "scale": "size"},
            "fast": {"source": "spike", "kernel": "exp(-3 * lag) - exp(-6 * lag)"},
        },
        "history": {"time": [-2, -0.5], "event": ["spike[0]", "spike[1]"], "size": [1, 3]},
        "events": {
            "spike": {
                "for": "i in range(2)",
                "rate": "softplus(slow[i] + fast[1 - i])",
                "marks": {"size": "gamma(2, 0.5)"},
            }
        },
    },
    "neurons that fire at a threshold": {
        "until": 10,
        "counts": {"open": [[0, 0], [0, 0]]},
        "variables": {"v": {"size": 2, "flow": "open[i, 0] + 2 * open[i, 1] - v[i]"}},
        "events": {
            "opens": {
                "for": "i in range(2) for j in range(2)",
                "reaction": "0 -> open[i, j]",
                "rate": "sigmoid(v[1 - i] - j)",
            },
            "shuts": {
                "for": "i in range(2) for j in range(2)",
                "reaction": "open[i, j] -> 0",
                "constant": "1 + v[i]^2",
            },
            "kick": {"rate": 1, "effect": "open[integer(0, 1), choice(1, 2)] += 1"},
            "fire": {"for": "i in range(2)", "when": "v[i] > 0.8", "effect": "v[i] = 0"},
        },
    },
    "a function of the user's own": {
        "until": 20,
        "parameters": {"bump": bump},
        "counts": {"X": 3},
        "events": {
            "in": {"reaction": "0 -> X", "rate": "t * bump(t) / 5", "bound": "2 * (t + 0.5) / 5", "window": 0.5},
            "out": {"reaction": "X -> 0", "rate": "X * bump(3 * t)", "bound": "2 * X", "lower_bound": "X"},
        },
    },
}
SAMPLERS = ["ibm", *(pytest.param(name, marks=pytest.mark.study) for name in ("coevolve", "ogata", "chv"))]


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.study] * (k % 2)) for k, name in enumerate(MODELS)]
)
def test_a_mixture_of_features(name, sampler):
    report = ps.validate(ps.Process(**MODELS[name]), sampler=sampler, bias=0.12, seed=1)
    assert report.passed, report
