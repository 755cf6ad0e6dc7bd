"""An ONNX file is read as the function that onnxruntime computes, or is refused with its cause."""

import json
import random
import shutil
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from hypothesis import settings
from onnx.helper import make_node as node
from random_graphs import graph, random_graph
from random_networks import values_of

from clrt_cert import InputError, certify, make_model
from clrt_cert.formats.networks.reading import network_of
from clrt_checker.rules.networks.layers import read_network

PYTORCH = Path(__file__).parent / "data/pytorch"
LONG = settings().max_examples >= 1000


def floats(*rows):
    return np.array(rows, np.float32)


def read(given):
    return network_of(given, Path(), "f")


def run(model, **inputs):
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads = 1
    return np.concatenate(onnxruntime.InferenceSession(model.SerializeToString(), options).run(None, inputs), None)


def refusal(given):
    with pytest.raises(InputError) as caught:
        read(given)
    return str(caught.value)


def test_random_graphs_agree_with_onnxruntime(tally):
    """The values are those of the layers that the certificate holds, by the table of the specification."""
    operators = set()
    for seed in range(3000 if LONG else 200):
        rng = np.random.default_rng(seed)
        model, kind, arguments = random_graph(rng)
        network = read(model)
        assert read_network(0, network.record).results == network.results
        for row in (2 * rng.normal(size=(3, arguments))).astype(kind):
            found = values_of(network.record, row.tolist())
            tolerance = (1e-12 if kind is np.float64 else 3e-5) * (10 + np.abs(found).max())
            assert found == pytest.approx(run(model, x=row[None]), abs=tolerance), seed
            assert network.values(row.tolist()) == pytest.approx(found, abs=1e-10)
        operators |= {one.op_type for one in model.graph.node}
        tally["ONNX graphs that agree with onnxruntime"] += 1
    assert len(operators) == 26


@pytest.mark.parametrize("name", ["traced.onnx", "dynamo.onnx"])
def test_what_pytorch_exports_has_its_values_within_the_tube(name):
    rows, results = json.loads((PYTORCH / "values.json").read_text())
    assert np.transpose(read(PYTORCH / name).values(list(np.transpose(rows)))) == pytest.approx(
        np.array(results), abs=1e-5
    )
    box = {"low": [x - 0.01 for x in rows[0]], "high": [x + 0.01 for x in rows[0]]}
    model = make_model(
        {"x": 0, "y": "f(x)"}, {"x": box, "y": 0}, 1, vectors={"x": 3, "y": 2}, networks={"f": PYTORCH / name}
    )
    low, high = certify(model).hull(1, "y").T
    assert (low < results[0]).all() and (high > results[0]).all() and (high - low < 0.05).all()
    assert ("Softplus" in " ".join(model.notes)) == (name == "dynamo.onnx")


def test_weights_are_kept_exactly():
    weights = np.array([[0.1], [1 + 2.0**-52], [5e-324]])
    for kind in (np.float64, np.float32, np.float16):
        model = graph([node("MatMul", ["x", "w"], ["y"])], [1, 3], {"w": weights.astype(kind)}, kind=kind)
        (layer,) = read_network(0, read(model).record).layers
        assert layer.numbers.tolist() == weights.astype(kind).ravel().tolist()


def test_the_rows_of_an_example_are_a_batch_unless_they_are_mixed():
    apart = graph([node("Sub", ["x", "z"], ["y"])], [3, 2], result_shape=[3, 2], inputs="xz")
    assert read(apart).values([1, 2, 4, 8]).tolist() == [-3, -6] and "3 rows" in read(apart).notes[0]
    nodes = [node("Gather", ["x", "i"], ["first"]), node("Sub", ["x", "first"], ["y"])]
    mixed = graph(nodes, [3, 2], {"i": [0]}, result_shape=[3, 2])
    assert read(mixed).values([1, 2, 4, 8, 16, 32]).tolist() == [0, 0, 3, 6, 15, 30]


SOFTPLUS = [node("Greater", ["x", "c"], ["g"]), node("Softplus", ["x"], ["s"]), node("Where", ["g", "x", "s"], ["w"])]
UNUSUAL = {
    "a constant that a cast rounds": graph(
        [node("Cast", ["c"], ["d"], to=1), node("Mul", ["x", "d"], ["e"]), node("Sub", ["e", "f"], ["y"])],
        [2],
        {"c": 2.0**24 + 1, "f": floats(2**24, 2**25)},
    ),
    "a threshold with more axes": graph(
        [*SOFTPLUS, node("Transpose", ["w"], ["u"]), node("Add", ["u", "x"], ["y"])], [2], {"c": floats([20])}, 16
    ),
    "an operator that no output needs": graph([node("Softmax", ["x"], ["z"]), node("Dropout", ["x"], ["y"])], [2]),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_an_unusual_graph_agrees_too(name):
    assert read(UNUSUAL[name]).values([1, 2]) == pytest.approx(run(UNUSUAL[name], x=floats(1, 2)), abs=1e-5)


def one(operator, *constants, shape=(1, 2), opset=13, outputs="y", kind=np.float32, **attributes):
    named = {f"c{place}": value for place, value in enumerate(constants)}
    return graph([node(operator, ["x", *named], list(outputs), "it", **attributes)], shape, named, opset, kind)


STATISTICS = [floats(1, 1)] * 4
REFUSED = {
    "node 1 'it' (Softmax): the operator Softmax is not supported": one("Softmax"),
    "the operator other.Relu": one("Relu", domain="other"),
    "its attribute 'gamma'": one("Elu", gamma=2.0),
    "each factor depends on the network's input": graph([node("Mul", ["x", "x"], ["y"])], [2]),
    "only as a dense layer": one("Conv", floats([[1, 1]]), shape=(1, 1, 3)),
    "with no padding": one("Conv", floats([[1, 1]]), shape=(1, 1, 2), pads=[1, 1]),
    "the tensor 'c0' has a weight that is NaN": one("Add", floats(1, np.nan)),
    "a weight is NaN or infinite": one("Mul", floats(1, np.inf)),
    "it divides by 0": one("Div", floats(1, 0)),
    "of the shapes [1, 2], [3, 1], do not fit": one("MatMul", floats([1], [2], [3])),
    "the input 'x' has no fixed size": one("Relu", shape=(1, "n")),
    "the input 'x' must be floats": one("Div", 2, kind=np.int64),
    "with 16 axes at most": one("Relu", shape=[1] * 70),
    "it is in training mode": one("BatchNormalization", *STATISTICS, opset=15, training_mode=1),
    "(BatchNormalization): it is in training": one("BatchNormalization", *STATISTICS, outputs="yabcd"),
    "(Dropout): it is in training": one("Dropout", opset=6),
    "it steps backwards": one("Slice", [-9], [-99], [1], [-1]),
    "its list of axes is empty": one("Squeeze", np.zeros(0, np.int64)),
    "only to float32 or float64": one("Cast", to=7),
    "only as PyTorch's Softplus": graph(SOFTPLUS, [2], {"c": floats(1)}, outputs="w"),
    "over 2,000,000 weights": one("MatMul", np.ones((1, 10**5), np.float32), shape=(4096, 1)),
    "the limit is 4,096": one("MatMul", np.ones((2, 5000), np.float32)),
    "the limit is 5,000": graph([node("Relu", ["x"], ["y"])] * 5001, [2]),
    "which would be rounded": graph(
        [node("Div", ["a", "b"], ["c"]), node("Add", ["x", "c"], ["y"])], [1], {"a": floats(1), "b": floats(3)}
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_not_supported_is_named(words):
    assert words in refusal(REFUSED[words])


@pytest.fixture
def exported(tmp_path):
    """It has its larger weights in a second file."""
    return shutil.copytree(PYTORCH, tmp_path / "own") / "dynamo.onnx"


def test_a_file_that_is_cut_short_or_missing_is_refused(exported):
    content = exported.read_bytes()
    weights = exported.with_suffix(".onnx.data")
    weights.write_bytes(weights.read_bytes()[:-8])
    assert "'dynamo.onnx.data', which is cut short" in refusal(exported)
    weights.unlink()
    assert "which is missing" in refusal(exported)
    for length in range(0, len(content), 97):
        exported.write_bytes(content[:length])
        assert "dynamo.onnx is cut short, or is no ONNX file" in refusal(exported)
    with exported.open("wb") as file:
        file.truncate(65 << 20)
    assert "over 64 MiB" in refusal(exported)
    assert "there is no file" in refusal(exported.with_name("other.onnx"))


@pytest.mark.parametrize("way", ["up", "absolute", "link"])
def test_weights_outside_the_folder_are_not_read(exported, way):
    outside = exported.with_suffix(".onnx.data").rename(exported.parent.parent / "weights")
    exported.with_name("link").symlink_to(outside)
    model = onnx.load(exported, load_external_data=False)
    for entry in (entry for tensor in model.graph.initializer for entry in tensor.external_data):
        if entry.key == "location":
            entry.value = {"up": "../weights", "absolute": str(outside), "link": "link"}[way]
    exported.write_bytes(model.SerializeToString())
    assert "outside the network's folder" in refusal(exported)


def test_a_damaged_file_is_read_or_refused(tmp_path):
    content = (PYTORCH / "traced.onnx").read_bytes()
    rng = random.Random(0)
    refused = 0
    for _ in range(5000 if LONG else 300):
        changed = bytearray(content.replace(b"Relu", b"Rel\xff") if rng.random() < 0.01 else content)
        changed[rng.randrange(len(changed))] = rng.randrange(rng.choice([16, 256]))
        (tmp_path / "f.onnx").write_bytes(changed)
        try:
            read_network(0, read(tmp_path / "f.onnx").record)
        except InputError:
            refused += 1
    assert refused > 100


def test_without_onnx_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert "pip install onnx" in refusal(PYTORCH / "traced.onnx")
