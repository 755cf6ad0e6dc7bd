"""A plane across a limit cycle, and the paces that bring runs to it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arithmetic.balls import Array
from ..hybrid.integration import Arrived, integrated
from ..hybrid.logic import holds_at
from ..hybrid.pacing import Forecast, Pacer

NEAR = 0.3  # relative to the cycle's size, how far from its point the middle run may cross
SOONEST, LATEST = 0.3, 1.6  # periods
STEPS, MOST_CROSSINGS = 60, 6  # in a period
CLOSED = 0.01  # relative to its size, the gap between two turns of what counts as a cycle
BRISK = 0.5  # times its median speed, where the cycle may be cut
FEWEST_POINTS = 16  # on a turn


@dataclass(frozen=True)
class Section:
    """It goes through `point`, where the cycle is at right angles to it if each state is divided by its unit."""

    mode: str
    point: Array
    normal: Array
    units: Array  # the cycle is about 1 wide in them
    period: float
    behind: float  # for so long before it crosses, and after, a run is surely on one side

    def height(self, points: Array) -> Array:
        return self.normal @ (points[:-1] - self.point[:, None])

    def forecast(self, pacer: Pacer) -> Forecast | None:
        """None if the runs may jump first. If they are still far from the cycle, they flow on for a period."""
        if pacer.watch.mode != self.mode:
            return None
        pacer.sample()
        start = pacer.starts[:, :1] if pacer.is_real.all() else pacer.starts[:, pacer.is_real][:, :1]
        if start[-1, 0] + LATEST * self.period > pacer.instant.middle or self._may_jump(pacer):
            return None
        length = self._until_crossing(pacer, start)
        if length is None:
            return Forecast([replace(pacer.steady(self.period, 2), overshoot=0.0)])
        before = self._flown(pacer, pacer.starts, max(0.0, length - self.behind)).points
        found = self._flown(pacer, before, 2 * self.behind, until_side=1)
        found = replace(found, has_stopped=found.has_stopped & (self.height(before) < 0))
        if pace := pacer.aligned(found, None):
            return Forecast([pace])
        late = self.height(self._flown(pacer, pacer.starts, length).points)
        promise = abs(np.linalg.lstsq(np.column_stack([pacer.points, np.ones(len(late))]), late, rcond=None)[0][:-1])
        return Forecast([replace(pacer.steady(self.period, 2), overshoot=0.0)], promise if pacer.chart.axes else None)

    def _may_jump(self, pacer: Pacer) -> bool:
        mode, starts = pacer.mode, pacer.starts[:, pacer.is_real]
        if not mode.guards.outputs:
            return False
        found = integrated(
            lambda at, _: mode.rates(at, mode.middles),
            starts,
            starts[-1] + LATEST * self.period,
            lambda at, _: ~holds_at(mode.stays, mode.signs(at, mode.middles)),
            self.period / STEPS,
        )
        return bool(found.has_stopped.any())

    def _until_crossing(self, pacer: Pacer, start: Array) -> float | None:
        """The time that this run takes to the next one near the cycle."""
        point = self._flown(pacer, start, SOONEST * self.period).points
        for _ in range(MOST_CROSSINGS):
            for side in (-1, 1):
                if side * self.height(point)[0] <= 0:
                    found = self._flown(pacer, point, start[-1, 0] + LATEST * self.period - point[-1, 0], side)
                    if not found.has_stopped[0]:
                        return None
                    point = found.points
            if np.linalg.norm((point[:-1, 0] - self.point) / self.units) < NEAR:
                return float(point[-1, 0] - start[-1, 0])
        return None

    def _flown(self, pacer: Pacer, starts: Array, length: float, until_side: int = 0) -> Arrived:
        mode = pacer.mode
        stops = (lambda at, _: until_side * self.height(at) > 0) if until_side else None
        return integrated(lambda at, _: mode.rates(at, mode.middles), starts, starts[-1] + length, stops, self.period / STEPS)


def period_of(times: Array, states: Array, rates: Array, units: Array) -> float | None:
    """Of a run [state, time] that has settled on a cycle, if it has."""
    offsets, along = (states - states[:, -1:]) / units[:, None], rates[:, -1] / units
    heights = along @ offsets
    for index in np.flatnonzero((heights[:-2] < 0) & (heights[1:-1] >= 0))[::-1].tolist():
        part = heights[index] / (heights[index] - heights[index + 1])
        step = offsets[:, index + 1] - offsets[:, index]
        gap, size = np.linalg.norm(offsets[:, index] + part * step), np.ptp(offsets[:, index:], axis=1).max()
        if gap < CLOSED * size + 0.3 * np.linalg.norm(step) and size > 1e-4:
            return float(times[-1] - times[index] - part * (times[1] - times[0]))
    return None


def section_of(mode: str, period: float, states: Array, rates: Array, units: Array) -> Section:
    """From one turn [state, time], evenly in time. It cuts where being early or late takes a run least off its tangent."""
    widths = np.ptp(states, axis=1)
    units = np.maximum(widths, 0.1 * units * (widths / units).max())
    velocities = rates / units[:, None]
    speeds = np.linalg.norm(velocities, axis=0)
    tangents, changes = velocities / speeds, np.roll(velocities, -1, 1) - np.roll(velocities, 1, 1)
    bends = np.linalg.norm(changes - tangents * (tangents * changes).sum(0), axis=0)
    reach = len(speeds) // 40
    bends = np.max([np.roll(bends, shift) for shift in range(-reach, reach + 1)], 0)
    index = int(np.where(speeds >= BRISK * np.median(speeds), bends / speeds, np.inf).argmin())
    normal = tangents[:, index] / units
    heights = np.roll(normal @ (states - states[:, [index]]), -index)[1:]
    clear = min(np.append(heights <= 0, True).argmax(), np.append(heights[::-1] >= 0, True).argmax())
    return Section(mode, states[:, index], normal, units, period, 0.8 * period * max(1, clear) / len(speeds))
