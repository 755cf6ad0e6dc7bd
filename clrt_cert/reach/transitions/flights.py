"""The steps of one stage, until its runs have left or are handed on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from clrt_cert.expressions.decimals import shortened
from clrt_cert.flow.prices import IN_A_STAGE, advanced
from clrt_cert.flow.recast import Target, recast
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper
from clrt_cert.flow.stiff.ways import IF_NEED_BE, MOST_FRAMED, StiffMethod, stiff_stepper
from clrt_cert.flow.taylor.derivatives import Orders
from clrt_cert.flow.taylor.straddling import at_first_sight
from clrt_cert.flow.taylor.ways import stepper_for
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.polynomials import exact, rewritten
from clrt_cert.numerics.values import jacobian_at
from clrt_cert.reach.control.tuning import WITH_INPUTS, orders_for
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .automaton import EventMonitor
from .briefs import Brief, Scales
from .exits import TAUS, is_deserted
from .images import JumpImage
from .landing import TimeRescaling
from .logic import both, denied, is_possible
from .patches import Patch, StageStep
from .proofs import probes

BESIDE_INPUTS = 0.03  # the part of their effect that may be lost without counting
TINY, GROWTH = 2e-9, 6  # a first step relative to the horizon, and by what factor those in several modes grow
RAMP, RAMP_END = 30, 2e-3  # the same factor after those, and the length at which steps are free again
CLEAR = 1.5  # times its error, by which a row is away from 0 when runs are clear of a guard
EXTENSIONS, SURELY, FURTHER = 14, 3, 4  # steps past the end; those that need no guard nearby; and their growth
LOOK_AT, WINDOW_ROOM = Fraction(4, 5), 2.0  # where a window that inputs widen is estimated, and the room for its growth
MOST_STEPS = 100_000
REVIVED = 0.1  # the part of the probes that may have left and come back
MANY_STEPS, STRIDE, STRIDING = 20, 2.5, Orders(12, 4, 12)
FOR_STIFF_STEPS = 150  # explicit ones that are left
ABSORB_AT, AGAIN_AT, MOST_TERMS = 2.0, 0.7, 700  # logarithms of the ball's inflation


class Flight:
    """After `fly`, `stop` says why it could not go on, and `loss` is the error that it has added."""

    def __init__(
        self,
        jump_image: JumpImage,
        pace: TimeRescaling,
        first: ReachSet,
        field: Field,
        monitors: list[EventMonitor],
        brief: Brief,
        budget: Budget,
    ) -> None:
        self.jump_image, self.pace, self.monitors, self.brief, self.budget = jump_image, pace, monitors, brief, budget
        self.automaton, settings = monitors[0].automaton, brief.settings
        orders = WITH_INPUTS if first.shape.generators and not settings.order else orders_for(settings)
        plan = StepOptions(first.shape, orders, brief.allowed, first=brief.step, generators=first.shape.generators)
        plan = replace(plan, fewest=brief.fewest)
        course = InitialValueProblem(first, field, (pace.begin, pace.end), self.automaton.duration, brief.signal)
        self._way = None if settings.step else _way_for(course, is_paced=pace.kind != "none")
        self._is_stiff = self._way is StiffMethod.METRIC and _decays(
            course, at_first_sight(field, first, float(pace.begin))
        )
        self.stepper = self._stepper_for(course, plan)
        self.stepper.guide = self.scales = Scales(jump_image, pace, brief, self.automaton.duration, self._is_stiff)
        self.stage_steps: list[StageStep] = []
        self.stop: Stop | None = None
        self._orders = orders
        self.loss = self._truncated = self._inflation = self._owed = 0.0
        self._inherited = float((jump_image.error / jump_image.scale).max())
        self._has_left: Array | None = None  # for each probe
        ranges = np.reshape(field.tape.ranges[: len(self.automaton.model.inputs)], (-1, 2))
        self._ranges = np.array(brief.signal.values[0], float)[:, None] if brief.signal else ranges

    def fly(self) -> None:
        pace, duration = self.pace, self.automaton.duration
        is_gentle = self.brief.starts_gently or self.brief.until_clear or self.brief.blends > 0
        for length in self._first_lengths() if is_gentle else []:
            if self.stepper.time >= pace.end:
                break
            if not self._fly_to(min(pace.end, self.stepper.time + shortened(length, 1)), length):
                return
        first = ((self.brief.step if not self.brief.blends else None) or duration / 60) if is_gentle else None
        overshoot = pace.overshoot
        if pace.surface is not None and self.jump_image.basis.shape.generators:
            if not self._fly_to(pace.end * LOOK_AT, first):
                return
            half = shortened(self._window(pace.surface) + pace.overshoot, 2)
            if not (self._fly_to(pace.end - half, None) and self._fly_to(pace.end + half, 2 * float(half))):
                return
            overshoot = float(half)
        elif not self._fly_to(pace.end, first):
            return
        for count in range(EXTENSIONS if overshoot else 0):
            length = overshoot * FURTHER**count
            if length > duration or not self._fly_to(self.stepper.time + shortened(length, 2), length):
                return
            if count >= SURELY and not self._is_in_doubt(self.stage_steps[-1]):
                return

    def _window(self, row: int) -> float:
        """Half the time in which inputs will spread the runs' crossings. One step should hold them all."""
        stage_step, monitor = self.stage_steps[-1], self.monitors[0]
        rows, series = (
            Patch(stage_step, monitor, TAUS["last"]).rows,
            Patch(stage_step, monitor).series.coefficients[row, :, 0],
        )
        spread = (
            abs(rows.polynomials[row]) @ stage_step.basis.exponents[:, self.jump_image.axes :].any(1) + rows.errors[row]
        )
        rate = abs(series @ np.arange(len(series))) / float(stage_step.step.t1 - stage_step.step.t0)
        return float(np.nan_to_num(min(WINDOW_ROOM * spread / (rate + 1e-300), float(self.pace.end) / 2)))

    def _first_lengths(self) -> Iterator[float]:
        brief, duration = self.brief, self.automaton.duration
        length = TINY * duration * GROWTH**brief.blends
        yield length
        while brief.until_clear or (brief.blends and length * RAMP < RAMP_END * duration):
            length *= GROWTH if brief.until_clear else RAMP
            yield length

    def _fly_to(self, end: Fraction, first: float | None) -> bool:
        """Whether it is to go on from there."""
        if end <= self.stepper.time:
            return True
        if first or end != self.stepper.span[1]:
            self.stepper.head_for(end, 2 * (first or self._last_length))
        while self.stepper.time < end:
            step: Step | Stop = Stop(Cause.SEGMENTS)
            if len(self.stage_steps) <= MOST_STEPS:
                step = self.budget.afforded(partial(advanced, self.stepper), owed=self._owed)
            if isinstance(step, Stop):
                self.stop = step
                return False
            self._account(step)
            if not self._keeps(self._passage(step)) or self.loss > self.brief.give_up:
                return False
            if self.stepper.time < end:
                self._absorb(step)
                self._stride(step)
        return True

    @property
    def _last_length(self) -> float:
        step = self.stage_steps[-1].step if self.stage_steps else None
        return float(step.t1 - step.t0) if step else self.brief.step or self.automaton.duration / 60

    def _passage(self, step: Step) -> StageStep:
        basis, ranges = step.start.basis, self._ranges
        inputs = np.zeros((len(ranges), basis.size + 1))
        inputs[:, 0], inputs[:, -1] = ranges.mean(1), np.ptp(ranges, axis=1) / 2 + 1e-12 * abs(ranges).max(1, initial=0)
        conditions = rewritten(exact(self.jump_image.conditions), self.jump_image.plain, basis)[:, :-1]
        return StageStep(step, inputs, conditions, self.automaton.n, self.budget.rounding_margin)

    def _account(self, step: Step) -> None:
        self._owed += step.price * (1 + IN_A_STAGE * len(step.end.centre))
        self.scales.follow(step, self.stepper.width())
        scale = self.scales.of_states
        self._truncated += float((step.flow.errors.truncated / scale).max())
        hull, error = step.start.error.hull, float((self.stepper.error() / scale).max())
        self._inflation += min(1.0, float((step.flow.gradient.rad @ hull) @ (1 / scale) / (hull @ (1 / scale))))
        is_inflated = self._inflation > 1 and not step.start.shape.generators
        of_inputs = abs(step.end.centre) @ step.end.basis.exponents[:, step.end.axes : step.end.kept_axes].any(1)
        truncated = self._truncated - BESIDE_INPUTS * float((of_inputs / scale).max())
        self.loss = max(truncated, error / 10 - self._inherited if is_inflated else 0)
        if self.budget.progress or self.budget.watcher:
            self._report(step)

    def _report(self, step: Step) -> None:
        time = float(step.t1) if self.pace.kind == "none" else float(step.end.centre[self.automaton.n, 0])
        length, radius = float(step.t1 - step.t0), float(step.end.error.hull[: self.automaton.n].max())
        if self.budget.progress:
            self.budget.progress(time, length, radius)
        done = (time - float(self.automaton.model.horizon[0])) / self.automaton.duration
        details = {"degree": step.end.shape.degree, "time": time, "step": length, "radius": radius}
        self.budget.tell(
            Task.STEPS,
            min(max(done, 0.0), 1.0),
            mode=self.monitors[0].mode if self.automaton.model.modes else "",
            **details,
        )

    def _absorb(self, step: Step) -> None:
        """Once the width of the gradient's enclosure has inflated the ball, that becomes axes of the centre."""
        states, scale = step.end, self.scales.of_states
        is_due = self._inflation > (AGAIN_AT if states.absorbed else ABSORB_AT)
        if (
            not is_due
            or states.shape.generators
            or not states.axes
            or (states.error.hull / scale).max() < 0.03 * self.brief.allowed
        ):
            return
        shape = self.jump_image.basis.shape
        target = Target((), states.ball_axes, shape, len(scale), max(1, shape.degree - max(1, shape.degree // 3)))
        if (
            shape.degree > 1
            and target.whole_shape.cost()[0] <= MOST_TERMS
            and (found := recast(states, target, np.diag(1 / scale), self.budget.rounding_margin))
        ):
            self._inflation = 0.0
            if states.absorbed:
                self.stepper.current = found
            else:
                self._restart(found, replace(self.stepper.options, first=float(step.t1 - step.t0)))

    def _stride(self, step: Step) -> None:
        """Where a fast decay and not accuracy keeps many steps short, higher orders or stiff steps are longer."""
        plan, settings, h = self.stepper.options, self.brief.settings, float(step.t1 - step.t0)
        if self._is_stiff or settings.step or len(self.stage_steps) % 4:
            return
        if self._will_be_stiff(step):
            self._is_stiff = True
            self._restart(self.stepper.current, replace(plan, orders=self._orders, pace=1.0, first=h))
        elif plan.pace > 1 or step.flow.forcing or settings.order:
            return
        elif self.stepper.span[1] - step.t1 > MANY_STEPS * h and spectral_radius(step.flow.gradient.speed) > 0.85:
            self._restart(
                self.stepper.current, replace(plan, orders=STRIDING, pace=STRIDE, first=h, fewest=max(50, plan.fewest))
            )

    def _will_be_stiff(self, step: Step) -> bool:
        """Whether a fast decay will keep many more explicit steps short."""
        stepper, h = self.stepper, step.t1 - step.t0
        if self._way is not StiffMethod.FRAMES or stepper.span[1] - step.t1 < FOR_STIFF_STEPS * h:
            return False
        relaxations = step.flow.forcing.relaxations if step.flow.forcing else np.zeros((0, 4))
        return _decays(self._course_from(step.end), relaxations)

    def _course_from(self, states: ReachSet) -> InitialValueProblem:
        old = self.stepper
        return InitialValueProblem(
            states, old.field, (old.time, old.span[1]), self.automaton.duration, self.brief.signal
        )

    def _stepper_for(self, course: InitialValueProblem, plan: StepOptions) -> Stepper:
        if self._is_stiff and self._way:
            return stiff_stepper(course, plan, self.brief.settings, self._way, self.budget.rounding_margin)
        return stepper_for(course, plan, self.brief.settings, self.budget.rounding_margin)

    def _restart(self, states: ReachSet, plan: StepOptions) -> None:
        self.stepper = self._stepper_for(self._course_from(states), plan)
        self.stepper.guide = self.scales

    def _keeps(self, stage_step: StageStep) -> bool:
        """Adds that passage, unless the stage should end before it. Tells whether to go on."""
        is_in_doubt, is_free = self._is_in_doubt(stage_step), self.pace.kind != "due" and self.pace.takes is None
        if is_in_doubt and is_free and self.stage_steps and self._revives(stage_step):
            return False
        self.stage_steps.append(stage_step)
        if self.brief.until_clear and is_free and self._is_clear(stage_step):
            return False
        return not (is_in_doubt and is_free and is_deserted(stage_step, self.monitors))

    def _is_in_doubt(self, stage_step: StageStep) -> bool:
        """Whether some run may leave in that step."""
        return any(
            is_possible(denied(monitor.flowing), Patch(stage_step, monitor).rows.masks) for monitor in self.monitors
        )

    def _revives(self, stage_step: StageStep) -> bool:
        """Whether states that have passed through a guard come out again. A new stage can leave those out."""
        lasts = [Patch(stage_step, monitor, TAUS["last"]) for monitor in self.monitors]
        is_alive = np.any([patch.rows.may_hold(patch.monitor.flowing, probes(patch.terms)[1]) for patch in lasts], 0)
        revived = 0.0 if self._has_left is None else (is_alive & self._has_left).mean()
        self._has_left = ~is_alive if self._has_left is None else self._has_left | ~is_alive
        return bool(revived > REVIVED)

    def _is_clear(self, stage_step: StageStep) -> bool:
        for monitor in self.monitors:
            rows = Patch(stage_step, monitor, TAUS["last"]).rows
            rows = replace(rows, errors=CLEAR * rows.errors)
            inner = [
                fact for index, fact in monitor.switches.items() if monitor.ways[index].target in monitor.scope.modes
            ]
            if not all(rows.refutation(both(monitor.flowing, fact), nodes=6) for fact in inner):
                return False
        return True


def _way_for(course: InitialValueProblem, is_paced: bool) -> StiffMethod | None:
    """One metric cannot serve for all the values of a pace, so such a stage needs frames."""
    n, is_driven = len(course.start.centre) - 2 * is_paced, bool(course.start.shape.generators)
    if n <= MOST_FRAMED:
        return StiffMethod.FRAMES
    if is_driven:
        return None
    if n <= IF_NEED_BE and (is_paced or not course.field.is_affine):
        return StiffMethod.FRAMES
    return None if is_paced else StiffMethod.METRIC


def _decays(course: InitialValueProblem, relaxations: Array) -> bool:
    """Whether the fastest decay would take many explicit steps."""
    begin, end = map(float, course.span)
    jacobian = jacobian_at(course.field, relaxations, course.start.centre[:, 0], begin)
    return bool(-np.linalg.eigvals(jacobian).real.min() * (end - begin) > FOR_STIFF_STEPS)
