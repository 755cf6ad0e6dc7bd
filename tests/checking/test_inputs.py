"""Inputs: the defect of a forced step, generators, the rule 'mixing', and signals of counterexamples."""

import json
from fractions import Fraction
from math import e

import numpy as np
import pytest
from exact import evaluate, rational, rngs
from hypothesis import given
from samples import by_hand, rejection, segments, stored

from clrt_checker.arithmetic.basis import Basis, Shape
from clrt_checker.arithmetic.interval import Interval
from clrt_checker.problem.model import Model
from clrt_checker.rules.inputs.forcing import mean_size
from clrt_checker.rules.inputs.products import product_range
from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness
ROOM = 2e-5  # above that of the series lemma
SIGNAL, EARLY, LATE, EDGE, SLOT, OTHER_SLOT = range(6)  # with one input and one state


def in_a_ball(equation, bounds, radius, *, start="0", end="1", center=0.0):
    """It claims that x ends within that radius of the center."""
    data = by_hand(equation, (start, start), end, enclosure=9.0, Lambda=9) | {"version": 2}
    data["model"]["inputs"] = {"u": list(bounds)}
    data["pieces"][0]["end"] |= {"center": [center], "delta": radius}
    return data


def set_of(count, *states):
    """Each state is a constant, and a table of its generators' factors."""
    terms = [[factors.get(index, 0) for index in range(count)] for _, factors in states]
    return {"center": [constant for constant, _ in states], "terms": terms, "units": [1] * len(states)}


def with_generators(equation, end, *, kicks=(0, 0), mixing=(), bounds=("-1", "1"), count=6, **witness):
    """One step of length 1 from x = 0. `end` has the factors of the generators in the last set."""
    data = in_a_ball(equation, bounds, 0)
    piece = data["pieces"][0]
    piece |= {"grades": [1] * count, "linear": list(range(count)), "generators": count}
    piece["end"] |= set_of(count, (end.pop("center", 0), end))
    piece["segments"][0]["witness"] |= {"degree": 1, "kicks": {"center": list(kicks)}, "mixing": list(mixing)} | witness
    return data


def exactly(make, needed, rule="mixing"):
    """The checker asks for that much, and for hardly more."""
    assert verify(make(needed + ROOM)).complete
    rejection(make(needed - ROOM), rule)


@given(rngs)
def test_products_of_two_generators(rng):
    a, b = rng.normal(size=(2, 4)) * rng.choice([1e-170, 1e-8, 1, 1e8], (2, 1))
    b = rng.choice([1, -1]) * a if rng.random() < 0.3 else b
    found = product_range(a, b)
    for w in (np.sign(a), np.sign(b), np.sign(a / abs(a).sum() - b / abs(b).sum()), np.zeros(4), rng.uniform(-1, 1, 4)):
        assert abs(rational(a) @ rational(w) * (rational(b) @ rational(w)) - Fraction(float(found.mid))) <= found.rad


def test_a_square_of_generators_is_not_negative():
    found = product_range(*[np.array([1.0, -2])] * 2)
    assert np.allclose([found.low, found.high], [0, 9])


@given(rngs)
def test_products_of_polynomials_with_generators(rng):
    degree = int(rng.integers(1, 4))
    basis = Basis(Shape((1, *[int(rng.integers(1, degree + 1))] * 3), degree, (1, 2, 3), generators=3))
    a, b = rng.normal(size=(2, 2, basis.size)) * np.where(np.isin(range(basis.size), basis.generator_terms), 1, 0.01)
    found = basis.dot(Interval(a), Interval(b))
    for point in rational(np.sign(rng.normal(size=(8, 4))) * rng.choice([1, 1, 1, 0], (8, 1))):
        true = evaluate(rational(a), basis.exponents, point) @ evaluate(rational(b), basis.exponents, point)
        assert abs(true - evaluate(rational(found.mid), basis.exponents, point)) <= rational(found.rad).sum()


@given(rngs)
def test_the_mean_size_of_a_defect(rng):
    mid, rad = rng.normal(size=(2, 4, 2)) * rng.choice([0, 1], (2, 1, 1))
    taus = np.linspace(0, 1, 401)
    sizes = abs(np.polynomial.polynomial.polyval(taus, mid)).sum(0) + np.polynomial.polynomial.polyval(
        taus, abs(rad).sum(1)
    )
    means = np.cumsum(sizes[:-1] + sizes[1:]) / 2 / np.arange(1, len(taus))
    assert means.max() <= mean_size(Interval(mid[None, None], abs(rad)[None, None]))[0, 0] * (1 + 1e-4)


@pytest.mark.parametrize(
    ("equation", "bounds", "center", "needed"),
    [
        ("u", ("-1", "3"), 1, 2),
        ("u*t", ("-1", "1"), 0, 0.5),
        ("u^2", ("-1", "1"), 0.5, 0.5),
        ("u - u", ("-1", "1"), 0, 0),
        ("3*u - (u + u)/2", ("-1", "1"), 0, 2),
        ("u", ("-pi", "pi"), 0, np.pi),
    ],
)
def test_radius_takes_the_whole_effect_of_an_input(equation, bounds, center, needed):
    exactly(lambda radius: in_a_ball(equation, bounds, max(radius, 0), center=center), needed, "radius")


def test_the_step_amplifies_an_input():
    """x' = x + u reaches e − 1. The bound is 1/(1 − 1/2)."""
    assert verify(in_a_ball("x + u", ("-1", "1"), 2.001)).complete
    rejection(in_a_ball("x + u", ("-1", "1"), e - 1.001), "radius")


def test_lagrange_s_remainder_counts_under_forcing():
    rejection(in_a_ball("t^6 + u", ("0", "0"), 0.14), "radius")


def test_the_gradient_holds_every_value_of_an_input():
    data = in_a_ball("u*x", ("-1", "1"), 9)
    segments(data)[0]["Lambda"] = e - 0.001
    rejection(data, "stretch")


def test_exists_needs_the_field_for_every_value_of_an_input():
    rejection(in_a_ball("1/u", ("-1", "2"), 1e8), "exists")


def test_mixing_keeps_what_the_kicks_have_caught():
    moved = [[SLOT, EARLY, 1], [OTHER_SLOT, LATE, 1]]
    exactly(
        lambda box: with_generators("u", {SLOT: 0.5, OTHER_SLOT: 0.5, EDGE: box}, kicks=(0.5, 0.5), mixing=moved), 0
    )
    exactly(lambda box: with_generators("u*t", {OTHER_SLOT: 0.5, EDGE: box}, kicks=(0, 0.5), mixing=moved), 0)


def test_mixing_boxes_what_the_kicks_miss():
    exactly(lambda box: with_generators("u", {EDGE: box}), 1)
    exactly(lambda box: with_generators("u", {EDGE: box, "center": 1}, bounds=("-1", "3")), 2)
    exactly(lambda box: with_generators("u^2", {EDGE: box, "center": 0.5}), 0.5)
    moved = [[SLOT, EARLY, 1]]
    exactly(lambda box: with_generators("u*t", {SLOT: 0.5, EDGE: box}, kicks=(0.5, 0), mixing=moved), 1)


def test_mixing_boxes_what_it_drops():
    exactly(lambda box: with_generators("u", {SLOT: 0.5, EDGE: box}, kicks=(0.5, 0.5), mixing=[[SLOT, EARLY, 1]]), 0.5)
    exactly(lambda box: with_generators("0", {EDGE: box, "center": 0.25}), 0.25)


def test_mixing_boxes_the_old_ball():
    def from_a_ball(box):
        data = with_generators("0", {EDGE: box})
        segments(data)[0]["delta"] = 0.5
        return data

    exactly(from_a_ball, 0.5)


def test_mixing_may_merge_generators_but_not_leave_the_cube():
    def merged(size, *shares):
        mixing = [[SLOT, source, share] for source, share in zip((EARLY, LATE), shares, strict=False)]
        return with_generators(
            "u" if len(shares) > 1 else "u*(1 - t)",
            {SLOT: size, EDGE: 1e-5},
            kicks=(0.5, 0.5 * (len(shares) - 1)),
            mixing=mixing,
        )

    assert verify(merged(1.000001, 0.4999995, 0.4999995)).complete and verify(merged(-0.5, -1)).complete
    for forged in (
        merged(0.5, 1, 1),
        merged(-0.5, -1, -1),
        merged(0.25, 2),
        merged(-0.25, -2),
        merged(1, 0.5, 0.5 + 2**-53),
    ):
        assert "leave" in str(rejection(forged, "mixing"))


def test_a_plain_input_is_an_interval():
    """sqrt(u) is in [1, 3]. Its series around 5 would reach further."""
    exactly(lambda box: with_generators("sqrt(u)", {EDGE: box, "center": 2}, bounds=("1", "9"), plain=[0]), 1)
    exactly(lambda box: with_generators("u", {EDGE: box}, plain=[0]), 1)


def test_a_shared_error_is_a_line():
    """The parts of x' = 2u are u and nothing else, so its line is source 6."""

    def with_line(box, shared, factors):
        mixing = [[SLOT, 6, 1]]
        return with_generators("2*u", factors | {EDGE: box}, plain=[0], shared=[shared], mixing=mixing)

    exactly(lambda box: with_line(box, 1, {SLOT: 2}), 0)
    exactly(lambda box: with_line(box, 0.25, {SLOT: 0.5}), 1.5)
    exactly(lambda box: with_line(box, 1, {SLOT: 0.5}), 1.5)
    exactly(lambda box: with_line(box, 3, {}), 6)
    rejection(with_line(9, -1, {}), "format")
    rejection(with_generators("2*u", {EDGE: 9}, shared=[0, 0]), "format")


def test_a_line_has_the_radius_of_its_factor():
    """The factor is π, but its enclosure is wide, and has 3.125 as its midpoint."""
    equation, mixing = "(1e15 + pi - 1e15)*u", [[SLOT, 6, 1]]
    rejection(with_generators(equation, {SLOT: 3.125, EDGE: 0.01}, plain=[0], shared=[1], mixing=mixing), "mixing")
    data = with_generators(equation, {EDGE: 9}, plain=[0], shared=[1])
    assert verify(data).complete
    segments(data)[0]["bounds"] = [[-3.14, 3.14]]
    rejection(data, "bounds")


def test_a_line_counts_within_the_step():
    data = with_generators("2*u", {SLOT: 2, EDGE: 1}, plain=[0], shared=[1], mixing=[[SLOT, 6, 1]])
    segments(data)[0]["bounds"] = [[-1.99, 1.99]]
    rejection(data, "bounds")


@pytest.mark.parametrize("generator", [SIGNAL, EARLY, LATE])
def test_a_step_cannot_take_over_a_generator_in_use(generator):
    data = with_generators("0", {EDGE: 9})
    segments(data)[0] |= set_of(6, (0, {generator: 1})) | {"delta": 1.1}
    assert "uses" in str(rejection(data, "mixing"))


def test_mixing_needs_edges_that_span_a_box():
    data = stored("windy_spring")
    piece = data["pieces"][0]
    shape = Shape(tuple(piece["grades"]), segments(data)[-1]["witness"]["degree"], tuple(piece["linear"]))
    first_edge = Basis(shape).linear_terms[1 + 3 * 2] - 1
    piece["end"]["terms"][1][first_edge] = 1
    assert "box" in str(rejection(data, "mixing"))


@pytest.mark.parametrize(
    "change",
    [
        lambda piece: piece.update(generators=5),
        lambda piece: piece.update(linear=[0, 1, 2, 3, 4]),
        lambda piece: piece["segments"][0]["witness"].pop("kicks"),
        lambda piece: piece["segments"][0]["witness"].pop("mixing"),
        lambda piece: piece["segments"][0]["witness"].update(mixing=[[6, 0, 1]]),
        lambda piece: piece["segments"][0]["witness"].update(mixing=[[0, 7, 1]]),
        lambda piece: piece["segments"][0]["witness"].update(mixing=[[0.5, 0, 1]]),
        lambda piece: piece["segments"][0]["witness"].update(shared=3),
        lambda piece: piece["segments"][0]["witness"].update(kicks={"center": [0]}),
    ],
)
def test_malformed_generators(change):
    data = with_generators("u", {EDGE: 9})
    change(data["pieces"][0])
    rejection(data, "format")


@pytest.mark.parametrize(("grades", "degree"), [([1, 1, 1, 1, 1, 2], 2), ([2] * 6, 1)])
def test_generators_have_one_grade_within_the_degree(grades, degree):
    data = with_generators("u", {EDGE: 9}, degree=degree)
    data["pieces"][0]["grades"] = grades
    assert "one grade" in str(rejection(data, "format"))


def test_generators_need_inputs_and_their_own_number():
    rejection(with_generators("u", {}, count=3), "format")
    data = with_generators("0", {EDGE: 9})
    del data["model"]["inputs"]
    assert "only a model with inputs" in str(rejection(data, "format"))
    data = in_a_ball("u", ("-1", "1"), 9)
    rejection(data | {"version": 1}, "format")
    segments(data)[0]["witness"]["mixing"] = []
    rejection(data, "format")


@pytest.mark.parametrize(
    "change",
    [
        {"inputs": {"u": ["1", "-1"]}},
        {"inputs": {"u": ["0", "x"]}},
        {"inputs": {"u": ["0", "1"], "t": ["0", "1"]}},
        {"inputs": {"u": ["0", "1"], "x": ["0", "1"]}},
        {"initial": {"x": "u"}},
        {"parameters": {"k": "u"}},
    ],
)
def test_malformed_inputs(change):
    data = in_a_ball("u", ("-1", "1"), 9)
    rejection(data | {"model": data["model"] | change}, "format")


def test_a_recast_keeps_the_generators_or_releases_them():
    def continued(generators, first, delta):
        data = with_generators("u", {EDGE: 1.001})
        data["model"]["horizon"] = "2"
        later = (with_generators("u", {EDGE: 9}, count=generators) if generators else in_a_ball("u", ("-1", "1"), 99))[
            "pieces"
        ][0]
        later["segments"][0] |= {"t0": "1", "t1": "2", "delta": delta} | (
            set_of(generators, (0, first)) if generators else {}
        )
        return data | {"legs": [later]}

    exactly(lambda delta: continued(0, {}, delta), 1.001, "recast")
    exactly(lambda delta: continued(7, {EDGE: 0.5}, delta), 0.501, "recast")
    exactly(lambda delta: continued(5, {SLOT: 1.001}, delta), 2.002, "recast")


def test_the_order_of_keys_does_not_matter():
    assert verify(json.loads(json.dumps(stored("windy_spring"), sort_keys=True))).complete
    data = stored("windy_spring")
    data["model"]["inputs"] = dict(reversed(data["model"]["inputs"].items()))
    assert verify(data).complete


def test_the_expected_model_has_the_same_inputs():
    data = in_a_ball("u", ("-1", "1"), 9)
    assert verify(data, Model(data["model"] | {"inputs": {"u": ["-1.0", "2/2"]}})).complete
    rejection(data, "model", Model(data["model"] | {"inputs": {"u": ["-1", "2"]}}))


def test_property_holds_for_every_value_of_an_input():
    def claiming(limit):
        data = with_generators("0", {EDGE: 1})
        data["model"]["property"] = [{"name": "p", "always": f"x + u < {limit!r}"}]
        segments(data)[0]["witness"]["properties"] = {"p": [0]}
        return data | {"verdicts": {"p": {"verdict": "proved"}}}

    exactly(claiming, 1, "property")


def violated(signal, always="x < 0.9", bounds=("-1", "1")):
    """The trajectory has two steps of 0.5, and claims little."""
    data = in_a_ball("u", bounds, 99)
    first = segments(in_a_ball("u", bounds, 99))[0] | {"t1": "0.5"}
    middle = first | {"t0": "0.5", "t1": "1", "center": [float(signal[0][1]) / 2 if signal else 0], "delta": 1e-6}
    trajectory = data["pieces"][0] | {"segments": [first, middle]}
    verdict = {"verdict": "violated", "start": {"x": "0"}, "time": "1", "trajectory": trajectory}
    data["model"]["property"] = [{"name": "p", "always": always}]
    return data | {"verdicts": {"p": verdict | ({"signal": {"u": signal}} if signal else {})}}


def test_counterexample_with_a_signal():
    signal = [["0", "1"], ["0.5", "0.9"]]
    assert verify(violated(signal)).summary()["counterexamples"]["p"]["signal"] == {"u": signal}
    assert verify(violated([["0", "-1"], ["0.5", "1"]], "x + u < 0.9")).complete


@pytest.mark.parametrize(
    "signal",
    [
        None,
        [["0", "1"], ["0.5", "0.7"]],  # too weak
        [["0", "1.01"]],
        [["0", "1"], ["0.75", "-1"]],  # it changes within a step
        [["0.25", "1"]],
        [["0", "1"], ["1", "-1"]],
        [["0", "1"], ["0.5", "-1"], ["0.5", "1"]],
    ],
)
def test_counterexample_with_a_wrong_signal(signal):
    rejection(violated(signal), "counterexample")


def test_counterexample_keeps_clear_of_a_bound_that_is_not_rational():
    assert verify(violated([["0", "3.14"]], bounds=("-pi", "pi"))).complete
    rejection(violated([["0", "3.1415926535897933"]], bounds=("-pi", "pi")), "counterexample")
    rejection(violated([["0", "-3.1415926535897933"]], "x > 0", bounds=("-pi", "pi")), "counterexample")


def test_counterexample_has_no_generators():
    data = violated([["0", "1"]])
    data["verdicts"]["p"]["trajectory"] = with_generators("u", {EDGE: 9})["pieces"][0]
    rejection(data, "format")


def test_signals_are_priced_before_they_are_read():
    data = violated([["0", "1"]] * 2000)
    with pytest.raises(Exception, match="max-work"):
        verify(data, max_work=0.1)
