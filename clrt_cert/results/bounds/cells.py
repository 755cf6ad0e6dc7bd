"""Many polynomials, each on a cell of its own, which are divided together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from clrt_checker.arithmetic.interval import Array, Interval, total
from clrt_checker.arithmetic.monomials import Monomials
from clrt_checker.arithmetic.trees import HALVES, LOWER_FACE, Move, fall_from_face, lowered

DENSE_TERMS = 300  # up to here, a substitution is fastest as a matrix
NARROWEST = 2.0**-30  # of a cell along one axis, so that its numbers stay exact


@dataclass(frozen=True)
class Cells:
    """p[i] is written in a ξ that runs over the cube, as the original one runs over box[i]."""

    monomials: Monomials
    p: Interval  # [cell, row, term]
    box: Interval  # [cell, axis]
    owner: Array  # for each cell, the polynomial that it is a part of

    @staticmethod
    def whole(monomials: Monomials, p: Interval) -> Cells:
        return Cells(monomials, p, Interval.within(np.ones((len(p.mid), monomials.axes))), np.arange(len(p.mid)))

    @staticmethod
    def join(parts: list[Cells]) -> Cells:
        p, box = Interval.join([part.p for part in parts], 0), Interval.join([part.box for part in parts], 0)
        return Cells(parts[0].monomials, p, box, np.concatenate([part.owner for part in parts]))

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, chosen: Array) -> Cells:
        return Cells(self.monomials, self.p[chosen], self.box[chosen], self.owner[chosen])

    @property
    def divisible(self) -> Array:
        """[cell, axis]"""
        return self.box.rad > NARROWEST

    def halved(self, axes: Array) -> Cells:
        """The halves of each cell along its own axis, without those that miss the ball."""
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
        return halves[np.square(gaps).sum(1) <= 1 + 1e-9]

    def pass_to_faces(self, chosen: Array, axis: int, upper: Array) -> None:
        """In place: a lower bound of each chosen polynomial that is free of that axis, which is none of the ball's.

        The polynomials must be fixed ones, as `beneath` gives. An upper face is the lower one of the mirror image.
        """
        p = self.p[chosen, 0]
        p.mid[np.ix_(upper, self.monomials.exponents[:, axis] % 2 == 1)] *= -1
        fall = fall_from_face(p, self.monomials, axis, LOWER_FACE)
        self.p[chosen, 0] = lowered(_substituted(self.monomials, p, axis, LOWER_FACE), fall)
        self.box.mid[chosen, axis] += np.where(upper, 1, -1) * self.box.rad[chosen, axis]
        self.box.rad[chosen, axis] = 0


def beneath(p: Interval) -> Interval:
    """For each row, one fixed polynomial that is below all that the row encloses."""
    return lowered(Interval(p.mid), total(p.rad))


def _substituted(monomials: Monomials, p: Interval, axis: int, move: Move) -> Interval:
    if monomials.size > DENSE_TERMS:
        return monomials.substitute(p, axis, *move)
    return (p.reshape(-1, monomials.size) @ _matrix(monomials, axis, move)).reshape(*p.shape)


@lru_cache(maxsize=64)
def _matrix(monomials: Monomials, axis: int, move: Move) -> Interval:
    return monomials.substitute(Interval(np.eye(monomials.size)), axis, *move)
