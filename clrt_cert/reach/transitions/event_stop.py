"""The stop condition of a stage that an event ends: where its steps head, and when its runs have all left."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clrt_cert.expressions.decimals import shortened
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import Signal, Stepper
from clrt_cert.model.logic import both, denied, is_possible
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.polynomials import exact, rewritten
from clrt_cert.reach.control.problem import Admission, StopCondition

from .events import EventMonitor
from .exits import TAUS, is_deserted
from .heuristics import STAGES
from .images import JumpImage
from .landing import TimeRescaling
from .patches import Patch, StageStep
from .proofs import probes

ESTIMATE_AT = Fraction(4, 5)  # of a stage, where the window of its crossing is estimated


@dataclass(frozen=True)
class Entry:
    """How the runs enter a stage. A *blend* is a stage that follows them in several modes at once."""

    step: float | None = None  # the length of their last steps
    is_restless: bool = False  # whether some may have an event at once, so that the first step must be tiny
    multimode_stages: int = 0  # those that came just before, and left the runs barely clear of a guard
    until_clear: bool = False  # whether this is one that ends as soon as no run can switch between its modes


class Waypoint(NamedTuple):
    """A time at which a step must end, and the length to try first on the way there."""

    time: Fraction
    step: float | None = None


def stage_step_of(
    step: Step, image: JumpImage, monitor: EventMonitor, signal: Signal | None, rounding_margin: float
) -> StageStep:
    """Gives a step the ranges of the inputs and the conditions of its stage, in its own monomials."""
    automaton = monitor.automaton
    basis = step.start.basis
    if signal:
        ranges = np.array(signal.values[0], float)[:, None]
    else:
        ranges = np.reshape(automaton.field((monitor.mode,), False).tape.ranges, (-1, 2))
    inputs = np.zeros((len(ranges), basis.size + 1))
    inputs[:, 0] = ranges.mean(1)
    inputs[:, -1] = np.ptp(ranges, axis=1) / 2 + 1e-12 * abs(ranges).max(1, initial=0)
    conditions = np.zeros((0, basis.size))
    if len(image.conditions):
        conditions = rewritten(exact(image.conditions), image.plain, basis)[:, :-1]
    return StageStep(step, inputs, conditions, automaton.n, rounding_margin)


class EventStop(StopCondition):
    """It leads the steps through waypoints to the expected end, and on until no run is left. It keeps them too."""

    def __init__(
        self,
        image: JumpImage,
        pace: TimeRescaling,
        monitors: list[EventMonitor],
        entry: Entry,
        signal: Signal | None,
        rounding_margin: float,
    ) -> None:
        self.stage_steps: list[StageStep] = []
        self._image = image
        self._pace = pace
        self._monitors = monitors
        self._entry = entry
        self._signal = signal
        self._rounding_margin = rounding_margin
        self._duration = monitors[0].automaton.duration
        self._may_end_early = pace.kind != "due" and pace.takes is None
        self._waypoints = self._all_waypoints()
        self._target = pace.begin
        self._has_left: Array | None = None  # for each sample point

    def heads_on(self, stepper: Stepper) -> bool:
        while self._target <= self._time:
            waypoint = next(self._waypoints, None)
            if waypoint is None:
                return False
            self._target = waypoint.time
            if waypoint.time > self._time and (waypoint.step or waypoint.time != stepper.span[1]):
                stepper.retarget(waypoint.time, 2 * (waypoint.step or self._last_length))
        return True

    def admits(self, step: Step) -> Admission:
        stage_step = stage_step_of(step, self._image, self._monitors[0], self._signal, self._rounding_margin)
        may_leave = self._may_end_early and self._may_leave(stage_step)
        if may_leave and self.stage_steps and self._revives(stage_step):
            return Admission.REFUSED
        self.stage_steps.append(stage_step)
        if self._entry.until_clear and self._may_end_early and self._is_clear(stage_step):
            return Admission.LAST
        return Admission.LAST if may_leave and is_deserted(stage_step, self._monitors) else Admission.GO_ON

    @property
    def _time(self) -> Fraction:
        return self.stage_steps[-1].step.t1 if self.stage_steps else self._pace.begin

    @property
    def _last_length(self) -> float:
        if not self.stage_steps:
            return self._entry.step or STAGES.usual_step * self._duration
        step = self.stage_steps[-1].step
        return float(step.t1 - step.t0)

    def _all_waypoints(self) -> Iterator[Waypoint]:
        """Each is found only once the one before it has been reached."""
        pace = self._pace
        entry = self._entry
        first = None
        if entry.is_restless or entry.until_clear or entry.multimode_stages:
            for length in self._first_lengths():
                if self._time >= pace.end:
                    break
                yield Waypoint(min(pace.end, self._time + shortened(length, 1)), length)
            first = (None if entry.multimode_stages else entry.step) or STAGES.usual_step * self._duration
        overshoot = pace.overshoot
        if pace.surface is not None and self._image.basis.shape.generators:
            yield Waypoint(pace.end * ESTIMATE_AT, first)
            half = shortened(self._half_window(pace.surface) + pace.overshoot, 2)
            yield Waypoint(pace.end - half)
            yield Waypoint(pace.end + half, 2 * float(half))
            overshoot = float(half)
        else:
            yield Waypoint(pace.end, first)
        for count in range(STAGES.most_extensions if overshoot else 0):
            length = overshoot * STAGES.extension_growth**count
            if length > self._duration:
                return
            yield Waypoint(self._time + shortened(length, 2), length)
            if count >= STAGES.sure_extensions and not self._may_leave(self.stage_steps[-1]):
                return

    def _first_lengths(self) -> Iterator[float]:
        entry = self._entry
        length = STAGES.tiny_step * self._duration * STAGES.growth_in_blend**entry.multimode_stages
        yield length
        while entry.until_clear:
            length *= STAGES.growth_in_blend
            yield length
        while entry.multimode_stages and length * STAGES.growth_after_blend < STAGES.free_step * self._duration:
            length *= STAGES.growth_after_blend
            yield length

    def _half_window(self, row: int) -> float:
        """Half the time over which inputs will spread the crossings of that row. One step should hold them all."""
        last = self.stage_steps[-1]
        monitor = self._monitors[0]
        rows = Patch(last, monitor, TAUS["last"]).rows
        of_generators = last.basis.exponents[:, self._image.axes :].any(1)
        spread = abs(rows.polynomials[row]) @ of_generators + rows.errors[row]
        series = Patch(last, monitor).series.coefficients[row, :, 0]
        rate = abs(series @ np.arange(len(series))) / float(last.step.t1 - last.step.t0)
        return float(np.nan_to_num(min(STAGES.window_room * spread / (rate + 1e-300), float(self._pace.end) / 2)))

    def _may_leave(self, stage_step: StageStep) -> bool:
        """Whether some run may leave the stage in that step."""
        return any(
            is_possible(denied(monitor.flowing), Patch(stage_step, monitor).rows.masks) for monitor in self._monitors
        )

    def _revives(self, stage_step: StageStep) -> bool:
        """Whether states that have passed through a guard come out again. A new stage can leave those out."""
        if self._entry.until_clear:
            return False  # the switches of a blend spread its set, so sample points only seem to come back
        ends = [Patch(stage_step, monitor, TAUS["last"]) for monitor in self._monitors]
        is_inside = np.any([end.rows.may_hold(end.monitor.flowing, probes(end.terms)[1]) for end in ends], 0)
        revived = 0.0 if self._has_left is None else (is_inside & self._has_left).mean()
        self._has_left = ~is_inside if self._has_left is None else self._has_left | ~is_inside
        return bool(revived > STAGES.revived)

    def _is_clear(self, stage_step: StageStep) -> bool:
        """Whether no run can switch between the stage's modes at the end of that step, with some room to spare."""
        for monitor in self._monitors:
            rows = Patch(stage_step, monitor, TAUS["last"]).rows
            rows = replace(rows, errors=STAGES.clearance * rows.errors)
            for index, switches in monitor.switches.items():
                is_inner = monitor.transitions[index].target in monitor.scope.modes
                if is_inner and not rows.refutation(both(monitor.flowing, switches), nodes=6):
                    return False
        return True
