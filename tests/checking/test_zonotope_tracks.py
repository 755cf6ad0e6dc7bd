"""Whole certificates with cells: each honest one is accepted with its bounds, and each false step is rejected."""

import math

import numpy as np
import pytest
from hand_zonotopes import (
    NO_WEIGHTS,
    certificate,
    clip,
    cut,
    enter,
    finish,
    flow,
    merge,
    program,
    ramp,
    reach,
    reduce,
    singles,
    square_of,
    start,
    switch,
    take,
    track,
)  # fmt: skip
from samples import rejection

from clrt_checker.errors import Rejected
from clrt_checker.rules.zonotope import tracks as track_rules
from clrt_checker.rules.zonotope.sets import Zonotopes
from clrt_checker.rules.zonotope.steps import at_instant
from clrt_checker.rules.zonotope.tracks import Clock, Node
from clrt_checker.verify import verify


def final(data):
    return verify(data).summary()["final_bounds"]["x"]


def assert_holds(bounds, low, high, room=0.01):
    assert low - room < bounds[0] <= low and high <= bounds[1] < high + room, bounds


def tracks_of(data):
    return data["cells"][0]["tracks"]


def claim(**keys):
    return [{"name": "p"} | keys]


def test_a_ramp_and_a_switch():
    assert_holds(final(ramp()), 1, 1.125)
    summary = verify(switch()).summary()
    assert_holds(summary["final_bounds"]["x"], 0.5, 0.5)
    assert (summary["final_modes"], summary["may_end"], summary["modules"]) == (["rest"], [], ["zonotope"])


def test_a_step_past_the_instant_is_taken_back():
    assert_holds(final(ramp(start(), enter(), reach(1.5))), 1, 1.125, room=1.1)
    assert_holds(final(ramp(start(), enter(), reach(1.5, faces=(-0.01, 0.13, 1.48, 1.64)))), 1, 1.125, room=1.1)
    rejection(ramp(start(), enter(), reach(1)), "reach")


def test_the_format_and_the_cover():
    rejection(ramp() | {"version": 2}, "format")
    rejection(ramp(horizon="inf"), "format")
    halves = [{"cell": [[0, side]], "tracks": tracks_of(ramp())} for side in (0, 1)]
    assert_holds(final(ramp() | {"cells": halves}), 1, 1.125)
    rejection(ramp() | {"cells": halves[:1]}, "cover")


@pytest.mark.parametrize("dropped", [1, 2, 3, 4])
def test_each_event_needs_its_track(dropped):
    data = switch()
    if dropped > 2:
        del tracks_of(data)[dropped:]
    else:
        tracks_of(data)[dropped]["from"] = tracks_of(data)[3 - dropped]["from"]
    rejection(data, "events")


def test_a_track_may_end_only_after_until():
    data = ramp() | {"cells": [{"cell": [], "tracks": [track(start(), enter(), flow(0.5))]}]}
    assert_holds(final(data | {"until": "0.49"}), 0, 0.625)
    rejection(data | {"until": "0.5"}, "events")
    rejection(data, "events")


def test_a_row_that_the_mode_does_not_use_hides_no_event():
    """Its sign becomes known only in the step."""
    watched = program("x - 0.5", "k", terms=[{"name": "k", "curve": "1", "of": "x"}])
    moves = start(), enter(singles(0, 0, 1, 2) + NO_WEIGHTS), reach(1.01, watch=singles(0, 0, 1, 0.5) + NO_WEIGHTS)
    rejection(ramp(*moves, watched=watched, rows=2, jump=[{"when": "x >= 0.5", "reset": {"x": "100"}}]), "events")
    blocked = ramp(*moves, watched=watched, rows=2, modes={"default": {"invariant": "x <= 0.5"}})
    assert verify(blocked).summary()["may_end"] == ["default"]


def test_a_timed_jump_cannot_be_passed():
    moves = start(), enter(), reach(0.501)
    after = [track(take(), enter(), reach(0.501), source=[0, 2, 0]), finish(1, 2)]
    data = ramp(jump=[{"at": ["0.5"], "reset": {"x": "2*x"}}])
    data["programs"]["resets"] = {"0": program("2*x")}
    data["cells"][0]["tracks"] = [track(*moves), *after]
    assert_holds(final(data), 1.5, 1.75)
    data["model"]["jump"][0]["optional"] = True
    rejection(data, "events")
    del data["model"]["jump"][0]["optional"]
    after[0]["from"][2] = "pass"
    rejection(data, "events")


def test_runs_that_are_cut_off_or_cannot_land_are_reported():
    assert verify(switch(max_jumps="0")).summary()["may_reach_max_jumps"]
    assert not verify(switch(max_jumps="1")).summary()["may_reach_max_jumps"]
    data = switch(jump={"reset": {"x": "1"}}, resets={"0": program("1")})
    data["model"]["modes"]["rest"]["invariant"] = "x <= 0.5"
    assert verify(data).summary()["may_end"] == ["rise"]


@pytest.mark.parametrize(
    ("limit", "window", "holds"),
    [("1.13", None, True), ("1.12", None, False), ("0.7", ["0", "0.4"], True), ("0.7", ["0", "0.5"], False)],
)
def test_always(limit, window, holds):
    keys = {"always": f"x < {limit}"} | ({"during": window} if window else {})
    data = ramp(start(), enter(), flow(0.5), reach(0.501), watched=program(f"{limit} - x"), property=claim(**keys))
    assert 0 < verify(data).margins["p"] < 0.08 if holds else rejection(data, "property").property == "p"


def test_a_property_speaks_only_of_its_mode():
    assert verify(switch(watched=["x - 0.4"], property=claim(always="x > 0.4", mode="rest"))).margins["p"] > 0.09
    rejection(switch(watched=["x - 0.4"], property=claim(always="x > 0.4")), "property")


@pytest.mark.parametrize(
    ("always", "output", "keys", "weights", "holds"),
    [
        ("x < 0.51", "0.51 - x", {"modes": {"default": {"invariant": "x <= 0.5"}}}, [-1, 0], True),
        ("x < 0.51", "0.51 - x", {"modes": {"default": {"invariant": "x <= 0.5"}}}, [-0.5, 0], False),
        ("x < 0.51", "0.51 - x", {}, [-1, 0], False),
        ("x > 0.49", "x - 0.49", {"modes": {"default": {"invariant": "x <= 0.5"}}}, [1, 0], False),
        ("x < 1.13", "1.13 - x", {}, [0, -1], True),
        ("x < 1.12", "1.12 - x", {}, [0, -1], False),
    ],
)
def test_weights_use_what_is_known_of_rows_and_of_the_time(always, output, keys, weights, holds):
    moves = start(), enter(b"\1" + singles(0, 0, *weights)), reach(1.5, watch=b"\1" + singles(0, 0, *weights))
    data = ramp(*moves, watched=program("x - 0.5", output), rows=1, property=claim(always=always), **keys)
    assert 0 < verify(data).margins["p"] < 0.011 if holds else rejection(data, "property")


@pytest.mark.parametrize(
    ("level", "window", "holds"),
    [
        ("0.4", ["0", "1"], True),
        ("0.4", ["0.6", "0.7"], True),
        ("0.4", ["0.9", "1"], True),
        ("0.4", ["0", "0.49"], False),
        ("0.8", ["0", "1"], False),
    ],
)
def test_eventually(level, window, holds):
    moves = start(), enter(), flow(0.5), flow(0.25), reach(0.251)
    data = ramp(*moves, watched=program(f"x - {level}"), property=claim(eventually=f"x > {level}", during=window))
    assert verify(data).margins["p"] > 0 if holds else rejection(data, "eventually")


def test_eventually_is_not_met_before_its_window_nor_by_runs_that_end():
    moves = start(), enter(), flow(0.25), reach(0.751)
    early = claim(eventually="x < 0.4", during=["0.3", "1"])
    rejection(ramp(*moves, watched=program("0.4 - x"), property=early), "eventually")
    watched = program("x - 0.3", "x - 0.2")
    modes = {"default": {"invariant": "x <= 0.3"}}
    rejection(ramp(*moves, watched=watched, rows=1, modes=modes, property=claim(eventually="x > 0.2")), "eventually")


def decay(error, faces=(), terms=None):
    """x' = −x² from [0.875, 1] for 0.125, in one step."""
    model = {"horizon": "0.125", "initial": {"x": ["0.875", "1"]}, "dynamics": {"x": "-x^2"}}
    numbers = singles(0.875, 1.75, 0.765625 + error, error) if terms else singles(0.875, 0.875, error / 2, error, 0)
    moves = start(), enter(), reach(0.1251, numbers, faces=faces)
    return certificate(
        model, {"default": program("-k", terms=terms or [square_of("x")])}, [track(*moves), finish(0, 2)]
    )


def test_the_relaxation_of_a_field():
    curve = [{"name": "k", "curve": "z^2", "of": "x"}]
    assert_holds(final(decay(0.03)), 56 / 71, 8 / 9)
    rejection(decay(0.005), "relaxation")
    rejection(decay(0.005, terms=curve), "relaxation")
    curved = decay(0.03, terms=curve)
    tracks_of(curved)[0] = track(start(), enter(), reach(0.1251, singles(0.875, 1.75, 0.775, 0.02)))
    assert_holds(final(curved), 56 / 71, 8 / 9)


def test_faces():
    assert_holds(final(decay(0.03, faces=(0.87, 1.01, 0.77, 0.91))), 56 / 71, 8 / 9)
    rejection(decay(0.03, faces=(0.87, 1.01, 0.77, 0.88)), "faces")


def test_the_relaxations_of_the_watch_of_a_reset_and_of_a_cut():
    def with_reset(error):
        after = take(singles(0, 0, 0, error)), enter(), reach(1)
        return switch(*after, jump={"reset": {"x": "x^2"}}, resets={"0": program("k", terms=[square_of("x")])})

    def watching(*moves):
        return ramp(*moves, watched=program("k - 9", terms=[square_of("x")]), rows=1)

    assert_holds(final(with_reset(0.26)), 0.25, 0.25, room=0.6)
    rejection(with_reset(0.24), "relaxation")
    true, false = (singles(0, 0, 0, error) for error in (2, 0.01))
    step = reach(1.001, watch=true + NO_WEIGHTS)
    assert_holds(final(watching(start(), cut(0, 7, [0, 0], true), enter(true + NO_WEIGHTS), step)), 1, 1.125)
    rejection(watching(start(), enter(false + NO_WEIGHTS), step), "relaxation")
    rejection(watching(start(), cut(0, 7, [0, 0], false), enter(true + NO_WEIGHTS), step), "relaxation")


@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.parametrize(("invariant", "signs", "ends"), [("x^2 <= 1", 3, (0, 1)), ("x^2 >= 1", 6, (1, 2))])
def test_a_cut_by_a_curved_row_keeps_every_run(is_shared, invariant, signs, ends):
    """The line is too high or too low at x = 1, so all depends on its error."""
    numbers = singles(1, 1, 1.5 if signs == 3 else -0.5, 1.6)
    watch = singles(1, 1, 0, 9) + NO_WEIGHTS
    moves = start(), enter(watch), cut(0, signs, [0.5, 0], numbers), reach(1.001, watch=watch)
    model = {"initial": {"x": ["0", "2"]}, "modes": {"default": {"invariant": invariant}}, "dynamics": {"x": "0"}}
    watched = program("k - 1", terms=[square_of("x") | ({"shared": True} if is_shared else {})])
    assert_holds(
        final(certificate(model, {"default": program("0")}, [track(*moves), finish(0, 3)], watched, 1)), *ends, 1
    )


def test_cuts_and_clips_may_remove_no_run():
    data = switch()
    tracks_of(data)[1] = track(cut(0, 1, [1, 1]), source=[0, 3, 0])
    rejection(data, "cut")
    assert_holds(final(ramp(start(), clip(0, -0.01, 0.13, [1, 0]), enter(), reach(1.001))), 1, 1.125)
    for row, low, high in ((0, 0.01, 1), (0, -1, 0.12), (1, 0.01, 1), (0, math.nan, 1)):
        rejection(ramp(start(), clip(row, low, high, [1, 0]), enter(), reach(1.001)), "cut")


@pytest.mark.parametrize(
    ("rate", "inputs", "ends"),
    [
        ("2 - 4*t", [], (0.48, 0.605)),
        ("-x", [], (0, 0.125 * math.exp(-0.4))),
        ("u", ["u"], (-0.4, 0.525)),
    ],
)
@pytest.mark.parametrize("levels", [0, 3])
def test_an_event_within_a_step_has_the_set_of_the_whole_step(rate, inputs, ends, levels):
    model = {"horizon": "0.4", "dynamics": {"x": rate}, "inputs": {"u": ["-1", "1"]}}
    tracks = [track(start(), enter(), flow(1, levels=levels)), finish(0, 2)]
    assert_holds(final(certificate(model, {"default": program(rate, inputs=inputs)}, tracks)), *ends, 1.5)


def test_a_set_that_misses_a_guard_is_cut_to_its_edge():
    """So a smaller set never gives a larger cut, and the generator's slack is enough."""
    data = switch()
    data["model"]["initial"]["x"] = ["0", "0.01"]
    tracks_of(data)[1] = track(cut(0, 2, [1, 0]), source=[0, 3, 0])
    assert_holds(final(data), 0.5, 0.5, room=1e-9)


def test_reductions():
    def reducing(*hints):
        return ramp(start(), enter(), flow(0.5), reduce(*hints), reach(0.501))

    assert_holds(final(reducing(1, [3, 4], [0] * 4)), 1, 1.125)
    for hints in (
        (1, [3, 3], [0] * 4),
        (1, [1, 4], [0] * 4),
        (1, [3, 4], [0, 0, 0, 1]),
        (3, [], []),
        (0, [2, 3, 4], []),
    ):
        rejection(reducing(*hints), "format")


def test_merges():
    for common in (1, 99):
        data = switch()
        tracks_of(data)[3] = track(merge(common), take(), enter(), reach(1), members=[1, 2])
        rejection(data, "format")
    data = switch()
    tracks_of(data)[2] = track(cut(0, 2, [1, 1]), take(), source=[0, 4, 0])
    rejection(data, "merge")


@pytest.mark.parametrize(
    ("moves", "rule", "words"),
    [
        ([start(), reach(1.001)], "events", "can flow"),
        ([start(), enter(), enter(), reach(1.001)], "events", "can enter"),
        ([start(), take(), enter(), reach(1.001)], "events", "no event"),
        ([start(), enter(), flow(-0.5), reach(1.501)], "format", "out of range"),
        ([start(), enter(), reach(1e308)], "format", "out of range"),
        ([start(), enter(), reach(1.001, levels=31)], "format", "out of range"),
        ([start(), cut(0, 7, [0, 0]), enter(), reach(1.001)], "format", "no such row"),
        ([start(), clip(2, 0, 1, [0, 0]), enter(), reach(1.001)], "format", "no such row"),
        ([start(), clip(0, -1, 1, [math.inf, 0]), enter(), reach(1.001)], "format", "not finite"),
        ([start(), enter(), reach(1.001, watch=b"")], "format", "end too early"),
        ([start(), enter(), reach(1.001, watch=b"\0\0")], "format", "left over"),
        ([enter(), reach(1.001)], "format", "out of place"),
        ([start(), start(), enter(), reach(1.001)], "format", "out of place"),
    ],
)
def test_moves_out_of_place(moves, rule, words):
    assert words in rejection(ramp(*moves), rule).message


def test_the_set_of_a_step_must_be_finite():
    steps = [track(start(), enter(), flow(0.5))]
    rejection(
        certificate({"dynamics": {"x": "-99*x"}}, {"default": program("-99*x")}, steps) | {"until": "0.4"}, "bounds"
    )


def test_the_final_bounds_must_be_finite():
    data = ramp()
    tracks_of(data)[1] = track(*[clip(1, 0, 2, [3e38, 3e38])] * 10, take(), source=[0, 2, "pass"])
    rejection(data, "bounds")


def test_a_set_has_a_limited_number_of_columns(monkeypatch):
    monkeypatch.setattr(track_rules, "MAX_COLUMNS", 2)
    assert "columns" in rejection(ramp(), "format").message


@pytest.mark.parametrize(
    ("index", "key", "value"),
    [
        *(
            (1, "from", origin)
            for origin in (0, [0, 3], [1, 0, 0], [-1, 3, 0], [0, 9, 0], [0, 0, 0], [0, 3, 1], [0, 3, True])
        ),
        *((3, "members", members) for members in (1, [], [1, 1], [1, 3], [1.0, 2])),
        (0, "from", [0, 1, 0]),
        (1, "moves", ["cut"]),
        (1, "hints", "*"),
        (1, "hints", 0),
    ],
)
def test_malformed_tracks(index, key, value):
    data = switch()
    tracks_of(data)[index][key] = value
    rejection(data, "format")


@pytest.mark.parametrize("tracks", [[], 1, [1]])
def test_malformed_cells(tracks):
    rejection(ramp() | {"cells": [{"cell": [], "tracks": tracks}]}, "format")


def test_the_work_is_metered():
    with pytest.raises(Rejected, match="--max-work"):
        verify(ramp(start(), enter(), *[flow(1e-4)] * 5000, reach(1)), max_work=0.3)


def test_a_shrinking_set_is_wider_at_the_instant_than_at_the_end_of_its_step():
    """The clip moves the width to a generator that is no leading one."""
    model = {"horizon": "0.01", "initial": {"x": ["-1", "1"]}, "dynamics": {"x": "-x"}}
    for step in (flow, reach):
        tracks = [track(start(), clip(0, -2, 2, [1, 0]), enter(), step(0.5)), finish(0, 3)]
        assert_holds(final(certificate(model, {"default": program("-x")}, tracks)), -0.9901, 0.9901, room=0.2)


def test_the_box_of_a_set_is_kept_at_the_instant():
    node = Node(None, Zonotopes(np.zeros((2, 1)), np.ones(2)), None, None, None, {}, 0)
    assert at_instant(node, Clock(0, 0), np.ones(2)).bounds.high[0] >= 2


def test_the_rows_that_an_observer_sees_have_their_errors():
    watch = singles(0, 0, 0, 2) + NO_WEIGHTS
    data = ramp(start(), enter(watch), reach(1.001, watch=watch), watched=program("k", terms=[square_of("x")]), rows=1)
    highs = []
    verify(data).runs.show_sets(lambda _, enclosure: highs.append(enclosure.range().high[0, -1]))
    assert highs == pytest.approx([2, 2])
