"""Models whose amounts are not numbers of molecules: as `ode` solves them, and scaled for exact samplers."""

import json
import math
import tarfile
import warnings

import numpy as np
import pytest
from click.testing import CliRunner

import pointsim as ps
from pointsim._cli import commands


def solved(process, until):
    return ps.simulate(process, sampler="ode", until=until, save_at=[until]).states.iloc[0].to_dict()


def laws_of_every_kind(model, start):
    for name, amount in {"M": 0, "D": 0, "N": 200, "S": 100, "P": 0, "Z": 1, "F": start}.items():
        model.species(name, amount)
    model.reaction("make", "-> M", "0.5").reaction("join", "2 M -> D", "M^2").reaction("lose", "F ->", "F")
    model.reaction("grow", "-> N", "N * (1 - N / 100)").reaction("drain", "Z ->", "0.75")
    return model.reaction("turn", "S -> P", "10 * (S - P / 3) / ((1 + S) + (1 + P) - 1)", Reversible=True)


def by_hand(start):
    M, S = 0.5 * math.tanh(2), 25 + 75 * math.exp(-80 / 303)
    found = {"M": M, "D": (1 - M) / 2, "N": 100 / (1 - 0.5 * math.exp(-2)), "S": S, "P": 100 - S}
    return found | {"Z": -0.5, "F": start * math.exp(-2)}


@pytest.mark.parametrize("start", [3, 0.35, 1e-18])
def test_ode_solves_the_laws_as_written(sbml, start):
    assert solved(laws_of_every_kind(sbml(), start).load(), 2) == pytest.approx(by_hand(start), rel=1e-5, abs=0)


def test_with_many_molecules_exact_runs_follow_the_equations(sbml):
    process, runs = laws_of_every_kind(sbml(), 0.35).load(molecules_per_unit=1000), 20
    states = ps.simulate(process, sampler="direct", until=2, save_at=[2], runs=runs, seed=1).states / 1000
    for name, value in (by_hand(0.35) | {"Z": 0}).items():
        assert abs(states[name].mean() - value) <= 5 * states[name].sem()


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.species("Y", 2.5).reaction("s", "Y ->", "Y"),
        lambda model: model.reaction("net", "-> X", "ln(X)", Reversible=True),
        lambda model: model.reaction("both", "-> X", "(3 - X) * (1 - X)", Reversible=True),
    ],
)
def test_exact_samplers_name_the_option_that_they_need(sbml, change):
    model = change(sbml().species("X", 5))
    for sampler in ("auto", "direct", "tau_leap"):
        with pytest.raises(ps.Unsupported, match="molecules_per_unit"):
            ps.simulate(model.load(), sampler=sampler, until=1)
    assert all(
        event.keys() & {"rate", "constant"} for event in model.load(molecules_per_unit=2).to_dict()["events"].values()
    )


def test_molecules_per_unit_scales_every_amount(sbml):
    model = sbml(size=0.5).species("A", InitialConcentration=0.701, HasOnlySubstanceUnits=False).species("B", 1e-9)
    model.species("E", 0.25, BoundaryCondition=True).reaction("r", "A + B ->", "A * B * E")
    with pytest.warns(ps.PointsimWarning, match="B start.* under half a molecule"):
        process = model.event("dose", "time >= 1", {"A": "0.123"}).load(molecules_per_unit=600)
    assert {name: float(each) for name, each in process._values.initial.items()} == {"A": 210, "B": 0, "E": 150}
    assert process.to_dict()["events"]["dose"]["effect"] == "A = round(0.123 * (cell * molecules_per_unit))"
    for bad in (0, -1, math.nan, "600", True):
        with pytest.raises(ps.InputError, match="must be a positive number"):
            model.load(molecules_per_unit=bad)
    with pytest.raises(ps.InputError, match="Did you mean 'molecules_per_unit'"):
        model.load(molecules=600)


def test_a_compartment_with_no_size_is_1(sbml):
    model = sbml(2, 4, size=None).species("X", InitialConcentration=0.5, HasOnlySubstanceUnits=False)
    with pytest.warns(ps.PointsimWarning, match="'cell' has no size"):
        assert model.load().to_dict()["variables"] == {"X": 0.5}


@pytest.mark.study
def test_curated_models_agree_with_libroadrunner(data, tmp_path):
    """Above its own error, taken as 1e-12 of the largest amount. It misses triggers such as `time == 2`."""
    pytest.importorskip("libsbml")
    with tarfile.open(data / "biomodels.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    compared = 0
    for path in sorted(tmp_path.rglob("*.xml")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            process = ps.load(path)
        states = ps.simulate(process, sampler="ode", until=9.7, save_at=np.linspace(0, 9.7, 6), timeout=60).states
        if not any("whether the time equals" in str(each.message) for each in caught):
            wanted, compared = json.loads(path.with_suffix(".json").read_text()), compared + 1
            floor = 1e-12 * max((np.abs(each).max() for each in wanted.values()), default=0)
            for name, amounts in wanted.items():
                tolerance = 1e-3 * np.abs(amounts).max() + floor
                np.testing.assert_allclose(states[name], amounts, rtol=0, atol=tolerance, err_msg=f"{path.name} {name}")
    assert compared >= 58


def test_the_command_line_passes_options_to_the_reader(sbml):
    model = sbml().species("Y", 2.5).reaction("s", "Y ->", "Y")
    model.load()
    shown = CliRunner().invoke(commands, ["models", str(model.path), "--reading", "molecules_per_unit=600"]).output
    assert "molecules_per_unit = 600" in shown
