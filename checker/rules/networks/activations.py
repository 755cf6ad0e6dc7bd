"""This bounds an activation function by a line and an offset, on each of some intervals.

Any slope is sound. The function less that line is linear, convex or concave between its *corners*. So there it lies
between its chord and any of its tangents, and the tangent that is parallel to the line gives the exact range.
"""

from collections.abc import Callable
from math import factorial, inf
from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval

ACCURACY = 4e-12  # above the error of each function here, and of its derivative
FAR = 64.0  # e to the minus this is negligible
SQUARINGS = 7  # so that the series of exp is taken up to FAR/2⁷ = 1/2
EXP_SERIES = [1 / factorial(k) for k in range(16)]
LOG_SERIES = [2 / (2 * k + 1) for k in range(17)]
INNER = 0.866  # of an interval's radius: the secant between those two points is the best line for a cubic
LEAST_SECANT = 1e-4  # half its length, so that its slope is no rounding noise


def decay(z: Array) -> Array:
    """The result is within 5e-13 of exp(−|z|). It uses only sums, products and quotients, which IEEE 754 guarantees.

    The series has positive terms, so it errs by at most 32 roundings. The squarings multiply that by 128.
    """
    value = horner(EXP_SERIES, np.minimum(abs(z), FAR) / 2**SQUARINGS)
    for _ in range(SQUARINGS):
        value *= value
    return 1 / value


def horner(coefficients: list[float], x: Array) -> Array:
    """The result is the value of a polynomial."""
    value = np.full(x.shape, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value *= x
        value += coefficient
    return value


def tanh(z: Array) -> Interval:
    """The result encloses the hyperbolic tangent."""
    small = decay(2 * z)
    return Interval.rounded(np.sign(z) * (1 - small) / (1 + small), ACCURACY)


def sigmoid(z: Array) -> Interval:
    """The result encloses 1/(1 + exp(−z))."""
    small = decay(z)
    return Interval.rounded(np.where(z < 0, small, 1) / (1 + small), ACCURACY)


def softplus(z: Array) -> Interval:
    """The result encloses log(1 + exp(z)). That is max(z, 0) + 2·artanh(y), where y is at most 1/3."""
    small = decay(z)
    y = small / (2 + small)
    return Interval.rounded(np.maximum(z, 0) + y * horner(LOG_SERIES, y * y), ACCURACY)


def exp_below_0(z: Array) -> Interval:
    """The result encloses exp(min(z, 0))."""
    return Interval.rounded(decay(np.minimum(z, 0)), ACCURACY)


class Bend(NamedTuple):
    """Between two corners a function is convex or concave. `place_of` is about where it has a given slope there."""

    low: float
    high: float
    place_of: Callable[[Array], Array]


class Activation(NamedTuple):
    """An activation is continuous. It is linear between its `corners`, but for its `bends`, where it has that slope."""

    value: Callable[[Array], Interval]
    corners: tuple[float, ...]
    bends: tuple[Bend, ...] = ()
    slope: Callable[[Array, Interval], Interval] = lambda z, value: Interval.zeros(1)


def s_shaped(place_of: Callable[[Array], Array]) -> tuple[Bend, Bend]:
    """The result has the bends of a function that turns at 0, and has each slope at a place and at minus that."""
    return Bend(-inf, 0, lambda slope: -place_of(slope)), Bend(0, inf, place_of)


def activation_of(kind: str, numbers: Array) -> Activation:
    """The result is the activation of a layer with that kind and those numbers."""
    one = Interval(np.ones(1))
    factor = Interval(numbers[:1])
    match kind:
        case "relu":
            return Activation(lambda z: Interval(np.maximum(z, 0)), (0,))
        case "leaky_relu":
            return Activation(lambda z: Interval(np.maximum(z, 0)) + factor * Interval(np.minimum(z, 0)), (0,))
        case "clip":
            low, high = numbers.tolist()
            return Activation(lambda z: Interval(np.minimum(np.maximum(z, low), high)), (low, high))
        case "tanh":
            bends = s_shaped(lambda slope: np.arccosh(np.maximum(1, abs(slope) ** -0.5)))
            return Activation(tanh, (0,), bends, lambda z, y: one - y * y)
        case "sigmoid":
            bends = s_shaped(lambda slope: 2 * np.arccosh(np.maximum(1, abs(4 * slope) ** -0.5)))
            return Activation(sigmoid, (0,), bends, lambda z, y: y * (one - y))
        case "softplus":
            bend = Bend(-inf, inf, lambda slope: np.log(abs(slope / (1 - slope))))
            return Activation(softplus, (), (bend,), lambda z, y: sigmoid(z))
    bend = Bend(-inf, 0, lambda slope: np.log(np.maximum(slope / numbers[0], 0)))
    return Activation(
        lambda z: Interval(np.maximum(z, 0)) + factor * (exp_below_0(z) - one),
        (0,),
        (bend,),
        lambda z, y: factor * exp_below_0(z),
    )


def line_of(activation: Activation, z: Interval) -> tuple[Array, Interval]:
    """The result has a slope for each interval, and the range of the function less slope·z on that."""
    low = z.low
    high = z.high
    ends = np.stack([low, high])
    if activation.bends:
        reach = np.maximum(INNER * z.rad, LEAST_SECANT * np.maximum(1, LEAST_SECANT * abs(z.mid)))
        ends = np.stack([z.mid - reach, z.mid + reach])
    at_ends = activation.value(ends).mid
    slope = (at_ends[1] - at_ends[0]) / (ends[1] - ends[0])

    points = np.stack([low, high, *(np.clip(corner, low, high) for corner in activation.corners)])
    gaps = [activation.value(points) - Interval(slope) * Interval(points)]
    for bend in activation.bends:
        part = np.stack([np.clip(bend.low, low, high), np.clip(bend.high, low, high)])
        touching = np.fmin(np.fmax(bend.place_of(slope), part[0]), part[1])
        value = activation.value(touching)
        tilt = activation.slope(touching, value) - Interval(slope)
        gaps.append(value - Interval(slope) * Interval(touching) + tilt * (Interval(part) - Interval(touching)))
    gap = Interval.join(gaps, 0)
    return slope, Interval.between(gap.low.min(0), gap.high.max(0))
