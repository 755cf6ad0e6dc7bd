"""This is what a valid certificate of the method 'zonotope' establishes, as data. Nothing here decides validity."""

from dataclasses import dataclass
from typing import Any

from ...format.certificate import Cell
from ...tube_segments import TubeSegment
from ..hybrid.runs import Runs
from .ledger import Observer, Segment
from .replay import Replay, replayed


@dataclass(frozen=True)
class ZonotopeRuns(Runs):
    """The runs from those `cells` are in those `segments`.

    The sets themselves are not kept, but can be computed again.
    """

    cells: list[Cell]
    segments: list[Segment]
    replays: list[Replay]

    shapes = "zonotopes"

    def tube_segments(self) -> list[TubeSegment]:
        windows = self.bounds[:, -1].clip(float(self.model.horizon.low), float(self.end)).tolist()
        return [
            TubeSegment(None, (one.piece,), (one.mode,), (first, last))
            for one, (first, last) in zip(self.segments, windows, strict=True)
        ]

    def modes_of(self, segment: int) -> tuple[str, ...]:
        return (self.segments[segment].mode,)

    def show_sets(self, observer: Observer) -> None:
        """This makes all moves again, and shows each batch of enclosures to the observer."""
        for replay in self.replays:
            replayed(replay, observer)

    def summary(self) -> dict[str, Any]:
        pieces = [{"cell": list(map(list, cell)), "end": float(self.end)} for cell in self.cells]
        return (super().summary() if self.model.is_staged else {}) | {"pieces": pieces}
