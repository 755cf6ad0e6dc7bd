"""The initial set as origin + axes·ξ, its division into cells, and the first ball of a tube."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..model import Model
from .balls import FLOOR, PAD, UNIT, Array
from .metric import Ball, ball_around, factor
from .monomials import Basis
from .sweep import sum_radius

Path = tuple[tuple[int, int], ...]  # each entry keeps the lower (0) or upper (1) half of an axis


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

    def cell(self, path: Path) -> Region:
        """The part of the region along a path. A ball's axis that is divided becomes an interval."""
        centre, half = cell_box(path, self.axes.shape[1])
        ball = tuple(axis for axis in self.ball if half[axis] == 1)
        return Region(self.origin + self.axes @ centre, self.axes * half, ball, self.rounding)

    def misses(self, path: Path) -> bool:
        """Whether the cell lies wholly outside the ball."""
        centre, half = cell_box(path, self.axes.shape[1])
        return bool(np.square(np.maximum(0, abs(centre) - half)[list(self.ball)]).sum() > 1 + 1e-9)


def cell_box(path: Path, axes: int) -> tuple[Array, Array]:
    centre, half = np.zeros(axes), np.ones(axes)
    for axis, side in path:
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


def first_set(region: Region, basis: Basis) -> tuple[Array, Ball]:
    """The centre takes the axes that the basis has room for, and the ball takes the rest."""
    centre, rest = np.zeros((len(region.origin), basis.size)), region.axes.copy()
    centre[:, 0] = region.origin
    for axis, term in basis.unit.items():
        centre[:, term], rest[:, axis] = region.axes[:, axis], 0
    n, in_ball = len(centre), np.isin(np.arange(rest.shape[1]), region.ball)
    # Equal weights suit a box; a state of no width gets a sliver, which costs the others next to nothing.
    count = max(1, int(rest.any(0).sum()))
    parts = [rest[:, in_ball] * np.sqrt(count / max(1, in_ball.sum())), rest[:, ~in_ball] * np.sqrt(count)]
    sliver = np.diag(region.rounding * (1e3 if rest.any() else 1) + 1e-6 * abs(rest).sum(1))
    ball = ball_around(np.hstack([*parts, sliver]), lambda _: 0.0)
    needed = float(sum_radius(ball.metric @ rest[:, in_ball], ball.metric @ rest[:, ~in_ball]))
    needed = needed * (1 + n * ball.doubt + 1e-9) + float(np.linalg.norm(abs(ball.metric) @ region.rounding))
    return centre, Ball.of(ball.metric, ball.shape / ball.radius, needed)
