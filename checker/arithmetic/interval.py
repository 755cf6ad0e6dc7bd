"""These are arrays of real intervals, as midpoint and radius in binary64, rounded outward.

Each operation encloses the exact result for every choice of points in its operands.

An entry is *lost* if its midpoint or its radius is not finite: after an overflow, or outside a function's domain.
Three gates keep what is lost from passing a rule.

1. Every sum and product is made by `Interval.rounded`, whose radius is not finite if the midpoint is not.
2. Every bound is read by `low`, `high` or `magnitude`, which give NaN for a lost entry.
3. Every inequality of a rule is `at_most` or `below`, which are false unless both sides are finite.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import Rejected

Array = NDArray[Any]

UNIT = 2.0**-53  # one rounding to nearest changes a value by at most UNIT times the result
TINY = 2.0**-500  # far above all that one operation can lose to underflow


def up(value: Array, roundings: int = 4) -> Array:
    """The result is an upper bound of a sum of products of non-negative numbers, given its computed `value`.

    No term may have passed through more than `roundings` roundings, or been scaled up after an
    underflow. The factor also covers the two roundings made here.
    """
    return value * (1 + 2 * UNIT * (roundings + 2)) + TINY


def total(values: Array, axis: int = -1) -> Array:
    """The result is an upper bound of the sum of non-negative numbers along an axis."""
    return up(values.sum(axis), values.shape[axis])


def finite_or_nan(values: Array) -> Array:
    """The result has NaN in place of each infinity, so that no comparison with it holds."""
    return np.where(np.isfinite(values), values, np.nan)


def at_most(small: ArrayLike, large: ArrayLike) -> Array:
    """This tells where small ≤ large, and both are finite."""
    return np.isfinite(small) & np.isfinite(large) & np.less_equal(small, large)


def below(small: ArrayLike, large: ArrayLike) -> Array:
    """This tells where small < large, and both are finite."""
    return np.isfinite(small) & np.isfinite(large) & np.less(small, large)


class Interval:
    """An interval holds the reals within `rad` of `mid`, entry by entry, or else points. Indices follow numpy."""

    __slots__ = ("mid", "rad")
    __array_ufunc__ = None  # numpy must never treat an interval as a number

    def __init__(self, mid: Array, rad: Array | None = None) -> None:
        self.mid = mid
        self.rad = np.zeros(mid.shape) if rad is None else rad

    @staticmethod
    def rounded(mid: Array, error: Array | float, roundings: int = 4) -> Interval:
        """This encloses a result that is off by `error`, and by the last rounding of `mid`."""
        return Interval(mid, up(error + UNIT * abs(mid), roundings))

    @staticmethod
    def of(exact: Fraction | Sequence[Any] | Array) -> Interval:
        """This encloses a rational, or nested lists of rationals. Python rounds each to nearest."""
        try:
            return Interval.rounded(np.array(exact, dtype=float), 0.0)
        except OverflowError:
            raise Rejected("format", "a constant is beyond the range of binary64") from None

    @staticmethod
    def zeros(*shape: int) -> Interval:
        """The result is an array of that shape, in which each entry is exactly 0."""
        return Interval(np.zeros(shape))

    @staticmethod
    def within(bound: Array) -> Interval:
        """The result reaches from −bound to bound."""
        return Interval(np.zeros(bound.shape), bound)

    @staticmethod
    def between(low: Array, high: Array) -> Interval:
        """The result holds all from `low` to `high`."""
        mid = low / 2 + high / 2
        return Interval(mid, up(np.maximum(high - mid, mid - low)))

    @staticmethod
    def join(parts: Sequence[Interval], axis: int = -1) -> Interval:
        """The result is the parts, concatenated along an axis."""
        mid = np.concatenate([part.mid for part in parts], axis)
        rad = np.concatenate([part.rad for part in parts], axis)
        return Interval(mid, rad)

    @property
    def low(self) -> Array:
        """This is a lower bound of each entry, or NaN if that is lost."""
        return finite_or_nan(np.nextafter(finite_or_nan(self.mid - self.rad), -np.inf))

    @property
    def high(self) -> Array:
        """This is an upper bound of each entry, or NaN if that is lost."""
        return -(-self).low

    @property
    def magnitude(self) -> Array:
        """This is an upper bound of each entry's absolute value, or NaN if that is lost."""
        return finite_or_nan(up(abs(self.mid) + self.rad))

    @property
    def is_finite(self) -> Array:
        """This tells which entries are not lost."""
        return np.isfinite(self.mid) & np.isfinite(self.rad)

    def only_where(self, defined: Array) -> Interval:
        """The result has the same intervals, but lost where `defined` is false."""
        return Interval(np.where(defined, self.mid, np.nan), np.where(defined, self.rad, np.nan))

    @property
    def shape(self) -> tuple[int, ...]:
        """This is the shape of the array."""
        return self.mid.shape

    def swap(self, first: int, second: int) -> Interval:
        """The result has two axes exchanged, and shares its memory."""
        return Interval(self.mid.swapaxes(first, second), self.rad.swapaxes(first, second))

    @property
    def transposed(self) -> Interval:
        """This has each matrix of a stack transposed."""
        return self.swap(-1, -2)

    def reshape(self, *shape: int) -> Interval:
        """The result has the same entries in another shape."""
        return Interval(self.mid.reshape(shape), self.rad.reshape(shape))

    def copy(self) -> Interval:
        """The result has the same entries in memory of its own."""
        return Interval(self.mid.copy(), self.rad.copy())

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.mid[index], self.rad[index])

    def __setitem__(self, index: Any, value: Interval) -> None:
        self.mid[index] = value.mid
        self.rad[index] = value.rad

    def widen(self, amount: Array) -> Interval:
        """The result is wider by a non-negative amount on each side."""
        return Interval(self.mid, up(self.rad + amount))

    def __neg__(self) -> Interval:
        return Interval(-self.mid, self.rad)

    def __add__(self, other: Interval) -> Interval:
        return Interval.rounded(self.mid + other.mid, self.rad + other.rad)

    def __sub__(self, other: Interval) -> Interval:
        return self + -other

    def __mul__(self, other: Interval) -> Interval:
        spread = abs(self.mid) * other.rad + self.rad * (abs(other.mid) + other.rad)
        return Interval.rounded(self.mid * other.mid, spread)

    def __matmul__(self, other: Interval) -> Interval:
        terms = self.shape[-1]
        left = abs(self.mid)
        right = abs(other.mid)
        spread = left @ other.rad + self.rad @ (right + other.rad)
        rounding = summation_error(terms) * (left @ right)
        return Interval.rounded(self.mid @ other.mid, spread + rounding, terms + 4)

    def sum(self, axis: int = -1) -> Interval:
        """The result encloses the sum along an axis."""
        terms = self.shape[axis]
        rounding = summation_error(terms) * abs(self.mid)
        return Interval.rounded(self.mid.sum(axis), (self.rad + rounding).sum(axis), terms + 2)

    def combined(self, sources: Array, factors: Array) -> Interval:
        """Entry j along the last axis is Σᵢ factors[i, j] times entry sources[i, j]. The factors are exact."""
        terms = len(factors)
        errors = up(self.rad + summation_error(terms) * abs(self.mid))
        mid = np.einsum("...ij,ij->...j", self.mid.take(sources, -1), factors)
        error = np.einsum("...ij,ij->...j", errors.take(sources, -1), abs(factors))
        return Interval.rounded(mid, error, terms + 2)

    def length(self) -> Array:
        """The result is an upper bound of the Euclidean norm along the last axis."""
        size = self.magnitude
        squares = up((size * size).sum(-1), size.shape[-1] + 1)
        return up(np.sqrt(squares))


def summation_error(terms: int) -> float:
    """Before its last rounding, a computed Σ aᵢbᵢ errs by at most this times Σ |aᵢbᵢ|, in any order of summation."""
    return (2 * terms - 1) * UNIT
