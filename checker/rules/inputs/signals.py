"""A counterexample gives each input a signal, which is constant between the times at which it changes."""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from ...errors import require
from ...format.certificate import Leg, Record, Segment
from ...problem.expression import decimal
from ...problem.model import Dynamics, Window
from ...problem.scope import Real


class Change(NamedTuple):
    """From this time on until the next change, an input has this value."""

    time: Fraction
    value: Fraction


Signal = list[Change]


def under_signal(model: Dynamics, leg: Leg, signals: Record) -> Leg:
    """The result is a counterexample's trajectory, in which each segment knows the values that the inputs hold."""
    require(sorted(signals) == sorted(model.inputs), "counterexample", "the signal must give each input, and no more")
    read = [read_signal(signals[name], bounds, leg.last.time) for name, bounds in model.inputs.items()]
    segments = [replace(segment, held=tuple(held(signal, segment) for signal in read)) for segment in leg.segments]
    return replace(leg, segments=segments)


def held_until(leg: Leg, signals: list[Signal], instant: Real) -> Leg:
    """The result is a leg of a stage, with the values of the inputs before its instant. Each change is an instant."""
    values = tuple(value_before(signal, instant) for signal in signals)
    return replace(leg, segments=[replace(segment, held=values) for segment in leg.segments])


def value_before(signal: Signal, instant: Real) -> Fraction:
    """The result is the value that the signal has just before that instant, or its first one."""
    begun = bisect_left(signal, instant.low, key=lambda change: change.time)
    return signal[max(0, begun - 1)].value


def read_signal(pairs: list[list[str]], bounds: Window, end: Fraction | float) -> Signal:
    """The result is a signal within the bounds. It changes only before the end, so it has its last value there too."""
    signal = [Change(decimal(time), decimal(value)) for time, value in pairs]
    times = [time for time, _ in signal] + [end]
    require(all(a < b for a, b in pairwise(times)), "counterexample", "the signal's times are not in order")
    inside = all(bounds.first.high <= value <= bounds.last.low for _, value in signal)
    require(inside, "counterexample", "the signal leaves the input's bounds")
    return signal


def held(signal: Signal, segment: Segment) -> Fraction:
    """The result is the one value that the signal keeps throughout the segment."""
    begun = bisect_right(signal, segment.times.low, key=lambda change: change.time)
    changes = begun < len(signal) and signal[begun].time < segment.times.high
    if begun == 0 or changes:
        raise segment.rejection("counterexample", "the signal does not keep one value")
    return signal[begun - 1].value
