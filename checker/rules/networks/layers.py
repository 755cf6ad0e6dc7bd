"""A *network* is a list of layers with exact weights. It stands for the function that they define in real arithmetic.

Value 0 is the vector of its arguments, and value k is the result of layer k. The last value is its result.
"""

import base64
import hashlib
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arithmetic.interval import Array
from ...errors import Place, Rejected, located, require
from ...problem.expression import FUNCTIONS, JUNCTIONS

MAX_WEIGHTS = 2_000_000  # numbers in one network
MAX_WIDTH = 4096  # entries of one value
MAX_ENTRIES = 60_000  # of all values together
PRECISIONS = {"float32": "<f4", "float64": "<f8"}
ACTIVATIONS = {"relu": 0, "leaky_relu": 1, "clip": 2, "tanh": 0, "sigmoid": 0, "softplus": 0, "elu": 1}  # their numbers


class Layer(NamedTuple):
    """A layer takes the values `sources`, one after another as one vector, and has a result with `size` entries."""

    kind: str
    sources: tuple[int, ...]
    numbers: Array
    size: int


@dataclass(frozen=True, eq=False)
class Network:
    """A network has so many `arguments`. Its `index` is its place among the model's, in the order of their names."""

    index: int
    arguments: int
    layers: tuple[Layer, ...]

    @property
    def results(self) -> int:
        """This is the number of entries of its result."""
        return self.layers[-1].size

    @cached_property
    def weights(self) -> int:
        """This counts the numbers in all layers, apart from the indices of `select`."""
        return sum(layer.numbers.size for layer in self.layers if layer.kind != "select")

    @property
    def shape(self) -> list[int]:
        """These are the sizes of the arguments, of each activation but a last one, and of the result."""
        last_dense = max((place for place, layer in enumerate(self.layers) if layer.kind == "dense"), default=0)
        hidden = [layer.size for layer in self.layers[:last_dense] if layer.kind in ACTIVATIONS]
        return [self.arguments, *hidden, self.results]

    @cached_property
    def digest(self) -> str:
        """This is the SHA-256 hash of all that defines the function."""
        digest = hashlib.sha256(f"{self.arguments}\n".encode())
        for kind, sources, numbers, _ in self.layers:
            digest.update(f"{kind} {','.join(map(str, sources))} {numbers.size}\n".encode())
            digest.update(numbers.astype("<f8").tobytes())
        return digest.hexdigest()

    @property
    def activations(self) -> list[str]:
        """These are the kinds of its activations, each once."""
        return list(dict.fromkeys(layer.kind for layer in self.layers if layer.kind in ACTIVATIONS))

    @property
    def description(self) -> str:
        """This is what a theorem says of it."""
        shape = "-".join(map(str, self.shape))
        parts = f"{', '.join(self.activations) or 'no activation'}; {self.weights} weights"
        return f"a {shape} network ({parts}) in real arithmetic, with the SHA-256 hash {self.digest}"

    def summary(self) -> dict[str, Any]:
        """The result is what --json prints of it."""
        return {"shape": self.shape, "activations": self.activations, "weights": self.weights, "sha256": self.digest}


def read_networks(data: dict[str, Any], taken: Collection[str]) -> dict[str, Network]:
    """The result has the networks of a model that fits the schema. None may have one of the names that are `taken`."""
    networks = {}
    for index, name in enumerate(sorted(data)):
        with located(Place(f"the network {name!r:.40}")):
            is_free = name not in (*taken, *FUNCTIONS, *JUNCTIONS, "t", "pi", "not", "implies")
            require(name.isidentifier() and is_free, "format", "its name is reserved, given twice or no word")
            require(
                isinstance(data[name], dict), "format", f"the network {name!r:.40} is a file, and not a table of layers"
            )
            networks[name] = read_network(index, data[name])
    return networks


def read_network(index: int, data: dict[str, Any]) -> Network:
    """The result is the network that one table describes."""
    sizes = [whole_number(data["arguments"])]
    layers: list[Layer] = []
    for record in data["layers"]:
        sources = tuple(map(whole_number, record["of"])) if "of" in record else (len(layers),)
        require(max(sources) < len(sizes), "format", "a layer uses itself or a later one")
        numbers = numbers_of(record)
        sizes.append(size_of(record["kind"], [sizes[source] for source in sources], numbers))
        layers.append(Layer(record["kind"], sources, numbers, sizes[-1]))
        require(min(sizes) > 0 and max(sizes) <= MAX_WIDTH, "format", f"a value has from 1 to {MAX_WIDTH} entries")
    require(sum(sizes) <= MAX_ENTRIES, "format", f"its values have over {MAX_ENTRIES} entries")
    network = Network(index, sizes[0], tuple(layers))
    require(network.weights <= MAX_WEIGHTS, "format", f"it has over {MAX_WEIGHTS} weights")
    return network


def whole_number(value: str | int) -> int:
    """The result is the value of a few digits."""
    require(re.fullmatch("[0-9]{1,6}", str(value)), "format", f"{value!r:.40} is no whole number")
    return int(value)


def numbers_of(record: dict[str, Any]) -> Array:
    """The result has the numbers of a layer, which are little-endian floats in base64. They must be finite."""
    try:
        parts = [
            np.frombuffer(base64.b64decode(record[key], validate=True), kind)
            for key, kind in PRECISIONS.items()
            if key in record
        ]
    except ValueError:
        raise Rejected("format", "the numbers of a layer must be whole floats in base64") from None
    numbers = np.concatenate([np.zeros(0), *parts])
    require(np.isfinite(numbers).all(), "format", "a weight is not finite")
    return numbers


def size_of(kind: str, sizes: list[int], numbers: Array) -> int:
    """The result is the size of a layer whose sources have those sizes, if its numbers fit them."""
    size = sum(sizes)
    require(0 < size <= 2 * MAX_WIDTH, "format", "the sources of a layer are empty or too large")
    match kind:
        case "dense":
            fits = numbers.size % size == 0
            size = numbers.size // size
        case "select":
            fits = bool(np.isin(numbers, np.arange(size)).all())
            size = numbers.size
        case "sum":
            fits = len(sizes) == 2 and sizes[0] == sizes[1] and not numbers.size
            size = sizes[0]
        case "add" | "multiply" | "divide":
            fits = numbers.size == size and (kind != "divide" or bool(numbers.all()))
        case "normalize":
            fits = numbers.size == size + 1 and bool((numbers[:-1] > -numbers[-1]).all())
        case _:
            fits = numbers.size == ACTIVATIONS.get(kind)
    require(fits, "format", f"the numbers or the sources of a layer {kind!r:.40} do not fit it")
    return size
