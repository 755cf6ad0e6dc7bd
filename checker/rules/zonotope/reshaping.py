"""These functions give a set another shape between two steps: fewer generators, a cut, or one set for several.

Any hints will do, as all that they leave over goes into the box. So none of these can fail.
"""

from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval, total, up
from ...arithmetic.linear import guess_inverse, identity
from .sets import Zonotopes, diagonal, size

RIDGE = 1e-5  # keeps the weights of two nearly parallel partners finite


class Pairs(NamedTuple):
    """Each `removed` column [set, place] has two `partners` [set, place, first or second] among the `kept` ones."""

    kept: Array
    removed: Array
    partners: Array  # as places in `kept`


class Frames(NamedTuple):
    """The columns of a frame are the edges of a parallelotope, which extends only in those rows of a set."""

    rows: list[int]
    matrices: Array  # [set, one of those rows, edge]

    def edges(self, rows: int) -> Interval:
        """The result has the edges in all of so many rows."""
        edges = Interval.zeros(len(self.matrices), rows, len(self.rows))
        edges.mid[:, self.rows] = self.matrices
        return edges

    def coordinates(self, columns: Interval) -> tuple[Array, Array]:
        """The result has coordinates C, and a box that holds (columns − edges·C)·w for all w in the unit cube."""
        coordinates = guess_inverse(self.matrices) @ columns.mid[:, self.rows]
        return coordinates, total((columns - self.edges(columns.shape[1]) @ Interval(coordinates)).magnitude)


def reduced(sets: Zonotopes, head: int, pairs: Pairs, frames: Frames) -> Zonotopes:
    """The result has the first `head` columns, the kept ones, and the edges of a parallelotope.

    No other may be left out.

    A kept column grows by the sum of its weights. What the weights leave of the removed ones goes into the
    parallelotope.
    """
    each = np.arange(len(sets.matrix))[:, None]
    kept, removed = (Interval(sets.matrix[each, :, columns].swapaxes(1, 2)) for columns in pairs[:2])
    mixing = best_weights(kept.mid, removed.mid, pairs.partners, frames)
    coordinates, box = frames.coordinates(removed - kept @ Interval(mixing))
    grown = kept * Interval(up(1 + size(mixing))[:, None])
    edges = frames.edges(kept.shape[1]) * Interval(size(coordinates)[:, None])
    return Zonotopes.of(Interval.join([Interval(sets.matrix[..., :head]), grown, edges])).widened(up(sets.box + box))


def best_weights(kept: Array, removed: Array, partners: Array, frames: Frames) -> Array:
    """The result is unproved: the weights [set, kept, removed] that fit each column to its partners, in the frame.

    They are not hints, because the difference between two programs' roundings would then grow in each reduction.
    """
    each = np.arange(len(kept))[:, None]
    inverses = guess_inverse(frames.matrices)
    own, others = ((inverses @ columns[:, frames.rows]).swapaxes(1, 2) for columns in (removed, kept))
    lengths = np.sqrt((others * others).sum(2)) + 1e-100
    first, second = (others[each, side] / lengths[each, side, None] for side in np.moveaxis(partners, 2, 0))
    cosine = (first * second).sum(2)
    along_first = (first * own).sum(2)
    of_second = ((second * own).sum(2) - cosine * along_first) / (1 + RIDGE - cosine**2)
    weights = np.zeros((*lengths.shape, own.shape[1]))
    places = np.arange(own.shape[1])
    weights[each, partners[..., 0], places] = along_first - cosine * of_second
    weights[each, partners[..., 1], places] += of_second
    return np.asarray(weights / lengths[..., None])


def merged(members: Zonotopes, common: int, frame: Frames) -> Zonotopes:
    """The result holds each member of the batch. Its first columns are the mean of the first and the last member's."""
    mean = (members.matrix[0, :, :common] + members.matrix[-1, :, :common]) / 2
    rest = Interval(np.concatenate([members.matrix, diagonal(members.box)], 2))
    rest[..., :common] = rest[..., :common] - Interval(mean)
    coordinates, boxes = frame.coordinates(rest)
    edges = frame.edges(len(mean))[0]
    spans = Interval(coordinates[..., 0], size(coordinates[..., 1:]))
    span = Interval.between(spans.low.min(0), spans.high.max(0))
    columns = Interval.join([Interval(mean), edges * Interval(span.rad)])
    return Zonotopes.of(columns).shifted((edges * Interval(span.mid)).sum()).widened(boxes.max(0))


def cut(sets: Zonotopes, widths: Array, slopes: Interval, values: Interval, directions: Array) -> Zonotopes:
    """The result holds each state x for which slopes·x is within `values`. It has one more generator.

    That is because x = (I − direction·slopes)·x + direction·(slopes·x), for any direction.
    """
    along = Interval(directions)
    image = sets.mapped(identity(directions.shape[1]) - along[:, :, None] * slopes[:, None, :])
    generator = Zonotopes.of((along * Interval(values.rad[:, None]))[..., None])
    return image.shifted(along * Interval(values.mid[:, None])).extended(generator, widths)
