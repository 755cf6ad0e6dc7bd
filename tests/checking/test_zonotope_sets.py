"""Each operation on zonotopes keeps every point, by exact arithmetic."""

import itertools

import numpy as np
import pytest
from exact import assert_above, assert_encloses, corner, ordinary, rational

from clrt_checker.arithmetic.interval import Interval
from clrt_checker.rules.zonotope import reshaping, sets
from clrt_checker.rules.zonotope.enclosures import Enclosure
from clrt_checker.rules.zonotope.sets import Zonotopes

SEEDS = range(40)
ROWS = 2


def some(rng, width=4, count=1):
    return Zonotopes(rng.normal(size=(count, ROWS, width)), rng.random((count, ROWS)) * rng.choice([0, 1e-17, 1]))


def a_point(zonotope, rng):
    """A vertex of the first set, and its w. Half of them are the farthest from 0 in the first row."""
    matrix = zonotope.matrix[0]
    signs = np.sign(matrix[0] * matrix[0, 0]) if rng.random() < 0.5 else rng.choice([-1, 1], zonotope.width)
    w = np.append(1, signs[1:]).astype(int)
    centre = rational(matrix) @ w
    return centre + rational(zonotope.box[0]) * np.where(centre < 0, -1, 1), w


def assert_held_with(zonotope, w, point):
    assert_above(zonotope.box[0], abs(point - rational(zonotope.matrix[0]) @ w))


def support(matrix, box, direction):
    values = direction @ rational(matrix)
    return values[0] + abs(values[1:]).sum() + abs(direction) @ rational(box)


def edge_normals(matrix):
    """A convex set in the plane is within a zonotope if it is so in these directions."""
    normals = [rational(np.array([y, -x])) for x, y in [*matrix.T[1:], (1.0, 0.0), (0.0, 1.0)]]
    return normals + [-normal for normal in normals]


def assert_contains(outer, inner):
    for normal in edge_normals(outer[0]):
        assert support(*outer, normal) >= support(*inner, normal)


def each_seed(test):
    def repeated():
        for seed in SEEDS:
            test(np.random.default_rng(seed))

    return repeated


@each_seed
def test_ranges_and_magnitudes(rng):
    zonotope = some(rng)
    point, _ = a_point(zonotope, rng)
    assert_encloses(zonotope.range[0], point)
    assert_above(zonotope.magnitude[0], abs(point))
    matrix, vector = rng.random((5, 9)), rng.random(9)
    assert_above(sets.size(matrix), rational(matrix).sum(1))
    assert_above(sets.times(matrix, vector), rational(matrix) @ rational(vector))


@each_seed
def test_maps_shifts_and_further_generators(rng):
    zonotope, other = some(rng), some(rng, 2)
    point, w = a_point(zonotope, rng)
    linear, offset, amount = ordinary(rng, 1, 3, ROWS), ordinary(rng, 1, ROWS), rng.random((1, ROWS))
    assert_held_with(zonotope.mapped(linear), w, corner(linear, rng)[0] @ point)
    assert_held_with(zonotope.shifted(offset), w, point + corner(offset, rng)[0])
    assert_above(zonotope.widened(amount).box, rational(zonotope.box) + rational(amount))
    longer = zonotope.extended(other, np.array([zonotope.width]))
    assert np.array_equal(longer.matrix, np.concatenate([zonotope.matrix, other.matrix], 2))
    assert_above(longer.box, rational(zonotope.box) + rational(other.box))
    unboxed = zonotope.unboxed(np.array([1]), np.array([zonotope.width]))
    assert_contains(unboxed.member(0, unboxed.width), zonotope.member(0, zonotope.width))


def test_a_long_sum_loses_more_than_one_rounding():
    terms = np.append(1, np.full(63, 2.0**-53))
    for order in (terms, terms[::-1]):
        column = Zonotopes(order[None, :, None].copy(), np.zeros((1, len(terms))))
        assert_held_with(column.mapped(Interval(np.ones((1, 1, len(terms))))), [1], rational(terms).sum(keepdims=True))


def test_a_batch_pads_each_set_after_its_own_columns():
    narrow, wide = Zonotopes(np.ones((1, 1)), np.ones(1)), Zonotopes(np.full((1, 3), 2.0), np.full(1, 3.0))
    batch = Zonotopes.stacked([narrow, wide]).unboxed(np.array([0]), np.array([1, 3]))
    assert batch.matrix[:, 0].tolist() == [[1, 1, 0, 0], [2, 2, 2, 3]]


def test_intersections_and_hulls_of_intervals():
    left, right, lost = (Interval(np.array([mid]), np.array([2.0])) for mid in (0.0, 3.0, np.nan))
    for first, second in itertools.permutations([left, right]):
        assert_encloses(sets.meet(first, second), np.array([1, 2]))
        assert sets.meet(first, second).rad < 0.51
        assert_encloses(sets.hull(first, second), np.array([-2, 5]))
    assert_encloses(sets.meet(left, lost), np.array([-2, 2]))
    assert not sets.hull(left, lost).is_finite.any()


def a_frame(rng):
    """It may be singular, or leave a row out."""
    rows = [0, 1] if rng.random() < 0.7 else [1]
    return reshaping.Frames(rows, rng.normal(size=(1, len(rows), len(rows))) * (rng.random() < 0.8))


@each_seed
def test_a_reduction_holds_the_set_for_any_hints(rng):
    zonotope = some(rng, 9)
    order = 2 + rng.permutation(7)[None]
    pairs = reshaping.Pairs(np.sort(order[:, :3]), order[:, 3:], rng.integers(0, 3, (1, 4, 2)))
    frame = a_frame(rng)
    smaller = reshaping.reduced(zonotope, 2, pairs, frame)
    assert smaller.width == 5 + len(frame.rows) and np.array_equal(smaller.matrix[..., :2], zonotope.matrix[..., :2])
    if np.isfinite(smaller.box).all():
        assert_contains(smaller.member(0, smaller.width), zonotope.member(0, zonotope.width))


@each_seed
def test_a_merge_holds_each_member_for_any_hints(rng):
    members = some(rng, 5, count=3)
    merged = reshaping.merged(members, int(rng.integers(1, 6)), a_frame(rng))
    for index in range(3 * np.isfinite(merged.box).all()):
        assert_contains(merged, members.member(index, 5))


@each_seed
def test_a_cut_keeps_the_points_between_its_bounds(rng):
    zonotope, slopes = some(rng), rng.normal(size=(1, ROWS))
    point, _ = a_point(zonotope, rng)
    value = float(rational(slopes[0]) @ point)
    values = Interval(np.array([value + rng.choice([-0.5, 0.5])]), np.array([0.5 + 1e-15]))
    smaller = reshaping.cut(zonotope, np.array([4]), Interval(slopes), values, rng.normal(size=(1, ROWS)))
    for normal in edge_normals(smaller.matrix[0]):
        assert support(smaller.matrix[0], smaller.box[0], normal) >= normal @ point


@each_seed
def test_an_enclosure_holds_the_set_at_each_of_its_points(rng):
    points, shares = np.array([0, 0.25, 1]), rng.random((2, 3))
    path = rng.normal(size=(1, 3, ROWS, 3)) * rng.choice([1, 1e-20], 3)
    effects, box = (rng.random(shape) * rng.choice([0, 1]) for shape in ((1, ROWS, 2), (1, ROWS)))
    enclosure = Enclosure.through(path, points, effects, shares, box)
    amounts = ordinary(rng, 1, ROWS, 3, 1)
    moved = enclosure.plus_leading(amounts)
    further = enclosure.with_sets(enclosure.sets.widened(extra := rng.random((1, ROWS))))
    for index, sign in itertools.product(range(3), (-1, 1)):
        own = rational(path[0, index])
        rest = abs(own[:, 2]) + rational(effects[0]) @ rational(shares[:, index]) + rational(box[0])
        extreme = own[:, 0] + sign * (abs(own[:, 1]) + rest)
        assert_encloses(enclosure.range()[0], extreme)
        assert_encloses(further.at_points().range[0, index], extreme + sign * rational(extra[0]))
        assert_encloses(
            further.plus_leading(Interval.zeros(1, 1, 1, 1)).range()[0], extreme + sign * rational(extra[0])
        )
        chord = rational(enclosure.sets.matrix[0, :, :2]) @ rational(np.array([1, 2 * points[index] - 1]))
        assert_above(enclosure.width()[0], abs(extreme - chord))
        leading = own[:, 1] + corner(amounts, rng)[0, :, index, 0]
        assert_encloses(moved.range()[0], own[:, 0] + sign * (abs(leading) + rest))


@pytest.mark.parametrize("lost", [np.nan, np.inf])
def test_what_is_lost_stays_lost(lost):
    zonotope = Zonotopes(np.array([[[0, lost]]]), np.zeros((1, 1)))
    assert not zonotope.mapped(Interval.zeros(1, 1, 1)).range.is_finite.any()
    assert not Enclosure.at_rest(zonotope).range().is_finite.any()


@each_seed
def test_what_rounding_loses_in_a_frame_and_in_the_offsets_of_an_enclosure(rng):
    columns, frame = rng.normal(size=(1, ROWS, 1)), reshaping.Frames([0, 1], rng.normal(size=(1, ROWS, ROWS)))
    coordinates, box = frame.coordinates(Interval(columns))
    assert_above(box[0], abs(rational(columns[0]) - rational(frame.matrices[0]) @ rational(coordinates[0])).sum(1))
    centres = rng.normal(size=(1, 3, 1, 1))
    enclosure = Enclosure.through(
        centres, np.array([0, 0.25, 1]), np.zeros((1, 1, 0)), np.zeros((0, 3)), np.zeros((1, 1))
    )
    middle, sweep, *offsets, box = rational(enclosure.sets.matrix[0, 0])
    assert_above(float(box), abs(middle + sweep * rational(enclosure.taus) + offsets - rational(centres.ravel())))


def test_the_range_of_an_enclosure_whose_centre_cancels():
    enclosure = Enclosure(Zonotopes(np.array([[[1e16, 1, -1e16]]]), np.zeros((1, 1))), np.ones(1), 0, np.zeros((3, 1)))
    assert_encloses(enclosure.range(), 1)
