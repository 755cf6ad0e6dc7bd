"""This encloses the range of an elementary function over an interval.

It is lost where the function may fail to be smooth.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from .interval import UNIT, Array, Interval, up

PRECISION = 80  # bits
CORRECTLY_ROUNDED = {"square": np.square, "reciprocal": np.reciprocal, "sqrt": np.sqrt}  # by IEEE 754

Values = Callable[[str, Array], Interval]  # encloses a function at points


@cache
def mpmath_context() -> Any:
    """The result is a context of the checker's own, so that no other code can lower its precision."""
    import mpmath  # slow to load, and polynomial models never need it

    context = mpmath.mp.clone()
    context.prec = PRECISION
    return context


@lru_cache(maxsize=1 << 14)
def by_mpmath(name: str, x: float) -> float:
    """The result is the function's value, rounded to binary64; not finite if that overflows."""
    if not math.isfinite(x):
        return math.nan
    try:
        return float(getattr(mpmath_context(), name)(x))
    except OverflowError:
        return math.nan


def at_points(name: str, x: Array) -> Interval:
    """The result encloses the function's values. Of numpy's functions, only those that IEEE 754 guarantees are used."""
    if name in CORRECTLY_ROUNDED:
        values = CORRECTLY_ROUNDED[name](x)
    else:
        values = np.reshape([by_mpmath(name, point) for point in x.ravel().tolist()], x.shape)
    return Interval.rounded(values, UNIT * abs(values))


def function_range(name: str, x: Interval, values: Values = at_points) -> Interval:
    """The result holds the function's range on each interval. It is lost where the function may not be smooth."""
    if name == "root":  # the square root of what cannot be negative, whatever its interval says
        return monotone_range("sqrt", np.maximum(0, x.low), x.high, values)
    x = x.only_where(is_smooth(name, x.low, x.high))
    if name in ("sin", "cos"):
        return wave_range(name, x, values)
    low = x.low
    high = x.high
    if name in ("square", "cosh"):  # even, and increasing in |x|
        nearest = np.maximum(0, np.maximum(low, -high))
        farthest = np.maximum(high, -low)
        return monotone_range(name, nearest, farthest, values)
    return monotone_range(name, low, high, values)


def is_smooth(name: str, low: Array, high: Array) -> Array:
    """This tells whether the function is defined and smooth from `low` to `high`."""
    bounded = np.isfinite(low) & np.isfinite(high)
    if name in ("log", "sqrt"):
        return bounded & (low > 0)
    if name == "reciprocal":
        return bounded & ((low > 0) | (high < 0))
    if name in ("asin", "acos"):
        return bounded & (low > -1) & (high < 1)
    return bounded


def monotone_range(name: str, first: Array, last: Array, values: Values) -> Interval:
    """The result is the range of a function that only rises, or only falls, between those points."""
    at_first = values(name, first)
    at_last = values(name, last)
    return Interval.between(np.minimum(at_first.low, at_last.low), np.maximum(at_first.high, at_last.high))


def wave_range(name: str, x: Interval, values: Values) -> Interval:
    """This encloses sin or cos by Taylor's theorem at the midpoint. Neither they nor their derivatives exceed 1."""
    slope = values("cos" if name == "sin" else "sin", x.mid)
    mean_slope = np.minimum(1, up(slope.magnitude + x.rad / 2))
    value = values(name, x.mid).widen(x.rad * mean_slope)
    return Interval.between(np.maximum(value.low, -1), np.minimum(value.high, 1))
