"""The rule 'program': the terms of a certificate must mean what the model says, and be defined only where that is."""

import math

import pytest
from hand_zonotopes import program, square_of

from clrt_checker.cost.work import Meter
from clrt_checker.errors import Rejected
from clrt_checker.problem.model import Model
from clrt_checker.rules.hybrid.automaton import Automaton, instants_of
from clrt_checker.rules.hybrid.events import Goal
from clrt_checker.rules.zonotope.system import System

PLAIN = {"horizon": "1", "initial": {"x": "1", "y": "1"}, "inputs": {"u": ["0", "1"]}, "dynamics": {"x": "0", "y": "0"}}


def system(programs=(), **keys):
    model = Model(PLAIN | keys, version=3)
    conditions = {claim.text: claim.name for claim in model.properties}
    goal = Goal(Automaton(model), instants_of(model, model.horizon.last, []), None, [])
    return System(goal, 0, {"rows": 0, "watched": program()} | dict(programs), conditions, Meter(math.inf))


def field(text, output, *terms, inputs=()):
    fields = {"default": program(output, "0", terms=terms, inputs=inputs)}
    return system({"fields": fields}, dynamics={"x": text, "y": "0"}).field("default")


def term(kind, first, second, name="k"):
    return {"name": name} | ({"curve": first, "of": second} if kind == "curve" else {kind: [first, second]})


@pytest.mark.parametrize(
    ("text", "output", "terms"),
    [
        ("2*(x - y/4) + t", "t - 0.5*y + 2*x", []),
        ("(2*x + 4)*y", "2*k", [term("product", "y", "x + 2")]),
        ("x*y*x", "m", [square_of("x"), term("product", "k", "y", "m")]),
        ("3*x/(y + x)", "3*k", [term("quotient", "x", "x + y")]),
        ("max(x, y)", "y + k", [term("curve", "max(z, 0)", "x - y")]),
        ("abs(2*x) + sin(x)", "k", [term("curve", "sin(z) + 2*abs(-z)", "x")]),
    ],
)
def test_the_same_expression_in_other_words(text, output, terms):
    assert field(text, output, *terms).terms == len(terms)


@pytest.mark.parametrize(
    ("text", "output", "terms", "words"),
    [
        ("0.1*x", "0.1000000000000000001*x", [], "not the model's"),
        ("x*y", "k", [square_of("x")], "not the model's"),
        ("x/y", "k", [term("quotient", "y", "x")], "not the model's"),
        ("abs(-2*x)", "-2*k", [term("curve", "abs(z)", "x")], "not the model's"),
        ("max(x, y)", "y + k", [term("curve", "min(z, 0)", "x - y")], "not the model's"),
        ("x + u", "x", [], "not the model's"),
        ("x + 0*log(y)", "x", [], "may be undefined"),
        ("x + 1/y - 1/y", "x", [], "may be undefined"),
        ("x*y", "x*y", [], "not linear"),
        ("x", "x", [term("curve", "z", "sin(x)")], "not linear"),
        ("x", "x", [term("curve", "z", "k")], "itself or a later one"),
        ("x", "x", [term("curve", "z", "y", "x")], "given twice"),
        ("x", "x", [term("curve", "z", "y", "")], "letters and digits"),
        ("x", "x", [term("curve", "z", "exp(999)*x")], "too large"),
        ("x", "x", [term("curve", "z", "x", f"k{index}") for index in range(1500)], "coefficients"),
        ("x", "x", [square_of(f"k{index - 1}" if index else "x", f"k{index}") for index in range(70)], "exponent"),
        ("x", "x", [square_of(f"3*k{index - 1}" if index else "x", f"k{index}") for index in range(18)], "too long"),
    ],
)
def test_another_expression(text, output, terms, words):
    with pytest.raises(Rejected, match=words):
        field(text, output, *terms)


def test_inputs_are_those_of_the_model():
    assert field("u", "u", inputs=["u"]).inputs.high >= 1
    with pytest.raises(Rejected, match="none of the model's"):
        field("x", "x", inputs=["v"])


def test_each_program_must_be_there_and_be_right():
    jumps = {"jump": [{"at": ["0.5"], "reset": {"x": "2*y"}}], "initial": {"x": ["0", "1"], "y": "2*x"}}
    right = system({"resets": {"0": program("2*y", "y")}, "start": program("x", "2*x")}, **jumps)
    assert right.reset(0).terms == right.start().terms == 0
    wrong = system({"resets": {"0": program("2*y", "0")}, "start": program("x", "x")}, **jumps)
    for programs, words in ((wrong, "not the model's"), (system(**jumps), "missing")):
        with pytest.raises(Rejected, match=words):
            programs.reset(0)
        with pytest.raises(Rejected, match=words):
            programs.start()


def guarded(when, *outputs, rows=1):
    return system({"rows": rows, "watched": program(*outputs)}, jump=[{"when": when}]).logic("default")


def test_a_guard_is_a_multiple_of_a_row_of_either_sign():
    assert guarded("2*x > 4", "x - 2").guards[0] == (0, 4)
    assert guarded("2*x >= 4", "1 - x/2").guards[0] == (0, 3)


@pytest.mark.parametrize(
    ("when", "outputs", "rows", "words"),
    [
        ("x > 2", ["x - 2.1"], 1, "has no row"),
        ("x > 2", ["y", "x - 2"], 1, "has no row"),
        ("x > 2", ["x - 2"], 2, "above the number"),
        ("x + 0*u > 2", ["x - 2"], 1, "uses an input"),
        ("x + 0*sqrt(y) > 2", ["x - 2"], 1, "may be undefined"),
        ("x - 2", ["x - 2"], 1, "no condition"),
        ("x > 2 and (x < 2 or (" * 30 + "x > 2" + "))" * 30, ["x - 2"], 1, "nested too deeply"),
    ],
)
def test_a_guard_that_the_rows_do_not_state(when, outputs, rows, words):
    with pytest.raises(Rejected, match=words):
        guarded(when, *outputs, rows=rows)


@pytest.mark.parametrize(
    ("always", "outputs", "junction"),
    [
        ("abs(x) < 2", ["2 - x", "2 + x"], "and"),
        ("max(x, y) > 0", ["x", "y"], "or"),
        ("min(x, y) > 0", ["x", "y"], "and"),
    ],
)
def test_a_property_by_cases(always, outputs, junction):
    claims = [{"name": "p", "always": always}]
    formula, used = system({"watched": program(*outputs)}, property=claims).margins[always]
    assert formula[-1] == junction and sorted(used) == [0, 1]
    with pytest.raises(Rejected, match="is no output"):
        system({"watched": program(outputs[0])}, property=claims)


def test_a_move_that_needs_too_much_memory():
    with pytest.raises(Rejected, match="one move needs"):
        system().entries_of(20000, 0)
