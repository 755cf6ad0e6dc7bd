"""This is how a theorem shows its segments to a caller. Checking and printing do not load it."""

from collections import defaultdict
from typing import NamedTuple

from . import rules
from .format.certificate import Segment
from .problem.model import ONLY_MODE
from .rules.ode.routes import Piece


class TubeSegment(NamedTuple):
    """A segment of the tube holds runs in some modes during a window of time, as far as its constraints allow them.

    Every state of every run lies in some segment that has its mode and its time.
    """

    stored: Segment | None  # its record in the certificate. A zonotope has none
    pieces: tuple[int, ...]  # the indices of the cells of the initial set for which it counts
    modes: tuple[str, ...]
    window: tuple[float, float]  # in floating point; it ends at ∞ if runs come back to the segment for ever
    constraints: "rules.hybrid.stage_runs.Constraints | None" = None  # None if a run may be in any state of its set

    @property
    def segment(self) -> Segment:
        """This is that record, for a caller that knows the tube to have no zonotopes."""
        assert self.stored is not None
        return self.stored


def segments_of(pieces: list[Piece]) -> list[TubeSegment]:
    """The result has each segment of those pieces once, in the order of their numbers."""
    owners = defaultdict(list)
    for index, piece in enumerate(pieces):
        for leg in piece.legs:
            owners[leg].append(index)
    found = []
    for leg in sorted(owners, key=lambda leg: leg.segments[0].number):
        indices = tuple(owners[leg])
        for segment in leg.segments:
            window = float(segment.times.low), float(segment.times.high)
            found.append(TubeSegment(segment, indices, (ONLY_MODE,), window))
    return found
