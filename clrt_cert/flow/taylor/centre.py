"""The Taylor expansion in time of the solution from the centre: a point in arb, a polynomial in floats."""

from functools import lru_cache
from typing import Protocol

import numpy as np
from flint import arb

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import PAD, Array, midpoints, radii
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.series import PolynomialSeries


class Expander(Protocol):
    def expand(self, centre: Array, time: float) -> Expansion:
        """The states and, as a last row, time."""


class PointExpander:
    def __init__(self, field: Field, order: int) -> None:
        self.order, self.program = order, program.solution(field.tape, field.outputs, order)
        rows = len(field.outputs) + 1
        self._clock, self._exact = [1.0] + [0.0] * (order - 1), [0.0] * rows
        self._places = np.column_stack([np.arange(rows), rows + np.arange(rows * order).reshape(rows, order)])

    def expand(self, centre: Array, time: float) -> Expansion:
        start = [*centre[:, 0].tolist(), time]
        found, order = self.program([arb(x, PAD * abs(x)) for x in start]), self.order
        mid, rad = np.array([start + midpoints(found) + self._clock, self._exact + radii(found) + [0.0] * order])[
            :, self._places
        ]
        return Expansion(mid[..., None], rad + PAD * abs(mid))


class PolynomialExpander:
    def __init__(self, field: Field, basis: Basis, order: int) -> None:
        self.order, self.series = order, PolynomialSeries(field.tape, field.size, field.outputs, basis, order)

    def expand(self, centre: Array, time: float) -> Expansion:
        n, rows = len(centre), self.series.atoms
        rows[0, :n, :-1], rows[0, :n, -1] = centre, 0
        rows[0, n, 0], rows[0, n, -1], rows[1, n, 0] = time, 0, 1
        for k in range(self.order):
            np.multiply(self.series.advance(k), 1 / (k + 1), out=rows[k + 1, :n])
        path = rows[:, : n + 1].swapaxes(0, 1)
        return Expansion(path[..., :-1].copy(), path[..., -1] + PAD * abs(path[..., :-1]).sum(-1))


polynomial_expander = lru_cache(maxsize=4)(PolynomialExpander)  # many short legs may have one field
