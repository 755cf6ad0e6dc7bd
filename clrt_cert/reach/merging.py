"""Pieces that have waited for each other become one again, where one polynomial describes them well enough.

A set is split where it bends too much. If it straightens later, its parts wait at a meeting time to be merged.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from clrt_cert.flow.recast import Target, described, parts
from clrt_cert.flow.sets import ReachSet
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell, halves
from clrt_cert.numerics.polynomials import exact, restricted, rewritten, rounded
from clrt_cert.reach.control.forecast import ErrorForecast
from clrt_cert.reach.control.shapes import Shaper
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause

from .cover import UNFINISHED, Cover, holds
from .heuristics import REACH
from .jobs import Piece
from .problem import Problem


def merged(problem: Problem, cover: Cover, budget: Budget) -> Cover:
    """Return the cover with the waiting pieces merged where they can be, and all of them ready to go on."""
    time = max(piece.reached for piece in cover.pieces if piece.stopped_by(Cause.MEETING))
    cover = _merged_within(problem, cover, budget, ())
    meeting = _next_meeting(problem, time, budget) if len(cover.pieces) > 1 else None
    for piece in cover.pieces:
        if piece.stopped_by(Cause.MEETING):
            cover = cover.updated(replace(piece, stop=UNFINISHED, guidance=replace(piece.guidance, meeting=meeting)))
    return cover


def without_failed_merges(problem: Problem, cover: Cover, budget: Budget) -> Cover:
    """Return the cover with each merge undone whose union got into trouble at once. Its parts meet again later."""
    for piece in cover.pieces:
        is_union = piece.merged is not None and piece.merged.cell == piece.cell
        is_in_trouble = piece.lacks_enclosure or piece.stopped_by(Cause.WIDE, Cause.INHERITED)
        if is_union and is_in_trouble and len(piece.segments) < REACH.trial_steps_after_merge:
            cover = cover.unmerged(piece, _next_meeting(problem, piece.sources[0].reached, budget))
    return cover


def _next_meeting(problem: Problem, time: Fraction, budget: Budget) -> Fraction | None:
    return ErrorForecast(problem, (), budget).meeting(float(time), REACH.curvature_drop)


def _merged_within(problem: Problem, cover: Cover, budget: Budget, cell: Cell) -> Cover:
    """Merge all the pieces in that cell, or else those in each of its halves."""
    inside = [piece for piece in cover.pieces if holds(cell, piece.cell)]
    waiting = [piece for piece in inside if piece.stopped_by(Cause.MEETING)]
    if len(waiting) < 2:
        return cover
    are_together = len(waiting) == len(inside) and len({piece.reached for piece in inside}) == 1
    is_whole = not any(holds(cell, other) for other in cover.outside)
    if are_together and is_whole and (union := _union(problem, inside, cell, budget)):
        return cover.replaced(cell, [union])
    next_halving = inside[0].cell[len(cell)]
    for half in halves(cell, next_halving.axis):
        cover = _merged_within(problem, cover, budget, half)
    return cover


def _monomial_cost(piece: Piece) -> tuple[int, int]:
    return piece.guidance.options.shape.cost() if piece.guidance.options else (0, 0)


def _union(problem: Problem, pieces: list[Piece], cell: Cell, budget: Budget) -> Piece | None:
    """Return one piece that holds them all, in the richest of their monomials; or None if it would be too loose."""
    richest = max(pieces, key=_monomial_cost)
    terms, _ = _monomial_cost(richest)
    if (
        richest.guidance.options is None
        or terms > REACH.max_merged_terms
        or not all(piece.has_own_leg for piece in pieces)
    ):
        return None
    options = replace(richest.guidance.options, sketch=0)
    target = Shaper(problem).target(options, cell)
    ends = [piece.segments[-1].end for piece in pieces]
    time = float(pieces[0].reached)
    tolerance = problem.settings.tolerance

    forecast = ErrorForecast(problem, cell, budget)
    inherited = max(forecast.error_of(end, time) for end in ends)
    allowed = max(REACH.merge_error_share * tolerance, REACH.merge_error_growth * inherited)
    last_digits = REACH.merge_rounding * tolerance / forecast.weights(time)
    for centre in fitted(ends, target):
        union = described(
            ends, rounded(centre, last_digits), target, forecast.gauge(time), richest.guidance.rounding_margin
        )
        if union and forecast.error_of(union, time) <= allowed:
            return Piece(
                cell=cell,
                segments=(),
                reached=pieces[0].reached,
                stop=pieces[0].stop,
                guidance=replace(richest.guidance, options=options),
                sources=tuple(pieces),
                merged=union,
                undecided={name: failure for piece in pieces for name, failure in piece.undecided.items()},
            )
    return None


def fitted(sets: list[ReachSet], target: Target) -> Iterator[Array]:
    """Yield centres whose coefficients on each set's cell come ever nearer to that set's, by ridge regression."""
    basis = target.basis
    origin = sets[0].centre[:, 0]
    normal_matrix = np.zeros((basis.size, basis.size))
    right_side = np.zeros((basis.size, len(origin)))
    for states in sets:
        own_basis, polynomials = parts(states, states.cell)
        wanted = rewritten(polynomials[:, 0], own_basis, basis)[:, :-1].copy()
        wanted[:, 0] -= origin
        onto_cell = restricted(exact(np.eye(basis.size)), basis, states.cell[len(target.cell) :])[:, :-1]
        normal_matrix += onto_cell @ onto_cell.T
        right_side += onto_cell @ wanted.T
    for penalty in REACH.ridge_penalties:
        centre = np.linalg.solve(normal_matrix + penalty * np.diag(basis.order > 1), right_side).T
        centre[:, 0] += origin
        yield centre
