"""This draws a tube without constraints: as bands against time, and as convex polygons in a plane."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clrt_checker.api import Array, Interval, Shape, Span, basis_of, in_terms_of

from .cells import Cells, lower_bounds
from .estimates import TINY, linear_terms, tables_of
from .heuristics import BOUNDS
from .polygons import SIDES, edge_directions, intersections, pixel_size, visible_sizes
from .ranges import ranges
from .search import HIGH, LOW, SIGNS, TIME, Polygons
from .slices import Slice, SliceEnclosures, Slicer

PIXEL_SHARES = 3  # a pixel is shared by the bend in time, the terms that are left out, and the search


@dataclass(frozen=True)
class StraightSlices:
    """These slices are short enough to look straight in one picture."""

    slices: list[Slice]
    pixel: Array  # for each state
    bends: dict[int, float]  # for each segment, the size of its nonlinear terms in pixels


class SliceOutlines:
    """These are the `Outlines` of a tube without constraints."""

    def __init__(self, slicer: Slicer, span: Span, every: int) -> None:
        self._slicer = slicer
        self._span = span
        self._every = every
        self._segments = slicer.over(span)[::every]
        self._bands: dict[int, Polygons] = {}
        self._planes: dict[tuple[int, int], StraightSlices] = {}

    def by_mode(self, x: int, y: int) -> dict[str, Polygons]:
        """The result holds every solution, in the model's one mode."""
        if x == TIME:
            self.prepare_bands([y])
        shapes = self._bands[y] if x == TIME else self.region(x, y, self._span, None)
        return {self._slicer.theorem.model.initial_mode: shapes}

    def never_left(self, x: int, y: int) -> Polygons:
        """No solution returns in such a tube."""
        return []

    def region(self, x: int, y: int, window: Span, mode: str | None) -> Polygons:
        """The result holds two states during a part of the span."""
        if (x, y) not in self._planes:
            self._planes[x, y] = self._straight_slices([x, y], BOUNDS.slices_in_plane)
        straight = self._planes[x, y]
        slices = self._slicer.over(window) if window.low == window.high else _within(straight.slices, window)
        return self._polygons(replace(straight, slices=slices), [x, y]) if slices else []

    def prepare_bands(self, states: Sequence[int]) -> None:
        """This computes the bands of those states together."""
        rows = [row for row in dict.fromkeys(states) if row not in self._bands]
        if not rows:
            return
        straight = self._straight_slices(rows, BOUNDS.slices_in_time)
        bounds = self._bounds_at_ends(straight, rows)
        times = np.array([part.times for part in straight.slices], float)
        is_whole = self._every == 1  # otherwise there are gaps between the segments
        owners = np.array([part.chain if is_whole else part.segment for part in straight.slices])
        starts = np.flatnonzero(np.diff(owners)) + 1
        for column, row in enumerate(rows):
            parts = zip(np.split(times, starts), np.split(bounds[:, :, column], starts), strict=True)
            bands = [_Band.through(own_times, own_bounds) for own_times, own_bounds in parts]
            self._bands[row] = [_Band.around(bands).polygon] if is_whole else [band.polygon for band in bands]

    def _straight_slices(self, rows: list[int], fewest: int) -> StraightSlices:
        """The result serves a picture of those states. Each chain has about `fewest` slices, or more."""
        segments = self._segments
        lows, highs, errors, bends = np.empty((4, len(segments), self._slicer.rows))
        for batch in self._slicer.enclose(segments):
            p, monomials = batch.polynomials()
            reach = np.linalg.norm(p.mid[..., 1:], axis=2)
            lows[batch.indices] = p.mid[..., 0] - reach
            highs[batch.indices] = p.mid[..., 0] + reach
            errors[batch.indices] = p.rad.sum(2)
            bends[batch.indices] = abs(p.mid) @ (monomials.exponents.sum(1) > 1)
        pixel = pixel_size(highs.max(0) - lows.min(0), abs(highs).max(0))

        # The error of a slice falls with the square of its length.
        for_error = np.sqrt(PIXEL_SHARES * errors[:, rows] / pixel[rows]).max(1).clip(1, BOUNDS.slices_per_segment)
        durations = np.array([float(part.times.high - part.times.low) for part in segments])
        longest_chain = max(np.bincount([part.chain + 1 for part in segments], durations))
        for_time = fewest * durations / (longest_chain + TINY)
        counts = np.ceil(np.maximum(for_error, for_time)).astype(int).tolist()
        slices = [part for whole, count in zip(segments, counts, strict=True) for part in whole.divided(count)]
        in_pixels = (bends / pixel)[:, rows].max(1).tolist()
        return StraightSlices(slices, pixel, dict(zip((part.segment for part in segments), in_pixels, strict=True)))

    def _bounds_at_ends(self, straight: StraightSlices, rows: list[int]) -> Array:
        """The result is [slice, its start or end, row, low or high]. The chord between two ends is a bound too."""
        found = np.empty((len(straight.slices), 2, len(rows), 2))
        for whole in self._slicer.enclose(straight.slices):
            batch = _coarsened(whole, rows, straight.pixel)
            slope = batch.slope or Interval.zeros(*batch.middle.shape)
            ends = Interval.join([batch.middle - slope, batch.middle + slope], 0)
            cells = Cells.whole(basis_of(batch.shape), ends)
            bound = ranges(cells, cells.owner, 0.0, straight.pixel[rows] / 2).bound * SIGNS
            found[batch.indices] = bound.reshape(2, -1, len(rows), 2).swapaxes(0, 1)
        return found

    def _polygons(self, straight: StraightSlices, rows: list[int]) -> Polygons:
        """The result holds two states during the slices. The polygons are shared out by how much each slice bends."""
        found = []
        pixel = straight.pixel[rows]
        demands = np.array([1 + straight.bends.get(part.segment, 0) for part in straight.slices])
        for whole in self._slicer.enclose(straight.slices):
            batch = _coarsened(whole, rows, straight.pixel)
            p, monomials = batch.polynomials()
            share = int(BOUNDS.slice_polygons * demands[batch.indices].sum() / demands.sum())
            room = min(2 * len(batch.indices) + share, BOUNDS.polygon_coefficients // monomials.size)
            cells, is_flat = _flattened(Cells.whole(monomials, p), pixel, room)

            in_pixels = cells.p * Interval(1 / pixel[:, None])
            directions = edge_directions(linear_terms(in_pixels.mid, cells.monomials), bool(cells.monomials.ball))
            lows = lower_bounds(Interval(directions) @ in_pixels, cells.monomials, cells.box)
            if not is_flat.all():  # where there was no room to divide further, the slice's own sharp box helps
                rough = np.unique(cells.owner[~is_flat])
                bound = ranges(Cells.whole(monomials, p[rough]), np.arange(len(rough)), 0.0, pixel / 2).bound
                boxes = np.full((len(batch.indices), SIDES), -np.inf)
                boxes[rough] = (bound / pixel[:, None]).reshape(-1, SIDES)
                lows[:, :SIDES] = np.maximum(lows[:, :SIDES], boxes[cells.owner])
            found += list(intersections(directions, lows) * pixel)
        return found


@dataclass(frozen=True)
class _Band:
    """A band has bounds at some times, and is straight between them."""

    times: Array
    lows: Array
    highs: Array

    @staticmethod
    def through(times: Array, bounds: Array) -> "_Band":
        """The result joins consecutive slices. Where two meet, the wider bounds serve both."""
        at_starts, at_ends = bounds.swapaxes(0, 1)
        before = np.vstack([at_starts[:1], at_ends])
        after = np.vstack([at_starts, at_ends[-1:]])
        lows = np.minimum(before[:, LOW], after[:, LOW])
        highs = np.maximum(before[:, HIGH], after[:, HIGH])
        return _Band(np.append(times[:, LOW], times[-1, HIGH]), lows, highs)

    @staticmethod
    def around(bands: list["_Band"]) -> "_Band":
        """Between two of all their times each band is straight or absent, so the outermost values' chords hold them."""
        times = np.unique(np.concatenate([band.times for band in bands]))
        lows = np.min([np.interp(times, band.times, band.lows, np.inf, np.inf) for band in bands], 0)
        highs = np.max([np.interp(times, band.times, band.highs, -np.inf, -np.inf) for band in bands], 0)
        return _Band(times, lows, highs)

    @property
    def polygon(self) -> Array:
        """The outline goes forward along the lower edge, and back along the upper."""
        lower = np.column_stack([self.times, self.lows])
        upper = np.column_stack([self.times, self.highs])
        return np.vstack([lower, upper[::-1]])


def _within(slices: list[Slice], window: Span) -> list[Slice]:
    cut = (Span(max(part.times.low, window.low), min(part.times.high, window.high)) for part in slices)
    return [part._replace(times=times) for part, times in zip(slices, cut, strict=True) if times.low < times.high]


def _coarsened(batch: SliceEnclosures, rows: list[int], pixel: Array) -> SliceEnclosures:
    """The result has only those rows, and lacks the highest degrees if they are within their share of a pixel."""
    basis = basis_of(batch.shape)
    batch = batch.changed(batch.shape, lambda p: p[:, rows])
    sizes = (abs(batch.middle.mid) + (abs(batch.slope.mid) if batch.slope else 0)) / pixel[rows, None]
    from_here_on = sizes[..., ::-1].cumsum(2).max((0, 1))[::-1]
    last = np.flatnonzero(from_here_on > 1 / PIXEL_SHARES).max(initial=0)
    degree = max(int(batch.shape.grade(basis.exponents[last])), *batch.shape.grades)
    shape = replace(batch.shape, degree=min(degree, batch.shape.degree))
    return batch.changed(shape, lambda p: in_terms_of(p, basis, basis_of(shape)))


def _flattened(cells: Cells, pixel: Array, room: int) -> tuple[Cells, Array]:
    """The result has at most about `room` cells with quadratic polynomials, and tells which are flat to a pixel.

    The cells that look worst are halved first.
    """
    tables = tables_of(cells.monomials)
    is_nonlinear = tables.terms.order > 1
    degree = min(2, int(tables.terms.order.max())) if tables.axes <= BOUNDS.quadratic_axes else 1
    quadratic = basis_of(Shape((1,) * tables.axes, degree, ball=tuple(tables.ball)))
    done: list[Cells] = []
    is_flat = []
    for remaining in reversed(range(BOUNDS.polygon_halvings + 1)):
        terms = cells.p.mid / pixel[:, None]
        visible = visible_sizes(terms, linear_terms(terms, cells.monomials))
        badness = visible @ is_nonlinear
        is_bent = abs(terms).max(1) @ is_nonlinear > 1
        spare = room - len(cells) - sum(map(len, done)) if remaining else 0
        is_finished = ~is_bent | (spare <= 0)
        finished = cells[is_finished]
        done.append(replace(finished, monomials=quadratic, p=in_terms_of(finished.p, cells.monomials, quadratic)))
        is_flat.append(~is_bent[is_finished])
        if is_finished.all():
            break
        is_split = is_bent & (badness >= badness[is_bent].max() / BOUNDS.worst_factor)
        is_split[np.argsort(np.where(is_split, -badness, 0))[spare:]] = False
        halves = cells[is_split].halved((visible[is_split] @ tables.bend).argmax(1))
        cells = Cells.join([cells[is_bent & ~is_split], halves])
    return Cells.join(done), np.concatenate(is_flat)
