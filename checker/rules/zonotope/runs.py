"""This is what a valid certificate of the method 'zonotope' establishes, as data. Nothing here decides validity."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ...arithmetic.interval import Array
from ...format.certificate import Cell
from ...tube_segments import TubeSegment
from ..hybrid.runs import Runs
from .ledger import Observer, Segment
from .replay import Replay, replayed


@dataclass(frozen=True)
class ZonotopeRuns(Runs):
    """The runs from those `cells` are in those `segments`.

    The sets themselves are not kept, but can be computed again. A segment whose `piece` is beyond the cells is for runs
    that have returned.
    """

    cells: list[Cell]
    segments: list[Segment]
    replays: list[Replay]
    jumps: dict[str, list[dict[str, Any]]]  # of each counterexample that has tracks

    shapes = "zonotopes"

    @property
    def may_pile_up(self) -> bool:
        return bool(self.modes_with("loop"))

    def tube_segments(self) -> list[TubeSegment]:
        windows = self.bounds[:, -1].clip(float(self.model.horizon.low), float(self.end))
        windows[self.after_a_return, 1] = np.inf
        pieces = np.where(self.after_a_return, 0, [one.piece for one in self.segments]).tolist()
        return [
            TubeSegment(None, (piece,), (one.mode,), (first, last))
            for one, piece, (first, last) in zip(self.segments, pieces, windows.tolist(), strict=True)
        ]

    @cached_property
    def after_a_return(self) -> Array:
        """This tells which segments make up the set that is never left."""
        return np.array([one.piece >= len(self.cells) for one in self.segments], bool)

    def segments_at(self, time: Fraction) -> list[int]:
        is_there = self.after_a_return & any(one.clock.low <= time for one in self.departures)
        is_there[[number for number in super().segments_at(time) if not self.after_a_return[number]]] = True
        return np.flatnonzero(is_there).tolist()

    def jumps_of(self, name: str) -> list[dict[str, Any]]:
        return self.jumps[name] if name in self.jumps else super().jumps_of(name)

    def modes_of(self, segment: int) -> tuple[str, ...]:
        return (self.segments[segment].mode,)

    def show_sets(self, observer: Observer) -> None:
        """This makes all moves again, and shows each batch of enclosures to the observer."""
        for replay in self.replays:
            replayed(replay, observer)

    def summary(self) -> dict[str, Any]:
        pieces = [{"cell": list(map(list, cell)), "end": float(self.end)} for cell in self.cells]
        summary = (super().summary() if self.model.is_staged else {}) | {"pieces": pieces}
        networks = {name: network.summary() for name, network in self.model.scope.networks.items()}
        return summary | ({"networks": networks} if networks else {})
