"""Constant expressions, definitions, formulas as starts, inputs and kinks, from a model file to a checked result."""

import math
import pickle
from fractions import Fraction

import pytest
from oracle import assert_claims_hold
from samples import ROOT

from clrt_cert import InputError, certify, load_model, make_model, parse_model
from clrt_cert.expressions.nodes import Call, Name, Number
from clrt_cert.model.constants import read_constant
from clrt_checker.cli import main as check

DECAY = 'horizon = 1\n[parameters]\na = 2\n[dynamics]\nx = "-x"\n[initial]\nx = 1\n'
FORMULA = 'initial = { x = ["u", "u + 0.1"] }\nparameters = { u = [0, "pi/30"] }\n'


def proved(text, tmp_path, **options):
    """Certified, matched with the file by the checker's own reader, and true by simulation."""
    (tmp_path / "m.toml").write_text(text)
    tube = certify(tmp_path / "m.toml", tmp_path / "c.json", **options)
    assert tube.complete and check([str(tube.path), "--model", str(tmp_path / "m.toml")]) == tube.exit_status
    assert parse_model(tube.model.to_toml()).to_dict() == tube.model.to_dict() == tube.data["model"]
    assert_claims_hold(tube.data, starts=2)
    return tube


@pytest.mark.parametrize(
    ("old", "new", "end"),
    [
        ("horizon = 1", 'horizon = "1/14"', math.exp(-1 / 14)),
        ("horizon = 1", 'horizon = "a/4"', math.exp(-0.5)),
        ("horizon = 1", 'horizon = "pi/a"', math.exp(-math.pi / 2)),
        ("horizon = 1", 'horizon = ["1/3", 1]', math.exp(-2 / 3)),
        ("horizon = 1", 'horizon = ["-sqrt(a)", "-1/7"]', math.exp(1 / 7 - math.sqrt(2))),
        ("x = 1", 'x = "2*pi*50"', 100 * math.pi / math.e),
        ("x = 1", 'x = "a/4"', 0.5 / math.e),
        ("x = 1", 'x = "1/3"', 1 / 3 / math.e),
        ('[dynamics]\nx = "-x"', 'b = "c/14"\nc = "sqrt(a)"\n[dynamics]\nx = "-b*x"', math.exp(-math.sqrt(2) / 14)),
        ('[dynamics]\nx = "-x"', '[definitions]\nd = "e + e"\ne = "x + t"\n[dynamics]\nx = "2*t - d"', math.exp(-2)),
        ('"-x"', '"asin(t/2)"', 1 + math.asin(0.5) + math.sqrt(3) - 2),
        ('"-x"', '"acos(t/2)"', 1 + math.acos(0.5) - math.sqrt(3) + 2),
        ("[initial]\nx = 1", '[initial_ball]\ncenter = { x = "pi" }\nradius = "0*a"', math.pi / math.e),
    ],
)
def test_each_place_takes_an_expression(old, new, end, tmp_path):
    assert old in DECAY
    tube = proved(DECAY.replace(old, new), tmp_path)
    low, high = tube.summary["final_bounds"]["x"]
    assert low - 1e-12 <= end <= high + 1e-12 and high - low < 1e-5 * end


def test_a_model_of_decimals_keeps_format_1(tmp_path):
    assert proved(DECAY.replace("-x", "-x/14 + asin").replace("a = 2", "asin = 2"), tmp_path).data["version"] == 1


def test_constants_are_exact_and_survive_a_journey():
    model = make_model({"x": "k"}, {"x": [0, "1/3"]}, "pi", parameters={"k": Fraction(1, 14)}, settings={"step": "1/8"})
    assert model.constants == {"k": Fraction(1, 14)} and model.box == {"x": (0, Fraction(1, 3))}
    assert pickle.loads(pickle.dumps(model)).to_toml() == model.to_toml() and '"pi"' in model.to_toml()
    assert certify(model).summary["segments"] == 26


def test_a_sheared_start(tmp_path):
    tube = proved((ROOT / "tests/data/sheared_start.toml").read_text(), tmp_path, method="polynomial")
    assert tube.data["version"] == 2 and tube.verdicts == {"shape kept": "proved"}


def test_a_start_keeps_its_relation_to_the_parameters():
    starts = {"x": "r*cos(a)", "y": "r*sin(a)"}
    ring = {"parameters": {"r": [0.9, 1], "a": [0, "pi/2"]}, "properties": {"hole": "x^2 + y^2 > 0.8"}}
    assert certify(make_model({"x": "y", "y": "-x"}, starts, 1, **ring)).verdicts == {"hole": "proved"}


@pytest.mark.parametrize(
    ("horizon", "start", "during"),
    [
        ("1", FORMULA, "[0, 1]"),
        ("1", 'initial = { x = "1/7" }\n', "[0, 1]"),
        ("1", 'initial = { x = ["1/9", "1/7"] }\n', "[0, 0]"),
        ("1", 'initial = { x = "u^2" }\nparameters = { u = ["-1/3", 0.1] }\n', "[0, 1]"),
        ("1", 'initial_ball = { center = { x = "1/30" }, radius = "pi/30", metric = [["sqrt(2)"]] }\n', "[0, 1]"),
        ("1", "initial = { x = 0.2 }\n", '["1/3", "1/3"]'),
        ('"pi/4"', "initial = { x = 0.2 }\n", '["pi/4", "pi/4"]'),
        ('["1/3", 1]', "initial = { x = 0.2 }\n", '["1/3", "1/3"]'),
        ('["pi/4", 1]', FORMULA, '["pi/4", 1]'),
    ],
)
def test_counterexamples_where_nothing_is_a_decimal(horizon, start, during, tmp_path):
    claims = (f'[[property]]\nname = "{limit}"\nalways = "x < {limit}"\nduring = {during}\n' for limit in (0.1, 9))
    tube = proved(f'horizon = {horizon}\ndynamics = {{ x = "x" }}\n{start}{"".join(claims)}', tmp_path)
    assert tube.verdicts == {"0.1": "violated", "9": "proved"} and "x" in tube.counterexamples["0.1"]["start"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a = 2", 'a = "b"\nb = "a + 1"', r"\[parameters\]: . is defined by itself"),
        ("a = 2", 'a = "x"', r"\[parameters\] a: unknown name 'x'"),
        ("a = 2", 'a = "1/(2 - 2)"', r"\[parameters\] a: .*divides by zero"),
        ("a = 2", 'a = "log(-1)"', r"\[parameters\] a: .*undefined"),
        ("a = 2", 'a = ["pi", 3]', r"\[parameters\] a: .*reversed"),
        ("a = 2", 'a = 2\n[definitions]\nd = "d + 1"', r"\[definitions\]: d is defined by itself"),
        ("a = 2", 'a = 2\n[definitions]\nx = "1"', r"\[definitions\] x: this name is a variable"),
        ("a = 2", 'a = 2\n[definitions]\nd = "q"', r"\[definitions\] d: unknown name 'q'"),
        ("x = 1", 'x = "x + 1"', r"\[initial\] x: x is defined by itself"),
        ("a = 2", 'a = "2*pi"\n[definitions]\npi = "x"', r"\[parameters\] a: this uses pi, which here is a definition"),
        ("x = 1", 'x = "t"', r"\[initial\] x: .*cannot use the time"),
        ("horizon = 1", 'horizon = "x"', "horizon: this must be one constant, but it depends on x"),
        ("horizon = 1", 'horizon = ["pi", "pi"]', "horizon: the end must be later"),
        ("horizon = 1", 'horizon = "1,5"', "horizon: .*comma"),
    ],
)
def test_each_mistake_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_model(DECAY.replace(old, new))


DRIVEN = """horizon = 1
parameters = { a = 2, k = [1, 2] }
inputs = { u = [-1, 1] }
definitions = { push = "a*u" }
dynamics = { x = "push - k*x" }
initial = { x = 1 }
"""


@pytest.mark.parametrize(
    ("bounds", "span"), [("[-1, 1]", (-1, 1)), ('["-a/3", "a"]', (Fraction(-2, 3), 2)), ("[1, 1]", (1, 1))]
)
def test_an_input_has_constant_bounds_and_is_no_state(bounds, span):
    model = parse_model(DRIVEN.replace("[-1, 1]", bounds) + '[[property]]\nname = "p"\nalways = "x + u < 9"')
    assert (model.inputs, model.states, model.version) == ({"u": span}, ["x", "k"], 2)
    assert parse_model(model.to_toml()) == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[-1, 1]", "1", r"\[inputs\] u: expected its bounds.*one value belongs in \[parameters\]"),
        ("[-1, 1]", "[1]", r"\[inputs\] u: an interval is \[low, high\]"),
        ("[-1, 1]", "[1, -1]", r"\[inputs\] u: the interval \[1, -1\] is reversed"),
        *(("[-1, 1]", f'[0, "{name}"]', rf"\[inputs\] u: .*constant, but it depends on {name}") for name in "xktu"),
        ("x = 1", 'x = "u"', r"\[initial\] x: an initial value cannot use the input u"),
        ("x = 1", 'x = [0, "push"]', r"\[initial\] x: an initial value cannot use the input u"),
        ("horizon = 1", 'horizon = "u"', "horizon: this must be one constant, but it depends on u"),
        ("{ u =", "{ x =", r"\[inputs\] x: this name is a variable"),
        ("{ u =", "{ a =", r"\[inputs\] a: this name is a parameter"),
        ("{ u =", "{ push =", r"\[inputs\] push: this name is a definition"),
        ("{ u =", "{ t =", r"\[inputs\] t: this name is time"),
        ("{ u =", "{ pi = [0, 1], u =", r"\[inputs\] pi: this name is a constant"),
        ("k*x", "[0, 1]*x", r"\[dynamics\] x: .*and else in \[inputs\]"),
        ("k*x", "min(x)", r"\[dynamics\] x: min needs two or more arguments"),
        ("k*x", "max(x)", r"\[dynamics\] x: max needs two or more arguments"),
        ("k*x", "max(x, 0,5)", r"\[dynamics\] x: this may be a decimal comma"),
        ("k*x", "abs(x, 1)", r"\[dynamics\] x: unexpected ','"),
        ("k*x", "abs x", r"\[dynamics\] x: abs needs brackets"),
        ("k*x", "|x|", r"\[dynamics\] x: .*abs\(x\) for"),
        ("k*x", "ceil(x)", r"\[dynamics\] x: ceil jumps; write it with if"),
    ],
)
def test_each_mistake_with_an_input_or_a_kink_is_named(old, new, message):
    assert old in DRIVEN
    with pytest.raises(InputError, match=message):
        parse_model(DRIVEN.replace(old, new))


@pytest.mark.parametrize(
    ("text", "value"),
    [("min(2, -3)", -3), ("max(2,3)", 3), ("min(2, 3, 1)", 1), ("max(4, 2, 3)", 4), ("-abs(1 - 3)^2", -4)],
)
def test_the_values_of_kinks(text, value):
    assert float(read_constant(text, "here")) == pytest.approx(value)


def test_kinks_reserve_no_names():
    plain = make_model({"min": "abs*max", "abs": "-min"}, {"min": 1, "abs": 0}, 1, parameters={"max": 2})
    assert (plain.variables, plain.version) == (["min", "abs"], 1)
    both = make_model({"min": "min(min, abs(abs), 1)", "abs": "0"}, {"min": 1, "abs": 0}, 1)
    assert [type(node) for node in both.equation("min").nodes()] == [Name, Name, Call, Number, Call]
    assert both.version == 2 and parse_model(both.to_toml()) == both


@pytest.mark.parametrize("encoding", ["latin-1", "cp1252"])
@pytest.mark.parametrize(
    ("name", "comment"),
    [("spring.model", "# {}\n"), ("spring.cfg", "# {}\n"), ("spring.xml", "<!-- {} -->"), ("m.toml", "# {}\n")],
)
def test_a_comment_in_an_old_code_page(name, comment, encoding, tmp_path):
    (tmp_path / "m.toml").write_text(DECAY)
    for path in (ROOT / "tests/product/data").glob("spring.*"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    plain, words = load_model(path := tmp_path / name), "20 °C, Müller" + " – 5 € …" * (encoding == "cp1252")
    path.write_bytes(path.read_bytes() + b"\n" + comment.format(words).encode(encoding))
    assert load_model(path) == plain
    if name == "m.toml":
        assert check([str(certify(plain, tmp_path / "c.json").path), "--model", str(path)]) == 0


def test_a_name_in_an_old_code_page_is_not_guessed(tmp_path):
    (path := tmp_path / "m.toml").write_bytes(DECAY.replace("a = 2", "µ = 2").encode("latin-1"))
    with pytest.raises(InputError, match="line 3.*UTF-8"):
        load_model(path)
