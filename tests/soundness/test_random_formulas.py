"""The verdict on a random formula must agree with the monitor rtamt, on runs whose solution is known."""

import os
import random

import numpy as np
import pytest
import random_formulas
import rtamt

import clrt_cert

pytestmark = pytest.mark.soundness
SEEDS = range(25 if os.environ.get("CLRT_PROFILE") == "long" else 2)
ATOMS = ["x > 0.31", "y < -0.17", "x + y > 0.05", "abs(x) < 0.62"]
END = 9
TURN = np.array([[0.6, -0.75], [0.75, 0.6]])
SAMPLES = 200  # in each unit of dense time
SAMPLING_ERROR = 3 / SAMPLES  # of a robustness
CLEAR = 0.1  # a formula with a greater robustness should be decided


def dense_robustness(text, start):
    times = np.arange(END * SAMPLES + 1) / SAMPLES
    spec = rtamt.StlDenseTimeSpecification()
    signals = {"x": start * np.exp(-times / 10) * np.cos(times), "y": start * np.exp(-times / 10) * np.sin(times)}
    return parsed(spec, text).evaluate(
        *([name, np.column_stack([times, own]).tolist()] for name, own in signals.items())
    )[0][1]


def discrete_robustness(text, start):
    x, y = np.array([np.linalg.matrix_power(TURN, step)[:, 0] * start for step in range(END + 1)]).T.tolist()
    return parsed(rtamt.StlDiscreteTimeSpecification(), text).evaluate({"time": list(range(END + 1)), "x": x, "y": y})[
        0
    ][1]


def parsed(spec, text):
    for name in "xy":
        spec.declare_var(name, "float")
    spec.spec = text.replace("-0.17", "(0 - 0.17)")
    spec.parse()
    return spec


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("is_dense", [False, True], ids=["discrete", "dense"])
def test_verdicts_agree_with_rtamt(is_dense, seed, tally):
    rng = random.Random(seed)
    texts = {random_formulas.text(random_formulas.formula(rng, ATOMS, rng.randint(1, 3))) for _ in range(10)}
    parts = {
        "initial": {"x": [0.95, 1], "y": 0},
        "properties": [{"name": one[:150] + str(n), "formula": one} for n, one in enumerate(sorted(texts))],
    }
    if is_dense:
        model = clrt_cert.make_model({"x": "-x/10 - y", "y": "x - y/10"}, horizon=END, **parts)
    else:
        model = clrt_cert.make_model(update={"x": "0.6*x - 0.75*y", "y": "0.75*x + 0.6*y"}, steps=END, **parts)
    tube = clrt_cert.certify(model, max_pieces=8)
    robustness, error = (dense_robustness, SAMPLING_ERROR) if is_dense else (discrete_robustness, 1e-9)
    for claim in parts["properties"]:
        name, text = claim.values()
        verdict = tube.verdicts[name]
        least = min(robustness(text, start) for start in (0.95, 1))
        if verdict == "proved":
            assert tube.margins[name] <= least + error, text
        elif verdict == "violated":
            assert robustness(text, float(tube.counterexamples[name]["start"]["x"])) < error, text
        else:
            assert abs(least) < CLEAR, text
        tally[f"formulas compared with rtamt: {verdict}"] += 1
