"""This gives the proved set over short spans of time, as polynomials in ξ, where no constraints cut the segments."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from clrt_checker.api import Array, Interval, Monomials, Shape, Span, Theorem, basis_of, padded, times_vector, with_time

from .cells import without_terms
from .heuristics import BOUNDS
from .steps import StepCache, StepSpans, divided, in_tau

INITIAL = -1  # in place of a chain: the whole initial set


class Slice(NamedTuple):
    """A slice is a span of time in one segment, and may be an instant. A *chain* is consecutive legs on one cell."""

    chain: int
    segment: int  # its number
    times: Span

    def divided(self, parts: int) -> list[Slice]:
        """The result is that many equal parts of this slice."""
        return [self._replace(times=times) for times in divided(self.times, parts)]


@dataclass(frozen=True)
class SliceEnclosures:
    """During slice `indices[i]`, every solution from its cell is in middle[i](ξ) + σ·slope[i](ξ), for one ξ.

    σ runs from −1 to 1 over the slice. The rows are the states, time and any inputs. Generators count as axes of ξ.
    """

    indices: Array
    shape: Shape
    middle: Interval
    slope: Interval | None  # None if the slices are instants

    def polynomials(self) -> tuple[Interval, Monomials]:
        """The result is the same in ξ, and in σ as a last axis unless the slices are instants."""
        basis = basis_of(self.shape)
        if self.slope is None:
            return self.middle, basis
        return Interval.join([self.middle, self.slope]), with_time(basis, 1)

    def changed(self, shape: Shape, change: Callable[[Interval], Interval]) -> SliceEnclosures:
        """The result has a linear change, which leads to that shape, made to both polynomials."""
        slope = None if self.slope is None else change(self.slope)
        return SliceEnclosures(self.indices, shape, change(self.middle), slope)


class Slicer:
    """A slicer cuts a tube into slices, and encloses the solutions during them."""

    def __init__(self, theorem: Theorem) -> None:
        self.theorem = theorem
        self.n = len(theorem.model.states)
        self.rows = self.n + 1 + len(theorem.model.inputs)
        self._steps = StepCache(theorem)
        self._chains = _chains(theorem)
        self._last_segments = {piece.legs[-1].segments[-1].number for piece in theorem.pieces}

    def over(self, span: Span) -> list[Slice]:
        """The result holds every solution during a span of the certified time."""
        start = self.theorem.model.horizon.first
        region = self.theorem.region
        if span.high == start.low and start.is_decimal and region.dimension and region.formulas is None:
            return [Slice(INITIAL, 0, span)]  # the model knows that set better than any ellipsoid does
        found = []
        for chain in self._chains:
            for whole in self._during(chain, span):
                times = Span(max(whole.times.low, span.low), min(whole.times.high, span.high))
                found.append(whole._replace(times=times))
        return found

    def _during(self, chain: list[Slice], span: Span) -> list[Slice]:
        """A segment that only touches the span serves only for an instant, and at its end only if none takes over."""
        first = bisect_left(chain, span.low, key=lambda whole: whole.times.high)
        stop = bisect_right(chain, span.high, key=lambda whole: whole.times.low)
        touching = chain[first:stop]
        if span.low < span.high:
            return [whole for whole in touching if span.low < whole.times.high and whole.times.low < span.high]
        return [whole for whole in touching if span.low < whole.times.high or whole.segment in self._last_segments]

    def enclose(self, slices: Sequence[Slice]) -> Iterator[SliceEnclosures]:
        """The enclosures come in batches of bounded size, each with one shape."""
        by_chunk = defaultdict(list)
        for index, part in enumerate(slices):
            if part.chain == INITIAL:
                yield self._initial(index)
            else:
                by_chunk[int(self._steps.chunk_of[part.segment])].append(index)
        are_instants = all(part.times.low == part.times.high for part in slices)
        waiting: list[SliceEnclosures] = []
        for chunk, indices in by_chunk.items():
            form = self._steps.chunks[chunk][0].form
            coefficients = self.n * (form.orders.center + 1) * max(form.shape.size, self.n)
            at_once = 1 + BOUNDS.batch_coefficients // coefficients
            for first in range(0, len(indices), at_once):
                batch = self._in_chunk(chunk, slices, indices[first : first + at_once], are_instants)
                is_full = sum(len(earlier.indices) for earlier in waiting) >= at_once
                if waiting and (is_full or batch.shape != waiting[0].shape):
                    yield _joined(waiting)
                    waiting = []
                waiting.append(batch)
        if waiting:
            yield _joined(waiting)

    def _initial(self, index: int) -> SliceEnclosures:
        region = self.theorem.region
        shape = Shape((1,) * region.dimension, 1, ball=region.ball)
        time = padded(Interval.of([[self.theorem.model.horizon.low]]), shape.size)
        rows = [region.polynomial(basis_of(shape)), time, padded(self._steps.inputs[:, None], shape.size)]
        return SliceEnclosures(np.array([index]), shape, Interval.join(rows, 0)[None], None)

    def _in_chunk(self, chunk: int, slices: Sequence[Slice], indices: list[int], are_instants: bool) -> SliceEnclosures:
        """The result encloses the slices with those indices, which all lie in that chunk."""
        chosen = [slices[index] for index in indices]
        segments = [self.theorem.segments[part.segment].segment for part in chosen]
        taus = [in_tau(part.times, segment.times) for part, segment in zip(chosen, segments, strict=True)]
        enclosed = self._steps.enclosed(chunk)
        rows = self._steps.row_of[[part.segment for part in chosen]]
        spans = StepSpans(enclosed.steps, rows, taus, are_instants)
        shape = segments[0].form.shape
        found = SliceEnclosures(np.array(indices), shape, *_linear_in_time(spans, enclosed.ranges[rows]))

        axes = self.theorem.region.dimension
        if enclosed.steps.generators:
            found = found.changed(shape, spans.with_grown_generators)
        elif len(shape.grades) > axes:  # the terms with absorbed axes are an error
            is_absorbed: Array = np.any(basis_of(shape).exponents[:, axes:], 1)
            found = found.changed(replace(shape.first(axes), ball=shape.ball), lambda p: without_terms(p, is_absorbed))

        drift = spans.drift
        if response := self.theorem.response:
            drift = Interval(drift).widen(np.array([response.until(part.times.high) for part in chosen])).magnitude
        return self._with_inputs(_with_error(found, spans, drift))

    def _with_inputs(self, found: SliceEnclosures) -> SliceEnclosures:
        inputs = Interval.zeros(len(found.indices), self._steps.inputs.shape[0], found.shape.size)
        slope = None if found.slope is None else Interval.join([found.slope, inputs], 1)
        inputs[..., 0] = self._steps.inputs
        return replace(found, middle=Interval.join([found.middle, inputs], 1), slope=slope)


def _chains(theorem: Theorem) -> list[list[Slice]]:
    """The result has a slice for each whole segment, chain by chain."""
    chains: list[list[Slice]] = []
    before = None
    for leg in theorem.legs:
        if before is None or before.cell != leg.cell or before.last.time != leg.first.time:
            chains.append([])
        chains[-1] += [Slice(len(chains) - 1, segment.number, segment.times) for segment in leg.segments]
        before = leg
    return chains


def _linear_in_time(spans: StepSpans, ranges: Interval) -> tuple[Interval, Interval | None]:
    """The result has the path's terms in σ⁰ and σ¹. Higher powers join the first, by the `ranges` of their factors."""
    linear = spans.substitution[:, None, :2] @ spans.steps.path[spans.rows]
    middle = linear[:, :, 0]
    if spans.are_instants:
        return middle, None
    higher = times_vector(spans.substitution[:, None, 2:], ranges)
    power_middles = np.where(np.arange(2, spans.order + 1) % 2 == 0, 0.5, 0.0)  # an even power of σ is in [0, 1]
    middle[..., 0] = middle[..., 0] + (higher * Interval(power_middles, 1 - power_middles)).sum()
    return middle, linear[:, :, 1]


def _with_error(found: SliceEnclosures, spans: StepSpans, drift: Array) -> SliceEnclosures:
    """Around a point as centre the ball is the set itself, so its directions become the axes of ξ."""
    if spans.steps.start is None or found.shape.size > 1:
        error = spans.error(drift)
    else:
        n = drift.shape[1]
        gradient = spans.gradient
        start = spans.steps.start[spans.rows]
        found = found.changed(Shape((1,) * n, 1, ball=tuple(range(n))), lambda p: padded(p, n + 1))
        found.middle[:, :-1, 1:] = Interval(gradient.mid) @ start.shape
        error = times_vector(Interval(gradient.rad), Interval(start.hull)).widen(drift).magnitude
    found.middle[:, :-1, 0] = found.middle[:, :-1, 0].widen(error)
    return found


def _joined(parts: list[SliceEnclosures]) -> SliceEnclosures:
    indices = np.concatenate([part.indices for part in parts])
    middle = Interval.join([part.middle for part in parts], 0)
    slopes = [part.slope for part in parts if part.slope is not None]
    return SliceEnclosures(indices, parts[0].shape, middle, Interval.join(slopes, 0) if slopes else None)
