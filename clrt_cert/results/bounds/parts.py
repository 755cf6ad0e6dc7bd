"""Parts of the segments of a graph of stages, and what their facts say on each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from clrt_checker.arithmetic.basis import POINT, Basis, Shape, basis_of
from clrt_checker.arithmetic.interval import Array, Interval
from clrt_checker.arithmetic.monomials import Monomials, in_terms_of
from clrt_checker.arithmetic.series import along, evaluate
from clrt_checker.arithmetic.tape import Tape
from clrt_checker.arithmetic.trees import leaf_bound
from clrt_checker.rules.hybrid.constraints import (
    ANY,
    NEGATIVE,
    POSITIVE,
    Constraint,
    deduced,
    may_hold,
    negation,
    signs_of,
)

from .cells import Cells

HIGHEST_DEGREE, AFFORDABLE_TERMS, MOST_QUADRATIC_TERMS = 5, 90, 600  # of the basis for products


class Outputs:
    """Those of a tape, as functions of the rows of some parts. The first rows stand for the inputs `used`."""

    def __init__(self, tape: Tape, used: list[int]) -> None:
        self.tape, self.used = tape, used
        self.is_affine = all(batch.constant or batch.op in ("+", "-", "scale") for batch in tape.batches)
        if self.is_affine:  # sums and multiples act on each order of a series alone
            units = Interval(np.eye(tape.inputs)[:, used][None, :, :, None])
            series = along(tape, POINT, Interval.join([Interval.zeros(1, tape.inputs, 1, 1), units], 2))[0, :, :, 0]
            self._offsets, self._matrix = series[:, 0], series[:, 1:]

    def on(self, p: Interval, monomials: Monomials) -> Interval:
        """[cell, output, term]. Unless they are affine, the monomials must be a basis."""
        if not self.is_affine:
            assert isinstance(monomials, Basis)
            return along(self.tape, monomials, self._inputs(p)[:, :, None])[:, :, 0]
        values = self._matrix @ p[:, : len(self.used)]
        values[..., 0] = values[..., 0] + self._offsets
        return values

    def at(self, ranges: Interval) -> Interval:
        """[cell, output], by plain interval arithmetic."""
        if self.is_affine:
            return self.on(ranges[..., None], POINT)[..., 0]
        return evaluate(self.tape, self._inputs(ranges))

    def _inputs(self, rows: Interval) -> Interval:
        inputs = Interval.zeros(rows.shape[0], self.tape.inputs, *rows.shape[2:])
        inputs[:, self.used] = rows[:, : len(self.used)]
        return inputs


def inputs_of(tape: Tape) -> list[int]:
    return [index for index in tape.needed() if tape.nodes[index].op == "input"]


@dataclass(frozen=True, eq=False)
class Setting:
    """What some parts have in common. Their *limited* rows are time, some rows of the guards, and the conditions."""

    mode: str
    facts: Constraint
    numbers: list[int]  # that the facts give the limited rows after time
    known: Array  # the signs of all rows that the facts may name
    limited: Outputs  # all but the conditions
    wanted: Outputs

    def limited_rows(self, outputs: Interval, rows: Interval) -> Interval:
        return Interval.join([outputs, rows[:, len(self.limited.used) :]], 1)

    def deduce(self, lows: Array, highs: Array) -> tuple[Array, Array, Array]:
        """From ranges [cell, limited row]: the signs left, whether the facts may hold, and whether they then must."""
        cases, case_of = np.unique(signs_of(lows[:, 1:], highs[:, 1:]), axis=0, return_inverse=True)
        left = np.full((len(cases), lows.shape[1]), ANY)
        possible, ensured = np.zeros((2, len(cases)), bool)
        for index, case in enumerate(cases):
            known = self.known.copy()
            known[self.numbers] &= case
            if (signs := deduced(self.facts, tuple(known.tolist()))) is not None:
                left[index, 1:] = np.array(signs)[self.numbers]
                possible[index] = True
                ensured[index] = not may_hold(negation(self.facts), list(signs))
        case_of = case_of.ravel()
        return left[case_of], possible[case_of], ensured[case_of]


@dataclass(frozen=True)
class Parts:
    """Cells of (ξ, σ). The rows are those of the states, time and inputs that are used, and then the conditions.

    Of the runs in a part, only those count whose time is within its window and of which the facts hold.
    """

    setting: Setting
    shape: Shape  # of ξ
    cells: Cells
    groups: Array  # for each cell, the question that it helps to answer
    windows: Array  # [cell, first or last]

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: Array) -> Parts:
        return replace(self, cells=self.cells[chosen], groups=self.groups[chosen], windows=self.windows[chosen])

    def joined(self, other: Parts) -> Parts:
        groups, windows = np.append(self.groups, other.groups), np.vstack([self.windows, other.windows])
        return replace(self, cells=Cells.join([self.cells, other.cells]), groups=groups, windows=windows)

    def halved(self, axes: Array) -> Parts:
        """The owner of each new cell is the index of the one that it came from."""
        cells = replace(self.cells, owner=np.arange(len(self))).halved(axes)
        return replace(self, cells=cells, groups=self.groups[cells.owner], windows=self.windows[cells.owner])


@dataclass(frozen=True)
class Enclosure:
    """Polynomials [cell, row, term], and bounds [cell, row] that are NaN where a row may be undefined."""

    p: Interval
    low: Array
    high: Array

    def __getitem__(self, chosen: Array) -> Enclosure:
        return Enclosure(self.p[chosen], self.low[chosen], self.high[chosen])

    def joined(self, other: Enclosure) -> Enclosure:
        low, high = np.vstack([self.low, other.low]), np.vstack([self.high, other.high])
        return Enclosure(Interval.join([self.p, other.p], 0), low, high)


@dataclass(frozen=True)
class Survey:
    """Of the parts that may hold a run. There each limited row is within the bounds of `limited`."""

    parts: Parts
    monomials: Monomials
    wanted: Enclosure
    limited: Enclosure
    from_below: Array  # [cell, row]: whether the window or the facts have raised its lower bound
    from_above: Array
    undecided: Array  # [cell, row]: whether a run's presence hangs on its sign, in a way that no bound can say

    def __getitem__(self, chosen: Array) -> Survey:
        flags = self.from_below[chosen], self.from_above[chosen], self.undecided[chosen]
        return Survey(self.parts[chosen], self.monomials, self.wanted[chosen], self.limited[chosen], *flags)

    def joined(self, other: Survey) -> Survey:
        """With one of more parts in the same setting."""
        return Survey(
            self.parts.joined(other.parts),
            self.monomials,
            self.wanted.joined(other.wanted),
            self.limited.joined(other.limited),
            np.vstack([self.from_below, other.from_below]),
            np.vstack([self.from_above, other.from_above]),
            np.vstack([self.undecided, other.undecided]),
        )

    @property
    def binding(self) -> Array:
        return (self.from_below | self.from_above) & self.limited.p.is_finite.all(2)


def surveyed(parts: Parts) -> Survey:
    setting, cells = parts.setting, parts.cells
    p, monomials = cells.p, cells.monomials
    if not (setting.wanted.is_affine and setting.limited.is_affine):
        monomials = _basis_for_products(parts.shape)
        p = in_terms_of(p, cells.monomials, monomials)
    wanted = enclosure(setting.wanted.on(p, monomials), monomials, cells.box)
    limited = enclosure(setting.limited_rows(setting.limited.on(p, monomials), p), monomials, cells.box)
    if monomials is not cells.monomials:  # plain intervals may be sharper, and defined where a series is not
        rows = enclosure(cells.p, cells.monomials, cells.box)
        ranges = Interval.between(rows.low, rows.high)
        wanted = _within(wanted, setting.wanted.at(ranges))
        limited = _within(limited, setting.limited_rows(setting.limited.at(ranges), ranges))

    signs, possible, ensured = setting.deduce(limited.low, limited.high)
    floors, ceilings = np.where(signs & NEGATIVE, -np.inf, 0), np.where(signs & POSITIVE, np.inf, 0)
    floors[:, 0], ceilings[:, 0] = parts.windows.T
    narrowed = Enclosure(limited.p, np.maximum(limited.low, floors), np.minimum(limited.high, ceilings))
    undecided = (signs == ANY) & ~ensured[:, None]
    undecided[:, 0] = False
    survey = Survey(parts, monomials, wanted, narrowed, limited.low < floors, limited.high > ceilings, undecided)
    return survey[possible & ~(narrowed.low > narrowed.high).any(1)]


def enclosure(p: Interval, monomials: Monomials, box: Interval) -> Enclosure:
    if not monomials.ball:
        ranges = monomials.range(p)
        return Enclosure(p, ranges.low, ranges.high)
    cells, rows, size = p.shape
    flat, boxes = p.reshape(cells * rows, size), box[np.arange(cells).repeat(rows)]
    low, high = leaf_bound(flat, monomials, boxes), -leaf_bound(-flat, monomials, boxes)
    return Enclosure(p, low.reshape(cells, rows), high.reshape(cells, rows))


def _within(found: Enclosure, ranges: Interval) -> Enclosure:
    return Enclosure(found.p, np.fmax(found.low, ranges.low), np.fmin(found.high, ranges.high))


@lru_cache(maxsize=16)
def _basis_for_products(shape: Shape) -> Basis:
    """In ξ and σ, on the whole cube. What it truncates shrinks as a cell is halved."""
    grades = (1,) * (len(shape.grades) + 1)
    for degree in range(HIGHEST_DEGREE, 1, -1):
        choice = Shape(grades, degree, shape.linear)
        if choice.size <= (AFFORDABLE_TERMS if degree > 2 else MOST_QUADRATIC_TERMS):
            return basis_of(choice)
    return basis_of(Shape(grades, 1))
