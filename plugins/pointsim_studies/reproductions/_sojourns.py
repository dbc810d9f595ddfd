"""The epidemic with an infectious period that is not exponential: drawn for each case, or built from stages."""

from typing import NamedTuple

import numpy as np

from pointsim import Process, erlang, load


class Law(NamedTuple):
    """A mixture of Erlang laws. The weights sum to 1, and the means are in units of T, the overall mean."""

    stages: tuple[int, ...]
    weights: tuple[float, ...]
    means: tuple[float, ...]


LAWS = {"series": Law((3,), (1.0,), (1.0,)), "parallel": Law((2, 3), (0.8, 0.2), (0.5, 3.0))}


def macro(law: Law) -> Process:
    return erlang(load("sir"), count="I", stages=law.stages, weights=law.weights, relative_means=law.means)


def micro(law: Law) -> Process:
    """Each case is an individual, who recovers after a time that is drawn when it is infected."""
    sir = load("sir")
    onset = {"kind": "entry", "marks": {"branch": f"choice({', '.join(map(str, law.weights))})"}}
    end = {
        "kind": "exit",
        "delay": "gamma(stages[branch], T * means[branch] / stages[branch])",
        "effect": "R += 1; recovered_at = t",
    }
    return Process(
        name="sir with drawn sojourns",
        until=sir.until,
        parameters={**sir.parameters, "stages": law.stages, "means": law.means},
        counts={"S": sir.to_dict()["counts"]["S"], "R": 0},
        variables={"recovered_at": 0},
        population={"traits": {}},
        events={
            "first_case": {**onset, "at": 0},
            "first_recovery": {**end, "after": "first_case"},
            "infection": {**onset, "rate": "p * S * alive", "effect": "S -= 1"},
            "recovery": {**end, "after": "infection"},
        },
    )


def chance_of_no_spread(law: Law, process: Process) -> float:
    """That the first case infects nobody: the Laplace transform of its sojourn, at its rate of infection."""
    expected = process.parameters["p"] * process.to_dict()["counts"]["S"] * process.parameters["T"]
    stages, weights, means = map(np.array, law)
    return float(weights @ (1 + expected * means / stages) ** -stages)
