"""Pictures hold every solution, and show the properties truly."""

import html
import random
import re
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.path import Path
from oracle import Truth
from samples import CERTIFICATES, FOR_EVER, STAGED, by_hand

import clrt_cert


def drawn(tube, *axes, **options):
    return tube.plot(*axes, ax=Figure().add_subplot(), trajectories=0, **options)


def outlines(ax, label="certified tube"):
    (collection,) = (found for found in ax.collections if found.get_label() == label)
    return [path.vertices for path in collection.get_paths()]


def covered(shapes, points):
    """Up to a millionth of the picture, as a point may lie on an edge."""
    size = np.ptp(np.concatenate(shapes), axis=0)
    near = (np.array(points)[:, None] + 1e-6 * size * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])).reshape(-1, 2)
    return np.any([Path(shape).contains_points(near) for shape in shapes], 0).reshape(-1, 4).any(1)


def simulated(tube, count=12):
    """[start, instant, state or time]"""
    rng, truth = random.Random(0), Truth(tube.data["model"], tube.data["states"])
    times = [truth.begin + (tube.theorem.end - truth.begin) * Fraction(k, 17) for k in range(18)]
    paths = [truth.trajectory(truth.start(rng), times) for _ in range(count)]
    return np.array([[[*map(float, x), float(t)] for x, t in zip(path, times, strict=True)] for path in paths])


@pytest.mark.parametrize("ellipsoids", [False, True])
@pytest.mark.parametrize("name", ["vanderpol_verdicts", "dubins_eigen", "disc_pieces", "ring_sector"])
def test_outer_bounds(name, ellipsoids):
    tube = clrt_cert.load(CERTIFICATES[name])
    (x, y, *_), states = tube.variables, simulated(tube)
    plane = drawn(tube, x, y, ellipsoids=ellipsoids)
    assert covered(outlines(plane), states[..., :2].reshape(-1, 2)).all()
    assert covered(outlines(drawn(tube, "t", y, ellipsoids=ellipsoids)), states[..., [-1, 1]].reshape(-1, 2)).all()
    if not ellipsoids:
        assert covered(outlines(plane, "initial set"), states[:, 0, :2]).all()
        assert covered(outlines(plane, "final set"), states[:, -1, :2]).all()


@cache
def swing():
    return clrt_cert.certify("safety/swing")


@pytest.mark.parametrize(("axes", "column"), [(("t", "delta"), 1), (("delta", "w"), 0)])
def test_a_proved_limit_is_not_crossed(axes, column):
    highest = np.concatenate(outlines(drawn(swing(), *axes)))[:, column].max()
    assert 1.13 < highest < 1.14 < np.concatenate(outlines(drawn(swing(), *axes, ellipsoids=True)))[:, column].max()


def test_a_band_is_as_thin_as_the_set():
    (band,) = outlines(drawn(swing(), "t", "w"))
    times, bounds = np.linspace(0.01, 2.99, 40), swing().hull(np.linspace(0.01, 2.99, 40), "w")
    outside = [(t, value) for t, pair in zip(times, bounds + [-0.06, 0.06], strict=True) for value in pair]
    assert not covered([band], outside).any()


def test_the_swept_region_keeps_its_hole():
    tube = clrt_cert.certify(clrt_cert.make_model({"x": "y", "y": "-x"}, {"x": [0.9, 1], "y": 0}, 7))
    edges = [np.linspace(corners[:-1], corners[1:], 21).reshape(-1, 2) for corners in outlines(drawn(tube, "x", "y"))]
    radii = np.linalg.norm(np.concatenate(edges), axis=1)
    assert 0.88 < radii.min() < 0.9 and 1 < radii.max() < 1.02


def test_each_property_has_its_colour_and_its_window():
    claims = [{"name": "late", "always": "x < 0.5", "during": [1, 2]}, {"name": "ever", "always": "x > 0.05"}]
    model = clrt_cert.make_model({"x": "-x", "y": "1"}, {"x": [0.9, 1], "y": 0}, 2, properties=claims)
    tube = clrt_cert.certify(model)
    ax = drawn(tube, "t", "x")
    colours = {line.get_label(): to_hex(line.get_color()) for line in ax.lines}
    assert colours.keys() == {"late: proved", "ever: proved"} and len(set(colours.values())) == 2
    shaded = {to_hex(c.get_facecolor()[0]): c.get_paths()[0].vertices for c in ax.collections if len(c.get_facecolor())}
    late, ever = shaded[colours["late: proved"]], shaded[colours["ever: proved"]]
    assert [*late.min(0), ever[:, 0].min(), ever[:, 1].max()] == pytest.approx([1, 0.5, 0, 0.05], abs=0.01)
    assert [line.get_label() for line in drawn(tube, "t", "x", during=(0, 0.9)).lines].count("late: proved") == 0
    tinted = np.concatenate(outlines(drawn(tube, "x", "y"), "late (t = 1 to 2): proved"))
    assert tinted[:, 0].max() < 0.5 and tinted[:, 1].min() == pytest.approx(1, abs=0.01)


def words_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


@pytest.mark.parametrize(
    ("path", "phrases"),
    [
        (CERTIFICATES["dubins_eigen"], ["states no requirement", "only its core", "The Lyapunov exponent is the mean"]),
        (
            CERTIFICATES["windy_spring"],
            ["at t = 0.3 proved margin at least", "any signal within [-0.2, 0.2]", "status 4"],
        ),
        (STAGED["relief_valve"], ["2 modes and 4 jumps", "start the mode shut", "rules/hybrid", "A gap in a line"]),
        (FOR_EVER["ring"], ["from t = 0 on proved", "It holds for all time", "Its violet part", "status 0"]),
    ],
    ids=["plain", "inputs", "hybrid", "endless"],
)
def test_the_report_leads_with_what_a_reviewer_needs_and_explains_each_picture(path, phrases):
    page = clrt_cert.load(path).report()
    assert re.findall("<h2>(.*?)</h2>", page)[:6] == [
        "The question, and the answer",
        "What was assumed",
        "How far the proof reaches",
        "What you must trust",
        "Check it yourself",
        "Pictures",
    ]
    assert page.count("<img") == page.count("<figcaption>") == 2
    assert [phrase for phrase in phrases if phrase not in words_of(page)] == []


def test_the_report_of_a_tube_that_stops_short_claims_nothing_later():
    data = by_hand("-x", ("1", "2"), "0.5", enclosure=9)
    data["model"] |= {"horizon": "1", "property": [{"name": "p", "always": "x > 0"}]}
    words = words_of(clrt_cert.check(data | {"verdicts": {"p": {"verdict": "unknown"}}}).report())
    assert "It stops short, at t = 0.5." in words and "at any time up to t = 0.5" in words
    assert "Unknown means" in words and "Proved means" not in words and "exit status 3" in words
