from fractions import Fraction as F
from xml.sax.saxutils import escape

import pytest
from printing import printed

from clrt_cert.errors import InputError
from clrt_cert.formats import parse_model
from clrt_cert.formats.spaceex.reader import read_spaceex
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.formats.text_files import Text
from clrt_cert.model.model import Jump, Mode

FLOW, START = "x' == -x & y' == 1", "x == 1 & y == 0 & loc() == a"


def tags(**texts):
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for tag, text in texts.items())


def location(name, flow=FLOW, invariant=""):
    return f'<location id="{name}" name="{name}">{tags(flow=flow, invariant=invariant)}</location>'


def transition(source="a", target="b", attributes="", **texts):
    return f'<transition source="{source}" target="{target}" {attributes}>{tags(**texts)}</transition>'


def pair(xml, initially, forbidden="", horizon=5):
    cfg = f'initially = "{initially}"\nforbidden = "{forbidden}"\ntime-horizon = {horizon}\niter-max = 2'
    model = model_from_dict(read_spaceex(Text(f"<sspaceex>{xml}</sspaceex>"), Text(cfg, "m.cfg ")))
    assert parse_model(model.to_toml()) == model
    return model


def read(a=(), b=(), jump=None, initially=START, **entries):
    """Lines 2 and 3 have the locations, and 4 the transition. The variable u has no flow, and k and t are constant."""
    xml = f"""<component id="main"><param name="x"/><param name="y"/><param name="u"/>\
        <param name="k" dynamics="const"/><param name="t" dynamics="const"/>
        {location("a", *a)}
        {location("b", *b)}
        {transition(**jump or {})}</component>"""
    return pair(xml, initially, **entries)


def network(initially, second_label="tick", **entries):
    """Two switches. The label 'flip' of the first is the system's 'tick'."""
    xml = f"""<component id="switch"><param name="x"/><param name="flip" type="label"/>
        {location("off", "x' == 1", "x <= 2")}{location("on", "x' == -x")}
        {transition("off", "on", label="flip", guard="x >= 1", assignment="x := 2*x")}{transition("on", "off")}
        </component><component id="top"><param name="p"/><param name="q"/>
        <param name="tick" type="label"/><param name="tock" type="label"/>
        <bind component="switch" as="one"><map key="x">p</map><map key="flip">tick</map></bind>
        <bind component="switch" as="two"><map key="x">q</map><map key="flip">{second_label}</map></bind></component>"""
    return pair(xml, f"p == 0 & q == 0 & {initially}", **entries)


def test_two_locations():
    jump = {"guard": "x == t | y > 3", "assignment": "x := y && y' == x"}
    model = read((FLOW, "x >= t"), ("x' == x & y' == 1",), jump, f"{START} & t == 1/3")
    assert printed((model.dynamics, model.constants, model.max_jumps)) == ({"y": "1"}, {"t_": F(1, 3)}, None)
    assert printed(model.modes) == {"a": Mode({"x": "-x"}, "x >= t_"), "b": Mode({"x": "x"})}
    assert printed(model.jumps) == (
        Jump("a", "b", "x >= t_ and x <= t_ or y > 3", reset={"x": "y", "y": "x"}, optional=True),
    )


def test_a_label_joins_transitions():
    model = network("loc(one) == off & loc(two) == off", forbidden="loc(two) == on & loc(one) != on & p >= 3")
    assert list(model.modes) == ["off~off", "on~on", "off~on", "on~off"]
    assert printed(model.jumps[0]) == Jump(
        "off~off", "on~on", "p >= 1 and q >= 1", reset={"p": "2*p", "q": "2*q"}, optional=True
    )
    assert [jump.target for jump in model.jumps if jump.source == "off~on"] == ["off~off"]
    assert printed(model.modes["off~off"].invariant) == "p <= 2 and q <= 2"
    assert printed([(claim.mode, claim.condition) for claim in model.properties]) == [("off~on", "p < 3")]


def test_different_labels_interleave():
    model = network("loc(one) == off & loc(two) == off", "tock")
    assert [jump.target for jump in model.jumps if jump.source == "off~off"] == ["on~off", "off~on"]


def test_an_instance_that_is_not_placed_starts_anywhere():
    model = network("loc(one) == on")
    assert [jump.target for jump in model.jumps if jump.source == model.initial_mode] == ["on~off", "on~on"]
    with pytest.raises(InputError, match=r"m.cfg line 1: several instances .* write loc\(top.one\) or"):
        network("loc() == on")


def test_only_what_can_be_reached_is_built():
    assert list(read(initially="x == 1 & y == 0 & loc() == b").modes) == ["b"]
    assert list(read(jump={"guard": "false"}).modes) == ["a"]
    assert list(read(b=(FLOW, "1 <= u <= 0")).modes) == ["a"]
    assert read(b=(FLOW, "x + y >= 3"), initially="0 <= x <= 1 & 0 <= y <= 1").initial_mode == "a"


def test_urgency():
    model = read(b=("false",), jump={"attributes": 'asap="true"'})
    assert printed(model.jumps) == (Jump("a", "b", "0 <= 1"),)
    assert printed(model.modes["b"]) == Mode({"x": "0", "y": "0", "dwell": "1"}, "dwell <= 0")


@pytest.mark.parametrize(
    "assignment, reset, inputs, when",
    [
        ("x = 2 & y' == y & u' >= 0", {"x": "2"}, {}, "0 <= 1"),
        ("1 < x' <= 3", {"x": "x_choice"}, {"x_choice": (1, 3)}, "0 <= 1"),
        ("x - 1 <= x' & x' <= x + 1", {"x": "x - 1 + x_choice"}, {"x_choice": (0, 2)}, "0 <= 1"),
        ("1 <= x' <= y", {"x": "1 + (y - 1)*x_choice"}, {"x_choice": (0, 1)}, "1 <= y"),
        ("x := y & x' == 2", {"x": "y"}, {}, "y >= 2 and y <= 2"),
    ],
)
def test_assignments(assignment, reset, inputs, when):
    model = read(jump={"assignment": assignment})
    assert printed((model.jumps[0].reset, model.inputs, model.jumps[0].when)) == (reset, inputs, when)


def test_each_location_bounds_or_defines_an_input():
    driven = "x' == u & y' == 1"
    model = read((driven, "0 <= u <= 1"), (driven, "0 <= u <= 1"))
    assert printed((model.dynamics["x"], model.inputs)) == ("u", {"u": (0, 1)})
    model = read((driven, "0 <= u <= k"), ("-3 <= x' <= -1 & y' == 1",), initially=f"{START} & k == 4")
    assert printed([mode.dynamics["x"] for mode in model.modes.values()]) == ["2 + 2*input1", "-2 + input1"]
    model = read((driven, "u == 2*x"), (driven, "u == y"), {"guard": "u >= 3"}, forbidden="u >= 9")
    assert printed(model.jumps[0].when) == "(2*x) >= 3"
    assert printed([claim.condition for claim in model.properties]) == ["(2*x) < 9", "y < 9"]


@pytest.mark.parametrize(
    "second, assignment, horizon, end",
    [("y <= 8", "", 5, 8), ("y <= 3", "", -1, 3), ("", "", 5, 5), ("y <= 8", "y := 0", 5, 5)],
)
def test_a_global_clock_gives_the_horizon(second, assignment, horizon, end):
    assert read((FLOW, "y <= 2"), (FLOW, second), {"assignment": assignment}, horizon=horizon).horizon == (0, end)


def test_a_constant_in_which_the_starts_differ_is_a_variable():
    model = read(("x' == k & y' == 1",), initially=f"{START} & (k == 1 | k == 2)")
    assert printed((model.dynamics["k"], model.initial["k"], model.jumps[1].reset)) == ("0", (1, 1), {"k": "2"})


def test_an_ellipsoid_follows_the_order_of_the_variables():
    model = read(b=("x' == x & y' == 1",), initially="x^2 + 4*y^2 <= 1 & loc() == a")
    assert (model.variables, model.ball.metric) == (["y", "x"], [[4, 0], [0, 1]])


@pytest.mark.parametrize(
    "change, message",
    [
        ({"b": ("y' == 1",)}, "^line 3: x has a flow elsewhere but none in 'b'"),
        ({"b": (FLOW, "x <= 0 | x >= 1")}, "^line 3: the invariant is a union"),
        ({"b": ("x' == u & y' == 1",)}, "^line 1: u has no flow, so it is an input"),
        ({"jump": {"target": "c"}}, "^line 4: no location has the id 'c'"),
        ({"jump": {"label": "go"}}, "^line 4: unknown label 'go'; declare it"),
        ({"jump": {"gaurd": "x >= 1"}}, "^line 4: .*did you mean 'guard'"),
        ({"jump": {"guard": "u >= 1"}}, "^line 4: the guard 'u >= 1' uses u"),
        ({"jump": {"assignment": "x' >= 0"}}, "^line 4: .*on one side only"),
        ({"jump": {"assignment": "x == 0"}}, "^line 4: .*does not give one new value"),
        ({"jump": {"assignment": "x' + y' == 0"}}, "^line 4: .*does not give one new value"),
        ({"jump": {"assignment": "k := 0"}}, "^line 4: k is assigned but is declared const"),
        ({"jump": {"attributes": 'asap="yes"'}}, "^line 4: asap is 'yes'"),
        ({"jump": {"attributes": 'timedriven="true"'}}, "^line 4: .*timedriven"),
        ({"jump": {"attributes": 'priority="1"'}}, "^line 4: priorities"),
        ({"jump": {"guard": "x >= k"}}, "^m.cfg line 1: .*the constant k no value"),
        ({"initially": f"{START} & loc() == b"}, "^m.cfg line 1: the initial set is false"),
        ({"a": (FLOW, "false")}, "^m.cfg line 1: the initial location's invariant is false"),
        ({"forbidden": "loc() == c"}, "^m.cfg line 2: there is no location 'c'; write 'a' or 'b'"),
        ({"horizon": -1}, "^m.cfg line 3: there is no positive time horizon"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        read(**change)


def test_an_automaton_without_flows_gets_a_clock():
    xml = f"""<component id="main">{location("a", "")}{location("b", "")}{transition()}</component>"""
    model = pair(xml, "loc() == a", forbidden="loc() == b")
    assert printed(model.dynamics) == {"time": "1"} and [claim.mode for claim in model.properties] == ["b"]
