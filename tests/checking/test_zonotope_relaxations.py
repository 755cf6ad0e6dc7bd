"""No error is confirmed that is smaller than what sampling finds, and no range leaves out a sampled value."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from exact import assert_encloses, corner, ordinary
from hand_zonotopes import program, square_of

from clrt_checker.arithmetic.interval import Interval
from clrt_checker.cost.work import Meter
from clrt_checker.problem.model import Model
from clrt_checker.problem.scope import Scope
from clrt_checker.rules.zonotope import curves
from clrt_checker.rules.zonotope.algebra import Algebra
from clrt_checker.rules.zonotope.boxes import Faces, faces_hold, ranges_on
from clrt_checker.rules.zonotope.curves import Curve, Lines
from clrt_checker.rules.zonotope.enclosures import Enclosure
from clrt_checker.rules.zonotope.programs import Program
from clrt_checker.rules.zonotope.relaxations import Forms, Relaxation
from clrt_checker.rules.zonotope.sets import Zonotopes

MODEL = Model(
    {"horizon": "1", "dynamics": {"x": "0", "y": "0"}, "initial": {"x": "0", "y": "0"}, "inputs": {"u": ["1", "3"]}}
)
METER = Meter(math.inf)
CURVES = {
    "z/(0.6 + z)": lambda z: z / (0.6 + z),
    "sin(9*z)*exp(-z)": lambda z: np.sin(9 * z) * np.exp(-z),
    "max(0.3, min(1, z)) - z^2/9": lambda z: np.clip(z, 0.3, 1) - z**2 / 9,
    "max(z, 0.77)": lambda z: np.maximum(z, 0.77),
    "max(0.77, z)": lambda z: np.maximum(z, 0.77),
    "max(1.5 - z, 0.77)": lambda z: np.maximum(1.5 - z, 0.77),
    "max(0.77, 1.5 - z)": lambda z: np.maximum(1.5 - z, 0.77),
    "log(z) + sqrt(z)": lambda z: np.log(z) + np.sqrt(z),
    "1/(1 + 1e6*(z - 0.7)^2)": lambda z: 1 / (1 + 1e6 * (z - 0.7) ** 2),
}


def compiled(*outputs, **keys):
    return Program(MODEL, program(*outputs, **keys), Algebra(METER))


def curve(text):
    return Curve(Scope(["z"], {}).compile([text]), METER)


def between(low, high):
    return Interval.between(np.array(low, float), np.array(high, float))


def test_a_sharp_product_holds_each_corner_and_no_more():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        a, b = ordinary(rng, 20), ordinary(rng, 20)
        found = curves.sharp_product(a, b)
        for _ in range(4):
            assert_encloses(found, corner(a, rng) * corner(b, rng))
    assert curves.sharp_product(between([1], [3]), between([1], [3])).low > 0.999


@pytest.mark.parametrize("name", curves.TABULATED)
def test_tabulated_functions(name):
    points = np.append(np.random.default_rng(0).uniform(0.01, 3, 4), [1 - 2**-53, 1, 1 / 64, 3 / 64])
    found = curves.at_points(METER, name, points)
    with mpmath.workprec(200):
        for z, mid, rad in zip(points.tolist(), found.mid.tolist(), found.rad.tolist(), strict=True):
            assert abs(getattr(mpmath, name)(z) - mid) <= rad < 1e-9
    assert not curves.at_points(METER, name, np.array([1e300, np.inf, np.nan])).is_finite.any()


@pytest.mark.parametrize("text", CURVES)
@pytest.mark.parametrize("slope", [-0.5, 0.5])
def test_a_curve_is_confirmed_just_if_its_error_is_large_enough(text, slope):
    z = np.append(np.linspace(0.1, 1.4, 20001), [0.3, 0.7, 0.73, 0.77, 1])
    values = CURVES[text](z)
    residuals = values - slope * (z - 0.5)
    assert_encloses(curve(text).range(between([0.1], [1.4]))[0], [values.min(), values.max()])
    for offset in (residuals.min(), residuals.max()):
        errors = np.ptp(residuals) * np.array([1.02, 0.9999, 1.02])
        lines = Lines(*np.broadcast_arrays(0.1, 1.4, 0.5, slope, offset, errors))
        assert curve(text).first_failure(lines) == 1
        assert curve(text).first_failure(Lines(*(numbers[:1] for numbers in lines))) is None


@pytest.mark.parametrize("text", ["max(z, 0.77)", "max(0.77, z)"])
@pytest.mark.parametrize("ends", [(0.7, 0.78), (0.76, 0.9)])
def test_across_a_kink_the_slope_may_be_that_of_either_side(text, ends):
    assert_encloses(curve(text).slope(between(*zip(ends, strict=True))), [0, 1])


@pytest.mark.parametrize(
    "text", ["1/(z - 0.7)", "sqrt((z - 0.7)^2)", "0*log(z - 0.1)", "0*tan(3*z)", "z + 0/(z - 0.7)"]
)
def test_a_curve_must_be_defined_throughout(text):
    assert curve(text).first_failure(Lines(*np.array([[0.1, 1.4, 0, 0, 0, 1e30]]).T)) == 0


def test_a_lost_argument_loses_even_a_constant_curve():
    assert not curve("1").range(Interval(np.array([np.nan]))).is_finite.any()


def random_step(rng):
    """An enclosure and samples (τ, ξ, state) of it. Many parts are 0, so that each of the others is felt."""

    def sparse(*shape):
        return rng.uniform(-0.3, 0.3, shape) * (rng.random() < 0.5)

    path = np.zeros((1, 2, 3, 3))
    path[..., 0] = [2, 3, 0] + sparse(2, 3)
    path[..., 1] = sparse(3) + sparse(2, 3)
    path[..., 2] = sparse(3)
    box = abs(sparse(1, 3))
    samples = []
    for tau, xi, w, *edges in itertools.product([-1, 0, 1], [-1, 0, 1], [-1, 1], [-1, 1], [-1, 1]):
        state = (path[0, 0] * (1 - tau) + path[0, 1] * (1 + tau)) @ [1, xi, w] / 2 + box[0] * [*edges, 0]
        samples.append([tau, xi, *state[:2]])
    enclosure = Enclosure.through(path, np.array([0.0, 1]), np.zeros((1, 3, 0)), np.zeros((0, 2)), box)
    return enclosure, np.array(samples).T, sparse


@pytest.mark.parametrize("kind", ["product", "quotient"])
@pytest.mark.parametrize("has_box", [False, True])
def test_products_and_quotients(kind, has_box):
    term = compiled("k", terms=[{"name": "k", kind: ["x", "y"]}])
    for seed in range(70):
        enclosure, (tau, xi, x, y), sparse = random_step(np.random.default_rng(seed))
        p, q, drift = (2 if kind == "product" else 2 / 3) + sparse(), 3 + sparse(), sparse()
        line = p * q + q * (x - p) + p * (y - q) if kind == "product" else p + (x - p * y) / q
        residuals = (x * y if kind == "product" else x / y) - line - tau * drift * xi
        box = between([[x.min(), y.min(), -1]], [[x.max(), y.max(), 1]])
        limits = ranges_on(term, box).arguments if has_box else None
        for offset in (residuals.min(), residuals.max()):
            for error, is_false in ((0.9999 * np.ptp(residuals) - 1e-13, True), (3, False)):
                relaxation = Relaxation(term, np.array([[[p, q, offset, error, drift]]]))
                assert relaxation.faults(enclosure, limits)[0].item() == is_false, seed


def test_a_divisor_must_keep_clear_of_0():
    term = compiled("k", terms=[{"name": "k", "quotient": ["0", "y"]}])
    sets = Zonotopes(np.array([[[0.0, 0], [1, 1], [0, 0]]]), np.zeros((1, 3)))
    assert Relaxation(term, np.array([[[0, 1, 0, 1e30]]])).faults(Enclosure.at_rest(sets), None)[0].all()


def test_a_curve_is_claimed_on_all_that_its_argument_may_be():
    """The argument is a line, its error, an input, and the error of a shared term times a coefficient."""
    terms = [square_of("x"), square_of("y", "m") | {"shared": True}, {"name": "c", "curve": "z", "of": "u - 2*k + 4*m"}]
    numbers = np.array([[[1, 1, 0, 0.5], [1, 1, 0, 0.25], [0, 1, 0, 1]]])
    sets = Zonotopes(np.array([[[1, 0.125], [1, 0], [0, 0]]]), np.array([[0, 0.0625, 0]]))
    relaxation = Relaxation(compiled("c", terms=terms, inputs=["u"]), numbers)
    (lines,) = relaxation.faults(Enclosure.at_rest(sets), None)[1].values()
    assert 0 <= lines.high - 8 < 1e-12 and 0 <= -lines.low < 1e-12
    assert relaxation.outputs.radius == pytest.approx(2)


def test_a_shared_error_cancels_where_its_term_does():
    terms = [square_of("x") | {"shared": True}, {"name": "c", "curve": "z", "of": "k"}]
    relaxation = Relaxation(compiled("c - k", terms=terms), np.array([[[0, 0, 0, 5], [0, 1, 0, 1e-9]]]))
    sets = Zonotopes(np.zeros((1, 3, 1)), np.zeros((1, 3)))
    assert relaxation.ranges(relaxation.outputs, Enclosure.at_rest(sets)).magnitude < 2e-9


def test_uncertain_coefficients_count():
    relaxation = Relaxation(compiled(inputs=["u"]), np.zeros((1, 0, 4)))
    enclosure = Enclosure.at_rest(Zonotopes(np.ones((1, 3, 1)), np.zeros((1, 3))))
    forms = Forms(Interval(np.zeros((1, 1, 5)), np.ones((1, 1, 5))), np.ones((1, 1)))
    assert relaxation.ranges(forms, enclosure).high >= 6
    assert forms.combined(Interval(np.zeros((1, 1)), np.ones((1, 1)))).radius >= 1


@pytest.mark.parametrize(
    ("start", "end", "holds"),
    [
        ([[-1.1, 1.1], [-1.1, 1.1]], [[-0.8, 2], [-1.5, 1.5]], False),  # the lower face of x comes in too fast
        ([[-1.1, 1.1], [-1.1, 1.1]], [[-1.0, 1.3], [-1.3, 1.3]], True),
        ([[-1.1, 1.1], [-1.1, 1.1]], [[-1.0, 1.25], [-1.3, 1.3]], False),  # with u = 3
        ([[-1.1, 1.1], [-1.1, 1.1]], [[-0.905, 1.3], [-1.3, 1.3]], False),  # with u = 1
        ([[-1.1, 1.1], [-1.1, 1.1]], [[-1.0, 1.3], [-1.3, 1.22]], False),  # y is fastest where x is at its last face
        ([[-0.9, 1.1], [-1.1, 1.1]], [[-1.0, 1.3], [-1.3, 1.3]], False),
        ([[-1.1, 1.1], [-1.1, 0.9]], [[-1.0, 1.3], [-1.3, 1.3]], False),
    ],
)
def test_faces(start, end, holds):
    field = compiled("u - x", "x", inputs=["u"])
    box = between([[-1, -1, 0]], [[1, 1, 0]])
    assert faces_hold(field, box, Faces(np.array([start]), np.array([end])), np.array([0.1])).item() == holds


def test_a_drift_of_a_quotient_is_divided_by_the_true_divisor():
    """In 1 + ξ/(1 + τ/2) the drift −1/2 leaves τ²·ξ/4 over that divisor, which reaches 1/2."""
    path = np.array([[[[0.5, 1], [0.5, 0], [0, 0]], [[1.5, 1], [1.5, 0], [0, 0]]]])
    enclosure = Enclosure.through(path, np.array([0.0, 1]), np.zeros((1, 3, 0)), np.zeros((0, 2)), np.zeros((1, 3)))
    term = compiled("k", terms=[{"name": "k", "quotient": ["x", "y"]}])
    for error in (0.49, 0.51):
        assert Relaxation(term, np.array([[[1, 1, 0, error, -0.5]]])).faults(enclosure, None)[0].item() == (error < 0.5)


def test_a_curve_has_no_slope_where_it_has_no_value():
    assert not curve("log(z)").slope(between([-2], [-1])).is_finite.any()
