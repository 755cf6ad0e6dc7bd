"""This gives the initial set as a function of ξ, and one point of it."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from .. import rules
from ..arithmetic import monomials, series, trees
from ..arithmetic.basis import Basis
from ..arithmetic.interval import Interval
from ..arithmetic.tape import Tape
from ..errors import require
from ..format.certificate import Cell
from .expression import decimal
from .model import InitialBall, Model

INCOMPLETE_START = "the start needs a value for each state that no formula fixes"


@dataclass(frozen=True)
class Region:
    """A region holds the states formulas(origin + axes·ξ), for ξ in the cube.

    On the axes `ball`, ξ is in the unit ball.
    """

    origin: Interval
    axes: Interval
    ball: tuple[int, ...]
    formulas: Tape | None = None  # None for the identity

    @property
    def dimension(self) -> int:
        """This is the number of axes of ξ."""
        return self.axes.shape[1]

    def box_of(self, cell: Cell) -> Interval:
        """The result has the values of ξ that the cell's halvings leave."""
        box = trees.cube(self.dimension)
        for halving in cell:
            box = trees.part(box, halving.axis, trees.HALVES[halving.side])
        return box

    def restricted(self, cell: Cell) -> "Region":
        """The result is the cell, with ξ rescaled to the whole cube.

        An axis of the ball that was halved is now an interval.
        """
        box = self.box_of(cell)
        origin = self.origin + (self.axes * Interval(box.mid)).sum()
        ball = tuple(axis for axis in self.ball if box.rad[axis] == 1)
        return replace(self, origin=origin, axes=self.axes * Interval(box.rad), ball=ball)

    def polynomial(self, basis: Basis) -> Interval:
        """The result has the states, in a basis that holds every axis."""
        affine = monomials.constant_polynomial(self.origin, basis.size)
        affine[:, basis.linear_terms[: self.dimension]] = self.axes
        return affine if self.formulas is None else series.along(self.formulas, basis, affine[None, :, None])[0, :, 0]


def enclosed(reals: Any) -> Interval:
    """The result is an interval around a Real, or around each in nested lists of them."""
    entries = np.array(reals, dtype=object)
    middles = Interval.of([(real.low + real.high) / 2 for real in entries.flat])
    widths = np.array([real.high - real.low for real in entries.flat], float)  # twice the radius covers its rounding
    return (middles.widen(widths) if widths.any() else middles).reshape(*entries.shape)


def initial_region(model: Model, frame: Interval) -> Region:
    """The result holds the initial set.

    The ball's axes come first, then one for each wide interval. `frame` maps the unit ball over the model's.
    """
    n = len(model.states)
    ball = model.ball
    round_axes = Interval.zeros(n, len(ball.rows) if ball.radius.high > 0 else 0)
    round_axes[ball.rows] = frame[:, : round_axes.shape[1]]

    box = model.box | rules.formulas.starts.coordinate_ranges(model) if model.formulas else model.box
    half_widths = {row: (ends.high - ends.low) / 2 for row, ends in sorted(box.items()) if ends.low < ends.high}
    sides = Interval.of([[half if i == row else 0 for row, half in half_widths.items()] for i in range(n)])
    origin = Interval.zeros(n)
    origin[list(box)] = Interval.of([(ends.low + ends.high) / 2 for ends in box.values()])
    origin[ball.rows] = enclosed(ball.center)

    formulas = rules.formulas.starts.initial_tape(model) if model.formulas else None
    return Region(origin, Interval.join([round_axes, sides]), tuple(range(round_axes.shape[1])), formulas)


def check_start(model: Model, start: dict[str, str]) -> Region:
    """A counterexample starts in the initial set, and the result is that point.

    The start may leave out the states that no decimal can spell.
    """
    values = {name: decimal(text) for name, text in start.items()}
    # Format 1 has only decimals, so there a start must name every state.
    if model.formulas or (model.version > 1 and len(values) < len(model.states)):
        values = rules.formulas.starts.with_missing_states(model, values)
    require(sorted(values) == sorted(model.states), "counterexample", INCOMPLETE_START)
    point = [values[name] for name in model.states]
    in_box = all(ends.holds(point[row]) for row, ends in model.box.items())
    require(in_box and in_ball(model.ball, point), "counterexample", "the start is outside the initial set")
    states = Interval.of(point)
    if model.formulas:
        states = rules.formulas.starts.complete_start(model, values, states)
    return Region(states, Interval.zeros(len(point), 0), ())


def in_ball(ball: InitialBall, point: list[Fraction]) -> bool:
    """This tells in exact arithmetic whether the point is in the ball, for all values that its constants may have."""
    offsets = [{point[row] - c.low, point[row] - c.high} for row, c in zip(ball.rows, ball.center, strict=True)]
    greatest = Fraction(0)
    for i, row in enumerate(ball.metric):
        for j, entry in enumerate(row):
            greatest += max(a * m * b for a in offsets[i] for m in {entry.low, entry.high} for b in offsets[j])
    return greatest <= ball.radius.low**2
