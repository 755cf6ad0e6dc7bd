"""The graph of an expression: its printer, its equality, and its limits."""

import pickle
from fractions import Fraction

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from clrt_cert import InputError, make_model, parse_model
from clrt_cert.expressions.nodes import Bracketed, Call, Name, Number, Scalar, rational, substitute
from clrt_cert.expressions.parser import parse_predicate, parse_scalar
from clrt_cert.model.model import Always, Eventually

NAMES = {"x", "y"}
X = Name("x")


def larger(operands):
    pairs = st.tuples(operands, operands)
    operators = st.sampled_from([Scalar.__add__, Scalar.__sub__, Scalar.__mul__, Scalar.__truediv__, Scalar.__pow__])
    return st.one_of(
        st.builds(lambda operator, pair: operator(*pair), operators, pairs),
        operands.map(Scalar.__neg__),
        pairs.map(lambda pair: Call("max", pair)),
    )


@given(st.recursive(st.sampled_from([X, Name("y"), Number("2"), rational(Fraction(-1, 3))]), larger))
def test_the_printed_text_parses_to_the_same_operations(expression):
    parsed = parse_scalar(str(expression), NAMES, "here")
    assert parsed.rewritten(lambda node: node.operands[0] if isinstance(node, Bracketed) else node) == expression


def test_a_model_keeps_the_text_that_was_typed():
    model = make_model({"x": "-x *  (2.50+x)"}, {"x": 1}, 1, properties={"p": "(x<2)"})
    assert model.to_dict()["dynamics"] == {"x": "-x * (2.50+x)"}
    assert model.to_dict()["property"][0]["always"] == "(x<2)"
    assert model.dynamics["x"] == parse_scalar("-x*(2.50 + x)", NAMES, "here")
    assert pickle.loads(pickle.dumps(model)).to_dict() == model.to_dict()


def test_a_rewritten_expression_forgets_its_old_text():
    assert str(substitute(parse_scalar("2 * y", NAMES, "here"), {"y": X + X})) == "2*(x + x)"


def test_negation_goes_into_the_comparisons():
    assert str(parse_predicate("x<1 or x>=2 and y>0", NAMES, "here").negated()) == "x >= 1 and (x < 2 or y <= 0)"


def test_a_property_is_a_temporal_formula():
    properties = [{"name": "a", "always": "x < 2"}, {"name": "e", "eventually": "x < 2", "during": [0, 0.5]}]
    below = parse_predicate("x < 2", NAMES, "here")
    formulas = [claim.formula for claim in make_model({"x": "-x"}, {"x": 1}, 1, properties=properties).properties]
    assert formulas == [Always(below, (0, 1)), Eventually(below, (0, Fraction(1, 2)))]


def test_sympy_keeps_the_form_in_which_it_prints():
    """Stored certificates hold that form, and must go on matching their models."""
    x, y = sympy.symbols("x y")
    for expression in (
        -x * (y + 1) / 3 + x**-2 - sympy.Rational(1, 2),
        -2.5 * x / (y * sympy.sqrt(x + 1)) + (-2) ** x,
        sympy.exp(-x / y) ** y - x ** (-y) * sympy.pi,
        sympy.Mul(-2, 3, x, 1 / y, evaluate=False),
    ):
        model = make_model({x: expression, y: 0}, {x: 1, y: 1}, 1)
        assert model.to_dict()["dynamics"]["x"] == str(expression).replace("**", "^")
        assert parse_model(model.to_toml()) == model


def test_a_negation_from_sympy():
    x = sympy.Symbol("x")
    model = make_model({x: -x}, {x: 1}, 1, properties={"p": ~((x > 2) & (x <= 3))})
    assert model.to_dict()["property"][0]["always"] == "x > 3 or x <= 2"


def test_a_long_sum_is_loaded_compared_and_pickled():
    model = make_model({"x": "+".join("x" * 10_000)}, {"x": 1}, 1)
    assert pickle.loads(pickle.dumps(model)) == parse_model(model.to_toml()) == model
    assert repr(model).count("x+") == 9999


def nested(levels):
    expression = X
    for _ in range(levels):
        expression = Call("sin", (expression,))
    return expression


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("(" * 5000 + "x" + ")" * 5000, "nested more than 60 deep"),
        ("-" * 5000 + "x", "nested more than 60 deep"),
        ("x^" * 5000 + "x", "nested more than 60 deep"),
        (nested(5000), "nested more than 60 deep"),
        ("+".join("x" * 50_000), "over 45000 operations"),
        ("+".join("x" * 60_000), "longer than 100,000 characters"),
        (Name("z"), "unknown name 'z'"),
    ],
    ids=["brackets", "signs", "powers", "built", "operations", "length", "name"],
)
def test_an_expression_beyond_a_limit_is_refused_in_words(equation, words):
    with pytest.raises(InputError, match=rf"\[dynamics\] x: .*{words}"):
        make_model({"x": equation}, {"x": 1}, 1)
