"""Verdicts where events coincide, states last no time, or no run is there. Each is known in closed form."""

import json
import math

import pytest
from run_oracle import assert_runs_obey
from samples import STAGED

import clrt_cert
from clrt_cert import certify, make_model
from clrt_cert.cli.arguments import main
from clrt_cert.reach.mending import Repair
from clrt_cert.results.views.scene import Scene


@pytest.fixture(autouse=True)
def no_rejection(monkeypatch):
    monkeypatch.setattr(Repair, "mended", lambda repair, found: pytest.fail(str(repair.inspector.verdict(found))))


def decided(*parts, version=None, **keys):
    tube = certify(make_model(*parts, **keys))
    assert_runs_obey(tube.data, tube.summary, runs=2)
    assert version in (None, tube.data["version"])
    return tube


def eventually(condition, *during):
    return [{"name": "p", "eventually": condition} | ({"during": during} if during else {})]


def rates(**by_mode):
    return {name: {"dynamics": {"x": rate}} for name, rate in by_mode.items()}


@pytest.mark.parametrize(
    ("condition", "end", "verdict"),
    [("x > 100", 0.5, "violated"), ("x > 2", 3, "violated"), ("x > 0.7", 3, "proved"), ("x > 0.3", 0.5, "proved")],
)
def test_a_jump_that_repeats_in_no_time(condition, end, verdict):
    tube = decided({"x": "1"}, {"x": [0, 0.2]}, 3, jumps=[{"when": "x >= 1"}], properties=eventually(condition, 0, end))
    assert tube.verdicts == {"p": verdict}


def test_switches_on_a_common_edge_are_named():
    jumps = [{"from": "a", "to": "b", "when": "x >= 1"}, {"from": "b", "to": "a", "when": "x <= 1"}]
    modes = rates(a="1", b="2")
    modes["a"]["invariant"], modes["b"]["invariant"] = "x <= 1", "x >= 1"
    jumps = [jump | {"optional": True} for jump in jumps]
    tube = decided({}, {"x": [0, 0.2]}, 2, modes=modes, jumps=jumps, initial_mode="a", properties=eventually("x > 2"))
    assert tube.verdicts == {"p": "unknown"} and "may repeat jump 1 (when x >= 1) and jump 2" in tube.notes[0]


def test_the_worst_run_is_on_the_edge_of_other_jumps():
    jumps = [{"when": "x >= 1", "from": "a", "to": "b"}, {"at": 1, "reset": {"x": "x + 3"}, "from": "b"}]
    keys = {"modes": rates(a="1", b="-1"), "initial_mode": "a", "jumps": jumps, "properties": {"p": "x < 3"}}
    assert decided({}, {"x": [-0.1, 0.1]}, 2, version=2, **keys).verdicts == {"p": "violated"}


@pytest.mark.parametrize(("start", "time"), [([0.9, 1.1], 0), ([0.2, 0.3], 0.75)])
def test_a_state_between_two_jumps(start, time):
    jumps = [
        {"when": "x >= 1", "reset": {"x": "x + 5"}, "from": "a", "to": "b"},
        {"when": "x > 5", "reset": {"x": "x - 4"}, "from": "b", "to": "c"},
    ]
    claims = [*eventually("x > 5.5"), {"name": "q", "always": "x < 5"}, {"name": "r", "always": "x < 5.9", "mode": "b"}]
    tube = decided(
        {}, {"x": start}, 1, modes=rates(a="1", b="0", c="-1"), initial_mode="a", jumps=jumps, properties=claims
    )
    assert tube.verdicts == {"p": "proved", "q": "violated", "r": "violated"}
    found = tube.counterexamples["q"]
    assert float(found["time"]) == pytest.approx(time, abs=0.051 * bool(time)) and ("earliest" in found) == bool(time)


@pytest.mark.parametrize("trigger", [{"at": 0}, {"every": 1}, {"when": "x > 4"}])
def test_a_state_before_a_jump_at_the_start(trigger):
    tube = decided({"x": "-x"}, {"x": [5, 6]}, 1, jumps=[trigger | {"reset": {"x": "1"}}], properties={"p": "x < 3"})
    assert tube.verdicts == {"p": "violated"} and tube.counterexamples["p"]["time"] == "0"


@pytest.mark.parametrize("time", [1, 2, "pi/3"])
def test_a_state_between_timed_jumps_in_one_of_their_orders(time):
    jumps = [{"at": time, "reset": {"x": change}} for change in ("x - 5", "x + 5")]
    tube = decided({"x": "0"}, {"x": [0, 0.1]}, 2, jumps=jumps, properties={"p": "x < 3", "q": "x < 5.2"})
    assert tube.verdicts == {"p": "violated", "q": "proved"}


def test_one_of_two_urgent_jumps():
    jumps = [{"when": "x >= 1", "from": "a", "to": target} for target in "bc"]
    keys = {"modes": rates(a="1", b="0", c="2"), "initial_mode": "a", "jumps": jumps}
    claims = [*eventually("x > 2"), {"name": "q", "always": "x < 2"}]
    assert set(decided({}, {"x": [0, 0.1]}, 2, properties=claims, **keys).verdicts.values()) == {"violated"}


@pytest.mark.parametrize(
    ("invariant", "period", "rate", "horizon"),
    [
        ("c <= 1", 1, "1", 2.5),
        ("c <= 1", "1/3", "3", 2),
        ("c <= pi/4", "pi/4", "1", "pi"),
        ("c <= 1", 1, "1", math.inf),
    ],
)
def test_an_invariant_that_ends_with_each_period(invariant, period, rate, horizon):
    modes = {"a": {"dynamics": {"x": "-x", "c": rate}, "invariant": invariant}}
    jumps = [{"every": period, "reset": {"c": "0", "x": "x + 1"}}]
    claims = eventually("x > 1.5", 1.5, 2 if horizon == 2 else 2.5)
    tube = decided({}, {"x": [1, 1.1], "c": 0}, horizon, modes=modes, jumps=jumps, properties=claims, version=3)
    assert tube.exit_status == 0 and tube.summary["may_end"] == []


def test_an_invariant_that_ends_a_little_sooner():
    modes = {"a": {"dynamics": {"c": "1"}, "invariant": "c <= 0.999"}}
    tube = decided(
        {}, {"c": 0}, 2, modes=modes, jumps=[{"every": 1, "reset": {"c": "0"}}], properties=eventually("t > 1")
    )
    assert tube.verdicts == {"p": "violated"} and tube.summary["may_end"] == ["a"] and tube.data["version"] == 2


def test_an_invariant_that_ends_with_the_horizon():
    modes = {"a": {"dynamics": {"x": "1"}, "invariant": "t <= 2"}}
    tube = decided({}, {"x": [0, 1]}, 2, modes=modes, properties=[{"name": "q", "always": "x < 2.99"}])
    assert tube.verdicts == {"q": "violated"} and tube.summary["may_end"] == []


@pytest.mark.parametrize("guard", ["x > 1", "x > 1 and v > 0"])
def test_an_urgent_guard_just_beyond_the_invariant(guard):
    modes = {"a": {"dynamics": {"x": "v", "v": "0"}, "invariant": "x <= 1"}}
    jumps = [{"when": guard, "reset": {"x": "0.9", "v": "-v"}}]
    tube = decided(
        {}, {"x": [0, 0.1], "v": 1}, 3, modes=modes, jumps=jumps, properties=eventually("x < -0.5"), version=3
    )
    assert tube.exit_status == 0 and tube.summary["may_end"] == []


@pytest.mark.parametrize(
    ("horizon", "period", "count", "version"),
    [("2*pi", "pi", 2, 3), ("T", "pi/(2*w)", 4, 3), ("7", "pi", 3, 2), ("3", "1", 3, 2)],
)
def test_a_horizon_of_whole_periods(horizon, period, count, version):
    keys = {"parameters": {"w": "sqrt(2)", "T": "2*pi/w"}, "jumps": [{"every": period, "reset": {"n": "n + 1"}}]}
    tube = decided({"n": "0"}, {"n": 0}, horizon, version=version, **keys)
    assert tube.summary["final_bounds"]["n"] == pytest.approx([count, count])
    assert ("with no periodic jump at that time" in str(tube)) == (horizon != "7")


def test_runs_that_may_wait_for_ever():
    modes = rates(wait="0", up="1", down="-2")
    ways = [("wait", "up", "0 <= 1"), ("up", "down", "x >= 12"), ("down", "up", "x <= 1")]
    jumps = [{"from": a, "to": b, "when": guard, "optional": a == "wait"} for a, b, guard in ways]
    tube = decided(
        {}, {"x": [1, 3]}, math.inf, modes=modes, jumps=jumps, initial_mode="wait", properties={"p": "x > 0.5"}
    )
    assert tube.forever and tube.verdicts == {"p": "proved"}


def test_a_guard_that_is_only_approached_is_named():
    keys = {"modes": rates(cool="1 - x", heat="3 - x"), "initial_mode": "cool"}
    jumps = [{"from": "cool", "to": "heat", "when": "x <= 1"}]
    claims = [{"name": "p", "always": "x < 1.5", "during": [1, 40]}]
    (note,) = certify(make_model({}, {"x": [2, 2.1]}, 40, jumps=jumps, properties=claims, **keys), max_pieces=1).notes
    assert "jump 1 (when x <= 1), which no simulated run takes" in note and "just touched" not in note


def test_no_run_starts(tmp_path, capsys):
    model = make_model(
        {}, {"x": [2, 3]}, 1, modes={"a": {"dynamics": {"x": "1"}, "invariant": "x <= 1"}}, properties={"p": "x > 9"}
    )
    (tmp_path / "m.toml").write_text(model.to_toml())
    arguments = ["certify", str(tmp_path / "m.toml"), "-o", str(tmp_path / "c.json")]
    main(arguments)
    assert "vacuous: no run starts" in capsys.readouterr().out.splitlines()[0]
    main([*arguments, "--json"])
    found = json.loads(capsys.readouterr().out)
    assert found["no_run_starts"] and found["vacuous"] == ["p"] and found["margins"] == {}
    assert "every property is proved" not in clrt_cert.load(tmp_path / "c.json").report()


def test_exact_times():
    far = certify(make_model({"x": "1"}, {"x": 0}, ["1e17", "1e17 + 4"]))
    assert far.summary["exact_time"] == ["100000000000000000", "100000000000000004"]
    assert not far.summary["past_horizon"] and "to 100000000000000004" in repr(far)
    third = certify(make_model({"x": "1"}, {"x": 0}, "1/3"))
    assert third.summary["past_horizon"] and third.summary["exact_time"][1] == "0.333333333333334"
    assert "At t = 0.333333333333334, just after the horizon 1/3," in str(third)


def test_a_picture_marks_the_state_that_breaks_the_property():
    paths = Scene(clrt_cert.load(STAGED["relief_valve"])).counterexamples
    assert paths["no spike"][0, 0, -1] == 5 and paths["no peak at the refill"][0, 0, -1] == pytest.approx(1.72)


@pytest.mark.parametrize(("there", "back"), [("x >= 1", "x <= 0.99"), ("x > 1", "x < 1"), ("x >= 1", "x < 1")])
def test_eventually_beyond_a_switch_that_the_initial_set_straddles(there, back):
    jumps = [{"from": "a", "to": "b", "when": there}, {"from": "b", "to": "a", "when": back}]
    keys = {"modes": rates(a="1", b="1.1"), "initial_mode": "a", "jumps": jumps, "properties": eventually("x > 2.5")}
    assert decided({}, {"x": [0, 1.5]}, 3, **keys).verdicts == {"p": "proved"}
