"""Properties of runs: 'property', 'eventually', 'max_jumps' and 'counterexample'."""

import pytest
from hand_stages import (
    accepted,
    certificate,
    claim,
    crossing,
    exit_of,
    finish,
    first,
    graph,
    leave,
    link,
    looping,
    plain,
    refused,
    stage,
    timed,
    vague,
)

from clrt_checker.arithmetic.interval import Interval
from clrt_checker.errors import Rejected
from clrt_checker.problem.model import Model
from clrt_checker.rules.hybrid.violations import read_signals, require_invariant


@pytest.mark.parametrize(
    ("keys", "holds"),
    [
        ({"always": "x < 1.601"}, True),
        ({"always": "x < 1.599"}, False),
        ({"always": "x < 1.201", "mode": "a"}, True),
        ({"always": "x < 1.199", "mode": "a"}, False),
        ({"always": "x < 0", "mode": "c"}, True),
        ({"always": "x > 0.51", "during": ["1", "1"]}, False),
        ({"always": "x < 1.19", "during": ["1", "1"]}, False),
        ({"always": "x > 0.49", "during": ["1.001", "2"]}, True),
        ({"always": "sqrt(x - 0.1) > -1"}, False),
    ],
)
def test_property_of_runs(keys, holds):
    data = claim(timed(), **keys)
    accepted(data) if holds else refused(data, "property", "no positive margin")


def test_property_leaves_out_what_is_beyond_a_guard():
    data = claim(crossing(), always="x < 1.001", mode="a")
    refused(data, "property", "no positive margin")
    proof = {"segment": 0, "moment": "during", "mode": "a", "property": "p", "proof": {"sums": [[0, -1, 0, 0, 0, 0]]}}
    data["stages"][0]["proofs"] = [proof]
    assert accepted(data)["margins"]["p"] == pytest.approx(0.001, 1e-3)
    refused(claim(data, always="x < 0.999", mode="a"), "property", "no positive margin")


@pytest.mark.parametrize(("condition", "during"), [("t > 1.0001", ("1.0002", "2")), ("t < 0.9999", ("0", "0.9998"))])
def test_property_holds_for_all_that_the_ends_of_its_window_may_be(condition, during):
    mode = "a" if during[1] == "2" else "b"
    accepted(claim(timed(), always=condition, during=list(during), mode=mode))
    ends = [text if len(text) == 1 else vague(text) for text in during]
    refused(claim(timed(), always=condition, during=ends, mode=mode), "property", "no positive margin")


def test_property_goes_by_the_clock():
    refused(claim(crossing(), always="x < 1.1", mode="b", during=["1.5", "2"]), "property", "no positive margin")


def meeting(data, index, at, **keys):
    data["stages"][index].setdefault("meetings", []).append({"segment": 0, "at": at, "property": "p"} | keys)
    return data


@pytest.mark.parametrize(
    ("keys", "holds"),
    [
        ({"eventually": "x > 0.999"}, True),
        ({"eventually": "x > 1.001"}, False),
        ({"eventually": "x > 0.9", "during": ["1", "1"]}, True),
        ({"eventually": "x > 0.9", "during": ["1.001", "2"]}, False),
        ({"eventually": "x > 0.9", "during": ["0", "0.999"]}, False),
    ],
)
def test_eventually_at_a_meeting(keys, holds):
    data = meeting(claim(plain(), **keys), 0, 0.5)
    accepted(data) if holds else refused(data, "eventually", "may not meet")


def test_eventually_goes_by_the_clock():
    """The stage's own time is 0.5, and the runs' from 1.4 to 1.5."""
    accepted(meeting(claim(crossing(), eventually="x > 0", during=["1.39", "1.51"]), 1, 0.5))
    for during in (["0.4", "0.6"], ["1.41", "2"], ["0", "1.49"]):
        refused(meeting(claim(crossing(), eventually="x > 0", during=during), 1, 0.5), "eventually", "may not meet")


def test_eventually_needs_a_meeting_for_every_run():
    data = claim(plain(), eventually="x > 1.05")
    refused(data, "eventually", "may end before")
    refused(meeting(data, 0, 0.5, cell=[[0, 1]]), "eventually", "some runs have no meeting")
    accepted(meeting(data, 0, 0.6, cell=[[0, 0]]))
    data["model"]["modes"]["a"] = {"invariant": "x < 1.3 or x > 1.31 or t > 1.15"}
    leave(data["stages"][0], "end", during=[0, 0.52])
    leave(data["stages"][0], "end", during=[0.52, 1], ends=True)
    refused(data, "eventually", "may end before")
    data = meeting(meeting(claim(plain(), eventually="x > 0"), 0, 0.5, cell=[[1, 0]]), 0, 0.5, cell=[[1, 1]])
    refused(data, "format", "only the axes of ξ")


def test_eventually_is_handed_on_only_after_the_meeting():
    data = claim(crossing(), eventually="x > 0.5")
    data["stages"][1]["met"] = ["p"]
    refused(data, "eventually", "takes a property for met")
    accepted(meeting(data, 0, 0.5))
    data["stages"][0]["meetings"][0]["at"] = 1  # no run is there any more, so anything holds
    refused(claim(data, eventually="x > 99"), "eventually", "takes a property for met")


def test_eventually_at_the_entry_counts_restless_runs():
    jump = {"from": "a", "to": "b", "when": "t < 5"}
    stages = [leave(first([0, 2]), 0, link(1), moment="entry"), finish(stage("b", [0, 2], [[0.1, 0.1]], met=["p"]))]
    data = meeting(certificate({"jump": [jump]}, stages), 0, 0)
    accepted(claim(data, eventually="x < 1"))
    refused(claim(data, eventually="x > 99"), "eventually", "may not meet")


def test_max_jumps_cuts_a_run_off():
    data = timed()
    data["model"]["max_jumps"] = "1"
    assert not accepted(data)["may_reach_max_jumps"]
    data["model"]["max_jumps"] = "0"
    refused(data, "watch", "no run goes on")
    del exit_of(data)["links"]
    exit_of(data)["ends"] = True
    assert accepted(data)["may_reach_max_jumps"]


def twice(table, axes):
    """Jumps at t = 1 and t = 1.5 with the limit 1. No stage counts them."""
    stages = [leave(stage("a", [0, 1], table, delta=1e-10), 0, link(1, axes), moment="last")]
    later = [[1 + table[0][0], *table[0][1:]]], [[1.5 + table[0][0], *table[0][1:]]]
    stages.append(leave(stage("a", [1, 1.5], later[0], phase=1), 0, link(2, axes), moment="last"))
    stages.append(finish(stage("a", [1.5, 2], later[1], phase=2, delta=1e-5)))
    return certificate({"jump": [{"at": ["1", "1.5"]}], "max_jumps": "1"}, stages)


def test_max_jumps_may_be_reached_where_the_stages_count_too_few():
    assert accepted(data := twice([[0.1, 0.1]], [0]))["may_reach_max_jumps"]
    refused(meeting(claim(data, eventually="x > 1.9"), 2, 1), "eventually", "may end before")
    data["model"]["max_jumps"] = "2"
    assert not accepted(data)["may_reach_max_jumps"]
    data = looping()
    data["model"]["max_jumps"] = "9"
    assert accepted(data)["may_reach_max_jumps"]


def test_max_jumps_may_be_reached_by_internal_jumps():
    data = plain(jump=[{"when": "x > 0", "optional": True}], max_jumps="3")
    assert accepted(data)["may_reach_max_jumps"]
    data["model"]["jump"][0]["when"] = "x > 2.1"  # no jumps pile up before the meeting, but they are not counted
    refused(meeting(claim(data, eventually="x > 0.9"), 0, 0.5), "eventually", "may end before")


def violating(data, stages, time, start="0.1", **keys):
    data["verdicts"]["p"] = {"verdict": "violated", "start": {"x": start}, "time": time, "run": graph(stages)} | keys
    return data


def alone(end=1, at=1, **keys):
    """The run from 0.1, with a meeting."""
    meetings = [] if at is None else [{"segment": 0, "at": at, "property": "p"}]
    return finish(stage("a", [0, end], [[0.1]], delta=1e-10, meetings=meetings, **keys))


def test_counterexample_to_always():
    assert accepted(violating(claim(plain(), always="x < 1.099"), [alone()], "1"))["properties"] == {"p": "violated"}
    refused(violating(claim(plain(), always="x < 1.101"), [alone()], "1"), "eventually", "may not meet")
    refused(violating(claim(plain(), always="x < 1 or x > 1.05"), [alone()], "1"), "eventually", "may not meet")
    refused(violating(claim(plain(), always="x < 1", mode="b"), [alone()], "1"), "eventually", "outside the mode")
    refused(violating(claim(plain(), always="x < 1"), [alone(at=None)], "1"), "eventually", "may end before")
    refused(violating(claim(plain(), always="x > 1"), [alone(at=0.5)], "1"), "eventually", "may not meet")
    for during in (["0", "0.99"], ["1.01", "2"], ["0", vague("0.9999")], [vague("1.0001"), "2"]):
        data = violating(claim(plain(), always="x < 1", during=during), [alone()], "1")
        refused(data, "counterexample", "outside the window")


def test_counterexample_to_eventually():
    accepted(violating(claim(plain(), eventually="x > 2.15"), [alone(2, None)], "2"))
    refused(violating(claim(plain(), eventually="x > 2.05"), [alone(2, None)], "2"), "property", "no positive margin")
    refused(violating(claim(plain(), eventually="x > 2"), [alone(1, None)], "1"), "counterexample", "not the end")


def test_counterexample_starts_in_the_initial_set_and_the_invariant():
    refused(violating(claim(plain(), always="x < 1"), [alone()], "1", "0.3"), "counterexample", "outside the initial")
    for invariant in ("x >= 0.1", "x >= 0.1001", "log(x) >= -2.3", "x + t >= 0.1001"):
        data = violating(claim(plain(modes={"a": {"invariant": invariant}}), always="x < 1"), [alone()], "1")
        accepted(data) if invariant == "x >= 0.1" else refused(data, "counterexample", "outside the invariant")


def test_counterexample_is_a_run_that_lasts():
    def blocked(**model):
        data = plain(modes={"a": {"invariant": "x <= 0.5"}}, **model)
        leave(data["stages"][0], "end", ends=True)
        return data

    ending = [leave(alone(), "end", during=[0, 0.3]), leave(alone(2, None), "end", ends=True)]
    leave(ending[0], "end", during=[0.3, 1], ends=True)
    refused(violating(claim(blocked(), always="x < 1"), ending[:1], "1"), "eventually", "may end before")
    accepted(violating(claim(blocked(), eventually="x > 3"), ending[1:], "2"))
    data = blocked(jump=[{"from": "b", "at": "1.5", "optional": True}], horizon="1")
    data["stages"] = [leave(finish(first([0, 1])), "end", ends=True)]
    run = leave(alone(1, None), "end", ends=True)
    refused(violating(claim(data, eventually="x > 3"), [run], "1"), "counterexample", "may end too early")


def test_counterexample_keeps_to_max_jumps():
    data, run = claim(twice([[0.1, 0.1]], [0]), always="x < 2"), twice([[0.1]], [])
    violating(data, meeting(run, 2, 1)["stages"], "2")
    refused(data, "eventually", "may end before")
    data["model"]["max_jumps"] = "2"
    accepted(data)
    data["model"]["max_jumps"] = "1"
    violating(claim(data, eventually="x > 3"), twice([[0.1]], [])["stages"], "2")
    refused(data, "counterexample", "may end too early")


def choosing(**keys):
    """The run from 0.1 takes the optional jump at t = 0.5."""
    before = stage("a", [0, 0.5], [[0.1]], delta=1e-10, **{"ignores": [0], "takes": 0} | keys)
    after = finish(stage("a", [0.5, 1], [[0.1]], ignores=[0], meetings=[{"segment": 0, "at": 1, "property": "p"}]))
    return violating(claim(looping(), always="x > 0.7"), [leave(before, 0, link(1, []), moment="last"), after], "1")


def test_counterexample_takes_only_a_jump_that_is_open():
    jumps = accepted(choosing())["counterexamples"]["p"]["jumps"]
    assert jumps == [{"jump": 1, "from": "a", "to": "a", "time": 0.5}]
    data = choosing()
    data["model"]["jump"][0]["when"] = "t <= 0.4 and t >= 0.1"
    refused(data, "watch", "the end of a run in mode 'a': it may happen")
    refused(choosing(takes=1), "counterexample", "only an optional jump with a guard")
    refused(choosing(ignores=[0, "end"]), "counterexample", "decline only an optional jump")
    data = choosing()
    data["verdicts"]["p"]["run"]["stages"][1]["takes"] = 0
    refused(data, "format", "a punctual stage")
    data = looping()
    data["stages"][0]["takes"] = 0
    refused(data, "format", "only a counterexample")


def test_counterexample_declines_no_urgent_jump():
    data = violating(claim(crossing(), always="x < 1.05", mode="a"), [alone(ignores=[0])], "1")
    refused(data, "counterexample", "decline only an optional jump")


def test_counterexample_is_in_one_stage_and_mode_at_a_time():
    data = violating(claim(plain(), always="x < 1"), [finish(alone() | {"modes": ["a", "b"]}, mode="b")], "1")
    refused(data, "counterexample", "several modes")
    data = violating(claim(plain(), always="x < 1"), [alone()], "1")
    data["verdicts"]["p"]["run"]["starts"][0]["links"] *= 2
    refused(data, "counterexample", "in one stage")


def test_counterexample_does_not_jump_for_ever():
    data = plain(jump=[{"when": "x >= 0.5"}])
    refused(violating(claim(data, always="x < 1"), [alone()], "1"), "eventually", "may jump for ever")
    violating(claim(data, eventually="x > 9"), [alone(2, None)], "2")
    refused(data, "counterexample", "may jump for ever")
    accepted(data | {"version": 3})
    data = violating(claim(looping(), eventually="x > 9"), looping()["stages"], "2")
    data["verdicts"]["p"]["run"]["stages"][0]["legs"] = alone(2)["legs"]
    data["verdicts"]["p"]["run"]["starts"][0]["links"] = [link(0, [])]
    refused(data, "counterexample", "leads back")


def steered(signal, **model):
    """x' = u, with u = 1 up to t = 0.5 and then 0."""
    model = {"dynamics": {"x": "u"}, "inputs": {"u": ["0", "1"]}} | model
    data = claim(certificate(model, [finish(first([0, 2], rates=None))]), always="x < 0.5")
    before = leave(stage("a", [0, 0.5], [[0.1]], delta=1e-10), "tick", link(1, []), moment="last")
    after = finish(stage("a", [0.5, 1], [[0.6]], [0], phase=1))
    return violating(data, meeting(graph([before, after]), 1, 1)["stages"], "1", signal=signal)


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        ([["0", "1"], ["0.5", "0"]], None),
        ([["0", "1"], ["0.5", "-0.1"]], "leaves the input's bounds"),
        ([["0.1", "1"], ["0.5", "0"]], "begin by the start"),
        ([["-1", "1"], ["0", "0"]], "only after the start"),
        ([["0", "1"], ["1", "0"]], "before the end"),
        (None, "each input"),
    ],
)
def test_counterexample_signal(signal, words):
    data = steered({"u": signal} if signal else {})
    refused(data, "counterexample", words) if words else accepted(data)


def test_counterexample_signal_is_the_one_in_each_stage():
    refused(steered({"u": [["0", "1"], ["0.5", "0.1"]]}), "radius", "counterexample to 'p', stage 1")
    refused(steered({"u": [["0", "0.9"], ["0.5", "0"]]}), "radius", "counterexample to 'p', stage 0")
    data = steered({"u": [["0", "1"], ["0.5", "0"]]}, jump=[{"from": "b", "at": "0.5"}])
    refused(data, "counterexample", "changes when a jump is due")
    data = steered({"u": [["0", "1"], ["0.5", "0"]]})
    data["verdicts"]["p"]["run"]["stages"][0]["legs"][0] |= {"grades": [1] * 4, "linear": [0, 1, 2, 3], "generators": 4}
    refused(data, "format", "a counterexample has no generators")


def test_counterexample_has_a_run():
    data = violating(claim(plain(), always="x < 1"), [alone()], "1")
    data["verdicts"]["p"]["trajectory"] = data["verdicts"]["p"].pop("run")["stages"][0]["legs"][0]
    refused(data, "format", "needs a 'run'")


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        ([["1e-4", "1"]], "begin by the start"),
        ([["-1", "1"], ["-1e-4", "0"]], "only after the start"),
        ([["-1", "1"], ["2.0001", "0"]], "before the end"),
    ],
)
def test_counterexample_signal_is_clear_of_times_that_are_no_decimals(signal, words):
    model = Model(plain(horizon=[vague(0), vague(2)], inputs={"u": ["0", "1"]})["model"])
    with pytest.raises(Rejected, match=words):
        read_signals(model, {"u": signal}, model.horizon.last)


@pytest.mark.parametrize("invariant", ["t <= -1e-4", "t >= 1e-4", f"x >= {vague('0.0999')}"])
def test_counterexample_starts_in_the_invariant_whatever_its_constants_are(invariant):
    model = Model(plain(horizon=[vague(0), "2"], modes={"a": {"invariant": invariant}})["model"])
    with pytest.raises(Rejected, match="outside the invariant"):
        require_invariant(model, {"x": "0.1"}, Interval.of([0.1]))


def test_eventually_must_be_met_before_a_link_leads_back():
    """Every run jumps for ever at t = 1.5, so none comes to an exit at which it ends."""
    back = link(1, [], 3, surface=0, slide=[0, -1])
    again = leave(stage("a", [0, 1], [[0], [1.5], [0.5]], pace="due", calm=True), 0, back)
    data = certificate({"jump": [{"when": "t >= 1.5", "reset": {"x": "0"}}]}, [leave(first([0, 2]), 0, back), again])
    assert accepted(data)["may_pile_up"]
    refused(claim(data, eventually="x > 99", during=["0", "1"]), "eventually", "may end before it meets")
