"""The first set of a stage holds the runs of each link to it, and what the stage says of them is true."""

import pytest
from hand_stages import (
    accepted,
    certificate,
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
    window,
)

from clrt_checker.format.steps import Steps
from clrt_checker.rules.ode.flow import enclose
from clrt_checker.verify import verify


@pytest.mark.parametrize(("make", "reset"), [(timed, "x/2 + 1e-6"), (timed, "x/2.0001"), (crossing, "x - 1.00001")])
def test_landing_a_wrong_reset(make, reset):
    data = make()
    data["model"]["jump"][0]["reset"] = {"x": reset}
    refused(data, "landing", "needs δ")


@pytest.mark.parametrize("reset", ["x/2 + 0*log(x - 1.1)", "x/2 + u", "x/2 + 1e-30*1e300*1e300"])
def test_landing_a_reset_that_is_undefined_or_has_an_input(reset):
    data = timed()
    data["model"] |= {"inputs": {"u": ["-1e-5", "1e-5"]}}
    accepted(data)
    data["model"]["jump"][0]["reset"] = {"x": reset}
    refused(data, *(("format", "beyond the range") if "1e300" in reset else ("landing", "needs δ")))


def test_landing_a_reset_that_is_undefined_only_off_the_path():
    """The ball reaches from 0 to 0.2, around the path at 0.1."""
    before = leave(stage("a", [0, 1], [[0.1]], [0], delta=0.1001), 0, link(1, []), moment="last")
    after = finish(stage("a", [1, 2], [[0]], [0], phase=1, delta=5))
    for reset, is_defined in [("log(x + 0.1)", True), ("log(x - 0.05)", False)]:
        model = {"dynamics": {"x": "0"}, "jump": [{"at": "1", "reset": {"x": reset}}]}
        data = certificate(model, [before, after], link(0, [], weights=[1e-9, 1]))
        accepted(data) if is_defined else refused(data, "landing", "needs δ ≥ nan")


def test_landing_the_initial_set():
    refused(plain(initial={"x": ["0", "0.200001"]}), "landing", "the initial set")
    refused(plain(horizon=["-0.001", "2"]), "landing", "enter at the time")
    refused(plain(initial_mode="b"), "landing", "another mode")


@pytest.mark.parametrize("clock", [[[0.9001, -0.1], [1.0999, 0.1]], [[0.9, 0], [1.1, 0]], [[0.9, -0.1], [1.1001, 0.1]]])
def test_landing_a_wrong_clock(clock):
    data = crossing()
    data["stages"][1]["legs"] = stage("b", [0, 1], [[0, 0], *clock], pace="due")["legs"]
    refused(data, "landing", "needs δ")


def test_landing_without_a_pace_needs_one_time():
    data = crossing()
    data["stages"][1] = finish(stage("b", [0.625, 2], [[0, 0]]))
    link_of(data)["weights"] = [1, 1]
    refused(data, "landing", "enter at the time")
    data = timed()
    data["stages"][1]["legs"] = stage("b", [1.01, 2], [[0.55, 0.05]])["legs"]
    refused(data, "landing", "enter at the time")


def paced(pace, **keys):
    """Up to t = 0.5·pace, and then on to the horizon."""
    before = stage("a", [0, 0.5], [[0.1, 0.1], [0, 0], pace], pace="given", delta=1e-10, **keys)
    half = [0.5 * entry for entry in pace]
    after = stage("a", [0, 1], [[0.1 + half[0], 0.1 + half[1]], half, [2 - half[0], -half[1]]], pace="due")
    return certificate({}, [leave(before, "onward", link(1, states=3), moment="last"), finish(after)])


def test_landing_a_given_pace_is_not_negative():
    accepted(paced([1, 0.999]))
    refused(paced([1, 1.001]), "landing", "the pace may be negative")


def test_landing_the_time_of_a_paced_stage_is_not_the_clock():
    data = paced([0.5, 0])
    data["stages"][1] = finish(stage("a", [0.5, 2], [[0.35, 0.1]]))
    link_of(data)["weights"] = [1, 1]
    refused(data, "landing", "enter at the time")


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("modes", ["c"], "another mode"),
        ("phase", 0, "another instant"),
        ("pending", [0], "pending"),
        ("jumps", 2, "more jumps"),
    ],
)
def test_landing_a_wrong_situation(key, value, words):
    data = timed()
    data["stages"][1] |= {key: value, "exits": []}
    refused(data, "landing", words)


def test_landing_in_a_calm_stage():
    data = timed()
    data["stages"][1]["calm"] = True
    data["model"]["jump"].append({"from": "b", "to": "c", "when": "x < 0.4"})
    accepted(data)
    data["model"]["jump"][1]["when"] = "x < 0.51"
    refused(data, "landing", "the stage is calm")


def test_landing_on_a_surface():
    data = crossing()
    data["model"]["jump"][0]["optional"] = True
    refused(data, "landing", "off the surface")
    data = crossing()
    link_of(data)["slide"] = [-1, -0.9]
    refused(data, "landing", "needs δ")
    link_of(data)["surface"] = 1
    refused(data, "format", "names no row")


def test_landing_holds_the_error_of_the_ball():
    def doubled(delta, reset="2*x"):
        before = leave(stage("a", [0, 1], [[0.1]], delta=0.100001), 0, link(1, [], weights=[1, 1e-6]), moment="last")
        after = finish(stage("a", [1, 2], [[2.2]], phase=1, delta=delta))
        return certificate(
            {"jump": [{"at": "1", "reset": {"x": reset}}]}, [before, after], link(0, [], weights=[1e-9, 1])
        )

    accepted(doubled(0.2001))
    refused(doubled(0.1999), "landing", "needs δ")
    refused(doubled(0.2001, "2*x + (x - 1.1)^2"), "landing", "needs δ")


def test_landing_early_in_a_step_has_the_gradient_of_that_time():
    """x' = −x shrinks the ball by the end of the step, but the runs jump at its start."""
    model = {"horizon": "0.5", "dynamics": {"x": "-x"}, "initial": {"x": ["-0.1", "0.1"]}}
    model |= {"jump": [{"from": "a", "to": "b", "when": "t < 9"}]}
    for delta in (0.099, 0.3):
        before = leave(
            stage("a", [0, 0.5], [[0]], None, delta=0.1001, orders=(8, 2, 8)), 0, link(1, []), moment="entry"
        )
        after = finish(stage("b", [0, 0.5], [[0]], None, delta=delta))
        data = certificate(model, [before, after], link(0, [], weights=[1e-9, 1]))
        link_of(data)["weights"] = [1, 1]
        accepted(data) if delta > 0.1 else refused(data, "landing", "needs δ")


@pytest.mark.parametrize(
    ("axes", "words"), [([0], "an entry for each"), ([0, 0], "an old axis twice"), ([0, 2], "no old axis")]
)
def test_landing_axes(axes, words):
    data = window()
    link_of(data, 0, 1)["axes"] = axes
    refused(data, "format", words)


def test_landing_an_axis_that_is_left_out_counts_by_its_size():
    refused(in_two([[1.1, 0.1]], [None]), "landing", "needs δ")
    refused(
        in_two([[1.1, 0.1, 0]], [0, None], {"conditions": {"center": [0.9], "terms": [[0, 1]], "units": [1]}}),
        "landing",
        "a condition",
    )


def test_landing_keeps_the_ball():
    refused(in_two(keys={"ball": [0]}), "landing", "may leave the ball")
    model = {
        "dynamics": {"x": "1", "y": "0"},
        "initial": {},
        "initial_ball": {"center": {"x": "0", "y": "0"}, "radius": "0.99"},
    }
    only = finish(stage("a", [0, 2], [[0, 1, 0], [0, 0, 1]], [1, 0], ball=[0, 1]), [[0.9, 3.1], [-1.1, 1.1]])
    accepted(data := certificate(model, [only]) | {"frame": [[1, 0], [0, 1]]})
    start = data["starts"][0]
    refused(data | {"starts": [start | {"cell": [[0, side]]} for side in (0, 1)]}, "landing", "may leave the ball")
    start["links"][0]["shrunk"] = {"axis": 0, "onto": [0, 1]}
    refused(data, "landing", "an axis of the ball cannot be shrunk")


def test_landing_a_shrunk_axis():
    accepted(in_two([[1.0, 0.2]], shrunk={"axis": 0, "onto": [0.5, 0.5]}))
    refused(in_two([[1.1, 0.05]], shrunk={"axis": 0, "onto": [0, 2]}), "landing", "may pass ±1")
    refused(in_two([[1.3, 0.2]], shrunk={"axis": 0, "onto": [-1, 0.5]}), "landing", "may pass ±1")
    refused(in_two(shrunk={"axis": 1, "onto": [0, 1]}), "landing", "only an old axis")


def test_landing_a_fresh_axis_is_not_shrunk():
    """Its condition ξ ≥ 0.5 would be tested at ξ = 1 alone, and cut off the runs below x = 1.2."""
    keys = {"conditions": {"center": [-0.5], "terms": [[1]], "units": [1]}}
    data = in_two([[1.1, 0.2]], [None], keys, fresh=[0], frame=[[5]], shrunk={"axis": 0, "onto": [1, 0]})
    exit_of(data, 1)["bounds"] = [[2.199, 2.4]]
    exit_of(data, 1)["proofs"] = [{"sums": [[0, 0, 0, 0, 0, 0.2]]}]
    refused(data, "landing", "only an old axis")


@pytest.mark.parametrize(
    ("table", "frame", "words"),
    [
        ([1.1, 0.125], 8, None),
        ([1.05, 0.125], 8, "may pass ±1"),
        ([1.15, 0.125], 8, "may pass ±1"),
        ([1.1, 0.05], 8, "needs δ"),
    ],
)
def test_landing_a_fresh_axis(table, frame, words):
    data = in_two([table], [None], fresh=[0], frame=[[frame]])
    refused(data, "landing", words) if words else accepted(data)


def test_landing_a_fresh_axis_holds_the_error():
    before = stage("a", [0, 1], [[0.1]], delta=0.1001)
    leave(before, "onward", link(1, [None], fresh=[0], frame=[[16]]), moment="last")
    data = certificate({}, [before, finish(stage("a", [1, 2], [[1.1, 1 / 16]]))], link(0, [], weights=[1e-9, 1]))
    refused(data, "landing", "may pass ±1")


def test_landing_a_fresh_axis_is_new_and_has_a_term():
    refused(in_two(fresh=[0], frame=[[1]]), "format", "a fresh axis must be")
    refused(in_two(fresh=[1], frame=[[1]]), "format", "a fresh axis must be")
    data = in_two([[1.1, 0.1, 0]], [0, None], fresh=[1], frame=[[1]])
    leg = data["stages"][1]["legs"][0]
    leg["grades"] = [1, 2]
    leg["segments"][0]["terms"] = leg["end"]["terms"] = [[0.1]]
    refused(data, "format", "no term of its own")


def test_landing_conditions():
    accepted(in_two(keys={"conditions": {"center": [1.001], "terms": [[1]], "units": [1]}}))
    refused(in_two(keys={"conditions": {"center": [0.999], "terms": [[1]], "units": [1]}}), "landing", "a condition")


def test_landing_a_sum_counts_only_where_its_rows_have_their_signs():
    data = looping()
    data["model"]["jump"][0]["when"] = "t <= 1 or t >= 0.1"
    refused(data, "landing", "may pass ±1")
    data = looping()
    link_of(data, 0, 1)["inside"][0]["sums"] = [[0, -2, 0, 0, 0, 0, 0]]
    refused(data, "landing", "may pass ±1")


@pytest.mark.parametrize("weight", [0, -1])
def test_landing_weights_are_positive(weight):
    refused(in_two(weights=[1, weight]), "landing", "needs δ")


def test_landing_a_start_time_that_is_no_decimal():
    table = [[0.1, 0.1], [1 / 3, 0], [5 / 3, 0]]
    accepted(certificate({"horizon": ["1/3", "2"]}, [finish(stage("a", [0, 1], table, pace="due"))]))
    refused(certificate({"horizon": ["1/3", "2"]}, [finish(first([1 / 3, 2]))]), "landing", "enter at the time")


def test_landing_the_rate_of_the_gradient_covers_the_whole_ball():
    """For x' = x² the Jacobian is 0 at the centre, and 0.2 at the start x = 0.1."""
    model = {"horizon": "0.1", "dynamics": {"x": "x^2"}, "initial": {"x": ["-0.1", "0.1"]}}
    only = finish(stage("a", [0, 0.1], [[0]], None, delta=0.1001))
    only["legs"][0]["segments"][0]["witness"]["enclosure"] = [0.2]
    theorem = verify(certificate(model, [only], link(0, [], weights=[1e-9, 1])))
    assert enclose(theorem.model, Steps(theorem.legs[0].segments, 1)).change[0, 0, 0] >= 0.1 * 0.2


def test_landing_no_axis_is_fresh_twice():
    """Each copy would take up half of the gap, and the axis would reach ±2."""
    refused(in_two([[1.1, 0.051]], [None], fresh=[0, 0], frame=[[0.5 / 0.051]] * 2), "format", "non-unique")
