"""Makes one stage for an arrival: it poses the flow problem, calls `post`, and wraps the steps that come back."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import product

from clrt_cert.certificate.flowpipe import StageFlowpipe
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import Signal
from clrt_cert.model.automaton import Automaton
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.control.local import Widths
from clrt_cert.reach.control.problem import Flow, FlowProblem, LocalGoal
from clrt_cert.reach.post import post
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .arrivals import Arrival
from .event_stop import Entry, EventStop, stage_step_of
from .events import EventMonitor, StageScope
from .families import FamilyMember
from .images import JumpImage
from .landing import TimeRescaling, first_set
from .loops import at_rest
from .patches import StageStep
from .policy import Policy
from .records import Stage
from .timed import StageScenario, TimedStage


@dataclass(frozen=True)
class MemberMaker:
    """It makes the stages in some `modes` that follow one arrival. They are calm if no run lands within a guard."""

    automaton: Automaton
    policy: Policy
    budget: Budget
    arrival: Arrival
    modes: tuple[str, ...]
    is_calm: bool
    until_clear: bool  # whether they end as soon as no run can switch between their modes

    def with_local_goal(
        self, image: JumpImage, pace: TimeRescaling, allowed: float, give_up: float
    ) -> tuple[FamilyMember | None, Flow]:
        """Makes a stage that may add the `allowed` error, and is cut short at `give_up`. None if it is of no use."""
        automaton = self.automaton
        lineage = self.arrival.lineage
        margin = self.budget.rounding_margin
        monitors = self._monitors(image, pace, pace.is_punctual)
        instant = monitors[0].instant
        found = first_set(image, pace, instant, margin)
        if found is None:
            return None, Flow(StageFlowpipe([], self.budget), Stop(Cause.GROWTH))
        start, weights = found
        signal = self.policy.signal and _held_until(self.policy.signal, instant.low, pace.begin)
        entry = Entry(lineage.step, self.is_restless(image, pace), lineage.multimode_stages, self.until_clear)
        until = EventStop(image, pace, monitors, entry, signal, margin)
        is_rescaled = pace.kind != "none"
        field = automaton.field(self.modes, is_rescaled)
        problem = FlowProblem(
            scenario=StageScenario(automaton, self.policy.settings, field, automaton.region, pace.begin),
            span=(pace.begin, pace.end),
            new_flowpipe=partial(StageFlowpipe, []),
            goal=LocalGoal(
                scale=image.scale,
                inherited=float((image.error / image.scale).max()),
                allowed=allowed,
                give_up=give_up,
                whole_width=lineage.whole_width,
                signal=signal,
            ),
            inherited=start,
            first_step=lineage.step,
            until=until,
            clock=automaton.n if is_rescaled else None,
            is_stage=True,
            fewest_steps=self.policy.fewest_steps,
        )
        flow = post(problem, self._budget_in_mode)
        if not until.stage_steps or (pace.kind == "due" and until.stage_steps[-1].step.t1 < pace.end):
            return None, flow
        assert flow.scale is not None
        return FamilyMember(self._stage(image, pace, monitors, until.stage_steps), pace, weights, flow.scale), flow

    def timed_flow(self, timed: TimedStage, may_split: bool) -> Flow:
        """Carries the runs to their instant, with forecast errors."""
        return post(timed.problem(may_split), self._budget_in_mode)

    def timed_member(self, timed: TimedStage, flow: Flow, count: int) -> tuple[JumpImage, FamilyMember]:
        """Makes a stage of the first so many steps of that flow. It gives the image with which that begins, too."""
        assert isinstance(flow.flowpipe, StageFlowpipe)
        steps = flow.flowpipe.steps[:count]
        landing = timed.landing(steps[0].start.shape)
        image = landing.image
        monitors = self._monitors(image, timed.pace, is_punctual=True)
        stage_steps = [stage_step_of(step, image, monitors[0], None, self.budget.rounding_margin) for step in steps]
        stage = self._stage(image, timed.pace, monitors, stage_steps)
        guidance = replace(timed.guidance, control=flow.guidance, steps=timed.guidance.steps + count, axes=None)
        scale = self._scale_after(image, steps[-1])
        return image, FamilyMember(stage, timed.pace, landing.weights, scale, guidance)

    def is_restless(self, image: JumpImage, pace: TimeRescaling) -> bool:
        """Whether some run may enter strictly within an urgent guard, and so have an event at once."""
        if self.is_calm:
            return False
        monitors = self._monitors(image, pace, pace.is_punctual)
        return any(not at_rest(image, monitor.guards).refutation(monitor.at["entry"], 4) for monitor in monitors)

    @property
    def _budget_in_mode(self) -> Budget:
        return self.budget.about(mode=self.modes[0] if self.automaton.model.modes else "")

    def _scale_after(self, image: JumpImage, step: Step) -> Array:
        scale = Widths(image.scale, self.arrival.lineage.whole_width, self.automaton.duration)
        scale.follow(step, abs(step.end.centre[:, 1:]).sum(1))
        return scale.now

    def _monitors(self, image: JumpImage, pace: TimeRescaling, is_punctual: bool) -> list[EventMonitor]:
        scope = StageScope(
            discrete_state=self.arrival.discrete_state,
            modes=self.modes,
            conditions=len(image.conditions),
            is_punctual=is_punctual,
            ignores=pace.ignores,
            takes=pace.takes,
            chooses=self.policy.choices is not None,
            clocks=self.arrival.clocks_in([self.automaton.guards(mode) for mode in self.modes]),
        )
        return [EventMonitor(self.automaton, scope, mode) for mode in self.modes]

    def _stage(
        self, image: JumpImage, pace: TimeRescaling, monitors: list[EventMonitor], stage_steps: list[StageStep]
    ) -> Stage:
        """Only now is it known whether the stage is punctual, which is whether it ends at its instant."""
        instant = monitors[0].instant
        ends_at_instant = pace.kind == "none" and instant.low == instant.high == stage_steps[-1].step.t1
        is_punctual = pace.kind == "due" or ends_at_instant
        if is_punctual != monitors[0].scope.is_punctual:
            monitors = self._monitors(image, pace, is_punctual)
        for stage_step, monitor in product(stage_steps, monitors):
            stage_step.of(monitor.guards.smooth)  # this chooses the relaxations of its kinks, which are written out
        return Stage(
            scope=monitors[0].scope,
            monitors=monitors,
            dynamics=self.automaton.field(self.modes, pace.kind != "none"),
            pace=pace.kind,
            is_calm=self.is_calm,
            met=self.arrival.met,
            conditions=image.conditions,
            forward=pace.forward,
            stage_steps=stage_steps,
        )


def _held_until(signal: Signal, instant: Fraction, begin: Fraction) -> Signal:
    """The values that it has before that instant, as a signal from the beginning of a stage."""
    return Signal(signal.names, (begin,), (signal.values[max(0, bisect_left(signal.times, instant) - 1)],))
