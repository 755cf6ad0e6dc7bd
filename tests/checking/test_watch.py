"""No event is missed. Each forgery differs in one place from a graph that is accepted."""

from decimal import Decimal
from fractions import Fraction

import pytest
from hand_stages import (
    accepted,
    certificate,
    claim,
    crossing,
    exit_of,
    finish,
    first,
    in_two,
    leave,
    link,
    link_of,
    looping,
    plain,
    refused,
    stage,
    timed,
    vague,
    window,
)

from clrt_checker.problem.model import Model
from clrt_checker.report.wording import sentences
from clrt_checker.verify import verify

MISSED = "it may happen, but has no exit"


@pytest.mark.parametrize("make", [plain, timed, crossing, window, in_two])
def test_watch_accepts_honest_graphs(make):
    summary = accepted(make())
    assert summary["complete"] and not (summary["may_end"] or summary["may_pile_up"] or summary["may_reach_max_jumps"])


@pytest.mark.parametrize(("make", "index"), [(timed, 0), (timed, 1), (crossing, 0), (window, 0), (in_two, 0)])
def test_watch_a_dropped_branch(make, index):
    data = make()
    data["stages"][index]["exits"] = []
    refused(data, "watch", MISSED)


@pytest.mark.parametrize("optional", [False, True])
@pytest.mark.parametrize("guard", ["x > 1 and x < 1.001", "(x - 1)^2 <= 0", "abs(t - 1) < 1e-9", "x >= 2.2", "t <= 0"])
def test_watch_a_guard_that_is_crossed_and_left_within_one_step(guard, optional):
    jump = {"from": "a", "to": "b", "when": guard, "optional": optional}
    refused(plain(jump=[jump]), "watch", MISSED)
    accepted(plain(jump=[jump | {"from": "c"}]))


def test_watch_a_guard_that_is_undefined_tells_nothing():
    refused(plain(jump=[{"to": "b", "when": "sqrt(x - 9) > 1"}]), "watch", MISSED)


def test_watch_a_strict_guard_holds_soon_unless_its_rate_is_against_it():
    def with_guard(text, **model):
        return plain(jump=[{"from": "a", "to": "b", "when": text}], **model)

    staying = {"a": {"invariant": "x >= 0"}}
    accepted(with_guard("x < 0", modes=staying))
    refused(with_guard("x <= 0", modes=staying), "watch", MISSED)
    data = with_guard("x < 0", modes=staying, dynamics={"x": "u"}, inputs={"u": ["-0.01", "1"]})
    data["stages"] = [finish(first([0, 2], rates=None))]
    refused(data, "watch", "jump 1 in mode 'a': " + MISSED)


def test_watch_a_run_that_is_within_a_guard_at_its_entry():
    data = plain(jump=[{"from": "a", "to": "b", "when": "t < 5"}])
    refused(data, "watch", MISSED)
    leave(data["stages"][0], 0, link(1), moment="entry")
    leave(data["stages"][0], "tick", moment="entry")
    data["stages"].append(finish(stage("b", [0, 2], [[0.1, 0.1]], jumps=1)))
    data["stages"][0]["exits"].pop(0)
    assert accepted(data)["final_modes"] == ["b"]
    refused(claim(data, always="x > 0.1", mode="a"), "property", "no positive margin")
    data["stages"][0]["calm"] = True
    refused(data, "landing", "the stage is calm")


@pytest.mark.parametrize(
    ("spans", "words"),
    [
        ([[0.5, 1], [0, 0.49]], "leave out some time"),
        ([[0.5, 1], [0.01, 0.5]], "leave out some time"),
        ([[0.5, 0.99], [0, 0.5]], "leave out some time"),
        ([[0.7, 1], [0, 0.7]], MISSED),
    ],
)
def test_watch_spans_leave_no_gap(spans, words):
    data = crossing()
    exit_of(data, 0, 0)["during"], exit_of(data, 0, 1)["during"] = spans
    refused(data, "watch", words)


def test_watch_cells_leave_no_gap():
    data = crossing()
    exit_of(data, 0, 1)["cell"] = [[1, 0]]
    refused(data, "watch", "leave out a cell")
    leave(data["stages"][0], 0, during=[0, 0.5], cell=[[1, 1]])
    accepted(data)
    exit_of(data, 0, 1)["cell"], exit_of(data, 0, 2)["cell"] = [[2, 0]], [[2, 1]]
    refused(data, "format", "a cell halves no axis")
    data = plain()
    data["starts"][0]["cell"] = [[0, 0]]
    refused(data, "watch", "leave out a cell")


def kinked():
    """abs(x − 1.1) is ±0.1ξ."""
    data = timed()
    data["model"]["jump"][0]["reset"] = {"x": "abs(x - 1.1)"}
    data["stages"][0]["exits"] = []
    for side, sign in enumerate([1, -1]):
        leave(data["stages"][0], 0, link(1 + side), moment="last", sides=[side])
        data["stages"][1 + side :] = [finish(stage("b", [1, 2], [[0, sign * 0.1]], phase=1))]
    return data


def test_watch_each_case_of_a_reset():
    accepted(data := kinked())
    link_of(data, 0, 1)["to"] = 1
    refused(data, "landing", "needs δ")
    del exit_of(data, 0, 1)["links"]
    refused(data, "watch", MISSED)
    data["model"]["jump"][0]["reset"] = {"x": "max(x - 1.1, x - 9)"}
    accepted(data)
    data["model"]["jump"][0]["reset"] = {"x": "max(x - 1.1, x + 9)"}
    refused(data, "watch", MISSED)
    data["stages"][0]["exits"].pop()
    refused(data, "watch", "leave out a case")
    exit_of(data)["sides"] = []
    refused(data, "landing", "has no side")
    data = kinked()
    data["model"]["jump"][0]["reset"] = {"x": "x - 1.1"}
    refused(data, "format", "more entries than the reset has kinks")


def test_watch_the_end_of_a_run_is_announced():
    data = plain(modes={"a": {"invariant": "x < 2.1"}})
    refused(data, "watch", "the end of a run in mode 'a': " + MISSED)
    leave(data["stages"][0], "end", ends=True)
    assert accepted(data)["may_end"] == ["a"]


@pytest.mark.parametrize("make", [timed, crossing])
def test_watch_a_jump_that_must_happen_may_not_land(make):
    data = make()
    data["model"]["modes"]["b"] = {"invariant": "t > 1.5"}
    refused(data, "watch", "the end of a run in mode 'a': " + MISSED)


def test_watch_an_optional_jump_may_be_left_out():
    data = timed()
    data["model"]["jump"][0]["optional"] = True
    refused(data, "watch", "the next instant in mode 'a': " + MISSED)
    leave(data["stages"][0], "tick", link(2), moment="last")
    data["stages"].append(finish(stage("a", [1, 2], [[1.1, 0.1]], phase=1)))
    assert accepted(data)["final_modes"] == ["a", "b"]


def test_watch_jumps_at_one_instant_come_in_any_order():
    jumps = [{"at": "1", "reset": {"x": "x/2"}}, {"at": ["1", "1.0"], "reset": {"x": "x + 1"}}]
    stages = [first([0, 1])]
    for index, table in enumerate([[[0.55, 0.05]], [[2.1, 0.1]]]):
        leave(stages[0], index, link(1 + index), moment="last")
        stages.append(stage("a", [1, 1.1], table, pending=[1 - index], calm=True))
        leave(stages[-1], 1 - index, link(3 + index), during=[0, 1e-9])
        leave(stages[-1], 1 - index, during=[1e-9, 1])
    stages += [finish(stage("a", [1, 2], [[middle, 0.05]], phase=1, delta=1e-5)) for middle in (1.55, 1.05)]
    accepted(data := certificate({"jump": jumps}, stages))
    link_of(data)["to"] = 2
    refused(data, "landing", "other jumps pending")
    link_of(data)["to"] = 3
    refused(data, "landing", "another instant")


def test_watch_runs_that_go_on_do_not_end():
    for make in (timed, in_two):
        data = make()
        del exit_of(data)["links"]
        exit_of(data)["ends"] = True
        refused(data, "watch", "its runs go on")


def test_watch_runs_that_finish_do_not_go_on():
    data = plain()
    data["stages"].append(data["stages"][0] | {"exits": []})
    del exit_of(data)["bounds"]
    exit_of(data)["links"] = [link(1)]
    refused(data, "watch", "no run goes on")


def test_watch_only_a_jump_leads_back():
    """Ever slower runs could be handed on for ever, and never get anywhere."""
    frozen = stage("a", [0, 1], [[0.1, 0.1], [0, 0], [1e-9, 0]], pace="given", delta=0.01)
    refused(certificate({}, [leave(frozen, "onward", link(0, states=3), moment="last")]), "watch", "lead back")


def test_watch_onward_is_never_ignored():
    data = in_two()
    data["stages"].append(first([0, 1], ignores=["onward"]))
    data["starts"][0]["links"].append(link(2))
    refused(data, "watch", "flowing on in mode 'a': " + MISSED)


def shared_duty():
    """Stage 0 watches for the jump, and stages 2 and 3 for all else."""
    data = crossing()
    data["stages"][0]["ignores"] = ["tick", "end"]
    data["stages"].append(leave(first([0, 0.5], ignores=[0]), "onward", link(3), moment="last"))
    data["stages"].append(stage("a", [0.5, 2], [[0.6, 0.1]], ignores=[0]))
    data["starts"][0]["links"].append(link(2))
    return data


def test_watch_some_stage_watches_for_each_event():
    accepted(data := shared_duty())
    data["stages"][3]["ignores"].append("end")
    refused(data, "watch", "ignored by all")
    data = shared_duty()
    data["starts"][0]["links"].pop(0)
    refused(data, "watch", "ignored by all")
    data = crossing()
    data["stages"][0]["ignores"] = data["stages"][1]["ignores"] = ["end"]
    data["starts"][0]["links"].append(link(2))
    data["stages"].append(first([0, 2], ignores=[0]))
    refused(data, "watch", "jump 1 in mode 'a': an event is ignored by all")


def test_watch_a_stage_in_several_modes_ignores_nothing():
    """Every run gets to c. Stage 0 leaves the second jump to stage 1, which has lost the runs at the first."""
    jumps = [{"from": "a", "to": "b", "when": "x >= 0.5"}, {"from": "b", "to": "c", "when": "x >= 1"}]
    stages = [first([0, 2], "ab", ignores=[1, "tick"]), first([0, 2], ignores=[0])]
    data = claim(certificate({"jump": jumps}, stages, link(0), link(1)), always="x < 0", mode="c")
    refused(data, "watch", "ignores no event")


def switching():
    """The runs go from a to b, and at once on to c, within one stage."""
    jumps = [{"from": "a", "to": "b", "when": "x >= 1"}, {"from": "b", "to": "c", "when": "x >= 0.5"}]
    return certificate({"jump": jumps}, [finish(finish(first([0, 2], "abc"), mode="c"), mode="b")])


def test_watch_internal_jumps():
    assert accepted(data := switching())["may_pile_up"]
    refused(claim(data, always="x < 0.9", mode="b", during=["0.8", "1"]), "property", "no positive margin")
    for key, value, words in [("calm", True, "is not calm"), ("pending", [0], "no pending")]:
        data = switching()
        data["stages"][0][key] = value
        refused(data, "format", words)
    data = switching()
    data["model"]["jump"][0]["reset"] = {"x": "x + 1"}
    refused(data, "watch", MISSED)
    data = switching()
    data["model"]["modes"]["c"] = {"dynamics": {"x": "1.001"}}
    refused(data, "radius", "needs the next δ")


def test_watch_a_link_that_leads_back_is_announced():
    assert accepted(looping())["may_pile_up"]


@pytest.mark.parametrize("bounds", [[2.0001, 3], [1, 2.1999]])
def test_bounds_at_the_finish(bounds):
    data = plain()
    exit_of(data)["bounds"] = [bounds]
    refused(data, "bounds", "may get to")


def test_bounds_at_the_finish_hold_the_error():
    """x' = x from 1 ends at 1.6487. The path of order 1 ends at 1.5."""
    model = {"horizon": "0.5", "dynamics": {"x": "x"}, "initial": {"x": "1"}}
    rough = stage("a", [0, 0.5], [[1]], None, orders=(1, 1, 1))
    accepted(certificate(model, [finish(rough)]))
    rough["exits"][0]["bounds"] = [[0, 1.648]]
    refused(certificate(model, [rough]), "bounds", "above")
    ball = finish(stage("a", [0, 2], [[0.1]], delta=0.1001), [[2.001, 3]])
    refused(certificate({}, [ball], link(0, [], weights=[1e-9, 1])), "bounds", "below")


def test_bounds_are_of_the_states_after_the_jumps_at_the_horizon():
    before = leave(first([0, 2]), 0, link(1, states=3), moment="last")
    after = finish(stage("a", [0, 1], [[0, 0], [2, 0], [0, 0]], pace="due", phase=1), [[-0.1, 0.1]])
    data = certificate({"jump": [{"at": "2", "reset": {"x": "0"}}]}, [before, after])
    assert "At t = 2, after the jumps that are due then," in "".join(sentences(verify(data)))
    assert "after the jumps" not in "".join(sentences(verify(timed())))


def test_chain_until():
    data = certificate({}, [first([0, 1.01])]) | {"until": "1"}
    assert not accepted(data)["complete"]
    refused(data | {"until": "1.02"}, "watch", MISSED)
    for until in ("-0.1", "2"):
        refused(data | {"until": until}, "chain", "outside the horizon")
    for until in ("-1e-4", "2.0001"):
        refused(plain(horizon=[vague(0), vague(2)]) | {"until": until}, "chain", "outside the horizon")
    accepted(claim(data, always="x < 1.3", during=["0", "1"]))
    refused(claim(data, always="x < 1.3", during=["0", "1.5"]), "property", "ends too early")
    refused(claim(data, eventually="x > 5", during=["0", "1"]), "property", "ends too early")


def test_chain_of_a_stage():
    data = window()
    data["stages"][0]["legs"][0]["segments"][1]["t0"] = "1.1"
    refused(data, "chain", "do not follow on")
    data = certificate({}, [finish(stage("a", [0, 0], [[0.1, 0.1], [0, 0], [2, 0]], pace="due"))])
    refused(data, "chain", "do not follow on")


def test_recast_within_a_stage():
    data = plain()
    data["stages"][0]["legs"] = first([0, 1])["legs"] + stage("a", [1, 2], [[1.1, 0.1]])["legs"]
    exit_of(data)["segment"] = 1
    accepted(data)
    data["stages"][0]["legs"][1] = stage("a", [1, 2], [[1.1, 0.09]])["legs"][0]
    refused(data, "recast", "needs δ")


def test_the_clock_of_a_segment_is_enclosed():
    theorem = verify(crossing())
    assert theorem.runs.segments_at(Fraction(4, 5)) == [0, 1] and theorem.runs.segments_at(Fraction(2)) == [1]


@pytest.mark.parametrize("end", ["low", "high"])
def test_watch_a_stage_that_ends_near_its_instant_is_not_punctual(end):
    data = plain(horizon=vague(2))
    near = getattr(Model(data["model"]).horizon.last, end)
    data["stages"][0]["legs"][0]["segments"][0]["t1"] = str(Decimal(float(near)))
    data["stages"][0]["legs"][0]["end"]["delta"] = 1
    refused(data, "watch", MISSED)
