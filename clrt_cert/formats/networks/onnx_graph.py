"""This follows an ONNX graph from its inputs to its outputs, and builds the same function as a network."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.networks.activations import Array
from clrt_cert.networks.network import Network

from .builder import Builder, Tensor
from .onnx_operators import OPERATORS, Operand

STANDARD_DOMAINS = ("", "ai.onnx")
MAX_NODES = 5000
MAX_AXES = 16  # of an input
FLOAT_INPUTS = (1, 10, 11)  # the codes of float32, float16 and float64
TRAINS_BY_DEFAULT = ("BatchNormalization", "Dropout")  # before opset 7
OF_OPSET_1 = "consumed_inputs"  # an attribute that only said which memory may be used again

Reader = Callable[[Any], Array]  # of a constant tensor


def network_of_model(model: Any, read: Reader) -> Network:
    """The arguments are the entries of all inputs in turn, and so is the result of the outputs. A batch has one row."""
    graph = model.graph
    if len(graph.node) > MAX_NODES:
        raise InputError(f"it has {len(graph.node):,} nodes, and the limit is {MAX_NODES:,}")
    if graph.sparse_initializer:
        raise InputError("it has sparse weights, which are not supported; export dense ones")
    nodes = _needed_nodes(graph)
    for number, node in nodes:
        if node.domain not in STANDARD_DOMAINS or node.op_type not in OPERATORS:
            name = f"{node.domain}.{node.op_type}" if node.domain not in STANDARD_DOMAINS else node.op_type
            raise InputError(
                f"{_place(number, node)}: the operator {name!s:.60} is not supported. Export the network without it, "
                "and write that part in the model; docs/networks.md lists the operators"
            )
    used = {name for _, node in nodes for name in node.input} | {output.name for output in graph.output}
    constants = {tensor.name: read(tensor) for tensor in graph.initializer if tensor.name in used}
    weights = {tensor.name for tensor in graph.initializer}  # old exporters list them among the inputs
    shapes = {one.name: _shape_of(one) for one in graph.input if one.name not in weights}
    opset = min((one.version for one in model.opset_import if one.domain in STANDARD_DOMAINS), default=0)
    steps = [(number, node, _attributes(number, node, opset, read)) for number, node in nodes]

    def built(rows: int = 0) -> tuple[Network, list[tuple[int, ...]]]:
        own = {name: (rows, *shape[1:]) if rows else shape for name, shape in shapes.items()}
        return _built(own, constants, steps, [output.name for output in graph.output])

    if batch := _fixed_batch(graph, shapes):
        with suppress(InputError):
            network, output_shapes = built(1)
            sizes = [prod(shape[1:]) for shape in shapes.values()]
            if all(shape[:1] == (1,) for shape in output_shapes) and _keeps_rows_apart(network, built(2)[0], sizes):
                note = f"the {batch} rows of the input are taken as a batch, so a call has the arguments of one row."
                return replace(network, notes=(*network.notes, note))
    return built()[0]


def _keeps_rows_apart(of_one: Network, of_two: Network, sizes: list[int]) -> bool:
    """Tell whether two random rows give the same results together as alone. `sizes` has a row's size in each input."""
    rng = np.random.default_rng(0)
    inputs = [rng.normal(size=(2, size)) for size in sizes]
    alone = np.sort(of_one.values(list(np.hstack(inputs).T)), None)
    together = np.sort(of_two.values(list(np.concatenate(inputs, None))))
    return alone.shape == together.shape and bool(np.allclose(alone, together))


def _place(number: int, node: Any) -> str:
    return f"node {number} {node.name or next(iter(node.output), '')!r:.60} ({node.op_type!s:.60})"


def _needed_nodes(graph: Any) -> list[tuple[int, Any]]:
    """List the nodes on which the outputs depend, each with its number from 1."""
    wanted = {output.name for output in graph.output}
    found = []
    for number, node in reversed(list(enumerate(graph.node, 1))):
        if not wanted.isdisjoint(node.output):
            wanted.update(filter(None, node.input))
            found.append((number, node))
    return found[::-1]


def _shape_of(value: Any) -> tuple[int, ...]:
    """A first length that is not given is that of a batch."""
    lengths = [dimension.dim_value for dimension in value.type.tensor_type.shape.dim]
    is_given = value.type.tensor_type.HasField("shape") and min(lengths[1:] or lengths or [1]) > 0
    if not is_given:
        raise InputError(f"the input {value.name!r:.60} has no fixed size; export it with one, apart from the batch")
    if value.type.tensor_type.elem_type not in FLOAT_INPUTS or len(lengths) > MAX_AXES:
        raise InputError(f"the input {value.name!r:.60} must be floats, with {MAX_AXES} axes at most; export it so")
    return tuple(max(1, length) for length in lengths)


def _fixed_batch(graph: Any, shapes: dict[str, tuple[int, ...]]) -> int:
    """Return the first length that all inputs and outputs share, as they do if the example of an export was a batch."""
    of_outputs = [[length.dim_value for length in one.type.tensor_type.shape.dim] for one in graph.output]
    firsts = {shape[0] if len(shape) > 1 else 0 for shape in [*shapes.values(), *of_outputs]}
    return firsts.pop() if len(firsts) == 1 and firsts != {1} else 0


def _attributes(number: int, node: Any, opset: int, read: Reader) -> dict[str, Any]:
    """Each attribute must be one that the function of its operator takes, so that none is ignored."""
    import onnx

    parameters = inspect.signature(OPERATORS[node.op_type]).parameters.values()
    known = {one.name.rstrip("_"): one.name for one in parameters if one.kind is one.KEYWORD_ONLY}
    found: dict[str, Any] = {"is_test": 0} if opset < 7 and node.op_type in TRAINS_BY_DEFAULT else {}
    for attribute in (one for one in node.attribute if one.name != OF_OPSET_1):
        if attribute.name.lower() not in known or attribute.ref_attr_name or not attribute.type:
            raise InputError(f"{_place(number, node)}: its attribute {attribute.name!r:.40} is not supported")
        value = onnx.helper.get_attribute_value(attribute)
        found[known[attribute.name.lower()]] = read(value) if isinstance(value, onnx.TensorProto) else value
    if node.op_type == "BatchNormalization" and any(node.output[1:]):  # how opsets 7 to 13 say it
        found["training_mode"] = 1
    return found


def _built(
    shapes: dict[str, tuple[int, ...]],
    constants: dict[str, Array],
    steps: list[tuple[int, Any, dict[str, Any]]],
    outputs: list[str],
) -> tuple[Network, list[tuple[int, ...]]]:
    """Return the network for inputs of those shapes, and the shapes of its outputs."""
    builder = Builder(sum(map(prod, shapes.values())))
    values: dict[str, Any] = {"": None, **constants}
    first = 0
    for name, shape in shapes.items():
        values[name] = Tensor(0, first + np.arange(prod(shape)).reshape(shape))
        first += prod(shape)
    for number, node, attributes in steps:
        try:
            values[node.output[0]] = _result(builder, node, values, attributes)
        except InputError as error:
            raise InputError(f"{_place(number, node)}: {error}") from None
    results: list[Any] = [values.get(name) for name in outputs]
    if not results or not all(isinstance(result, Tensor | np.ndarray) for result in results):
        raise InputError("an output of the graph is missing, or is no number")
    flat = [one._replace(places=one.places.ravel()) if isinstance(one, Tensor) else np.ravel(one) for one in results]
    return builder.network(builder.joined(flat, 0)), [one.shape for one in results]


def _result(builder: Builder, node: Any, values: dict[str, Any], attributes: dict[str, Any]) -> Operand:
    for name in node.input:
        if name not in values:
            raise InputError(f"its input {name!r:.60} is not the first result of an earlier node, and no weight")
    operands = [values[name] for name in node.input]
    try:
        with np.errstate(all="ignore"):
            result = OPERATORS[node.op_type](builder, *operands, **attributes)
    except InputError:
        raise
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError, ZeroDivisionError):
        shapes = ", ".join(str(list(getattr(operand, "shape", ()))) for operand in operands)
        raise InputError(f"its attributes and its inputs, of the shapes {shapes:.200}, do not fit it") from None
    return np.asarray(result) if isinstance(result, np.generic) else result
