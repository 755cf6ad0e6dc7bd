"""The search with zonotopes, the default's choice of a method, and all that can be done with such a tube."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from samples import ROOT, ZONOTOPES
from zonotope_oracle import assert_zonotopes_hold

import clrt_cert
from clrt_cert import certify, load_model, make_model, resume
from clrt_cert.cli import main
from clrt_cert.reach import strategy
from clrt_cert.reach.zonotopes import refinement

EVERYDAY = ROOT / "benchmarks/everyday"
WIDE = {"initial": {"x": [0.05, 0.2]}, "parameters": {"a": [0.8, 1.2], "b": [0.8, 1.2]}}


def logistic(always, horizon=4, **keys):
    claims = [{"name": "p", "always": always, "during": [horizon / 2, horizon]}]
    return make_model({"x": "a*x*(1 - x/b)"}, horizon=horizon, properties=claims, **WIDE | keys)


@pytest.fixture(scope="module")
def split():
    return certify(logistic("x < 1.17"))


def test_wide_parameters_get_zonotopes_and_cells_until_there_is_a_verdict(split):
    assert split.data["method"] == "zonotope" and split.verdicts == {"p": "proved"} and len(split.data["cells"]) > 1
    assert_zonotopes_hold(split.data, split.theorem)


@pytest.mark.parametrize("name", ["cell_discharge", "acc_saturated_delay", "idle_plain", "stop_sign"])
def test_everyday_problems(name):
    tube = certify(EVERYDAY / f"{name}.toml", method="zonotope")
    assert tube.complete and set(tube.verdicts.values()) == {"proved"}
    assert_zonotopes_hold(tube.data, tube.theorem, runs=1)


def test_a_sampled_choice_stays_tight():
    bounds = certify(EVERYDAY / "sampled_choice.toml", method="zonotope").summary["final_bounds"]
    for name, (least, greatest) in {"x": (0.35, 0.87408), "v": (-0.1, 0.1)}.items():
        low, high = bounds[name]
        assert low <= least and greatest <= high and high - low < 1.1 * (greatest - least)


def test_a_counterexample_with_a_signal_does_not_end_the_work_on_the_other_property():
    tube = certify(EVERYDAY / "lqr_observer_slow.toml")
    assert tube.data["method"] == "zonotope" and tube.verdicts == {"force": "proved", "angle": "violated"}
    assert tube.summary["counterexamples"]["angle"]["signal"]


@pytest.mark.parametrize("always", ["max(x, a, 0) < 2", "max(-1, min(3, x)) < 2", "abs(abs(x) - a) + abs(b) < 4"])
def test_nested_kinks_in_a_property(always):
    assert certify(logistic(always, horizon=1), method="zonotope").verdicts == {"p": "proved"}


def test_a_polynomial_that_is_too_slow_gives_way(monkeypatch):
    narrow = logistic("x < 1.5", parameters={"a": 1, "b": 1})
    assert certify(narrow).data["method"] == "polynomial"
    monkeypatch.setattr(strategy, "STRATEGY", replace(strategy.STRATEGY, trial_for_verdicts=(0, 0)))
    tube = certify(narrow)
    assert tube.data["method"] == "zonotope" and tube.exit_status == 0


def test_a_tolerance_tightens_the_final_bounds():
    widths = [
        np.ptp(certify(logistic("x < 3"), **options).summary["final_bounds"]["x"])
        for options in ({}, {"method": "zonotope", "tolerance": 0.01})
    ]
    true_width = 1.2 / (1 + 5 * np.exp(-4.8)) - 0.8 / (1 + 15 * np.exp(-3.2))
    assert true_width < widths[1] < min(widths[0], 1.05 * true_width)


def test_an_unknown_property_names_its_margins_and_the_parameter_to_blame():
    model = logistic("x > 0.2", initial={"x": [0.05, 0.0501]}, parameters={"a": [0.8, 1.2], "b": [0.999, 1.001]})
    (note,) = certify(model, method="zonotope", max_pieces=1).notes
    assert "may be as low as" in note and "no simulated solution comes nearer" in note and "'a'" in note


def test_a_root_that_touches_0_between_two_samples_is_not_offered_to_the_checker():
    model = make_model({"x": "y", "y": "-x - 0.1*y*sqrt(y^2)"}, {"x": 1, "y": 0.5}, 2)
    tube = certify(model, method="zonotope")
    assert 0.3 < tube.time[1] < 0.5 and "checker" not in tube.notes[0]


@pytest.mark.parametrize("workers", ["processes", "threads"])
def test_the_bytes_do_not_depend_on_the_workers(split, workers, monkeypatch):
    monkeypatch.setattr(refinement, "SEARCH", replace(refinement.SEARCH, cheap_cells=2))
    with ThreadPoolExecutor(2) as threads:
        options = {"jobs": 2} if workers == "processes" else {"executor": threads}
        assert certify(split.model, **options).content == certify(split.model).content


def test_resume_decides_what_was_open_and_extends_the_horizon(split):
    unfinished = certify(split.model, method="zonotope", max_pieces=1)
    assert unfinished.exit_status == 3 and resume(unfinished).exit_status == 0
    longer = resume(split, horizon=5)
    assert longer.data["method"] == "zonotope" and longer.time == (0, 5)


@pytest.mark.parametrize("name", ZONOTOPES)
def test_every_view(name, tmp_path, capsys):
    path = str(ZONOTOPES[name])
    assert main(["plot", path, "-o", str(tmp_path / "tube.svg")]) == 0
    assert main(["report", path, "-o", str(tmp_path / "tube.html")]) == 0
    assert "zonotope" in (tmp_path / "tube.html").read_text()
    assert main(["audit", path, "--solver", "z3"]) == 2
    capsys.readouterr()
    assert main(["validate", path, "--trajectories", "5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["inside"]
    assert main(["export", path]) == 0
    assert len(json.loads(capsys.readouterr().out)) == clrt_cert.load(path).summary["segments"]


def test_bounds_at_an_instant_hold_the_true_range_closely(tmp_path, capsys):
    tube = certify(logistic("x < 1.17"), tmp_path / "tube.json")
    assert main(["hull", str(tube.path), "--of", "2*x", "--at", "1.7", "--json"]) == 0
    low, high = json.loads(capsys.readouterr().out)[0]["bounds"]["2*x"]
    least, greatest = 1.6 / (1 + 15 * np.exp(-0.8 * 1.7)), 2.4 / (1 + 5 * np.exp(-1.2 * 1.7))
    assert least - 0.1 < low <= least and greatest <= high < greatest + 0.1


def test_options_of_another_method_are_refused():
    with pytest.raises(clrt_cert.InputError, match="applies to the method 'polynomial'"):
        certify(logistic("x < 3"), method="zonotope", degree=3)


def test_a_box_that_returns_holds_for_all_time():
    tube = certify(load_model(ROOT / "certs/forever/noisy_lag.toml"), method="zonotope")
    assert tube.forever and tube.data["returns"] and "unknown" not in tube.verdicts.values()
    assert_zonotopes_hold(tube.data, tube.theorem, runs=2)


def test_a_drift_does_not_return():
    tube = certify(make_model({"x": "-x", "z": 0.01}, {"x": [0, 1], "z": 0}, np.inf), method="zonotope", timeout=10)
    assert not tube.forever and "returns" not in tube.data


def test_a_norm_is_bounded_through_0():
    model = make_model({"x": "-x", "y": "-y"}, {"x": [-1, 1], "y": [-1, 1]}, 1, properties={"p": "sqrt(x^2 + y^2) < 2"})
    assert 0 < certify(model, method="zonotope").margins["p"] < 2 - 2**0.5


def test_a_ball_of_many_axes_stays_round():
    """The sum of nine coordinates is at most 3 on the unit ball, and 9 on the cube around it."""
    ball = {"center": {f"x[{index}]": 0 for index in range(9)}, "radius": 1}
    model = make_model({"x": "-x"}, None, 1, vectors={"x": 9}, initial_ball=ball, properties={"p": "sum(x) < 3.3"})
    tube = certify(model, method="zonotope")
    assert tube.verdicts == {"p": "proved"} and tube.hull(1, "x[0] + x[1]")[1] == pytest.approx(2**0.5 / np.e, rel=0.02)
