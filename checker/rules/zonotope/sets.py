"""These are zonotopes in binary64. Each operation moves all that it loses to rounding into the box."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import UNIT, Array, Interval, summation_error, total, up


class Zonotopes(NamedTuple):
    """These are the sets matrix·(1, w) ± box, for all w in the unit cube. Any leading axes list several sets.

    Column 0 is the centre, and the others are the *generators*. No method but `range` treats the centre differently.
    """

    matrix: Array  # […, row, column]
    box: Array  # […, row]

    @staticmethod
    def of(columns: Interval) -> "Zonotopes":
        """The result holds the set of each matrix within the intervals, with the same w."""
        return Zonotopes(columns.mid, total(columns.rad))

    @staticmethod
    def stacked(sets: Sequence["Zonotopes"]) -> "Zonotopes":
        """The result is a batch of those sets. Zeros pad the narrower matrices."""
        matrix = np.zeros((len(sets), len(sets[0].box), max(one.width for one in sets)))
        for padded, one in zip(matrix, sets, strict=True):
            padded[:, : one.width] = one.matrix
        return Zonotopes(matrix, np.array([one.box for one in sets]))

    def member(self, index: int, width: int) -> "Zonotopes":
        """The result is one set of a batch, whose columns from `width` on must be padding."""
        return Zonotopes(self.matrix[index, :, :width], self.box[index])

    @property
    def width(self) -> int:
        """This is the number of columns."""
        return int(self.matrix.shape[-1])

    @property
    def magnitude(self) -> Array:
        """This bounds the absolute value of each row."""
        return up(size(self.matrix) + self.box)

    @property
    def range(self) -> Interval:
        """This holds the values of each row."""
        return Interval(self.matrix[..., 0], up(size(self.matrix[..., 1:]) + self.box))

    def range_on(self, ball: int) -> Interval:
        """The result does the same, if the entries of w for the first so many generators are in the unit ball."""
        if not ball:
            return self.range
        length = Interval(self.matrix[..., 1 : 1 + ball]).length()
        return Interval(self.matrix[..., 0], up(length + size(self.matrix[..., 1 + ball :]) + self.box))

    def widened(self, amount: Array) -> "Zonotopes":
        """The result has a box that is larger by a non-negative amount."""
        return Zonotopes(self.matrix, up(self.box + amount))

    def mapped(self, linear: Interval) -> "Zonotopes":
        """The result holds the image of each point under each matrix within the intervals, with the same w."""
        loss = up(linear.rad + (summation_error(linear.shape[-1]) + 2 * UNIT) * abs(linear.mid))
        box = up(times(loss, size(self.matrix)) + times(linear.magnitude, self.box))
        return Zonotopes(linear.mid @ self.matrix, box)

    def shifted(self, offset: Interval) -> "Zonotopes":
        """The result has the offset added to its centre."""
        centre = Interval(self.matrix[..., 0]) + offset
        matrix = self.matrix.copy()
        matrix[..., 0] = centre.mid
        return Zonotopes(matrix, up(self.box + centre.rad))

    def extended(self, columns: "Zonotopes", widths: Array) -> "Zonotopes":
        """The result adds those columns as generators to a batch, each after so many columns of its own set."""
        matrix = np.concatenate([self.matrix, np.zeros(columns.matrix.shape)], 2)
        places = widths[:, None] + np.arange(columns.width)
        matrix[np.arange(len(matrix))[:, None], :, places] = columns.matrix.swapaxes(1, 2)
        return Zonotopes(matrix, up(self.box + columns.box))

    def unboxed(self, rows: Array, widths: Array) -> "Zonotopes":
        """The result is the same batch, with one more generator in place of the box of each of those rows."""
        box = self.box.copy()
        box[:, rows] = 0
        columns = Zonotopes(diagonal(self.box)[:, :, rows], np.zeros(box.shape))
        return Zonotopes(self.matrix, box).extended(columns, widths)


def size(array: Array) -> Array:
    """The result bounds the sum of the magnitudes along the last axis."""
    terms = array.shape[-1]
    return up(abs(array) @ np.ones(terms), terms)


def times(matrices: Array, vectors: Array) -> Array:
    """The result bounds each non-negative matrix times its non-negative vector."""
    return up((matrices @ vectors[..., None])[..., 0], vectors.shape[-1] + 1)


def diagonal(vectors: Array) -> Array:
    """The result has a diagonal matrix for each vector. What is not finite spreads along its row."""
    return np.asarray(vectors[..., None] * np.eye(vectors.shape[-1]))


def between(first: Array, second: Array) -> Interval:
    """The result holds both numbers, whichever is the greater."""
    return Interval.between(np.minimum(first, second), np.maximum(first, second))


def meet(first: Interval, second: Interval) -> Interval:
    """The result holds each number that lies in both intervals. One that is lost says nothing."""
    return between(np.fmax(first.low, second.low), np.fmin(first.high, second.high))


def hull(first: Interval, second: Interval) -> Interval:
    """The result holds both intervals."""
    return Interval.between(np.minimum(first.low, second.low), np.maximum(first.high, second.high))


def stacked(intervals: Sequence[Interval], axis: int = 0) -> Interval:
    """The result lists those arrays along a new axis."""
    return Interval(np.stack([one.mid for one in intervals], axis), np.stack([one.rad for one in intervals], axis))
