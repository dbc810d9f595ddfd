"""`neutron_disc` against its transport operator, discretised by finite volumes with no code of pointsim's."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigs

import pointsim as ps
from pointsim import branching
from pointsim_studies.reproductions import moran_neutrons
from pointsim_studies.reproductions._transport import Disc
from support import ERRORS, assert_mean

DISC = ps.load("neutron_disc")
OTHER = {"R": 1.5, "speed": 2.0, "scattering": 2.0, "fission": 0.9, "absorption": 0.4}  # it dies out

pytestmark = pytest.mark.filterwarnings("error::pointsim.PointsimWarning")


def upwind_rate(values, cells):
    """The leading eigenvalue on cells of radius r and of the angle a between velocity and position.

    A flight keeps r sin(a), and the measure r dr da. So the flux through a face is the speed times the difference of
    r sin(a) between its ends.
    """
    r, a = np.linspace(0, values["R"], cells + 1), np.linspace(0, np.pi, cells + 1)
    stream, volume = values["speed"] * np.outer(r, np.sin(a)), np.diff(r**2)[:, None] / 2 * np.diff(a)
    number = np.arange(cells**2).reshape(cells, cells)
    outward, turning = np.diff(stream, axis=1)[1:], np.diff(stream, axis=0)[:, 1:-1]
    moves = [
        (number[:-1], number[1:], np.maximum(outward[:-1], 0)),
        (number[1:], number[:-1], np.maximum(-outward[:-1], 0)),
        (number[:, 1:], number[:, :-1], turning),
    ]
    source, target, flux = (np.concatenate([each.ravel() for each in part]) for part in zip(*moves, strict=True))
    flights = sparse.coo_array((flux / volume.ravel()[source], (source, target)), shape=(cells**2, cells**2))
    leaving = flights.sum(axis=1) + values["scattering"] + values["fission"] + values["absorption"]
    leaving[number[-1]] += np.maximum(outward[-1], 0) / volume[-1]
    turns = sparse.kron(sparse.identity(cells), np.full((cells, cells), 1 / cells))
    generator = flights - sparse.diags(leaving) + (values["scattering"] + 2 * values["fission"]) * turns
    return eigs(generator.tocsc(), 1, sigma=values["fission"], v0=np.ones(cells**2))[0].real.item()


def deterministic_rate(values):
    """The scheme is of first order, so two grids give the limit. A coarser pair shows the error of that."""
    coarse, middle, fine = (upwind_rate(values, cells) for cells in (20, 40, 80))
    return 2 * fine - middle, abs((2 * fine - middle) - (2 * middle - coarse))


@pytest.mark.study
@pytest.mark.parametrize(("parameters", "size"), [({}, 200), (OTHER, 100), ({}, 4000), (OTHER, 4000)])
def test_the_growth_rate_is_that_of_the_transport_operator(parameters, size):
    process = DISC.with_parameters({**parameters, "N": size})
    exact, error = deterministic_rate(process.parameters)
    found = branching.growth_rate(process, until=30, burn_in=5, runs=50, seed=1)
    assert abs(found.value - exact) < ERRORS * found.se + error < 0.35 / math.sqrt(size)
    assert abs(Disc(process.parameters).growth_rate - exact) < error


@pytest.mark.study
def test_the_importance_is_that_of_the_integral_equation():
    x, y = [0, -0.9, 0.8, 0.1], [0, 0, 0, 0.9]
    table = moran_neutrons.importance(DISC, Disc(DISC.parameters), x, y, parameters={"N": 100}, seed=1)
    assert (abs(table["estimate"] - table["deterministic"]) <= ERRORS * table["se"]).all(), table
    assert table["se"].max() < 0.05


def test_neutrons_start_uniformly_and_are_lost_exactly_at_the_edge():
    result = ps.simulate(DISC, parameters={"N": 5000, "R": 2}, until=1, seed=1, snapshots=True, save_at=[0])
    for axis in "xy":
        assert_mean(result.snapshots[axis], 0)
        assert_mean(result.snapshots[axis] ** 2, 1)
    radius, lost = np.hypot(result.population["x"], result.population["y"]), result.population["cause"] == "escape"
    assert lost.sum() > 1000 and np.abs(radius[lost] - 2).max() < 1e-10 and radius[~lost].max() < 2


@pytest.mark.study
@pytest.mark.filterwarnings("default::pointsim.PointsimWarning")
def test_the_reproduction_runs(tmp_path):
    rates, importance = moran_neutrons.run(tmp_path, quick=True).values()
    assert len(rates) == 6 and len(importance) == 5
    assert (tmp_path / "moran_neutrons.png").stat().st_size > 0
