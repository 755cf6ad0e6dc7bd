"""Enclosures of the derivatives that bound a step's error: the Jacobian near the path, and the field's remainder.

Both are Taylor expansions in the step's time τ, with Lagrange's remainder as the last coefficient. The lower
coefficients are taken at τ = 0, and the remainder at any τ in [0, 1]. All must hold for every ξ. The cheap way is to
replace each coefficient of the path by its range over ξ first. The sharper way keeps a *sketch* of the path, which is
its terms of a low degree in ξ, and takes the ranges last.
"""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, magnitudes, midpoints, radii
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.margins import ROUND_UP
from clrt_cert.numerics.monomials import Basis, Shape, basis_of
from clrt_cert.numerics.paths import Expansion, TaylorShift
from clrt_cert.numerics.series import PolynomialSeries


class Orders(NamedTuple):
    """These are the Taylor orders in time. An explicit step needs jacobian ≤ gradient ≤ centre."""

    centre: int  # K, of the path
    jacobian: int  # M, of ∂f/∂x along the path
    gradient: int  # L, of the gradient of the flow


class Derivatives(NamedTuple):
    """These intervals enclose the derivatives around a path."""

    mid: Array  # of the Jacobian, as [power of τ, row, column]. The last power is Lagrange's remainder
    rad: Array
    field: Array  # the size of each equation's remainder; then that of each value, which shows that it is defined


class Differentiator(Protocol):
    """A differentiator encloses the derivatives of one field to fixed orders."""

    def around(self, path: Expansion, basis: Basis, offset: Array) -> Derivatives:
        """Enclose them for every ξ, along the path moved by any constant vector within ±offset."""


class IntervalDifferentiator:
    """This differentiator treats each coefficient of the path as an interval."""

    def __init__(self, field: Field, orders: Orders) -> None:
        self._order = orders.jacobian
        self._entries = len(field.jacobian)
        self._shape = (orders.jacobian + 1, len(field.outputs), len(field.outputs))
        self._shift = TaylorShift(orders.centre)
        at_start = [(entry, k) for k in range(orders.jacobian) for entry in field.jacobian]
        at_any_time = [(entry, orders.jacobian) for entry in field.jacobian]
        at_any_time += [(output, k) for k in (orders.centre, 0) for output in field.outputs]
        self._at_start = program.along_path(field.tape, orders.jacobian, at_start)
        self._at_any_time = program.along_path(field.tape, orders.centre + 1, at_any_time)

    def around(self, path: Expansion, basis: Basis, offset: Array) -> Derivatives:
        """Enclose the derivatives within ±offset of the path."""
        mid, rad = path.ranges(basis)
        rad[: len(offset), 0] += offset
        remainders = self._at_any_time.on_intervals(*self._shift.of_intervals(mid, rad))
        lower = self._at_start.on_intervals(mid[:, : self._order], rad[:, : self._order])
        jacobian = lower + remainders[: self._entries]
        mid, rad = np.array(midpoints(jacobian) + radii(jacobian)).reshape(2, *self._shape)
        return Derivatives(mid, rad, np.array(magnitudes(remainders[self._entries :])))


class SketchDifferentiator:
    """This differentiator keeps the path's terms in the monomials of `shape`.

    On a wide set that preserves cancellations which intervals lose, as in x² + y² on an arc of a circle.
    """

    def __init__(self, field: Field, orders: Orders, shape: Shape, ball_axes: tuple[int, ...]) -> None:
        self._basis = basis_of(shape, ball_axes)
        self._shift = TaylorShift(orders.centre)
        tape = field.tape
        self._at_start = PolynomialSeries(tape, None, field.jacobian, self._basis, orders.jacobian)
        self._at_any_time = PolynomialSeries(tape, None, field.jacobian, self._basis, orders.jacobian + 1)
        self._field = PolynomialSeries(tape, field.size, field.outputs, self._basis, orders.centre + 1)

    def around(self, path: Expansion, basis: Basis, offset: Array) -> Derivatives:
        """Enclose the derivatives within ±offset of the path."""
        sketch = path.lowered(basis, self._basis.size)
        sketch.error[: len(offset), 0] += offset
        shifted = self._shift.of_expansion(sketch)

        lower_mid, lower_rad = self._at_start.along(sketch).ranges(self._basis)  # [entry, power of τ]
        last_mid, last_rad = self._at_any_time.along(shifted).ranges(self._basis)
        field_mid, field_rad = self._field.along(shifted).ranges(self._basis)
        n = len(field_mid)
        return Derivatives(
            mid=np.vstack([lower_mid.T, last_mid[:, -1]]).reshape(-1, n, n),
            rad=np.vstack([lower_rad.T, last_rad[:, -1]]).reshape(-1, n, n),
            field=(abs(field_mid) + field_rad)[:, [-1, 0]].T.ravel() * ROUND_UP,
        )


interval_differentiator = lru_cache(maxsize=16)(IntervalDifferentiator)
