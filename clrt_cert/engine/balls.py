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
NAN = arb("nan")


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


def between(low: arb, high: arb) -> arb:
    """A ball over both. Unlike arb's union it keeps the true midpoint, as the checker does."""
    return arb((low + high) * HALF, (high - low) * HALF) * SLACK


HALF, SLACK, WIDE = arb(0.5), arb(1, PAD / 4), arb(1, PAD / 8)


def _monotone(function: Callable[[arb], arb], even: bool = False, positive: bool = False) -> Callable[..., arb]:
    def evaluate(x: arb, _: object = None) -> arb:
        x = x * WIDE
        low, high = (x.abs_lower(), x.abs_upper()) if even else (x.lower(), x.upper())
        if not x.is_finite() or (positive and not x.abs_lower() > FLOOR):
            return NAN
        return between(function(low), function(high))

    return evaluate


def _wave(cosine: bool) -> Callable[..., arb]:
    def evaluate(x: arb, _: object = None) -> arb:
        x = x * WIDE
        if not x.is_finite():
            return NAN
        pair, rad = x.mid().sin_cos(), x.rad()
        value, slope = pair[cosine], pair[not cosine].abs_upper() + rad * HALF
        value = arb(value, rad * slope if slope < 1 else rad)
        low, high = value.lower(), value.upper()
        return value * SLACK if low > -1 and high < 1 else between(low.max(-1), high.min(1))

    return evaluate


FUNCTIONS: dict[str, Callable[..., arb]] = {
    "square": _monotone(lambda x: x * x, even=True),
    "cosh": _monotone(arb.cosh, even=True),
    "reciprocal": _monotone(lambda x: 1 / x, positive=True),
    "sqrt": _monotone(arb.sqrt, positive=True),
    "log": _monotone(arb.log, positive=True),
    "exp": _monotone(arb.exp),
    "atan": _monotone(arb.atan),
    "sinh": _monotone(arb.sinh),
    "tanh": _monotone(arb.tanh),
    "sin": _wave(cosine=False),
    "cos": _wave(cosine=True),
}
