"""abs, min, max and roots: cases, sides and relaxations."""

from fractions import Fraction

import numpy as np
import pytest
from exact import assert_encloses, basis_of, evaluate, rational, rngs
from hypothesis import given
from oracle import compiled, real
from samples import by_hand, rejection, segments, stored

from clrt_checker.arithmetic import series
from clrt_checker.arithmetic.elementary import function_range
from clrt_checker.arithmetic.interval import Interval
from clrt_checker.problem.model import Model
from clrt_checker.problem.scope import Scope
from clrt_checker.rules.kinks.ranges import maximum_range, polynomial_maximum
from clrt_checker.rules.kinks.relaxations import Relaxations, maximum_holds, root_holds
from clrt_checker.rules.ode.properties import margin
from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness
ROOM = 1e-9


def claim_of(text):
    data = {"horizon": "1", "dynamics": {"x": "0", "y": "0"}, "initial": {"x": "0", "y": "0"}}
    return Model(data | {"property": [{"name": "p", "always": text}]}).properties[0]


def with_kinks(equation, initial, kinks, *, end="0.1", enclosure=1.0, **claims):
    data = by_hand(equation, initial, end, enclosure=enclosure, **claims) | {"version": 2}
    segments(data)[0]["witness"]["kinks"] = kinks
    return data


def with_property(text, initial, **witness):
    """x keeps its value, and is a polynomial of degree 2."""
    low, high = map(float, initial)
    data = by_hand("0", initial, "1", enclosure=1e-6, delta=1e-12, terms=[[1]], units=[(high - low) / 2])
    segments(data)[0]["witness"] |= {"degree": 2, "properties": {"p": [0]}} | witness
    data["model"]["property"] = [{"name": "p", "always": text}]
    return data | {"version": 2, "verdicts": {"p": {"verdict": "proved"}}}


def random_expression(rng, depth):
    if depth == 0:
        return str(rng.choice(["x", "y", "x*y", "0.5", "pi"]))
    shapes = ["abs({})", "max({}, {})", "min({}, {}, y)", "({} - {})", "({} + {})", "-2*{}", "{}/3", "{}*{}", "pi*{}"]
    return str(rng.choice(shapes)).format(*(random_expression(rng, depth - 1) for _ in range(2)))


@given(rngs)
def test_cases_keep_the_margin(rng):
    text = f"{random_expression(rng, 3)} < {random_expression(rng, 2)} {rng.choice(['and', 'or'])} abs(x) > 0.3"
    claim, (x, y) = claim_of(text), rng.normal(size=2)
    found = series.evaluate(claim.rough, Interval(np.array([[x, y, 0]])))[0]
    true = compiled(text)({"x": real(x), "y": real(y)})
    assert margin(claim.formula, found.low) - 1e-12 <= true <= margin(claim.formula, found.high) + 1e-12
    assert found.rad.max() < 1e-10


@pytest.mark.parametrize(
    ("text", "cases", "kinds"),
    [
        ("abs(x) + 2*abs(y) < 1", 4, ()),
        ("max(abs(x), abs(y), 1) < 2", 5, ()),
        ("y*abs(x) < 1", 1, ("max",)),
        ("sqrt(x^2 + max(y, 0)) < abs(-pi)", 1, ("max", "root")),
        (" + ".join(f"abs(x - {i})" for i in range(6)) + " < 1", 1, ("max",) * 6),
    ],
)
def test_what_becomes_cases(text, cases, kinds):
    claim = claim_of(text)
    assert (len(claim.rough.outputs), claim.smooth.kinds) == (cases, kinds)


@pytest.mark.parametrize("radicand", ["x^2 + y*y", "abs(x)/2", "max(x, 0)*exp(y)", "x^2/(1 + cosh(y))", "sqrt(x^4)"])
def test_a_root_of_what_cannot_be_negative(radicand):
    assert claim_of(f"sqrt({radicand}) < 1").smooth.kinds[-1] == "root"


@pytest.mark.parametrize(
    "radicand", ["x", "x*y", "x^2 - y^2", "-2*x^2", "max(x, y)", "max(x, -2*y)", "min(x^2, y)", "1/x"]
)
def test_no_root_of_what_can_be(radicand):
    assert "root" not in claim_of(f"sqrt({radicand}) < 1").smooth.kinds


def test_ranges_of_the_maximum_and_the_root():
    found = maximum_range(
        Interval(np.array([0.0, 5]), np.array([1.0, 1])), Interval(np.array([0.5, 0]), np.array([0.25, 1]))
    )
    assert np.allclose([found.low, found.high], [[0.25, 4], [1, 6]])
    found = maximum_range(
        Interval(np.array([0.5, 0]), np.array([0.25, 1])), Interval(np.array([0.0, 5]), np.array([1.0, 1]))
    )
    assert np.allclose([found.low, found.high], [[0.25, 4], [1, 6]])
    found = function_range("root", Interval(np.array([1.0, 2.5, np.nan]), np.array([3.0, 1.5, 0])))
    assert np.allclose([found.low, found.high], [[0, 1, np.nan], [2, 2, np.nan]], equal_nan=True)
    assert not maximum_range(Interval(np.array([np.inf, 0])), Interval(np.array([0, np.nan]))).is_finite.any()


@given(rngs)
def test_the_maximum_of_polynomials(rng):
    basis = basis_of([1], [], [], 2)
    a, b = (Interval(rng.normal(size=3), np.array([rng.choice([0, 0.3]), 0, 0])) for _ in range(2))
    found = polynomial_maximum(basis, a, b)
    for xi in map(Fraction, np.linspace(-1, 1, 9)):
        ends = [
            evaluate(rational(p.mid), basis.exponents, [xi]) + int(rng.choice([-1, 1])) * Fraction(p.rad[0])
            for p in (a, b)
        ]
        assert abs(max(ends) - evaluate(rational(found.mid), basis.exponents, [xi])) <= rational(found.rad).sum()


def test_a_maximum_has_no_series():
    line = Interval(np.array([0.0, 1]).reshape(1, 1, 2, 1))
    found = series.along(Scope(["x"], {}).compile(["max(x, 0)"]), basis_of([], [], [], 0), line)[0, 0, :, 0]
    assert_encloses(found[:1], [0])
    assert found.is_finite.tolist() == [True, False]


def relaxation(*numbers):
    return Relaxations(*np.array(numbers, float)[:, None], sides=())


@given(rngs)
def test_kink_needs_the_whole_range_of_the_offset(rng):
    weight, factor = rng.choice([0, 1, rng.uniform(-0.2, 1.2)]), rng.choice([0, rng.uniform(0, 3)])
    first, last = sorted(rng.normal(size=2))
    vertices = [(1 - weight) / (2 * factor), -weight / (2 * factor)] if factor else []
    d = np.clip([first, last, 0, *vertices], first, last)
    offsets, argument = (
        np.maximum(d, 0) - weight * d - factor * d * d,
        Interval.between(np.array([first]), np.array([last])),
    )
    for low, high, holds in [(-ROOM, ROOM, True), (ROOM, ROOM, False), (-ROOM, -ROOM, False)]:
        assert maximum_holds(relaxation(weight, factor, offsets.min() + low, offsets.max() + high), argument) == holds


@given(rngs)
def test_kink_needs_that_of_a_root_too(rng):
    factor, first, last = rng.uniform(0.1, 2), rng.uniform(-1, 1), rng.uniform(1, 4)
    q = np.clip([0, last, 1 / (2 * factor) ** 2], max(first, 0), last)
    offsets, argument = np.sqrt(q) - factor * q, Interval.between(np.array([first]), np.array([last]))
    for weight, low, high, holds in [
        (0, -1e-6, 1e-6, True),
        (0, 1e-6, 1, False),
        (0, -1, -1e-6, False),
        (0.5, -9, 9, False),
    ]:
        assert root_holds(relaxation(weight, factor, offsets.min() + low, offsets.max() + high), argument) == holds


def test_kink_allows_for_rounding():
    """At 0.1, the offset 0.7·D is a little above the float that is nearest to it, and 0.3·D a little below."""
    point = Interval(np.array([0.1]))
    for weight in np.linspace(0.05, 0.95, 19):
        true = (1 - Fraction(weight)) * Fraction(0.1)
        below, above = np.nextafter(float(true), [-1, 1])
        assert not maximum_holds(relaxation(weight, 0, above, 1), point) and not maximum_holds(
            relaxation(weight, 0, -1, below), point
        )


@pytest.mark.parametrize("altered", [[0.9, 0, 0, 0], [1, 0.1, 0, 0], [1, 0, -0.1, 0], [1, 0, 0, 0.1], [0, 0, 0, 0]])
def test_kink_leaves_a_root_as_written_or_makes_it_a_line(altered):
    assert verify(with_property("sqrt(x^2) < 9", ("1", "1.1"), property_kinks={"p": [[1, 0, 0, 0]]})).complete
    rejection(with_property("sqrt(x^2) < 9", ("1", "1.1"), property_kinks={"p": [altered]}), "kink")


def test_kink_confirms_the_side():
    assert verify(with_kinks("abs(x)", ("2", "2.1"), [0])).complete
    assert verify(with_kinks("abs(x)", ("-2.1", "-2"), [1])).complete
    rejection(with_kinks("abs(x)", ("2", "2.1"), [1]), "kink")
    rejection(with_kinks("abs(x)", ("-2.1", "-2"), [0]), "kink")


@pytest.mark.parametrize(
    ("equation", "initial", "enclosure"),
    [
        ("abs(x)", ("-0.1", "0.5"), 0.4),  # a part of the set is beyond the kink
        ("-10 + max(x, 0)", ("0.5", "0.5"), 0.01),  # the solution crosses it during the step
        ("max((t - 0.05)^2, 0.001)", ("0", "0"), 0.01),  # and comes back
    ],
)
def test_kink_holds_for_the_whole_set_and_step(equation, initial, enclosure):
    rejection(with_kinks(equation, initial, [0], enclosure=enclosure), "kink")


def test_kink_needs_the_other_operand_to_be_defined():
    rejection(with_kinks("max(5, 0*log(x))", ("-3", "-3"), [0]), "kink")


def test_the_offset_of_a_relaxation_is_an_error():
    """x' = |t − 0.5| moves by 0.25, and its relaxation 0.3 ± 0.3 by 0.3."""
    data = with_kinks("abs(t - 0.5)", ("0", "0"), [[0.5, 0, -ROOM, 0.6]], end="1")
    data["pieces"][0]["end"] |= {"center": [0.3], "delta": 0.3001}
    assert verify(data).complete
    data["pieces"][0]["end"]["delta"] = 0.04
    rejection(data, "radius")
    segments(data)[0]["witness"]["kinks"] = [[0.5, 0, 0.29, 0.31]]
    rejection(data, "kink")


def test_an_outer_kink_sees_the_offset_of_an_inner_one():
    inner = [0.5, 0, -ROOM, 0.5 + ROOM]
    assert verify(with_kinks("max(0.6, abs(t - 0.5))", ("0", "0"), [inner, 0], end="1")).complete
    rejection(with_kinks("max(0.4, abs(t - 0.5))", ("0", "0"), [inner, 0], end="1"), "kink")


@pytest.mark.parametrize("kinks", [[], [0, 0], [2], [True], "0", [[0.5, -1, -9, 9]], [[0.5, 0, 1, -1]], [[0.5, 0, 1]]])
def test_malformed_kinks(kinks):
    rejection(with_kinks("abs(x)", ("2", "2.1"), kinks), "format")


@pytest.mark.parametrize("kinks", [0, None, {"0": 0}])
def test_kinks_are_a_list(kinks):
    assert "must be a list" in str(rejection(with_kinks("abs(x)", ("2", "2.1"), kinks), "format"))


def test_a_witness_for_a_kink_that_is_not_there():
    rejection(with_kinks("x", ("2", "2.1"), []), "format")
    rejection(with_property("x < 9", ("1", "2"), property_kinks={"q": []}), "format")
    rejection(with_property("x < 9", ("1", "2"), property_kinks={"p": None}), "format")
    rejection(with_property("x < 9", ("1", "2"), property_weights={"p": None}), "format")


def test_a_forced_field_has_no_speed_witness_and_no_lyapunov_bound():
    data = with_kinks("abs(x)", ("2", "2.1"), [0])
    assert verify(data).lyapunov_bound is None
    segments(data)[0]["witness"] |= {"kind": "speed", "direction": "forward", "inner": 9, "tree": [0]}
    rejection(data, "format")


def test_property_with_abs_across_the_kink():
    assert verify(with_property("abs(x) < 1.001", ("-1", "0.5"))).margins["p"] == pytest.approx(0.001, rel=1e-3)
    rejection(with_property("abs(x) < 0.999", ("-1", "0.5")), "property")
    rejection(with_property("abs(x) > 0.001", ("-1", "0.5")), "property")


def test_property_with_a_relaxation():
    parabola = {"p": [[0.5, 0.25, -ROOM, 0.25 + ROOM]]}
    assert verify(with_property("exp(0*x)*abs(x) < 1.26", ("-1", "1"), property_kinks=parabola)).complete
    rejection(with_property("exp(0*x)*abs(x) < 0.999", ("-1", "1"), property_kinks=parabola), "property")
    rejection(with_property("exp(0*x)*abs(x) < 9", ("-1.1", "1"), property_kinks=parabola), "kink")
    rejection(with_property("exp(0*x)*abs(x) < 9", ("-1", "1")), "kink")


def test_property_with_a_root_at_0():
    tangent = {"p": [[0, 0.5, -ROOM, 0.5 + ROOM]]}
    data = with_property("sqrt(x^2) < 1.001", ("-1", "1"), property_kinks=tangent)
    assert verify(data).summary()["modules"] == ["smoothing", "kinks"]
    rejection(data | {"version": 1}, "format")
    rejection(with_property("sqrt(x^2) < 0.999", ("-1", "1"), property_kinks=tangent), "property")
    rejection(with_property("sqrt(x^2) < 9", ("-1", "1")), "property")
    rejection(with_property("sqrt(x) < 9", ("-1", "1"), property_kinks=tangent), "format")


def test_property_by_a_mean():
    def by(text, *weights):
        return with_property(text, ("-1", "1"), property_weights={"p": list(weights)})

    assert verify(by("x < 0.1 or x > -0.1", 0.49, 0.49)).margins["p"] == pytest.approx(0.098)
    assert verify(by("x < 2 or (x > 5 and x > 6)", 0.9, 0, 0)).complete
    rejection(by("x < -0.1 or x > 0.1", 0.49, 0.49), "property")
    rejection(by("x < 0.1 or x > -0.1", 0.6, 0.6), "property")
    rejection(by("x < 0.1 and x > -0.1", 0.49, 0.49), "property")
    rejection(by("x > 5 or (x < 2 and x > 6)", 0, 0.9, 0), "property")
    rejection(by("x > 5 or x > 6", -0.4, 0), "property")
    rejection(by("x >= 5 or x >= 6", 0, 0), "property")


def test_a_counterexample_at_a_root_of_0_needs_format_2():
    data = by_hand("0", ("0", "0"), "1", enclosure=1e-6, delta=1e-12)
    data["model"]["property"] = [{"name": "p", "always": "sqrt(x^2) > 1"}]
    data["verdicts"]["p"] = {"verdict": "violated", "start": {"x": "0"}, "time": "1", "trajectory": data["pieces"][0]}
    assert verify(data | {"version": 2}).summary()["properties"] == {"p": "violated"}
    rejection(data, "counterexample")


def test_the_stored_brake_rests_on_its_relaxations():
    for change in (lambda kink: 1, lambda kink: [*kink[:3], 0.9 * kink[3]]):
        data = stored("saturated_brake")
        kinks = next(s["witness"]["kinks"] for s in segments(data) if isinstance(s["witness"]["kinks"][1], list))
        kinks[1] = change(kinks[1])
        rejection(data, "kink")
