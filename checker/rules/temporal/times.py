"""From times at which the conditions of a formula surely hold, this finds times at which the formula does.

Times count from the start. A set of them is a list of closed spans, in order and apart. With a `period` above 0 only
its multiples are times, and else all reals.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import ceil, floor

from ...cost.work import VALUE, Meter
from ...problem.model import Span
from .formula import Formula

Times = list[Span]


class Calculus:
    """Each method returns only times at which its operator holds, given such times for the operands."""

    def __init__(self, period: Fraction, meter: Meter) -> None:
        self.period = period
        self.meter = meter

    def holds_at_start(self, formula: Formula, known: Mapping[str, Iterable[Span]]) -> bool:
        """This tells whether the formula follows, if each of its conditions holds throughout those spans."""
        sure = {text: self.union(map(self.on_grid, spans)) for text, spans in known.items()}
        return any(span.holds(Fraction(0)) for span in self.times_of(formula, sure))

    def on_grid(self, span: Span) -> Span:
        """The result has the times within that span. It is reversed if there is none."""
        if not self.period:
            return span
        return Span(ceil(span.low / self.period) * self.period, floor(span.high / self.period) * self.period)

    def times_of(self, formula: Formula, sure: Mapping[str, Times]) -> Times:
        """The result is for a whole formula."""
        parts = [self.times_of(part, sure) for part in formula.parts]
        match formula.op:
            case "condition":
                return sure[formula.conditions[0]]
            case "and":
                return self.intersection(*parts)
            case "or":
                return self.union(parts[0] + parts[1])
            case "always":
                return self.always(formula.window, *parts)
            case "eventually":
                return self.eventually(formula.window, *parts)
            case "until":
                return self.until(formula.window, *parts)
        return self.release(formula.window, *parts)

    def union(self, spans: Iterable[Span]) -> Times:
        """The result joins spans with no time between them. One that is reversed is empty."""
        times: Times = []
        for span in sorted(span for span in spans if span.low <= span.high):
            self.meter.charge(VALUE)
            if times and span.low <= times[-1].high + self.period:
                times[-1] = Span(times[-1].low, max(times[-1].high, span.high))
            else:
                times.append(span)
        return times

    def intersection(self, first: Times, second: Times) -> Times:
        """The result has the times that are in both."""
        self.meter.charge(VALUE * len(first) * len(second))
        return self.union(Span(max(a.low, b.low), min(a.high, b.high)) for a in first for b in second)

    def always(self, window: Span, times: Times) -> Times:
        """From each time of the result, the whole window lies within one span."""
        return self.union(Span(low - window.low, high - window.high) for low, high in times)

    def eventually(self, window: Span, times: Times) -> Times:
        """From each time of the result, the window meets a span."""
        return self.union(Span(low - window.high, high - window.low) for low, high in times)

    def until(self, window: Span, left: Times, right: Times) -> Times:
        """The right side holds at some time in the window, and the left side from now until one period before that."""
        found = list(right) if window.low == 0 < self.period else []
        for span in left:
            goals = self.intersection(right, [Span(span.low, span.high + self.period)])
            found += self.intersection(self.eventually(window, goals), [span])
        return self.union(found)

    def release(self, window: Span, left: Times, right: Times) -> Times:
        """At each time in the window the right side holds, unless the left side has held by one period before."""
        opening, closing = window
        once_open = self.until(Span(Fraction(0), closing - opening), right, self.intersection(left, right))
        found = self.always(window, right) + self.eventually(Span(opening, opening), once_open)
        if opening >= self.period:
            found += self.eventually(Span(Fraction(0), opening - self.period), left)
        return self.union(found)
