"""`synapse` against the derivatives of its source's equations and the exact means of its receptors."""

import pytest

import pointsim as ps
from pointsim_studies.reproductions import find
from support import assert_mean

DERIVATIVES = {
    "V": -26509.284,
    "Vd": -18.069432,
    "Vs": 51.730654,
    "c": 15.699656,
    "U": 27.167841,
    "s": 0.15565822,
    "M0": -0.4530294,
    "MC": 0.034990714,
    "MN": 0.41729879,
    "M4": 0.00080740358,
    "Na": -3.2020411e-7,
    "Nf": 3.2020411e-7,
    "Kf": 6.2460867e-5,
    "K0": -0.048358012,
    "KC": 0.01763842,
    "KN": 0.021208134,
    "K4": 0.0094642772,
    "P0": 8.7875297e-6,
    "PC": -2.5842323e-5,
    "PN": -1.6599724e-6,
    "P4": -1.2829757e-6,
    "Q1": 5.0714027e-6,
    "Q2": -3.5345436e-7,
    "m": 0.14011664,
    "h": -2.0404939e-5,
    "n": 3.8813306e-5,
}
# The letters of a receptor's states, its open states, how many are open at t = 501, and its jumps by t = 1000.
RECEPTORS = {
    "AMPA": ("CDEO", ["O2", "O3", "O4"], 65.7131, 8956.07),
    "GluN2A": ("A", ["A5", "A6"], 2.90596, 1648.47),
    "GluN2B": ("B", ["B5", "B6"], 0.171485, 840.395),
    "GABA": ("G", ["G3", "G4"], 29.8664, 483.487),
}


def without_flows(**changes):
    model = ps.load("synapse").to_dict()
    flows = {name: each["flow"] for name, each in model["variables"].items() if isinstance(each, dict)}
    still = {name: each["initial"] if name in flows else each for name, each in model["variables"].items()}
    return model | {"variables": still | changes}, flows


def test_the_derivatives_are_those_of_the_source():
    model, flows = without_flows(V=-20, Vd=-40, Vs=-60, c=2)
    model["outputs"] |= {f"rate_of_{name}": flow for name, flow in flows.items()}
    model |= {"counts": dict.fromkeys(model["counts"], 1), "events": {"none": {"rate": "0"}}}
    final = ps.simulate(ps.Process(**model), sampler="direct").final.iloc[0]
    assert len(flows) == 34
    for name in flows:
        assert final[f"rate_of_{name}"] == pytest.approx(DERIVATIVES.get(name, 0.0), rel=1e-7, abs=1e-14), name


def test_the_receptors_have_their_exact_means():
    """They are linear, so the rate equations give their means."""
    model, _ = without_flows()
    events = {"release": {"at": 500, "effect": "G = 1000"}, "clearance": model["events"]["clearance"]}
    for group, (letters, *_) in RECEPTORS.items():
        own = {name: each for name, each in model["events"].items() if name[0] in letters}
        events |= {name: each | {"reaction": f"{each['reaction']} + {group}"} for name, each in own.items()}
    model |= {"events": events, "counts": model["counts"] | dict.fromkeys(RECEPTORS, 0)}
    states = ps.simulate(ps.Process(**model), sampler="ode", save_at=[501, 1000]).states
    for group, (_, opened, at_501, jumps) in RECEPTORS.items():
        assert states[opened].iloc[0].sum() == pytest.approx(at_501, rel=1e-5)
        assert states[group].iloc[1] == pytest.approx(jumps, rel=1e-5)


@pytest.mark.study
def test_thinning_and_inversion_agree_in_law():
    arguments = {"runs": 150, "until": 560, "save_at": [501, 505, 520, 560]}
    first, second = (
        ps.simulate("synapse", sampler=each, seed=seed, **arguments).states
        for seed, each in enumerate(["coevolve", "chv:method=native"])
    )
    for time in arguments["save_at"]:
        ours, theirs = (each.xs(time, level="time") for each in (first, second))
        for column in ("V", "Vd", "c", "U", "M4", "Na", "S", "O4", "A6", "G4", "T01"):
            assert_mean(ours[column], theirs[column].mean(), theirs[column].sem())


@pytest.mark.study
def test_coevolve_passes_validation():
    assert ps.validate("synapse", sampler="coevolve", bias=0.1, seed=1).passed


@pytest.mark.study
def test_the_reproduction_runs(tmp_path):
    (table,) = find("coevolve_synapse")(tmp_path, quick=True).values()
    assert list(table["status"]) == ["ran"]
    assert (tmp_path / "coevolve_synapse.png").stat().st_size > 10_000
