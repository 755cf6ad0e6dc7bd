"""Where SpaceEx means something else than a file seems to say, the model follows it, or a note or a refusal says so."""

import pickle
from fractions import Fraction as F
from xml.sax.saxutils import escape

import pytest
from printing import printed

from clrt_cert import InputError, certify, load_model, parse_model
from clrt_cert.driver.continuing import until

FREE = 'controlled="false"'
CONST = 'dynamics="const"'
LABEL = 'type="label"'


def tags(**texts):
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for tag, text in texts.items())


def component(name, *parts, **params):
    declared = "".join(f'<param name="{param}" {attributes}/>' for param, attributes in params.items())
    return f'<component id="{name}">{declared}{"".join(parts)}</component>'


def location(name, **texts):
    return f'<location id="{name}" name="{name}">{tags(**texts)}</location>'


def transition(source, target, **texts):
    return f'<transition source="{source}" target="{target}">{tags(**texts)}</transition>'


def bind(name, **maps):
    entries = "".join(f'<map key="{key}">{value}</map>' for key, value in maps.items())
    return f'<bind component="{name}" as="{name}_1">{entries}</bind>'


@pytest.fixture
def read(tmp_path):
    """The components are on lines 1, 2 and so on. The horizon is 2, and needs no note."""

    def model_of(*components, initially, horizon=2, **entries):
        (tmp_path / "m.xml").write_text("<sspaceex>" + "\n".join(components) + "</sspaceex>")
        entries = {"initially": initially, "scenario": "supp"} | entries
        (tmp_path / "m.cfg").write_text("\n".join(f'{key} = "{value}"' for key, value in entries.items()))
        model = load_model(tmp_path / "m.xml", horizon=horizon)
        assert parse_model(model.to_toml()) == model
        return model

    return model_of


def only_note(model):
    (note,) = model.notes
    return note


def gain(inner, outer, **source):
    return (
        component("gain", location("on", flow="x' == k"), x="", k=inner),
        component("source", location("on", **source), u=""),
        component("top", bind("gain", x="x", k="u"), bind("source", u="u"), x="", u=outer),
    )


def test_a_const_parameter_that_is_mapped_to_an_input_varies(read):
    model = read(*gain(CONST, "", invariant="-1 <= u <= 1"), initially="x == 0 & u == 0", forbidden="x >= 0.5")
    assert (model.inputs, model.parameters) == ({"u": (-1, 1)}, {})
    assert only_note(model).startswith("at line 3, the const parameter k is mapped to u")
    assert list(certify(model).verdicts.values()) == ["violated"]


def test_only_the_outermost_declaration_makes_a_constant(read):
    start = "x == 0 & u == 1"
    assert printed(read(*gain(CONST, "", flow="u' == -u"), initially=start).dynamics) == {"x": "u", "u": "-u"}
    model = read(*gain("", CONST), initially=start)
    assert (model.constants, model.notes) == ({"u": 1}, ())
    with pytest.raises(InputError, match='line 3: u has no flow.*"const" in the outermost component'):
        read(*gain(CONST, ""), initially=start)


def switch(invariant, x=FREE, **texts):
    flow = "x' == 0 & c' == 1"
    locations = location("a", flow=flow, invariant="c <= 1") + location("b", flow=flow, invariant=invariant)
    return component("switch", locations, transition("a", "b", guard="c >= 1", **texts), x=x, c="", k=CONST)


SWITCH_START = "loc() == a & x == 1 & c == 0 & k == 5"


def test_an_uncontrolled_state_takes_any_value_in_a_jump(read):
    model = read(switch("-1/3 <= x < 2*k & x + c <= 30"), initially=SWITCH_START)
    assert printed((model.jumps[0].reset, model.inputs)) == ({"x": "x_choice"}, {"x_choice": (F(-1, 3), 10)})
    assert "gives x any value" in only_note(model)
    low, high = certify(model).bounds(2)[0]
    assert low <= -1 / 3 and high >= 10


def test_other_invariants_of_an_uncontrolled_state(read):
    assert printed(read(switch("x == 3"), initially=SWITCH_START).jumps[0].reset) == {"x": "3"}
    assert read(switch("3 <= x <= 2"), initially=SWITCH_START).jumps == ()
    for invariant in ("", "x >= 0", "0 <= x <= c"):
        with pytest.raises(InputError, match='line 1: x is declared controlled="false".*x := x'):
            read(switch(invariant), initially=SWITCH_START)


def test_a_state_keeps_its_value_if_it_is_assigned_or_another_component_controls_it(read):
    owner = component("owner", location("on"), x="")
    top = component("top", bind("switch", x="x", c="c", k="k"), bind("owner", x="x"), x="", c="", k=CONST)
    for components in ([switch("", assignment="x := x")], [switch(""), owner, top]):
        model = read(*components, initially=SWITCH_START)
        assert printed((model.jumps[0].reset, model.notes)) == ({}, ())


def plant_and_timer(in_plant="", in_timer="", label="go", plant_joins=True):
    """The timer resets the plant's x."""
    loop = transition("on", "on", label="go") if plant_joins else ""
    reset = transition("on", "on", label="go", guard="c >= 1", assignment="x := 0 & c := 0")
    binds = bind("plant", x="x", go="go" if plant_joins else "other") + bind("timer", x="x", c="c", go=label)
    return (
        component("plant", location("on", flow="x' == 1"), loop, x=in_plant, go=LABEL),
        component("timer", location("on", flow="c' == 1", invariant="c <= 1"), reset, x=in_timer, c="", go=LABEL),
        component("top", binds, x="", c="", go=LABEL, other=LABEL),
    )


@pytest.mark.parametrize(
    ("change", "is_blocked"),
    [
        ({}, True),
        ({"in_plant": FREE}, False),
        ({"plant_joins": False}, False),
        ({"plant_joins": False, "in_timer": FREE}, True),
    ],
)
def test_an_assignment_to_a_variable_that_another_component_keeps(read, change, is_blocked):
    model = read(*plant_and_timer(**change), initially="x == 0 & c == 0")
    assert printed(model.jumps[0].reset) == {"x": "0", "c": "0"}
    expected = ["at line 2, x is assigned, but top.plant_1 controls it and does not assign it"] if is_blocked else []
    assert [note.split(". ")[0] for note in model.notes] == expected


@pytest.mark.parametrize(("label", "hint"), [("Go", "did you mean 'go'"), ("x", "declare it"), ("1", "declare it")])
def test_a_label_is_mapped_to_a_label(read, label, hint):
    with pytest.raises(InputError, match=f"line 3: the enclosing component has no label '{label}'.*{hint}"):
        read(*plant_and_timer(label=label), initially="x == 0 & c == 0")


def test_a_label_with_no_map_is_noted_unless_it_is_local(read):
    plant, timer, top = plant_and_timer(FREE)
    top = top.replace('<map key="go">go</map>', "", 1)
    assert "the label 'go' has no <map>" in only_note(read(plant, timer, top, initially="x == 0 & c == 0"))
    assert read(plant.replace(LABEL, f'{LABEL} local="true"'), timer, top, initially="x == 0 & c == 0").notes == ()


def two_locations(first="", second="", flow="x' == 1", u="", **texts):
    locations = location("a", flow=flow, invariant=first) + location("b", flow=flow, invariant=second)
    return component("main", locations, transition("a", "b", **texts), x="", u=u)


START = "x == 0 & loc() == a"


@pytest.mark.parametrize(
    ("parts", "scenario", "when", "note"),
    [
        ({"first": "2*x <= 2"}, "supp", "x >= 1", "It is read as 'x >= 1'"),
        ({"second": "x <= 1"}, "stc", "x >= 1", "It is read as 'x >= 1'"),
        ({"first": "x <= 1"}, "phaver", "x > 1", "so it never holds"),
        ({"first": "x <= 1"}, "", "x > 1", "so it never holds"),
        ({"first": "x <= 2", "second": "x >= 1"}, "supp", "x > 1", ""),
        ({"second": "x <= 1", "assignment": "x := 0"}, "supp", "x > 1", ""),
    ],
)
def test_a_strict_guard_on_the_edge_of_an_invariant(read, parts, scenario, when, note):
    model = read(two_locations(guard="x > 1", **parts), initially=START, scenario=scenario, horizon=1)
    assert printed(model.jumps[0].when) == when
    assert [note in found for found in model.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("parts", "initially", "note"),
    [
        ({"first": "x < 1"}, START, "at line 1, a strict bound"),
        ({}, "0 < x <= 1 & loc() == a", "at m.cfg line 1, a strict bound"),
        ({"first": "0 <= u <= 1", "second": "2 <= u <= 3"}, START, "does not constrain u"),
        ({"first": "u == x", "second": "u == x", "assignment": "x := 0"}, START, "does not constrain u"),
        ({"assignment": "u := 1"}, START, "does not constrain u"),
    ],
)
def test_what_only_the_exact_scenario_leaves_out(read, parts, initially, note):
    assert note in only_note(read(two_locations(**parts), initially=initially, scenario="phaver"))
    assert read(two_locations(**parts), initially=initially, scenario="stc").notes == ()


@pytest.mark.parametrize(("second", "u"), [("0 <= u <= 1", ""), ("2 <= u <= 3", FREE)])
def test_an_input_that_blocks_no_jump(read, second, u):
    assert read(two_locations("0 <= u <= 1", second, u=u), initially=START, scenario="phaver").notes == ()


def test_a_minus_that_touches_a_number_is_part_of_it(read):
    model = read(two_locations(flow="x' == -2^2 + - 2^2 -2^2 + -x^2"), initially="x == -3^2 & loc() == a")
    assert printed((model.dynamics["x"], model.initial["x"])) == ("(-2)^2 + -2^2 - 2^2 + -x^2", (9, 9))


@pytest.mark.parametrize(
    ("new", "when", "note"),
    [
        ("<guard>x &gt;= 5</guard><guard>x &gt;= 1</guard><guard/>", "x >= 1", "replaces the one before it"),
        ("<guard>x &gt;= 1 <!-- and --> &amp; x &lt;= 2</guard>", "x >= 1 and x <= 2", "nothing after a comment"),
        ("<guard>x &gt;= 1 <!-- soon --> </guard>", "x >= 1", ""),
    ],
)
def test_repeated_elements_and_comments(read, new, when, note):
    model = read(two_locations(guard="G").replace("<guard>G</guard>", new), initially=START)
    assert printed(model.jumps[0].when) == when
    assert [note in found for found in model.notes] == ([True] if note else [])


def test_other_notes(read):
    urgent = two_locations().replace("<transition", '<transition asap="true"')
    assert "makes the jump urgent" in only_note(read(urgent, initially=START))
    unreached = read(two_locations(), initially="x == 0 & loc() == b", forbidden="loc() == a")
    assert "so there is no property" in only_note(unreached)
    options = {"additional-options": "--forbidden x>=1"}
    assert "--forbidden in additional-options is not" in only_note(read(two_locations(), initially=START, **options))
    third = read(gain(CONST, "")[0], component("top", bind("gain", x="x", k="1/3"), x=""), initially="x == 0")
    assert printed((third.dynamics["x"], "the value '1/3' is computed" in only_note(third))) == ("(1/3)", True)


def test_the_default_system_is_the_component_of_that_name(read):
    inner = component("system", location("on", flow="x' == 1"), x="")
    outer = component("top", bind("system", x="y"), y="")
    assert printed(read(inner, outer, initially="x == 0").dynamics) == {"x": "1"}


def test_what_spaceex_would_misread_is_refused(read):
    with pytest.raises(InputError, match="line 1: a second location 'a'"):
        read(two_locations().replace('name="b"', 'name="a"'), initially=START)
    both = component("top", location("on"), bind("main", x="x", u="u"), x="", u="")
    with pytest.raises(InputError, match="line 2: SpaceEx ignores a <bind>"):
        read(two_locations(), both, initially=START)


def test_notes_stay_with_the_model_and_become_comments(read):
    model = read(*plant_and_timer(), initially="x == 0 & c == 0")
    assert pickle.loads(pickle.dumps(model)).notes == until(model, 9).notes == model.notes
    comments = [line.removeprefix("# ") for line in model.to_toml().splitlines() if line.startswith("#")]
    assert " ".join(comments) == f"Note: {only_note(model)}"
