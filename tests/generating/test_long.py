"""Long horizons and wide sets: errors are absorbed, and sets are split and merged on the way."""

import time
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from oracle import assert_claims_hold, assert_hull_holds
from samples import legs, some_slow

import clrt_cert
from benchmarks.measure import REFERENCE, width_ratio
from clrt_cert import certify, make_model
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.reach.control.tuning import first_options
from clrt_cert.reach.jobs import Guidance, Job
from clrt_cert.reach.piece_flow import build_piece
from clrt_cert.reach.problem import Problem
from clrt_cert.results.bounds.search import TIME
from clrt_cert.results.views.scene import Scene
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause

WIDE = make_model({"x": "x - x^3", "y": "x^2 - y"}, {"x": [0.1, 1.8], "y": [0, 1]}, 40)


@pytest.fixture(autouse=True)
def no_second_chance(monkeypatch):
    monkeypatch.setattr(
        "clrt_cert.reach.mending.Repair.mended", lambda *_: pytest.fail("the checker rejected a segment")
    )


@pytest.mark.parametrize("name", some_slow(REFERENCE["long"], ["kepler", "cartpole"]))
def test_long_problems(name):
    tube = certify(f"long/{name}", jobs=2)
    assert 1 <= width_ratio(tube.summary, REFERENCE["long"][name]["sampled"]) <= 1.05
    assert len(tube.content) <= 20e6 and tube.data["version"] == 2 and clrt_cert.validate(tube, 12).inside


def test_the_error_on_a_cycle_grows_no_faster_than_time():
    model = clrt_cert.load_model("box/vanderpol")
    tube = certify(replace(model, horizon=(Fraction(0), Fraction(70))), max_pieces=1, degree=11)
    assert tube.complete and not tube.notes and any("absorbed" in leg for leg in tube.data["legs"])
    assert_claims_hold(tube.data, starts=1)


def test_an_uncertain_parameter_s_error_is_absorbed_too():
    dynamics, box = {"x": "y", "y": "mu*(1 - x^2)*y - x"}, {"x": [1.39, 1.41], "y": 2.4}
    tube = certify(make_model(dynamics, box, 60, parameters={"mu": [0.99, 1.01]}), max_pieces=1)
    assert tube.complete and not tube.notes and tube.summary["legs"] > 2


def test_a_short_problem_stays_in_format_1():
    assert certify("box/vanderpol").data["version"] == 1


def test_a_higher_degree_keeps_the_steps_before_it():
    times = []
    tube = certify("box/dubins_long", progress=lambda reached, *_: times.append(reached))
    first, *_, last = legs(tube.data)
    assert float(first["segments"][-1]["t1"]) > 5 and len(times) < 1.5 * tube.summary["segments"]
    assert max(map(len, last["end"]["terms"])) > max(map(len, first["end"]["terms"]))


@pytest.fixture(scope="module")
def wide():
    return certify(WIDE)


def test_parts_share_what_came_before_and_are_merged(wide):
    (first,), pieces = wide.data["pieces"], wide.theorem.pieces
    assert wide.complete and first["cell"] == [] and len(pieces) > 2
    assert len({piece.legs[-1] for piece in pieces}) < len(pieces)
    assert_claims_hold(wide.data)
    assert_hull_holds(wide, "x*y")


def test_each_piece_has_rows_for_the_whole_horizon(wide):
    rows = wide.segments
    assert len(rows.t0) == wide.summary["segments"] == len(wide.export("csv").splitlines()) - 1
    for index in range(len(wide.summary["pieces"])):
        t0, t1 = rows.t0[rows.piece == index], rows.t1[rows.piece == index]
        assert (t0[0], t1[-1]) == (0, 40) and (t0[1:] == t1[:-1]).all()


def test_the_hull_is_sharp_at_each_link(wide):
    def solution(t, x):
        return (1 + (x**-2 - 1) * np.exp(-2 * t)) ** -0.5

    times = sorted({float(leg["segments"][0]["t0"]) for leg in wide.data["legs"]} | {0.1, 2, 5})
    true = np.array([[solution(t, 0.1), solution(t, 1.8)] for t in times])
    found = wide.hull(times, "x")
    assert (found[:, 0] <= true[:, 0] + 1e-15).all() and (true[:, 1] - 1e-15 <= found[:, 1]).all()
    assert (np.diff(found) <= 1.03 * np.diff(true) + 1e-7).all()


def test_views_of_legs(wide):
    assert "rules/recast" in wide.report() and np.concatenate(Scene(wide).outlines(0, 1)).max() < 1.9
    assert clrt_cert.validate(wide).inside


def test_a_band_shows_each_leg_only_during_its_own_time(wide):
    (band,) = Scene(wide).outlines(TIME, 0)
    lows, highs = np.split(band, 2)
    drawn, proved = np.column_stack([lows[:, 1], highs[::-1, 1]])[::20], wide.hull(lows[::20, 0], "x")
    assert abs(drawn - proved).max() < 0.02


def test_legs_do_not_depend_on_the_workers(wide):
    assert certify(WIDE, jobs=2).content == wide.content


def test_a_set_that_may_not_be_split_goes_on_as_far_as_it_can():
    tube = certify(WIDE, max_pieces=1, method="polynomial")
    assert len(tube.summary["pieces"]) == 1 and tube.time[1] > 1 and tube.notes
    assert_claims_hold(tube.data, starts=2)


def near_the_top(**more):
    """A damped pendulum, some of whose swings almost go over."""
    return make_model({"x": "y", "y": "-sin(x) - 0.25*y"}, {"x": [0.9, 2.7], "y": [-0.4, 0.4]}, 30, **more)


def test_a_ruined_tube_stops_when_it_crawls():
    model = near_the_top()
    problem = Problem(model, model.settings)
    plan = first_options(problem, problem.region, model.horizon, model.settings, False)
    start = problem.first_set((), plan.shape, 1)
    start = replace(start, centre=100 * start.centre, error=Ellipsoid.of(np.eye(2), np.eye(2), 1e7))
    job = Job((), [], Fraction(0), start, Guidance(plan, goal=1e12, may_split=False))
    piece = build_piece(problem, job, Budget(time.time() + 20, 1))
    assert piece.stop.cause is Cause.GROWTH and 1 <= len(piece.segments) < 5


@pytest.mark.slow
def test_a_wide_margin_does_not_let_the_error_run_away():
    settles = {"name": "settles", "always": "x^2 + y^2 < 0.2", "during": [22, 30]}
    assert certify(near_the_top(properties=[settles]), jobs=2, timeout=120).verdicts == {"settles": "proved"}
