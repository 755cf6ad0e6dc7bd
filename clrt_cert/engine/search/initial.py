"""The initial set as origin + axes·ξ, its division into cells, and the first set of a leg."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...model import Model
from ..arithmetic.balls import FLOOR, PAD, UNIT, Array
from ..arithmetic.ellipsoids import Ellipsoid, ellipsoid_around, factor, sum_radius
from ..arithmetic.monomials import Shape, basis_of
from ..stepping.sets import StateSet
from ..witnesses.records import Cell


@dataclass(frozen=True)
class Region:
    """origin + axes·ξ, where ξ is in the unit ball on the axes `ball` and in [−1, 1] on the others."""

    origin: Array
    axes: Array
    ball: tuple[int, ...]
    rounding: Array  # bounds the error of `origin`

    @staticmethod
    def point(values: list[Fraction]) -> Region:
        origin = np.array(values, float)
        return Region(origin, np.zeros((len(origin), 0)), (), PAD * abs(origin) + FLOOR)

    def restricted(self, cell: Cell) -> Region:
        """The part of the region in a cell. A ball's axis that is divided becomes an interval."""
        centre, half = cell_box(cell, self.axes.shape[1])
        ball = tuple(axis for axis in self.ball if half[axis] == 1)
        return Region(self.origin + self.axes @ centre, self.axes * half, ball, self.rounding)

    def misses(self, cell: Cell) -> bool:
        """Whether the cell lies wholly outside the ball."""
        centre, half = cell_box(cell, self.axes.shape[1])
        return bool(np.square(np.maximum(0, abs(centre) - half)[list(self.ball)]).sum() > 1 + 1e-9)


def cell_box(cell: Cell, axes: int) -> tuple[Array, Array]:
    centre, half = np.zeros(axes), np.ones(axes)
    for axis, side in cell:
        half[axis] /= 2
        centre[axis] += half[axis] if side else -half[axis]
    return centre, half


def frame(model: Model) -> Array | None:
    """G with Gᵀ·M·G just above radius²·I, so that G maps the unit ball over the model's ball."""
    if model.ball is None:
        return None
    n = len(model.ball.center)
    metric = np.array(model.ball.metric or np.eye(n), float)
    g = factor(metric)[0].T
    room = 1 + 1e-12 + 16 * n * UNIT * (abs(g.T) @ abs(metric) @ abs(g)).sum(1).max()
    return g * (room * max(float(model.ball.radius), FLOOR) if model.ball.radius else 1)


def initial_region(model: Model) -> Region:
    """The ball's axes come first, then one for each state with a wide interval."""
    states, box, g = model.states, model.box, frame(model)
    centre = {name: (low + high) / 2 for name, (low, high) in box.items()} | (model.ball.center if model.ball else {})
    wide = [name for name, (low, high) in box.items() if low < high]
    round_axes = len(model.ball.center) if model.ball and model.ball.radius else 0
    axes = np.zeros((len(states), round_axes + len(wide)))
    if model.ball and round_axes:
        axes[[states.index(name) for name in model.ball.center], :round_axes] = g
    for column, name in enumerate(wide, round_axes):
        axes[states.index(name), column] = (box[name][1] - box[name][0]) / 2
    origin = np.array([centre[name] for name in states], float)
    return Region(origin, axes, tuple(range(round_axes)), 4 * PAD * (abs(origin) + abs(axes).sum(1)) + FLOOR)


def first_set(region: Region, shape: Shape, care: float) -> StateSet:
    """The centre takes the axes that the basis has room for, and the ball takes the rest."""
    basis, rounding = basis_of(shape, region.ball), care * region.rounding
    centre, rest = np.zeros((len(region.origin), basis.size)), region.axes.copy()
    centre[:, 0] = region.origin
    for axis, term in basis.unit.items():
        centre[:, term], rest[:, axis] = region.axes[:, axis], 0
    n, in_ball = len(centre), np.isin(np.arange(rest.shape[1]), region.ball)
    # Equal weights suit a box; a state of no width gets a sliver, which costs the others next to nothing.
    count = max(1, int(rest.any(0).sum()))
    parts = [rest[:, in_ball] * np.sqrt(count / max(1, in_ball.sum())), rest[:, ~in_ball] * np.sqrt(count)]
    sliver = np.diag(rounding * (1e3 if rest.any() else 1) + 1e-6 * abs(rest).sum(1))
    ball = ellipsoid_around(np.hstack([*parts, sliver]), lambda _: 0.0)
    needed = float(sum_radius(ball.metric @ rest[:, in_ball], ball.metric @ rest[:, ~in_ball]))
    needed = needed * (1 + n * ball.doubt * care + 1e-9 * care) + float(np.linalg.norm(abs(ball.metric) @ rounding))
    return StateSet(shape, region.ball, centre, Ellipsoid.of(ball.metric, ball.shape / ball.radius, needed))
