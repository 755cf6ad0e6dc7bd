"""Stiff steps: the comparison lemma, the path's defect, and the three ways of carrying the error."""

from fractions import Fraction
from math import cosh, e, exp, sqrt

import mpmath
import numpy as np
import pytest
from exact import rational, rngs
from hand_stages import plain
from hand_stiff import WAYS, a_set, certificate, first, last, leg, needed, one_step, segment, shortfall, witness_of
from hypothesis import given, settings
from samples import by_hand, rejection

from clrt_checker.arithmetic.interval import Interval
from clrt_checker.arithmetic.series import evaluate
from clrt_checker.problem.model import Model
from clrt_checker.rules.stiff.comparison import product, solve_comparison
from clrt_checker.rules.stiff.parts import in_parts
from clrt_checker.rules.stiff.path import whole_range
from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness
each_way = pytest.mark.parametrize("way", WAYS)


def is_sharp(found, truth, room=0.02):
    return truth * (1 - 1e-11) <= found <= truth * (1 + room) + 1e-9


@settings(max_examples=25)
@given(rngs)
def test_comparison_holds_the_exact_solution(rng):
    n, size = rng.integers(1, 4), rng.choice([1e-4, 0.0039, 1, 5])
    rates = size * rng.random((n, n)) * (rng.random((n, n)) < 0.7) / n
    np.fill_diagonal(rates, rng.choice([size / n, 0, -size / n, -1e3 * size], n) * rng.uniform(0.9, 1))
    start, forcing = rng.random((2, n)) * (rng.random((2, 1)) < 0.7)
    end, peak = (
        bound[0, :, 0] for bound in solve_comparison(rates[None], start[None, :, None], forcing[None, :, None])
    )
    with mpmath.workprec(200):
        third = mpmath.expm(mpmath.matrix([*np.column_stack([rates, forcing]).tolist(), [0] * (n + 1)]) / 3)
        path = [third**k * mpmath.matrix([*start.tolist(), 1]) for k in range(4)]
        assert all(z[i] <= peak[i] for z in path for i in range(n))
        assert all(path[-1][i] <= end[i] <= 1.02 * path[-1][i] + 1e-9 for i in range(n))


@given(rngs)
def test_comparison_rounds_its_products_up(rng):
    a, b = rng.random((2, 4, 4)) * rng.choice([1, 1e-160])
    assert (rational(product(a, b)) >= rational(a) @ rational(b)).all()


def test_comparison_finds_a_peak_between_the_ends():
    """z₀ = 100·τ·e^(−10τ) is greatest at τ = 0.1."""
    _, peak = solve_comparison(np.array([[[-10.0, 100], [0, -10]]]), np.array([[[0.0], [1]]]), np.zeros((1, 2, 1)))
    assert 10 / e <= peak[0, 0, 0] < 2 * 10 / e


def test_comparison_keeps_a_power_that_its_series_leaves_out():
    """In a chain of nine, the first reaches the last by the eighth power alone."""
    rates, start = np.diag([0.003] * 8, -1), np.eye(9)[:, :1]
    assert solve_comparison(rates[None], start[None], 0 * start[None]).end[0, -1, 0] >= 0.003**8 / 40320


@pytest.mark.parametrize("rate", [-1e14, -np.inf, np.nan])
def test_comparison_has_no_bound_for_rates_beyond_its_range(rate):
    assert np.isnan(solve_comparison(np.full((1, 1, 1), rate), np.ones((1, 1, 1)), np.ones((1, 1, 1)))).all()


@given(rngs)
def test_the_range_in_chebyshev_polynomials(rng):
    middle, radius = rng.normal(size=(rng.integers(1, 9), 2)), rng.choice([0, 0.1])
    found = whole_range(Interval(middle, np.full(middle.shape, radius)))
    for sigma, xi, side in rng.choice([-1, 1, 0.5, rng.random()], (12, 3)):
        value = sum(
            (a + Fraction(side * radius) + b * Fraction(xi)) * Fraction(sigma) ** k
            for k, (a, b) in enumerate(rational(middle))
        )
        assert abs(value - Fraction(float(found.mid))) <= found.rad


def test_the_range_of_a_chebyshev_polynomial_is_sharp():
    assert np.isclose(whole_range(Interval(np.array([[1.0], [0], [-8], [0], [8]]))).high, 1)


def test_parts_make_up_the_field():
    dynamics = {"x": "-2*(x*y) + 3*(sin(x) - (y - 1/4))", "y": "y*0.5*x - x*y/4 + t", "z": "-(x + y)*(x - y) - z"}
    field = Model({"horizon": "1", "dynamics": dynamics, "initial": dict.fromkeys(dynamics, "0")}).field
    parts, factors = in_parts(field, 3)
    points = Interval(np.random.default_rng(0).normal(size=(5, 4)))
    assert np.allclose(evaluate(parts, points).mid @ factors.mid.T, evaluate(field, points).mid[:, :3])
    assert [-2, 0.25, 0] in factors.mid.T.tolist()


@each_way
@pytest.mark.parametrize("rate", [2, 0, -3])
def test_stretch_and_radius_follow_the_ball(way, rate):
    data = one_step(way, f"{rate}*x", delta=0.5)
    assert is_sharp(needed(data, "stretch"), exp(rate))
    assert is_sharp(needed(data, "radius"), 0.5 * exp(rate))
    assert is_sharp(needed(data, "bounds"), 0.5 * max(1, exp(rate)))


@each_way
def test_a_step_may_be_far_longer_than_the_decay(way):
    """No explicit step passes for this model."""
    assert is_sharp(needed(one_step(way, "1e9*(1 - x)"), "radius"), 1)
    rejection(by_hand("1e9*(1 - x)", ("0", "0"), "1", enclosure=9), "exists")


@each_way
@pytest.mark.parametrize(
    ("equation", "keys", "truth"),
    [
        ("x + 1", {}, e - 1),
        ("x + 1", {"length": "2"}, e**2 - 1),
        ("0", {"path": [[1, 1]], "end": [2]}, 2),  # the path moves, and the solution does not
        ("0", {"path": [[3]], "end": [3]}, 3),  # it starts elsewhere
        ("0", {"end": [2]}, 2),  # the set at the end is elsewhere
        ("-2*x + u", {"inputs": {"u": ["0", "2"]}}, 1 - e**-2),
        ("u*(1 + x)", {"inputs": {"u": ["-1e-4", "1e-4"]}, "enclosure": 1e-3}, 1e-4),
    ],
)
def test_radius_has_each_source_of_error(way, equation, keys, truth):
    keys = {"weights": [1e-9, 1e-9, 1]} | keys if way == "frame" and keys == {"end": [2]} else keys
    assert is_sharp(needed(one_step(way, equation, **keys), "radius"), truth)


@each_way
def test_a_true_path_leaves_no_error(way):
    """x = t² is (σ + 1)²/4."""
    data = one_step(way, "1e6*(t^2 - x) + 2*t", path=[[0.25, 0.5, 0.25]], end=[1])
    assert needed(data, "radius") < 1e-7


@each_way
def test_the_defect_has_a_remainder(way):
    """The field and its first derivatives are 0 in the middle of the step."""
    assert 1 / 7 <= needed(one_step(way, "(2*t - 1)^6", order=2), "radius") < 20


@each_way
def test_the_jacobian_has_a_remainder(way):
    assert exp(1 / 7) <= needed(one_step(way, "x*(2*t - 1)^6", delta=1, jacobian=1), "stretch")


@each_way
def test_the_jacobian_is_that_of_the_whole_enclosure(way):
    """From 1/4, the solution of x' = x² gets to 1/3, where the gradient is 16/9."""
    data = one_step(way, "x^2", delta=0.25, length="0.5", enclosure=0.4)
    assert needed(data, "radius") >= 2 / 7 and needed(data, "stretch") >= (8 / 7) ** 2
    witness_of(data)["enclosure"] = [0.285]
    rejection(data, "exists")


@each_way
def test_exists_is_not_shown_past_a_pole(way):
    for enclosure in (1.001, 2, 1e3, 1e100):
        rejection(one_step(way, "x^2", delta=1, enclosure=enclosure), "exists")


@each_way
@pytest.mark.parametrize("equation", ["log(x + 1) - log(x + 1)", "0*log(x + 1)", "log(t - 0.25)*0"])
def test_exists_needs_the_field_on_the_whole_enclosure(way, equation):
    rejection(one_step(way, equation, delta=1.5, enclosure=2), "exists")


@each_way
def test_kink_holds_on_the_whole_enclosure(way):
    data = one_step(way, "-max(x + 1, 0)", enclosure=0.9)
    witness_of(data)["kinks"] = [0]
    assert is_sharp(needed(data, "radius"), 1 - 1 / e)
    witness_of(data)["enclosure"] = [1.1]
    rejection(data, "kink")


@each_way
def test_the_offset_of_a_stand_in_is_an_error(way):
    data = one_step(way, "max(x, 0)*0.001", enclosure=1)
    witness_of(data)["kinks"] = [[0.5, 0, -0.01, 0.51]]
    assert needed(data, "radius") >= 0.00051


@each_way
def test_one_state_drives_another(way):
    """Whichever its sign, y can move x by 3."""
    data = one_step(way, ["-3*y", "0"], delta=1)
    assert needed(data, "bounds") >= (4 if way == "box" else sqrt(10))
    assert needed(data, "stretch") >= (4 if way == "box" else (3 + sqrt(13)) / 2)


@pytest.mark.parametrize(("way", "keys"), [*((way, {}) for way in WAYS), ("frame", {"blocks": [2]})])
def test_a_coupling_counts_though_its_mean_is_0(way, keys):
    """Halfway, x is x₀·cosh 1 − y₀·sinh 1."""
    data = one_step(way, ["(8*t - 4)*y", "(8*t - 4)*x"], delta=1, **keys)
    assert needed(data, "bounds") >= sqrt(cosh(2))


@pytest.mark.parametrize("way", ["frame", "metric"])
def test_a_block_turns_without_growing(way):
    keys = {"blocks": [2]} if way == "frame" else {}
    assert needed(one_step(way, ["20*y", "-20*x"], delta=1, **keys), "bounds") < 1.5
    assert needed(one_step(way, ["-y", "-x"], delta=1, **keys), "stretch") >= e
    assert needed(one_step(way, ["-x", "2*y"], delta=1, **keys), "stretch") >= e**2


def test_a_frame_keeps_a_fast_exchange_out_of_the_sum():
    """x + y never changes, though the remainder of each equation is huge."""
    equations = ["1e6*(sin(9*t) + y - x)", "-1e6*(sin(9*t) + y - x)"]
    data = one_step("frame", equations, frame=[[1, 1], [1, -1]], order=2)
    last(data)["A"] = [[1, 1], [1e-9, -1e-9]]
    assert needed(data, "radius") < 1e-5
    witness_of(data)["stiff"]["frame"] = [[1, 1], [1, 1]]
    rejection(data, "exists")


@pytest.mark.parametrize("gradient", [[1, 0], [0.5, 0.5], [1.5, 0.5], [-1, 2], [3, -4]])
def test_any_gradient_is_sound(gradient):
    """Each G misses the true e^τ, at the start or on the way."""
    data = one_step("frame", "x", delta=1, gradient=[[[value] for value in gradient]], weights=[1, 1, 1e-9])
    assert min(needed(data, rule) for rule in ("stretch", "radius", "bounds")) >= e


def test_a_true_gradient_carries_the_ball_without_loss():
    gradient = [[[1, 1.5], [0, 1.5]], [[0, 1], [0, 0]]]
    data = one_step("frame", ["3*y", "0"], delta=2, gradient=gradient, weights=[1, *[1e-9] * 4])
    assert is_sharp(needed(data, "stretch"), (3 + sqrt(13)) / 2, 1e-6)
    assert is_sharp(needed(data, "radius"), 3 + sqrt(13), 1e-6)
    assert is_sharp(needed(data, "bounds"), 2 * sqrt(10), 1e-6)


@each_way
def test_the_metric_may_change(way):
    data = one_step(way, "0", delta=1)
    first(data)["A"], last(data)["A"] = [-0.5], [3]
    assert is_sharp(needed(data, "stretch"), 6) and is_sharp(needed(data, "radius"), 6)
    assert is_sharp(needed(data, "bounds"), 2)
    last(data)["A"] = [0]
    with pytest.raises(Exception, match="no finite bound|may end at"):
        verify(data)


@each_way
def test_the_gaps_are_measured_for_every_start(way):
    """The set is x = ξ, but the path or the end has another slope."""
    model = {"horizon": "1", "dynamics": {"x": "0"}, "initial": {"x": ["-1", "1"]}}
    for slope, weights in ((3, [1e-9, 1, 1e-9]), (1, [1e-9, 1e-9, 1])):
        keys = {"weights": weights} if way == "frame" else {}
        step = segment(way, ("0", "1"), a_set([[0, 1]], 1e-12), [[[0, slope]]], degree=1, **keys)
        assert is_sharp(needed(certificate(model, leg(way, [step], a_set([[0, 3]], 9), axes=1)), "radius"), 2)


def test_initial_a_box_holds_its_corners():
    for way, least in (("box", 1), ("metric", sqrt(2))):
        data = one_step(way, ["0", "0"], delta=0.5)
        data["model"]["initial"], data["pieces"][0]["grades"] = dict.fromkeys("xy", ["-1", "1"]), [1, 1]
        rule, value = shortfall(data)
        assert rule == "initial" and is_sharp(value, least)


def test_tube_with_a_box_witness():
    data = one_step("box", ["0", "0"], delta=1)
    first(data)["tube"] = {"center": [2, 0], "A": [-1, 4]}
    assert is_sharp(needed(data, "tube"), 5)
    first(data)["tube"]["A"] = [1, 0]
    rejection(data, "tube")


def test_shared_metrics():
    data = one_step("metric", ["y", "-4*x"], delta=1)
    data["pieces"][0]["metrics"], first(data)["A"], last(data)["A"] = [[[2, 0], [0, 1]]], 0, 0
    assert is_sharp(needed(data, "radius"), 1) and is_sharp(needed(data, "bounds"), 0.5)
    for metrics in ([[[2, 0], [0, 1]]] * 2, [[[2]]], [[[2, 0]]], [[[2, 0], [0, "1"]]]):
        data["pieces"][0]["metrics"] = metrics
        rejection(data, "format")
    del data["pieces"][0]["metrics"]
    rejection(data, "format")


SIGNAL, EARLY, LATE, EDGE, SLOT = range(1, 6)


def with_generators(way, equation, end, path=(), mixing=(), start=None, **keys):
    """One step from x = 0 with u in [−1, 1]. The tables give the factors of generators."""

    def row(factors):
        return [factors.get(term, 0) for term in range(SLOT + 1)]

    keys = {"lines": [0]} | keys if way == "frame" else {}
    step = segment(way, ("0", "1"), a_set([row(start or {})], 1e-14), [list(map(row, path or [{}]))], degree=1, **keys)
    step["witness"]["mixing"] = list(mixing)
    model = {"horizon": "1", "dynamics": {"x": equation}, "initial": {"x": "0"}, "inputs": {"u": ["-1", "1"]}}
    piece = leg(way, [step], a_set([row(end)], 1e-14), axes=SLOT)
    return certificate(model, piece | {"linear": list(range(SLOT)), "generators": SLOT})


def edge_needed(data):
    rule, value = shortfall(data)
    assert rule == "mixing"
    return value


@pytest.mark.parametrize("way", ["frame", "metric"])
def test_mixing_after_a_stiff_step(way):
    assert is_sharp(edge_needed(with_generators(way, "1e6*(u - x)", {})), 1)
    assert verify(with_generators(way, "1e6*(u - x)", {EDGE: 1.02})).complete


@pytest.mark.parametrize("way", ["frame", "metric"])
def test_mixing_kicks_take_up_a_signal(way):
    """x' = u is half the early generator plus half the late one."""
    kicks, mixing = {EARLY: 0.5, LATE: 0.5}, [[SLOT - 1, kick - 1, 0.5 - 1e-12] for kick in (EARLY, LATE)]
    assert edge_needed(with_generators(way, "u", {SLOT: 1}, [kicks], mixing)) < 1e-9
    assert edge_needed(with_generators(way, "2*u", {SLOT: 1}, [kicks], mixing)) >= 1
    assert edge_needed(with_generators(way, "2*t*u", {SLOT: 1}, [{LATE: 1}], [[SLOT - 1, LATE - 1, 1]])) < 1e-9
    assert edge_needed(with_generators(way, "2*t*u", {SLOT: 1}, [{EARLY: 1}], [[SLOT - 1, EARLY - 1, 1]])) >= 1


@pytest.mark.parametrize("way", ["frame", "metric"])
def test_mixing_a_path_cannot_follow_a_signal(way):
    """x = u would leave no defect, if u could be differentiated."""
    assert needed(with_generators(way, "1e6*(u - x)", {EDGE: 9}, [{SIGNAL: 1e-3}]), "bounds") >= 1
    assert needed(with_generators(way, "0*u", {EDGE: 9}, [{SIGNAL: 1}]), "bounds") < 1e-9


def test_mixing_the_lines_of_a_frame():
    """The first column after the generators is the error along the frame's axis."""
    mixing = [[SLOT - 1, SLOT, 1]]
    assert edge_needed(with_generators("frame", "1e6*(u - x)", {SLOT: 1.02}, mixing=mixing, lines=[1.02])) < 1e-9
    assert is_sharp(
        edge_needed(with_generators("frame", "1e6*(u - x)", {SLOT: 0.25}, mixing=mixing, lines=[0.25])), 0.75
    )
    assert edge_needed(with_generators("frame", "1e6*(u - x)", {}, lines=[-2])) >= 2


@pytest.mark.parametrize(
    ("way", "keys", "words"),
    [
        ("frame", {"shift": 1}, "shift"),
        ("frame", {"weights": [1, 1]}, "weights"),
        ("frame", {"kind": "speed", "direction": "forward", "inner": 1, "tree": [0]}, "speed"),
        ("frame", {"kicks": {"center": [0]}}, "'kicks' has no place"),
        ("frame", {"reach": [1]}, "'reach' has no place"),
        ("metric", {"orders": [5, 1, 1]}, "order"),
    ],
)
def test_format_of_a_stiff_witness(way, keys, words):
    data = one_step(way, "-x")
    witness_of(data).update(keys)
    assert words in str(rejection(data, "format"))


@pytest.mark.parametrize(
    "keys",
    [{"blocks": [2]}, {"blocks": [1, 1]}, {"lines": [1]}, {"weights": [1, 1]}, {"frame": [[1, 0]]}, {"order": 50}]
    + [{key: {"terms": [[0] * 9], "units": [1]}} for key in ("path", "gradient")],
)
def test_format_of_a_frame(keys):
    data = one_step("frame", "-x")
    witness_of(data)["stiff"].update(keys)
    rejection(data, "format")


def test_format_with_generators():
    for change in ({"kicks": {"center": [0, 0]}}, {"shared": [1]}):
        data = with_generators("frame", "-x + u", {EDGE: 9})
        witness_of(data).update(change)
        assert "has no place" in str(rejection(data, "format"))
    assert "has no place" in str(rejection(with_generators("frame", "-x + u", {EDGE: 9}, weights=[1] * 3), "format"))
    assert "no generators" in str(rejection(with_generators("box", "-x + u", {EDGE: 9}), "format"))


def test_format_no_radius_is_negative():
    data = one_step("box", "-x")
    data["model"]["horizon"] = "2"
    data["pieces"][0]["segments"].append(first(data) | {"t0": "1", "t1": "2", "delta": -1})
    assert "negative" in str(rejection(data, "format"))


def test_format_of_boxes():
    for data in (one_step("frame", "-x"), by_hand("-x", ("0", "0"), "0.1", enclosure=9) | {"version": 2}):
        data["pieces"][0]["boxes"] = True
        assert "box" in str(rejection(data, "format"))
    data = one_step("box", "-x")
    data["pieces"][0]["metrics"], first(data)["A"] = [[[1]]], 0
    assert "no 'metrics'" in str(rejection(data, "format"))
    data = one_step("box", ["-x", "-y"])
    last(data)["A"] = [[1, 9], [0, 1]]
    rejection(data, "format")
    data = plain()
    data["stages"][0]["legs"][0]["boxes"] = True
    assert "not boxes" in str(rejection(data, "format"))


@pytest.mark.parametrize("ways", [("box", "metric"), ("metric", "box")])
def test_format_a_leg_of_boxes_has_no_recast(ways):
    """A recast would take the box for the ball inside it."""
    data = one_step(ways[0], "0")
    data["model"]["horizon"], last(data)["delta"] = "2", 1
    data["legs"] = [leg(ways[1], [segment(ways[1], ("1", "2"), a_set([0], 2), [[0]])], a_set([0], 9))]
    assert "no recast" in str(rejection(data, "format"))


def test_format_1_has_nothing_of_this():
    data = one_step("metric", "-x") | {"version": 1}
    assert "whole matrix" in str(rejection(data, "format"))
    first(data)["A"] = first(data)["tube"]["A"] = last(data)["A"] = [[1]]
    assert "needs format 2" in str(rejection(data, "format"))


def test_a_box_has_no_lyapunov_bound():
    summaries = {way: verify(one_step(way, "-x", delta=1)).summary() for way in WAYS}
    assert [summaries[way]["lyapunov_bound"] is None for way in WAYS] == [False, False, True]
    assert summaries["frame"]["modules"] == ["parts", "comparison", "given", "frames"]
    assert summaries["box"]["modules"] == ["comparison", "given", "steady"]
