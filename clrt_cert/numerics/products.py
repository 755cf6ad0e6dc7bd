"""Truncated products of polynomials, with a bound on all that is dropped or rounded. This is the innermost loop.

A polynomial is a row of coefficients followed by an error bound, as in a Taylor model. The product of two keeps the
monomials of the basis, and puts the rest into the error. Summing the dropped pairs one by one would cost more than the
product. So the terms are put in *classes*, such that the products of two classes are all kept or all dropped, and each
operand carries the 1-norm of each class. The error is then bilinear in the operands, just like the coefficients, and a
few matrix products followed by one scatter give both.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .balls import Array
from .heuristics import HEURISTICS
from .margins import ROUND_UP, TINY_LENGTH
from .monomials import Basis


class _Classes(NamedTuple):
    members: Array  # [term, class]: 1 where the term belongs to the class
    is_dropped: Array  # [class, class]: whether their products go into the error


class _Block(NamedTuple):
    """These entries of the left operand are multiplied with those of the right."""

    rows: slice
    columns: slice
    targets: Array  # [row, column]: the entry of the result to which each product is added


@lru_cache(maxsize=32)
def _classes_of(basis: Basis) -> _Classes:
    is_generator = np.isin(range(basis.size), basis.generators)
    labels = np.column_stack([basis.grade, basis.exponents @ basis.is_linear_axis, is_generator])
    distinct, class_of = np.unique(labels, axis=0, return_inverse=True)
    grade, linear_factors, generators = np.moveaxis(distinct[:, None] + distinct, -1, 0)  # of each product
    is_unlisted = (grade > basis.shape.degree) | (linear_factors > 1)
    # The products of two generators have a sharper bound of their own.
    return _Classes(np.eye(len(distinct))[class_of.ravel()], is_unlisted & (generators < 2))


class Multiplier:
    """A multiplier computes `count` sums of products Σₖ aₖ·bₖ at once, as Leibniz's rule needs them.

    It works on *operands*. An operand has `width` entries: the coefficients, the norm of each class, and last the
    error, to which `rounding` times the sum of all the coefficients' sizes has been added.
    """

    def __init__(self, basis: Basis, count: int, rounding: float) -> None:
        classes = _classes_of(basis)
        size = basis.size
        class_count = len(classes.is_dropped)
        self.width = size + class_count + 1
        self._size = size
        self._count = count
        self._generators = basis.generators

        self._to_norms = np.zeros((size + 1, class_count + 1))
        self._to_norms[:size, :class_count] = classes.members
        self._to_norms[:size, class_count] = rounding
        self._to_norms[size, class_count] = 1

        # All products are written to one buffer, from which one scatter adds them up.
        blocks = self._plan_blocks(basis, classes)
        offsets = (size + 2) * np.arange(count)[:, None, None]
        self._targets = np.concatenate([(block.targets + offsets).ravel() for block in blocks])
        self._buffer = np.empty(len(self._targets))
        views = np.split(self._buffer, np.cumsum([count * block.targets.size for block in blocks])[:-1])
        self._blocks = [
            (block.rows, block.columns, view.reshape(count, *block.targets.shape))
            for block, view in zip(blocks, views, strict=True)
        ]

    def _plan_blocks(self, basis: Basis, classes: _Classes) -> list[_Block]:
        """A result has an entry for each term, then one for the error, and one for products that are not needed."""
        size = basis.size
        error = size
        unneeded = size + 1
        blocks = []
        for rows, columns in _row_runs(basis, self._count):
            indices = basis.products(rows, columns)
            blocks.append(_Block(rows, slice(0, columns), np.where(indices < size, indices, unneeded)))
        of_norms = np.where(np.pad(classes.is_dropped, (0, 1), constant_values=True), error, unneeded)
        if len(blocks) > 1:
            return [*blocks, _Block(slice(size, None), slice(size, None), of_norms)]
        whole = np.full((self.width, self.width), unneeded)  # for a small basis one product is quicker than two
        whole[:size, :size] = blocks[0].targets
        whole[size:, size:] = of_norms
        return [_Block(slice(None), slice(None), whole)]

    def operands(self, polynomials: Array) -> Array:
        """Turn polynomials [row, term or error] into operands [row, entry]."""
        return np.concatenate((polynomials[:, :-1], abs(polynomials).dot(self._to_norms)), 1)

    def dot(self, left: Array, right: Array) -> Array:
        """Return the polynomials Σₖ left[i, k]·right[i, k] as [i, term or error], for operands [i, k, entry]."""
        transposed = left.swapaxes(1, 2)
        multiply = np.multiply if right.shape[1] == 1 else np.matmul
        for rows, columns, products in self._blocks:
            multiply(transposed[:, rows], right[:, :, columns], out=products)
        sums = np.zeros(self._count * (self._size + 2))
        np.add.at(sums, self._targets, self._buffer)
        result = sums.reshape(self._count, -1)[:, :-1]
        if self._generators.size:
            above, below = self._generator_products(left, right)
            result[:, 0] += above - below
            result[:, -1] += (above + below) * ROUND_UP
        return result

    def _generator_products(self, left: Array, right: Array) -> Array:
        """Return half of how far the products of two generators reach above 0, and half of how far below.

        That uses 4ab = (a + b)² − (a − b)², after a and b are scaled to the same size. So a square is never negative.
        """
        both = np.array([left.take(self._generators, -1), right.take(self._generators, -1)])
        sizes = abs(both).sum(-1) + TINY_LENGTH
        both /= sizes[..., None]
        a, b = both
        radii = abs(np.array([a + b, a - b])).sum(-1)
        return (radii * radii * (sizes[0] * sizes[1])).sum(-1) / 8


def _row_runs(basis: Basis, count: int) -> list[tuple[slice, int]]:
    """Divide the terms into runs, each with the number of first terms by which it must be multiplied.

    A term of a higher degree has fewer partners within the degree. All terms of a run take as many as its first, and a
    run ends when that wastes too many products.
    """
    partners = basis.partners
    starts = [0]
    waste = 0
    for row in range(1, len(partners)):
        waste += (partners[starts[-1]] - partners[row]) * count
        if waste > HEURISTICS.wasted_products and partners[row] < partners[row - 1]:
            starts.append(row)
            waste = 0
    ends = [*starts[1:], len(partners)]
    return [(slice(start, end), int(partners[start])) for start, end in zip(starts, ends, strict=True)]
