"""A model with networks works with every command, and a mistake in it is named."""

import json
import math
import shutil
import sys

import numpy as np
import onnx
import pytest
from samples import ROOT, stored
from zonotope_oracle import assert_zonotopes_hold

import clrt_cert
from clrt_cert import InputError, Rejected, certify, make_model
from clrt_cert.cli import main
from clrt_checker.cli import main as check_main

RAMPS = [([[1.0], [-1.0]], [0, 0], "relu")]  # max(x, 0) and max(−x, 0)
SIZE = [*RAMPS, ([[1.0, 1.0]], [0])]  # |x|


def model_with(dynamics="-f(x)", network=SIZE, horizon=1, **more):
    return make_model({"x": dynamics}, {"x": [1, 2]}, horizon, networks={"f": network}, **more)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("f(x)", [5, 0]),
        ("f(x[0], x[1])[0]", 5),
        ("f(x[1], 2*x[0])", [0, 2]),
        ("f(f(x))", [15, 5]),
        ("[1, 2] @ f(-x) + g(x[1])", 6),
    ],
)
def test_a_call_takes_and_gives_vectors(expression, value):
    networks = {"f": [{"weights": [[3, 1], [1, 1]], "activation": "ReLU"}], "g": SIZE}
    start = {"x": {"low": [3, -4], "high": [3, -4]}}
    tube = certify(make_model({"x": 0}, start, 1, vectors={"x": 2}, networks=networks))
    assert tube.hull(0.5, expression) == pytest.approx(np.stack([value, value], -1), abs=1e-6)


def test_a_call_in_an_equation_a_guard_a_reset_and_a_property():
    """x decays to 1/2, which takes from log 2 to log 4, and then decays from −1/2."""
    properties = [
        {"name": "true", "always": "f(x) < 2.1"},
        {"name": "false", "always": "f(x) > 0.3"},
        {"name": "soon", "eventually": "f(x) <= 0.55"},
        {"name": "late", "formula": "eventually[0, 0.5](f(x) < 1)"},
    ]
    tube = certify(
        make_model(
            {},
            {"x": [1, 2]},
            2,
            modes={"a": {"dynamics": {"x": "-f(x)"}}, "b": {"dynamics": {"x": "f(x)"}}},
            jumps=[{"from": "a", "to": "b", "when": "f(x) <= 0.5", "reset": {"x": "-f(x)"}}],
            initial_mode="a",
            networks={"f": SIZE},
            properties=properties,
        )
    )
    assert tube.verdicts == {"true": "proved", "false": "violated", "soon": "proved", "late": "violated"}
    low, high = tube.hull(2, "x")
    assert -0.33 < low <= -2 * math.exp(-2) and -math.exp(-2) <= high < -0.09
    assert clrt_cert.validate(tube, 10).inside


def test_a_loop_that_settles_is_proved_for_all_time():
    jumps = [{"every": 0.5, "reset": {"u": "-f(x)"}}]
    network = [([[1.0]], [0], "tanh"), ([[1.5]], [0])]
    claims = [{"name": "settles", "always": "abs(x) < 0.1", "during": [6, math.inf]}]
    model = make_model(
        {"x": "0.2*x + u", "u": 0},
        {"x": [1, 2], "u": 0},
        math.inf,
        jumps=jumps,
        networks={"f": network},
        properties=claims,
    )
    tube = certify(model)
    assert tube.forever and tube.verdicts == {"settles": "proved"}
    assert abs(tube.hull(1e6, "x")).max() < 0.1 and tube.plot("x").has_data()


def test_a_million_weights():
    rng = np.random.default_rng(0)
    sizes = [(1000, 2), (1000, 1000), (1, 1000)]
    layers = [((rng.normal(size=size) / size[1] ** 0.5).astype(np.float32), 0, "relu") for size in sizes]
    jumps = [{"at": 0.5, "reset": {"x": "x + f(x, 1)"}}]
    tube = certify(make_model({"x": "-x"}, {"x": [1, 1.01]}, 1, jumps=jumps, networks={"f": layers}), tolerance=0.5)
    assert tube.complete and tube.summary["networks"]["f"]["weights"] == 1_003_000


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dynamics": "f(x, x)"}, "f takes 1 argument"),
        ({"dynamics": "f(x)[1]"}, "has the entries 0 to 0"),
        ({"dynamics": "f"}, "needs its arguments"),
        ({"parameters": {"k": "f(1)"}}, "network"),
        ({"parameters": {"f": 1}}, "another meaning"),
        ({"network": []}, "is empty"),
        ({"network": 3}, "expected the path of an ONNX file"),
        ({"network": "none.onnx"}, "there is no file"),
        ({"network": [*RAMPS, ([[1.0], [1.0]], [0])]}, "layer 2: its weights are 2 by 1"),
        ({"network": [*RAMPS, "rellu"]}, "did you mean"),
        ({"network": [*SIZE, ("clip", 1)]}, "clip takes 2"),
        ({"network": [([[math.nan]], [0])]}, "NaN"),
    ],
)
def test_a_mistake_is_named(change, words):
    with pytest.raises(InputError, match=words):
        model_with(**change)


def test_only_zonotopes_take_networks():
    with pytest.raises(InputError, match="zonotope"):
        certify(model_with(), method="polynomial")


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A short run of the bundled pendulum, in a folder of its own, from another one."""
    folder = shutil.copytree(ROOT / "models/neural", tmp_path / "own")
    text = (folder / "balance.toml").read_text()
    (folder / "balance.toml").write_text(text.replace("horizon = 3", "horizon = 0.3").rpartition("[[property]]")[0])
    monkeypatch.chdir(tmp_path)
    assert main(["certify", "own/balance.toml", "-o", "b.json", "--jobs", "2"]) == 0
    return folder


def test_check_confirms_the_users_file_to_the_last_bit(own, capsys):
    assert main(["check", "b.json", "--model", "own/balance.toml"]) == 0
    text = capsys.readouterr().out
    network = clrt_cert.load("b.json").summary["networks"]["policy"]
    assert network["sha256"] in text and "in real arithmetic" in text and "-".join(map(str, network["shape"])) in text
    assert check_main(["b.json", "--model", "own/balance.toml"]) == 2 and "use clrt-cert check" in "".join(
        capsys.readouterr()
    )
    assert main(["convert", "own/balance.toml", "-o", "plain.toml"]) == 0
    assert check_main(["b.json", "--model", "plain.toml"]) == 0

    model = onnx.load(own / "balance.onnx")
    weights = model.graph.initializer[0]
    weights.raw_data = bytes([weights.raw_data[0] ^ 1]) + weights.raw_data[1:]
    onnx.save(model, own / "balance.onnx")
    with pytest.raises(Rejected, match="network"):
        clrt_cert.check("b.json", "own/balance.toml")


def test_the_certificate_needs_neither_the_file_nor_onnx(own, monkeypatch):
    shutil.rmtree(own)
    monkeypatch.setitem(sys.modules, "onnx", None)
    tube = clrt_cert.resume("b.json", horizon=0.4)
    assert tube.complete and tube.time == (0, 0.4)


def test_a_counterexample_is_drawn_and_reported():
    tube = clrt_cert.check(stored("steered_cart"))
    assert tube.counterexamples["slow"]["start"].keys() == {"x", "v", "u"}
    assert any("slow" in line.get_label() for line in tube.plot("v").lines)
    assert tube.summary["networks"]["f"]["sha256"] in tube.report("c.json")
    assert tube.plot("x", "f(x, v)").has_data() and json.loads(tube.export("json"))


def test_tiles_hold_a_loop_that_inputs_keep_wide():
    """The network is 0, as its neurons cancel in pairs. In one pass each of them has an error of its own."""
    network = [([[1.0]] * 4, [0.2, 0.2, -0.1, -0.1], "relu"), ([[4, -4, 4, -4]], [0])]
    model = make_model(
        {"x": "-2*x + u + d", "u": 0},
        {"x": 0, "u": 0},
        5,
        inputs={"d": [-1, 1]},
        jumps=[{"every": 0.25, "reset": {"u": "f(x)"}}],
        networks={"f": network},
        properties={"small": "abs(x) < 0.6"},
    )
    tube = certify(model)
    assert tube.verdicts == {"small": "proved"}
    assert_zonotopes_hold(tube.data, tube.theorem, runs=2)
    for term in tube.data["programs"]["resets"]["0"]["terms"]:
        del term["scales"]
    with pytest.raises(Rejected, match="relaxation"):
        clrt_cert.check(tube.data)
