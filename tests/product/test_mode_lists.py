"""A jump may list several modes in `from`."""

import json

import pytest

from clrt_cert import InputError, certify, make_model, parse_model
from clrt_checker.cli import main as check
from clrt_checker.errors import Rejected
from clrt_checker.format import model_file
from clrt_checker.problem.model import Model
from clrt_checker.problem.statement import statement_of

MODES = ("on", "off", "idle")
BOTH = ["on", "off"]
COUNT = {"n": "n + 1"}


def from_python(*jumps):
    modes = {name: {} for name in MODES}
    return make_model({"x": 1, "n": 0}, {"x": 0, "n": 0}, 1, modes=modes, initial_mode="on", jumps=jumps)


def as_toml(*jumps):
    lines = ['horizon = 1\ninitial_mode = "on"\ndynamics = { x = 1, n = 0 }\ninitial = { x = 0, n = 0 }']
    lines += [f"[modes.{name}]" for name in MODES]
    for jump in jumps:
        lines.append("[[jump]]")
        lines += [f"{key} = {json.dumps(value, separators=(',', '='))}" for key, value in jump.items()]
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("jump", "sources"),
    [
        ({"from": ["off", "on"], "to": "idle", "when": "x >= 0.5"}, ["off", "on"]),
        ({"from": ["on"], "at": 0.5}, ["on"]),
        ({"from": BOTH, "every": 0.25, "reset": COUNT}, BOTH),
        ({"from": ["idle", *BOTH], "when": "x >= 2"}, ["idle", *BOTH]),
        ({"from": ["idle", *BOTH], "to": "off", "at": 0.5}, [None]),
    ],
)
def test_both_readers_make_one_jump_for_each_mode(jump, sources):
    model = parse_model(as_toml(jump))
    assert [own.source for own in model.jumps] == sources
    assert model == from_python(jump | {"from": tuple(jump["from"])}) == parse_model(model.to_toml())
    as_read = Model(model_file.parse_model(as_toml(jump).encode()))
    assert statement_of(as_read) == statement_of(Model(model.to_dict()))


def test_a_timed_jump_into_a_listed_mode_happens_once(tmp_path):
    text = as_toml({"from": BOTH, "to": "off", "at": [0.25, 0.5], "reset": COUNT})
    tube = certify(parse_model(text), tmp_path / "c.json")
    assert tube.bounds(1)[1] == pytest.approx([2, 2], abs=1e-6)
    for listed, status in (('"on","off"', 0), ('"on","idle"', 1)):
        (tmp_path / "m.toml").write_text(text.replace('"on","off"', listed))
        assert check([str(tmp_path / "c.json"), "--model", str(tmp_path / "m.toml")]) == status


def test_a_timed_jump_from_every_mode_stays_due_when_the_mode_changes():
    model = from_python({"from": "on", "to": "off", "at": 0.5}, {"from": MODES, "at": 0.5, "reset": COUNT})
    assert certify(model).bounds(1)[1] == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.parametrize(
    "others",
    [
        [{"from": "on", "to": "off", "every": 0.3}],
        [{"to": "off", "at": [0.1, 7.5]}],
        [{"from": "off", "at": 0.5}, {"from": "off", "to": "on", "when": "x >= 0.5"}],
    ],
)
def test_a_timed_jump_that_could_be_skipped_is_refused(others):
    with pytest.raises(InputError, match=r"\[\[jump\]\] 1 from: \[\[jump\]\] 2 may happen first"):
        from_python({"from": BOTH, "every": 0.25, "reset": COUNT}, *others)


@pytest.mark.parametrize(
    "other",
    [
        {"from": "on", "to": "off", "at": [0.1, "pi/4"]},
        {"from": "on", "to": "idle", "every": 0.25},
        {"from": BOTH, "every": 0.5},
        {"from": "on", "to": "off", "when": "x >= 0.5"},
    ],
)
def test_other_jumps_that_cannot_make_it_lapse(other):
    model = from_python({"from": BOTH, "every": 0.25, "reset": COUNT}, other)
    assert [jump.source for jump in model.jumps if jump.reset] == BOTH


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"from": []}, "from: the list is empty"),
        ({"from": ["on", "off", "on"]}, "from: the mode 'on' is listed twice"),
        ({"from": ["on", "of"]}, "from: there is no mode 'of' .did you mean 'off'"),
        ({"from": ["on", 7]}, "from: there is no mode 7; give the name of one"),
        ({"to": BOTH}, "to: a jump has one target"),
        ({"when": "z >= 1"}, "when: unknown name 'z'"),
        ({"reset": {"n": "z"}}, "reset.n: unknown name 'z'"),
    ],
)
def test_an_error_names_the_jump_as_it_was_written(change, message):
    jump = {"from": BOTH, "when": "x >= 2"}
    with pytest.raises(InputError, match=rf"^\[\[jump\]\] 2 {message}"):
        parse_model(as_toml(jump, jump | change))


@pytest.mark.parametrize("sources", [[], ["on", "on"], ["on", "of"], [BOTH]])
def test_the_checker_refuses_a_bad_list(sources):
    with pytest.raises(Rejected, match="jump"):
        Model(model_file.parse_model(as_toml({"from": sources, "at": 0.5}).encode()))


def test_each_listed_mode_counts_towards_the_limit():
    text = as_toml(*[{"from": MODES, "when": "x >= 2"}] * 1667)
    with pytest.raises(InputError, match=r"^\[\[jump\]\] 1667: a model may have 5000 jumps"):
        parse_model(text)
    with pytest.raises(Rejected, match="over 5000 jumps"):
        model_file.parse_model(text.encode())
