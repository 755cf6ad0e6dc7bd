import numpy as np
import pytest
from exact import floats, radii, rngs
from flint import arb, ctx
from hypothesis import given

from clrt_checker.arithmetic import elementary
from clrt_checker.arithmetic.elementary import at_points, function_range
from clrt_checker.arithmetic.interval import Interval

pytestmark = pytest.mark.soundness
TRUE = {name: getattr(arb, name) for name in ("sqrt", "exp", "log", "sin", "cos", "atan", "sinh", "cosh", "tanh")}
TRUE |= {"square": lambda x: x * x, "reciprocal": lambda x: 1 / x, "asin": arb.asin, "acos": arb.acos}


def assert_range(name, mid, rad):
    """Against arb at 2,200 bits, which has nothing in common with mpmath."""
    found = function_range(name, Interval(np.array([mid]), np.array([rad])))
    if np.isfinite(found.rad[0]):
        with ctx.workprec(2200):
            for part in (-1, -0.6, 0, 0.3, 1):
                value = TRUE[name](arb(mid) + arb(rad) * part)
                assert abs(value.mid() - found.mid[0]).mid() <= found.rad[0], (name, mid, rad, part)
    return found


@pytest.mark.parametrize("name", TRUE)
@given(floats, radii)
def test_range_at_the_edges(name, mid, rad):
    assert_range(name, mid, rad)


@pytest.mark.parametrize("name", TRUE)
@given(rngs)
def test_range_of_ordinary_arguments(name, rng):
    mid = rng.uniform(0.1, 5) * (1 if name in ("log", "sqrt") else rng.choice([-1, 1]))
    rad = abs(mid) * rng.choice([0, 1e-15, 0.01, 0.9 if name in ("log", "sqrt", "reciprocal") else 2])
    mid, rad = (mid / 16, rad / 16) if name in ("asin", "acos") else (mid, rad)
    assert np.isfinite(assert_range(name, mid, rad).rad)
    value = at_points(name, np.array([mid]))
    with ctx.workprec(200):
        assert abs(TRUE[name](arb(mid)) - value.mid[0]) <= value.rad[0] < 1e-13


def test_a_value_that_underflows_is_not_zero():
    assert at_points("exp", np.array([-800.0])).rad > 0


@pytest.mark.parametrize("name", TRUE)
@given(rngs)
def test_range_allows_for_the_error_of_each_value(name, rng):
    def vague(name, x):
        return Interval(at_points(name, x).mid + rng.choice([-0.5, 0.5]), np.full(x.shape, 0.5001))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(elementary, "at_points", vague)
        assert_range(name, rng.uniform(0.5, 6), rng.choice([0.01, 0.1]))


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_huge_arguments_of_waves_stay_sharp(name):
    assert assert_range(name, 1e22, 0.0).rad < 1e-15 and assert_range(name, 1.7e308, 0.0).rad < 1e-15
    assert assert_range(name, 0.0, 1e300).rad < 1.001


@pytest.mark.parametrize(
    ("name", "mid", "rad"),
    [("sqrt", 0, 0), ("sqrt", 1, 1), ("log", 1, 1), ("log", -2, 1), ("reciprocal", 0.5, 1), ("reciprocal", -1, 1)]
    + [(name, *ball) for name in TRUE for ball in ((np.nan, 0), (0, np.inf), (np.inf, 0), (1, np.nan))],
)
def test_outside_the_domain_nothing_is_claimed(name, mid, rad):
    assert np.isnan(function_range(name, Interval(np.array([mid], float), np.array([rad], float))).rad).all()


def test_even_functions_are_sharp_around_zero():
    around = Interval(np.array([0.5]), np.array([2.0]))
    assert abs(function_range("square", around).low) < 1e-14 and abs(function_range("cosh", around).low - 1) < 1e-14


def test_mpmath_may_err_as_far_as_it_is_trusted(monkeypatch):
    points = np.linspace(0.001, 0.1, 300)  # values just above a power of 2 lose most to their own rounding
    with ctx.workprec(200):
        monkeypatch.setattr(elementary, "by_mpmath", lambda _, x: float(arb(x).exp() * (1 + arb(2) ** -54)))
        found = at_points("exp", points)
        assert all(abs(arb(x).exp() - mid) <= rad for x, mid, rad in zip(points, found.mid, found.rad, strict=True))


@pytest.mark.parametrize("name", ["asin", "acos"])
def test_the_domain_of_asin_and_acos_is_open(name):
    found = function_range(name, Interval(np.array([0.0, 1, -1, 0.5, -0.5]), np.array([0.999, 0, 0, 0.5, 0.6])))
    assert found.is_finite.tolist() == [True, False, False, False, False]
