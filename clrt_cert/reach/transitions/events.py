"""This module lists the events that can end a stage, which is the part of a certificate for some runs in one mode.

An event is a jump, the passing of an instant, or the end of a run. Each comes with a fact: what is known of the signs
of the mode's rows when it happens. docs/stages.md fixes these, and the checker derives the same ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from clrt_cert.model.automaton import Automaton, DiscreteState, after_jump
from clrt_cert.model.guards import Reset, Transition, only_switches
from clrt_cert.model.logic import ABOVE, ALWAYS, BELOW, FROM, ON, UP_TO, Fact, both, closed, denied, either
from clrt_cert.model.schedule import Instant

from .clocks import Clocks, tied_rows

# A stage has these rows after those of its mode. Each of the first four is t less a time.
INSTANT = 0  # the next instant of the schedule
UNTIL = 1  # the time up to which a witness speaks
FIRST = 2  # the start of a property's window
LAST = 3  # its end
CONDITIONS = 4  # the first of the stage's own constraints
Name = int | str  # of an event: the index of a jump, "tick", "end", "stray" or "onward"


@dataclass(frozen=True)
class StageScope:
    """The scope of a stage says which runs it follows, and which of their events it must account for."""

    discrete_state: DiscreteState
    modes: tuple[str, ...]  # several if its runs may switch among them in no time
    conditions: int = 0  # the number of constraints on its first set
    is_punctual: bool = False  # whether its runs are all at the next instant when it ends
    ignores: frozenset[Name] = frozenset()  # events that it does not follow
    takes: int | None = None  # the jump that its runs take at its end
    chooses: bool = False  # whether it is part of a counterexample
    clocks: Clocks = ()


@dataclass(frozen=True)
class Event:
    """An event can happen only where its `fact` holds. It applies `reset`, and leads to the discrete state `after`."""

    name: Name
    fact: Fact
    reset: Reset
    after: DiscreteState | None  # None if the runs go no further
    restless: Fact
    is_timed: bool = False


class EventMonitor:
    """A monitor holds the facts and the events of a stage, in one of its modes.

    `present` holds wherever the stage has a run, and `flowing` wherever one is after time has passed. `events` lists
    what can happen at each moment: on "entry", "during" the flow, and at the "last" time of the stage.
    """

    def __init__(self, automaton: Automaton, scope: StageScope, mode: str) -> None:
        self.automaton = automaton
        self.scope = scope
        self.mode = mode
        self.now = scope.discrete_state._replace(mode=mode)
        self.guards = guards = automaton.guards(mode)
        self.instant: Instant = automaton.instants[self.now.phase]
        self.base = len(guards.outputs)
        self.transitions = {
            i: transition for i, transition in guards.transitions.items() if not (scope.chooses and i in scope.ignores)
        }
        self.due = [i for i in self.now.pending or self.instant.due if i in self.transitions]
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
        """This fact holds while the time is in a property's window."""
        return both((self.base + FIRST, FROM), (self.base + LAST, UP_TO))

    @property
    def switches(self) -> dict[int, Fact]:
        """These facts say when each jump that changes nothing but the mode may happen."""
        transitions = {
            i: transition
            for i, transition in self.transitions.items()
            if only_switches(transition.jump) and transition.target != self.mode
        }
        return {i: both(transition.trigger, transition.lands) for i, transition in transitions.items()}

    @property
    def internal(self) -> dict[int, Transition]:
        """A run takes these jumps without leaving the stage."""
        return {
            i: transition
            for i, transition in self.transitions.items()
            if only_switches(transition.jump) and transition.target in self.scope.modes
        }

    @property
    def piling(self) -> Fact:
        """This is known of the state at which a run's internal jumps accumulate (Zeno behaviour)."""
        departures = [closed(transition.is_open) for transition in self.internal.values()]
        loops = [closed(transition.guard) for transition in self.internal.values() if transition.target == self.mode]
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
            events = self._at_end_of_stage()
        else:
            events = [] if moment == "last" else self._guarded()
            if not (moment == "during" and scope.is_punctual):
                events += self._timed()
            events = [event for event in events if event.name not in scope.ignores]
        return [replace(event, fact=both(self.at[moment], event.fact)) for event in events]

    def _at_end_of_stage(self) -> list[Event]:
        if (index := self.scope.takes) is None:
            return [self._plain("onward", self.guards.living, self.now)]
        return [self._jump(index, ALWAYS), self._plain("end", denied(self.guards.transitions[index].is_open))]

    def _guarded(self) -> list[Event]:
        """List the guarded jumps that leave the stage, and the ways in which a run can be blocked."""
        transitions = {i: transition for i, transition in self.transitions.items() if transition.jump.when is not None}
        internal = self.internal
        leading_out = [i for i in transitions if i not in internal]
        stuck = both(self.guards.escaping, denied(either(*(transition.is_open for transition in transitions.values()))))
        if self.ties and not (self.automaton.is_cut and self.now.phase + 1 == len(self.automaton.instants)):
            stuck = both(stuck, (self.base + INSTANT, BELOW))  # at the instant, its timed event comes first
        blocked_jumps = [
            both(transition.trigger, denied(transition.lands))
            for transition in transitions.values()
            if transition.jump.is_urgent
        ]
        blocked_jumps += [both((self.base + INSTANT, FROM), denied(self.transitions[i].lands)) for i in self._mandatory]
        jumps = [self._jump(i, both(transitions[i].trigger, transitions[i].lands)) for i in leading_out]
        return [*jumps, self._plain("end", either(stuck, *blocked_jumps, *self._missed_jumps())), *self._out_of_range()]

    @property
    def postponed(self) -> dict[int, Transition]:
        """These jumps must happen, but a counterexample declines them in favour of another."""
        return {
            i: transition
            for i, transition in self.guards.transitions.items()
            if i not in self.transitions and not transition.jump.optional
        }

    def _missed_jumps(self) -> list[Fact]:
        """A postponed jump must happen, and no other does in its place."""
        is_due = (self.base + INSTANT, FROM)
        due = self.now.pending or self.instant.due
        needed = [
            transition.trigger if transition.jump.when else is_due
            for i, transition in self.postponed.items()
            if transition.jump.when or i in due
        ]
        others = [transition.guard for transition in self.transitions.values() if transition.jump.is_urgent] + (
            [is_due] if self.due else []
        )
        return [both(either(*needed), denied(either(*others)))] if needed else []

    def _out_of_range(self) -> list[Event]:
        """A jump may take a frozen state out of the range that is claimed for it."""
        is_due = (self.base + INSTANT, FROM)
        transitions = [
            transition
            for i, transition in self.transitions.items()
            if transition.keeps != ALWAYS and (transition.jump.when or i in self.due)
        ]
        strays = [
            both(transition.trigger if transition.jump.when else is_due, transition.lands, denied(transition.keeps))
            for transition in transitions
        ]
        return [self._plain("stray", either(*strays))] if strays else []

    @property
    def _mandatory(self) -> list[int]:
        return [i for i in self.due if self.scope.chooses or not self.transitions[i].jump.optional]

    def _timed(self) -> list[Event]:
        """List the jumps that are due at the next instant, and the "tick" by which a run passes it."""
        is_due = (self.base + INSTANT, FROM)
        events = [self._jump(i, both(is_due, self.transitions[i].lands)) for i in self.due]
        if self.now.phase + 1 == len(self.automaton.instants):
            fact = both(is_due, self.guards.living) if self.automaton.stops_once_met else is_due
            events.append(self._plain("tick", fact, self.now if self.automaton.has_returns else None))
        elif not self._mandatory:
            later = self.now._replace(phase=self.now.phase + 1, pending=())
            events.append(self._plain("tick", both(is_due, self.guards.living), later))
        return [replace(event, is_timed=True) for event in events]

    def _jump(self, index: int, fact: Fact) -> Event:
        transition = self.guards.transitions[index]
        limit = self.automaton.model.max_jumps
        after = after_jump(self.automaton, self.now, index) if limit is None or self.now.jumps < limit else None
        return Event(index, fact, transition.reset, after, transition.restless)

    def _plain(self, name: str, fact: Fact, after: DiscreteState | None = None) -> Event:
        return Event(name, fact, self.guards.stays, after, self.guards.restless)
