"""What a graph of stages is made of. docs/stages.md gives the meaning of each."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from clrt_cert.flow.prices import EXIT, IN_A_STAGE, MANY_ROWS
from clrt_cert.flow.stepper import Signal
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.exact import TIME, Exact
from clrt_cert.numerics.fields import Field

from .automaton import Event, EventMonitor, Name, StageScope
from .clocks import clocks_from
from .guards import Guards
from .patches import InitialPatch, Patch, StageStep
from .proofs import Proof


@dataclass(frozen=True)
class Surface:
    """A row that is 0 whenever an event happens, so that `slide` times it may be added to the states."""

    row: int
    slide: Array
    proof: Proof


@dataclass(frozen=True)
class Link:
    axes: tuple[int | None, ...]  # for each axis of the new set, the old one
    shrunk: tuple[int, float, float] | None = None  # a new axis that is offset + scale·the old one
    fresh: tuple[int, ...] = ()
    frame: Array | None = None  # it gives the fresh axes their values
    inside: tuple[Proof, ...] = ()
    conditions: tuple[Proof, ...] = ()
    calm: Proof | None = None
    surface: Surface | None = None
    weights: Array | None = None
    target: Stage | None = None


@dataclass(eq=False)
class Exit:
    """What becomes of the runs that have an event in a patch. Until that is settled, it is open."""

    patch: Patch | InitialPatch
    event: Event
    moment: str
    owner: list[Exit]  # those of its stage, or of the initial set
    time: Instant | None = None  # of all its runs, if they have one
    met: frozenset[str] = frozenset()
    refutation: Proof | None = None
    links: list[Link] = field(default_factory=list)
    bounds: Array | None = None  # at the finish
    proofs: tuple[Proof, ...] = ()  # of those
    returns: bool = False  # whether its links set the clock back
    values: dict[int, Exact] = field(default_factory=dict)  # of the states that are known exactly after the event
    is_abandoned: bool = False  # in a counterexample, whether its runs have broken the property and are not followed

    @property
    def is_finish(self) -> bool:
        return self.refutation is None and self.event.after is None and self.event.name == "tick"

    @property
    def ignored(self) -> frozenset[Name]:
        """The events that other stages watch for its runs."""
        scope = self.patch.monitor.scope if self.event.name == "onward" and isinstance(self.patch, Patch) else None
        return scope.ignores if scope and not scope.chooses and not self.returns else frozenset()

    @property
    def is_open(self) -> bool:
        return self.refutation is None and self.event.after is not None and not (self.links or self.is_abandoned)

    def clocks_in(self, modes: list[Guards]) -> set[tuple[int, Exact]]:
        """The clocks that its runs would have in a stage with those modes."""
        has_fixed_time = self.event.is_timed or self.returns or self.event.name == "start"
        return clocks_from(self.values, self.time.exact if self.time and has_fixed_time else TIME, modes)


@dataclass(frozen=True)
class Meeting:
    name: str
    stage_step: StageStep
    tau: float
    cell: Cell
    proof: Proof
    timely: Proof


@dataclass(eq=False)
class Stage:
    scope: StageScope
    monitors: list[EventMonitor]
    dynamics: Field
    pace: str  # "none", "given" or "due"
    is_calm: bool
    met: frozenset[str]
    conditions: Array  # over the monomials in ξ alone
    forward: Proof
    stage_steps: list[StageStep]
    exits: list[Exit] = field(default_factory=list)
    meetings: list[Meeting] = field(default_factory=list)
    proofs: dict[tuple[StageStep, str, str, str], Proof] = field(default_factory=dict)  # by moment, mode and property
    relaxations: dict[tuple[StageStep, str], Array] = field(default_factory=dict)  # by property
    ranges: dict[StageStep, tuple[Array, tuple[Proof, ...]]] = field(default_factory=dict)  # bounds, and their proofs

    @property
    def price(self) -> float:
        """The seconds that writing and checking it may take."""
        of_steps = sum(stage_step.step.price for stage_step in self.stage_steps)
        of_exit = EXIT * (1 + (max(monitor.base for monitor in self.monitors) / MANY_ROWS) ** 2)
        return of_steps * (1 + IN_A_STAGE * len(self.dynamics.outputs)) + of_exit * len(self.exits)

    def moments(self, stage_step: StageStep) -> list[str]:
        first = ["entry"] if stage_step is self.stage_steps[0] and not self.is_calm else []
        return [*first, "during", *(["last"] if stage_step is self.stage_steps[-1] else [])]


@dataclass(frozen=True)
class Graph:
    starts: list[Exit]
    stages: list[Stage]

    @property
    def exits(self) -> list[Exit]:
        return [one for stage in self.stages for one in stage.exits]

    @property
    def needs_clocks(self) -> bool:
        return any(monitor.ties for stage in self.stages for monitor in stage.monitors)

    @property
    def version(self) -> int:
        """The oldest format whose rules confirm it."""
        monitors = [monitor for stage in self.stages for monitor in stage.monitors]
        has_sharper_end = any(monitor.guards.escaping != monitor.guards.leaving for monitor in monitors)
        has_new_choices = any(monitor.scope.chooses and (monitor.postponed or monitor.internal) for monitor in monitors)
        stops_early = any(monitor.automaton.stops_once_met for monitor in monitors)
        return 3 if self.needs_clocks or has_sharper_end or has_new_choices or stops_early else 2

    def before(self, count: int) -> Graph:
        """With only so many stages. The exits that led to later ones are open again, in this graph too."""
        graph, kept = Graph(self.starts, self.stages[:count]), set(self.stages[:count])
        for one in (*graph.starts, *graph.exits):
            one.links = one.links if all(link.target in kept for link in one.links) else []
        return graph

    def at_its_furthest(self) -> Graph:
        """The last stages before a stop may be so wide in time that more is certified without them."""
        return self.before(len(self.stages) - int(self.reaches()[::-1].argmax()))

    def reaches(self) -> Array:
        """For each count of stages from 0 on, the time up to which so many hold all runs."""
        place = {stage: index for index, stage in enumerate(self.stages, 1)}
        reached = np.full(len(self.stages) + 1, np.inf)
        for first, exits in enumerate([self.starts, *(stage.exits for stage in self.stages)]):
            for one in (one for one in exits if one.links or one.is_open):
                needed = max((place[link.target] for link in one.links if link.target), default=len(reached))
                if first < needed:
                    earliest = np.nan_to_num(one.patch.earliest, nan=-np.inf)
                    reached[first:needed] = np.minimum(reached[first:needed], earliest)
        return reached


@dataclass(frozen=True)
class Violation:
    """The run from `start` that the graph follows breaks a property at `time`, or from `earliest` to then."""

    start: dict[str, Fraction]
    time: Fraction
    signal: Signal | None
    graph: Graph
    earliest: Fraction | None = None

    @property
    def version(self) -> int:
        return self.graph.version if self.earliest is None else 3
