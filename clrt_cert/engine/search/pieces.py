"""Splitting the initial set until every leg is complete and every property has a verdict.

The work goes in rounds, and each round depends only on the results of the one before. So the pieces
are the same for any number of workers.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arithmetic.balls import Array
from ..stepping.budget import Budget
from ..stepping.stops import Cause, Stop
from ..witnesses.records import Cell, Certificate, Counterexample, Halving
from .attempts import Piece, build_piece
from .edges import Edge, first_edge
from .falsify import counterexample
from .first_steps import startable_pieces
from .initial import cell_box, frame
from .problem import Problem
from .simulation import sample, simulate
from .workers import Job, Workers

MAX_DEPTH, MAX_LOOSE_DEPTH, MAX_DOOMED_PIECES, MAX_STALLS = 36, 3, 4, 2


@dataclass(frozen=True)
class Outcome:
    """All that a search has found. If a piece has no leg, it is the only one, and there is no certificate."""

    problem: Problem
    pieces: list[Piece]
    outside: list[Cell]
    violated: dict[str, Counterexample]
    limit: Stop | None  # what ended the splitting while there was still work
    escape: float | None  # when a simulated solution ceases to exist, if one was seen to
    edge: Edge | None  # where one was seen to reach a point at which the field is not smooth
    claim_edges: dict[str, Edge | None]  # the same for properties

    @property
    def proved(self) -> list[str]:
        claims = (claim for claim in self.problem.claims.values() if claim.name not in self.violated)
        return [claim.name for claim in claims if all(piece.proves(claim) for piece in self.pieces)]

    @property
    def cut_short(self) -> Stop | None:
        """Ctrl-C or the time limit, if that left work undone."""
        stops = [self.limit, *(piece.stop for piece in self.pieces)]
        return next((stop for stop in stops if stop and stop.from_outside), None)

    def certificate(self) -> Certificate:
        model, proved = self.problem.model, self.proved
        return Certificate(
            version=model.version,
            model=model.to_dict(),
            method=self.problem.settings.method or "polynomial",
            states=model.states,
            frame=frame(model),
            pieces={piece.cell: piece.leg for piece in self.pieces if piece.leg},
            outside=self.outside,
            verdicts={name: self.violated.get(name, name in proved) for name in self.problem.claims},
        )


class Splitter:
    def __init__(self, problem: Problem, workers: Workers, budget: Budget) -> None:
        self.problem, self.workers, self.budget = problem, workers, budget
        self.claims = list(problem.claims)  # those not yet known to be violated
        self.violated: dict[str, Counterexample] = {}
        self.searched: set[str] = set()  # the claims whose counterexample has been looked for in the whole set
        self.claim_edges: dict[str, Edge | None] = {}  # for the claims that may be undefined on some piece
        self.outside: list[Cell] = []
        self.final: set[Cell] = set()  # cells whose halves turned out no better
        self.stalls: dict[Cell, int] = {}  # how many halvings in a row have hardly moved the edge of the domain
        self.full = False  # whether two halves did not fit in the certificate

    def run(self) -> Outcome:
        pieces, limit = self._first_pieces(), None
        while pieces[0].leg and not (limit := self.budget.spent()):
            self._falsify(pieces)
            self._look_for_edges(pieces)
            wanted = sorted(filter(self._wants_split, pieces), key=lambda p: (p.reached, len(p.cell), p.cell))
            room = self.problem.settings.max_pieces - len(pieces)
            if not wanted or room <= 0 or self.full:
                reached = Stop(Cause.SIZE if self.full else Cause.PIECES)
                limit = self.budget.spent() or (reached if wanted else None)
                break
            halves = self._split(wanted[:room], self.budget.room - _share(pieces))
            pieces = [half for piece in pieces for half in halves.get(piece.cell, [piece])]
        edge = self._edge if any(p.lacks_enclosure for p in pieces) and not self.budget.spent() else None
        escape = vars(self).get("_escape")
        return Outcome(self.problem, pieces, self.outside, self.violated, limit, escape, edge, self.claim_edges)

    def _first_pieces(self) -> list[Piece]:
        """The whole initial set, or as few parts of it as can each take a first step."""
        whole = build_piece(self.problem, (), self.claims, None, self.budget)
        if whole.leg:
            return [whole]
        found = startable_pieces(self.problem, whole, self.budget)
        if isinstance(found, Stop):
            return [replace(whole, stop=found)]
        started, self.outside = found
        finished = self.workers.run([Job(piece.cell, self.claims, None) for piece in started])
        return [
            piece if piece and piece.leg else replace(first, stop=self.budget.spent() or Stop(Cause.GROWTH))
            for first, piece in zip(started, finished, strict=True)
        ]

    def _falsify(self, pieces: list[Piece]) -> None:
        for name in self.claims:
            if all(piece.proves(self.problem.claims[name]) for piece in pieces):
                continue
            doubtful = [piece for piece in pieces if name in piece.doubts]
            if name in self.searched and not any(piece.doubts[name].central < 0 for piece in doubtful):
                continue  # the whole set has been searched, and no piece suggests a new place to look
            hints: list[tuple[Array, float]] = []
            for piece in doubtful:
                centre, half = cell_box(piece.cell, len(piece.importance))
                hints.append((centre + half * piece.doubts[name].point, piece.doubts[name].time))
            self.searched.add(name)
            if found := counterexample(self.problem, name, hints, self.budget):
                self.violated[name] = found
        self.claims = [name for name in self.claims if name not in self.violated]

    def _look_for_edges(self, pieces: list[Piece]) -> None:
        for claim in (self.problem.claims[name] for name in self.claims if name not in self.claim_edges):
            if any(claim.name in piece.doubts and piece.doubts[claim.name].undefined for piece in pieces):
                self.claim_edges[claim.name] = first_edge(self.problem, claim.condition.tape, claim.window)

    @cached_property
    def _edge(self) -> Edge | None:
        return first_edge(self.problem, self.problem.field.tape, self.problem.model.horizon)

    def _doom(self, piece: Piece) -> float | None:
        """A time that no leg can pass, if the piece has stopped and there is one."""
        times = [self._escape] if piece.stop else []
        if piece.lacks_enclosure and self._edge:
            times.append(self._edge.time)
        return min((time for time in times if time is not None), default=None)

    @cached_property
    def _escape(self) -> float | None:
        region, (begin, end) = self.problem.region, map(float, self.problem.model.horizon)
        starts = region.starts(sample(region, 60, np.random.default_rng(0)))
        runs = simulate(self.problem.field, starts, begin, np.array([end]), 1e-7)
        return runs.end if runs.end < end and not runs.exhausted else None

    def _wants_split(self, piece: Piece) -> bool:
        settings, begin = self.problem.settings, float(self.problem.model.horizon[0])
        if piece.stop and (piece.stop.final or self.stalls.get(piece.cell, 0) >= MAX_STALLS):
            return False
        if (doom := self._doom(piece)) is not None:  # the tube cannot be complete, so only come close
            close = float(piece.reached) - begin > 0.8 * (doom - begin)
            return not close and 2 ** len(piece.cell) < MAX_DOOMED_PIECES and self._divisible(piece)
        automatic = not (self.problem.model.properties or settings.degree or settings.order or settings.step)
        loose = piece.loose and automatic and len(piece.cell) < MAX_LOOSE_DEPTH
        doubtful = any(name in piece.doubts and not self.claim_edges.get(name) for name in self.claims)
        return self._divisible(piece) and bool(piece.stop or loose or doubtful)

    def _divisible(self, piece: Piece) -> bool:
        return piece.importance.size > 0 and piece.cell not in self.final and len(piece.cell) < MAX_DEPTH

    def _split(self, parents: list[Piece], room: float) -> dict[Cell, list[Piece]]:
        """The halves of each parent. A parent stays unless both halves were finished, are an improvement and fit."""
        cells = {p.cell: [(*p.cell, Halving(int(p.importance.argmax()), side)) for side in (0, 1)] for p in parents}
        jobs = [  # the plan of a leg that stopped is the costliest one that failed, and no guide for its halves
            Job(cell, self.claims, None if parent.stop else replace(parent.plan, pace=1.0))
            for parent in parents
            for cell in cells[parent.cell]
            if not self.problem.region.misses(cell)
        ]
        done, result = dict(zip((job.cell for job in jobs), self.workers.run(jobs), strict=True)), {}
        for parent in parents:
            found = [done[cell] for cell in cells[parent.cell] if cell in done]
            halves = [half for half in found if half and _can_replace(half, parent)]
            growth = _share(halves) - _share([parent])
            if growth > room or any(half and _stopped_by(half, Cause.SIZE, Cause.SEGMENTS) for half in found):
                self.full = True
            elif halves and len(halves) == len(found):
                room -= growth
                result[parent.cell] = halves
                self._count_stalls(parent, halves)
                self.outside += [cell for cell in cells[parent.cell] if cell not in done]
            else:
                self.final.add(parent.cell)
        return result

    def _count_stalls(self, parent: Piece, halves: list[Piece]) -> None:
        left = self.problem.model.horizon[1] - parent.reached
        for half in halves:
            if _stopped_by(half, Cause.UNDEFINED) and half.reached - parent.reached < left / 100:
                self.stalls[half.cell] = self.stalls.get(parent.cell, 0) + 1


def _can_replace(half: Piece, parent: Piece) -> bool:
    if half.leg is None:
        return False
    return half.stop is None or (parent.stop is not None and not half.stop.from_outside)


def _stopped_by(piece: Piece, *causes: Cause) -> bool:
    return piece.stop is not None and piece.stop.cause in causes


def _share(pieces: list[Piece]) -> float:
    return sum(piece.leg.share for piece in pieces if piece.leg)
