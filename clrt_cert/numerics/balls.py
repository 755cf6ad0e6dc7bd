"""Ball arithmetic: intervals given by a midpoint and a radius, from the library Arb (python-flint).

This module converts between balls and arrays of floats, and has elementary functions that stay sharp on wide balls.
Arb's own are made for high precision, and are loose or NaN there. Ours give the enclosures that the checker computes
("The arithmetic of a second checker" in docs/certificate.md), a little wider so that they cover its rounding too.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq
from numpy.typing import NDArray

from .margins import HUGE, TINY

Array = NDArray[Any]

UNIT = 2.0**-53  # the greatest relative error of one operation in binary64
PAD = 2.0**-46  # inputs get this relative radius, so that every result outgrows the checker's rounding errors
FLOOR = 1e-60  # the least error that the generator ever claims
SUMMANDS_PER_PAD = 32  # a sum of so many numbers errs by less than PAD, relative to their sizes
ARGUMENT_PAD = PAD / 8  # the relative radius that a constant gets, and the argument of each function
NAN = arb("nan")

_PADDED_ONE = arb(1, ARGUMENT_PAD)


def constant(value: Fraction) -> arb:
    """Return a ball around an exact number, with room for the checker's rounding."""
    return arb(fmpq(value.numerator, value.denominator)) * _PADDED_ONE


def to_balls(mid: Array, rad: Array) -> list[arb]:
    """Return a flat list of balls from two arrays of the same size."""
    return list(map(arb, mid.ravel().tolist(), rad.ravel().tolist()))


def to_matrix(values: Array) -> arb_mat:
    """Return a matrix of floats as one of exact balls."""
    return arb_mat(*values.shape, values.ravel().tolist())


def midpoints(balls: Iterable[arb]) -> list[float]:
    """Return the midpoints. They are exact, because Arb works at 53 bits here."""
    return list(map(float, balls))


def radii(balls: Iterable[arb]) -> list[float]:
    """Return the radii."""
    return list(map(float, map(arb.rad, balls)))


def magnitudes(balls: Iterable[arb]) -> list[float]:
    """Return an upper bound of |x| for each ball."""
    return list(map(float, map(arb.abs_upper, balls)))


def finite_or_zero(values: Array) -> Array:
    """Return the values with 0 in place of each NaN and infinity."""
    return np.where(np.isfinite(values), values, 0.0)


def between(low: float, high: float) -> arb:
    """Return a ball that covers both numbers and their rounding errors. Unlike Arb's union it has the true midpoint."""
    return arb(low / 2 + high / 2, (high - low) / 2 + PAD / 4 * (abs(low) + abs(high)) + TINY)


# A `Program` calls every operation with two operands, so each function here ignores a second one.


def _monotone(function: Callable[[arb], arb], even: bool = False, nonzero: bool = False) -> Callable[..., arb]:
    """Enclose a function by its values at the ends. It is monotone in x, or in |x| if it is `even`."""

    def evaluate(x: arb, _: object = None) -> arb:
        x = x * _PADDED_ONE
        if not x.is_finite() or (nonzero and not x.abs_lower() > FLOOR):
            return NAN
        first = function(x.abs_lower() if even else x.lower())
        last = function(x.abs_upper() if even else x.upper())
        if not (first.is_finite() and last.is_finite()):
            return NAN
        return arb(between(*sorted((float(first), float(last)))), first.rad() + last.rad())

    return evaluate


def _square(x: arb, _: object = None) -> arb:
    mid = abs(float(x))
    rad = float(x.rad()) + ARGUMENT_PAD * mid
    if not mid + rad < HUGE:
        return NAN
    return between(max(0.0, mid - rad) ** 2, (mid + rad) ** 2)


def _sinusoid(is_cosine: bool) -> Callable[..., arb]:
    """Enclose the sine or the cosine by Taylor's theorem at the midpoint, cut off at ±1."""

    def evaluate(x: arb, _: object = None) -> arb:
        rad = float(x.rad()) + ARGUMENT_PAD * abs(float(x))
        if not rad < 1 / TINY:
            return NAN
        sine, cosine = x.mid().sin_cos()
        value = float(cosine if is_cosine else sine)
        slope = abs(float(sine if is_cosine else cosine))
        change = rad * min(1.0, slope + PAD + rad / 2)
        return between(max(-1.0, value - change), min(1.0, value + change))

    return evaluate


def _maximum(a: arb, b: arb) -> arb:
    if not (a.is_finite() and b.is_finite()):
        return NAN
    return between(max(float(a.lower()), float(b.lower())), max(float(a.upper()), float(b.upper())))


def _root(x: arb, _: object = None) -> arb:
    """Enclose the square root of something that cannot be negative, whatever its ball says."""
    x = x * _PADDED_ONE
    if not x.is_finite():
        return NAN
    return between(max(0.0, float(x.lower())) ** 0.5, max(0.0, float(x.upper())) ** 0.5)


def _heaviside(x: arb, _: object = None) -> arb:
    if x > 0:
        return arb(1)
    return arb(0) if x < 0 else arb(0.5, 0.5)


FUNCTIONS: dict[str, Callable[..., arb]] = {
    "square": _square,
    "cosh": _monotone(arb.cosh, even=True),
    "reciprocal": _monotone(lambda x: 1 / x, nonzero=True),
    "sqrt": _monotone(arb.sqrt, nonzero=True),
    "log": _monotone(arb.log, nonzero=True),
    "exp": _monotone(arb.exp),
    "atan": _monotone(arb.atan),
    "asin": _monotone(arb.asin),
    "acos": _monotone(arb.acos),
    "sinh": _monotone(arb.sinh),
    "tanh": _monotone(arb.tanh),
    "sin": _sinusoid(is_cosine=False),
    "cos": _sinusoid(is_cosine=True),
    "max": _maximum,
    "root": _root,
    "step": _heaviside,
}
