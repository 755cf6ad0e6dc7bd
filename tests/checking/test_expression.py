import random

import numpy as np
import pytest
from exact import basis_of, rngs
from flint import arb, ctx
from hypothesis import given
from hypothesis import strategies as st
from oracle import Truth, compiled
from random_models import random_model, seeds

from clrt_checker.arithmetic.basis import POINT
from clrt_checker.arithmetic.interval import Interval
from clrt_checker.arithmetic.series import along, compose, solution
from clrt_checker.arithmetic.tape import Tape
from clrt_checker.errors import Rejected
from clrt_checker.problem.expression import FUNCTIONS, decimal, parse_condition, parse_expression
from clrt_checker.problem.model import Model

pytestmark = pytest.mark.soundness


def value_of(text, x):
    tape = Tape(1)
    tape.outputs = [parse_expression(text, tape, {"x": 0, "k": tape.number(3)})]
    return along(tape, POINT, Interval(np.full((1, 1, 1, 1), float(x))))[0, 0, 0, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [("-x^2", -4), ("2^x^3", 256), ("x^-1", 0.5), ("8/x/2", 2), ("1 - x - 3", -4), ("2*-x", -4), ("-x*3 + 1", -5)]
    + [("x^k", 8), ("x^2.0", 4), ("(-x)^(1 + 2)", -8), ("x^0", 1), ("x^.5", 2**0.5), ("+x/pi", 2 / np.pi)]
    + [("sin(x)^2", np.sin(2) ** 2), ("2^-x*3", 0.75), ("1e-1*x", 0.2)],
)
def test_meaning(text, expected):
    found = value_of(text, 2)
    assert found.mid == pytest.approx(expected, rel=1e-13) and found.rad < 1e-10


@pytest.mark.parametrize("text", ["x/x", "0*log(x)", "(1/x)^0", "sqrt(x) - sqrt(x)", "tanh(1/x)", "1/0", "x^1.5"])
def test_no_pole_is_simplified_away(text):
    assert np.isnan(value_of(text, 0).magnitude)


@pytest.mark.parametrize(
    "text",
    [
        "2x",
        "x y",
        "x < 1",
        "(x",
        "(x y",
        "max(x)",
        "abs(x, 1)",
        "q",
        "(x < 1) + 1",
        "-(x < 1)",
        "x^1001",
        "(9e99^99)^99",
        "1e1000",
    ]
    + ["sin x)", "sin", "x +", ""],
)
def test_refused_expressions(text):
    with pytest.raises(Rejected):
        parse_expression(text, Tape(1), {"x": 0})


@pytest.mark.parametrize("text", ["x", "x < 1 < 2", "x and x < 1", "x < 1 or x"])
def test_refused_conditions(text):
    with pytest.raises(Rejected):
        parse_condition(text, Tape(1), {"x": 0})


@pytest.mark.parametrize("text", ["1/3", "nan", "1_0", " 1", "1\n", "٣", "1" * 401, "1e-1000"])
def test_refused_decimals(text):
    with pytest.raises(Rejected):
        decimal(text)


def test_a_tape_has_a_limit():
    with pytest.raises(Rejected, match="operations"):
        parse_expression("+".join(["x"] * 50_001), Tape(1), {"x": 0})


def assert_holds(found, exact, slack=1e-25):
    assert not np.isfinite(found.rad) or abs(exact - float(found.mid)).mid() <= found.rad + slack * (
        1 + abs(exact.mid())
    )


@given(seeds)
def test_field_and_jacobian_agree_with_the_oracle(seed):
    data = random_model(rng := random.Random(seed))[0]
    model = Model(data)
    truth, n = Truth(data, model.states), len(model.states)
    point = [*map(float, truth.start(rng)), rng.random()]
    path = Interval(np.reshape(point, (1, -1, 1, 1)))
    field, jacobian = along(model.field, POINT, path), along(model.jacobian, POINT, path).reshape(n, n)
    with ctx.workprec(300):
        x, t, step = [*map(arb, point[:-1])], arb(point[-1]), arb(2) ** -100
        for i, value in enumerate(exact := truth.field(t, x)):
            assert_holds(field[0, i, 0, 0], value)
        for j in range(n):
            for i, moved in enumerate(truth.field(t, [v + step * (k == j) for k, v in enumerate(x)])):
                assert_holds(jacobian[i, j], (moved - exact[i]) / step, 1e-11)


def test_taylor_coefficients_of_known_solutions():
    for equation, start, expected in [
        ("1 + x^2", 0, [0, 1, 0, 1 / 3, 0, 2 / 15]),  # tan t
        ("exp(-x)", 0, [0, 1, -1 / 2, 1 / 3, -1 / 4, 1 / 5]),  # log(1 + t)
        ("cos(t)", 0, [0, 1, 0, -1 / 6, 0, 1 / 120]),  # sin t
        ("2*sqrt(x)", 1, [1, 2, 1, 0, 0, 0]),  # (1 + t)²
    ]:
        field = Model({"horizon": "1", "dynamics": {"x": equation}, "initial": {"x": "0"}}).field
        found = solution(field, POINT, Interval(np.array([[[start], [0.0]]])), Interval(np.ones(1)), 5)[0, 0, :, 0]
        assert (abs(found.mid - expected) <= found.rad + 1e-16).all() and found.rad.max() < 1e-12


@pytest.mark.parametrize("name", sorted({*FUNCTIONS, "reciprocal"} - {"tan", "abs", "min", "max"}))
@given(rngs)
def test_functions_of_polynomials(name, rng):
    basis, centre = basis_of([1], [], [], int(rng.integers(1, 4))), rng.uniform(0.5, 2)
    centre /= 4 if name in ("asin", "acos") else 1
    terms = rng.normal(size=basis.size - 1) * (rng.random(basis.size - 1) < 0.7) + 1e-9
    p = np.array([centre, *terms * centre * rng.choice([0.01, 0.3, 0.8]) / abs(terms).sum()])
    found = compose(name, basis, Interval(p[None]))[0]
    assert np.isfinite(found.rad).all()
    for xi in (-1, 1, rng.uniform(-1, 1)):
        true = compiled("1/x" if name == "reciprocal" else f"{name}(x)")({"x": arb(np.polyval(p[::-1], xi))})
        assert abs(np.polyval(found.mid[::-1], xi) - float(true)) <= found.rad.sum() + 1e-14


@given(
    st.lists(st.sampled_from([*"x()+-*/^<", "1", "0", "0.5", "1e9", "sin", "log", "and", "pi", " ", "é"]), max_size=12)
)
def test_fuzzed_text_is_read_or_refused(parts):
    tape = Tape(1)
    try:
        node = parse_expression("".join(parts), tape, {"x": 0})
    except Rejected as error:
        assert error.rule == "format"
    else:
        assert 0 <= node < len(tape.nodes)


@pytest.mark.parametrize("size", [1e-60, 1e16, 1e60])
@pytest.mark.parametrize("name", ["reciprocal", "log", "sqrt"])
def test_functions_of_polynomials_are_as_sharp_on_every_scale(name, size):
    p = np.zeros((1, 13))
    p[0, :2] = size, 0.1 * size
    found = compose(name, basis_of([1], [], [], 12), Interval(p))
    assert found.rad.sum() < 1e-12 * abs(found.mid[0, 0])
