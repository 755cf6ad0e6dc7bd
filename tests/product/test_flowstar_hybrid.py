import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from printing import printed

from clrt_cert.errors import InputError
from clrt_cert.formats import load_model, parse_model
from clrt_cert.formats.flowstar.reader import read_flowstar
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.model.model import Jump, Mode, SymbolicSpan

KETTLE = Path(__file__).parent / "data" / "kettle.model"
TEXT = KETTLE.read_text()
DECAY = "poly ode 1 { x' = -x }"


def read(a=DECAY, b=DECAY, jumps="", init="a { x in [1, 2] }", unsafe="", setting="time 5 max jumps 3"):
    """Line 2 has the settings, 3 and 4 the modes, 5 the jumps, 6 the initial set and 7 the unsafe set."""
    text = f"""hybrid reachability {{ state var x, y par {{ k = 3 }}
        setting {{ {setting} }}
        modes {{ a {{ {a} }}
        b {{ {b} }} }}
        jumps {{ {jumps} }}
        init {{ {init} }} }}
        unsafe set {{ {unsafe} }}"""
    model = model_from_dict(read_flowstar(text))
    assert parse_model(model.to_toml()) == model
    return model


def test_a_whole_file():
    model = load_model(KETTLE)
    assert (model.horizon, model.max_jumps, model.initial_mode) == ((0, 8), 4, "boiling")
    assert printed((model.dynamics, model.inputs)) == ({"age": "1"}, {"input1": (-1, 1)})
    assert printed(model.modes) == {
        "boiling": Mode({"heat": "20 - 0.1*heat + input1"}, "heat <= top"),
        "resting": Mode({"heat": "-sqrt(heat) + (0.25 + 0.25*input1)"}, "heat >= 70.0 and heat <= 100"),
    }
    assert printed(model.jumps) == (
        Jump("boiling", "resting", "heat >= top and heat <= top", reset={"heat": "heat + (0.5*input1)"}, optional=True),
        Jump("resting", "boiling", "heat <= 75 and -age <= -2", optional=True),
    )
    assert model.initial == {"heat": (80, 90), "age": (0, 0)}
    assert printed([(claim.mode, claim.condition) for claim in model.properties]) == [
        ("resting", "heat < 92 or age > 3")
    ]


@pytest.mark.parametrize(
    "guard, when",
    [
        ("", "0 <= 1"),
        ("true", "0 <= 1"),
        ("false", "1 <= 0"),
        ("1 < x x <= 2*y - 1", "1 < x and x <= 2*y - 1"),
        ("x <= k - 1 + y <= 0", "x <= k and -1 + y <= 0"),
        ("x <= (2*y) -y in [-k, k]", "x <= (2*y) and -y >= -k and -y <= k"),
    ],
)
def test_guards(guard, when):
    assert printed(read(jumps=f"a -> b guard {{ {guard} }}").jumps[0].when) == when


def test_resets():
    model = read(jumps="a -> b reset { x' := 0 x' := y y' := x } b -> a reset { x' := x y' := [1, k] }")
    assert printed([jump.reset for jump in model.jumps]) == [{"x": "y", "y": "x"}, {"y": "y_input1"}]
    assert model.inputs == {"y_input1": (1, 3)}


def test_the_intervals_of_one_mode_stay_independent():
    model = read("poly ode { x' in [0, 2] y' in [0, 2] }", "poly ode { y' in [0, 2] }")
    assert model.inputs == {"x_input1": (0, 2), "y_input1": (0, 2)}
    assert printed((model.dynamics, model.modes["a"].dynamics)) == ({"y": "y_input1"}, {"x": "x_input1"})


def test_urgency():
    model = read(b=f"{DECAY} urgent", jumps="a -> b label { go } box aggregation {} urgent b -> a")
    assert [jump.optional for jump in model.jumps] == [False, True]
    assert printed(model.modes["b"]) == Mode({"x": "0", "dwell": "1"}, "dwell <= 0")
    assert printed((model.modes["a"].dynamics["dwell"], model.initial["dwell"])) == ("0", (0, 0))


@pytest.mark.parametrize(
    "init, x, y",
    [
        ("-1*x <= 0 x <= k y = 2", (0, 3), (2, 2)),
        ("tm var p x = 1 + 2*p + [0, 0] p in [-1, 1]", (-1, 3), (0, 0)),
        ("x in [0, 1] x + 2*y = 1", (0, 1), SymbolicSpan(("0.5 - 0.5*x",))),
    ],
)
def test_initial_sets(init, x, y):
    assert printed(read(init=f"a {{ {init} }}").initial) == {"x": x, "y": y}


def test_several_initial_sets():
    model = read(init="a { x in [1, 2] } b { x in [4, 7] y in [1, 2] } b { x = 9 }", unsafe="x >= 10")
    assert printed((model.initial_mode, model.max_jumps, model.modes["start"].invariant)) == ("start", 4, "dwell <= 0")
    assert (model.initial["x"], model.inputs) == ((1, 2), {"y_start": (1, 2)})
    resets = [(jump.target, jump.reset) for jump in model.jumps]
    assert printed(resets) == [("a", {}), ("b", {"x": "1 + 3*x", "y": "y_start"}), ("b", {"x": "9"})]
    assert [claim.mode for claim in model.properties] == ["a", "b"]


@pytest.mark.parametrize(
    "unsafe, properties",
    [
        ("b { }", [("b", "1 < 0")]),
        ("a { x >= 1 }\nb { x >= 1 }", [(None, "x < 1")]),
        ("a { x >= 1 } a { y = 2 }", [("a", "x < 1 and (y < 2 or y > 2)")]),
        ("x >= 1 y >= 1 b { x <= 0 } { y <= 0 }", [(None, "(x < 1 or y < 1) and y > 0"), ("b", "x > 0")]),
    ],
)
def test_unsafe_sets(unsafe, properties):
    assert printed([(claim.mode, claim.condition) for claim in read(unsafe=unsafe).properties]) == properties


def test_a_global_clock_may_shorten_the_horizon():
    timed = {name: f"lti ode {{ y' = 2 }} inv {{ y in [0, {end}] }}" for name, end in (("a", 2), ("b", 6))}
    model = read(**timed)
    assert printed((model.horizon, model.modes["a"].invariant, model.modes["b"].invariant)) == ((0, 3), "y <= 2", None)
    model = read(**timed, jumps="b -> a reset { y' := 0 }")
    assert printed((model.horizon, model.modes["b"].invariant)) == ((0, 5), "y >= 0 and y <= 6")


@pytest.mark.parametrize(
    "change, message",
    [
        ({"setting": "time 1 max jumps 1.5"}, "line 2: 'max jumps' takes a whole number"),
        ({"setting": "time 1 max jumps 1 max jumps 2"}, "line 2: 'max jumps' is given twice"),
        ({"a": "ltv ode { x' = (t)*x }"}, "line 3: time in an 'ltv ode'"),
        ({"a": f"{DECAY} }} a {{ {DECAY}"}, "line 3: a second mode 'a'"),
        ({"b": f"{DECAY} probdist {{ }}"}, "line 4: a stochastic automaton"),
        ({"jumps": "a -> c"}, "line 5: there is no mode 'c'"),
        ({"jumps": "a -> b gaurd { }"}, "line 5: found 'gaurd'.*'guard"),
        ({"jumps": "a -> b guard { } guard { }"}, "line 5: a second 'guard'"),
        ({"jumps": "a -> b guard { x <= y - 1 -y <= 0 }"}, "line 5: it is unclear where this constraint ends"),
        ({"jumps": "a -> b guard { 0 <= x <= 1 }"}, "line 5: it is unclear where this constraint ends"),
        ({"jumps": "a -> b guard { x <= [0, 1] }"}, r"line 5: found '\['"),
        ({"jumps": "a -> b reset { x = 1 }"}, "line 5: .*:="),
        ({"jumps": "a -> b reset { k' := 1 }"}, "line 5: 'k' is not a declared variable"),
        ({"init": "a { x >= 0 }"}, "line 6: 'init' gives x no upper bound"),
        ({"init": "a { x in [0, 2] x in [1, 3] }"}, "line 6: a second interval for x"),
        ({"a": f"{DECAY} inv {{ x >= k }}"}, r"line 6: every initial state breaks .* 'a' \(line 3\)"),
        ({"unsafe": "c { }"}, "line 7: there is no mode 'c'"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        read(**change)


@pytest.mark.parametrize(
    "old, new, note",
    [
        ("", "", None),
        ("cutoff 1e-9", "", "in HyPro, whose dialect this file has, 'time 5' limits each stay"),
        ("interval aggregation", "box aggregation {}", "in HyPro"),
        ("reset { }", "", "in HyPro"),
        ("x' = -x", "x' in [0, 1]", "in HyPro"),
        ("a { x >= 3 }", "x >= 3", "in HyPro"),
        ("a { x >= 3 }", "a { x >= 3 } a { x <= 0 }", "at line 5, the mode 'a' has a second unsafe set"),
        ("a { x in [1, 2] }", "a { x = 0 } a { x = 1 }", "at line 4, the mode 'a' has a second initial set"),
        ("x' = -x", "x' = [-2, -1]*x", "at line 2, an interval in an 'lti ode' is read as an input"),
        ("x' = -x", "x' = 2*k", "at line 2, the product with the parameter k is read as written"),
    ],
)
def test_notes(tmp_path, old, new, note):
    text = """hybrid reachability { state var x par { k = 3 } setting { time 5 cutoff 1e-9 precision 53 max jumps 2 }
        modes { a { lti ode { x' = -x } inv { } } }
        jumps { a -> a guard { x <= 1 } reset { } interval aggregation }
        init { a { x in [1, 2] } } }
        unsafe { a { x >= 3 } }"""
    (tmp_path / "m.model").write_text(text.replace(old, new))
    notes = load_model(tmp_path / "m.model").notes
    assert notes[0].startswith(note) if note else notes == ()


WORDS = re.findall(r"[\w.]+|\s+|.", TEXT)
EXTRA = ["", "urgent", "true", "tm var", "[0, 1]", "<", "1e999", "init", "label"]
EDITS = st.tuples(st.integers(0, len(WORDS) - 1), st.sampled_from(sorted(set(WORDS)) + EXTRA))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(EDITS, min_size=1, max_size=2), st.none() | st.integers(0, len(TEXT)))
def test_damaged_files_raise_only_input_errors(edits, end):
    text = "".join(dict(edits).get(at, word) for at, word in enumerate(WORDS))
    with contextlib.suppress(InputError):
        model_from_dict(read_flowstar(text[:end]))
