"""The generator's enclosures, against mpmath and exact rationals."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from exact import basis_of, corner, evaluate, floats, ordinary, radii, rational, rngs
from flint import arb
from hypothesis import given

from clrt_cert import make_model
from clrt_cert.flow.taylor.centre import PointExpander, PolynomialExpander
from clrt_cert.flow.taylor.metric import eigen_metric
from clrt_cert.model.compiling import compile_field
from clrt_cert.numerics import balls
from clrt_cert.numerics.ellipsoids import sum_radius
from clrt_cert.numerics.monomials import Basis, Shape
from clrt_cert.numerics.norms import best_norms
from clrt_cert.numerics.products import Multiplier
from clrt_cert.numerics.ranges import RangeBounder
from clrt_checker.arithmetic.basis import Shape as CheckersShape
from clrt_checker.arithmetic.interval import Interval
from clrt_checker.arithmetic.trees import lower_bounds

pytestmark = pytest.mark.soundness
TRUE = {"square": lambda x: x * x, "reciprocal": lambda x: 1 / x}
SHAPES = [Shape((1,), 4), Shape((1, 1), 3), Shape((2, 3, 1), 7, (0, 1)), Shape((4, 5, 4, 6), 24)]


@pytest.mark.parametrize("name", sorted(balls.FUNCTIONS.keys() - {"max", "root", "step"}))
@given(floats, radii)
def test_functions(name, mid, rad):
    found = balls.FUNCTIONS[name](arb(mid, rad))
    if np.isfinite([float(found), float(found.rad())]).all():
        with mpmath.workprec(2200):
            for part in (-1, 0, 0.3, 1):
                value = (TRUE.get(name) or getattr(mpmath, name))(mpmath.mpf(mid) + mpmath.mpf(rad) * part)
                assert abs(value - float(found)) <= float(found.rad())


@given(floats, radii, floats, radii)
def test_the_maximum_and_the_root(a, a_radius, b, b_radius):
    larger, root = balls.FUNCTIONS["max"](arb(a, a_radius), arb(b, b_radius)), balls.FUNCTIONS["root"](arb(a, a_radius))
    with mpmath.workprec(2200):
        for part in (-1, 0.3, 1):
            x, y = (mpmath.mpf(mid) + mpmath.mpf(rad) * part for mid, rad in ((a, a_radius), (b, b_radius)))
            assert not abs(max(x, y) - float(larger)) > float(larger.rad())
            assert x < 0 or not abs(mpmath.sqrt(x) - float(root)) > float(root.rad())


@pytest.mark.parametrize("shape", SHAPES)
def test_both_programs_list_the_same_monomials(shape):
    mine = Basis(shape, ())
    assert np.array_equal(mine.exponents, basis_of(shape.grades, shape.linear, [], shape.degree).exponents)
    counted = CheckersShape(shape.grades, shape.degree, shape.linear)
    assert shape.cost() == (counted.size, counted.pairs) == (mine.size, mine.partners.sum())


@pytest.mark.parametrize("shape", SHAPES)
def test_products(shape):
    basis = Basis(shape, ())
    multiplier = Multiplier(basis, 1, 2.0**-46)

    @given(rngs)
    def run(rng):
        a, b = rng.normal(size=(2, 2, basis.size + 1)) * 10.0 ** rng.integers(-3, 1, basis.size + 1)
        a[:, -1], b[:, -1] = rng.random((2, 2)) * rng.choice([0, 1])
        found = multiplier.dot(multiplier.operands(a)[None], multiplier.operands(b)[None])[0]
        point = rng.choice([-1, 1], len(shape.grades))
        x, y = (evaluate(rational(p[:, :-1]), basis.exponents, point) + rational(p[:, -1]) for p in (a, b))
        assert abs(evaluate(rational(found[:-1]), basis.exponents, point) - x @ y) <= found[-1]

    run()


@given(rngs)
def test_expansions_hold_the_taylor_series(rng):
    """x' = x² has x₀ᵏ⁺¹ as coefficients, and y' = exp(−y) has (−1)ᵏ⁺¹·exp(−k·y₀)/k."""
    field = compile_field(make_model({"x": "x^2", "y": "exp(-y)"}, {"x": 0, "y": 0}, 1))
    basis, centre, xi = Basis(Shape((1,), 3), ()), rng.normal(size=(2, 4)) * [1, 0.2, 0.02, 0], rng.choice([-1, 1])
    for expansion, weights in (
        (PointExpander(field, 5).expand(centre[:, :1], 0.0), [1]),
        (PolynomialExpander(field, basis, 5).expand(centre, 0.0), [1, xi, 1, xi]),
    ):
        x, y = rational(centre[:, : len(weights)]) @ np.array(weights, object)
        found = rational(expansion.coefficients) @ np.array(weights, object)
        with mpmath.workprec(200):
            for k in range(1, 6):
                assert abs(found[0, k] - x ** (k + 1)) <= expansion.error[0, k]
                true = -((-mpmath.exp(-mpmath.mpf(y.numerator) / y.denominator)) ** k) / k
                assert abs(true - mpmath.mpf(found[1, k].numerator) / found[1, k].denominator) <= expansion.error[1, k]


@given(rngs)
def test_norms_and_the_sum_lemma(rng):
    matrix = ordinary(rng, 3, 3)
    (bound,) = best_norms(matrix.mid[None], matrix.rad[None])
    with mpmath.workprec(150):
        exact = mpmath.matrix([[mpmath.mpf(v.numerator) / v.denominator for v in row] for row in corner(matrix, rng)])
        assert max(mpmath.svd_r(exact, compute_uv=False)) <= bound
    assert bound <= 1.000001 * (np.linalg.norm(matrix.mid, 2) + np.linalg.norm(matrix.rad, 2))
    way = rng.normal(size=3)
    farthest = matrix.mid @ way / np.linalg.norm(way) + matrix.mid.T @ rng.choice([-1, 1], 3)
    assert np.linalg.norm(farthest) <= sum_radius(matrix.mid, matrix.mid.T)


@pytest.mark.parametrize("ball", [(), (0, 1)])
@given(rngs)
def test_ranges_are_sharp_and_the_checker_agrees(ball, rng):
    basis = Basis(Shape((1, 1), 4), ball)
    p = rng.normal(size=(1, basis.size))
    bound = RangeBounder(basis).bound(p, 0, lambda lowest: lowest - 0.02, -np.inf, 2000)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 101)] * 2), -1).reshape(-1, 2)
    grid /= np.maximum(1, np.linalg.norm(grid, axis=1, keepdims=True)) if ball else 1
    assert 0 <= (basis.at(grid) @ p[0]).min() - bound.value + 1e-12 < 0.05
    replayed = lower_bounds(Interval(p), basis_of([1, 1], [], ball, 4), bound.tree).min()
    assert replayed == pytest.approx(bound.value, abs=1e-10)


def test_the_papers_metric():
    gradient = np.array([[1.0, 1], [-4, 1]])
    block = eigen_metric(gradient) @ gradient @ np.linalg.inv(eigen_metric(gradient))
    assert abs(block) == pytest.approx(np.array([[1, 2], [2, 1]]))
    assert np.linalg.norm(block, 2) == pytest.approx(2.2361, abs=5e-5)
    assert eigen_metric(np.array([[1.0, 1], [0, 1]])) is None


@given(floats)
def test_constants_are_exact(value):
    exact = Fraction(value) / 3
    found = balls.constant(exact)
    assert abs(value) < 1e-290 or abs(Fraction(float(found)) - exact) <= Fraction(float(found.rad()))
