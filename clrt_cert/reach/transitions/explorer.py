"""The frontier of a graph of stages: the earliest arrival is followed next, until none is left or one cannot go on.

The order matters, since an arrival may be merged with others that wait, or linked to an earlier box. So each batch has
one task, and workers build later arrivals ahead of their turn. Such a result is used only if the task that falls due
has the same inputs, which makes the graph the same for any number of workers.
"""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from clrt_cert.model.automaton import Automaton, DiscreteState
from clrt_cert.model.logic import ALWAYS
from clrt_cert.reach.findings import Halt
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.workers import Workers
from clrt_cert.reach.worklist import Batch, Checkpoint, Frontier, work_through
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .arrivals import Arrival, Lineage, arrivals_from
from .claims import MeetingSearch, StageClaim, met_at
from .clocks import initial_values
from .degrees import first_degree
from .divisions import Divisions
from .events import Event
from .exits import time_of
from .families import Family, FamilyMember
from .heuristics import TRANSITIONS
from .joining import Joiner, rounded_time
from .loops import Loops
from .patches import InitialPatch, Patch
from .policy import Policy
from .records import Exit, Graph, Stage
from .stage_tasks import Followed, StageTask
from .zeno import ZenoDetector, visits

NO_WIDTH = 1e-30  # the scale of a state of which nothing is known yet
LAST_STEPS = 3  # of a stage, whose longest is the first step to try in the next


def start_exit(automaton: Automaton, patch: InitialPatch, starts: list[Exit]) -> Exit:
    """Return the exit by which the runs from that cell of the initial set begin. `starts` is to hold it."""
    event = Event("start", ALWAYS, (), DiscreteState(automaton.model.first_mode), restless=ALWAYS)
    values = initial_values(automaton.model) if automaton.has_clocks else {}
    return Exit(patch, event, "entry", starts, patch.time, values=values)


def first_lineage(automaton: Automaton) -> Lineage:
    """Return the lineage of runs that have been through no stage."""
    return Lineage(np.append(np.full(automaton.n, NO_WIDTH), TRANSITIONS.first_time_scale * automaton.duration))


class Explorer(Frontier[Followed, int]):
    """An explorer makes one attempt at a graph, from the `start` or else from arrivals that are given to it.

    Afterwards `graph` holds the stages, and `halt` says why they end early. A checkpoint is a number of stages.
    """

    def __init__(
        self, automaton: Automaton, policy: Policy, claims: list[StageClaim], budget: Budget, start: InitialPatch | None
    ) -> None:
        self.automaton = automaton
        self.problem = Problem(automaton.model, policy.settings, automaton.has_returns)
        self.problem.automaton = automaton
        self.policy = policy
        self.claims = claims
        self.budget = budget
        self.loops = Loops(automaton)
        self.graph = Graph([], [])
        self.waiting: list[Arrival] = []
        self.halt: Halt | None = None
        self.could_be_tighter = False  # whether some stage has a local goal, which a lower allowed error would tighten
        self.wanted_goal: float | None = None  # if it was given up, to be made anew with that goal for its errors
        self._joiner = Joiner(automaton, policy.settings.max_pieces)
        self._zeno = ZenoDetector(automaton, budget)
        self._current: Arrival | None = None  # the one whose turn it is
        self._left_open = np.inf  # the earliest time of the arrivals that will not be followed
        self._divisions = Divisions()
        self._seems_due: WeakKeyDictionary[Arrival, bool] = WeakKeyDictionary()
        self._price = 0.0  # of the new stages. The budget has allowed for any that come from a certificate
        self._numbers = 0
        if start:
            self.graph.starts.append(start_exit(automaton, start, self.graph.starts))
            self.waiting.append(Arrival(tuple(self.graph.starts), first_lineage(automaton)))

    def explore(self, workers: Workers | None = None) -> None:
        """Follow all the waiting arrivals, and those that come of them."""
        work_through(self, workers or Workers(), self.budget)

    @property
    def price(self) -> float:
        return self._price

    @property
    def size(self) -> float:
        return self.budget.room * self._numbers / TRANSITIONS.max_numbers

    def checkpoint(self) -> Checkpoint[int]:
        unfollowed = [*self.waiting, self._current] if self._current else self.waiting
        reached = np.min([self._left_open, *(arrival.earliest for arrival in unfollowed)])
        return Checkpoint(float(np.nan_to_num(reached, nan=-np.inf, posinf=np.inf)), len(self.graph.stages))

    def next_batch(self) -> Batch[Followed] | Stop | None:
        if not self.waiting:
            return None
        if self.wanted_goal:
            return Stop(Cause.OUTGROWN)
        arrival = self._current = min(self.waiting, key=self._turn)
        self.waiting.remove(arrival)
        if self._is_beyond_halt(arrival) or self.settle_without_stages(arrival):
            self._current = None
            return Batch()
        arrival = self._current = self.joined(arrival)
        merged = set(arrival.exits)
        self.waiting = [other for other in self.waiting if other.exits[0] not in merged]
        return Batch([self._task(arrival)])

    def tasks_ahead(self) -> list[StageTask]:
        for arrival in self.waiting:
            if arrival not in self._seems_due:
                self._seems_due[arrival] = self.will_need_stages(arrival)
        arrivals = [
            arrival for arrival in self.waiting if self._seems_due[arrival] and not self._is_beyond_halt(arrival)
        ]
        return [self._task(arrival) for arrival in sorted(arrivals, key=self._turn)]

    def take(self, values: list[Followed | None]) -> None:
        (followed,) = values
        arrival = self._current
        assert arrival is not None
        if followed is None or (isinstance(followed.result, Stop) and followed.result.from_outside):
            return
        self._current = None
        for one, parts in zip(arrival.exits, followed.exit_parts, strict=True):
            one.replace_by(parts)
        if isinstance(followed.result, list):
            self._divisions.remember(arrival, followed.undivided)
            self.divide(arrival, followed.result)
        elif stop := self.adopt(followed.result, arrival):
            self.leave_open(arrival, stop)

    def finish(self, limit: Stop | None, furthest: Checkpoint[int]) -> None:
        self._put_back_current()
        if limit and limit.from_outside and self.graph.stages:
            self._get_past_the_start(limit)
        unfollowed = [arrival for arrival in self.waiting if not self._is_beyond_halt(arrival)]
        if limit and unfollowed:
            self.leave_open(min(unfollowed, key=self._turn), limit)
        if self.halt is None:
            return
        if furthest.reached > self.checkpoint().reached:  # the last stages may be so wide in time that they lose some
            self.graph = self.graph.before(furthest.state)
        while self.halt.stop.from_outside and (
            whole := self._divisions.undo_one(self.graph, self.halt.stop, self.budget)
        ):
            self.graph = self.graph.without_unreached()
            self.adopt(whole.family, whole.arrival)

    def settle_without_stages(self, arrival: Arrival) -> bool:
        """Deal with an arrival that needs no stages of its own, and tell whether it is one."""
        if (axis := arrival.half_empty_axis) is not None:
            self.divide(arrival, arrival.halves(axis))
            return True
        if self._zeno.piles_up(arrival):
            self.leave_open(arrival, Stop(Cause.ZENO))
            return True
        may_lead_back = self.policy.choices is None and not self._has_unmet_claims(arrival)
        return may_lead_back and self._joiner.link_to_earlier_box(arrival)

    def joined(self, arrival: Arrival) -> Arrival:
        """Return the arrival itself, or a box around it and some that wait. A counterexample is never boxed."""
        return arrival if self.policy.choices is not None else self._joiner.joined(arrival, self.waiting)

    def will_need_stages(self, arrival: Arrival) -> bool:
        """Guess whether a waiting arrival will be followed just as it is. This changes nothing."""
        return arrival.half_empty_axis is None and self.joined(arrival) is arrival

    def divide(self, arrival: Arrival, parts: list[Arrival]) -> None:
        """Let those parts wait in place of the arrival."""
        self.waiting += parts

    def leave_open(self, arrival: Arrival, stop: Stop | None = None) -> None:
        """Follow the arrival no further. With a stop, that makes the graph end early."""
        self._left_open = float(np.minimum(self._left_open, arrival.earliest))
        if stop and (self.halt is None or arrival.earliest < self.halt.time or stop.from_outside):
            self.halt = Halt(stop, arrival.earliest, arrival.discrete_state.mode, arrival.discrete_state.jumps)

    def adopt(self, family: Family | Stop, arrival: Arrival) -> Stop | None:
        """Add the stages that follow an arrival, with their exits, to the graph; or return why they are of no use."""
        if isinstance(family, Stop):
            return family
        if self.budget.enforced(partial(self._zeno.chatters_in, family.members[0].stage)) is True:
            return Stop(Cause.ZENO)
        family.link(family.jump_image.gaps, family.calm)
        self._joiner.remember(family, arrival)
        self.could_be_tighter |= any(member.guidance is None for member in family.members)
        self.wanted_goal = family.wanted_goal or self.wanted_goal
        for member in family.members:
            self.add_stage(member.stage)
            self._price += member.stage.price
            for following in arrivals_from(member.stage.exits, arrival.lineage):
                if family.stop and following.exits[0].event.name == "onward":
                    self.leave_open(following, family.stop)
                else:
                    self.waiting.append(replace(following, lineage=self._lineage(following, member, family, arrival)))
        return None

    def add_stage(self, stage: Stage) -> None:
        """Add a stage whose exits are known, and find out which `eventually` properties the runs of each have met."""
        self.graph.stages.append(stage)
        for start in (stage_step.step.start for stage_step in stage.stage_steps):
            self._numbers += start.centre.size + 2 * start.error.metric.size + TRANSITIONS.numbers_per_witness
        self.budget.enforced(partial(self._find_meetings, stage))
        for one in stage.exits if self.claims else []:
            assert isinstance(one.patch, Patch)
            one.met = met_at(stage, time_of(one.patch))
            one.is_abandoned = self.automaton.stops_once_met and bool(one.met) and not (one.refutation or one.is_finish)

    def _find_meetings(self, stage: Stage) -> None:
        known = stage.met | {meeting.name for meeting in stage.meetings}
        for claim in self.claims:
            if claim.is_eventual and claim.name not in known:
                stage.meetings += MeetingSearch(claim, stage, self.automaton.model.horizon).meetings()

    def _put_back_current(self) -> None:
        """Let an arrival whose turn was cut short wait again. That may have happened while it was being linked."""
        if self._current is not None:
            for one in self._current.exits:
                one.links = []
            self.waiting.append(self._current)
            self._current = None

    def _get_past_the_start(self, limit: Stop) -> None:
        """Give each arrival that still waits at the start time a few steps, after the time limit or Ctrl-C.

        Without them no time would be certified, and the steps of all the other runs would be lost.
        """
        start = float(self.automaton.model.horizon[0]) + TRANSITIONS.no_time * self.automaton.duration
        end_of_grace = time.monotonic() + TRANSITIONS.seconds_to_start
        while (seconds := end_of_grace - time.monotonic()) > 0:
            early = [one for one in self.waiting if one.earliest <= start and not self._divisions.include(one)]
            if not early:
                break
            self._current = arrival = min(early, key=self._turn)
            self.waiting.remove(arrival)
            budget = _for_a_few_steps(self.budget, seconds, share=1 / (2 * len(early)))
            result = budget.enforced(partial(replace(self._task(arrival), may_split=False).run, budget))
            self.take([None if isinstance(result, Stop) else result.value])
            self._put_back_current()
        if self.halt and self.halt.stop.from_outside:
            self.halt = replace(self.halt, stop=limit)

    def _turn(self, arrival: Arrival) -> tuple[int, float, int]:
        """Simultaneous jumps go side by side, so that branches which come together again are seen to."""
        return arrival.discrete_state.phase, rounded_time(arrival, self.automaton), arrival.discrete_state.jumps

    def _is_beyond_halt(self, arrival: Arrival) -> bool:
        return self.halt is not None and arrival.earliest >= self.halt.time

    def _has_unmet_claims(self, arrival: Arrival) -> bool:
        return any(claim.is_eventual and claim.name not in arrival.met for claim in self.claims)

    def _task(self, arrival: Arrival) -> StageTask:
        # In a stage with several modes, jumps may pile up for all that the proof can tell, and `eventually` is lost.
        # So until that is met, such a stage waits until runs are seen to come back to their mode.
        has_come_back = arrival.lineage.multimode_stages > 0 or visits(arrival, self.automaton) > 1
        return StageTask(
            problem=self.problem,
            loops=self.loops,
            policy=self.policy,
            arrival=arrival,
            may_split=len(self.waiting) + 1 < self.policy.settings.max_pieces,
            keeps_to_one_mode=self._has_unmet_claims(arrival) and not has_come_back,
        )

    def _lineage(self, following: Arrival, member: FamilyMember, family: Family, arrival: Arrival) -> Lineage:
        """Return the lineage of runs that leave a member of the family which was built for `arrival`."""
        old = arrival.lineage
        event = following.exits[0].event.name
        jump = self.automaton.model.jumps[event] if isinstance(event, int) else None
        steps = [stage_step.step for stage_step in member.stage.stage_steps]
        degree = round(family.jump_image.basis.shape.reach)
        has_one_mode = len(member.stage.scope.modes) == 1
        is_short = steps[-1].t1 - steps[0].t0 < TRANSITIONS.short_time * self.automaton.duration
        history = old.history
        if jump and jump.when is not None:
            history = (*history, (following.earliest, following.discrete_state.mode))[-TRANSITIONS.remembered_jumps :]
        return replace(
            old,
            scale=member.scale,
            guidance=member.guidance_for(following),
            degree=degree if degree > first_degree(family.jump_image.axes) else 0,
            history=history,
            step=max(float(step.t1 - step.t0) for step in steps[-LAST_STEPS:]) if len(steps) > LAST_STEPS else None,
            is_coarse=old.is_coarse or (family.box is not None and arrival.frame is None),
            multimode_stages=0 if has_one_mode or jump else old.multimode_stages + 1,
            has_switched=old.has_switched or member.stage.switches_for_long,
            short_stages=old.short_stages + 1 if event == "onward" and has_one_mode and is_short else 0,
            is_gathered=old.section is None,
            section=member.pace.section if event == "onward" and steps[-1].t1 == member.pace.end else None,
            choices=old.choices + 1 if jump and jump.optional else old.choices,
        )


def _for_a_few_steps(spent: Budget, seconds: float, share: float) -> Budget:
    """Return a new budget of so many seconds, which ends after that share of them once a step has been taken."""
    enough = time.monotonic() + share * seconds
    steps: list[float] = []
    return Budget(
        deadline=time.time() + seconds,
        room=spent.room,
        rounding_margin=spent.rounding_margin,
        progress=lambda reached, *_: steps.append(reached),
        hurried=lambda: bool(steps) and time.monotonic() > enough,
    )
