import contextlib
import re
from fractions import Fraction as F
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from printing import printed

from clrt_cert.errors import InputError
from clrt_cert.formats import load_model, parse_model
from clrt_cert.formats.flowstar.reader import read_flowstar
from clrt_cert.formats.polynomials import constant, polynomial
from clrt_cert.formats.tables import model_from_dict

SPRING = Path(__file__).parent / "data" / "spring.model"
TEXT = SPRING.read_text()


def read(ode="x' = y y' = -x", kind="poly ode 2", init="x in [1, 2]", unsafe=None, names="x, y", setting="time 2"):
    """Line 2 has the names, 3 the settings, 4 the equations, 5 the initial set and 6 the unsafe set."""
    text = f"continuous reachability {{\nstate var {names}\nsetting {{ {setting} }}\n{kind} {{ {ode} }}\n"
    text += f"init {{ {init} }} }}\n" + ("" if unsafe is None else f"unsafe set {{ {unsafe} }}")
    return model_from_dict(read_flowstar(text))


def test_a_whole_file():
    model = load_model(SPRING)
    assert (model.name, model.horizon) == ("spring", (0, F("1.5")))
    assert printed(model.dynamics) == {"x": "v + (0)", "v": "-k*x - 0.1*x^3 - damping*v", "t": "1"}
    assert model.constants == {"k": 2, "damping": F("0.5")}
    assert model.initial == {"x": (F("0.99"), F("1.01")), "v": (F("-0.01"), F("0.01")), "t": (0, 0)}
    assert printed([claim.condition for claim in model.properties]) == ["x < 1.5 or v > 0"]
    assert parse_model(model.to_toml()) == model


@pytest.mark.parametrize(
    "name, encoding", [("spring.model", "utf-16"), ("spring.MODEL", "utf-8-sig"), ("spring", "ascii")]
)
def test_encodings_and_suffixes(tmp_path, name, encoding):
    (tmp_path / name).write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_model(tmp_path / name) == load_model(SPRING)


def test_a_configuration_is_not_ignored():
    with pytest.raises(InputError, match="spring.model: a configuration goes with a SpaceEx"):
        load_model(SPRING, SPRING.with_suffix(".cfg"))


@pytest.mark.parametrize(
    "kind",
    ["poly ode 1", "poly ode 1 {50}", "poly ode 2", "poly ode 3", "nonpoly ode", "nonpoly ode { 100 }"]
    + ["linear ode", "lti ode", "ltv ode"],
)
def test_block_kinds(kind):
    assert printed(read(kind=kind).dynamics) == {"x": "y", "y": "-x"}


@pytest.mark.parametrize(
    "text, value",
    [
        ("-x^2", -9),
        ("-2^2", 4),
        ("- 2^2", -4),
        ("x * -2^2", 12),
        ("x -2^2", -1),
        ("x^2^3", 3**6),
        ("x ^ 2.0", 9),
        ("x - -x", 6),
        ("12/x/2", 2),
        ("[-2, -2.0]^2 * x", 12),
        ("1e-1 + .5 + 2.", F("2.6")),
    ],
)
def test_precedence(text, value):
    assert constant(polynomial(read(f"x' = {text}").dynamics["x"], {"x": F(3)})) == value


def test_functions():
    text = "sin(x)^2 - cos(y)/sqrt(1 + exp(-x)) + log(x)"
    assert printed(read(f"x' = {text} y' = 1", "nonpoly ode").dynamics["x"]) == text


def test_what_is_left_out_is_zero():
    model = read("x' = y")
    assert printed((model.dynamics["y"], model.initial["y"])) == ("0", (0, 0))


def test_names_that_the_model_language_lacks():
    model = read("a.b' = t*tan", names="a.b, tan par { t = 3 }", init="")
    assert printed((model.dynamics, model.constants)) == ({"a_b": "t_*tan_", "tan_": "0"}, {"t_": 3})


def test_time_in_ltv_coefficients():
    assert printed(read("x' = (1 - t^2)*y + (t)", "ltv ode").dynamics["x"]) == "(1 - t^2)*y + (t)"
    assert printed(read("x' = (t)*x t' = (1)", "ltv ode", names="x, t").dynamics) == {"x": "(t)*x", "t": "(1)"}
    assert printed(read("x' = (t)*t", "ltv ode", names="x par { t = 3 }").dynamics) == {"x": "(t)*t_"}


def test_time_invariant_uncertainty_is_an_uncertain_parameter():
    model = read("time-inv { p } time-var { } { x' = -x + 0.1*p }", "lti ode")
    assert (model.parameters, model.states) == ({"p": (-1, 1)}, ["x", "y", "p"])


@pytest.mark.parametrize("kind", ["poly ode 1", "poly ode 2", "poly ode 3", "nonpoly ode", "lti ode", "ltv ode"])
def test_each_interval_is_an_input_of_its_own(kind):
    model = read("x' = [1, 2]*y - [1, 2] + [3, 3] y' = -[-0.1, 0.1]", kind)
    assert printed(model.dynamics) == {"x": "x_input1*y - x_input2 + 3", "y": "-y_input1"}
    assert model.inputs == {"x_input1": (1, 2), "x_input2": (1, 2), "y_input1": (F("-0.1"), F("0.1"))}
    assert model.states == ["x", "y"] and parse_model(model.to_toml()) == model


def test_a_generated_name_clashes_with_nothing():
    ode = "time-var { x_input2 } { x' = [0, 1] + [0, 2] + x_input2 }"
    model = read(ode, "lti ode", names="x, x.input1 par { x_input1_ = 1 }")
    assert printed(model.dynamics["x"]) == "x_input1__ + x_input2_ + x_input2"
    assert model.inputs == {"x_input2": (-1, 1), "x_input1__": (0, 1), "x_input2_": (0, 2)}


@pytest.mark.parametrize(("kind", "queue"), [("lti ode", ""), ("ltv ode", ""), ("ltv ode", "10")])
def test_a_time_varying_name_is_one_signal(kind, queue):
    model = read(f"time-inv {{ p }} time-var {queue} {{ u, w }} {{ x' = (2)*u + p y' = -u + w }}", kind)
    assert printed(model.dynamics) == {"x": "(2)*u + p", "y": "-u + w"}
    assert (model.inputs, model.parameters) == ({"u": (-1, 1), "w": (-1, 1)}, {"p": (-1, 1)})


def test_inputs_with_names_that_are_taken():
    model = read("time-var { t, pi } { x' = (t)*t + pi }", "ltv ode")
    assert printed((model.dynamics["x"], list(model.inputs))) == ("(t)*t_ + pi_", ["pi_", "t_"])


def test_abs_min_and_max_are_functions_and_names():
    model = read("min' = max(abs(min),-1, 0.5)^2 abs' = min(0,1)*abs", names="min, abs", init="min in [1, 2]")
    assert printed(model.dynamics) == {"min": "max(abs(min), -1, 0.5)^2", "abs": "min(0, 1)*abs"}
    assert constant(polynomial(model.dynamics["min"], {"min": F(-3)})) == 9


def test_initial_sets_that_are_boxes():
    assert read(init="{ x in [1, 2] y in [3, 4] }").initial == {"x": (1, 2), "y": (3, 4)}
    model = read(init="tm var a, b x = 1 - 0.5*a + [-0.1, 0] y = 2*(b + 1) + [0, 0] a in [-1, 1] b in [0, 2]")
    assert model.initial == {"x": (F("0.4"), F("1.5")), "y": (2, 6)}


@pytest.mark.parametrize(
    "unsafe, always",
    [
        ("x^2 + y >= 3", "x^2 + y < 3"),
        ("x <= 1 -y <= -2", "x > 1 or -y > -2"),
        ("x = 1", "x < 1 or x > 1"),
        ("x - y in [-1, 2.5]", "x - y < -1 or x - y > 2.5"),
        ("x in [0, top] (y) >= top", "x < 0 or x > top or (y) < top"),
    ],
)
def test_unsafe_sets(unsafe, always):
    assert printed(read(unsafe=unsafe, names="x, y par { top = 4 }").properties[0].condition) == always


@pytest.mark.parametrize(
    "change, message",
    [
        ({"ode": "x' = y + [0.1, -0.1]"}, "line 4: .*reversed"),
        ({"ode": "x' = " + " + ".join(["[0, 1]"] * 101)}, "line 4: more than 100 inputs"),
        ({"ode": "time-var { y } { x' = y }", "kind": "lti ode"}, "line 4: 'y' is declared twice"),
        ({"names": "x, y par { a = [1, 2] }"}, r"line 2: the interval \[1, 2\] stands where Flow. takes one number"),
        ({"init": "tm var a x = [1, 2]*a + [0, 0] a in [0, 1]"}, "line 5: .*stands where Flow. takes one number"),
        ({"ode": "x' = [0, 1] y' = x_input1"}, "line 4: unknown name 'x_input1'"),
        ({"ode": "x' = x^0.5"}, "line 4: .*exponent.*sqrt"),
        ({"ode": "x' = x^-1"}, "line 4: .*exponent.*1/x"),
        ({"ode": "x' = t"}, "line 4: unknown name 't'; declare it"),
        ({"ode": "x' = sign(x)"}, "line 4: unknown function 'sign'"),
        ({"ode": "x' = min(x)"}, "line 4: min needs two or more arguments"),
        ({"ode": "x' = max(x, 0,5)"}, "line 4: this may be a decimal comma"),
        ({"ode": "x' = 2 y"}, "line 4: expected an operator before y"),
        ({"ode": "x' = 0,5"}, "line 4: a decimal comma; write 0.5"),
        ({"ode": "x' = 1 x' = 2"}, "line 4: a second equation for x"),
        ({"ode": "z' = 1"}, "line 4: 'z' is not a declared variable"),
        ({"ode": "x' = 1e99999"}, "line 4: .*too large"),
        ({"ode": "x' = " + "(" * 5000}, "line 4: nested more than"),
        ({"ode": "x' = 1", "kind": "nonpoly ode"}, "line 4: .*no equation for y"),
        ({"ode": "x' = (t)*x t' = (2)", "kind": "ltv ode", "names": "x, t"}, "line 4: .*the state t differs"),
        ({"kind": "cubic ode"}, "line 4: found 'cubic'.*'nonpoly ode'"),
        ({"names": "x, y, x"}, "line 2: 'x' is declared twice"),
        ({"names": ", ".join(f"x{i}" for i in range(601))}, "line 2: more than 600 variables"),
        ({"setting": "fixed steps 0.1"}, "line 3: .*no time horizon"),
        ({"setting": "time -1"}, "line 3: .*must be positive"),
        ({"setting": "time 1/3"}, "line 3: found '/'"),
        ({"setting": "time 1 time 2"}, "line 3: 'time' is given twice"),
        ({"init": "x in [2, 1]"}, "line 5: .*reversed"),
        ({"init": "{ x in [0, 1] } { x in [2, 3] }"}, "line 5: a union of initial boxes"),
        ({"init": "tm var a x = a + [0, 0] y = a + [0, 0] a in [0, 1]"}, "line 5: .*not a box.* y is tied"),
        ({"init": "tm var a x = a^2 + [0, 0] a in [-1, 1]"}, "line 5: .*not a box.* x is not linear"),
        ({"init": "tm var a x = a + [0, 0]"}, "line 5: .* a has no range"),
        ({"unsafe": ""}, "line 6: .*no constraint"),
        ({"unsafe": "x in [2, 1]"}, "line 6: .*reversed"),
        ({"unsafe": "x <= 1 + y <= 3"}, "line 6: a constraint ends with one number"),
        ({"unsafe": "x <= 1 } unsafe { y <= 1"}, "line 6: found 'unsafe' after the model"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        read(**change)


def test_a_truncated_file_is_refused_unless_it_ends_between_the_blocks():
    for end in range(0, len(TEXT.rstrip()), 3):
        if TEXT[:end].rstrip() != TEXT.split("unsafe")[0].rstrip():
            with pytest.raises(InputError, match=r"line \d+: "):
                read_flowstar(TEXT[:end])


WORDS = re.findall(r"[\w.]+|\s+|.", TEXT)
EXTRA = ["tm var", "time-inv", "time-var", "[0, 1]", "min(", "ltv", "/", "1e999", "sin", "and", "²", "π", "\0"]
EDITS = st.tuples(st.integers(0, len(WORDS) - 1), st.sampled_from(sorted(set(WORDS)) + EXTRA) | st.text(max_size=3))


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(EDITS, min_size=1, max_size=3))
def test_damaged_files_raise_only_input_errors(edits):
    text = "".join(dict(edits).get(at, word) for at, word in enumerate(WORDS))
    with contextlib.suppress(InputError):
        model_from_dict(read_flowstar(text))
