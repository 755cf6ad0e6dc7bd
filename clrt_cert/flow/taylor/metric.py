"""The choice of the next ellipsoid that carries the error."""

from math import hypot

import numpy as np

from clrt_cert.numerics.balls import FLOOR, Array
from clrt_cert.numerics.ellipsoids import Ellipsoid, ellipsoid_around

from .gradient import Gradient
from .stretch import stretching_factors

PRESENT = 0.5  # what the half-widths count for beside a gauge
THINNEST = 1e-8  # each step adds this fraction of the ball's hull, which keeps the metric well conditioned


def weighted_step(
    ball: Ellipsoid, gradient: Gradient, local: Array, gauge: Array | None, rounding_margin: float
) -> tuple[Ellipsoid, Array]:
    """The next ball by the sum lemma, and its weights.

    The weights minimise the sum of the squared relative half-widths. Those that minimise the volume
    make the ball so thin that the next step's box blows it up. A `gauge` tells which directions will matter later.
    """
    image, n = gradient.mid.dot(ball.shape), len(local)
    widths = np.hypot.reduce(image, 1, initial=0.0)
    box = gradient.rad.dot(ball.hull) + local + THINNEST * widths
    both = np.hypot(widths, box)
    weights = np.array([hypot(*(widths / both).tolist()) + THINNEST, *(box / both).tolist()])
    if gauge is not None:
        sizes = np.append(np.linalg.norm(gauge @ image), np.linalg.norm(gauge, axis=0) * box)
        weights = np.hypot(sizes / sizes.sum(), PRESENT * weights / weights.sum())
    roots, columns = np.sqrt(weights := weights / sum(weights.tolist())), np.zeros((n, 2 * n))
    columns[:, :n], columns.flat[n :: 2 * n + 1] = image / roots[0], box / roots[1:]
    return ellipsoid_around(
        columns, lambda metric: rounding_margin * (1e-9 + ball.margin(metric.dot(gradient.growth)))
    ), weights


def eigen_metric(gradient: Array) -> Array | None:
    """Definition 1 of the paper, in real block form. None if the eigenvectors are close to dependent."""
    values, vectors = np.linalg.eig(gradient)
    real = np.where(values.imag < 0, vectors.imag, vectors.real)
    return np.linalg.inv(real) if np.linalg.cond(real) < 1e5 else None


def eigen_step(
    ball: Ellipsoid, gradient: Gradient, local: Array, switch: float, rounding_margin: float
) -> tuple[Ellipsoid, float]:
    """The paper's step, δ₁ = Λδ₀ + σ, and its Λ. The metric changes when that gains the factor C_M."""
    metric, inverse = ball.metric, ball.shape / ball.radius
    optimal = eigen_metric(gradient.mid)
    if optimal is not None:
        vectors = np.linalg.inv(optimal)
        if np.linalg.norm(metric @ gradient.mid @ inverse, 2) > switch * np.linalg.norm(
            optimal @ gradient.mid @ vectors, 2
        ):
            metric, inverse = optimal, vectors
    (stretch,) = stretching_factors([ball], [gradient], [metric], rounding_margin)
    sigma = float(np.linalg.norm(abs(metric) @ (local + FLOOR)))
    return Ellipsoid.of(metric, inverse, (stretch * ball.radius + sigma) * (1 + 1e-12)), stretch
