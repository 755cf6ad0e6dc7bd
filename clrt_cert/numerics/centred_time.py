"""Polynomials in σ = 2τ − 1, and the series of a tape along a path of them."""

from collections.abc import Sequence
from functools import cache
from math import comb

import numpy as np

from clrt_cert.numerics import program

from .balls import PAD, Array, midpoints, radii, to_balls
from .monomials import Basis, Shape, basis_of
from .paths import Expansion
from .series import PolynomialSeries
from .smoothing import Outputs

POINT = basis_of(Shape((), 0), ())
FOR_ARB = 1500  # operations times orders, up to which a program on balls is quicker than arrays


@cache
def to_tau(orders: int) -> Array:
    """[j, k]: the coefficient of τʲ in σᵏ."""
    return np.array([[comb(k, j) * (-1.0) ** (k - j) * 2**j for k in range(orders)] for j in range(orders)])


@cache
def to_chebyshev(orders: int) -> Array:
    """[j, k]: the coefficient of Tⱼ(σ) in σᵏ."""
    table = np.zeros((orders, orders))
    for k in range(orders):
        table[k % 2 : k + 1 : 2, k] = [comb(k, (k - j) // 2) * (2 if j else 1) / 2**k for j in range(k % 2, k + 1, 2)]
    return table


def chebyshev_range(p: Array) -> tuple[Array, Array]:
    """The middle and the radius of the range of polynomials […, power of σ, term], by Chebyshev's polynomials."""
    series = to_chebyshev(p.shape[-2]) @ p
    middle = series[..., 0, 0].copy()
    series[..., 0, 0] = 0
    return middle, abs(series).sum((-1, -2)) + PAD * abs(p).sum((-1, -2))


def chebyshev_magnitude(p: Array) -> Array:
    middle, radius = chebyshev_range(p)
    return abs(middle) + radius


def derivative_by_tau(p: Array) -> Array:
    """The derivative by τ."""
    return p[..., 1:, :] * (2.0 * np.arange(1, p.shape[-2]))[:, None]


def at_start(p: Array) -> Array:
    """The value at σ = −1."""
    return (-1.0) ** np.arange(p.shape[-2]) @ p


def in_tau(path: Expansion) -> Expansion:
    change = to_tau(path.error.shape[1])
    return Expansion(change @ path.coefficients, (path.error + PAD * abs(path.coefficients).sum(2)) @ abs(change).T)


class Series:
    """The coefficients of some outputs that are `wanted`, along a path that has fewer."""

    def __init__(self, of: Outputs, basis: Basis, known: int, wanted: Sequence[int]) -> None:
        self.wanted, self.rows, orders = list(wanted), len(of.outputs), max(wanted) + 1
        operations = len(of.tape.operations)
        self.on_arrays = self.on_balls = None
        if basis.size == 1 and operations * orders < FOR_ARB:
            self.on_balls = program.along_path(of.tape, known, [(i, k) for i in of.outputs for k in wanted])
        else:
            longest_sum = min(of.tape.inputs, operations // self.rows)
            self.on_arrays = PolynomialSeries(of.tape, operations, of.outputs, basis, orders, longest_sum, sparse=True)

    def along(self, path: Expansion) -> Expansion:
        if self.on_balls:
            found = self.on_balls(to_balls(path.coefficients, path.error + PAD * abs(path.coefficients[..., 0])))
            return Expansion(
                np.reshape(midpoints(found), (self.rows, -1, 1)), np.reshape(radii(found), (self.rows, -1))
            )
        assert self.on_arrays is not None
        error = path.error + self.on_arrays.rounding * abs(path.coefficients).sum(2)
        more = ((0, 0), (0, max(0, self.on_arrays.order - error.shape[1])))
        series = self.on_arrays.along(Expansion(np.pad(path.coefficients, (*more, (0, 0))), np.pad(error, more)))
        return Expansion(series.coefficients[:, self.wanted], series.error[:, self.wanted])


class CentredSeries:
    """Outputs along a path of that degree for all σ in [−1, 1], by Taylor's theorem around 0."""

    def __init__(self, of: Outputs, basis: Basis, degree: int, order: int) -> None:
        self.basis, self.order = basis, order
        self.lower = Series(of, basis, degree + 1, range(order))
        self.last = Series(of, POINT, degree + 1, (0, order))
        self.values = Series(of, POINT, degree + 1, (0,))
        self.beyond = np.array([[comb(k, j) * (k > j) for j in range(degree + 1)] for k in range(degree + 1)], float)

    def along(self, path: Expansion) -> Expansion:
        """The last coefficient is Lagrange's remainder. Its error is NaN where an output may be undefined."""
        lower, (mid, rad) = self.lower.along(path), path.ranges(self.basis)
        last = self.last.along(Expansion(mid[..., None], (rad + (abs(mid) + rad) @ self.beyond) * (1 + 1e-9)))
        coefficients = np.pad(lower.coefficients, ((0, 0), (0, 1), (0, 0)))
        coefficients[:, -1, 0] = last.coefficients[:, 1, 0]
        remainder = np.where(np.isfinite(last.error[:, 0]), last.error[:, 1], np.nan)
        return Expansion(coefficients, np.column_stack([lower.error, remainder]))
