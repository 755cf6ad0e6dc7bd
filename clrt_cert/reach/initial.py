"""The initial set as origin + axes·ξ, its division into cells, and the first set of a leg."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from clrt_cert.flow.sets import ReachSet
from clrt_cert.model.compiling import compile_formulas
from clrt_cert.model.constants import bounds_of
from clrt_cert.model.model import Model
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import FLOOR, NAN, PAD, UNIT, Array, magnitudes, midpoints, radii, to_balls
from clrt_cert.numerics.cells import Cell, cell_box
from clrt_cert.numerics.ellipsoids import Ellipsoid, ellipsoid_around, factor, sum_radius
from clrt_cert.numerics.fields import Field, Formulas
from clrt_cert.numerics.monomials import Basis, Shape, basis_of
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import chord, dials
from clrt_cert.numerics.series import PolynomialSeries
from clrt_cert.numerics.smoothing import Outputs, Smooth, smoothed


class Unstartable(Exception):
    """The set with which a leg is to begin cannot be enclosed. That of a smaller cell may be."""


@dataclass(frozen=True)
class Region:
    """formulas(origin + axes·ξ), where ξ is in the unit ball on the axes `ball` and in [−1, 1] on the others."""

    origin: Array
    axes: Array
    ball: tuple[int, ...]
    rounding: Array  # bounds the error of `origin`
    formulas: Formulas | None = None  # None for the identity
    cell: Cell = ()  # the part of the initial set that this is

    def restricted(self, cell: Cell) -> Region:
        """The part of the region in a cell. A ball's axis that is divided becomes an interval."""
        centre, half = cell_box(cell, self.axes.shape[1])
        ball = tuple(axis for axis in self.ball if half[axis] == 1)
        return replace(self, origin=self.origin + self.axes @ centre, axes=self.axes * half, ball=ball, cell=cell)

    def starts(self, points: Array) -> Array:
        """[point, state] in floats, for points ξ."""
        states = self.origin + points @ self.axes.T
        if self.formulas is None:
            return states
        with np.errstate(all="ignore"):
            found = program.values(self.formulas.tape, self.formulas.outputs, floats=True)([*states.T, 0.0])
        return np.array(np.broadcast_arrays(states[:, 0], *found)[1:]).T

    def box(self, scales: Array | float = 1.0) -> tuple[Array, Array]:
        """The middle and half-widths of a box around the states, with each axis scaled."""
        reach = abs(self.axes * scales).sum(1)
        if self.formulas is None:
            return self.origin, reach
        found = program.values(self.formulas.tape, self.formulas.outputs)([*to_balls(self.origin, reach), NAN])
        return np.array(midpoints(found)), np.array(radii(found))

    def polynomial(self, basis: Basis) -> tuple[Array, Array]:
        """The states in a basis that holds every axis, and what the formulas add to their error."""
        n = len(self.origin)
        affine = np.zeros((n, basis.size))
        affine[:, 0], affine[:, [basis.unit[axis] for axis in range(self.axes.shape[1])]] = self.origin, self.axes
        if self.formulas is None:
            return affine, np.zeros(n)
        path = Expansion(np.zeros((n + 1, 2, basis.size)), np.zeros((n + 1, 2)))
        path.coefficients[:n, 0], path.error[:n, 0] = affine, self.rounding
        found = _at_start(smoothed(self.formulas.tape, self.formulas.outputs), basis, path)
        return found.coefficients[:, 0], found.error[:, 0] * (1 + 1e-6) + PAD * abs(found.coefficients[:, 0]).sum(1)

    def misses(self, cell: Cell) -> bool:
        """Whether the cell lies wholly outside the ball."""
        centre, half = cell_box(cell, self.axes.shape[1])
        return bool(np.square(np.maximum(0, abs(centre) - half)[list(self.ball)]).sum() > 1 + 1e-9)


def _at_start(smooth: Smooth, basis: Basis, path: Expansion) -> Expansion:
    """With a chord for each kink. Each round settles those whose arguments hold only settled ones."""
    table = np.zeros((len(smooth.kinds), 4))

    def values(of: Outputs) -> Expansion:
        series = PolynomialSeries(of.tape, len(of.tape.operations), of.outputs, basis, 1)
        return series.along(path.with_constants(dials(table, basis.size)))

    for _ in range(smooth.nesting):
        mid, rad = (part[:, 0] for part in values(smooth.arguments or smooth).ranges(basis))
        table[:] = list(map(chord, mid - rad, mid + rad))
    return values(smooth)


def frame(model: Model) -> Array | None:
    """G with Gᵀ·M·G just above radius²·I, so that G maps the unit ball over the model's ball."""
    if model.ball is None:
        return None
    n = len(model.ball.center)
    metric = np.array(model.ball.metric or np.eye(n), float)
    g = factor(metric)[0].T
    room = 1 + 1e-12 + 16 * n * UNIT * (abs(g.T) @ abs(metric) @ abs(g)).sum(1).max()
    doubts = np.array([[high - low for low, high in map(bounds_of, row)] for row in model.ball.metric or []], float)
    room += (abs(g.T) @ doubts @ abs(g)).sum(1).max() if doubts.any() else 0
    return g * (room * max(float(bounds_of(model.ball.radius)[1]), FLOOR) if model.ball.radius else 1)


def initial_region(model: Model) -> Region:
    """The ball's axes come first, then one for each state with a wide interval."""
    states, g = model.states, frame(model)
    # The coordinate of a state with a formula picks a value between its ends, if it has two.
    reaches = {name: Fraction(len(formula.ends) - 1) for name, formula in model.formulas.items()}
    spans = model.box | {name: (-reach, reach) for name, reach in reaches.items()}
    box = {name: spans[name] for name in states if name in spans}
    centre = {name: (low + high) / 2 for name, (low, high) in box.items()} | (model.ball.center if model.ball else {})
    wide = [name for name, (low, high) in box.items() if low < high]
    round_axes = len(model.ball.center) if model.ball and model.ball.radius else 0
    axes = np.zeros((len(states), round_axes + len(wide)))
    if model.ball and round_axes:
        axes[[states.index(name) for name in model.ball.center], :round_axes] = g
    for column, name in enumerate(wide, round_axes):
        axes[states.index(name), column] = (box[name][1] - box[name][0]) / 2
    origin = np.array([centre[name] for name in states], float)
    doubts = np.array([high - low for low, high in (bounds_of(centre[name]) for name in states)], float)
    rounding = 4 * PAD * (abs(origin) + abs(axes).sum(1)) + doubts + FLOOR
    return Region(origin, axes, tuple(range(round_axes)), rounding, compile_formulas(model) if reaches else None)


def first_set(
    region: Region, shape: Shape, field: Field, begin: Fraction, rounding_margin: float, is_box: bool = False
) -> ReachSet:
    """The centre takes the axes that the basis has room for, and the ball or the box takes the rest."""
    basis, axes = basis_of(shape, region.ball), region.axes.shape[1]
    whole = basis if len(basis.unit) >= axes else basis_of(replace(shape, degree=max(shape.grades)), region.ball)
    states, error = region.polynomial(whole)
    error = error + _travel_before_start(field, begin, states[:, 0], abs(states[:, 1:]).sum(1) + error)
    if not error.sum() < 1e150:
        raise Unstartable
    centre, rest, rounding = (
        states[:, : basis.size].copy(),
        np.zeros_like(region.axes),
        rounding_margin * region.rounding,
    )
    for axis in whole.unit.keys() - basis.unit.keys():
        rest[:, axis] = states[:, whole.unit[axis]]
    n, in_ball = len(centre), np.isin(np.arange(rest.shape[1]), region.ball)
    if is_box:
        reach = np.linalg.norm(rest[:, in_ball], axis=1) + abs(rest[:, ~in_ball]).sum(1) + rounding + error
        return ReachSet(shape, region.ball, centre, Ellipsoid.box(reach * (1 + 1e-9 * rounding_margin)), region.cell)
    # Equal weights suit a box; a state of no width gets a sliver, which costs the others next to nothing.
    count = max(1, int(rest.any(0).sum()))
    parts = [rest[:, in_ball] * np.sqrt(count / max(1, in_ball.sum())), rest[:, ~in_ball] * np.sqrt(count)]
    sliver = np.diag(rounding * (1e3 if rest.any() else 1) + 1e-6 * abs(rest).sum(1) + error)
    ball = ellipsoid_around(np.hstack([*parts, sliver]), lambda _: 0.0)
    needed = float(sum_radius(ball.metric @ rest[:, in_ball], ball.metric @ rest[:, ~in_ball]))
    needed = needed * (1 + n * ball.doubt * rounding_margin + 1e-9 * rounding_margin) + float(
        np.linalg.norm(abs(ball.metric) @ (rounding + error))
    )
    return ReachSet(
        shape, region.ball, centre, Ellipsoid.of(ball.metric, ball.shape / ball.radius, needed), region.cell
    )


def _travel_before_start(field: Field, begin: Fraction, middle: Array, reach: Array) -> Array | float:
    """If the start time is no decimal, a leg begins just before it. This bounds how far states move in between."""
    duration = 2 * float(bounds_of(begin)[1] - begin)
    if not duration:
        return 0.0
    speeds, point = program.values(field.tape, field.outputs), np.append(middle, float(begin))

    def travel(extra: float) -> Array:
        return duration * np.array(
            magnitudes(speeds(to_balls(point, np.append(reach + extra, duration) + PAD * abs(point))))
        )

    return travel(4 * travel(0).max())
