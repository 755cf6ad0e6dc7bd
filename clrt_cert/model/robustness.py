"""The robustness of a temporal formula is the margin by which its conditions could be worse before it fails.

It is found here in floats, from the margins of the conditions on spans of time. Those may be the segments of a tube or
the samples of a simulation. The operations on sets of times are those of docs/temporal.md.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from .temporal import Clause

ROOM = 1e-8  # of a formula's reach, by which a time stays clear of rounding

Times = list[tuple[float, float]]  # closed spans, in order and apart


class Robustness(NamedTuple):
    """The `value` is the margin of the condition with that number, on the span with that index."""

    value: float
    condition: int
    span: int


@dataclass(frozen=True)
class Monitor:
    """A monitor evaluates a clause at the time `start`. With a `period`, it sees only the times that far apart.

    Its sets of times count from the start, and with a period in periods.
    """

    clause: Clause
    start: float
    period: float

    def robustness(self, spans: Array, margins: Array) -> Robustness:
        """Return that for `spans` [span, first or last time], in order, with `margins` [condition, span]."""
        margins = np.where(np.isnan(margins), -inf, margins)
        levels = np.unique(margins)
        failing = bisect_left(levels, True, key=lambda level: not self.holds(self.sure_times(spans, margins >= level)))
        value = levels[max(0, failing - 1)]
        condition, span = np.argwhere(margins == value)[0].tolist()
        return Robustness(float(value), condition, span)

    def sure_times(self, spans: Array, is_sure: Array) -> list[Times]:
        """Return for each condition the times that are in no span on which it may fail."""
        room = ROOM * float(self.clause.reach or 1) + ROOM**2 * abs(self.start)
        found = []
        for own in is_sure:
            doubts = spans[~own] - self.start
            firsts = np.append(-inf, np.maximum.accumulate(doubts[:, 1]) + room)
            lasts = np.append(doubts[:, 0] - room, inf)
            if self.period:
                firsts = np.ceil(firsts / self.period)
                lasts = np.floor(lasts / self.period)
            is_span = firsts <= lasts
            found.append(self._union(zip(firsts[is_span].tolist(), lasts[is_span].tolist(), strict=True)))
        return found

    def holds(self, sure: list[Times]) -> bool:
        """Tell whether the clause follows, if its conditions hold at those times."""
        return any(first <= 0 <= last for first, last in self._times(self.clause, iter(sure)))

    @property
    def _step(self) -> int:
        """This is how far one time is from the next."""
        return 1 if self.period else 0

    def _times(self, clause: Clause, sure: Iterator[Times]) -> Times:
        parts = [self._times(part, sure) for part in clause.parts]
        low, high = (round(end / self.period) if self.period else float(end) for end in clause.window)
        match clause.operator:
            case "and":
                return self._both(*parts)
            case "or":
                return self._union(parts[0] + parts[1])
            case "always":
                return self._earlier(parts[0], low, high)
            case "eventually":
                return self._earlier(parts[0], high, low)
            case "until":
                return self._until(low, high, *parts)
            case "release":
                return self._release(low, high, *parts)
        return next(sure)

    def _union(self, spans: Iterable[tuple[float, float]]) -> Times:
        times: Times = []
        for first, last in sorted(span for span in spans if span[0] <= span[1]):
            if times and first <= times[-1][1] + self._step:
                times[-1] = times[-1][0], max(times[-1][1], last)
            else:
                times.append((first, last))
        return times

    def _both(self, left: Times, right: Times) -> Times:
        found = []
        for first, last in right:
            meeting = left[bisect_left(left, first, key=itemgetter(1)) : bisect_right(left, last, key=itemgetter(0))]
            found += [(max(first, low), min(last, high)) for low, high in meeting]
        return self._union(found)

    def _earlier(self, times: Times, of_first: float, of_last: float) -> Times:
        """Return the spans with their two ends that much earlier."""
        return self._union((first - of_first, last - of_last) for first, last in times)

    def _until(self, low: float, high: float, left: Times, right: Times) -> Times:
        found = list(right) if low == 0 < self._step else []
        for first, last in left:
            goals = self._both(right, [(first, last + self._step)])
            found += self._both(self._earlier(goals, high, low), [(first, last)])
        return self._union(found)

    def _release(self, low: float, high: float, left: Times, right: Times) -> Times:
        once_open = self._until(0, high - low, right, self._both(left, right))
        found = self._earlier(right, low, high) + self._earlier(once_open, low, low)
        if low >= self._step:
            found += self._earlier(left, low - self._step, 0)
        return self._union(found)
