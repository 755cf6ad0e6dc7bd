"""A track is the record of one branch in the certificate. A node is what is known of its runs at one moment."""

from __future__ import annotations

import base64
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from clrt_cert.flow.zonotope.sets import TINY, Zonotope
from clrt_cert.flow.zonotope.step import Prediction
from clrt_cert.model.logic import Masks
from clrt_cert.numerics.balls import Array

from .heuristics import SEARCH

CLOCK_ROOM = 1e-14  # relative, for each step
PASS = "pass"  # the event in which runs pass an instant without a jump. At the last one they finish
Event = int | str  # the index of a jump, or PASS


class Source(NamedTuple):
    """A track begins with the runs that have that event in the move with that index of another track."""

    track: Track
    move: int
    event: Event


@dataclass(eq=False)
class Track:
    """A track has a `source`, or merges the ends of its `members`, or else begins in the cell of the initial set."""

    source: Source | None = None
    members: tuple[Track, ...] = ()
    moves: list[str] = field(default_factory=list)
    hints: list[bytes] = field(default_factory=list)  # for each move
    times: list[float] = field(default_factory=list)  # the earliest of the runs before each move


def records_of(tracks: list[Track], until: float) -> list[dict[str, Any]]:
    """Return the tracks as a certificate has them, as far as runs up to that time need them.

    Each must come after those from which it begins.
    """
    kept: dict[Track, int] = {}  # the number of moves
    for track in reversed(tracks):
        timely = next((index for index, time in enumerate(track.times) if time > until), len(track.times))
        if timely or track in kept:
            kept[track] = max(timely, kept.get(track, 0), bool(track.members))
            kept |= {member: len(member.moves) for member in track.members}
            if track.source:
                kept[track.source.track] = max(kept.get(track.source.track, 0), track.source.move + 1)
    numbers = {track: number for number, track in enumerate(filter(kept.__contains__, tracks))}
    records = []
    for track in numbers:
        record: dict[str, Any] = {}
        if track.source:
            record["from"] = [numbers[track.source.track], track.source.move, track.source.event]
        if track.members:
            record["members"] = [numbers[member] for member in track.members]
        hints = base64.b64encode(b"".join(track.hints[: kept[track]])).decode()
        records.append(record | {"moves": " ".join(track.moves[: kept[track]]), "hints": hints})
    return records


class Clock(NamedTuple):
    """The times of a node's runs are all between these two."""

    earliest: float
    latest: float

    def after(self, length: float) -> Clock:
        """Return the clock after a step of that length."""
        return Clock(self.earliest + length, self.latest + length).widened()

    def widened(self) -> Clock:
        """Return the clock with room for the checker's rounding."""
        room = CLOCK_ROOM * max(abs(self.earliest), abs(self.latest), TINY)
        return Clock(self.earliest - room, self.latest + room)

    @property
    def spread(self) -> float:
        """This is how far apart the runs' times may be."""
        return self.latest - self.earliest


class BoxUse(NamedTuple):
    """A box costs time, so it is carried only while it is the narrower, and is tried again ever more seldom."""

    idle: int = 1  # steps for which it has been no narrower
    pause: int = 0  # steps until the next trial
    trials: int = 0

    @property
    def is_useful(self) -> bool:
        """This tells whether the box was narrower after the last step."""
        return not self.idle

    def after(self, gain: float | None) -> BoxUse:
        """Return the use after a step at whose end the box was narrower by that part, or that had no box."""
        if gain is None:
            return self._replace(pause=max(0, self.pause - 1))
        if gain > SEARCH.box_gain:
            return BoxUse(idle=0)
        return self.given_up() if self.idle >= SEARCH.idle_box_steps else self._replace(idle=self.idle + 1)

    def given_up(self) -> BoxUse:
        """Return the use after a trial that has failed."""
        return BoxUse(pause=SEARCH.box_pause * 2**self.trials, trials=self.trials + 1)


@dataclass
class Node:
    """A node holds some runs at the end of its track so far. With an `event`, they are all about to have that."""

    track: Track
    states: Zonotope
    mode: str
    clock: Clock
    masks: Masks
    met: tuple[float, ...]  # for each property, the best margin with which the runs have met it, if it is eventual
    prediction: Prediction
    step: float  # the length for the next one
    flow: Array  # how the set has been mapped since its last reduction
    blame: Array  # [row, cause], for the errors so far
    feedback: float = 0.0  # the sum of the relative errors that were due to the width of the other generators
    box: Array | None = None  # [state or time, low or high], if one is carried
    box_use: BoxUse = BoxUse()
    phase: int = 0  # the index of the next instant
    pending: tuple[int, ...] = ()  # the timed jumps that are still to come at that instant
    is_due: bool = False  # whether all runs are at that instant
    jumps: int = 0  # the most that a run has made
    fewest_jumps: int = 0
    entered: frozenset[str] = frozenset()  # the modes that each run has entered at this time, with this state
    reductions: int = 0  # so far. Between two of them, a generator keeps its column
    passed: frozenset[str] = frozenset()  # the modes that it has been in since its earliest time last grew
    stalls: int = 0  # how often it has come back to one of those
    chosen: int = 0  # how many of a counterexample's choices it has made
    event: Event | None = None

    def record(self, move: str, *hints: bytes) -> None:
        """Add a move to the track. The node's clock must still be that before the move."""
        self.track.moves.append(move)
        self.track.hints.append(b"".join(hints))
        self.track.times.append(self.clock.earliest)
