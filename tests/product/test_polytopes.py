"""Polytopes of starts, rates and inputs in SpaceEx files, and networks whose product is large."""

import itertools
import random
from fractions import Fraction as F

import numpy as np
import pytest
from test_spaceex import DRIVEN, START, read
from test_spaceex_hybrid import location, pair, transition

import clrt_cert
from clrt_cert.errors import InputError
from clrt_cert.formats.polytopes import EmptySetError, Row, polytope_of

STILL = "x' == 0 & y' == 0"
ORIGIN = "x == 0 & y == 0"


def value(terms, point):
    return sum(factor * (point[names[0]] if names else 1) for names, factor in terms.items())


@pytest.mark.soundness
@pytest.mark.parametrize("seed", range(40))
def test_the_ends_hold_just_the_points_of_the_polytope(seed):
    rng = random.Random(seed)
    rows = [Row({(name,): F(sign), (): F(-3)}) for name in "xyz" for sign in (1, -1)]
    for _ in range(rng.randint(1, 4)):
        terms = {names: F(rng.randint(-2, 2)) for names in [("x",), ("y",), ("z",), ()]}
        rows.append(Row({names: factor for names, factor in terms.items() if factor}, rng.random() < 0.2))
    try:
        ends = polytope_of(rows, "xyz", "").ends
    except EmptySetError:
        ends = None
    for numbers in itertools.product([F(half, 2) for half in range(-7, 8, 2)] + [F(0), F(1), F(-3)], repeat=3):
        point = dict(zip("xyz", numbers, strict=True))
        is_inside = all(
            value(terms, point) == 0 if is_equation else value(terms, point) <= 0 for terms, is_equation in rows
        )
        fits = ends is not None
        for name, (lows, highs) in (ends or {}).items():
            low, high = max(value(one, point) for one in lows), min(value(one, point) for one in highs)
            assert not fits or low <= high  # each choice of the earlier names goes on to a point
            fits = fits and low <= point[name] <= high
        assert fits == is_inside


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"flow": "-x' <= -1 & x' <= 2 & y' == 0", "initially": ORIGIN}, {"x": (5, 10)}),
        ({"flow": "x' == 2 & y' - x' <= 1 & x' - y' <= 1", "initially": ORIGIN}, {"x": (10, 10), "y": (5, 15)}),
        ({"flow": "0 <= x' <= 1 & -1 <= y' - 2*x' <= 0", "initially": ORIGIN}, {"y": (-5, 10), "y - 2*x": (-5, 0)}),
        ({"flow": "0 <= x' <= 1 & x' + y' == 1", "initially": ORIGIN}, {"y": (0, 5), "x + y": (5, 5)}),
        ({"flow": "-1 <= x' + y' <= 1 & -1 <= x' - y' <= 1", "initially": ORIGIN}, {"y": (-5, 5), "x + y": (-5, 5)}),
        ({"flow": "x' >= 0 & y' >= 0 & x' + y' <= 1", "initially": ORIGIN}, {"x": (0, 5)}),
        ({"flow": "2*x' == y & y' == 0", "initially": "x == 0 & y == 1"}, {"x": (2.5, 2.5)}),
        ({"flow": "-x <= x' <= 1 - x & y' == 0", "initially": ORIGIN}, {"x": (0, 1 - np.exp(-5))}),
        ({"flow": "k <= x' <= k + 1 & y' == 0", "initially": START + "1 <= k <= 2"}, {"x": (6, 16)}),
        ({"flow": DRIVEN, "invariant": "k - 1 <= u <= k", "initially": START + "1 <= k <= 2"}, {"x": (1, 11)}),
        ({"flow": STILL, "initially": "0 <= x <= 1 & y == x"}, {"y": (0, 1), "y - x": (0, 0)}),
        (
            {"flow": STILL, "initially": "x >= 0 & y >= 0 & x + y <= 1"},
            {"x": (0, 1), "x + y": (0, 1), "x - y": (-1, 1)},
        ),
        ({"flow": STILL, "initially": "-1 <= x + y <= 1 & -1 <= x - y <= 1"}, {"x": (-1, 1), "x + y": (-1, 1)}),
        ({"flow": STILL, "initially": "1 <= k <= 2 & 0 <= x <= k & y == 0"}, {"x": (0, 2), "x - k": (-2, 0)}),
    ],
)
def test_the_bounds_are_those_of_the_polytope(change, expected):
    tube = clrt_cert.certify(read(**change), timeout=30)
    for text, (least, most) in expected.items():
        low, high = tube.hull(5, text)
        room = 0.1 * (most - least) + 1e-3
        assert least - room <= low <= least + 1e-12 and most - 1e-12 <= high <= most + room, text


def test_a_rate_that_depends_on_a_state_needs_the_invariant_that_gives_it_a_range():
    model = read("0 <= x' <= y & y' == 1", "y >= 0", ORIGIN)
    low, high = clrt_cert.certify(model, timeout=30).hull(5, "x")
    assert -2 < low <= 0 and 12.5 <= high < 14.5


def test_an_input_that_is_tied_to_a_state_leaves_its_condition_in_the_invariant():
    model = read(DRIVEN, "0 <= u <= x")
    assert [str(mode.invariant) for mode in model.modes.values()] == ["-x <= 0"]
    assert model.inputs == {"u_choice": (0, 1)}


def test_a_polytope_among_several_initial_sets():
    xml = f"""<component id="main"><param name="x"/><param name="y"/>{location("a", STILL)}{location("b", STILL)}
        </component>"""
    model = pair(xml, "loc() == a & x == 5 & y == 5 | loc() == b & 0 <= x <= 1 & x <= y <= x + 1")
    low, high = clrt_cert.certify(model, method="zonotope", timeout=30).hull(5, "y - x", mode="b")
    assert -0.01 < low <= 0 and 1 <= high < 1.01


def test_a_location_that_allows_no_rate_is_still_passed_through():
    parts = [location("a", STILL), location("b", "x' >= 2 & x' <= 1 & y' == 0"), location("c", STILL)]
    parts += [transition("a", "b"), transition("b", "c", assignment="x := 10")]
    model = pair(
        f'<component id="main"><param name="x"/><param name="y"/>{"".join(parts)}</component>', f"{ORIGIN} & loc() == a"
    )
    assert list(model.modes) == ["a", "b", "c"] and str(model.modes["b"].invariant) == "dwell <= 0"


def token_ring(size, turn="g"):
    """Each of so many stations may work only while it has the token, so just one does at a time."""
    station = f"""<component id="station"><param name="g" controlled="false"/><param name="i" dynamics="const"/>
        {location("idle", "")}{location("busy", "")}
        {transition("idle", "busy", guard=f"{turn} == i", assignment="g := 0")}
        {transition("busy", "idle", assignment="g := i + 1")}</component>"""
    keeper = f"""<component id="keeper"><param name="g"/><param name="c"/>
        {location("on", "g' == 0 & c' == 1")}</component>"""
    binds = [
        f'<bind component="station" as="s{i}"><map key="g">g</map><map key="i">{i}</map></bind>'
        for i in range(1, size + 1)
    ]
    top = f"""<component id="top"><param name="g"/><param name="c"/>{"".join(binds)}
        <bind component="keeper" as="k"><map key="g">g</map><map key="c">c</map></bind></component>"""
    idle = " & ".join(f"loc(s{i}) == idle" for i in range(1, size + 1))
    return pair(station + keeper + top, f"g == 1 & c == 0 & {idle}")


def test_a_large_network_keeps_the_locations_that_its_discrete_variables_allow():
    model = token_ring(30)
    assert len(model.modes) == 31 and all(name.count("busy") <= 1 for name in model.modes)
    assert len(token_ring(3).modes) == 8  # within the limits, a model is as earlier releases have read it


def test_a_network_that_is_too_large_is_refused_before_any_location_is_composed(monkeypatch):
    from clrt_cert.formats.spaceex import hybrid

    composed = []
    original = hybrid._System.composed
    monkeypatch.setattr(hybrid._System, "composed", lambda *given: composed.append(1) or original(*given))
    with pytest.raises(InputError, match="more than 1000 locations"):
        token_ring(30, turn="i")
    assert len(composed) == 1
