"""A limit cycle, planes across it (Poincaré sections), and the paces that bring runs to those together.

Runs on a cycle never forget their phase. So a stage rescales each run's time, by a pace, to end on a section.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.logic import holds_at
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.arrivals import Lineage
from clrt_cert.reach.transitions.landing import TimeRescaling
from clrt_cert.reach.transitions.rescaling import RescalingPlan, RescalingPlanner
from clrt_cert.simulation.evaluation import float_mode
from clrt_cert.simulation.integration import IntegrationResult, integrated

from .heuristics import FIXPOINT

CYCLE_TOLERANCE = 1e-7  # the relative error of a step, where the cycle is recorded
CYCLE_STEPS = 20  # the least number of steps for that
LEAST_EXTENT = 0.1  # the part of the cycle's size that its extent in any state counts as
LEAST_SIZE = 1e-4  # in the states' units, below which a cycle is taken for an equilibrium
NEIGHBOURHOOD = 40  # the main section is chosen by the bending within one such part of a period on either side
CLEAR_PART = 0.8  # the part of the time for which the cycle keeps to one side of a section that runs are trusted to
INTERPOLATION = 0.3  # the part of a sample's step by which two turns may seem to differ through interpolation alone


@dataclass(frozen=True)
class Section:
    """A section is a plane through a point of the cycle."""

    point: Array
    normal: Array
    clear: float  # for so long before it crosses, and after, a run on the cycle keeps to one side

    def height(self, points: Array) -> Array:
        """Return how far past the plane those points [state or time, point] are."""
        return self.normal @ (points[:-1] - self.point[:, None])


class Cycle:
    """A cycle is given by the states and rates [state, time] of one turn in that mode, evenly in time.

    It is about 1 wide if each state is divided by its unit. That of a constant is infinite, so it does not count.
    """

    def __init__(self, mode: str, period: float, states: Array, rates: Array, units: Array) -> None:
        self.mode = mode
        self.period = period
        self.states = states
        widths = np.ptp(states, axis=1)
        self.units = np.maximum(widths, LEAST_EXTENT * units * (widths / units).max())
        self.velocities = rates / self.units[:, None]
        self.count = states.shape[1]
        self.main = self._straightest()  # the index of the point on section 0

    def forecast(self, planner: RescalingPlanner, lineage: Lineage) -> RescalingPlan | None:
        """Return the pace of the next stage, or None if its runs may jump first.

        While they are far from the cycle, they flow on at their own pace.
        """
        if planner.monitor.mode != self.mode:
            return None
        planner.sample()
        if planner.starts[-1].max() + FIXPOINT.latest_section * self.period > planner.instant.middle or self._may_jump(
            planner
        ):
            return None
        flowing_on = [replace(planner.steady(self.period / 4, 2), overshoot=0.0)]
        phases, distances = self._phases(planner.starts[:-1])
        if distances[planner.is_real].max() > FIXPOINT.near_cycle:
            return RescalingPlan(flowing_on)
        first = phases[planner.is_real][0]
        phases = first + (phases - first + 0.5) % 1 - 0.5
        spread = np.ptp(phases[planner.is_real])
        choices = self._next_sections(phases[planner.is_real], planner.starts[:-1, planner.is_real], lineage)
        if spread < FIXPOINT.widest_phase_spread and (pace := self._furthest(planner, phases, choices)):
            return RescalingPlan([pace])
        if not spread > FIXPOINT.widest_phase_spread / 4:
            return RescalingPlan(flowing_on)
        slopes = np.linalg.lstsq(np.column_stack([planner.points, np.ones(len(phases))]), phases, rcond=None)[0]
        return RescalingPlan(
            flowing_on, abs(slopes[:-1])
        )  # a split along the axis that moves the phase most would help

    def _straightest(self) -> int:
        """Return where being early or late takes a run least off the tangent, for a box must hold such runs."""
        speeds = np.linalg.norm(self.velocities, axis=0)
        tangents = self.velocities / speeds
        changes = np.roll(self.velocities, -1, 1) - np.roll(self.velocities, 1, 1)
        bends = np.linalg.norm(changes - tangents * (tangents * changes).sum(0), axis=0)
        neighbours = self.count // NEIGHBOURHOOD
        bends = np.max([np.roll(bends, shift) for shift in range(-neighbours, neighbours + 1)], 0)
        return int(np.where(speeds >= FIXPOINT.brisk_speed * np.median(speeds), bends / speeds, np.inf).argmin())

    def _section(self, number: int) -> Section:
        index = (self.main + number * self.count // FIXPOINT.sections) % self.count
        normal = self.velocities[:, index] / self.units
        heights = np.roll(normal @ (self.states - self.states[:, [index]]), -index)[1:]
        clear_points = int(np.append((heights <= 0) | (heights[::-1] >= 0), True).argmax())
        return Section(self.states[:, index], normal, CLEAR_PART * self.period * max(1, clear_points) / self.count)

    def _phases(self, points: Array) -> tuple[Array, Array]:
        """Return, for points [state, point], the turns since the main section and the distances from the cycle."""
        offsets = (points[..., None] - self.states[:, None]) / self.units[:, None, None]
        chords = (np.roll(self.states, -1, 1) - self.states)[:, None] / self.units[:, None, None]
        along = ((offsets * chords).sum(0) / np.square(chords).sum(0)).clip(0, 1)
        distances = np.linalg.norm(offsets - along * chords, axis=0)
        nearest = distances.argmin(1)
        return (nearest + along[np.arange(len(nearest)), nearest] - self.main) / self.count, distances.min(1)

    def _next_sections(self, phases: Array, points: Array, lineage: Lineage) -> range:
        """Return the sections to choose from. Runs that differ in phase are gathered before a quick arc parts them."""
        sections = FIXPOINT.sections
        spread = np.ptp(phases)
        soonest = ceil(sections * (phases.max() + max(FIXPOINT.gathering_lead * spread, FIXPOINT.soonest_section)))
        if spread > FIXPOINT.phase_spread and lineage.section is None:
            return range(soonest, soonest + 1)
        main = sections * ceil(soonest / sections)
        is_small = (np.ptp(points, axis=1) < FIXPOINT.small_set * self.units).all()
        last = main if is_small or lineage.section == 0 else min(main, soonest + sections // 4)
        return range(soonest, last + 1)

    def _furthest(self, planner: RescalingPlanner, phases: Array, choices: range) -> TimeRescaling | None:
        """Return the pace to the last of those sections, or to one at a quick arc that the runs reach out of step."""
        sections = FIXPOINT.sections
        start = phases[planner.is_real].mean() * sections
        number = choices[-1]
        pace = None
        while True:
            crossings = self._crossings(planner, number, (number / sections - phases) * self.period)
            if not (aligned := planner.aligned(crossings, None)):
                return pace
            pace = replace(aligned, section=number % sections)
            nearer = max(choices[0], round(start + self._parted_at(planner, crossings) * (number - start)))
            if nearer >= number:
                return pace
            number = nearer

    def _crossings(self, planner: RescalingPlanner, number: int, durations: Array) -> IntegrationResult:
        """Return where each sample crosses that section, which it does after about its duration."""
        section = self._section(number)
        before = self._simulated(planner, planner.starts, np.maximum(0, durations - section.clear)).points
        found = self._simulated(planner, before, 2 * section.clear, section)
        return replace(found, has_stopped=found.has_stopped & (section.height(before) < 0))

    def _parted_at(self, planner: RescalingPlanner, ends: IntegrationResult) -> float:
        """Return the part of their way after which runs that arrive together are first drawn too far apart, or 1."""
        samples = FIXPOINT.width_samples
        points = planner.starts[:, planner.is_real]
        durations = (ends.points[-1, planner.is_real] - points[-1]) / samples
        widths = []
        for _ in range(samples + 1):
            widths.append(float((np.ptp(points[:-1], axis=1) / self.units).max()))
            points = self._simulated(planner, points, durations).points
        limit = max(FIXPOINT.drawn_out, 2 * widths[0])
        peaks = (index for index, (width, later) in enumerate(pairwise(widths)) if width > max(limit, later))
        return next(peaks, samples) / samples

    def _may_jump(self, planner: RescalingPlanner) -> bool:
        mode = planner.mode
        starts = planner.starts[:, planner.is_real]
        if not mode.guards.transitions and not mode.guards.invariant[1:]:
            return False
        found = integrated(
            lambda at, _: mode.rates(at, mode.middles),
            starts,
            starts[-1] + FIXPOINT.latest_section * self.period,
            lambda at, _: ~holds_at(mode.stays, mode.signs(at, mode.middles)),
            self.period / FIXPOINT.steps_per_period,
        )
        return bool(found.has_stopped.any())

    def _simulated(
        self, planner: RescalingPlanner, starts: Array, duration: Array | float, until: Section | None = None
    ) -> IntegrationResult:
        mode = planner.mode
        stops = (lambda at, _: until.height(at) > 0) if until else None
        longest_step = self.period / FIXPOINT.steps_per_period
        return integrated(
            lambda at, _: mode.rates(at, mode.middles), starts, starts[-1] + duration, stops, longest_step
        )


def simulated_cycle(automaton: Automaton, mode_name: str, start: Array, period: float, units: Array) -> Cycle:
    """Return the cycle that has that period and passes through the state `start`."""
    mode = float_mode(automaton, mode_name)
    starts = np.append(start, 0.0)[:, None].repeat(FIXPOINT.cycle_points, 1)
    ends = np.arange(FIXPOINT.cycle_points) * period / FIXPOINT.cycle_points
    turn = integrated(
        lambda at, _: mode.rates(at, mode.middles), starts, ends, None, period / CYCLE_STEPS, CYCLE_TOLERANCE
    )
    return Cycle(mode_name, period, turn.points[:-1], mode.rates(turn.points, mode.middles)[:-1], units)


def period_of(times: Array, states: Array, rates: Array, units: Array) -> float | None:
    """Return the period of a run [state, time], if it has crossed the plane through its last point near that point."""
    offsets = (states - states[:, -1:]) / units[:, None]
    heights = (rates[:, -1] / units) @ offsets
    for index in np.flatnonzero((heights[:-2] < 0) & (heights[1:-1] >= 0))[::-1].tolist():
        part = heights[index] / (heights[index] - heights[index + 1])
        step = offsets[:, index + 1] - offsets[:, index]
        gap = np.linalg.norm(offsets[:, index] + part * step)
        size = np.ptp(offsets[:, index:], axis=1).max()
        if gap < FIXPOINT.closed_gap * size + INTERPOLATION * np.linalg.norm(step) and size > LEAST_SIZE:
            return float(times[-1] - times[index] - part * (times[1] - times[0]))
    return None
