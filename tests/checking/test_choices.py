"""Counterexamples of format 3: a violation that lasts no time, and an order among jumps that must happen."""

from hand_stages import accepted, certificate, claim, finish, first, graph, leave, link, plain, refused, stage

MET = [{"segment": 0, "at": 0, "property": "p"}]
ENDS = "the end of a run in mode 'a': it may happen"


def violated(data, stages, time, **keys):
    """The tube only gets past the start, so that it need not follow the model's jumps."""
    data["stages"] = [first([0, 0.1])]
    data["verdicts"]["p"] = {"verdict": "violated", "start": {"x": "0.1"}, "time": time, "run": graph(stages)} | keys
    return data | {"version": 3, "until": "0.05"}


def spike(earliest="0.89", time="0.91", **keys):
    """At t = 0.9 the run from 0.1 is in b with x = 6, and leaves at once."""
    jumps = [{"from": "a", "to": "b", "when": "x >= 1", "reset": {"x": "6"}}, {"from": "b", "to": "c", "when": "x > 5"}]
    before = leave(stage("a", [0, 0.905], [[0.1]], delta=1e-10), 0, during=[0, 0.99])
    leave(before, 0, link(1, [], 3, surface=0, slide=[0, -1]), during=[0.99, 1])
    inside = stage("b", [0, 0.001], [[6], [0.9], [1]], pace="given", meetings=MET)
    leave(inside, 1, moment="entry", ends=True)
    data = claim(certificate({"jump": jumps}, [first([0, 2])]), always="x < 5", **keys)
    return violated(data, [before, inside], time, earliest=earliest)


def test_counterexample_that_lasts_no_time():
    found = accepted(spike())["counterexamples"]["p"]
    assert (found["earliest"], found["time"]) == ("0.89", "0.91")
    refused(spike(earliest="0.901"), "eventually", "may not meet")
    refused(spike(earliest="0.92"), "counterexample", "outside the window")
    refused(spike(during=["0.895", "2"]), "counterexample", "outside the window")
    refused(spike(during=["0", "0.905"]), "counterexample", "outside the window")
    refused(spike() | {"version": 2}, "format", "'earliest' needs format 3")


def test_counterexample_leaves_its_run_only_once_that_has_broken_the_property():
    data = spike()
    del data["verdicts"]["p"]["run"]["stages"][1]["meetings"]
    refused(data, "eventually", "may end before")


def test_counterexample_to_eventually_follows_its_run_to_the_end():
    run = leave(stage("a", [0, 1], [[0.1]], delta=1e-10), "onward", moment="last", ends=True)
    data = violated(claim(plain(), eventually="x > 2"), [run], "2")
    refused(data, "watch", "its runs go on")
    data["verdicts"]["p"]["earliest"] = "1"
    refused(data, "format", "goes with an 'always' property")


def in_order(jumps, ignores, **keys):
    """The run from 0.1 takes jump 1 at t = 1, which gives x = 6.1."""
    before = leave(stage("a", [0, 1], [[0.1]], delta=1e-10, ignores=ignores), 0, link(1, []), moment="last")
    after = stage("a", [1, 1.5], [[6.1]], pending=[1], meetings=MET, **keys)
    for event in (1, "end"):
        leave(after, event, ends=True)
    return violated(claim(plain(jump=jumps), always="x < 5"), [before, after], "1")


UP, DOWN = {"at": "1", "reset": {"x": "x + 5"}}, {"at": "1", "reset": {"x": "x - 5"}}


def test_counterexample_chooses_among_timed_jumps():
    accepted(in_order([UP, DOWN], [1]))
    refused(in_order([UP, DOWN], []), "watch", "jump 2 in mode 'a': it may happen")
    refused(in_order([UP, DOWN], [1]) | {"version": 2}, "counterexample", "decline only an optional jump")
    refused(in_order([UP, DOWN], [1, "end"]), "counterexample", "decline only a jump out of its mode")


def evading(jump, **claimed):
    """The run from 0.1 pretends that there is no such jump."""
    meetings = [{"segment": 0, "at": 1, "property": "p"}] if "always" in claimed else []
    run = finish(stage("a", [0, 2], [[0.1]], delta=1e-10, ignores=[0], meetings=meetings))
    return violated(claim(plain(jump=[jump]), **claimed), [run], "2")


def test_counterexample_evades_no_jump_that_must_happen():
    urgent = {"when": "x >= 1", "reset": {"x": "0"}}
    refused(evading(urgent, always="x < 2"), "watch", ENDS)
    accepted(evading(urgent | {"when": "x >= 3"}, always="x < 2"))
    data = evading(urgent, always="x < 2")
    leave(data["verdicts"]["p"]["run"]["stages"][0], "end", ends=True)
    refused(data, "eventually", "may end before")
    data = evading(urgent | {"reset": {"x": "9"}}, eventually="x > 5")
    leave(data["verdicts"]["p"]["run"]["stages"][0], "end", ends=True)
    refused(data, "counterexample", "may end too early")

    before = leave(stage("a", [0, 1], [[0.1]], delta=1e-10, ignores=[0]), "tick", link(1, []), moment="last")
    after = finish(stage("a", [1, 2], [[1.1]], phase=1, meetings=[{"segment": 0, "at": 1, "property": "p"}]))
    refused(violated(claim(plain(jump=[DOWN]), always="x < 2"), [before, after], "2"), "watch", ENDS)


def test_counterexample_to_eventually_makes_a_jump_that_the_invariant_forces_at_its_end():
    """At t = 1 each run must jump, and then has x = 9. The clock's tie must not hide that."""
    jump = {"from": "a", "to": "b", "when": "t >= 0.5", "optional": True, "reset": {"x": "9"}}
    data = claim(plain(jump=[jump], modes={"a": {"invariant": "t <= 1"}}), eventually="x > 5", during=["0", "1"])
    run = finish(stage("a", [0, 1], [[0.1]], delta=1e-10, ignores=[0], clocks=[]))
    refused(violated(data, [run], "1"), "watch", ENDS)
