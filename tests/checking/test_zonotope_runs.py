"""Counterexamples by tracks, returns to boxes, round starts and roots: each with the forgeries that it must reject."""

import struct

import numpy as np
import pytest
from hand_stages import resting
from hand_zonotopes import (
    NO_WEIGHTS,
    certificate,
    enter,
    finish,
    flow,
    program,
    ramp,
    reach,
    singles,
    start,
    take,
    track,
)
from samples import rejection

from clrt_checker.rules.zonotope.enclosures import Enclosure
from clrt_checker.rules.zonotope.sets import Zonotopes
from clrt_checker.verify import verify

NEVER = {"name": "never", "eventually": "x > 9"}  # so that the model is no plain ODE
RISING = {"default": program("1")}


def choose(jump):
    return "choose", struct.pack("<H", jump)


def refuted(claim, tracks, watched, fields=RISING, rows=0, resets=None, verdict=(), **model):
    """The tube stops at once. The counterexample starts from x = 0, and ends at t = 0.5."""
    model = {"dynamics": {"x": "1"}, "property": [{"name": "p"} | claim, NEVER]} | model
    model["horizon"] = ["0", "1"]
    guards = program(*watched["outputs"][:rows])
    own = track(start(), enter(), flow(0.01))
    data = certificate(model, {mode: fields[mode] for mode in list(fields)[:1]}, [own], guards, rows) | {
        "until": "0.001"
    }
    programs = {"rows": rows, "watched": watched, "fields": fields} | ({"resets": resets} if resets else {})
    found = {"verdict": "violated", "start": {"x": "0"}, "time": "0.5", "run": {"programs": programs, "tracks": tracks}}
    return data | {"verdicts": {"p": found | dict(verdict), "never": {"verdict": "unknown"}}}


TO_THE_TIME = [track(start(), enter(), flow(0.4375), reach(0.063)), finish(0, 3)]


def rising(limit="0.4", **changes):
    claim = {"always": f"x < {limit}"} | changes.pop("claim", {})
    return refuted(claim, TO_THE_TIME, program(f"x - {limit}"), **changes)


def test_counterexample_by_tracks():
    assert verify(rising()).summary()["counterexamples"] == {"p": {"start": {"x": "0"}, "time": "0.5", "jumps": []}}
    rejection(rising("0.45"), "eventually")
    rejection(rising(verdict={"start": {"x": "0.2"}}), "counterexample")
    rejection(rising(claim={"during": ["0", "0.25"]}), "counterexample")


def test_counterexample_negates_each_junction():
    both = program("x - 0.4", "x - 0.6", "x - 0.3")
    assert verify(refuted({"always": "x < 0.4 and x < 0.6 or x < 0.3"}, TO_THE_TIME, both))
    rejection(refuted({"always": "x < 0.3 and x < 0.4 or x < 0.6"}, TO_THE_TIME, both), "eventually")


def test_counterexample_must_be_in_the_mode_of_its_property():
    modes = {"initial_mode": "a", "modes": {"a": {}, "b": {}}, "fields": {"a": program("1")}}
    assert verify(rising(claim={"mode": "a"}, **modes))
    rejection(rising(claim={"mode": "b"}, **modes), "eventually")


def test_counterexample_to_eventually_must_last():
    def unmet(limit, **model):
        watched = program(*["x - 0.25"] * bool(model), f"{limit} - x")
        claim = {"eventually": f"x > {limit}", "during": ["0", "0.5"]}
        tracks = [track(start(), enter(), reach(0.501)), finish(0, 2)]
        return refuted(claim, tracks, watched, rows=len(model), **model)

    assert verify(unmet("0.6"))
    rejection(unmet("0.45"), "property")
    assert (
        "end too early"
        in rejection(unmet("0.6", modes={"default": {"invariant": "x <= 0.25"}}), "counterexample").message
    )


def test_counterexample_holds_each_value_of_its_signal_until_the_next():
    def driven(first, second, limit):
        tracks = [
            track(start(), enter(), reach(0.2501)),
            track(take(), enter(), flow(0.24), reach(0.0101), source=[0, 2, "pass"]),
            finish(1, 3),
        ]
        verdict = {"signal": {"u": [["0", first], ["0.25", second]]}}
        model = {"dynamics": {"x": "u"}, "inputs": {"u": ["-1", "2"]}}
        fields = {"default": program("u", inputs=["u"])}
        return refuted({"always": f"x < {limit}"}, tracks, program(f"x - {limit}"), fields, verdict=verdict, **model)

    assert verify(driven("2", "1", "0.73")) and verify(driven("1", "2", "0.72"))
    rejection(driven("2", "-1", "0.26"), "eventually")
    rejection(driven("-1", "2", "0.26"), "eventually")
    rejection(driven("2", "3", "0.73"), "counterexample")


def kicked(*events, optional=True):
    """At t = 0.25 a jump may add 1 to x. The tracks follow those events."""
    tracks = [track(start(), enter(), reach(0.2501))]
    for event in events:
        tracks += [track(take(), enter(), reach(0.2501), source=[0, 2, event]), finish(len(tracks), 2)]
    jump = [{"at": "0.25", "optional": optional, "reset": {"x": "x + 1"}}]
    return refuted({"always": "x < 1"}, tracks, program("x - 1"), resets={"0": program("x + 1")}, jump=jump)


def test_counterexample_follows_one_timed_event_that_is_offered():
    (jump,) = verify(kicked(0)).summary()["counterexamples"]["p"]["jumps"]
    assert jump == {"jump": 1, "from": "default", "to": "default", "time": pytest.approx(0.25)}
    rejection(kicked("pass"), "eventually")
    rejection(kicked(), "events")
    rejection(kicked("pass", optional=False), "events")


def test_a_tube_must_follow_every_timed_event():
    data = kicked(0)
    data["cells"][0]["tracks"] = [
        track(start(), enter(), reach(0.2501)),
        track(take(), enter(), flow(0.1), source=[0, 2, 0]),
    ]
    data["programs"]["resets"] = {"0": program("x + 1")}
    rejection(data | {"until": "0.3"}, "events")


def chosen(wait=0.25, jump=(), moves=None, **model):
    """Once x is above 0.2, a jump may add 1 to it."""
    moves = moves or (flow(wait), choose(0), take(), enter(), reach(0.501 - wait))
    tracks = [track(start(), enter(), *moves), finish(0, len(moves) + 1)]
    jumps = [{"when": "x > 0.2", "optional": True, "reset": {"x": "x + 1"}} | dict(jump)]
    watched = program("x - 0.2", "x - 1")
    return refuted({"always": "x < 1"}, tracks, watched, rows=1, resets={"0": program("x + 1")}, jump=jumps, **model)


def test_choose_takes_an_optional_jump_that_is_open():
    assert verify(chosen())
    rejection(chosen(wait=0.125), "counterexample")
    modes = {"initial_mode": "default", "modes": {"default": {}, "other": {}}}
    rejection(chosen(jump={"from": "other"}, **modes), "counterexample")
    timed = chosen(moves=(flow(0.25), choose(1), reach(0.1)))
    timed["model"]["jump"].append({"at": "0.9", "optional": True})
    urgent = chosen(jump={"optional": False}, moves=(choose(0), reach(0.1)))
    for data in (chosen(moves=(flow(0.25), choose(1), reach(0.1))), timed, urgent):
        assert "no such optional jump" in rejection(data, "format").message
    rejection(chosen(moves=(flow(0.25), choose(0), take(), choose(0), reach(0.1))), "events")


def test_a_tube_cannot_choose():
    data = chosen()
    data["cells"][0]["tracks"] = [track(start(), enter(), choose(0))]
    assert "choose" in rejection(data, "events").message


def test_a_run_that_declines_its_only_way_out_ends():
    data = chosen(
        moves=(flow(0.4375), reach(0.063)), modes={"default": {"invariant": "x <= 0.2"}}, jump={"when": "x >= 0.2"}
    )
    rejection(data, "eventually")


def test_only_zonotopes_have_tracks_as_evidence():
    data = resting()
    name = "p"
    data["model"]["property"] = [{"name": name, "always": "x < 0.4"}]
    data["verdicts"] = {name: rising()["verdicts"]["p"]}
    assert "'tracks'" in rejection(data | {"version": 3}, "format").message


HALVING = [track(start(), enter()), track(take(), enter(), reach(1.001), source=[0, 1, 0]), finish(1, 2)]


def halved(box=("-0.1", "0.1"), reset="x/2", claim=None, watched=None, **changes):
    """x starts in [0, 0.125], and is halved at each whole time."""
    model = {"horizon": ["0", "inf"], "dynamics": {"x": "0"}, "jump": [{"every": "1", "reset": {"x": reset}}]}
    model |= changes.pop("model", {}) | ({"property": [{"name": "p"} | claim]} if claim else {})
    data = certificate(model, {"default": program("0")}, HALVING, watched, resets={"0": program(reset)})
    lap = {"mode": "default", "box": {"x": list(box)}, "programs": data["programs"], "cells": data["cells"]}
    return data | {"restart": "1", "span": "2", "returns": [lap]} | changes


def test_return_to_a_box():
    summary = verify(halved()).summary()
    assert summary["forever"] and summary["complete"] and summary["final_bounds"]["x"] == pytest.approx([-0.1, 0.1])


def test_return_needs_each_finish_within_a_box_of_its_mode():
    assert "t = 1" in rejection(halved(("-0.1", "0.06")), "return").message
    assert "t = 1" in rejection(halved(("0.001", "0.1")), "return").message
    assert "t = 2" in rejection(halved(("-1", "1"), reset="x + 1e-9"), "return").message
    data = halved(model={"initial_mode": "default", "modes": {"default": {}, "other": {}}})
    data["programs"]["fields"]["other"] = program("0")
    data["returns"][0]["mode"] = "other"
    rejection(data, "return")


def test_return_needs_the_cells_of_a_box_to_cover_it():
    data = halved()
    data["returns"][0]["cells"] = [{"cell": [[0, 0]], "tracks": HALVING}]
    rejection(data, "cover")


def test_return_needs_the_same_model_from_the_restart_on():
    assert "depends on t" in rejection(halved(reset="x/2 + 0*t"), "return").message
    assert "'span'" in rejection(halved(span="1.5"), "return").message
    assert "no time" in rejection(halved(span="1"), "return").message
    assert "max_jumps" in rejection(halved(model={"max_jumps": "5"}), "return").message
    late = halved()
    late["model"]["jump"].append({"at": "50", "reset": {"x": "9"}})
    rejection(late, "return")
    rejection({key: value for key, value in halved().items() if key != "returns"}, "return")


@pytest.mark.parametrize("change", [{"mode": "other"}, {"box": {}}, {"box": {"x": ["0.1", "-0.1"]}}])
def test_a_box_must_be_well_formed(change):
    data = halved()
    data["returns"][0] |= change
    rejection(data, "format")


def test_return_checks_always_on_the_boxes_and_eventually_before_them():
    above = {"claim": {"always": "x > -0.05"}, "watched": program("x + 0.05")}
    assert verify(halved(("-0.01", "0.1"), **above))
    rejection(halved(**above), "property")
    rejection(halved(claim={"always": "x > -0.05", "during": ["7", "inf"]}, watched=above["watched"]), "property")
    assert verify(halved(claim={"eventually": "x < 0.07"}, watched=program("0.07 - x")))
    rejection(halved(claim={"eventually": "x < 0.06"}, watched=program("0.06 - x")), "eventually")


def test_a_state_that_nothing_changes_needs_its_initial_range_in_the_box():
    def still(box, rate="0"):
        tracks = [track(start(), enter(), reach(1.001)), finish(0, 2)]
        data = certificate({"horizon": ["0", "inf"], "dynamics": {"x": rate}}, {"default": program(rate)}, tracks)
        lap = {"mode": "default", "box": {"x": box}, "programs": data["programs"], "cells": data["cells"]}
        return data | {"restart": "1", "span": "2", "returns": [lap]}

    assert verify(still(["0", "0.125"])).forever
    rejection(still(["0", "0.124"]), "return")
    rejection(still(["0", "0.125"], rate="1e-30"), "return")


def test_a_span_without_returns_proves_nothing_beyond_it():
    data = ramp(horizon=["0", "inf"]) | {"span": "1"}
    assert not verify(data).complete
    claim = {"name": "p", "always": "x < 5"}
    rejection(ramp(horizon=["0", "inf"], property=[claim], watched=program("5 - x")) | {"span": "1"}, "property")


def in_a_disc(limit, cells=None, **keys):
    """On the unit disc x + y is at most √2, and on the square around it 2. A jump puts that sum into x."""
    model = {"dynamics": {"x": "0", "y": "0"}, "initial_ball": {"center": {"x": "0", "y": "0"}, "radius": "1"}}
    model |= {"property": [{"name": "p", "always": f"x + y < {limit}", "during": ["0", "0.25"]}], "initial": {}}
    model["jump"] = [{"at": "0.5", "reset": {"x": "x + y"}}]
    tracks = [
        track(start(), enter(), reach(0.501)),
        track(take(), enter(), reach(0.501), source=[0, 2, 0]),
        finish(1, 2),
    ]
    resets = {"0": program("x + y", "y")}
    data = certificate(model, {"default": program("0", "0")}, tracks, program(f"{limit} - x - y"), resets=resets)
    data["cells"] = [{"cell": cell, "tracks": tracks} for cell in cells or [[]]]
    return data | {"states": ["x", "y"], "frame": [[1.000001, 0], [0, 1.000001]]} | keys


def test_round_counts_a_ball_by_its_length():
    data = in_a_disc("2.9", round=True)
    assert verify(data).summary()["final_bounds"]["x"] == pytest.approx([-(2**0.5), 2**0.5], abs=1e-4)
    assert verify(in_a_disc("1.42", round=True))
    rejection(in_a_disc("1.41", round=True), "property")
    rejection(in_a_disc("1.42"), "property")


def test_round_forbids_halving_the_ball():
    halves = [[[0, 0]], [[0, 1]]]
    assert verify(in_a_disc("2.9", halves))
    rejection(in_a_disc("2.9", halves, round=True), "cover")


def test_round_leaves_the_other_generators_and_the_box_whole():
    sets = Zonotopes(np.array([[[1.0, 3, 4, 2]]]), np.array([[0.5]]))
    for found in (sets.range_on(2), Enclosure.at_rest(sets, 2).range()):
        assert found.low <= -6.5 < found.low + 1e-12 and found.high - 1e-12 < 8.5 <= found.high


def rooted(text, error, roots=True, key="always"):
    """The square root of x² for x in [−1/4, 1/4] is within 1/8 of 1/8. That of x is not defined there."""
    square = "^2" in text
    term = {"name": "k", "curve": "sqrt(z^2)" if square else "sqrt(z)", "of": "x"} | ({"roots": True} if roots else {})
    watch = singles(0, 0, 0.125, error) + NO_WEIGHTS
    tracks = [track(start(), enter(watch), reach(1.001, watch=watch)), finish(0, 2)]
    model = {"dynamics": {"x": "0"}, "initial": {"x": ["-0.25", "0.25"]}}
    if key == "always":
        return certificate(
            model | {"property": [{"name": "p", key: text}]},
            {"default": program("0")},
            tracks,
            program("1 - k", terms=[term]),
        )
    return certificate(
        model | {"jump": [{key: text}]}, {"default": program("0")}, tracks, program("k - 1", terms=[term]), 1
    )


def test_a_root_in_a_property_is_defined_at_0():
    assert verify(rooted("sqrt(x^2) < 1", 0.13)).margins["p"] == pytest.approx(0.745)
    rejection(rooted("sqrt(x^2) < 1", 0.124), "relaxation")
    rejection(rooted("sqrt(x^2) < 1", 0.13, roots=False), "relaxation")


def test_no_other_square_root_is():
    assert "undefined" in rejection(rooted("sqrt(x) < 1", 0.5), "program").message
    assert "undefined" in rejection(rooted("sqrt(x^2) > 1", 0.13, key="when"), "program").message
