"""A limit cycle, planes across it, and the paces that bring runs to those."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.reach.simulation.integration import Arrived, integrated
from clrt_cert.reach.transitions.arrivals import Lineage
from clrt_cert.reach.transitions.landing import TimeRescaling
from clrt_cert.reach.transitions.logic import holds_at
from clrt_cert.reach.transitions.rescaling import Forecast, Pacer

NEAR = 0.3  # relative to the cycle's size, how far from it a run may be to have a phase
SMALL = 0.1  # and how wide a set may be to go all the way to the main section
DRAWN_OUT, LOOKS = 0.1, 40  # how wide it may get on its way; and how often that is measured
SECTIONS = 16  # evenly in time, from the main one on
SOONEST, LATEST = 0.025, 1.3  # periods, in which runs are brought to a section
SPREAD, WIDEST = 0.003, 0.4  # periods between runs, for which they are gathered at once
AHEAD = 0.5  # times that spread, how far the foremost run goes then
STEPS = 60  # at least, in a period
CLOSED = 0.01  # relative to its size, the gap between two turns of what counts as a cycle
BRISK = 0.5  # times its median speed, where the cycle may be cut


@dataclass(frozen=True)
class Section:
    """A plane through a point of the cycle."""

    point: Array
    normal: Array
    clear: float  # for so long before it crosses, and after, a run on the cycle keeps to one side

    def height(self, points: Array) -> Array:
        return self.normal @ (points[:-1] - self.point[:, None])


class Cycle:
    """From one turn [state, time], evenly in time. It is about 1 wide if each state is divided by its unit.

    That of a constant is infinite, so that it does not count.
    """

    def __init__(self, mode: str, period: float, states: Array, rates: Array, units: Array) -> None:
        self.mode, self.period, self.states = mode, period, states
        widths = np.ptp(states, axis=1)
        self.units = np.maximum(widths, 0.1 * units * (widths / units).max())
        self.velocities = rates / self.units[:, None]
        self.count = states.shape[1]
        self.main = self._straightest()

    def _straightest(self) -> int:
        """Where being early or late takes a run least off the tangent, for a box must hold such runs."""
        speeds = np.linalg.norm(self.velocities, axis=0)
        tangents = self.velocities / speeds
        changes = np.roll(self.velocities, -1, 1) - np.roll(self.velocities, 1, 1)
        bends = np.linalg.norm(changes - tangents * (tangents * changes).sum(0), axis=0)
        reach = len(speeds) // 40
        bends = np.max([np.roll(bends, shift) for shift in range(-reach, reach + 1)], 0)
        return int(np.where(speeds >= BRISK * np.median(speeds), bends / speeds, np.inf).argmin())

    def _section(self, index: int) -> Section:
        normal = self.velocities[:, index] / self.units
        heights = np.roll(normal @ (self.states - self.states[:, [index]]), -index)[1:]
        clear = int(np.append((heights <= 0) | (heights[::-1] >= 0), True).argmax())
        return Section(self.states[:, index], normal, 0.8 * self.period * max(1, clear) / self.count)

    def forecast(self, pacer: Pacer, lineage: Lineage) -> Forecast | None:
        """None if the runs may jump first. While they are far from the cycle they flow on at their own pace."""
        if pacer.monitor.mode != self.mode:
            return None
        pacer.sample()
        if pacer.starts[-1].max() + LATEST * self.period > pacer.instant.middle or self._may_jump(pacer):
            return None
        waiting = [replace(pacer.steady(self.period / 4, 2), overshoot=0.0)]
        phases, distances = self._phases(pacer.starts[:-1])
        if distances[pacer.is_real].max() > NEAR:
            return Forecast(waiting)
        first = phases[pacer.is_real][0]
        phases = first + (phases - first + 0.5) % 1 - 0.5
        choices = self._next(phases[pacer.is_real], pacer.starts[:-1, pacer.is_real], lineage)
        if np.ptp(phases[pacer.is_real]) < WIDEST and (pace := self._furthest(pacer, phases, choices)):
            return Forecast([pace])
        slopes = np.linalg.lstsq(np.column_stack([pacer.points, np.ones(len(phases))]), phases, rcond=None)[0]
        return Forecast(waiting, abs(slopes[:-1]) if np.ptp(phases[pacer.is_real]) > WIDEST / 4 else None)

    def _phases(self, points: Array) -> tuple[Array, Array]:
        """For points [state, point]: the turns since the main section, and the distances from the cycle."""
        offsets = (points[..., None] - self.states[:, None]) / self.units[:, None, None]
        steps = (np.roll(self.states, -1, 1) - self.states)[:, None] / self.units[:, None, None]
        parts = ((offsets * steps).sum(0) / np.square(steps).sum(0)).clip(0, 1)
        distances = np.linalg.norm(offsets - parts * steps, axis=0)
        nearest = distances.argmin(1)
        return (nearest + parts[np.arange(len(nearest)), nearest] - self.main) / self.count, distances.min(1)

    def _next(self, phases: Array, points: Array, lineage: Lineage) -> range:
        """The sections to choose from. Runs that differ in phase are gathered before a quick stretch parts them."""
        spread = np.ptp(phases)
        is_small = (np.ptp(points, axis=1) < SMALL * self.units).all()
        soonest = ceil(SECTIONS * (phases.max() + max(AHEAD * spread, SOONEST)))
        at_main = SECTIONS * ceil(soonest / SECTIONS)
        if spread > SPREAD and lineage.section is None:
            return range(soonest, soonest + 1)
        return range(
            soonest, 1 + (at_main if is_small or lineage.section == 0 else min(at_main, soonest + SECTIONS // 4))
        )

    def _furthest(self, pacer: Pacer, phases: Array, choices: range) -> TimeRescaling | None:
        """Runs that would come to a quick stretch out of step are brought to a section there."""
        number = choices[-1]
        pace = None
        while True:
            found = self._crossings(pacer, number, (number / SECTIONS - phases) * self.period)
            if not (aligned := pacer.aligned(found, None)):
                return pace
            pace = replace(aligned, section=number % SECTIONS)
            first = phases[pacer.is_real].mean() * SECTIONS
            nearer = max(choices[0], round(first + self._parted_at(pacer, found) * (number - first)))
            if nearer >= number:
                return pace
            number = nearer

    def _crossings(self, pacer: Pacer, number: int, lengths: Array) -> Arrived:
        """Each sample crosses that section after about that time."""
        section = self._section((self.main + number * self.count // SECTIONS) % self.count)
        before = self._flown(pacer, pacer.starts, np.maximum(0, lengths - section.clear)).points
        found = self._flown(pacer, before, 2 * section.clear, section)
        return replace(found, has_stopped=found.has_stopped & (section.height(before) < 0))

    def _parted_at(self, pacer: Pacer, ends: Arrived) -> float:
        """The part of their way after which runs that arrive together are first drawn too far apart, or else 1."""
        points = pacer.starts[:, pacer.is_real]
        lengths = (ends.points[-1, pacer.is_real] - points[-1]) / LOOKS
        widths = []
        for _ in range(LOOKS + 1):
            widths.append(float((np.ptp(points[:-1], axis=1) / self.units).max()))
            points = self._flown(pacer, points, lengths).points
        limit = max(DRAWN_OUT, 2 * widths[0])
        peaks = (look for look, (width, later) in enumerate(pairwise(widths)) if width > max(limit, later))
        return next(peaks, LOOKS) / LOOKS

    def _may_jump(self, pacer: Pacer) -> bool:
        mode = pacer.mode
        starts = pacer.starts[:, pacer.is_real]
        if not mode.guards.ways and not mode.guards.invariant[1:]:
            return False
        found = integrated(
            lambda at, _: mode.rates(at, mode.middles),
            starts,
            starts[-1] + LATEST * self.period,
            lambda at, _: ~holds_at(mode.stays, mode.signs(at, mode.middles)),
            self.period / STEPS,
        )
        return bool(found.has_stopped.any())

    def _flown(self, pacer: Pacer, starts: Array, length: Array | float, until: Section | None = None) -> Arrived:
        mode = pacer.mode
        stops = (lambda at, _: until.height(at) > 0) if until else None
        return integrated(
            lambda at, _: mode.rates(at, mode.middles), starts, starts[-1] + length, stops, self.period / STEPS
        )


def period_of(times: Array, states: Array, rates: Array, units: Array) -> float | None:
    """Of a run [state, time] that has settled on a cycle, if it has."""
    offsets = (states - states[:, -1:]) / units[:, None]
    along = rates[:, -1] / units
    heights = along @ offsets
    for index in np.flatnonzero((heights[:-2] < 0) & (heights[1:-1] >= 0))[::-1].tolist():
        part = heights[index] / (heights[index] - heights[index + 1])
        step = offsets[:, index + 1] - offsets[:, index]
        gap = np.linalg.norm(offsets[:, index] + part * step)
        size = np.ptp(offsets[:, index:], axis=1).max()
        if gap < CLOSED * size + 0.3 * np.linalg.norm(step) and size > 1e-4:
            return float(times[-1] - times[index] - part * (times[1] - times[0]))
    return None
