"""Exact rationals beside intervals."""

from fractions import Fraction

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from clrt_checker.arithmetic.basis import Basis, Shape
from clrt_checker.arithmetic.interval import Interval

EDGES = [0.0, 5e-324, 2.0**-1022, 1e-160, 0.1, 1 / 3, 1.0, 1 + 2.0**-52, 3.0, 1e160, 1.7e308]
floats = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-4, 4) | st.sampled_from(EDGES)
radii = st.just(0.0) | floats.map(abs)
rngs = st.integers(0, 2**32).map(np.random.default_rng)
rational = np.frompyfunc(Fraction, 1, 1)


def basis_of(grades, linear, ball, degree):
    shape = Shape(tuple(grades), degree, tuple(linear), tuple(ball))
    shape.require_limits()
    return Basis(shape)


def intervals(*shape):
    return st.builds(Interval, arrays(float, shape, elements=floats), arrays(float, shape, elements=radii))


def ordinary(rng, *shape):
    """Intervals with full mantissas, where nearly every operation rounds. The radii are none, slight or wide."""
    return Interval(rng.normal(size=shape), rng.random(shape) * rng.choice([0, 1e-17, 1, 1e17]))


def corner(x, rng):
    """An exact point at a corner of the intervals, often the one farthest from 0."""
    outward = np.where(x.mid < 0, -1, 1)
    return rational(x.mid) + rational(x.rad) * (outward if rng.random() < 0.5 else rng.choice([-1, 1], x.mid.shape))


def assert_encloses(x, exact):
    """Each entry holds the exact value, or is not finite and so claims nothing."""
    for mid, rad, value in np.broadcast(x.mid, x.rad, np.asarray(exact, object)):
        assert not np.isfinite([mid, rad]).all() or abs(Fraction(mid) - value) <= Fraction(rad), (mid, rad, value)


def assert_above(bounds, exact):
    for bound, value in np.broadcast(bounds, np.asarray(exact, object)):
        assert not np.isfinite(bound) and bound != -np.inf or Fraction(bound) >= value, (bound, value)


def evaluate(coefficients, exponents, point):
    return coefficients @ np.array(
        [np.prod(np.array(point, object) ** row, initial=1) for row in exponents.astype(object)]
    )
