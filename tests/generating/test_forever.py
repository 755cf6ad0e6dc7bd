"""Horizons with no end: each way of settling against what is known of it, and what is said when nothing returns."""

from math import exp, inf, pi, sqrt

import numpy as np
import pytest
from run_oracle import assert_runs_obey
from samples import some_slow

import clrt_cert
from clrt_cert import certify, make_model
from clrt_cert.reach.mending import Repair

BUNDLED = [name for name in clrt_cert.bundled_models() if name.startswith("forever/")]
QUICK = ["forever/thermostat", "forever/vanderpol"]


@pytest.fixture(autouse=True)
def no_mending(monkeypatch):
    monkeypatch.setattr(Repair, "mended", lambda repair, found: pytest.fail(str(repair.inspector.verdict(found))))


def for_ever(dynamics, initial, always=None, **parts):
    return certify(
        make_model(dynamics, initial, inf, **{"properties": {"p": always} if always else {}} | parts), timeout=90
    )


def assert_settles(tube, name, low, high, room):
    """The set that is never left holds that interval, and little more."""
    assert tube.forever and tube.exit_status == 0, tube.notes
    for found in (tube.summary["final_bounds"][name], tube.hull(inf, name)):
        assert low - room <= found[0] <= low + 1e-9 and high - 1e-9 <= found[1] <= high + room, found


@pytest.mark.parametrize("name", some_slow(BUNDLED, set(BUNDLED) - set(QUICK)))
def test_the_bundled_models_are_proved(name):
    tube = certify(name)
    assert tube.forever and tube.complete and set(tube.verdicts.values()) == {"proved"} and not tube.notes
    assert_runs_obey(tube.data, tube.summary, runs=1)


def test_an_equilibrium():
    tube = for_ever({"x": "2 - x^2"}, {"x": [0, 1]}, "x < 1.42")
    assert_settles(tube, "x", sqrt(2), sqrt(2), 0.003)


def test_an_equilibrium_that_moves_with_a_parameter():
    assert_settles(for_ever({"x": "1 - k*x"}, {"x": 0}, parameters={"k": [0.8, 1.25]}), "x", 0.8, 1.25, 0.07)


def test_two_equilibria_and_the_watershed_between_them():
    assert_settles(for_ever({"x": "x - x^3"}, {"x": [-0.5, 0.5]}, "x^2 < 1.5"), "x", -1, 1, 0.1)


def test_a_limit_cycle_keeps_its_phase():
    """The angle is t plus that of the start."""
    tube = for_ever({"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)"}, {"x": [0.5, 0.6], "y": 0})
    assert_settles(tube, "x", -1, 1, 0.02)
    for time in (3, 10, 100):
        low, high = tube.hull(time, "y")
        assert low <= np.sin(time) * (1 if time > 5 else 0.997) <= high < low + 0.1


def test_a_cycle_with_a_reset():
    tube = for_ever({"v": "2 - v"}, {"v": [0, 0.5]}, "v < 1.01", jumps=[{"when": "v >= 1", "reset": {"v": "0"}}])
    assert_settles(tube, "v", 0, 1, 0.01)
    assert not tube.summary["may_pile_up"]


@pytest.mark.parametrize("period", ["1", "pi/2"])
def test_a_periodic_jump(period):
    kicks = [{"every": period, "reset": {"x": "x + 1"}}, {"at": 2.3, "reset": {"x": "0"}}]
    tube, length = for_ever({"x": "-x"}, {"x": [0, 0.1]}, jumps=kicks), 1 if period == "1" else pi / 2
    peak = 1 / (1 - exp(-length))
    assert_settles(tube, "x", peak - 1, peak, 0.02)
    low, high = tube.hull(f"({period})*1000.5", "x")
    assert low <= peak * exp(-length / 2) <= high < low + 0.03


def test_two_periods():
    jumps = [{"every": 0.4, "reset": {"x": "x/2"}}, {"every": 0.6, "reset": {"x": "x + 1"}}]
    tube = for_ever({"x": "-2*x"}, {"x": 0}, "x < 1.5", jumps=jumps)
    assert tube.forever and tube.exit_status == 0
    assert_runs_obey(tube.data, tube.summary)


def test_an_input():
    assert_settles(for_ever({"x": "-x + u"}, {"x": 0}, inputs={"u": [-1, 1]}), "x", -1, 1, 0.1)


def test_cuts_keep_the_corners_of_a_box_out_of_the_tube():
    """Without them the set reaches 0.2."""
    tube = for_ever({"x": "v", "v": "-x - v + u"}, {"x": 0, "v": 0}, inputs={"u": [-0.1, 0.1]})
    overshoot = exp(-pi / sqrt(3))
    reach = 0.1 * (1 + overshoot) / (1 - overshoot)
    assert_settles(tube, "x", -reach, reach, 0.015)
    assert any("conditions" in stage for stage in tube.data["stages"])


def test_windows_and_eventually():
    claims = [
        {"name": "later", "always": "x > 0.99", "during": [6, inf]},
        {"name": "much later", "always": "x > 0.99", "during": [1e6, 2e6]},
        {"name": "at first", "always": "x < t + 0.1", "during": [0, 2]},
        {"name": "gets there", "eventually": "x > 0.999"},
        {"name": "timed", "always": "x < t + 0.1"},
    ]
    tube = for_ever({"x": "1 - x"}, {"x": [-1, 0]}, properties=claims)
    assert tube.forever and list(tube.verdicts.values()) == ["proved"] * 4 + ["unknown"]
    assert tube.exit_status == 3 and "it uses t" in tube.notes[0]


def test_a_car_that_stops_wherever_it_is():
    """It brakes from x = 50, and the smoke goes on clearing."""
    modes = {"drive": ("v", "0"), "brake": ("v", "-6"), "stand": ("0", "0")}
    tube = for_ever(
        {"smoke": "v/20 - smoke"},
        {"x": [0, 1], "v": [19, 20], "smoke": 0},
        "x < 83.5",
        modes={name: {"dynamics": {"x": x, "v": v}} for name, (x, v) in modes.items()},
        jumps=[{"from": "drive", "to": "brake", "when": "x >= 50"}, {"from": "brake", "to": "stand", "when": "v <= 0"}],
        initial_mode="drive",
    )
    assert_settles(tube, "x", 50 + 19**2 / 12, 50 + 20**2 / 12, 0.1)
    assert_runs_obey(tube.data, tube.summary, runs=1)


@pytest.mark.slow
def test_a_band_of_optional_switches_and_a_violation_after_several_of_them():
    """The invariants force each switch of the counterexample, and each is taken a little before."""
    tube = for_ever(
        {"y": "2.73*(x - y) + k"},
        {"x": [0.61, 0.71], "y": [1.05, 1.06]},
        parameters={"k": [0.1, 0.13]},
        modes={
            "on": {"dynamics": {"x": "3.44 - x"}, "invariant": "x <= 1.6"},
            "off": {"dynamics": {"x": "-0.82*x"}, "invariant": "x >= 0.39"},
        },
        jumps=[
            {"from": "on", "to": "off", "when": "x >= 1.5", "optional": True},
            {"from": "off", "to": "on", "when": "x <= 0.5", "optional": True},
        ],
        initial_mode="on",
        properties=[{"name": "top", "always": "x < 1.62"}, {"name": "low", "always": "y > 0.601", "during": [6, inf]}],
    )
    assert tube.forever and tube.verdicts == {"top": "proved", "low": "violated"}


def test_a_band_of_optional_switches_with_an_input():
    """Each window is narrower than a step, so few probes of a patch are runs. The others must not turn the box."""
    tube = for_ever(
        {},
        {"h": [1.2, 1.4]},
        inputs={"d": [-0.05, 0.05]},
        modes={
            "fill": {"dynamics": {"h": "1 - 0.4*sqrt(h) + d"}, "invariant": "h <= 2.1"},
            "drain": {"dynamics": {"h": "-0.4*sqrt(h) + d"}, "invariant": "h >= 0.9"},
        },
        jumps=[
            {"from": "fill", "to": "drain", "when": "h >= 2", "optional": True},
            {"from": "drain", "to": "fill", "when": "h <= 1", "optional": True},
        ],
        initial_mode="fill",
    )
    assert_settles(tube, "h", 0.9, 2.1, 0.03)


@pytest.mark.slow
def test_a_drift_that_the_simulation_cannot_keep_up_with_is_no_blow_up():
    tube = for_ever({"x": "-x + z", "z": "1e-7*(2 + sin(x))"}, {"x": [0, 1], "z": [0, 0.1]})
    assert not tube.forever and "drifts on" in tube.notes[0]


@pytest.mark.slow
def test_in_chaos_the_tube_ends_before_the_set_folds():
    lorenz = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    tube = for_ever(lorenz, {"x": [15, 15.01], "y": [15, 15.01], "z": [36, 36.01]})
    assert "chaos" in tube.notes[0] and 4 < tube.time[1] < 5.5 and tube.summary["stages"] < 5


def test_runs_that_all_end():
    tube = for_ever({}, {"x": [0, 1]}, "x < 6", modes={"a": {"dynamics": {"x": "1"}, "invariant": "x <= 5"}})
    assert tube.forever and tube.exit_status == 0 and "no run lasts" in str(tube)


def test_a_violation_beside_a_return():
    tube = for_ever({"x": "1 - x"}, {"x": [-1, 0]}, "x < 0.99")
    assert tube.forever and tube.exit_status == 4


def test_a_violation_long_after_all_seemed_still():
    tube = for_ever({"x": "-x + y", "y": "1e-6"}, {"x": [0, 1], "y": [0, 1]}, "x < 2")
    assert not tube.forever and tube.exit_status == 4 and float(tube.counterexamples["p"]["time"]) > 1e6


@pytest.mark.parametrize(
    ("dynamics", "jumps", "words"),
    [
        ({"x": "1e-15"}, [], "x drifts on"),
        ({"x": "-x + 1e-9*t"}, [], "[dynamics] x uses t"),
        ({"x": "x^2"}, [], "blows up"),
        ({"x": "y - x", "y": "x - y"}, [], "as if a quantity were conserved"),
        ({"x": "-x"}, [{"every": 1}, {"every": "pi"}], "never due together"),
    ],
)
def test_no_return_keeps_a_finite_tube_and_says_why(dynamics, jumps, words):
    tube = for_ever(dynamics, dict.fromkeys(dynamics, (0.9, 1)), "x > -1" if "drifts" in words else None, jumps=jumps)
    assert not tube.forever and not tube.complete and tube.exit_status == 3 and 0 < tube.time[1] < inf
    assert tube.notes[0].startswith("no return was found") and words in tube.notes[0], tube.notes
    assert set(tube.verdicts.values()) <= {"unknown"}
    with pytest.raises(clrt_cert.InputError, match="outside the certified span"):
        tube.hull(2 * tube.time[1])
