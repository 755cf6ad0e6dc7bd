"""The proved set over short spans of time, as polynomials in ξ."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clrt_checker.arithmetic.basis import Basis, Shape, basis_of
from clrt_checker.arithmetic.elementary import function_range
from clrt_checker.arithmetic.interval import Array, Interval, total
from clrt_checker.arithmetic.linear import times_vector
from clrt_checker.arithmetic.monomials import Monomials, binomials, padded, with_time
from clrt_checker.format.certificate import Chunk, Segment, chunks_of
from clrt_checker.format.steps import Sets, Steps
from clrt_checker.problem.model import Dynamics, Model, Span
from clrt_checker.rules.inputs.generators import GeneratorRoles, roles_in
from clrt_checker.rules.inputs.response import Response
from clrt_checker.rules.ode.flow import Flow
from clrt_checker.rules.ode.step import flow_of
from clrt_checker.theorem import Theorem

KEPT_COEFFICIENTS = 10_000_000  # of paths that have been enclosed before
COEFFICIENTS_AT_ONCE = 2_000_000
INITIAL = -1  # in place of a strand: the whole initial set


class Slice(NamedTuple):
    """A part of one segment. It may be an instant. A strand is a run of legs on one cell."""

    strand: int
    segment: int  # its number
    times: Span

    def divided(self, parts: int) -> list[Slice]:
        first, last = self.times
        nodes = [first + (last - first) * k / parts for k in range(parts + 1)]
        return [self._replace(times=Span(*ends)) for ends in zip(nodes, nodes[1:], strict=False)]


@dataclass(frozen=True)
class Enclosures:
    """During slice `indices[i]`, every solution from its cell is in middle[i](ξ) + σ·slope[i](ξ), for one ξ.

    σ runs from −1 to 1 over the slice. The rows are the states, time and any inputs. Generators count as axes of ξ.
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
    start: Sets | None  # None if all of the error counts as drift
    shift: Array
    ranges: Interval  # of the path's coefficients over all ξ
    axes: int  # of ξ; any further ones are absorbed, or generators
    inputs: Interval  # their ranges
    jobs: GeneratorRoles | None  # of the generators
    onset: int  # the power of τ with which the drift begins


class EnclosedChunks:
    """It keeps those that were used last."""

    def __init__(self, model: Model) -> None:
        ends = Interval.of([[bounds.low, bounds.high] for bounds in model.inputs.values()]).reshape(-1, 2)
        self.inputs = Interval.between(ends[:, 0].low, ends[:, 1].high)
        self._kept: OrderedDict[int, Enclosed] = OrderedDict()

    def of(self, dynamics: Dynamics, chunk: Chunk, axes: int) -> Enclosed:
        key = chunk[0].number
        if key not in self._kept:
            steps = Steps(chunk, len(dynamics.states))
            flow = flow_of(dynamics, steps)
            while sum(old.flow.path.mid.size for old in self._kept.values()) > KEPT_COEFFICIENTS:
                self._kept.popitem(last=False)
            flow = replace(flow, path=flow.path.copy())  # so that the other nodes' coefficients are freed
            ranges = steps.basis.range(flow.path)
            jobs = roles_in(dynamics, steps.basis) if steps.basis.generator_terms.size else None
            onset = 1 if dynamics.is_forced else steps.orders.center + 1
            onset = 0 if steps.stiff.order else onset
            start = None if steps.stiff.order and not steps.stiff.blocks else steps.start
            self._kept[key] = Enclosed(flow, start, steps.shift, ranges, axes, self.inputs, jobs, onset)
        self._kept.move_to_end(key)
        return self._kept[key]


class Slicer:
    def __init__(self, theorem: Theorem) -> None:
        self.theorem = theorem
        self.n = len(theorem.model.states)
        self.rows = self.n + 1 + len(theorem.model.inputs)
        self._enclosed = EnclosedChunks(theorem.model)
        self._strands = _strands(theorem)
        self._last = {piece.legs[-1].segments[-1].number for piece in theorem.pieces}
        self._chunks = list(chunks_of([segment for strand in self._strands for segment in strand], theorem.model, []))
        self._firsts = [chunk[0].number for chunk in self._chunks]

    def over(self, span: Span) -> list[Slice]:
        """Slices that hold every solution during a span of the certified time."""
        start, region = self.theorem.model.horizon.first, self.theorem.region
        if span.high == start.low and start.is_decimal and region.dimension and region.formulas is None:
            return [Slice(INITIAL, 0, span)]  # the model knows that set better than any ellipsoid does
        found = []
        for index, strand in enumerate(self._strands):
            for segment in self._during(strand, span):
                times = Span(max(segment.times.low, span.low), min(segment.times.high, span.high))
                found.append(Slice(index, segment.number, times))
        return found

    def _during(self, strand: list[Segment], span: Span) -> list[Segment]:
        """One that only touches the span serves only for an instant, and at its end only if no other takes over."""
        first = bisect_left(strand, span.low, key=lambda segment: segment.times.high)
        touching = strand[first : bisect_right(strand, span.high, key=lambda segment: segment.times.low)]
        if span.low < span.high:
            return [s for s in touching if span.low < s.times.high and s.times.low < span.high]
        return [s for s in touching if span.low < s.times.high or s.number in self._last]

    def enclose(self, slices: Sequence[Slice]) -> Iterator[Enclosures]:
        """In batches of bounded size, each with one shape."""
        by_chunk = defaultdict(list)
        for index, part in enumerate(slices):
            if part.strand == INITIAL:
                yield self._initial(index)
            else:
                by_chunk[bisect_right(self._firsts, part.segment) - 1].append(index)
        instants = all(part.times.low == part.times.high for part in slices)
        waiting: list[Enclosures] = []
        for number, indices in by_chunk.items():
            chunk = self._chunks[number]
            shape, _, orders, *_ = chunk[0].form
            at_once = 1 + COEFFICIENTS_AT_ONCE // (self.n * (orders.center + 1) * max(shape.size, self.n))
            for some in (indices[i : i + at_once] for i in range(0, len(indices), at_once)):
                batch = _enclosures(chunk, self._steps(number), slices, some, instants, self.theorem.response)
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
        rows = [region.polynomial(basis_of(shape)), time, padded(self._enclosed.inputs[:, None], shape.size)]
        return Enclosures(np.array([index]), shape, Interval.join(rows, 0)[None], None)

    def _steps(self, number: int) -> Enclosed:
        return self._enclosed.of(self.theorem.model, self._chunks[number], self.theorem.region.dimension)


def _strands(theorem: Theorem) -> list[list[Segment]]:
    strands: list[list[Segment]] = []
    for before, leg in pairwise([None, *theorem.legs]):
        assert leg is not None
        if before is None or before.cell != leg.cell or before.last.time != leg.first.time:
            strands.append([])
        strands[-1] += leg.segments
    return strands


def _without_absorbed(p: Interval, whole: Basis, axes: int) -> Interval:
    """The terms in ξ alone. The others are an error, and go into the constant's radius."""
    absorbed = whole.exponents[:, axes:].any(1)
    result = p[..., ~absorbed]
    result[..., 0] = result[..., 0].widen(total(p[..., absorbed].magnitude))
    return result


def _joined(parts: list[Enclosures]) -> Enclosures:
    slopes = [part.slope for part in parts if part.slope is not None]
    indices, middle = np.concatenate([part.indices for part in parts]), Interval.join([p.middle for p in parts], 0)
    return Enclosures(indices, parts[0].shape, middle, Interval.join(slopes, 0) if slopes else None)


def _enclosures(
    chunk: Chunk,
    steps: Enclosed,
    slices: Sequence[Slice],
    indices: list[int],
    instants: bool,
    response: Response | None,
) -> Enclosures:
    rows = np.array([slices[index].segment for index in indices]) - chunk[0].number
    taus = [in_tau(slices[index].times, chunk[row].times) for index, row in zip(indices, rows, strict=True)]
    order, path = chunk[0].form.orders.center, steps.flow.path[rows]
    at_middle = powers_of(Interval.of([(first + last) / 2 for first, last in taus]), order + 1)
    if instants:
        middle, slope = (at_middle[:, None, None, :-1] @ path)[:, :, 0], None
        anywhere = at_middle
    else:
        change = change_of_time(at_middle, powers_of(Interval.of([(last - first) / 2 for first, last in taus]), order))
        linear = change[:, None, :2] @ path
        middle, slope = linear[:, :, 0], linear[:, :, 1]
        higher = times_vector(change[:, None, 2:], steps.ranges[rows])
        middle[..., 0] = middle[..., 0] + (higher * _ranges_of_powers(order)[2:]).sum()
        ends = powers_of(Interval.of(taus), order + 1)
        anywhere = Interval.between(ends[:, 0].low, ends[:, 1].high)

    drift = (Interval(steps.flow.drift[rows]) * anywhere[:, steps.onset, None]).magnitude
    if response:
        drift = Interval(drift).widen(np.array([response.until(slices[i].times.high) for i in indices])).magnitude
    shape = chunk[0].form.shape
    if steps.jobs:
        last = Interval.of([last for _, last in taus])
        middle = grown(middle, steps.jobs, last)
        slope = None if slope is None else grown(slope, steps.jobs, last)
    elif len(shape.grades) > steps.axes:
        middle = _without_absorbed(middle, basis_of(shape), steps.axes)
        slope = None if slope is None else _without_absorbed(slope, basis_of(shape), steps.axes)
        shape = replace(shape.first(steps.axes), ball=shape.ball)
    if steps.start is None:
        error = drift
    elif shape.size > 1:  # the ball is only an error
        error = Interval((gradient_at(steps, rows, anywhere) @ steps.start[rows].shape).length()).widen(drift).magnitude
    else:  # the ball is the set, so its directions become the axes of ξ
        n, gradient, start = drift.shape[1], gradient_at(steps, rows, anywhere), steps.start[rows]
        shape = Shape((1,) * n, 1, ball=tuple(range(n)))
        middle, slope = padded(middle, n + 1), None if slope is None else padded(slope, n + 1)
        middle[:, :-1, 1:] = Interval(gradient.mid) @ start.shape
        error = times_vector(Interval(gradient.rad), Interval(start.hull)).widen(drift).magnitude
    middle[:, :-1, 0] = middle[:, :-1, 0].widen(error)
    inputs = Interval.zeros(len(rows), len(steps.inputs.mid), shape.size)
    slope = None if slope is None else Interval.join([slope, inputs], 1)
    inputs[..., 0] = steps.inputs
    return Enclosures(np.array(indices), shape, Interval.join([middle, inputs], 1), slope)


def grown(p: Interval, jobs: GeneratorRoles, tau: Interval) -> Interval:
    """Up to that τ, an early generator stays within 2τ − τ² and a late one within τ². Each is rescaled to ±1."""
    result, square = p.copy(), tau * tau
    for terms, reach in ((jobs.early, tau + tau - square), (jobs.late, square)):
        result[..., terms] = p[..., terms] * Interval(reach.magnitude[:, None, None, None])
    return result


def in_tau(times: Span, segment: Span) -> tuple[Fraction, Fraction]:
    length = segment.high - segment.low
    return (times.low - segment.low) / length, (times.high - segment.low) / length


def powers_of(x: Interval, last: int) -> Interval:
    """x⁰ … x^last along a new last axis."""
    powers = Interval.join([Interval(np.ones((*x.shape, 1))), x[..., None]])
    while powers.shape[-1] <= last:
        powers = Interval.join([powers, powers[..., 1:] * powers[..., -1:]])
    return powers[..., : last + 1]


def change_of_time(middles: Interval, halves: Interval) -> Interval:
    """[slice, j, k]: the coefficient of σʲ in (middle + half·σ)ᵏ, from the powers of both."""
    order = halves.shape[1] - 1
    j, k = np.indices((order + 1, order + 1))
    return Interval(binomials(order, order, 1, 1)) * middles[:, np.maximum(k - j, 0)] * halves[:, :, None]


def _ranges_of_powers(order: int) -> Interval:
    """Of σ⁰ … σ^order, for σ in [−1, 1]."""
    middles = np.where(np.arange(order + 1) % 2 == 0, 0.5, 0.0)
    return Interval(middles, 1 - middles)


def gradient_at(steps: Enclosed, rows: Array, powers: Interval) -> Interval:
    """F(τ) for every τ that has those powers."""
    terms = steps.flow.terms[rows]
    count = terms.shape[1]
    if powers.shape[1] <= count:  # a stiff step's gradient may have a higher order than its path
        powers = powers_of(powers[:, 1], count)
    tail = (Interval(steps.flow.tail[rows]) * powers[:, count, None, None]).magnitude
    gradient = (terms * powers[:, :count, None, None]).sum(1).widen(tail)
    if not steps.shift[rows].any():
        return gradient
    return gradient * function_range("exp", Interval(-steps.shift[rows]) * powers[:, 1])[:, None, None]
