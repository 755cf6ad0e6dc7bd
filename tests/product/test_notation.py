"""Each piece of notation means what docs/notation.md says, in a small model whose solution is known."""

import json
import math

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
import sympy
from samples import ROOT, some_slow

import clrt_cert
from clrt_cert import InputError, Rejected, certify, make_model, parse_model
from clrt_cert.formats.reading import rebuilt, tables_of


def value_of(expression, **tables):
    """The value of an expression in x = (3, −4), as the tube of a model that stands still bounds it."""
    model = make_model({"x": 0}, {"x": {"low": [3, -4], "high": [3, -4]}}, 1, vectors={"x": 2}, **tables)
    bounds = certify(model).hull(0.5, expression)
    assert np.diff(bounds).max() < 1e-6
    return bounds.mean(-1).tolist()


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("[[1, 2], [3, 4]] @ x", [-5, -7]),
        ("x @ [[1, 2], [3, 4]]", [-9, -10]),
        ("transpose([[1, 2], [3, 4]]) @ x", [-9, -10]),
        ("([[1, 2], [3, 4]] * x)[1, :]", [9, -16]),
        ("[norm(x), sum(x), min(x), max(x), x[-1]]", [5, -1, -4, 3, -4]),
        ("clip(x, -1, [2, 0])", [2, -1]),
        ("[atan2(x[0], x[1]), atan2(x[1], x[0]), atan2(0, x[0])]", [math.atan2(3, -4), math.atan2(-4, 3), 0]),
        ("if(x > 0, x, 2)", [3, 2]),
        ("[round(2.5), round(-0.6), floor(-0.1), sign(0), argmax([1, 7, 7])]", [2, -1, -1, 0, 1]),
    ],
)
def test_arrays_and_functions(expression, value):
    assert value_of(expression) == pytest.approx(value, abs=1e-6)


def test_tables_are_constant_outside_their_points_and_functions_hide_names():
    tables = {
        "curve": {"x": [0, 2, 6], "values": [1, 5, 1]},
        "surface": {"x": [2, 4], "y": [-8, 0, 1], "values": [[0, 8, 0], [4, 20, 0]]},
    }
    found = value_of("[curve(x)[0], curve(x)[1], curve(9), surface(x[0], x[1]), surface(9, -9)]", tables=tables)
    assert found == pytest.approx([4, 1, 1, 8, 4])
    assert value_of("f(2)", functions={"f(x)": "g(x + 1)", "g(a)": "a*x[1]"}) == pytest.approx(-12)


def test_a_time_may_use_functions_and_arrays():
    model = make_model({"x": 1}, {"x": 0}, "sqrt(4)*ends[1]", definitions={"ends": [1, 1.5]})
    assert certify(model).hull(3, "2*x") == pytest.approx([6, 6])


def test_no_new_word_is_reserved():
    words = dict.fromkeys(["clip", "if", "steps", "sign", "sum", "base", "not"], 1)
    model = make_model({"x": "clip(clip + if + steps + sign + sum + base + not, 0, 9)"}, {"x": 0}, 1, parameters=words)
    assert certify(model).hull(1, "x") == pytest.approx([7, 7])


def verdicts(text, **options):
    return list(certify(parse_model(text), timeout=60, **options).verdicts.values())


def claims(*conditions, kind="always", more=""):
    return "".join(f'\n[[property]]\nname = "{one}"\n{kind} = "{one}"\n{more}' for one in conditions)


def test_a_comparison_of_arrays_is_read_as_a_whole():
    model = 'horizon = 1\nvectors.x = ["a", "b"]\ndynamics.x = 0\ninitial = { a = 0, b = 5 }'
    found = verdicts(model + claims("x < 6", "x < 1 or x > 4", "not (x < 1)", "norm(x) > 4.9", "norm(x) < 4.9"))
    assert found == ["proved", "violated", "proved", "proved", "violated"]


def test_a_margin_is_that_of_the_case_which_holds():
    tube = certify(make_model({"x": 0}, {"x": 100}, 1, properties={"p": "sign(x) > 0.999"}))
    assert 0 < tube.margins["p"] <= 0.001


def held(jump, times, horizon=3, **more):
    """The values of u at those times, if the jump samples the clock x."""
    jumps = [{"reset": {"u": "x"}} | one for one in (jump if isinstance(jump, list) else [jump])]
    tube = certify(make_model({"x": 1, "u": 0}, {"x": 0, "u": -1}, horizon, jumps=jumps, **more))
    bounds = tube.hull(times, "u")
    assert np.diff(bounds).max() < 1e-6
    return bounds.mean(1).round(5).tolist()


@pytest.mark.parametrize(
    ("jump", "values"),
    [
        ({"every": 1, "offset": 0.25}, [-1, 0.25, 0.25, 1.25, 2.25]),
        ({"every": 1, "delay": 0.5}, [-1, 0, 0, 1, 2]),
        ({"every": 0.5, "delay": 1.25}, [-1, -1, -1, 0.5, 1.5]),
        ({"every": 1, "delay": 1, "offset": 0.05}, [-1, -1, 0.05, 0.05, 1.05]),
        ({"at": [0.2, 0.3, 1.5], "delay": 0.85}, [-1, -1, 0.2, 0.3, 1.5]),
        ({"every": 0.5, "when": "x > 0.7 and x < 1.7"}, [-1, -1, 1, 1.5, 1.5]),
        ({"every": 0.5, "when": "x > 0.7 and x < 1.2", "delay": 0.7}, [-1, -1, -1, 1, 1]),
    ],
)
def test_offsets_delays_and_guards(jump, values):
    assert held(jump, [0.1, 0.9, 1.1, 1.9, 2.9]) == values


def test_delayed_resets_of_one_instant_come_in_the_order_of_the_file():
    early, late = {"at": 0, "delay": 1}, {"at": 0.5, "delay": 0.5}
    assert (held([early, late], [2]), held([late, early], [2])) == ([0.5], [0])


def test_a_delayed_reset_may_fall_on_the_horizon():
    model = 'horizon = 3\ndynamics.u = 0\ninitial.u = 0\njump = [{ every = 2, delay = 1, reset.u = "u + 1" }]'
    assert verdicts(model + claims("u < 1.5")) == ["violated"]


def test_a_jump_with_a_guard_may_come_between_a_delayed_reset_and_a_sample():
    model = """horizon = 2.5\ndynamics = { u = 0, x = 0 }\ninitial = { u = 0, x = 1 }\ninitial_mode = "a"
    modes = { a = {}, b = {} }
    jump = [{ every = 1, delay = 1, reset.u = "x" }, { from = "a", to = "b", when = "u > 0.5", reset.x = "10" }]"""
    assert verdicts(model + claims("u < 5")) == ["violated"]


def test_a_delay_for_all_time():
    model = make_model(
        {"x": "u - 0.2*x", "u": 0},
        {"x": [0.9, 1.1], "u": 0},
        math.inf,
        jumps=[{"every": 0.2, "delay": 0.1, "reset": {"u": "-x"}}],
        properties={"p": "abs(x) < 1.3"},
    )
    tube = certify(model)
    assert tube.forever and tube.verdicts == {"p": "proved"} and list(tube.variables) == ["x", "u"]


@pytest.mark.parametrize("value", [-1000.3, -1, -0.2, 0.7, 37.5001])
def test_rounding_is_exact_far_from_the_last_level(value):
    model = make_model(update={"x": "floor(x) + round(x)/1000"}, initial={"x": [value + 1e-4, value + 2e-4]}, steps=1)
    expected = math.floor(value + 1e-4) + round(value) / 1000
    assert certify(model).hull(1, "x") == pytest.approx([expected] * 2, abs=1e-6)


def test_many_levels_are_abstracted_and_an_abstraction_refutes_nothing():
    model = make_model(
        update={"x": "x - floor(x)"}, initial={"x": [0, 1e5]}, steps=1, properties=[
            {"name": "true", "always": "x < 1.1", "during": [1, 1]},
            {"name": "false", "always": "x < 0.5", "during": [1, 1]},
        ],
    )  # fmt: skip
    tube = certify(rebuilt(model, tables_of(model), abstracts=True))
    assert tube.verdicts == {"true": "proved", "false": "unknown"} and "abstraction" in tube.notes[-1]
    assert clrt_cert.check(tube.content, model).verdicts == tube.verdicts


def test_a_mass_sticks_and_never_reverses():
    model = """horizon = 2\ndynamics = { x = "v", v = "0.5 - sign(v)" }\ninitial = { x = 0, v = [0.4, 0.5] }
    jump = [{ when = "v < 0", reset = { x = "99", v = "1" } }]"""
    tube = certify(parse_model(model))
    assert tube.hull(2) == pytest.approx(np.array([[0.16, 0.25], [0, 0]]), abs=0.005)
    assert tube.modes_at(0.9) == ["default"] and tube.summary["modes"] == ["default"]


def test_a_mass_that_starts_at_rest_has_a_counterexample():
    model = """horizon = 4\nparameters.c = [0.5, 0.6]\ndynamics = { x = "v", v = "-4*x - c*sign(v)" }
    initial = { x = [0.1, 0.6], v = 0 }"""
    assert verdicts(model + claims("x > -0.3", "x > -0.4")) == ["violated", "proved"]


def test_a_run_slides_until_one_side_leads_away():
    tube = certify(make_model({"x": "t - sign(x)"}, {"x": 0.2}, 2))
    assert tube.hull([0.6, 2], "x") == pytest.approx(np.array([[0, 0], [0.5, 0.5]]), abs=0.01)


def test_a_mass_that_breaks_away_has_a_counterexample():
    model = """horizon = 3\ndynamics = { x = "v", v = "F - x - v - sign(v)", F = "1" }
    initial = { x = [0, 0.1], v = 0, F = 0 }"""
    assert verdicts(model + claims("x < 0.7", "x < 0.9")) == ["violated", "proved"]


def test_a_run_may_leave_a_repelling_switch_at_any_time():
    low, high = certify(make_model({"x": "sign(x)"}, {"x": 0}, 1), timeout=60, max_pieces=1).hull(1, "x")
    assert low <= -1 and high >= 1


@pytest.mark.parametrize("abstracts", [False, True])
def test_a_switch_that_cannot_change_has_its_value_at_zero(abstracts):
    model = make_model({"x": "if(abs(gear) > 0, 0, 5)", "gear": 0}, {"x": 0, "gear": 0}, 1)
    low, high = certify(rebuilt(model, tables_of(model), abstracts=abstracts), max_pieces=1).hull(1, "x")
    assert low <= 5 <= high


COUNTER = 'steps = 5\ninputs.w = [-0.1, 0.1]\nupdate.x = "t + w"\ninitial.x = -1'


def test_a_window_speaks_of_exactly_its_steps():
    windows = {"x > 0.8": [2, 3], "x < 2.2": [2, 3], "x > 0.2": [1, 3], "x < 2.8": [2, 4]}
    text = "".join(claims(one, more=f"during = {window}") for one, window in windows.items())
    tube = certify(parse_model(COUNTER + text))
    assert list(tube.verdicts.values()) == ["proved", "proved", "violated", "violated"]
    assert [found["time"] for found in tube.counterexamples.values()] == ["1", "4"]
    assert tube.hull(5, "x") == pytest.approx([3.9, 4.1], abs=1e-3)


def test_a_formula_sees_the_same_input_as_the_update():
    formulas = claims(
        "w > 0.05 implies eventually[1, 1](x > 0)", "w > -0.05 implies always[1, 1](x > 0)", kind="formula"
    )
    assert verdicts(COUNTER + formulas) == ["proved", "violated"]


def test_a_formula_about_the_start_alone():
    formulas = claims("x > 0.3 until[0, 0] x < 0.6", "x > 0.3 until[0, 0] x < 1.6", kind="formula")
    assert verdicts('horizon = 1\ndynamics.x = "-x"\ninitial.x = [0.9, 1]' + formulas) == ["violated", "proved"]


def test_the_tube_stops_at_the_cut_of_atan2():
    tube = certify(make_model({"x": "-y", "y": "x", "a": "atan2(y, x)"}, {"x": 1, "y": 0, "a": 0}, 4))
    assert 3.1 < tube.time[1] < math.pi and "atan2(y, x) may reach its cut" in tube.notes[0]


A = np.array([[0, 1], [-2, -0.5]])
B = np.array([[0], [1.0]])
START = {"x": {"low": [1, 0], "high": [1, 0]}}


def at_one(model):
    return certify(model).hull(1, "x").mean(1)


def test_matrices_from_python_and_from_each_kind_of_file(tmp_path):
    np.save(tmp_path / "a.npy", A)
    scipy.io.savemat(tmp_path / "a.mat", {"A": A, "B": B})
    (tmp_path / "a.csv").write_text("\ufeffgains\r\nfirst;second\r\n\r\n0;1\r\n-2;-0,5\r\n;\r\n")
    expected = scipy.linalg.expm(A)[:, 0]
    for entry in ('file = "a.npy"', 'file = "a.mat", key = "A"', 'file = "a.csv"'):
        text = f'horizon = 1\nvectors.x = 2\ndefinitions.A = {{ {entry} }}\ndynamics.x = "A @ x"\n'
        (tmp_path / "m.toml").write_text(text + 'initial = { x = 0, "x[0]" = 1 }')
        assert at_one(tmp_path / "m.toml") == pytest.approx(expected)
    for matrix in (A, sympy.Matrix(A)):
        model = make_model({"x": "A @ x"}, START, 1, vectors={"x": 2}, definitions={"A": matrix})
        assert at_one(model) == pytest.approx(expected)
    p, q = sympy.symbols("p q")
    model = make_model({"x": sympy.Matrix(A) * sympy.Matrix([p, q])}, START, 1, vectors={"x": [p, q]})
    assert at_one(model) == pytest.approx(expected)


@pytest.mark.parametrize("library", [control.ss, scipy.signal.StateSpace])
def test_a_state_space_is_a_plant(library):
    parts = {"initial": START, "definitions": {"u": "-3*y"}}
    closed = A - 3 * B @ [[1, 0]]
    plant = library(A, B, [[1, 0]], [[0]])
    assert at_one(make_model(plant=plant, horizon=1, **parts)) == pytest.approx(scipy.linalg.expm(closed)[:, 0])
    assert at_one(make_model(plant=library(A, B, [[1, 0]], [[0]], dt=0.1), steps=2, **parts)) == pytest.approx(
        closed[:, 0]
    )


def test_a_base_of_another_format_gets_a_controller(tmp_path):
    plant = make_model({"x": "u"}, {"x": 1}, 5, inputs={"u": [-1, 1]}, properties={"p": "x < 0"}, name="Plant")
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/plant.toml").write_text(plant.to_toml())
    own = 'base = "parts/plant.toml"\nhorizon = 1\ndefinitions.u = "-x"\nproperty = [{ name = "p", always = "x < 2" }]'
    (tmp_path / "loop.toml").write_text(own)
    tube = certify(tmp_path / "loop.toml")
    assert (tube.model.name, tube.verdicts) == ("Plant", {"p": "proved"})
    assert tube.hull(1, "x") == pytest.approx([1 / math.e] * 2)
    (tmp_path / "parts/plant.model").write_text(
        "continuous reachability { state var x setting { fixed steps 0.1 time 1 } poly ode 1 { x' = -x } "
        "init { x in [1, 1] } }"
    )
    (tmp_path / "loop.toml").write_text('base = "parts/plant.model"\ninitial.x = 2')
    assert certify(tmp_path / "loop.toml").hull(1, "x") == pytest.approx([2 / math.e] * 2)


RELAY = """horizon = 1\nvectors.z = 2\ndynamics = { z = "[z[1], u]", u = 0 }\ninitial = { z = 0, u = 0 }
jump = [{ every = 0.25, delay = 0.3, reset.u = "if(z[0] < 0.01, 1, -1)" }]"""


def test_all_output_is_in_the_users_names():
    tube = certify(parse_model(RELAY + claims("z[0] < 0.1", "z[1] < 9")))
    assert list(tube.variables) == list(tube.summary["final_bounds"]) == ["z[0]", "z[1]", "u"]
    assert list(tube.counterexamples["z[0] < 0.1"]["start"]) == ["z[0]", "z[1]", "u"]
    assert tube.hull(0.5).shape == (3, 2) and tube.modes_at(0.3) == ["default"] and clrt_cert.validate(tube).inside
    axes = tube.plot("z[1]", "z[0] + u")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("z[1]", "z[0] + u")
    for text in (str(tube), json.dumps(tube.summary), tube.export("csv")):
        assert "z[0]" in text and not any(word in text for word in ("z_0", "_delayed", "default:"))


def test_notation_that_does_not_give_the_checked_model_is_not_believed():
    model = parse_model(RELAY)
    data = certify(model).data
    data["model"]["notation"] = data["model"]["notation"].replace("0.01", "0.02")
    assert "z_0" in clrt_cert.check(data).variables
    assert "z[0]" in clrt_cert.check(data, model).variables
    with pytest.raises(Rejected):
        clrt_cert.check(data, parse_model(RELAY.replace("0.01", "0.02")))


def test_resume_takes_a_later_horizon_and_other_properties():
    first = certify(parse_model(RELAY + claims("z[1] < 9")))
    longer = clrt_cert.resume(first, horizon=1.5)
    assert longer.time == (0, 1.5) and longer.verdicts == {"z[1] < 9": "proved"}
    edited = parse_model(RELAY + claims("z[1] < 9", "u < 2").replace('always = "z[1] < 9"', 'always = "z[1] < 0.1"'))
    assert clrt_cert.resume(first, model=edited).verdicts == {"z[1] < 9": "violated", "u < 2": "proved"}
    with pytest.raises(InputError, match="differ in their"):
        clrt_cert.resume(first, model=parse_model(RELAY.replace("0.01", "0.02")))


def test_a_dense_plant_is_certified_by_default():
    matrix = np.random.default_rng(0).normal(size=(70, 70)) / 20 - np.eye(70)
    model = make_model({"x": "A @ x"}, {"x": 1}, 0.1, vectors={"x": 70}, definitions={"A": matrix})
    low, high = np.array(list(certify(model, tolerance=1).summary["final_bounds"].values())).T
    exact = scipy.linalg.expm(matrix / 10).sum(1)
    assert (low <= exact).all() and (exact <= high).all() and (high - low).max() < 1e-3


LANGUAGE = ROOT / "benchmarks/language"
EXPECTED = json.loads((LANGUAGE / "expected.json").read_text())


@pytest.mark.parametrize("name", some_slow(EXPECTED, ["observer", "engine_map", "drive_cycle", "late_command"]))
def test_the_benchmarks_get_their_verdicts_and_widths(name):
    known = EXPECTED[name]
    tube = certify(LANGUAGE / f"{name}.toml", **{"tolerance": 0.01} if known["target"] else {})
    assert tube.complete and tube.verdicts == known["verdicts"]
    for variable, (least, greatest) in known["sampled"].items():
        low, high = tube.summary["final_bounds"][variable]
        width = max(greatest - least, 0.01 * max(-least, greatest))
        assert low - 0.002 * width <= least and greatest <= high + 0.002 * width
        assert high - low <= (known["target"] or math.inf) * width
