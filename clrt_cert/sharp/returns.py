"""What the clocks of runs that have returned may show during a window of true time."""

from fractions import Fraction
from math import ceil, floor

from clrt_checker.model import Span
from clrt_checker.staged import StagedTheorem

MOST_LAPS = 6  # that are told apart in one window


def _hull(spans: list[Span]) -> Span | None:
    return Span(min(span.low for span in spans), max(span.high for span in spans)) if spans else None


class Returns:
    """A run's time is its clock, plus what its first return took off, plus what each later one did."""

    def __init__(self, theorem: StagedTheorem) -> None:
        restart = theorem.graph.aim.restart
        self.clocks = Span(restart.time.low if restart else theorem.end, theorem.end)
        taken_off = [
            (stage, Span(clock.low - restart.time.high, clock.high - restart.time.low))
            for stage, clock in theorem.departures
            if restart
        ]
        self.first = _hull([span for stage, span in taken_off if stage in theorem.timely])
        self.later = _hull([span for stage, span in taken_off if stage in theorem.recurrent])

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
        least, most = window.low - self.first.high, window.high - self.first.low  # the clock if no later one counts
        later, laps = self.later or Span(Fraction(0), Fraction(0)), range(1)
        if self.later:
            laps = range(
                max(0, ceil((least - self.clocks.high) / later.high)), floor((most - self.clocks.low) / later.low) + 1
            )
        if laps.stop - laps.start > MOST_LAPS:
            return [self.clocks]
        found = (
            Span(max(self.clocks.low, least - k * later.high), min(self.clocks.high, most - k * later.low))
            for k in laps
        )
        return [span for span in found if span.low <= span.high]
