"""This gives the proved set under constraints, as parts that hold every run during some windows of time.

A *stage* follows runs from one event to the next. If it has a *pace*, its runs do not share their time: each has its
own on the *clock*, which is one more state.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clrt_checker.api import (
    Array,
    Interval,
    Monomials,
    Span,
    Tape,
    Theorem,
    TubeSegment,
    basis_of,
    padded,
    total,
    with_time,
)
from clrt_checker.further_api import RunConstraint, StageRuns, run_constraints, stage_conditions

from .cells import Cells, without_terms
from .estimates import TINY
from .heuristics import BOUNDS
from .parts import Outputs, PartKind, Parts
from .returns import ClockShifts
from .search import inputs_of
from .steps import StepCache, StepSpans, divided, in_tau, rounded_ends

ENTRY = Span(Fraction(0), Fraction(0))  # the span of τ at which runs enter a stage


class Question(NamedTuple):
    """A question is about the runs during a window, in one mode or in any.

    It may be only about those that have returned, or only about those that have not.
    """

    window: Span
    mode: str | None = None
    have_returned: bool | None = None


class _Visit(NamedTuple):
    """A visit is a span of τ in a segment, for the question with the index `group`."""

    held: TubeSegment
    taus: Span
    group: int
    window: Span  # of the clock


class _BatchKey(NamedTuple):
    """This is what visits must have in common to be searched together."""

    chunk: int
    mode: str
    constraint: RunConstraint
    is_instant: bool  # in τ


class PartSource:
    """A part source makes the first parts for some questions, which a search then halves."""

    def __init__(self, theorem: Theorem) -> None:
        assert isinstance(theorem.runs, StageRuns)
        self.theorem = theorem
        self.clock = len(theorem.model.states)  # its row
        self.shifts = ClockShifts(theorem)
        self._is_transient = theorem.runs.in_stages(theorem.runs.transient)
        self._is_recurrent = theorem.runs.in_stages(theorem.runs.recurrent)
        self._steps = StepCache(theorem, BOUNDS.segments_per_batch)
        self._constraints: dict[tuple[int, str], tuple[RunConstraint, RunConstraint]] = {}  # by stage and mode
        reached = {mode for held in theorem.segments for mode in held.modes}
        self.modes = [mode for mode in theorem.model.modes if mode in reached]

    def parts(self, questions: Sequence[Question], tape: Tape, precision: float, every: int = 1) -> Iterator[Parts]:
        """The parts serve to bound the tape's outputs, on every so many segments.

        Terms that add up to `precision` times a row's spread over ξ may join its error.
        """
        batches = defaultdict(list)
        for group, question in enumerate(questions):
            for clocks, is_chosen in self._clocks(question):
                for number in self._segments_during(clocks, is_chosen)[::every]:
                    for key, visit in self._visits(self.theorem.segments[number], clocks, question.mode, group):
                        batches[key].append(visit)
        for key, visits in batches.items():
            limited = key.constraint.tape()
            used = sorted({*inputs_of(limited), *inputs_of(tape)})
            kind = PartKind(key.mode, key.constraint, Outputs(limited, used), Outputs(tape, used))
            form = visits[0].held.segment.form
            orders = 1 if key.is_instant else form.orders.center + 1
            at_once = 1 + BOUNDS.batch_coefficients // (len(used) * orders * form.shape.size)
            for first in range(0, len(visits), at_once):
                yield self._parts(key, kind, visits[first : first + at_once], precision)

    def _clocks(self, question: Question) -> Iterator[tuple[Span, Array]]:
        """These are windows of the clock, each with the segments in which a run may then be."""
        window = question.window
        if window.low <= self.theorem.end and not question.have_returned:
            yield Span(window.low, min(window.high, self.theorem.end)), self._is_transient
        if question.have_returned is not False:
            yield from ((clocks, self._is_recurrent) for clocks in self.shifts.clocks_during(window))

    def _segments_during(self, clocks: Span, is_chosen: Array) -> list[int]:
        ((first, last),) = rounded_ends([clocks])
        low, high = self.theorem.findings.bounds[:, self.clock].T
        return np.flatnonzero(is_chosen & ~((last < low) | (high < first))).tolist()

    def _visits(
        self, held: TubeSegment, clocks: Span, mode: str | None, group: int
    ) -> Iterator[tuple[_BatchKey, _Visit]]:
        """No run in a stage is past its instant. Without a pace, the window is a span of τ."""
        assert held.constraints is not None
        stage = held.constraints.stage
        window = Span(clocks.low, min(clocks.high, stage.instant.time.high))
        times = held.segment.times
        if not stage.is_paced:
            times = Span(max(times.low, window.low), min(times.high, window.high))
        if window.low > window.high or times.low > times.high:
            return
        taus = in_tau(times, held.segment.times)
        count = BOUNDS.forced_spans if taus.low < taus.high and held.constraints.field.is_forced else 1
        chunk = int(self._steps.chunk_of[held.segment.number])
        for own in (own for own in held.modes if mode in (None, own)):
            if (stage.index, own) not in self._constraints:
                self._constraints[stage.index, own] = run_constraints(held, own)
            flowing, entering = self._constraints[stage.index, own]
            spans = [(flowing, span) for span in divided(taus, count)]
            if times.low == stage.times.low and not stage.is_calm:
                spans.append((entering, ENTRY))
            for constraint, span in spans:
                yield _BatchKey(chunk, own, constraint, span.low == span.high), _Visit(held, span, group, window)

    def _parts(self, key: _BatchKey, kind: PartKind, visits: list[_Visit], precision: float) -> Parts:
        rows = self._steps.row_of[[visit.held.segment.number for visit in visits]]
        spans = StepSpans(self._steps.enclosed(key.chunk).steps, rows, [visit.taus for visit in visits], key.is_instant)
        states = [row for row in kind.wanted.used if row <= self.clock]
        inputs = [row - self.clock - 1 for row in kind.wanted.used if row > self.clock]
        series = _solutions(spans, states)

        shape = visits[0].held.segment.form.shape
        basis = basis_of(shape)
        constants = Interval.zeros(len(visits), len(inputs) + key.constraint.conditions, shape.size)
        constants[:, : len(inputs), 0] = self._steps.inputs[inputs]
        for index, visit in enumerate(visits if key.constraint.conditions else []):
            constants[index, len(inputs) :] = stage_conditions(visit.held, basis)

        monomials = with_time(basis, series.shape[2] - 1)
        p = Interval.join([series.reshape(len(visits), len(states), -1), padded(constants, monomials.size)], 1)
        groups = np.array([visit.group for visit in visits])
        windows = rounded_ends([visit.window for visit in visits])
        return Parts(kind, shape, _pruned(p, monomials, precision), groups, windows)


def _solutions(spans: StepSpans, states: list[int]) -> Interval:
    """The result is [span, state, power of σ, term]. It holds each solution from the segment's first set."""
    path = spans.steps.path[spans.rows[:, None], states]
    series = spans.substitution[:, None] @ path
    series = spans.with_grown_generators(series.reshape(len(spans.rows), -1, path.shape[3])).reshape(*series.shape)
    error = np.pad(spans.error(spans.drift), ((0, 0), (0, 1)))  # time itself has none
    series[:, :, 0, 0] = series[:, :, 0, 0].widen(error[:, states])
    return series


def _pruned(p: Interval, monomials: Monomials, precision: float) -> Cells:
    """Terms that are negligible in every row join its error. Linear ones stay, and the divisors of all that do."""
    sizes = abs(p.mid)
    is_in_space = monomials.exponents[:, :-1].any(1)
    allowed = BOUNDS.negligible_share * total(p.rad) + precision * (sizes @ is_in_space) + TINY
    shares = (sizes / allowed[..., None]).max((0, 1))
    order = np.argsort(shares)
    is_kept = np.zeros(monomials.size + 1, bool)  # the last entry stands for the monomials that are not listed
    is_kept[order] = ~(shares[order].cumsum() <= 1)
    is_kept[[0, *monomials.linear_terms]] = True
    is_kept[-1] = False
    while (divisors := is_kept[monomials.raised].any(0) & ~is_kept).any():
        is_kept |= divisors
    kept = tuple(np.flatnonzero(is_kept).tolist())
    return Cells.whole(_among(monomials, kept), without_terms(p, ~is_kept[:-1]))


@lru_cache(maxsize=32)
def _among(monomials: Monomials, terms: tuple[int, ...]) -> Monomials:
    """The result has only those monomials, which include all their divisors."""
    kept = list(terms)
    place = np.full(monomials.size + 1, len(kept))
    place[kept] = np.arange(len(kept))
    return Monomials(monomials.exponents[kept], place[monomials.raised[:, [*kept, monomials.size]]], monomials.ball)
