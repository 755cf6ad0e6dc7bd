"""What the clocks of runs that have returned may show during a window of true time."""

from fractions import Fraction
from math import ceil, floor

from clrt_checker.problem.model import Span
from clrt_checker.theorem import Theorem

MOST_LAPS = 6  # that are told apart in one window


def _hull(spans: list[Span]) -> Span | None:
    return Span(min(span.low for span in spans), max(span.high for span in spans)) if spans else None


class Returns:
    """A run's time is its clock, plus what its first return took off, plus what each later one did."""

    def __init__(self, theorem: Theorem) -> None:
        restart = theorem.runs.graph.goal.restart
        self.clocks = Span(restart.time.low if restart else theorem.end, theorem.end)
        taken_off = [
            (stage, Span(clock.low - restart.time.high, clock.high - restart.time.low))
            for stage, clock in theorem.runs.departures
            if restart
        ]
        self.first = _hull([span for stage, span in taken_off if stage in theorem.runs.transient])
        self.later = _hull([span for stage, span in taken_off if stage in theorem.runs.recurrent])

    @property
    def earliest(self) -> Fraction | None:
        """No run has returned before this time."""
        return self.clocks.low + self.first.low if self.first else None

    def clocks_during(self, window: Span) -> list[Span]:
        """The window's end may be infinite, and so may its start."""
        if self.first is None or window.high < self.clocks.low + self.first.low:
            return []
        if window.high == float("inf"):
            return [self.clocks]
        clock = Span(window.low - self.first.high, window.high - self.first.low)  # if there was no later return
        shown = [clock]
        if lap := self.later:
            fewest = max(0, ceil((clock.low - self.clocks.high) / lap.high))
            most = floor((clock.high - self.clocks.low) / lap.low)
            if most - fewest >= MOST_LAPS:
                return [self.clocks]
            shown = [Span(clock.low - k * lap.high, clock.high - k * lap.low) for k in range(fewest, most + 1)]
        clipped = (Span(max(self.clocks.low, span.low), min(self.clocks.high, span.high)) for span in shown)
        return [span for span in clipped if span.low <= span.high]
