"""Graphs of stages: against closed forms and stored samples, and the ways in which runs and tubes end."""

import json
from itertools import product
from math import exp, sqrt

import numpy as np
import pytest
from run_oracle import assert_runs_obey
from samples import ROOT, some_slow

import clrt_cert
from clrt_cert import InputError, certify, make_model, parse_model
from clrt_cert.numerics.monomials import Shape, basis_of
from clrt_cert.reach.mending import Repair
from clrt_cert.reach.transitions.boxes import axes_for
from clrt_cert.reach.transitions.feasible import towards_feasible
from clrt_cert.reach.transitions.proofs import probes

REFERENCE = json.loads((ROOT / "benchmarks/reference.json").read_text())["hybrid"]
QUICK = ["ball_with_drag", "bouncing_ball", "gearbox", "tangential", "two_tanks"]
BOUNCE = {"when": "h <= 0 and v < 0", "reset": {"v": "-0.8*v"}}


@pytest.fixture(autouse=True)
def no_mending(monkeypatch):
    """The checker must accept the first certificate."""
    monkeypatch.setattr(Repair, "mended", lambda repair, found: pytest.fail(str(repair.inspector.verdict(found))))


def ball(horizon, properties="", top="", gravity="-9.81", kept="0.8"):
    return parse_model(f"""
        horizon = {horizon}
        {top}
        dynamics = {{ h = "v", v = "{gravity}" }}
        initial = {{ h = [1, 1.1], v = 0 }}
        jump = [{{ when = "h <= 0 and v < 0", reset = {{ v = "-{kept}*v" }} }}]
        property = [{properties}]
    """)


def height(start, time, kept=0.8, gravity=9.81):
    speed, landing = sqrt(2 * gravity * start), sqrt(2 * start / gravity)
    while landing + 2 * kept * speed / gravity < time:
        speed *= kept
        landing += 2 * speed / gravity
    return kept * speed * (time - landing) - gravity / 2 * (time - landing) ** 2


def assert_tight(found, values, ratio):
    low, high = min(values), max(values)
    assert found[0] <= low + 1e-9 and high - 1e-9 <= found[1], (found, low, high)
    assert found[1] - found[0] <= ratio * (high - low) + 1e-9, (found, low, high)


@pytest.mark.parametrize("name", some_slow(REFERENCE, REFERENCE.keys() - QUICK))
def test_the_benchmarks_meet_their_targets(name):
    summary, known = certify(f"hybrid/{name}").summary, REFERENCE[name]
    assert summary["complete"] and set(summary["properties"].values()) <= {"proved"}
    for variable, (low, high) in known["sampled"].items():
        found, width = summary["final_bounds"][variable], max(high - low, 1e-5 * max(1, abs(low), abs(high)))
        assert found[0] <= low + 1e-9 and high - 1e-9 <= found[1]
        assert found[1] - found[0] <= (known["target"] or 1.5) * width


@pytest.mark.parametrize("time", [1, 1.2, 2.6], ids=["in flight", "while some land", "after five bounces"])
def test_a_crossing_loses_next_to_nothing(time):
    found = certify(ball(time)).summary["final_bounds"]["h"]
    assert_tight(found, [height(start, time) for start in np.linspace(1, 1.1, 2001)], 1.01)


def test_an_uncertain_parameter_in_a_reset():
    found = certify(ball(1.5, top="parameters = { c = [0.78, 0.82] }", kept="c")).summary["final_bounds"]["h"]
    assert_tight(found, [height(h, 1.5, c) for h in np.linspace(1, 1.1, 41) for c in np.linspace(0.78, 0.82, 41)], 1.02)


def test_an_input_spreads_the_crossings():
    tube = certify(ball(1.5, top="inputs = { w = [-0.1, 0.1] }", gravity="-9.81 + w"))
    constant = [height(h, 1.5, gravity=g) for h in (1, 1.05, 1.1) for g in (9.71, 9.91)]
    assert_tight(tube.summary["final_bounds"]["h"], constant, 2.2)
    assert tube.summary["stages"] == 3
    assert_runs_obey(tube.data, tube.summary)


def test_a_window_whose_edges_an_input_moves_gets_a_box():
    """The level ends highest if it rises as slowly as it can, switches last, and falls as slowly. A fit gives 0.554."""
    modes = {
        "fill": {"dynamics": {"h": "0.8 - 0.2*h + d"}, "invariant": "h <= 2.1"},
        "drain": {"dynamics": {"h": "-0.2*h + d"}},
    }
    switch = {"from": "fill", "to": "drain", "when": "h >= 2", "optional": True}
    parts = {"inputs": {"d": [-0.05, 0.05]}, "modes": modes, "jumps": [switch], "initial_mode": "fill"}
    tube = certify(make_model({}, {"h": [1.2, 1.4]}, 12, **parts))
    highest = 0.25 + 1.85 * exp(-0.2 * 12) * 2.55 / 1.65
    assert highest <= tube.summary["final_bounds"]["h"][1] < highest + 0.01


def test_counterexamples_have_their_jumps_and_eventually_is_decided():
    properties = """
        { name = "slow", always = "v < 3.6" }, { name = "low", always = "h < 1.2" },
        { name = "rises", eventually = "v > 3.5" }, { name = "rises fast", eventually = "v > 3.6" }
    """
    tube = certify(ball(1.5, properties))
    verdicts = {"slow": "violated", "low": "proved", "rises": "proved", "rises fast": "violated"}
    assert tube.summary["properties"] == verdicts
    too_fast, too_slow = (tube.summary["counterexamples"][name] for name in ("slow", "rises fast"))
    start = float(too_fast["start"]["h"])
    assert 0.8 * sqrt(2 * 9.81 * start) > 3.6 > 0.8 * sqrt(2 * 9.81 * float(too_slow["start"]["h"]))
    assert too_fast["jumps"][0]["time"] == pytest.approx(sqrt(2 * start / 9.81), abs=1e-4)


def test_eventually_for_plain_equations():
    text = """
        horizon = 2
        dynamics = { x = "-x" }
        initial = { x = [1, 2] }
        property = [
            { name = "each passes", eventually = "x > 0.5 and x < 0.6" },
            { name = "too far", eventually = "x < 0.2" },
            { name = "too soon", eventually = "x < 1", during = [0, 0.5] },
        ]
    """
    summary = certify(parse_model(text)).summary
    assert summary["properties"] == {"each passes": "proved", "too far": "violated", "too soon": "violated"}
    assert_tight(summary["final_bounds"]["x"], [exp(-2), 2 * exp(-2)], 1.01)


def test_a_ball_that_comes_to_rest_keeps_its_certified_part():
    tube = certify(ball(5, '{ name = "early", always = "h < 1.2", during = [0, 2] }'))
    assert 3.7 < tube.summary["time"][1] < 9 * sqrt(2 / 9.81)
    assert "Zeno" in tube.notes[0] and tube.summary["properties"] == {"early": "proved"}


def test_sliding_stops_where_it_begins():
    modes = {"down": {"dynamics": {"x": "-1"}}, "up": {"dynamics": {"x": "1"}}}
    jumps = [{"from": "down", "to": "up", "when": "x < 0"}, {"from": "up", "to": "down", "when": "x > 0"}]
    tube = certify(make_model({}, {"x": [1, 1.1]}, 3, modes=modes, jumps=jumps, initial_mode="down"))
    assert 0.99 < tube.summary["time"][1] < 1.01 and "Zeno" in tube.notes[0]


def test_invariants_with_a_common_edge_are_passed():
    modes = {
        "right": {"dynamics": {"y": "-1"}, "invariant": "x >= 0"},
        "left": {"dynamics": {"y": "1"}, "invariant": "x <= 0"},
    }
    jumps = [
        {"from": "right", "to": "left", "when": "x <= 0", "optional": True},
        {"from": "left", "to": "right", "when": "x >= 0", "optional": True},
    ]
    model = make_model({"x": "y"}, {"x": [2, 2.1], "y": 0}, 7, modes=modes, jumps=jumps, initial_mode="right")
    summary = certify(model).summary
    assert summary["final_modes"] == ["right"] and not summary["may_end"]
    assert_tight(summary["final_bounds"]["y"], [4 * sqrt(2 * x) - 7 for x in (2, 2.1)], 1.02)


def test_runs_that_end_are_reported():
    modes = {"filling": {"dynamics": {"x": "1"}, "invariant": "x <= 2"}}
    blocked = certify(make_model({}, {"x": [0, 0.1]}, 3, modes=modes)).summary
    assert blocked["may_end"] == ["filling"] and blocked["final_modes"] == [] and blocked["final_bounds"] == {}
    limited = certify(ball(3, top="max_jumps = 2")).summary
    assert limited["may_reach_max_jumps"] and not limited["may_end"] and limited["final_modes"] == []


def test_sample_and_hold():
    jumps = [{"every": 0.1, "reset": {"u": "max(-1.5, -2*x)"}}]
    tube = certify(make_model({"x": "u", "u": "0"}, {"x": [0.5, 1], "u": 0}, 0.55, jumps=jumps))
    x = np.linspace(0.5, 1, 101)
    for length in [0.1] * 5 + [0.05]:
        x = x + length * np.maximum(-1.5, -2 * x)
    assert_tight(tube.summary["final_bounds"]["x"], x, 1.01)


def test_an_optional_jump_at_given_times_may_be_left_out():
    jumps = [{"at": [1, 2], "optional": True, "reset": {"x": "x + 1"}}]
    summary = certify(make_model({"x": "-x"}, {"x": 1}, 3, jumps=jumps, properties={"low": "x < 1.45"})).summary
    assert_tight(summary["final_bounds"]["x"], [exp(-3), exp(-3) + exp(-2) + exp(-1)], 1.01)
    assert [jump["time"] for jump in summary["counterexamples"]["low"]["jumps"]] == [1, 2]


def test_jumps_that_are_due_together_happen_in_any_order_and_are_listed_once():
    jumps = [{"at": 1, "reset": {"x": "2*x"}}, {"at": 1, "reset": {"x": "x + 1"}}]
    summary = certify(make_model({"x": "0"}, {"x": 1}, 2, jumps=jumps, properties={"low": "x < 2.5"})).summary
    assert_tight(summary["final_bounds"]["x"], [3, 4], 1.01)
    assert sorted(jump["jump"] for jump in summary["counterexamples"]["low"]["jumps"]) == [1, 2]


def test_a_tube_is_resumed_to_a_later_horizon():
    found = clrt_cert.resume(certify(ball(0.8)), horizon=1).summary["final_bounds"]["h"]
    assert_tight(found, [height(1, 1), height(1.1, 1)], 1.01)


def test_a_box_leans_with_a_state_that_follows_others_and_does_not_turn_those():
    free = np.array(list(product(np.linspace(0, 1, 4), repeat=3))).T
    points = np.vstack([free, [0.5, 0.3, 0.2] @ free])
    frame, inverse = axes_for(points, np.ones(4, bool), np.ones(4))
    assert np.allclose(frame @ inverse, np.eye(4)) and np.isclose(np.linalg.det(frame), 1)
    assert np.allclose(np.sort(np.ptp(frame @ points, axis=1)), [0, 1, 1, 1], atol=1e-3)


def test_newton_finds_a_point_on_a_surface_that_the_probes_miss():
    basis = basis_of(Shape((1, 1), 2), ())
    squares = np.isin(basis.exponents, (0, 2)).all(1)
    circle = np.where(basis.order == 0, -0.3, 1.0) * squares
    rows = np.array([circle, -circle]) - 1e-9 * (basis.order == 0)
    assert not ((rows @ probes(basis)[1]).max(0) <= 0).any()
    found = towards_feasible(rows, basis, *probes(basis))
    assert abs(np.square(found).sum(1) - 0.3).min() <= 1e-9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"jumps": [{"reset": {"v": "0"}}]}, r"\[\[jump\]\] 1: it needs exactly one of"),
        ({"jumps": [BOUNCE | {"to": "air"}]}, r"\[\[jump\]\] 1 to: there is no mode 'air'"),
        ({"jumps": [BOUNCE | {"reset": {"vv": "0"}}]}, "only a variable can be reset"),
        ({"jumps": [BOUNCE | {"optional": "yes"}]}, "expected true or false"),
        ({"jumps": [{"every": 0}]}, "the period must be above 0"),
        ({"jumps": [{"every": 1e-7}]}, "over 100,000 timed jumps"),
        ({"jumps": [{"at": -1}]}, "before the start time"),
        ({"jumps": [{"when": "h < w"}], "inputs": {"w": [0, 1]}}, "this uses the input w"),
        ({"jumps": [BOUNCE], "max_jumps": 1.5}, "expected a whole number"),
        ({"modes": {"a": {}, "b": {}}}, "there are several modes; name the first"),
        ({"modes": {"a": {"dynamics": {"z": "1"}}, "b": {}}, "initial_mode": "a"}, "'z' has no equation here"),
    ],
)
def test_a_bad_automaton_is_refused_with_the_place(changes, message):
    with pytest.raises(InputError, match=message):
        make_model({"h": "v", "v": "-9.81"}, {"h": 1, "v": 0}, 1, **changes)


def test_the_method_clrt_is_refused():
    with pytest.raises(InputError, match="need the method 'polynomial'"):
        certify(ball(1), method="clrt")
