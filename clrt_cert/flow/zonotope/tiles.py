"""This sharpens the fit of a network on a wide set, by passes through the *tiles* into which the checker divides it.

One pass overstates the error by a factor that grows with the set, often 10. Halving the cells is no remedy where the
inputs have made the set wide.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from . import networks
from .enclosure import Enclosure
from .heuristics import ZONOTOPES
from .program import Call
from .sets import TINY, Zonotopes, as_stored, diagonal, size, times

HALVINGS = 4  # in each level, as in the checker
LEAST_SPREAD = 1e-6  # as in the checker
ROOM = 1.01  # a tile is left out only if the checker surely leaves it out too


class Tiles(NamedTuple):
    """Each tile has the index of its set, its box of w, and bounds [tile, entry] on the residuals."""

    owners: Array
    middles: Array
    radii: Array
    low: Array
    high: Array

    def at(self, chosen: Array) -> Tiles:
        """Return those tiles."""
        return Tiles(*(part[chosen] for part in self))


def fitted(call: Call, arguments: Enclosure, axes: int, has_tiles: bool) -> tuple[networks.Fit, Array]:
    """Return the best fit that is worth its cost, and for each set how many levels of tiles it takes."""
    fit = networks.fitted(call.network, call.entries, arguments, axes)
    levels = np.zeros(len(fit.low), int)
    if call.scales is None or not has_tiles:
        return fit, levels
    spread = np.subtract(*arguments.columns.range(fit.slopes @ arguments.matrix)[::-1])
    negligible = ZONOTOPES.error_for_tiles * spread + ZONOTOPES.least_for_tiles * (1 + abs(fit.low))
    chosen = np.flatnonzero((fit.high - fit.low > negligible).any(1) & np.isfinite(fit.high - fit.low).all(1))
    if chosen.size:
        tiling = _Tiling(call, arguments._replace(matrix=arguments.matrix[chosen]))
        slopes, low, high, own_levels = tiling.fit(None, negligible[chosen])
        gains = ((high - low) / (fit.high - fit.low)[chosen]).mean(1) < ZONOTOPES.gain_of_tiles
        for whole, part in zip((*fit[:3], levels), (slopes, low, high, own_levels), strict=True):
            whole[chosen[gains]] = part[gains]
    return fit, levels


def residuals(call: Call, arguments: Enclosure, slopes: Array, levels: Array) -> tuple[Array, Array]:
    """Return the bounds that a fit with those slopes and levels has on other arguments."""
    _, low, high, _ = networks.fitted(call.network, call.entries, arguments, None, slopes)
    chosen = np.flatnonzero((levels > 0) & np.isfinite(high - low).all(1))
    if chosen.size:
        negligible = np.where(levels[chosen, None] > 1, 0, np.inf)
        tiling = _Tiling(call, arguments._replace(matrix=arguments.matrix[chosen]))
        _, low[chosen], high[chosen], _ = tiling.fit(slopes[chosen], negligible)
    return low, high


class _Tiling:
    """The arguments of each set are its centre plus its frame times w, as in the checker."""

    def __init__(self, call: Call, arguments: Enclosure) -> None:
        assert call.scales is not None
        self.call = call
        self.arguments = arguments
        self.centres = arguments.matrix[..., 0]
        offsets = arguments.matrix.copy()
        offsets[..., 0] = 0
        scaled = call.scales[:, None] * offsets
        gram = scaled @ scaled.swapaxes(1, 2)
        trace = np.trace(gram, axis1=1, axis2=2)[:, None, None]
        factor = np.linalg.cholesky(np.nan_to_num(gram / (trace + 1e-200)) + LEAST_SPREAD * np.eye(len(call.scales)))
        self.lengths = np.linalg.norm(factor, axis=1)
        self.frame = factor / call.scales[:, None]
        self.w = np.linalg.solve(factor, scaled)

    def fit(self, slopes: Array | None, negligible: Array) -> tuple[Array, Array, Array, Array]:
        """Return the slopes, the bounds and the levels. A second level is for the tiles that stand out, if they matter.

        Slopes that are not given are the mean of those of the tiles.
        """
        count = len(self.centres)
        low, high = self.arguments.columns.range(self.w)
        tiles = self._divided(Tiles(np.arange(count), (low + high) / 2, (high - low) / 2, low, high))
        sets, own = self._passes(tiles)
        if slopes is None:
            sums = np.zeros((count, *own.slopes.shape[1:]))
            np.add.at(sums, tiles.owners, own.slopes)
            slopes = as_stored(sums / np.bincount(tiles.owners, minlength=count)[:, None, None])
        _, low, high, _ = networks.fitted(self.call.network, self.call.entries, self.arguments, None, slopes)
        tiles = _bounded(tiles._replace(low=low[tiles.owners], high=high[tiles.owners]), sets, own, slopes)

        values = self.call.network.values(list(sets[..., 0].T))[self.call.entries].T
        values -= times(slopes[tiles.owners], sets[..., 0])
        least, greatest = _hulls(count, tiles.owners, values, values)
        low, high = _hulls(count, tiles.owners, tiles.low, tiles.high)
        allowed = np.maximum(ZONOTOPES.excess_of_tiles * (greatest - least), ZONOTOPES.second_gain * (high - low))
        allowed = np.where(high - low > negligible, allowed, np.inf)
        stands_out = (tiles.low < (least - allowed)[tiles.owners]) | (tiles.high > (greatest + allowed)[tiles.owners])
        is_coarse = np.asarray(stands_out.any(1))
        coarse = tiles.at(is_coarse)
        levels = 1 + np.isin(np.arange(count), coarse.owners)
        if len((fine := self._divided(coarse)).owners):
            fine = _bounded(fine, *self._passes(fine), slopes)
            tiles = Tiles(*map(np.concatenate, zip(tiles.at(~is_coarse), fine, strict=True)))
        return slopes, *_hulls(count, tiles.owners, tiles.low, tiles.high), levels

    def _divided(self, tiles: Tiles) -> Tiles:
        """Return the parts of those tiles on the next level that may meet their sets."""
        for _ in range(HALVINGS):
            sides = self.lengths[tiles.owners] * tiles.radii
            step = np.where(np.arange(sides.shape[1]) == sides.argmax(1)[:, None], tiles.radii / 2, 0)
            halves = [
                tiles._replace(middles=tiles.middles + shift, radii=tiles.radii - step) for shift in (-step, step)
            ]
            tiles = Tiles(*map(np.concatenate, zip(*halves, strict=True)))
        _, reach = self.arguments.columns.range((tiles.middles[:, None] @ self.w[tiles.owners])[:, 0])
        nearest = (abs(tiles.middles) * (abs(tiles.middles) - tiles.radii)).sum(1)
        return tiles.at(~(nearest > ROOM * abs(reach) + TINY))

    def _passes(self, tiles: Tiles) -> tuple[Array, networks.Fit]:
        """Return the arguments in each tile, as the matrix of a zonotope, and the fit on that."""
        sets = self.frame[tiles.owners] @ np.concatenate([tiles.middles[..., None], diagonal(tiles.radii)], 2)
        sets[..., 0] += self.centres[tiles.owners]
        enclosure = Enclosure.at_rest(Zonotopes(sets, np.zeros(sets.shape[:2]), np.full(len(sets), sets.shape[2])))
        return sets, networks.fitted(self.call.network, self.call.entries, enclosure, None)


def _bounded(tiles: Tiles, sets: Array, own: networks.Fit, slopes: Array) -> Tiles:
    """Return the tiles with the bounds that their own fits give for the slopes of their sets, if those are better."""
    change = (own.slopes - slopes[tiles.owners]) @ sets
    radius = size(change[..., 1:]) + ZONOTOPES.slack * times(abs(slopes[tiles.owners]), size(sets))
    low = np.fmax(tiles.low, own.low + change[..., 0] - radius)
    return tiles._replace(low=low, high=np.fmin(tiles.high, own.high + change[..., 0] + radius))


def _hulls(count: int, owners: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the least and the greatest of such bounds in each of so many sets."""
    least = np.full((count, low.shape[1]), np.inf)
    greatest = -least
    np.minimum.at(least, owners, low)
    np.maximum.at(greatest, owners, high)
    return least, greatest
