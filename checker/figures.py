"""Two figures that are reported with a valid certificate. No rule rests on them."""

import math

import numpy as np

from .certificate import Leg, column
from .elementary import function_range
from .interval import Array, Interval
from .linear import norm
from .steps import Sets


def lyapunov_bound(leg: Leg, first: Sets, last: Sets) -> float:
    """By 'stretch', ‖∂x(T)/∂x(t₀)‖₂ ≤ ‖A_end⁻¹‖·ΠΛ·‖A_start‖. This is above the logarithm of that over T − t₀."""
    stretches = column([segment.record for segment in leg.segments], "Lambda")
    factors = Interval(np.array([norm(last.inverse), *stretches, norm(first.metric)]))
    duration = Interval.of(leg.last.time - leg.first.time)
    return float((function_range("log", factors).sum() * function_range("reciprocal", duration)).high)


def volumes(tubes: Sets, variables: int) -> Array:
    """The volumes of the ellipsoids' shadows on the variables, in ordinary floating point."""
    shadows = tubes.shape.mid[:, :variables]
    triangles = np.linalg.qr(shadows.swapaxes(1, 2), "r")
    determinants = abs(np.diagonal(triangles, axis1=1, axis2=2)).prod(1)
    unit_ball = math.pi ** (variables / 2) / math.gamma(variables / 2 + 1)
    return determinants * unit_ball
