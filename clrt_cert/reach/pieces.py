"""Carrying the pieces on, splitting and merging them, until each is complete and every property has a verdict.

The work goes in rounds, and each round depends only on the results of the one before. So the pieces
are the same for any number of workers.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any

import numpy as np

from clrt_cert.certificate.decoding import decode_counterexample
from clrt_cert.certificate.encoding import share
from clrt_cert.certificate.records import Counterexample
from clrt_cert.numerics.cells import Cell, cell_box, halves
from clrt_cert.reach.control.error_budget import steps_within
from clrt_cert.reach.control.forecast import ErrorForecast
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.falsification.edges import Edge, first_edge
from clrt_cert.reach.falsification.trajectories import counterexample
from clrt_cert.reach.simulation.trajectories import sample, simulate
from clrt_cert.runtime.budget import LONG_PATIENCE, Budget
from clrt_cert.runtime.stops import Cause, Stop

from .attempts import build_piece
from .cover import Cover, first_part
from .first_steps import startable_pieces
from .jobs import Brief, Job, Piece
from .merging import merged, without_regrets
from .outcome import Outcome
from .problem import Problem
from .resuming import cover_of, rewound
from .workers import Workers

MAX_DEPTH, MAX_DOOMED_PIECES, MAX_STALLS, MAX_RESTARTS = 36, 4, 2, 3
WORTH_RESTARTING = 8  # for tightness alone: by this factor the aim must fall


@dataclass(frozen=True)
class Venture:
    """The beginnings of the pieces that are to take the place of one."""

    parent: Piece
    beginnings: list[Piece]
    outside: list[Cell]

    @property
    def is_split(self) -> bool:
        return self.beginnings[0].cell != self.parent.cell


class Search:
    def __init__(self, problem: Problem, workers: Workers, budget: Budget) -> None:
        self.problem, self.workers, self._whole_budget = problem, workers, budget
        self.budget = budget  # less what the cover will still cost
        self.cover = Cover(())
        self.claims = list(problem.claims)  # those that may yet be proved
        self.violated: dict[str, Counterexample] = {}
        self.searched: set[str] = set()  # the claims whose counterexample has been looked for in the whole set
        self.claim_edges: dict[str, Edge | None] = {}  # for the claims that may be undefined on some piece
        self.approaches: dict[str, Approach] = {}  # for the claims that no simulation was shown to break
        self.full = False  # whether a result did not fit in the certificate
        self.restarts = 0

    def run(self) -> Outcome:
        """From the initial set."""
        return self.resume(self._first_cover())

    def go_on(self, data: dict[str, Any], is_extended: bool) -> Outcome:
        """From a valid certificate of the same problem, or of one with a shorter horizon."""
        verdicts = data["verdicts"].items()
        self.violated = {
            name: decode_counterexample(found, data["version"]) for name, found in verdicts if "trajectory" in found
        }
        self.claims = [name for name in self.claims if name not in self.violated]
        self.cover = cover = cover_of(self.problem, data, self.claims)
        self._falsify()  # a claim that is false needs no witnesses
        return self.resume(rewound(self.problem, cover, self.claims, is_extended, self.budget), cover)

    def resume(self, cover: Cover, before: Cover | None = None) -> Outcome:
        """From those pieces. If the search ends behind the cover `before`, that is kept."""
        self.cover, furthest, limit = cover, before or cover, None
        while self._has_begun() and not (limit := self._limit()):
            ventures = self.budget.enforced(self._next_ventures, LONG_PATIENCE)
            if isinstance(ventures, Stop) or not ventures:
                limit = ventures if isinstance(ventures, Stop) else self.budget.spent()
                break
            self._undertake(ventures)
            furthest = self.cover if self.cover.reached >= furthest.reached else furthest
        stop = limit or self.workers.cut_short or Stop(Cause.SIZE if self.full else Cause.GROWTH)
        closed = self.cover.closed(stop, self.budget.rounding_margin)
        if furthest.reached > closed.reached:
            closed = max(closed, furthest.closed(stop, self.budget.rounding_margin), key=lambda cover: cover.reached)
        seen = self.budget.afforded(partial(self._explain, closed))
        edge, escape = (None, vars(self).get("_escape")) if isinstance(seen, Stop) else seen
        return Outcome(self.problem, closed, self.violated, limit, escape, edge, self.claim_edges, self.approaches)

    def _next_ventures(self) -> list[Venture] | Stop:
        """The work of the next round; or if splits are wanted and none can be made, the reason."""
        self._falsify()
        self._look_for_edges()
        self.cover = without_regrets(self.problem, self.cover, self.budget)
        self._restart()
        wanted = sorted(filter(self._wants_split, self.cover.pieces), key=lambda p: (p.reached, len(p.cell), p.cell))
        ventures = self._splits(wanted)
        ventures += self._continuations([venture.parent for venture in ventures], bool(ventures))
        if ventures or not wanted:
            return ventures
        return self.budget.spent() or Stop(Cause.SIZE if self.full else Cause.PIECES)

    def _explain(self, cover: Cover) -> tuple[Edge | None, float | None]:
        """Simulates what may have stopped its pieces: a point where the field is not smooth, or a blow-up."""
        is_stuck = any(piece.stop and not (piece.stop.final or piece.stop.from_outside) for piece in cover.pieces)
        edge = self._edge if any(piece.lacks_enclosure for piece in cover.pieces) else None
        return edge, self._escape if is_stuck else vars(self).get("_escape")

    def _limit(self) -> Stop | None:
        self.workers.budget = self.budget = self._whole_budget.less(self.cover.price)
        return self.budget.spent() or self.workers.cut_short

    def _has_begun(self) -> bool:
        return all(piece.segments or piece.merged or piece.is_paused for piece in self.cover.pieces)

    def _first_cover(self) -> Cover:
        """The whole initial set, or as few parts of it as can each take a first step."""
        begin = self.problem.model.horizon[0]
        job = Job((), self.claims, begin, room=self.budget.room)
        whole = self.budget.enforced(partial(build_piece, self.problem, job, self.budget), LONG_PATIENCE)
        if isinstance(whole, Stop):
            return Cover((Piece((), (), begin, whole),))
        if whole.stop and whole.stop.from_outside:
            self.workers.cut_short = whole.stop
        if whole.segments:
            return Cover((whole,))
        found = self.budget.enforced(partial(startable_pieces, self.problem, whole, self.budget))
        if isinstance(found, Stop):
            return Cover((replace(whole, stop=found),))
        started, outside = found
        finished = self.workers.run([Job(piece.cell, self.claims, begin, room=self.budget.room) for piece in started])
        pieces = (
            piece if piece and piece.segments else replace(first, stop=self.workers.cut_short or Stop(Cause.GROWTH))
            for first, piece in zip(started, finished, strict=True)
        )
        return Cover(tuple(pieces), tuple(outside))

    def _falsify(self) -> None:
        pieces, axes = self.cover.pieces, self.problem.region.axes.shape[1]
        is_stiff = any(piece.brief.is_stiff for piece in pieces)
        for name in takewhile(lambda _: not self.budget.is_overdue(), self.claims):
            doubtful = [piece for piece in pieces if name in piece.doubts]
            if not doubtful and all(piece.is_paused or piece.proves(self.problem.claims[name]) for piece in pieces):
                continue
            if name in self.searched and not any(piece.doubts[name].central < 0 for piece in doubtful):
                continue  # the whole set has been searched, and no piece suggests a new place to look
            hints = []
            for piece in doubtful:
                centre, half = cell_box(piece.cell, axes)
                hints.append((centre + half * piece.doubts[name].point, piece.doubts[name].time))
            self.searched.add(name)
            found = self.budget.enforced(partial(counterexample, self.problem, name, hints, self.budget, is_stiff))
            if isinstance(found, Counterexample):
                self.violated[name] = found
            elif isinstance(found, Approach):
                self.approaches[name] = found
        self.claims = [name for name in self.claims if name not in self.violated]

    def _look_for_edges(self) -> None:
        for claim in (self.problem.claims[name] for name in self.claims if name not in self.claim_edges):
            if any(claim.name in piece.doubts and piece.doubts[claim.name].undefined for piece in self.cover.pieces):
                self.claim_edges[claim.name] = first_edge(self.problem, claim.condition.tape, claim.window)

    @cached_property
    def _edge(self) -> Edge | None:
        return first_edge(self.problem, self.problem.field.tape, self.problem.model.horizon)

    @cached_property
    def _escape(self) -> float | None:
        region, (begin, end) = self.problem.region, map(float, self.problem.model.horizon)
        starts = region.starts(sample(region, 60, np.random.default_rng(0)))
        runs = simulate(self.problem.field, starts, begin, np.array([end]), 1e-7, budget=self.budget)
        return runs.end if runs.end < end and not runs.exhausted else None

    def _doom(self, piece: Piece) -> float | None:
        """A time that no leg can pass, if there is one and the piece has stopped, or keeps asking to be split."""
        is_pressed = piece.stopped_by(Cause.WIDE) and not piece.at_kink and 2 ** len(piece.cell) >= MAX_DOOMED_PIECES
        times = [self._escape] if is_pressed or (piece.stop and not piece.is_paused) else []
        if (is_pressed or piece.lacks_enclosure) and self._edge:
            times.append(self._edge.time)
        return min((time for time in times if time is not None), default=None)

    def _doubts(self, piece: Piece) -> list[str]:
        """The claims for whose sake it might be split. Those that failed before its own segments are lost to it."""
        own = next((segment.t0 for segment in piece.segments if segment.start.cell == piece.cell), piece.reached)
        open_claims = (name for name in self.claims if name in piece.doubts and not self.claim_edges.get(name))
        return [name for name in open_claims if piece.doubts[name].since >= own]

    def _wants_split(self, piece: Piece) -> bool:
        begin = float(self.problem.model.horizon[0])
        if piece.stop and (piece.stop.final or piece.stalls >= MAX_STALLS):
            return False
        if piece.settled or not self.problem.region.axes.size or len(piece.cell) >= MAX_DEPTH:
            return False
        if (doom := self._doom(piece)) is not None:  # the tube cannot be complete, so only come close
            return float(piece.reached) - begin <= 0.8 * (doom - begin) and 2 ** len(piece.cell) < MAX_DOOMED_PIECES
        return bool(self._doubts(piece)) or piece.stopped_by(Cause.WIDE) or bool(piece.stop and not piece.is_paused)

    def _restart(self) -> None:
        """Go back behind a split, if a piece has found the error that it inherited too large."""
        for piece in self.cover.pieces:
            aim, usual = piece.wanted_aim, piece.brief.aim
            if aim is None or usual is None or self.restarts >= MAX_RESTARTS or piece.sources:
                continue
            if (
                self._doubts(piece)
                or piece.stopped_by(Cause.INHERITED)
                or (piece.loose and WORTH_RESTARTING * aim < usual)
            ):
                outlook = ErrorForecast(self.problem, piece.cell, self.budget)
                kept = min(steps_within(outlook, piece.segments, aim, 0.5), len(piece.segments) - 1)
                self.cover, rest = self.cover.cut(piece.segments[kept])
                self.cover = self.cover.updated(replace(rest, brief=replace(rest.brief, aim=aim, is_strict=True)))
                self.restarts += 1
                return

    def _splits(self, wanted: list[Piece]) -> list[Venture]:
        room, ventures = 0 if self.full else self.problem.settings.max_pieces - self.cover.count, []
        for parent in wanted:
            former = self.cover.former_axis(parent.cell)
            if former is None and (room <= 0 or not parent.importance.size):
                continue
            room -= former is None
            cells = halves(parent.cell, int(parent.importance.argmax()) if former is None else former)
            doubted = min((parent.doubts[name].since for name in self._doubts(parent)), default=parent.reached)
            kept = max(min(parent.shareable, sum(s.t1 <= doubted for s in parent.segments)), bool(parent.merged))
            brief = self._brief_for_halves(parent, kept)
            inside = [cell for cell in cells if not self.problem.region.misses(cell)]
            beginnings = [replace(first_part(parent, kept, cell), brief=brief) for cell in inside]
            ventures.append(Venture(parent, beginnings, [cell for cell in cells if cell not in inside]))
        return ventures

    def _brief_for_halves(self, parent: Piece, kept: int) -> Brief:
        brief = replace(parent.brief, may_split=True)
        if not kept and parent.stop and not parent.is_paused:  # a plan that stopped is the costliest one that failed
            return replace(brief, plan=None, aim=None)
        if (
            parent.stopped_by(Cause.WIDE)
            and brief.meeting is None
            and not parent.merged
            and not self.problem.field.inputs
        ):
            meeting = ErrorForecast(self.problem, (), self.budget).meeting(float(parent.reached))
            brief = replace(brief, meeting=meeting)
        return brief

    def _continuations(self, taken: list[Piece], busy: bool) -> list[Venture]:
        """The pieces that go on as they are. Those that wait to be merged do so until all else is done."""
        ventures = []
        for piece in self.cover.pieces:
            if piece in taken:
                continue
            if piece.stopped_by(Cause.WIDE, Cause.INHERITED) or (
                piece.stopped_by(Cause.OUTGROWN) and piece.brief.may_split
            ):
                ventures.append(Venture(piece, [replace(piece, brief=replace(piece.brief, may_split=False))], []))
            elif piece.stopped_by(Cause.UNFINISHED):
                ventures.append(Venture(piece, [piece], []))
        if ventures or busy or not any(piece.is_paused for piece in self.cover.pieces):
            return ventures
        self.cover = merged(self.problem, self.cover, self.budget)
        return self._continuations([], False)

    def _undertake(self, ventures: list[Venture]) -> None:
        """A piece stays unless all that were to replace it were finished, are an improvement and fit."""
        room = self.budget.room - self.cover.share
        count = self.cover.count + sum(venture.is_split for venture in ventures)
        jobs = [self._job(first, venture.parent, room, count) for venture in ventures for first in venture.beginnings]
        results = iter(self.workers.run(jobs))
        for venture in ventures:
            parent, found = venture.parent, [(beginning, next(results)) for beginning in venture.beginnings]
            pieces = [self._joined(beginning, rest, parent) for beginning, rest in found if rest]
            growth = sum(share(s) for _, rest in found if rest for s in rest.segments) - _dropped(parent, found[0][0])
            is_cut = venture.is_split and any(piece.stopped_by(Cause.SIZE, Cause.SEGMENTS) for piece in pieces)
            if growth > room or is_cut:
                self.full = True
                self.cover = self.cover.updated(
                    replace(parent, stop=Stop(Cause.SIZE)) if not venture.is_split else parent
                )
            elif len(pieces) == len(found) and (not venture.is_split or all(_can_replace(p, parent) for p in pieces)):
                room -= growth
                self.cover = self.cover.replaced(parent.cell, pieces, venture.outside)
            else:
                self.cover = self.cover.updated(replace(parent, settled=True))

    def _job(self, beginning: Piece, parent: Piece, room: float, pieces: int) -> Job:
        start = beginning.segments[-1].end if beginning.segments else beginning.merged
        claims = [name for name in self.claims if name not in beginning.doubts]
        room += _dropped(parent, beginning)
        before = len(beginning.segments)
        return Job(beginning.cell, claims, beginning.reached, start, beginning.brief, before, room, pieces)

    def _joined(self, beginning: Piece, rest: Piece, parent: Piece) -> Piece:
        left = self.problem.model.horizon[1] - parent.reached
        is_stalled = rest.stopped_by(Cause.UNDEFINED) and rest.reached - parent.reached < left / 100
        return replace(
            rest,
            segments=beginning.segments + rest.segments,
            brief=rest.brief if rest.segments else beginning.brief,
            sources=beginning.sources,
            merged=beginning.merged,
            doubts=beginning.doubts | rest.doubts,
            shareable=len(beginning.segments) + rest.shareable,
            stalls=parent.stalls + 1 if is_stalled and parent.stop and not parent.is_paused else 0,
        )


def _dropped(parent: Piece, beginning: Piece) -> float:
    return sum(map(share, parent.segments[len(beginning.segments) :]))


def _can_replace(half: Piece, parent: Piece) -> bool:
    if not half.has_own_leg:
        return False
    if half.stop is None or half.is_paused:
        return True
    return parent.stop is not None and (not half.stop.from_outside or half.reached >= parent.reached)
