"""This finds what the clocks of runs that have returned may show during a window of true time.

In a tube for all time, a *return* sets a run's clock back, so that it goes through the same stages again.
"""

from collections.abc import Iterable
from fractions import Fraction
from math import ceil, floor, inf

from clrt_cert.errors import InputError
from clrt_checker.api import Span, Theorem
from clrt_checker.further_api import StageRuns

from .heuristics import BOUNDS


class ClockShifts:
    """A run's time is its clock, plus what its first return took off, plus what each later one did."""

    def __init__(self, theorem: Theorem) -> None:
        runs = theorem.runs
        assert runs is not None
        restart = runs.goal.restart
        self.clocks = Span(restart.time.low if restart else theorem.end, theorem.end)  # that they show afterwards
        first = []
        later = []
        if restart and isinstance(runs, StageRuns):
            for stage, clock in runs.departures:
                taken_off = Span(clock.low - restart.time.high, clock.high - restart.time.low)
                first += [taken_off] if stage in runs.transient else []
                later += [taken_off] if stage in runs.recurrent else []
        elif restart and runs.departures:  # zonotopes go on from boxes at the restart, and return at the end
            first.append(Span(Fraction(0), Fraction(0)))
            later.append(Span(theorem.end - restart.time.high, theorem.end - restart.time.low))
        self.first = _hull(first)
        self.cycle = _hull(later)

    @property
    def earliest(self) -> Fraction | None:
        """No run has returned before this time."""
        return self.clocks.low + self.first.low if self.first else None

    def require_true_time(self, windows: Iterable[Span]) -> None:
        """An expression that uses t is asked about in those windows, so no run may have returned by then."""
        if any(map(self.clocks_during, windows)):
            late = f"from t = {float(self.earliest or 0):.6g} on, the proof sets the runs' clocks back"
            raise InputError(f"the expression uses t, but {late}; ask about earlier times, or leave t out")

    def clocks_during(self, window: Span) -> list[Span]:
        """The result has the spans that such a clock may be in. The window's end may be infinite, as may its start."""
        if self.first is None or window.high < self.clocks.low + self.first.low:
            return []
        if window.high == inf:
            return [self.clocks]
        clock = Span(window.low - self.first.high, window.high - self.first.low)  # if there was no later return
        shown = [clock]
        if cycle := self.cycle:
            fewest = max(0, ceil((clock.low - self.clocks.high) / cycle.high))
            most = floor((clock.high - self.clocks.low) / cycle.low)
            if most - fewest >= BOUNDS.distinct_cycles:
                return [self.clocks]
            shown = [Span(clock.low - k * cycle.high, clock.high - k * cycle.low) for k in range(fewest, most + 1)]
        clipped = (Span(max(self.clocks.low, span.low), min(self.clocks.high, span.high)) for span in shown)
        return [span for span in clipped if span.low <= span.high]


def _hull(spans: list[Span]) -> Span | None:
    return Span(min(span.low for span in spans), max(span.high for span in spans)) if spans else None
