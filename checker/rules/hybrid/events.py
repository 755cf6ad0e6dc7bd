"""This lists all that can happen to a run in a stage, and what is known of it then.

A run is *present* while it is within its invariant, the stage's conditions and its time. It is *restless* if it is
strictly within an urgent guard, and else *living*. It is *flowing* if it is present and living, or has just arrived.

After the rows of a mode's guards come four for the clock, then the stage's conditions, then the kinks of a reset.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import NamedTuple

from ...problem.model import Property
from ...problem.scope import Real
from ..inputs.signals import Signal
from .automaton import Automaton, Instant
from .constraints import (
    AT_LEAST_0,
    AT_MOST_0,
    NEGATIVE,
    POSITIVE,
    TRUE,
    ZERO,
    Constraint,
    Sign,
    all_of,
    any_of,
    closure,
    negation,
)
from .guards import Reset
from .stages import EventName, Stage

# These rows follow those of a mode's guards. Each of the first four is t less some time.
PAST_INSTANT = 0  # the stage's next instant
PAST_UNTIL = 1  # the time at which a graph stops short
PAST_FIRST = 2  # the start of a property's window
PAST_LAST = 3  # its end
CONDITIONS = 4  # the first of the stage's conditions; the kinks of a reset follow those


class Restart(NamedTuple):
    """A restart is where a return sets the clock back to."""

    phase: int
    time: Real


@dataclass(frozen=True)
class Goal:
    """A goal is what a graph sets out to show: of all runs, or of those that a counterexample's choices leave."""

    automaton: Automaton
    instants: list[Instant]
    until: Fraction | None  # if it does not get to the last instant
    claims: list[Property]
    signals: list[Signal] | None = None  # in a counterexample
    restart: Restart | None = None  # if it is to hold the runs for all time

    @property
    def is_counterexample(self) -> bool:
        """This tells whether the graph follows a counterexample."""
        return self.signals is not None

    @property
    def stops_once_met(self) -> bool:
        """This tells whether the graph need not follow a run further once that has broken an `always` property."""
        return self.is_counterexample and self.claims[0].is_eventual and self.automaton.model.version > 2

    def declined(self, stage: Stage) -> frozenset[EventName]:
        """The result has the jumps that a counterexample chooses not to take in that stage."""
        return stage.ignores if self.is_counterexample else frozenset()

    def internal_jumps(self, stage: Stage) -> set[int]:
        """The result has the jumps that a run may take without leaving the stage."""
        found: set[int] = set()
        for mode in stage.modes:
            transitions = self.automaton.guards(mode).transitions
            found.update(index for index in transitions if self.automaton.is_internal(index, mode, stage.modes))
        return found - self.declined(stage)


class DiscreteState(NamedTuple):
    """This is a run's mode, its next instant, the timed jumps that it has pending, and the least jumps it has made."""

    mode: str
    phase: int
    pending: tuple[int, ...]
    jumps: int


@dataclass(frozen=True)
class Event:
    """An event is something that may happen to a run, with the constraint that holds then and its outcome."""

    name: EventName
    constraint: Constraint
    reset: Reset
    after: DiscreteState | None  # None if the run goes no further
    restless: Constraint  # whether it then is
    is_timed: bool = False


class EventMonitor:
    """A monitor has the constraints and the events of the runs of one stage, while they are in one of its modes."""

    def __init__(self, goal: Goal, stage: Stage, mode: str) -> None:
        self.goal = goal
        self.stage = stage
        self.now = DiscreteState(mode, stage.phase, stage.pending, stage.jumps)
        self.jumps = goal.automaton.model.jumps
        self.guards = goal.automaton.guards(mode)
        self.transitions = {
            index: transition
            for index, transition in self.guards.transitions.items()
            if index not in goal.declined(stage)
        }
        self.due = [index for index in stage.pending or stage.instant.due if index in self.transitions]
        self.is_last = stage.phase == len(goal.instants) - 1

        count = len(stage.conditions["center"]) if stage.conditions else 0
        conditions = [self.sign(CONDITIONS + index, AT_LEAST_0) for index in range(count)]
        in_time = TRUE if goal.until is None else self.sign(PAST_UNTIL, AT_MOST_0)
        not_late = self.sign(PAST_INSTANT, AT_MOST_0)
        self.present = all_of(self.guards.invariant, self.guards.ranges, not_late, in_time, *conditions, *self.ties())
        self.living = negation(self.guards.restless)
        self.flowing = all_of(self.present, any_of(self.living, *map(closure, self.arrivals())))
        self.in_window = all_of(self.sign(PAST_FIRST, AT_LEAST_0), self.sign(PAST_LAST, AT_MOST_0))
        self.events = {moment: self.events_at(moment) for moment in ("entry", "during", "last")}

    def sign(self, row: int, signs: int) -> Sign:
        """The result gives those signs to a function that comes after those of the guards."""
        return Sign(len(self.guards.nodes) + row, signs)

    def is_internal(self, index: int) -> bool:
        """This tells whether the stage goes on following a run that takes that jump."""
        return self.goal.automaton.is_internal(index, self.now.mode, self.stage.modes)

    def ties(self) -> list[Constraint]:
        """A row that is a multiple of t − instant is 0 at the instant, and has one sign before it."""
        found = []
        for row, is_rising in self.stage.ties.get(self.now.mode, {}).items():
            before = all_of(self.sign(PAST_INSTANT, NEGATIVE), Sign(row, NEGATIVE if is_rising else POSITIVE))
            found.append(any_of(before, all_of(self.sign(PAST_INSTANT, ZERO), Sign(row, ZERO))))
        return found

    def arrivals(self) -> list[Constraint]:
        """The result has the guards by which a run may just have come from another of the stage's modes."""
        others = set(self.stage.modes) - {self.now.mode}
        return [guard for jump, guard in self.guards.arrivals if any(map(jump.leaves, others))]

    @cached_property
    def round_trips(self) -> list[tuple[Constraint, Constraint]]:
        """These pair the guard of each internal jump into this mode with each such jump out of it being open."""
        transitions = [transition for index, transition in self.transitions.items() if self.is_internal(index)]
        loops = [transition.guard for transition in transitions if transition.target == self.now.mode]
        return list(
            product(loops + self.arrivals(), [all_of(transition.guard, transition.lands) for transition in transitions])
        )

    def constraint_at(self, moment: str) -> Constraint:
        """The result holds of the runs at that moment. A run that is living at its entry counts as flowing."""
        return all_of(self.present, self.guards.restless) if moment == "entry" else self.flowing

    def events_at(self, moment: str) -> list[Event]:
        """The result has the events at that moment that the stage does not leave to another."""
        if moment == "last" and not self.stage.is_punctual:
            events = self.handed_on()
        else:
            events = [event for event in self.possible_at(moment) if event.name not in self.stage.ignores]
        return [replace(event, constraint=all_of(self.constraint_at(moment), event.constraint)) for event in events]

    def possible_at(self, moment: str) -> list[Event]:
        """The result has all events at that moment.

        A run that flows in a punctual stage meets the instant at its end.
        """
        if moment == "last":
            return self.timed()
        if moment == "during" and self.stage.is_punctual:
            return self.triggered()
        return self.triggered() + self.timed()

    def triggered(self) -> list[Event]:
        """The result has the jumps that have a guard, the end of a run, and its straying."""
        transitions = {
            index: transition for index, transition in self.transitions.items() if self.jumps[index].when is not None
        }
        events = [
            self.jump(i, all_of(transition.trigger, transition.lands))
            for i, transition in transitions.items()
            if not self.is_internal(i)
        ]
        none_open = negation(
            any_of(*(all_of(transition.guard, transition.lands) for transition in transitions.values()))
        )
        misfires = [
            all_of(transition.trigger, negation(transition.lands))
            for i, transition in transitions.items()
            if self.jumps[i].is_urgent
        ]
        misfires += [all_of(self.is_due, negation(self.transitions[index].lands)) for index in self.mandatory]
        stuck = all_of(self.guards.escaping, none_open, self.before_instant())
        return [*events, self.ending(any_of(stuck, *misfires, *self.evasions())), *self.straying()]

    def before_instant(self) -> Constraint:
        """A run that is at its instant has a timed event first, and can end only after that.

        But if a counterexample stops before the horizon, the invariant may still force a jump at its last instant.
        """
        is_cut = self.goal.is_counterexample and self.stage.instant.time != self.goal.automaton.model.horizon.last
        return TRUE if self.stage.clocks is None or (self.is_last and is_cut) else negation(self.is_due)

    def evasions(self) -> list[Constraint]:
        """These hold if a counterexample has declined a jump that must happen, and no other happens in its place."""
        urgent = [transition.guard for index, transition in self.transitions.items() if self.jumps[index].is_urgent]
        no_other = negation(any_of(*urgent, *([self.is_due] if self.due else [])))
        found = []
        for index, transition in self.guards.transitions.items():
            if index not in self.transitions and not self.jumps[index].is_optional:
                if self.jumps[index].is_urgent:
                    found.append(transition.trigger)
                elif index in (self.stage.pending or self.stage.instant.due):
                    found.append(self.is_due)
        return [all_of(any_of(*found), no_other)] if found else []

    def straying(self) -> list[Event]:
        """This event is that a jump would put a frozen state outside its range. It must be refuted."""
        strays = []
        for index, transition in self.transitions.items():
            is_guarded = self.jumps[index].when is not None
            if transition.keeps != TRUE and (is_guarded or index in self.due):
                strays.append(
                    all_of(
                        transition.trigger if is_guarded else self.is_due, transition.lands, negation(transition.keeps)
                    )
                )
        return [self.staying("stray", any_of(*strays), None)] if strays else []

    def timed(self) -> list[Event]:
        """The result has the jumps that are due. If none must happen the instant may pass.

        The last one finishes the run, unless the graph is for all time. A counterexample to `always` first makes
        the urgent jumps that it can.
        """
        events = [self.jump(index, all_of(self.is_due, self.transitions[index].lands)) for index in self.due]
        if self.is_last:
            constraint = all_of(self.is_due, self.living) if self.goal.stops_once_met else self.is_due
            events.append(self.staying("tick", constraint, self.now if self.goal.restart else None))
        elif not self.mandatory:
            passed = self.now._replace(phase=self.now.phase + 1, pending=())
            events.append(self.staying("tick", all_of(self.is_due, self.living), passed))
        return [replace(event, is_timed=True) for event in events]

    def handed_on(self) -> list[Event]:
        """These events are for the runs that flow beyond the stage's end.

        A counterexample may let them jump instead.
        """
        if self.stage.takes is None:
            return [self.staying("onward", self.living, self.now)]
        transition = self.guards.transitions[self.stage.takes]
        return [self.jump(self.stage.takes, TRUE), self.ending(negation(all_of(transition.guard, transition.lands)))]

    @property
    def is_due(self) -> Constraint:
        """This constraint says that a run has reached the stage's instant."""
        return self.sign(PAST_INSTANT, AT_LEAST_0)

    @property
    def mandatory(self) -> list[int]:
        """These due jumps must be taken. A counterexample takes each that it has not declined."""
        return [index for index in self.due if self.goal.is_counterexample or not self.jumps[index].is_optional]

    def jump(self, index: int, constraint: Constraint) -> Event:
        """The result is the event of that jump.

        Other jumps that were due stay pending for as long as the mode has them. Then the instant has passed.
        """
        transition = self.guards.transitions[index]
        due = self.stage.pending or (self.stage.instant.due if index in self.due else ())
        others = [other for other in due if other != index and other in self.guards.transitions]
        pending = tuple(other for other in others if self.jumps[other].leaves(transition.target))
        phase = self.now.phase + 1 if due and not pending else self.now.phase
        limit = self.goal.automaton.model.max_jumps
        is_beyond_limit = limit is not None and self.now.jumps >= limit
        after = None if is_beyond_limit else DiscreteState(transition.target, phase, pending, self.now.jumps + 1)
        return Event(index, constraint, transition.reset, after, transition.restless)

    def staying(self, name: str, constraint: Constraint, after: DiscreteState | None) -> Event:
        """The result is an event that changes no state."""
        return Event(name, constraint, self.guards.stays, after, self.guards.restless)

    def ending(self, constraint: Constraint) -> Event:
        """The result is the event that a run can go no further."""
        return self.staying("end", constraint, None)
