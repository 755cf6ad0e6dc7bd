"""The route of a piece may pass through several legs, and this adds to the rules 'cover' and 'chain' for that.

A leg is about every solution that starts in its cell. The pieces are the cells that no other leg's cell lies within.
"""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from ...errors import require
from ...format.certificate import Leg, Terminal
from ..ode.routes import MAX_PIECES, Piece

MAX_VISITS = 1_000_000  # the legs of all routes together


class Recast(NamedTuple):
    """A recast joins the last set of one leg to the first set of the next."""

    old: Terminal
    new: Terminal


def routes_through(legs: list[Leg]) -> list[Piece]:
    """The result has each piece with the legs that it passes through."""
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
        routes.append(Piece(cell, [legs[position] for position in sorted(positions)]))
    return routes


def consecutive_legs(routes: list[Piece]) -> list[tuple[Leg, Leg]]:
    """The result has each pair of legs that follow each other on some route, once."""
    return list(dict.fromkeys(pair for route in routes for pair in pairwise(route.legs)))


def links_of(routes: list[Piece]) -> list[Recast]:
    """The result has the recast between each such pair."""
    links = [Recast(before.last, leg.first) for before, leg in consecutive_legs(routes)]
    require(not any(side.is_boxed for link in links for side in link), "format", "a leg of boxes has no recast")
    return links


def check_first_legs(routes: list[Piece], first_legs: list[Leg]) -> None:
    """Each route begins with a leg from the initial set, and has no other such leg."""
    from_the_start = set(first_legs)
    for route in routes:
        first, *later = route.legs
        require(first in from_the_start, "cover", "a piece of the initial set has no leg that begins there")
        require(from_the_start.isdisjoint(later), "cover", "a piece of the initial set is repeated")


def check_joints(routes: list[Piece]) -> None:
    """On each route, each leg begins at the time at which the one before it ends."""
    for before, leg in consecutive_legs(routes):
        if before.last.time != leg.first.time:
            raise leg.segments[0].rejection("chain", f"it does not begin where {before.place.words} ends")
