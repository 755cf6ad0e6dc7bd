"""What a graph of stages is made of. docs/stages.md gives the rules that each part obeys.

A stage follows runs from where they enter it to their next event. An exit is a part of a stage, called a patch, in
which one event may happen. A link takes the runs of an exit into another stage.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from clrt_cert.flow.prices import DOUBLING_GUARDS, EXIT, PRICE_PER_STATE
from clrt_cert.flow.stepper import Signal
from clrt_cert.model.guards import Guards
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.exact import TIME, Exact
from clrt_cert.numerics.fields import Field

from .clocks import clocks_from
from .events import Event, EventMonitor, Name, StageScope
from .heuristics import TRANSITIONS
from .patches import InitialPatch, Patch, StageStep
from .proofs import Proof


@dataclass(frozen=True)
class Surface:
    """A surface is a row of the guards that is 0 whenever an event happens. So `slide` times it may be added."""

    row: int
    slide: Array  # a factor for each state and for time
    proof: Proof  # that the row is 0


@dataclass(frozen=True)
class Link:
    """A link shows that the runs of an exit are in the first set of the stage `target`, by the rule `landing`."""

    axes: tuple[int | None, ...]  # for each axis of the new set, the old one
    shrunk: tuple[int, float, float] | None = None  # a new axis that is offset + scale·the old one, with those two
    fresh: tuple[int, ...] = ()  # the new axes that come from no old one
    frame: Array | None = None  # it gives the fresh axes their values
    inside: tuple[Proof, ...] = ()  # that those are within ±1
    conditions: tuple[Proof, ...] = ()  # that the target's conditions hold
    calm: Proof | None = None  # that no run lands strictly within an urgent guard
    surface: Surface | None = None
    weights: Array | None = None  # of the sum lemma
    target: Stage | None = None


@dataclass(eq=False)
class Exit:
    """An exit says what becomes of the runs that have an event in a patch. Until that is settled, it is open."""

    patch: Patch | InitialPatch
    event: Event
    moment: str  # "entry", "during" or "last"
    owner: list[Exit]  # the exits of its stage, or of the initial set
    time: Instant | None = None  # of all its runs, if they have one
    met: frozenset[str] = frozenset()  # the `eventually` properties that all its runs have met
    refutation: Proof | None = None  # that no run has the event here
    links: list[Link] = field(default_factory=list)
    bounds: Array | None = None  # [state, low or high], if its runs finish
    proofs: tuple[Proof, ...] = ()  # of those bounds
    returns: bool = False  # whether its links set the clock back
    values: dict[int, Exact] = field(default_factory=dict)  # of the states that are known exactly after the event
    is_abandoned: bool = False  # in a counterexample, whether its runs have broken the property and are not followed
    whole: Exit | None = None  # the exit of which it is a half

    @property
    def is_finish(self) -> bool:
        """This says whether its runs have reached the horizon."""
        return self.refutation is None and self.event.after is None and self.event.name == "tick"

    @property
    def ignored(self) -> frozenset[Name]:
        """These are the events that other stages watch for on behalf of its runs."""
        if self.event.name != "onward" or self.returns or not isinstance(self.patch, Patch):
            return frozenset()
        scope = self.patch.monitor.scope
        return frozenset() if scope.chooses else scope.ignores

    @property
    def is_open(self) -> bool:
        """This says whether it may have runs that go on, and that no stage follows yet."""
        return self.refutation is None and self.event.after is not None and not (self.links or self.is_abandoned)

    @property
    def targets(self) -> list[Stage]:
        """These are the stages that its links lead to."""
        return [link.target for link in self.links if link.target]

    def lies_in(self, other: Exit) -> bool:
        """Tell whether it is that exit, or comes from halving it."""
        return self is other or (self.whole is not None and self.whole.lies_in(other))

    def replace_by(self, parts: list[Exit]) -> None:
        """Put those exits in its place among those of its stage."""
        place = self.owner.index(self)
        self.owner[place : place + 1] = parts
        for part in parts:
            part.owner = self.owner

    def clocks_in(self, modes: list[Guards]) -> set[tuple[int, Exact]]:
        """Return the states that would be exactly linear in time for its runs, in a stage with those modes."""
        has_fixed_time = self.event.is_timed or self.returns or self.event.name == "start"
        return clocks_from(self.values, self.time.exact if self.time and has_fixed_time else TIME, modes)


@dataclass(frozen=True)
class Meeting:
    """A meeting shows that the runs of a cell have an `eventually` property, at the part `tau` of a step."""

    name: str
    stage_step: StageStep
    tau: float
    cell: Cell
    proof: Proof  # that the margin is positive
    timely: Proof  # that the time is within the property's window


@dataclass(eq=False)
class Stage:
    """A stage holds the steps of some runs up to their next event, with its exits and the proofs of properties."""

    scope: StageScope
    monitors: list[EventMonitor]  # one for each of its modes
    dynamics: Field
    pace: str  # how its own time runs: "none" for real time, or else rescaled as "given" or to end when "due"
    is_calm: bool  # whether no run enters it strictly within an urgent guard
    met: frozenset[str]  # the `eventually` properties that all runs have met before they enter
    conditions: Array  # polynomials in ξ alone, which are at least 0 for its runs
    forward: Proof  # that a given pace is not negative
    stage_steps: list[StageStep]
    exits: list[Exit] = field(default_factory=list)
    meetings: list[Meeting] = field(default_factory=list)
    proofs: dict[tuple[StageStep, str, str, str], Proof] = field(default_factory=dict)  # by moment, mode and property
    relaxations: dict[tuple[StageStep, str], Array] = field(default_factory=dict)  # of the kinks, by property
    ranges: dict[StageStep, tuple[Array, tuple[Proof, ...]]] = field(default_factory=dict)  # bounds, and their proofs
    proved_before: frozenset[str] = frozenset()  # the `always` properties whose proofs came from a certificate

    @property
    def price(self) -> float:
        """This is the estimated number of seconds for writing and checking it."""
        of_steps = sum(stage_step.step.price for stage_step in self.stage_steps)
        rows = max(monitor.base for monitor in self.monitors)
        of_exit = EXIT * (1 + (rows / DOUBLING_GUARDS) ** 2)
        return of_steps * (1 + PRICE_PER_STATE * len(self.dynamics.outputs)) + of_exit * len(self.exits)

    @property
    def switches_for_long(self) -> bool:
        """This says whether its runs may switch at will among several fields, for more than a moment."""
        automaton = self.monitors[0].automaton
        length = self.stage_steps[-1].step.t1 - self.stage_steps[0].step.t0
        has_several_fields = self.dynamics.inputs > len(automaton.model.inputs)
        return has_several_fields and length > TRANSITIONS.short_time * automaton.duration

    def moments(self, stage_step: StageStep) -> list[str]:
        """Return the moments of that step at which events are watched for."""
        moments = ["during"]
        if stage_step is self.stage_steps[0] and not self.is_calm:
            moments.insert(0, "entry")
        if stage_step is self.stage_steps[-1]:
            moments.append("last")
        return moments


@dataclass(frozen=True)
class Graph:
    """A graph has the exits of the initial set, and stages. Each stage comes after one that has a link to it.

    The methods that leave stages out share the rest with this graph and reopen its exits, so it is of no use after.
    """

    starts: list[Exit]
    stages: list[Stage]

    @property
    def exits(self) -> list[Exit]:
        """These are the exits of all its stages."""
        return [one for stage in self.stages for one in stage.exits]

    @property
    def open_exits(self) -> list[Exit]:
        """These are the exits, of the initial set too, whose runs have yet to be followed."""
        return [one for one in (*self.starts, *self.exits) if one.is_open]

    @property
    def needs_clocks(self) -> bool:
        """This says whether some stage relies on the rule `clocks`."""
        return any(monitor.ties for stage in self.stages for monitor in stage.monitors)

    @property
    def version(self) -> int:
        """This is the oldest format whose rules confirm it."""
        monitors = [monitor for stage in self.stages for monitor in stage.monitors]
        has_sharper_end = any(monitor.guards.escaping != monitor.guards.leaving for monitor in monitors)
        has_new_choices = any(monitor.scope.chooses and (monitor.postponed or monitor.internal) for monitor in monitors)
        stops_early = any(monitor.automaton.stops_once_met for monitor in monitors)
        return 3 if self.needs_clocks or has_sharper_end or has_new_choices or stops_early else 2

    def before(self, count: int) -> Graph:
        """Return the graph of the first `count` stages. The exits that led to later ones are open again."""
        graph = Graph(self.starts, self.stages[:count])
        kept = set(graph.stages)
        for one in (*graph.starts, *graph.exits):
            if not kept.issuperset(one.targets):
                one.links = []
        return graph

    def without_unreached(self) -> Graph:
        """Return the graph without the stages that no start or earlier stage leads to."""
        reached = {target for one in self.starts for target in one.targets}
        stages = []
        for stage in self.stages:
            if stage in reached:
                stages.append(stage)
                reached.update(target for one in stage.exits for target in one.targets)
        return Graph(self.starts, stages).before(len(stages))

    def reaches(self) -> Array:
        """Return, for each count of stages from 0 on, the time up to which so many hold all runs."""
        counts = {stage: count for count, stage in enumerate(self.stages, 1)}
        reached = np.full(len(self.stages) + 1, np.inf)
        for first, exits in enumerate([self.starts, *(stage.exits for stage in self.stages)]):
            for one in (one for one in exits if one.links or one.is_open):
                needed = max((counts[target] for target in one.targets), default=len(reached))
                if first < needed:
                    earliest = np.nan_to_num(one.patch.earliest, nan=-np.inf)
                    reached[first:needed] = np.minimum(reached[first:needed], earliest)
        return reached


@dataclass(frozen=True)
class Violation:
    """The run from `start` that the graph follows breaks a property at `time`, or between `earliest` and then."""

    start: dict[str, Fraction]
    time: Fraction
    signal: Signal | None  # that the inputs follow
    graph: Graph
    earliest: Fraction | None = None
    facts: tuple[tuple[int, tuple[Fraction, Fraction]], ...] = ()  # for a formula: a condition's number, and a window

    @property
    def version(self) -> int:
        """This is the oldest format that can hold it."""
        return self.graph.version if self.earliest is None else 3


@dataclass(frozen=True)
class StoredViolation:
    """This is a violation as a certificate of that format has it: from an earlier one, or by tracks."""

    verdict: dict[str, Any]
    version: int

    @property
    def time(self) -> Fraction:
        """This is the time by which the run has broken the property."""
        return Fraction(self.verdict["time"])
