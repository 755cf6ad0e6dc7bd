"""Tubes with inputs and kinks: against closed forms and stored samples, and all that users do with them."""

import json
from functools import cache
from math import cos, e, pi, sin, sqrt

import numpy as np
import pytest
from oracle import assert_claims_hold
from samples import ROOT

import clrt_cert
from clrt_cert import InputError, certify, make_model
from clrt_cert.results.views.scene import Scene

REFERENCE = json.loads((ROOT / "benchmarks/reference.json").read_text())
SPRING = {"dynamics": {"x": "y", "y": "-x + w"}, "initial": {"x": 0, "y": 0}, "inputs": {"w": [-1, 1]}}


@pytest.fixture(autouse=True)
def no_mending(monkeypatch):
    """The checker must accept the first certificate."""
    monkeypatch.setattr(
        "clrt_cert.reach.mending.Repair.mended", lambda *_: pytest.fail("the checker rejected a segment")
    )


def assert_tight(found, true, ratio):
    """Each interval that was found holds the true one, and is wider by at most that ratio."""
    found = np.array(found, float)
    true = np.array(true, float)
    assert ((found - true) * [-1, 1] >= -1e-9).all(), found
    assert (np.diff(found) <= ratio * np.diff(true) + 1e-9).all(), found


def final(tube):
    return list(tube.summary["final_bounds"].values())


@cache
def pushed():
    """Return the tube of a spring that an input pushes for half a period. It reaches a disc of radius 2."""
    properties = {"near": "abs(x) < 2.05", "nearer": "abs(x) < 1.99", "with the force": "x + w < 2.9"}
    properties |= {"corner": "x < 1.45 or y < 1.45", "nearer corner": "x < 1.35 or y < 1.35"}
    return certify(make_model(**SPRING, horizon=3.1416, properties=properties))


@pytest.mark.parametrize(
    "name",
    [
        "inputs/dc_dc",
        "inputs/resonance",
        "inputs/pi_controller",
        "inputs/jet_engine",
        "kinks/drag",
        "kinks/ramp",
        "kinks/docking",
    ],
)
def test_benchmarks_meet_their_targets(name):
    suite, model = name.split("/")
    tube = certify(name)
    known = REFERENCE[suite][model]
    assert tube.exit_status == 0
    assert_tight(final(tube), list(known["sampled"].values()), known["target"])


@pytest.mark.parametrize(
    ("equation", "bounds", "true"),
    [
        ("u - x", [0, 1], [0, 1 - 1 / e]),
        ("u^2", [-1, 1], [0, 1]),
        ("u*(1 - u)", [0, 1], [0, 0.25]),
        ("cos(u)", [-1, 1], [cos(1), 1]),
        ("1/u", [0.1, 4], [0.25, 10]),
        ("u*(t - 0.5)", [-1, 1], [-0.25, 0.25]),
        ("u", ["1/3", "sqrt(2)"], [1 / 3, sqrt(2)]),
    ],
)
def test_closed_forms(equation, bounds, true):
    assert_tight(final(certify(make_model({"x": equation}, {"x": 0}, 1, inputs={"u": bounds}))), [true], 1.1)


def test_an_input_that_occurs_twice_is_one_signal():
    tube = certify(make_model({"x": "u", "y": "2*u - u"}, {"x": 0, "y": 0}, 1, inputs={"u": [-1, 1]}))
    assert_tight(tube.hull(1), [[-1, 1]] * 2, 1.001)
    assert abs(tube.hull(1, "x - y")).max() < 1e-3


def test_an_error_that_two_equations_share_keeps_their_sum():
    model = make_model(
        {"x": "u - x*y", "y": "x*y - y", "z": "y - u"}, {"x": 1, "y": 1, "z": 0}, 1, inputs={"u": [0.5, 1.5]}
    )
    tube = certify(model)
    assert any("shared" in segment["witness"] for segment in tube.data["pieces"][0]["segments"])
    assert np.ptp(tube.hull(1, "x + y + z")) < 0.03 * np.ptp(tube.hull(1, "x"))
    assert_claims_hold(tube.data, starts=2)


def test_one_ellipsoid_takes_inputs_and_kinks():
    tube = certify(make_model(**SPRING, horizon=3.1416), method="clrt")
    assert_tight(final(tube), [[-2, 2]] * 2, 1.25)
    assert "generators" not in tube.data["pieces"][0]
    tube = certify(make_model({"x": "1 - abs(x)"}, {"x": [-0.01, 0.01]}, 1), method="clrt", max_pieces=1)
    assert_tight(final(tube), [[1 - 1 / (0.99 * e), 1 - 0.99 / e]], 1.05)


def test_the_hull_is_sharp_within_a_step_too():
    times = np.array([0.07, 0.5, 1.234, 3])
    for time, (x, _) in zip(times, pushed().hull(times), strict=True):
        assert_tight(x, np.array([-1, 1]) * (1 - cos(time)), 1.5 if time < 0.1 else 1.03)
    assert_tight(pushed().hull(3, ["abs(x)", "w"]), [[0, 1 - cos(3)], [-1, 1]], 1.02)


def test_verdicts_with_the_worst_signal():
    tube = pushed()
    assert [name for name, verdict in tube.verdicts.items() if verdict == "proved"] == ["near", "corner"]
    assert set(tube.counterexamples) == {"nearer", "with the force", "nearer corner"}
    assert {value for _, value in tube.counterexamples["nearer"]["signal"]["w"]} <= {"1", "-1"}
    assert "any measurable signal with values in [-1, 1]" in str(tube) and "from t = 0" in str(tube)
    assert tube.summary["inputs"] == {"w": [-1, 1]} and "mixing" in tube.summary["modules"]
    assert_claims_hold(tube.data, starts=1)


def test_the_worst_signal_need_not_be_at_a_bound():
    model = make_model(
        {"x": "u*(1 - u) + 0*v"},
        {"x": [0, 0.1]},
        1,
        inputs={"u": [0, 1], "v": ["pi", 4]},
        properties={"p": "x < 0.349"},
    )
    found = certify(model).counterexamples["p"]
    assert found["start"] == {"x": "0.1"} and found["signal"]["u"] == [["0", "0.5"]]


def test_validate_and_plots_go_to_the_edge():
    found = clrt_cert.validate(pushed(), 8)
    assert found.inside and found.trajectories == 8 and found.closest_to_bounds > 0.98
    scene = Scene(pushed(), trajectories=4)
    assert abs(scene.traces[:2, :, -1]).max(1) == pytest.approx([2, 2], rel=1e-3)
    assert abs(scene.counterexamples["nearer"][0, 0, -1]) > 1.99
    corners = np.concatenate(scene.region(0, 1, *[pushed().time[1]] * 2))
    assert np.linalg.norm(corners, axis=1) == pytest.approx(2, rel=0.02)


def test_the_report_shows_kinks_and_signals():
    report = clrt_cert.load(ROOT / "certs/windy_spring.cert.json").report("windy_spring.cert.json")
    assert "<mo>|</mo>" in report and "wind = -0.2 from t = 0" in report


def test_resume_keeps_generators_and_signals():
    longer = clrt_cert.resume(certify(make_model(**SPRING, horizon=3, properties={"p": "x < 1"})), horizon=6.2832)
    assert longer.verdicts == {"p": "violated"}
    assert_tight(final(longer), [[-4, 4]] * 2, 1.015)


def test_resume_across_a_kink():
    model = clrt_cert.load_model("kinks/drag")
    early = certify(make_model(model.dynamics, {"v": [-0.5, 0.5]}, 0.2))
    assert_tight(final(clrt_cert.resume(early, horizon=2)), list(REFERENCE["kinks"]["drag"]["sampled"].values()), 1.1)


def test_one_solution_crosses_a_kink_almost_exactly():
    """It goes down as cos(t), and is four times as stiff below 0."""
    tube = certify(make_model({"x": "v", "v": "-x - 3*min(x, 0)"}, {"x": 1, "v": 0}, 2.5))
    true = -sin(2 * (2.5 - pi / 2)) / 2
    low, high = final(tube)[0]
    assert low <= true <= high and high - low < 1e-6


@pytest.mark.parametrize(
    ("equation", "start"), [("1/max(0, x)", [1, 1.1]), ("-sqrt(max(x, 1))", [0.5, 1.5]), ("-abs(x)", 0)]
)
def test_the_other_side_of_a_kink_need_not_be_usable(equation, start):
    tube = certify(make_model({"x": equation}, {"x": start}, 0.5), max_pieces=4)
    assert tube.complete
    assert_claims_hold(tube.data, starts=2)


def test_a_kink_in_an_initial_value():
    tube = certify(make_model({"x": "-x"}, {"x": "abs(p)"}, 1, parameters={"p": [-1, 2]}))
    assert_tight(final(tube), [[0, 2 / e]], 1.7)


@pytest.mark.parametrize("method", ["polynomial", "clrt"])
def test_properties_with_kinks_and_roots(method):
    properties = {
        "speed": "sqrt(x^2 + y^2) < 1.6",
        "sum": "abs(x) + abs(y) < 3",
        "drag": "x*abs(x) < 3",
        "away": "sqrt(x^2 + y^2) > 0.1",
    }
    model = make_model({"x": "-x", "y": "-y"}, {"x": [-1, 1], "y": [-0.2, 0.3]}, 1, properties=properties)
    tube = certify(model, method=method)
    assert list(tube.verdicts.values()) == ["proved"] * 3 + ["violated"] and tube.data["version"] == 2
    assert_claims_hold(tube.data, starts=2)


def test_a_root_needs_format_2_only_at_0():
    def version(start, always):
        return certify(make_model({"x": "-x"}, {"x": start}, 1, properties={"p": always})).data["version"]

    assert version([1, 1.1], "sqrt(x^2) < 2") == 1
    assert version([1, 1.1], "sqrt(x^2) > 2") == 1
    assert version(0, "sqrt(x^2) > 2") == 2


def test_no_solver_is_asked_about_a_forced_field():
    with pytest.raises(InputError, match="no bloating queries"):
        certify("kinks/drag", solver="z3")
