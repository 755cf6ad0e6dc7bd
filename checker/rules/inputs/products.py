"""The product of two sums of generators is bounded as a whole, which is sharper than term by term."""

import numpy as np

from ...arithmetic.interval import Array, Interval, total, up


def product_range(a: Array, b: Array) -> Interval:
    """The result is the range of (a·w)(b·w) over the cube of w.

    For any s > 0, that is a quarter of ((s·a + b/s)·w)² − ((s·a − b/s)·w)².
    """
    scale = np.sqrt(total(abs(b)) / total(abs(a)))[..., None]
    left = Interval(a) * Interval(scale)
    right = Interval(b) * Interval.rounded(1 / scale, 0.0)
    of_sum = total((left + right).magnitude)
    of_difference = total((left - right).magnitude)
    return Interval.between(-up(of_difference * of_difference / 4), up(of_sum * of_sum / 4))
