"""The rules where constants are expressions, starts are formulas and times are no decimals."""

from fractions import Fraction

import numpy as np
import pytest
from samples import by_hand, rejection, segments, stored

import clrt_cert
from clrt_checker.arithmetic.interval import Interval
from clrt_checker.errors import Rejected
from clrt_checker.problem import starts
from clrt_checker.problem.model import Model, Span
from clrt_checker.problem.scope import Real, Scope
from clrt_checker.rules.formulas.starts import travel_before_start
from clrt_checker.rules.ode import initial, properties
from clrt_checker.verify import verify

BELOW_PI, ABOVE_PI = "3.14159265358979323846", "3.14159265358979323847"  # both within the enclosure of pi
OPEN = {"verdict": "unknown"}


def still(**changes):
    """x' = 0 from [1, 2] for a second, with other parts of the model."""
    data = by_hand("0", ("1", "2"), "1", enclosure=9)
    return data | {"version": 2, "model": data["model"] | changes}


def model_of(**parts):
    return Model({"horizon": "1", "dynamics": {"x": "0"}, "initial": {"x": "0"}} | parts)


@pytest.mark.parametrize(
    "change",
    [
        {"horizon": "2/2"},
        {"parameters": {"k": "1/3"}},
        {"definitions": {}},
        {"dynamics": {"x": "0*asin(0.5)"}},
        {"initial": {"x": ["1", "1 + 1"]}},
        {"property": [{"name": "p", "always": "acos(0) > 0"}]},
        {"property": [{"name": "p", "always": "x > 0", "during": ["0", "1/2"]}]},
    ],
    ids=str,
)
def test_version_1_has_nothing_of_format_2(change):
    data = still(**change) | {"verdicts": {"p": OPEN} if "property" in change else {}}
    assert verify(data).complete
    assert "format 2" in rejection(data | {"version": 1}, "format").message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"definitions": {"a": "b", "b": "a"}}, "each other"),
        ({"parameters": {"a": "a"}}, "each other"),
        ({"initial": {"x": ["x", "2"]}}, "each other"),
        ({"definitions": {"unused": "1 +"}}, "unexpected"),
        ({"definitions": {"x": "1"}}, "twice"),
        ({"parameters": {"a": "x"}}, "'x'"),
        ({"parameters": {"a": "2*pi"}, "definitions": {"pi": "x"}}, "uses pi"),
        ({"initial": {"x": ["t", "2"]}}, "'t'"),
        ({"initial": {"x": ["2/1", "1"]}}, "reversed"),
        ({"horizon": "1 + 0*x"}, "not constant"),
        ({"horizon": "log(0)"}, "undefined"),
        ({"horizon": "1 + (pi - pi)*1e300*1e30"}, "too large"),
        ({"horizon": "exp(700)"}, "too large"),
        ({"horizon": "9e300*2"}, "too large"),
        ({"horizon": 1}, "string"),
        ({"horizon": ["pi", ABOVE_PI]}, "reversed"),
        ({"horizon": [BELOW_PI, "pi"]}, "reversed"),
        ({"horizon": "pi", "property": [{"name": "p", "always": "x > 0", "during": ["0", ABOVE_PI]}]}, "outside"),
        (
            {"horizon": ["pi", "4"], "property": [{"name": "p", "always": "x > 0", "during": [BELOW_PI, "4"]}]},
            "outside",
        ),
        ({"initial": {}, "initial_ball": {"center": {"x": "0"}, "radius": "-1/3"}}, "negative"),
        ({"initial": {}, "initial_ball": {"center": {"x": "0"}, "radius": "1e-30 + sin(pi)"}}, "negative"),
    ],
    ids=lambda value: str(value)[:60],
)
def test_malformed(change, message):
    assert message in rejection(still(**change), "format").message


def test_a_function_is_not_the_name_that_is_spelt_like_it():
    assert verify(still(parameters={"k": "asin(0.5)"}, definitions={"asin": "k"})).complete


def test_a_constant_is_enclosed():
    pi = Scope(["x"], {}).real("pi")
    assert pi.low < Fraction(BELOW_PI) and Fraction(ABOVE_PI) < pi.high < pi.low + Fraction(1, 10**13)
    wide = starts.enclosed([Real(Fraction(1), Fraction(2))])
    assert wide.low <= 1 and wide.high >= 2


@pytest.mark.parametrize("ends", [["1", "2 + 1e-9*pi"], ["1 - 1e-9*pi", "2"], ["sqrt(4)", "sqrt(0.999)"]])
def test_initial_holds_both_ends_of_a_formula(ends):
    assert verify(still(initial={"x": ["sqrt(1.1)", "sqrt(3.9)"]})).complete
    rejection(still(initial={"x": ends}), "initial")


def test_initial_holds_the_bend_of_a_formula():
    data = stored("ring_sector")
    data["verdicts"]["slow to fall"] = OPEN
    data["model"]["initial"]["y"] += " + 0.001*((angle - pi/32)/(pi/32))^6"  # beyond the centre's degree
    rejection(data, "initial")
    data["model"]["initial"]["y"] = "r*sin(angle) + 0*sqrt(angle)"
    rejection(data, "initial")


def test_initial_frame_counts_the_doubt_off_the_diagonal():
    vague = "1e14*sin(pi)"
    ball = {"center": {"x": "0", "y": "0"}, "radius": "1", "metric": [["1", vague], [vague, "1"]]}
    model = model_of(dynamics={"x": "0", "y": "0"}, initial={}, initial_ball=ball)
    with pytest.raises(Rejected, match="frame"):
        initial.check_frame(model.ball, {"frame": [[1.03, 0], [0, 1.03]]})


def test_formulas_are_held_to_the_limit_on_memory(monkeypatch):
    monkeypatch.setattr("clrt_checker.rules.formulas.starts.MAX_COEFFICIENTS", 100)
    assert "the start needs" in rejection(stored("ring_sector"), "format").message


def test_initial_ball_with_every_value_of_its_constants():
    vague = "1e12*sin(pi)"  # 0, but its enclosure is 1e-3 wide

    def with_ball(**ball):
        return still(initial={}, initial_ball={"center": {"x": "1.5"}, "radius": "0.49"} | ball) | {
            "frame": [[0.49001]]
        }

    assert verify(with_ball()).complete
    rejection(with_ball(radius=f"0.49 + {vague}"), "initial")
    rejection(with_ball(metric=[[f"1 + {vague}"]]), "initial")
    rejection(with_ball(center={"x": f"1.5 + 100*{vague}"}), "initial")


def moving(start, t0, delta):
    """x' = 1 from x = 0, in a first set of that radius around 0."""
    data = by_hand("1", ("0", "0"), "4", enclosure=9)
    segments(data)[0] |= {"t0": t0, "delta": delta}
    return data | {"version": 2, "model": data["model"] | {"horizon": [start, "4"]}}


def test_initial_pays_for_the_time_before_the_start():
    assert verify(moving("1/3", "0.3333333333", 3.34e-11)).complete
    rejection(moving("1/3", "0.3333333333", 3.33e-11), "initial")
    rejection(moving("1 + 1e12*sin(pi)", "0.9", 0.10001), "initial")


def test_no_lyapunov_exponent_from_times_before_the_start():
    """The flow contracts before t = 0, so the segment's Λ says nothing of the exponent 0.34 after the start."""
    data = by_hand("t*x", ("0", "0"), "0.34", enclosure=1, orders=(12, 4, 12), t0="-0.3", Lambda=1.02, delta=1e-6)
    data |= {"version": 2, "model": data["model"] | {"horizon": ["1/3 + 1e12*sin(pi)/4", "0.34"]}}
    assert verify(data).lyapunov_bound is None
    earliest = Model(data["model"]).horizon.low
    segments(data)[0] |= {"t0": f"{float(earliest):.60f}"}
    assert verify(data).lyapunov_bound is None


def test_initial_pays_for_every_time_that_the_start_may_be():
    model = model_of(horizon=[start := "1 + 1e14*sin(pi)", "4"], dynamics={"x": "t"})
    low, high = model.horizon.first.low, model.horizon.first.high
    assert travel_before_start(model, Interval(np.zeros(1)), low)[0] > (high**2 - low**2) / 2
    rejection(moving(start, f"{float(low):.60f}", 1e-3), "initial")


def test_initial_travel_is_bounded_on_the_way_too():
    def travel(equation, t0):
        model = model_of(horizon=["1/3", "1"], dynamics={"x": equation})
        return travel_before_start(model, Interval(np.ones(1)), Fraction(t0))[0]

    assert np.exp(1 / 3) - 1 < travel("-x", "0") < 1  # backward, it speeds up
    assert travel("1/3 - t", "0") > 1 / 18
    assert np.isnan(travel("-x^2", "-1"))  # backward, it escapes


@pytest.mark.parametrize(
    ("start", "t0"),
    [("1/3", "0.3334"), ("pi", BELOW_PI), ("1/2", "0.4999999999999"), ("1/3", "0.33333"), ("1/3", "-3e308")],
)
def test_chain_starts_just_before_the_start_or_at_a_decimal_one(start, t0):
    rejection(moving(start, t0, 1), "chain")


@pytest.mark.parametrize(
    ("start", "t1"), [("1/3", "0.33333333332"), ("pi - 3 + 0.1917406797435401", "0.3333333333333333")]
)
def test_chain_reaches_the_start(start, t1):
    data = moving(start, "0.3333333333", 3)
    segments(data)[0]["t1"] = t1
    assert "before the start" in rejection(data, "chain").message


def test_a_tube_within_the_enclosure_of_the_end_is_incomplete():
    def until(t1, **parts):
        data = still(horizon="pi", **parts)
        segments(data)[0]["t1"] = t1
        return data

    assert verify(until("3.1415926536")).complete and not verify(until(BELOW_PI)).complete
    rejection(until("3.1416"), "chain")
    data = until(BELOW_PI, property=[{"name": "p", "always": "x > 0"}]) | {"verdicts": {"p": {"verdict": "proved"}}}
    segments(data)[0]["witness"]["properties"] = {"p": [0]}
    assert "ends before" in rejection(data, "property").message


@pytest.mark.parametrize("always", ["t < 0.6", "t > 0.4"])
def test_property_covers_the_enclosure_of_its_window(always):
    def claimed(window):
        data = still(property=[{"name": "p", "always": always, "during": window}])
        segments(data)[0]["witness"]["properties"] = {"p": [0]}
        return data | {"verdicts": {"p": {"verdict": "proved"}}}

    assert verify(claimed(["0.5 + sin(pi)"] * 2)).margins["p"] > 0.09
    rejection(claimed(["0.5 + 1e14*sin(pi)"] * 2), "property")


def test_property_window_is_rounded_outward_within_a_step():
    window = Span(Fraction(1, 3), Fraction(2, 3))
    low, high = properties.portion(Span(Fraction(0), Fraction(1)), window)
    assert 0 < window.low - low < 1e-20 and 0 < high - window.high < 1e-20


def refuted(always, during, time):
    """A claimed violation by x = 1.5, which stands still."""
    data = still(property=[{"name": "p", "always": always, "during": during}])
    trajectory = by_hand("0", ("1.5", "1.5"), "1", enclosure=9)["pieces"][0]
    verdict = {"verdict": "violated", "start": {"x": "1.5"}, "time": time, "trajectory": trajectory}
    return data | {"verdicts": {"p": verdict}}


@pytest.mark.parametrize(
    ("always", "during", "time"),
    [
        ("t > 0.33333333332", ["1/3", "2/3"], "0.3333333333"),
        ("t < 0.66666666668", ["1/3", "2/3"], "0.6666666667"),
        ("t > 0.51", ["0.5 + 1e14*sin(pi)", "1"], "0.5"),
        ("t < 0.49", ["0", "0.5 + 1e14*sin(pi)"], "0.5"),
    ],
)
def test_counterexample_reaches_surely_into_the_window(always, during, time):
    assert verify(refuted("x > 2", during, time)).summary()["properties"] == {"p": "violated"}
    assert "not shown" in rejection(refuted(always, during, time), "counterexample").message


def test_counterexample_has_all_that_span_in_its_last_segment():
    assert "outside the window" in rejection(refuted("x > 2", ["2/3", "1"], "0.6666"), "counterexample").message
    data = refuted("x > 2", ["2/3", "1"], "0.6666666666")
    data["verdicts"]["p"]["trajectory"]["segments"][0]["t1"] = "0.66666666661"
    assert "last segment" in rejection(data, "counterexample").message


STARTS = {
    "dynamics": {"x": "0", "y": "0", "z": "0"},
    "parameters": {"u": ["0", "pi"]},
    "initial": {"x": ["u", "sqrt(u + 9)"], "y": "x + u", "z": "1/3"},
}


def test_counterexample_start_is_completed_by_the_model():
    assert starts.check_start(model_of(**STARTS), {"x": "2", "u": "0"}).origin.mid == pytest.approx([2, 2, 1 / 3, 0])


@pytest.mark.parametrize(
    "start",
    [
        {"x": "2"},
        {"x": "2", "u": "1", "y": "0"},
        {"x": "2", "u": "1", "z": "0.3333333333333333333"},
        {"x": "0.99999999999999999999", "u": "1"},
        {"x": "3.00000000000000000001", "u": "0"},
        {"x": "2", "u": "-1e-40"},
        {"x": "3.2", "u": ABOVE_PI},
        {"x": "2", "u": "-10"},
    ],
    ids=str,
)
def test_counterexample_start_is_surely_within_its_formulas(start):
    with pytest.raises(Rejected) as caught:
        starts.check_start(model_of(**STARTS), start)
    assert caught.value.rule == "counterexample"


@pytest.mark.parametrize(
    ("ends", "x", "message"),
    [
        (["log(u)", "1"], "0", "undefined"),
        (["0", "1 + (pi - pi)*1e300*1e30"], "0", "undefined"),
        (["pi", "4"], "3.1415926535897932", "outside"),  # between π and the float nearest to it
        (["-4", "-pi"], "-3.1415926535897932", "outside"),
    ],
)
def test_counterexample_start_needs_ends_that_are_known(ends, x, message):
    with pytest.raises(Rejected, match=message):
        starts.check_start(model_of(parameters={"u": ["0", "1"]}, initial={"x": ends}), {"x": x, "u": "0"})


@pytest.mark.parametrize("y", ["1", "-1"])
def test_counterexample_start_is_in_the_ball_for_every_metric(y):
    vague = "1e14*sin(pi)"
    ball = {"center": {"x": "0", "y": "0"}, "radius": "1.43", "metric": [["1", vague], [vague, "1"]]}
    with pytest.raises(Rejected, match="outside"):
        starts.check_start(model_of(dynamics={"x": "0", "y": "0"}, initial={}, initial_ball=ball), {"x": "1", "y": y})


@pytest.mark.parametrize(
    ("ball", "x"),
    [
        ({"center": {"x": "0"}, "radius": "pi"}, ABOVE_PI),
        ({"center": {"x": "pi - 1"}, "radius": "1"}, ABOVE_PI),
        ({"center": {"x": "pi + 1"}, "radius": "1"}, BELOW_PI),
        ({"center": {"x": "0"}, "radius": "1", "metric": [["pi^-2"]]}, ABOVE_PI),
    ],
)
def test_counterexample_start_is_surely_in_the_ball(ball, x):
    model = model_of(initial={}, initial_ball=ball)
    assert starts.check_start(model, {"x": "3.14" if x == ABOVE_PI else "3.15"})
    with pytest.raises(Rejected, match="outside"):
        starts.check_start(model, {"x": x})


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("sqrt(2)", "sqrt(3)", "parameters"),
        ("asin(x/3)", "acos(x/3)", "definitions"),
        ("r*sin(angle)", "r*tan(angle)", "initial set"),
        ("pi/16", "pi/15", "initial set"),
        ("1/omega", "1/omega + 1e-30", "properties"),
        ('["1/3"', '["0.3333333333333333333333"', "horizon"),
    ],
)
def test_model_compares_all_that_is_new(old, new, part):
    data = stored("ring_sector")
    text = clrt_cert.check(data).model.to_toml()
    assert old in text and clrt_cert.check(data, clrt_cert.parse_model(text.replace("10/9", "20/18"))).complete
    assert part in rejection(data, "model", Model(clrt_cert.parse_model(text.replace(old, new)).to_dict())).message
