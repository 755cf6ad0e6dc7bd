import contextlib
import re
from fractions import Fraction as F
from pathlib import Path
from xml.sax.saxutils import escape

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from printing import printed

from clrt_cert.errors import InputError
from clrt_cert.formats import load_model, parse_model
from clrt_cert.formats.spaceex.reader import read_spaceex
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.formats.text_files import Text
from clrt_cert.model.model import InitialBall, Mode

SPRING = Path(__file__).parent / "data" / "spring.xml"
XML, CFG = SPRING.read_text(), SPRING.with_suffix(".cfg").read_text()
CLOCK = "x' == -x & y' == 1"
DRIVEN, START = "x' == u & y' == -u", "x == 1 & y == 0 & "


def pair(xml=XML, cfg=CFG):
    return model_from_dict(read_spaceex(Text(xml), Text(cfg, "m.cfg ")))


def read(flow="x' == y & y' == -x", invariant="", initially="x == 1 & y == 0", forbidden="", horizon=5, const="k"):
    """Line 2 declares the names, 3 has the invariant and 4 the flow. The variables u and w have no flow."""
    params = "".join(f'<param name="{name}" dynamics="any"/>' for name in "xyuw")
    xml = f"""<sspaceex><component id="main">
        {params}<param name="{const}" dynamics="const"/>
        <location name="on"><invariant>{escape(invariant)}</invariant>
        <flow>{escape(flow)}</flow></location></component></sspaceex>"""
    return pair(xml, f'initially = "{initially}"\nforbidden = "{forbidden}"\ntime-horizon = {horizon}')


def test_a_whole_network():
    model = load_model(SPRING)
    assert (model.name, model.horizon) == ("spring", (0, F("1.5")))
    assert printed(model.dynamics) == {"x": "v", "v": "-k*x - 0.1*x^3 + (-0.5)*v", "t": "1"}
    assert model.parameters == {"k": (F("1.99"), F("2.01"))}
    assert model.initial == {"x": (F("0.99"), F("1.01")), "v": (F("-0.01"), F("0.01")), "t": (0, 0)}
    assert printed([claim.condition for claim in model.properties]) == ["x < 1.5 or v > 0"]
    assert parse_model(model.to_toml()) == model


def test_fractions_stay_exact():
    assert read(CLOCK, invariant="3*y <= 1").to_dict()["horizon"] == ["0", "1/3"]
    assert read(initially="x == 1/3 & 0 <= 7*y <= 1").initial == {"x": (F(1, 3), F(1, 3)), "y": (0, F(1, 7))}
    assert read(initially="(x - 1/3)^2 + y^2 <= 1").ball == InitialBall({"x": F(1, 3), "y": 0}, 1)


def test_finding_the_two_files(tmp_path):
    assert load_model(SPRING.with_suffix(".cfg")) == load_model(SPRING)
    xml, cfg = tmp_path / "spring.xml", tmp_path / "other.cfg"
    xml.write_bytes(XML.replace("stiffens", "stiffens, é").encode("latin-1"))
    cfg.write_bytes(CFG.replace("\n", "\r\n").encode("utf-16"))
    assert load_model(xml, cfg) == load_model(SPRING)
    for files, message in [
        ([xml], "spring.cfg is not beside it.*--config"),
        ([cfg], "other.xml is not beside it"),
        ([xml, tmp_path / "absent.cfg"], "cannot read .*absent.cfg"),
    ]:
        with pytest.raises(InputError, match=message):
            load_model(*files)


def test_renaming_is_simultaneous():
    swapped = XML.replace('"p"', '"v"').replace('"q"', '"x"').replace("p' == q", "v' == x")
    swapped = swapped.replace("q' == -stiffness*p - 0.1*p^3 + friction*q", "x' == friction^2*v")
    assert printed(pair(swapped).dynamics) == {"x": "v", "v": "(-0.5)^2*x", "t": "1"}


def test_local_variables_of_two_instances_stay_apart():
    xml = """<sspaceex><component id="cell"><param name="x" local="true"/><param name="r" dynamics="const"/>
        <location name="on"><flow>x' == r*x</flow></location></component>
        <component id="top"><bind component="cell" as="a"><map key="r">1</map></bind>
        <bind component="cell" as="b"><map key="r">2</map></bind></component></sspaceex>"""
    model = pair(xml, "initially = a.x == 3 & top.b.x == 4\ntime-horizon = 1")
    assert printed((model.dynamics, model.initial)) == (
        {"a_x": "1*a_x", "b_x": "2*b_x"},
        {"a_x": (3, 3), "b_x": (4, 4)},
    )
    with pytest.raises(InputError, match="m.cfg line 1: unknown name 'x'; write .*a.x or"):
        pair(xml, "initially = x == 3\ntime-horizon = 1")


def test_flows():
    model = read("(-x^2 + ln(x)) == y' && x' = 2^-1*sin(y)")
    assert printed(model.dynamics) == {"x": "2^-1*sin(y)", "y": "(-x^2 + log(x))"}


@pytest.mark.parametrize(
    "initially, span",
    [
        ("2 >= x >= 1", (1, 2)),
        ("x > 1 && x < 2 & loc() == on", (1, 2)),
        ("(-2*x <= 1) & (x + 1)/2 <= 1 & x <= 7", (F("-0.5"), 1)),
        ("-k <= x <= k & k == 5*10^-2", (F("-0.05"), F("0.05"))),
        ("x == y + 1", (1, 1)),
        ("0 <= x <= 1 & 0 <= k <= 1 & x + k <= 2", (0, 1)),
    ],
)
def test_initial_boxes(initially, span):
    assert read(initially=f"{initially} & y == 0").initial == {"x": span, "y": (0, 0)}


def test_initial_ellipsoids():
    assert read(initially="(x - 1)^2 + (y + 2)^2 <= 0.01").ball == InitialBall({"x": 1, "y": -2}, F("0.1"))
    ball = read(initially="(x - 1)^2/3 + (x - 1)*y + 2*y^2 <= 1/7").ball
    assert ball.center == {"x": 1, "y": 0}
    assert [[value / ball.radius**2 for value in row] for row in ball.metric] == [[F(7, 3), F(7, 2)], [F(7, 2), 14]]


def test_constants():
    flow, start = "x' == k^2 & y' == 0", "x == 0 & y == 0 & "
    assert printed(read(flow, initially=start + "k == 1/3").dynamics["x"]) == "(1/3)^2"
    assert read(flow, "1 <= k <= 3", start + "k <= 2").parameters == {"k": (1, 2)}
    model = read("x' == t & y' == 0", initially=start + "t == 2", forbidden="x >= t", const="t")
    assert printed((model.dynamics["x"], model.constants, model.properties[0].condition)) == ("t_", {"t_": 2}, "x < t_")


def test_variables_that_the_invariant_defines():
    model = read("x' == -u & y' == 0", "u == x + y", "y == 1 & u == 3", "2*u >= 9")
    assert printed((model.dynamics["x"], model.initial["x"])) == ("-(x + y)", (2, 2))
    assert printed(model.properties[0].condition) == "2*(x + y) < 9"
    assert printed(read("x' == u & y' == 0", "-0.5 <= u <= -0.5").dynamics["x"]) == "(-0.5)"


@pytest.mark.parametrize(
    "invariant, initially, span",
    [
        ("0.8 <= u <= 1", "true", (F("0.8"), 1)),
        ("u > -1 & 3*u < 1 & u <= 7", "true", (-1, F(1, 3))),
        ("-k <= u <= 2*k", "k == 0.5", (F("-0.5"), 1)),
        ("-abs(k) <= u <= max(k, 1) & k == -2", "true", (-2, 1)),
        ("0 <= u <= 1", "u == 0", (0, 1)),
        ("0 <= u <= 1 & 0 <= w <= 1 & u + w <= 2", "true", (0, 1)),
        ("0 <= u <= 1 & w >= 0", "true", (0, 1)),
        ("w == 2*u & 0 <= w <= 1", "true", (0, F("0.5"))),
    ],
)
def test_the_invariant_bounds_an_input(invariant, initially, span):
    model = read(DRIVEN, invariant, START + initially)
    assert printed((model.dynamics, model.inputs, model.parameters)) == ({"x": "u", "y": "-u"}, {"u": span}, {})
    assert parse_model(model.to_toml()) == model


def test_what_cannot_vary_is_no_input():
    model = read("x' == k & y' == u", "0 <= k <= 1 & 2 <= u <= 2")
    assert printed((model.inputs, model.parameters, model.dynamics["y"])) == ({}, {"k": (0, 1)}, "2")
    model = read(DRIVEN, "-k <= u <= k", START + "k == 0")
    assert (model.inputs, model.constants) == ({}, {"u": 0})


def test_an_input_in_an_output_and_in_the_forbidden_set():
    model = read(CLOCK, "w == x + u & -1 <= u <= 1 & y <= 2", forbidden="w >= 3 & u <= 0")
    assert (model.inputs, model.horizon) == ({"u": (-1, 1)}, (0, 2))
    assert printed(model.properties[0].condition) == "(x + u) < 3 or u > 0"


def test_inputs_through_a_network():
    """The cells share the source's signal, and each has a noise of its own."""
    xml = """<sspaceex><component id="cell"><param name="x" local="true"/><param name="noise" local="true"/>
        <param name="drive" controlled="false"/><param name="size" dynamics="const"/>
        <location name="on"><invariant>-size &lt;= noise &lt;= size &amp; drive &lt;= 3</invariant>
        <flow>x' == drive + noise</flow></location></component>
        <component id="source"><param name="out"/>
        <location name="on"><invariant>1 &lt;= out &lt;= 4</invariant></location></component>
        <component id="top"><param name="u"/><param name="k" dynamics="const"/>
        <bind component="source" as="s"><map key="out">u</map></bind>
        <bind component="cell" as="a"><map key="drive">u</map><map key="size">1</map></bind>
        <bind component="cell" as="b"><map key="drive">u</map><map key="size">k</map></bind></component></sspaceex>"""
    model = pair(xml, "initially = a.x == 0 & b.x == 0 & k == 2\ntime-horizon = 1")
    assert printed(model.dynamics) == {"a_x": "u + a_noise", "b_x": "u + b_noise"}
    assert model.inputs == {"u": (1, 3), "a_noise": (-1, 1), "b_noise": (-2, 2)}


@pytest.mark.parametrize("name", ["t", "pi"])
def test_an_input_with_a_name_that_is_taken(name):
    xml = f"""<sspaceex><component id="main"><param name="x"/><param name="{name}"/><location name="on">
        <invariant>0 &lt;= {name} &lt;= 1</invariant><flow>x' == {name}</flow></location></component></sspaceex>"""
    model = pair(xml, f"initially = x == 0\nforbidden = x >= {name}\ntime-horizon = 1")
    assert printed((model.inputs, model.dynamics)) == ({f"{name}_": (0, 1)}, {"x": f"{name}_"})
    assert printed(model.properties[0].condition) == f"x < {name}_"


def test_a_derivative_between_two_constants_is_an_input():
    model = read("x' >= -1 & x_rate >= x' & 1 <= y' <= 1", initially=START + "x_rate == 2", const="x_rate")
    assert printed((model.dynamics, model.inputs)) == ({"x": "x_rate_", "y": "1"}, {"x_rate_": (-1, 2)})


def test_abs_min_and_max_are_functions_and_names():
    flow = "x' == min(abs(x), y, 1) & y' == max(min, 0)"
    model = read(flow, initially=START + "min == 1/3", const="min")
    assert printed(model.dynamics) == {"x": "min(abs(x), y, 1)", "y": "max((1/3), 0)"}
    assert read(flow, initially=START + "min == 2", const="min").constants == {"min": 2}
    assert read("x' == abs(x) & y' == 0", const="abs").parameters == {}


@pytest.mark.parametrize(
    "invariant, initially, horizon, end",
    [
        ("y <= 9", "y == 0", 5, 5),
        ("0 <= y <= k", "y == 1 & k == 3", 5, 2),
        ("2*y <= 3", "y == 0", -1, F("1.5")),
        ("y <= k", "0 <= y <= 1 & 6 <= k <= 7", 5, 5),
        ("true", "y == 0", 5, 5),
    ],
)
def test_a_clock_may_shorten_the_horizon(invariant, initially, horizon, end):
    assert read(CLOCK, invariant, f"x == 1 & {initially}", horizon=horizon).horizon == (0, end)


@pytest.mark.parametrize(
    "invariant, initially, kept, end",
    [
        ("x > 0.5 & y <= 9", "y == 0", "x > 0.5 and y <= 9", 5),
        ("x >= 0.5 & 0 <= y <= 2", "y == 0", "x >= 0.5", 2),
        ("y == 0", "y == 0", "y >= 0 and y <= 0", 5),
        ("y <= 2", "0 <= y <= 1", "y <= 2", 2),
    ],
)
def test_an_invariant_that_cuts_runs_makes_one_mode(invariant, initially, kept, end):
    model = read(CLOCK, invariant, f"x == 1 & {initially}")
    assert printed((model.modes, model.jumps, model.horizon)) == ({"on": Mode({}, kept)}, (), (0, end))


@pytest.mark.parametrize(
    "forbidden, always",
    [
        ("", []),
        ("loc(main) != on", []),
        ("loc(main) == on & x > 2", ["x <= 2"]),
        ("1 <= x <= 2", ["1 > x or x > 2"]),
        ("x == 2", ["x < 2 or x > 2"]),
        ("x >= 2 | y < 0 & x >= 1", ["x < 2 and (y >= 0 or x < 1)"]),
        ("((x + 1)*y >= 2 || y < 0) && x >= 1", ["(x + 1)*y < 2 and y >= 0 or x < 1"]),
    ],
)
def test_forbidden_sets(forbidden, always):
    assert printed([claim.condition for claim in read(forbidden=forbidden).properties]) == always


@pytest.mark.parametrize(
    "change, message",
    [
        ({"flow": DRIVEN}, "^line 2: u has no flow, so it is an input.* no bounds"),
        ({"forbidden": "u >= 1"}, "^line 2: u has no flow, so it is an input.* no bounds"),
        ({"flow": DRIVEN, "initially": START + "0 <= u <= 1"}, "^line 2: .*no bounds .'initially' bounds it only at"),
        ({"flow": DRIVEN, "invariant": "u >= 0", "initially": START + "u == 1"}, "^line 3: .*no upper bound"),
        ({"flow": DRIVEN, "invariant": "u <= 0"}, "^line 3: .*no lower bound"),
        ({"flow": DRIVEN, "invariant": "1 <= u <= 0"}, "^line 3: the initial set is empty"),
        ({"flow": DRIVEN, "invariant": "0 <= u <= 1", "initially": START + "u == 2"}, "the initial set is empty"),
        ({"flow": DRIVEN, "invariant": "0 <= u <= x^2"}, "^line 3: 'u <= x.2' ties the input u to x"),
        ({"flow": "x' == 3 & x' <= 2"}, "^line 4: these constraints contradict"),
        ({"initially": "0 <= x <= 1 & 0 <= y <= 1 & x + y >= 3"}, "line 1: these constraints contradict"),
        ({"initially": "0 <= x <= 1 & x <= y"}, "gives y no upper bound"),
        ({"flow": DRIVEN, "invariant": "u^2 + w^2 <= 1"}, "^line 3: .*do not range over a bounded polytope"),
        (
            {"flow": DRIVEN, "invariant": "0 <= u <= w", "initially": START + "w == 1"},
            "do not range over a bounded polytope",
        ),
        ({"flow": "y' == 0 &\nx' <= 1 & 2 >= x'"}, "^line 5: .*bounds x' on one side only"),
        ({"flow": "y' == 0 & 0 <= x' <= y"}, "^line 4: this flow allows a rate only where '-y <= 0' holds"),
        ({"flow": "0 <= k' <= 1"}, "^line 4: k .*declared const"),
        ({"flow": "0 <= x' + y' <= 1"}, "^line 4: .*bounds x' on one side only"),
        ({"flow": "x*x' == y"}, "^line 4: .*not an explicit ODE"),
        ({"flow": "x' == y'"}, "^line 4: .*bounds x' on one side only"),
        ({"flow": "x' == 1 & x' == 2"}, "^line 4: a second flow for x"),
        ({"flow": "x' == 1 | x' == 2"}, "^line 4: the flow is a union"),
        ({"flow": "k' == 1"}, "^line 4: k .*declared const"),
        ({"flow": "x' == t"}, "^line 4: unknown name 't'"),
        ({"flow": "x' == x^2^3"}, "^line 4: .*add brackets"),
        ({"flow": "false"}, "^line 4: the flow is false"),
        ({"flow": ""}, "^line 1: the system has no flow"),
        ({"flow": "x' == k & y' == 0"}, "m.cfg line 1: 'initially' gives k no value"),
        ({"flow": CLOCK, "invariant": "y >= 1"}, r"m.cfg line 1: every initial state breaks .*'on' \(line 3\)"),
        ({"initially": "x == 1"}, "m.cfg line 1: 'initially' gives y no value"),
        ({"initially": "x == 1 & y >= 0"}, "gives y no upper bound"),
        ({"initially": "x == 1 & x >= 2 & y == 0"}, "the initial set is empty"),
        ({"initially": "1 <= x <= 1 & y == 0 & x < 1"}, "the initial set is empty"),
        ({"initially": "x^2 + y^2 <= -1"}, "the initial set is empty"),
        ({"initially": "x^2 + y^2 <= 1 & x >= 0"}, "not a polytope or an ellipsoid"),
        ({"initially": "x^2 + y^2 == 1"}, "not a polytope or an ellipsoid"),
        ({"initially": "x^2 - y^2 <= 1"}, "not a polytope or an ellipsoid"),
        ({"initially": "x == 9^9^9"}, "add brackets"),
        ({"initially": "x == 9^(9^9) & y == 0"}, "not a polytope or an ellipsoid"),
        ({"initially": "y == 0 & (x == 0 | x == 1)"}, "the initial set is a union"),
        ({"initially": "(" * 5000 + "x == 1"}, "nested more than"),
        ({"initially": ""}, "there is no initial set"),
        ({"forbidden": "loc() == off"}, "m.cfg line 2: there is no location 'off'; write 'on'"),
        ({"forbidden": "loc(other) == on"}, "m.cfg line 2: .*names no instance"),
        ({"forbidden": "loc() == on"}, "m.cfg line 2: every state is forbidden"),
        ({"forbidden": "x' >= 1"}, "m.cfg line 2: found"),
        ({"horizon": -1}, "m.cfg line 3: there is no positive time horizon"),
        ({"horizon": "1,5"}, "m.cfg line 3: .*decimal comma"),
    ],
)
def test_refused_problems(change, message):
    with pytest.raises(InputError, match=message):
        read(**change)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("&lt;", "<", "line 19: this is not well-formed XML"),
        ("<sspaceex", '<!DOCTYPE a [<!ENTITY b "c">]><sspaceex', "line 2: XML entity declarations"),
        ("sspaceex", "html", "line 2: this is not a SpaceEx model"),
        ("invariant>", "invarient>", "line 19: .*did you mean 'invariant'"),
        ('component="clock"', 'component="rig"', "line 35: .*contains itself"),
        ('component="clock"', 'component="clok"', "line 35: .*did you mean 'clock'"),
        (' as="mass_1"', "", "line 29: <bind> has no attribute 'as'"),
        ('<map key="q">v</map>', "", "line 29: the parameter 'q' has no value"),
        ('key="q">v', 'key="p">v', "line 31: 'p' is mapped twice"),
        ('d1="1"', 'd1="3"', "line 24: 'x' is not one real number"),
        ('"rig"\n', "rag\n", "m.cfg line 2: .*no component 'rag'; use one of mass, clock, rig"),
        ("forbidden", "forbiden", "m.cfg line 5: .*did you mean 'forbidden'"),
        ("scenario = stc", "forbidden = x > 0", "m.cfg line 6: 'forbidden' is given twice"),
        ('"t, x"', '"t, x', "m.cfg line 9: this is not a configuration entry"),
        ("stop == 1.5", "stopp == 1.5", "m.cfg line 4: .*did you mean 'stop'"),
    ],
)
def test_refused_files(old, new, message):
    with pytest.raises(InputError, match=message):
        pair(XML.replace(old, new), CFG.replace(old, new))


@pytest.mark.parametrize("cfg", [None, "???"])
def test_a_file_that_is_no_model_is_named_whatever_its_configuration(tmp_path, cfg):
    (tmp_path / "m.xml").write_text("<html/>")
    if cfg:
        (tmp_path / "m.cfg").write_text(cfg)
    with pytest.raises(InputError, match="m.xml: line 1: this is not a SpaceEx model"):
        load_model(tmp_path / "m.xml")


def test_a_truncated_model_is_refused():
    for end in range(0, len(XML.rstrip()), 17):
        with pytest.raises(InputError, match=r"line \d+: "):
            pair(XML[:end])


WORDS = re.findall(r"[\w.]+|\s+|.", XML + "\f" + CFG)
EDITS = st.tuples(st.integers(0, len(WORDS) - 1), st.sampled_from(sorted(set(WORDS))) | st.text(max_size=3))
OPERANDS = st.sampled_from(["x", "y", "u", "w", "k", "0", "1", "-2", "1/3", "x'", "1e300", "sin(x)", "min(u, 1)"])
SUMS = st.recursive(OPERANDS, lambda s: st.builds("({}{}{})".format, s, st.sampled_from("+-*/^"), s), max_leaves=4)
COMPARISONS = st.builds("{} {} {}".format, SUMS, st.sampled_from(["<=", "==", ">"]), SUMS)
FUZZ = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@FUZZ
@given(st.lists(EDITS, min_size=1, max_size=3))
def test_damaged_files_raise_only_input_errors(edits):
    xml, _, cfg = "".join(dict(edits).get(at, word) for at, word in enumerate(WORDS)).partition("\f")
    with contextlib.suppress(InputError):
        pair(xml, cfg)


@FUZZ
@given(st.sampled_from(["invariant", "initially", "forbidden", "flow"]), st.lists(COMPARISONS, min_size=1, max_size=3))
def test_any_formula_raises_only_input_errors(part, comparisons):
    with contextlib.suppress(InputError):
        read(**{"flow": CLOCK, part: " & ".join(comparisons)})
