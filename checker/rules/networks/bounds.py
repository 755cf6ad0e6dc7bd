"""The rule 'network' bounds a network less a linear function, for all arguments in an enclosure.

The arguments are the middles of their ranges, plus the radii times η. Each value of the network is then within a
zonotope whose first generators belong to η. The box holds the errors of the latest activation, and a dense layer turns
those into generators, so that they can cancel later (Singh et al., "Fast and effective robustness certification").
"""

from functools import lru_cache

import numpy as np

from ...arithmetic.elementary import function_range
from ...arithmetic.interval import UNIT, Array, Interval, summation_error, up
from ...cost.work import CALL, ENTRY, FLOP, Meter
from ...errors import require
from ..zonotope.enclosures import Enclosure
from ..zonotope.sets import Zonotopes, diagonal, size, times
from .activations import activation_of, line_of
from .layers import ACTIVATIONS, Layer, Network

ENTRIES_AT_ONCE = 400_000  # of the zonotopes of one value, beyond the first set
MAX_ENTRIES = 30_000_000  # of all values that are kept at one time, for one set
LAYER_CALLS = 25  # operations on intervals for one layer


def residuals(
    network: Network, entries: tuple[int, ...], arguments: Enclosure, slopes: Array, meter: Meter
) -> Interval:
    """The result holds those entries, less the slopes [set, entry, argument] times the arguments."""
    count, _, columns = arguments.sets.matrix.shape
    largest, seconds = cost_of(network, columns)
    at_once = 1 + ENTRIES_AT_ONCE // largest
    parts = []
    for batch in (slice(first, first + at_once) for first in range(0, count, at_once)):
        meter.charge(LAYER_CALLS * CALL * len(network.layers) + seconds * len(slopes[batch]))
        own = arguments.with_sets(Zonotopes(*(part[batch] for part in arguments.sets)))
        parts.append(Pass(network, own).residuals(entries, slopes[batch]))
    return Interval.join(parts, 0)


def ranges(
    network: Network, entries: tuple[int, ...], boxes: Interval, meter: Meter, slopes: Array | None = None
) -> Interval:
    """The result is the same for arguments in boxes [box, argument]. By default the slopes are 0."""
    if slopes is None:
        slopes = np.zeros((boxes.shape[0], len(entries), network.arguments))
    return residuals(network, entries, Enclosure.at_rest(Zonotopes(boxes.mid[..., None], boxes.rad)), slopes, meter)


@lru_cache(maxsize=256)
def cost_of(network: Network, columns: int) -> tuple[int, float]:
    """The result has the entries of the largest value and the estimated seconds, for one set with so many columns."""
    width = 1 + network.arguments
    largest = network.arguments * (width + columns)
    seconds = 0.0
    for layer in network.layers:
        if layer.kind == "dense":
            seconds += FLOP * layer.numbers.size * width
            width += layer.numbers.size // layer.size
        entries = layer.size * (width + columns)
        largest = max(largest, entries)
        seconds += entries * (ENTRY / 4 + FLOP * network.arguments) + 20 * ENTRY * layer.size
    last_users = last_users_of(network)
    kept = max(sum(value <= now < last for value, last in last_users.items()) for now in range(len(network.layers)))
    require(largest * (kept + 1) <= MAX_ENTRIES, "format", f"a call of a network needs over {MAX_ENTRIES} numbers")
    return largest, seconds


def last_users_of(network: Network) -> dict[int, int]:
    """The result has the number of the last layer that uses each value."""
    return {source: number for number, layer in enumerate(network.layers, 1) for source in layer.sources}


class Pass:
    """A pass takes a batch of enclosures through the layers. In all its zonotopes, one column has one meaning."""

    def __init__(self, network: Network, arguments: Enclosure) -> None:
        self.network = network
        bounds = arguments.range()
        self.arguments = Zonotopes(
            np.concatenate([bounds.mid[..., None], diagonal(bounds.rad)], 2), np.zeros(bounds.shape)
        )
        inverse = function_range("reciprocal", Interval(bounds.rad))
        self.eta = arguments.with_sets(scaled(arguments.sets.shifted(Interval(-bounds.mid)), inverse))
        self.width = self.arguments.width  # the columns that have a meaning so far

    def residuals(self, entries: tuple[int, ...], slopes: Array) -> Interval:
        """The result holds those entries of the last value, less the slopes times the arguments."""
        values = {0: self.arguments}
        last_users = last_users_of(self.network)
        for number, layer in enumerate(self.network.layers, 1):
            result = self.applied(layer, joined([values[source] for source in layer.sources]))
            values = {value: sets for value, sets in values.items() if last_users.get(value, 0) > number}
            values[number] = result
        both = joined([rows_of(result, np.array(entries)), self.arguments.mapped(Interval(-slopes))])
        return self.range(halves_added(both))

    def range(self, sets: Zonotopes) -> Interval:
        """The result holds each row. Its part in η is bounded on the enclosure, which is less than the cube."""
        head = self.arguments.width
        of_eta = self.eta.with_sets(self.eta.sets.mapped(Interval(sets.matrix[..., 1:head]))).range()
        return of_eta + Interval(sets.matrix[..., 0], up(size(sets.matrix[..., head:]) + sets.box))

    def applied(self, layer: Layer, sets: Zonotopes) -> Zonotopes:
        """The result holds the layer's value, if those sets hold its sources."""
        numbers = Interval(layer.numbers)
        if layer.kind in ACTIVATIONS:
            slope, offset = line_of(activation_of(layer.kind, layer.numbers), self.range(sets))
            return scaled(sets, Interval(slope)).shifted(offset)
        match layer.kind:
            case "dense":
                return self.dense(layer.numbers.reshape(layer.size, -1), sets)
            case "select":
                return rows_of(sets, layer.numbers.astype(int))
            case "sum":
                return halves_added(sets)
            case "add":
                return sets.shifted(numbers)
            case "multiply":
                return scaled(sets, numbers)
            case "normalize":
                numbers = function_range("sqrt", numbers[:-1] + numbers[-1:])
        return scaled(sets, function_range("reciprocal", numbers))

    def dense(self, weights: Array, sets: Zonotopes) -> Zonotopes:
        """The result holds the images under an exact matrix. The box of each row gets a new column."""
        count, rows, own_width = sets.matrix.shape
        matrix = np.zeros((count, len(weights), self.width + rows))
        matrix[..., :own_width] = weights @ sets.matrix
        matrix[..., self.width :] = weights * sets.box[:, None]
        self.width += rows
        return Zonotopes(matrix, up((summation_error(rows) + 2 * UNIT) * times(abs(weights), sets.magnitude)))


def scaled(sets: Zonotopes, factors: Interval) -> Zonotopes:
    """The result holds each row times any number in its interval."""
    loss = up(factors.rad + 2 * UNIT * abs(factors.mid))
    return Zonotopes(factors.mid[..., None] * sets.matrix, up(loss * size(sets.matrix) + factors.magnitude * sets.box))


def rows_of(sets: Zonotopes, rows: Array) -> Zonotopes:
    """The result has those rows."""
    return Zonotopes(sets.matrix[:, rows], sets.box[:, rows])


def joined(parts: list[Zonotopes]) -> Zonotopes:
    """The result has the rows of all the parts in turn. Zeros pad the narrower ones."""
    if len(parts) == 1:
        return parts[0]
    width = max(part.width for part in parts)
    matrices = [np.pad(part.matrix, ((0, 0), (0, 0), (0, width - part.width))) for part in parts]
    return Zonotopes(np.concatenate(matrices, 1), np.concatenate([part.box for part in parts], 1))


def halves_added(sets: Zonotopes) -> Zonotopes:
    """The result holds the first half of the rows plus the second."""
    matrix = np.add(*np.split(sets.matrix, 2, 1))
    return Zonotopes(matrix, up(np.add(*np.split(sets.box, 2, 1)) + 2 * UNIT * size(matrix)))
