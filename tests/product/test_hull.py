"""Sharp bounds: they hold every solution, and little else."""

import csv
import io
import json
import random
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy
from oracle import assert_hull_holds
from samples import CERTIFICATES, by_hand

import clrt_cert
from benchmarks.hulls import worst_ratio
from clrt_cert import InputError, certify, make_model
from clrt_cert.cli.arguments import main

VERDICTS = str(CERTIFICATES["vanderpol_verdicts"])


@cache
def turning(method="polynomial", ball=False):
    """The unit rotation of [1, 2] × [−1, 1], or of the disc of radius 0.5 around (1.5, 0)."""
    disc = {"initial_ball": {"center": {"x": 1.5, "y": 0}, "radius": 0.5}}
    starts = disc if ball else {"initial": {"x": [1, 2], "y": [-1, 1]}}
    return certify(make_model({"x": "-y", "y": "x"}, horizon=4, **starts), method=method)


def assert_sharp(found, true, room):
    excess = (np.asarray(found) - true) * [-1, 1]
    assert (excess >= -1e-14).all() and (excess <= room).all(), excess


@pytest.mark.parametrize("name", CERTIFICATES)
def test_stored_certificates(name):
    tube = clrt_cert.load(CERTIFICATES[name])
    assert_hull_holds(tube, f"{tube.variables[0]}^2*cos(t + {tube.variables[-1]})", starts=6)


def test_a_box_at_every_time():
    times = np.linspace(0, 4, 41)
    cos, sin = np.cos(times), np.sin(times)
    middles, reaches = (
        np.array([1.5 * cos, 1.5 * sin]).T,
        np.array([abs(cos) / 2 + abs(sin), abs(sin) / 2 + abs(cos)]).T,
    )
    assert_sharp(turning().hull(times), middles[..., None] + reaches[..., None] * [-1, 1], 1e-3)


@pytest.mark.parametrize("method", ["polynomial", "clrt"])
def test_a_disc_and_an_expression_on_it(method):
    tube = turning(method, ball=True)
    assert_sharp(tube.hull(1), 1.5 * np.array([[np.cos(1)], [np.sin(1)]]) + [-0.5, 0.5], 0.02)
    assert_sharp(tube.hull(1, "x^2 + y^2"), [1, 4], 0.1)
    assert_sharp(tube.hull(of="y", during=(1, 3)), [1.5 * np.sin(3) - 0.5, 2], 0.03)


def test_how_high_and_when():
    peak, trough = turning().maximum("y"), turning().minimum("x", during=(2, 3))
    assert_sharp([trough.bound, peak.bound], [-(5**0.5), 5**0.5], 2e-3)
    assert min(abs(peak.time - np.pi / 2 + side * np.arctan(0.5)) for side in (-1, 1)) < 0.02
    assert abs(trough.time - np.pi + np.arctan(0.5)) < 0.02


def test_an_extreme_near_0_keeps_its_sign():
    assert 0.99e-3 < certify(make_model({"x": "2*x"}, {"x": [1e-3, 2e-3]}, 6)).minimum("x").bound <= 1e-3


def test_the_error_within_a_step_is_counted():
    """One long step of low order, with a point as centre: the drift and the gradient's tail are most of the bound."""
    for ends in (("1", "1"), ("1", "1.5")):
        tube = clrt_cert.check(by_hand("x", ends, "0.5", enclosure=2, orders=(1, 1, 1)))
        for t in (0.1, 0.3, 0.49):
            assert_sharp(tube.hull(t, "x"), np.array(ends, float) * np.exp(t), t)
        assert_sharp(tube.hull(of="x", during=(0.1, 0.3)), np.array(ends, float) * np.exp([0.1, 0.3]), 0.3)


def test_a_halved_cell_of_a_ball_is_a_cube():
    """With eight states the corners of a cell lie far outside the unit ball, and one of them is at the pole."""
    names = [f"x{i}" for i in range(8)]
    dynamics = {a: " + ".join(f"{np.sign(j - i)}*{b}" for j, b in enumerate(names)) for i, a in enumerate(names)}
    tube = certify(make_model(dynamics, horizon=1, initial_ball={"center": dict.fromkeys(names, 0), "radius": 1}))
    with pytest.raises(InputError, match="no bound"):
        tube.hull(1, f"1/({' + '.join(f'{name}^2' for name in names)})")


@pytest.mark.parametrize(
    ("expression", "true"), [("1/(0.1 + x^2 + y^2)", [1 / 2.1, 10]), ("exp(3*x) + exp(3*y)", 2 * np.exp([-3, 3]))]
)
def test_each_axis_gets_its_share_of_the_halvings(expression, true):
    tube = certify(make_model({"x": "0", "y": "0"}, {"x": [-1, 1], "y": [-1, 1]}, 1))
    assert_sharp(tube.hull(0.5, expression), true, 0.01 * true[1])


def test_a_set_far_too_wide_for_a_taylor_series():
    tube = certify(make_model({"x": "0"}, {"x": [-1e6, 1e6]}, 1))
    assert_sharp(tube.hull(0.5, ["atan(x)", "sin(x)"]), [[-np.arctan(1e6), np.arctan(1e6)], [-1, 1]], 0.01)


def test_the_time_is_taken_exactly():
    tube = certify(make_model({"x": "1"}, {"x": 0}, [1_700_000_000, 1_700_000_001]))
    assert_sharp(tube.hull("1700000000 + pi/4", "x"), [np.pi / 4] * 2, 1e-3)
    assert_sharp(tube.hull(of="x", during=("1700000000 + pi/8", "1700000000 + pi/4")), [np.pi / 8, np.pi / 4], 1e-3)
    with pytest.raises(InputError, match="outside"):
        tube.hull("1700000001.0000001")


def test_shapes_and_kinds_of_argument():
    tube, x = turning(), sympy.Symbol("x")
    assert tube.hull().shape == tube.hull(1).shape == (2, 2) and tube.hull([]).shape == (0, 2, 2)
    assert tube.hull(np.ones((3, 4))).shape == (3, 4, 2, 2) and tube.hull([1, 2], ["x", "t", x**2]).shape == (2, 3, 2)
    assert (tube.hull("1/2") == tube.hull(Fraction(1, 2))).all() and (tube.hull(1, x) == tube.hull(1, "x")).all()
    assert_sharp(tube.hull(1, ["t", "2"]), [[1, 1], [2, 2]], 1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t": 4.001}, "outside the certified span"),
        ({"t": [1, np.nan]}, "outside the certified span"),
        ({"t": 1, "during": (1, 2)}, "either"),
        ({"during": (2, 1)}, "reversed"),
        ({"during": 2}, "a window is"),
        ({"t": 1, "of": "z"}, "unknown name 'z'"),
        ({"t": 1, "of": "x < 1"}, "the expression"),
        ({"t": 1, "of": []}, "no expression"),
        ({"t": 1, "of": "1/x"}, "no bound at t = 1"),
        ({"of": "sqrt(y)"}, "no bound in that window"),
        ({"t": 1, "of": "1e300*x^40*1e300"}, "no bound|too large"),
        ({"t": 1, "tolerance": 0}, "between 0 and 1"),
    ],
)
def test_bad_questions(arguments, message):
    with pytest.raises(InputError, match=message):
        turning().hull(**arguments)


def test_contains_agrees_with_hull():
    tube, rng = turning(), random.Random(0)
    for t in (0, 0.37, 4):
        rotation, (low, high) = np.array([[np.cos(t), -np.sin(t)], [np.sin(t), np.cos(t)]]), tube.hull(t).T
        assert all(tube.contains(t, rotation @ [rng.choice([1, 2]), rng.choice([-1, 0, 1])]) for _ in range(5))
        middle = (low + high) / 2
        assert not tube.contains(t, [high[0] + 1e-6, middle[1]]) and not tube.contains(t, [middle[0], low[1] - 1e-6])


def test_the_swing_starts_as_its_initial_box():
    tube = certify("safety/swing")
    assert_sharp(tube.hull(0), [[0.9, 1], [2.9, 3.1]], 1e-12)
    assert 1 <= worst_ratio(tube) <= 1.05


@pytest.mark.parametrize("name", ["brusselator", "inverse_vdp", "dubins", "vanderpol", "jet_engine", "robot_arm"])
def test_sharp_at_every_time(name):
    assert 1 <= worst_ratio(certify(f"box/{name}")) <= 1.05


def printed(capsys, *arguments):
    assert main(["hull", VERDICTS, *arguments]) == 0
    return capsys.readouterr().out


def test_the_command_at_instants(capsys):
    tube = clrt_cert.load(VERDICTS)
    found = json.loads(printed(capsys, "--at", "0", "1/4", "--json"))
    assert [row["t"] for row in found] == [0, 0.25]
    assert [list(row["bounds"].values()) for row in found] == tube.hull([0, 0.25]).tolist()
    header, *rows = csv.reader(io.StringIO(printed(capsys, "--points", "3", "--of=-x", "--format", "csv")))
    table = np.array(rows, float)
    assert header == ["t", "low_-x", "high_-x"] and (table[:, 1:] == tube.hull(table[:, 0], "-x")).all()
    assert table[:, 0].tolist() == [0, tube.time[1] / 2, tube.time[1]]
    assert printed(capsys, "--at", "0").startswith("At t = 0,\n    x in [1.249999999, 1.550000001]")


def test_the_command_over_a_window(capsys, tmp_path):
    peak, window = clrt_cert.load(VERDICTS).maximum("x*y", (0, 0.25)), ["--of", "x*y", "--during", "0", "0.25"]
    found = json.loads(printed(capsys, *window, "--json"))
    assert (found["during"], found["bounds"]["x*y"][1], found["times"]["x*y"][1]) == ([0, 0.25], peak.bound, peak.time)
    printed(capsys, *window, "--format", "csv", "-o", output := str(tmp_path / "h.csv"))
    (row,) = csv.DictReader(Path(output).read_text().splitlines())
    assert (float(row["high_x*y"]), float(row["t_high_x*y"])) == (peak.bound, peak.time)
    assert f"highest near t = {peak.time:.5g}" in printed(capsys, *window)


@pytest.mark.parametrize("arguments", [["--at", "9"], ["--at", "0", "--points", "3"], ["--points", "1"], ["--of", "z"]])
def test_the_command_refuses(arguments, capsys):
    assert main(["hull", VERDICTS, *arguments]) == 2 and capsys.readouterr().out == ""
