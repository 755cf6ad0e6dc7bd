"""A `Region` is the initial set, or a cell of it, as the image of a unit box and ball with coordinates ξ."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import FLOOR, NAN, PAD, UNIT, Array, midpoints, radii, to_balls
from clrt_cert.numerics.cells import Cell, cell_box
from clrt_cert.numerics.ellipsoids import factor
from clrt_cert.numerics.fields import Formulas
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import chord, relaxation_constants
from clrt_cert.numerics.series import PolynomialSeries
from clrt_cert.numerics.smoothing import Smooth, smoothed
from clrt_cert.numerics.subexpressions import TapeOutputs

from .compiling import compile_formulas
from .constants import bounds_of
from .model import Model

# These relative margins cover rounding, ours and the checker's.
FORMULA_MARGIN = 1e-6  # on the error of an initial formula
OUTSIDE_MARGIN = 1e-9  # on the distance at which a cell misses the ball
INSIDE_MARGIN = 1e-7  # on the radius within which a sample is in the ball
FRAME_MARGIN = 1e-12  # on the radius of the ball


@dataclass(frozen=True)
class Region:
    """This is the set formulas(origin + axes·ξ). ξ is in the unit ball on the axes `ball`, and else in [−1, 1]."""

    origin: Array
    axes: Array
    ball: tuple[int, ...]
    rounding: Array  # bounds the error of `origin`
    formulas: Formulas | None = None  # None for the identity
    cell: Cell = ()  # the part of the initial set that this is

    def restricted(self, cell: Cell) -> Region:
        """Return the part of the region in a cell. A ball's axis that is divided becomes an interval."""
        centre, half = cell_box(cell, self.axes.shape[1])
        ball = tuple(axis for axis in self.ball if half[axis] == 1)
        return replace(self, origin=self.origin + self.axes @ centre, axes=self.axes * half, ball=ball, cell=cell)

    def starts(self, points: Array) -> Array:
        """Return the states [point, state] at points ξ, in floats."""
        states = self.origin + points @ self.axes.T
        if self.formulas is None:
            return states
        with np.errstate(all="ignore"):
            found = program.values(self.formulas.tape, self.formulas.outputs, floats=True)([*states.T, 0.0])
        return np.array(np.broadcast_arrays(states[:, 0], *found)[1:]).T

    def sample(self, count: int, rng: np.random.Generator, cell: Cell = (), repeated: bool = False) -> Array:
        """Draw points ξ of a cell: its middle first, then many corners or points of its sphere, and some from inside.

        A set that is one point gives it once, unless it is to be `repeated`.
        """
        axes = self.axes.shape[1]
        centre, half = cell_box(cell, axes)
        points = rng.uniform(-1, 1, (count if axes or repeated else 1, axes))
        points[0] = 0
        extreme = slice(1, 1 + 2 * count // 3)
        directions = points[extreme][:, self.ball]
        points[extreme] = np.sign(points[extreme])
        points[extreme, self.ball] = directions / abs(directions).max(1, keepdims=True, initial=1e-300)
        points = self.clamp(centre + half * points)
        return points[(abs(points - centre) <= half).all(1)]

    def clamp(self, points: Array) -> Array:
        """Return the nearest points ξ that are in the region."""
        points = points.clip(-1, 1)
        ball = list(self.ball)
        points[:, ball] /= np.maximum(1, np.linalg.norm(points[:, ball], axis=1, keepdims=True) * (1 + INSIDE_MARGIN))
        return points

    def box(self, scales: Array | float = 1.0) -> tuple[Array, Array]:
        """Return the middle and the half-widths of a box around the states, with each axis scaled."""
        reach = abs(self.axes * scales).sum(1)
        if self.formulas is None:
            return self.origin, reach
        found = program.values(self.formulas.tape, self.formulas.outputs)([*to_balls(self.origin, reach), NAN])
        return np.array(midpoints(found)), np.array(radii(found))

    def polynomial(self, basis: Basis) -> tuple[Array, Array]:
        """Return the states' coefficients in a basis that holds every axis, and the error that the formulas add."""
        n = len(self.origin)
        affine = np.zeros((n, basis.size))
        affine[:, 0] = self.origin
        affine[:, [basis.unit[axis] for axis in range(self.axes.shape[1])]] = self.axes
        if self.formulas is None:
            return affine, np.zeros(n)
        path = Expansion(np.zeros((n + 1, 2, basis.size)), np.zeros((n + 1, 2)))
        path.coefficients[:n, 0] = affine
        path.error[:n, 0] = self.rounding
        found = _at_start(smoothed(self.formulas.tape, self.formulas.outputs), basis, path)
        coefficients = found.coefficients[:, 0]
        return coefficients, found.error[:, 0] * (1 + FORMULA_MARGIN) + PAD * abs(coefficients).sum(1)

    def misses(self, cell: Cell) -> bool:
        """Tell whether the cell lies wholly outside the ball."""
        centre, half = cell_box(cell, self.axes.shape[1])
        nearest = np.maximum(0, abs(centre) - half)[list(self.ball)]
        return bool(np.square(nearest).sum() > 1 + OUTSIDE_MARGIN)


def _at_start(smooth: Smooth, basis: Basis, path: Expansion) -> Expansion:
    """Evaluate with a chord for each kink. Each round settles the kinks whose arguments hold only settled ones."""
    table = np.zeros((len(smooth.kinds), 4))

    def values(of: TapeOutputs) -> Expansion:
        series = PolynomialSeries(of.tape, of.tape.size, of.outputs, basis, 1)
        return series.along(path.with_constants(relaxation_constants(table, basis.size)))

    for _ in range(smooth.nesting):
        middle, radius = (part[:, 0] for part in values(smooth.arguments or smooth).ranges(basis))
        table[:] = list(map(chord, middle - radius, middle + radius))
    return values(smooth)


def frame(model: Model) -> Array | None:
    """Return G with Gᵀ·M·G just above radius²·I, so that G maps the unit ball over the model's ball, if it has one."""
    if model.ball is None:
        return None
    n = len(model.ball.center)
    metric = np.array(model.ball.metric or np.eye(n), float)
    g = factor(metric)[0].T
    room = 1 + FRAME_MARGIN + 16 * n * UNIT * (abs(g.T) @ abs(metric) @ abs(g)).sum(1).max()
    uncertainty = np.array([list(map(_uncertainty, row)) for row in model.ball.metric or []], float)
    if uncertainty.any():
        room += (abs(g.T) @ uncertainty @ abs(g)).sum(1).max()
    _, radius = bounds_of(model.ball.radius)
    return g * (room * max(float(radius), FLOOR) if model.ball.radius else 1)


def initial_region(model: Model) -> Region:
    """Return the whole initial set. The ball's axes come first, then one for each state with a wide interval."""
    states = model.states
    # The coordinate of a state with a formula picks a value between its ends, if it has two.
    reaches = {name: Fraction(len(formula.ends) - 1) for name, formula in model.formulas.items()}
    spans = model.box | {name: (-reach, reach) for name, reach in reaches.items()}
    box = {name: spans[name] for name in states if name in spans}
    centre = {name: (low + high) / 2 for name, (low, high) in box.items()} | (model.ball.center if model.ball else {})
    half_widths = {name: (high - low) / 2 for name, (low, high) in box.items() if low < high}
    round_axes = len(model.ball.center) if model.ball and model.ball.radius else 0
    axes = np.zeros((len(states), round_axes + len(half_widths)))
    if model.ball and round_axes:
        axes[[states.index(name) for name in model.ball.center], :round_axes] = frame(model)
    for column, (name, half_width) in enumerate(half_widths.items(), round_axes):
        axes[states.index(name), column] = half_width
    origin = np.array([centre[name] for name in states], float)
    uncertainty = np.array([_uncertainty(centre[name]) for name in states], float)
    rounding = 4 * PAD * (abs(origin) + abs(axes).sum(1)) + uncertainty + FLOOR
    return Region(origin, axes, tuple(range(round_axes)), rounding, compile_formulas(model) if reaches else None)


def _uncertainty(constant: Fraction) -> Fraction:
    low, high = bounds_of(constant)
    return high - low
