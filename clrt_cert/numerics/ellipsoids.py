"""Ellipsoids around the origin, and the sum lemma, which puts one around a Minkowski sum of others.

The *sum lemma* says: if z = Σ Gₖ·uₖ with ‖uₖ‖ ≤ 1, then for any weights αₖ > 0, z lies in the ellipsoid with the
matrix (Σ αₖ)·Σ Gₖ·Gₖᵀ/αₖ. It follows from the Cauchy–Schwarz inequality ("Lemmas" in docs/certificate.md). A summand
whose G is one column is called a *line*, and a box is a sum of lines. The weights decide which directions stay thin.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, hypot, log

import numpy as np

from .balls import UNIT, Array
from .margins import ROUND_UP_TIGHT

BOX_BITS = 24  # binary digits of a box's metric
LEAST_SIZE = 1e-75  # of a summand, as the sum lemma divides by it
REGULARISATION = 1e-10  # relative, on the diagonal of a matrix that may be singular but for rounding


@dataclass(frozen=True)
class Ellipsoid:
    """An ellipsoid holds the vectors e with ‖metric·e‖ ≤ radius. Those are the e = shape·u with ‖u‖ ≤ 1.

    A box takes the same form: its `metric` and `shape` are then diagonals, and its norm is the greatest entry.
    """

    metric: Array  # A
    radius: float  # δ
    shape: Array  # δ·A⁻¹
    hull: Array  # the half-widths of the least box around it
    inverse_error: float  # bounds the relative error of each row of `shape`, as the checker will compute it
    is_shared: bool = False  # whether other sets have the very same metric, so that a certificate stores it once

    @property
    def is_box(self) -> bool:
        """This tells whether the set is a box."""
        return self.metric.ndim == 1

    @staticmethod
    def box(half_widths: Array) -> Ellipsoid:
        """Return a box with at least those half-widths, whose metric has few digits."""
        fraction, exponent = np.frexp(1 / half_widths)
        metric = np.ldexp(np.floor(fraction * 2**BOX_BITS), exponent - BOX_BITS)
        return Ellipsoid(metric, radius=1.0, shape=1 / metric, hull=ROUND_UP_TIGHT / metric, inverse_error=0.0)

    @staticmethod
    def of(metric: Array, inverse: Array, radius: float) -> Ellipsoid:
        """Return the ellipsoid with that metric and radius, given the metric's inverse in floats."""
        n = len(metric)
        shape = inverse * radius
        condition = max(abs(metric).dot(abs(inverse)).sum(1).tolist())
        inverse_error = 4 * n**1.5 * UNIT * condition
        hull = np.hypot.reduce(shape, 1, initial=0.0) * (ROUND_UP_TIGHT + n * inverse_error)
        return Ellipsoid(metric, radius, shape, hull, inverse_error)

    def margin(self, onto: Array) -> float:
        """Bound what rounding may add to the checker's ‖M·shape‖, for a matrix M with |M| ≤ onto."""
        return 2 * self.inverse_error * len(onto) ** 0.5 * hypot(*onto.dot(self.hull).tolist())


def factor(form: Array) -> tuple[Array, Array]:
    """Return the triangular metric A with (AᵀA)⁻¹ = form, and A⁻¹. It takes one matrix or a stack of them.

    Inverting the upper Cholesky factor needs no pivoting, so very different scales of the variables do no harm.
    """
    lower = np.linalg.cholesky(form)
    return np.linalg.inv(lower.swapaxes(-1, -2)).swapaxes(-1, -2), lower


def regularised_factor(form: Array) -> tuple[Array, Array]:
    """Return the same as `factor`, for a form that may be singular to working precision."""
    return factor(form * (1 + REGULARISATION * np.eye(form.shape[-1])))


def ellipsoid_around(columns: Array, room: Callable[[Array], float] = lambda _: 0.0) -> Ellipsoid:
    """Return an ellipsoid around all columns·u with ‖u‖ ≤ 1.

    `room` gives a relative margin for its radius from the absolute values of its metric. The metric is then scaled to
    the determinant 1, so that the radius is the geometric mean of the semi-axes.
    """
    metric, inverse = factor(columns.dot(columns.T))
    image = metric.dot(columns)
    radius = max(abs(image.dot(image.T)).sum(1).tolist()) ** 0.5 + room(abs(metric))  # about 1, by Gershgorin
    size = _geometric_mean(inverse.diagonal().tolist())
    return Ellipsoid.of(metric * size, inverse / size, size * radius)


def _geometric_mean(values: list[float]) -> float:
    return exp(sum(map(log, values)) / len(values))


def summand_sizes(ball: Array, lines: Array) -> tuple[Array, Array]:
    """Return the Frobenius norm of a ball […, row, column] and the length of each of the lines […, row, line]."""
    of_ball = np.square(ball).sum((-1, -2), keepdims=True)
    of_lines = np.einsum("...ij,...ij->...j", lines, lines)[..., None, :]
    return np.sqrt(of_ball) + LEAST_SIZE, np.sqrt(of_lines) + LEAST_SIZE


def weighted_form(ball: Array, lines: Array, ball_weight: Array, line_weights: Array) -> Array:
    """Return the sum lemma's matrix for a ball plus some lines, with weights that are shaped like `summand_sizes`."""
    total = ball_weight + line_weights.sum(-1, keepdims=True)
    return total * (ball @ ball.swapaxes(-1, -2) / ball_weight + (lines / line_weights) @ lines.swapaxes(-1, -2))


def sum_radius(ball: Array, lines: Array) -> Array:
    """Bound ‖ball·u + lines·v‖ for ‖u‖ ≤ 1 and all |vₖ| ≤ 1, as the checker does when it is given no weights."""
    form = weighted_form(ball, lines, *summand_sizes(ball, lines))
    return np.sqrt(np.linalg.eigvalsh(form)[..., -1])
