"""The task of following one arrival: building its stages and their exits, here or in a worker."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Any

from clrt_cert.flow.step import Step
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.guards import Guards
from clrt_cert.numerics.monomials import Basis, Shape, basis_of
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.tasks import ReachTask, TaskResult
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .arrivals import Arrival
from .events import EventMonitor
from .exits import cut_after, find_exits
from .families import Family
from .loops import Loops
from .patches import InitialPatch, Patch, StageStep
from .policy import Policy
from .records import Exit, Stage
from .stages import Builder


@dataclass(frozen=True)
class Followed:
    """This is what has come of an arrival: stages with their exits, parts to follow in its place, or a stop."""

    result: Family | list[Arrival] | Stop
    exit_parts: list[list[Exit]]  # for each exit of the arrival, those that take its place
    undivided: Family | None = None  # if it was divided, the longest stages that were tried for the whole


@dataclass(frozen=True)
class StageTask(ReachTask[Followed]):
    """This task follows an arrival. Two tasks are equal if they have the same inputs, and so the same result."""

    problem: Problem
    loops: Loops
    policy: Policy = field(compare=False)  # an explorer has only one
    arrival: Arrival
    may_split: bool
    keeps_to_one_mode: bool  # whether it does so even where runs may switch to and fro at once

    def run(self, budget: Budget) -> TaskResult[Followed]:
        builder = Builder(self.problem.automaton, self.loops, self.policy, budget, self.arrival)
        builder.keeps_to_one_mode = self.keeps_to_one_mode
        exits = self.arrival.exits
        owners = [one.owner for one in exits]
        exit_parts = [[one] for one in exits]
        try:  # an exit that is halved puts its halves into its owner, and the graph must not see those yet
            for one, parts in zip(exits, exit_parts, strict=True):
                one.owner = parts
            built = builder.build(self.may_split)
        finally:
            for one, owner in zip(exits, owners, strict=True):
                one.owner = owner

        if isinstance(built, list):
            return TaskResult(Followed(built, exit_parts, builder.longest), None, 0.0)
        stop = built if isinstance(built, Stop) else built.stop
        if stop and stop.from_outside and builder.longest:  # an earlier attempt may have got further
            built = replace(builder.longest, stop=stop)
        if isinstance(built, Family):
            built = with_exits(built, budget)
        if isinstance(built, Stop):
            return TaskResult(Followed(built, exit_parts), built, 0.0)
        return TaskResult(Followed(built, exit_parts), built.stop, sum(member.stage.price for member in built.members))

    def shared_objects(self) -> list[object]:
        shared: list[object] = [self.problem, *self.arrival.exits]
        for patch in (one.patch for one in self.arrival.exits):
            if isinstance(patch, Patch):
                shared += [patch.stage_step, patch.monitor]
        if guidance := self.arrival.lineage.guidance:
            shared.append(guidance.origin)
        return shared

    def reduced(self, part: Any) -> Any:
        """What is compiled travels by its name in the automaton, and what is cached does not travel."""
        automaton = self.problem.automaton
        if part is automaton.region:
            return attrgetter("automaton.region"), (self.problem,)
        match part:
            case Automaton():
                return attrgetter("automaton"), (self.problem,)
            case Guards():
                return _guards_of, (automaton, part.mode)
            case EventMonitor():
                return EventMonitor, (automaton, part.scope, part.mode)
            case Basis():
                return _basis_of, (part.shape, part.ball)
            case Stage():
                return _stage_of, (automaton, _fields_of(part) | {"dynamics": None})
            case Step():
                return _made, (Step, _fields_of(part))
            case Patch() | InitialPatch() | StageStep():
                return _made, (type(part), _fields_of(part))
            case Exit() if part in self.arrival.exits:  # without the rest of the graph
                return _made, (Exit, _fields_of(part) | {"owner": [], "whole": None})
        return NotImplemented


def with_exits(family: Family, budget: Budget) -> Family | Stop:
    """Return the family with its exits found. If it has stopped or time runs out, return as much as is of use."""
    if family.stop is None:
        for member in family.members:
            searched, stop = find_exits(member.stage, budget)
            if stop and _can_end_anywhere(family):
                return _cut(family, searched, stop)
            if stop:
                return with_exits(replace(family, stop=stop), budget)
        return family
    single = family if len(family.members) == 1 and not family.members[0].pace.ignores else _as_one_stage(family)
    if single is None or single.members[0].stage.exits:
        return family.stop
    searched, stop = find_exits(single.members[0].stage, budget)
    return single if stop is None else _cut(single, searched, stop)


def _can_end_anywhere(family: Family) -> bool:
    """Tell whether it is one stage that watches for all events, and whose pace is not tied to its length."""
    return len(family.members) == 1 and not family.members[0].pace.ignores and family.members[0].pace.kind != "due"


def _cut(family: Family, steps: int, stop: Stop) -> Family | Stop:
    if not steps or not _can_end_anywhere(family):
        return stop
    cut_after(family.members[0].stage, steps)
    return replace(family, stop=stop)


def _as_one_stage(family: Family) -> Family | None:
    """Return one of its stages, which then watches for the events that it had left to the others."""
    for member in family.members:
        stage = member.stage
        if stage.pace != "due" and not stage.scope.chooses:
            scope = replace(stage.scope, ignores=frozenset())
            monitors = [EventMonitor(monitor.automaton, scope, monitor.mode) for monitor in stage.monitors]
            stage = replace(stage, scope=scope, monitors=monitors, exits=[])
            return replace(
                family, members=[member._replace(stage=stage, pace=replace(member.pace, ignores=frozenset()))]
            )
    return None


def _fields_of(record: Any) -> dict[str, Any]:
    return {one.name: getattr(record, one.name) for one in fields(record)}


def _made(kind: type, values: dict[str, Any]) -> Any:
    return kind(**values)


def _basis_of(shape: Shape, ball_axes: tuple[int, ...]) -> Basis:
    """`basis_of` itself is a cache, which cannot be pickled."""
    return basis_of(shape, ball_axes)


def _guards_of(automaton: Automaton, mode: str) -> Guards:
    return automaton.guards(mode)


def _stage_of(automaton: Automaton, values: dict[str, Any]) -> Stage:
    values["dynamics"] = automaton.field(values["scope"].modes, values["pace"] != "none")
    return Stage(**values)
