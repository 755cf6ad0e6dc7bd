"""Polynomials in the centred time σ = 2τ − 1 of a stiff step, and the series of a tape along a path of them.

A stiff step is long, so its polynomials have a high degree. In powers of τ their coefficients would be huge and cancel.
In σ, which runs over [−1, 1], they stay small, and Chebyshev's polynomials then give nearly the exact range.
Unless it is said otherwise, an array of polynomials here is […, power of σ, term].
"""

from collections.abc import Sequence
from functools import cache
from math import comb

import numpy as np

from . import program
from .balls import PAD, Array, midpoints, radii
from .heuristics import HEURISTICS
from .margins import ROUND_UP
from .monomials import POINT, Basis
from .paths import Expansion
from .series import PolynomialSeries
from .subexpressions import TapeOutputs


@cache
def _to_tau(orders: int) -> Array:
    """Entry [j, k] is the coefficient of τʲ in σᵏ."""
    return np.array([[comb(k, j) * (-1.0) ** (k - j) * 2**j for k in range(orders)] for j in range(orders)])


@cache
def _to_chebyshev(orders: int) -> Array:
    """Entry [j, k] is the coefficient of Tⱼ(σ) in σᵏ."""
    table = np.zeros((orders, orders))
    for k in range(orders):
        for j in range(k % 2, k + 1, 2):
            table[j, k] = comb(k, (k - j) // 2) * (2 if j else 1) / 2**k
    return table


def chebyshev_range(p: Array) -> tuple[Array, Array]:
    """Return the midpoint and the radius of each polynomial's range over σ and ξ, by its Chebyshev coefficients."""
    series = _to_chebyshev(p.shape[-2]) @ p
    mid = series[..., 0, 0].copy()
    series[..., 0, 0] = 0
    return mid, abs(series).sum((-1, -2)) + PAD * abs(p).sum((-1, -2))


def chebyshev_magnitude(p: Array) -> Array:
    """Bound the size of each polynomial over σ and ξ."""
    return (abs(_to_chebyshev(p.shape[-2]) @ p) + PAD * abs(p)).sum((-1, -2))


def derivative_by_tau(p: Array) -> Array:
    """Return the derivatives by τ, which are twice those by σ."""
    return p[..., 1:, :] * (2.0 * np.arange(1, p.shape[-2]))[:, None]


def at_start(p: Array) -> Array:
    """Return the values […, term] at σ = −1."""
    return (-1.0) ** np.arange(p.shape[-2]) @ p


def in_tau(path: Expansion) -> Expansion:
    """Rewrite an expansion in σ in powers of τ."""
    change = _to_tau(path.error.shape[1])
    return Expansion(change @ path.coefficients, (path.error + PAD * abs(path.coefficients).sum(2)) @ abs(change).T)


class SelectedCoefficients:
    """This computes the `wanted` Taylor coefficients of some outputs, along a path that has `known` coefficients."""

    def __init__(self, of: TapeOutputs, basis: Basis, known: int, wanted: Sequence[int]) -> None:
        self._wanted = list(wanted)
        self._rows = len(of.outputs)
        orders = max(wanted) + 1
        operations = len(of.tape.operations)
        self._engine: program.Program | PolynomialSeries
        if basis.size == 1 and operations * orders < HEURISTICS.balls_up_to:
            self._engine = program.along_path(of.tape, known, [(output, k) for output in of.outputs for k in wanted])
        else:
            longest_sum = min(of.tape.inputs, operations // self._rows)
            self._engine = PolynomialSeries(of.tape, None, of.outputs, basis, orders, sums=longest_sum, sparse=True)

    def along(self, path: Expansion) -> Expansion:
        """Return the coefficients as [output, position among those wanted, term]."""
        if isinstance(self._engine, program.Program):
            balls = self._engine.on_intervals(path.coefficients, path.error + PAD * abs(path.coefficients[..., 0]))
            mid = np.reshape(midpoints(balls), (self._rows, -1, 1))
            return Expansion(mid, np.reshape(radii(balls), (self._rows, -1)))
        error = path.error + self._engine.rounding * abs(path.coefficients).sum(2)
        series = self._engine.along(Expansion(path.coefficients, error).with_orders(self._engine.order))
        return Expansion(series.coefficients[:, self._wanted], series.error[:, self._wanted])


class CentredSeries:
    """This encloses outputs along a path of that degree for all σ in [−1, 1], by Taylor's theorem around σ = 0."""

    def __init__(self, of: TapeOutputs, basis: Basis, degree: int, order: int) -> None:
        self.values = SelectedCoefficients(of, POINT, degree + 1, wanted=[0])  # on intervals, for any other use
        self._basis = basis
        self._lower = SelectedCoefficients(of, basis, degree + 1, wanted=range(order))
        self._value_and_remainder = SelectedCoefficients(of, POINT, degree + 1, wanted=[0, order])
        # Around any σ, coefficient j of the path differs from that around 0 by at most C(k, j)·|Pₖ| for each k > j.
        binomials = np.array([[comb(k, j) for j in range(degree + 1)] for k in range(degree + 1)], float)
        self._shift = np.tril(binomials, -1)

    def along(self, path: Expansion) -> Expansion:
        """The last coefficient is Lagrange's remainder. Its error is NaN where an output may be undefined."""
        lower = self._lower.along(path)
        mid, rad = path.ranges(self._basis)
        around_any_time = Expansion(mid[..., None], (rad + (abs(mid) + rad) @ self._shift) * ROUND_UP)
        last = self._value_and_remainder.along(around_any_time)
        value_error, remainder_error = last.error.T
        whole = lower.with_orders(lower.error.shape[1] + 1)
        whole.coefficients[:, -1, 0] = last.coefficients[:, 1, 0]
        whole.error[:, -1] = np.where(np.isfinite(value_error), remainder_error, np.nan)
        return whole
