"""A builder makes a network layer by layer, within the checker's limits. It never rounds or combines weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.networks.activations import NUMBERS, Array
from clrt_cert.networks.network import Layer, Network

MAX_WEIGHTS = 2_000_000  # numbers in one network
MAX_WIDTH = 4096  # entries of one value
MAX_ENTRIES = 60_000  # of all values together
MAX_LAYERS = 500
MAX_SOURCES = 100  # of one layer
KINDS = ("dense", "add", "multiply", "divide", "normalize", "sum", "select", *NUMBERS)


class Tensor(NamedTuple):
    """A tensor depends on the arguments. Its entries are those of one value of the network, at those `places`."""

    value: int
    places: Array

    @property
    def shape(self) -> tuple[int, ...]:
        """This is the shape of the tensor."""
        return self.places.shape

    def broadcast(self, shape: tuple[int, ...]) -> Tensor:
        """Return the tensor with its entries repeated to that shape."""
        return Tensor(self.value, np.broadcast_to(self.places, shape))


class Builder:
    """`sizes` has the number of entries of each value so far."""

    def __init__(self, arguments: int) -> None:
        if not 0 < arguments <= MAX_WIDTH:
            raise InputError(f"it has {arguments:,} arguments, and a network may have from 1 to {MAX_WIDTH:,}")
        self.sizes = [arguments]
        self.layers: list[Layer] = []
        self.notes: list[str] = []
        self._weights = 0

    def network(self, result: Tensor) -> Network:
        """Return the network with that result."""
        if self.value_of(result) < len(self.layers) or not self.layers:
            self.add_layer("select", [result.value], result.places)
        return Network(self.sizes[0], tuple(self.layers), tuple(dict.fromkeys(self.notes)))

    def add_layer(self, kind: str, sources: Sequence[int], numbers: Any = ()) -> int:
        """Add a layer, and return the number of its value."""
        numbers = np.array(numbers, float).ravel()
        if not np.isfinite(numbers).all():
            raise InputError("a weight is NaN or infinite; check the training and the export")
        if not 0 < len(sources) <= MAX_SOURCES or not all(0 <= source < len(self.sizes) for source in sources):
            raise InputError(f"a layer takes from 1 to {MAX_SOURCES} values, which must be earlier ones")
        size = _size_of(kind, [self.sizes[source] for source in sources], numbers)
        self._weights += 0 if kind == "select" else numbers.size
        self.sizes.append(size)
        self.layers.append(Layer(kind, tuple(sources), numbers, size))
        require_few_weights(self._weights)
        if not 0 < size <= MAX_WIDTH or sum(self.sizes[source] for source in sources) > 2 * MAX_WIDTH:
            raise InputError(f"a layer has {size:,} entries, and the limit is {MAX_WIDTH:,}; use a narrower network")
        if len(self.layers) > MAX_LAYERS or sum(self.sizes) > MAX_ENTRIES:
            limits = f"{MAX_LAYERS} operations, with {MAX_ENTRIES:,} entries in all"
            raise InputError(f"the network is beyond the limit of {limits}; use a smaller one")
        return len(self.layers)

    def value_of(self, tensor: Tensor) -> int:
        """Return a value that has just the tensor's entries, row by row."""
        if np.array_equal(tensor.places.ravel(), np.arange(self.sizes[tensor.value])):
            return tensor.value
        return self.add_layer("select", [tensor.value], tensor.places)

    def applied(self, kind: str, tensor: Tensor, numbers: Any = (), shape: tuple[int, ...] | None = None) -> Tensor:
        """Return a layer's result on one tensor, by default in the same shape."""
        return self.shaped(self.add_layer(kind, [self.value_of(tensor)], numbers), shape or tensor.shape)

    def shaped(self, value: int, shape: tuple[int, ...]) -> Tensor:
        """Return a whole value as a tensor with that shape."""
        return Tensor(value, np.arange(self.sizes[value]).reshape(shape))

    def entrywise(self, kind: str, tensor: Tensor, constant: Array) -> Tensor:
        """Add a constant, or multiply or divide by it, with broadcasting. If that changes nothing, no layer is made."""
        shape = broadcast_shape(tensor.shape, constant.shape)
        if (constant == (0 if kind == "add" else 1)).all():
            return tensor.broadcast(shape)
        return self.applied(kind, tensor.broadcast(shape), np.broadcast_to(constant, shape))

    def total(self, first: Tensor, second: Tensor) -> Tensor:
        """Return the sum of two tensors, with broadcasting."""
        shape = broadcast_shape(first.shape, second.shape)
        sources = [self.value_of(tensor.broadcast(shape)) for tensor in (first, second)]
        return self.shaped(self.add_layer("sum", sources), shape)

    def joined(self, parts: Sequence[Tensor | Array], axis: int) -> Tensor:
        """Return tensors and constants, concatenated along an axis."""
        tensors = [part if isinstance(part, Tensor) else self._as_tensor(part) for part in parts]
        if len(tensors) == 1:
            return tensors[0]
        sources = list(dict.fromkeys(tensor.value for tensor in tensors))
        firsts = dict(zip(sources, np.cumsum([0, *(self.sizes[source] for source in sources)]), strict=False))
        places = np.concatenate([tensor.places + firsts[tensor.value] for tensor in tensors], axis)
        return self.shaped(self.add_layer("select", sources, places), places.shape)

    def _as_tensor(self, constant: Array) -> Tensor:
        zeros = self.applied("multiply", Tensor(0, np.zeros(1, int)), [0])
        return self.entrywise("add", zeros, constant)


def require_few_weights(count: int) -> None:
    """Confirm that a network may have so many weights."""
    if count > MAX_WEIGHTS:
        raise InputError(f"the network has over {MAX_WEIGHTS:,} weights, which is the limit; use a smaller one")


def broadcast_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape to which those broadcast, if that is not too large."""
    shape = np.broadcast_shapes(*shapes)
    require_few_weights(int(np.prod(shape, dtype=object)))
    return shape


def _size_of(kind: str, sizes: list[int], numbers: Array) -> int:
    size = sum(sizes)
    if kind == "divide" and not numbers.all():
        raise InputError("it divides by 0")
    if kind == "normalize" and numbers.size and not (numbers[:-1] > -numbers[-1]).all():
        raise InputError("a variance plus epsilon is not positive")
    if kind == "dense" and numbers.size % size == 0:
        return numbers.size // size
    if kind == "select" and np.isin(numbers, np.arange(size)).all():
        return numbers.size
    if kind == "sum" and len(sizes) == 2 and sizes[0] == sizes[1] and not numbers.size:
        return sizes[0]
    if numbers.size == ({"add": size, "multiply": size, "divide": size, "normalize": size + 1} | NUMBERS).get(kind):
        return size
    if kind not in KINDS:
        raise InputError(f"there is no layer {kind!r:.40}; the kinds are {', '.join(KINDS)}")
    raise InputError(f"a layer {kind!r} has {numbers.size} number(s), which do not fit its {size} entries")
