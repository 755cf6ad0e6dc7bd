"""A set that is to hold all the runs which return in one situation, and how it grows until it does."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.arrivals import Arrival
from clrt_cert.reach.transitions.boxes import NODES, Box, cloud, less, signed
from clrt_cert.reach.transitions.patches import Image
from clrt_cert.reach.transitions.records import Exit

from .frames import THINNEST, constants_in, frame_for

ROOM = 0.002  # relative to a width, what is added to each side that moves
SHARPNESS = 0.002


@dataclass(frozen=True)
class CandidateInvariant:
    """The points x with rows·(x − origin) ≥ lows. The rows are a frame, its negative, and then any cuts."""

    origin: Array
    rows: Array
    lows: Array
    floors: Array  # the least room for each row

    @property
    def size(self) -> int:
        return len(self.origin) - 1

    @property
    def widths(self) -> Array:
        """Of the box, along each row."""
        frame = self.rows[: self.size, :-1]
        low = self.lows[: self.size]
        high = -self.lows[self.size : 2 * self.size]
        return abs(self.rows[:, :-1] @ np.linalg.inv(frame)) @ (high - low)

    @property
    def box(self) -> Box:
        n = self.size
        low, high = self.lows[:n], -self.lows[n : 2 * n]
        inverse = np.vstack([np.linalg.inv(self.rows[:n, :-1]), np.zeros(n)])
        half = (high - low) / 2
        box = Box(self.origin + inverse @ (low + high) / 2, inverse * half, self.rows[:n] / half[:, None])
        if len(self.rows) == 2 * n:
            return box
        rows, lows = self.rows[2 * n :], self.lows[2 * n :]
        cuts = np.column_stack([rows @ (box.middle - self.origin) - lows, rows @ box.directions])
        return replace(box, cuts=cuts / abs(cuts[:, 1:]).sum(1, keepdims=True))

    def reached(self, arrivals: list[Arrival], enough: Array | None = None) -> Array:
        """A lower bound of each row on those runs. One that is `enough` need not be sharp."""
        points = np.hstack([cloud(arrival) for arrival in arrivals]) - self.origin[:, None]
        values = self.rows @ points
        close = SHARPNESS * np.ptp(values, axis=1) + self.floors / 4
        found = np.full(len(self.rows), np.inf)
        wanted = found if enough is None else enough
        for one, image in images_of(arrivals):
            objectives = signed(less(image, self.origin).mapped(self.rows))[: len(found)]
            plain = np.subtract(*one.patch.terms.range(objectives))
            for row in range(len(found)):
                goal = min(found[row] - close[row] / 2, wanted[row])
                if not plain[row] >= goal:
                    near = partial(_near, goal, close[row])
                    plain[row] = one.patch.rows.least(objectives[[row]], one.event.fact, near, close[row], NODES).value
            found = np.minimum(found, plain)
        return found

    def excess(self, arrivals: list[Arrival]) -> Array:
        """How far those runs may be beyond each side, or within its room."""
        wanted = self.lows + self.floors / 2 + ROOM / 8 * self.widths
        return np.maximum(0, wanted - self.reached(arrivals, wanted))

    def grown(self, excess: Array, gain: float) -> CandidateInvariant:
        return replace(self, lows=self.lows - (excess > 0) * (gain * excess + self.floors + ROOM * self.widths))

    def with_range(self, state: int, low: float, high: float) -> CandidateInvariant:
        """For a state that has an axis of its own, and of which a lap will only know that range."""
        signs = self.rows[:, state] * (abs(self.rows).sum(1) == abs(self.rows[:, state]))
        ends = np.where(signs > 0, low, high) - self.origin[state]
        wanted = signs * ends - self.floors - ROOM * abs(signs) * (high - low)
        return replace(self, lows=np.where(signs == 0, self.lows, np.minimum(self.lows, wanted)))

    def around(self, arrivals: list[Arrival]) -> CandidateInvariant | None:
        """With the same rows, and just so large as to hold those runs. None if they have no bounds."""
        lows = self.reached(arrivals)
        if (lows == np.inf).any():  # there is no run
            lows = (self.rows @ (np.hstack([cloud(one) for one in arrivals]) - self.origin[:, None])).min(1)
        tight = replace(self, lows=lows)
        return replace(tight, lows=lows - self.floors - ROOM * abs(tight.widths)) if np.isfinite(lows).all() else None


def images_of(arrivals: list[Arrival]) -> list[tuple[Exit, Image]]:
    return [(one, arrival.image(one)[0]) for arrival in arrivals for one in arrival.exits]


def _near(goal: float, close: float, seen: float) -> float:
    return min(goal, seen - close)


def trap_for(model: Model, arrivals: list[Arrival], units: Array) -> CandidateInvariant | None:
    """A box around those runs. None if they have no bounds."""
    points = np.hstack([cloud(arrival) for arrival in arrivals])
    if not np.isfinite(points).all():
        return None
    origin = (points.min(1) + points.max(1)) / 2
    n = len(units)
    origin[-1] = points[-1, 0]
    mode = arrivals[0].discrete_state.mode
    frame = frame_for(constants_in(model, mode), (points - origin[:, None])[:-1], units)
    rows = np.column_stack([np.vstack([frame, -frame]), np.zeros(2 * n)])
    floors = THINNEST * np.linalg.norm(rows[:, :-1] * units, axis=1)
    trap = CandidateInvariant(origin, rows, np.zeros(2 * n), floors).around(arrivals)
    for name, span in model.frozen.get(mode, {}).items():
        trap = trap and trap.with_range(model.states.index(name), *map(float, span))
    return trap
