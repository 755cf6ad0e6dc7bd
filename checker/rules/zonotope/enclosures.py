"""An *enclosure* holds a batch of sets throughout a step. It has a zonotope at each of some points in time.

Between two points the states are on a chord from one zonotope to the next, with the same ξ at both ends. The width of
a linear function is convex along a chord, so it is greatest at one of the points.
"""

from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import UNIT, Array, Interval, total, up
from .sets import Zonotopes, diagonal, size

SWEEP = 1  # the column of τ, which runs from −1 to 1 over the step


class Enclosure(NamedTuple):
    """The columns of `sets` are the centre, τ, an offset of the centre at each point, the generators at each, and more.

    Each further column counts at each point by its `shares`, and any beyond those count wholly. So does the box. The
    rows are the states and the time, or any linear functions of those.
    """

    sets: Zonotopes
    taus: Array  # of the points
    generators: int  # at each point. The first are those of ξ
    shares: Array  # [column, point], from 0 to 1
    ball: int = 0  # the first so many entries of ξ are in the unit ball

    @staticmethod
    def through(path: Array, points: Array, effects: Array, shares: Array, box: Array) -> "Enclosure":
        """The result has the matrices [set, point, row, column] at those points from 0 to 1, and the `effects`."""
        count, _, rows, width = path.shape
        taus = 2 * points - 1
        centres = path[..., 0].swapaxes(1, 2)
        middle = (centres[..., :1] + centres[..., -1:]) / 2
        sweep = centres[..., -1:] - middle
        offsets = Interval(centres) - Interval(middle) - Interval(sweep) * Interval(taus)
        generators = path[..., 1:].swapaxes(1, 2).reshape(count, rows, -1)
        parts = [middle, sweep, offsets.mid, generators, effects, diagonal(up(box + offsets.rad.max(2)))]
        own = np.eye(len(points)).repeat(width - 1, 0)
        all_shares = np.vstack([np.zeros((SWEEP + 1 + len(points), len(points))), own, shares])
        return Enclosure(Zonotopes(np.concatenate(parts, 2), np.zeros(box.shape)), taus, width - 1, all_shares)

    @staticmethod
    def at_rest(sets: Zonotopes, ball: int = 0) -> "Enclosure":
        """The result is just those sets."""
        still = Enclosure.through(sets.matrix[:, None], np.zeros(1), sets.matrix[..., :0], np.zeros((0, 1)), sets.box)
        return still._replace(ball=ball)

    @property
    def offsets(self) -> Array:
        """These are the offsets […, point]."""
        return self.sets.matrix[..., SWEEP + 1 : SWEEP + 1 + len(self.taus)]

    def leading(self, axes: int) -> Array:
        """The result has the columns [point, axis] of the first so many generators."""
        return SWEEP + 1 + len(self.taus) + self.generators * np.arange(len(self.taus))[:, None] + np.arange(axes)

    def with_sets(self, sets: Zonotopes) -> "Enclosure":
        """The result has other rows over the same columns, and perhaps further columns."""
        return self._replace(sets=sets)

    def plus_leading(self, amounts: Interval) -> "Enclosure":
        """The result has the amounts […, point, axis] added to the columns of ξ."""
        columns = self.leading(amounts.shape[-1])
        sums = Interval(self.sets.matrix[..., columns]) + amounts
        matrix = self.sets.matrix.copy()
        matrix[..., columns] = sums.mid
        return self.with_sets(Zonotopes(matrix, up(self.sets.box + total(sums.rad).max(-1))))

    def widths(self) -> Array:
        """The result bounds how far each row is from its centre at each point, as […, point]."""
        matrix = self.sets.matrix
        shares = np.ones((self.sets.width, len(self.taus)))
        shares[: len(self.shares)] = self.shares
        radii = self.sets.box[..., None]
        if self.ball:
            shares[self.leading(self.ball)] = 0
            radii = radii + Interval(matrix[..., self.leading(self.ball)]).length()
        sums = abs(matrix).reshape(-1, len(shares)) @ shares
        return up(sums.reshape(*matrix.shape[:-1], len(self.taus)) + radii, len(shares) + 3)

    def width(self) -> Array:
        """The result bounds how far each row gets from centre + τ·sweep."""
        return up((self.widths() + abs(self.offsets)).max(-1))

    def at_points(self) -> Zonotopes:
        """The result has the zonotopes [set, point] of a batch, for a caller that wants to bound other functions."""
        matrix = self.sets.matrix
        first = SWEEP + 1 + len(self.taus)
        last = first + len(self.taus) * self.generators
        shares = np.ones((self.sets.width, len(self.taus)))
        shares[: len(self.shares)] = self.shares
        centres = (
            Interval(matrix[..., :1])
            + Interval(matrix[..., SWEEP, None]) * Interval(self.taus)
            + Interval(self.offsets)
        )
        own = Interval(matrix[..., first:last].reshape(*centres.shape, self.generators))
        further = Interval(matrix[:, :, None, last:]) * Interval(shares[last:].T)
        return Zonotopes.of(Interval.join([centres[..., None], own, further]).swap(1, 2)).widened(
            self.sets.box[:, None]
        )

    def range(self) -> Interval:
        """The result holds the values of each row throughout the step."""
        matrix = self.sets.matrix
        centres = matrix[..., :1] + matrix[..., SWEEP, None] * self.taus + self.offsets
        rounding = 4 * UNIT * size(matrix[..., : SWEEP + 1 + len(self.taus)])
        at_points = Interval(centres, up(self.widths() + rounding[..., None]))
        return Interval.between(at_points.low.min(-1), at_points.high.max(-1))
