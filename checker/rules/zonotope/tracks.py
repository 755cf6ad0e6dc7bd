"""A *track* lists the *moves* that carry one set of runs on, with their hints.

A *node* is what is known between two moves.
"""

import base64
import binascii
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval
from ...errors import Place, Rejected, require
from ...format.certificate import Record
from ..hybrid.constraints import Signs
from .sets import Zonotopes, meet

PASS = "pass"  # the event in which runs pass an instant without a jump. At the last one they finish
LANDED = "landed"  # these runs have just started, or have just had an event
FLOWING = "flowing"  # these are calm and within the invariant, and each event that they may have now has been offered
FIRST_MOVES = ("start", "merge")
OTHER_MOVES = ("enter", "flow", "reach", "reduce", "cut", "clip", "choose", "take")
MAX_COLUMNS = 4000
MAX_MEMBERS = 64

Event = int | str  # the index of a jump, or PASS


class Clock(NamedTuple):
    """The times of a node's runs are all between these two."""

    earliest: float
    latest: float

    @staticmethod
    def of(times: Interval) -> "Clock":
        """The result holds that interval."""
        return Clock(float(times.low), float(times.high))


class Discrete(NamedTuple):
    """This is what all runs of a node have in common."""

    status: Event  # LANDED, FLOWING, or the event that they are about to have
    mode: str
    phase: int  # the index of the instant that they have yet to pass
    pending: tuple[int, ...]  # the timed jumps that are still to come there
    is_due: bool  # whether they are known to be at that instant


@dataclass(frozen=True)
class Node:
    """The state and the time of each of its runs are in `states`, and in `box` if there is one."""

    discrete: Discrete
    states: Zonotopes
    box: Interval | None
    clock: Clock
    signs: Signs | None  # of the rows; None if it has no run
    met: dict[str, float]  # for each proved `eventually`, a margin with which all its runs have met that, or else −∞
    jumps: int  # the most that a run has made
    origins: frozenset[str] = frozenset()  # the modes from which its runs have just jumped
    fewest_jumps: int = 0
    entered: frozenset[str] = frozenset()  # the modes that each run has entered at this time, with this state

    def changed(self, **discrete: Any) -> "Node":
        """The result has other values in its discrete part."""
        return replace(self, discrete=self.discrete._replace(**discrete))

    @property
    def bounds(self) -> Interval:
        """These hold each row."""
        return self.states.range if self.box is None else meet(self.states.range, self.box)

    def with_states(self, states: Zonotopes, box: Interval | None) -> "Node":
        """The result has another set for the same runs. Any box is cut down to it."""
        require(states.width <= MAX_COLUMNS, "format", f"a set has over {MAX_COLUMNS} columns")
        return replace(self, states=states, box=None if box is None else meet(states.range, box))

    def with_clock_cut(self) -> "Node":
        """The result has its clock cut down to the bounds of the time, if it meets those and the runs are not due."""
        times = Clock.of(self.bounds[-1])
        common = Clock(max(times.earliest, self.clock.earliest), min(times.latest, self.clock.latest))
        does_meet = times.earliest <= self.clock.latest and self.clock.earliest <= times.latest
        return replace(self, clock=common) if does_meet and not self.discrete.is_due else self


class Hints:
    """This reads little-endian numbers from the bytes of a track, one after another."""

    def __init__(self, text: object) -> None:
        try:
            self.content = base64.b64decode(text if isinstance(text, str) else "?", validate=True)
        except (binascii.Error, ValueError):
            raise Rejected("format", "'hints' must be base64") from None
        self.position = 0

    def array(self, kind: str, count: int) -> Array:
        """The result has the next so many numbers of that numpy type."""
        length = count * int(kind[1])
        require(self.position + length <= len(self.content), "format", "the hints end too early")
        self.position += length
        return np.frombuffer(self.content, f"<{kind}", count, self.position - length)

    def number(self, kind: str) -> Any:
        """The result is the next number."""
        return self.array(kind, 1).item()


@dataclass(eq=False)
class Track:
    """A track begins in its cell, or with the runs that have an event in a move of another, or with its `members`."""

    piece: int
    index: int
    moves: list[str]
    hints: Hints
    members: list["Track"]
    node: Node = field(init=False)  # after the moves that are done
    done: int = 0
    length: float = 0.0  # of the step that it is about to take
    closed_members: int = 0
    children: dict[int, list[tuple[Event, "Track"]]] = field(default_factory=dict)  # by the move
    mergers: list["Track"] = field(default_factory=list)  # the tracks of which it is a member

    @property
    def place(self) -> Place:
        """This is where its next move is."""
        return self.place_of(self.done)

    def place_of(self, move: int) -> Place:
        """The result is where the move with that index is."""
        return Place(f"cell {self.piece}, track {self.index}, move {move}", piece=self.piece)


def floats(tracks: list[Track], *shape: int) -> Array:
    """The result has the next numbers of single precision of each track, in that shape. They must be finite."""
    count = int(np.prod(shape))
    numbers = np.array([track.hints.array("f4", count) for track in tracks], float).reshape(len(tracks), *shape)
    require_each(np.isfinite(numbers).all(tuple(range(1, numbers.ndim))), tracks, "format", "a hint is not finite")
    return numbers


def require_each(holds: Array, tracks: list[Track], rule: str, message: str) -> None:
    """This rejects the next move of the first track for which that does not hold."""
    if not holds.all():
        raise Rejected(rule, message).within(tracks[int(holds.argmin())].place)


def read_tracks(piece: int, records: Any, jumps: int) -> list[Track]:
    """The result has the tracks of one cell, each linked to those that begin from it. The model has so many jumps."""
    require(isinstance(records, list) and records, "format", "a cell needs a list of tracks")
    tracks: list[Track] = []
    for index, record in enumerate(records):
        keys = {"moves", "hints"} | (
            {"members"} if isinstance(record, dict) and "members" in record else {"from"} if index else set()
        )
        require(
            isinstance(record, dict) and record.keys() == keys,
            "format",
            f"track {index} needs just the keys {sorted(keys)}",
        )
        track = Track(piece, index, read_moves(record, index), Hints(record["hints"]), [])
        if "members" in record:
            members = record["members"]
            is_list = (
                isinstance(members, list)
                and 0 < len(members) <= MAX_MEMBERS
                and all(is_index(member, index) for member in members)
            )
            require(
                is_list and len(set(members)) == len(members),
                "format",
                f"the members of track {index} must be earlier tracks",
            )
            track.members = [tracks[member] for member in members]
            for member in track.members:
                member.mergers.append(track)
        elif index:
            link_to_source(track, record["from"], tracks, jumps)
        tracks.append(track)
    return tracks


def link_to_source(track: Track, origin: Any, earlier: list[Track], jumps: int) -> None:
    """The track begins with an event in a move of an earlier one, which `origin` names."""
    wrong = f"track {track.index} must be from an event of an earlier one"
    require(isinstance(origin, list) and len(origin) == 3, "format", wrong)
    source, move, event = origin
    require(is_index(source, len(earlier)) and is_index(move, len(earlier[source].moves)), "format", wrong)
    require(earlier[source].moves[move] in ("enter", "flow", "reach"), "format", wrong)
    require(event == PASS or is_index(event, jumps), "format", wrong)
    earlier[source].children.setdefault(move, []).append((event, track))


def read_moves(record: Record, index: int) -> list[str]:
    """The result has the moves of a track. The first track begins with 'start', and one with members with 'merge'."""
    require(isinstance(record["moves"], str), "format", f"the moves of track {index} must be one text")
    moves = record["moves"].split()
    first = ["merge"] if "members" in record else [] if index else ["start"]
    is_in_order = moves[: len(first)] == first and set(moves[len(first) :]) <= set(OTHER_MOVES)
    require(is_in_order, "format", f"track {index} has a move that is unknown or out of place")
    return moves


def is_index(value: object, count: int) -> bool:
    """This tells whether the value is a whole number from 0 to below the count."""
    return type(value) is int and 0 <= value < count
