"""The Jacobian and the field's Lagrange remainder around a path: from its ranges, or from a sketch of it."""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from flint import arb

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, to_balls
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis, Shape, basis_of
from clrt_cert.numerics.paths import Anywhere, Expansion
from clrt_cert.numerics.series import PolynomialSeries


class Orders(NamedTuple):
    """Taylor orders in time. They never increase from `centre` to `gradient` to `jacobian`."""

    centre: int
    jacobian: int
    gradient: int


class Derivatives(NamedTuple):
    jacobian: list[arb]  # order by order and row by row; the last order is Lagrange's remainder
    field: list[arb]  # Lagrange's remainder of each output, and then its value


class Differentiator(Protocol):
    def around(self, path: Expansion, basis: Basis, offset: Array) -> Derivatives:
        """Along the path moved by any constant within ±offset, for every ξ."""


class FromRanges:
    """Each coefficient of the path is an interval."""

    def __init__(self, field: Field, orders: Orders) -> None:
        self.orders, self.entries, self.anywhere = orders, len(field.jacobian), Anywhere(orders.centre)
        lower = [(entry, k) for k in range(orders.jacobian) for entry in field.jacobian]
        last = [(entry, orders.jacobian) for entry in field.jacobian]
        last += [(output, k) for k in (orders.centre, 0) for output in field.outputs]
        self.lower = program.along_path(field.tape, orders.jacobian, lower)
        self.last = program.along_path(field.tape, orders.centre + 1, last)

    def around(self, path: Expansion, basis: Basis, offset: Array) -> Derivatives:
        (mid, rad), order = path.ranges(basis), self.orders.jacobian
        rad[: len(offset), 0] += offset
        last = self.last(self.anywhere(mid, rad))
        lower = self.lower(to_balls(mid[:, :order], rad[:, :order]))
        return Derivatives(lower + last[: self.entries], last[self.entries :])


class FromSketch:
    """Each keeps its terms of a low degree. On a wide set that saves what intervals lose, as x² + y² does on an arc."""

    def __init__(self, field: Field, orders: Orders, shape: Shape, ball: tuple[int, ...]) -> None:
        self.orders, self.basis, self.anywhere = orders, basis_of(shape, ball), Anywhere(orders.centre)
        tape, everything = field.tape, len(field.tape.operations)
        self.lower = PolynomialSeries(tape, everything, field.jacobian, self.basis, orders.jacobian)
        self.last = PolynomialSeries(tape, everything, field.jacobian, self.basis, orders.jacobian + 1)
        self.field = PolynomialSeries(tape, field.size, field.outputs, self.basis, orders.centre + 1)

    def around(self, path: Expansion, basis: Basis, offset: Array) -> Derivatives:
        sketch = path.lowered(basis, self.basis.size)
        sketch.error[: len(offset), 0] += offset
        anywhere = self.anywhere.of_expansion(sketch)
        lower = self.lower.along(sketch).ranges(self.basis)
        last = self.last.along(anywhere).ranges(self.basis)
        field = self.field.along(anywhere).ranges(self.basis)
        jacobian = [np.vstack([first.T, final[:, -1]]) for first, final in zip(lower, last, strict=True)]
        return Derivatives(to_balls(*jacobian), to_balls(*(part[:, [-1, 0]].T for part in field)))


from_ranges = lru_cache(maxsize=16)(FromRanges)
