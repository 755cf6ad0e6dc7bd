"""The ball that carries the error, and the choice of its next metric."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, hypot, log

import numpy as np

from .balls import FLOOR, UNIT, Array
from .gradient import Gradient
from .stretch import stretching_factors

THINNEST = 1e-8  # each step adds this fraction of the ball's hull, which keeps the metric well conditioned


@dataclass(frozen=True)
class Ball:
    """‖metric·e‖ ≤ radius, which is e = shape·u with ‖u‖ ≤ 1."""

    metric: Array
    radius: float
    shape: Array
    hull: Array  # bounds |e|
    doubt: float  # bounds the relative error of `shape`, row by row, as the checker will know it

    @staticmethod
    def of(metric: Array, inverse: Array, radius: float) -> Ball:
        n, shape = len(metric), inverse * radius
        doubt = 4 * n**1.5 * UNIT * max(abs(metric).dot(abs(inverse)).sum(1).tolist())
        return Ball(metric, radius, shape, np.hypot.reduce(shape, 1, initial=0.0) * (1 + 1e-12 + n * doubt), doubt)

    def margin(self, onto: Array) -> float:
        """What rounding may add to the checker's ‖M·shape‖, where `onto` bounds |M|."""
        return 2 * self.doubt * len(onto) ** 0.5 * hypot(*onto.dot(self.hull).tolist())


def factor(form: Array) -> tuple[Array, Array]:
    """Triangular A and A⁻¹ with (AᵀA)⁻¹ = form, for one matrix or a stack.

    Inverting the upper factor needs no pivoting, so the variables' scales do no harm.
    """
    lower = np.linalg.cholesky(form)
    return np.linalg.inv(lower.swapaxes(-1, -2)).swapaxes(-1, -2), lower


def ball_around(columns: Array, room: Callable[[Array], float]) -> Ball:
    """A ball around columns·u for ‖u‖ ≤ 1, larger by `room` of its metric's absolute values.

    The metric is scaled to determinant 1, so that the radius is the mean semi-axis.
    """
    metric, inverse = factor(columns.dot(columns.T))
    image, size = metric.dot(columns), geometric_mean(inverse.diagonal().tolist())
    radius = max(abs(image.dot(image.T)).sum(1).tolist()) ** 0.5 + room(abs(metric))
    return Ball.of(metric * size, inverse / size, size * radius)


def geometric_mean(values: list[float]) -> float:
    return exp(sum(map(log, values)) / len(values))


def weighted_step(ball: Ball, gradient: Gradient, local: Array, care: float) -> tuple[Ball, Array]:
    """The next ball by the sum lemma, and its weights.

    The weights minimise the sum of the squared relative half-widths. Those that minimise the volume
    make the ball so thin that the next step's box blows it up.
    """
    image, n = gradient.mid.dot(ball.shape), len(local)
    widths = np.hypot.reduce(image, 1, initial=0.0)
    box = gradient.rad.dot(ball.hull) + local + THINNEST * widths
    both = np.hypot(widths, box)
    weights = np.array([hypot(*(widths / both).tolist()) + THINNEST, *(box / both).tolist()])
    roots, columns = np.sqrt(weights := weights / sum(weights.tolist())), np.zeros((n, 2 * n))
    columns[:, :n], columns.flat[n :: 2 * n + 1] = image / roots[0], box / roots[1:]
    return ball_around(columns, lambda metric: care * (1e-9 + ball.margin(metric.dot(gradient.growth)))), weights


def eigen_metric(gradient: Array) -> Array | None:
    """Definition 1 of the paper, in real block form. None if the eigenvectors are close to dependent."""
    values, vectors = np.linalg.eig(gradient)
    real = np.where(values.imag < 0, vectors.imag, vectors.real)
    return np.linalg.inv(real) if np.linalg.cond(real) < 1e5 else None


def eigen_step(ball: Ball, gradient: Gradient, local: Array, switch: float, care: float) -> tuple[Ball, float]:
    """The paper's step, δ₁ = Λδ₀ + σ, and its Λ. The metric changes when that gains the factor C_M."""
    metric, inverse = ball.metric, ball.shape / ball.radius
    optimal = eigen_metric(gradient.mid)
    if optimal is not None:
        vectors = np.linalg.inv(optimal)
        if np.linalg.norm(metric @ gradient.mid @ inverse, 2) > switch * np.linalg.norm(
            optimal @ gradient.mid @ vectors, 2
        ):
            metric, inverse = optimal, vectors
    (stretch,) = stretching_factors([ball], [gradient], [metric], care)
    sigma = float(np.linalg.norm(abs(metric) @ (local + FLOOR)))
    return Ball.of(metric, inverse, (stretch * ball.radius + sigma) * (1 + 1e-12)), stretch
