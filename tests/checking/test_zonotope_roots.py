"""Roots and powers that are extended to 0: their enclosures, and the forgeries that the rules must reject."""

import mpmath
import numpy as np
import pytest
from hand_zonotopes import certificate, enter, finish, program, reach, singles, start, track
from samples import rejection

from clrt_checker.arithmetic.interval import Interval
from clrt_checker.cost.work import Meter
from clrt_checker.problem.scope import Scope
from clrt_checker.rules.zonotope.curves import Curve
from clrt_checker.rules.zonotope.roots import power_range
from clrt_checker.verify import verify

ENDS = [-1, 0, 1e-300, 1e-101, 1e-99, 1e-8, 0.3, 1, 7.5, 1e20]
LOWS, HIGHS = np.transpose([(low, high) for low in ENDS for high in ENDS if low <= high])


def power(base, exponent):
    with mpmath.workprec(200):
        return mpmath.mpf(max(base, 0)) ** mpmath.mpf(exponent)


@pytest.mark.parametrize("exponent", [0.015625, 0.5, 1.5, 9.25, -0.5])
def test_a_power_is_enclosed(exponent):
    bases = Interval.between(LOWS, HIGHS)
    found = power_range(bases, Interval(np.array([exponent])))
    for low, high, least, most, is_finite in zip(
        bases.low, bases.high, found.low, found.high, found.is_finite, strict=True
    ):
        assert is_finite == (exponent > 0 or low >= 1e-100)
        assert not is_finite or all(least <= power(end, exponent) <= most for end in (low, high))


@pytest.mark.parametrize("exponents", [(0.5, 1.5), (-1.5, -0.5), (-0.5, 1.5)])
def test_so_is_one_with_a_wide_exponent(exponents):
    found = power_range(Interval.between(LOWS, HIGHS), Interval.between(*np.array(exponents)[:, None]))
    for low, high, least, most, is_finite in zip(LOWS, HIGHS, found.low, found.high, found.is_finite, strict=True):
        assert is_finite or min(exponents) < 0
        assert not is_finite or all(least <= power(end, one) <= most for end in (low, high) for one in exponents)


def test_that_is_sharp_and_is_lost_with_its_base():
    found = power_range(Interval.between(np.array([-1, 1, np.nan]), np.array([4, 4, 1])), Interval(np.array([1.5])))
    assert found.low[:2] == pytest.approx([0, 1], abs=1e-12) and found.high[:2] == pytest.approx([8, 8])
    assert not found.is_finite[2]


@pytest.mark.parametrize("exponent", [0.5, 1.5, 2.25])
def test_the_slope_holds_each_chord(exponent):
    curve = Curve(Scope(["z"], {}).compile([f"max(2*z, 0)^{exponent}"]), Meter(np.inf), has_roots=True)
    for low, high in [(-1, 2), (0, 1e-3), (0.5, 0.6), (3, 30)]:
        slope = curve.slope(Interval.between(np.array([low]), np.array([high])))
        assert slope.is_finite[0] == (exponent > 1 or low > 0)
        points = np.linspace(low, high, 50)
        chords = np.diff(np.maximum(2 * points, 0) ** exponent) / np.diff(points)
        assert not slope.is_finite[0] or (slope.low[0] <= chords.min() and chords.max() <= slope.high[0])


def draining(equation="-max(x, 0)^1.5", curve="max(z, 0)^1.5", error=0.07, roots=True):
    """From [0, 1/8], x stays in [−0.1, 0.2] for a time of 1/2. There the curve is within 0.05 of 0.04."""
    term = {"name": "k", "curve": curve, "of": "x"} | ({"roots": True} if roots else {})
    tracks = [track(start(), enter(), reach(0.501, singles(0, 0, 0.04, error))), finish(0, 2)]
    model = {"horizon": "0.5", "dynamics": {"x": equation}}
    return certificate(model, {"default": program("-k", terms=[term])}, tracks)


def test_a_power_of_what_cannot_be_negative_is_defined_at_0():
    low, high = verify(draining()).summary()["final_bounds"]["x"]
    assert -0.1 < low <= 0 and (0.125**-0.5 + 0.25) ** -2 <= high < 0.2
    rejection(draining(error=0.039), "relaxation")
    rejection(draining(roots=False), "relaxation")


@pytest.mark.parametrize("text", ["z^1.5", "max(z, 0)^-0.5", "exp(0*log(max(z, 0)))", "log(max(z, 0))"])
def test_no_other_is(text):
    rejection(draining(f"-{text.replace('z', 'x')}", text, error=1e6), "relaxation")


def test_a_logarithm_beside_it_must_still_be_defined():
    assert "undefined" in rejection(draining("0*log(max(x, 0)) - max(x, 0)^1.5"), "program").message


def test_the_exponent_is_the_models():
    rejection(draining(curve="max(z, 0)^1.6"), "program")


def test_a_plain_root_in_an_equation_is_not_extended():
    assert "undefined" in rejection(draining("-sqrt(x)", "sqrt(z)", error=0.9), "program").message
