"""Parts of a set that have waited for each other become one again, where one polynomial describes them well enough."""

from collections.abc import Iterator
from dataclasses import replace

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
from .jobs import Piece
from .problem import Problem

MOST_TERMS = 1000
CALMER = 1000  # the fall in the bending before the next meeting
ON_PROBATION = 30  # steps
RIDGES = (1e-2, 1e-4, 1e-6, 1e-8)  # the price of large coefficients, whose products would be dropped
FOR_A_MERGE = 0.5  # the part of the tolerance that a union may use
LOSS = 1.3  # by which a merge may raise an error that is above the tolerance anyway


def merged(problem: Problem, cover: Cover, budget: Budget) -> Cover:
    """Every piece that was waiting is then ready to go on. If several are left, they meet again much later."""
    time = float(max(piece.reached for piece in cover.pieces if piece.stopped_by(Cause.MEETING)))
    cover = _merged_within(problem, cover, budget, ())
    meeting = ErrorForecast(problem, (), budget).meeting(time, CALMER) if len(cover.pieces) > 1 else None
    for piece in cover.pieces:
        if piece.stopped_by(Cause.MEETING):
            cover = cover.updated(replace(piece, stop=UNFINISHED, brief=replace(piece.brief, meeting=meeting)))
    return cover


def without_regrets(problem: Problem, cover: Cover, budget: Budget) -> Cover:
    """A union that gets into trouble at once is undone, and its parts meet again much later."""
    for piece in cover.pieces:
        is_new = piece.merged and piece.merged.cell == piece.cell and len(piece.segments) < ON_PROBATION
        if is_new and (piece.lacks_enclosure or piece.stopped_by(Cause.WIDE, Cause.INHERITED)):
            cover = cover.unmerged(
                piece, ErrorForecast(problem, (), budget).meeting(float(piece.sources[0].reached), CALMER)
            )
    return cover


def _merged_within(problem: Problem, cover: Cover, budget: Budget, cell: Cell) -> Cover:
    """The largest cells first."""
    inside = [piece for piece in cover.pieces if holds(cell, piece.cell)]
    waiting = [piece for piece in inside if piece.stopped_by(Cause.MEETING)]
    if len(waiting) < 2:
        return cover
    together = len(waiting) == len(inside) and len({piece.reached for piece in inside}) == 1
    is_whole = not any(holds(cell, other) for other in cover.outside)
    if together and is_whole and (union := _union(problem, inside, cell, budget)):
        return cover.replaced(cell, [union])
    for half in halves(cell, inside[0].cell[len(cell)].axis):
        cover = _merged_within(problem, cover, budget, half)
    return cover


def _union(problem: Problem, pieces: list[Piece], cell: Cell, budget: Budget) -> Piece | None:
    brief = max((piece.brief for piece in pieces), key=lambda brief: brief.plan.shape.cost() if brief.plan else (0, 0))
    if brief.plan is None or brief.plan.shape.cost()[0] > MOST_TERMS or not all(p.has_own_leg for p in pieces):
        return None
    plan = replace(brief.plan, sketch=0)
    olds, target, time = [p.segments[-1].end for p in pieces], Shaper(problem).target(plan, cell), pieces[0].reached
    outlook = ErrorForecast(problem, cell, budget)
    inherited = max(outlook.forecast(old, float(time)) for old in olds)
    allowed = max(FOR_A_MERGE * problem.settings.tolerance, LOSS * inherited)
    digits = 1e-3 * problem.settings.tolerance / outlook.weights(float(time))
    unions = (
        described(olds, rounded(centre, digits), target, outlook.gauge(float(time)), brief.rounding_margin)
        for centre in fitted(olds, target)
    )
    if not (union := next((u for u in unions if u and outlook.forecast(u, float(time)) <= allowed), None)):
        return None
    doubts = {name: doubt for piece in pieces for name, doubt in piece.doubts.items()}
    return Piece(cell, (), time, pieces[0].stop, replace(brief, plan=plan), tuple(pieces), union, doubts=doubts)


def fitted(olds: list[ReachSet], target: Target) -> Iterator[Array]:
    """Centres whose coefficients on each part's cell come ever nearer to that part's, by least squares."""
    basis, origin = target.basis, olds[0].centre[:, 0]
    normal, right = np.zeros((basis.size, basis.size)), np.zeros((basis.size, len(origin)))
    for old in olds:
        own_basis, found = parts(old, old.cell)
        wanted = rewritten(found[:, 0], own_basis, basis)[:, :-1].copy()
        wanted[:, 0] -= origin
        onto = restricted(exact(np.eye(basis.size)), basis, old.cell[len(target.cell) :])[:, :-1]
        normal += onto @ onto.T
        right += onto @ wanted.T
    for ridge in RIDGES:
        centre = np.linalg.solve(normal + ridge * np.diag(basis.order > 1), right).T
        centre[:, 0] += origin
        yield centre
