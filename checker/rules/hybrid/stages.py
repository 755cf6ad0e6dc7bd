"""This reads the stages of a certificate and their witnesses into typed records. It confirms that exits leave no gap.

A *stage* follows runs from where they enter it to their next event, through the segments of one or more legs. With a
*pace*, its runs do not share their time: each has its own clock, which runs at a rate of its own.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

from ...errors import Place, located, require
from ...format.certificate import (
    Cell,
    Halving,
    Leg,
    Record,
    Segment,
    Terminal,
    numbers,
    read_cell,
    read_leg,
    read_shapes,
)
from ...problem.model import Span
from ..ode.routes import are_leaves
from .automaton import Instant
from .constraints import Proof, read_proof

EventName = int | str  # the index of a jump; or "tick", "end", "onward", "stray" or "start"
MOMENTS = {
    "entry": Span(Fraction(0), Fraction(0)),
    "during": Span(Fraction(0), Fraction(1)),
    "last": Span(Fraction(1), Fraction(1)),
}
OUTCOMES = ("proof", "links", "ends", "bounds")  # of an exit
FORMAT_3_KEYS = ["clocks", "earliest"]


@dataclass(frozen=True, eq=False)
class Stage:
    """This is all of a stage but its segments. docs/stages.md says what each key claims of the runs that enter."""

    index: int
    modes: tuple[str, ...]
    phase: int  # the index of the next instant
    instant: Instant
    pending: tuple[int, ...]
    jumps: int
    pace: str  # "none", "given" or "due"
    is_calm: bool
    ignores: frozenset[EventName]
    met: frozenset[str]
    takes: int | None
    axes: int  # of ξ
    conditions: Record | None
    forward: Proof
    first: Terminal
    times: Span  # its own
    clocks: tuple[int, ...] | None  # the states that are linear in time, if it uses the rule of that name
    ties: dict[str, dict[int, bool]] = field(default_factory=dict)  # by mode, what that rule has found of the rows
    meetings: dict[str, Fraction] = field(default_factory=dict)  # by when all its runs have met each property

    @property
    def is_paced(self) -> bool:
        """This tells whether the clock and the pace are two more states."""
        return self.pace != "none"

    @property
    def is_punctual(self) -> bool:
        """This tells whether every run that lasts to its end is then at the next instant."""
        if self.is_paced:
            return self.pace == "due"
        return self.instant.time.low == self.times.high == self.instant.time.high

    def met_by(self, time: Fraction) -> frozenset[str]:
        """The result has the `eventually` properties that every run has met by that time of the stage."""
        return self.met | {name for name, latest in self.meetings.items() if latest <= time}


class Part(NamedTuple):
    """A part of a segment is a span of τ, a case of the reset's kinks, and a cell."""

    taus: Span
    sides: tuple[int, ...] = ()
    cell: Cell = ()


class Link(NamedTuple):
    """A link leads runs into a stage. Its record has the witness of the rule 'landing'."""

    target: Stage
    record: Record


class Exit(NamedTuple):
    """An exit says what becomes of the runs that have an event in a part.

    If the record says nothing, there are none.
    """

    part: Part
    links: list[Link]
    record: Record

    @property
    def returns(self) -> bool:
        """This tells whether the runs go on with their clocks set back."""
        return "returns" in self.record


class Meeting(NamedTuple):
    """A meeting is a part of a segment in which every run has an `eventually` property."""

    name: str
    part: Part
    proof: Proof
    timely: Proof  # that it is in the window


@dataclass(frozen=True)
class StageStep:
    """This is a segment with its stage and its witnesses. Exits and proofs go by moment, mode and subject."""

    stage: Stage
    segment: Segment
    exits: dict[tuple[str, str, EventName], list[Exit]] = field(default_factory=lambda: defaultdict(list))
    proofs: dict[tuple[str, str, str], Proof] = field(default_factory=dict)
    meetings: list[Meeting] = field(default_factory=list)
    guard_kinks: dict[str, Any] = field(default_factory=dict)  # by mode
    property_kinks: dict[str, Any] = field(default_factory=dict)  # by name
    ranges: Record = field(default_factory=dict)  # bounds of its runs, if they are sharper than those of its set

    def time_at(self, tau: Fraction) -> Fraction:
        """The result is the stage's own time at that τ."""
        return self.segment.times.low + tau * (self.segment.times.high - self.segment.times.low)

    def met_in(self, part: Part) -> frozenset[str]:
        """The result has the properties that each run in that part has met."""
        return self.stage.met_by(self.time_at(part.taus.low))

    @property
    def moments(self) -> Iterator[str]:
        """These are the moments at which the segment has events: during it, and at the stage's entry or end."""
        if self.segment.times.low == self.stage.times.low and not self.stage.is_calm:
            yield "entry"
        yield "during"
        if self.segment.times.high == self.stage.times.high:
            yield "last"


def followed(stage_steps: list[StageStep]) -> Iterator[tuple[StageStep, str, EventName, Exit]]:
    """This yields each exit that has links, with its step, mode and event."""
    for step in stage_steps:
        for (_, mode, event), exits in step.exits.items():
            yield from ((step, mode, event, exit_) for exit_ in exits if exit_.links)


def stage_place(index: int) -> Place:
    """The result is the place of the stage with that index."""
    return Place(f"stage {index}", stage=index)


def read_stage(data: Record, index: int, instants: list[Instant], first_number: int) -> tuple[Stage, list[Leg]]:
    """The result is a stage with its legs, whose segments are numbered from `first_number` on."""
    first = data["legs"][0]
    axes = len(first["grades"]) - first.get("generators", 0)
    ball = tuple(data.get("ball", []))
    require("absorbed" not in first and max(ball, default=-1) < axes, "format", "the first leg has the wrong axes")
    require(data["phase"] < len(instants), "format", "'phase' names no instant")
    legs = []
    for position, record in enumerate(data["legs"]):
        require(not record["cell"] and "bounds" not in record["end"], "format", "its legs have no cell or final bounds")
        require("boxes" not in record, "format", "the sets of a stage are not boxes")
        words = f"stage {index}, leg {position}" if position else f"stage {index}"
        place = Place(words, stage=index, leg=position)
        legs.append(read_leg(record, place, read_shapes(record, axes, ball), first_number))
        first_number += len(record["segments"])
    stage = Stage(
        index=index,
        modes=tuple(data["modes"]),
        phase=data["phase"],
        instant=instants[data["phase"]],
        pending=tuple(data.get("pending", [])),
        jumps=data["jumps"],
        pace=data["pace"],
        is_calm=data.get("calm", False),
        ignores=frozenset(data.get("ignores", [])),
        met=frozenset(data.get("met", [])),
        takes=data.get("takes"),
        axes=axes,
        conditions=data.get("conditions"),
        forward=read_proof(data.get("forward")),
        first=legs[0].first,
        times=Span(legs[0].first.time, legs[-1].last.time),
        clocks=tuple(data["clocks"]) if "clocks" in data else None,
    )
    if len(stage.modes) > 1:
        require(not stage.pending, "format", "a stage in several modes has no pending jumps")
        require(not stage.is_calm, "format", "a stage in several modes is not calm")
        require(not stage.ignores, "watch", "a stage in several modes ignores no event")
    require("forward" not in data or stage.pace == "given", "format", "only a given pace has the proof 'forward'")
    check_chain(stage, legs)
    return stage, legs


def check_chain(stage: Stage, legs: list[Leg]) -> None:
    """The segments of a stage follow each other without a gap."""
    reached = stage.times.low
    for segment in (segment for leg in legs for segment in leg.segments):
        if not reached == segment.times.low < segment.times.high:
            raise segment.rejection("chain", "its times do not follow on and forward")
        reached = segment.times.high


def read_steps(data: Record, stage: Stage, segments: list[Segment], stages: list[Stage]) -> list[StageStep]:
    """The result has each segment of a stage with the witnesses that name it."""
    stage_steps = [StageStep(stage, segment) for segment in segments]
    for key in ("exits", "proofs", "meetings", "kinks", "ranges"):
        require(
            all(entry["segment"] < len(stage_steps) for entry in data.get(key, [])), "format", f"{key!r} has no place"
        )
    for entry in data.get("exits", []):
        exit_ = read_exit(entry, entry["moment"], stages)
        stage_steps[entry["segment"]].exits[entry["moment"], entry["mode"], entry["event"]].append(exit_)
    for entry in data.get("proofs", []):
        proofs = stage_steps[entry["segment"]].proofs
        subject = entry["moment"], entry["mode"], entry["property"]
        require(subject not in proofs, "format", "a proof is given twice")
        proofs[subject] = read_proof(entry["proof"])
    for entry in data.get("kinks", []):
        step = stage_steps[entry["segment"]]
        require(not step.guard_kinks | step.property_kinks, "format", "a segment's 'kinks' are given twice")
        step.guard_kinks.update(entry.get("modes", {}))
        step.property_kinks.update(entry.get("properties", {}))
    for entry in data.get("ranges", []):
        require(not stage_steps[entry["segment"]].ranges, "format", "a segment's 'ranges' are given twice")
        stage_steps[entry["segment"]].ranges.update(entry)
    read_meetings(data.get("meetings", []), stage_steps)
    for step in stage_steps:
        for (moment, _, event), exits in step.exits.items():
            with located(Place(f"segment {step.segment.index}, event {event!r}")):
                require_no_gap([exit_.part for exit_ in exits], MOMENTS[moment])
    return stage_steps


def read_exit(data: Record, moment: str, stages: list[Stage]) -> Exit:
    """The result is an exit at that moment, with its links."""
    require(sum(key in data for key in OUTCOMES) <= 1, "format", f"an exit has at most one of {', '.join(OUTCOMES)}")
    taus = read_taus(data["during"]) if "during" in data else MOMENTS[moment]
    require(all(link["to"] < len(stages) for link in data.get("links", [])), "format", "a link names no stage")
    links = [Link(stages[link["to"]], link) for link in data.get("links", [])]
    return Exit(Part(taus, tuple(data.get("sides", [])), read_cell(data.get("cell", []))), links, data)


def read_taus(pair: Any) -> Span:
    """The result is a span of τ within one segment."""
    low, high = numbers([pair], "during", 2)[0].tolist()
    require(0 <= low <= high <= 1, "format", "a span of τ is not within its segment")
    return Span(Fraction(low), Fraction(high))


def read_meetings(entries: list[Record], stage_steps: list[StageStep]) -> None:
    """This gives each step its meetings. Those of one property must between them have every ξ."""
    stage = stage_steps[0].stage
    cells = defaultdict(list)
    for entry in entries:
        name = entry["property"]
        part = Part(read_taus([entry["at"], entry["at"]]), cell=read_cell(entry.get("cell", [])))
        require(all(axis < stage.axes for axis, _ in part.cell), "format", "a meeting may halve only the axes of ξ")
        step = stage_steps[entry["segment"]]
        step.meetings.append(Meeting(name, part, read_proof(entry.get("proof")), read_proof(entry.get("timely"))))
        cells[name].append(part.cell)
        stage.meetings[name] = max(stage.meetings.get(name, stage.times.low), step.time_at(part.taus.low))
    for name, found in cells.items():
        with located(Place(property=name)):
            require(are_leaves(found, 0), "eventually", f"some runs have no meeting with {name!r:.40}")


def require_no_gap(parts: list[Part], whole: Span) -> None:
    """The spans follow each other. In each the cases are the leaves of a tree, and in each of those the cells are."""
    spans: dict[Span, dict[Cell, list[Cell]]] = defaultdict(lambda: defaultdict(list))
    for part in parts:
        spans[part.taus][tuple(Halving(0, side) for side in part.sides)].append(part.cell)
    ordered = sorted(spans)
    follow = all(earlier.high == later.low for earlier, later in pairwise(ordered))
    require(follow and (ordered[0].low, ordered[-1].high) == whole, "watch", "its exits leave out some time")
    for cases in spans.values():
        require(are_leaves(list(cases), 0), "watch", "its exits leave out a case of the reset")
        require(all(are_leaves(cells, 0) for cells in cases.values()), "watch", "its exits leave out a cell")


def check_format_3(data: Record) -> None:
    """Only format 3 has the keys that came with it. The schema lets 'earliest' stand only beside a 'run'."""
    graphs = [data, *(verdict["run"] for verdict in data["verdicts"].values() if "run" in verdict)]
    tables = [*data["verdicts"].values(), *(stage for graph in graphs for stage in graph.get("stages", []))]
    for key in FORMAT_3_KEYS:
        is_used = any(key in table for table in tables)
        require(not is_used or data["version"] > 2, "format", f"{key!r} needs format 3")
