"""The rules about the initial set: 'initial' and 'cover'."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .basis import Basis
from .certificate import Cell, Record, column
from .errors import require
from .interval import Interval, at_most, below, total
from .linear import sum_lemma
from .model import InitialBall, Model
from .steps import Sets
from .trees import HALVES, cube, misses, part


@dataclass(frozen=True)
class Region:
    """The states origin + axes·ξ, for ξ in the cube; on the axes `ball`, ξ is also in the unit ball."""

    origin: Interval
    axes: Interval
    ball: tuple[int, ...]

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
        return Region(origin, self.axes * Interval(box.rad), ball)


def initial_region(model: Model, data: Record) -> Region:
    """A region that holds the initial set. The ball's axes come first, then one for each wide interval."""
    n = len(model.states)
    ball = model.ball
    frame = Interval.zeros(n, len(ball.rows))
    if ball.rows:
        frame[ball.rows] = Interval(column([data], "frame", len(ball.rows), len(ball.rows))[0])
        check_frame(ball, frame[ball.rows])
    round_axes = list(range(len(ball.rows))) if ball.radius > 0 else []

    middles = {row: (ends.low + ends.high) / 2 for row, ends in model.box.items()}
    middles |= dict(zip(ball.rows, ball.center, strict=True))
    half_widths = {row: (ends.high - ends.low) / 2 for row, ends in sorted(model.box.items()) if ends.low < ends.high}
    sides = Interval.of([[half if i == row else 0 for row, half in half_widths.items()] for i in range(n)])
    origin = Interval.of([middles[row] for row in range(n)])
    return Region(origin, Interval.join([frame[:, round_axes], sides]), tuple(round_axes))


def check_frame(ball: InitialBall, frame: Interval) -> None:
    """Each point of the ball is c + G·ξ with ‖ξ‖ ≤ 1.

    There ξᵀ(GᵀMG)ξ ≤ r², so it is enough that Gershgorin's discs of GᵀMG lie above r². That also shows G to be
    regular and M positive definite.
    """
    gram = frame.transposed @ Interval.of(ball.metric) @ frame
    on_diagonal = np.eye(len(ball.rows), dtype=bool)
    off_diagonal = total(np.where(on_diagonal, 0, gram.magnitude))
    discs = gram[on_diagonal].widen(off_diagonal)
    require(below(Interval.of(ball.radius**2).high, discs.low).all(), "initial", "the frame does not hold the ball")


def check_initial(region: Region, basis: Basis, first: Sets) -> None:
    """For each ξ of the domain, the initial state origin + axes·ξ lies in the first set."""
    higher_terms = np.setdiff1d(np.arange(1, basis.size), basis.linear_terms)
    linear_gap = region.axes - basis.terms(first.center, basis.linear_terms)
    constant_gap = region.origin[:, None] - first.center[:, :1]
    gap = first.metric @ Interval.join([linear_gap, constant_gap, first.center[:, higher_terms]])
    others = np.setdiff1d(np.arange(gap.shape[1]), basis.ball)
    needed = sum_lemma(gap[:, basis.ball], gap[:, others])
    require(at_most(needed, first.radius), "initial", f"needs δ ≥ {needed:.12g}, certificate has {first.radius:.12g}")


def check_cover(pieces: list[Cell], outside: list[Cell], region: Region) -> None:
    """The cells fill the cube, and those without a piece miss the initial set."""
    require(are_leaves(pieces + outside, 0), "cover", "a piece of the initial set is missing or repeated")
    for cell in outside:
        require(misses(region.box_of(cell), region.ball), "cover", "an 'outside' cell meets the initial set")


def are_leaves(cells: list[Cell], depth: int) -> bool:
    """Whether cells that agree in their first `depth` halvings are exactly the leaves of one binary tree."""
    if any(len(cell) == depth for cell in cells):
        return len(cells) == 1
    if len({cell[depth].axis for cell in cells}) != 1:
        return False
    lower = [cell for cell in cells if cell[depth].side == 0]
    upper = [cell for cell in cells if cell[depth].side == 1]
    return are_leaves(lower, depth + 1) and are_leaves(upper, depth + 1)
