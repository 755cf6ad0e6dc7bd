"""Models as people type them."""

import json
import re
from fractions import Fraction

import jsonschema
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from samples import ROOT

import clrt_cert
from clrt_cert import InputError, certify, load_model, make_model, parse_model
from clrt_checker.cli import main as check
from clrt_checker.problem.model import Model as CheckersModel

CLEAN = """name = "Tank – one"
horizon = 0.1
[parameters]
q_in = 0.001
[dynamics]
x = "q_in - 2*x^2*y"
y = "x^-1 - pi"
[initial]
x = [1, 1.01]
y = -0.5
[[property]]
name = "x² – small"
always = "x <= 2"
"""
TYPED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "stars": CLEAN.replace("^", "**").encode(),
    "minus": CLEAN.replace("-", "−").encode(),
    "dot": CLEAN.replace("*", "·").encode(),
    "superscripts": CLEAN.replace("^2", "²").replace("^-1", "⁻¹").encode(),
    "symbols": CLEAN.replace("pi", "π").replace("<=", "≤").replace(" = ", "\xa0=\xa0").encode(),
    "primes": CLEAN.replace('x = "', "x' = \"").replace('y = "', '"y′" = "').encode(),
    "exponent": CLEAN.replace("0.001", "1e-3").encode(),
    "quotes": CLEAN.replace("0.001", '"0.001"').replace("[1, 1.01]", "['1', \"1.010\"]").encode(),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return certify(parse_model(CLEAN), path := tmp_path_factory.mktemp("clean") / "c.json") and path


@pytest.mark.parametrize("way", TYPED)
def test_typed_models_are_the_clean_one(way, clean, tmp_path):
    (tmp_path / "m.toml").write_bytes(TYPED[way])
    assert load_model(tmp_path / "m.toml") == parse_model(CLEAN)
    assert check([str(clean), "--model", str(tmp_path / "m.toml")]) == 0


@pytest.mark.parametrize("key", ["max-pieces", "max_pieces", '"max-pieces"'])
def test_settings_are_spelt_as_flags_or_as_arguments(key, clean, tmp_path):
    (tmp_path / "m.toml").write_text(f"{CLEAN}[settings]\n{key} = 3\n", "utf-8")
    assert load_model(tmp_path / "m.toml").settings.max_pieces == 3
    assert check([str(clean), "--model", str(tmp_path / "m.toml")]) == 0


@pytest.mark.parametrize("name", ["θ", "lambda", "E", "I", "gamma", "S", "name", "x_1", "t"])
def test_names(name, clean, tmp_path):
    (tmp_path / "m.toml").write_text(re.sub(r"\by\b", name, CLEAN), "utf-8")
    tube = certify(tmp_path / "m.toml", tmp_path / "c.json")
    assert tube.bounds(0.1).tolist() == clrt_cert.load(clean).bounds(0.1).tolist()
    assert check([str(tmp_path / "c.json"), "--model", str(tmp_path / "m.toml")]) == 0
    assert parse_model(tube.model.to_toml()) == tube.model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2*x", "2x", r"\[dynamics\] x: an operator is missing; write 2\*x, at column 9"),
        ("2*x", "2,5*x", r"\[dynamics\] x: a decimal comma; write 2.5"),
        ("0.001", "0,001", r"line 4.*decimal comma; write 0.001"),
        ("0.001", '"0,001"', r"q_in.*decimal comma"),
        ("[1, 1.01]", "[1,0, 1,1]", r"\[initial\] x.*not a comma"),
        ('"q_in', '"qin', r"\[dynamics\] x: unknown name 'qin' \(did you mean 'q_in'\?\)"),
        ("horizon", "horizn", r"unknown key 'horizn' \(did you mean 'horizon'\?\)"),
        ("always", "allways", r"\[\[property\]\] 1: unknown key 'allways'.*'always'"),
        ("y = -0.5", "", r"\[initial\]: the variable 'y' has no initial value; add"),
        ("y = -0.5", "Y = -0.5", r"\[initial\] Y.*did you mean 'y'"),
        ("[1, 1.01]", "[1.01, 1]", r"\[initial\] x: the interval \[1.01, 1\] is reversed"),
        ("- pi", "- heaviside(x)", r"\[dynamics\] y: heaviside jumps; write it with if"),
        ("- pi", "- ln(x)", r"write log"),
        ("- pi", "- sin x", r"needs brackets"),
        ("- pi", "- (x", r"'\)' is missing"),
        ("- pi", "/0", r"\[dynamics\] y.*divides by zero"),
        ("- pi", "- 9^9^9", r"exponent"),
        ("- pi", "- __import__('os')", r"unknown name"),
        ('"x^-1 - pi"', "x^-1", r"line 7.*go in quotes"),
        ('"x^-1 - pi"', "“x”", r"curly quotes"),
        ("x <= 2", "0 < x < 2", r"cannot be chained"),
        ("x <= 2", "x == 2", r"use <, <="),
        ("x <= 2", "x", r"not an inequality"),
        ('2"', '2"\nduring = [0, 1]', r"outside the horizon"),
        ("0.1", "0", r"horizon: the end must be later"),
        ("0.001", "nan", r"q_in: expected a decimal"),
        ("0.001", "true", r"q_in: expected a number"),
        ("q_in =", "t =", r"this name is time"),
        ("y = -0.5", "y = 0\ny = 1", r"given twice"),
        ("y = -0.5", "[initial_ball]\ncenter = {y = 0}\nradius = 1\nmetric = [[-1]]", r"positive definite"),
        ("[[property]]", "[settings]\nstep = -1\n[[property]]", r"\[settings\] step: must be above 0"),
        ("[[property]]", "[settings]\nmetod = 'clrt'\n[[property]]", r"did you mean 'method'"),
        ("[[property]]", "[settings]\nscheduler = 'x'\n[[property]]", r"may not name a network address"),
    ],
)
def test_mistakes_name_place_cause_and_fix(old, new, message):
    assert old in CLEAN
    with pytest.raises(InputError, match=message):
        parse_model(CLEAN.replace(old, new))


def test_decimals_are_exact():
    model = make_model({"x": "(0.1 + 0.2 - 0.3)*1e30"}, {"x": 0}, 1)
    assert abs(certify(model).bounds(1)).max() < 1e-40


def test_sympy():
    x, y, q = sympy.symbols("x y q_in")
    model = make_model(
        {x: q - 2 * x**2 * y, y: 1 / x - sympy.pi + 0.1 * sympy.E * sympy.sqrt(x) / 3},
        {x: (1, 1.01), y: sympy.Rational(-1, 2)},
        0.1,
        parameters={q: 0.001},
        properties={"p": (x <= 2) & ((y < 0) | (x > 3))},
    )
    strings = make_model(
        {"x": "q_in - 2*x^2*y", "y": "1/x - pi + 0.1*exp(1)*sqrt(x)/3"},
        {"x": [1, 1.01], "y": -0.5},
        0.1,
        parameters={"q_in": 0.001},
    )
    assert (tube := certify(model)).bounds(0.1) == pytest.approx(certify(strings).bounds(0.1), abs=1e-9)
    assert tube.verdicts == {"p": "proved"}
    for bad, message in ((sympy.I * x, "imaginary"), (sympy.gamma(x), "unknown name")):
        with pytest.raises(InputError, match=message):
            make_model({x: bad}, {x: 1}, 1)


def test_inputs_from_python():
    x, u = sympy.symbols("x u")
    model = make_model(
        {x: u - x}, {x: 0}, 1, inputs={u: (-0.1, sympy.Rational(1, 3)), "w": ["-k", "k"]}, parameters={"k": 2}
    )
    assert model.inputs == {"u": (Fraction("-0.1"), Fraction(1, 3)), "w": (-2, 2)}
    assert model.states == ["x"] and parse_model(model.to_toml()) == model
    with pytest.raises(InputError, match="sympy's constant oo has the name of a variable"):
        make_model({x: x + sympy.oo}, {x: 0}, 1, inputs={"oo": (0, 1)})


X, Y = sympy.symbols("x min")


@pytest.mark.parametrize(
    "expression",
    [
        -X * abs(X - Y),
        sympy.Min(X, Y),
        sympy.Max(X, Y, -1, X * Y) ** 2,
        1 / sympy.Max(1, sympy.Min(abs(X), 2 * Y, 3)),
        abs(Y * sympy.exp(-X)),
    ],
    ids=str,
)
def test_sympy_kinks_keep_their_values(expression):
    model = make_model({X: expression, Y: 0}, {X: 1, Y: 1}, 1, properties={"p": expression < 9})
    for x, y in ((-2.5, 1.5), (0.5, -3), (2, 4)):
        value = sympy.sympify(str(model.dynamics["x"]).replace("min(", "Min("), {"min": Y}).subs({X: x, Y: y})
        assert float(value) == pytest.approx(float(expression.subs({X: x, Y: y})))


@pytest.mark.parametrize(
    "expression",
    [
        sympy.Heaviside(X),
        sympy.ceiling(X),
        sympy.frac(X),
        sympy.Mod(X, 2),
        sympy.DiracDelta(X),
    ],
    ids=str,
)
def test_sympy_functions_that_jump_point_to_if(expression):
    with pytest.raises(InputError, match=r"\[dynamics\] x: \w+ jumps; write it with if"):
        make_model({X: 1 - 2 * expression}, {X: 1}, 1)


@pytest.mark.parametrize("expression", [sympy.sign(X), sympy.Piecewise((1, X > 0), (X, True))], ids=str)
def test_sympy_functions_that_switch(expression):
    low, high = certify(make_model({X: 0.5 - expression}, {X: 0.2}, 1)).hull(1, "x")
    assert -0.01 < low <= 0 <= high < 0.01


def test_the_starter_shows_inputs():
    text = (ROOT / "clrt_cert/cli/starter.toml").read_text()
    assert parse_model(text).inputs == {}
    assert list(parse_model(re.sub(r"^# (\[inputs|torque)", r"\1", text, flags=re.M)).inputs) == ["torque"]


@pytest.mark.parametrize("name", clrt_cert.bundled_models())
def test_bundled_models_fit_the_schema_and_round_trip(name):
    import tomllib

    schema, model = json.loads((ROOT / "schemas/model.schema.json").read_text()), load_model(name)
    jsonschema.validate(tomllib.loads(clrt_cert.bundled_models()[name].read_text()), schema)
    assert parse_model(model.to_toml()) == model


PARTS = [*"xy()+-*/^<>=,.'\"[]{}\n#²−é ", "1", "0", "0.5", "1e9", "sin", "log", " and ", " or ", "pi", "t", "abs"]


@pytest.mark.soundness
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 8),
    st.lists(st.sampled_from(PARTS), max_size=4).map("".join) | st.text(max_size=3),
)
def test_fuzzed_models_are_refused_or_read_by_both_programs(at, length, text):
    try:
        model = parse_model(CLEAN[:at] + text + CLEAN[at + length :])
    except InputError as error:
        assert str(error)
    else:
        assert CheckersModel(model.to_dict()).states == model.states


@pytest.mark.soundness
@given(st.lists(st.sampled_from(PARTS), max_size=9).map("".join))
def test_fuzzed_expressions_are_refused_or_read_by_both_programs(text):
    try:
        model = make_model({"x": text, "y": "1"}, {"x": 1, "y": 1}, 1)
    except InputError as error:
        assert "[dynamics] x" in str(error)
    else:
        assert len(CheckersModel(model.to_dict()).field.outputs) == 3
