"""An enclosure holds a batch of sets throughout a step. It has a zonotope at each of some points in time.

Between two points the set is within the chord from one zonotope to the next. The width of a linear function is convex
along a chord, so it is greatest at one of the points.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from .sets import Zonotopes, diagonal, length

SWEEP = 1  # the column of τ, which runs from −1 to 1 over the step


class Columns:
    """The columns are the centre, τ, an offset of the centre at each point, the generators at each, and some more.

    `taus` are the points, at each of which there are so many generators. `shares` [column, point] say how much of each
    further column belongs to each point. Any columns beyond those belong to all. The first `ball` entries of ξ are in
    the unit ball.
    """

    def __init__(self, taus: Array, generators: int, shares: Array, ball: int = 0) -> None:
        self.ball = ball
        self.taus = taus
        self.generators = generators
        self.shares = shares
        self.offsets = slice(SWEEP + 1, SWEEP + 1 + len(taus))

    def leading(self, values: Array, axes: int) -> Array:
        """Return a view […, point, axis] of the columns of ξ."""
        first = self.offsets.stop
        own = values[..., first : first + len(self.taus) * self.generators]
        return own.reshape(*own.shape[:-1], len(self.taus), self.generators)[..., :axes]

    def widths(self, values: Array) -> Array:
        """Return the half-widths […, point] of linear functions with those coefficients, around their centres."""
        weights = self._weights
        if values.shape[-1] > len(weights):
            weights = self._weights = np.vstack([weights, np.ones((values.shape[-1] - len(weights), len(self.taus)))])
        flat = abs(values).reshape(-1, values.shape[-1]) @ weights[: values.shape[-1]]
        widths = flat.reshape(*values.shape[:-1], len(self.taus))
        return widths + length(self.leading(values, self.ball)) if self.ball else widths

    def width(self, values: Array) -> Array:
        """Return how far such functions get from the chord of their centres."""
        return _greatest(self.widths(values) + abs(values[..., self.offsets]))

    def range(self, values: Array) -> tuple[Array, Array]:
        """Return their least and their greatest values."""
        widths = self.widths(values)
        centres = values[..., :1] + values[..., SWEEP, None] * self.taus + values[..., self.offsets]
        return -_greatest(widths - centres), _greatest(widths + centres)

    @cached_property
    def _weights(self) -> Array:
        points = len(self.taus)
        own = np.eye(points)[:, None] * (np.arange(self.generators) >= self.ball)[:, None]
        return np.vstack([np.zeros((self.offsets.stop, points)), own.reshape(-1, points), self.shares])


class Enclosure(NamedTuple):
    """An enclosure has a matrix [set, …, column] over such columns."""

    matrix: Array
    columns: Columns

    def on_ball(self, ball: int) -> Enclosure:
        """Return the part of the enclosure in which the first so many entries of ξ are in the unit ball."""
        own = self.columns
        return self._replace(columns=Columns(own.taus, own.generators, own.shares, ball)) if ball else self

    @staticmethod
    def through(path: Array, points: Array, effects: Array, shares: Array, box: Array) -> Enclosure:
        """Return the enclosure of the matrices [set, point, state, column] at those points of a step, from 0 to 1.

        The `effects` are further generators, which count at each point by their shares. The box counts at all.
        """
        count, _, rows, width = path.shape
        taus = 2 * points - 1
        centres = path[..., 0].swapaxes(1, 2)
        middle = (centres[..., :1] + centres[..., -1:]) / 2
        sweep = centres[..., -1:] - middle
        generators = path[..., 1:].swapaxes(1, 2).reshape(count, rows, -1)
        parts = [middle, sweep, centres - middle - sweep * taus, generators, effects, diagonal(box)]
        return Enclosure(np.concatenate(parts, 2), Columns(taus, width - 1, shares))

    @staticmethod
    def at_rest(sets: Zonotopes) -> Enclosure:
        """Return the enclosure that is just those sets."""
        return Enclosure.through(sets.matrix[:, None], np.zeros(1), sets.matrix[:, :, :0], np.zeros((0, 1)), sets.box)


def _greatest(values: Array) -> Array:
    """This is the maximum along a short last axis, for which numpy's own is slow."""
    return np.asarray(np.ascontiguousarray(np.moveaxis(values, -1, 0)).max(0))
