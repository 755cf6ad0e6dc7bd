"""A *part* is a cell of (ξ, σ) in a segment, with a mode. This finds what the constraint on the runs says of each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from clrt_checker.api import (
    POINT,
    Array,
    Basis,
    Interval,
    Monomials,
    Shape,
    Tape,
    along,
    basis_of,
    evaluate,
    in_terms_of,
)
from clrt_checker.further_api import RunConstraint

from .cells import BoundedRows, Cells
from .estimates import TINY, axis_shares, tables_of
from .heuristics import BOUNDS
from .search import is_affine

CLOCK = 0  # the first limited row


class Outputs:
    """These are the outputs of a tape, as functions of the rows of some parts. The first rows are its inputs `used`."""

    def __init__(self, tape: Tape, used: list[int]) -> None:
        self.tape = tape
        self.used = used
        self.is_affine = is_affine(tape)
        if self.is_affine:  # sums and multiples act on each order of a series alone, so one series gives the matrix
            origin = Interval.zeros(1, tape.inputs, 1, 1)
            units = Interval(np.eye(tape.inputs)[:, used][None, :, :, None])
            series = along(tape, POINT, Interval.join([origin, units], 2))[0, :, :, 0]
            self._offsets = series[:, 0]
            self._matrix = series[:, 1:]

    def on(self, p: Interval, monomials: Monomials) -> Interval:
        """The result is [cell, output, term]. Unless the outputs are affine, the monomials must be a basis."""
        if not self.is_affine:
            assert isinstance(monomials, Basis)
            return along(self.tape, monomials, self._inputs(p)[:, :, None])[:, :, 0]
        values = self._matrix @ p[:, : len(self.used)]
        values[..., 0] = values[..., 0] + self._offsets
        return values

    def at(self, ranges: Interval) -> Interval:
        """The result is [cell, output], by plain interval arithmetic."""
        if self.is_affine:
            return self.on(ranges[..., None], POINT)[..., 0]
        return evaluate(self.tape, self._inputs(ranges))

    def _inputs(self, rows: Interval) -> Interval:
        inputs = Interval.zeros(rows.shape[0], self.tape.inputs, *rows.shape[2:])
        inputs[:, self.used] = rows[:, : len(self.used)]
        return inputs


@dataclass(frozen=True, eq=False)
class PartKind:
    """This is what some parts have in common. Their *limited* rows are the clock, and then the constraint functions."""

    mode: str
    constraint: RunConstraint
    limited: Outputs  # all but the stage's conditions, which are the last rows of the parts themselves
    wanted: Outputs  # those that are to be bounded

    def limited_on(self, p: Interval, monomials: Monomials) -> Interval:
        """The result has the limited rows, as polynomials, of parts with the rows p."""
        return Interval.join([self.limited.on(p, monomials), p[:, len(self.limited.used) :]], 1)

    def limited_at(self, ranges: Interval) -> Interval:
        """The result has the ranges of the limited rows, from those of the parts' rows."""
        return Interval.join([self.limited.at(ranges), ranges[:, len(self.limited.used) :]], 1)


@dataclass(frozen=True)
class Parts:
    """The rows of these parts are the states, time and inputs that are used, and then the stage's conditions.

    Of the runs in a part, only those count whose time is within its window and of which the constraint holds.
    """

    kind: PartKind
    shape: Shape  # of ξ
    cells: Cells
    groups: Array  # for each cell, the index of the question that it helps to answer
    windows: Array  # [cell, first or last]

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: Array) -> Parts:
        return replace(self, cells=self.cells[chosen], groups=self.groups[chosen], windows=self.windows[chosen])

    def joined(self, other: Parts) -> Parts:
        """The result has these parts, and then the others, which are of the same kind."""
        groups = np.append(self.groups, other.groups)
        windows = np.vstack([self.windows, other.windows])
        return replace(self, cells=Cells.join([self.cells, other.cells]), groups=groups, windows=windows)

    def halved(self, axes: Array) -> Parts:
        """The owner of each new cell is the index of the one that it came from."""
        cells = replace(self.cells, owner=np.arange(len(self))).halved(axes)
        return replace(self, cells=cells, groups=self.groups[cells.owner], windows=self.windows[cells.owner])


@dataclass(frozen=True)
class BoundedParts:
    """These parts may hold a run. Wherever one is, each limited row is within the bounds of `limited`."""

    parts: Parts
    monomials: Monomials  # of `wanted` and `limited`
    wanted: BoundedRows
    limited: BoundedRows
    from_below: Array  # [cell, row]: whether the window or the constraint has raised the row's lower bound
    from_above: Array
    undecided: Array  # [cell, row]: whether a run's presence hangs on the row's sign, in a way that no bound can say

    def __getitem__(self, chosen: Array) -> BoundedParts:
        return BoundedParts(
            parts=self.parts[chosen],
            monomials=self.monomials,
            wanted=self.wanted[chosen],
            limited=self.limited[chosen],
            from_below=self.from_below[chosen],
            from_above=self.from_above[chosen],
            undecided=self.undecided[chosen],
        )

    def joined(self, other: BoundedParts) -> BoundedParts:
        """The result has these parts, and then the others, which are of the same kind."""
        return BoundedParts(
            parts=self.parts.joined(other.parts),
            monomials=self.monomials,
            wanted=self.wanted.joined(other.wanted),
            limited=self.limited.joined(other.limited),
            from_below=np.vstack([self.from_below, other.from_below]),
            from_above=np.vstack([self.from_above, other.from_above]),
            undecided=np.vstack([self.undecided, other.undecided]),
        )

    @property
    def binding(self) -> Array:
        """Entry [cell, row] tells whether the row's limits cut the cell, and its polynomial can be given a weight."""
        return (self.from_below | self.from_above) & self.limited.p.is_finite.all(2)

    @property
    def is_truncated(self) -> bool:
        """This tells whether the rows are products, in other monomials than those of the parts."""
        return self.monomials is not self.parts.cells.monomials

    def uncertainty(self) -> Array:
        """Entry [cell, axis] estimates the share of the cell in which it is unclear whether a run may be.

        That is so where a limit bends, or the constraint is undecided, along that axis.
        """
        p = self.limited.p
        tables = tables_of(self.monomials)
        errors = p.rad.sum(2, keepdims=True)
        spreads = abs(p.mid[..., 1:]).sum(2, keepdims=True) + errors + TINY
        bends = abs(p.mid) @ tables.bend / spreads
        slopes = abs(p.mid) @ self.monomials.exponents / spreads
        kept = (self.limited.high - self.limited.low)[..., None] / 2
        cut_off = np.maximum(0, 1 - kept / (abs(p.mid) @ tables.terms.reach + TINY)[..., None])
        bends *= np.minimum(1, cut_off / (bends.sum(2, keepdims=True) + TINY))  # no more than that can be unclear
        found = bends * self.binding[..., None] + slopes / 2 * self.undecided[..., None]

        cells = self.parts.cells
        is_open = (self.from_below | self.from_above | self.undecided)[..., None]
        of_states = axis_shares(cells.p.mid, cells.monomials).mean(1, keepdims=True)
        if self.is_truncated:
            found += of_states * (errors / spreads) * is_open
        return np.where(np.isfinite(found), found, of_states * is_open).sum(1)


def bounded(parts: Parts) -> BoundedParts:
    """The result has those of the parts that may hold a run, with the bounds that the constraint gives there."""
    kind = parts.kind
    cells = parts.cells
    p = cells.p
    monomials = cells.monomials
    if not (kind.wanted.is_affine and kind.limited.is_affine):
        monomials = _basis_for_products(parts.shape)
        p = in_terms_of(p, cells.monomials, monomials)
    wanted = BoundedRows.of(kind.wanted.on(p, monomials), monomials, cells.box)
    limited = BoundedRows.of(kind.limited_on(p, monomials), monomials, cells.box)
    if monomials is not cells.monomials:  # plain intervals may be sharper, and defined where a series is not
        rows = BoundedRows.of(cells.p, cells.monomials, cells.box)
        ranges = Interval.between(rows.low, rows.high)
        wanted = wanted.within(kind.wanted.at(ranges))
        limited = limited.within(kind.limited_at(ranges))

    signs = kind.constraint.deduce(limited.low[:, CLOCK + 1 :], limited.high[:, CLOCK + 1 :])
    first, last = parts.windows.T
    floors = np.column_stack([first, np.where(signs.may_be_negative, -np.inf, 0)])
    ceilings = np.column_stack([last, np.where(signs.may_be_positive, np.inf, 0)])
    narrowed = BoundedRows(limited.p, np.maximum(limited.low, floors), np.minimum(limited.high, ceilings))
    found = BoundedParts(
        parts=parts,
        monomials=monomials,
        wanted=wanted,
        limited=narrowed,
        from_below=limited.low < floors,
        from_above=limited.high > ceilings,
        undecided=np.column_stack([np.zeros(len(parts), bool), signs.is_free & ~signs.is_certain[:, None]]),
    )
    return found[signs.is_possible & ~(narrowed.low > narrowed.high).any(1)]


@lru_cache(maxsize=16)
def _basis_for_products(shape: Shape) -> Basis:
    """The result is in ξ and σ, on the whole cube. What it truncates shrinks as a cell is halved."""
    grades = (1,) * (len(shape.grades) + 1)
    for degree in range(BOUNDS.product_degree, 1, -1):
        choice = Shape(grades, degree, shape.linear)
        if choice.size <= (BOUNDS.product_terms if degree > 2 else BOUNDS.quadratic_product_terms):
            return basis_of(choice)
    return basis_of(Shape(grades, 1))
