"""Many polynomials, each on a cell of its own, are divided together here."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from clrt_checker.api import (
    HALVES,
    LOWER_FACE,
    Array,
    Interval,
    Monomials,
    Move,
    fall_from_face,
    leaf_bound,
    lowered,
    total,
)

from .heuristics import BOUNDS

NARROWEST = 2.0**-30  # of a cell along one axis, so that its numbers stay exact
UNIT_BALL = 1 + 1e-9  # a point whose squared length in floats is above this is surely outside the unit ball


@dataclass(frozen=True)
class Cells:
    """Polynomial p[i] is written in a ξ that runs over the cube, as the original ξ runs over box[i]."""

    monomials: Monomials
    p: Interval  # [cell, row, term]
    box: Interval  # [cell, axis]
    owner: Array  # for each cell, the index of the polynomial that it is a part of

    @staticmethod
    def whole(monomials: Monomials, p: Interval) -> Cells:
        """The result has each polynomial on its whole domain."""
        count = p.shape[0]
        return Cells(monomials, p, Interval.within(np.ones((count, monomials.axes))), np.arange(count))

    @staticmethod
    def join(parts: list[Cells]) -> Cells:
        """The result has the cells of all those, which have the same monomials."""
        p = Interval.join([part.p for part in parts], 0)
        box = Interval.join([part.box for part in parts], 0)
        return Cells(parts[0].monomials, p, box, np.concatenate([part.owner for part in parts]))

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, chosen: Array) -> Cells:
        return Cells(self.monomials, self.p[chosen], self.box[chosen], self.owner[chosen])

    @property
    def divisible(self) -> Array:
        """Entry [cell, axis] tells whether the cell may still be halved along that axis."""
        return self.box.rad > NARROWEST

    def halved(self, axes: Array) -> Cells:
        """The result has the halves of each cell along its own axis, without those that miss the ball."""
        parts = []
        for axis in np.unique(axes).tolist():
            parents = self[axes == axis]
            for move in HALVES:
                box = parents.box.copy()
                box.mid[:, axis] += move.offset * box.rad[:, axis]
                box.rad[:, axis] *= move.scale
                parts.append(replace(parents, p=_substituted(self.monomials, parents.p, axis, move), box=box))
        halves = Cells.join(parts)
        if not self.monomials.ball:
            return halves
        gaps = np.maximum(0, abs(halves.box.mid) - halves.box.rad)[:, self.monomials.ball]
        return halves[np.square(gaps).sum(1) <= UNIT_BALL]

    def pass_to_faces(self, chosen: Array, axis: int, upper: Array) -> None:
        """This replaces each chosen polynomial by a lower bound that is free of that axis, which is none of the ball's.

        The polynomials must be fixed ones, as `beneath` gives. An upper face is the lower one of the mirror image.
        """
        p = self.p[chosen, 0]
        is_odd = self.monomials.exponents[:, axis] % 2 == 1
        p.mid[np.ix_(upper, is_odd)] *= -1
        fall = fall_from_face(p, self.monomials, axis, LOWER_FACE)
        self.p[chosen, 0] = lowered(_substituted(self.monomials, p, axis, LOWER_FACE), fall)
        self.box.mid[chosen, axis] += np.where(upper, 1, -1) * self.box.rad[chosen, axis]
        self.box.rad[chosen, axis] = 0


@dataclass(frozen=True)
class BoundedRows:
    """These are polynomials [cell, row, term] with bounds [cell, row], which are NaN where a row may be undefined."""

    p: Interval
    low: Array
    high: Array

    @staticmethod
    def of(p: Interval, monomials: Monomials, box: Interval) -> BoundedRows:
        """The result bounds each row term by term, on the cell that `box` gives."""
        if not monomials.ball:
            ranges = monomials.range(p)
            return BoundedRows(p, ranges.low, ranges.high)
        return BoundedRows(p, lower_bounds(p, monomials, box), -lower_bounds(-p, monomials, box))

    def __getitem__(self, chosen: Array) -> BoundedRows:
        return BoundedRows(self.p[chosen], self.low[chosen], self.high[chosen])

    def joined(self, other: BoundedRows) -> BoundedRows:
        """The result has these cells, and then the other's."""
        p = Interval.join([self.p, other.p], 0)
        return BoundedRows(p, np.vstack([self.low, other.low]), np.vstack([self.high, other.high]))

    def within(self, ranges: Interval) -> BoundedRows:
        """The result has the sharper of these bounds and those ranges of the same rows."""
        return BoundedRows(self.p, np.fmax(self.low, ranges.low), np.fmin(self.high, ranges.high))


def lower_bounds(p: Interval, monomials: Monomials, box: Interval) -> Array:
    """The result bounds the polynomials [cell, row, term] from below, each on its cell."""
    cells, rows, size = p.shape
    boxes = box[np.arange(cells).repeat(rows)]
    return leaf_bound(p.reshape(cells * rows, size), monomials, boxes).reshape(cells, rows)


def beneath(p: Interval) -> Interval:
    """The result has, for each row, one fixed polynomial that is below all that the row encloses."""
    return lowered(Interval(p.mid), total(p.rad))


def without_terms(p: Interval, is_dropped: Array) -> Interval:
    """The result lacks those terms. No monomial exceeds 1 in size, so their coefficients widen the constant."""
    result = p[..., ~is_dropped]
    result[..., 0] = result[..., 0].widen(total(p[..., is_dropped].magnitude))
    return result


def _substituted(monomials: Monomials, p: Interval, axis: int, move: Move) -> Interval:
    if monomials.size > BOUNDS.dense_substitution_terms:
        return monomials.substitute(p, axis, *move)
    return (p.reshape(-1, monomials.size) @ _substitution_matrix(monomials, axis, move)).reshape(*p.shape)


@lru_cache(maxsize=64)
def _substitution_matrix(monomials: Monomials, axis: int, move: Move) -> Interval:
    return monomials.substitute(Interval(np.eye(monomials.size)), axis, *move)
