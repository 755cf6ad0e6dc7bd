"""A lookup table is linear between its points and constant outside them. With two arguments it is bilinear.

It is its first value plus a multiple of max(x − point, 0) for each point, which is the change of slope there.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from clrt_cert.errors import InputError

from . import terms
from .arrays import Value, described, flat
from .store import Store
from .terms import ONE, ZERO, Term

MAX_VALUES = 2500  # in one table, so that its expression is within the checker's limits


@dataclass(frozen=True)
class Table:
    """A table has increasing points on each of its one or two `axes`, and a value for each combination."""

    axes: tuple[list[Fraction], ...]
    values: Value

    def at(self, store: Store, *arguments: Term) -> Term:
        """Return the table's value at those arguments."""
        store.spend(self.values.size)
        hinges = [
            _hinges(store.shared(argument), points) for argument, points in zip(arguments, self.axes, strict=True)
        ]
        if len(self.axes) == 1:
            return _interpolated(self.axes[0], hinges[0], self.values.tolist())
        across, along = self.axes
        first, *_ = rows = self.values.tolist()
        parts = [_interpolated(along, hinges[1], first)]
        for index, (row, following) in enumerate(pairwise(rows)):
            step = slice(index, index + 2)
            share = _interpolated(across[step], hinges[0][step], [ZERO, ONE])
            change = _interpolated(along, hinges[1], list(map(terms.subtract, following, row)))
            parts.append(terms.multiply(share, change))
        return terms.total(parts)


def table_of(store: Store, axes: dict[str, Value], values: Value) -> Table:
    """Return the table with those points, by the key that gave them, and those values."""
    points = tuple(_points(store, key, flat(value)) for key, value in axes.items())
    shape = tuple(map(len, points))
    if flat(values).shape != shape:
        layout = ", with a row for each x" if len(shape) > 1 else ""
        raise InputError(f"values: the points call for {described(shape)}{layout}, but this is {described(values)}")
    if values.size > MAX_VALUES:
        raise InputError(f"a table may have {MAX_VALUES:,} values, and this has {values.size:,}; thin it out")
    return Table(points, flat(values))


def _points(store: Store, key: str, given: Value) -> list[Fraction]:
    if given.ndim != 1 or len(given) < 2:
        raise InputError(f"{key}: expected a list of two or more points, but this is {described(given)}")
    points: list[Fraction] = []
    for number, term in enumerate(given.tolist(), 1):
        point = store.constant(term)
        if point is None:
            raise InputError(f"{key}: point {number}, {term!r:.60}, is no rational constant; write it as a decimal")
        if points and not points[-1] < point:
            before, this = (terms.scalar(one) for one in (points[-1], point))
            raise InputError(f"{key}: the points must increase, but point {number} is {this:.30} after {before:.30}")
        points.append(point)
    return points


def _hinges(argument: Term, points: list[Fraction]) -> list[Term]:
    return [terms.call("max", terms.subtract(argument, point), ZERO) for point in points]


def _interpolated(points: list[Fraction], hinges: list[Term], values: list[Term]) -> Term:
    rises = map(terms.subtract, values[1:], values)
    slopes = [ZERO, *map(terms.divide, rises, map(terms.subtract, points[1:], points)), ZERO]
    return terms.total([values[0], *map(terms.multiply, map(terms.subtract, slopes[1:], slopes), hinges)])
