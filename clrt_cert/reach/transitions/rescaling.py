"""The choice of a time rescaling for the stages that start from one set.

The runs of a set reach a guard at different times, and a set that crosses a guard gradually is hard to enclose. So time
becomes a state, and each run follows k·f for a *pace* k of its own. If k is in proportion to the time that the run will
stay in the mode, all runs reach the guard together. The pace is a polynomial in the start ξ, which is fitted to
simulated runs. Any pace that is not negative is sound; a poor one only leaves the crossing spread out.
See "Stages" in docs/stages.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clrt_cert.expressions.decimals import is_decimal, rounded_up, shortened
from clrt_cert.model.logic import ALWAYS, EITHER, FROM, Fact, both, either, holds_at, rows_of
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.polynomials import rounded
from clrt_cert.simulation.evaluation import float_mode
from clrt_cert.simulation.heuristics import SIMULATION
from clrt_cert.simulation.integration import IntegrationResult, integrated

from .events import EventMonitor, Name
from .heuristics import JUMPS
from .images import JumpImage
from .landing import TimeRescaling
from .proofs import Proof, Rows

LENGTH_DIGITS = 3  # significant digits of a stage's length
PACE_ROUNDING = 1e-9  # a pace is about 1. It is rounded by so much, and proved to be at least so much
NO_ROW = -1  # stands for the row of a run that was not stopped by any one


@dataclass(frozen=True)
class RescalingPlan:
    """A forecast says which stages should start from a set: one for each of its time rescalings."""

    paces: list[TimeRescaling]
    separation: Array | None = (
        None  # if no pace suits all the runs: how well halving each axis of ξ would separate them
    )


class _GuardSurface(NamedTuple):
    """Runs leave the mode where this row gets this sign."""

    row: int
    sign: int  # as a mask


class RescalingPlanner:
    """A pacer chooses time rescalings for the runs that start in `jump_image`, in the mode of the monitor.

    `time` is that of all the runs, if they have the same. `creeps` counts the stages in a row before them that took
    next to no time and had no event. The more there were, the longer the next one is.
    """

    # `sample` sets these.
    points: Array  # [run, axis of ξ]
    is_real: Array  # whether each meets the set's conditions. The others only keep the fit tame
    monomials: Array  # [run, term in ξ]
    starts: Array  # [state or time, run]

    def __init__(self, jump_image: JumpImage, monitor: EventMonitor, time: Instant | None, creeps: int = 0) -> None:
        self.jump_image = jump_image
        self.monitor = monitor
        self.time = time
        self.mode = float_mode(monitor.automaton, monitor.mode)
        self.duration = monitor.automaton.duration
        self.instant = monitor.instant  # the next time at which a jump is due, or the horizon ends
        self._no_time = JUMPS.no_time * self.duration
        self._shortest = self._no_time * JUMPS.creep_growth ** max(0, creeps - 1)

    def forecast(self, limit: float = np.inf) -> RescalingPlan | None:
        """Simulate some runs, and choose the rescalings for what they do.

        If a `limit` before the instant is given, the result is None when nothing happens until then.
        """
        if self.mode.stays != ALWAYS:
            self.sample()
            ends = np.full(len(self.points), min(self.instant.middle, limit))
            simulated = self._simulate(self.starts, ends, self.mode.stays)
            if (simulated.has_stopped & self.is_real).any():
                return self._forecast_for_leaving(simulated, has_limit=limit < np.inf)
        return None if limit < np.inf else RescalingPlan([self.to_instant()])

    def to_instant(self) -> TimeRescaling:
        """Return a rescaling that brings all runs to the instant together."""
        instant = self.instant
        if self.time and instant.low == instant.high > self.time.low and is_decimal(instant.low):
            return TimeRescaling("none", self.time.low, instant.low, is_punctual=True)
        clock = self.jump_image.centre[-1]
        most_left = instant.middle - clock[0] + abs(clock[1:]).sum()
        if instant is self.monitor.automaton.instants[-1]:  # runs need not be at the horizon's end together
            by_inputs = abs(clock).sum() - abs(clock[self.jump_image.plain_terms]).sum()
            is_there = not self.time and most_left < self._no_time + JUMPS.clock_errors * self.jump_image.error[-1]
            if is_there or by_inputs > JUMPS.input_blur * most_left:
                return self.steady(most_left)
        length = shortened(max(most_left, self._no_time), LENGTH_DIGITS)
        return TimeRescaling("due", Fraction(0), length, is_punctual=True)

    def steady(self, length: float, digits: int = LENGTH_DIGITS) -> TimeRescaling:
        """Return the pace 1 for at least that length of time. The stage may go on until the runs have left."""
        end = rounded_up(Fraction(max(length, self._shortest)), digits)
        overshoot = float(end) * JUMPS.steady_overshoot
        if self.time:
            return TimeRescaling("none", self.time.low, self.time.low + end, overshoot=overshoot)
        one = np.zeros(self.jump_image.basis.size)
        one[0] = 1
        return TimeRescaling("given", Fraction(0), end, polynomial=one, overshoot=overshoot)

    def sample(self) -> None:
        """Choose the runs to simulate."""
        image = self.jump_image
        count = min(max(JUMPS.fewest_runs, JUMPS.runs_per_term * image.plain.size), JUMPS.most_runs)
        self.points, self.is_real = image.samples(count)
        self.monomials = image.plain.at(self.points)
        self.starts = image.centre[:, image.plain_terms] @ self.monomials.T

    def aligned(self, simulated: IntegrationResult, row: int | None) -> TimeRescaling | None:
        """Fit a pace that brings the runs to where the samples have stopped. The result is None if none suits.

        If they stopped on the surface of a `row`, the stage goes on a little longer, so that all runs get through that.
        """
        image = self.jump_image
        stays = simulated.points[-1] - self.starts[-1]
        real_stays = stays[self.is_real]
        if not simulated.has_stopped[self.is_real].all() or real_stays.min() < JUMPS.slowest_pace * real_stays.max():
            return None
        length = shortened(float(real_stays.max() + real_stays.min()) / 2, LENGTH_DIGITS)
        weights = np.where(self.is_real, 1, JUMPS.virtual_weight) * (simulated.has_stopped & (stays > self._no_time))
        for ridge in JUMPS.ridges:
            fitted = self._ridge_fit(stays, weights, ridge)
            polynomial = np.zeros(image.basis.size)
            polynomial[image.plain_terms] = rounded(fitted / float(length), np.array(PACE_ROUNDING))
            is_tame = abs(fitted).sum() < JUMPS.wildest_pace * real_stays.max()
            if not (is_tame and (forward := self._prove_forward(polynomial))):
                continue
            pace = TimeRescaling("given", Fraction(0), length, polynomial=polynomial, forward=forward)
            if row is None:
                return pace
            misfit = float(abs(self.monomials @ fitted - stays)[self.is_real].max())
            overshoot = float(length) * (JUMPS.least_overshoot + 2 * misfit / real_stays.min())
            return replace(pace, end=length + shortened(overshoot, 1), overshoot=2 * overshoot, surface=row)
        return None

    def _ridge_fit(self, stays: Array, weights: Array, ridge: float) -> Array:
        """Fit a polynomial in ξ to the stays by weighted least squares, with a penalty that grows with the degree."""
        penalty = ridge * np.diag(self.jump_image.plain.order.astype(float) ** 2)
        system = np.vstack([self.monomials * weights[:, None], penalty])
        right_side = np.append(np.nan_to_num(stays) * weights, np.zeros(len(penalty)))
        fitted, *_ = np.linalg.lstsq(system, right_side, rcond=None)
        return fitted

    def _prove_forward(self, pace: Array) -> Proof | None:
        """Prove that a pace is positive wherever the set's conditions hold, so that no run goes back in time."""
        image = self.jump_image
        count = len(image.conditions)
        conditions = np.zeros((count, image.basis.size))
        conditions[:, image.plain_terms] = image.conditions
        rows = Rows(image.basis, conditions, errors=np.full(count, PACE_ROUNDING), known=np.full(count, EITHER))
        all_hold = both(*((row, FROM) for row in range(count)))
        lower = pace.copy()
        lower[0] -= PACE_ROUNDING
        bound = rows.least(lower[None], all_hold, goal=lambda _: PACE_ROUNDING, nodes=JUMPS.forward_nodes)
        return bound.proof if bound.value > 0 else None

    # Runs that leave the mode

    def _forecast_for_leaving(self, simulated: IntegrationResult, has_limit: bool) -> RescalingPlan:
        """Bring the runs to each surface through which some leave. If that fails, say how to separate them."""
        has_left = simulated.has_stopped & self.is_real
        some_remain = not has_left[self.is_real].all()
        stays = (simulated.points[-1] - self.starts[-1])[self.is_real]
        until_all_left = JUMPS.steady_room * stays.max()
        if not some_remain and self._may_leave_early(stays):
            return RescalingPlan([self.steady(until_all_left)])

        rows, signs = self._crossed_rows(simulated)
        surfaces = sorted(set(map(_GuardSurface, rows[has_left].tolist(), signs[has_left].tolist())))
        if stays.max() > self._no_time and len(surfaces) <= JUMPS.most_surfaces and surfaces[0].row != NO_ROW:
            if simulated.has_stopped.all() and len(set(rows.tolist())) == 1:
                crossings = [simulated] * len(surfaces)
            else:
                crossings = [self._simulate_to(surface, stays.max()) for surface in surfaces]
            if paces := self._paces_to(surfaces, crossings, some_remain):
                return RescalingPlan(paces)

        # Runs with the same outcome left by the same row. Those that remain, or leave at once, have the outcome 0.
        outcomes = np.where(has_left[self.is_real] & (stays > self._no_time), 1 + rows[self.is_real] - NO_ROW, 0)
        pace = self.to_instant() if some_remain and not has_limit else self.steady(until_all_left)
        return RescalingPlan([pace], self._separating_slopes(outcomes, stays))

    def _may_leave_early(self, stays: Array) -> bool:
        """Tell whether an optional jump is open for so long that nothing is gained by bringing the runs together."""
        optional = [
            transition
            for transition in self.monitor.transitions.values()
            if transition.jump.optional and transition.jump.when is not None
        ]
        sooner = stays - JUMPS.long_open * np.ptp(stays) - JUMPS.long_open_share * stays.max()
        if not optional or not sooner.min() > self._no_time:
            return False
        starts = self.starts[:, self.is_real]
        states = self._simulate(starts, starts[-1] + sooner, ALWAYS).points
        any_is_open = either(*(transition.is_open for transition in optional))
        return bool(holds_at(any_is_open, self.mode.signs(states, self.mode.middles)).all())

    def _separating_slopes(self, outcomes: Array, stays: Array) -> Array | None:
        """Regress the outcome of the runs on ξ, or their stay if all have the same, and return the slopes' sizes."""
        is_short = stays.max() <= JUMPS.short_stay * self.duration
        are_alike = np.ptp(stays) <= JUMPS.short_stay * stays.max()
        if is_short or are_alike or not self.jump_image.axes:
            return None
        is_like_first = outcomes == outcomes[0]
        values = stays if is_like_first.all() else is_like_first.astype(float)
        points = self.points[self.is_real]
        coefficients, *_ = np.linalg.lstsq(np.column_stack([points, np.ones(len(points))]), values, rcond=None)
        return abs(coefficients[:-1])

    def _simulate(self, starts: Array, ends: Array, while_holds: Fact) -> IntegrationResult:
        """Follow each run until its end time, or until the fact fails. The inputs keep their midpoints."""
        mode = self.mode
        return integrated(
            lambda at, _: mode.rates(at, mode.middles),
            starts,
            ends,
            lambda at, _: ~holds_at(while_holds, mode.signs(at, mode.middles)),
            self.duration / SIMULATION.watched_steps,
        )

    def _crossed_rows(self, simulated: IntegrationResult) -> tuple[Array, Array]:
        """Return for each run the row whose change of sign has stopped it, or NO_ROW, and the new sign."""
        before = self.mode.signs(simulated.before, self.mode.middles)
        after = self.mode.signs(simulated.points, self.mode.middles)
        rows = np.full(after.shape[1], NO_ROW)
        for row in rows_of(self.mode.stays):
            without_change = after.copy()
            without_change[row] = before[row]
            rows[holds_at(self.mode.stays, without_change) & (before[row] != after[row])] = row
        return rows, after[rows, np.arange(len(rows))]

    def _simulate_to(self, surface: _GuardSurface, longest_stay: float) -> IntegrationResult:
        """Follow the runs to one surface, as if nothing else could stop them."""
        _, *requirements = self.mode.stays
        with_row = both(*(requirement for requirement in requirements if surface.row in rows_of(requirement)))
        not_through = either((surface.row, EITHER - surface.sign), with_row)
        return self._simulate(self.starts, self.starts[-1] + JUMPS.surface_search * longest_stay, not_through)

    def _paces_to(
        self, surfaces: list[_GuardSurface], crossings: list[IntegrationResult], some_remain: bool
    ) -> list[TimeRescaling] | None:
        """Return a rescaling for each surface, or None if that fails.

        Each stage follows all the runs, but watches only the jumps on its own surface. The first watches the other
        events too, except that the instant gets a stage of its own if runs may reach it.
        """
        fitted = [self.aligned(crossing, surface.row) for crossing, surface in zip(crossings, surfaces, strict=True)]
        paces = [pace for pace in fitted if pace]
        if len(paces) < len(surfaces):
            return None
        monitor = self.monitor
        timed: set[Name] = {"tick", *monitor.due}
        untimed = {event.name for event in monitor.events["during"]} - timed
        guards: dict[Name, Fact] = {
            name: transition.guard for name, transition in monitor.transitions.items() if name in untimed
        }
        watched = [{name for name, guard in guards.items() if surface.row in rows_of(guard)} for surface in surfaces]
        on_surfaces = set().union(*watched)
        if sum(map(len, watched)) > len(on_surfaces):  # one jump lies on two surfaces
            return None

        times = [crossing.points[-1, self.is_real] for crossing in crossings]
        spread = max(float(np.ptp(own)) for own in times)
        latest = min(float(own.max()) for own in times) + JUMPS.instant_clearance * spread
        may_reach_instant = (
            some_remain or latest + JUMPS.clock_errors * self.jump_image.error[-1] >= self.instant.middle
        )
        watched[0] |= untimed - on_surfaces
        if not may_reach_instant:
            watched[0] |= timed
        stages = [
            replace(pace, ignores=frozenset((untimed | timed) - events))
            for pace, events in zip(paces, watched, strict=True)
            if events
        ]
        if may_reach_instant:
            stages.append(replace(self.to_instant(), ignores=frozenset(untimed)))
        return stages
