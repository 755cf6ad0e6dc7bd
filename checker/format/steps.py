"""This reads a chunk of segments as arrays, with a row for each segment."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arithmetic import linear, monomials
from ..arithmetic.basis import basis_of
from ..arithmetic.interval import Array, Interval, at_most
from ..errors import require
from .certificate import Chunk, Record, Terminal, column, numbers


class Slack(NamedTuple):
    """A slack is the least room that an inequality has, and where."""

    room: float
    segment: int  # its number


@dataclass(frozen=True)
class Sets:
    """Each row is one set: the states center(ξ) + e with ‖metric·e‖ ≤ radius."""

    center: Interval  # [row, state, term]
    metric: Interval
    radius: Array
    inverse: Interval  # of the metric
    shape: Interval  # e = shape·u for some u with ‖u‖ ≤ 1
    hull: Array  # |e| ≤ hull

    def __getitem__(self, rows: Any) -> "Sets":
        return Sets(**{name: array[rows] for name, array in vars(self).items()})


def read_sets(records: list[Record], radius: Array, n: int, size: int) -> Sets:
    """The result has the sets of n states whose centres have `size` terms."""
    require((radius >= 0).all(), "format", "a radius is negative")
    center = read_polynomials(records, n, size)
    metric = np.array([read_metric(record, n) for record in records])
    inverted = linear.inverse(metric)
    shape = inverted * Interval(radius[:, None, None])
    return Sets(center, Interval(metric), radius, inverted, shape, shape.length())


def read_metric(record: Record, n: int) -> Array:
    """A matrix may be given by its diagonal. One that its leg shares has been read already."""
    metric = record["A"]
    if isinstance(metric, np.ndarray):
        require(len(metric) == n, "format", "a shared metric needs a row for each state")
        return metric
    is_diagonal = isinstance(metric, list) and not any(isinstance(entry, list) for entry in metric)
    return np.diag(column([record], "A", n)[0]) if is_diagonal else column([record], "A", n, n)[0]


def read_terminal(terminal: Terminal, n: int) -> Sets:
    """The result is the first or the last set of a leg, over n states."""
    return read_sets([terminal.record], column([terminal.record], "delta"), n, terminal.shape.size)[0]


def read_polynomials(records: list[Record], n: int, size: int) -> Interval:
    """The result has, from each record, n polynomials with `size` terms."""
    coefficients = np.zeros((len(records), n, size))
    coefficients[..., 0] = column(records, "center", n)
    for row, record in enumerate(records):
        if "terms" in record:
            terms = read_terms(record, n, size - 1)
            coefficients[row, :, 1 : 1 + terms.shape[1]] = terms
    return Interval(coefficients)


def read_terms(record: Record, n: int, most: int) -> Array:
    """The result has the first coefficients after the constant. Each is a multiple times a unit, as rounded."""
    rows = record["terms"]
    is_table = isinstance(rows, list) and len(rows) == n and all(isinstance(row, list) for row in rows)
    require(is_table, "format", "'terms' needs a row for each state")
    width = max(map(len, rows))
    require(width <= most, "format", "'terms' has more entries than the degree has monomials")
    multiples = numbers([row + [0] * (width - len(row)) for row in rows], "terms", width)
    return multiples * column([record], "units", n).T


def distinct_sets(chunk: Chunk) -> tuple[list[Record], Array]:
    """The result has each set once, and the position of each segment's start among them. Its end comes next."""
    records: list[Record] = []
    starts = []
    for segment in chunk:
        if not records or records[-1] is not segment.record:
            records.append(segment.record)
        starts.append(len(records) - 1)
        records.append(segment.after)
    return records, np.array(starts)


class Steps:
    """These are the segments of a chunk. In each, t = t0 + τ·length for τ from 0 to 1. Matrices are read on demand."""

    def __init__(self, chunk: Chunk, n: int) -> None:
        form = chunk[0].form
        self.segments = chunk
        self.orders = form.orders
        self.sides = form.sides
        self.stiff = form.stiff
        self.n = n
        self.basis = basis_of(form.shape)
        self.sketch = basis_of(form.sketch)
        self.monomials = monomials.with_time(self.basis, self.orders.center)
        self.t0 = Interval.of([segment.times.low for segment in self.segments])
        self.length = Interval.of([segment.times.high - segment.times.low for segment in self.segments])

        records = [segment.record for segment in self.segments]
        self.first_radius = column(records, "delta")
        self.last_radius = column([segment.after for segment in self.segments], "delta")
        require(np.min([self.first_radius, self.last_radius]) >= 0, "format", "a radius is negative")
        self.stretch = column(records, "Lambda")
        self.bounds = column(records, "bounds", n, 2)

        self.witnesses = [record["witness"] for record in records]
        self.enclosure = column(self.witnesses, "enclosure", n)
        require((self.enclosure > 0).all(), "format", "an enclosure is not positive")
        self.shift = numbers([witness.get("shift", 0) for witness in self.witnesses], "shift")
        require((self.shift >= 0).all(), "format", "a shift is negative")
        self.weighted = [row for row, witness in enumerate(self.witnesses) if "weights" in witness]
        weighted = [self.witnesses[row] for row in self.weighted]
        self.weights = column(weighted, "weights", n + 1) if weighted else None

    @cached_property
    def sets(self) -> tuple[Sets, Sets]:
        """These are the sets at the start and at the end of each step."""
        nodes, starts = distinct_sets(self.segments)
        sets = read_sets(nodes, column(nodes, "delta"), self.n, self.basis.size)
        return sets[starts], sets[starts + 1]

    @property
    def start(self) -> Sets:
        """This is the set at the start of each step."""
        return self.sets[0]

    @property
    def end(self) -> Sets:
        """This is the set at the end of each step."""
        return self.sets[1]

    @cached_property
    def tube(self) -> Sets:
        """This is the ellipsoid that is to hold all states during each step."""
        records = [segment.record for segment in self.segments]
        return read_sets([record["tube"] for record in records], column(records, "Delta"), self.n, 1)

    def confirm(self, rule: str, what: str, needed: Array, stated: Array) -> Slack:
        """This requires needed ≤ stated on every segment. The slack is relative to what is stated."""
        needed = needed.reshape(len(self.segments), -1)
        stated = stated.reshape(len(self.segments), -1)
        for row, i in np.argwhere(~at_most(needed, stated)).tolist():
            shortfall = f"needs {what} ≥ {needed[row, i]:.12g}, certificate has {stated[row, i]:.12g}"
            message = shortfall if np.isfinite(needed[row, i]) else f"{what} has no finite bound"
            raise self.segments[row].rejection(rule, message)
        room = ((stated - needed) / np.maximum(abs(stated), np.finfo(float).tiny)).min(1)
        return Slack(float(room.min()), self.segments[room.argmin()].number)
