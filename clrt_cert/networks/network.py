"""A network is a list of layers. Value 0 is the vector of its arguments, and value k is the result of layer k."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .activations import NUMBERS, Array, activation_of

PRECISIONS = {"float32": "<f4", "float64": "<f8"}


class Layer(NamedTuple):
    """A layer takes the values `sources`, one after another as one vector, and has a result with `size` entries."""

    kind: str
    sources: tuple[int, ...]
    numbers: Array
    size: int

    @property
    def is_activation(self) -> bool:
        """Any other layer is affine."""
        return self.kind in NUMBERS

    def linear_part(self, rows: Array) -> Array:
        """Apply an affine layer, without what it adds, to each column of an array […, entry, column]."""
        match self.kind:
            case "dense":
                return self.numbers.reshape(self.size, -1) @ rows
            case "select":
                return rows[..., self.numbers.astype(int), :]
            case "sum":
                return rows[..., : self.size, :] + rows[..., self.size :, :]
            case "multiply":
                return rows * self.numbers[:, None]
            case "divide":
                return rows / self.numbers[:, None]
            case "normalize":
                return rows / np.sqrt(self.numbers[:-1, None] + self.numbers[-1])
        return rows

    def value(self, rows: Array) -> Array:
        """Apply the layer to each column of an array […, entry, column]."""
        if self.is_activation:
            return activation_of(self.kind, self.numbers).value(rows)
        return rows + self.numbers[:, None] if self.kind == "add" else self.linear_part(rows)

    def record(self, number: int) -> dict[str, Any]:
        """Return the layer with that number as a certificate has it. Single precision is used if it loses nothing."""
        record: dict[str, Any] = {"kind": self.kind}
        if self.sources != (number - 1,):
            record["of"] = list(map(str, self.sources))
        if self.numbers.size:
            with np.errstate(all="ignore"):
                precision = "float32" if (self.numbers.astype(np.float32) == self.numbers).all() else "float64"
            record[precision] = base64.b64encode(self.numbers.astype(PRECISIONS[precision]).tobytes()).decode()
        return record


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A network has so many `arguments`, and its result is its last value. Two with the same layers are equal."""

    arguments: int
    layers: tuple[Layer, ...]
    notes: tuple[str, ...] = field(default=())  # on how its file was read

    @property
    def results(self) -> int:
        """This is the number of entries of its result."""
        return self.layers[-1].size

    @cached_property
    def record(self) -> dict[str, Any]:
        """This is the network as a certificate has it."""
        layers = [layer.record(number) for number, layer in enumerate(self.layers, 1)]
        return {"arguments": str(self.arguments), "layers": layers}

    @cached_property
    def last_users(self) -> dict[int, int]:
        """This has the number of the last layer that uses each value."""
        return {source: number for number, layer in enumerate(self.layers, 1) for source in layer.sources}

    def __repr__(self) -> str:
        return f"<network of {self.arguments} argument(s) and {self.results} result(s), in {len(self.layers)} layers>"

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Network) and self.record == other.record)

    def __hash__(self) -> int:
        return hash((self.arguments, len(self.layers)))

    def values(self, arguments: Sequence[Array | float]) -> Array:
        """Return the result [entry, …] for arguments that broadcast to one shape."""
        points = np.array(np.broadcast_arrays(*arguments), float)
        values = [points.reshape(self.arguments, -1)]
        for layer in self.layers:
            values.append(layer.value(_sources(layer, values)))
        return values[-1].reshape(self.results, *points.shape[1:])

    def derivatives(self, arguments: Sequence[Array | float]) -> Array:
        """Return the Jacobian [entry, argument, …] in the same way. At a corner it has the slope on one side."""
        points = np.array(np.broadcast_arrays(*arguments), float)
        values = [points.reshape(self.arguments, -1)]
        slopes = [np.eye(self.arguments)[:, :, None].repeat(values[0].shape[1], 2).swapaxes(0, 1)]
        for layer in self.layers:
            before = _sources(layer, values)
            values.append(layer.value(before))
            if layer.is_activation:
                slopes.append(activation_of(layer.kind, layer.numbers).slope(before) * _sources(layer, slopes))
            else:
                slopes.append(layer.linear_part(_sources(layer, slopes)))
        return slopes[-1].swapaxes(0, 1).reshape(self.results, self.arguments, *points.shape[1:])

    def pulls(self) -> Array:
        """Return how much each argument moves all neurons together, if each activation had the slope 1."""
        slopes = [np.eye(self.arguments)]
        pulls = np.zeros(self.arguments)
        for layer in self.layers:
            before = _sources(layer, slopes)
            pulls += abs(before).sum(0) * layer.is_activation
            slopes.append(before if layer.is_activation else layer.linear_part(before))
        return pulls


def _sources(layer: Layer, values: list[Array]) -> Array:
    parts = [values[source] for source in layer.sources]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, -2)
