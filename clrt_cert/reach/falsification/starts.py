"""A counterexample needs an exact start, signal and time. This module finds short decimals near simulated ones."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from clrt_cert.expressions.decimals import is_decimal, rounded_down, rounded_up, shortened, write_decimal
from clrt_cert.expressions.nodes import Name, Scalar
from clrt_cert.expressions.scope import Scope
from clrt_cert.flow.stepper import Signal
from clrt_cert.model.constants import DIGITS, Approximated, bounds_of, enclosure, rational_value
from clrt_cert.model.model import InitialBall, Model, Span
from clrt_cert.model.region import Region
from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.simulation.trajectories import Signals

from .heuristics import SEARCH

CLEARANCE = Fraction(1, 10**12)  # relative, from the end of a window that is no decimal
SAME_FLOAT = 1e-9  # relative, the distance at which a simulated input is at its bound

Start = dict[str, Fraction]  # without the states whose one possible value is no decimal


def exact_start(model: Model, values: Array, digits: int) -> Start | None:
    """Return short decimals near the values, if they surely lie in the initial set."""
    point = {name: shortened(value, digits) for name, value in zip(model.states, values.tolist(), strict=True)}
    for name, (low, high) in model.box.items():
        point[name] = low if low == high else _between(point[name], low, high, digits)
    if model.ball and not model.ball.radius:
        point |= model.ball.center
    inside = all(low <= point[name] <= high for name, (low, high) in model.box.items())
    scope = _scope(model)
    formulas = model.formulas
    for name in model.start_scope.needs(map(Name, formulas)):
        if name in formulas and name not in scope.named:
            first, last = (_ends(end, scope, list(point.values())) for end in model.start_scope.named[name])
            if first is None or last is None:
                return None
            low = max(first)
            high = min(last)
            point[name] = _between(point[name], rounded_up(low, digits), rounded_down(high, digits), digits)
            inside = inside and low <= point[name] <= high
    if not inside or (model.ball and not _in_ball(model.ball, point)):
        return None
    return {name: Fraction(value) for name, value in point.items() if name not in scope.named and is_decimal(value)}


def exact_signal(model: Model, signal: Signals, until: Fraction, digits: int) -> Signal | None:
    """Return short decimals near one run's signal, within the inputs' bounds. It does not change from `until` on."""
    ends = [(max(bounds_of(low)), min(bounds_of(high))) for low, high in model.inputs.values()]
    begin = model.horizon[0]
    pieces: dict[Fraction, tuple[Fraction, ...]] = {}
    for time, floats in zip(signal.times.tolist(), signal.values[:, 0].T.tolist(), strict=True):
        at = begin + shortened(time - float(begin), max(digits, SEARCH.time_digits)) if pieces else Fraction(begin)
        values = tuple(_within(value, *pair, digits) for value, pair in zip(floats, ends, strict=True))
        if not all(low <= value <= high for value, (low, high) in zip(values, ends, strict=True)):
            return None
        if not pieces or (at < until and values != next(reversed(pieces.values()))):
            pieces[at] = values
    return Signal(tuple(model.inputs), tuple(pieces), tuple(pieces.values()))


def _within(value: float, low: Fraction, high: Fraction, digits: int) -> Fraction:
    """Round a value within those bounds. One that is next to a bound is taken for that bound."""
    nearest = low if value - float(low) < float(high) - value else high
    is_bound = abs(value - float(nearest)) <= SAME_FLOAT * abs(value)
    short = is_decimal(nearest) and len(write_decimal(nearest)) <= SEARCH.longest_bound
    if is_bound and short:
        return nearest
    return min(max(shortened(value, digits), rounded_up(low, digits)), rounded_down(high, digits))


def instant_in(window: Span, time: Fraction) -> Fraction:
    """Return the nearest time in the window. It keeps clear of an end that is no decimal, as far as there is room."""
    first, last = window
    inner_first = rounded_up(first.high + CLEARANCE * abs(first), DIGITS) if isinstance(first, Approximated) else first
    inner_last = rounded_down(last.low - CLEARANCE * abs(last), DIGITS) if isinstance(last, Approximated) else last
    return Fraction(min(max(time, inner_first), inner_last) if inner_first <= inner_last else last)


def point_region(model: Model, start: Start) -> Region | None:
    """Return the region that holds just that start, or None if a formula may be undefined there."""
    known = {name: low for name, (low, _) in model.box.items()} | start
    point = [known.get(name, Fraction(0)) for name in model.states]
    scope = _scope(model)
    origin = np.array(point, float)
    error = PAD * abs(origin) + FLOOR
    for row, name in enumerate(model.states):
        if name in scope.named:
            (formula,) = scope.named[name]
            if (bounds := enclosure(formula, scope, point)) is None:
                return None
            low, high = bounds
            origin[row] = (low + high) / 2
            error[row] = high - low
    return Region(origin, np.zeros((len(origin), 0)), (), error)


def _scope(model: Model) -> Scope:
    """In this scope the states stand for their initial values, and only those that one formula fixes are computed."""
    scope = model.start_scope
    return replace(scope, named={name: ends for name, ends in scope.named.items() if len(ends) == 1})


def _ends(end: Scalar, scope: Scope, point: list[Fraction]) -> tuple[Fraction, Fraction] | None:
    exact = rational_value(end, scope, "[initial]")
    return enclosure(end, scope, point) if exact is None else (exact, exact)


def _between(value: Fraction, low: Fraction, high: Fraction, digits: int) -> Fraction:
    first = low if is_decimal(low) else rounded_up(low, digits)
    last = high if is_decimal(high) else rounded_down(high, digits)
    return min(max(value, first), last)


def _in_ball(ball: InitialBall, point: dict[str, Fraction]) -> bool:
    offsets = [{point[name] - end for end in bounds_of(centre)} for name, centre in ball.center.items()]
    metric = ball.metric or [[Fraction(i == j) for j in ball.center] for i in ball.center]
    terms = (
        max(a * m * b for a in left for m in set(bounds_of(entry)) for b in right)
        for left, row in zip(offsets, metric, strict=True)
        for right, entry in zip(offsets, row, strict=True)
    )
    return sum(terms) <= min(bounds_of(ball.radius)) ** 2
