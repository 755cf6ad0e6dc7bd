"""The Taylor expansion in time of the solution that starts at the centre of a set.

The coefficients follow from x' = f(x) one by one: coefficient k of f(x) needs only those of x up to k, and gives
coefficient k + 1 of x. For a point this runs in ball arithmetic. For a polynomial centre it runs on polynomials in ξ,
so that one expansion serves all starts at once, as in a Taylor model.
"""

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
    """An expander computes the path of a step of length 1."""

    def expand(self, centre: Array, time: float) -> Expansion:
        """Return the series of the states from that centre [state, term], and that of time as a last row."""


class PointExpander:
    """This expander is for a centre that is a point."""

    def __init__(self, field: Field, order: int) -> None:
        self.order = order
        self._program = program.solution(field.tape, field.outputs, order)
        rows = len(field.outputs) + 1
        self._start_radii = [0.0] * rows
        self._time_coefficients = [1.0] + [0.0] * (order - 1)
        self._time_radii = [0.0] * order
        # A flat list has the starts of all rows, and then each row's higher coefficients. This makes it [row, power].
        higher = rows + np.arange(rows * order).reshape(rows, order)
        self._layout = np.column_stack([np.arange(rows), higher])

    def expand(self, centre: Array, time: float) -> Expansion:
        """Return the series of the states and of time."""
        start = [*centre[:, 0].tolist(), time]
        higher = self._program([arb(x, PAD * abs(x)) for x in start])
        flat_mid = start + midpoints(higher) + self._time_coefficients
        flat_rad = self._start_radii + radii(higher) + self._time_radii
        mid, rad = np.array([flat_mid, flat_rad])[:, self._layout]
        return Expansion(mid[..., None], rad + PAD * abs(mid))


class PolynomialExpander:
    """This expander is for a centre that is a polynomial in ξ."""

    def __init__(self, field: Field, basis: Basis, order: int) -> None:
        self.order = order
        self._series = PolynomialSeries(field.tape, field.size, field.outputs, basis, order)

    def expand(self, centre: Array, time: float) -> Expansion:
        """Return the series of the states and of time."""
        n = len(centre)
        atoms = self._series.atoms  # [power of τ, atom, term or error]. The states and time are the first atoms
        set_start(atoms, centre, time)
        for k in range(self.order):
            np.multiply(self._series.advance(k), 1 / (k + 1), out=atoms[k + 1, :n])
        path = atoms[:, : n + 1].swapaxes(0, 1)
        coefficients = path[..., :-1]
        return Expansion(coefficients.copy(), path[..., -1] + PAD * abs(coefficients).sum(-1))


def set_start(atoms: Array, centre: Array, time: float) -> None:
    """Write the initial states and the series of time, which is time + τ, into the atoms of a `PolynomialSeries`."""
    n = len(centre)
    atoms[0, :n, :-1] = centre
    atoms[0, n, 0] = time
    atoms[0, : n + 1, -1] = 0
    atoms[1, n, 0] = 1


polynomial_expander = lru_cache(maxsize=4)(PolynomialExpander)  # many short flowpipes may have the same field
