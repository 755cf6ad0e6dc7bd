"""The rules for networks: the bounds hold exact values, and each condition rejects a certificate that breaks it."""

import hashlib
import math
import struct

import numpy as np
import pytest
from hand_stages import resting
from hand_zonotopes import certificate, enter, finish, program, reach, singles, start, take, track
from random_networks import ACTIVATIONS, EXACT, exact_activation, layer, network, random_network, values_of
from samples import by_hand, rejection

from clrt_checker.arithmetic.interval import Interval
from clrt_checker.cost.work import Meter
from clrt_checker.errors import Rejected
from clrt_checker.problem.model import Model
from clrt_checker.report.wording import sentences
from clrt_checker.rules.networks import activations, bounds
from clrt_checker.rules.networks.layers import read_network
from clrt_checker.rules.zonotope.enclosures import Enclosure
from clrt_checker.rules.zonotope.sets import Zonotopes
from clrt_checker.verify import verify

FREE = Meter(math.inf)
WITH_NUMBERS = [*ACTIVATIONS.items(), ("leaky_relu", [-0.7]), ("elu", [-2.0]), ("elu", [0.1]), ("clip", [1.0, -1.0])]


def holds(interval, exact):
    return abs(EXACT.mpf(float(interval.mid)) - exact) <= float(interval.rad)


@pytest.mark.parametrize("kind, numbers", WITH_NUMBERS)
def test_an_activation_and_its_slope_are_within_their_intervals(kind, numbers):
    rng = np.random.default_rng(0)
    z = np.concatenate([rng.normal(size=150) * 3, rng.normal(size=50) * 10.0 ** rng.uniform(-20, 9, 50), [0, 64, -64]])
    own = activations.activation_of(kind, np.array(numbers))
    values = own.value(z)
    slopes = own.slope(z, values)
    for index, point in enumerate(z.tolist()):
        assert holds(values[index], exact_activation(kind, numbers, point)), point
        assert values.rad[index] < 1e-11 * (1 + abs(point))
        if any(bend.low < point < bend.high for bend in own.bends):
            step = EXACT.mpf(2) ** -120
            change = exact_activation(kind, numbers, point + step) - exact_activation(kind, numbers, point)
            assert holds(slopes[index], change / step), point


def test_the_exponential_keeps_its_bound():
    z = np.concatenate([np.linspace(0, 70, 1500), 2.0 ** -np.arange(60)])
    errors = [abs(EXACT.exp(-EXACT.mpf(x)) - y) for x, y in zip(z.tolist(), activations.decay(z).tolist(), strict=True)]
    assert max(errors) < 5e-13


@pytest.mark.parametrize("kind, numbers", WITH_NUMBERS)
def test_the_offset_of_a_line_holds_the_activation_and_little_more(kind, numbers):
    rng = np.random.default_rng(1)
    z = Interval(rng.normal(size=40) * 2, 10.0 ** rng.uniform(-3, 1.2, 40))
    slope, offset = activations.line_of(activations.activation_of(kind, np.array(numbers)), z)
    for index in range(40):
        low, high = float(z.low[index]), float(z.high[index])
        points = [*np.linspace(low, high, 60).tolist(), *np.clip([0, *numbers], low, high).tolist()]
        gaps = [exact_activation(kind, numbers, point) - EXACT.mpf(slope[index]) * point for point in points]
        assert all(holds(offset[index], gap) for gap in gaps)
        assert offset.rad[index] < 1.05 * (max(gaps) - min(gaps)) / 2 + 1e-9


@pytest.mark.parametrize("kind", ["tanh", "sigmoid", "softplus", "elu"])
def test_a_tangent_at_a_wrong_place_only_widens_the_offset(kind):
    own = activations.activation_of(kind, np.array(ACTIVATIONS[kind]))
    for place in (-1e9, -0.3, 2.5, math.nan):
        bends = tuple(bend._replace(place_of=lambda slope, at=place: at + 0 * slope) for bend in own.bends)
        slope, offset = activations.line_of(own._replace(bends=bends), Interval(np.array([0.5]), np.array([4.0])))
        for point in np.linspace(-3.5, 4.5, 50).tolist():
            assert holds(offset[0], exact_activation(kind, ACTIVATIONS[kind], point) - EXACT.mpf(slope[0]) * point)


@pytest.mark.soundness
@pytest.mark.parametrize("seed", range(60))
def test_a_residual_holds_the_exact_values(seed):
    """The sets are wide, narrow or points. With the last two it is rounding that counts."""
    rng = np.random.default_rng(seed)
    count, size = int(rng.integers(1, 4)), [1, 1, 0.05, 1e-14, 0][seed % 5]
    record = random_network(rng, count, 2, scale=rng.choice([1, 3]))
    matrix = rng.normal(size=(2, count, 4)) * [10.0 ** rng.integers(0, 3), size, size, size]
    box = rng.uniform(0, 0.2 * size, (2, count))
    slopes = rng.normal(size=(2, 2, count)) * (seed % 2)
    found = bounds.residuals(read_network(0, record), (1, 0), Enclosure.at_rest(Zonotopes(matrix, box)), slopes, FREE)
    assert found.is_finite.all() and (size > 1e-10 or (found.rad < 1e-6).all())
    for index in [0, 1] * 10:
        weights = [1, *(rng.choice([-1, 1], 3) if rng.random() < 0.6 else rng.uniform(-1, 1, 3)).tolist()]
        point = [
            EXACT.fdot(row.tolist(), weights) + EXACT.mpf(radius) * int(rng.choice([-1, 1]))
            for row, radius in zip(matrix[index], box[index].tolist(), strict=True)
        ]
        for place, value in enumerate(values_of(record, point, is_exact=True)[::-1]):
            assert holds(found[index, place], value - EXACT.fdot(slopes[index, place].tolist(), point))


@pytest.mark.parametrize("seed", range(8))
def test_each_affine_layer_keeps_its_rounding(seed):
    """The sets have no box, so nothing else could cover what is lost."""
    rng = np.random.default_rng(seed)
    sets = Zonotopes(rng.normal(size=(1, 40, 3)), np.zeros((1, 40)))
    factors, weights = rng.normal(size=40), rng.normal(size=(5, 40))
    own = bounds.Pass(
        read_network(0, network(2, layer("relu"))), Enclosure.at_rest(Zonotopes(sets.matrix[:, :2], sets.box[:, :2]))
    )
    halves = np.hstack([np.eye(20), np.eye(20)])
    maps = [np.diag(factors), np.diag(factors + 0.5), weights, halves]
    wide = Interval(factors, np.full(40, 0.6))
    images = [
        bounds.scaled(sets, Interval(factors)),
        bounds.scaled(sets, wide),
        own.dense(weights, sets),
        bounds.halves_added(sets),
    ]
    for linear, image in zip(maps, images, strict=True):
        for row, entries in enumerate(linear.tolist()):
            exact = [EXACT.fdot(entries, column.tolist()) for column in sets.matrix[0].T]
            assert (
                sum(abs(a - b) for a, b in zip(exact, image.matrix[0, row].tolist(), strict=False)) <= image.box[0, row]
            )


def test_a_factor_scales_the_box_too():
    sets = Zonotopes(np.zeros((1, 1, 1)), np.ones((1, 1)))
    assert bounds.scaled(sets, Interval(np.array([-2.0]), np.array([1.0]))).box >= 3


def test_a_long_sum_keeps_its_rounding():
    """Each small term is lost when it is added to a partial sum of 1."""
    terms = np.where(np.arange(4096) % 256 < 16, 1, 0.99 * 2.0**-53)
    own = bounds.Pass(read_network(0, RAMPS), Enclosure.at_rest(Zonotopes(np.ones((1, 1, 1)), np.zeros((1, 1)))))
    image = own.dense(np.ones((2, 4096)), Zonotopes(np.tile(terms[:, None], (1, 1, 2)), np.zeros((1, 4096))))
    assert 2 * abs(EXACT.fsum(terms.tolist()) - float(image.matrix[0, 0, 0])) <= image.box[0, 0]


def test_the_errors_of_a_neuron_cancel_and_its_range_is_that_on_the_enclosure():
    twice = network(1, layer("relu"), layer("dense", [1, 1]), layer("dense", [1, -1]))
    assert bounds.ranges(read_network(0, twice), (0,), Interval(np.zeros((1, 1)), np.ones((1, 1))), FREE).rad < 1e-12
    difference = network(2, layer("dense", [1, -1]), layer("add", [0.5]), layer("relu"))
    diagonal = Enclosure.at_rest(Zonotopes(np.array([[[0, 9, 0.1], [0, 9, 0]]]), np.zeros((1, 2))))
    assert bounds.residuals(read_network(0, difference), (0,), diagonal, np.array([[[1.0, -1]]]), FREE).rad < 1e-12


def test_an_overflow_is_lost():
    huge = network(1, layer("multiply", [1e300]), layer("multiply", [1e300]), layer("tanh"), layer("multiply", [0]))
    assert not bounds.ranges(read_network(0, huge), (0,), Interval(np.ones((1, 1))), FREE).is_finite.any()


WIDE = layer("select", np.zeros(4096))
MISFITS = {
    "a layer that uses itself": network(1, layer("relu", of=[1])),
    "a source that is no number": network(1, layer("relu", of=[-1])),
    "no arguments": network(0, layer("dense", [1])),
    "too many arguments": network(4097, layer("select", [0])),
    "an unknown kind": network(1, layer("softmax")),
    "a ragged matrix": network(2, layer("dense", [1, 2, 3])),
    "an empty matrix": network(2, layer("dense")),
    "an index beyond the end": network(2, layer("select", [2])),
    "an index that is negative": network(2, layer("select", [-1])),
    "a sum of one": network(2, layer("sum")),
    "a sum of unlike values": network(2, layer("select", [0] * 4), layer("sum", of=[0, 1])),
    "a sum with numbers": network(1, layer("sum", [1], of=[0, 0])),
    "a short bias": network(2, layer("add", [1])),
    "a divisor of 0": network(2, layer("divide", [1, 0])),
    "a variance that cancels epsilon": network(1, layer("normalize", [-1, 1])),
    "no epsilon": network(2, layer("normalize", [1, 1])),
    "a clip with one end": network(1, layer("clip", [0])),
    "a weight that is NaN": network(1, layer("dense", [math.nan])),
    "a weight that is infinite": network(1, layer("clip", [0, math.inf])),
    "half a float": network(1, {"kind": "add", "float64": "AAAA"}),
    "no base64": network(1, {"kind": "add", "float32": "AA AA AA=="}),
    "too wide": network(1, layer("select", np.zeros(4097))),
    "too many sources": network(1, WIDE, layer("select", [0], of=[1, 1, 1])),
    "too many entries": network(1, *[WIDE] * 15),
    "too many weights": network(1, WIDE, layer("dense", np.zeros(4096 * 500), precision="float32")),
}


@pytest.mark.parametrize("name", MISFITS)
def test_a_network_that_does_not_fit_is_rejected(name):
    with pytest.raises(Rejected, match="format"):
        read_network(0, MISFITS[name])


def test_a_call_is_metered_and_bounded_in_memory():
    own = read_network(0, network(1, WIDE, layer("dense", np.zeros(4096)), WIDE, layer("sum", of=[1, 3])))
    with pytest.raises(Rejected, match="needs over"):
        bounds.ranges(own, (0,), Interval(np.ones((1, 1))), FREE)
    with pytest.raises(Rejected, match="above the limit"):
        bounds.ranges(read_network(0, network(1, WIDE)), (0,), Interval(np.ones((500, 1))), Meter(0.01))


RAMPS = network(1, layer("dense", [1, -1], precision="float32"), layer("relu"))  # max(x, 0) and max(−x, 0)
OTHER = network(1, layer("dense", [2, -1]), layer("relu"))
CALL = {"name": "k", "network": "f", "entry": 0, "arguments": ["x"]}


def sampled(line=(0.25, 0.2501, 0.5), term=(), reset="f(x)[0]", **model):
    """x starts in [−1, 1], and gets the value of a ReLU. That is within 1/4 of x/2 + 1/4."""
    model = {"dynamics": {"x": "0"}, "initial": {"x": ["-1", "1"]}, "networks": {"f": RAMPS, "g": OTHER}} | model
    tracks = [
        track(start(), enter()),
        track(take(singles(*line)), enter(), reach(1.001), source=[0, 1, 0]),
        finish(1, 2),
    ]
    resets = {"0": program("k", terms=[CALL | dict(term)])}
    return certificate(
        model | {"jump": [{"at": "0", "reset": {"x": reset}}]}, {"default": program("0")}, tracks, resets=resets
    )


def test_network_in_a_reset():
    theorem = verify(sampled())
    assert theorem.summary()["final_bounds"]["x"] == pytest.approx([-0.5001, 1.0001])
    assert theorem.rests_on[0][-1] == "networks"


@pytest.mark.parametrize("line", [(0.25, 0.2499, 0.5), (0.251, 0.2501, 0.5), (0.25, 0.2501, 0.499), (0.25, -1, 0.5)])
def test_network_rejects_a_line_that_misses(line):
    rejection(sampled(line), "relaxation")


def test_network_bounds_the_entry_and_the_network_that_are_named():
    assert verify(sampled((0.25, 0.2501, -0.5), {"entry": 1}, "f(x)[1]"))
    rejection(sampled(term={"entry": 1}, reset="f(x)[1]"), "relaxation")
    rejection(sampled(term={"network": "g"}, reset="g(x)[0]"), "relaxation")
    rejection(sampled(term={"arguments": ["2*x"]}, reset="f(x + x)[0]"), "relaxation")


def test_two_calls_in_a_row_keep_their_own_networks_and_arguments():
    for change, text in (({"network": "g"}, "g(x)[0]"), ({"arguments": ["2*x"]}, "f(2*x)[0]")):
        for line, is_true in (((0.5, 0.5001, 1 if "g" in text else 0.5), True), ((0.25, 0.2501, 0.5), False)):
            data = sampled((0.25, 0.2501, *line[:2], 0.5, line[2]), reset=f"f(x)[0] + {text}")
            data["programs"]["resets"]["0"] = program("k + m", terms=[CALL, CALL | {"name": "m"} | change])
            assert verify(data) if is_true else rejection(data, "relaxation")


@pytest.mark.parametrize(
    "term",
    [
        {"entry": 1},
        {"entry": 2},
        {"network": "g"},
        {"network": "h"},
        {"arguments": ["x + 1"]},
        {"arguments": ["x", "x"]},
    ],
)
def test_program_compares_each_part_of_a_call(term):
    rejection(sampled(term=term), "program")


def test_a_term_must_fit_its_network_even_if_no_output_uses_it():
    for change in ({"entry": 2}, {"arguments": ["x", "x"]}):
        data = sampled()
        data["programs"]["resets"]["0"] = program("k", terms=[CALL, CALL | {"name": "m"} | change])
        assert "does not fit" in rejection(data, "program").message


def test_a_call_has_each_entry_once():
    data = sampled()
    data["programs"]["resets"]["0"] = program("k", terms=[CALL, CALL | {"name": "m"}])
    assert "given twice" in rejection(data, "program").message


def test_program_needs_the_arguments_to_be_defined():
    rejection(sampled(reset="f(x + 0*log(x))[0]"), "program")


def flowing(error, faces=()):
    """x' = max(−x, 0) from about −1, where that is −x."""
    fields = {"default": program("k", terms=[CALL | {"entry": 1}])}
    tracks = [track(start(), enter(), reach(0.2501, singles(0, error, -1), faces=faces)), finish(0, 2)]
    model = {
        "horizon": "0.25",
        "dynamics": {"x": "f(x)[1]"},
        "initial": {"x": ["-1", "-0.875"]},
        "networks": {"f": RAMPS},
    }
    return certificate(model, fields, tracks)


def test_network_in_a_field_and_on_faces():
    ends = [-math.exp(-0.25), -0.875 * math.exp(-0.25)]
    assert verify(flowing(1e-6)).summary()["final_bounds"]["x"] == pytest.approx(ends, abs=1e-3)
    assert verify(flowing(1e-6, faces=(-1.01, -0.87, -1.01, -0.6)))
    rejection(flowing(1e-6, faces=(-1.01, -0.87, -1.01, -0.7)), "faces")
    data = flowing(1e-6)
    data["model"]["initial"]["x"][1] = "0.01"
    rejection(data, "relaxation")


@pytest.mark.parametrize(
    "text", ["f(x)", "f", "f[0]", "f(x)[2]", "f(x)[0.5]", "f(x)[x]", "f(x, x)[0]", "f()[0]", "f(x > 0)[0]"]
)
def test_a_call_needs_its_arguments_and_an_entry(text):
    rejection(sampled(reset=text), "format")


@pytest.mark.parametrize("name", ["x", "t", "pi", "max", "and", "not", "a b"])
def test_a_network_needs_a_name_of_its_own(name):
    rejection(sampled(networks={"f": RAMPS, name: RAMPS}), "format")


def test_the_checker_opens_no_file_of_a_network():
    assert "is a file" in rejection(sampled(networks={"f": "policy.onnx"}), "format").message


def test_no_other_rule_evaluates_a_call():
    assert "only zonotopes" in rejection(sampled(horizon="1 + f(0)[0]"), "format").message
    for data in (by_hand("0", ("0", "1"), "1", enclosure=1), resting()):
        data["model"]["networks"] = {"f": RAMPS}
        rejection(data | {"version": 3}, "format")


def test_the_theorem_has_the_shape_and_the_hash_of_the_specification():
    theorem = verify(sampled())
    digest = hashlib.sha256(b"1\ndense 0 2\n" + struct.pack("<2d", 1, -1) + b"relu 1 0\n").hexdigest()
    assert theorem.summary()["networks"]["f"] == {
        "shape": [1, 2],
        "activations": ["relu"],
        "weights": 2,
        "sha256": digest,
    }
    assert (
        f"    where f is a 1-2 network (relu; 2 weights) in real arithmetic, with the SHA-256 hash {digest}"
        in sentences(theorem)
    )


def test_model_compares_the_weights_but_not_their_precision():
    def expected(record):
        return Model(sampled(networks={"f": record, "g": OTHER})["model"])

    assert verify(sampled(), expected(network(1, layer("dense", [1, -1], of=[0]), layer("relu"))))
    nearly = network(1, layer("dense", [1, np.nextafter(-1, 0)]), layer("relu"))
    assert "networks" in rejection(sampled(), "model", expected(nearly)).message
