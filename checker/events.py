"""All that can happen to a run in a stage, and what is known of it then.

After the rows of a mode's guards come four for the clock, then the stage's conditions, then the kinks of a reset.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import NamedTuple

from .automaton import Automaton, Instant
from .facts import AT_LEAST_0, AT_MOST_0, NEGATIVE, POSITIVE, TRUE, ZERO, Facts, Sign, all_of, any_of, closure, negation
from .guards import Reset
from .inputs import Signal
from .model import Property
from .scope import Real
from .stages import EventName, Stage

PAST_INSTANT, PAST_UNTIL, PAST_FIRST, PAST_LAST, CONDITIONS = range(5)  # the first four are t less some time


class Restart(NamedTuple):
    """Where a return sets the clock back to."""

    phase: int
    time: Real


@dataclass(frozen=True)
class Aim:
    """What a graph of stages sets out to show: of all runs, or in a counterexample of those that its choices leave."""

    automaton: Automaton
    instants: list[Instant]
    until: Fraction | None  # if it does not get to the last instant
    claims: list[Property]
    signals: list[Signal] | None = None  # in a counterexample
    restart: Restart | None = None  # if it is to hold the runs for all time

    @property
    def is_counterexample(self) -> bool:
        return self.signals is not None

    @property
    def stops_once_met(self) -> bool:
        """Whether it need not follow a run any further once that has broken an `always` property."""
        return self.is_counterexample and self.claims[0].is_eventual and self.automaton.model.version > 2

    def declined(self, stage: Stage) -> frozenset[EventName]:
        """A counterexample may choose not to take a jump."""
        return stage.ignores if self.is_counterexample else frozenset()

    def internal_jumps(self, stage: Stage) -> set[int]:
        """Those that a run may take without leaving the stage."""
        found: set[int] = set()
        for mode in stage.modes:
            ways = self.automaton.guards(mode).ways
            found.update(index for index in ways if self.automaton.is_internal(index, mode, stage.modes))
        return found - self.declined(stage)


class Situation(NamedTuple):
    """The discrete state of a run. It has made at least so many jumps."""

    mode: str
    phase: int
    pending: tuple[int, ...]
    jumps: int


@dataclass(frozen=True)
class Event:
    name: EventName
    facts: Facts
    reset: Reset
    after: Situation | None  # None if the run goes no further
    restless: Facts  # whether it then is
    is_timed: bool = False


class Watch:
    """For the runs of one stage while they are in one of its modes."""

    def __init__(self, aim: Aim, stage: Stage, mode: str) -> None:
        self.aim = aim
        self.stage = stage
        self.now = Situation(mode, stage.phase, stage.pending, stage.jumps)
        self.jumps = aim.automaton.model.jumps
        self.guards = aim.automaton.guards(mode)
        self.ways = {index: way for index, way in self.guards.ways.items() if index not in aim.declined(stage)}
        self.due = [index for index in stage.pending or stage.instant.due if index in self.ways]
        self.is_last = stage.phase == len(aim.instants) - 1

        count = len(stage.conditions["center"]) if stage.conditions else 0
        conditions = [self.sign(CONDITIONS + index, AT_LEAST_0) for index in range(count)]
        in_time = TRUE if aim.until is None else self.sign(PAST_UNTIL, AT_MOST_0)
        not_late = self.sign(PAST_INSTANT, AT_MOST_0)
        self.present = all_of(self.guards.invariant, self.guards.ranges, not_late, in_time, *conditions, *self.ties())
        self.living = negation(self.guards.restless)
        self.flowing = all_of(self.present, any_of(self.living, *map(closure, self.arrivals())))
        self.in_window = all_of(self.sign(PAST_FIRST, AT_LEAST_0), self.sign(PAST_LAST, AT_MOST_0))
        self.events = {moment: self.events_at(moment) for moment in ("entry", "during", "last")}

    def sign(self, row: int, signs: int) -> Sign:
        return Sign(len(self.guards.nodes) + row, signs)

    def is_internal(self, index: int) -> bool:
        return self.aim.automaton.is_internal(index, self.now.mode, self.stage.modes)

    def ties(self) -> list[Facts]:
        """A row that is a multiple of t − instant is 0 at the instant, and has one sign before it."""
        found = []
        for row, is_rising in self.stage.ties.get(self.now.mode, {}).items():
            before = all_of(self.sign(PAST_INSTANT, NEGATIVE), Sign(row, NEGATIVE if is_rising else POSITIVE))
            found.append(any_of(before, all_of(self.sign(PAST_INSTANT, ZERO), Sign(row, ZERO))))
        return found

    def arrivals(self) -> list[Facts]:
        """The guards by which a run may have just come from another of the stage's modes. It need not be living."""
        others = set(self.stage.modes) - {self.now.mode}
        return [guard for jump, guard in self.guards.arrivals if any(map(jump.leaves, others))]

    @cached_property
    def round_trips(self) -> list[tuple[Facts, Facts]]:
        """For each internal jump into this mode and each out of it: the guard of the one, and the other being open."""
        ways = [way for index, way in self.ways.items() if self.is_internal(index)]
        loops = [way.guard for way in ways if way.target == self.now.mode]
        return list(product(loops + self.arrivals(), [all_of(way.guard, way.lands) for way in ways]))

    def facts_at(self, moment: str) -> Facts:
        """A run that is living at its entry counts as flowing."""
        return all_of(self.present, self.guards.restless) if moment == "entry" else self.flowing

    def events_at(self, moment: str) -> list[Event]:
        """Those that the stage does not leave to another."""
        if moment == "last" and not self.stage.is_punctual:
            events = self.handed_on()
        else:
            events = [event for event in self.possible_at(moment) if event.name not in self.stage.ignores]
        return [replace(event, facts=all_of(self.facts_at(moment), event.facts)) for event in events]

    def possible_at(self, moment: str) -> list[Event]:
        """In a punctual stage, a run that flows is at the instant when the stage ends."""
        if moment == "last":
            return self.timed()
        if moment == "during" and self.stage.is_punctual:
            return self.triggered()
        return self.triggered() + self.timed()

    def triggered(self) -> list[Event]:
        """The jumps that have a guard, the end of a run, and its straying."""
        ways = {index: way for index, way in self.ways.items() if self.jumps[index].when is not None}
        events = [self.jump(i, all_of(way.trigger, way.lands)) for i, way in ways.items() if not self.is_internal(i)]
        none_open = negation(any_of(*(all_of(way.guard, way.lands) for way in ways.values())))
        misfires = [all_of(way.trigger, negation(way.lands)) for i, way in ways.items() if self.jumps[i].is_urgent]
        misfires += [all_of(self.is_due, negation(self.ways[index].lands)) for index in self.mandatory]
        stuck = all_of(self.guards.escaping, none_open, self.before_instant())
        return [*events, self.ending(any_of(stuck, *misfires, *self.evasions())), *self.straying()]

    def before_instant(self) -> Facts:
        """A run that is at its instant has a timed event first, and can end only after that.

        But if a counterexample stops before the horizon, the invariant may still force a jump at its last instant.
        """
        is_cut = self.aim.is_counterexample and self.stage.instant.time != self.aim.automaton.model.horizon.last
        return TRUE if self.stage.clocks is None or (self.is_last and is_cut) else negation(self.is_due)

    def evasions(self) -> list[Facts]:
        """A counterexample has declined a jump that must happen, and no other happens in its place."""
        urgent = [way.guard for index, way in self.ways.items() if self.jumps[index].is_urgent]
        no_other = negation(any_of(*urgent, *([self.is_due] if self.due else [])))
        found = []
        for index, way in self.guards.ways.items():
            if index not in self.ways and not self.jumps[index].is_optional:
                if self.jumps[index].is_urgent:
                    found.append(way.trigger)
                elif index in (self.stage.pending or self.stage.instant.due):
                    found.append(self.is_due)
        return [all_of(any_of(*found), no_other)] if found else []

    def straying(self) -> list[Event]:
        """Any jump would put a frozen state outside its range. It must be refuted."""
        strays = []
        for index, way in self.ways.items():
            is_guarded = self.jumps[index].when is not None
            if way.keeps != TRUE and (is_guarded or index in self.due):
                strays.append(all_of(way.trigger if is_guarded else self.is_due, way.lands, negation(way.keeps)))
        return [self.staying("stray", any_of(*strays), None)] if strays else []

    def timed(self) -> list[Event]:
        """The jumps that are due. If none must happen the instant may pass.

        The last one finishes the run, unless the graph is for all time. A counterexample to `always` first makes
        the urgent jumps that it can.
        """
        events = [self.jump(index, all_of(self.is_due, self.ways[index].lands)) for index in self.due]
        if self.is_last:
            facts = all_of(self.is_due, self.living) if self.aim.stops_once_met else self.is_due
            events.append(self.staying("tick", facts, self.now if self.aim.restart else None))
        elif not self.mandatory:
            passed = self.now._replace(phase=self.now.phase + 1, pending=())
            events.append(self.staying("tick", all_of(self.is_due, self.living), passed))
        return [replace(event, is_timed=True) for event in events]

    def handed_on(self) -> list[Event]:
        """The runs that flow on beyond the stage's end. A counterexample may let them jump there instead."""
        if self.stage.takes is None:
            return [self.staying("onward", self.living, self.now)]
        way = self.guards.ways[self.stage.takes]
        return [self.jump(self.stage.takes, TRUE), self.ending(negation(all_of(way.guard, way.lands)))]

    @property
    def is_due(self) -> Facts:
        return self.sign(PAST_INSTANT, AT_LEAST_0)

    @property
    def mandatory(self) -> list[int]:
        """A counterexample takes each due jump that it has not declined."""
        return [index for index in self.due if self.aim.is_counterexample or not self.jumps[index].is_optional]

    def jump(self, index: int, facts: Facts) -> Event:
        """Other jumps that were due stay pending for as long as the mode has them. Then the instant has passed."""
        way = self.guards.ways[index]
        due = self.stage.pending or (self.stage.instant.due if index in self.due else ())
        others = [other for other in due if other != index and other in self.guards.ways]
        pending = tuple(other for other in others if self.jumps[other].leaves(way.target))
        phase = self.now.phase + 1 if due and not pending else self.now.phase
        limit = self.aim.automaton.model.max_jumps
        is_beyond_limit = limit is not None and self.now.jumps >= limit
        after = None if is_beyond_limit else Situation(way.target, phase, pending, self.now.jumps + 1)
        return Event(index, facts, way.reset, after, way.restless)

    def staying(self, name: str, facts: Facts, after: Situation | None) -> Event:
        return Event(name, facts, self.guards.stays, after, self.guards.restless)

    def ending(self, facts: Facts) -> Event:
        return self.staying("end", facts, None)
