import operator
from fractions import Fraction

import numpy as np
import pytest
from exact import assert_above, assert_encloses, corner, floats, intervals, ordinary, rational, rngs
from hypothesis import given
from hypothesis import strategies as st
from samples import rejection, stored

from clrt_checker.arithmetic.interval import Interval, total, up

pytestmark = pytest.mark.soundness
BINARY = [operator.add, operator.sub, operator.mul, operator.matmul]


@pytest.mark.parametrize("op", BINARY)
@given(intervals(2, 2), intervals(2, 2), rngs)
def test_binary_operations_at_the_edges(op, a, b, rng):
    assert_encloses(op(a, b), op(corner(a, rng), corner(b, rng)))


@pytest.mark.parametrize("op", BINARY)
@given(rngs)
def test_binary_operations_when_everything_rounds(op, rng):
    a, b = ordinary(rng, 4, 4), ordinary(rng, 4, 4)
    if rng.random() < 0.5:  # all terms pull the same way, so that the bound is attained
        a, b = Interval(abs(a.mid), a.rad), Interval(abs(b.mid) * (-1 if op is operator.sub else 1), b.rad)
    assert_encloses(op(a, b), op(corner(a, rng), corner(b, rng)))


@given(intervals(3) | rngs.map(lambda rng: ordinary(rng, 6)), rngs)
def test_operations_on_one_array(x, rng):
    point = corner(x, rng)
    assert_above(x.high, point)
    assert_above(-x.low, -point)
    assert_above(x.magnitude, abs(point))
    assert_encloses(x.sum(), point.sum())
    assert_encloses(-x, -point)
    assert_above(total(x.rad), rational(x.rad).sum())
    assert_encloses(x.widen(abs(x.mid)), 2 * rational(x.mid) + rational(x.rad) * np.where(x.mid < 0, -1, 1))
    assert not np.isfinite(length := x.length()) or Fraction(length) ** 2 >= (point * point).sum()


@given(intervals(3) | rngs.map(lambda rng: ordinary(rng, 3)), rngs)
def test_a_combination_of_entries(x, rng):
    sources = rng.integers(0, 3, (40, 2))
    factors = np.where(rng.random((40, 2)) < 0.7, 1, rng.uniform(-3, 3, (40, 2)))
    assert_encloses(x.combined(sources, factors), (corner(x, rng)[sources] * rational(factors)).sum(0))
    assert_encloses(Interval(x.mid).combined(sources, factors), (rational(x.mid)[sources] * rational(factors)).sum(0))


@given(floats, floats)
def test_between_holds_both_ends(a, b):
    assert_encloses(Interval.between(np.array(min(a, b)), np.array(max(a, b))), [Fraction(a), Fraction(b)])


@given(st.fractions(), st.integers(-1100, 900))
def test_rationals(value, exponent):
    exact = value % 1000 * Fraction(2) ** exponent
    assert_encloses(Interval.of(exact), exact)


def test_a_long_sum_that_always_rounds_down():
    values = np.array([[1.0, 1.0]] + [[2.0**-53] * 2] * 300)
    exact = 1 + Fraction(300, 2**53)
    assert_encloses(Interval(values).sum(0), exact)
    assert_encloses(Interval(np.zeros(values.shape), values).sum(0), exact)
    assert_above(up(values.sum(0), 300), exact)


def test_underflow_is_not_zero():
    tiny = Interval(np.array([[1e-200]]))
    assert (tiny * tiny).rad > 0 and (tiny @ tiny).rad > 0 and tiny.length() >= 1e-200
    assert_encloses(Interval.of(Fraction(1, 2**1080)), Fraction(1, 2**1080))


def test_overflow_claims_nothing_ever_after():
    huge = Interval(np.array([1e308]))
    lost = (huge * huge) * Interval(np.array([0.0]))
    assert not (lost.low <= 1e308).any() and not (lost.magnitude <= 1e308).any()


def test_ordinary_results_are_finite_and_sharp():
    third = Interval.of([[Fraction(1, 3)]])
    assert ((third * third + third @ third).sum().rad < 1e-14).all()


def test_a_sharper_product_with_another_midpoint_rejects_an_honest_certificate(monkeypatch):
    """So docs/certificate.md asks a second checker to keep the midpoints."""

    def exact_product(a, b):
        gain = np.minimum(np.minimum(abs(a.mid) * b.rad, a.rad * abs(b.mid)), a.rad * b.rad)
        spread = abs(a.mid) * b.rad + a.rad * abs(b.mid) + a.rad * b.rad - gain
        return Interval.rounded(a.mid * b.mid + np.sign(a.mid * b.mid) * gain, spread, 8)

    monkeypatch.setattr(Interval, "__mul__", exact_product)
    rejection(stored("brusselator"), "radius")
