"""The pieces that together hold the initial set, and the changes that keep it so."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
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
    return inner[: len(outer)] == outer


def first_part(piece: Piece, count: int, cell: Cell, stop: Stop | None = UNFINISHED) -> Piece:
    """Only so many segments of the piece, as the beginning of a piece on that cell."""
    reached = piece.segments[count].t0 if count < len(piece.segments) else piece.reached
    doubts = {name: doubt for name, doubt in piece.doubts.items() if doubt.since < reached}
    return Piece(cell, piece.segments[:count], reached, stop, piece.brief, piece.sources, piece.merged, doubts=doubts)


@dataclass(frozen=True)
class Cover:
    pieces: tuple[Piece, ...]
    outside: tuple[Cell, ...] = ()  # the cells that miss the initial ball

    @property
    def reached(self) -> Fraction:
        return min(piece.reached for piece in self.pieces)

    @property
    def cells(self) -> set[Cell]:
        """Of the pieces, and of the parts that were merged. They all belong to one tree."""
        return {part.cell for piece in self.pieces for part in piece.lineage()}

    @property
    def count(self) -> int:
        """The pieces of the certificate, where parts that were merged still count."""
        cells = self.cells
        return len(cells - {cell[:depth] for cell in cells for depth in range(len(cell))})

    @property
    def share(self) -> float:
        """Of the checker's size limit."""
        return sum(map(share, {segment: None for line in self.lines() for segment in line.segments}))

    @property
    def price(self) -> float:
        """The seconds that writing and checking it may take."""
        responses = {piece.brief.response for piece in self.pieces if piece.brief.response}
        segments = {segment for line in self.lines() for segment in line.segments}
        return sum(segment.price for segment in segments) + sum(response.price for response in responses)

    def lines(self) -> list[Line]:
        return [line for piece in self.pieces for line in piece.lines()]

    def former_axis(self, cell: Cell) -> int | None:
        """The axis along which the cell was halved before a merge."""
        return next((old[len(cell)].axis for old in self.cells if len(old) > len(cell) and holds(cell, old)), None)

    def replaced(self, cell: Cell, pieces: Iterable[Piece], outside: Iterable[Cell] = ()) -> Cover:
        """With other pieces for all that lies in that cell."""
        kept = [piece for piece in self.pieces if not holds(cell, piece.cell)]
        missing = [other for other in self.outside if not holds(cell, other)]
        return Cover(tuple(sorted([*kept, *pieces], key=lambda piece: piece.cell)), (*missing, *outside))

    def updated(self, piece: Piece) -> Cover:
        """With that piece in place of the one on its cell."""
        return replace(self, pieces=tuple(piece if old.cell == piece.cell else old for old in self.pieces))

    def cut(self, segment: Segment, stop: Stop | None = UNFINISHED) -> tuple[Cover, Piece]:
        """Without that segment and all that follows from it. One piece takes the place of those that shared it."""
        piece = next(piece for piece in self.pieces if any(segment in part.segments for part in piece.lineage()))
        if segment not in piece.segments:
            return self.unmerged(piece).cut(segment, stop)
        rest = first_part(piece, piece.segments.index(segment), segment.start.cell, stop)
        plan = rest.brief.plan and options_of(segment.start, segment.sketch, rest.brief.plan)
        rest = replace(rest, brief=replace(rest.brief, plan=plan, meeting=None, may_split=True))
        return self.replaced(rest.cell, [rest]), rest

    def shortened(self, part: float, stop: Stop) -> Cover:
        """Only its earliest segments, which have about that part of its price. Each piece keeps its first."""
        segments = sorted({one: None for line in self.lines() for one in line.segments}, key=lambda one: one.t0)
        allowed = part * sum(segment.price for segment in segments)
        kept = bisect_right(list(accumulate(segment.price for segment in segments)), allowed)
        cover = self
        late = {segment for segment in segments[kept:] if segment.t0 > segments[0].t0}
        while first := next((one for line in cover.lines() for one in line.segments if one in late), None):
            cover = cover.cut(first, stop)[0]
        return cover

    def unmerged(self, piece: Piece, meeting: Fraction | None = None) -> Cover:
        """As it was before the merge from which that piece comes."""
        assert piece.merged is not None
        sources = (replace(part, stop=UNFINISHED, brief=replace(part.brief, meeting=meeting)) for part in piece.sources)
        return self.replaced(piece.merged.cell, sources)

    def closed(self, stop: Stop, rounding_margin: float) -> Cover:
        """Fit for a certificate: each piece ends in a leg of its own, with final bounds. A pause becomes that stop.

        If some part of the initial set has no segment, the result is that one piece.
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
        ended = (
            replace(
                p,
                end=p.end
                or end_of(p.segments[-1].end, rounding_margin * p.brief.rounding_margin, p.segments[-1].reach),
            )
            for p in self.pieces
        )
        return replace(self, pieces=tuple(replace(p, stop=stop) if p.is_paused else p for p in ended))
