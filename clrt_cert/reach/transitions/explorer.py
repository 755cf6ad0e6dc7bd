"""One try at a graph: the earliest arrival is followed next, until none is left or one cannot go on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from clrt_cert.reach.simulation.runs import Simulator
from clrt_cert.reach.simulation.trajectories import sample
from clrt_cert.runtime.budget import PATIENCE, Budget
from clrt_cert.runtime.stops import Cause, Stop

from .arrivals import Arrival, Lineage, arrivals_from
from .automaton import Automaton, DiscreteState, Event
from .boxes import cloud
from .claims import Claim, Meeter, met_at
from .clocks import initial_values
from .exits import cut_after, find_exits, time_of
from .families import Family, Flown
from .logic import ALWAYS
from .loops import Loops
from .patches import InitialPatch, Patch
from .records import Exit, Graph, Stage
from .stages import Builder, Policy, first_degree

REMEMBERED, ROUND = 64, 4  # jumps; and those whose spans are compared to see if they pile up
PILING, STANDING = 3e-3, 1e-6  # spans of time, relative to the horizon
BOXED_AT, MOST_VISITS, FEW_JUMPS_LEFT = 3, 9, 60
LONG_BLEND, MOST_BLENDS = 1e-4, 12
WIDER = 1.3  # by this factor a merge may widen the larger of two sets
ALIKE, TWINS = 1.02, 3  # and if it is up to this factor for so many others, they are merged in any case
CROWD, AT_ONCE = 12, 6  # the arrivals in one situation from which they are merged regardless, and how many then
MOST_NUMBERS = 25_000_000  # in all the sets of a graph


@dataclass(frozen=True)
class Halt:
    """Why the graph ends early, and about when and where."""

    stop: Stop
    time: float
    mode: str
    jumps: int


class Explorer:
    def __init__(
        self, automaton: Automaton, policy: Policy, claims: list[Claim], budget: Budget, start: InitialPatch | None
    ) -> None:
        self.automaton, self.policy, self.claims, self.budget = automaton, policy, claims, budget
        self.loops, self.graph = Loops(automaton), Graph([], [])
        self.waiting: list[Arrival] = []
        if start:
            event = Event("start", ALWAYS, (), DiscreteState(automaton.model.first_mode), restless=ALWAYS)
            values = initial_values(automaton.model) if automaton.has_clocks else {}
            self.graph.starts.append(Exit(start, event, "entry", self.graph.starts, start.time, values=values))
            scale = np.append(np.full(automaton.n, 1e-30), 1e-3 * automaton.duration)
            self.waiting.append(Arrival(tuple(self.graph.starts), Lineage(scale)))
        self.halt: Halt | None = None
        self.is_partly_met = False  # whether only some runs of a stage met a property
        self._boxes: dict[tuple[str, int, tuple[int, ...]], list[Family]] = {}
        self._clouds: dict[Arrival, np.ndarray] = {}
        self._numbers = 0

    def explore(self) -> None:
        while self.waiting:
            arrival = min(self.waiting, key=self._turn)
            self.waiting.remove(arrival)
            stop = self.budget.spent() or (Stop(Cause.SIZE) if self._numbers > MOST_NUMBERS else None)
            if self.halt and arrival.earliest >= self.halt.time:
                continue
            if stop := stop or self._followed_in_time(arrival):
                self._halt(stop, arrival, arrival.earliest)
                if stop.from_outside or stop.cause is Cause.SIZE:
                    return

    def _followed_in_time(self, arrival: Arrival) -> Stop | None:
        """If that is abandoned half way, the graph is as it was before."""
        count = len(self.graph.stages)
        result = self.budget.enforced(lambda: [self.follow(arrival)], 2 * PATIENCE)
        if not isinstance(result, Stop):
            return result[0]
        self.graph = self.graph.before(count)
        for one in arrival.exits:
            one.links = []
        return result

    def _turn(self, arrival: Arrival) -> tuple[int, float, int]:
        """Jumps in no time go side by side, so that branches which come together again are seen to."""
        ticks = np.round(arrival.earliest / (STANDING * self.automaton.duration))
        return arrival.discrete_state.phase, float(ticks), arrival.discrete_state.jumps

    def _halt(self, stop: Stop, arrival: Arrival, time: float) -> None:
        if self.halt is None or time < self.halt.time or stop.from_outside:
            self.halt = Halt(stop, time, arrival.discrete_state.mode, arrival.discrete_state.jumps)

    def follow(self, arrival: Arrival) -> Stop | None:
        if (axis := arrival.idle_axis()) is not None:
            self.waiting += arrival.halves(axis)
            return None
        if self._piles_up(arrival):
            return Stop(Cause.ZENO)
        if self._is_taken_in(arrival):
            return None
        arrival = self.merged(arrival)
        may_split = len(self.waiting) + 1 < self.policy.settings.max_pieces
        builder = Builder(self.automaton, self.loops, self.policy, self.budget, arrival)
        # In a blend, jumps may pile up for all that the proof can tell. So it waits until runs are seen to come back.
        is_unmet = any(claim.is_eventual and claim.name not in arrival.met for claim in self.claims)
        builder.avoids_blends = is_unmet and not arrival.lineage.blends and self._visits(arrival) < 2
        found = builder.build(may_split)
        if isinstance(found, list):
            self.waiting += found
            return None
        return found if isinstance(found, Stop) else self.take(found, arrival)

    def take(self, found: Family, arrival: Arrival) -> Stop | None:
        """Adds those stages to the graph, unless they are of no use."""
        if found.stop and (len(found.members) != 1 or found.members[0].pace.ignores):
            return found.stop
        if self._is_chattering(found, arrival):
            return Stop(Cause.ZENO)
        for stage, pace, *_ in found.members:
            searched, stop = find_exits(stage, self.budget)
            if stop and not (searched and len(found.members) == 1 and pace.kind != "due" and not pace.ignores):
                return stop
            if stop:
                cut_after(stage, searched)
                found.stop = stop
        self._adopt(found, arrival)
        return found.stop if found.stop and found.stop.from_outside else None

    def _adopt(self, family: Family, arrival: Arrival) -> None:
        family.link(family.jump_image.gaps, family.calm)
        if family.box:
            self._boxes.setdefault(arrival.discrete_state[:3], []).append(family)
        for member in family.members:
            stage = member.stage
            self.graph.stages.append(stage)
            self._numbers += sum(
                stage_step.step.start.centre.size + 2 * stage_step.step.start.error.metric.size + 100
                for stage_step in stage.stage_steps
            )
            self.budget = self.budget.less(stage.price)
            self._meet(stage)
            for following in arrivals_from(stage.exits, arrival.lineage):
                if family.stop and following.exits[0].event.name == "onward":
                    self._halt(family.stop, following, following.earliest)
                else:
                    self.waiting.append(
                        replace(following, lineage=self._lineage(family, member, following, arrival.frame is not None))
                    )

    def _meet(self, stage: Stage) -> None:
        for claim in (claim for claim in self.claims if claim.is_eventual and claim.name not in stage.met):
            meeter = Meeter(claim, stage, self.automaton.model.horizon)
            stage.meetings += (found := meeter.meetings())
            self.is_partly_met |= meeter.is_partly_met and not found
        for one in stage.exits if self.claims else []:
            assert isinstance(one.patch, Patch)
            one.met = met_at(stage, time_of(one.patch))
            one.is_abandoned = self.automaton.stops_once_met and bool(one.met) and not (one.refutation or one.is_finish)

    def _lineage(self, family: Family, member: Flown, following: Arrival, is_close: bool) -> Lineage:
        old, name, stage_steps = following.lineage, following.exits[0].event.name, member.stage.stage_steps
        is_jump, degree = isinstance(name, int), family.jump_image.basis.shape.degree
        is_guarded = isinstance(name, int) and self.automaton.model.jumps[name].when is not None
        is_brief = stage_steps[-1].step.t1 - stage_steps[0].step.t0 < PILING * self.automaton.duration
        return replace(
            old,
            scale=member.flight.scales.now,
            degree=degree if degree > first_degree(family.jump_image.axes) else 0,
            history=(*old.history, (following.earliest, following.discrete_state.mode))[-REMEMBERED:]
            if is_guarded
            else old.history,
            step=max(float(stage_step.step.t1 - stage_step.step.t0) for stage_step in stage_steps[-3:])
            if len(stage_steps) > 3
            else None,
            is_coarse=old.is_coarse or (family.box is not None and not is_close),
            blends=old.blends + 1 if len(member.stage.scope.modes) > 1 and not is_jump else 0,
            creeps=old.creeps + 1 if name == "onward" and len(member.stage.scope.modes) == 1 and is_brief else 0,
            is_gathered=old.section is None,
            section=member.pace.section if name == "onward" and stage_steps[-1].step.t1 == member.pace.end else None,
            choices=old.choices + (isinstance(name, int) and self.automaton.model.jumps[name].optional),
        )

    def _visits(self, arrival: Arrival) -> int:
        """How often its runs have been in this mode while next to no time has passed."""
        recent = arrival.earliest - STANDING * self.automaton.duration
        return sum(time >= recent and mode == arrival.discrete_state.mode for time, mode in arrival.lineage.history)

    def _piles_up(self, arrival: Arrival) -> bool:
        limit, times = self.automaton.model.max_jumps, [time for time, _ in arrival.lineage.history]
        if limit is not None and limit - arrival.discrete_state.jumps <= FEW_JUMPS_LEFT:
            return False
        is_receding = len(times) > 2 and times[-1] < times[-2] < times[-3]
        if self._visits(arrival) > (MOST_VISITS // 2 if is_receding else MOST_VISITS):
            return True
        if arrival.lineage.blends > MOST_BLENDS:
            return True
        apart = [b for a, b in pairwise(times) if abs(b - a) > STANDING * self.automaton.duration]
        if len(apart) <= 2 * ROUND:
            return False
        before, last = apart[-1 - ROUND] - apart[-1 - 2 * ROUND], apart[-1] - apart[-1 - ROUND]
        is_spent = last < PILING * self.automaton.duration or apart[-1] < apart[-2]
        return last < 0.9 * before and is_spent and self._zeno_time < apart[-1] + 20 * before

    def _is_chattering(self, family: Family, arrival: Arrival) -> bool:
        """Whether a stage in several modes lasts until real runs are seen to switch without end."""
        stage = family.members[0].stage
        if len(stage.scope.modes) == 1 or not stage.dynamics.inputs > len(self.automaton.model.inputs):
            return False
        lasted = stage.stage_steps[-1].step.t1 - stage.stage_steps[0].step.t0
        latest = Patch(stage.stage_steps[-1], stage.monitors[0]).latest
        return lasted > LONG_BLEND * self.automaton.duration and self._zeno_time <= latest

    @cached_property
    def _zeno_time(self) -> float:
        automaton = self.automaton
        starts = automaton.region.starts(sample(automaton.region, 12, np.random.default_rng(0), repeated=True))
        end = np.array([float(automaton.model.horizon[1])])
        runs = Simulator(automaton, starts, end, np.arange(len(starts))).run(self.budget)
        return min(
            (time for time, fate in zip(runs.ends.tolist(), runs.fates, strict=True) if fate == "zeno"), default=np.inf
        )

    def _cloud(self, arrival: Arrival) -> np.ndarray:
        """Rows low and high."""
        if arrival not in self._clouds:
            points = cloud(arrival)
            self._clouds[arrival] = np.array([points.min(1), points.max(1)])
        return self._clouds[arrival]

    def _is_taken_in(self, arrival: Arrival) -> bool:
        """By the stages of an earlier box. Only a jump may lead back, and only once every `eventually` is met."""
        if self.policy.choices is not None or not all(isinstance(one.event.name, int) for one in arrival.exits):
            return False
        if any(claim.is_eventual and claim.name not in arrival.met for claim in self.claims):
            return False
        for family in self._boxes.get(arrival.discrete_state[:3], [])[::-1][:CROWD]:
            assert family.box is not None
            is_near = (
                abs(self._cloud(arrival) - family.box.middle)
                <= 1.01 * abs(family.box.directions).sum(1) + family.jump_image.error
            ).all()
            is_whole = not frozenset.intersection(*(member.pace.ignores for member in family.members))
            if (
                is_near
                and is_whole
                and not family.stop
                and family.takes_in(Arrival(arrival.exits, arrival.lineage, is_boxed=True))
            ):
                return True
        return False

    def merged(self, arrival: Arrival) -> Arrival:
        """With others in its situation that are coarse and overlap it, or with the nearest if there are too many."""
        if self.policy.choices is not None or arrival.is_boxed:
            return arrival
        others = [
            other
            for other in self.waiting
            if other.discrete_state[:3] == arrival.discrete_state[:3]
            and other.met == arrival.met
            and not other.is_boxed
        ]
        is_crowded = len(others) >= (CROWD if arrival.lineage.is_coarse else self.policy.settings.max_pieces)
        chosen = [arrival]
        if others and (is_crowded or arrival.lineage.is_coarse):
            growth = {other: self._growth(arrival, other) for other in others if is_crowded or other.lineage.is_coarse}
            nearest = sorted(growth, key=growth.__getitem__)
            chosen += [
                other for rank, other in enumerate(nearest) if growth[other] < WIDER or (is_crowded and rank < AT_ONCE)
            ]
        elif twins := self._twins(arrival, others):
            chosen += twins
        if len(chosen) == 1 and self._visits(arrival) < BOXED_AT:
            return arrival
        return self.together(chosen)

    def together(self, chosen: list[Arrival]) -> Arrival:
        """For one box. None of them waits any more."""
        self.waiting = [other for other in self.waiting if other not in chosen]
        lineage = replace(chosen[0].lineage, scale=np.max([one.lineage.scale for one in chosen], 0), depth=0, degree=0)
        return Arrival(tuple(one for part in chosen for one in part.exits), lineage, is_boxed=True)

    def _twins(self, arrival: Arrival, others: list[Arrival]) -> list[Arrival]:
        """Those that seem to hold the same runs, if a box loses nothing or there are enough of them to be worth one."""
        now = [other for other in others if self._turn(other)[1] == self._turn(arrival)[1]]
        twins = [other for other in now if self._growth(arrival, other) < ALIKE]
        return twins if len(twins) >= TWINS or not arrival.exits[0].patch.start.axes else []

    def _growth(self, arrival: Arrival, other: Arrival) -> float:
        (low, high), (other_low, other_high) = self._cloud(arrival), self._cloud(other)
        larger = np.maximum(high - low, other_high - other_low) + 0.1 * arrival.lineage.scale
        return float(
            np.nan_to_num((np.maximum(high, other_high) - np.minimum(low, other_low)) / larger, nan=np.inf).max()
        )
