"""This lists the conditions on a run's start, each after those on the states that it names."""

from __future__ import annotations

import graphlib
from fractions import Fraction
from functools import reduce
from math import sqrt
from operator import add
from typing import NamedTuple

from clrt_cert.expressions.algebra import Algebra
from clrt_cert.expressions.nodes import Call, Name, Number, Scalar, rational
from clrt_cert.model.constants import expression_of
from clrt_cert.model.model import InitialBall, Model, SymbolicSpan

TWO = Number("2")
ROOM = Fraction("1.00001")  # above the rounding of a root to six digits


class Range(NamedTuple):
    """At the start, that state has the one value in `ends`, or lies between the two."""

    state: str
    ends: tuple[Scalar, ...]


class Axis(NamedTuple):
    """Within a ball, that state is at most `radius` from a `centre` that may depend on the earlier ones."""

    state: str
    centre: Scalar
    radius: Scalar

    @property
    def range(self) -> Range:
        """This is the same as a range."""
        size = Call("abs", (self.radius,))
        return Range(self.state, (self.centre - size, self.centre + size))


class Ball(NamedTuple):
    """A ball says that its `form` is at most the `square` of its radius. Its `axes` follow from that."""

    form: Scalar
    square: Scalar
    axes: list[Axis]


def ranges_of(model: Model) -> list[Range]:
    """List the ranges of the states that are not in a ball."""
    given = model.parameters | model.initial
    ranges = {}
    for state in (state for state in model.states if state in given):
        span = given[state]
        ends = span.ends if isinstance(span, SymbolicSpan) else tuple(dict.fromkeys(map(expression_of, span)))
        if len(ends) == 2 and Algebra(model.scope).read(ends[1] - ends[0]).names:  # so they may come in either order
            ends = (Call("min", ends), Call("max", ends))
        ranges[state] = Range(state, ends)
    needs = {
        state: sorted(ranges.keys() & set().union(*map(model.scope.free_names, own.ends)))
        for state, own in ranges.items()
    }
    return [ranges[state] for state in graphlib.TopologicalSorter(needs).static_order()]


def axes_of(model: Model) -> int:
    """Return the number of variables that the polynomials of the initial set have."""
    return sum(len(own.ends) == 2 for own in ranges_of(model)) + len(model.ball.center if model.ball else ())


def ball_of(model: Model) -> Ball | None:
    """Return the model's ball, if it has one."""
    if model.ball is None:
        return None
    states = [state for state in model.variables if state in model.ball.center]
    offsets = [Name(state) - expression_of(model.ball.center[state]) for state in states]
    metric = model.ball.metric or [[Fraction(a == b) for a in states] for b in states]
    terms = [
        _times(metric[row][row], offsets[row] ** TWO)
        if row == column
        else _times(2 * entry, offsets[row]) * offsets[column]
        for row, entries in enumerate(metric)
        for column, entry in enumerate(entries)
        if column >= row and entry
    ]
    square = expression_of(model.ball.radius) ** TWO
    return Ball(reduce(add, terms), square, _axes(model.ball, states, offsets, metric))


def _axes(ball: InitialBall, states: list[str], offsets: list[Scalar], metric: list[list[Fraction]]) -> list[Axis]:
    """The form is written as a sum of squares, of which each has one state more than the one before."""
    axes = []
    for last in reversed(range(len(states))):
        weight = metric[last][last]
        centre = expression_of(ball.center[states[last]])
        for offset, entry in zip(offsets[:last], metric[last], strict=False):
            centre = centre - _times(entry / weight, offset) if entry else centre
        stretch = _above_root(1 / weight)
        axes.append(Axis(states[last], centre, _times(stretch, expression_of(ball.radius))))
        pivot = metric[last]
        metric = [[a - row[last] * b / weight for a, b in zip(row, pivot, strict=True)] for row in metric]
    return axes[::-1]


def _above_root(value: Fraction) -> Fraction:
    root = Fraction(f"{sqrt(value):.6g}")
    return root if root**2 >= value else root * ROOM


def _times(factor: Fraction, expression: Scalar) -> Scalar:
    return expression if factor == 1 else rational(factor) * expression
