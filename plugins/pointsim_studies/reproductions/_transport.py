"""The eigen-elements of `neutron_disc`, from the integral form of its transport equation.

A collision comes at rate `total`, and sends out neutrons in uniform directions at rate `emission`. So the importance
phi of a neutron is the integral, along its flight to the edge, of `emission * exp(-(total + lambda) * time)` times
the mean of phi over directions. That mean depends only on the radius, and is taken to be linear between nodes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pointsim.sdk import Floats

_NODES = 200  # radii. With these three sizes the catalogue's growth rate is right to 1e-4
_DIRECTIONS = 64
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)  # along a flight


class Disc:
    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self.radius, self._speed = parameters["R"], parameters["speed"]
        self._total = parameters["scattering"] + parameters["fission"] + parameters["absorption"]
        self._emission = parameters["scattering"] + 2 * parameters["fission"]
        self._radii = self.radius * np.sin(np.linspace(0, np.pi / 2, _NODES))  # close at the edge, where phi is steep
        low = high = self._emission - self._total  # the growth rate with no edge
        while self._leading(low)[0] < 1:
            low -= self._speed / self.radius
        self.growth_rate: float = brentq(lambda rate: self._leading(rate)[0] - 1, low, high, xtol=1e-8)
        self._mean = self._leading(self.growth_rate)[1]

    def _flights(self, x: Floats, y: Floats, rate: float) -> tuple[Floats, Floats]:
        """The radii that flights towards +x pass, on a last axis, and their weights in the integral."""
        length = (np.sqrt(np.maximum(self.radius**2 - y**2, 0)) - x)[..., None]
        flown = length * (_POINTS + 1) / 2
        weights = self._emission / self._speed * np.exp(-(self._total + rate) * flown / self._speed)
        return np.hypot(x[..., None] + flown, y[..., None]), weights * length * _WEIGHTS / 2

    def _leading(self, rate: float) -> tuple[float, Floats]:
        """The largest eigenvalue of the integral operator, which is 1 at the growth rate, and its vector."""
        angles = (np.arange(_DIRECTIONS) + 0.5) * np.pi / _DIRECTIONS
        radii, weights = self._flights(
            np.outer(self._radii, np.cos(angles)), np.outer(self._radii, np.sin(angles)), rate
        )
        place = np.interp(radii, self._radii, np.arange(_NODES))
        below, rows = np.minimum(place.astype(int), _NODES - 2), np.arange(_NODES)[:, None, None]
        matrix = np.zeros((_NODES, _NODES))
        np.add.at(matrix, (rows, below), weights * (below + 1 - place) / _DIRECTIONS)
        np.add.at(matrix, (rows, below + 1), weights * (place - below) / _DIRECTIONS)
        values, vectors = np.linalg.eig(matrix)
        return values.real.max(), np.abs(vectors[:, values.real.argmax()])

    def importance(self, x: Floats, y: Floats) -> Floats:
        """The right eigenfunction for a flight towards +x, up to a factor."""
        radii, weights = self._flights(x, y, self.growth_rate)
        return (weights * np.interp(radii, self._radii, self._mean)).sum(axis=-1)

    def density_of_x(self, x: Floats) -> Floats:
        """Under the left eigenmeasure, whose density is the importance with the velocity reversed."""
        half = np.sqrt(np.maximum(self.radius**2 - x**2, 0))
        across = np.interp(np.hypot(x[:, None], np.outer(half, _POINTS)), self._radii, self._mean) @ _WEIGHTS * half
        ring = 2 * np.pi * self._radii * self._mean
        return across / np.sum(np.diff(self._radii) * (ring[1:] + ring[:-1]) / 2)
