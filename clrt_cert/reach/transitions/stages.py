"""From an arrival to the stages that follow its runs, or to the parts into which it is better divided."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clrt_cert.flow.stiff.methods import FRAMES_AT_ALL_UP_TO
from clrt_cert.model.automaton import Automaton
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Halving
from clrt_cert.reach.control.problem import Flow
from clrt_cert.reach.heuristics import REACH
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .arrivals import Arrival
from .boxes import Box, boxed
from .degrees import StageDegrees, first_degree
from .events import EventMonitor, StageScope
from .expectation import expected_stages
from .families import Family, calm_proofs
from .fitting import Fit
from .guidance import TimedGuidance
from .heuristics import STAGES
from .images import Gap, JumpImage
from .itinerary import has_simple_resets
from .landing import TimeRescaling
from .loops import Loops
from .members import MemberMaker
from .patches import Patch
from .policy import Policy
from .rescaling import RescalingPlan, RescalingPlanner
from .timed import TimedStage

Built = Family | list[Arrival] | Stop


class Builder:
    """It builds the stages for one arrival.

    If its runs have one time and no guard lies ahead, they get a timed stage, with the error control of a plain ODE.
    Otherwise each stage has a local goal: the degree is raised for as long as that is cheap, and then the set is split.
    """

    def __init__(self, automaton: Automaton, loops: Loops, policy: Policy, budget: Budget, arrival: Arrival) -> None:
        self.automaton = automaton
        self.loops = loops
        self.policy = policy
        self.budget = budget
        self.arrival = arrival
        self.lineage = arrival.lineage
        self.discrete_state = arrival.discrete_state
        self.allowed = policy.allowed  # the error that a stage with a local goal may add
        if self.lineage.is_coarse:
            self.allowed *= STAGES.for_boxes
        elif automaton.model.inputs and not policy.signal:
            self.allowed *= STAGES.for_inputs
        self.keeps_to_one_mode = False  # whether it keeps to one mode, even where runs may switch to and fro at once
        self.longest: Family | None = None  # the attempt that got furthest, for a search that has no time for more
        self.fit: Fit | None = None
        self.box: tuple[Box, list[Gap]] | None = None
        self._bending: Array | None = None  # of each axis, in the last attempt

    def build(self, may_split: bool) -> Built:
        """Gives the stages, or the halves of the arrival, or the reason why there are neither."""
        may_split &= self.lineage.depth < STAGES.most_halvings
        guidance = self.lineage.guidance
        if guidance and guidance.split_axis is not None and may_split:
            return self._timed_halves(guidance, guidance.split_axis)
        if not self.prepare():
            return Stop(Cause.RESET)
        self._calm = calm_proofs(self.arrival)
        axes = len(self.box[0].frame) if self.box else self.fit.axes if self.fit else 0
        self._degrees = StageDegrees(self.automaton, self.policy, self.arrival, axes)
        degree = self._degrees.first(inherited=0 if self.box else self.lineage.degree)

        may_blend = self.policy.choices is None and not self.discrete_state.pending
        modes = self.loops.alike(self.discrete_state.mode) if may_blend else (self.discrete_state.mode,)
        image = self._image(degree, modes)
        may_split &= len(self.arrival.exits) > 1 or any(origin is not None for origin in image.origins)
        if not np.isfinite(image.error).all():
            return self._halves(image, None) if may_split else Stop(Cause.RESET)
        until_clear = False
        if len(modes) == 1 and may_blend and not self.keeps_to_one_mode:
            scope = StageScope(self.discrete_state, modes, len(image.conditions))
            modes = self.loops.open_at(image, scope, all(self._calm))
            until_clear = len(modes) > 1
            if until_clear and image.basis.shape.generators:
                image = self._image(degree, modes)
        is_calm = len(modes) == 1 and all(self._calm)
        maker = MemberMaker(self.automaton, self.policy, self.budget, self.arrival, modes, is_calm, until_clear)

        forecast = self.expected_stages_for(image, modes, until_clear)
        if self._is_timed(maker, image, forecast) and (
            built := self._timed(maker, image, forecast.paces[0], may_split)
        ):
            return built
        built = self._with_local_goal(maker, image, forecast, may_split)
        if isinstance(built, Family) and self._is_blurred_by_switches(built):
            return self._with_generators(maker) or built
        return built

    def prepare(self) -> bool:
        """Fits a polynomial to the runs, or puts a box around them. False if neither can be done.

        They keep their axes, unless a window in time would give them too many of those, or many or loose conditions.
        Nor do they if they have generators that only switches needed. A fit would turn those into error, whereas the
        sides of a box are bounded under the guard and the invariant.
        """
        if self.arrival.exits[0].patch.start.shape.generators and not self.automaton.model.inputs:
            self.arrival = Arrival(self.arrival.exits, self.lineage, is_boxed=True, frame=self.arrival.frame)
        if not self.arrival.is_boxed:
            fit = Fit(self.arrival, self.allowed)
            if not fit.has_window or self._suits_window(fit):
                self.fit = fit
                self.allowed *= STAGES.for_windows if fit.has_window else 1
                return True
            self.arrival = Arrival(self.arrival.exits, self.lineage, is_boxed=True)
        self.box = boxed(self.arrival, self.allowed)
        if self.arrival.frame is None:
            self.allowed = self.policy.allowed * STAGES.for_boxes
        return self.box is not None

    def expected_stages_for(self, jump_image: JumpImage, modes: tuple[str, ...], until_clear: bool) -> RescalingPlan:
        """The stages that simulated runs from that image call for."""
        return expected_stages(self.automaton, self.policy, self.arrival, jump_image, modes, until_clear)

    def _suits_window(self, fit: Fit) -> bool:
        first = self.arrival.exits[0].patch
        has_room = fit.axes <= max(self.automaton.n + 1, fit.start.axes)
        is_long = len(self.arrival.exits) > 3 and fit.start.shape.generators  # their meaning changes with each step
        has_many_conditions = isinstance(first, Patch) and len(first.stage_step.conditions) > STAGES.many_conditions
        return has_room and not (is_long or has_many_conditions or fit.is_leaky)

    def _image(self, degree: int, modes: tuple[str, ...], degrees: StageDegrees | None = None) -> JumpImage:
        generators = (degrees or self._degrees).generators(modes, degree)
        if self.box:
            box, gaps = self.box
            return box.jump_image(self.arrival, gaps, degree, generators)
        assert self.fit is not None
        return self.fit.jump_image(degree, generators)

    def _is_timed(self, maker: MemberMaker, image: JumpImage, forecast: RescalingPlan) -> bool:
        """Whether one stage takes all the runs from one time to their instant, and a forecast of its errors pays."""
        pace = forecast.paces[0]
        if len(forecast.paces) > 1 or forecast.separation is not None or pace.kind != "none" or not pace.is_punctual:
            return False
        if self.policy.choices is not None or self.automaton.model.is_endless or self.automaton.n > FRAMES_AT_ALL_UP_TO:
            return False
        if not has_simple_resets(self.automaton):
            return False
        is_one_polynomial = self.fit is not None and not self.fit.has_window and not len(image.conditions)
        is_plain = len(maker.modes) == 1 and not self.lineage.multimode_stages and not self._ignored
        is_long = float(pace.end - pace.begin) >= STAGES.shortest_timed * self.automaton.duration
        is_fresh = not (self.lineage.history or self.lineage.is_coarse) and image.loss <= self.allowed
        is_held = self.lineage.guidance is not None or is_fresh
        goes_on = self.lineage.guidance is not None and self.arrival.exits[0].event.name == "onward"
        return (
            is_one_polynomial and is_plain and (is_long or goes_on) and is_held and not maker.is_restless(image, pace)
        )

    def _timed(self, maker: MemberMaker, usual: JumpImage, pace: TimeRescaling, may_split: bool) -> Built | None:
        """None if it finds no step, and no split either."""
        assert self.fit is not None
        timed = TimedStage(self.automaton, self.policy, self.fit, usual, pace, self.budget)
        flow = maker.timed_flow(timed, may_split)
        stop = flow.stop
        if not len(flow.flowpipe):
            return stop if stop and stop.from_outside else None
        image, member = maker.timed_member(timed, flow, len(flow.flowpipe))
        self.longest = whole = Family(image, [member], stop=stop, calm=self._calm)
        if self.policy.may_go_back and _calls_for_going_back(flow):
            return replace(whole, stop=stop and Stop(Cause.OUTGROWN), wanted_goal=flow.wanted_goal)
        importance = flow.split.importance[: timed.guidance.origin.axes]
        if not (may_split and importance.size and self._wants_split(flow)):
            return replace(whole, stop=None) if stop and stop.is_pause else whole
        axis = int(importance.argmax())
        if shared := timed.shared_steps(flow):
            image, member = maker.timed_member(timed, flow, shared)
            assert member.guidance is not None
            return Family(image, [member._replace(guidance=replace(member.guidance, split_axis=axis))], calm=self._calm)
        control = flow.guidance
        if stop and not stop.is_pause:  # options that stopped are the costliest ones that failed
            control = replace(timed.guidance.control, is_stiff=control.is_stiff)
        return self._timed_halves(replace(timed.guidance, control=control), axis)

    def _wants_split(self, flow: Flow) -> bool:
        """A set is split if it stopped, or if only its error keeps a property from being proved."""
        if flow.split.is_futile:
            return False
        if flow.stop:
            return not (flow.stop.from_outside or flow.stop.final)
        is_curable = any(undecided.central > 0 for undecided in flow.flowpipe.undecided.values())
        return is_curable and self.lineage.depth < self.policy.parting

    def _timed_halves(self, guidance: TimedGuidance, axis: int) -> list[Arrival]:
        """Along that axis of the origin. Each half gets its own cell of that, for its forecast."""
        own_axis = guidance.axes[axis] if guidance.axes else axis
        assert own_axis is not None
        found = []
        for half in self.arrival.halves(own_axis):
            side = half.exits[0].patch.cell[-1].side
            own = replace(guidance, cell=(*guidance.cell, Halving(axis, side)), split_axis=None)
            found.append(replace(half, lineage=replace(half.lineage, guidance=own)))
        return found

    def _with_local_goal(self, maker: MemberMaker, image: JumpImage, forecast: RescalingPlan, may_split: bool) -> Built:
        """Raises the degree for as long as each raise halves the error, and then splits."""
        may_part = may_split and self.lineage.depth < self.policy.parting and not self.lineage.is_coarse
        previous_loss = np.inf
        while True:
            if forecast.separation is not None and may_part:
                return self._halves(image, forecast.separation)
            degree = image.basis.shape.degree
            higher = self._degrees.after(degree)
            family = self._family(maker, image, forecast, has_remedy=bool(higher) or may_split)
            is_settled = family.stop.from_outside or family.stop.final if family.stop else family.loss <= self.allowed
            if is_settled:
                return family
            is_bearable = not family.stop and family.loss <= self._bearable
            is_hopeful = self.policy.leniency > 1 and not is_bearable and degree < STAGES.hopeful_degree
            is_gaining = family.loss < previous_loss / 2 or is_hopeful
            if higher and not family.stop and (is_gaining or not may_split):
                previous_loss = family.loss
            elif is_bearable:
                return family
            elif may_split:
                return self._halves(image, self._bending if family.members else None)
            elif not higher or family.members:
                return self._salvaged(maker, family)
            image = self._image(higher, maker.modes)
            forecast = self.expected_stages_for(image, maker.modes, maker.until_clear)

    def _is_blurred_by_switches(self, family: Family) -> bool:
        """Whether runs may switch among different fields for so long that this makes much of the stage's error."""
        if self.automaton.model.inputs or not family.members or family.stop:
            return False
        member = family.members[0]
        if not member.stage.switches_for_long:
            return False
        steps = member.stage.stage_steps
        added = steps[-1].step.end.error.hull - steps[0].step.start.error.hull
        n = self.automaton.n
        return bool((added[:n] > STAGES.blurred_by_switches * member.scale[:n]).any())

    def _with_generators(self, maker: MemberMaker) -> Family | None:
        """Makes a stage in several modes with generators for the effect of its switches. None if that fails.

        Otherwise that effect is in the error ellipsoid, which enters each guard, invariant and property as an interval
        of its own. So no invariant can bound it. Generators are variables that all of those share.
        """
        degrees = self._degrees.with_switches(maker.modes)
        if degrees is None:
            return None
        degree = min(degrees.first(inherited=0), self.policy.settings.degree or STAGES.switching_degree)
        image = self._image(degree, maker.modes, degrees)
        forecast = self.expected_stages_for(image, maker.modes, maker.until_clear)
        family = self._family(maker, image, forecast, has_remedy=False)
        return family if family.members and not family.stop else None

    @property
    def _bearable(self) -> float:
        """The error up to which a stage is kept, if only a split could lower it."""
        if self.policy.leniency == 1:
            return self.allowed
        return max(self.allowed, self.policy.leniency * min(self.allowed, STAGES.for_inputs * self.policy.allowed))

    @property
    def _ignored(self) -> frozenset[int | str]:
        """The events that other stages watch for these runs."""
        return frozenset.intersection(*(one.ignored for one in self.arrival.exits))

    def _family(self, maker: MemberMaker, image: JumpImage, forecast: RescalingPlan, has_remedy: bool) -> Family:
        """Makes one attempt at all the stages. If there is a remedy for a large error, it is given up early."""
        family = Family(image, [], self.box[0] if self.box else None, loss=image.loss, calm=self._calm)
        give_up = max(STAGES.give_up * self.allowed, 2 * self._bearable) if has_remedy else np.inf
        ignored = self._ignored if len(maker.modes) == 1 else frozenset()  # a blend ignores no event
        for pace in forecast.paces:
            if family.loss > give_up or family.stop:
                break
            pace = replace(pace, ignores=pace.ignores | ignored)
            member, flow = maker.with_local_goal(image, pace, self.allowed, give_up)
            family.stop = flow.stop
            family.loss = max(family.loss, flow.loss)
            if member:
                family.members.append(member)
                self._bending = flow.split.importance
        if family.members and (self.longest is None or family.reached >= self.longest.reached):
            self.longest = family
        return family

    def _salvaged(self, maker: MemberMaker, family: Family) -> Family | Stop:
        """If a stage stops short of its end, the runs go as far as they can in their own time."""
        if not family.stop:
            return family
        if len(family.members) != 1 or family.members[0].pace.kind != "none":
            monitor = EventMonitor(self.automaton, StageScope(self.discrete_state, maker.modes), maker.modes[0])
            planner = RescalingPlanner(family.jump_image, monitor, self.arrival.time)
            whole = planner.to_instant()
            steady = RescalingPlan([planner.steady(float(whole.end - whole.begin))])
            family = self._family(maker, family.jump_image, steady, has_remedy=False)
        return family if family.members else family.stop or Stop(Cause.GROWTH)

    def _halves(self, image: JumpImage, promise: Array | None) -> list[Arrival]:
        """Along the axis with the greatest promise, or else the widest."""
        if promise is None:
            promise = (abs(image.centre) / image.scale[:, None]).sum(0) @ image.basis.exponents[:, : image.axes]
        axis = image.origins[int(np.nan_to_num(promise).argmax())] if image.origins else None
        degree = max(self.lineage.degree, min(image.basis.shape.degree, first_degree(image.axes) + 2))
        return replace(self.arrival, lineage=replace(self.lineage, degree=degree, guidance=None)).halves(axis)


def _calls_for_going_back(flow: Flow) -> bool:
    """Whether the error that it inherited is too large for it to go on, to prove a property, or to be near tight."""
    if flow.wanted_goal is None or flow.guidance.goal is None:
        return False
    is_far_off = flow.is_loose and REACH.restart_gain * flow.wanted_goal < flow.guidance.goal
    return is_far_off or bool(flow.flowpipe.undecided) or (flow.stop is not None and flow.stop.cause is Cause.INHERITED)
