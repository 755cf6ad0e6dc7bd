"""The witnesses `sweep` and `box`: an ellipsoid around everything that a step passes through."""

import numpy as np

from clrt_cert.numerics.balls import UNIT, Array
from clrt_cert.numerics.ellipsoids import factor, part_sizes, sum_radius, weighted_form
from clrt_cert.numerics.monomials import Terms


def sweep_ellipsoids(motion: Array, error: Array, terms: Terms, rounding_margin: float) -> tuple[Array, Array, Array]:
    """Centres, metrics and radii around polynomials [segment, state, term] in (ξ, σ), each ± error.

    The weights of least volume are those in proportion to the parts' sizes in the resulting metric,
    which a few rounds of substitution find.
    """
    n, in_time = motion.shape[1], terms.exponents[:, -1]
    mixed = (terms.order - in_time > 1) & (in_time > 0)
    single = ~mixed
    single[[0, *terms.ball_terms]] = False
    box = (error + abs(motion) @ mixed.astype(float)) * (1 + 1e-9)
    ball = motion[..., terms.ball_terms]
    lines = np.concatenate([motion[..., single], box[..., None] * np.eye(n)], -1)
    metric = np.eye(n) / (abs(ball).sum(-1) + abs(lines).sum(-1))[..., None]
    for _ in range(5):
        form = weighted_form(ball, lines, part_sizes(metric @ ball, metric @ lines))
        metric, inverse = factor(form * (1 + 1e-10 * np.eye(n)))
    size = np.exp(np.log(inverse.diagonal(0, 1, 2)).mean(1))
    room = 1 + rounding_margin * (1e-6 + 64 * n * n * UNIT * (abs(metric) @ abs(inverse)).sum(2).max(1))
    metric = metric * size[:, None, None]
    return motion[..., 0].copy(), metric, sum_radius(metric @ ball, metric @ lines) * room


def box_ellipsoids(mid: Array, rad: Array) -> tuple[Array, Array, Array]:
    """The same with diagonal metrics, through the corners of boxes [segment, state]. They have few digits."""
    fraction, exponent = np.frexp(1 / rad)
    metric = np.ldexp(np.rint(fraction * 2**8), exponent - 8)
    return mid, metric, np.linalg.norm(metric * (rad + 4 * UNIT * abs(mid)), axis=1) * (1 + 1e-6)
