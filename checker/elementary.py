"""The range of an elementary function over an interval; NaN where it may fail to be smooth."""

from functools import lru_cache

import numpy as np

from .interval import UNIT, Array, Interval, up


@lru_cache(maxsize=1 << 14)
def by_mpmath(name: str, x: float) -> list[float]:
    """The value, or for "cos_sin" both values, computed to 80 bits."""
    from mpmath import libmp  # slow to load, and polynomial models never need it

    found = getattr(libmp, f"mpf_{name}")(libmp.from_float(x), 80)
    return [libmp.to_float(value, rnd="n") for value in (found if name == "cos_sin" else [found])]


def at_points(name: str, x: Array) -> Interval:
    """The function's values. IEEE 754 guarantees numpy's square, reciprocal and root, and no others."""
    if name in ("square", "reciprocal", "sqrt"):
        value = getattr(np, name)(x)
    else:
        name, which = ("cos_sin", name == "sin") if name in ("sin", "cos") else (name, False)
        value = np.array([by_mpmath(name, v)[which] if v == v else v for v in x.ravel().tolist()]).reshape(x.shape)
    return Interval(value, up(2 * UNIT * abs(value)))


def function_range(name: str, x: Interval) -> Interval:
    low, high = x.low, x.high
    smooth = np.isfinite(low) & np.isfinite(high)
    if name in ("log", "sqrt", "reciprocal"):
        smooth &= (low > 0) | ((name == "reciprocal") & (high < 0))
    if name in ("sin", "cos"):  # Taylor's theorem at the midpoint: no derivative exceeds 1
        middle = np.where(smooth, x.mid, np.nan)
        value, slope = at_points(name, middle), at_points("cos" if name == "sin" else "sin", middle)
        value = value.widen(up(x.rad * np.minimum(1, up(slope.magnitude + x.rad / 2))))
        return Interval.between(np.maximum(value.low, -1), np.minimum(value.high, 1))
    if name in ("square", "cosh"):  # even, and increasing in |x|
        low, high = np.maximum(0, np.maximum(low, -high)), np.maximum(high, -low)
    first, last = (at_points(name, np.where(smooth, end, np.nan)) for end in (low, high))  # monotone in between
    return Interval.between(np.minimum(first.low, last.low), np.maximum(first.high, last.high))
