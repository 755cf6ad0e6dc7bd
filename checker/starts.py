"""The initial set as a function of ξ, and one point of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from .basis import Basis
from .certificate import Cell
from .errors import require
from .expression import decimal
from .interval import Array, Interval, below
from .model import InitialBall, Model, Span
from .monomials import constant_polynomial
from .scope import Real, Scope
from .series import along, evaluate
from .tape import Tape
from .trees import HALVES, cube, part


@dataclass(frozen=True)
class Region:
    """The states formulas(origin + axes·ξ), for ξ in the cube; on the axes `ball`, ξ is also in the unit ball."""

    origin: Interval
    axes: Interval
    ball: tuple[int, ...]
    formulas: Tape | None = None  # None for the identity

    @property
    def dimension(self) -> int:
        return self.axes.shape[1]

    def box_of(self, cell: Cell) -> Interval:
        """The values of ξ that the cell's halvings leave."""
        box = cube(self.dimension)
        for halving in cell:
            box = part(box, halving.axis, HALVES[halving.side])
        return box

    def restricted(self, cell: Cell) -> Region:
        """The cell, with ξ rescaled to the whole cube. An axis of the ball that was halved is now an interval."""
        box = self.box_of(cell)
        origin = self.origin + (self.axes * Interval(box.mid)).sum()
        ball = tuple(axis for axis in self.ball if box.rad[axis] == 1)
        return replace(self, origin=origin, axes=self.axes * Interval(box.rad), ball=ball)

    def polynomial(self, basis: Basis) -> Interval:
        """The states, in a basis that holds every axis."""
        affine = constant_polynomial(self.origin, basis.size)
        affine[:, basis.linear_terms[: self.dimension]] = self.axes
        return affine if self.formulas is None else along(self.formulas, basis, affine[None, :, None])[0, :, 0]


def enclosed(reals: Any) -> Interval:
    """Of a Real, or of nested lists of them."""
    entries = np.array(reals, dtype=object)
    middles = Interval.of([(real.low + real.high) / 2 for real in entries.flat])
    widths = np.array([real.high - real.low for real in entries.flat], float)  # twice the radius covers its rounding
    return (middles.widen(widths) if widths.any() else middles).reshape(*entries.shape)


def initial_region(model: Model, frame: Interval) -> Region:
    """The ball's axes come first, then one for each wide interval. `frame` maps the unit ball over the model's."""
    n = len(model.states)
    ball = model.ball
    round_axes = Interval.zeros(n, len(ball.rows) if ball.radius.high > 0 else 0)
    round_axes[ball.rows] = frame[:, : round_axes.shape[1]]

    box = dict(model.box)
    for name, ends in model.formulas.items():  # such a state's own coordinate picks a value between its ends
        reach = Fraction(len(ends) - 1)
        box[model.states.index(name)] = Span(-reach, reach)
    half_widths = {row: (ends.high - ends.low) / 2 for row, ends in sorted(box.items()) if ends.low < ends.high}
    sides = Interval.of([[half if i == row else 0 for row, half in half_widths.items()] for i in range(n)])
    origin = Interval.zeros(n)
    origin[list(box)] = Interval.of([(ends.low + ends.high) / 2 for ends in box.values()])
    origin[ball.rows] = enclosed(ball.center)

    formulas = Scope(model.states, model.scope.named | model.formulas).compile(model.states) if model.formulas else None
    return Region(origin, Interval.join([round_axes, sides]), tuple(range(round_axes.shape[1])), formulas)


def travel_before_start(model: Model, states: Interval, t0: Fraction) -> Array:
    """How far a solution from those states moves, followed back from the start time to the decimal t0 just before it.

    If it is too slow to leave a wider box in that time, then it stays there, and its speed there bounds the distance.
    """
    time = enclosed([Real(t0, model.horizon.first.high)])
    inputs = enclosed([Real(bounds.low, bounds.high) for bounds in model.inputs.values()])
    duration = Interval.of(model.horizon.first.high - t0)

    def travel(box: Interval) -> Array:
        return (evaluate(model.rough_field, Interval.join([box, time, inputs])[None])[0, :-1] * duration).magnitude

    allowed = np.full(len(model.states), 4 * travel(states).max())
    needed = travel(states.widen(allowed))
    return np.where(below(needed, allowed).all(), needed, np.nan)


def check_start(model: Model, start: dict[str, str]) -> Region:
    """A counterexample starts in the initial set. Returns that point. It leaves out the states that it cannot spell."""
    given = {name: decimal(text) for name, text in start.items()}
    fixed = {model.states[row]: ends.low for row, ends in model.box.items() if is_one_fraction(ends)}
    computed = {name: ends for name, ends in model.formulas.items() if len(ends) == 1}
    unused = dict.fromkeys(computed, Fraction(0))  # their formulas hide these inputs
    values = unused | fixed | given
    complete = sorted(values) == sorted(model.states) and not given.keys() & computed.keys()
    require(complete, "counterexample", "the start needs a value for each state that no formula fixes")
    point = [values[name] for name in model.states]
    in_box = all(ends.holds(point[row]) for row, ends in model.box.items())
    require(in_box and in_ball(model.ball, point), "counterexample", "the start is outside the initial set")

    states = Interval.of(point)
    if model.formulas:
        scope = Scope(model.states, model.scope.named | computed)
        for name in model.formulas.keys() - computed.keys():
            first, last = (value_at(scope, text, states) for text in model.formulas[name])
            require(first.high <= values[name] <= last.low, "counterexample", "the start is outside the initial set")
        states = evaluate(scope.compile(model.states), states[None])[0]
    return Region(states, Interval.zeros(len(point), 0), ())


def value_at(scope: Scope, text: str, states: Interval) -> Real:
    if (exact := scope.rational(text)) is not None:
        return Real(exact, exact)
    value = evaluate(scope.compile([text]), states[None])[0, 0]
    require(np.isfinite(value.magnitude), "counterexample", f"{text!r:.40} may be undefined at the start")
    return Real(Fraction(float(value.low)), Fraction(float(value.high)))


def is_one_fraction(ends: Span) -> bool:
    return ends.low == ends.high and not Real(*ends).is_decimal


def in_ball(ball: InitialBall, point: list[Fraction]) -> bool:
    """In exact arithmetic, for all values that the ball's constants may have."""
    offsets = [{point[row] - c.low, point[row] - c.high} for row, c in zip(ball.rows, ball.center, strict=True)]
    greatest = Fraction(0)
    for i, row in enumerate(ball.metric):
        for j, entry in enumerate(row):
            greatest += max(a * m * b for a in offsets[i] for m in {entry.low, entry.high} for b in offsets[j])
    return greatest <= ball.radius.low**2
