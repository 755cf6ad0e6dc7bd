"""A model with its modes compiled on demand, and the events that a run may have in each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

from clrt_cert.model.compiling import compile_stage
from clrt_cert.model.model import Model
from clrt_cert.model.schedule import Instant, schedule
from clrt_cert.reach.initial import initial_region

from .clocks import Clocks, tied_rows
from .guards import Guards, Reset, Transition, is_urgent, only_switches
from .logic import ABOVE, ALWAYS, BELOW, FROM, ON, UP_TO, Fact, both, closed, denied, either

INSTANT, UNTIL, FIRST, LAST, CONDITIONS = range(5)  # the rows after a mode's own: t less some times, and then those
Name = int | str  # of an event: the index of a jump, "tick", "end", "stray" or "onward"


class Automaton:
    def __init__(self, model: Model, end: Fraction | None = None, changes: tuple[Fraction, ...] = ()) -> None:
        """For a counterexample: up to that end, and with the changes of its signal as instants."""
        self.model, self.region, self.instants = model, initial_region(model), schedule(model, end, changes)
        self.n, self.duration = len(model.states), float(model.horizon[1] - model.horizon[0])
        self.guards, self.field = cache(partial(Guards, model)), cache(partial(compile_stage, model))
        self.has_returns = False  # if so, the last instant finishes no run
        self.stops_once_met = False  # in a counterexample: if so, a run is followed only until it breaks `always`
        self.is_cut = end is not None and (model.is_cut or self.instants[-1] != Instant.of(model.horizon[1]))
        self.has_clocks = any(mode.invariant for mode in model.modes.values())  # only an invariant needs them


class DiscreteState(NamedTuple):
    """The discrete state of some runs."""

    mode: str
    phase: int = 0  # the index of the next instant
    pending: tuple[int, ...] = ()  # timed jumps that are still to come at that instant
    jumps: int = 0  # at least


@dataclass(frozen=True)
class StageScope:
    """What a stage is for."""

    discrete_state: DiscreteState
    modes: tuple[str, ...]
    conditions: int = 0
    is_punctual: bool = False
    ignores: frozenset[Name] = frozenset()
    takes: int | None = None
    chooses: bool = False  # whether it is part of a counterexample
    clocks: Clocks = ()


@dataclass(frozen=True)
class Event:
    name: Name
    fact: Fact
    reset: Reset
    after: DiscreteState | None  # None if the runs go no further
    restless: Fact
    is_timed: bool = False


class EventMonitor:
    """The facts and the events of a stage, in one of its modes."""

    def __init__(self, automaton: Automaton, scope: StageScope, mode: str) -> None:
        self.automaton, self.scope, self.mode, self.now = (
            automaton,
            scope,
            mode,
            scope.discrete_state._replace(mode=mode),
        )
        self.guards = guards = automaton.guards(mode)
        self.instant: Instant = automaton.instants[self.now.phase]
        self.base = len(guards.outputs)
        self.ways = {i: way for i, way in guards.ways.items() if not (scope.chooses and i in scope.ignores)}
        self.due = [i for i in self.now.pending or self.instant.due if i in self.ways]
        conditions = [(self.base + CONDITIONS + i, FROM) for i in range(scope.conditions)]
        self.ties = self._ties()
        self.present = both(guards.invariant, guards.ranges, (self.base + INSTANT, UP_TO), *conditions, *self.ties)
        others = [other for other in scope.modes if other != mode]
        self._arrived = [fact for jump, fact in guards.arrivals if any(jump.leaves(other) for other in others)]
        self.flowing = both(self.present, either(guards.living, *self._arrived))
        self.at = {"entry": both(self.present, guards.restless), "during": self.flowing, "last": self.flowing}
        self.events = {moment: self._events(moment) for moment in self.at}

    @property
    def in_window(self) -> Fact:
        return both((self.base + FIRST, FROM), (self.base + LAST, UP_TO))

    @property
    def switches(self) -> dict[int, Fact]:
        """When each jump may happen that changes nothing but the mode."""
        ways = {i: way for i, way in self.ways.items() if only_switches(way.jump) and way.target != self.mode}
        return {i: both(way.trigger, way.lands) for i, way in ways.items()}

    @property
    def internal(self) -> dict[int, Transition]:
        """The jumps that a run takes without leaving the stage."""
        return {i: way for i, way in self.ways.items() if only_switches(way.jump) and way.target in self.scope.modes}

    @property
    def piling(self) -> Fact:
        """What is known of the state at which a run's internal jumps pile up."""
        departures = [closed(way.is_open) for way in self.internal.values()]
        loops = [closed(way.guard) for way in self.internal.values() if way.target == self.mode]
        return both(self.present, either(*departures), either(*loops, *self._arrived))

    def _ties(self) -> list[Fact]:
        """A row that is a multiple of t − instant is 0 at the instant, and has one sign before it."""
        found = []
        for row, multiple in tied_rows(self.guards, self.scope.clocks, self.instant.exact).items():
            before = both((self.base + INSTANT, BELOW), (row, BELOW if multiple > 0 else ABOVE))
            found.append(either(before, both((self.base + INSTANT, ON), (row, ON))))
        return found

    def _events(self, moment: str) -> list[Event]:
        scope = self.scope
        if moment == "last" and not scope.is_punctual:
            events = self._at_handover()
        else:
            events = [] if moment == "last" else self._guarded()
            events += [] if moment == "during" and scope.is_punctual else self._timed()
            events = [event for event in events if event.name not in scope.ignores]
        return [replace(event, fact=both(self.at[moment], event.fact)) for event in events]

    def _at_handover(self) -> list[Event]:
        if (index := self.scope.takes) is None:
            return [self._plain("onward", self.guards.living, self.now)]
        return [self._jump(index, ALWAYS), self._plain("end", denied(self.guards.ways[index].is_open))]

    def _guarded(self) -> list[Event]:
        ways = {i: way for i, way in self.ways.items() if way.jump.when is not None}
        internal = self.internal
        leading_out = [i for i in ways if i not in internal]
        stuck = both(self.guards.escaping, denied(either(*(way.is_open for way in ways.values()))))
        if self.ties and not (self.automaton.is_cut and self.now.phase + 1 == len(self.automaton.instants)):
            stuck = both(stuck, (self.base + INSTANT, BELOW))  # at the instant, its timed event comes first
        misfires = [both(way.trigger, denied(way.lands)) for way in ways.values() if is_urgent(way.jump)]
        misfires += [both((self.base + INSTANT, FROM), denied(self.ways[i].lands)) for i in self._mandatory]
        jumps = [self._jump(i, both(ways[i].trigger, ways[i].lands)) for i in leading_out]
        return [*jumps, self._plain("end", either(stuck, *misfires, *self._evasions())), *self._straying()]

    @property
    def postponed(self) -> dict[int, Transition]:
        """The jumps that must happen, but which a counterexample declines in favour of another."""
        return {i: way for i, way in self.guards.ways.items() if i not in self.ways and not way.jump.optional}

    def _evasions(self) -> list[Fact]:
        """A postponed jump must happen, and no other does in its place."""
        is_due = (self.base + INSTANT, FROM)
        due = self.now.pending or self.instant.due
        needed = [
            way.trigger if way.jump.when else is_due for i, way in self.postponed.items() if way.jump.when or i in due
        ]
        others = [way.guard for way in self.ways.values() if is_urgent(way.jump)] + ([is_due] if self.due else [])
        return [both(either(*needed), denied(either(*others)))] if needed else []

    def _straying(self) -> list[Event]:
        is_due = (self.base + INSTANT, FROM)
        ways = [way for i, way in self.ways.items() if way.keeps != ALWAYS and (way.jump.when or i in self.due)]
        strays = [both(way.trigger if way.jump.when else is_due, way.lands, denied(way.keeps)) for way in ways]
        return [self._plain("stray", either(*strays))] if strays else []

    @property
    def _mandatory(self) -> list[int]:
        return [i for i in self.due if self.scope.chooses or not self.ways[i].jump.optional]

    def _timed(self) -> list[Event]:
        is_due = (self.base + INSTANT, FROM)
        events = [self._jump(i, both(is_due, self.ways[i].lands)) for i in self.due]
        if self.now.phase + 1 == len(self.automaton.instants):
            fact = both(is_due, self.guards.living) if self.automaton.stops_once_met else is_due
            events.append(self._plain("tick", fact, self.now if self.automaton.has_returns else None))
        elif not self._mandatory:
            later = self.now._replace(phase=self.now.phase + 1, pending=())
            events.append(self._plain("tick", both(is_due, self.guards.living), later))
        return [replace(event, is_timed=True) for event in events]

    def _jump(self, index: int, fact: Fact) -> Event:
        way, limit = self.guards.ways[index], self.automaton.model.max_jumps
        after = after_jump(self.automaton, self.now, index) if limit is None or self.now.jumps < limit else None
        return Event(index, fact, way.reset, after, way.restless)

    def _plain(self, name: str, fact: Fact, after: DiscreteState | None = None) -> Event:
        return Event(name, fact, self.guards.stays, after, self.guards.restless)


def after_jump(automaton: Automaton, now: DiscreteState, index: int) -> DiscreteState:
    """An instant has passed once none of the jumps that were due is left in the run's mode."""
    jumps, target = automaton.model.jumps, automaton.model.jumps[index].target or now.mode
    due = now.pending or (automaton.instants[now.phase].due if jumps[index].when is None else ())
    pending = tuple(i for i in due if i != index and jumps[i].leaves(now.mode) and jumps[i].leaves(target))
    return DiscreteState(target, now.phase + (bool(due) and not pending), pending, now.jumps + 1)
