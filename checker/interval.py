"""Arrays of real intervals, as midpoint and radius in binary64, rounded outward.

Each operation encloses the exact result for every choice of points in its operands. Overflow and
undefined results become infinite or NaN, stay so through every later operation, and pass no rule.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

UNIT = 2.0**-53  # one rounding to nearest changes a value by at most UNIT times the result
TINY = 2.0**-500  # far above all that one operation can lose to underflow


def up(value: Array, roundings: int = 4) -> Array:
    """An upper bound of a sum of products of non-negative numbers, given its computed `value`.

    No term may have passed through more than `roundings` roundings, or been scaled up after an
    underflow. The factor also covers the two roundings made here.
    """
    return value * (1 + 2 * UNIT * (roundings + 2)) + TINY


def total(values: Array) -> Array:
    """An upper bound of the sum of non-negative numbers along the last axis."""
    return up(values.sum(-1), values.shape[-1])


class Interval:
    """The reals within `rad` of `mid`, entry by entry. Indexing and broadcasting follow numpy."""

    __slots__ = ("mid", "rad")
    __array_ufunc__ = None  # numpy must never treat an interval as a number

    def __init__(self, mid: Array, rad: Array | None = None) -> None:
        self.mid, self.rad = mid, np.zeros(mid.shape) if rad is None else rad

    @staticmethod
    def of(exact: Fraction | Sequence[Any] | Array) -> Interval:
        """Enclose a rational, or nested lists of rationals. Python rounds each to nearest."""
        mid = np.array(exact, dtype=float)
        return Interval(mid, up(UNIT * abs(mid)))

    @staticmethod
    def between(low: Array, high: Array) -> Interval:
        mid = low / 2 + high / 2
        return Interval(mid, up(np.maximum(high - mid, mid - low)))

    @staticmethod
    def join(parts: Sequence[Interval], axis: int = -1) -> Interval:
        return Interval(np.concatenate([p.mid for p in parts], axis), np.concatenate([p.rad for p in parts], axis))

    @property
    def low(self) -> Array:
        return np.nextafter(self.mid - self.rad, -np.inf)

    @property
    def high(self) -> Array:
        return -(-self).low

    @property
    def magnitude(self) -> Array:
        return up(abs(self.mid) + self.rad)

    def swap(self, first: int = -1, second: int = -2) -> Interval:
        """Exchange two axes: by default, transpose each matrix."""
        return Interval(self.mid.swapaxes(first, second), self.rad.swapaxes(first, second))

    def reshape(self, *shape: int) -> Interval:
        return Interval(self.mid.reshape(shape), self.rad.reshape(shape))

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.mid[index], self.rad[index])

    def __setitem__(self, index: Any, value: Interval) -> None:
        self.mid[index], self.rad[index] = value.mid, value.rad

    def widen(self, amount: Array) -> Interval:
        return Interval(self.mid, up(self.rad + amount))

    def __neg__(self) -> Interval:
        return Interval(-self.mid, self.rad)

    def __add__(self, other: Interval) -> Interval:
        mid = self.mid + other.mid
        return Interval(mid, up(self.rad + other.rad + UNIT * abs(mid)))

    def __sub__(self, other: Interval) -> Interval:
        return self + -other

    def __mul__(self, other: Interval) -> Interval:
        mid = self.mid * other.mid
        return Interval(mid, up(abs(self.mid) * other.rad + self.rad * (abs(other.mid) + other.rad) + UNIT * abs(mid)))

    def __matmul__(self, other: Interval) -> Interval:
        """In any order of summation, a dot product of length n errs by under 2n·UNIT·Σ|aᵢbᵢ|."""
        n, a, b = self.mid.shape[-1], abs(self.mid), abs(other.mid)
        spread = a @ other.rad + self.rad @ (b + other.rad)
        return Interval(self.mid @ other.mid, up(spread + 2 * n * UNIT * (a @ b), n + 4))

    def sum(self, axis: int = -1) -> Interval:
        n = self.mid.shape[axis]
        return Interval(self.mid.sum(axis), up((self.rad + 2 * n * UNIT * abs(self.mid)).sum(axis), n + 2))

    def length(self) -> Array:
        """An upper bound of the Euclidean norm along the last axis."""
        size = self.magnitude
        return up(np.sqrt(up((size * size).sum(-1), size.shape[-1] + 1)))
