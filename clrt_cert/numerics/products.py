"""Truncated products of polynomials, with a bound on all that is dropped or rounded. This is the innermost loop.

A polynomial is a row of coefficients followed by an error bound, as in a Taylor model. The product of two keeps the
monomials of the basis, and puts the rest into the error. Summing the dropped pairs one by one would cost more than the
product. So the terms are put in *classes*, such that the products of two classes are all kept or all dropped, and each
operand carries the 1-norm of each class. The error is then bilinear in the operands, just like the coefficients, and a
few matrix products give tables of all pairs, from which both are summed.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .balls import Array
from .heuristics import HEURISTICS
from .margins import ROUND_UP, TINY_LENGTH
from .monomials import Basis

UNNEEDED = -1


class _Classes(NamedTuple):
    members: Array  # [term, class]: 1 where the term belongs to the class
    is_dropped: Array  # [class, class]: whether their products go into the error


class _Block(NamedTuple):
    """These entries of the left operand are multiplied with those of the right, which gives a table."""

    rows: slice
    columns: slice
    targets: Array  # [row, column]: the entry of the result to which each product belongs, or UNNEEDED


class _Plan(NamedTuple):
    """The tables of the blocks follow one another in a list of pairs."""

    blocks: list[_Block]
    sources: Array  # the pairs that are needed, in the order of their targets
    starts: Array  # where those of each target begin


@lru_cache(maxsize=32)
def _classes_of(basis: Basis) -> _Classes:
    is_generator = np.bincount(basis.generators, minlength=basis.size)
    labels = np.column_stack([basis.grade, basis.exponents @ basis.is_linear_axis, is_generator])
    _, first_terms, class_of = np.unique(labels @ [4, 2, 1], return_index=True, return_inverse=True)
    distinct = labels[first_terms]
    grade, linear_factors, generators = np.moveaxis(distinct[:, None] + distinct, -1, 0)  # of each product
    is_unlisted = (grade > basis.shape.degree) | (linear_factors > 1)
    # The products of two generators have a sharper bound of their own.
    return _Classes(np.eye(len(distinct))[class_of], is_unlisted & (generators < 2))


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
        self._generators = basis.generators
        self._ones = np.ones(len(basis.generators))  # a product with these is quicker than a sum

        self._to_norms = np.zeros((size + 1, class_count + 1))
        self._to_norms[:size, :class_count] = classes.members
        self._to_norms[:size, class_count] = rounding
        self._to_norms[size, class_count] = 1

        blocks, self._sources, self._starts = _plan_for(basis, count)
        self._pairs = np.empty((count, sum(block.targets.size for block in blocks)))
        self._tables = []
        start = 0
        for rows, columns, targets in blocks:
            table = self._pairs[:, start : start + targets.size].reshape(count, *targets.shape)
            self._tables.append((rows, columns, table))
            start += targets.size

    def operands(self, polynomials: Array) -> Array:
        """Turn polynomials [row, term or error] into operands [row, entry]."""
        return np.concatenate((polynomials[:, :-1], abs(polynomials).dot(self._to_norms)), 1)

    def dot(self, left: Array, right: Array) -> Array:
        """Return the polynomials Σₖ left[i, k]·right[i, k] as [i, term or error], for operands [i, k, entry]."""
        transposed = left.swapaxes(1, 2)
        multiply = np.multiply if right.shape[1] == 1 else np.matmul
        for rows, columns, table in self._tables:
            multiply(transposed[:, rows], right[:, :, columns], out=table)
        # The mode only spares a test of each index.
        result = np.add.reduceat(self._pairs.take(self._sources, 1, mode="wrap"), self._starts, 1)
        if self._generators.size:
            above, below = self._generator_products(left, right)
            result[:, 0] += above - below
            result[:, -1] += (above + below) * ROUND_UP
        return result

    def _generator_products(self, left: Array, right: Array) -> Array:
        """Return half of how far the products of two generators reach above 0, and half of how far below.

        That uses 4ab = (a + b)² − (a − b)², after a and b are scaled to the same size. So a square is never negative.
        """
        a = left.take(self._generators, -1)
        b = right.take(self._generators, -1)
        a_sizes = abs(a) @ self._ones + TINY_LENGTH
        b_sizes = abs(b) @ self._ones + TINY_LENGTH
        a /= a_sizes[..., None]
        b /= b_sizes[..., None]
        radii = abs(np.array([a + b, a - b])) @ self._ones
        return np.vecdot(radii * radii, a_sizes * b_sizes) / 8


@lru_cache(maxsize=32)
def _plan_for(basis: Basis, count: int) -> _Plan:
    blocks = _blocks_for(basis, count)
    targets = np.concatenate([block.targets.ravel() for block in blocks])
    needed = np.flatnonzero(targets != UNNEEDED)
    sources = needed[targets[needed].argsort(kind="stable")]
    return _Plan(blocks, sources, targets[sources].searchsorted(np.arange(basis.size + 1)))


def _blocks_for(basis: Basis, count: int) -> list[_Block]:
    """A result has an entry for each term, and then one for the error."""
    size = error = basis.size
    blocks = []
    for rows, columns in _row_runs(basis, count):
        indices = basis.products(rows, columns)
        blocks.append(_Block(rows, slice(0, columns), np.where(indices < size, indices, UNNEEDED).astype(np.int16)))
    is_dropped = _classes_of(basis).is_dropped
    of_norms = np.full(np.add(is_dropped.shape, 1), error, np.int16)
    of_norms[:-1, :-1][~is_dropped] = UNNEEDED
    if len(blocks) > 1:
        return [*blocks, _Block(slice(size, None), slice(size, None), of_norms)]
    whole = np.full(np.add(of_norms.shape, size), UNNEEDED, np.int16)  # one product is quicker than two small ones
    whole[:size, :size] = blocks[0].targets
    whole[size:, size:] = of_norms
    return [_Block(slice(None), slice(None), whole)]


def _row_runs(basis: Basis, count: int) -> list[tuple[slice, int]]:
    """Divide the terms into runs, each with the number of first terms by which it must be multiplied.

    A term of a higher degree has fewer partners within the degree. All terms of a run take as many as its first, and a
    run ends when that wastes too many products.
    """
    partners = basis.partners.tolist()
    starts = [0]
    waste = 0
    for row in range(1, len(partners)):
        waste += (partners[starts[-1]] - partners[row]) * count
        if waste > HEURISTICS.wasted_products and partners[row] < partners[row - 1]:
            starts.append(row)
            waste = 0
    ends = [*starts[1:], len(partners)]
    return [(slice(start, end), partners[start]) for start, end in zip(starts, ends, strict=True)]
