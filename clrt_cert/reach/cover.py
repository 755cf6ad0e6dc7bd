"""The pieces that together hold the initial set, and the changes that keep it so.

A cell is a box of the initial set, given by a sequence of halvings. A piece is a cell with its tube so far.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate

from clrt_cert.certificate.encoding import share
from clrt_cert.certificate.ends import end_of
from clrt_cert.certificate.records import Line, Segment
from clrt_cert.numerics.cells import Cell
from clrt_cert.reach.control.shapes import options_of
from clrt_cert.runtime.stops import Cause, Stop

from .jobs import Piece

UNFINISHED = Stop(Cause.UNFINISHED)


def holds(outer: Cell, inner: Cell) -> bool:
    """Tell whether the cell `inner` lies in the cell `outer`."""
    return inner[: len(outer)] == outer


def first_part(piece: Piece, count: int, cell: Cell, stop: Stop | None = UNFINISHED) -> Piece:
    """Return the first `count` segments of the piece, as the beginning of a piece on that cell."""
    reached = piece.segments[count].t0 if count < len(piece.segments) else piece.reached
    return Piece(
        cell=cell,
        segments=piece.segments[:count],
        reached=reached,
        stop=stop,
        guidance=piece.guidance,
        sources=piece.sources,
        merged=piece.merged,
        undecided={name: failure for name, failure in piece.undecided.items() if failure.since < reached},
    )


@dataclass(frozen=True)
class Cover:
    """A cover is a list of pieces whose cells, with those `outside`, make up the initial set. It never changes."""

    pieces: tuple[Piece, ...]
    outside: tuple[Cell, ...] = ()  # the cells that miss the initial ball

    @property
    def reached(self) -> Fraction:
        """This is the time that all pieces have reached."""
        return min(piece.reached for piece in self.pieces)

    @property
    def cells(self) -> set[Cell]:
        """These are the cells of the pieces, and of the parts that were merged. They all belong to one tree."""
        return {part.cell for piece in self.pieces for part in piece.lineage()}

    @property
    def count(self) -> int:
        """This is the number of pieces in the certificate, where parts that were merged still count."""
        cells = self.cells
        divided = {cell[:depth] for cell in cells for depth in range(len(cell))}
        return len(cells - divided)

    @cached_property
    def segments(self) -> list[Segment]:
        """These are all its segments. One that several pieces share is listed once."""
        return list(dict.fromkeys(segment for line in self.lines() for segment in line.segments))

    @cached_property
    def size(self) -> float:
        """This is the part of the checker's size limit that it takes up."""
        return sum(map(share, self.segments))

    @property
    def price(self) -> float:
        """This is the estimated number of seconds for writing and checking it."""
        responses = {piece.guidance.response for piece in self.pieces if piece.guidance.response}
        return sum(segment.price for segment in self.segments) + sum(response.price for response in responses)

    def lines(self) -> list[Line]:
        """Return the sequences of segments that the certificate lists, each merged part before its union."""
        return [line for piece in self.pieces for line in piece.lines()]

    def former_axis(self, cell: Cell) -> int | None:
        """Return the axis along which the cell was halved before a merge, if it was."""
        smaller = (other for other in self.cells if len(other) > len(cell) and holds(cell, other))
        return next((other[len(cell)].axis for other in smaller), None)

    def replaced(self, cell: Cell, pieces: Iterable[Piece], outside: Iterable[Cell] = ()) -> Cover:
        """Return the cover with other pieces for all that lies in that cell."""
        kept = [piece for piece in self.pieces if not holds(cell, piece.cell)]
        kept_outside = [other for other in self.outside if not holds(cell, other)]
        return Cover(tuple(sorted([*kept, *pieces], key=lambda piece: piece.cell)), (*kept_outside, *outside))

    def updated(self, piece: Piece) -> Cover:
        """Return the cover with that piece in place of the one on its cell."""
        return replace(self, pieces=tuple(piece if old.cell == piece.cell else old for old in self.pieces))

    def cut(self, segment: Segment, stop: Stop | None = UNFINISHED) -> tuple[Cover, Piece]:
        """Return the cover without that segment and all that follows from it, and the piece that then ends there.

        That piece takes the place of all that shared the segment.
        """
        piece = next(piece for piece in self.pieces if any(segment in part.segments for part in piece.lineage()))
        if segment not in piece.segments:
            return self.unmerged(piece).cut(segment, stop)
        rest = first_part(piece, piece.segments.index(segment), segment.start.cell, stop)
        options = rest.guidance.options and options_of(segment.start, segment.sketch, rest.guidance.options)
        rest = replace(rest, guidance=replace(rest.guidance, options=options, meeting=None, may_split=True))
        return self.replaced(rest.cell, [rest]), rest

    def shortened(self, part: float, stop: Stop) -> Cover:
        """Return its earliest segments, which have about that part of its price. Each piece keeps its first."""
        segments = sorted(self.segments, key=lambda segment: segment.t0)
        prices = list(accumulate(segment.price for segment in segments))
        affordable = bisect_right(prices, part * prices[-1])
        late = {segment for segment in segments[affordable:] if segment.t0 > segments[0].t0}
        cover = self
        while first_late := next((segment for segment in cover.segments if segment in late), None):
            cover, _ = cover.cut(first_late, stop)
        return cover

    def unmerged(self, piece: Piece, meeting: Fraction | None = None) -> Cover:
        """Return the cover as it was before the merge that made the piece. Its parts wait again at `meeting`."""
        assert piece.merged is not None
        sources = (
            replace(part, stop=UNFINISHED, guidance=replace(part.guidance, meeting=meeting)) for part in piece.sources
        )
        return self.replaced(piece.merged.cell, sources)

    def closed(self, stop: Stop, rounding_margin: float) -> Cover:
        """Return a cover that is fit for a certificate: each piece ends in a leg of its own, with final bounds.

        A piece that is only paused gets that stop. If some part of the initial set has no segment, the result is
        that one piece, and there is no certificate.
        """
        for piece in self.pieces:
            if piece.has_own_leg:
                continue
            if piece.segments:
                shared = first_part(piece, len(piece.segments), piece.segments[-1].end.cell, piece.stop)
                return self.replaced(shared.cell, [shared]).closed(stop, rounding_margin)
            if piece.merged:
                return self.unmerged(piece).closed(stop, rounding_margin)
            return Cover((replace(piece, stop=stop) if piece.is_paused else piece,))
        return replace(self, pieces=tuple(_ended(piece, stop, rounding_margin) for piece in self.pieces))


def _ended(piece: Piece, stop: Stop, rounding_margin: float) -> Piece:
    """Return the piece with final bounds, and with that stop in place of a pause."""
    last = piece.segments[-1]
    end = piece.end or end_of(last.end, rounding_margin * piece.guidance.rounding_margin, last.reach)
    return replace(piece, end=end, stop=stop if piece.is_paused else piece.stop)
