"""Polynomials on [-1, 1], with the coefficients of many of them held lowest power first."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from pointsim._spec.types import Floats

UNSEEN = 8  # spacings of floats at either end of an interval, in which a step is taken to lie at that end


class Rule(NamedTuple):
    """Interpolation at `nodes`. Each matrix takes the values there."""

    nodes: Floats
    weights: Floats  # to the mean
    tail: Floats  # to the last two Chebyshev coefficients, which measure the error
    powers: Floats  # to the coefficients
    primitive: Floats  # to those of the integral from -1, over the length of the interval

    @classmethod
    def at(cls, nodes: Floats) -> "Rule":
        degree = len(nodes) - 1
        powers: Any = np.linalg.inv(polynomial.polyvander(nodes, degree))
        primitive = polynomial.polyint(powers, lbnd=-1) / 2
        tail: Any = np.linalg.inv(chebyshev.chebvander(nodes, degree))[-2:]
        return cls(nodes, primitive.sum(axis=0), tail, powers, primitive)

    def times(self, begin: Floats, end: Floats, blur: Floats | float = 0.0) -> Floats:
        """The nodes of each interval, held just inside it, so that a step at either end is not seen."""
        width = end - begin
        spacing = np.maximum(np.spacing(np.maximum(np.abs(begin), np.abs(end))), blur)
        margin = np.minimum(1e-12 * width + UNSEEN * spacing, width / 2)
        return begin + margin + (self.nodes[:, None] + 1) / 2 * (width - 2 * margin)


@cache
def clenshaw_curtis(size: int) -> Rule:
    return Rule.at(-np.cos(np.pi * np.arange(size) / (size - 1)) if size > 1 else np.zeros(1))


def applied(matrix: Floats, values: Floats) -> Floats:
    """`matrix @ values`, without waking the threads of BLAS for a product this thin."""
    return np.einsum("...j,jn->...n", matrix, values)


def horner(coefficients: Any, x: Any) -> Any:
    value = coefficients[-1] + 0 * x
    for coefficient in coefficients[-2::-1]:
        value *= x
        value += coefficient
    return value
