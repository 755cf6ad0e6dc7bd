"""The monomials in which polynomials in the initial state ξ are written.

A polynomial is an array of coefficients, one for each monomial or *term*. Its variables are called *axes*, and each
runs over [−1, 1]. A `Shape` says which monomials there are, and its `Basis` lists them with the tables that arithmetic
needs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .balls import Array


class ShapeCost(NamedTuple):
    """This measures the work of computing with the polynomials of a shape."""

    terms: int
    products: int  # the pairs of terms whose product is within the degree


@dataclass(frozen=True)
class Shape:
    """A shape has all monomials ξᵐ with Σ gradesᵢ·mᵢ ≤ degree that hold at most one factor from the `linear` axes.

    So an axis with a higher grade gets a lower degree. With the grades (1, 2) and the degree 2, for example, the
    monomials are 1, ξ₀, ξ₀² and ξ₁.
    """

    grades: tuple[int, ...]
    degree: int
    linear: tuple[int, ...] = ()
    generators: int = 0  # so many of the last axes are generators of a zonotope

    @property
    def reach(self) -> float:
        """This is the ordinary degree along the axis with the lowest grade."""
        return self.degree / min(self.grades, default=1)

    def first(self, axes: int) -> Shape:
        """Return the shape of the monomials in the first axes alone. They keep their order."""
        return Shape(self.grades[:axes], self.degree, tuple(axis for axis in self.linear if axis < axes))

    def with_linear_axes(self, count: int, grade: int) -> Shape:
        """Append axes of that grade. Only those are then `linear`, so that they can multiply all the others."""
        axes = len(self.grades)
        return Shape(self.grades + (grade,) * count, self.degree, tuple(range(axes, axes + count)))

    def with_generators(self, count: int, depth: float) -> Shape:
        """Append generators whose factors depend on ξ up to the degree `depth`."""
        grade = max(1, self.degree - round(depth * min(self.grades, default=1)))
        whole = self.with_linear_axes(count, grade)
        # At the depth 0 they multiply no other axis, so those may stay linear.
        return replace(whole, linear=whole.linear if depth else self.linear + whole.linear, generators=count)

    @lru_cache(maxsize=1024)  # noqa: B019 - shapes are small
    def cost(self) -> ShapeCost:
        """Count the monomials and their products, without listing either."""
        counts = np.zeros(self.degree + 1)  # of the monomials with each weighted degree
        counts[0] = 1
        for axis, grade in enumerate(self.grades):
            if axis not in self.linear:
                for total in range(grade, self.degree + 1):
                    counts[total] += counts[total - grade]
        without_linear = counts.copy()
        for axis in self.linear:
            grade = self.grades[axis]
            if grade <= self.degree:
                counts[grade:] += without_linear[: len(counts) - grade]
        return ShapeCost(terms=int(counts.sum()), products=int(counts @ counts.cumsum()[::-1]))


class Terms:
    """This is a list of monomials, of which the first is 1. It evaluates polynomials in them and bounds their ranges.

    A monomial whose exponents are all even lies in [0, 1], and any other in [−1, 1]. On the axes in `ball`, ξ is also
    within the unit ball, so the terms that are linear in those are bounded together by their Euclidean norm.
    """

    def __init__(self, exponents: Array, ball: tuple[int, ...], generator_axes: Sequence[int] = ()) -> None:
        self.exponents = exponents  # [term, axis]
        self.size = len(exponents)
        self.order = exponents.sum(1)  # the total degree of each term
        self.ball = ball
        self.generator_axes = list(generator_axes)

        self.even = np.where((exponents & 1).any(1), 0.0, 0.5)  # the midpoint of each term's range
        self.even[0] = 1
        self.reach = 1 - self.even  # and its radius
        linear_terms = np.flatnonzero(self.order == 1)
        _, axes = np.nonzero(exponents[linear_terms])
        self.unit = dict(zip(axes.tolist(), linear_terms.tolist(), strict=True))  # from an axis to its linear term
        self.ball_terms = [self.unit[axis] for axis in ball if axis in self.unit]
        self._radii_outside_ball = self.reach.copy()
        self._radii_outside_ball[self.ball_terms] = 0

    def range(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the midpoint and the radius of an interval that holds each polynomial […, term], term by term."""
        radius = abs(coefficients) @ self._radii_outside_ball
        if self.ball_terms:
            radius += np.sqrt(np.square(coefficients[..., self.ball_terms]).sum(-1))
        return coefficients @ self.even, radius

    @cached_property
    def raised(self) -> Array:
        """Entry [axis, i] is the index of term i times that axis. The index `size` stands for an unlisted monomial."""
        rows = np.ascontiguousarray(self.exponents, np.int8)
        index_of = {row.tobytes(): term for term, row in enumerate(rows)}
        terms, axes = np.nonzero(rows)
        divisors = rows[terms] - np.eye(rows.shape[1], dtype=np.int8)[axes]
        table = np.full((rows.shape[1], self.size + 1), self.size)
        table[axes, np.array([index_of[row.tobytes()] for row in divisors], int)] = terms
        return table

    def into_ball(self, points: Array) -> Array:
        """Pull points [point, axis] of the cube in to the unit ball on its axes, in place, and return them."""
        ball = list(self.ball)
        points[:, ball] /= np.maximum(1, np.linalg.norm(points[:, ball], axis=1, keepdims=True))
        return points

    def at(self, point: Array) -> Array:
        """Return the values […, term] of the monomials at one or more points […, axis]."""
        powers = point[..., None] ** np.arange(self.exponents.max(initial=0) + 1)
        values = np.ones((*point.shape[:-1], self.size))
        for axis, exponents in enumerate(self.exponents.T):
            values *= powers[..., axis, :].take(exponents, -1)
        return values


class Basis(Terms):
    """A basis lists the monomials of a shape as a certificate does: by weighted degree, then by falling exponents.

    So those of a lower degree are the first ones of a higher. Get one from `basis_of`, which reuses it.
    """

    def __init__(self, shape: Shape, ball: tuple[int, ...]) -> None:
        grades = np.array(shape.grades, int)
        self.is_linear_axis = np.array([axis in shape.linear for axis in range(len(grades))], bool)
        rows = _nonlinear_monomials(shape)
        # Each linear axis multiplies those that leave room for its grade.
        linear = np.flatnonzero(self.is_linear_axis)
        axes, factors = np.nonzero(grades[linear, None] + rows @ grades <= shape.degree)
        with_linear = rows[factors]
        with_linear[np.arange(len(axes)), linear[axes]] = 1
        rows = np.vstack([rows, with_linear])
        generator_axes = range(len(grades) - shape.generators, len(grades))
        super().__init__(rows[np.lexsort([*-rows.T[::-1], rows @ grades])], ball, generator_axes)
        self.shape = shape
        self.grade = self.exponents @ grades  # the weighted degree of each term
        # The products of each term with so many of the first terms are within the degree.
        self.partners = np.searchsorted(self.grade, shape.degree - self.grade, "right")
        self.generators = np.array([self.unit[axis] for axis in generator_axes if axis in self.unit], int)  # as terms

    def products(self, rows: slice, columns: int) -> Array:
        """Return the index of the product of each of the terms `rows` with each of the first terms, or `size`."""
        table = np.tile(np.arange(columns), (rows.stop - rows.start, 1))
        left = self.exponents[rows].copy()  # the factors by which each row has yet to be multiplied
        while (open_rows := np.flatnonzero(left.any(1))).size:
            axes = left[open_rows].argmax(1)
            table[open_rows] = self.raised[axes[:, None], table[open_rows]]
            left[open_rows, axes] -= 1
        return table

    @lru_cache(maxsize=16)  # noqa: B019 - bases are few and long-lived
    def timed(self, order: int) -> Terms:
        """Return these monomials times σ⁰, then times σ¹, and so on up to `order`. The time σ is a new last axis."""
        powers = np.arange(order + 1).repeat(self.size)
        exponents = np.column_stack([np.tile(self.exponents, (order + 1, 1)), powers])
        terms = Terms(exponents, self.ball, self.generator_axes)

        # Their table `raised` follows from ours, far more quickly than by a search.
        within_power = np.tile(self.raised[:, :-1], order + 1)
        by_space = np.where(within_power < self.size, within_power + self.size * powers, terms.size)
        by_time = np.minimum(np.arange(terms.size) + self.size, terms.size)
        terms.raised = np.pad(np.vstack([by_space, by_time]), ((0, 0), (0, 1)), constant_values=terms.size)
        return terms


def _nonlinear_monomials(shape: Shape) -> Array:
    """List the exponents [monomial, axis] of those that have no factor from a linear axis."""
    rows = np.zeros((1, len(shape.grades)), int)
    for axis in set(range(len(shape.grades))).difference(shape.linear):
        added = np.arange(0, shape.degree + 1, shape.grades[axis])
        lower, powers = np.nonzero((rows @ shape.grades)[:, None] + added <= shape.degree)
        rows = rows[lower]
        rows[:, axis] = powers
    return rows


basis_of = lru_cache(maxsize=32)(Basis)
POINT = basis_of(Shape((), 0), ())  # it has only the monomial 1
