"""These functions enclose the greater of two intervals or of two polynomials."""

from fractions import Fraction

import numpy as np

from ...arithmetic.basis import Basis
from ...arithmetic.interval import Interval
from ...arithmetic.monomials import padded


def maximum_range(a: Interval, b: Interval) -> Interval:
    """The result holds the greater of any two values from the intervals."""
    return Interval.between(np.maximum(a.low, b.low), np.maximum(a.high, b.high))


def polynomial_maximum(basis: Basis, a: Interval, b: Interval) -> Interval:
    """For any λ in [0, 1], max(a, b) is λ·a + (1 − λ)·b plus the greater of (1 − λ)·(a − b) and λ·(b − a)."""
    if basis.size == 1:
        return maximum_range(a, b)
    difference = basis.range(a - b)[..., None]
    of_a = Interval(np.clip(difference.high / (difference.high - difference.low), 0, 1))  # that of the chord
    of_b = Interval.of(Fraction(1)) - of_a
    gap = np.maximum((of_b * difference).high, (of_a * -difference).high)
    return of_a * a + of_b * b + padded(Interval.between(np.zeros(gap.shape), gap), basis.size)
