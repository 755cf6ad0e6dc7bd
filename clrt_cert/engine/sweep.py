"""The `sweep` witness: an ellipsoid around everything that a step passes through, by the sum lemma."""

from fractions import Fraction
from functools import lru_cache
from math import comb

import numpy as np

from .balls import UNIT, Array
from .monomials import Terms


@lru_cache(maxsize=32)
def recentring(order: int, first: Fraction = Fraction(0), last: Fraction = Fraction(1)) -> Array:
    """Takes coefficients in τ to those in σ ∈ [−1, 1], which runs from τ = first to τ = last."""
    middle, half = float(first + last) / 2, float(last - first) / 2
    powers = range(order + 1)
    return np.array([[comb(k, j) * middle ** max(0, k - j) * half**j for k in powers] for j in powers])


def _weighted(ball: Array, lines: Array, sizes: tuple[Array, Array]) -> Array:
    """The sum lemma's matrix Σ GGᵀ/α, with each weight α in proportion to the size given for its part."""
    total = sizes[0] + sizes[1].sum(-1, keepdims=True)
    return total * (ball @ ball.swapaxes(-1, -2) / sizes[0] + (lines / sizes[1]) @ lines.swapaxes(-1, -2))


def _sizes(ball: Array, lines: Array) -> tuple[Array, Array]:
    squares = np.square(ball).sum((-1, -2), keepdims=True), np.einsum("...ij,...ij->...j", lines, lines)[..., None, :]
    return np.sqrt(squares[0]) + 1e-75, np.sqrt(squares[1]) + 1e-75


def sum_radius(ball: Array, lines: Array) -> Array:
    """The checker's bound on ‖B·u + Σ lₖvₖ‖ for ‖u‖ ≤ 1 and |vₖ| ≤ 1."""
    return np.sqrt(np.linalg.eigvalsh(_weighted(ball, lines, _sizes(ball, lines)))[..., -1])


def sweep_ellipsoids(motion: Array, error: Array, terms: Terms, care: float) -> tuple[Array, Array, Array]:
    """Centres, metrics and radii around polynomials [segment, state, term] in (ξ, σ), each ± error.

    The weights of least volume are those in proportion to the parts' sizes in the resulting metric,
    which a few rounds of substitution find.
    """
    from .metric import factor

    n, in_time = motion.shape[1], terms.exponents[:, -1]
    mixed = (terms.order - in_time > 1) & (in_time > 0)
    single = ~mixed
    single[[0, *terms.ball_terms]] = False
    box = (error + abs(motion) @ mixed.astype(float)) * (1 + 1e-9)
    ball = motion[..., terms.ball_terms]
    lines = np.concatenate([motion[..., single], box[..., None] * np.eye(n)], -1)
    metric = np.eye(n) / (abs(ball).sum(-1) + abs(lines).sum(-1))[..., None]
    for _ in range(5):
        form = _weighted(ball, lines, _sizes(metric @ ball, metric @ lines))
        metric, inverse = factor(form * (1 + 1e-10 * np.eye(n)))
    size = np.exp(np.log(inverse.diagonal(0, 1, 2)).mean(1))
    room = 1 + care * (1e-6 + 64 * n * n * UNIT * (abs(metric) @ abs(inverse)).sum(2).max(1))
    metric = metric * size[:, None, None]
    return motion[..., 0], metric, sum_radius(metric @ ball, metric @ lines) * room
