"""This makes every move of every track of some cells. Tracks whose next moves are alike make them in one batch."""

from collections import defaultdict
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

from ...cost.work import Meter
from ...errors import Place, located, require
from ...format.certificate import Record, read_cell
from ...format.steps import Slack
from ..hybrid.events import Goal
from ..hybrid.watch import Ending
from . import moves, steps
from .ledger import Ledger, Observer, Segment
from .linear import MAX_LEVELS
from .system import System
from .tracks import FIRST_MOVES, FLOWING, LANDED, PASS, Track, read_tracks
from .watching import Claims

BATCH_ENTRIES = 8_000_000  # of the enclosures of one batch, beyond its first set
MAX_LENGTH = 1e302  # of a step. No clock can then overflow, as none is past its instant before a step


class Replay(NamedTuple):
    """A replay is of the cells with these records, of which the first has the index `first`."""

    goal: Goal
    origin: moves.Origin
    programs: Record
    stated_margins: dict[str, float]  # of the claims that are formulas
    records: list[Record]
    first: int
    max_work: float


class Report(NamedTuple):
    """This is what a replay has established. The margins name its own segments."""

    segments: list[Segment]
    margins: dict[str, Slack]
    endings: list[Ending]
    taken: list[Record]  # the jumps of a counterexample
    work: float


class Kind(NamedTuple):
    """Moves of one kind call that function, with those arguments after the ledger and the tracks."""

    function: Callable[..., None]
    arguments: tuple[Any, ...] = ()


def replayed(replay: Replay, observer: Observer | None = None) -> Report:
    """The result is the report on those cells. By induction on the moves, each run from them is in its segments."""
    meter = Meter(replay.max_work)
    claims = Claims(replay.goal.claims, replay.stated_margins)
    system = System(
        replay.goal, replay.origin.region.dimension, replay.programs, claims.conditions, meter, replay.origin.ball
    )
    ledger = Ledger(system, claims, observer)
    cells = []
    regions = {}
    for piece, record in enumerate(replay.records, replay.first):
        with located(Place(f"cell {piece}", piece=piece)):
            cells.append(read_tracks(piece, record["tracks"], len(system.model.jumps)))
            regions[piece] = replay.origin.region.restricted(read_cell(record["cell"]))
    make(ledger, Kind(moves.start, (replay.origin, regions)), [tracks[0] for tracks in cells])

    waiting: dict[Kind, list[Track]] = defaultdict(list)
    while ledger.ready or waiting:
        while ledger.ready:
            track = ledger.ready.pop()
            with located(track.place):
                if track.done < len(track.moves):
                    waiting[next_kind(ledger, track)].append(track)
                else:
                    close(ledger, track)
        if waiting:
            kind = min(waiting, key=lambda kind: (kind.function is steps.flow, -len(waiting[kind])))
            make(ledger, kind, waiting.pop(kind))
    ledger.confirmer.finish()
    for timeline, piece in product(claims.timelines, regions):
        timeline.check(piece, meter)
    return Report(
        ledger.segments,
        claims.margins,
        ledger.endings,
        [ledger.taken[key] for key in sorted(ledger.taken)],
        meter.total,
    )


def make(ledger: Ledger, kind: Kind, tracks: list[Track]) -> None:
    """Those tracks make their next moves, which are of that kind, in batches that fit in memory."""
    levels = kind.arguments[1] if kind.function is steps.flow else 0
    width = max((track.node.states.width for track in tracks if track.moves[track.done] not in FIRST_MOVES), default=0)
    with located(Place(piece=tracks[0].piece)):
        at_once = 1 + BATCH_ENTRIES // ledger.system.entries_of(width, levels)
        for batch in (tracks[first : first + at_once] for first in range(0, len(tracks), at_once)):
            ledger.system.charge_moves(len(batch), width, levels)
            kind.function(ledger, batch, *kind.arguments)
    for track in tracks:
        track.done += 1
    ledger.ready += tracks


def next_kind(ledger: Ledger, track: Track) -> Kind:
    """This reads the hints that tell the kind of the track's next move, and confirms that its runs may make that."""
    system = ledger.system
    move = track.moves[track.done]
    if move == "merge":
        return Kind(moves.merge)
    node = track.node
    status = node.discrete.status
    if move == "enter":
        require(status == LANDED, "events", "only runs that have landed can enter a mode")
        return Kind(steps.enter, (node.box is not None,))
    if move == "take":
        require(status not in (LANDED, FLOWING), "events", "the runs have no event to take")
        return Kind(moves.take_pass) if status == PASS else Kind(moves.take_jump, (status,))
    if move in ("flow", "reach"):
        require(status == FLOWING, "events", "only runs that have entered their mode can flow")
        track.length = track.hints.number("f8")
        levels = track.hints.number("u1")
        require(
            0 < track.length < MAX_LENGTH and levels <= MAX_LEVELS,
            "format",
            "a step's length or its levels are out of range",
        )
        return Kind(steps.flow, (node.discrete.mode, levels, bool(track.hints.number("u1"))))
    number = track.hints.number("u2")
    if move == "choose":
        require(
            system.goal.is_counterexample and status == FLOWING, "events", "only a counterexample's flowing runs choose"
        )
        jump = system.model.jumps[number] if number < len(system.model.jumps) else None
        require(jump and jump.when and jump.is_optional, "format", "there is no such optional jump with a guard")
        return Kind(moves.choose, (number,))
    if move == "reduce":
        generators = node.states.width + len(system.changing) - 1 - system.axes
        require(0 < number < generators, "format", "a reduction must keep some of the generators, and remove some")
        return Kind(moves.reduce_order, (number,))
    require(number < (system.rows if move == "cut" else system.watched.rows), "format", "there is no such row")
    return Kind(moves.cut if move == "cut" else moves.clip, (number,))


def close(ledger: Ledger, track: Track) -> None:
    """A track may end only if it has no more runs to follow, or if another goes on with them."""
    require(track.hints.position == len(track.hints.content), "format", "some hints are left over")
    require(track.mergers or not ledger.has_runs(track.node), "events", "the track ends while it may still have runs")
    for merger in track.mergers:
        merger.closed_members += 1
        if merger.closed_members == len(merger.members):
            ledger.ready.append(merger)
