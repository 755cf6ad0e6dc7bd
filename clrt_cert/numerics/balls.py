"""Arb balls: conversions, and elementary functions that stay sharp on wide arguments."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

from flint import arb, arb_mat, fmpq
from numpy.typing import NDArray

Array = NDArray[Any]

UNIT = 2.0**-53
PAD = 2.0**-46  # inputs get this relative radius, so that every result outgrows the checker's rounding errors
FLOOR = 1e-60  # the least error that the generator ever claims
SUMMANDS_PER_PAD = 32  # a sum of so many numbers errs by less than PAD, relative to their sizes
NAN, WIDE = arb("nan"), arb(1, PAD / 8)


def constant(value: Fraction) -> arb:
    return arb(fmpq(value.numerator, value.denominator)) * arb(1, PAD / 8)


def to_balls(mid: Array, rad: Array) -> list[arb]:
    return list(map(arb, mid.ravel().tolist(), rad.ravel().tolist()))


def to_matrix(values: Array) -> arb_mat:
    return arb_mat(*values.shape, values.ravel().tolist())


def midpoints(balls: Iterable[arb]) -> list[float]:
    """Exact, at 53 bits."""
    return list(map(float, balls))


def radii(balls: Iterable[arb]) -> list[float]:
    return list(map(float, map(arb.rad, balls)))


def magnitudes(balls: Iterable[arb]) -> list[float]:
    """Exact upper bounds of |x|, since arb rounds them up to 53 bits."""
    return list(map(float, map(arb.abs_upper, balls)))


def between(low: float, high: float) -> arb:
    """A ball over both, and over their rounding errors. Unlike arb's union it keeps the true midpoint."""
    return arb(low / 2 + high / 2, (high - low) / 2 + PAD / 4 * (abs(low) + abs(high)) + 1e-300)


def _monotone(function: Callable[[arb], arb], even: bool = False, positive: bool = False) -> Callable[..., arb]:
    """The range from the values at both ends. Arb's own is loose, or NaN, on wide balls."""

    def evaluate(x: arb, _: object = None) -> arb:
        x = x * WIDE
        if not x.is_finite() or (positive and not x.abs_lower() > FLOOR):
            return NAN
        ends = (x.abs_lower(), x.abs_upper()) if even else (x.lower(), x.upper())
        first, last = function(ends[0]), function(ends[1])
        if not (first.is_finite() and last.is_finite()):
            return NAN
        return arb(between(*sorted((float(first), float(last)))), first.rad() + last.rad())

    return evaluate


def _square(x: arb, _: object = None) -> arb:
    mid = abs(float(x))
    rad = float(x.rad()) + PAD / 8 * mid
    if not mid + rad < 1e150:
        return NAN
    return between(max(0.0, mid - rad) ** 2, (mid + rad) ** 2)


def _wave(cosine: bool) -> Callable[..., arb]:
    """By Taylor's theorem at the midpoint, cut off at ±1."""

    def evaluate(x: arb, _: object = None) -> arb:
        rad = float(x.rad()) + PAD / 8 * abs(float(x))
        if not rad < 1e300:
            return NAN
        pair = x.mid().sin_cos()
        value, rad = float(pair[cosine]), rad * min(1.0, abs(float(pair[not cosine])) + PAD + rad / 2)
        return between(max(-1.0, value - rad), min(1.0, value + rad))

    return evaluate


def _maximum(a: arb, b: arb) -> arb:
    if not (a.is_finite() and b.is_finite()):
        return NAN
    return between(max(float(a.lower()), float(b.lower())), max(float(a.upper()), float(b.upper())))


def _root(x: arb, _: object = None) -> arb:
    """Of what cannot be negative, whatever its ball says."""
    x = x * WIDE
    return between(*(max(0.0, float(end)) ** 0.5 for end in (x.lower(), x.upper()))) if x.is_finite() else NAN


def _step(x: arb, _: object = None) -> arb:
    return arb(1) if x > 0 else arb(0) if x < 0 else arb(0.5, 0.5)


FUNCTIONS: dict[str, Callable[..., arb]] = {
    "square": _square,
    "cosh": _monotone(arb.cosh, even=True),
    "reciprocal": _monotone(lambda x: 1 / x, positive=True),
    "sqrt": _monotone(arb.sqrt, positive=True),
    "log": _monotone(arb.log, positive=True),
    "exp": _monotone(arb.exp),
    "atan": _monotone(arb.atan),
    "asin": _monotone(arb.asin),
    "acos": _monotone(arb.acos),
    "sinh": _monotone(arb.sinh),
    "tanh": _monotone(arb.tanh),
    "sin": _wave(cosine=False),
    "cos": _wave(cosine=True),
    "max": _maximum,
    "root": _root,
    "step": _step,
}
