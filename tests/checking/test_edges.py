"""Every operation at the edges of binary64: each bound that can be read from its result is true, or NaN."""

import itertools
import operator
import sys
from fractions import Fraction

import numpy as np
import pytest
from exact import basis_of, evaluate, rational
from samples import ROOT

from clrt_checker.arithmetic import linear
from clrt_checker.arithmetic.elementary import function_range
from clrt_checker.arithmetic.interval import Interval, at_most, below, total
from clrt_checker.arithmetic.series import compose
from clrt_checker.arithmetic.trees import lower_bounds
from clrt_checker.cli import main
from clrt_checker.problem.expression import FUNCTIONS

pytestmark = pytest.mark.soundness
HUGE = sys.float_info.max
SIZES = [0.0, 5e-324, 2.0**-1022, 1e-160, 1.0, 1e154, 1.4e154, HUGE / 2, 0.6 * HUGE, HUGE]
MIDS = sorted({sign * size for size in SIZES for sign in (1, -1)})
EDGE = list(itertools.product(MIDS, [0.0, 5e-324, 1.0, 0.6 * HUGE]))
LOST = [(np.inf, 0.0), (-np.inf, 0.0), (np.nan, 0.0), (np.inf, 1.0), (0.0, np.inf), (1.0, np.nan), (np.inf, np.inf)]


def from_pairs(pairs):
    return Interval(*np.moveaxis(np.array(pairs, float), -1, 0))


def assert_readings(x, exact):
    """What a rule can read from x is true of the exact values, or NaN; never infinite."""
    for low, high, size, value in np.broadcast(x.low, x.high, x.magnitude, np.asarray(exact, object)):
        assert np.isnan(low) or Fraction(low) <= value
        assert np.isnan(high) or Fraction(high) >= value
        assert np.isnan(size) or Fraction(size) >= abs(value)


def assert_lost(x):
    assert np.isnan(x.low).all() and np.isnan(x.high).all() and np.isnan(x.magnitude).all()


OPERATIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "@": lambda a, b: (a[..., None, None] @ b[..., None, None])[..., 0, 0],
}


def test_a_bound_beyond_binary64_is_not_read():
    x = from_pairs(EDGE)
    for side in (1, -1):
        assert_readings(x, rational(x.mid) + side * rational(x.rad))
    assert_lost(from_pairs(LOST))


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_pair(name):
    both = from_pairs(list(itertools.product(EDGE, EDGE)))
    a, b = both[:, 0], both[:, 1]
    for left, right in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        exact = OPERATIONS[name](rational(a.mid) + left * rational(a.rad), rational(b.mid) + right * rational(b.rad))
        assert_readings(OPERATIONS[name](a, b), exact)


@pytest.mark.parametrize("name", OPERATIONS)
def test_what_is_lost_stays_lost(name):
    both = from_pairs(list(itertools.product(LOST, EDGE + LOST)))
    for result in (OPERATIONS[name](both[:, 0], both[:, 1]), OPERATIONS[name](both[:, 1], both[:, 0]), both.sum()):
        assert_lost(result)
        assert not np.isfinite(result.rad).any()
    assert_lost(both[:, 0].widen(np.ones(1)))
    assert np.isnan(both.length()).all()


def test_sums_that_overflow_on_the_way():
    x = Interval(np.array(list(itertools.product(MIDS, repeat=3))))
    exact = rational(x.mid).sum(1)
    for found in (x.sum(), (x[:, None] @ Interval(np.ones((3, 1))))[:, 0, 0]):
        assert_readings(found, exact)
        assert not np.isfinite(found.rad[~np.isfinite(found.mid)]).any()
    assert_readings(Interval(total(abs(x.mid))).widen(total(abs(x.mid))), abs(rational(x.mid)).sum(1))
    for length, row in zip(x.length(), rational(x.mid), strict=True):
        assert not np.isfinite(length) or Fraction(length) ** 2 >= row @ row


def test_between():
    low, high = np.array(list(itertools.combinations_with_replacement(MIDS, 2))).T
    for end in (low, high):
        assert_readings(Interval.between(low, high), rational(end))
    assert_lost(Interval.between(np.array([-np.inf, 0, np.nan, 0]), np.array([0, np.inf, 0, np.nan])))


def test_an_inequality_needs_two_finite_sides():
    for small, large in itertools.product([-np.inf, -HUGE, 0.0, HUGE, np.inf, np.nan], repeat=2):
        finite = abs(small) <= HUGE and abs(large) <= HUGE
        assert at_most(small, large) == (finite and small <= large)
        assert below(small, large) == (finite and small < large)


@pytest.mark.parametrize("name", sorted({*FUNCTIONS, "square", "reciprocal"} - {"tan", "abs", "min", "max"}))
def test_no_function_recovers_what_is_lost(name):
    assert_lost(function_range(name, from_pairs([*LOST, (HUGE, HUGE)])))
    for pair in LOST:
        assert_lost(compose(name, basis_of([1], [], [], 1), from_pairs([[(2.0, 0.0), pair]]))[:, 0])


@pytest.mark.parametrize("name", ["exp", "sinh", "cosh", "square"])
def test_a_function_that_overflows_is_lost(name):
    assert_lost(function_range(name, Interval(np.array([1e155, HUGE / 2]))))


def test_polynomials():
    basis, sizes = basis_of([1], [], [], 4), [0.0, 0.3 * HUGE, -0.3 * HUGE, 0.95 * HUGE, -0.95 * HUGE]
    p = Interval(np.array([[a, 0, b, c, d] for a, b, c, d in itertools.product(sizes, repeat=4)]))
    one = Interval(np.tile([1.0, 0, 0, 0, 0], (len(p.mid), 1, 1)))
    for xi in (Fraction(-1), Fraction(0), Fraction(1)):
        values = evaluate(rational(p.mid), basis.exponents, [xi])
        assert_readings(basis.range(p), values)
        assert_readings(basis.range(basis.dot(p[:, None], one)), values)
        assert_readings(basis.range(basis.substitute(p, 0, 0.5 if xi > 0 else -0.5, 0.5)), values)
        for tree in ([0], [2, 0], [3, 0], [1, 0, 3, 0]):
            for bound, value in zip(lower_bounds(p, basis, tree).min(0), values, strict=True):
                assert np.isnan(bound) or Fraction(bound) <= value


def test_matrices():
    sizes = [0.0, 5e-324, 1.0, -1e154, 0.6 * HUGE, -HUGE]
    matrices = np.array(list(itertools.product(sizes, repeat=4))).reshape(-1, 2, 2)
    largest, stack = abs(matrices).max((1, 2)), Interval(matrices)
    for bounds in (linear.best_norm(stack), linear.row_norm(stack), linear.sum_lemma(stack, stack)):
        assert not (bounds < largest).any() and np.isfinite(bounds).any()
    assert not (linear.series_lemma(abs(matrices), abs(matrices)) < abs(matrices)).any()
    for matrix, found in zip(rational(matrices), (linear.inverse(matrix) for matrix in matrices), strict=True):
        (a, b), (c, d) = matrix
        if a * d == b * c:
            assert_lost(found)
        else:
            assert_readings(found, np.array([[d, -b], [-c, a]]) / (a * d - b * c))


@pytest.mark.parametrize("pair", LOST)
def test_no_norm_recovers_what_is_lost(pair):
    matrix = from_pairs([[pair, (0, 0)], [(0, 0), (1, 0)]])
    fine = Interval(np.eye(2))
    bounds = [
        linear.norm(matrix),
        linear.best_norm(matrix),
        linear.sum_lemma(matrix, fine),
        linear.sum_lemma(fine, matrix),
    ]
    assert not np.isfinite(bounds).any()


def test_a_margin_that_overflows_proves_nothing(capsys):
    """The property is −5e306 at (0, 1), and the midpoint of its range overflows."""
    assert main([str(ROOT / "tests/data/overflow.cert.json")]) == 1
    assert "rule 'property' fails" in capsys.readouterr().out
