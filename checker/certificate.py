"""A certificate's segments as arrays, in chunks of bounded size. Reading confirms shapes, not claims."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from .errors import Rejected, require
from .expression import decimal
from .interval import Array, Interval
from .linear import inverse
from .model import Model
from .polynomial import Basis

MAX_TREE, MAX_DEGREES, MAX_CELLS, CHUNK_CELLS = 20_000, 8, 12_000_000, 3_000_000
Slack = tuple[float, int]  # the least room in an inequality, and the segment that has it


def column(records: list[Any], key: str, *shape: int) -> Array:
    """That key of every record, as finite numbers of the given shape."""
    cells = np.array([record[key] for record in records], dtype=object)
    fits = cells.shape == (len(records), *shape) and set(map(type, cells.flat)) <= {int, float}
    fits = fits and bool(np.isfinite(cells := cells.astype(float)).all())
    require(fits, "format", f"'{key}' must be {' × '.join(map(str, shape)) or 1} finite number(s)")
    return cells


def tree(value: Any) -> list[int]:
    fits = isinstance(value, list) and len(value) <= MAX_TREE and all(type(v) is int and v >= 0 for v in value)
    require(fits, "format", f"a tree must list at most {MAX_TREE} whole numbers")
    return value


class Sets:
    """For each record, the states center(ξ) + e with ‖metric·e‖ ≤ radius."""

    def __init__(self, records: list[Any], radius: Array, n: int, size: int) -> None:
        require((radius >= 0).all(), "format", "a radius is negative")
        center = np.zeros((len(records), n, size))
        center[..., 0] = column(records, "center", n)
        for i, rows in ((i, record["terms"]) for i, record in enumerate(records) if "terms" in record):
            width = min(size - 1, max(map(len, rows)))  # trailing zeros may be left out
            rows = [row + [0] * (width - len(row)) for row in rows[: n + 1]]
            center[i, :, 1 : width + 1] = column([{"terms": rows}], "terms", n, width)
            center[i, :, 1:] *= column(records[i : i + 1], "units", n).T  # a coefficient is this product, as rounded
        self.center, self.metric, self.radius = Interval(center), Interval(column(records, "A", n, n)), radius
        self.inverse = inverse(self.metric.mid)
        self.shape = self.inverse * Interval(radius[:, None, None])  # e = shape·u with ‖u‖ ≤ 1
        self.hull = self.shape.length()  # |e| ≤ hull

    def __getitem__(self, index: Any) -> "Sets":
        part = Sets.__new__(Sets)
        vars(part).update({name: array[index] for name, array in vars(self).items()})
        return part


class Steps:
    """Consecutive segments of one piece. `records` are they, then whatever holds the set at their end."""

    def __init__(self, records: list[Any], first: int, basis: Basis, n: int) -> None:
        self.segments, self.first, self.basis = records[:-1], first, basis
        self.times = [(decimal(segment["t0"]), decimal(segment["t1"])) for segment in self.segments]
        self.clock = Interval.of([(t0, t1 - t0) for t0, t1 in self.times])  # t = clock[0] + τ·clock[1]
        self.witnesses = [segment["witness"] for segment in self.segments]
        self.enclosure = column(self.witnesses, "enclosure", n)
        self.shift = column([{"shift": 0} | witness for witness in self.witnesses], "shift")
        require((self.enclosure > 0).all() and (self.shift >= 0).all(), "format", "an enclosure or shift is too low")
        self.orders = self.witnesses[0]["orders"]
        self.nodes = Sets(records, column(records, "delta"), n, basis.size)
        self.start, self.end = self.nodes[:-1], self.nodes[1:]
        self.tube = Sets([segment["tube"] for segment in self.segments], column(self.segments, "Delta"), n, 1)
        self.monomials = basis.timed(self.orders[0])

    def reject(self, row: int, rule: str, message: str) -> Rejected:
        segment, index = self.segments[row], self.first + row
        return Rejected(rule, message, index, f"segment {index}, t = {segment['t0']} to {segment['t1']}")

    def confirm(self, rule: str, what: str, needed: Array, stated: Array) -> Slack:
        """Require needed ≤ stated on every segment."""
        needed, stated = needed.reshape(len(self.times), -1), stated.reshape(len(self.times), -1)
        for row, i in np.argwhere(~(np.isfinite(needed) & (needed <= stated))).tolist():
            found = f"needs {what} ≥ {needed[row, i]:.12g}, certificate has {stated[row, i]:.12g}"
            raise self.reject(row, rule, found if np.isfinite(needed[row, i]) else f"{what} has no finite bound")
        slack = ((stated - needed) / np.maximum(abs(stated), 1e-300)).min(1)
        return float(slack.min()), self.first + int(slack.argmin())


def chunks(segments: list[Any], model: Model, basis_of: Callable[[int], Basis]) -> Iterator[tuple[slice, Basis]]:
    """Runs of segments with equal degree and orders, each small enough to hold in memory."""
    first, n = 0, len(model.states)
    nodes = max(len(tape.nodes) + len(tape.outputs) for tape in [model.field, *(p.tape for p in model.properties)])
    require(len({s["witness"]["degree"] for s in segments}) <= MAX_DEGREES, "format", "a piece has too many degrees")
    for (degree, orders), run in groupby((s["witness"]["degree"], s["witness"]["orders"]) for s in segments):
        require(orders[1] <= orders[2] <= orders[0], "format", "'orders' must be K, M, L with M ≤ L ≤ K")
        basis = basis_of(degree)
        cells = (orders[0] + 1) * ((nodes + 2 * n) * basis.size + len(model.jacobian.nodes) + 8 * n * n)
        require(cells <= MAX_CELLS, "format", f"one segment needs over {MAX_CELLS} coefficients")
        last, size = first + len(list(run)), 1 + CHUNK_CELLS // cells
        yield from ((slice(i, min(i + size, last) + 1), basis) for i in range(first, last, size))
        first = last
