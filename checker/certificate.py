"""A certificate that fits the schema, as typed records. Reading confirms shapes and limits, not claims.

A leg is read in chunks of bounded size, and a chunk becomes arrays only while it is being checked.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .basis import Shape
from .errors import Rejected, require
from .expression import decimal
from .interval import Array
from .model import Model, Span
from .trees import Tree

MAX_CODES = 20_000  # in a tree
MAX_DEGREES = 8  # in a leg
MAX_COEFFICIENTS = 12_000_000  # for one segment
COEFFICIENTS_AT_ONCE = 3_000_000

Record = dict[str, Any]


class Halving(NamedTuple):
    axis: int
    side: int  # 0 keeps the lower half, 1 the upper


Cell = list[Halving]


class Orders(NamedTuple):
    """The Taylor orders K, M and L."""

    center: int
    jacobian: int
    gradient: int


@dataclass(frozen=True)
class Speed:
    """The witness of the rule 'tube' by Theorem 3, or by Corollary 1 if it is `backward`."""

    backward: bool
    inner: float
    tree: Tree


@dataclass(frozen=True)
class Segment:
    """The numbers stay in `record` until they are needed."""

    index: int
    times: Span
    degree: int
    orders: Orders
    speed: Speed | None  # None for a sweep
    trees: dict[str, Tree]  # by property
    record: Record

    def rejection(self, rule: str, message: str) -> Rejected:
        place = f"segment {self.index}, t = {self.record['t0']} to {self.record['t1']}"
        return Rejected(rule, message, self.index, place)


@dataclass(frozen=True)
class Chunk:
    """Consecutive segments with one shape and the same orders. `after` holds the set at their end."""

    segments: list[Segment]
    after: Record
    shape: Shape

    @property
    def orders(self) -> Orders:
        return self.segments[0].orders


@dataclass(frozen=True)
class Leg:
    """A chain of segments. `end_trees` has a tree for the low and for the high bound of each state."""

    segments: list[Segment]
    chunks: list[Chunk]
    end: Record
    end_trees: list[list[Tree]]

    @property
    def end_time(self) -> Fraction:
        return self.segments[-1].times.high


def numbers(values: list[Any], name: str, *shape: int) -> Array:
    """Each of the values as finite numbers of that shape."""
    cells = np.array(values, dtype=object)
    wanted = f"'{name}' must be {' × '.join(map(str, shape)) or 1} finite number(s)"
    require(cells.shape == (len(values), *shape), "format", wanted)
    require(set(map(type, cells.flat)) <= {int, float}, "format", wanted)
    try:
        floats = cells.astype(float)
    except OverflowError:
        raise Rejected("format", wanted) from None
    require(np.isfinite(floats).all(), "format", wanted)
    return floats


def column(records: list[Record], key: str, *shape: int) -> Array:
    """That key of every record, as finite numbers of that shape."""
    return numbers([record.get(key) for record in records], key, *shape)


def read_tree(value: Any) -> Tree:
    require(isinstance(value, list) and len(value) <= MAX_CODES, "format", f"a tree lists at most {MAX_CODES} codes")
    require(all(type(code) is int and code >= 0 for code in value), "format", "a tree's codes are whole numbers")
    return value


def read_cell(halvings: list[list[int]]) -> Cell:
    return [Halving(axis, int(side)) for axis, side in halvings]


def read_segment(index: int, record: Record) -> Segment:
    witness = record["witness"]
    orders = Orders(*witness["orders"])
    require(orders.jacobian <= orders.gradient <= orders.center, "format", "'orders' must be K, M, L with M ≤ L ≤ K")
    speed = None
    if witness["kind"] == "speed":
        inner = float(column([witness], "inner")[0])
        speed = Speed(witness["direction"] == "backward", inner, read_tree(witness["tree"]))
    times = Span(decimal(record["t0"]), decimal(record["t1"]))
    trees = {name: read_tree(tree) for name, tree in witness.get("properties", {}).items()}
    return Segment(index, times, witness["degree"], orders, speed, trees, record)


def read_leg(data: Record, model: Model, axes: int, ball: tuple[int, ...]) -> Leg:
    """A leg whose ξ has that many axes, and lies in the unit ball on those listed."""
    require(len(data["grades"]) == axes, "format", "'grades' needs an entry for each axis of the initial set")
    segments = [read_segment(index, record) for index, record in enumerate(data["segments"])]
    degrees = {segment.degree for segment in segments}
    require(len(degrees) <= MAX_DEGREES, "format", "a piece has too many degrees")
    shapes = {degree: Shape(tuple(data["grades"]), degree, tuple(data["linear"]), ball) for degree in degrees}
    for shape in shapes.values():
        shape.require_limits()

    sets = [*data["segments"], data["end"]]
    chunks = [Chunk(run, sets[run[-1].index + 1], shapes[run[0].degree]) for run in runs(segments, shapes, model)]
    end_trees = [[read_tree(tree) for tree in pair] for pair in data["end"]["witness"]]
    require(len(end_trees) == len(model.states), "format", "the end's 'witness' needs two trees for each state")
    return Leg(segments, chunks, data["end"], end_trees)


def runs(segments: list[Segment], shapes: dict[int, Shape], model: Model) -> Iterator[list[Segment]]:
    """Runs of segments with equal degree and orders, each short enough to hold in memory."""
    n = len(model.states)
    tapes = [model.field, *(claim.tape for claim in model.properties)]
    polynomials = max(len(tape.nodes) + len(tape.outputs) for tape in tapes) + 2 * n
    intervals = len(model.jacobian.nodes) + 8 * n * n
    for (degree, orders), group in groupby(segments, lambda segment: (segment.degree, segment.orders)):
        coefficients = (orders.center + 1) * (polynomials * shapes[degree].size + intervals)
        require(coefficients <= MAX_COEFFICIENTS, "format", f"one segment needs over {MAX_COEFFICIENTS} coefficients")
        alike = list(group)
        length = 1 + COEFFICIENTS_AT_ONCE // coefficients
        for start in range(0, len(alike), length):
            yield alike[start : start + length]
