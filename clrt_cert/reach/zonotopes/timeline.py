"""A timeline gathers the margins of a temporal formula's conditions, on all segments of one cell."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from clrt_cert.model.model import Temporal
from clrt_cert.model.robustness import Monitor
from clrt_cert.numerics.balls import Array

from .tracks import Clock


class Lowest(NamedTuple):
    """This is the least bound on a property's margin so far, with its time and with the blame for the errors then."""

    margin: float = inf
    time: float = 0.0
    blame: Array | None = None


class Entry(NamedTuple):
    """At those times each condition has that margin. One that may yet be true has the blame for its errors."""

    times: Clock
    margins: list[float]
    blames: list[Array | None]


class Timeline:
    """`entries` may be added in any order."""

    def __init__(self, formula: Temporal) -> None:
        self.monitor = Monitor(formula.clause, float(formula.window[0]), float(formula.period))
        self.entries: list[Entry] = []

    def note_ending(self, time: float) -> None:
        """A run may end from that time on, and no condition holds after that."""
        count = len(self.monitor.clause.conditions)
        self.entries.append(Entry(Clock(time, inf), [-inf] * count, [None] * count))

    def lowest(self) -> Lowest:
        """Return a lower bound on the formula's robustness, and the segment that decides it."""
        if not self.entries:
            return Lowest()
        entries = sorted(self.entries, key=lambda entry: entry.times)
        spans = np.array([entry.times for entry in entries])
        found = self.monitor.robustness(spans, np.transpose([entry.margins for entry in entries]))
        deciding = entries[found.span]
        return Lowest(found.value, deciding.times.earliest, deciding.blames[found.condition])
