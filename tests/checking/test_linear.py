from fractions import Fraction

import numpy as np
import pytest
from exact import assert_above, assert_encloses, corner, intervals, ordinary, rational, rngs
from hypothesis import given

from clrt_checker.arithmetic import linear
from clrt_checker.arithmetic.interval import Interval

pytestmark = pytest.mark.soundness


def solved(matrix, right):
    """Gauss-Jordan elimination in rationals; None if the matrix is singular."""
    rows = np.hstack([matrix, right])
    for i in range(len(rows)):
        pivot = i + abs(rows[i:, i]).argmax()
        if rows[pivot, i] == 0:
            return None
        rows[[i, pivot]] = rows[[pivot, i]]
        rows[i] /= rows[i, i]
        rows -= np.outer(rows[:, i] * (np.arange(len(rows)) != i), rows[i])
    return rows[:, len(rows) :]


def assert_norm_at_most(matrix, bound):
    """bound²·I − M·Mᵀ is positive definite, exactly."""
    if np.isfinite(bound):
        rest = Fraction(float(bound)) ** 2 * np.eye(len(matrix), dtype=int).astype(object) - matrix @ matrix.T
        while len(rest):
            assert rest[0, 0] > 0
            rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]


@given(intervals(2, 2) | rngs.map(lambda rng: ordinary(rng, 3, 3)), rngs)
def test_norms(matrix, rng):
    point = corner(matrix, rng)
    assert_norm_at_most(point, linear.norm(matrix))
    assert_norm_at_most(point, linear.best_norm(matrix))
    assert_norm_at_most(rational(matrix.mid), linear.point_norm(matrix.mid))
    assert_norm_at_most(rational(matrix.mid).reshape(1, -1), linear.frobenius(matrix.mid))
    assert_above(linear.row_norm(matrix), abs(point).sum(1).max())


@given(rngs)
def test_nothing_rests_on_lapack(rng):
    matrix, noise = rng.normal(size=(3, 3)) + 3 * np.eye(3), rng.choice([1e-8, 0.01, 1])
    eigh, inv = np.linalg.eigh, np.linalg.inv
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np.linalg, "eigh", lambda m: (None, eigh(m)[1] * (1 - noise * rng.random())))
        patch.setattr(np.linalg, "inv", lambda m: inv(m) * (1 - noise * rng.uniform(-3, 1)))
        assert_norm_at_most(rational(matrix), linear.point_norm(matrix))
        assert_encloses(linear.inverse(matrix), solved(rational(matrix), rational(np.eye(3))))


@given(intervals(2, 2) | rngs.map(lambda rng: ordinary(rng, 4, 4)))
def test_inverse(matrix):
    found, exact = linear.inverse(matrix.mid), solved(rational(matrix.mid), rational(np.eye(len(matrix.mid))))
    if exact is None:
        assert not np.isfinite(found.rad).any()
    else:
        assert_encloses(found, exact)


@given(rngs)
def test_neumann(rng):
    residual = rng.random(8)
    assert_above(linear.neumann(residual), rational(residual) / (1 - rational(residual)))
    assert np.isnan(linear.neumann(1 + residual)).all()


def test_the_papers_stretching_factors():
    gradient = Interval(np.array([[1.0, 1], [-4, 1]]))
    optimal = np.array([[0, 0.4472], [0.8944, 0]])
    assert linear.best_norm(gradient) == pytest.approx(4.1926, abs=5e-5)
    assert linear.best_norm(Interval(optimal) @ gradient @ linear.inverse(optimal)) == pytest.approx(2.2361, abs=5e-5)


@given(rngs)
def test_norms_round_up_their_own_arithmetic(rng):
    """With the inner bounds made exact, their spare room cannot hide a rounding to nearest."""
    size = rng.random((20, 1, 1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linear, "point_norm", lambda matrix: abs(matrix)[:, 0, 0])
        assert_above(linear.norm(Interval(size, size[::-1])), (rational(size) + rational(size[::-1]))[:, 0, 0])
        patch.setattr(linear, "point_norm", lambda matrix: np.inf)
        found = iter([np.inf, size])
        patch.setattr(linear, "norm", lambda matrix: next(found))
        assert (rational(linear.best_norm(Interval(size))) ** 2 >= rational(size)).all()


def test_best_norm_beats_the_plain_one():
    shear = Interval(np.eye(2), np.array([[0, 0.1], [0, 0]]))
    assert 1.05 < linear.best_norm(shear) < 1.06 < linear.norm(shear)


@given(rngs)
def test_sum_lemma(rng):
    n = rng.choice([1, 2])  # in one dimension the lemma is an equality
    ball, lines = ordinary(rng, n, 1), ordinary(rng, n, 3)
    weights = rng.random(4) * rng.choice([0.1, 1, 10]) if rng.random() < 0.5 else None
    columns = np.hstack([corner(ball, rng), corner(lines, rng)])
    farthest = columns @ np.where(columns[0] < 0, -1, 1)
    assert_norm_at_most(farthest[:, None], bound := linear.sum_lemma(ball, lines, weights))
    assert np.isfinite(bound)


@pytest.mark.parametrize("weight", [0, -1, np.nan, np.inf])
def test_sum_lemma_needs_positive_weights(weight):
    one = Interval(np.ones((1, 1)))
    assert not np.isfinite(linear.sum_lemma(one, one, np.array([1, weight], float)))


@given(rngs)
def test_series_lemma(rng):
    ratio, first = rng.random((3, 3)), rng.random((3, 2))
    ratio *= rng.choice([0.1, 0.6, 0.97, 1.0, 1.5]) / abs(np.linalg.eigvals(ratio)).max()
    bound, exact = linear.series_lemma(ratio, first), solved(rational(np.eye(3)) - rational(ratio), rational(first))
    assert_above(bound, exact)
    assert np.isnan(bound).all() if exact.min() < 0 else np.isfinite(bound).all() or exact.max() > 3


@pytest.mark.parametrize("size", [20, 100, 130, 170])
def test_series_lemma_at_the_greatest_ratio_that_it_accepts(size):
    def bound(entry):
        return linear.series_lemma(np.full((size, size), entry), np.ones((size, 1)))

    low, high = 0.0, 1 / size
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if np.isfinite(bound(middle)).all() else (low, middle)
    assert low > 0.5 / size
    for entry in low * (1 + np.linspace(0, 3e-11, 60)):  # here rounding alone decides
        assert_above(bound(entry).min(), 1 / (1 - size * Fraction(entry)))


def test_series_lemma_refuses_negative_data():
    assert np.isnan(linear.series_lemma(np.array([[2.0]]), np.array([[-1.0]]))).all()


@given(rngs)
def test_series_lemma_refuses_a_ratio_of_exactly_one(rng):
    ratio = rng.multinomial(2**30, [1 / 3] * 3, (50, 3)) / 2**30  # each row sums to 1, so S = ratio·S has no bound
    assert np.isnan(linear.series_lemma(ratio, np.zeros((50, 3, 1)))).all()
