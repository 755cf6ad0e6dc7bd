"""This encloses the solutions on a span of a step, from the checker's enclosure of the whole step."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clrt_checker.api import Array, Interval, Span, Theorem, basis_of, binomials, function_range
from clrt_checker.further_api import StepEnclosures, chunks_of_tube, enclose_steps

from .heuristics import BOUNDS


@dataclass(frozen=True)
class EnclosedChunk:
    """A chunk is a group of segments with one field and one form, whose steps are enclosed together."""

    steps: StepEnclosures
    ranges: Interval  # of the path's coefficients over all ξ


class StepCache:
    """A step cache encloses the chunks of a tube when they are asked for, and keeps those that were used last."""

    def __init__(self, theorem: Theorem, most_segments: int | None = None) -> None:
        self._theorem = theorem
        self._kept: OrderedDict[int, EnclosedChunk] = OrderedDict()
        self.chunks = []
        for chunk in chunks_of_tube(theorem):
            length = most_segments or len(chunk)
            self.chunks += [chunk[first : first + length] for first in range(0, len(chunk), length)]
        self.chunk_of = np.empty(len(theorem.segments), int)  # by the number of a segment
        self.row_of = np.empty(len(theorem.segments), int)  # within that chunk
        for index, chunk in enumerate(self.chunks):
            numbers = [segment.number for segment in chunk]
            self.chunk_of[numbers] = index
            self.row_of[numbers] = range(len(chunk))
        self.inputs = outward([Span(bounds.low, bounds.high) for bounds in theorem.model.inputs.values()])

    def enclosed(self, index: int) -> EnclosedChunk:
        """The result is the chunk with that index."""
        if index not in self._kept:
            while sum(old.steps.path.mid.size for old in self._kept.values()) > BOUNDS.cached_coefficients:
                self._kept.popitem(last=False)
            chunk = self.chunks[index]
            steps = enclose_steps(self._theorem, chunk)
            self._kept[index] = EnclosedChunk(steps, basis_of(chunk[0].form.shape).range(steps.path))
        self._kept.move_to_end(index)
        return self._kept[index]


class StepSpans:
    """Each of these is a span of τ in one step of a chunk, on which τ = middle + half·σ for σ from −1 to 1."""

    def __init__(self, steps: StepEnclosures, rows: Array, taus: Sequence[Span], are_instants: bool) -> None:
        self.steps = steps
        self.rows = rows
        self.taus = taus
        self.are_instants = are_instants
        self.order = steps.path.shape[2] - 1
        self._middle_powers = _powers(Interval.of([(span.low + span.high) / 2 for span in taus]), self.order + 1)

    @cached_property
    def substitution(self) -> Interval:
        """Entry [span, j, k] is the coefficient of σʲ in τᵏ. Instants have only j = 0."""
        if self.are_instants:
            return self._middle_powers[:, None, :-1]
        half_powers = _powers(Interval.of([(span.high - span.low) / 2 for span in self.taus]), self.order)
        j, k = np.indices((self.order + 1, self.order + 1))
        choices = Interval(binomials(self.order, self.order, 1, 1))
        return choices * self._middle_powers[:, np.maximum(k - j, 0)] * half_powers[:, :, None]

    @cached_property
    def _tau_powers(self) -> Interval:
        """Entry [span, k] holds τᵏ throughout the span."""
        if self.are_instants:
            return self._middle_powers
        ends = _powers(Interval.of([list(span) for span in self.taus]), self.order + 1)
        return Interval.between(ends[:, 0].low, ends[:, 1].high)

    @property
    def drift(self) -> Array:
        """This bounds |z(τ)| on each span, as [span, state]."""
        return (Interval(self.steps.drift[self.rows]) * self._tau_powers[:, self.steps.onset, None]).magnitude

    @property
    def gradient(self) -> Interval:
        """This holds F(τ) on each span, as [span, state, state]."""
        terms = self.steps.terms[self.rows]
        count = terms.shape[1]
        powers = self._tau_powers
        if powers.shape[1] <= count:  # a stiff step's gradient may have a higher order than its path
            powers = _powers(powers[:, 1], count)
        tail = (Interval(self.steps.tail[self.rows]) * powers[:, count, None, None]).magnitude
        gradient = (terms * powers[:, :count, None, None]).sum(1).widen(tail)
        shift = self.steps.shift[self.rows]
        if not shift.any():
            return gradient
        return gradient * function_range("exp", Interval(-shift) * powers[:, 1])[:, None, None]

    def error(self, drift: Array) -> Array:
        """The result bounds |F(τ)·e + z(τ)| on each span, as [span, state], if `drift` bounds |z(τ)|."""
        if self.steps.start is None:
            return drift
        carried = (self.gradient @ self.steps.start.shape[self.rows]).length()
        return Interval(carried).widen(drift).magnitude

    def with_grown_generators(self, p: Interval) -> Interval:
        """The result is p [span, row, term], with the generators that grow during a step rescaled to reach ±1.

        Up to τ, an early generator stays within 2τ − τ², and a late one within τ².
        """
        if self.steps.generators is None:
            return p
        tau = Interval.of([span.high for span in self.taus])
        square = tau * tau
        result = p.copy()
        for terms, reach in ((self.steps.generators.early, tau + tau - square), (self.steps.generators.late, square)):
            result[..., terms] = p[..., terms] * Interval(reach.magnitude[:, None, None, None])
        return result


def in_tau(times: Span, segment: Span) -> Span:
    """The result is the span of τ that those times take up in a segment."""
    length = segment.high - segment.low
    return Span((times.low - segment.low) / length, (times.high - segment.low) / length)


def divided(span: Span, parts: int) -> list[Span]:
    """The result is that many equal parts of the span."""
    length = (span.high - span.low) / parts
    return [Span(span.low + k * length, span.low + (k + 1) * length) for k in range(parts)]


def rounded_ends(spans: Sequence[Span]) -> Array:
    """The result has the ends [span, low or high] as floats, rounded outward."""
    ends = Interval.of([list(span) for span in spans]).reshape(-1, 2)
    return np.column_stack([ends[:, 0].low, ends[:, 1].high])


def outward(spans: Sequence[Span]) -> Interval:
    """The result has an interval around each span."""
    return Interval.between(*rounded_ends(spans).T)


def _powers(x: Interval, last: int) -> Interval:
    """The result has x⁰ … x^last along a new last axis."""
    powers = Interval.join([Interval(np.ones((*x.shape, 1))), x[..., None]])
    while powers.shape[-1] <= last:
        powers = Interval.join([powers, powers[..., 1:] * powers[..., -1:]])
    return powers[..., : last + 1]
