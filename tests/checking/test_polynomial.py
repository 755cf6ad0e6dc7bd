from fractions import Fraction

import numpy as np
import pytest
from exact import assert_above, assert_encloses, basis_of, corner, evaluate, intervals, ordinary, rational, rngs
from hypothesis import given

from clrt_checker.arithmetic.basis import Basis, Shape
from clrt_checker.arithmetic.interval import Interval
from clrt_checker.arithmetic.monomials import in_terms_of, with_time
from clrt_checker.arithmetic.trees import leaves, lower_bounds, misses
from clrt_checker.errors import Rejected

pytestmark = pytest.mark.soundness
BASES = [
    basis_of([1], [], [], 1),
    basis_of([1], [], [], 3),
    basis_of([1, 1], [], [0, 1], 2),
    basis_of([2, 3, 1], [0, 1], [], 4),
]


def point_of(basis, rng):
    """An exact point of the domain, usually on its boundary."""
    point = np.array([Fraction(rng.choice([1, 1, -1, rng.uniform(-1, 1)])) for _ in range(basis.axes)])
    if basis.ball:
        slope = Fraction(rng.normal())
        point[basis.ball] = np.array([1 - slope**2, 2 * slope]) / (1 + slope**2) * rng.choice([-1, 1, Fraction(1, 3)])
    return point


def assert_polynomial(p, basis, point, value):
    """Some coefficients within the intervals give that value at that point."""
    if np.isfinite([p.mid, p.rad]).all():
        error = abs(evaluate(rational(p.mid), basis.exponents, point) - value)
        assert error <= evaluate(rational(p.rad), basis.exponents, abs(point))


def test_monomials_are_in_the_documented_order():
    assert basis_of([1, 1], [], [], 2).exponents.tolist() == [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    assert basis_of([2, 1, 1], [1, 2], [], 3).exponents.tolist() == [
        [0, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 0], [1, 1, 0], [1, 0, 1],
    ]  # fmt: skip


@pytest.mark.parametrize("basis", BASES)
@given(rngs)
def test_products(basis, rng):
    a, b, point = ordinary(rng, 1, 2, basis.size), ordinary(rng, 1, 2, basis.size), point_of(basis, rng)
    if rng.random() < 0.5:  # all errors pull the same way
        a, b, point = Interval(abs(a.mid), a.rad), Interval(abs(b.mid), b.rad), abs(point)
    if rng.random() < 0.4:  # nothing is truncated, so rounding is all that is left
        b.mid[..., 1:] = 0
    values = [evaluate(corner(p, rng)[0], basis.exponents, point) for p in (a, b)]
    assert_polynomial(basis.dot(a, b)[0], basis, point, values[0] @ values[1])


@given(intervals(1, 2, 4), intervals(1, 2, 4), rngs)
def test_products_at_the_edges(a, b, rng):
    basis, point = BASES[1], point_of(BASES[1], rng)
    values = [evaluate(corner(p, rng)[0], basis.exponents, point) for p in (a, b)]
    assert_polynomial(basis.dot(a, b)[0], basis, point, values[0] @ values[1])
    assert_encloses(basis.range(a[0]), values[0])


@pytest.mark.parametrize("basis", [*BASES, with_time(BASES[2], 2)])
@given(rngs)
def test_range_derivative_and_substitution(basis, rng):
    p, point, axis = ordinary(rng, basis.size), point_of(basis, rng), rng.integers(basis.axes)
    exact, powers = corner(p, rng), basis.exponents
    assert_encloses(basis.range(p), evaluate(exact, powers, point))
    lowered = np.maximum(0, powers - np.eye(len(point), dtype=int)[axis])
    assert_polynomial(basis.derivative(p, axis), basis, point, evaluate(exact * powers[:, axis], lowered, point))
    for offset, scale in ((0.5, 0.5), (-0.5, 0.5), (1.0, 0.0), (-1.0, 0.0)):
        moved = point.copy()
        moved[axis] = Fraction(offset) + Fraction(scale) * point[axis]
        assert_polynomial(basis.substitute(p, axis, offset, scale), basis, point, evaluate(exact, powers, moved))


@given(intervals(9), rngs)
def test_other_monomials(p, rng):
    source, target = (basis_of([1, 2], [], [], degree) for degree in (4, 2))
    point = point_of(source, rng)
    value = evaluate(corner(p, rng), source.exponents, point)
    assert_polynomial(in_terms_of(p, source, target), target, point, value)


def random_tree(basis, rng, depth, closed=()):
    axes = [axis for axis in range(basis.axes) if axis not in closed]
    if depth == 0 or not axes or rng.random() < 0.1:
        return [0]
    axis = int(rng.choice(axes))
    if axis in basis.ball or rng.random() < 0.6:
        return [3 * axis + 1, *random_tree(basis, rng, depth - 1, closed), *random_tree(basis, rng, depth - 1, closed)]
    return [3 * axis + int(rng.integers(2, 4)), *random_tree(basis, rng, depth - 1, (*closed, axis))]


@pytest.mark.parametrize("basis", BASES)
@given(rngs)
def test_any_tree_gives_true_lower_bounds(basis, rng):
    p = ordinary(rng, 2, basis.size)
    bounds = lower_bounds(p, basis, random_tree(basis, rng, 4))
    for _ in range(8):
        values = evaluate(corner(p, rng), basis.exponents, point_of(basis, rng))
        assert (rational(bounds) <= values).all(1).any()


def test_trees_make_bounds_sharp():
    p = Interval(np.array([[0.0, 3, 0, -0.5]]))  # rises throughout, from −2.5
    assert lower_bounds(p, BASES[1], [0]).min() == pytest.approx(-3.5)
    assert lower_bounds(p, BASES[1], [2, 0]).min() == pytest.approx(-2.5)
    slant = Interval(np.array([[0.0, 3, 4, 0, 0, 0]]))
    for tree in ([0], [1, 0, 4, 0, 0]):
        assert_above(-(found := lower_bounds(slant, BASES[2], tree).min()), 5)
        assert found == pytest.approx(-5)


@pytest.mark.parametrize("tree", [[], [1, 0], [0, 0], [7, 0, 0], [2, 0], [1] * 42 + [0] * 43, [1, 4] * 52 + [0] * 105])
def test_broken_trees_are_rejected(tree):
    with pytest.raises(Rejected):
        lower_bounds(Interval(np.ones((1, 6))), BASES[2], tree)


def test_trees_have_limits():
    with pytest.raises(Rejected, match="too deep"):
        list(leaves([1, 4, 7] * 34 + [0] * 103, 3, [], [], None, lambda *_: None))
    for rows, tree in ((60_000, [0]), (40_000, [0] * 1000)):
        with pytest.raises(Rejected, match="too much work"):
            lower_bounds(Interval(np.ones((rows, 4))), BASES[1], tree)


def test_a_cell_that_touches_the_ball_does_not_miss_it():
    assert not misses(Interval(np.array([1.5, 0]), np.array([0.5, 1])), [0, 1])
    assert not misses(Interval(np.array([0.75, 0.875]), np.array([0.25, 0.125])), [0, 1])
    assert misses(Interval(np.array([-0.875, 0.875]), np.array([0.125, 0.125])), [0, 1])


@pytest.mark.parametrize("shape", [([1] * 8, 9), ([1], 25), ([1] * 3, 24), ([1] * 110, 2)])
def test_bases_have_limits(shape):
    with pytest.raises(Rejected):
        basis_of(shape[0], [], [], shape[1])


def test_a_range_allows_for_the_terms_that_its_sum_loses():
    """Half of each coefficient is too small to change a sum that holds the constant."""
    basis = Basis(Shape((1,) * 4, 14))
    coefficients = np.where(basis.middles > 0, 1.9 * 2.0**-53, 0)
    coefficients[0] = 1
    assert sum(map(Fraction, coefficients)) <= basis.range(Interval(coefficients)).high.item()


def test_a_range_near_overflow_is_finite():
    found = Basis(Shape((1,), 2)).range(Interval(np.array([1.5e308, 0, -1.5e308])))
    assert found.low <= 0 and 1.5e308 <= found.high < np.inf
