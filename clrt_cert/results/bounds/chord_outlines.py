"""This draws a tube of zonotopes: as bands against time, and as a polygon around each chord in a plane."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clrt_checker.api import Array, Interval, Span

from .chords import Chords
from .heuristics import BOUNDS
from .polygons import edge_directions, intersections, pixel_size
from .returns import ClockShifts
from .search import HIGH, LOW, SIGNS, TIME, Polygons

LATEST = 10**305  # it stands for a time that is later than any


def windows_of(chords: Chords, window: Span | None, clocks: Sequence[Span], mode: str | None) -> tuple[Chords, Array]:
    """The result has the chords that may hold runs in that mode, and the times of each at which they are wanted.

    Those are the `window` before any return, and the `clocks` after one.
    """
    times = chords.times
    chosen = [np.zeros(0, int)]
    windows = [times[:0]]
    for span, have_returned in [*([(window, False)] if window else []), *((span, True) for span in clocks)]:
        ends = Interval.of([min(end, LATEST) for end in span])
        own = np.column_stack([np.maximum(times[:, LOW], ends.low[0]), np.minimum(times[:, HIGH], ends.high[1])])
        is_wanted = (own[:, LOW] <= own[:, HIGH]) & (chords.have_returned == have_returned)
        chosen.append(np.flatnonzero(is_wanted & (mode is None or chords.modes == mode)))
        windows.append(own[chosen[-1]])
    return chords.of(np.concatenate(chosen)), np.concatenate(windows)


def signed_states(chords: Chords, rows: Sequence[int]) -> Array:
    """The result has for each chord the functions that are those rows and their negatives, in turn."""
    functions = np.eye(chords.time_row + 1)[list(rows), None] * SIGNS[:, None]
    return np.tile(functions.reshape(-1, chords.time_row + 1), (len(chords), 1, 1))


def state_ranges(chords: Chords, rows: Sequence[int], windows: Array) -> Array:
    """The result has the bounds [chord, row, low or high] of those rows, each during its chord's window."""
    if not rows:
        return np.zeros((len(chords), 0, 2))
    return np.asarray(
        chords.least(chords.lows(signed_states(chords, rows)), windows).reshape(len(chords), -1, 2) * SIGNS
    )


class ChordOutlines:
    """These are `Outlines` of the chords during a span of time. In a plane, only every so many are drawn."""

    def __init__(self, chords: Chords, shifts: ClockShifts, modes: list[str], span: Span, every: int) -> None:
        self.chords = chords
        self.shifts = shifts
        self.modes = modes
        self.span = span
        self.every = every

    def prepare_bands(self, states: Sequence[int]) -> None:
        """Each band is computed on its own."""

    def by_mode(self, x: int, y: int) -> dict[str, Polygons]:
        shapes = {mode: self._shapes(x, y, self.span, mode, self.every) for mode in self.modes}
        return {mode: own for mode, own in shapes.items() if own}

    def region(self, x: int, y: int, window: Span, mode: str | None) -> Polygons:
        late = self._band_after_returns(y, window, mode) if x == TIME else []
        return self._shapes(x, y, window, mode, 1) + late

    def never_left(self, x: int, y: int) -> Polygons:
        if x == TIME:
            return self._band_after_returns(y, self.span, None)
        return self._in_plane(
            x, y, *windows_of(self.chords, None, self.shifts.clocks_during(self.span), None), self.every
        )

    def _band_after_returns(self, y: int, window: Span, mode: str | None) -> Polygons:
        """The result is one rectangle around all runs that have returned, if there are any within the window."""
        chords, windows = windows_of(
            self.chords, None, [self.shifts.clocks] if self.shifts.clocks_during(window) else [], mode
        )
        if not len(chords):
            return []
        low, high = SIGNS * (SIGNS * state_ranges(chords, [y], windows)[:, 0]).min(0)
        first = float(max(window.low, self.shifts.earliest or 0))
        last = float(window.high)
        return [np.array([[first, low], [last, low], [last, high], [first, high]])]

    def _shapes(self, x: int, y: int, window: Span, mode: str | None, every: int) -> Polygons:
        chords, windows = windows_of(self.chords, window, self.shifts.clocks_during(window) if x != TIME else [], mode)
        if x == TIME and len(chords):
            last = min(window.high, self.shifts.earliest or window.high)
            return _bands(chords, windows, y, np.linspace(float(window.low), float(last), BOUNDS.band_columns + 1))
        return self._in_plane(x, y, chords, windows, every)

    def _in_plane(self, x: int, y: int, chords: Chords, windows: Array, every: int) -> Polygons:
        if not len(chords):
            return []
        rows = [x, chords.time_row if y == TIME else y]
        known = self.chords.known[:, rows]
        pixel = pixel_size(known[..., HIGH].max(0) - known[..., LOW].min(0), abs(known).max((0, 2)))
        return _polygons(chords.of(np.arange(0, len(chords), every)), windows[::every], rows, pixel)


def _bands(chords: Chords, windows: Array, row: int, edges: Array) -> Polygons:
    """The result has a band for each run of columns, between those edges in time, in which there may be runs."""
    columns = len(edges) - 1
    lows = chords.lows(signed_states(chords, [row]))
    first = (np.searchsorted(edges, windows[:, LOW], "right") - 1).clip(0, columns - 1)
    last = np.maximum(first, (np.searchsorted(edges, windows[:, HIGH]) - 1).clip(0, columns - 1))
    least = np.full((columns, 2), np.inf)
    for offset in range(int((last - first).max()) + 1):
        chosen = np.flatnonzero(first + offset <= last)
        places = first[chosen] + offset
        found = chords.of(chosen).least(lows.of(chosen), np.column_stack([edges[places], edges[places + 1]]))
        is_there = found.sum(1) <= 0
        np.minimum.at(least, places[is_there], found[is_there])
    is_drawn = np.isfinite(least).all(1)
    bands = []
    for run in np.split(np.arange(columns), np.flatnonzero(np.diff(is_drawn)) + 1):
        if is_drawn[run[0]]:
            times = np.column_stack([edges[run], edges[run + 1]]).ravel()
            lower, upper = (np.column_stack([times, side.repeat(2)]) for side in (least[run] * SIGNS).T)
            bands.append(np.vstack([lower, upper[::-1]]))
    return bands


def _polygons(chords: Chords, windows: Array, rows: list[int], pixel: Array) -> Polygons:
    """The result has a polygon around each chord, in the plane of those two rows."""
    ends = chords.points.matrix[chords.ends[..., None], rows] / pixel[:, None]
    linear = np.concatenate([(ends[:, 1, :, :1] - ends[:, 0, :, :1]) / 2, ends.mean(1)[..., 1:]], 2)
    directions = edge_directions(linear, is_round=False)
    functions = np.zeros((*directions.shape[:2], chords.time_row + 1))
    for side, row in enumerate(rows):
        functions[..., row] += directions[..., side] / pixel[side]
    return list(intersections(directions, chords.least(chords.lows(functions), windows)) * pixel)
