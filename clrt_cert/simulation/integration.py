"""The integrator advances a batch of runs, each with its own steps, until each reaches its end time or an event.

Points are arrays [row, run], whose rows are the states and then the time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.runtime.budget import Budget

from .heuristics import SIMULATION
from .methods import (
    Departure,
    Equations,
    IntegrationMethod,
    PointFunction,
    Radau,
    RungeKutta,
    TrialStep,
)
from .tableaus import DOPRI5

Observer = Callable[[TrialStep, Array], None]  # it is told of each step, and for which of its runs that was accepted
NO_ERROR = 1e-30  # keeps a quotient of errors defined
LOW_ORDER_WEIGHT = 0.1  # of the second estimate of DOP853
MOST_BITS_AT_ONCE = 7


@dataclass(frozen=True)
class IntegrationResult:
    """These are the points at which the runs ended. One that an event has stopped was just `before` it earlier."""

    points: Array
    before: Array
    has_stopped: Array
    is_lost: Array  # it blew up or left the field's domain
    is_behind: Array  # it needed too many steps, or more time than the budget had
    steps: int  # each is for many runs at once


class StepControl:
    """This keeps the error of each step within a tolerance, relative to the sizes that the run's states have had."""

    def __init__(self, points: Array, tolerance: float, longest: float, most_steps: int) -> None:
        self.tolerance = tolerance
        self.longest = longest
        self.first = SIMULATION.first_step * longest
        self.shortest = SIMULATION.shortest_step * longest
        self.most_steps = most_steps
        self.sizes = np.fmax.reduce(abs(points), 1, keepdims=True).repeat(points.shape[1], 1)

    def judge(self, step: TrialStep, order: int) -> tuple[Array, Array]:
        """Return for which runs the step is accurate enough, and the length of each one's next step."""
        runs = step.start.runs
        sizes = self.sizes.take(runs, 1)
        magnitudes = abs(step.points)
        scales = magnitudes + SIMULATION.past_size * sizes + (SIMULATION.other_size * sizes[:-1].max(0) + NO_ERROR)
        ratios, *of_lower_order = abs(step.errors / scales).max(1) / self.tolerance
        if of_lower_order:
            ratios = ratios**2 / (np.hypot(ratios, LOW_ORDER_WEIGHT * of_lower_order[0]) + NO_ERROR)
        is_good = ratios <= 1
        self.sizes[:, runs] = np.maximum(sizes, magnitudes, out=sizes, where=is_good)
        factors = np.fmax(SIMULATION.safety * (ratios + NO_ERROR) ** (-1 / order), SIMULATION.most_shrinking)
        return is_good, np.minimum(self.longest, step.start.lengths * np.minimum(factors, SIMULATION.most_growth))

    def gives_up(self, step: TrialStep, is_good: Array) -> Array:
        """Tell for which runs even the shortest step has failed."""
        return ~is_good & (step.start.lengths < self.shortest)


class Integrator:
    """An integrator serves one batch of runs. It turns to the implicit method if the equations prove to be stiff.

    `stops` tells which points are in the region of an event. It is asked at the end of each step.
    """

    def __init__(
        self,
        equations: Equations,
        method: IntegrationMethod,
        control: StepControl,
        stops: PointFunction | None = None,
        observer: Observer | None = None,
    ) -> None:
        self.equations = equations
        self.method = method
        self.control = control
        self.stops = stops
        self.observer = observer
        self.may_turn_implicit = method.stability < np.inf

    def run(
        self, starts: Array, ends: Array, budget: Budget | None = None, landmarks: Array | None = None
    ) -> IntegrationResult:
        """Advance each run to its end time. No step passes a break of the equations, or one of the `landmarks`."""
        count = len(ends)
        everyone = np.arange(count)
        # This holds each run's point and slope, and the length that it wants for its next step.
        batch = Departure(
            starts.copy(), self.equations.rates(starts, everyone), np.full(count, self.control.first), everyone
        )
        points = batch.points
        has_stopped = np.zeros(count, bool)
        is_lost = np.zeros(count, bool)
        pauses = np.sort(np.concatenate([self.equations.breaks, () if landmarks is None else landmarks, [np.inf]]))
        steps = 0
        is_late = False
        while not is_late and (runs := np.flatnonzero(~(has_stopped | is_lost) & (points[-1] < ends))).size:
            going = batch.of(runs)  # copying is slow, so these stay apart until one of them ends
            own_ends = ends[runs]
            has_ended = False
            while not (has_ended or is_late):
                steps += 1
                going, are_there, are_lost = self._advance(going, own_ends, pauses, steps)
                has_ended = bool(np.count_nonzero(are_there | are_lost | (going.points[-1] >= own_ends)))
                is_late = steps >= self.control.most_steps + len(pauses) or bool(budget and budget.spent())
            has_stopped[runs] = are_there
            is_lost[runs] = are_lost
            for whole, part in zip(batch, going, strict=True):
                whole[..., runs] = part

        is_unfinished = ~has_stopped & (points[-1] < ends)
        is_lost |= is_unfinished & (batch.lengths < SIMULATION.stalled_step * self.control.longest)
        before = points.copy()
        if (runs := np.flatnonzero(has_stopped)).size:
            before[:, runs], points[:, runs] = self._around_event(batch.of(runs))
        return IntegrationResult(points, before, has_stopped, is_lost, is_unfinished & ~is_lost, steps)

    def _advance(self, going: Departure, ends: Array, pauses: Array, number: int) -> tuple[Departure, Array, Array]:
        """Try one step. Return where the runs go on from, which have an event within that step, and which are lost."""
        times = going.points[-1]
        targets = ends if len(pauses) == 1 else np.minimum(ends, pauses[pauses.searchsorted(times, "right")])
        reaches_target = times + SIMULATION.stretch * going.lengths >= targets
        any_reaches_target = np.count_nonzero(reaches_target) > 0
        start = going
        if any_reaches_target:
            start = going._replace(lengths=np.where(reaches_target, targets - times, going.lengths))
        if self.may_turn_implicit and number % SIMULATION.stiffness_interval == 0:
            self._test_stiffness(start, ends - times)
        step = self.method.step(self.equations, start)
        step.points[-1] = times + start.lengths

        is_good, lengths = self.control.judge(step, self.method.order)
        if any_reaches_target:
            step.points[-1, reaches_target] = targets[reaches_target]
            lengths = np.where(is_good & reaches_target, np.maximum(going.lengths, lengths), lengths)
        are_there = are_lost = np.zeros(len(times), bool)
        if np.count_nonzero(is_good) < len(times):
            are_lost = self.control.gives_up(step, is_good)
        if self.stops:
            are_there = is_good & self.stops(step.points, going.runs)
            lengths = np.where(are_there, start.lengths, lengths)
            is_good = is_good & ~are_there

        if self.observer:
            self.observer(step, is_good)
        after = Departure(step.points, step.slopes, lengths, going.runs)
        if np.count_nonzero(is_good) < len(times):
            points = np.where(is_good, step.points, start.points)
            after = Departure(points, np.where(is_good, step.slopes, start.slopes), lengths, going.runs)
        if any_reaches_target and self.equations.breaks.size:
            self._pass_breaks(after, is_good)
        return after, are_there, are_lost

    def _pass_breaks(self, going: Departure, has_moved: Array) -> None:
        """Give the runs that have just reached a break their new slopes."""
        breaks = self.equations.breaks
        times = going.points[-1]
        is_at_break = has_moved & (breaks.searchsorted(times, "right") > breaks.searchsorted(times))
        if (runs := going.runs[is_at_break]).size:
            self.equations.pass_break(runs, times[is_at_break])
            going.slopes[:, is_at_break] = self.equations.rates(going.points[:, is_at_break], runs)

    def _test_stiffness(self, start: Departure, time_left: Array) -> None:
        """Turn implicit if stability, and not accuracy, will keep many explicit steps of the slowest run short."""
        steps_left = time_left / start.lengths
        slowest = int(steps_left.argmax())
        if steps_left[slowest] < SIMULATION.many_steps:
            return
        (jacobian,) = self.equations.jacobians(start.points[:, [slowest]], start.runs[[slowest]]).dense()
        if start.lengths[slowest] * spectral_radius(jacobian) > SIMULATION.unstable * self.method.stability:
            self.method = Radau(self.control.tolerance)
            self.may_turn_implicit = False

    def _around_event(self, start: Departure) -> tuple[Array, Array]:
        """Return the points just before and just after the event that lies within each of those steps.

        This is bisection, but with few runs many lengths are tried at once.
        """
        assert self.stops
        count = len(start.runs)
        bits = int(np.clip(np.log2(SIMULATION.batch_size / count), 1, MOST_BITS_AT_ONCE))
        tries = 2**bits - 1
        repeated = Departure(*(np.tile(part, tries) for part in start))
        low = np.zeros(count)
        high = width = start.lengths
        for _ in range(0, SIMULATION.event_bits, bits):
            width = width / 2**bits
            lengths = np.vstack([low, low + np.arange(1, tries + 1)[:, None] * width, high])
            step = self.method.step(self.equations, repeated._replace(lengths=lengths[1:-1].ravel()))
            is_there = self.stops(step.points, repeated.runs).reshape(tries, count)
            first = np.where(is_there.any(0), is_there.argmax(0), tries)
            low, high = np.take_along_axis(lengths, np.array([first, first + 1]), 0)
        short, across = (self.method.step(self.equations, start._replace(lengths=part)) for part in (low, high))
        if self.observer:
            self.observer(across, np.ones(count, bool))
        return short.points, across.points


def integrated(
    rates: PointFunction,
    points: Array,
    ends: Array,
    stops: PointFunction | None,
    longest: float,
    tolerance: float = SIMULATION.tolerance,
) -> IntegrationResult:
    """Advance each run by steps of at most `longest`, until its end time or until it is in the region `stops`."""
    control = StepControl(points, tolerance, longest, SIMULATION.most_steps_in_a_part)
    return Integrator(Equations(rates), RungeKutta(DOPRI5), control, stops).run(points, ends)
