"""Bounds, pictures, exports and reports of tubes with modes and jumps, against closed forms."""

import csv
import io
import json
from dataclasses import replace
from functools import cache
from math import exp, log, sqrt

import numpy as np
import pytest
from matplotlib.colors import to_hex
from test_pictures import covered, drawn, outlines

import clrt_cert
from clrt_cert import InputError, make_model
from clrt_cert.cli.arguments import main

G, FIRST_BOUNCE = 10, (sqrt(2 * 4.9 / 10), sqrt(2 * 5.1 / 10))


@cache
def ball():
    jumps = [{"when": "x <= 0 and v < 0", "reset": {"v": "-0.5*v"}}]
    return clrt_cert.certify(make_model({"x": "v", "v": -G}, {"x": [4.9, 5.1], "v": 0}, 1.8, jumps=jumps))


def true_ball(t):
    """[start, variable], for many heights and any from which it lands at that very time."""
    heights = np.linspace(4.9, 5.1, 2001)
    if FIRST_BOUNCE[0] < t < FIRST_BOUNCE[1]:
        heights = np.append(heights, G * t * t / 2 + np.array([-1e-12, 1e-12]))
    landing = np.sqrt(2 * heights / G)
    since = t - landing
    after = [G * landing / 2 * since - G * since**2 / 2, G * landing / 2 - G * since]
    return np.where(since < 0, [heights - G * t * t / 2, np.full_like(since, -G * t)], after).T


@cache
def heater():
    """It may switch off from 22 on, and must by 23. Off, it ends at 17."""
    modes = {
        "on": {"dynamics": {"x": "15 - x/2"}, "invariant": "x <= 23"},
        "off": {"dynamics": {"x": "-x/2"}, "invariant": "x >= 17"},
    }
    jumps = [{"from": "on", "to": "off", "when": "x >= 22", "optional": True}]
    claims = [
        {"name": "warm", "always": "x > 19.9", "mode": "on"},
        {"name": "stays warm", "always": "x > 19"},
        {"name": "heats", "eventually": "x > 21"},
    ]
    model = make_model({}, {"x": 20}, 1.5, modes=modes, jumps=jumps, initial_mode="on", properties=claims)
    return clrt_cert.certify(model)


EARLIEST, LATEST = 2 * log(10 / 8), 2 * log(10 / 7)  # at which it switches off
LAST_ALIVE = LATEST + 2 * log(23 / 17)


@cache
def kicked():
    modes = {"=b": {"dynamics": {"a": "w"}}, "a": {"dynamics": {"a": "0"}}}
    jumps = [{"from": "=b", "to": "a", "at": [1], "reset": {"z": "z + 5"}}, {"at": [2], "reset": {"z": "0"}}]
    start, parts = {"z": [0, 1], "a": 0}, {"inputs": {"w": [-1, 1]}, "modes": modes, "initial_mode": "=b"}
    return clrt_cert.certify(make_model({"z": "1"}, start, 2, jumps=jumps, **parts))


def assert_sharp(bounds, truth, share=0.01):
    (low, high), (least, most) = np.moveaxis(bounds, -1, 0), np.moveaxis(np.array(truth, float), -1, 0)
    room = share * (most - least) + 1e-4
    assert np.all((least - room <= low) & (low <= least) & (most <= high) & (high <= most + room)), (bounds, truth)


def test_hull_before_in_and_after_a_crossing():
    times = [0, 0.5, 0.98, 0.992, 1, 1.008, 1.02, 1.5, 1.8]
    truth = [np.column_stack([true_ball(t).min(0), true_ball(t).max(0)]) for t in times]
    assert_sharp(ball().hull(times), truth)
    for t, (least, most) in zip(times, np.swapaxes(truth, 1, 2), strict=True):
        assert (ball().bounds(t)[:, 0] <= least).all() and (most <= ball().bounds(t)[:, 1]).all()


def test_expressions_and_extremes():
    assert_sharp(ball().hull(1, "10*x + v^2/2"), [49 / 4, 51])
    assert_sharp(ball().hull(1, "abs(v)"), [true_ball(1)[0, 1], 10])
    peak = ball().maximum("x", during=(1.1, 1.8))
    assert 5.1 / 4 <= peak.bound < 5.1 / 4 + 2e-3 and peak.time == pytest.approx(1.5 * FIRST_BOUNCE[1], abs=5e-3)
    assert -1e-3 < ball().minimum("x").bound <= 0
    with pytest.raises(InputError, match="may be undefined"):
        ball().hull(1, "log(v)")


def test_hull_by_mode():
    tube = heater()
    assert_sharp(tube.hull(0.6, "x", mode="on"), [30 - 10 * exp(-0.3)] * 2)
    assert_sharp(tube.hull(0.6, "x", mode="off"), [22 * exp((EARLIEST - 0.6) / 2), 30 - 10 * exp(-0.3)])
    assert_sharp(tube.hull(of="x", mode="on"), [20, 23])
    assert_sharp(tube.hull(of="x", mode="off"), [17, 23])
    times = EARLIEST - 0.002, EARLIEST + 0.002, LATEST - 0.002, LATEST + 0.002, LAST_ALIVE + 0.002
    assert list(map(tube.modes_at, times)) == [["on"], ["on", "off"], ["on", "off"], ["off"], []]
    assert tube.contains(0.6, [21]) and tube.contains(0.6, [21], mode="off") and not tube.contains(0.6, [21], mode="on")


def test_where_no_run_is():
    tube = heater()
    assert np.isnan(tube.hull([0.1, 0.6], mode="off")).all((1, 2)).tolist() == [True, False]
    assert not tube.contains(1.45, [17])
    for ask, message in [
        (lambda: tube.hull(0.1, mode="off"), "no run is in the mode 'off' at t = 0.1"),
        (lambda: tube.maximum("x", (1, 1.2), mode="on"), "no run is in the mode 'on' from t = 1 to 1.2"),
        (lambda: tube.bounds(1.5), "no run is left"),
        (lambda: tube.hull(0.1, mode="of"), "did you mean 'off'"),
    ]:
        with pytest.raises(InputError, match=message):
            ask()


def test_both_sides_of_a_timed_jump_count():
    tube = kicked()
    assert_sharp(tube.hull([0.5, 1, 1.001, 2], "z"), [[0.5, 1.5], [1, 7], [6.001, 7.001], [0, 8]])
    assert_sharp(tube.hull(1, mode="a"), [[6, 7], [-1, 1]])
    assert tube.modes_at(1) == ["=b", "a"] and tube.bounds(2)[0, 1] >= 8


def test_a_ball_as_the_initial_set():
    disc, jumps = {"center": {"x": 0, "y": 0}, "radius": 0.1}, [{"when": "x >= 1", "reset": {"x": "-1"}}]
    tube = clrt_cert.certify(make_model({"x": "1", "y": "0"}, None, 1.5, initial_ball=disc, jumps=jumps))
    reach = 0.1 * sqrt(2)
    assert_sharp(tube.hull([1, 1.3], "x + y"), [[-1.1, 1.1], [-0.7 - reach, -0.7 + reach]])


def test_the_command(tmp_path, capsys):
    heater().save(path := str(tmp_path / "heater.json"))
    assert main(["hull", path, "--at", "0.6", "1.45", "--format", "csv"]) == 0
    both, none = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert both["modes"] == "on|off" and none == {"t": "1.45", "low_x": "", "high_x": "", "modes": ""}
    assert main(["hull", path, "--at", "0.1", "0.6", "--mode", "off"]) == 0
    assert (
        "0.1, no run is in the mode 'off'.\nAt t = 0.6, in the mode 'off',\n    x in [20.3" in capsys.readouterr().out
    )
    assert main(["audit", path, "--solver", "z3"]) == main(["export", path, "--format", "smt2"]) == 2
    assert capsys.readouterr().err.count("use validate") == 2


def test_segments_and_exports_have_true_times():
    rows = json.loads(ball().export("json"))
    for t in np.linspace(0, 1.8, 37):
        now, states = [row for row in rows if row["t0"] <= t <= row["t1"]], true_ball(t)[::100]
        distances = [np.linalg.norm((states - r["center"]) @ np.transpose(r["A"]), axis=1) / r["radius"] for r in now]
        assert (np.min(distances, 0) <= 1).all()
    assert {row["modes"] for row in csv.DictReader(io.StringIO(kicked().export("csv")))} == {"'=b", "a"}


def test_the_model_keeps_its_order_when_keys_are_sorted():
    again = clrt_cert.check(json.dumps(kicked().data, sort_keys=True).encode())
    assert again.model.variables == ["z", "a"] and clrt_cert.check(again, again.model).complete


def test_validate_goes_by_mode():
    assert all(clrt_cert.validate(tube, 12).inside for tube in (heater(), kicked()))
    tube = replace(heater())
    vars(tube)["state_segments"] = replace(tube.state_segments, modes=(("on",),) * tube.summary["segments"])
    assert not clrt_cert.validate(tube, 12).inside


def test_a_ball_is_drawn_above_the_floor_and_no_line_crosses_a_reset():
    ax = ball().plot("x", "v", ax=drawn(ball(), "t", "x").figure.add_subplot(), trajectories=2)
    states = np.concatenate([true_ball(t)[::400] for t in [*np.linspace(0, 1.8, 30), 1]])
    assert covered(outlines(ax), states).all() and np.concatenate(outlines(ax))[:, 0].min() > -0.01
    assert not covered(outlines(ax), [[0, 0], [4.7, 0], [0.5, -9]]).any()
    assert all(np.nanmax(abs(np.diff(line.get_ydata()))) < 0.1 for line in ax.lines) and len(ax.lines) == 2


def test_modes_limits_and_counterexamples_in_a_picture():
    ax = drawn(heater(), "t", "x")
    on, off = (np.concatenate(outlines(ax, f"mode {mode}")) for mode in ("on", "off"))
    assert [*on.max(0), *off.min(0), *off.max(0)] == pytest.approx([LATEST, 23, EARLIEST, 17, LAST_ALIVE, 23], abs=0.02)
    lines = {line.get_label(): line for line in ax.lines}
    shaded = {to_hex(c.get_facecolor()[0]): c.get_paths()[0].vertices for c in ax.collections if len(c.get_facecolor())}
    assert shaded[to_hex(lines["warm (in on): proved"].get_color())][:, 0].max() == pytest.approx(LATEST, abs=0.02)
    assert to_hex(lines["heats (eventually): proved"].get_color()) not in shaded
    times, values = lines["counterexample"].get_data()
    (jump,) = heater().counterexamples["stays warm"]["jumps"]
    assert times[values.argmax()] == pytest.approx(jump["time"], abs=1e-3) and values[-1] < 19


def test_the_report_warns_first():
    page = heater().report()
    assert page.index("a run may end early in the mode &#x27;off&#x27;") < page.index("<h2>Equations")
    assert all(word in page for word in ("Mode on", "Invariant", "at any time or never", "landing", "by jump 1 to"))
