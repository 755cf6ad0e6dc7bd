"""The ball at the end of an explicit step.

It must hold the old ball's image under the gradient of the flow, plus a box of the step's own errors. A ball that kept
its orientation would grow in each step merely because the image has turned; this is the wrapping effect. So the new
ball gets a new metric. `weighted_step` is the default way to choose that, and `eigen_step` is the paper's.
"""

from math import hypot

import numpy as np

from clrt_cert.numerics.balls import FLOOR, Array
from clrt_cert.numerics.ellipsoids import Ellipsoid, ellipsoid_around
from clrt_cert.numerics.margins import ROUND_UP_TIGHT

from .gradient import Gradient
from .heuristics import HEURISTICS
from .stretch import stretching_factors


def weighted_step(
    ball: Ellipsoid, gradient: Gradient, local_error: Array, gauge: Array | None, rounding_margin: float
) -> tuple[Ellipsoid, Array]:
    """Return the next ball by the sum lemma, and the lemma's weights: one for the image, and one for each state.

    The weights minimise the sum of the squared relative half-widths. Those that minimise the volume would make the ball
    so thin that the next step's box blows it up. A `gauge` tells which directions will matter later.
    """
    n = len(local_error)
    image = gradient.mid.dot(ball.shape)
    image_widths = np.hypot.reduce(image, 1, initial=0.0)
    box = gradient.rad.dot(ball.hull) + local_error + HEURISTICS.thinnest_ball * image_widths

    widths = np.hypot(image_widths, box)
    image_weight = hypot(*(image_widths / widths).tolist()) + HEURISTICS.thinnest_ball
    weights = np.array([image_weight, *(box / widths).tolist()])
    if gauge is not None:
        future = np.append(np.linalg.norm(gauge @ image), np.linalg.norm(gauge, axis=0) * box)
        weights = np.hypot(future / future.sum(), HEURISTICS.present_weight * weights / weights.sum())
    weights = weights / sum(weights.tolist())

    roots = np.sqrt(weights)
    columns = np.zeros((n, 2 * n))
    columns[:, :n] = image / roots[0]
    columns.flat[n :: 2 * n + 1] = box / roots[1:]  # the diagonal of the right half

    def room_for_rounding(metric: Array) -> float:
        return rounding_margin * (1e-9 + ball.margin(metric.dot(gradient.growth)))

    return ellipsoid_around(columns, room_for_rounding), weights


def eigen_metric(gradient: Array) -> Array | None:
    """Return the metric of Definition 1 in Cyranka et al. (CDC 2018): the inverse of the gradient's eigenvectors.

    A complex pair gives its real and imaginary part. The result is None if the vectors are close to dependent.
    """
    values, vectors = np.linalg.eig(gradient)
    real_vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
    return np.linalg.inv(real_vectors) if np.linalg.cond(real_vectors) < HEURISTICS.worst_eigenvectors else None


def eigen_step(
    ball: Ellipsoid, gradient: Gradient, local_error: Array, least_gain: float, rounding_margin: float
) -> tuple[Ellipsoid, float]:
    """Return the next ball by the paper's rule δ₁ = Λ·δ₀ + σ, and its stretching factor Λ.

    The metric changes only if that lowers the stretch by the factor `least_gain`, which the paper calls C_M.
    """
    metric = ball.metric
    inverse = ball.shape / ball.radius
    candidate = eigen_metric(gradient.mid)
    if candidate is not None:
        candidate_inverse = np.linalg.inv(candidate)
        stretch_if_kept = np.linalg.norm(metric @ gradient.mid @ inverse, 2)
        stretch_if_changed = np.linalg.norm(candidate @ gradient.mid @ candidate_inverse, 2)
        if stretch_if_kept > least_gain * stretch_if_changed:
            metric = candidate
            inverse = candidate_inverse
    (stretch,) = stretching_factors([ball], [gradient], [metric], rounding_margin)
    sigma = float(np.linalg.norm(abs(metric) @ (local_error + FLOOR)))
    return Ellipsoid.of(metric, inverse, (stretch * ball.radius + sigma) * ROUND_UP_TIGHT), stretch
