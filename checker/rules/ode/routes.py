"""The rules 'cover' and 'chain' say that the pieces fill the initial set, and that they leave no gap in time."""

from bisect import bisect_left
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ... import rules
from ...arithmetic.interval import Array
from ...arithmetic.trees import misses
from ...errors import require
from ...format.certificate import Cell, Leg
from ...problem.model import Window
from ...problem.starts import Region

MAX_PIECES = 4096


class Piece(NamedTuple):
    """A piece is a cell of the initial set with its *route*: all legs whose cells hold it, in their order."""

    cell: Cell
    legs: list[Leg]

    @property
    def end(self) -> Fraction:
        """This is the time that its last leg reaches."""
        return self.legs[-1].last.time

    def box_at(self, time: Fraction) -> Array:
        """The result has the bounds [state, low or high] of the first segment up to that time, or the final ones."""
        if time == self.end:
            return np.array(self.legs[-1].end["bounds"], float)
        leg = self.legs[bisect_left(self.legs, time, key=lambda leg: leg.last.time)]
        segment = leg.segments[bisect_left(leg.segments, time, key=lambda segment: segment.times.high)]
        return np.array(segment.record["bounds"], float)


def routes_of(first_legs: list[Leg], legs: list[Leg]) -> list[Piece]:
    """The result has the pieces of a tube. The `legs` are the first ones, from the initial set, and any others."""
    if len(legs) > len(first_legs):
        return rules.recast.routes.routes_through(legs)
    require(len(legs) <= MAX_PIECES, "format", f"there are over {MAX_PIECES} pieces")
    return [Piece(leg.cell, [leg]) for leg in legs]


def check_cover(routes: list[Piece], first_legs: list[Leg], outside: list[Cell], region: Region) -> None:
    """Every start is in a piece, whose route begins with a leg from the initial set and has no other such leg."""
    cells = [route.cell for route in routes] + outside
    require(are_leaves(cells, 0), "cover", "a piece of the initial set is missing or repeated")
    for cell in outside:
        require(misses(region.box_of(cell), region.ball), "cover", "an 'outside' cell meets the initial set")
    if [route.legs for route in routes] != [[leg] for leg in first_legs]:
        rules.recast.routes.check_first_legs(routes, first_legs)


def are_leaves(cells: list[Cell], depth: int) -> bool:
    """This tells whether cells that agree in their first `depth` halvings are exactly the leaves of one binary tree."""
    if any(len(cell) == depth for cell in cells):
        return len(cells) == 1
    if len({cell[depth].axis for cell in cells}) != 1:
        return False
    lower = [cell for cell in cells if cell[depth].side == 0]
    upper = [cell for cell in cells if cell[depth].side == 1]
    return are_leaves(lower, depth + 1) and are_leaves(upper, depth + 1)


def check_chain(legs: list[Leg], routes: list[Piece], horizon: Window) -> None:
    """On each route the segments run on from the start without a gap, and stay within the horizon.

    They overlap an end of it that is no decimal, by at most its leeway. Within a leg their sets join by construction:
    a segment ends in the very set with which the next one starts.
    """
    allowed = horizon.with_leeway
    for route in routes:
        first = route.legs[0]
        if not allowed.low <= first.first.time <= horizon.low:
            raise first.segments[0].rejection("chain", "it does not begin at the start time")
        last = route.legs[-1]
        if last.last.time < horizon.first.high:
            raise last.segments[-1].rejection("chain", "the tube ends before the start time")
    if any(len(route.legs) > 1 for route in routes):
        rules.recast.routes.check_joints(routes)
    for leg in legs:
        reached = leg.first.time
        for segment in leg.segments:
            if not reached == segment.times.low < segment.times.high <= allowed.high:
                raise segment.rejection("chain", "its times do not follow on, forward and within the horizon")
            reached = segment.times.high
