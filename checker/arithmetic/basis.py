"""These are the monomials of a centre, and products that are truncated to them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from .. import rules
from ..errors import require
from .interval import UNIT, Array, Interval, total, up
from .monomials import Monomials

MAX_EXPONENT = 24
MAX_TERMS = 6000
MAX_PAIRS = 500_000
PAIRS_AT_ONCE = 100_000  # keeps the products in the processor's cache


@dataclass(frozen=True)
class Shape:
    """A shape is all ξᵐ whose grade Σ gradesᵢ·mᵢ is at most `degree`, with at most one factor from the `linear` axes.

    The last axes may be `generators`. Those are linear, and have one grade.
    """

    grades: tuple[int, ...]
    degree: int
    linear: tuple[int, ...] = ()
    ball: tuple[int, ...] = ()
    generators: int = 0

    @cached_property
    def is_linear(self) -> Array:
        """This tells for each axis whether it is among the `linear` ones."""
        return np.isin(np.arange(len(self.grades)), self.linear)

    def grade(self, exponents: Array) -> Array:
        """The result is the grade of each monomial with those exponents."""
        return exponents @ np.array(self.grades, int)

    def linear_factors(self, exponents: Array) -> Array:
        """The result is how many factors from the `linear` axes each of those monomials has."""
        return exponents @ self.is_linear.astype(int)

    def admits(self, grade: Array, linear_factors: Array) -> Array:
        """This tells whether monomials with those grades and numbers of linear factors belong to the shape."""
        return (grade <= self.degree) & (linear_factors <= 1)

    def exponents(self) -> Array:
        """The result has a row for each monomial: by grade, and within a grade by falling exponents, axis by axis."""
        found = np.zeros((1, len(self.grades)), int)
        for one_more in np.eye(len(self.grades), dtype=int):
            layers = [found]  # with that axis to the power 0, 1, 2, …
            while len(layers[-1]):
                higher = layers[-1] + one_more
                layers.append(higher[self.admits(self.grade(higher), self.linear_factors(higher))])
            found = np.concatenate(layers)
        keys = [self.grade(found), *(-found.T)]
        return found[np.lexsort(keys[::-1])]  # lexsort takes the last key first

    @cached_property
    def counts(self) -> list[int]:
        """This is how many monomials each grade has. That tells the cost before any is listed."""
        nonlinear = [1] + [0] * self.degree
        for axis, step in enumerate(self.grades):
            if axis not in self.linear:
                for grade in range(step, self.degree + 1):
                    nonlinear[grade] += nonlinear[grade - step]
        steps = [0] + [step for axis, step in enumerate(self.grades) if axis in self.linear]
        return [sum(nonlinear[grade - step] for step in steps if step <= grade) for grade in range(self.degree + 1)]

    @property
    def size(self) -> int:
        """This is the number of monomials."""
        return sum(self.counts)

    @cached_property
    def pairs(self) -> int:
        """This is how many pairs of monomials have a product whose grade is at most the degree."""
        up_to = list(accumulate(self.counts))
        return sum(count * up_to[self.degree - grade] for grade, count in enumerate(self.counts))

    @property
    def top(self) -> int:
        """This is the highest exponent that the grades allow."""
        return max((self.degree // step for step in self.grades), default=0)

    def with_every_axis(self) -> "Shape":
        """The result has these monomials, and each axis on its own.

        One that was left out gets the degree as its grade.
        """
        if self.degree == 0:
            return replace(self, grades=(1,) * len(self.grades), degree=1)
        return replace(self, grades=tuple(min(grade, self.degree) for grade in self.grades))

    def first(self, axes: int) -> "Shape":
        """The result has the monomials in the first axes alone, on the whole cube. They keep their order."""
        return Shape(self.grades[:axes], self.degree, tuple(axis for axis in self.linear if axis < axes))

    def require_limits(self) -> None:
        """This rejects a shape that is beyond the format's limits."""
        require(self.top <= MAX_EXPONENT, "format", f"the centre's degree allows an exponent above {MAX_EXPONENT}")
        require(self.size <= MAX_TERMS, "format", f"the centre's degree gives over {MAX_TERMS} monomials")
        require(self.pairs <= MAX_PAIRS, "format", f"a product of centres has over {MAX_PAIRS} terms")


class Block(NamedTuple):
    """These monomials times the first `partners` ones have a grade within the degree. Times later ones, they do not."""

    rows: slice
    partners: int


class Basis(Monomials):
    """A basis holds the monomials of a shape, with the tables for their products.

    `blocks` hold every pair whose product may be kept, and `targets` is the index of the product of each such pair,
    row by row. `kept_pairs` lists those whose product is kept, in the order of the products. Those of each term begin
    at its entry of `first_pairs`, and every term has at least one.

    A *class* is the monomials with one grade and one number of linear factors, so the products
    of two classes are all kept or all dropped. The generators on their own are a class apart.
    """

    def __init__(self, shape: Shape) -> None:
        exponents = shape.exponents()
        super().__init__(exponents, raising_table(exponents), shape.ball)
        self.highest_order = int(exponents.sum(1).max())

        grade = shape.grade(exponents)
        partners = np.searchsorted(grade, shape.degree - grade, "right")
        self.blocks = blocks_of(partners.tolist())
        self.targets = product_indices(self.raised, partners)
        counts = np.bincount(self.targets)[: self.size]
        self.kept_pairs = np.argsort(self.targets, kind="stable")[: counts.sum()]
        self.first_pairs = counts.cumsum() - counts
        self.crowd = int(counts.max())  # the most products that meet in one term

        self.first_generator = self.axes - shape.generators
        terms = self.linear_terms[self.first_generator :]
        self.generator_terms = terms[terms < self.size]

        is_generator = np.isin(np.arange(self.size), self.generator_terms)
        labels = np.column_stack([grade, shape.linear_factors(exponents), is_generator])
        classes = np.unique(labels, axis=0)
        self.membership = (labels[:, None] == classes).all(2).astype(float)  # [term, class]
        grades, linear_factors, generators = np.moveaxis(classes[:, None] + classes, -1, 0)  # of their products
        is_bounded_apart = generators == 2  # by rules/inputs/products.py
        self.dropped = np.where(shape.admits(grades, linear_factors) | is_bounded_apart, 0.0, 1.0)  # [class, class]

    def dot(self, a: Interval, b: Interval) -> Interval:
        """The result is Σₖ aₖbₖ for arrays […, k, term].

        All errors go into the constant's radius, as no monomial exceeds 1.
        """
        if self.size == 1:
            return (a * b).sum(-2)
        a_classes = self.class_sizes(a.mid)
        b_classes = self.class_sizes(b.mid)
        a_size = total(a_classes)
        b_size = total(b_classes)
        a_error = total(a.rad)
        b_error = total(b.rad)

        truncated = total(up(a_classes @ self.dropped, self.size) * b_classes)
        roundings = a.shape[-2] + self.crowd
        rounded = 2 * roundings * UNIT * (a_size * b_size)
        inherited = a_size * b_error + a_error * (b_size + b_error)

        result = Interval(self.kept_products(a.mid, b.mid))
        result.rad[..., 0] = total(up(truncated + rounded + inherited, 6))
        if self.generator_terms.size:
            terms = self.generator_terms
            quadratic = rules.inputs.products.product_range(a.mid[..., terms], b.mid[..., terms])
            result[..., 0] = result[..., 0] + quadratic.sum()
        return result

    def class_sizes(self, p: Array) -> Array:
        """The result bounds, as […, class], the sum of the sizes of the coefficients in each class."""
        sums = abs(p).reshape(-1, self.size) @ self.membership
        return up(sums, self.size).reshape(*p.shape[:-1], -1)

    def kept_products(self, a: Array, b: Array) -> Array:
        """The result has the listed terms of Σₖ aₖbₖ in plain floating point, summed first over k, then over pairs."""
        *outer, count, size = a.shape
        left = a.reshape(-1, count, size).swapaxes(1, 2)
        right = np.ascontiguousarray(b).reshape(-1, count, size)
        result = np.zeros((len(left), size))
        stride = 1 + PAIRS_AT_ONCE // len(self.targets)
        for start in range(0, len(left), stride):
            some = slice(start, start + stride)
            tables = [left[some, block.rows] @ right[some, :, : block.partners] for block in self.blocks]
            pairs = np.concatenate([table.reshape(len(table), -1) for table in tables], 1)
            result[some] = np.add.reduceat(pairs.take(self.kept_pairs, 1), self.first_pairs, 1)
        return result.reshape(*outer, size)


def raising_table(exponents: Array) -> Array:
    """The result is `Monomials.raised`. It is filled from above: each monomial is one of its divisors, raised."""
    size, axes = exponents.shape
    rows = [tuple(row) for row in exponents.tolist()]
    index = {row: i for i, row in enumerate(rows)}
    raised = np.full((axes, size + 1), size)
    for i, axis in np.argwhere(exponents).tolist():
        divisor = list(rows[i])
        divisor[axis] -= 1
        raised[axis, index[tuple(divisor)]] = i
    return raised


def blocks_of(partners: list[int]) -> list[Block]:
    """The result has the runs of monomials that have equally many partners."""
    blocks = []
    start = 0
    for count, run in groupby(partners):
        stop = start + len(list(run))
        blocks.append(Block(slice(start, stop), count))
        start = stop
    return blocks


def product_indices(raised: Array, partners: Array) -> Array:
    """The result has, for each monomial in turn, the indices of its products with its partners.

    If m = ξ·d, then the products of m are those of d, raised by ξ. As d comes before m, they are known by then.
    """
    size = len(partners)
    rows = {0: np.arange(size)}
    for divisor, axis in np.argwhere(size > raised.T).tolist():
        monomial = int(raised[axis, divisor])
        if monomial not in rows:
            rows[monomial] = raised[axis, rows[divisor][: partners[monomial]]]
    return np.concatenate([rows[monomial] for monomial in range(size)])


basis_of = lru_cache(maxsize=16)(Basis)
POINT = Basis(Shape((), 0))  # no ξ at all: plain intervals
