"""The monomials of a polynomial centre, and truncated products of polynomials with a bound on what is lost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .balls import Array


@dataclass(frozen=True)
class Shape:
    """All ξᵐ with Σ gradesᵢ·mᵢ ≤ degree that hold at most one factor from the `linear` axes.

    The last axes may be `generators`, which carry the effect of inputs.
    """

    grades: tuple[int, ...]
    degree: int
    linear: tuple[int, ...] = ()
    generators: int = 0

    @property
    def reach(self) -> float:
        """The degree along the axis of the lowest grade."""
        return self.degree / min(self.grades, default=1)

    def first(self, axes: int) -> Shape:
        """The monomials in the first axes alone. They keep their order."""
        return Shape(self.grades[:axes], self.degree, tuple(axis for axis in self.linear if axis < axes))

    def with_linear_axes(self, count: int, grade: int) -> Shape:
        """With more axes at the end. Only those are then `linear`, so that they multiply all the others."""
        axes = len(self.grades)
        return Shape(self.grades + (grade,) * count, self.degree, tuple(range(axes, axes + count)))

    def with_generators(self, count: int, depth: float) -> Shape:
        """Their factors depend on ξ up to that degree. At 0 they meet no other axis, so those may stay `linear`."""
        grade = max(1, self.degree - round(depth * min(self.grades, default=1)))
        whole = self.with_linear_axes(count, grade)
        return replace(whole, linear=whole.linear if depth else self.linear + whole.linear, generators=count)

    def term_count(self) -> int:
        return self.cost()[0]

    def cost(self) -> tuple[int, int]:
        """The number of monomials and of products between them, without listing either."""
        counts = np.zeros(self.degree + 1)
        counts[0] = 1
        for grade in (g for axis, g in enumerate(self.grades) if axis not in self.linear):
            for total in range(grade, self.degree + 1):
                counts[total] += counts[total - grade]
        plain = counts.copy()
        for grade in (self.grades[axis] for axis in self.linear if self.grades[axis] <= self.degree):
            counts[grade:] += plain[: len(plain) - grade]
        return int(counts.sum()), int(counts @ counts.cumsum()[::-1])


class Terms:
    """A list of monomials, with the axes on which ξ is confined to the unit ball."""

    def __init__(self, exponents: Array, ball: tuple[int, ...], generator_axes: Sequence[int] = ()) -> None:
        self.exponents, self.ball, self.size = exponents, ball, len(exponents)
        self.generator_axes = list(generator_axes)
        self.order = exponents.sum(1)
        self.even = np.where((exponents % 2 == 0).all(1), 0.5, 0.0)
        self.even[0] = 1
        self.unit = {int(exponents[i].argmax()): i for i in np.flatnonzero(self.order == 1).tolist()}
        self.ball_terms = [self.unit[axis] for axis in ball if axis in self.unit]
        self.reach = 1 - self.even
        self.outside_ball = self.reach.copy()
        self.outside_ball[self.ball_terms] = 0

    def range(self, coefficients: Array) -> tuple[Array, Array]:
        """Midpoint and radius of each polynomial's range, term by term."""
        radius = abs(coefficients) @ self.outside_ball
        if self.ball_terms:
            radius += np.sqrt(np.square(coefficients[..., self.ball_terms]).sum(-1))
        return coefficients @ self.even, radius

    @cached_property
    def raised(self) -> Array:
        """[axis, i] is the index of monomial i times that axis; `size` stands for one that is not listed."""
        rows = np.ascontiguousarray(self.exponents, np.int8)
        index = {row.tobytes(): i for i, row in enumerate(rows)}
        table = np.full((rows.shape[1], self.size + 1), self.size)
        for axis, step in enumerate(np.eye(rows.shape[1], dtype=np.int8)):
            having = np.flatnonzero(rows[:, axis])
            table[axis, [index[row.tobytes()] for row in rows[having] - step]] = having
        return table

    def at(self, point: Array) -> Array:
        """The monomials' values."""
        powers = point[..., None] ** np.arange(self.exponents.max(initial=0) + 1)
        values = np.ones((*point.shape[:-1], self.size))
        for axis, exponents in enumerate(self.exponents.T):
            values *= powers[..., axis, :].take(exponents, -1)
        return values


class Basis(Terms):
    """The monomials of a shape, in the certificate's order."""

    def __init__(self, shape: Shape, ball: tuple[int, ...]) -> None:
        rows, grades = np.zeros((1, 0), int), np.array(shape.grades, int)
        is_linear = np.isin(np.arange(len(grades)), shape.linear)
        for axis, grade in enumerate(shape.grades):
            powers = np.arange(shape.degree // grade + 1)
            rows = np.column_stack([rows.repeat(len(powers), 0), np.tile(powers, len(rows))])
            rows = rows[(rows @ grades[: axis + 1] <= shape.degree) & (rows @ is_linear[: axis + 1] <= 1)]
        generators = range(len(grades) - shape.generators, len(grades))
        super().__init__(rows[np.lexsort([*-rows.T[::-1], rows @ grades])], ball, generators)
        self.shape, self.grade = shape, self.exponents @ grades
        self.partners = np.searchsorted(self.grade, shape.degree - self.grade, "right")
        self.generators = np.array([self.unit[axis] for axis in generators if axis in self.unit], int)
        labels = np.column_stack([self.grade, self.exponents @ is_linear, np.isin(range(self.size), self.generators)])
        kinds, member = np.unique(labels, axis=0, return_inverse=True)
        self.by_class = np.eye(len(kinds))[member.ravel()]  # products of two classes are all kept or all dropped
        grade, linear_factors, generators = np.moveaxis(kinds[:, None] + kinds, -1, 0)
        self.dropped = ((grade > shape.degree) | (linear_factors > 1)) & (generators < 2)

    def products(self, rows: slice, columns: int) -> Array:
        """The index of each product of those rows with the first columns."""
        table = np.tile(np.arange(columns), (rows.stop - rows.start, 1))
        for axis, powers in enumerate(self.exponents[rows].T):
            for power in range(powers.max()):
                table[powers > power] = self.raised[axis, table[powers > power]]
        return table

    @lru_cache(maxsize=16)  # noqa: B019 - bases are few and long-lived
    def timed(self, order: int) -> Terms:
        """These monomials times σ⁰ … σ^order, where time σ is a new last axis."""
        powers = np.arange(order + 1).repeat(self.size)
        terms = Terms(
            np.column_stack([np.tile(self.exponents, (order + 1, 1)), powers]), self.ball, self.generator_axes
        )
        in_space = np.tile(self.raised[:, :-1], order + 1)
        in_space = np.where(in_space < self.size, in_space + self.size * powers, terms.size)
        in_time = np.minimum(np.arange(terms.size) + self.size, terms.size)
        terms.raised = np.pad(np.vstack([in_space, in_time]), ((0, 0), (0, 1)), constant_values=terms.size)
        return terms


basis_of = lru_cache(maxsize=32)(Basis)


class Multiplier:
    """Σₖ aₖ·bₖ for several pairs of series at once.

    A polynomial is a row of coefficients followed by an error bound. An operand also carries the
    1-norm of each class of its terms, so that the error of a product is bilinear too, and matrix
    products followed by one scatter give both.
    """

    def __init__(self, basis: Basis, count: int, rounding: float) -> None:
        size, classes = basis.size, len(basis.dropped)
        self.size, self.count, self.width = size, count, size + classes + 1
        self.generators = basis.generators
        self.norms = np.zeros((size + 1, classes + 1))
        self.norms[:size, :classes], self.norms[:size, classes], self.norms[size, classes] = basis.by_class, rounding, 1
        errors = np.where(np.pad(basis.dropped, (0, 1), constant_values=True), size, size + 1)
        parts = [(rows, slice(0, n), basis.products(rows, n)) for rows, n in _row_blocks(basis.partners, count)]
        parts = [(rows, columns, np.where(table < size, table, size + 1)) for rows, columns, table in parts]
        if len(parts) == 1:
            whole = np.full((self.width, self.width), size + 1)
            whole[:size, :size], whole[size:, size:] = parts[0][2], errors
            parts = [(slice(None), slice(None), whole)]
        else:
            parts.append((slice(size, None), slice(size, None), errors))
        offsets = (size + 2) * np.arange(count)[:, None, None]
        self.targets = np.concatenate([(table + offsets).ravel() for _, _, table in parts])
        self.buffer = np.empty(len(self.targets))
        views = np.split(self.buffer, np.cumsum([count * table.size for _, _, table in parts])[:-1])
        self.blocks = [(r, c, view.reshape(count, *t.shape)) for (r, c, t), view in zip(parts, views, strict=True)]

    def operands(self, polynomials: Array) -> Array:
        return np.concatenate((polynomials[:, :-1], abs(polynomials).dot(self.norms)), 1)

    def dot(self, left: Array, right: Array) -> Array:
        """Both are operands [pair, k, entry]."""
        quadratic = self._of_generators(left, right) if self.generators.size else None
        left = left.swapaxes(1, 2)
        combine = np.multiply if right.shape[1] == 1 else np.matmul
        for rows, columns, out in self.blocks:
            combine(left[:, rows], right[:, :, columns], out=out)
        sums = np.zeros(self.count * (self.size + 2))
        np.add.at(sums, self.targets, self.buffer)
        result = sums.reshape(self.count, -1)[:, :-1]
        if quadratic is not None:
            result[:, 0] += quadratic[0] - quadratic[1]
            result[:, -1] += (quadratic[0] + quadratic[1]) * (1 + 1e-9)
        return result

    def _of_generators(self, left: Array, right: Array) -> Array:
        """Half of how far the products of two generators reach above 0, and below: 4ab = (a + b)² − (a − b)²."""
        both = np.array([left.take(self.generators, -1), right.take(self.generators, -1)])
        sizes = abs(both).sum(-1) + 1e-150
        both /= sizes[..., None]
        spans = abs(np.array([both[0] + both[1], both[0] - both[1]])).sum(-1)
        return (spans * spans * (sizes[0] * sizes[1])).sum(-1) / 8


def _row_blocks(partners: Array, count: int) -> list[tuple[slice, int]]:
    """Runs of rows, each multiplied with as many columns as its first needs. A run ends when that wastes too much."""
    starts, waste = [0], 0
    for row in range(1, len(partners)):
        waste += (partners[starts[-1]] - partners[row]) * count
        if waste > 1500 and partners[row] < partners[row - 1] or waste > 1500 and row - starts[-1] < 2:
            starts.append(row)
            waste = 0
    ends = [*starts[1:], len(partners)]
    return [(slice(start, end), int(partners[start])) for start, end in zip(starts, ends, strict=True)]
