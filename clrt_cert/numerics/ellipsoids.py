"""Ellipsoids around the origin, and the sum lemma, which puts one around a sum of others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, hypot, log

import numpy as np

from .balls import UNIT, Array


@dataclass(frozen=True)
class Ellipsoid:
    """‖metric·e‖ ≤ radius, which is e = shape·u with ‖u‖ ≤ 1.

    A box takes the same form: its `metric` and `shape` are diagonals, and its norm is the greatest entry.
    """

    metric: Array
    radius: float
    shape: Array
    hull: Array  # bounds |e|
    inverse_error: float  # bounds the relative error of `shape`, row by row, as the checker will know it
    is_shared: bool = False  # whether other sets have the very same metric

    @property
    def doubt(self) -> float:
        """This is another name for `inverse_error`."""
        return self.inverse_error

    @property
    def is_box(self) -> bool:
        return self.metric.ndim == 1

    @staticmethod
    def box(half_widths: Array) -> Ellipsoid:
        """With few digits."""
        fraction, exponent = np.frexp(1 / half_widths)
        metric = np.ldexp(np.floor(fraction * 2**24), exponent - 24)
        return Ellipsoid(metric, 1.0, 1 / metric, (1 + 1e-12) / metric, 0.0)

    @staticmethod
    def of(metric: Array, inverse: Array, radius: float) -> Ellipsoid:
        n, shape = len(metric), inverse * radius
        inverse_error = 4 * n**1.5 * UNIT * max(abs(metric).dot(abs(inverse)).sum(1).tolist())
        return Ellipsoid(
            metric,
            radius,
            shape,
            np.hypot.reduce(shape, 1, initial=0.0) * (1 + 1e-12 + n * inverse_error),
            inverse_error,
        )

    def margin(self, onto: Array) -> float:
        """What rounding may add to the checker's ‖M·shape‖, where `onto` bounds |M|."""
        return 2 * self.inverse_error * len(onto) ** 0.5 * hypot(*onto.dot(self.hull).tolist())


def factor(form: Array) -> tuple[Array, Array]:
    """Triangular A and A⁻¹ with (AᵀA)⁻¹ = form, for one matrix or a stack.

    Inverting the upper factor needs no pivoting, so the variables' scales do no harm.
    """
    lower = np.linalg.cholesky(form)
    return np.linalg.inv(lower.swapaxes(-1, -2)).swapaxes(-1, -2), lower


def ellipsoid_around(columns: Array, room: Callable[[Array], float] = lambda _: 0.0) -> Ellipsoid:
    """An ellipsoid around columns·u for ‖u‖ ≤ 1, larger by `room` of its metric's absolute values.

    The metric is scaled to determinant 1, so that the radius is the mean semi-axis.
    """
    metric, inverse = factor(columns.dot(columns.T))
    image, size = metric.dot(columns), geometric_mean(inverse.diagonal().tolist())
    radius = max(abs(image.dot(image.T)).sum(1).tolist()) ** 0.5 + room(abs(metric))
    return Ellipsoid.of(metric * size, inverse / size, size * radius)


def geometric_mean(values: list[float]) -> float:
    return exp(sum(map(log, values)) / len(values))


def weighted_form(ball: Array, lines: Array, sizes: tuple[Array, Array]) -> Array:
    """The sum lemma's matrix Σ GGᵀ/α, with each weight α in proportion to the size given for its part."""
    total = sizes[0] + sizes[1].sum(-1, keepdims=True)
    return total * (ball @ ball.swapaxes(-1, -2) / sizes[0] + (lines / sizes[1]) @ lines.swapaxes(-1, -2))


def part_sizes(ball: Array, lines: Array) -> tuple[Array, Array]:
    squares = np.square(ball).sum((-1, -2), keepdims=True), np.einsum("...ij,...ij->...j", lines, lines)[..., None, :]
    return np.sqrt(squares[0]) + 1e-75, np.sqrt(squares[1]) + 1e-75


def sum_radius(ball: Array, lines: Array) -> Array:
    """The checker's bound on ‖B·u + Σ lₖvₖ‖ for ‖u‖ ≤ 1 and |vₖ| ≤ 1."""
    return np.sqrt(np.linalg.eigvalsh(weighted_form(ball, lines, part_sizes(ball, lines)))[..., -1])
