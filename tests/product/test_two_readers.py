"""The generator and the checker read a model file with code of their own. They must never read it differently."""

import random

import pytest
import sympy
from hypothesis import given, settings
from random_models import seeds

from clrt_cert import InputError, certify, make_model, parse_model
from clrt_checker.cli import main as check
from clrt_checker.errors import Rejected
from clrt_checker.format import model_file
from clrt_checker.problem.model import Model
from clrt_checker.problem.statement import statement_of

LEFT_TO_THE_RULES = ("divides by zero", "is undefined", "is reversed", "cannot use the time", "this name is time")
BASE = 'horizon = 1\n[parameters]\nk = 2\n[dynamics]\nx = "-x"\n[initial]\nx = 1\n'


def by_generator(text):
    try:
        model = parse_model(text)
        return "it has notation" if model.legend.source else statement_of(Model(model.to_dict()))
    except InputError as error:
        return str(error)


def by_checker(text):
    try:
        return statement_of(Model(model_file.parse_model(text.encode())))
    except Rejected as error:
        return error.message


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        *(('x = "-x"', f'{key} = "-x"', "a variable of its own") for key in ("x''", "\"x''\"", "x′′", '"x’\'"')),
        *(("x = 1", f"{key} = 1", "a variable of its own") for key in ("x'", '"x′"')),
        ("k = 2", "k' = 2", "a variable of its own"),
        ("[initial]\nx = 1", "[initial_ball]\nradius = 1\ncenter = { x' = 1 }", "a variable of its own"),
        *(
            ("-x", text, "where the exponent ends")
            for text in ("x²3", "x³⁻¹", "x²e-1", "x².5", "x²^3", "x² ** 3", "x² ³")
        ),
        *(
            ('"-x"', value, "number")
            for value in ("2020-01-02", "2020-01-02T03:04:05", "03:04:05", "true", "inf", "nan")
        ),
        ("-x", "x··2", "unexpected"),
        ('x = "-x"', 'x = "-x"\n"x\'" = "x"', "twice"),
        ('k = 2\n[dynamics]\nx = "-x"', 'pi = 3\n[dynamics]\nx = "π*x"', "pi"),
        ('k = 2\n[dynamics]\nx = "-x"', 'π = 3\n[dynamics]\nx = "pi*x"', "pi"),
        ("horizon", '"horizon\'"', "horizon"),
    ],
)
def test_both_refuse_what_is_unclear_with_the_cause(old, new, cause):
    assert old in BASE
    for found in (by_generator(BASE.replace(old, new)), by_checker(BASE.replace(old, new))):
        assert isinstance(found, str) and cause in found


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("x²*3", "x^2*3"),
        ("x⁻¹²", "x^-12"),
        ("x²-1", "x^2-1"),
        ("10⁻³·x", "10^-3*x"),
        ("x^2³", "x^2^3"),
        ("x∗∗2", "x^2"),
    ],
)
def test_both_read_what_is_clear(typed, meant):
    clean = by_generator(BASE.replace("-x", meant))
    assert (
        isinstance(clean, dict)
        and by_generator(BASE.replace("-x", typed)) == by_checker(BASE.replace("-x", typed)) == clean
    )


def test_the_checker_reads_an_old_code_page_in_comments_only():
    assert model_file.parse_model(f"# 20 °C\n{BASE}".encode("latin-1")) == model_file.parse_model(BASE.encode())
    with pytest.raises(Rejected, match="outside its comments"):
        model_file.parse_model(f'name = "20 °C"\n{BASE}'.encode("latin-1"))


def test_a_second_derivative_matches_no_certificate_of_the_first(tmp_path, capsys):
    certify(parse_model(BASE), tmp_path / "c.json")
    (tmp_path / "m.toml").write_text(BASE.replace('x = "-x"', '"x\'\'" = "-x"'))
    assert check([str(tmp_path / "c.json"), "--model", str(tmp_path / "m.toml")]) == 2
    assert "a variable of its own" in capsys.readouterr().err


def typed_model(rng):
    """Mostly right, in many spellings, with a slip now and then."""

    def pick(usual, slips):
        return rng.choice(slips if rng.random() < 0.02 else usual)

    def quoted(text):
        return pick(['"{}"', "'{}'", '"""{}"""', "'''\n{}'''"], ["{}", "“{}”", '"{}', '"""{}""""']).format(text)

    def key(name, primes=("",)):
        return rng.choice(["{}", '"{}"', '" {} "']).format(name + pick(primes, ["'", "''", "′′", " '", "²"]))

    def number():
        bare = pick(
            ["1", "+2", "−0.5", "1e-3", "-0.0", "1_0", "0x1F", "2.50"], ["true", "1979-05-27", "inf", "1,5", ".5"]
        )
        constant = pick(["1/14", "2·3²", "sqrt(2)", "−1÷3", "asin(.5)", f"{names[2]}/4"], ["1/0", "log(0)", "t", "1/"])
        return rng.choice([bare, bare, bare, bare, quoted(bare), quoted(constant)])

    def expression(depth=2):
        if depth == 0 or rng.random() < 0.3:
            atom = pick([*names, "t", "2", "0.5", "1e1", "3.", rng.choice(["pi", "π"])], ["e", "x'", "1e", "٣", "πx"])
            return atom + pick(["", "", "", "²", "⁻¹", "^2", "**3"], ["²3", "³⁻¹", "²e-1", "².5", "²^2", "⁻", "² ²"])
        operator = pick(["+", " - ", "−", "*", "·", " × ", "/", "÷", "\xa0+\u2009"], ["", " ", "··", "***", ",", "<"])
        shape = pick(["{}", "{}", "({})", "sin({})", "-({})²"], ["({}", "sin {}", "[{}]"])
        return shape.format(expression(depth - 1) + operator + expression(depth - 1))

    names = [pick(["x", "θ", "x_1"], ["sin", "1x", "x y"]), pick(["y", "E", "name", "always"], ["x"])]
    names += [rng.choice(["k", "k", "k", "pi", "π"])]
    comment = rng.choice(["", "", " # it's x' = \"−1\"", " # '''", ' # """'])
    lines = ["name = " + quoted(rng.choice(["a # b", "x² = 1", "−"])), f"horizon\xa0= {pick(['1', '[1, 2]'], ['[1]'])}"]
    lines += ["[parameters]", f"{key(names[2])} = {number()}{comment}"]
    if rng.random() < 0.3:
        lines += ["[definitions]", f"{key(name := pick(['d', 'asin'], ['t', 'x']))} = {quoted(expression(1))}"]
        names.append(name)
    lines.append("[dynamics]")
    for name in names[:2]:
        lines.append(
            f"{key(name, ['', chr(39), '′'])} = {quoted(expression()) if rng.random() < 0.8 else number()}{comment}"
        )
    lines += ["[initial]", *(f"{key(name)} = {rng.choice([number(), f'[-1, {number()}]'])}" for name in names[:2])]
    condition = f"{expression(1)} {pick(['<', '≥', '<='], ['=', '=<', '< ='])} {expression(1)}"
    lines += [
        "[[property]]",
        "name = " + quoted("x²·y"),
        "always = " + quoted(rng.choice(["{0}", "{0} or {0}"]).format(condition)),
    ]
    return "\n".join(lines)


@pytest.mark.soundness
def test_generated_text(tally):
    @given(seeds)
    @settings(max_examples=15 * settings().max_examples)
    def run(seed):
        text = typed_model(random.Random(seed))
        mine, theirs = by_generator(text), by_checker(text)
        if isinstance(mine, dict):
            assert mine == theirs, text
        else:  # the checker leaves what is undefined to its rules, and needs no interval of formulas to be in order
            assert isinstance(theirs, str) or any(cause in mine for cause in LEFT_TO_THE_RULES), (text, mine)
        tally[f"model files: {'read alike' if isinstance(mine, dict) else 'refused'}"] += 1

    run()
    assert min(tally.values()) > tally.total() / 5


@pytest.mark.parametrize("name", ["pi", "π"])
def test_a_parameter_does_not_capture_sympy_s_pi(name):
    x, own = sympy.symbols(["x", name])
    low, high = certify(make_model({x: sympy.pi - own}, {x: 0}, 1, parameters={own: 3})).bounds(1)[0]
    assert 0.14159 < low < high < 0.1416


@pytest.mark.parametrize(
    ("equation", "parameters", "cause"),
    [
        (sympy.EulerGamma, {"EulerGamma": 1}, "sympy's constant"),
        (sympy.oo, {"oo": 1}, "sympy's constant"),
        (sympy.oo, {"inf": 1}, "unknown name 'oo'"),
        (sympy.Symbol("pi"), {}, "unknown name 'pi'"),
        (2 * sympy.Symbol("x + 1"), {}, "unknown name 'x \\+ 1'"),
        (sympy.Function("sin")(sympy.Symbol("x")), {}, "undefined function"),
        (sympy.pi, {sympy.pi: 3}, "not a constant"),
        ("k", {"k": 1, sympy.Symbol("k"): 2}, "given twice"),
    ],
)
def test_no_sympy_object_is_taken_for_another(equation, parameters, cause):
    with pytest.raises(InputError, match=cause):
        make_model({"x": equation}, {"x": 0}, 1, parameters=parameters)
