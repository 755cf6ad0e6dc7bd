"""The route of each piece of the initial set through the legs, and the rules 'cover' and 'chain'.

A leg is about every solution that starts in its cell. The pieces are the cells that no other leg's cell lies within.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

from .certificate import Cell, Leg
from .errors import require
from .model import Window
from .starts import Region
from .trees import misses

MAX_PIECES = 4096
MAX_VISITS = 1_000_000  # the legs of all routes together


@dataclass(frozen=True)
class Route:
    """All legs whose cells hold that piece, in the certificate's order."""

    cell: Cell
    legs: list[Leg]


def routes_through(legs: list[Leg]) -> list[Route]:
    by_cell = defaultdict(list)
    for position, leg in enumerate(legs):
        by_cell[leg.cell].append(position)
    require(len(by_cell) < 2 * MAX_PIECES, "format", "the legs have too many cells")
    divided = {cell for cell, following in pairwise(sorted(by_cell)) if following[: len(cell)] == cell}
    pieces = [cell for cell in by_cell if cell not in divided]
    require(len(pieces) <= MAX_PIECES, "format", f"there are over {MAX_PIECES} pieces")

    routes = []
    visits = 0
    for cell in pieces:
        positions = [position for depth in range(len(cell) + 1) for position in by_cell.get(cell[:depth], [])]
        visits += len(positions)
        require(visits <= MAX_VISITS, "format", f"the routes have over {MAX_VISITS} legs in all")
        routes.append(Route(cell, [legs[position] for position in sorted(positions)]))
    return routes


def links_of(routes: list[Route]) -> list[tuple[Leg, Leg]]:
    """Each pair of legs that follow each other on some route, once."""
    return list(dict.fromkeys(pair for route in routes for pair in pairwise(route.legs)))


def check_cover(routes: list[Route], first_legs: list[Leg], outside: list[Cell], region: Region) -> None:
    """Every start is in a piece, whose route begins with a leg from the initial set and has no other such leg."""
    cells = [route.cell for route in routes] + outside
    require(are_leaves(cells, 0), "cover", "a piece of the initial set is missing or repeated")
    for cell in outside:
        require(misses(region.box_of(cell), region.ball), "cover", "an 'outside' cell meets the initial set")
    from_the_start = set(first_legs)
    for route in routes:
        first, *later = route.legs
        require(first in from_the_start, "cover", "a piece of the initial set has no leg that begins there")
        require(from_the_start.isdisjoint(later), "cover", "a piece of the initial set is repeated")


def are_leaves(cells: list[Cell], depth: int) -> bool:
    """Whether cells that agree in their first `depth` halvings are exactly the leaves of one binary tree."""
    if any(len(cell) == depth for cell in cells):
        return len(cells) == 1
    if len({cell[depth].axis for cell in cells}) != 1:
        return False
    lower = [cell for cell in cells if cell[depth].side == 0]
    upper = [cell for cell in cells if cell[depth].side == 1]
    return are_leaves(lower, depth + 1) and are_leaves(upper, depth + 1)


def check_chain(legs: list[Leg], routes: list[Route], horizon: Window) -> None:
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
    for before, leg in links_of(routes):
        if before.last.time != leg.first.time:
            raise leg.segments[0].rejection("chain", f"it does not begin where {before.place.words} ends")
    for leg in legs:
        reached = leg.first.time
        for segment in leg.segments:
            if not reached == segment.times.low < segment.times.high <= allowed.high:
                raise segment.rejection("chain", "its times do not follow on, forward and within the horizon")
            reached = segment.times.high
