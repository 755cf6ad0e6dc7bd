"""The ball that carries the error, and the choice of its next metric."""

from __future__ import annotations

from dataclasses import dataclass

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
        doubt = 4 * len(metric) ** 1.5 * UNIT * float((abs(metric) @ abs(inverse)).sum(1).max())
        shape = inverse * radius
        return Ball(metric, radius, shape, np.sqrt((shape * shape).sum(1)) * (1 + 1e-12 + len(metric) * doubt), doubt)

    def margin(self, onto: Array) -> float:
        """What rounding may add to the checker's ‖onto·shape‖, where `onto` bounds the factor's absolute values."""
        spread = onto @ self.hull
        return 2 * self.doubt * len(spread) ** 0.5 * float(np.sqrt(spread @ spread))


def factor(form: Array) -> tuple[Array, Array]:
    """Triangular A and A⁻¹ with (AᵀA)⁻¹ = form, for one matrix or a stack. The variables' scales do no harm."""
    scale = np.sqrt(form.diagonal(0, -1, -2))
    lower = np.linalg.cholesky(form / scale[..., None] / scale[..., None, :])
    return np.linalg.inv(lower.swapaxes(-1, -2)).swapaxes(-1, -2) / scale[..., None, :], lower * scale[..., None]


def ball_around(columns: Array) -> Ball:
    """A ball around columns·u for ‖u‖ ≤ 1. Its metric has determinant 1, so its radius is the mean semi-axis."""
    metric, inverse = factor(columns @ columns.T)
    image = metric @ columns
    size = float(np.exp(np.log(inverse.diagonal()).mean()))
    return Ball.of(metric * size, inverse / size, size * float(abs(image @ image.T).sum(1).max()) ** 0.5)


def grown(ball: Ball, extra: float) -> Ball:
    ratio = 1 + extra / ball.radius
    return Ball(ball.metric, ball.radius * ratio, ball.shape * ratio, ball.hull * ratio, ball.doubt)


def weighted_step(ball: Ball, gradient: Gradient, local: Array, care: float) -> tuple[Ball, Array]:
    """The next ball by the sum lemma, and its weights.

    The weights minimise the sum of the squared relative half-widths. Those that minimise the volume
    make the ball so thin that the next step's box blows it up.
    """
    image = gradient.mid @ ball.shape
    squares = (image * image).sum(1)
    box = gradient.rad @ ball.hull + local + THINNEST * np.sqrt(squares)
    both = squares + box * box
    weights = np.concatenate(([np.sqrt((squares / both).sum()) + THINNEST], box / np.sqrt(both)))
    weights /= weights.sum()
    roots = np.sqrt(weights)
    result = ball_around(np.concatenate((image / roots[0], np.diag(box / roots[1:])), 1))
    return grown(result, care * (1e-9 * result.radius + ball.margin(abs(result.metric) @ gradient.growth))), weights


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
