"""The proved set over short spans of time, as polynomials in ξ."""

from __future__ import annotations

from bisect import bisect_right
from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clrt_checker.basis import Shape, basis_of
from clrt_checker.certificate import Chunk
from clrt_checker.elementary import function_range
from clrt_checker.flow import Flow, enclose
from clrt_checker.interval import Array, Interval
from clrt_checker.linear import times_vector
from clrt_checker.model import Span
from clrt_checker.monomials import Monomials, binomials, padded, with_time
from clrt_checker.steps import Sets, Steps
from clrt_checker.theorem import Theorem

KEPT_COEFFICIENTS = 10_000_000  # of paths that have been enclosed before
COEFFICIENTS_AT_ONCE = 2_000_000
INITIAL = -1  # in place of a piece: the whole initial set


class Slice(NamedTuple):
    """A part of one segment of one piece. It may be an instant."""

    piece: int
    segment: int
    times: Span

    def divided(self, parts: int) -> list[Slice]:
        first, last = self.times
        nodes = [first + (last - first) * k / parts for k in range(parts + 1)]
        return [self._replace(times=Span(*ends)) for ends in zip(nodes, nodes[1:], strict=False)]


@dataclass(frozen=True)
class Enclosures:
    """During slice `indices[i]`, every solution of its piece is in middle[i](ξ) + σ·slope[i](ξ), for one ξ.

    σ runs from −1 to 1 over the slice. The rows are the states and then time.
    """

    indices: Array
    shape: Shape
    middle: Interval
    slope: Interval | None  # None if the slices are instants

    def polynomials(self) -> tuple[Interval, Monomials]:
        """In ξ, and in σ as a last axis unless they are instants."""
        basis = basis_of(self.shape)
        if self.slope is None:
            return self.middle, basis
        return Interval.join([self.middle, self.slope]), with_time(basis, 1)


@dataclass(frozen=True)
class Enclosed:
    """What the checker proves of the steps of one chunk."""

    flow: Flow
    start: Sets
    shift: Array
    ranges: Interval  # of the path's coefficients over all ξ


class Slicer:
    def __init__(self, theorem: Theorem) -> None:
        self.theorem = theorem
        self.n = len(theorem.model.states)
        self._starts = [[segment.times.low for segment in piece.leg.segments] for piece in theorem.pieces]
        self._firsts = [[chunk.segments[0].index for chunk in piece.leg.chunks] for piece in theorem.pieces]
        self._enclosed: OrderedDict[tuple[int, int], Enclosed] = OrderedDict()

    def over(self, span: Span) -> list[Slice]:
        """Slices that hold every solution during a span of the certified time."""
        start, region = self.theorem.model.horizon.first, self.theorem.region
        if span.high == start.low and start.is_decimal and region.dimension and region.formulas is None:
            return [Slice(INITIAL, 0, span)]  # the model knows that set better than any ellipsoid does
        found = []
        for index, piece in enumerate(self.theorem.pieces):
            number = bisect_right(self._starts[index], span.low) - 1
            while True:
                times = piece.leg.segments[number].times
                found.append(Slice(index, number, Span(max(times.low, span.low), min(times.high, span.high))))
                if times.high >= span.high:
                    break
                number += 1
        return found

    def enclose(self, slices: Sequence[Slice]) -> Iterator[Enclosures]:
        """In batches of bounded size, each with one shape."""
        by_chunk = defaultdict(list)
        for index, part in enumerate(slices):
            if part.piece == INITIAL:
                yield self._initial(index)
            else:
                by_chunk[part.piece, bisect_right(self._firsts[part.piece], part.segment) - 1].append(index)
        instants = all(part.times.low == part.times.high for part in slices)
        waiting: list[Enclosures] = []
        for (piece, number), indices in by_chunk.items():
            chunk = self.theorem.pieces[piece].leg.chunks[number]
            at_once = 1 + COEFFICIENTS_AT_ONCE // (self.n * (chunk.orders.center + 1) * max(chunk.shape.size, self.n))
            for some in (indices[i : i + at_once] for i in range(0, len(indices), at_once)):
                batch = _enclosures(chunk, self._steps(piece, number), slices, some, instants)
                if waiting and (batch.shape != waiting[0].shape or sum(len(e.indices) for e in waiting) >= at_once):
                    yield _joined(waiting)
                    waiting = []
                waiting.append(batch)
        if waiting:
            yield _joined(waiting)

    def _initial(self, index: int) -> Enclosures:
        region = self.theorem.region
        shape = Shape((1,) * region.dimension, 1, ball=region.ball)
        time = padded(Interval.of([[self.theorem.model.horizon.low]]), shape.size)
        return Enclosures(
            np.array([index]), shape, Interval.join([region.polynomial(basis_of(shape)), time], 0)[None], None
        )

    def _steps(self, piece: int, number: int) -> Enclosed:
        if (piece, number) not in self._enclosed:
            steps = Steps(self.theorem.pieces[piece].leg.chunks[number], self.n)
            flow = enclose(self.theorem.model, steps)
            while sum(old.flow.path.mid.size for old in self._enclosed.values()) > KEPT_COEFFICIENTS:
                self._enclosed.popitem(last=False)
            flow = replace(flow, path=flow.path.copy())  # so that the other nodes' coefficients are freed
            self._enclosed[piece, number] = Enclosed(flow, steps.start, steps.shift, steps.basis.range(flow.path))
        self._enclosed.move_to_end((piece, number))
        return self._enclosed[piece, number]


def _joined(parts: list[Enclosures]) -> Enclosures:
    slopes = [part.slope for part in parts if part.slope is not None]
    indices, middle = np.concatenate([part.indices for part in parts]), Interval.join([p.middle for p in parts], 0)
    return Enclosures(indices, parts[0].shape, middle, Interval.join(slopes, 0) if slopes else None)


def _enclosures(
    chunk: Chunk, steps: Enclosed, slices: Sequence[Slice], indices: list[int], instants: bool
) -> Enclosures:
    rows = np.array([slices[index].segment for index in indices]) - chunk.segments[0].index
    taus = [_in_tau(slices[index].times, chunk.segments[row].times) for index, row in zip(indices, rows, strict=True)]
    order, path = chunk.orders.center, steps.flow.path[rows]
    at_middle = _powers(Interval.of([(first + last) / 2 for first, last in taus]), order + 1)
    if instants:
        middle, slope = (at_middle[:, None, None, :-1] @ path)[:, :, 0], None
        anywhere = at_middle
    else:
        change = _change_of_time(at_middle, _powers(Interval.of([(last - first) / 2 for first, last in taus]), order))
        linear = change[:, None, :2] @ path
        middle, slope = linear[:, :, 0], linear[:, :, 1]
        higher = times_vector(change[:, None, 2:], steps.ranges[rows])
        middle[..., 0] = middle[..., 0] + (higher * _ranges_of_powers(order)[2:]).sum()
        ends = _powers(Interval.of(taus), order + 1)
        anywhere = Interval.between(ends[:, 0].low, ends[:, 1].high)

    gradient = _gradient(steps, rows, anywhere)
    drift = (Interval(steps.flow.drift[rows]) * anywhere[:, order + 1, None]).magnitude
    shape, start = chunk.shape, steps.start[rows]
    if shape.size > 1:  # the ball is only an error
        error = Interval((gradient @ start.shape).length()).widen(drift).magnitude
    else:  # the ball is the set, so its directions become the axes of ξ
        n = drift.shape[1]
        shape = Shape((1,) * n, 1, ball=tuple(range(n)))
        middle, slope = padded(middle, n + 1), None if slope is None else padded(slope, n + 1)
        middle[:, :-1, 1:] = Interval(gradient.mid) @ start.shape
        error = times_vector(Interval(gradient.rad), Interval(start.hull)).widen(drift).magnitude
    middle[:, :-1, 0] = middle[:, :-1, 0].widen(error)
    return Enclosures(np.array(indices), shape, middle, slope)


def _in_tau(times: Span, segment: Span) -> tuple[Fraction, Fraction]:
    length = segment.high - segment.low
    return (times.low - segment.low) / length, (times.high - segment.low) / length


def _powers(x: Interval, last: int) -> Interval:
    """x⁰ … x^last along a new last axis."""
    powers = Interval.join([Interval(np.ones((*x.shape, 1))), x[..., None]])
    while powers.shape[-1] <= last:
        powers = Interval.join([powers, powers[..., 1:] * powers[..., -1:]])
    return powers[..., : last + 1]


def _change_of_time(middles: Interval, halves: Interval) -> Interval:
    """[slice, j, k]: the coefficient of σʲ in (middle + half·σ)ᵏ, from the powers of both."""
    order = halves.shape[1] - 1
    j, k = np.indices((order + 1, order + 1))
    return Interval(binomials(order, order, 1, 1)) * middles[:, np.maximum(k - j, 0)] * halves[:, :, None]


def _ranges_of_powers(order: int) -> Interval:
    """Of σ⁰ … σ^order, for σ in [−1, 1]."""
    middles = np.where(np.arange(order + 1) % 2 == 0, 0.5, 0.0)
    return Interval(middles, 1 - middles)


def _gradient(steps: Enclosed, rows: Array, powers: Interval) -> Interval:
    """F(τ) for every τ that has those powers."""
    terms = steps.flow.terms[rows]
    count = terms.shape[1]
    tail = (Interval(steps.flow.tail[rows]) * powers[:, count, None, None]).magnitude
    gradient = (terms * powers[:, :count, None, None]).sum(1).widen(tail)
    if not steps.shift[rows].any():
        return gradient
    return gradient * function_range("exp", Interval(-steps.shift[rows]) * powers[:, 1])[:, None, None]
