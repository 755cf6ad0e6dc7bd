"""This answers the queries about a tube of zonotopes.

A linear function needs no search there, so no tolerance applies.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from clrt_cert.networks.network import Network
from clrt_checker.api import Array, Interval, Span, Tape, Theorem, enclosed, evaluate, in_reading_order, total
from clrt_checker.further_api import ZonotopeRuns, copied

from .calls import with_calls
from .chord_outlines import ChordOutlines, state_ranges, windows_of
from .chords import Chords, Lows, chords_of
from .grids import sharpened
from .returns import ClockShifts
from .search import HIGH, LOW, SIGNS, Extreme, Outlines, raise_to_zero


class ChordSearch:
    """This is a `Search`. An expression is bounded by the mean value theorem between its kinks, on each chord."""

    def __init__(self, theorem: Theorem, runs: ZonotopeRuns, networks: Mapping[str, Network]) -> None:
        self.networks = networks
        self.runs = runs
        self.shifts = ClockShifts(theorem)
        self.model = runs.model
        ends = enclosed([list(window) for window in self.model.inputs.values()]).reshape(-1, 2)
        self.inputs = Interval.between(ends.low[:, 0], ends.high[:, 1])

    @cached_property
    def chords(self) -> Chords:
        """These are computed for the first query that needs them."""
        return chords_of(self.runs)

    def at_instants(self, tape: Tape, instants: Sequence[Span], mode: str | None, tolerance: float) -> Array:
        return np.reshape(
            [self.over_window(tape, one, mode, tolerance) for one in instants], (-1, len(tape.outputs), 2)
        )

    def over_window(self, tape: Tape, window: Span, mode: str | None, tolerance: float) -> Array:
        _, bounds = self._bounds(tape, window, mode)
        return np.asarray(SIGNS * (SIGNS * bounds).min(0, initial=np.inf))

    def extremes(self, tape: Tape, window: Span, mode: str | None, tolerance: float) -> tuple[Extreme, Extreme]:
        times, bounds = self._bounds(tape, window, mode)
        if not len(bounds):
            return Extreme(np.inf, float(window.low)), Extreme(-np.inf, float(window.low))
        middles = times.mean(1).clip(float(window.low), float(window.high))
        lowest, highest = (SIGNS * bounds[:, 0]).argmin(0)
        return Extreme(float(bounds[lowest, 0, LOW]), float(middles[lowest])), Extreme(
            float(bounds[highest, 0, HIGH]), float(middles[highest])
        )

    def modes_at(self, instants: Sequence[Span]) -> list[list[str]]:
        found = [
            {
                self.runs.segments[one].mode
                for end in instant
                for one in self.runs.segments_at(min(end, self.runs.end + 1))
            }
            for instant in instants
        ]
        return [[mode for mode in self.model.modes if mode in modes] for modes in found]

    def outlines(self, span: Span, every: int) -> Outlines:
        return ChordOutlines(self.chords, self.shifts, list(self.model.modes), span, every)

    def _bounds(self, tape: Tape, window: Span, mode: str | None) -> tuple[Array, Array]:
        """The result has the times of each chord in that window and mode, and bounds [chord, output, side]."""
        rows = self.chords.time_row + 1
        used = sorted({index for index in in_reading_order(tape) if index < rows})
        if self.chords.time_row in used:
            self.shifts.require_true_time([window])
        chords, windows = windows_of(self.chords, window, self.shifts.clocks_during(window), mode)
        if not len(chords):
            return windows, np.zeros((0, len(tape.outputs), 2))
        ranges = chords.known[:, :rows].copy()
        ranges[:, used] = state_ranges(chords, used, windows)
        is_there = ~(ranges[..., LOW] > ranges[..., HIGH]).any(1)
        chords = chords.of(np.flatnonzero(is_there))
        windows = windows[is_there]
        states = Interval.between(ranges[is_there, :, LOW], ranges[is_there, :, HIGH])
        boxes = Interval.join([states, self.inputs + Interval.zeros(len(chords), 1)])
        values = with_calls(tape, self.model.scope.networks, self.networks, boxes, partial(_values, chords, windows))
        bounds = np.stack([values.low, values.high], 2)
        raise_to_zero(tape, bounds)
        return windows, bounds


def _values(chords: Chords, windows: Array, tape: Tape, boxes: Interval) -> Interval:
    """The result holds the outputs [chord, output] of a tape that calls no network. The boxes hold its inputs."""
    smooth, outer = _split_at_kinks(tape)
    values = evaluate(smooth, boxes)
    if len(chords) and max(smooth.outputs) >= tape.inputs:
        by_slopes = _by_mean_value(smooth, chords, windows, boxes)
        lows, highs = np.fmax(values.low, by_slopes.low), np.fmin(values.high, by_slopes.high)
        values = Interval.between(np.minimum(lows, highs), np.maximum(lows, highs)).only_where(values.is_finite)
        values = sharpened(smooth, boxes, values)
    return evaluate(outer, values)


def _by_mean_value(tape: Tape, chords: Chords, windows: Array, boxes: Interval) -> Interval:
    """The result holds f(m) + J·(x − m), where m is the middle of a chord's box and J the Jacobian on that."""
    rows = chords.time_row + 1
    slopes = evaluate(tape.jacobian(tape.outputs, tape.inputs), boxes).reshape(
        len(chords), len(tape.outputs), tape.inputs
    )
    functions = np.nan_to_num(slopes.mid[..., :rows], posinf=0, neginf=0)
    lows: Lows = chords.lows(np.concatenate([functions, -functions], 1))
    least, negated = np.split(chords.least(lows, windows), 2, 1)
    exact = Interval.zeros(*slopes.shape)
    exact.mid[..., :rows] = functions
    spread = total(((slopes - exact) * Interval.within(boxes.rad[:, None])).magnitude)
    at_middles = evaluate(tape, Interval(boxes.mid)) - (exact * Interval(boxes.mid[:, None])).sum()
    return (at_middles + Interval.between(np.minimum(least, -negated), np.maximum(least, -negated))).widen(spread)


def _split_at_kinks(tape: Tape) -> tuple[Tape, Tape]:
    """The result has a tape for the largest parts without kinks, and one that makes the outputs from those."""
    order = in_reading_order(tape)
    rough: set[int] = set()
    for index in order:
        if tape.nodes[index].op in ("max", "root") or not rough.isdisjoint(tape.nodes[index].operands):
            rough.add(index)
    operands = [operand for index in order if index in rough for operand in tape.nodes[index].operands]
    parts = [index for index in dict.fromkeys([*tape.outputs, *operands]) if index not in rough]
    smooth = Tape(tape.inputs)
    outer = Tape(len(parts))
    in_smooth = {index: index for index in range(tape.inputs)}
    in_outer = {index: position for position, index in enumerate(parts)}
    for index in (index for index in order if index >= tape.inputs):
        node = tape.nodes[index]
        target, copies = (outer, in_outer) if index in rough else (smooth, in_smooth)
        copies[index] = copied(target, node, [copies[operand] for operand in node.operands])
    smooth.outputs = [in_smooth[index] for index in parts]
    outer.outputs = [in_outer[index] for index in tape.outputs]
    return smooth, outer
