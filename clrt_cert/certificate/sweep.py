"""The witnesses `sweep` and `box`: an ellipsoid around everything that a step passes through.

No monomial in ξ and the centred time σ exceeds 1 in size. So a step's path lies in a zonotope with one line for each of
its terms, and the sum lemma (`numerics/ellipsoids.py`) puts an ellipsoid around that.
"""

import numpy as np

from clrt_cert.numerics.balls import UNIT, Array
from clrt_cert.numerics.ellipsoids import regularised_factor, sum_radius, summand_sizes, weighted_form
from clrt_cert.numerics.margins import ROUND_UP, ROUND_UP_LOOSE
from clrt_cert.numerics.monomials import Terms

from .heuristics import HEURISTICS
from .records import Envelope

DIAGONAL_BITS = 8  # binary digits of a diagonal metric
ROUNDINGS_OF_METRIC = 64  # multiples of n²·UNIT, times the metric's condition, that the checker may lose


def sweep_envelopes(paths: Array, error: Array, terms: Terms, rounding_margin: float) -> list[Envelope]:
    """Return an ellipsoid around each of the paths [step, state, term in ξ and σ], which are known to within ±error.

    The weights of least volume are in proportion to the summands' sizes in the resulting metric, so they are iterated.
    """
    n = paths.shape[1]
    time_powers = terms.exponents[:, -1]
    is_boxed = (terms.order - time_powers > 1) & (time_powers > 0)  # the many small terms with σ, nonlinear in ξ
    is_line = ~is_boxed
    is_line[[0, *terms.ball_terms]] = False
    box = (error + abs(paths) @ is_boxed.astype(float)) * ROUND_UP
    ball = paths[..., terms.ball_terms]
    lines = np.concatenate([paths[..., is_line], box[..., None] * np.eye(n)], -1)

    metric = np.eye(n) / (abs(ball).sum(-1) + abs(lines).sum(-1))[..., None]
    for _ in range(HEURISTICS.sweep_rounds):
        metric, inverse = regularised_factor(weighted_form(ball, lines, *summand_sizes(metric @ ball, metric @ lines)))
    condition = (abs(metric) @ abs(inverse)).sum(2).max(1)
    round_up = 1 + rounding_margin * (1e-6 + ROUNDINGS_OF_METRIC * n * n * UNIT * condition)
    mean_axis = np.exp(np.log(inverse.diagonal(0, 1, 2)).mean(1))
    metric = metric * mean_axis[:, None, None]  # this gives it the determinant 1
    radii = sum_radius(metric @ ball, metric @ lines) * round_up
    return list(map(Envelope, paths[..., 0].copy(), metric, radii))


def box_envelopes(mid: Array, rad: Array) -> list[Envelope]:
    """Return an ellipsoid through the corners of each box [step, state], with a diagonal metric that has few digits."""
    fraction, exponent = np.frexp(1 / rad)
    metric = np.ldexp(np.rint(fraction * 2**DIAGONAL_BITS), exponent - DIAGONAL_BITS)
    radii = np.linalg.norm(metric * (rad + 4 * UNIT * abs(mid)), axis=1) * ROUND_UP_LOOSE
    return list(map(Envelope, mid, metric, radii))
