"""Which pieces of a plain tube are halved, along which axis, and from which segment on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clrt_cert.numerics.cells import Cell, halves
from clrt_cert.reach.control.error_budget import steps_within
from clrt_cert.reach.control.forecast import ErrorForecast
from clrt_cert.reach.control.problem import Guidance
from clrt_cert.reach.falsification.edges import Edge, first_edge
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause
from clrt_cert.simulation.trajectories import simulate

from .cover import Cover, first_part
from .findings import Singularities
from .heuristics import REACH
from .jobs import Piece
from .problem import Problem

SIMULATION_TOLERANCE = 1e-7  # the relative error of a step, in the search for a blow-up


@dataclass(frozen=True)
class Replacement:
    """A replacement lists the beginnings of the pieces that are to take the place of one: its halves, or itself."""

    parent: Piece
    beginnings: list[Piece]
    outside: tuple[Cell, ...] = ()  # the halves that miss the initial ball

    @property
    def is_split(self) -> bool:
        """This is false if the parent only goes on."""
        return self.beginnings[0].cell != self.parent.cell


class Splitter:
    """The splitter decides which pieces to halve. It simulates, so as not to split where no tube can exist."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem = problem
        self.budget = budget
        self._property_edges: dict[str, Edge | None] = {}  # for those that may be undefined on some piece
        self._seen_blow_up: float | None = None
        self._restarts = 0

    def look_for_undefined(self, cover: Cover, claims: list[str]) -> None:
        """Simulate each of those properties that may be undefined on a piece. If it truly is, no split helps it."""
        for name in claims:
            is_suspect = any(name in piece.undecided and piece.undecided[name].undefined for piece in cover.pieces)
            if is_suspect and name not in self._property_edges:
                claim = self.problem.claims[name]
                self._property_edges[name] = first_edge(self.problem, claim.condition.tape, claim.window)

    def restarted(self, cover: Cover, claims: list[str]) -> Cover:
        """Return the cover cut back to before a split, if a piece has found the error that it inherited too large."""
        if self._restarts >= REACH.max_restarts:
            return cover
        for piece in cover.pieces:
            goal = piece.wanted_goal
            if goal is None or piece.guidance.goal is None or piece.sources:
                continue
            is_much_tighter = piece.is_loose and REACH.restart_gain * goal < piece.guidance.goal
            if is_much_tighter or self._provable(piece, claims) or piece.stopped_by(Cause.INHERITED):
                forecast = ErrorForecast(self.problem, piece.cell, self.budget)
                kept = steps_within(forecast, piece.segments, goal, REACH.restart_error_share)
                cover, rest = cover.cut(piece.segments[min(kept, len(piece.segments) - 1)])
                self._restarts += 1
                return cover.updated(replace(rest, guidance=replace(rest.guidance, goal=goal, is_strict=True)))
        return cover

    def wanted(self, cover: Cover, claims: list[str]) -> list[Piece]:
        """Return the pieces that halving may help, those that have got least far first."""
        pieces = [piece for piece in cover.pieces if self._wants_split(piece, claims)]
        return sorted(pieces, key=lambda piece: (piece.reached, len(piece.cell), piece.cell))

    def splits(self, cover: Cover, wanted: list[Piece], claims: list[str], new_pieces: int) -> list[Replacement]:
        """Return the halves of as many of those as add at most `new_pieces`. Undoing a merge adds none."""
        replacements = []
        for parent in wanted:
            axis = cover.former_axis(parent.cell)
            if axis is None:
                if new_pieces <= 0 or not parent.importance.size:
                    continue
                new_pieces -= 1
                axis = int(parent.importance.argmax())
            replacements.append(self._halved(parent, axis, claims))
        return replacements

    def singularities(self, cover: Cover) -> Singularities:
        """Return what may have stopped its pieces: a point where the field is not smooth, or a blow-up."""
        stops = [piece.stop for piece in cover.pieces if piece.stop]
        is_stuck = any(not (stop.final or stop.from_outside) for stop in stops)
        edge = self._field_edge if any(piece.lacks_enclosure for piece in cover.pieces) else None
        return Singularities(self._blow_up if is_stuck else self._seen_blow_up, edge, self._property_edges)

    @property
    def singularities_so_far(self) -> Singularities:
        """These are the ones that need no further simulation."""
        return Singularities(self._seen_blow_up, None, self._property_edges)

    @cached_property
    def _field_edge(self) -> Edge | None:
        return first_edge(self.problem, self.problem.field.tape, self.problem.model.horizon)

    @cached_property
    def _blow_up(self) -> float | None:
        region = self.problem.region
        begin, end = map(float, self.problem.model.horizon)
        starts = region.starts(region.sample(REACH.sampled_starts, np.random.default_rng(0)))
        runs = simulate(self.problem.field, starts, begin, np.array([end]), SIMULATION_TOLERANCE, budget=self.budget)
        if runs.end < end and not runs.exhausted:
            self._seen_blow_up = runs.end
        return self._seen_blow_up

    def _impassable_time(self, piece: Piece) -> float | None:
        """Return a time that no tube can pass, if there is one and the piece has stopped or keeps asking for splits."""
        is_small = 2 ** len(piece.cell) >= REACH.max_pieces_before_blow_up
        keeps_asking = is_small and piece.stopped_by(Cause.WIDE) and not piece.is_at_kink
        times = []
        if (keeps_asking or (piece.stop and not piece.is_paused)) and self._blow_up is not None:
            times.append(self._blow_up)
        if (keeps_asking or piece.lacks_enclosure) and self._field_edge:
            times.append(self._field_edge.time)
        return min(times, default=None)

    def _provable(self, piece: Piece, claims: list[str]) -> list[str]:
        """Return the properties that its halves might prove. Those that failed before its own segments are lost."""
        own_segments = (segment for segment in piece.segments if segment.start.cell == piece.cell)
        own_since = next((segment.t0 for segment in own_segments), piece.reached)
        failed = (name for name in claims if name in piece.undecided and not self._property_edges.get(name))
        return [name for name in failed if piece.undecided[name].since >= own_since]

    def _wants_split(self, piece: Piece, claims: list[str]) -> bool:
        if piece.stop and (piece.stop.final or piece.stalls >= REACH.max_stalls):
            return False
        if piece.is_settled or not self.problem.region.axes.size or len(piece.cell) >= REACH.max_halvings:
            return False
        if (impassable := self._impassable_time(piece)) is not None:
            begin = float(self.problem.model.horizon[0])
            is_near = float(piece.reached) - begin > REACH.near_blow_up * (impassable - begin)
            return not is_near and 2 ** len(piece.cell) < REACH.max_pieces_before_blow_up
        has_failed = piece.stop is not None and not piece.is_paused
        return has_failed or piece.stopped_by(Cause.WIDE) or bool(self._provable(piece, claims))

    def _halved(self, parent: Piece, axis: int, claims: list[str]) -> Replacement:
        """Return the halves, which share the parent's segments up to the first that is too wide or lacks a proof."""
        proved_until = min(
            (parent.undecided[name].since for name in self._provable(parent, claims)), default=parent.reached
        )
        kept = min(parent.shareable, sum(segment.t1 <= proved_until for segment in parent.segments))
        if parent.merged:  # a merged set cannot be recast again before its first step
            kept = max(kept, 1)
        options = self._options_for_halves(parent, kept)
        cells = halves(parent.cell, axis)
        outside = tuple(cell for cell in cells if self.problem.region.misses(cell))
        beginnings = [
            replace(first_part(parent, kept, cell), guidance=options) for cell in cells if cell not in outside
        ]
        return Replacement(parent, beginnings, outside)

    def _options_for_halves(self, parent: Piece, kept: int) -> Guidance:
        options = replace(parent.guidance, may_split=True)
        if not kept and parent.stop and not parent.is_paused:  # its options are the costliest of those that failed
            return replace(options, options=None, goal=None)
        may_merge_later = not parent.merged and not self.problem.field.inputs
        if parent.stopped_by(Cause.WIDE) and options.meeting is None and may_merge_later:
            return replace(options, meeting=ErrorForecast(self.problem, (), self.budget).meeting(float(parent.reached)))
        return options
