"""A candidate invariant: a polytope that is to hold all runs which return in one way, and how it grows to do so."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.arrivals import Arrival
from clrt_cert.reach.transitions.boxes import Box, cloud, less, signed
from clrt_cert.reach.transitions.heuristics import JUMPS
from clrt_cert.reach.transitions.patches import Image
from clrt_cert.reach.transitions.records import Exit

from .frames import constants_in, frame_for
from .heuristics import FIXPOINT


@dataclass(frozen=True)
class CandidateInvariant:
    """It holds the points x, of the states and time, with rows·(x − origin) ≥ lows.

    The rows are those of a frame, then their negatives, and then any cuts that take corners off that parallelotope.
    """

    origin: Array
    rows: Array
    lows: Array
    least_room: Array  # for each row, how far its side stays from the runs at least

    @property
    def size(self) -> int:
        """This is the number of states."""
        return len(self.origin) - 1

    @property
    def widths(self) -> Array:
        """These are the widths of the parallelotope along each row."""
        low, high = self._frame_bounds
        return abs(self.rows[:, :-1] @ np.linalg.inv(self.rows[: self.size, :-1])) @ (high - low)

    @property
    def box(self) -> Box:
        """This is the same set, as one from which a stage can start."""
        frame = self.rows[: self.size]
        low, high = self._frame_bounds
        inverse = np.vstack([np.linalg.inv(frame[:, :-1]), np.zeros(self.size)])
        half_widths = (high - low) / 2
        box = Box(self.origin + inverse @ (low + high) / 2, inverse * half_widths, frame / half_widths[:, None])
        cut_rows = self.rows[2 * self.size :]
        if not len(cut_rows):
            return box
        at_middle = cut_rows @ (box.middle - self.origin) - self.lows[2 * self.size :]
        cuts = np.column_stack([at_middle, cut_rows @ box.directions])
        return replace(box, cuts=cuts / abs(cuts[:, 1:]).sum(1, keepdims=True))

    @property
    def _frame_bounds(self) -> tuple[Array, Array]:
        return self.lows[: self.size], -self.lows[self.size : 2 * self.size]

    def excess(self, arrivals: list[Arrival]) -> Array:
        """Return how far those runs may be beyond each side, or within the part of its room that a link needs."""
        wanted = self.lows + self.least_room / 2 + FIXPOINT.side_room / 8 * self.widths
        return np.maximum(0, wanted - self._lower_bounds(arrivals, wanted))

    def grown(self, excess: Array, gain: float) -> CandidateInvariant:
        """Return it with each side that has an excess moved out by that multiple of it, and by some room."""
        moves = gain * excess + self.least_room + FIXPOINT.side_room * self.widths
        return replace(self, lows=self.lows - np.where(excess > 0, moves, 0))

    def with_range(self, state: int, low: float, high: float) -> CandidateInvariant:
        """Return it widened to that range of a state that has an axis of its own."""
        factors = self.rows[:, state]
        signs = np.where(abs(self.rows).sum(1) == abs(factors), factors, 0)
        ends = np.where(signs > 0, low, high) - self.origin[state]
        wanted = signs * ends - self.least_room - FIXPOINT.side_room * abs(signs) * (high - low)
        return replace(self, lows=np.where(signs == 0, self.lows, np.minimum(self.lows, wanted)))

    def around(self, arrivals: list[Arrival]) -> CandidateInvariant | None:
        """Return one with the same rows that just holds those runs, or None if they have no bounds."""
        lows = self._lower_bounds(arrivals, np.full(len(self.rows), np.inf))
        if (lows == np.inf).any():  # there is no run
            lows = self._sampled(arrivals).min(1)
        if not np.isfinite(lows).all():
            return None
        widths = replace(self, lows=lows).widths
        return replace(self, lows=lows - self.least_room - FIXPOINT.side_room * abs(widths))

    def _sampled(self, arrivals: list[Arrival]) -> Array:
        return self.rows @ (np.hstack([cloud(arrival) for arrival in arrivals]) - self.origin[:, None])

    def _lower_bounds(self, arrivals: list[Arrival], enough: Array) -> Array:
        """Return a lower bound of each row on those runs. One that is `enough` is not made sharper."""
        precision = FIXPOINT.side_precision * np.ptp(self._sampled(arrivals), axis=1) + self.least_room / 4
        found = np.full(len(self.rows), np.inf)
        for one, image in images_of(arrivals):
            objectives = signed(less(image, self.origin).mapped(self.rows))[: len(found)]
            bounds = np.subtract(*one.patch.terms.range(objectives))
            for row, own_precision in enumerate(precision):
                target = min(found[row] - own_precision / 2, enough[row])
                if not bounds[row] >= target:
                    goal = partial(_goal, target, own_precision)
                    bounds[row] = one.patch.rows.least(
                        objectives[[row]], one.event.fact, goal, own_precision, JUMPS.side_nodes
                    ).value
            found = np.minimum(found, bounds)
        return found


def images_of(arrivals: list[Arrival]) -> list[tuple[Exit, Image]]:
    """Return each exit of those arrivals, with its runs' states after the event."""
    return [(one, arrival.image(one)[0]) for arrival in arrivals for one in arrival.exits]


def candidate_around(model: Model, arrivals: list[Arrival], units: Array) -> CandidateInvariant | None:
    """Return a parallelotope around those runs, or None if they have no bounds."""
    points = np.hstack([cloud(arrival) for arrival in arrivals])
    if not np.isfinite(points).all():
        return None
    origin = (points.min(1) + points.max(1)) / 2
    origin[-1] = points[-1, 0]  # all have the time of the restart
    mode = arrivals[0].discrete_state.mode
    frame = frame_for(constants_in(model, mode), (points - origin[:, None])[:-1], units)
    rows = np.column_stack([np.vstack([frame, -frame]), np.zeros(2 * len(frame))])
    candidate = CandidateInvariant(origin, rows, np.zeros(len(rows)), least_room_for(rows, units)).around(arrivals)
    for name, (low, high) in model.frozen.get(mode, {}).items():
        candidate = candidate and candidate.with_range(model.states.index(name), float(low), float(high))
    return candidate


def least_room_for(rows: Array, units: Array) -> Array:
    """Return the least room for each of those rows, which are over the states and time."""
    return FIXPOINT.least_width * np.linalg.norm(rows[:, :-1] * units, axis=1)


def _goal(target: float, precision: float, sampled: float) -> float:
    return min(target, sampled - precision)
