"""A piece of the initial set with its tube so far, and the job of carrying one further."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from clrt_cert.certificate.properties import Claim, Undecided
from clrt_cert.certificate.records import End, Line, Segment
from clrt_cert.flow.sets import ReachSet
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.reach.control.problem import Guidance
from clrt_cert.runtime.stops import Cause, Stop


@dataclass(frozen=True)
class Job:
    """A job follows the solutions from a cell, which are in `start` at that time, or else in the initial set."""

    cell: Cell
    claims: list[str]  # the properties that its steps are to prove
    time: Fraction
    start: ReachSet | None = None
    guidance: Guidance = Guidance()
    steps_before: int = 0  # the number of segments up to there
    room: float = 1.0  # in the certificate
    pieces: int = 1  # that the cover has, with those that are being made


@dataclass(frozen=True, eq=False)
class Piece:
    """A piece is a cell of the initial set with its segments, up to the time `reached`.

    Those go back to the start time, or to the merge of its `sources`. The first ones may be shared with other pieces.
    """

    cell: Cell
    segments: tuple[Segment, ...]
    reached: Fraction
    stop: Stop | None
    guidance: Guidance = Guidance()
    sources: tuple[Piece, ...] = ()
    merged: ReachSet | None = None  # the set that holds the sources
    end: End | None = None  # its final bounds, unless it is paused
    is_at_kink: bool = False  # whether it asks to be split for the sake of one
    is_loose: bool = False  # whether the error is above the tolerance
    undecided: dict[str, Undecided] = field(default_factory=dict)
    importance: Array = field(default_factory=lambda: np.zeros(0))  # for each axis, what halving it would gain
    shareable: int = 0  # how many segments its halves may keep
    wanted_goal: float | None = None  # one that the shared segments do not meet
    stalls: int = 0  # how many halvings in a row have hardly moved the edge of the domain
    is_settled: bool = False  # whether its halves turned out no better

    @property
    def lacks_enclosure(self) -> bool:
        """Whether it stopped as it would at the edge of the field's domain."""
        return self.stopped_by(Cause.UNDEFINED, Cause.GROWTH, Cause.OUTGROWN)

    @property
    def is_paused(self) -> bool:
        """Whether it only waits for a decision of the search."""
        return self.stop is not None and self.stop.is_pause

    @property
    def has_own_leg(self) -> bool:
        """Whether it has taken a step on its own cell, beyond those that it shares."""
        return bool(self.segments) and self.segments[-1].end.cell == self.cell

    def stopped_by(self, *causes: Cause) -> bool:
        """Whether its stop has one of those causes."""
        return self.stop is not None and self.stop.cause in causes

    def proves(self, claim: Claim) -> bool:
        """Whether its segments prove that property over the whole window."""
        return claim.name not in self.undecided and self.reached >= claim.window[1]

    def lineage(self) -> Iterator[Piece]:
        """The parts that were merged into it, earliest first, and then itself."""
        for source in self.sources:
            yield from source.lineage()
        yield self

    def lines(self) -> list[Line]:
        """The segments of each part of its lineage, as the certificate lists them."""
        return [Line(part.segments, self.end if part is self else None) for part in self.lineage() if part.segments]
