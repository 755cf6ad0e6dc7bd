"""This module follows one vector field under given input signals, and records the states at the times that are wanted.

The simulator does that between any two events.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.runtime.budget import Budget

from .evaluation import FloatField, float_field
from .heuristics import SIMULATION
from .integration import IntegrationResult, Integrator, StepControl
from .methods import (
    Equations,
    IntegrationMethod,
    Jacobians,
    MatrixExponential,
    PointFunction,
    RungeKutta,
    TrialStep,
)
from .tableaus import DOP853, DOPRI5

# Others should import these from evaluation.py, and call the region's own methods.


@dataclass(frozen=True)
class Signals:
    """These are piecewise constant inputs for several runs. From times[i] on, they have the values [input, run, i]."""

    times: Array
    values: Array

    def at(self, times: Array) -> Array:
        """Return the values [input, run, time]. At a change it is still the old value."""
        return self.values[..., (np.searchsorted(self.times, times) - 1).clip(0)]

    def after(self, runs: Array, times: Array) -> Array:
        """Return the values [input, run] that each of those runs has from its own time on."""
        return self.values[:, runs, np.maximum(0, self.times.searchsorted(times, "right") - 1)]

    def __getitem__(self, runs: Array | list[int] | slice) -> Signals:
        return Signals(self.times, self.values[:, runs])

    @cached_property
    def changes(self) -> Array:
        """At these times an input of some run changes."""
        return self.times[1:][np.diff(self.values).any((0, 1))]


class DrivenEquations(Equations):
    """These are the equations of one field for some runs, whose inputs follow signals or stay in their middles."""

    def __init__(self, field: FloatField, signals: Signals | None, runs: Array, times: Array) -> None:
        super().__init__(self._rates)
        self.field = field
        self.signals = signals
        self.runs = runs
        self.inputs = inputs_of(field, signals, runs, times)
        if signals:
            self.breaks = signals.changes

    def _rates(self, points: Array, runs: Array) -> Array:
        return self.field.rates(points, self.inputs[:, runs] if self.signals else self.field.middles)

    def pass_break(self, runs: Array, times: Array) -> None:
        """Those runs get the next values of their signals."""
        self.inputs[:, runs] = inputs_of(self.field, self.signals, self.runs[runs], times)

    def jacobians(self, points: Array, runs: Array) -> Jacobians:
        """These are exact and sparse."""
        return self.field.jacobians(points, self.inputs[:, runs], with_time=True)


def inputs_of(field: FloatField, signals: Signals | None, runs: Array, times: Array) -> Array:
    """Return the inputs [input, run] that each of those runs has from its own time on."""
    return signals.after(runs, times) if signals else field.middles[:, None].repeat(len(runs), 1)


class Recording:
    """A recording holds the runs' `states` [state, run, time] and `modes` [run, time] at increasing times.

    Where a run has not been, its states are not a number and its mode is −1.
    """

    def __init__(self, states: int, runs: int, times: Array) -> None:
        self.times = times
        self.states = np.full((states, runs, len(times)), np.nan)
        self.modes = np.full((runs, len(times)), -1)

    def write_points(self, runs: Array, mode: int, points: Array) -> None:
        """Record the runs whose own time is one of the times."""
        columns, places = self._between(self.times.searchsorted(points[-1]), points[-1])
        self.states[:, runs[columns], places] = points[:-1, columns]
        self.modes[runs[columns], places] = mode

    def write_step(self, runs: Array, mode: int, step: TrialStep, is_accepted: Array) -> None:
        """Record the times within each accepted step, by the method's own interpolation."""
        before = step.start.points
        firsts = self.times.searchsorted(before[-1], "right")
        columns, places = self._between(firsts, np.where(is_accepted, step.points[-1], before[-1]))
        if not places.size:
            return
        passed = (self.times[places] - before[-1, columns]) / step.start.lengths[columns]
        states = np.zeros((len(self.states), len(places)))
        for coefficients in step.interpolant()[::-1, :-1]:  # Horner's rule
            states += coefficients.take(columns, 1)
            states *= passed
        own = runs[step.start.runs[columns]]
        self.states[:, own, places] = states + before[:-1].take(columns, 1)
        self.modes[own, places] = mode

    def _between(self, firsts: Array, last_times: Array) -> tuple[Array, Array]:
        """List the pairs of a column and a place among the times, from each column's first place to its last time."""
        counts = self.times.searchsorted(last_times, "right") - firsts
        columns = np.arange(len(counts)).repeat(counts)
        return columns, np.arange(len(columns)) + (firsts + counts - counts.cumsum())[columns]


@dataclass(frozen=True)
class FloatFlow:
    """A flow carries runs along a field and records them. It chooses the method of integration."""

    recording: Recording
    signals: Signals | None
    tolerance: float
    duration: float  # of the horizon
    instants: int = 0  # at which timed jumps interrupt the flow
    is_endless: bool = False  # whether the horizon stands for all time, which callers explore in parts

    def advance(
        self,
        field: FloatField,
        runs: Array,
        points: Array,
        ends: Array,
        *,
        mode: int = 0,
        stops: PointFunction | None = None,
        budget: Budget | None = None,
        most_steps: int = SIMULATION.most_steps,
    ) -> IntegrationResult:
        """Carry those runs from their points to their end times, or until they are in the region `stops`."""
        is_watched = stops is not None or self.is_endless
        short_step = self.duration / SIMULATION.watched_steps
        most_steps = min(most_steps, SIMULATION.most_steps_in_a_part) if self.is_endless else most_steps
        control = StepControl(points, self.tolerance, short_step, most_steps)
        if not is_watched:
            control.longest = self.duration / SIMULATION.fewest_steps
        method = self._method(field, is_watched)
        landmarks = None
        if isinstance(method, MatrixExponential):
            control.first = control.longest = self.duration
            landmarks = self.recording.times

        def record(step: TrialStep, is_accepted: Array) -> None:
            self.recording.write_step(runs, mode, step, is_accepted)

        self.recording.write_points(runs, mode, points)
        equations = DrivenEquations(field, self.signals, runs, points[-1])
        return Integrator(equations, method, control, stops, record).run(points, ends, budget, landmarks)

    def _method(self, field: FloatField, is_watched: bool) -> IntegrationMethod:
        if is_watched:
            return RungeKutta(DOPRI5)
        interruptions = self.instants + (len(self.signals.changes) if self.signals else 0)
        is_costly = interruptions > SIMULATION.many_stops or len(self.recording.states) > SIMULATION.few_states
        if is_costly and field.affine_speed * self.duration > SIMULATION.many_steps:
            return _exponential(field, self.tolerance)
        return RungeKutta(DOPRI5 if interruptions > SIMULATION.many_stops else DOP853)


@lru_cache(maxsize=4)
def _exponential(field: FloatField, tolerance: float) -> MatrixExponential:
    assert field.matrix is not None
    return MatrixExponential(field.matrix, tolerance)


@dataclass(frozen=True)
class Trajectories:
    """These are solutions of one field."""

    states: Array  # [state, start, time]; not a number once that solution has ended
    end: float  # the last time asked for, unless a solution escaped or left the field's domain before
    exhausted: bool = False  # or the integrator ran out of steps or of time before
    steps: int = 0


def simulate(
    field: Field,
    starts: Array,
    begin: float,
    times: Array,
    tolerance: float = SIMULATION.tolerance,
    signals: Signals | None = None,
    budget: Budget | None = None,
) -> Trajectories:
    """Return the solutions of a bare field from starts [start, state], at increasing times."""
    count, n = starts.shape
    recording = Recording(n, count, np.maximum(times, begin))
    end = float(recording.times[-1])
    flow = FloatFlow(recording, signals, tolerance, end - begin)
    points = np.vstack([starts.T, np.full(count, begin)])
    with np.errstate(all="ignore"):
        found = flow.advance(float_field(field), np.arange(count), points, np.full(count, end), budget=budget)
    first_to_end = int(found.points[-1].argmin())
    is_exhausted = bool(found.is_behind[first_to_end])
    return Trajectories(recording.states, float(found.points[-1, first_to_end]), is_exhausted, found.steps)
