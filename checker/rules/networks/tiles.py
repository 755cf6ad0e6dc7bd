"""Where one pass does not confirm a claim about a network, its arguments are divided into *tiles*, each with a pass.

The arguments are u = origin + frame·w, and a tile is a box of w. Any frame is sound. This one makes the set of w about
round, so that few tiles cover it.
"""

from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval, below, up
from ...cost.work import CALL, ENTRY, Meter
from ..zonotope.enclosures import Enclosure
from ..zonotope.programs import Layer
from ..zonotope.sets import Zonotopes, diagonal
from .bounds import ENTRIES_AT_ONCE, residuals

LEVELS = 3  # of division
HALVINGS = 4  # in each level
LEAST_SPREAD = 1e-6  # is added to the diagonal of a Gram matrix with the trace 1
DIVISION_CALLS = 60  # operations on intervals for one division


class Claim(NamedTuple):
    """The entries of a call, less the slopes [set, entry, argument] times its arguments, are near the offsets."""

    slopes: Array
    offsets: Array
    errors: Array

    def doubts(self, owners: Array, bounds: Interval) -> Array:
        """The result tells which sides [tile, entry, low or high] such bounds, on tiles of those sets, leave open."""
        gap = bounds - Interval(self.offsets[owners])
        return ~below(np.stack([-gap.low, gap.high], 2), self.errors[owners, :, None])


class Tiles(NamedTuple):
    """Each tile has the index of its set, its box of w, and the sides of the claim that are still open on it."""

    owners: Array
    boxes: Interval
    doubts: Array

    def at(self, chosen: Array | slice) -> "Tiles":
        """The result has those tiles."""
        return Tiles(self.owners[chosen], self.boxes[chosen], self.doubts[chosen])


def faults(call: Layer, arguments: Enclosure, claim: Claim, meter: Meter) -> Array:
    """The result tells for which entries [set, entry] the claim is not confirmed. Only a call with scales has tiles."""
    assert call.network is not None
    owners = np.arange(len(claim.slopes))
    doubts = claim.doubts(owners, residuals(call.network, call.entries, arguments, claim.slopes, meter))
    if call.scales is not None and doubts.any():
        tiling = Tiling(call, arguments, claim, meter)
        tiling.confirm(Tiles(owners, tiling.w.range(), doubts), LEVELS)
        doubts[~tiling.has_failed] = False
    return np.asarray(doubts.any(2))


class Tiling:
    """A tiling divides a batch of sets of arguments. `has_failed` tells in which a smallest tile is not confirmed."""

    def __init__(self, call: Layer, arguments: Enclosure, claim: Claim, meter: Meter) -> None:
        assert call.network is not None and call.scales is not None
        self.network = call.network
        self.entries = call.entries
        self.claim = claim
        self.meter = meter
        self.has_failed = np.zeros(len(claim.slopes), bool)
        centres = Interval(arguments.sets.matrix[..., 0])
        offsets = arguments.sets.shifted(-centres)
        factor = shape_factor(call.scales[:, None] * offsets.matrix)
        self.lengths = np.linalg.norm(factor, axis=1)  # of the axes of w, to choose which one is halved
        self.frame = Interval(factor / call.scales[:, None])
        inverse = Interval(np.linalg.inv(factor) * call.scales)
        self.w = arguments.with_sets(offsets.mapped(inverse))
        missed = Interval(np.eye(len(call.scales))) - self.frame @ inverse
        self.origin = centres + arguments.with_sets(offsets.mapped(missed)).range()

    def confirm(self, tiles: Tiles, levels: int) -> None:
        """What is open on a tile must be confirmed on its parts, up to so many levels down."""
        tiles = tiles.at(np.flatnonzero(tiles.doubts.any((1, 2))))
        if not levels:
            self.has_failed[tiles.owners] = True
            return
        entries = 2**HALVINGS * (self.w.sets.matrix[0].size + 8 * self.claim.slopes[0].size)
        at_once = 1 + ENTRIES_AT_ONCE // entries
        for first in range(0, len(tiles.owners), at_once):
            parts = tiles.at(slice(first, first + at_once))
            parts = parts.at(~self.has_failed[parts.owners])
            self.meter.charge(DIVISION_CALLS * CALL + ENTRY * entries * len(parts.owners))
            for _ in range(HALVINGS):
                parts = self.halved(parts)
            parts = parts.at(~self.are_outside(parts))
            if len(parts.owners):
                self.confirm(self.bounded(parts), levels - 1)

    def halved(self, tiles: Tiles) -> Tiles:
        """The result has both halves of each tile, across its longest side."""
        radii = tiles.boxes.rad
        is_longest = np.arange(radii.shape[1]) == (self.lengths[tiles.owners] * radii).argmax(1)[:, None]
        step = np.where(is_longest, radii / 2, 0)
        halves = [(Interval(tiles.boxes.mid) + Interval(shift)).widen(up(radii - step)) for shift in (-step, step)]
        return Tiles(np.tile(tiles.owners, 2), Interval.join(halves, 0), np.tile(tiles.doubts, (2, 1, 1)))

    def are_outside(self, tiles: Tiles) -> Array:
        """The result tells which tiles are beyond their set in the direction of their own middle."""
        direction = Interval(tiles.boxes.mid[:, None])
        own = Zonotopes(*(part[tiles.owners] for part in self.w.sets))
        of_set = self.w.with_sets(own.mapped(direction)).range()
        of_tile = (direction @ tiles.boxes[..., None])[..., 0]
        return below(of_set.high, of_tile.low)[:, 0]

    def bounded(self, tiles: Tiles) -> Tiles:
        """The result has only the doubts that the tiles' own passes leave."""
        box = np.concatenate([tiles.boxes.mid[..., None], diagonal(tiles.boxes.rad)], 2)
        sets = Zonotopes.of(self.frame[tiles.owners] @ Interval(box)).shifted(self.origin[tiles.owners])
        slopes = self.claim.slopes[tiles.owners]
        own = residuals(self.network, self.entries, Enclosure.at_rest(sets), slopes, self.meter)
        return tiles._replace(doubts=tiles.doubts & self.claim.doubts(tiles.owners, own))


def shape_factor(matrix: Array) -> Array:
    """The result is an invertible matrix for each set, which maps a ball to about the shape of its columns."""
    gram = matrix @ matrix.swapaxes(1, 2)
    trace = np.trace(gram, axis1=1, axis2=2)[:, None, None]
    return np.linalg.cholesky(np.nan_to_num(gram / (trace + 1e-200)) + LEAST_SPREAD * np.eye(gram.shape[1]))
