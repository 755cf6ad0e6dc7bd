"""This reads one entry of [networks], in any of its forms."""

from __future__ import annotations

import base64
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from clrt_cert.errors import InputError, suggestion
from clrt_cert.formats.entries import require_keys
from clrt_cert.networks.activations import NUMBERS
from clrt_cert.networks.network import PRECISIONS, Network

from .builder import Builder, Tensor

USUAL_NUMBERS: dict[str, tuple[float, ...]] = {"leaky_relu": (0.01,), "elu": (1.0,)}
NO_ACTIVATION = (None, "linear", "identity")


def network_of(given: Any, folder: Path, place: str) -> Network:
    """Return the network for a path from that folder, a loaded ONNX model, a list of layers or a table of them."""
    try:
        if isinstance(given, Network):
            return given
        if isinstance(given, Mapping):
            return _from_record(given)
        if isinstance(given, list | tuple):
            return _from_list(given)
        if isinstance(given, str | PathLike) or type(given).__name__ == "ModelProto":
            from .onnx_files import read_onnx

            return read_onnx(given, folder)
        raise InputError(f"expected the path of an ONNX file in quotes, or a list of layers, found {given!r:.60}")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _from_record(record: Mapping[str, Any]) -> Network:
    require_keys(record, ("arguments", "layers"), (), "the table")
    builder = Builder(_whole_number(record["arguments"]))
    if not isinstance(record["layers"], list) or not record["layers"]:
        raise InputError("'layers' must list one or more tables")
    for number, layer in enumerate(record["layers"], 1):
        require_keys(layer, ("kind",), ("of", *PRECISIONS), f"layer {number}")
        try:
            sources = list(map(_whole_number, layer.get("of", [number - 1])))
            parts = [
                np.frombuffer(base64.b64decode(layer[key], validate=True), PRECISIONS[key])
                for key in sorted(PRECISIONS.keys() & layer.keys())
            ]
            builder.add_layer(str(layer["kind"]), sources, np.concatenate([np.zeros(0), *parts]))
        except InputError as error:
            raise InputError(f"layer {number}: {error}") from None
        except (TypeError, ValueError):
            raise InputError(f"layer {number}: 'of' must be a list, and its numbers whole floats in base64") from None
    return Network(builder.sizes[0], tuple(builder.layers))


def _whole_number(value: Any) -> int:
    if not re.fullmatch("[0-9]{1,6}", str(value)):
        raise InputError(f"expected a whole number, found {value!r:.40}")
    return int(value)


def _from_list(layers: list[Any] | tuple[Any, ...]) -> Network:
    """A layer is (weights, bias) or (weights, bias, activation), or a table with those keys; or just an activation."""
    builder = None
    for number, layer in enumerate(layers, 1):
        try:
            if builder is None:
                builder = Builder(_dense_parts(layer)[0].shape[1])
                tensor = builder.shaped(0, (-1,))
            tensor = _with_layer(builder, tensor, layer)
        except InputError as error:
            raise InputError(f"layer {number}: {error}") from None
    if builder is None:
        raise InputError("the list of layers is empty")
    return builder.network(tensor)


def _with_layer(builder: Builder, tensor: Tensor, layer: Any) -> Tensor:
    if isinstance(layer, str) or (isinstance(layer, list | tuple) and layer and isinstance(layer[0], str)):
        return _activated(builder, tensor, layer)
    weights, bias, activation = _dense_parts(layer)
    rows, columns = weights.shape
    if columns != tensor.places.size or bias.size not in (1, rows):
        raise InputError(
            f"its weights are {rows} by {columns} and its bias has {bias.size} entries, after a layer of "
            f"{tensor.places.size}; give the weights a row for each neuron, as PyTorch does (for Keras, transpose them)"
        )
    tensor = builder.entrywise("add", builder.applied("dense", tensor, weights, (rows,)), bias.ravel())
    return _activated(builder, tensor, activation)


def _dense_parts(layer: Any) -> tuple[Any, Any, Any]:
    if isinstance(layer, Mapping):
        require_keys(layer, ("weights",), ("bias", "activation"), "the table")
        layer = (layer["weights"], layer.get("bias"), layer.get("activation"))
    try:
        weights, bias, activation = (*layer, None) if len(layer) == 2 else layer
        weights = np.array(weights, float)
        bias = np.array(0 if bias is None else bias, float)
    except (TypeError, ValueError):
        raise InputError("expected (weights, bias) or (weights, bias, activation), with arrays of numbers") from None
    if weights.ndim != 2:
        raise InputError(f"its weights have the shape {weights.shape}, but must be a matrix")
    return weights, bias, activation


def _activated(builder: Builder, tensor: Tensor, activation: Any) -> Tensor:
    """An activation is its name, or a tuple of that and its numbers, such as ("clip", -1, 1)."""
    name, *numbers = activation if isinstance(activation, list | tuple) and activation else [activation]
    kind = name.lower().replace("leakyrelu", "leaky_relu") if isinstance(name, str) else name
    if kind in NO_ACTIVATION:
        return tensor
    if not isinstance(kind, str) or kind not in NUMBERS:
        hint = suggestion(str(kind), NUMBERS) or f"; use one of {', '.join(NUMBERS)}"
        raise InputError(f"there is no activation {name!r:.40}{hint}")
    try:
        values = [float(number) for number in numbers or USUAL_NUMBERS.get(kind, ())]
    except (TypeError, ValueError):
        raise InputError(f"{kind} must be followed by numbers, as in ('clip', -1, 1)") from None
    if len(values) != NUMBERS[kind]:
        raise InputError(f"{kind} takes {NUMBERS[kind]} number(s) after its name, as in ('clip', -1, 1)")
    return builder.applied(kind, tensor, values)
