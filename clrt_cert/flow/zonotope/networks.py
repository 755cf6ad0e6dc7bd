"""This relaxes a call of a network: it finds a linear function of the arguments, and bounds the network's distance.

It goes through the layers as the checker's rule 'network' does, in plain floats. Each activation becomes a line and an
error. The next dense layer gives each of those errors a symbol, so that they can cancel later.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clrt_cert.networks.activations import Activation, activation_of
from clrt_cert.networks.network import Layer, Network
from clrt_cert.numerics.balls import Array

from .causes import causes_of
from .enclosure import Enclosure
from .heuristics import ZONOTOPES
from .sets import TINY, Zonotopes, as_stored, size

ENTRIES_AT_ONCE = 200_000  # of the matrices of one value, so that they stay in the processor's cache
INNER = 0.866  # of an interval's radius, where the secant of a smooth activation is taken, as in the checker
LEAST_SECANT = 1e-4  # half its length, as in the checker


class Fit(NamedTuple):
    """The entries [set, entry] of a call, less the `slopes` times its arguments, are from `low` to `high`."""

    slopes: Array
    low: Array
    high: Array
    causes: Array  # [set, entry, cause], as parts of 1


class _Value(NamedTuple):
    """A value is within a box around a linear function of 1, the arguments less their middles, and some symbols."""

    matrix: Array  # [set, entry, column]
    box: Array  # [set, entry, cause]


def fitted(
    network: Network, entries: Sequence[int], arguments: Enclosure, axes: int | None, slopes: Array | None = None
) -> Fit:
    """Return the fit for arguments [set, argument, column] on an enclosure. Any `slopes` that are given stay.

    The causes of its error are traced if the number of `axes` is given.
    """
    at_once = 1 + ENTRIES_AT_ONCE // max(layer.size for layer in network.layers) ** 2
    parts = []
    for batch in (slice(first, first + at_once) for first in range(0, len(arguments.matrix), at_once)):
        own = _Pass(arguments._replace(matrix=arguments.matrix[batch]), axes or 0, blames=axes is not None)
        parts.append(own.fit(network, entries, None if slopes is None else slopes[batch]))
    return Fit(*map(np.concatenate, zip(*parts, strict=True)))


def ranges(network: Network, entries: Sequence[int], low: Array, high: Array) -> tuple[Array, Array]:
    """Return bounds [entry, box] on a call, for arguments [argument, box] between those."""
    boxes = Zonotopes(((low + high) / 2).T[..., None], ((high - low) / 2).T, np.ones(low.shape[1], int))
    fit = fitted(network, entries, Enclosure.at_rest(boxes), None, np.zeros((low.shape[1], len(entries), len(low))))
    return fit.low.T, fit.high.T


def line_of(activation: Activation, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return a slope for each interval, and the middle and the radius of the activation less slope·z on that."""
    ends = np.stack([low, high])
    if activation.touching:
        middle = (low + high) / 2
        reach = np.maximum(INNER * (high - middle), LEAST_SECANT * np.maximum(1, LEAST_SECANT * abs(middle)))
        ends = np.stack([middle - reach, middle + reach])
    at_ends = activation.value(ends)
    slope = (at_ends[1] - at_ends[0]) / (ends[1] - ends[0] + TINY)
    inner = [*activation.corners, *(activation.touching(slope) if activation.touching else ())]
    points = np.stack([low, high, *(np.fmin(np.fmax(place, low), high) for place in inner)])
    gaps = activation.value(points) - slope * points
    least = gaps.min(0)
    greatest = gaps.max(0)
    slack = ZONOTOPES.activation_slack * (abs(slope) * abs(points).max(0) + abs(least) + bool(activation.touching))
    return slope, (least + greatest) / 2, (greatest - least) / 2 + slack


class _Pass:
    """A pass takes one batch through the layers. Unless it `blames`, its errors have just one cause."""

    def __init__(self, arguments: Enclosure, axes: int, blames: bool) -> None:
        self.axes = axes
        self.blames = blames
        self.middles = arguments.matrix[..., 0]
        self.offsets = arguments._replace(matrix=arguments.matrix.copy())
        self.offsets.matrix[..., 0] = 0
        count, self.arguments = self.middles.shape
        self.head = 1 + self.arguments  # the columns before the symbols
        self.causes = np.zeros((count, 0, axes + 2 if blames else 1))  # of each symbol
        self.reach = np.maximum(*map(abs, arguments.columns.range(self.offsets.matrix)))

    def fit(self, network: Network, entries: Sequence[int], slopes: Array | None) -> Fit:
        count = len(self.middles)
        identity = np.broadcast_to(np.eye(self.arguments), (count, self.arguments, self.arguments))
        first = np.concatenate([self.middles[..., None], identity], 2)
        values = {0: _Value(first, np.zeros((count, self.arguments, self.causes.shape[2])))}
        for number, layer in enumerate(network.layers, 1):
            result = self._applied(layer, _joined([values[source] for source in layer.sources]))
            values = {key: value for key, value in values.items() if network.last_users.get(key, 0) > number}
            values[number] = result
        matrix, box = (part[:, list(entries)] for part in result)
        if slopes is None:
            slopes = as_stored(matrix[..., 1 : self.head])
        slack = ZONOTOPES.slack * (
            abs(matrix[..., 0]) + (abs(slopes) @ (abs(self.middles) + self.reach)[..., None])[..., 0]
        )
        matrix[..., : self.head] -= slopes @ first
        low, high, _ = self._range(_Value(matrix, box))
        blame = abs(matrix[..., self.head :]) @ self.causes[:, : matrix.shape[2] - self.head] + box + TINY
        return Fit(slopes, low - slack, high + slack, blame / blame.sum(2, keepdims=True))

    def _range(self, value: _Value) -> tuple[Array, Array, Enclosure]:
        """Return the bounds of a value, and its part that is linear in the arguments."""
        linear = self.offsets._replace(matrix=value.matrix[..., 1 : self.head] @ self.offsets.matrix)
        low, high = linear.columns.range(linear.matrix)
        radius = size(value.matrix[..., self.head :]) + value.box.sum(2)
        return value.matrix[..., 0] + low - radius, value.matrix[..., 0] + high + radius, linear

    def _applied(self, layer: Layer, value: _Value) -> _Value:
        if layer.is_activation:
            low, high, linear = self._range(value)
            slope, offset, error = line_of(activation_of(layer.kind, layer.numbers), low, high)
            matrix = slope[..., None] * value.matrix
            matrix[..., 0] += offset
            causes = (
                causes_of("curve", linear._replace(matrix=linear.matrix[:, :, None]), self.axes) if self.blames else 1
            )
            return _Value(matrix, abs(slope)[..., None] * value.box + error[..., None] * causes)
        if layer.kind == "dense":
            return self._dense(layer.numbers.reshape(layer.size, -1), value)
        if layer.kind == "add":
            matrix = value.matrix.copy()
            matrix[..., 0] += layer.numbers
            return _Value(matrix, value.box)
        return _Value(layer.linear_part(value.matrix), abs(layer.linear_part(value.box)))

    def _dense(self, weights: Array, value: _Value) -> _Value:
        """The box of each entry becomes a symbol, after some slack for the checker's rounding has joined it."""
        count, rows, own_width = value.matrix.shape
        magnitudes = abs(value.matrix[..., 0]) + (abs(value.matrix[..., 1 : self.head]) @ self.reach[..., None])[..., 0]
        box = value.box + TINY
        errors = box.sum(2)
        width = self.head + self.causes.shape[1]
        matrix = np.zeros((count, len(weights), width + rows))
        np.matmul(weights, value.matrix, out=matrix[..., :own_width])
        np.multiply(weights, errors[:, None], out=matrix[..., width:])
        self.causes = np.concatenate([self.causes, box / errors[..., None]], 1)
        slack = ZONOTOPES.slack * magnitudes @ abs(weights).T
        return _Value(matrix, np.repeat(slack[..., None] / box.shape[2], box.shape[2], 2))


def _joined(parts: list[_Value]) -> _Value:
    if len(parts) == 1:
        return parts[0]
    width = max(part.matrix.shape[2] for part in parts)
    matrices = [np.pad(part.matrix, ((0, 0), (0, 0), (0, width - part.matrix.shape[2]))) for part in parts]
    return _Value(np.concatenate(matrices, 1), np.concatenate([part.box for part in parts], 1))
