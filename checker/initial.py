"""The rule 'initial': the first set of a route holds its part of the initial set."""

from fractions import Fraction

import numpy as np

from .basis import Shape, basis_of
from .certificate import Record, column
from .errors import require
from .interval import Interval, at_most, below, total
from .linear import sum_lemma
from .model import InitialBall, Model
from .monomials import in_terms_of
from .starts import Region, enclosed, travel_before_start
from .steps import Sets


def check_frame(ball: InitialBall, data: Record) -> Interval:
    """Each point of the ball is c + G·ξ with ‖ξ‖ ≤ 1. Returns the frame G.

    There ξᵀ(GᵀMG)ξ ≤ r², so it is enough that Gershgorin's discs of GᵀMG lie above r². That also shows G to be
    regular and M positive definite.
    """
    size = len(ball.rows)
    if size == 0:
        return Interval.zeros(0, 0)
    frame = Interval(column([data], "frame", size, size)[0])
    gram = frame.transposed @ enclosed(ball.metric) @ frame
    on_diagonal = np.eye(size, dtype=bool)
    off_diagonal = total(np.where(on_diagonal, 0, gram.magnitude))
    discs = gram[on_diagonal].widen(off_diagonal)
    squared_radius = Interval.of(ball.radius.high**2)
    require(below(squared_radius.high, discs.low).all(), "initial", "the frame does not hold the ball")
    return frame


def check_initial(model: Model, region: Region, shape: Shape, first: Sets, t0: Fraction, is_box: bool = False) -> None:
    """For each ξ of the domain, the solution from that initial state lies in the first set at the time t0."""
    basis = basis_of(shape.with_every_axis())
    states = region.polynomial(basis)
    if t0 < model.horizon.first.high:
        states[:, 0] = states[:, 0].widen(travel_before_start(model, basis.range(states), t0))
    gap = first.metric @ (states - in_terms_of(first.center, basis_of(shape), basis))
    others = np.setdiff1d(np.arange(basis.size), basis.ball_terms)
    needed = basis.range(gap).magnitude.max() if is_box else sum_lemma(gap[:, basis.ball_terms], gap[:, others])
    require(at_most(needed, first.radius), "initial", f"needs δ ≥ {needed:.12g}, certificate has {first.radius:.12g}")
