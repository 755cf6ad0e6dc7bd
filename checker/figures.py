"""Two figures that are reported with a valid certificate. No rule rests on them."""

import math

import numpy as np

from .certificate import Leg, column
from .elementary import function_range
from .interval import Array, Interval
from .linear import norm
from .steps import Sets, Steps

FEW_VARIABLES = 100


def lyapunov_bound(leg: Leg, first: Sets, last: Sets) -> float:
    """By 'stretch', ‖∂x(T)/∂x(t₀)‖₂ ≤ ‖A_end⁻¹‖·ΠΛ·‖A_start‖. This is above the logarithm of that over T − t₀."""
    stretches = column([segment.record for segment in leg.segments], "Lambda")
    factors = Interval(np.array([norm(last.inverse), *stretches, norm(first.metric)]))
    duration = Interval.of(leg.last.time - leg.first.time)
    return float((function_range("log", factors).sum() * function_range("reciprocal", duration)).high)


def volumes(steps: Steps, variables: int) -> Array:
    """The volumes of the ellipsoids' shadows on the variables, in ordinary floating point."""
    if steps.segments[0].form.has_box_witness:
        records = [segment.record for segment in steps.segments]
        diagonals = column([record["tube"] for record in records], "A", steps.n)
        factors = column(records, "Delta")[:, None] / diagonals[:, :variables]
    else:
        triangles = np.linalg.qr(steps.tube.shape.mid[:, :variables].swapaxes(1, 2), "r")
        factors = np.diagonal(triangles, axis1=1, axis2=2)
    if variables > FEW_VARIABLES:  # each factor of the volume may overflow on its own
        unit_ball = variables / 2 * math.log(math.pi) - math.lgamma(variables / 2 + 1)
        return np.exp(np.log(abs(factors)).sum(1) + unit_ball)
    return abs(factors).prod(1) * (math.pi ** (variables / 2) / math.gamma(variables / 2 + 1))
