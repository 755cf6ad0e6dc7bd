"""This writes a network as the library defines one. Each weight stays exact."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from clrt_cert.networks.network import Layer, Network

ACTIVATIONS = {
    "relu": "Relu",
    "leaky_relu": "LeakyRelu",
    "clip": "Clip",
    "tanh": "Tanh",
    "sigmoid": "Sigmoid",
    "softplus": "Softplus",
    "elu": "Elu",
}


def network_text(network: Network) -> str:
    """Return the list of its layers."""
    sizes = [network.arguments, *(layer.size for layer in network.layers)]
    layers = [
        f"({_listed(map(str, layer.sources))}%nat, {_layer_text(layer, sum(sizes[one] for one in layer.sources))})"
        for layer in network.layers
    ]
    wrapped = (
        textwrap.fill(
            text, 116, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False, break_long_words=False
        )
        for text in layers
    )
    return "[\n" + ";\n".join(wrapped) + "\n]%Q"


def _layer_text(layer: Layer, taken: int) -> str:
    """A sum and a selection are matrices of 0 and 1."""
    if layer.kind in ("dense", "sum", "select"):
        matrix = layer.numbers.reshape(layer.size, -1) if layer.kind == "dense" else layer.linear_part(np.eye(taken))
        return f"Dense {_listed(_listed(_exact(Fraction(weight)) for weight in row) for row in matrix.tolist())}"
    numbers = list(map(Fraction, layer.numbers.tolist()))
    match layer.kind:
        case "add":
            operations = [f"Shift ({_exact(number)})" for number in numbers]
        case "multiply":
            operations = [f"Scale ({_exact(number)})" for number in numbers]
        case "divide":
            operations = [f"Scale ({_exact(1 / number)})" for number in numbers]
        case "normalize":
            operations = [f"Normalize ({_exact(number + numbers[-1])})" for number in numbers[:-1]]
        case kind:
            operation = " ".join([ACTIVATIONS[kind], *(f"({_exact(number)})" for number in numbers)])
            return f"Entrywise (repeat ({operation}) {layer.size})"
    return f"Entrywise {_listed(operations)}"


def _exact(number: Fraction) -> str:
    return f"{number.numerator}#{number.denominator}" if number.denominator > 1 else str(number)


def _listed(items: Iterable[str]) -> str:
    return f"[{'; '.join(items)}]"
