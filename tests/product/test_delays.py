"""A name with a time in brackets is refused as what it is, and never told to become a product."""

import pytest
import sympy

from clrt_cert import InputError, load_model, make_model

DELAY = "is a delay"
FIXED = "is a value at a fixed time"


def model_with(equation="-x", **parts):
    given = {"parameters": {"k": 2, "tau": [0.1, 0.2]}, "inputs": {"u": (0, 1)}, "definitions": {"d": "2*y"}}
    return make_model({"x": equation, "y": "x"}, {"x": 1, "y": 0}, 1, **given | parts)


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("-x(t - 0.2)", f"x(t - 0.2) {DELAY}"),
        ("x (t+1)", f"x(t+1) {DELAY}"),
        ("u(t - tau)", f"u(t - tau) {DELAY}"),
        ("1 + d(t - (y + 1))^2", f"d(t - (y + 1)) {DELAY}"),
        ("sin(y(t/2))", f"y(t/2) {DELAY}"),
        ("x(t)", "current time; write x,"),
        ("x(0)", f"x(0) {FIXED}"),
        ("x(-tau)", f"x(-tau) {FIXED}"),
    ],
)
def test_a_time_in_brackets(equation, cause):
    with pytest.raises(InputError) as error:
        model_with(equation)
    assert cause in str(error.value)
    assert "*(" not in str(error.value)


@pytest.mark.parametrize("equation", ["k(x + 1)", "k(t - 1)", "tau(2)", "x(1 - x)", "u(k*y)", "t(t - 1)", "2(t - 1)"])
def test_a_product_keeps_its_hint(equation):
    with pytest.raises(InputError, match=r"an operator is missing; write \w+\*\("):
        model_with(equation)


@pytest.mark.parametrize(
    "parts",
    [
        {"definitions": {"late": "x(t - 1)"}},
        {"properties": {"p": "x(t - 1) < 2"}},
        {"modes": {"on": {"invariant": "x(t - 1) < 2"}}},
        {"jumps": [{"when": "x(t - 1) < 2"}]},
        {"jumps": [{"at": 1, "reset": {"y": "x(t - 1)"}}]},
        {"equation": -sympy.Function("x")(sympy.Symbol("t") - 1)},
    ],
)
def test_a_delay_in_any_part_of_a_model(parts):
    with pytest.raises(InputError, match=DELAY):
        model_with(**parts)


def test_a_delay_in_another_tool_s_file(tmp_path):
    path = tmp_path / "late.model"
    path.write_text("continuous reachability { state var x setting { time 1 } poly ode 1 { x' = -x(t - 0.2) } }")
    with pytest.raises(InputError, match=DELAY):
        load_model(path)
