"""These two figures are reported with a valid certificate. No rule rests on them."""

import math

import numpy as np

from .. import rules
from ..arithmetic import elementary, linear
from ..arithmetic.interval import Array, Interval
from ..format.certificate import column
from ..format.steps import Steps, read_terminal
from ..problem.model import Model
from ..rules.ode.routes import Piece


def lyapunov_bound(model: Model, pieces: list[Piece]) -> float | None:
    """A bound on the finite-time Lyapunov exponent is known if every piece has one for the same span of time."""
    bound = np.max([exponent_bound(model, piece) for piece in pieces])
    return float(bound) if np.isfinite(bound) and len({piece.end for piece in pieces}) == 1 else None


def exponent_bound(model: Model, piece: Piece) -> float:
    """The result bounds the finite-time Lyapunov exponent, per unit of time; it is NaN if no bound is known.

    By 'stretch', ‖∂x(T)/∂x(t₀)‖₂ ≤ ‖A_end⁻¹‖·ΠΛ·‖A_start‖. That holds only on a single leg with a point as centre, from
    the very start time. A forced field has no one flow.
    """
    leg = piece.legs[-1]
    is_one_ball = len(piece.legs) == 1 and leg.first.shape.size == 1 and not leg.first.is_boxed
    if not is_one_ball or leg.first.time != model.horizon.first.high or model.is_forced:
        return math.nan
    first = read_terminal(leg.first, len(model.states))
    last = read_terminal(leg.last, len(model.states))
    stretches = column([segment.record for segment in leg.segments], "Lambda")
    factors = Interval(np.array([linear.norm(last.inverse), *stretches, linear.norm(first.metric)]))
    duration = Interval.of(leg.last.time - leg.first.time)
    logarithm = elementary.function_range("log", factors).sum()
    return float((logarithm * elementary.function_range("reciprocal", duration)).high)


def volumes(steps: Steps, variables: int) -> Array:
    """The result has the volumes of the ellipsoids' shadows on the variables, in ordinary floating point."""
    if steps.segments[0].form.has_box_witness:
        factors = rules.stiff.boxes.semi_axes(steps)[:, :variables]
    else:
        triangles = np.linalg.qr(steps.tube.shape.mid[:, :variables].swapaxes(1, 2), "r")
        factors = np.diagonal(triangles, axis1=1, axis2=2)
    unit_ball = variables / 2 * math.log(math.pi) - math.lgamma(variables / 2 + 1)
    return np.exp(np.log(abs(factors)).sum(1) + unit_ball)  # in logarithms, as each factor may overflow on its own
