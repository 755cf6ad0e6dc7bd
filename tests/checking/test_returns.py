"""The rule 'return', and what else a horizon with no end brings. Each forgery breaks one condition."""

import copy
from fractions import Fraction

import pytest
from hand_stages import (
    accepted,
    certificate,
    claim,
    exit_of,
    finish,
    first,
    for_ever,
    graph,
    in_two,
    leave,
    link,
    link_of,
    plain,
    refused,
    resting,
    sampled,
    sawtooth,
    stage,
    stopping,
    vague,
)
from samples import by_hand, rejection

from clrt_checker.cli import exit_status
from clrt_checker.cost.work import VALUE
from clrt_checker.errors import Rejected
from clrt_checker.format.model_file import parse_model
from clrt_checker.problem.expression import tokens
from clrt_checker.problem.model import Model
from clrt_checker.problem.scope import Real
from clrt_checker.report.wording import sentences
from clrt_checker.rules.hybrid.automaton import Automaton
from clrt_checker.rules.hybrid.constraints import rows_in
from clrt_checker.rules.hybrid.cost import of_automaton
from clrt_checker.rules.hybrid.events import EventMonitor, Restart
from clrt_checker.rules.hybrid.modes import ranges_of_constants
from clrt_checker.rules.hybrid.patches import Patch
from clrt_checker.rules.hybrid.returns import after_returns, clock_of, read_frozen
from clrt_checker.rules.hybrid.stages import read_stage
from clrt_checker.rules.hybrid.verify import goal_of
from clrt_checker.verify import verify


def unclosed(**model):
    """x' = 1 for ever, and a tube up to t = 2."""
    return plain(horizon="inf", **model) | {"span": "2"}


def with_model(data, **parts):
    data["model"] |= parts
    return data


def with_jump(data, **jump):
    data["model"].setdefault("jump", []).append(jump)
    return data


def from_c(data, **jump):
    """A jump out of a mode that no run is ever in."""
    return with_jump(data, **{"from": "c"} | jump)


@pytest.mark.parametrize("build", [resting, sawtooth, sampled, stopping])
def test_return_proves_all_time(build):
    theorem = verify(claim(build(), always="x < 1.5"))
    summary, words = theorem.summary(), " ".join(sentences(theorem))
    assert summary["forever"] and summary["complete"] and exit_status(summary) == 0
    assert not summary["may_pile_up"] and "returns" in summary["modules"] and 1.75 <= summary["time"][1] <= 3
    assert "for all time" in words and "for t in [0, inf]: proved" in words


def test_a_tube_with_no_return_is_incomplete():
    theorem = verify(unclosed())
    summary = theorem.summary()
    assert (summary["forever"], summary["complete"], summary["time"], exit_status(summary)) == (False, False, [0, 2], 3)
    assert "Incomplete: the horizon has no end." in sentences(theorem)
    assert not accepted(plain())["forever"]


def test_property_needs_a_return_or_a_window_that_is_over():
    refused(claim(unclosed(), always="x < 5"), "property", "too early")
    refused(claim(unclosed(), always="x < 5", during=["0", "2.001"]), "property", "too early")
    refused(claim(unclosed(), always="x < 5", during=["0", vague(1.9999)]), "property", "too early")
    refused(claim(unclosed() | {"until": "1"}, always="x < 5", during=["0", "1.5"]), "property", "too early")
    assert accepted(claim(unclosed(), always="x < 5", during=["0", "2"]))["properties"] == {"p": "proved"}


def test_eventually_may_be_met_without_a_return():
    data = claim(unclosed(), eventually="x > 0.9")
    refused(data, "eventually", "may end before")
    data["stages"][0]["meetings"] = [{"segment": 0, "at": 0.5, "property": "p"}]
    assert accepted(data)["properties"] == {"p": "proved"}


def test_format_of_a_horizon_with_no_end():
    refused(plain(horizon="inf"), "format", "'span' goes with")
    refused(plain() | {"span": "2"}, "format", "'span' goes with")
    refused(plain() | {"restart": "1"}, "format", "span")
    refused(resting() | {"until": "1"}, "format", "certificate")
    refused(unclosed() | {"span": "-1"}, "format", "before the start")
    refused(unclosed() | {"until": "2"}, "chain", "'until'")
    refused(claim(plain(), always="x < 5", during=["0", "inf"]), "format", "outside the horizon")
    pieces = by_hand("0", ("0", "1"), "1", enclosure=1) | {"version": 2}
    rejection(with_model(pieces, horizon="inf"), "format")


def test_return_must_fit():
    data = sawtooth()
    data["model"]["jump"][0]["reset"]["x"] = "1e-6"
    refused(data, "landing", "needs δ")


def test_return_of_a_drift_does_not_fit():
    """However slow it is. The state is no constant then, so nothing is known of its range."""
    data = with_model(resting(), dynamics={"x": "1e-300"})
    for number in (0, 1):
        del link_of(data, number)["inside"]
    refused(data, "landing", "stage 1, segment 0")


@pytest.mark.parametrize(
    "parts",
    [
        {"dynamics": {"x": "1e-300"}},
        {"modes": {"a": {}, "b": {"dynamics": {"x": "1"}}}},
        {"jump": [{"from": "c", "when": "1 > 2", "reset": {"x": "5"}}]},
    ],
)
def test_only_a_constant_keeps_its_range(parts):
    refused(with_model(resting(), **parts), "format", "sums")


def test_the_range_of_a_constant_is_its_start():
    data = with_model(resting(), initial={"x": ["0", "0.23"]})
    data["stages"][0] = leave(
        stage("a", [0, 2], [[0.115, 0.115]], [0]), "tick", link_of(data, 1), moment="last", returns=True
    )
    refused(data, "landing", "fresh axis")


@pytest.mark.parametrize("ends", [["1.01", "1.21"], ["0.98", "1.19"], ["1.21", "0.98"]])
def test_a_frozen_range_holds_every_run_that_jumps_there(ends):
    data = stopping() | {"frozen": {"b": {"x": ends}}}
    refused(data, "watch", "frozen range")
    exit_of(data, 0, 2)["ends"] = True
    refused(data, "watch", "its runs go on")


@pytest.mark.parametrize(
    "jump",
    [
        {"from": "b", "when": "x > 1.1", "reset": {"x": "2"}, "optional": True},
        {"from": "a", "to": "b", "when": "x > 0.5", "optional": True},
    ],
)
def test_a_frozen_range_is_watched_at_every_jump(jump):
    """Even at one that is optional, or internal to a stage."""
    data = with_jump(stopping(), **jump)
    mode = jump["from"]
    goal = goal_of(Automaton(model := Model(data["model"]), read_frozen(model, data)), data)
    own = read_stage(data["stages"][mode == "b"] | {"modes": ["a", "b"]}, 0, goal.instants, 0)[0]
    (stray,) = (event for event in EventMonitor(goal, own, mode).events["during"] if event.name == "stray")
    assert set(rows_in(goal.automaton.guards(mode).transitions[1].guard)) <= set(rows_in(stray.constraint))


def test_frozen_ranges_are_priced_by_the_resets_that_lead_there():
    def work(data):
        return of_automaton(Model(data["model"]), data["model"], data, data["span"])

    data = with_model(stopping(), definitions={"far": "+".join(["x"] * 1000)})
    data["model"]["jump"][0]["reset"] = {"x": "far"}
    assert work(data) - work(data | {"frozen": {}}) > 2000 * VALUE / 8


def test_only_a_state_that_a_jump_leaves_at_rest_is_frozen():
    moving = with_jump(stopping(), to="c", when="x > 5")
    refused(moving | {"frozen": {"c": {"x": ["0", "9"]}}}, "return", "is not frozen")
    refused(stopping() | {"frozen": {"b": {"1 > 2 or x": ["0", "9"]}}}, "return", "is not frozen")
    refused(stopping() | {"frozen": {"d": {}}}, "return", "modes that jumps lead to")
    unreached = stopping() | {"frozen": {"c": {"x": ["5", "6"]}}}
    unreached["model"]["modes"]["c"] = {"dynamics": {"x": "0"}}
    refused(unreached, "return", "modes that jumps lead to")
    at_first = with_jump(resting(), to="a", when="x > 5")
    refused(at_first | {"frozen": {"a": {"x": ["0.1", "0.1"]}}}, "return", "initial mode")
    refused(plain() | {"frozen": {}}, "format", "span")


def test_the_time_that_is_reported_is_never_rounded_beyond_the_span():
    data, begin = sawtooth(), 10**9
    data["model"]["horizon"] = [str(begin), "inf"]
    for segment in (segment for one in data["stages"] for segment in one["legs"][0]["segments"]):
        segment |= {key: str(begin + float(segment[key])) for key in ("t0", "t1")}
    data |= {"span": str(begin + 3), "restart": str(begin + 0.5)}
    assert verify(data).summary()["time"] == [begin, begin + 3]


def test_an_equation_that_modes_share_is_read_once(monkeypatch):
    """Its price does not grow with the number of modes."""
    data, read = resting()["model"], []
    data["modes"] |= {f"m{number}": {} for number in range(50)}
    model = Model(data | {"dynamics": {"x": "x - x"}})
    monkeypatch.setattr("clrt_checker.rules.hybrid.modes.tokens", lambda text: read.append(text) or tokens(text))
    assert not ranges_of_constants(model) and read.count("x - x") == 1


@pytest.mark.parametrize("restart", ["2", "2.5"])
def test_return_must_take_time(restart):
    data = resting() | {"restart": restart}
    data["stages"][1] = stage("a", [float(restart), 3], [[0.1, 0.125]], [0])
    refused(data, "return", "no time")


def test_return_must_take_time_for_every_run():
    """The first runs get to x = 1 at t = 0.8, and the patch begins at 0.625."""
    refused(sawtooth() | {"restart": "0.7"}, "return", "no time")


def test_return_takes_time_from_the_latest_that_the_restart_may_be():
    data = with_model(sampled(), horizon=[vague(0), "inf"])
    refused(data | {"restart": "0"}, "return", "before the start time")


def test_return_into_another_mode():
    data = sawtooth()
    data["stages"][1]["modes"] = ["b"]
    for one in data["stages"][1]["exits"]:
        one["mode"] = "b"
    refused(data, "landing", "another mode")


def test_return_goes_to_the_restart():
    refused(sawtooth() | {"restart": "0.4"}, "landing", "do not all enter")
    refused(sawtooth() | {"restart": "-1"}, "return", "before the start time")


def test_return_needs_a_restart_and_links():
    data = sawtooth()
    del data["restart"]
    refused(data, "return", "no run can return")
    data = sawtooth()
    del exit_of(data, 1)["links"]
    refused(data, "format", "links")


def test_no_run_finishes_in_a_graph_for_all_time():
    refused(unclosed() | {"restart": "1"}, "watch", "its runs go on")
    data = resting()
    data["stages"][1]["exits"] = []
    refused(data, "watch", "has no exit")
    data = resting()
    del exit_of(data, 1)["returns"]
    refused(data, "watch", "lead back")


def test_return_leaves_no_event_to_other_stages():
    """Stage 0 leaves the jump to stage 1 only until its runs return."""
    sums = link_of(resting())
    ahead = leave(first([0, 1.5], rates=[0], ignores=["end"]), "onward", sums | {"to": 2}, moment="last", returns=True)
    beside = leave(first([0, 2], rates=[0]), "tick", sums | {"to": 3}, moment="last", returns=True)
    laps = [stage("a", [1, 2], [[0.1, 0.125]], [0], **keys) for keys in ({"ignores": ["end"]}, {})]
    laps = [leave(one, "tick", sums | {"to": 3}, moment="last", returns=True) for one in laps]
    data = resting() | graph([ahead, beside, *laps], link(0), link(1))
    refused(data, "watch", "ignored by all")
    del laps[0]["ignores"]
    assert accepted(data)["forever"]


@pytest.mark.parametrize(
    "parts",
    [
        {"dynamics": {"x": "1 + 0*t"}},
        {"definitions": {"late": "t"}},
        {"modes": {"a": {}, "b": {"dynamics": {"x": "t"}}}},
        {"modes": {"a": {"invariant": "t < 100"}}},
        {"jump": [{"when": "x >= 1 or t > 100", "reset": {"x": "0"}}]},
        {"jump": [{"when": "x >= 1", "reset": {"x": "1e-30*t"}}]},
    ],
)
def test_return_needs_a_model_without_time(parts):
    refused(with_model(sawtooth(), **parts), "return", "depends on t")


@pytest.mark.parametrize("end", ["inf", "inf "])
def test_no_window_ends_at_a_name_that_reads_as_no_end(end):
    data = claim(with_model(plain(), parameters={"inf": "1"}), always="x < 5", during=["0", end])
    refused(data, "format", "also a name")


def test_the_range_of_a_constant_is_left_out_if_it_is_too_long():
    data = unclosed(dynamics={"x": "0"}, initial={"x": ["1e-400", "0.2"]})
    assert accepted(data | graph([finish(first([0, 2], rates=[0]))]))["valid"]


def test_a_variable_may_be_called_t():
    data = with_model(sawtooth(), dynamics={"t": "1"}, initial={"t": ["0", "0.2"]})
    data["model"]["jump"] = [{"when": "t >= 1", "reset": {"t": "0"}}]
    assert accepted(claim(data | {"states": ["t"]}, always="t < 1.5"))["forever"]


@pytest.mark.parametrize("time", ["1", "1.5", "100", vague(0.9999)])
def test_return_comes_after_every_jump_with_at(time):
    refused(from_c(resting(), at=time), "return", "still to come")


def test_return_after_a_jump_with_at():
    data = from_c(resting(), at="0.5")
    before = leave(first([0, 0.5], rates=[0]), "tick", link(1), moment="last")
    rest = [stage("a", [0.5, 2], [[0.1, 0.1]], [0], phase=1), stage("a", [1, 2], [[0.1, 0.125]], [0], phase=1)]
    rest = [leave(one, "tick", link_of(data) | {"to": 2}, moment="last", returns=True) for one in rest]
    assert accepted(data | graph([before, *rest]))["forever"]


def test_return_keeps_step_with_all_periodic_jumps():
    refused(from_c(sampled(), every="3"), "return", "never all due")
    refused(from_c(sampled(), every="2"), "return", "no time")  # the restart is then t = 2
    data = from_c(sampled(), every="3") | {"restart": "0"}
    refused(data, "return", "not at an instant")


def test_return_is_timed_if_jumps_are_periodic():
    data = sampled()
    early = leave(stage("a", [1, 1.5], [[0.1, 0]], phase=2), "onward", link(2, [None]), moment="last", returns=True)
    data["stages"][2] = early
    refused(data, "return", "not at an instant")


def test_return_goes_to_the_phase_of_the_restart():
    data = sampled()
    link_of(data, 2)["to"] = 1
    refused(data, "landing", "another instant")
    assert accepted(data | {"restart": "0"})["forever"]
    assert accepted(sampled() | {"restart": "0.2"})["forever"]


def test_a_periodic_jump_is_due_at_the_end_of_the_span():
    data = sampled() | {"span": "2"}
    del data["restart"]
    data["stages"][2]["exits"] = []
    finish(data["stages"][2])
    refused(data, "watch", "jump 1")


def test_property_must_hold_from_the_restart_on():
    """The runs are at x = 0 again and again, though no clock shows a time from 1.4 on then."""
    refused(claim(sawtooth(), always="x > 0.5", during=["1.4", "inf"]), "property", "margin")
    refused(claim(sawtooth(), always="x > 0.5", during=["100", "101"]), "property", "margin")
    assert accepted(claim(sawtooth(), always="x < 1.5", during=["0", "0.5"]))["properties"] == {"p": "proved"}
    assert accepted(claim(sawtooth(), always="x < 1.5", during=["100", "inf"]))["properties"] == {"p": "proved"}


def test_property_allows_for_any_time_that_the_restart_may_be():
    restart = Restart(1, Real(Fraction(1), Fraction(2), ("pi",)))
    model = Model(claim(sawtooth(), always="x < 2", during=["3", "inf"])["model"])
    assert after_returns(model, model.properties[0], restart).window.high > 1e300
    assert after_returns(model, model.properties[0], restart).window.first == Real(Fraction(1), Fraction(1))
    model = Model(claim(sawtooth(), always="t < 2", during=["0", "1.5"])["model"])
    with pytest.raises(Rejected, match="depends on t"):
        after_returns(model, model.properties[0], restart)


def test_the_times_of_a_return_are_enclosed():
    (_, first_time), (_, later) = verify(sawtooth()).runs.departures
    assert first_time.low <= 0.625 and first_time.high >= 1.25 and later.low <= 1.4375 and later.high >= 1.75
    roughly = Patch(None, 0, Real(Fraction(1), Fraction(2), ("pi",)), None)
    assert clock_of(roughly, None) == (1, 2)


def test_eventually_is_not_given_the_rest_of_the_span():
    data = claim(unclosed(), eventually="x > 1.9", during=["0", vague(1.9999)])
    data["stages"][0]["meetings"] = [{"segment": 0, "at": 1, "property": "p"}]
    refused(data, "eventually", "may not meet")


def test_property_with_time_must_be_over_by_the_restart():
    refused(claim(sawtooth(), always="t < 10"), "return", "depends on t")
    refused(claim(sawtooth(), always="t < 10", during=["0", "0.6"]), "return", "depends on t")
    assert accepted(claim(sawtooth(), always="t < 10", during=["0", "0.5"]))["forever"]


def test_eventually_is_met_before_the_first_return():
    data = claim(sawtooth(), eventually="x > 0.3", during=["0.3", "1"])
    data["stages"][1]["meetings"] = [{"segment": 0, "at": 0.3, "property": "p"}]
    refused(data, "eventually", "stage 0")
    data["stages"][0]["meetings"] = [{"segment": 0, "at": 0.4, "property": "p"}]
    assert accepted(data)["properties"] == {"p": "proved"}


def test_max_jumps_may_cut_off_a_run_that_returns():
    assert accepted(with_model(sawtooth(), max_jumps="1000"))["may_reach_max_jumps"]


def test_counterexample_needs_a_window_with_an_end():
    data = claim(unclosed(), eventually="x > 5")
    run = graph([finish(stage("a", [0, 2], [[0.1]]))])
    data["verdicts"]["p"] = {"verdict": "violated", "start": {"x": "0.1"}, "time": "2", "run": run}
    refused(data, "counterexample", "no end")
    data["model"]["property"][0]["during"] = ["0", "2"]
    assert accepted(data)["properties"] == {"p": "violated"}


def test_counterexample_may_be_later_than_the_span():
    data = claim(unclosed(), always="x < 3")
    run = graph([finish(stage("a", [0, 4], [[0.1]]))])
    run["stages"][0]["meetings"] = [{"segment": 0, "at": 1, "property": "p"}]
    data["verdicts"]["p"] = {"verdict": "violated", "start": {"x": "0.1"}, "time": "4", "run": run}
    assert accepted(data)["properties"] == {"p": "violated"}


def test_the_expected_model_has_no_end_either():
    text = (
        b'horizon = inf\ninitial_mode = "a"\ndynamics.x = "0"\ninitial.x = [0, 0.2]\nmodes = {a = {}, b = {}, c = {}}'
    )
    assert verify(resting(), Model(parse_model(text))).forever
    rejection(resting(), "model", Model(parse_model(text.replace(b"inf", b"2"))))
    rejection(plain(dynamics={"x": "0"}), "model", Model(parse_model(text)))


def test_the_final_bounds_are_those_of_the_runs_that_have_returned():
    data = sawtooth()
    data["stages"][1]["legs"][0]["segments"][0]["bounds"] = [[-0.1, 1.3]]
    theorem = verify(data)
    assert theorem.summary()["final_bounds"] == theorem.bounds_at(Fraction(10**9)) == {"x": [-0.1, 1.3]}
    assert theorem.runs.segments_at(Fraction(3, 5)) == [0] and theorem.runs.segments_at(Fraction(1)) == [0, 1]


def with_ranges(bounds, **keys):
    data = sawtooth()
    data["stages"][1] |= {
        "ranges": [{"segment": 0, "bounds": [bounds], "proofs": [{}, {"sums": [[0, -1, 0, 0, 0, 0, 0]]}]}]
    } | keys
    return data


def test_bounds_may_leave_out_what_is_beyond_a_guard():
    assert accepted(with_ranges([-0.001, 1.001], calm=True))["final_bounds"] == {"x": [-0.001, 1.001]}
    refused(with_ranges([-0.001, 0.999], calm=True), "bounds", "above")
    refused(with_ranges([0.001, 1.001], calm=True), "bounds", "below")
    refused(with_ranges([-0.001, 1.001]), "bounds", "above")  # a run may enter beyond the guard


def test_bounds_hold_in_each_mode_of_a_stage():
    data = certificate({"modes": {"a": {"invariant": "x <= 5"}}}, [finish(finish(first([0, 2], "ab")), mode="b")])
    data["stages"][0]["ranges"] = [{"segment": 0, "bounds": [[-1, 2.1]]}]
    refused(data, "bounds", "above")


def test_format_of_ranges():
    data = with_ranges([-1, 2])
    data["stages"][1]["ranges"] *= 2
    refused(data, "format", "twice")
    data["stages"][1]["ranges"] = [{"segment": 1, "bounds": [[-1, 2]]}]
    refused(data, "format", "no place")


@pytest.mark.parametrize(("constant", "holds"), [(0.51, True), (0.49, False)])
def test_landing_proves_a_condition_on_a_fresh_axis(constant, holds):
    """The runs are from 1 to 1.2, so the fresh axis is from −0.5 to 0.5."""
    conditions = {"center": [constant], "terms": [[-1]], "units": [1]}
    data = in_two([[1.1, 0.2]], [None], {"conditions": conditions}, fresh=[0], frame=[[5]])
    if holds:
        assert accepted(data)["complete"]
    else:
        refused(data, "landing", "condition")


def test_a_graph_for_all_time_may_have_no_run_that_lasts():
    ended = leave(first([0, 2]), "end", ends=True)
    data = for_ever({"modes": {"a": {"invariant": "x <= 1"}}}, [copy.deepcopy(ended)], "3", "1")
    theorem = verify(data)
    assert theorem.forever and theorem.summary()["final_bounds"] == {}
    assert any("no run lasts" in line for line in sentences(theorem))


@pytest.mark.parametrize(("ends", "holds"), [(["0", "0.2"], True), (["0.01", "0.2"], False), (["0", "0.19"], False)])
def test_a_frozen_range_in_the_initial_mode_holds_the_initial_set(ends, holds):
    data = resting()
    data["model"]["modes"]["b"] = {"dynamics": {"x": "1"}}  # so x is no constant
    data |= {"version": 3, "frozen": {"a": {"x": ends}}}
    accepted(data) if holds else refused(data, "return", "may start outside its frozen range")


def test_a_frozen_state_of_the_initial_mode_starts_between_rational_ends():
    data = resting() | {"version": 3, "frozen": {"a": {"x": ["0", "0.2"]}}}
    data["model"]["initial"] = {"x": ["0", "pi/16"]}
    refused(data, "return", "may start outside its frozen range")
