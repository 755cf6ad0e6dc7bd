"""The rule 'recast' and the routes: each part of the gap counts, and each link and each piece is looked at."""

import copy
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from random_models import seeds
from samples import by_hand, legs, rejection, segments, stored

from clrt_checker.arithmetic.basis import Shape, basis_of
from clrt_checker.arithmetic.interval import Interval
from clrt_checker.errors import Place, Rejected
from clrt_checker.format.certificate import Halving, Terminal
from clrt_checker.report.wording import sentences
from clrt_checker.rules.ode import routes
from clrt_checker.rules.recast import links
from clrt_checker.rules.recast import routes as long_routes
from clrt_checker.verify import verify

NOTHING = 1e-9  # as a weight or a radius
LOWER, UPPER = (Halving(0, 0),), (Halving(0, 1),)


def polynomials(rows):
    return {"center": [row[0] for row in rows], "terms": [list(row[1:]) for row in rows], "units": [1] * len(rows)}


def plain(centre, delta, cell=()):
    """One state as a polynomial in one ξ."""
    record = polynomials([centre]) | {"A": [[1]], "delta": delta}
    return Terminal(Place("a leg"), cell, Fraction(1), Shape((1,), len(centre) - 1), record, None)


def absorbing(slope, spread, delta=NOTHING, cell=(), frame=1.0, weights=(1, 1, 1), centre=0.0):
    """centre + (slope[0] + slope[1]·ξ)·u. The monomials are 1, ξ, u, ξ², ξu."""
    record = polynomials([[centre, 0, slope[0], 0, slope[1]]]) | {"A": [[1]], "delta": delta}
    witness = polynomials([spread]) | {"degree": 2, "frame": [[frame]], "weights": list(weights)}
    return Terminal(Place("a leg"), cell, Fraction(1), Shape((1, 1), 2, (1,)), record, witness)


def fault(old, new, n=1):
    try:
        links.check_recast(n, 1, long_routes.Recast(old, new))
    except Rejected as error:
        return f"{error.rule}: {error.message}"
    return None


@pytest.mark.parametrize(
    ("old", "centre", "cell", "needed"),
    [
        (plain([0, 1], 1), [0, 1], (), 1),
        (plain([0, 1], 1), [0.5, 1], (), 1.5),
        (plain([0, 1, 0.25], 1), [0, 1], (), 1.25),
        (plain([0, 1], 1), [0, 1, 0.25], (), 1.25),
        (plain([0, 1], 1), [0], (), 2),
        (plain([0, 1, 1], 1), [0.75, 1, 0.25], UPPER, 1),
        (plain([0, 1, 1], 1), [0.75, 1, 0.25], LOWER, 3),
        (plain([0, 1], 1), [0.25, 0.25], (*UPPER, *LOWER), 1),
        (plain([0.75, 1, 0.25], 1, UPPER), [0, 1, 1], (), 1),
        (plain([0.75, 1, 0.25], 1, LOWER), [0, 1, 1], (), 3),
        (absorbing([0.3, 0.2], [1], delta=1), [0], (), 1.5),
        (absorbing([0.3, 0.2], [1], delta=1), [0], LOWER, 1.3),
    ],
    ids=[
        "same",
        "shifted",
        "dropped",
        "added",
        "released",
        "split",
        "wrong-half",
        "two-halvings",
        "merge",
        "wrong-merge",
        "release",
        "on-a-half",
    ],
)
def test_recast_into_a_ball(old, centre, cell, needed):
    assert fault(old, plain(centre, needed * 1.000001, cell)) is None
    assert fault(old, plain(centre, needed * 0.999999, cell)).startswith("recast: needs δ")


@pytest.mark.parametrize(
    ("old", "cell", "weights", "needed"),
    [
        (plain([0], 0.5), (), (NOTHING, 1, NOTHING), [0.25]),
        (plain([0.5], NOTHING**2), (), (NOTHING, NOTHING, 1), [0.25]),
        (plain([0, 0.25], 0.5), (), (NOTHING, 2, 1), [0.5625]),
        (plain([0.25], 0.5), (), (1, 1, 1), [0.9375]),
        (absorbing([0.5, 0], [0.5], NOTHING**2), (), (1, NOTHING, NOTHING), [0.125]),
        (absorbing([0.5, 0.25], [1], NOTHING**2), (), (1, NOTHING, NOTHING), [0.25, 0.25, 0.0625]),
        (absorbing([0.5, 0], [0.5, 0.5], NOTHING**2), UPPER, (1, NOTHING, NOTHING), [0.1875, 0.0625]),
        (absorbing([0.5, 0.5], [1], NOTHING**2), LOWER, (1, NOTHING, NOTHING), [0.0625, 0.125, 0.0625]),
        (absorbing([0.5, 0], [0.75, 0.25], NOTHING**2, UPPER), (), (1, NOTHING, NOTHING), [0.125, 0.125]),
        (absorbing([0.25, 0], [1], 0.25), (), (1, 1, NOTHING), [0.25]),
    ],
    ids=[
        "ball",
        "box",
        "both",
        "even-weights",
        "carried",
        "by-ξ",
        "split-spread",
        "split-slope",
        "merge",
        "carried-and-ball",
    ],
)
def test_recast_into_a_spread(old, cell, weights, needed):
    def new(change):
        return absorbing([1, 0], [needed[0] + change, *needed[1:]], cell=cell, weights=weights)

    assert fault(old, new(1e-6)) is None
    assert fault(old, new(-1e-6)) == "recast: the spread does not hold the error"


def test_recast_spread_must_hold_at_every_xi():
    old, weights = absorbing([0.5, 0.25], [1], NOTHING**2), (1, NOTHING, NOTHING)
    assert fault(old, absorbing([1, 0], [0.563], weights=weights)) is None
    assert "does not hold" in fault(old, absorbing([1, 0], [0.56], weights=weights))
    assert "does not hold" in fault(old, absorbing([1, 0], [0.26, -0.25, 0.0625], weights=weights))


@pytest.mark.parametrize(("spread", "holds"), [([0.999], True), ([1.001], False), ([0.9, 0.2], False)])
def test_recast_keeps_absorbed_axes_in_the_cube(spread, holds):
    found = fault(plain([0], 0.1), absorbing([1, 0], spread))
    assert found is None if holds else "leave [−1, 1]" in found


def test_recast_leaves_to_the_ball_what_the_axes_do_not_take():
    assert fault(plain([0], 0.5), absorbing([0.6, 0], [0.99], delta=0.2001)) is None
    assert "needs δ" in fault(plain([0], 0.5), absorbing([0.6, 0], [0.99], delta=0.1999))
    assert fault(plain([0], 0.5), absorbing([2, 0], [0.99], frame=0.5)) is None


def test_recast_refuses_a_first_set_whose_axes_depend_on_xi():
    assert "both ξ and u" in fault(plain([0], 0.5), absorbing([1, 0.9], [1]))


@pytest.mark.parametrize("weights", [(1, -2, 1.1), (-1, -1, -1), (0, 1, 1)])
def test_recast_weights_are_positive(weights):
    assert fault(plain([0], 0.5), absorbing([1, 0], [0.5], weights=weights)).startswith("format")


@pytest.mark.parametrize(
    ("off_diagonal", "holds"), [([0.5, 0.05], True), ([0.3, 0], False), ([-0.5, 0], False), ([0.5, 0.2], False)]
)
def test_recast_looks_at_the_whole_spread(off_diagonal, holds):
    """The old error lies along (1, 1)."""
    sliver = [[1, 1], [1e6, -1e6]]
    old = Terminal(Place(), (), 1, Shape((1,), 0), {"center": [0, 0], "A": sliver, "delta": 2**0.5}, None)
    witness = polynomials([[0.6, 0], off_diagonal, [0.6, 0]]) | {"degree": 1, "frame": [[1, 0], [0, 1]]}
    record = polynomials([[0, 0, 1, 0], [0, 0, 0, 1]]) | {"A": [[1, 0], [0, 1]], "delta": NOTHING}
    witness["weights"] = [NOTHING, 1, NOTHING, NOTHING]
    assert (fault(old, Terminal(Place(), (), 1, Shape((1, 1, 1), 1, (1, 2)), record, witness), n=2) is None) == holds


@given(seeds)
def test_recast_moments_bound_every_gap(seed):
    rng, n, r = np.random.default_rng(seed), *random.Random(seed).choices([1, 2, 3], k=2)
    own, wanted = (basis_of(Shape((1, 2), int(degree))) for degree in rng.integers(0, 5, 2))
    slopes, root = rng.normal(size=(n, r, own.size)) * 0.5 ** own.exponents.sum(1), rng.normal(size=(r, r))
    spread = (root @ root.T)[..., None] * (np.arange(own.size) == 0)
    spread[..., -1] += 0.5 * root @ root.T
    ball, box, frame = rng.normal(size=(n, n)), rng.random(n) * rng.choice([0, 1]), rng.normal(size=(2, n))
    sets = links.Sets(None, None, None, None, Interval(ball), None)
    old = links.Description(own, None, Interval(slopes), sets, own, Interval(spread))
    found = links.moments(Interval(frame), rng.random(n + 2) + 0.01, old, box, wanted)
    for xi in rng.choice([-1, -1, -0.3, 1, 1], (8, 2)):
        values, way = np.prod(xi**own.exponents, 1), rng.normal(size=2)
        along = way @ frame
        carried = (along @ (slopes @ values)) @ (spread @ values) @ (along @ (slopes @ values))
        farthest = abs(carried) ** 0.5 + np.linalg.norm(along @ ball) + abs(along) @ box
        bound = way @ (found.mid @ np.prod(xi**wanted.exponents, 1)) @ way + abs(way) @ found.rad.sum(2) @ abs(way)
        assert farthest**2 <= bound * (1 + 1e-12)


def test_the_stored_certificate_has_each_kind_of_link():
    theorem = verify(stored("pendulum_legs"))
    assert [len(piece.legs) for piece in theorem.pieces] == [4, 4] and len(theorem.legs) == 5
    assert theorem.summary()["modules"] == ["recast"] and "rules/recast" in list(sentences(theorem))[-1]
    assert verify(stored("ring_sector")).summary()["modules"] == []


@pytest.mark.parametrize("leg", range(4))
def test_recast_is_checked_on_each_link(leg, monkeypatch):
    data = stored("pendulum_legs")
    if witness := data["legs"][leg].get("absorbed"):
        witness["center"][0] *= 0.5
    else:
        data["legs"][leg]["segments"][0]["delta"] *= 0.9
    assert rejection(data, "recast").places[0].endswith(f"to leg {leg}")
    monkeypatch.setattr(links, "check_recast", lambda *_: None)
    assert verify(data)


@pytest.mark.parametrize("half", [0, 1])
def test_recast_holds_each_part_of_a_merge(half):
    data = stored("pendulum_legs")
    data["legs"][half]["end"]["delta"] *= 1e3
    assert rejection(data, "recast").places == (f"from leg {half} to leg 2",)


def standing(cells, first=1):
    """x' = 0 on legs with those cells. Each is a pair of the cell and the time at which it begins."""
    data = by_hand("0", ("-1", "1"), "3", enclosure=9) | {"version": 2}
    (model,) = data["pieces"]
    made = []
    for cell, time in cells:
        leg = copy.deepcopy(model) | {"cell": cell}
        leg["segments"][0] |= {"t0": str(time), "t1": str(time + 1), "delta": 1.1 + time, "Lambda": 1.01}
        leg["end"]["delta"] = 2 + time
        made.append(leg)
    return data | {"pieces": made[:first]} | ({"legs": made[first:]} if made[first:] else {})


WHOLE, LOW, HIGH = [], [[0, 0]], [[0, 1]]


def test_a_route_ends_with_its_own_last_leg():
    summary = verify(standing([(WHOLE, 0), (LOW, 1), (HIGH, 1), (HIGH, 2)])).summary()
    assert not summary["complete"] and [piece["end"] for piece in summary["pieces"]] == [2, 3]
    assert (summary["segments"], summary["legs"], summary["lyapunov_bound"]) == (5, 4, None)
    assert verify(standing([(LOW, 0), (HIGH, 0), (WHOLE, 1), (WHOLE, 2)], first=2)).complete


@pytest.mark.parametrize(
    ("cells", "first", "rule"),
    [
        ([(WHOLE, 0), (LOW, 1)], 1, "cover"),
        ([(LOW, 0), (WHOLE, 1), (WHOLE, 2)], 1, "cover"),
        ([(LOW, 0), (HIGH, 0)], 1, "cover"),
        ([(WHOLE, 0), (WHOLE, 1)], 2, "cover"),
        ([(WHOLE, 0), (WHOLE, 2)], 1, "chain"),
        ([(WHOLE, 0), (WHOLE, 2), (WHOLE, 1)], 1, "chain"),
        ([(WHOLE, 0), (LOW, 1), (HIGH, 1), (LOW, 2), (WHOLE, 2)], 1, "chain"),
        ([(WHOLE, 0), (WHOLE, 1), (WHOLE, 2), (WHOLE, 3)], 1, "chain"),
    ],
    ids=["dropped-half", "half-merged", "no-first-leg", "two-first-legs", "gap", "order", "early-merge", "beyond"],
)
def test_routes(cells, first, rule):
    rejection(standing(cells, first), rule)


def test_a_route_through_later_legs_has_only_one_first_leg():
    assert "is repeated" in str(rejection(standing([(WHOLE, 0), (WHOLE, 1), (WHOLE, 2)], first=2), "cover"))


def test_a_property_needs_its_witness_on_every_leg_and_its_window_on_every_route():
    data = stored("pendulum_legs")
    del data["legs"][1]["segments"][0]["witness"]["properties"]
    assert rejection(data, "property").places[0] == "leg 1"
    data = standing([(WHOLE, 0), (LOW, 1), (HIGH, 1), (HIGH, 2)]) | {"verdicts": {"p": {"verdict": "proved"}}}
    data["model"]["property"] = [{"name": "p", "always": "x < 99", "during": ["0", "2"]}]
    for leg in legs(data):
        leg["segments"][0]["witness"]["properties"] = {"p": [0]}
    assert verify(data)
    data["model"]["property"][0]["during"][1] = "2.1"
    rejection(data, "property")


MALFORMED = {
    "version 1": lambda data: data.update(version=1),
    "no final bounds": lambda data: [data["legs"][-1]["end"].pop(key) for key in ("bounds", "witness")],
    "bounds without trees": lambda data: data["legs"][0]["end"].update(bounds=[[0, 1]] * 2),
    "trees for too few states": lambda data: data["legs"][-1]["end"]["witness"].pop(),
    "trees for too many states": lambda data: data["legs"][-1]["end"]["witness"].append([[0], [0]]),
    "bounds that are no numbers": lambda data: data["legs"][0]["end"].update(bounds="junk", witness=[[[0], [0]]] * 2),
    "an absorbed axis that is not linear": lambda data: data["legs"][0]["linear"].pop(),
    "axes without a witness": lambda data: data["legs"][0].pop("absorbed"),
    "a witness without axes": lambda data: data["legs"][-1].update(absorbed=data["legs"][0]["absorbed"]),
    "a first leg that absorbs": lambda data: data["pieces"].insert(0, data["legs"].pop(0)),
    "a spread above the degree": lambda data: data["legs"][0]["absorbed"].update(degree=9),
    "a sketch above the degree": lambda data: segments(data)[0]["witness"].update(sketch=9),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_malformed_legs(name):
    MALFORMED[name](data := stored("pendulum_legs"))
    rejection(data, "format")


def test_final_bounds_are_checked_wherever_they_are_stated():
    data = standing([(WHOLE, 0), (WHOLE, 1)])
    data["pieces"][0]["end"]["bounds"] = [[5, 6]]
    assert rejection(data, "bounds").places == ("piece 0",)


def test_absorbed_axes_count_towards_the_limit_on_memory():
    data = stored("pendulum_legs")
    last = data["legs"][-1]
    last |= {"grades": [1, 1] + [18] * 198, "linear": list(range(2, 200)), "absorbed": data["legs"][0]["absorbed"]}
    last["segments"][0]["witness"] |= {"degree": 24, "orders": [24, 1, 1]}
    assert "one segment needs" in str(rejection(data, "format"))


def test_legs_are_priced_before_the_schema_sees_them():
    assert "--max-work" in str(rejection(stored("pendulum_legs") | {"legs": [None] * 300_000}, "input"))


def test_a_sketch_needs_format_2():
    data = by_hand("0", ("-1", "1"), "1", enclosure=9)
    segments(data)[0]["witness"]["sketch"] = 0
    assert "format 2" in str(rejection(data, "format")) and verify(data | {"version": 2})


@pytest.mark.parametrize(
    ("module", "limit", "value", "words"),
    [
        (long_routes, "MAX_PIECES", 1, "too many cells"),
        (long_routes, "MAX_VISITS", 7, "legs in all"),
        (links, "MAX_COEFFICIENTS", 10, "a recast needs"),
    ],
)
def test_limits(module, limit, value, words, monkeypatch):
    monkeypatch.setattr(module, limit, value)
    assert words in str(rejection(stored("pendulum_legs"), "format"))


@pytest.mark.parametrize(("module", "later"), [(routes, []), (long_routes, [(LOW, 1)])])
def test_the_limit_on_pieces(module, later, monkeypatch):
    monkeypatch.setattr(module, "MAX_PIECES", 2)
    cells = [(LOW, 0), ([*HIGH, *LOW], 0), ([*HIGH, *HIGH], 0), *later]
    assert "over 2 pieces" in str(rejection(standing(cells, first=3), "format"))
