"""This has a tube of zonotopes as *chords*: between two points of a step, a run is on a chord between their sets.

Their rows are the states, the time, and the functions that guards and invariants compare with 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.zonotope.multipliers import best_weights
from clrt_checker.api import Array, Interval, function_range, total
from clrt_checker.further_api import NEGATIVE, POSITIVE, Enclosure, ZonotopeRuns, Zonotopes, ZonotopeSegment

from .heuristics import BOUNDS
from .search import HIGH, LOW

ONE = Interval(np.ones(1))


class Lows(NamedTuple):
    """For each chord and each of some linear functions f, these bound f − weight·time from below, in several ways."""

    at_ends: Array  # [chord, function, way, start or end]
    weights: Array  # [chord, function, way]
    throughout: Array  # [chord, function]: a bound on f itself, from the bounds of the states

    def of(self, chords: Array) -> Lows:
        """The result is for the chords with those indices."""
        return Lows(*(part[chords] for part in self))


@dataclass(frozen=True)
class Chords:
    """Each chord begins at one of the `points`, and ends at the next; or at the same one, if it takes no time."""

    points: Zonotopes
    ends: Array  # [chord, start or end], as indices of points
    modes: Array
    known: Array  # [chord, row, low or high]: bounds on the runs there, which may be infinite
    starts: Interval  # holds the times at which runs are at a chord's start
    lengths: Array  # in time
    have_returned: Array  # whether the runs there have; if so, all those times are what their clock shows
    time_row: int
    ball: int  # the first so many generators of each point make an ellipsoid

    def __len__(self) -> int:
        return len(self.ends)

    def of(self, chords: Array) -> Chords:
        """The result has only the chords with those indices."""
        own = (self.ends[chords], self.modes[chords], self.known[chords], self.starts[chords], self.lengths[chords])
        return Chords(self.points, *own, self.have_returned[chords], self.time_row, self.ball)

    @property
    def times(self) -> Array:
        """These are the times [chord, low or high] at which a run may be on each."""
        known = self.known[:, self.time_row]
        last = (self.starts + Interval(self.lengths)).high
        return np.column_stack([np.maximum(self.starts.low, known[:, LOW]), np.minimum(last, known[:, HIGH])])

    def lows(self, functions: Array) -> Lows:
        """The result is for the linear functions [chord, function, state or time]."""
        at_once = 1 + BOUNDS.chord_entries // (functions.shape[1] * self.points.width)
        chunks = np.array_split(np.arange(len(self)), 1 + len(self) // at_once)
        return Lows(
            *map(np.concatenate, zip(*(self.of(chunk)._lows(functions[chunk]) for chunk in chunks), strict=True))
        )

    def least(self, lows: Lows, windows: Array) -> Array:
        """The result bounds each function on each chord, during its own window [chord, low or high]."""
        times = self.times
        first = np.maximum(windows[:, LOW], times[:, LOW])
        last = np.minimum(windows[:, HIGH], times[:, HIGH])
        span = Interval.between(first, np.maximum(first, last))
        places = (span - self.starts) * function_range("reciprocal", Interval(self.lengths))
        at_places = []
        for place in (np.fmax(places.low, 0).clip(0, 1), np.fmin(places.high, 1).clip(0, 1)):
            part = Interval(place[:, None, None])
            at_places.append((ONE - part) * Interval(lows.at_ends[..., 0]) + part * Interval(lows.at_ends[..., 1]))
        of_time = Interval(lows.weights) * span[:, None, None]
        by_way = np.minimum(*((one + of_time).low for one in at_places))
        return np.asarray(np.fmax(np.fmax.reduce(by_way, 2), lows.throughout))

    def _lows(self, functions: Array) -> Lows:
        """The ways are: as it is; with multipliers for the guards' rows; and with one for the time too."""
        time = self.time_row
        ends = Zonotopes(self.points.matrix[self.ends], self.points.box[self.ends])
        middles = ends.matrix.mean(1)
        plain = np.zeros((*functions.shape[:2], middles.shape[1]))
        plain[..., : time + 1] = functions
        guarded = plain.copy()
        reach = abs(ends.matrix[..., 1:]).sum(3)
        beyond = np.maximum(
            ends.matrix[..., 0] + reach - self.known[:, None, :, HIGH],
            self.known[:, None, :, LOW] - ends.matrix[..., 0] + reach,
        )
        for row in range(time + 1, middles.shape[1]):
            cut = np.flatnonzero((beyond[:, :, row] > 0).any(1))
            low, high = self.known[cut, row].T[..., None]
            guarded[cut, :, row] = -best_weights(guarded[cut] @ middles[cut], middles[cut, None, row], low, high)
        weights = np.zeros((*functions.shape[:2], 3))
        spread = np.flatnonzero(self.starts.rad > BOUNDS.sharp_clock * self.lengths)
        own_times = middles[spread, None, time]
        weights[spread, :, 2] = best_weights(
            guarded[spread] @ middles[spread], own_times, own_times[..., 0], own_times[..., 0]
        )

        # What is added to a function must be at most 0 on the runs, or else it is left out.
        is_wrong = np.where(guarded < 0, self.known[:, None, :, LOW] < 0, self.known[:, None, :, HIGH] > 0)
        guarded[..., time + 1 :] *= ~is_wrong[..., time + 1 :]
        timed = Interval(guarded.copy())
        timed[..., time] = timed[..., time] - Interval(weights[..., 2])
        ways = [ends.mapped(Interval(plain)[:, None]).range_on(self.ball).low]
        ways.append(
            ways[0] if (guarded == plain).all() else ends.mapped(Interval(guarded)[:, None]).range_on(self.ball).low
        )
        ways.append(ends.mapped(timed[:, None]).range_on(self.ball).low if spread.size else ways[1])
        bounds = Interval.between(self.known[:, : time + 1, LOW], self.known[:, : time + 1, HIGH])
        throughout = (Interval(functions) * bounds[:, None]).sum().low
        return Lows(np.stack(ways, 3).transpose(0, 2, 3, 1), weights, throughout)


def chords_of(runs: ZonotopeRuns) -> Chords:
    """This computes the sets again. If they would not fit in memory, their smallest generators go into a box."""
    time_row = len(runs.model.states)
    rows = time_row + 1 + max((len(segment.signs) for segment in runs.segments), default=0)
    width = 1 + int(np.clip(BOUNDS.chord_numbers / (1 + len(runs.segments)) / rows, rows, BOUNDS.chord_generators))
    ball = runs.replays[0].origin.ball if runs.replays[0].origin.ball < width else 0
    points = [Zonotopes(np.zeros((0, rows, width)), np.zeros((0, rows)))]
    parts: list[tuple[int, int, float, float, ZonotopeSegment]] = []
    first = 0  # the index of the first point of the latest batch

    def observe(segments: dict[int, ZonotopeSegment], enclosure: Enclosure) -> None:
        nonlocal first
        if not segments:
            return
        first += len(points[-1].box)
        chosen = list(segments)
        points.append(
            _at_points(enclosure.with_sets(Zonotopes(*(part[chosen] for part in enclosure.sets))), width, ball)
        )
        places = ((enclosure.taus + 1) / 2).tolist()
        for number, segment in enumerate(segments.values()):
            start = first + number * len(places)
            for point in range(max(1, len(places) - 1)):
                following = min(point + 1, len(places) - 1)
                parts.append((start + point, start + following, places[point], places[following], segment))

    runs.show_sets(observe)
    segments = [segment for *_, segment in parts]
    indices = np.reshape([part[:2] for part in parts], (-1, 2)).astype(int)
    times = np.reshape(
        [(segment.length * low, segment.length * (high - low)) for _, _, low, high, segment in parts], (-1, 2)
    )
    clocks = np.reshape([segment.clock for segment in segments], (-1, 2))
    signs = np.array([segment.signs for segment in segments], int).reshape(len(segments), rows - time_row - 1)
    of_signs = np.stack([np.where(signs & NEGATIVE, -np.inf, 0), np.where(signs & POSITIVE, np.inf, 0)], 2)
    return Chords(
        points=Zonotopes(*map(np.concatenate, zip(*points, strict=True))),
        ends=indices,
        modes=np.array([segment.mode for segment in segments], object),
        known=np.concatenate(
            [np.reshape([segment.bounds for segment in segments], (-1, time_row + 1, 2)), of_signs], 1
        ),
        starts=Interval.between(clocks[:, LOW], clocks[:, HIGH]) + Interval(times[:, 0]),
        lengths=times[:, 1],  # exact, as the points are powers of two
        have_returned=np.array([segment.piece >= len(runs.cells) for segment in segments], bool),
        time_row=time_row,
        ball=ball,
    )


def _at_points(enclosure: Enclosure, width: int, ball: int) -> Zonotopes:
    """The result has the zonotope of each set at each point, with so many columns.

    The same ones are kept at all points, and the first `ball` stay first.
    """
    at_points = enclosure.at_points()
    generators = abs(at_points.matrix[..., 1:])
    sizes = generators.sum(1)
    shares = (sizes / (sizes.sum(2, keepdims=True) + np.finfo(float).tiny)).max(1)
    shares[:, :ball] = np.inf
    order = np.argsort(-shares, 1)[:, None, None]
    kept = np.take_along_axis(at_points.matrix[..., 1:], order[..., : width - 1], 3)
    boxed = at_points.widened(total(np.take_along_axis(generators, order[..., width - 1 :], 3))).box
    matrix = np.zeros((*kept.shape[:3], width))
    matrix[..., 0] = at_points.matrix[..., 0]
    matrix[..., 1 : 1 + kept.shape[3]] = kept
    return Zonotopes(matrix.reshape(-1, *matrix.shape[2:]), boxed.reshape(-1, boxed.shape[2]))
