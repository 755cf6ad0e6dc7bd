"""The rule 'response': what the inputs of an affine field add to its nominal solutions."""

import copy
from fractions import Fraction
from math import e

import numpy as np
import pytest
from hand_stiff import WIDE, a_set, certificate, first, last, leg, needed, segment, witness_of
from samples import rejection

from clrt_checker.rules.inputs.response import accumulated
from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness


def driven(equations, impulse, reach, *, bounds=("-1", "1"), times=("0", "1"), nominal=None, error=1e-9):
    """`impulse` is the response's path, as [state, power of σ]. The nominal solution stays at 0."""
    names = "xyz"[: len(equations)]
    model = {"horizon": times[-1], "dynamics": dict(zip(names, equations, strict=True))}
    model |= {"initial": dict.fromkeys(names, "0"), "inputs": {"u": list(bounds)}}
    zeros, steps = [0] * len(names), []
    for number, (span, stated) in enumerate(zip(zip(times, times[1:], strict=False), reach, strict=True)):
        steps.append(segment("box", span, a_set(zeros, 1e-12 * 100**number), nominal or [[0]] * len(names)))
        steps[-1]["witness"]["reach"] = [stated] * len(names)
    start = a_set([[0, sum(c * (-1) ** k for k, c in enumerate(row))] for row in impulse], error)
    step = segment("box", ("0", times[-1]), start, [[[0, c] for c in row] for row in impulse], degree=1)
    response = leg("box", [step], a_set(zeros, WIDE), axes=1)
    return certificate(model, leg("box", steps, a_set(zeros, 1e-6))) | {"response": response}


def exactly(make, truth, room=1e-3):
    assert verify(make(truth * (1 + room))).complete
    rejection(make(truth * (1 - 1e-9)), "response")


def test_response_is_the_integral_of_the_impulse():
    exactly(lambda reach: driven(["3*u"], [[6]], [reach], bounds=("-2", "2"), times=("0", "0.5")), 3)


def test_response_counts_sizes():
    """From (x, y) = (1, −2) the response of x is 1 − 2t, whose own integral is 0."""
    data = driven(["y + u", "-2*u"], [[0, -1], [-2, 0]], [2.01])
    witness_of(data)["reach"] = [0.501, 2.01]
    assert verify(data).complete
    witness_of(data)["reach"] = [0.499, 2.01]
    rejection(data, "response")


def test_response_may_lie_above_its_chords():
    """That of x is t·(1 − t), which is concave."""
    impulse = [[0.25, 0, -0.25], [0, -1, 0], [-2, 0, 0]]

    def make(reach):
        data = driven(["y", "z + u", "-2*u"], impulse, [9])
        witness_of(data)["reach"][0] = reach
        return data

    exactly(make, 1 / 6)


def test_response_has_the_error_of_its_leg():
    """The path stays at 1, where the response is e^t."""
    exactly(lambda reach: driven(["x + u"], [[1]], [reach]), e - 1, room=0.7)


def test_response_up_to_the_end_of_each_segment():
    assert verify(driven(["u"], [[1]], [0.313, 1.001], times=("0", "0.3", "1"))).complete
    rejection(driven(["u"], [[1]], [0.299, 1.001], times=("0", "0.3", "1")), "response")
    rejection(driven(["u"], [[1]], [0.313, 0.999], times=("0", "0.3", "1")), "response")


def test_response_is_added_up_with_outward_rounding():
    parts = np.array([1.0, *[2.0**-54] * 63]).reshape(1, 64, 1)
    assert accumulated(None, parts).effects[0, -1, 0] >= 1 + Fraction(63, 2**54)


def test_response_starts_from_the_inputs_own_factors():
    for equation, bounds in (("2*u", ("-1", "1")), ("u", ("-2", "2"))):
        rejection(driven([equation], [[1]], [9], bounds=bounds), "initial")


def test_the_nominal_inputs_are_the_middles():
    assert verify(driven(["u - 2"], [[1]], [9], bounds=("1", "3"))).complete
    rejection(driven(["u - 1"], [[1]], [9], bounds=("1", "3")), "radius")


def test_bounds_and_tube_allow_for_the_reach():
    data = driven(["u"], [[1]], [1.5])
    assert min(needed(data, "bounds"), needed(data, "tube")) >= 1.5
    for bounds in ([-1.4, 1.6], [-1.6, 1.4]):
        last(data)["bounds"] = [bounds]
        rejection(data, "bounds")


def test_bounds_add_the_reach_to_the_nominal_error():
    data = driven(["u"], [[1]], [1.5])
    first(data)["delta"], last(data)["delta"] = 1, 1.001
    assert needed(data, "bounds") >= 2.5
    last(data)["bounds"] = [[-2.6, 2.4]]
    rejection(data, "bounds")


@pytest.mark.parametrize(("condition", "holds"), [("x < 1.1", True), ("x < 0.9", False), ("x + u < 1.9", False)])
def test_property_allows_for_the_reach_and_for_any_input(condition, holds):
    data = driven(["u"], [[1]], [1.001])
    data["model"]["property"], data["verdicts"] = [{"name": "p", "always": condition}], {"p": {"verdict": "proved"}}
    witness_of(data)["properties"] = {"p": [0]}
    assert verify(data).complete if holds else rejection(data, "property")


@pytest.mark.parametrize("equation", ["u*(1 + x)", "u + x^2", "u*(1 + t)", "u + u^3", "u + abs(x)", "u + abs(t + 1)"])
def test_response_needs_constant_factors(equation):
    rejection(driven([equation], [[1]], [9]), "response")


def test_response_needs_inputs():
    data = driven(["0"], [[0]], [9])
    del data["model"]["inputs"]
    rejection(data, "response")


def test_response_covers_the_whole_tube():
    data = driven(["u"], [[1]], [9])
    data["response"]["segments"][0]["t1"] = "0.9"
    rejection(data, "response")
    data = driven(["u"], [[1]], [9])
    data["response"]["segments"][0]["t0"] = "0.1"
    rejection(data, "chain")


def test_response_begins_no_later_than_the_tube():
    data = driven(["u"], [[1]], [9])
    data["model"]["horizon"] = ["1/3", "1"]
    first(data)["t0"] = data["response"]["segments"][0]["t0"] = "0.33333333333333333"
    assert verify(data).complete
    first(data)["t0"] = "0.33333333333333332"
    rejection(data, "response")


def test_format_of_the_response():
    valid = driven(["u"], [[1]], [9])
    for change in ({"cell": [[0, 1]]}, {"grades": [2]}, {"grades": [1, 1]}):
        rejection(valid | {"response": valid["response"] | change}, "format")
    data = copy.deepcopy(valid)
    data["response"]["segments"][0]["witness"]["degree"] = 2
    assert "degree 1" in str(rejection(data, "format"))
    data = copy.deepcopy(valid)
    del witness_of(data)["reach"]
    rejection(data, "format")
    data = copy.deepcopy(valid)
    data["pieces"][0] |= {"grades": [1] * 4, "linear": [0, 1, 2, 3], "generators": 4}
    del data["pieces"][0]["boxes"]
    witness_of(data)["degree"] = 1
    assert "nominal" in str(rejection(data, "format"))
    del valid["response"]
    assert "'reach' has no place" in str(rejection(valid, "format"))
