"""Each rule rejects a certificate that breaks that rule and no other."""

import math
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from samples import CERTIFICATES, by_hand, rejection, segments, stored

from clrt_checker.arithmetic.interval import Interval
from clrt_checker.errors import Rejected
from clrt_checker.format.steps import Slack
from clrt_checker.problem.model import Model
from clrt_checker.report import figures
from clrt_checker.rules.ode import initial, properties, routes, step, tube
from clrt_checker.verify import verify

NO_FAULT = Slack(1.0, 0)
TUBES = ["dubins_eigen", "vanderpol_verdicts", "disc_pieces"]


@pytest.fixture
def only(monkeypatch):
    """Asserts that the rule rejects the certificate, and that it is accepted once the rule's function is gone."""

    def confirm(data, rule, function=None, result=NO_FAULT):
        error, name = rejection(data, rule), function or f"check_{rule}"
        with monkeypatch.context() as patch:
            patch.setattr(
                next(m for m in (initial, routes, step, tube, properties) if hasattr(m, name)), name, lambda *_: result
            )
            assert verify(data).pieces
        return error

    return confirm


@pytest.mark.parametrize("name", CERTIFICATES)
def test_stored_certificates_are_valid_and_complete(name):
    assert verify(stored(name)).summary()["complete"]


def test_initial_box(only):
    data = stored("vanderpol_verdicts")
    data["model"]["initial"]["x"] = ["1.25", "1.5500001"]
    data["verdicts"] = {name: {"verdict": "unknown"} for name in data["verdicts"]}
    only(data, "initial")


def test_initial_ball(only):
    data = stored("dubins_eigen")
    segments(data)[0]["delta"] *= 0.999
    only(data, "initial")


@pytest.mark.parametrize(
    "change", [{"radius": "0.010001"}, {"metric": [["2", "0.6", "0"], ["0.6", "1", "0"], ["0", "0", "1"]]}]
)
def test_initial_frame(change):
    data = stored("dubins_eigen")
    data["model"]["initial_ball"] |= change
    assert "frame" in str(rejection(data, "initial"))


def frame_for(metric, radius, frame):
    ball = {"center": {"x": "0", "y": "0"}, "radius": radius, "metric": metric}
    model = Model({"horizon": "1", "dynamics": {"x": "0", "y": "0"}, "initial_ball": ball})
    return initial.check_frame(model.ball, {"frame": frame})


def test_initial_frame_with_long_but_parallel_axes():
    assert frame_for([["1", "0"], ["0", "1"]], "1", [[1.1, 0], [0, 1.1]])
    with pytest.raises(Rejected, match="frame"):
        frame_for([["1", "0"], ["0", "1"]], "1", [[1.1, 1.1], [0, 0.1]])


@pytest.mark.parametrize("digit", range(1, 10))
def test_initial_frame_of_a_metric_that_rounding_distorts(digit):
    """Along (1, 1) the metric is 2·gap, which binary64 gets wrong in the third digit."""
    gap = Decimal(f"{digit}e-14")
    metric, axis = [["1", str(gap - 1)], [str(gap - 1), "1"]], float(2 * gap) ** -0.5
    assert frame_for(metric, "1", [[1.2 * axis, 1], [1.2 * axis, -1]])
    with pytest.raises(Rejected, match="frame"):
        frame_for(metric, "1", [[0.99999 * axis, 1], [0.99999 * axis, -1]])


def test_initial_needs_a_grade_for_each_axis():
    data = stored("dubins_eigen")
    data["pieces"][0]["grades"] = [1]
    assert "'grades' needs an entry" in str(rejection(data, "format"))


def test_initial_counts_every_term_of_the_centre():
    data = by_hand("0", ("-1", "1"), "1", enclosure=2, terms=[[1, 0.5]], units=[1], delta=0.51)
    segments(data)[0]["witness"]["degree"] = 2
    assert verify(data)
    segments(data)[0]["delta"] = 0.49
    rejection(data, "initial")


@pytest.mark.parametrize("fault", ["late start", "gap", "beyond the horizon", "backwards"])
def test_chain(only, fault):
    data = stored("disc_pieces")
    data["verdicts"]["diagonal"] = {"verdict": "unknown"}
    if fault == "late start":
        data["model"]["horizon"][0] = "-0.1"
    elif fault == "beyond the horizon":
        data["model"]["horizon"][1] = "0.09"
    elif fault == "gap":
        data["model"]["horizon"][1] = "1"
        segments(data)[1] |= {"t0": "0.25", "t1": "0.3"}
    else:
        data = by_hand("0", ("0", "1"), "1", enclosure=2, t1="-1")
    assert only(data, "chain").segment == (fault in ("gap", "beyond the horizon"))


@pytest.mark.parametrize("name", TUBES)
def test_exists(only, name):
    data = stored(name)
    segments(data)[1]["witness"]["enclosure"][0] *= 0.3
    assert rejection(data, "exists").segment == 1


def test_exists_alone(only):
    assert verify(by_hand("x", ("1", "2"), "1", enclosure=1.5))
    only(by_hand("x", ("1", "2"), "1", enclosure=math.e / 2 * 0.999), "exists")


@pytest.mark.parametrize(
    ("equation", "end"), [("x^2", "2"), ("-x/x", "2"), ("-1 + 0*log(x)", "2"), ("0/(t - 1)", "2"), ("log(-x)*0", "0.1")]
)
@pytest.mark.parametrize("enclosure", [1e-6, 1, 1e6])
def test_exists_only_where_the_solution_does(equation, end, enclosure):
    rejection(by_hand(equation, ("1", "1"), end, enclosure=enclosure), "exists")


def test_exists_is_strict():
    steps = SimpleNamespace(enclosure=np.ones(1), confirm=lambda rule, what, needed, stated: needed <= stated)
    assert [bool(step.check_exists(steps, SimpleNamespace(error=np.array([e])))) for e in (0.999, 1)] == [True, False]


def test_exists_needs_a_positive_enclosure():
    """With a negative one, intervals would be inside out, and x' = x² would seem to pass its pole."""
    data = by_hand("x^2", ("1", "1"), "2", enclosure=-10.259843073203756, orders=(2, 1, 1), delta=0.006690074063172429)
    rejection(data, "format")


@pytest.mark.parametrize("name", TUBES)
def test_stretch(only, name):
    data = stored(name)
    segments(data)[1]["Lambda"] *= 0.99999
    assert "needs Λ ≥" in str(only(data, "stretch"))


@pytest.mark.parametrize("name", TUBES)
def test_radius(only, name):
    data = stored(name)
    data["pieces"][0]["end"]["delta"] *= 0.99
    assert only(data, "radius").segment == len(segments(data)) - 1


def test_radius_rounds_up():
    data = by_hand("0", ("-1", "1"), "1", enclosure=2, delta=1.1, Lambda=1.1)
    assert Fraction(1.1 * 1.1) < Fraction(1.1) * Fraction(1.1)
    data["pieces"][0]["end"]["delta"] = 1.1 * 1.1
    rejection(data, "radius")
    data["pieces"][0]["end"]["delta"] *= 1 + 1e-14
    assert verify(data)


@pytest.mark.parametrize("name", TUBES)
def test_tube(only, name):
    data = stored(name)
    segments(data)[1]["Delta"] *= 0.9
    only(data, "tube")


def test_tube_must_be_bounded(only):
    only(by_hand("x", ("1", "2"), "1", enclosure=1.5, tube={"center": [0], "A": [[0]]}), "tube")


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_tube_speed_must_hold_its_end(only, direction):
    data = by_hand("1", ("0", "0.2"), "1", enclosure=1, Delta=1.2, Lambda=1.001)
    data["pieces"][0]["end"] |= {"center": [1.1], "delta": 0.11}
    segment = segments(data)[0]
    segment["witness"] |= {"kind": "speed", "direction": direction, "inner": 0.15, "tree": [0]}
    segment["tube"]["center"] = [0.1 if direction == "forward" else 1.1]
    assert verify(data)
    segment["witness"]["inner"] = 0.09
    only(data, "tube")
    segment["witness"] |= {"inner": 0.15, "direction": "backward" if direction == "forward" else "forward"}
    only(data, "tube")


def test_tube_speed_counts_a_motion_below_rounding():
    data = by_hand("1e-20", ("0", "0"), "1", enclosure=1, Delta=1 + 1e-14)
    segments(data)[0]["witness"] |= {"kind": "speed", "direction": "forward", "inner": 1, "tree": [0]}
    assert verify(data)
    segments(data)[0]["Delta"] = 1
    rejection(data, "tube")


def test_tube_speed_needs_a_field_on_the_whole_ball():
    data = by_hand("0.01*log(x)^0", ("1", "1"), "1", enclosure=0.1, Delta=0.5, tube={"center": [1], "A": [[1]]})
    segments(data)[0]["witness"] |= {"kind": "speed", "direction": "forward", "inner": 0.1, "tree": [0]}
    assert verify(data)
    segments(data)[0]["Delta"] = 2
    rejection(data, "tube")


def test_tube_speed_needs_a_point_and_a_whole_tree():
    data = stored("dubins_eigen")
    for tree in ([1, 0], [0, 0], [2, 0], [13, 0, 0]):
        segments(data)[0]["witness"]["tree"] = tree
        rejection(data, "format")
    data = stored("vanderpol_verdicts")
    segments(data)[0]["witness"] |= {"kind": "speed", "direction": "forward", "inner": 1, "tree": [0]}
    assert "point" in str(rejection(data, "format"))


@pytest.mark.parametrize("side", [0, 1])
def test_bounds(only, side):
    data = stored("vanderpol_verdicts")
    segments(data)[2]["bounds"][1][side] += 0.001 * (1 - 2 * side)
    assert only(data, "bounds").segment == 2


def test_bounds_count_the_growth_of_the_drift():
    """The Jacobian is only known to lie in [−1, 1], and x(0.5) is 0.1486."""
    assert verify(by_hand("sin(x) + t", ("0", "0"), "0.5", enclosure=4, orders=(1, 1, 1), bounds=[[-1, 0.16]]))
    rejection(by_hand("sin(x) + t", ("0", "0"), "0.5", enclosure=4, orders=(1, 1, 1), bounds=[[-1, 0.148]]), "bounds")


@pytest.mark.parametrize("name", TUBES)
@pytest.mark.parametrize("side", [0, 1])
def test_bounds_at_the_end(only, name, side):
    data = stored(name)
    bounds = data["pieces"][0]["end"]["bounds"]
    bounds[1][side] += 1e-6 * (1 - 2 * side)
    only(data, "bounds", "check_final_bounds")


@pytest.mark.parametrize("fault", ["missing", "repeated", "whole", "other axis", "outside", "no outside"])
def test_cover(only, fault):
    data = stored("disc_pieces")
    pieces = data["pieces"]
    if fault == "missing":
        del pieces[1]
    elif fault == "repeated":  # as a second leg, its times would not follow on either
        pieces.append(pieces[0])
        assert "repeated" in str(rejection(data, "cover"))
        return
    elif fault == "whole":
        data["pieces"], data["outside"] = pieces[:1], []
    elif fault == "other axis":  # a lower half in x and an upper half in y
        data["pieces"], data["outside"] = [pieces[0] | {"cell": cell} for cell in ([[0, 0]], [[1, 1]])], []
    elif fault == "outside":
        data["outside"].append(pieces.pop()["cell"])
    else:
        data["outside"] = []
    rejection(data, "cover") if fault == "other axis" else only(data, "cover")


def claim(data, name):
    return next(entry for entry in data["model"]["property"] if entry["name"] == name)


@pytest.mark.parametrize(
    ("name", "change"),
    [("energy", {"always": "x^2 + y^2 < 8.16"}), ("corner", {"always": "x < 1.95 and y < 1.5"})]
    + [("corner", {"during": ["0", "0.35"]}), ("corner", {"always": "x < 1.95 or y < 1.5 or 1/(y - 1) > 9"})],
)
def test_property_that_is_false_or_not_covered(only, name, change):
    data = stored("vanderpol_verdicts")
    claim(data, name).update(change)
    only(data, "property")


def test_property_needs_its_witness(only):
    data = stored("vanderpol_verdicts")
    del segments(data)[3]["witness"]["properties"]["energy"]
    assert only(data, "property").segment == 3


@pytest.mark.parametrize("window", [["0", "1"], ["0.3", "0.6"], ["0.5", "0.5"]])
def test_property_holds_between_the_nodes(window):
    data = by_hand("1", ("0", "0"), "1", enclosure=0.1)
    segments(data)[0]["witness"]["properties"], data["verdicts"] = {"p": [0]}, {"p": {"verdict": "proved"}}
    data["model"]["property"] = [{"name": "p", "always": "(x - 0.5)^2 > 0.001", "during": ["0.8", "1"]}]
    assert verify(data).summary()["margins"]["p"] <= 0.089
    data["model"]["property"][0]["during"] = window
    rejection(data, "property")


def test_property_beyond_the_end_of_the_tube():
    data = stored("disc_pieces")
    data["model"]["horizon"][1] = "0.2"
    assert "ends before" in str(rejection(data, "property"))
    data["verdicts"]["diagonal"] = {"verdict": "unknown"}
    assert verify(data).summary()["complete"] is False


@pytest.mark.parametrize("fault", ["no verdict", "no property", "same name"])
def test_property_and_verdicts_match(fault):
    data = stored("vanderpol_verdicts")
    if fault == "no verdict":
        del data["verdicts"]["energy"]
    elif fault == "no property":
        del data["model"]["property"][0]
    else:
        data["model"]["property"].append(data["model"]["property"][0])
    rejection(data, "property")


def violated(start_set, always, time="1", start="0", **window):
    data = by_hand("1", ("-1", "1"), "1", enclosure=9, delta=3)
    data["model"] = {
        "horizon": "1",
        "dynamics": {"x": "1"},
        **start_set,
        "property": [{"name": "p", "always": always, **window}],
    }
    data["frame"] = [[1.001]]
    trajectory = by_hand("1", (start, start), "1", enclosure=0.1)["pieces"][0]
    data["verdicts"] = {"p": {"verdict": "violated", "start": {"x": start}, "time": time, "trajectory": trajectory}}
    return data


BOX, BALL = {"initial": {"x": ["-1", "1"]}}, {"initial_ball": {"center": {"x": "0"}, "radius": "2", "metric": [["4"]]}}


@pytest.mark.parametrize("start_set", [BOX, BALL])
def test_counterexample_starts_in_the_initial_set(start_set):
    assert verify(violated(start_set, "x < -5", start="1")).summary()["properties"] == {"p": "violated"}
    for start in ("1.00000000000000000001", "-1.1"):
        assert "outside the initial set" in str(rejection(violated(start_set, "x < -5", start=start), "counterexample"))


@pytest.mark.parametrize(
    "data",
    [violated(BOX, "x < 1"), violated(BOX, "x < 0.5", time="0.4"), violated(BOX, "x < 0.5 or x > 0.9")]
    + [violated(BOX, "x < 0.5", during=["0", "0.9"]), violated(BOX, "log(-x) > 0"), violated(BOX, "x < -1", time="2")],
)
def test_counterexample_must_break_the_property(only, data):
    only(data, "counterexample")


def test_counterexample_needs_its_whole_enclosure_to_break_the_property(only):
    """The solution is at 1, in an enclosure around 1.3."""
    data = violated(BOX, "x < 1.2")
    data["verdicts"]["p"]["trajectory"]["segments"][0] |= {"center": [0.3], "delta": 0.31}
    data["verdicts"]["p"]["trajectory"]["segments"][0]["witness"]["enclosure"] = [1]
    only(data, "counterexample")


def test_counterexample_is_a_real_trajectory():
    data = violated(BOX, "x < 0.5")
    data["verdicts"]["p"]["start"]["x"] = "-1"
    assert "counterexample to 'p'" in str(rejection(data, "initial"))
    data["verdicts"]["p"]["start"] = {"x": "0", "y": "0"}
    rejection(data, "counterexample")
    data = violated(BOX, "x < -5")
    data["verdicts"]["p"]["trajectory"]["segments"][0]["t1"] = "0.5"
    rejection(data, "counterexample")


def test_lyapunov_bound():
    data = by_hand("-x", ("1", "2"), "0.5", enclosure=1, orders=(10, 2, 10), Lambda=0.6066)
    assert -1 < verify(data).summary()["lyapunov_bound"] < -0.999


@pytest.mark.parametrize("exponent", range(20, 30))
def test_lyapunov_bound_rounds_up(exponent, monkeypatch):
    data = by_hand("0", ("0", "0"), "1", enclosure=1, delta=1e-30, Lambda=10.0**exponent)
    identity = SimpleNamespace(metric=Interval(np.eye(1)), inverse=Interval(np.eye(1)))
    monkeypatch.setattr(figures, "read_terminal", lambda *_: identity)
    segment = SimpleNamespace(record=segments(data)[0])
    point = SimpleNamespace(size=1)
    first, last = (SimpleNamespace(time=Fraction(time), shape=point, is_boxed=False) for time in (0, 1000))
    leg = SimpleNamespace(segments=[segment] * 1000, first=first, last=last)
    found = figures.exponent_bound(Model(data["model"]), routes.Piece((), [leg]))
    assert Decimal(found) >= Decimal(10.0**exponent).ln()
