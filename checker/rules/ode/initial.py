"""The rule 'initial': the first set of a route holds its part of the initial set."""

import numpy as np

from ... import rules
from ...arithmetic import linear, monomials
from ...arithmetic.basis import basis_of
from ...arithmetic.interval import Interval, at_most, below, total
from ...errors import require
from ...format.certificate import Record, Terminal, column
from ...format.steps import read_terminal
from ...problem.model import InitialBall, Model
from ...problem.starts import Region, enclosed


def check_frame(ball: InitialBall, data: Record) -> Interval:
    """Each point of the ball is c + G·ξ with ‖ξ‖ ≤ 1. The result is the frame G.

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


def check_initial(model: Model, region: Region, start: Terminal) -> None:
    """For each ξ of the domain, the solution from that initial state lies in the first set of a leg, at its time."""
    first = read_terminal(start, len(model.states))
    basis = basis_of(start.shape.with_every_axis())
    states = region.polynomial(basis)
    if start.time < model.horizon.first.high:
        travel = rules.formulas.starts.travel_before_start(model, basis.range(states), start.time)
        states[:, 0] = states[:, 0].widen(travel)
    gap = first.metric @ (states - monomials.in_terms_of(first.center, basis_of(start.shape), basis))
    others = np.setdiff1d(np.arange(basis.size), basis.ball_terms)
    is_box = start.is_boxed
    needed = basis.range(gap).magnitude.max() if is_box else linear.sum_lemma(gap[:, basis.ball_terms], gap[:, others])
    require(at_most(needed, first.radius), "initial", f"needs δ ≥ {needed:.12g}, certificate has {first.radius:.12g}")
