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
HUGE_ERROR = 1e30  # stands for an error that is not a number
NO_ERROR = 1e-30  # keeps a quotient of errors defined
LOW_ORDER_WEIGHT = 0.1  # of the second estimate of DOP853
MOST_BITS_AT_ONCE = 7


@dataclass(frozen=True)
class Arrived:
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

    def error_ratios(self, step: TrialStep) -> Array:
        """Return each run's error as a multiple of what is allowed."""
        sizes = self.sizes[:, step.start.runs]
        scales = abs(step.points) + SIMULATION.past_size * sizes + SIMULATION.other_size * sizes[:-1].max(0)
        ratios, *of_lower_order = (abs(step.errors) / (self.tolerance * (scales + NO_ERROR))).max(1)
        if of_lower_order:
            ratios = ratios**2 / (np.hypot(ratios, LOW_ORDER_WEIGHT * of_lower_order[0]) + NO_ERROR)
        return np.fmin(ratios, HUGE_ERROR)

    def next_lengths(self, step: TrialStep, ratios: Array, order: int) -> Array:
        """Return the length of each run's next step, whether this one is accepted or not."""
        runs = step.start.runs
        self.sizes[:, runs] = np.maximum(self.sizes[:, runs], np.where(ratios <= 1, abs(step.points), 0))
        factors = SIMULATION.safety * (ratios + NO_ERROR) ** (-1 / order)
        factors = np.minimum(np.maximum(factors, SIMULATION.most_shrinking), SIMULATION.most_growth)
        return np.minimum(self.longest, step.start.lengths * factors)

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

    def run(self, starts: Array, ends: Array, budget: Budget | None = None, landmarks: Array | None = None) -> Arrived:
        """Advance each run to its end time. No step passes a break of the equations, or one of the `landmarks`."""
        count = len(ends)
        points = starts.copy()
        slopes = self.equations.rates(points, np.arange(count))
        lengths = np.full(count, self.control.first)
        has_stopped = np.zeros(count, bool)
        is_lost = np.zeros(count, bool)
        pauses = np.sort(np.concatenate([self.equations.breaks, () if landmarks is None else landmarks, [np.inf]]))
        steps = 0
        while steps < self.control.most_steps + len(pauses) and not (budget and budget.spent()):
            runs = np.flatnonzero(~(has_stopped | is_lost) & (points[-1] < ends))
            if not runs.size:
                break
            steps += 1
            times = points[-1, runs]
            targets = np.minimum(ends[runs], pauses[pauses.searchsorted(times, "right")])
            wanted = lengths[runs]
            reaches_target = times + SIMULATION.stretch * wanted >= targets
            start = Departure(points[:, runs], slopes[:, runs], np.where(reaches_target, targets - times, wanted), runs)
            if self.may_turn_implicit and steps % SIMULATION.stiffness_interval == 0:
                self._test_stiffness(start, ends[runs] - times)
            step = self.method.step(self.equations, start)
            step.points[-1] = np.where(reaches_target, targets, times + start.lengths)

            ratios = self.control.error_ratios(step)
            is_good = ratios <= 1
            proposed = self.control.next_lengths(step, ratios, self.method.order)
            lengths[runs] = np.where(is_good & reaches_target, np.maximum(wanted, proposed), proposed)
            is_lost[runs] = self.control.gives_up(step, is_good)
            if self.stops and (is_there := is_good & self.stops(step.points, runs)).any():
                has_stopped[runs[is_there]] = True
                lengths[runs[is_there]] = start.lengths[is_there]
                is_good &= ~is_there

            if self.observer:
                self.observer(step, is_good)
            points[:, runs] = np.where(is_good, step.points, start.points)
            slopes[:, runs] = np.where(is_good, step.slopes, start.slopes)
            if self.equations.breaks.size:
                self._pass_breaks(points, slopes, runs[is_good & reaches_target])

        is_unfinished = ~has_stopped & (points[-1] < ends)
        is_lost |= is_unfinished & (lengths < SIMULATION.stalled_step * self.control.longest)
        before = points.copy()
        if (runs := np.flatnonzero(has_stopped)).size:
            start = Departure(points[:, runs], slopes[:, runs], lengths[runs], runs)
            before[:, runs], points[:, runs] = self._around_event(start)
        return Arrived(points, before, has_stopped, is_lost, is_unfinished & ~is_lost, steps)

    def _pass_breaks(self, points: Array, slopes: Array, runs: Array) -> None:
        breaks = self.equations.breaks
        times = points[-1, runs]
        runs = runs[breaks.searchsorted(times, "right") > breaks.searchsorted(times)]
        if runs.size:
            self.equations.pass_break(runs, points[-1, runs])
            slopes[:, runs] = self.equations.rates(points[:, runs], runs)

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
) -> Arrived:
    """Advance each run by steps of at most `longest`, until its end time or until it is in the region `stops`."""
    control = StepControl(points, tolerance, longest, SIMULATION.most_steps_in_a_part)
    return Integrator(Equations(rates), RungeKutta(DOPRI5), control, stops).run(points, ends)
